"""The Hüsler–Reiss family (Hüsler and Reiss 1989; Engelke et al. 2015)."""

from collections.abc import Sequence

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.matrices import Variogram
from bayesmev._core.numerics.orthant import log_orthant
from bayesmev._core.numerics.pairs import anchored_covariance, pair_labels, pair_matrix, pairs_among
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import LogNormal, Prior
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.elliptical import Elliptical, correlate, lam_from_chi

# With more variables than this, independent priors on the pairs outweigh the data.
MOST_INDEPENDENT_PRIORS = 6


class NetworkPrior(Prior):
    """Inverse Wishart on the covariance of log ratios, with the fewest degrees of freedom.

    Each variogram entry is then ``0.01 / chi2(1)`` whatever the dimension, and its posterior is
    nearly that of the pair alone. A prior that is independent over pairs is flat in most of the
    matrix's directions, whose sheer number then pulls the fit several standard deviations.
    """

    SCALE = 0.01
    normalised = False

    def __init__(self, dim: int) -> None:
        self._domain, self._size = Variogram(dim), dim - 1
        self._root = np.linalg.cholesky(self.SCALE * (np.eye(dim - 1) + 1) / 2)

    def logpdf(self, value: Array) -> Array:
        factor = xp.cholesky(self._domain.covariance(value), self._size)
        log_det = 2 * xp.total(xp.log(xp.diagonal(factor, self._size)))
        solved = xp.solve_lower(factor[..., None, :, :], self._root.T, self._size)
        trace = xp.total(xp.total(solved * solved))
        return xp.total(xp.log(value)) - (self._size + 0.5) * log_det - trace / 2

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        normal = rng.standard_normal((*shape[:-1], self._size, self._size))
        rows = np.insert(self._root @ np.linalg.inv(normal), 0, 0.0, axis=-2)
        first, second = np.triu_indices(self._size + 1, 1)
        return np.linalg.norm(rows[..., first, :] - rows[..., second, :], axis=-1) / 2


class HuslerReiss(Elliptical):
    """One ``lam`` for each pair, with variogram ``4 lam**2``. Small is strong dependence."""

    name = "husler_reiss"
    title = "Hüsler–Reiss"
    sized_by = ("lam", "pair")

    def declare(self) -> list[Parameter]:
        prior = LogNormal() if self.dim <= MOST_INDEPENDENT_PRIORS else NetworkPrior(self.dim)
        return [Parameter("lam", Variogram(self.dim), prior, "pair", pair_labels(self.names))]

    def starts(self, chi: np.ndarray) -> list[Values]:
        return [{"lam": lam_from_chi(chi)}]

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        return {"lam": pairs_among(p["lam"], self.dim, columns)}

    def _anchored(self, p: Values, log_x: Array, order: list[int]) -> tuple[Array, Array]:
        variogram = pair_matrix(4 * p["lam"] * p["lam"], self.dim, order, 0.0)
        ratios = xp.take(log_x, order[1:]) - log_x[..., order[0], None]
        return ratios + variogram[..., 0, 1:] / 2, anchored_covariance(variogram)

    def seen_from(self, p: Values, log_x: np.ndarray, k: int) -> tuple[Array, Array, Array]:
        return *self._anchored(p, log_x, self.first([k])), None

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        known, size = len(above) - 1, self.dim - 1
        limits, covariance = self._anchored(p, log_x, self.first(above))
        factor = xp.cholesky(covariance, size)
        result = -xp.total(xp.take(log_x, above)) - log_x[..., above[0]]
        if known:
            corner = factor[..., :known, :known]
            normal = xp.solve_lower(corner, limits[..., :known], known)
            constant = xp.total(xp.log(xp.diagonal(corner, known))) + known * np.log(2 * np.pi) / 2
            result = result - xp.total(normal * normal) / 2 - constant
            if known == size:
                return result
            limits = limits[..., known:] - xp.total(
                factor[..., known:, :known] * normal[..., None, :]
            )
        return result + log_orthant(limits, factor[..., known:, known:], size - known, rule)

    def compress(self, log_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The log intensity is quadratic in log w, so the corners of a simplex with the same mean
        # and scatter of the log ratios give the same sum, however many angles there are.
        n, d = log_w.shape
        if n <= d:
            return super().compress(log_w)
        centred = log_w - log_w.mean(axis=0)
        root = np.linalg.qr(centred[:, 1:] - centred[:, :1], mode="r")
        corners = np.linalg.qr(np.ones((d, 1)), mode="complete")[0][:, 1:]
        offsets = np.pad(corners @ root * np.sqrt(d / n), ((0, 0), (1, 0)))
        return log_w.mean(axis=0) + offsets, np.full(d, n / d)

    @property
    def n_uniforms(self) -> int:
        return self.dim - 1

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        order = self.first([k])
        drift, covariance = self._anchored(p, np.zeros(self.dim), order)
        log_y = np.zeros((len(drift), len(u), self.dim))
        log_y[..., order[1:]] = correlate(xp.cholesky(covariance, self.dim - 1), u) - drift
        return log_y
