"""The negative logistic family (Galambos 1975; Joe 1990)."""

from collections.abc import Sequence

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import POSITIVE
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import LogNormal
from bayesmev._core.numerics.special import log_one_minus_exp, scaled_moment_of_maximum
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family, mean_chi, others

# Trapezoid nodes for the log of a gamma variable, in standard deviations from its mode.
NODES = np.linspace(-9.0, 5.0, 22)


class NegativeLogistic(Family):
    """``R = (sum x**theta)**(-1/theta)``. Large ``theta`` is strong dependence; 0 is none."""

    name = "negative_logistic"
    title = "negative logistic"
    most_censored = 10

    def declare(self) -> list[Parameter]:
        return [Parameter("theta", POSITIVE, LogNormal())]

    def starts(self, chi: np.ndarray) -> list[Values]:
        return [{"theta": np.asarray(-1 / np.log2(mean_chi(chi)))}]

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        theta, size, below = p["theta"], len(above), others(self.dim, above)
        scaled = theta[..., None] * log_x
        log_sum, shape = xp.logsumexp(xp.take(scaled, above)), 1 / theta + size
        result = xp.total(xp.take(scaled - log_x, above)) - shape * log_sum
        result = result + sum(xp.log1p(m * theta) for m in range(1, size))
        if not below:
            return result
        log_ratios = xp.take(scaled, below) - log_sum[..., None]
        return result + _log_chance_below(shape, log_ratios, len(below))

    def exponent(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        if self.dim == 2:
            return xp.total(1 / x) - self.tail_dependence(p, x, rule)
        smallest = x.min(axis=-1)
        log_rates = p["theta"][..., None] * np.log(x / smallest[..., None])
        return scaled_moment_of_maximum(log_rates, 1 / p["theta"]) / smallest

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return np.exp(-xp.logsumexp(p["theta"][..., None] * np.log(x)) / p["theta"])

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        theta = p["theta"]
        log_y = np.log(-np.log1p(-u)) / theta[..., None]
        log_y[..., k] = log_gamma_quantile(1 + 1 / theta, u[:, k]) / theta
        return log_y


def _log_chance_below(shape: Array, log_ratios: Array, size: int) -> Array:
    """``log E prod(1 - exp(-G ratio))`` for ``G ~ Gamma(shape)``.

    Inclusion-exclusion would cancel to nothing when a row lies far above the thresholds.
    """
    if size == 1:
        return log_one_minus_exp(shape * xp.softplus(log_ratios[..., 0]))
    ratios = xp.exp(xp.minimum(log_ratios, 200.0))
    # Each factor that is still growing at the mode adds about one to the shape.
    mode = (shape + xp.total(1 / (1 + ratios * (shape[..., None] + size / 2) / 1.5)))[..., None]
    spread = 1 / xp.sqrt(mode)
    log_g = xp.log(mode) + spread * NODES
    g, product = xp.exp(log_g), 1.0
    for j in range(size):
        product = product * -xp.expm1(-g * ratios[..., j, None])
    density = xp.exp(shape[..., None] * log_g - g - xp.gammaln(shape)[..., None])
    integral = xp.total(density * product) * spread[..., 0] * (NODES[1] - NODES[0])
    return xp.log(xp.maximum(integral, xp.TINY))
