"""Bernstein polynomials for two variables (Marcon, Padoan and Antoniano-Villalobos 2016).

The ``k`` coefficients ``eta`` of the first variable's angular distribution function have a fixed
sum. So the declared parameters are the ``k - 1`` steps between them, which are the weights of the
densities ``Beta(j, k - j)``. The two ends take what is left, in the shares that keep the mean 1/2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Domain
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import Prior
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family

# How far the sum of eta may miss its constraint, as by rounding.
TOLERANCE = 1e-4
# An end's mass is a difference, so below this it is rounding error.
ROUNDING = 1e-14


def masses(weight: Array, k: int) -> Array:
    """The mass at zero, the weights, and the mass at one. The ``j``-th has mean ``j / k``."""
    means = np.arange(1, k) / k
    ends = [0.5 - xp.total(weight * share)[..., None] for share in (1 - means, means)]
    low, high = (xp.where(end * end < ROUNDING**2, 0.0, end) for end in ends)
    return xp.concatenate([low, weight, high])


def _log(mass: Array) -> Array:
    return xp.where(mass > 0, xp.log(xp.maximum(mass, xp.TINY)), xp.LOG_ZERO)


class Balanced(Domain):
    """Weights that leave neither end a negative mass.

    The masses on the two sides of 1/2 have equal moments about it. Each side's moment is shared
    out by breaking a stick, from the middle to the end. A mass at the middle itself is free.
    """

    low, high, closed = 0.0, 1.0, True
    search = (-12.0, 12.0)
    condition = "must leave each end a mass of at least zero"

    def __init__(self, k: int) -> None:
        self.k, offset = k, np.arange(k + 1) - k / 2
        self._middle, self._arm = offset == 0, np.where(offset == 0, 1.0, np.abs(offset))
        # Whether the column's stick is broken before the row's, on the same side.
        self._before = (np.outer(offset, offset) > 0) & (self._arm < self._arm[:, None])

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        k, is_stick = self.k, ~self._middle[1:-1]
        log_left = -xp.softplus(u) * is_stick
        log_moment = xp.arrange(u + log_left, np.array([-1, *range(k - 1), -1])) + xp.total(
            log_left[..., None, :] * self._before[:, 1:-1]
        )
        log_mass = log_moment - np.log(self._arm)
        log_sum = xp.logsumexp(log_mass)
        log_weight = log_mass[..., 1:-1] - log_sum[..., None]
        log_jacobian = xp.total(log_weight + log_left) - log_sum + np.log(4 / k)
        return xp.exp(log_weight), log_jacobian

    def inverse(self, value: Array, earlier: Values) -> Array:
        moment = xp.maximum(masses(value, self.k), xp.TINY) * self._arm
        one_side = np.arange(self.k + 1) < self.k / 2
        against = np.where(self._middle[:, None], one_side, self._before.T)[1:-1]
        return xp.log(moment[..., 1:-1]) - xp.log(xp.total(moment[..., None, :] * against))

    def holds(self, value: Array, earlier: Values) -> Array:
        return (masses(value, self.k) >= 0).all(axis=-1)


@dataclass(frozen=True)
class Flat(Prior):
    """Uniform over the weights that sum to at most one."""

    size: int

    def logpdf(self, value: Array) -> Array:
        return xp.total(0 * value) + special.gammaln(self.size + 1)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.dirichlet(np.ones(self.size + 1), shape[:-1])[..., 1:]


class Bernstein(Family):
    name = "bernstein"
    title = "Bernstein polynomial"
    dims = (2, 2)
    has_faces = True
    compared_by_default = False

    def __init__(self, names: Sequence[str], components: int = 6) -> None:
        super().__init__(names)
        if components < 2:
            raise InputError(f"The {self.name} family needs eta to have at least 2 components.")
        self.components = components

    @property
    def options(self) -> dict:
        return {"components": self.components}

    def declare(self) -> list[Parameter]:
        k = self.components
        labels = tuple(str(j) for j in range(1, k))
        return [Parameter("weight", Balanced(k), Flat(k - 1), "step", labels)]

    def shown(self, p: Values) -> Values:
        k = self.components
        eta = xp.total(masses(p["weight"], k)[..., None, :] * np.tri(k, k + 1))
        return {"eta": xp.minimum(eta, 1.0)}

    def from_shown(self, eta: Array) -> tuple[Values, Array]:
        """The parameters, and whether ``eta`` meets its constraints."""
        k, weight = self.components, eta[..., 1:] - eta[..., :-1]
        valid = (abs(xp.total(eta) - k / 2) < TOLERANCE) & (weight >= 0).all(axis=-1)
        valid = valid & (eta[..., 0] >= 0) & (eta[..., -1] <= 1)
        # A rounded sum could leave an end just below zero.
        lack = xp.minimum(masses(weight, k).min(axis=-1), 0.0)
        return {"weight": weight / (1 - 2 * lack[..., None])}, valid

    @classmethod
    def declared(cls, given: Values) -> tuple[Values, dict[str, Any]]:
        if set(given) != {"eta"}:
            raise InputError(f"The {cls.name} family takes ['eta'], not {list(given)}.")
        eta = np.atleast_1d(given["eta"])
        k = eta.shape[-1]
        with np.errstate(all="ignore"):
            values, valid = cls(["", ""], k).from_shown(eta)
        if not valid.all():
            raise InputError(
                f"The {k} values of eta must lie in [0, 1], must not fall, and must sum to "
                f"{k / 2:g}; {eta[~valid][0].tolist()} does not."
            )
        return values, {"dim": 2, "components": k}

    def starts(self, chi: np.ndarray) -> list[Values]:
        """A flat density, with the mass at the ends that gives about this chi."""
        inside = np.clip(2 * chi[0, 1], 0.1, 0.9)
        return [{"weight": np.full(self.components - 1, inside / (self.components - 1))}]

    def restrict(self, p: Values, columns: Sequence[int]) -> tuple[Self, Values]:
        order = np.arange(self.components - 1)[:: 1 if columns[0] == 0 else -1]
        part = type(self)([self.names[j] for j in columns], self.components)
        return part, {"weight": xp.take(p["weight"], order)}

    def _moments(self, p: Values, j: int) -> Array:
        """Each mass's part in variable ``j``'s unit mean, from the end where it is zero."""
        k = self.components
        mass = xp.take(masses(p["weight"], k), np.arange(k + 1)[:: -1 if j else 1])
        return mass * (2 * np.arange(k + 1) / k)

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        k, j = self.components, above[0]
        if len(above) == 2:
            density = _log_polynomial(p["weight"], k - 2, log_x, 0)
            return density + np.log(2 * (k - 1)) - 3 * xp.logsumexp(log_x)
        beyond = xp.total(self._moments(p, j)[..., None, :] * np.tri(k + 1).T)
        return _log_polynomial(beyond, k, log_x, j) - 2 * log_x[..., j]

    def log_face(self, p: Values, log_x: np.ndarray, present: Sequence[int]) -> Array:
        return _log(self._moments(p, present[0])[..., -1]) - 2 * log_x[..., present[0]]

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        k, result = self.components, 0 * x[..., 0]
        for j in (0, 1):
            short = self._moments(p, j) @ np.tri(k + 1, k=-1).T
            result = result + np.exp(_log_polynomial(short, k, np.log(x), j)) / x[..., j]
        return result

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        degree, passed = self.components, np.cumsum(self._moments(p, k), axis=-1)
        chosen = (u[:, :1] * passed[..., -1:] > passed[..., :-1]).sum(axis=-1)
        # Draws share their uniforms, so each quantile is found once.
        wanted, back = np.unique(chosen * len(u) + np.arange(len(u)), return_inverse=True)
        part, row = np.divmod(wanted, len(u))
        other = special.betaincinv(np.maximum(degree - part, 1), part + 1, u[row, 1])
        other = np.where(part < degree, other, 0.0)[back].reshape(chosen.shape)
        return xp.stack([np.log1p(-other), np.log(other)][:: -1 if k else 1])


def _log_polynomial(coefficients: Array, degree: int, log_x: Array, j: int) -> Array:
    """Log of the Bernstein polynomial at variable ``j``'s share of ``x``."""
    i, log_w = np.arange(degree + 1.0), log_x - xp.logsumexp(log_x)[..., None]
    powers = i * log_w[..., j, None] + (degree - i) * log_w[..., 1 - j, None]
    return xp.logsumexp(powers + (_log(coefficients) + np.log(special.comb(degree, i))))
