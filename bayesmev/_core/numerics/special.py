"""Special functions that keep their precision, and their gradient, at the edges."""

import numpy as np
from scipy import special

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Array


def log_one_minus_exp(x: Array) -> Array:
    """``log(1 - exp(-x))`` for ``x >= 0``."""
    return xp.log(xp.maximum(-xp.expm1(-x), xp.TINY))


def log_student_cdf(t: Array, df: Array) -> Array:
    square = t * t
    tail = xp.betainc(df / 2, 0.5, df / (df + xp.maximum(square, 1e-5))) / 2
    slope_at_zero = xp.exp(xp.gammaln((df + 1) / 2) - xp.gammaln(df / 2)) / xp.sqrt(np.pi * df)
    # Near zero the beta function's argument rounds to one, so a series takes over.
    series = 0.5 + t * slope_at_zero * (1 - square * (df + 1) / (6 * df))
    cdf = xp.where(square < 1e-5, series, xp.where(t < 0, tail, 1 - tail))
    return xp.log(xp.maximum(cdf, xp.TINY))


def scaled_moment_of_maximum(log_rates: np.ndarray, power: np.ndarray) -> np.ndarray:
    """``E[max(E_j)**power] / Gamma(1 + power)`` for exponentials with the given rates.

    The smallest rate must be one and ``power > -1``. The integrand is positive, so this keeps
    the relative precision that inclusion-exclusion loses.
    """
    power = np.asarray(power)[..., None]
    shape = 1 + power
    reach = np.minimum(np.sort(log_rates, axis=-1)[..., 1:2] + 25, 30 / shape + 8 / np.sqrt(shape))
    low = np.log(np.maximum(shape, 1)) - reach
    high = np.log(shape + 30 + 9 * np.sqrt(shape))
    step = (high - low) / 191
    log_s = low + step * np.arange(192)
    log_density = power * log_s - special.gammaln(shape)
    hazard = 0.0
    for log_rate in np.moveaxis(log_rates, -1, 0):
        log_scaled = np.minimum(log_s + log_rate[..., None], 700)
        scaled = np.exp(log_scaled)
        log_cdf = log_one_minus_exp(scaled)
        log_density = log_density + log_cdf
        hazard = hazard + np.exp(log_scaled - scaled - log_cdf + np.exp(log_s))
    return (np.exp(log_density - np.exp(log_s)) * hazard * step).sum(axis=-1)
