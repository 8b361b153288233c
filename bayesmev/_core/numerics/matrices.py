"""Bijections onto valid variograms and correlation matrices, through Cholesky factors."""

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Domain
from bayesmev._core.numerics.pairs import anchored_covariance, pair_index, pair_matrix
from bayesmev._core.numerics.xp import Array, Values


def _positive_definite(matrix: Array, size: int) -> Array:
    pivots = xp.diagonal(xp.cholesky(matrix, size), size)
    # Rounding can leave a singular matrix with a pivot of about 1e-8 of its scale.
    return (pivots * pivots > 1e-15 * xp.diagonal(matrix, size)).all(axis=-1)


def matrix_root(matrix: np.ndarray) -> np.ndarray:
    """A square root that does not depend on the units of the rows."""
    spread = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    spectrum, axes = np.linalg.eigh(matrix / np.outer(spread, spread))
    return spread[:, None] * (axes * np.sqrt(np.maximum(spectrum, 0)) @ axes.T)


class Variogram(Domain):
    """Values ``lam`` whose variogram ``4 lam**2`` is conditionally negative definite.

    The coordinates fill the Cholesky factor of the covariance of differences from the first
    variable: logs of its diagonal, then the entries below.
    """

    low = 0.0
    search = (-12.0, 12.0)
    condition = "must give a variogram 4*lam**2 that is conditionally negative definite"

    def __init__(self, dim: int) -> None:
        self.dim, self.entrywise = dim, dim == 2
        self._rows, self._columns = np.tril_indices(dim - 1, -1)

    def covariance(self, lam: Array) -> Array:
        return anchored_covariance(pair_matrix(4 * lam * lam, self.dim, range(self.dim), 0.0))

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        size = self.dim - 1
        # The first row stays zero: the anchor's difference from itself.
        index = np.full((self.dim, size), -1)
        index[np.arange(size) + 1, np.arange(size)] = np.arange(size)
        index[self._rows + 1, self._columns] = size + np.arange(len(self._rows))
        factor = xp.arrange(xp.concatenate([xp.exp(u[..., :size]), u[..., size:]]), index)
        first, second = np.triu_indices(self.dim, 1)
        variance = xp.total(factor * factor)
        cross = xp.row_products(factor, first, second)
        lam = xp.sqrt(xp.take(variance, first) + xp.take(variance, second) - 2 * cross) / 2
        powers = size + 1.0 - np.arange(size)
        log_jacobian = xp.total(u[..., :size] * powers) - xp.total(xp.log(4 * lam))
        return lam, log_jacobian

    def inverse(self, value: Array, earlier: Values) -> Array:
        size = self.dim - 1
        factor = xp.cholesky(self.covariance(value), size)
        below = factor[..., self._rows, self._columns]
        return xp.concatenate([xp.log(xp.diagonal(factor, size)), below])

    def holds(self, value: Array, earlier: Values) -> Array:
        return _positive_definite(self.covariance(value), self.dim - 1)


class Correlation(Domain):
    """The pairs of a positive definite correlation matrix, by partial correlations.

    With ``along_ridge``, correlations with the first variable are ``(nu - t**2) / (nu + t**2)``
    with ``t = exp(u)``, so the coordinates stay put along the ridge on which ``nu`` grows.
    """

    low, high = -1.0, 1.0
    search = (-7.0, 7.0)
    condition = "must form a positive definite correlation matrix"

    def __init__(self, dim: int, along_ridge: bool = True) -> None:
        self.dim, self.entrywise, self.needs = dim, dim == 2, ("nu",) * along_ridge
        self._first, self._second = np.triu_indices(dim, 1)

    def _shift(self, earlier: Values) -> Array:
        return (self._first == 0) * xp.log(earlier["nu"])[..., None] / 2 if self.needs else 0.0

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        dim, z = self.dim, self._shift(earlier) - u
        log_sech = np.log(2) - z - xp.softplus(-2 * z)
        index = np.where(np.tri(dim, k=-1, dtype=bool), pair_index(dim), -1)
        partial = xp.arrange(2 * xp.sigmoid(2 * z) - 1, index) + np.eye(dim)
        lost = xp.arrange(log_sech, index)
        log_left = [0 * lost[..., 0]]
        for column in range(dim - 1):
            log_left.append(log_left[-1] + lost[..., column])
        factor = partial * xp.exp(xp.stack(log_left))
        rho = xp.row_products(factor, self._first, self._second)
        return rho, xp.total(log_sech * (dim - self._first))

    def inverse(self, value: Array, earlier: Values) -> Array:
        dim = self.dim
        factor = xp.cholesky(pair_matrix(value, dim, range(dim), 1.0), dim)
        rows = factor[..., self._second, :]
        after = np.arange(dim) > self._first[:, None]
        sinh = factor[..., self._second, self._first] / xp.sqrt(xp.total(rows * rows * after))
        return self._shift(earlier) - xp.log(sinh + xp.sqrt(1 + sinh * sinh))

    def holds(self, value: Array, earlier: Values) -> Array:
        return _positive_definite(pair_matrix(value, self.dim, range(self.dim), 1.0), self.dim)
