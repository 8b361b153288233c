"""The negative bilogistic family (Coles and Tawn 1994)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import LogNormal
from bayesmev._core.numerics.special import log_one_minus_exp
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family, mean_chi
from bayesmev.families.bilogistic import log_root

RANGE = Interval(0.0, np.inf, (-6.0, 6.0))


def _log_root(p: Values, log_x: Array) -> tuple[Array, Array]:
    offset = xp.log1p(p["beta"]) - xp.log1p(p["alpha"]) + log_x[..., 0] - log_x[..., 1]
    return log_root(p["alpha"], p["beta"], offset)


class NegativeBilogistic(Family):
    """Negative logistic when both equal ``1 / theta``. Small values are strong dependence."""

    name = "negative_bilogistic"
    title = "negative bilogistic"
    dims = (2, 2)
    nests: ClassVar[dict[str, str]] = {"negative_logistic": "interior"}

    def declare(self) -> list[Parameter]:
        return [Parameter("alpha", RANGE, LogNormal()), Parameter("beta", RANGE, LogNormal())]

    def starts(self, chi: np.ndarray) -> list[Values]:
        return [dict.fromkeys(("alpha", "beta"), np.asarray(-np.log2(mean_chi(chi))))]

    def far_starts(self) -> list[Values]:
        ends = np.array([[0.05, 2.0], [2.0, 0.05], [0.5, 20.0], [20.0, 0.5]])
        return [{"alpha": alpha, "beta": beta} for alpha, beta in ends]

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        return p if columns[0] == 0 else {"alpha": p["beta"], "beta": p["alpha"]}

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        (alpha, beta), (log_q, log_rest) = (p["alpha"], p["beta"]), _log_root(p, log_x)
        if len(above) == 1:
            power = (1 + beta) * log_rest if above[0] else (1 + alpha) * log_q
            return log_one_minus_exp(-power) - 2 * log_x[..., above[0]]
        slope = alpha * xp.exp(log_rest) + beta * xp.exp(log_q)
        kernel = (1 + alpha) * log_q + log_rest - 2 * log_x[..., 0] - log_x[..., 1]
        return xp.log1p(alpha) + kernel - xp.log(slope)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        log_q, log_rest = _log_root(p, np.log(x))
        first = np.exp((1 + p["alpha"]) * log_q) / x[..., 0]
        return first + np.exp((1 + p["beta"]) * log_rest) / x[..., 1]

    @property
    def n_uniforms(self) -> int:
        return 1

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        leading, other = (p["alpha"], p["beta"]) if k == 0 else (p["beta"], p["alpha"])
        log_near = np.log(u[:, 0]) / (1 + leading)
        log_y = [
            np.log1p(leading) + leading * log_near,
            np.log1p(other) + other * log_one_minus_exp(-log_near),
        ]
        return xp.stack(log_y if k == 0 else log_y[::-1])
