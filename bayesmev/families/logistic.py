"""The symmetric logistic family (Gumbel 1960)."""

from collections.abc import Sequence

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import UNIT
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import Uniform
from bayesmev._core.numerics.special import scaled_moment_of_maximum
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family, mean_chi


def log_partial(alpha: Array, log_x: Array, above: Sequence[int]) -> Array:
    size = len(above)
    scaled = -log_x / alpha[..., None]
    result = xp.total(xp.take(scaled - log_x, above)) + (alpha - size) * xp.logsumexp(scaled)
    return result + sum(xp.log(m / alpha - 1) for m in range(1, size))


def tail_dependence(alpha: np.ndarray, log_x: np.ndarray) -> np.ndarray:
    log_largest = log_x.max(axis=-1)
    log_rates = (log_largest[..., None] - log_x) / alpha[..., None]
    if log_x.shape[-1] == 2:
        # 1/x + 1/y - V, with the larger term taken out so that little cancels.
        gap = log_rates.max(axis=-1)
        excess = np.expm1(alpha * np.log1p(np.exp(-gap)))
        return np.exp(-log_largest) - np.exp(-log_x.min(axis=-1)) * excess
    return scaled_moment_of_maximum(log_rates, -alpha) * np.exp(-log_largest)


def log_extremal(alpha: np.ndarray, k: int, u: np.ndarray) -> np.ndarray:
    log_y = -alpha[..., None] * np.log(-np.log1p(-u))
    log_y[..., k] = -alpha * log_gamma_quantile(1 - alpha, u[:, k])
    return log_y


def alpha_from_chi(chi: np.ndarray) -> np.ndarray:
    return np.asarray(np.log2(2 - mean_chi(chi)))


class Logistic(Family):
    """``V = (sum x**(-1/alpha))**alpha``. Small ``alpha`` is strong dependence; 1 is none."""

    name = "logistic"
    title = "logistic"
    most_censored = 10

    def declare(self) -> list[Parameter]:
        return [Parameter("alpha", UNIT, Uniform())]

    def starts(self, chi: np.ndarray) -> list[Values]:
        return [{"alpha": alpha_from_chi(chi)}]

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        return log_partial(p["alpha"], log_x, above)

    def smooth_exponent(self, p: Values, log_x: Array, rule: Rule) -> Array:
        return xp.exp(p["alpha"] * xp.logsumexp(-log_x / p["alpha"][..., None]))

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return tail_dependence(p["alpha"], np.log(x))

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        return log_extremal(p["alpha"], k, u)
