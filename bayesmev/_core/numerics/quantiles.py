"""Normal and Student quantiles that can be differentiated."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Array

# Student scores are fitted out to this normal score, about 1e-19, by polynomials of these degrees.
FURTHEST, DEGREES = 9.0, (17, 27)


def normal_score(measure: Array) -> Array:
    """The standard normal value at which ``-log F`` is ``measure``."""
    high = measure < np.log(2)
    tail = xp.where(high, -xp.expm1(-measure), xp.exp(-measure))
    return xp.ndtri(xp.maximum(tail, xp.TINY)) * xp.where(high, -1.0, 1.0)


def _squeezed(square: Array) -> Array:
    """Squared scores, taken to (-1, 1)."""
    return 2 * xp.log1p(square / 3) / np.log1p(FURTHEST**2 / 3) - 1


@cache
def _coefficients() -> np.ndarray:
    """Of ``nu log(1 + t**2 / nu) / x**2``, which is smooth and near one (Wallace 1959)."""
    of_x, of_nu = (chebyshev.chebpts1(degree + 1) for degree in DEGREES)
    square = 3 * np.expm1((of_x[:, None] + 1) / 2 * np.log1p(FURTHEST**2 / 3))
    nu = 2 / (of_nu + 1)
    t = special.stdtrit(nu, special.ndtr(-np.sqrt(square)))
    by_x = chebyshev.chebfit(of_x, nu * np.log1p(t * t / nu) / square, DEGREES[0])
    return chebyshev.chebfit(of_nu, by_x.T, DEGREES[1]).T


def student_score(x: Array, nu: Array) -> Array:
    """The Student value with the same probability as the normal ``x``, for ``nu`` of 1 or more."""
    x = xp.minimum(xp.maximum(x, -FURTHEST), FURTHEST)
    weights = xp.matvec(_coefficients(), xp.chebyshev(2 / nu - 1, DEGREES[1]))
    ratio = xp.total(weights * xp.chebyshev(_squeezed(x * x), DEGREES[0]))
    power = ratio * x * x / nu + 1e-30
    return x * xp.sqrt(ratio * xp.expm1(power) / power)
