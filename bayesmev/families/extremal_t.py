"""The extremal-t family (Opitz 2013; Thibaud and Opitz 2015)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.matrices import Correlation
from bayesmev._core.numerics.orthant import log_orthant
from bayesmev._core.numerics.pairs import pair_labels, pair_matrix, pairs_among
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import MEDIUM, Rule
from bayesmev._core.numerics.priors import LogNormal, TanhNormal
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.elliptical import Elliptical, correlate, lam_from_chi

# At this many degrees of freedom the family cannot be told from Hüsler–Reiss.
LARGEST_NU = 1e5


class ExtremalT(Elliptical):
    """One correlation ``rho`` for each pair, and ``nu``. Large ``rho`` is strong dependence."""

    name = "extremal_t"
    title = "extremal-t"
    sized_by = ("rho", "pair")
    has_faces = True
    limits: ClassVar[dict[str, str]] = {
        "nu": "nu grows without bound and the fit tends to Hüsler–Reiss; use 'husler_reiss'"
    }
    nests: ClassVar[dict[str, str]] = {"husler_reiss": "boundary"}
    # Up to this many variables, a PyMC graph spells out the Cholesky factor.
    most_unrolled: ClassVar[int] = 2

    def declare(self) -> list[Parameter]:
        return [
            Parameter("nu", Interval(0.0, np.inf, (-4.0, np.log(LARGEST_NU))), LogNormal()),
            Parameter("rho", Correlation(self.dim), TanhNormal(), "pair", pair_labels(self.names)),
        ]

    def starts(self, chi: np.ndarray) -> list[Values]:
        square = lam_from_chi(chi) ** 2
        return [{"nu": np.asarray(nu), "rho": np.exp(-2 * square / nu)} for nu in (3.0, 30.0)]

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        return {"nu": p["nu"], "rho": pairs_among(p["rho"], self.dim, columns)}

    def given(self, p: Values, order: list[int]) -> tuple[Array, Array]:
        """Location and scale matrix of the Student vector behind an extremal function."""
        matrix = pair_matrix(p["rho"], self.dim, order, 1.0)
        residual = matrix[..., 1:, 1:] - matrix[..., 1:, :1] * matrix[..., :1, 1:]
        return matrix[..., 0, 1:], residual / (p["nu"][..., None, None] + 1)

    def seen_from(self, p: Values, log_x: np.ndarray, k: int) -> tuple[Array, Array, Array]:
        order = self.first([k])
        location, scale = self.given(p, order)
        power = (log_x[..., order[1:]] - log_x[..., k, None]) / p["nu"][..., None]
        return np.exp(np.minimum(power, 200)) - location, scale, p["nu"] + 1

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        return self._log_partial(p, log_x, above, rule, on_face=False)

    def log_face(self, p: Values, log_x: np.ndarray, present: Sequence[int]) -> Array:
        return self._log_partial(p, log_x, present, MEDIUM, on_face=True)

    def _log_partial(
        self, p: Values, log_x: Array, above: Sequence[int], rule: Rule, on_face: bool
    ) -> Array:
        nu, known, order = p["nu"], len(above), self.first(above)
        matrix = pair_matrix(p["rho"], self.dim, order, 1.0)
        factor = xp.cholesky(matrix, self.dim, self.most_unrolled)
        corner, log_known = factor[..., :known, :known], xp.take(log_x, above)
        # Scaling by the sum keeps x**(1/nu) in range; homogeneity restores it.
        log_radius = xp.logsumexp(log_known)
        log_y = (log_known - log_radius[..., None]) / nu[..., None]
        normal = xp.solve_lower(corner, xp.exp(log_y), known)
        square, df = xp.total(normal * normal), nu + known
        constant = (
            (1 - known) * (xp.log(nu) + np.log(np.pi) / 2)
            - xp.total(xp.log(xp.diagonal(corner, known)))
            + xp.gammaln(df / 2)
            - xp.gammaln((nu + 1) / 2)
        )
        result = constant + xp.total(log_y - log_known) - df / 2 * xp.log(square) - log_radius
        if known == self.dim:
            return result
        limits = -xp.total(factor[..., known:, :known] * normal[..., None, :])
        if not on_face:
            power = (xp.take(log_x, order[known:]) - log_radius[..., None]) / nu[..., None]
            limits = limits + xp.exp(xp.minimum(power, 200.0))
        limits = limits * xp.sqrt(df / square)[..., None]
        rest = factor[..., known:, known:]
        return result + self.log_below(limits, rest, self.dim - known, rule, df)

    def log_below(self, limits: Array, factor: Array, size: int, rule: Rule, df: Array) -> Array:
        """The log chance that the censored variables lie below their limits."""
        return log_orthant(limits, factor, size, rule, df)

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        nu, order = p["nu"], self.first([k])
        location, scale = self.given(p, order)
        half = (nu + 1) / 2
        radius = np.exp((np.log(half) - log_gamma_quantile(half, u[:, 0])) / 2)[..., None]
        student = location + radius * correlate(xp.cholesky(scale, self.dim - 1), u[:, 1:])
        log_y = np.zeros((len(nu), len(u), self.dim))
        log_y[..., order[1:]] = nu[..., None] * np.log(np.maximum(student, 0))
        return log_y
