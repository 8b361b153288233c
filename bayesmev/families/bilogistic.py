"""The bilogistic family (Smith 1990; Joe, Smith and Weissman 1992)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import UNIT
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import Uniform
from bayesmev._core.numerics.special import log_one_minus_exp
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family
from bayesmev.families.logistic import alpha_from_chi


def log_root(alpha: Array, beta: Array, offset: Array) -> tuple[Array, Array]:
    """``log(q)`` and ``log(1 - q)``, where ``alpha log(q) - beta log(1 - q)`` is ``offset``.

    On the logit scale the equation is convex or concave, so Newton's method converges from the
    asymptotes. Only the last step is differentiated, which gives the implicit derivative.
    """
    logit = offset / xp.where(offset > 0, beta, alpha)
    for step in range(9):
        logit = xp.detach(logit) if step == 8 else logit
        log_rest = -xp.softplus(logit)
        residual = offset + (beta - alpha) * log_rest - alpha * logit
        logit = logit + residual / (beta + (alpha - beta) * xp.exp(log_rest))
    return -xp.softplus(-logit), -xp.softplus(logit)


def _log_root(alpha: Array, beta: Array, log_x: Array) -> tuple[Array, Array]:
    return log_root(alpha, beta, xp.log1p(-alpha) - xp.log1p(-beta) - log_x[..., 0] + log_x[..., 1])


class Bilogistic(Family):
    """Logistic when ``alpha`` equals ``beta``. Small values are strong dependence."""

    name = "bilogistic"
    title = "bilogistic"
    dims = (2, 2)
    nests: ClassVar[dict[str, str]] = {"logistic": "interior"}

    def declare(self) -> list[Parameter]:
        return [Parameter("alpha", UNIT, Uniform()), Parameter("beta", UNIT, Uniform())]

    def starts(self, chi: np.ndarray) -> list[Values]:
        return [{"alpha": alpha_from_chi(chi), "beta": alpha_from_chi(chi)}]

    def far_starts(self) -> list[Values]:
        ends = np.array([[0.05, 0.7], [0.7, 0.05], [0.3, 0.97], [0.97, 0.3]])
        return [{"alpha": alpha, "beta": beta} for alpha, beta in ends]

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        return p if columns[0] == 0 else {"alpha": p["beta"], "beta": p["alpha"]}

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        alpha, beta = p["alpha"], p["beta"]
        log_q, log_rest = _log_root(alpha, beta, log_x)
        if list(above) == [1]:
            return (1 - beta) * log_rest - 2 * log_x[..., 1]
        first = (1 - alpha) * log_q - 2 * log_x[..., 0]
        if len(above) == 1:
            return first
        slope = alpha * xp.exp(log_rest) + beta * xp.exp(log_q)
        return first + xp.log1p(-alpha) + log_rest - log_x[..., 1] - xp.log(slope)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        log_q, log_rest = _log_root(p["alpha"], p["beta"], np.log(x))
        first = -np.expm1((1 - p["alpha"]) * log_q) / x[..., 0]
        return first - np.expm1((1 - p["beta"]) * log_rest) / x[..., 1]

    @property
    def n_uniforms(self) -> int:
        return 1

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        leading, other = (p["alpha"], p["beta"]) if k == 0 else (p["beta"], p["alpha"])
        log_near = np.log(u[:, 0]) / (1 - leading)
        log_y = [
            np.log1p(-leading) - leading * log_near,
            np.log1p(-other) - other * log_one_minus_exp(-log_near),
        ]
        return xp.stack(log_y if k == 0 else log_y[::-1])
