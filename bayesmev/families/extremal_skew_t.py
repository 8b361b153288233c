"""The extremal skew-t family (Beranger, Padoan and Sisson 2017).

A skew-normal vector is a normal one, given that a hidden normal variable is negative. So this is
extremal-t in one more variable, on the face where that one is zero, with the margins scaled back.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import linalg, special

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Domain, Interval
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.matrices import Correlation
from bayesmev._core.numerics.orthant import log_both_below, log_orthant, tightest_first
from bayesmev._core.numerics.pairs import pair_labels, pair_matrix, pairs_among
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import LogNormal, Normal, Prior, TanhNormal
from bayesmev._core.numerics.special import log_student_cdf
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family
from bayesmev.families.elliptical import correlate, lam_from_chi
from bayesmev.families.extremal_t import ExtremalT

# A margin's scale falls like (1 - delta**2)**(nu / 2), which would underflow far beyond this.
LARGEST_NU = 100.0
# Nearer than this to underflow, a margin's scale leaves no room for the densities under it.
LEAST_LOG_MASS = -500.0


def _shortfall(total: Array) -> Array:
    """A smooth negative part of the slants' sum."""
    return xp.softplus(-3 * total) / 3


class Slant(Domain):
    """Any slants, by their sum and their contrasts.

    Data say little about the sum: as it moves from zero, wider contrasts and a larger ``rho`` give
    nearly the same law. These coordinates and ``SlantedCorrelation``'s stay put along that ridge.
    Their constants follow the ridge of the expected likelihood, and affect only the speed of fits.
    """

    search = (-3.0, 3.0)

    def __init__(self, dim: int) -> None:
        self.dim, self._contrasts = dim, linalg.helmert(dim)

    @staticmethod
    def _width(total: Array) -> Array:
        return xp.sqrt(1 + _shortfall(total) * _shortfall(total) + total * total / 4)

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        up, down = xp.exp(u) / 2, xp.exp(-u) / 2
        total, contrasts = 3 * (up - down)[..., :1], (up - down)[..., 1:]
        width = self._width(total)
        spread = xp.total(contrasts[..., None, :] * self._contrasts.T) * width
        log_scale = (self.dim - 1) * xp.log(width[..., 0]) + np.log(3 / np.sqrt(self.dim))
        return total / self.dim + spread, xp.total(xp.log(up + down)) + log_scale

    def inverse(self, value: Array, earlier: Values) -> Array:
        total = xp.total(value)[..., None]
        contrasts = xp.total(value[..., None, :] * self._contrasts) / self._width(total)
        sinh = xp.concatenate([total / 3, contrasts])
        return xp.log(sinh + xp.sqrt(1 + sinh * sinh))


class SlantPrior(Prior):
    """Normal, and narrower in the sum, whose large values add almost no new laws."""

    def __init__(self, dim: int) -> None:
        self._axes = linalg.helmert(dim, full=True)
        self._each = Normal(0.0, np.array([1 / np.sqrt(dim), *[2.0] * (dim - 1)]))

    def logpdf(self, value: Array) -> Array:
        return self._each.logpdf(xp.total(value[..., None, :] * self._axes))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return self._each.draw(rng, shape) @ self._axes


class SlantedCorrelation(Correlation):
    def __init__(self, dim: int) -> None:
        super().__init__(dim)
        self.needs = ("nu", "alpha")

    def _shift(self, earlier: Values) -> Array:
        short = _shortfall(xp.total(earlier["alpha"]))[..., None]
        return super()._shift(earlier) + (self._first == 0) * xp.log1p(1.4 * short * short) / 2


class _WithHidden(ExtremalT):
    """The hidden variable is the first, and its empty name keeps it first among those censored."""

    most_unrolled = 3

    def log_below(self, limits: Array, factor: Array, size: int, rule: Rule, df: Array) -> Array:
        if size == 2:
            return log_both_below(limits, factor, df)
        return log_orthant(limits, factor, size, rule, df)


class ExtremalSkewT(Family):
    """Extremal-t with a slant ``alpha`` for each variable, which makes it asymmetric."""

    name = "extremal_skew_t"
    title = "extremal skew-t"
    sized_by = ("alpha", "variable")
    most_censored = 5
    # Beyond this, simulated angles give R more accurately than its integrals do.
    most_closed_form = 6
    uses_rule = True
    has_faces = True
    steady = ("nu", "alpha")
    compared_by_default = False
    limits: ClassVar[dict[str, str]] = {
        "nu": f"nu reaches {LARGEST_NU:g}, the most allowed; use 'extremal_t' or 'husler_reiss'"
    }
    nests: ClassVar[dict[str, str]] = {"extremal_t": "interior"}

    @cached_property
    def _wider(self) -> _WithHidden:
        return _WithHidden(["", *self.names])

    def declare(self) -> list[Parameter]:
        pairs = pair_labels(self.names)
        return [
            Parameter("nu", Interval(0.0, LARGEST_NU, (-8.5, 6.0)), LogNormal(1.0, 1.0)),
            Parameter("alpha", Slant(self.dim), SlantPrior(self.dim), "variable", self.names),
            Parameter("rho", SlantedCorrelation(self.dim), TanhNormal(), "pair", pairs),
        ]

    def starts(self, chi: np.ndarray) -> list[Values]:
        square = lam_from_chi(chi) ** 2
        return [
            {"nu": np.asarray(nu), "rho": np.exp(-2 * square / nu), "alpha": np.zeros(self.dim)}
            for nu in (3.0, 20.0)
        ]

    def _delta(self, p: Values) -> Array:
        """Each variable's correlation with the hidden one, with its sign turned."""
        matrix = pair_matrix(p["rho"], self.dim, range(self.dim), 1.0)
        pulled = xp.total(matrix * p["alpha"][..., None, :])
        return pulled / xp.sqrt(1 + xp.total(pulled * p["alpha"]))[..., None]

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        """A margin keeps its part of delta, and not of alpha."""
        size, rho = len(columns), pairs_among(p["rho"], self.dim, columns)
        if size == self.dim:
            return {"nu": p["nu"], "rho": rho, "alpha": xp.take(p["alpha"], columns)}
        factor = xp.cholesky(pair_matrix(rho, size, range(size), 1.0), size)
        whitened = xp.solve_lower(factor, xp.take(self._delta(p), columns), size)
        whitened = whitened / xp.sqrt(1 - xp.total(whitened * whitened))[..., None]
        return {"nu": p["nu"], "rho": rho, "alpha": _unwhitened(factor, whitened, size)}

    def _widened(self, p: Values) -> tuple[Values, Array]:
        """The wider law, and the log of each variable's mass where the hidden one is zero."""
        delta, df = self._delta(p), p["nu"][..., None] + 1
        rho = xp.concatenate([-delta, p["rho"] + 0 * delta[..., :1]])
        log_mass = log_student_cdf(delta * xp.sqrt(df / (1 - delta * delta)), df)
        return {"nu": p["nu"], "rho": rho}, log_mass

    def _in_range(self, p: Values) -> tuple[Values, np.ndarray]:
        wide, log_mass = self._widened(p)
        if not (log_mass >= LEAST_LOG_MASS).all():
            raise InputError(
                f"The {self.name} family cannot be worked out with so negative an alpha at so "
                "large a nu. Bring either nearer to zero."
            )
        return wide, log_mass

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        wide, log_mass = self._widened(p)
        at, shifted = _with_hidden(log_x + log_mass), [j + 1 for j in above]
        return self._wider.log_partial(wide, at, shifted, rule) + _log_scale(log_mass, above)

    def log_face(self, p: Values, log_x: np.ndarray, present: Sequence[int]) -> Array:
        wide, log_mass = self._widened(p)
        at, shifted = _with_hidden(log_x + log_mass), [j + 1 for j in present]
        return self._wider.log_face(wide, at, shifted) + _log_scale(log_mass, present)

    def _sum(self, p: Values, x: np.ndarray, rule: Rule, sign: int) -> np.ndarray:
        (wide, log_mass), signs = self._in_range(p), np.array([1, *[sign] * (self.dim - 1)])
        at, result = _with_hidden(np.log(x) + log_mass), 0 * x[..., 0]
        for k in range(self.dim):
            limits, scale, df = self._wider.seen_from(wide, at, k + 1)
            limits, scale = limits * signs, scale * np.outer(signs, signs)
            if self.dim > 2:
                limits, scale = tightest_first(limits, scale)
            chance = self._wider.log_below(limits, xp.cholesky(scale, self.dim), self.dim, rule, df)
            result = result + np.exp(chance - log_mass[..., k]) / x[..., k]
        return result

    def exponent(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return self._sum(p, x, rule, 1)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return self._sum(p, x, rule, -1)

    @property
    def n_uniforms(self) -> int:
        return self.dim + 1

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        """The hidden Student variable is drawn below zero, and then the others given it."""
        (wide, log_mass), nu = self._in_range(p), p["nu"]
        rest = [j - 1 for j in self._wider.first([k + 1])[2:]]
        location, scale = self._wider.given(wide, self._wider.first([k + 1]))
        factor, half = xp.cholesky(scale, self.dim), (nu + 2) / 2
        hidden = special.stdtrit(nu + 1, u[:, 0] * np.exp(log_mass[..., k]))
        radius = np.sqrt((nu + 1 + hidden**2) / 2) * np.exp(-log_gamma_quantile(half, u[:, 1]) / 2)
        student = (
            location[..., 1:]
            + factor[..., 1:, 0] * hidden[..., None]
            + radius[..., None] * correlate(factor[..., 1:, 1:], u[:, 2:])
        )
        log_y = np.zeros((len(nu), len(u), self.dim))
        log_y[..., rest] = nu[..., None] * np.log(np.maximum(student, 0))
        return log_y - log_mass


def _unwhitened(factor: Array, vector: Array, size: int) -> Array:
    """Solve ``factor.T @ x = vector``."""
    solved: list[Array] = []
    for j in reversed(range(size)):
        known = sum(factor[..., j + 1 + i, j] * x for i, x in enumerate(solved))
        solved.insert(0, (vector[..., j] - known) / factor[..., j, j])
    return xp.stack(solved)


def _log_scale(log_mass: Array, chosen: Sequence[int]) -> Array:
    """The Jacobian of the scaled margins. A law whose scales underflow gets no density."""
    lost = xp.total(xp.where(log_mass < LEAST_LOG_MASS, xp.LOG_ZERO, 0.0))
    return xp.total(xp.take(log_mass, chosen)) + lost


def _with_hidden(log_x: Array) -> Array:
    return xp.concatenate([xp.LOG_ZERO + 0 * log_x[..., :1], log_x])
