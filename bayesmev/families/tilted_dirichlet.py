"""The tilted Dirichlet family (Coles and Tawn 1991)."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import POSITIVE
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import LogNormal
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family


class TiltedDirichlet(Family):
    """One ``alpha`` for each variable. Large values are strong dependence."""

    name = "tilted_dirichlet"
    title = "tilted Dirichlet"
    sized_by = ("alpha", "variable")
    uses_rule = True

    def declare(self) -> list[Parameter]:
        return [Parameter("alpha", POSITIVE, LogNormal(), "variable", self.names)]

    def starts(self, chi: np.ndarray) -> list[Values]:
        typical = (chi.sum(axis=1) - chi.diagonal()) / (self.dim - 1)
        return [{"alpha": typical / (2 * (1 - typical) ** 2)}]

    def far_starts(self) -> list[Values]:
        ends = np.array([[0.05, 50.0], [50.0, 0.05], [1.0, 100.0], [100.0, 1.0]])
        return [{"alpha": alpha} for alpha in ends] if self.dim == 2 else []

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        return {"alpha": xp.take(p["alpha"], columns)}

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        alpha = p["alpha"]
        log_scaled = xp.log(alpha) + log_x
        if len(above) == self.dim:
            power = xp.total(alpha) + 1
            constant = xp.gammaln(power) - xp.total(xp.gammaln(alpha))
            kernel = xp.total(alpha * log_scaled - log_x) - power * xp.logsumexp(log_scaled)
            return constant + kernel
        leading, other = above[0], 1 - above[0]
        share = xp.sigmoid(log_scaled[..., other] - log_scaled[..., leading])
        chance = xp.betainc(alpha[..., other], alpha[..., leading] + 1, share)
        return xp.log(xp.maximum(chance, xp.TINY)) - 2 * log_x[..., leading]

    def exponent(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        if self.dim == 2:
            return super().exponent(p, x, rule)
        return _integral(p["alpha"], x, rule, all_exceed=False)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        alpha = p["alpha"]
        if self.dim > 2:
            return _integral(alpha, x, rule, all_exceed=True)
        share = alpha * x / xp.total(alpha * x)[..., None]
        # The complement keeps its precision when the other share is close to one.
        chance = np.where(
            share < 0.5,
            special.betainc(alpha + 1, alpha[..., ::-1], share),
            special.betaincc(alpha[..., ::-1], alpha + 1, share[..., ::-1]),
        )
        return xp.total(chance / x)

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        alpha = p["alpha"]
        gammas = [log_gamma_quantile(alpha[..., j] + (j == k), u[:, j]) for j in range(self.dim)]
        return xp.stack(gammas) - np.log(alpha)


def _integral(alpha: np.ndarray, x: np.ndarray, rule: Rule, all_exceed: bool) -> np.ndarray:
    """The integral over ``t`` of the chance that all (or any) gamma variables exceed ``t x``."""
    alpha, x = np.broadcast_arrays(alpha, x)
    reduce = np.min if all_exceed else np.max
    # Past `end` the integrand is negligible; the map crowds the nodes towards zero.
    end = reduce((alpha + 6 * np.sqrt(alpha) + 16) / (alpha * x), axis=-1)
    size = (24, 48, 200)[rule.effort] + int(12 * np.sqrt(min(alpha.max(), 1e4)))
    nodes, weights = special.roots_legendre(size + rule.replicate)
    nodes = (nodes + 1) / 2
    scaled = (alpha * x * end[..., None])[..., None, :] * nodes[:, None] ** 4
    survival = special.gammaincc(alpha[..., None, :], scaled)
    chance = survival.prod(axis=-1) if all_exceed else 1 - (1 - survival).prod(axis=-1)
    return end * (chance @ (2 * weights * nodes**3))
