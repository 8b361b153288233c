"""Each cell's GEV posterior, by adaptive importance sampling (Oh and Berger 1992).

The proposal starts from probability-weighted moments (Hosking, Wallis and Wood 1985). The priors
are those of ``margins.gev`` and ``margins.regressed``.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from bayesmev._core.numerics.points import sobol
from bayesmev._core.tuning import LOG_SCALE_SD, SHAPE_SD, SIZES_OF_EFFECT
from bayesmev.engines.importance import DEGREES
from bayesmev.margins.regressed import WIDE
from bayesmev.workflow.grid.maxima.series import normalised, solved, squares, systematic, times

# The points that move a proposal. A cell whose weights are worth less than a share of the draws
# tries again with so many times the points.
PILOT, LEAST_WORTH, MORE = 128, 0.4, (1, 4, 16)
# So many numbers stay in the processor's cache.
AT_A_TIME = 2**17
# The covariance of a Gumbel law's location, log scale and shape, from one maximum.
GUMBEL = np.array([[1.25, 0.34, -0.26], [0.34, 0.65, -0.15], [-0.26, -0.15, 0.48]])


@dataclass(frozen=True, eq=False)
class Columns:
    """A formula's, as (year, column). With ``scaling`` those of the scale move the location too."""

    loc: np.ndarray
    scale: np.ndarray
    scaling: bool = False

    @property
    def size(self) -> int:
        return self.loc.shape[1] + self.scale.shape[1]

    def at_average(self, y: np.ndarray, loc: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Each cell's values without its effects."""
        split, pivot = self.loc.shape[1], 0.0 if self.scaling else loc[:, None]
        shift, stretch = (
            times(effects[:, :split], self.loc.T),
            times(effects[:, split:], self.scale.T),
        )
        return pivot + (y - shift - pivot) * np.exp(-stretch)


@dataclass(frozen=True, eq=False)
class _Target:
    """In standard units, of the location, the log scale, the shape and the effects."""

    y: np.ndarray
    seen: np.ndarray
    # Where the data's zero lies.
    zero: np.ndarray
    columns: Columns

    def __call__(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """``points`` is (cell, parameter, point)."""
        step = max(AT_A_TIME // (self.y.shape[1] * points.shape[2]), 1)
        single = points.astype("float32")
        with np.errstate(all="ignore"):
            parts = [
                self._loglik(cells[k : k + step], single[k : k + step])
                for k in range(0, len(cells), step)
            ]
        found = np.concatenate(parts) + self._log_prior(points)
        return np.where(np.isfinite(found) & (points[:, 2] > -1), found, -1e300)

    def _loglik(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        columns, (loc, log_scale, shape) = self.columns, points[:, :3, None].transpose(1, 0, 2, 3)
        split, seen = 3 + columns.loc.shape[1], self.seen[cells, None]
        # Single precision cannot divide by a smaller shape.
        shape = np.copysign(np.maximum(np.abs(shape), 1e-3), shape)
        z, stretch = self.y[cells, :, None], 0.0
        if columns.scale.size:
            logs = columns.scale.astype("float32") @ points[:, split:]
            stretch, shrinking = seen @ logs, np.exp(-logs)
        if columns.scaling:
            zero = self.zero[cells, None, None]
            z = (z - zero) * shrinking + zero
        z = z - loc
        if columns.loc.size:
            z -= columns.loc.astype("float32") @ points[:, 3:split]
        if columns.scale.size and not columns.scaling:
            z *= shrinking
        z *= shape * np.exp(-log_scale) * (seen.transpose(0, 2, 1) if not seen.all() else 1)
        z += 1
        np.log(z, out=z)
        z *= -1 / shape
        total = (1 + shape) * (seen @ z) - stretch - seen.sum(axis=2, keepdims=True) * log_scale
        return (total - seen @ np.exp(z, out=z))[:, 0]

    def _log_prior(self, points: np.ndarray) -> np.ndarray:
        free = self.columns.size if self.columns.scaling else self.columns.loc.shape[1]
        spreads = np.array([10, LOG_SCALE_SD, SHAPE_SD, *[WIDE] * free])[:, None]
        found = -np.sum((points[:, : 3 + free] / spreads) ** 2, axis=1) / 2
        each = (np.exp(-((points[:, 3 + free :] / sd) ** 2) / 2) / sd for sd in SIZES_OF_EFFECT)
        return found + np.log(sum(each, np.array(1e-300))).sum(axis=1)


@lru_cache(maxsize=32)
def _student(size: int, dim: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Quasi-random points as (parameter, point), and their log density."""
    u = sobol(size, dim + 1, seed)
    z = special.ndtri(u[:, :-1]) * np.sqrt(DEGREES / special.chdtri(DEGREES, u[:, -1:]))
    return z.T, -(DEGREES + dim) / 2 * np.log1p(np.sum(z * z, axis=1) / DEGREES)


def _by_moments(y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The location, the scale and the shape."""
    ordered, size = np.nan_to_num(np.sort(y, axis=1)), np.sum(~np.isnan(y), axis=1, keepdims=True)
    first = np.arange(y.shape[1]) / (size - 1)
    second = first * (np.arange(y.shape[1]) - 1) / (size - 2)
    mean, b1, b2 = (np.sum(ordered * w / size, axis=1) for w in (1, first, second))
    c = (2 * b1 - mean) / (3 * b2 - mean) - np.log(2) / np.log(3)
    shape = np.clip(-7.859 * c - 2.9554 * c**2, -0.6, 0.6)
    shape = np.where(np.abs(shape) < 1e-4, 1e-4, shape)
    scale = (2 * b1 - mean) * shape / (special.gamma(1 - shape) * (2**shape - 1))
    return mean - scale * (special.gamma(1 - shape) - 1) / shape, scale, shape


def gev_draws(y: np.ndarray, columns: Columns, size: int, seed: int) -> np.ndarray:
    """As (cell, draw, parameter): the location, scale and shape, and then the effects.

    A cell whose weights stay poor has NaN.
    """
    seen, dim, split = ~np.isnan(y), 3 + columns.size, 3 + columns.loc.shape[1]
    count, mean = seen.sum(axis=1), np.nanmean(y, axis=1)
    x = columns.scale if columns.scaling else columns.loc
    crossed = squares(seen, x)
    slopes = solved(crossed, times(np.nan_to_num(y - mean[:, None]), x))
    loc, unit, shape = _by_moments(y - times(slopes, x.T) - mean[:, None])
    loc += mean
    standard = np.nan_to_num((y - loc[:, None]) / unit[:, None])
    target = _Target(standard.astype("f4"), seen.astype("f4"), (-loc / unit).astype("f4"), columns)
    centre, covariance = np.zeros((len(y), dim)), np.zeros((len(y), dim, dim))
    centre[:, 2], covariance[:, :3, :3] = shape, GUMBEL / count[:, None, None]
    moving, per = slice(3, 3 + x.shape[1]), np.where(columns.scaling, unit / mean, 1.0)
    centre[:, moving] = slopes * (per / unit)[:, None]
    covariance[:, moving, moving] = np.linalg.inv(crossed) * per[:, None, None] ** 2
    if not columns.scaling:
        covariance[:, split:, split:] = GUMBEL[1, 1] * np.linalg.inv(squares(seen, columns.scale))
    found = _resampled(target, centre, 1.5 * covariance, size, seed)
    found[..., 0] = loc[:, None] + unit[:, None] * found[..., 0]
    found[..., 1] = unit[:, None] * np.exp(found[..., 1])
    found[..., 3:split] *= unit[:, None, None]
    return found


def _resampled(
    target: _Target, centre: np.ndarray, covariance: np.ndarray, size: int, seed: int
) -> np.ndarray:
    (count, dim), order = centre.shape, np.random.default_rng(seed).permutation(size)
    found, cells = np.full((count, size, dim), np.nan), np.arange(count)

    def weighed(number: int, stream: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, their weights and what those are worth. The proposal then moves to them."""
        z, log_proposal = _student(number, dim, seed + stream)
        points = centre[cells, :, None] + np.linalg.cholesky(covariance[cells]) @ z
        density = target(cells, points)
        weights = normalised(density - log_proposal)
        worth = np.where(density.max(axis=1) > -1e299, 1 / np.sum(weights**2, axis=1), 0.0)
        mean = points @ weights[..., None]
        spread = ((points - mean) * weights[:, None]) @ (points - mean).transpose(0, 2, 1)
        trust = (worth / (worth + dim))[:, None]
        centre[cells] += (worth > 0)[:, None] * (mean[..., 0] - centre[cells])
        covariance[cells] += trust[..., None] * (spread - covariance[cells])
        # With no point inside the support, a Gumbel law is tried, which covers everything.
        centre[cells[worth == 0], 2] = 0.0
        return points, weights, worth

    least = max(2 ** int(np.ceil(np.log2(size))), 2 * PILOT) * (1 + (dim > 3))
    for attempt, factor in enumerate(MORE):
        for stream in range(1 + (least > 2 * PILOT) + attempt):
            weighed(PILOT * (1 + (dim > 3)) * 2**attempt, 10 * attempt + stream + 1)
        points, weights, worth = weighed(least * factor, 0)
        good = worth >= LEAST_WORTH * max(size, 2 * PILOT)
        # Taken in the order of the shape, which matters most, the draws lose little to chance.
        by_shape = np.argsort(points[good, 2], axis=1)
        rows = systematic(np.take_along_axis(weights[good], by_shape, 1), size)[:, order]
        rows = np.take_along_axis(by_shape, rows, 1)
        found[cells[good]] = points[np.flatnonzero(good)[:, None], :, rows]
        if not len(cells := cells[~good]):
            break
    return found
