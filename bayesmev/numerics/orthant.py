"""Normal and Student probabilities of lying below a point.

Separation of variables (Genz 1992) on fixed points: smooth, differentiable and batched.
"""

import numpy as np
from scipy import special

from bayesmev.numerics import xp
from bayesmev.numerics.points import Rule
from bayesmev.numerics.special import log_student_cdf
from bayesmev.numerics.xp import Array


def log_orthant(limits: Array, factor: Array, size: int, rule: Rule, df: Array = None) -> Array:
    """``log P(factor @ e <= limits)``, for standard normal ``e``, or Student with ``df``."""
    first = limits[..., 0] / factor[..., 0, 0]
    if size == 1:
        return xp.log_ndtr(first) if df is None else log_student_cdf(first, df)
    nodes, weights = rule.on(size - (df is None))
    radius, log_weight = 1.0, 0.0
    if df is not None:
        radius, log_weight = _student_radius(first[..., None], df[..., None], nodes[:, 0], weights)
        nodes = nodes[:, 1:]
    log_first = xp.log_ndtr(first[..., None] * radius)
    chance, product = xp.exp(log_first), weights
    room = [limits[..., j, None] * radius for j in range(size)]
    for i in range(1, size):
        normal = xp.ndtri(xp.maximum(nodes[:, i - 1] * chance, xp.TINY))
        for j in range(i, size):
            room[j] = room[j] - factor[..., j, i - 1, None] * normal
        chance = xp.ndtr(room[i] / factor[..., i, i, None])
        product = product * chance
    if df is None:
        return log_first[..., 0] + xp.log(xp.maximum(xp.total(product), xp.TINY))
    return xp.log(xp.maximum(xp.total(xp.exp(log_first + log_weight) * product), xp.TINY))


def _student_radius(limit: Array, df: Array, u: np.ndarray, weights: np.ndarray) -> tuple:
    """Weighted points of ``sqrt(chi2(df) / df)``, moved to where a low limit has its mass.

    The gamma quantile has no gradient in ``df``, so the points follow the Wilson-Hilferty cube
    and the weights make up the difference.
    """
    normal = special.ndtri(u)
    spread = 2 / (9 * df)
    sharp = 5 * (1 - spread + xp.sqrt(spread) * normal)
    log_root = xp.log(xp.softplus(sharp) / 5)
    square = xp.exp(3 * log_root)
    log_weight = df / 2 * (3 * log_root - square + 1) - log_root - xp.softplus(-sharp)
    log_weight = log_weight + normal**2 / 2
    log_weight = log_weight - xp.log(xp.total(xp.exp(log_weight) * weights))[..., None]
    low = xp.minimum(limit, 0.0)
    shrink = df / (df + low * low)
    tilt = df / 2 * (xp.log(shrink) + square * (1 - shrink))
    return xp.sqrt(square * shrink), log_weight + tilt


def orthant(limits: np.ndarray, covariance: np.ndarray, rule: Rule, df: Array = None) -> np.ndarray:
    """The probability itself, for NumPy, taking the tightest limits first for accuracy."""
    size = limits.shape[-1]
    covariance = np.broadcast_to(covariance, (*limits.shape, size))
    order = np.argsort(limits / np.sqrt(xp.diagonal(covariance, size)), axis=-1)
    covariance = np.take_along_axis(covariance, order[..., :, None], axis=-2)
    covariance = np.take_along_axis(covariance, order[..., None, :], axis=-1)
    limits = np.take_along_axis(limits, order, axis=-1)
    return np.exp(log_orthant(limits, xp.cholesky(covariance, size), size, rule, df))
