"""Normal and Student probabilities of lying below a point.

Separation of variables (Genz 1992) on fixed points: smooth, differentiable and batched.
"""

import numpy as np
from scipy import special

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.special import log_student_cdf
from bayesmev._core.numerics.xp import Array

PLACKETT_NODES, GRADED_NODES = 96, 48


def log_orthant(limits: Array, factor: Array, size: int, rule: Rule, df: Array = None) -> Array:
    """``log P(factor @ e <= limits)``, for standard normal ``e``, or Student with ``df``."""
    first = limits[..., 0] / factor[..., 0, 0]
    if size == 1:
        return xp.log_ndtr(first) if df is None else log_student_cdf(first, df)
    if rule.effort < 0:
        return _log_approximate(limits, factor, size, df)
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


def _log_approximate(limits: Array, factor: Array, size: int, df: Array) -> Array:
    """Mendell and Elston (1974): condition on each variable in turn, as if the rest stayed normal.

    It is smooth, good to a per cent or so, and needs no points but the Student radius's.
    """
    radius, log_weight = np.ones(1), np.zeros(1)
    if df is not None:
        nodes, weights = np.polynomial.hermite_e.hermegauss(3)
        first, weights = limits[..., :1] / factor[..., 0, :1], weights / weights.sum()
        radius, log_weight = _student_radius(first, df[..., None], special.ndtr(nodes), weights)
        log_weight = log_weight + np.log(weights)
    room = [limits[..., j, None] * radius for j in range(size)]
    pairs = [(i, j) for i in range(size) for j in range(i, size)]
    cov = {(i, j): xp.total(factor[..., i, :] * factor[..., j, :])[..., None] for i, j in pairs}
    for k in range(size):
        spread = xp.sqrt(cov[k, k])
        z = room[k] / spread
        log_chance = xp.log_ndtr(z)
        log_weight = log_weight + log_chance
        if k < size - 1:
            mills = xp.exp(-z * z / 2 - np.log(2 * np.pi) / 2 - log_chance)
            lost = xp.minimum(mills * (z + mills), 1.0)
            slope = {j: cov[k, j] / spread for j in range(k + 1, size)}
            room = [room[j] + slope[j] * mills if j > k else room[j] for j in range(size)]
            cov = {(i, j): cov[i, j] - slope[i] * slope[j] * lost for i, j in pairs if i > k}
    return log_weight[..., 0] if df is None else xp.logsumexp(log_weight)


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


def both_above(x: Array, rho: Array, df: Array = None) -> Array:
    """The chance that two pass ``x``, less what it is at ``rho = -1`` (Plackett 1954; Genz 2004).

    It is the integral of its slope in ``rho``, which is positive, so the accuracy is relative.
    """
    nodes, weights = special.roots_legendre(PLACKETT_NODES)
    # The integral runs over v = tan(arcsin(r) / 2), in which r and its cosine are rational.
    end = (rho / (1 + xp.sqrt(1 - rho * rho)))[..., None]
    v = (end + 1) * (nodes + 1) / 2 - 1
    first, second = x[..., :1], x[..., 1:]
    apart, together = (first - second) / (1 - v), (first + second) / (1 + v)
    square = (1 + v * v) * (apart * apart + together * together) / 2
    log_kernel = (
        -square / 2 if df is None else -df[..., None] / 2 * xp.log1p(square / df[..., None])
    )
    return xp.total(xp.exp(log_kernel) * (end + 1) * weights / (1 + v * v)) / (2 * np.pi)


def log_both_below(limits: Array, factor: Array, df: Array) -> Array:
    """``log_orthant`` for two Student variables, to many more digits, by Plackett's integral.

    That runs from a correlation ``r`` of -1, over ``s = sqrt((1 + r) / (1 - r))``. The nodes crowd
    towards zero, where the integrand turns sharply if the limits nearly cancel.
    """
    nodes, weights = special.roots_legendre(GRADED_NODES)
    root, spread = (nodes + 1) / 2, xp.sqrt(xp.total(factor[..., 1, :] * factor[..., 1, :]))
    a, b = limits[..., 0] / factor[..., 0, 0], limits[..., 1] / spread
    end = ((spread + factor[..., 1, 0]) / factor[..., 1, 1])[..., None]
    s = end * root**3
    widening, half = (1 + s * s) / (4 * df[..., None]), df[..., None] / 2
    together, apart = ((a + b) * (a + b))[..., None], ((a - b) * (a - b))[..., None]
    kernel = xp.exp(-half * xp.log1p(together * (widening / (s * s)) + apart * widening))
    integral = xp.total(kernel * (end * (1.5 * root**2 * weights / np.pi) / (1 + s * s)))
    # At r = -1 the chance is that of (-b, a), or of its mirror image if that is further down.
    ends = xp.stack([xp.where(a < b, a, b), -xp.where(a < b, b, a)])
    between = xp.total(xp.exp(log_student_cdf(ends, df[..., None])) * np.array([1.0, -1.0]))
    share = xp.where(a + b > 0, 1.0, xp.where(a + b < 0, 0.0, 0.5))
    return xp.log(xp.maximum(integral + share * between, xp.TINY))


def tightest_first(limits: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variables in the order in which ``log_orthant`` is most accurate."""
    size = limits.shape[-1]
    covariance = np.broadcast_to(covariance, (*limits.shape, size))
    order = np.argsort(limits / np.sqrt(xp.diagonal(covariance, size)), axis=-1)
    covariance = np.take_along_axis(covariance, order[..., :, None], axis=-2)
    covariance = np.take_along_axis(covariance, order[..., None, :], axis=-1)
    return np.take_along_axis(limits, order, axis=-1), covariance


def orthant(limits: np.ndarray, covariance: np.ndarray, rule: Rule, df: Array = None) -> np.ndarray:
    """The probability itself, for NumPy."""
    size, (limits, covariance) = limits.shape[-1], tightest_first(limits, covariance)
    return np.exp(log_orthant(limits, xp.cholesky(covariance, size), size, rule, df))
