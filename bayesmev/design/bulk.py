"""The whole law of two variables, bulk and tails, as a map from independent normal scores.

On normal scores, the second variable has a mean and a spread that are smooth in the first, and
residuals as the record shows them. Every function is a table, with a line for each draw.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import interpolate, special

from bayesmev.design.peaks import Rows, ends_in_a_pile
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import draw_tail
from bayesmev.margins.margin import KnownMargin, Margin
from bayesmev.margins.thresholds import automatic_count
from bayesmev.risk.laws import Law

DRAWS, BLOCKS = 200, 60
COARSE, GRID = np.linspace(-8, 8, 65), np.linspace(-8, 8, 801)
KNOTS = np.array([-3, -1.5, 0, 1.5, 3])
# The residuals' quantiles are trusted up to this many from each end; and a usual contour's radius.
LAST_TRUSTED, USUAL_RADIUS = 30, 4.0


@dataclass(frozen=True, eq=False)
class BulkLaw:
    """Tables over ``GRID``: the variables' quantiles, and the second's score given the first's."""

    first: np.ndarray
    second: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    residual: np.ndarray
    # These cut the points, but not the tables, whose slopes give the density.
    limits: np.ndarray

    @classmethod
    def of(cls, rows: Rows, law: Law, limits: np.ndarray) -> Self:
        rng, law = (
            np.random.default_rng(0),
            law.take(np.linspace(0, law.size - 1, DRAWS).astype(int)),
        )
        first, second = (
            _quantiles(law.margins[name], rows.values[:, j], rows.storm_size, rng)
            for j, name in enumerate(rows.names)
        )
        x, y = special.ndtri(pd.DataFrame(rows.values).rank().to_numpy().T / (len(rows.values) + 1))
        # Whole stretches of the record are weighted together, which allows for its storms.
        weights = np.vstack([np.ones(BLOCKS), rng.exponential(size=(DRAWS, BLOCKS))])
        mean = _smooth(x, y, weights)
        left = y - np.interp(x, GRID, mean[0])
        size = np.maximum(
            _smooth(x, np.abs(left), weights, flat_ends=True), np.abs(left).mean() / 5
        )
        residual = _residuals(left / np.interp(x, GRID, size[0]))
        stretch = _tail_stretches(len(x), rows.storm_size, rng)
        second = _read(second, _own_scores(mean[1:], size[1:], residual, stretch))[0]
        stretched = np.interp(GRID * np.where(GRID < 0, *stretch), GRID, residual)
        return cls(first, second, mean[1:], size[1:], stretched, limits)

    def __call__(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points at scores of shape (draws or 1, n), on a last axis; and their log density."""
        (x, dx), (residual, slope) = _read(self.first, u), _read(self.residual, v)
        spread = _read(self.spread, u)[0]
        y, dy = _read(self.second, _read(self.mean, u)[0] + spread * residual)
        stretch = np.maximum(dx * dy * spread * slope, 1e-100)
        points = np.clip(np.stack([x, y], axis=-1), *self.limits)
        return points, -(u * u + v * v) / 2 - np.log(stretch)


def _own_scores(
    mean: np.ndarray, spread: np.ndarray, residual: np.ndarray, stretch: np.ndarray
) -> np.ndarray:
    """The normal score that the regression gives each value, so that the margin is kept."""
    weights = special.softmax(-(COARSE**2) / 2)
    at = np.searchsorted(GRID, COARSE - 1e-9)
    scores = np.interp((COARSE[:, None] - mean[:, None, at]) / spread[:, None, at], residual, GRID)
    scores = np.where(
        np.abs(scores) < 8, scores / np.where(scores < 0, *stretch[..., None]), scores
    )
    below, above = special.ndtr(scores) @ weights, special.ndtr(-scores) @ weights
    found = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return interpolate.PchipInterpolator(COARSE, np.clip(found, -8, 8), axis=1)(GRID)


def _read(table: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A table's value and slope."""
    step = GRID[1] - GRID[0]
    place = np.clip((at - GRID[0]) / step, 0, len(GRID) - 1.001)
    low, high = (np.take_along_axis(table, place.astype(int) + k, axis=1) for k in (0, 1))
    return low + place % 1 * (high - low), (high - low) / step


def _quantiles(
    margin: Margin, x: np.ndarray, storm_size: float, rng: np.random.Generator
) -> np.ndarray:
    """The fit's own margin, with a Pareto tail added on the side that it leaves empirical."""
    y, beyond = margin.sign * x, -special.log_ndtr(COARSE)
    table = np.broadcast_to(
        margin.take((slice(None), None)).level(beyond), (DRAWS, len(COARSE))
    ).copy()
    if (
        np.isfinite(margin.threshold)
        and not isinstance(margin, KnownMargin)
        and not ends_in_a_pile(-y)
    ):
        start = np.partition(y, count := automatic_count(len(y), storm_size))[count]
        excess = start - y[y < start]
        scale, shape = (
            own[:, None] for own in draw_tail(excess, DRAWS, rng, weight=1 / storm_size)
        )
        reduced = np.log(len(excess) / len(y)) + beyond
        table[:, reduced > 0] = start - gpd.excess_at(reduced[reduced > 0], scale, shape)
    table = np.maximum.accumulate(table, axis=1)
    return margin.sign * interpolate.PchipInterpolator(COARSE, table, axis=1)(margin.sign * GRID)


def _smooth(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, flat_ends: bool = False
) -> np.ndarray:
    """A natural spline regression for each line of weights, on ``GRID``."""
    spline = interpolate.CubicSpline(KNOTS, np.eye(len(KNOTS)), bc_type="natural")

    def basis(at: np.ndarray) -> np.ndarray:
        within = np.clip(at, KNOTS[0], KNOTS[-1])
        return spline(within) + (not flat_ends) * (at - within)[:, None] * spline(within, 1)

    design, starts = basis(x), np.linspace(0, len(x), BLOCKS, endpoint=False).astype(int)
    squares = np.add.reduceat(design[:, :, None] * design[:, None], starts)
    products = np.add.reduceat(design * y[:, None], starts)
    # A slight pull towards a straight line settles knots that few rows reach.
    bends = np.diff(np.eye(len(KNOTS)), 2, axis=0)
    gram = np.tensordot(weights, squares, 1) + 10 * bends.T @ bends
    return np.linalg.solve(gram, (weights @ products)[..., None])[..., 0] @ basis(GRID).T


def _furthest(size: int) -> float:
    return max(-special.ndtri(min(LAST_TRUSTED / size, 0.1)), 1.0)


def _tail_stretches(size: int, storm_size: float, rng: np.random.Generator) -> np.ndarray:
    """Factors on the residuals' low and high scores, for the error of continuing their table."""
    last = _furthest(size)
    error = np.sqrt(storm_size / LAST_TRUSTED) / last
    carried = error * (1 + max(USUAL_RADIUS - last, 0) / (0.4 * last))
    return rng.lognormal(0, min(carried / USUAL_RADIUS, 0.2), (2, DRAWS, 1))


def _residuals(residuals: np.ndarray) -> np.ndarray:
    """Their quantiles, continued past the last trusted one at the slope just before it."""
    scores = _furthest(len(residuals)) * np.array([-1, -0.6, -0.3, 0, 0.3, 0.6, 1])
    quantiles = np.quantile(residuals, special.ndtr(scores))
    slopes, within = np.diff(quantiles) / np.diff(scores), np.clip(GRID, scores[0], scores[-1])
    beyond = (GRID - within) * np.where(GRID < 0, slopes[0], slopes[-1])
    return interpolate.PchipInterpolator(scores, quantiles)(within) + beyond
