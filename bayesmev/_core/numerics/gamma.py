"""Gamma quantiles for many shapes at once, which SciPy finds one by one and slowly."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesmev._core.numerics.xp import TINY

# Each unit of log shape has its own table, with a polynomial of this degree across it.
DEGREE = 9
# Below this log shape the quantile turns too sharply for a table.
LOWEST_TABLE = -3
FEW = 200


def log_gamma_quantile(shape: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Log of the unit-scale gamma quantile, even where the quantile underflows.

    One shape, or a column of them, against a row of probabilities is read from tables, which are
    good to about 1e-8.
    """
    shape = np.asarray(shape, dtype=float)
    column = shape.size == 1 or shape.shape[1:] == (1,)
    if not column or u.ndim != 1 or shape.size * u.size < FEW:
        return _exact(shape, u)
    tables, position = np.divmod(np.log(shape.ravel()), 1)
    result, scores = np.empty((shape.size, len(u))), special.ndtri(u)
    for table in np.unique(tables):
        rows = tables == table
        if table < LOWEST_TABLE:
            result[rows] = _exact(shape.reshape(-1, 1)[rows], u)
        else:
            terms = chebyshev.chebvander(2 * position[rows] - 1, DEGREE)
            result[rows] = terms @ _table(int(table))(scores).T
    return result.reshape(np.broadcast_shapes(shape.shape, u.shape))


def _exact(shape: np.ndarray, u: np.ndarray) -> np.ndarray:
    small = (np.log(u) + special.gammaln(shape + 1)) / shape
    return np.where(small < -35, small, np.log(np.maximum(special.gammaincinv(shape, u), TINY)))


@cache
def _table(log_shape: int) -> Callable[[np.ndarray], np.ndarray]:
    """A spline in the normal score, of Chebyshev coefficients in the log shape."""
    from scipy.interpolate import CubicSpline

    nodes, scores = chebyshev.chebpts1(DEGREE + 1), np.linspace(0, 8.4, 350)
    shapes = np.exp(log_shape + (nodes[:, None] + 1) / 2)
    lower = _exact(shapes, special.ndtr(-scores[::-1]))
    upper = np.log(special.gammainccinv(shapes, special.ndtr(-scores[1:])))
    coefficients = chebyshev.chebfit(nodes, np.hstack([lower, upper]), DEGREE)
    return CubicSpline(np.append(-scores[::-1], scores[1:]), coefficients.T)
