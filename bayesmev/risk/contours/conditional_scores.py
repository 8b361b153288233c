"""The law of one normal score given another, as a map from an independent normal score.

A Student copula takes out what the two share in all four corners. What it leaves has a mean and
a spread that are splines in the first score, and residuals as the record shows them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import interpolate, special

from bayesmev.risk.contours.score_tables import COARSE, DRAWS, GRID, read

BLOCKS = 60
KNOTS = np.array([-3, -1.5, 0, 1.5, 3])
# The copula's degrees of freedom that are tried. The first makes it Gaussian.
DEGREES = (1e6, 40, 20, 13, 9, 7, 5.5, 4.3, 3.3, 2.5)
# The residuals' quantiles are trusted up to this many from each end; and a usual contour's radius.
LAST_TRUSTED, USUAL_RADIUS = 30, 4.0


@dataclass(frozen=True, eq=False)
class StudentLink:
    """The Rosenblatt transform of a Student copula, on normal scores."""

    rho: float
    nu: float

    @cached_property
    def _quantiles(self) -> np.ndarray:
        """Student's over ``GRID``: of one variable, and of the other given it."""
        degrees = self.nu + np.array([[0], [1]])
        return -np.sign(GRID) * special.stdtrit(degrees, special.ndtr(-np.abs(GRID)))

    def _given(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        t = read(self._quantiles[0], x)
        return self.rho * t, np.sqrt((1 - self.rho**2) * (self.nu + t * t) / (self.nu + 1))

    def left(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """What is left of ``y``, as a normal score."""
        centre, scale = self._given(x)
        t = (read(self._quantiles[0], y) - centre) / scale
        return np.interp(t, self._quantiles[1], GRID)

    def joined(self, x: np.ndarray, left: np.ndarray) -> np.ndarray:
        centre, scale = self._given(x)
        t = centre + scale * read(self._quantiles[1], left)
        return np.interp(t, self._quantiles[0], GRID)


@dataclass(frozen=True, eq=False)
class ConditionalScores:
    """The tables have a line for each draw."""

    link: StudentLink
    mean: np.ndarray
    spread: np.ndarray
    residual: np.ndarray
    # Factors on the residuals' low and high scores.
    stretch: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, y: np.ndarray, storm_size: float, rng: np.random.Generator) -> Self:
        rho = float(np.clip(np.corrcoef(x, y)[0, 1], -0.999, 0.999))
        links, regression = [StudentLink(rho, nu) for nu in DEGREES], Regression(x)
        link = max(links, key=lambda link: regression.log_likelihood(link, y))
        # Whole stretches of the record are weighted together, which allows for its storms.
        weights = np.vstack([np.ones(BLOCKS), rng.exponential(size=(DRAWS, BLOCKS))])
        mean, spread, residuals = regression(link.left(x, y), weights)
        stretch = _tail_stretches(len(x), storm_size, rng)
        return cls(link, mean[1:], spread[1:], _residuals(residuals), stretch)

    def __call__(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The second score, for scores of shape (draws or 1, n)."""
        residual = read(self.residual, v * np.where(v < 0, *self.stretch))
        return self.link.joined(u, read(self.mean, u) + read(self.spread, u) * residual)

    def marginal_scores(self) -> np.ndarray:
        """The normal score that each second score has under this law, so that a margin is kept."""
        weights = special.softmax(-(COARSE**2) / 2)
        at, left = np.searchsorted(GRID, COARSE - 1e-9), self.link.left(COARSE, COARSE[:, None])
        scores = np.interp(
            (left - self.mean[:, None, at]) / self.spread[:, None, at], self.residual, GRID
        )
        # Past the end of either table, a score is as good as infinite.
        far = 9 * np.sign(np.where(np.abs(left) < 8, scores, left))
        stretch = np.where(scores < 0, *self.stretch[..., None])
        scores = np.where((np.abs(scores) < 8) & (np.abs(left) < 8), scores / stretch, far)
        below, above = special.ndtr(scores) @ weights, special.ndtr(-scores) @ weights
        found = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        return interpolate.PchipInterpolator(COARSE, np.clip(found, -8, 8), axis=1)(GRID)


class Smoother:
    """Natural spline regressions on ``x``: one for each line of the blocks' weights."""

    def __init__(self, x: np.ndarray, flat_ends: bool) -> None:
        spline = interpolate.CubicSpline(KNOTS, np.eye(len(KNOTS)), bc_type="natural")

        def basis(at: np.ndarray) -> np.ndarray:
            within = np.clip(at, KNOTS[0], KNOTS[-1])
            return spline(within) + (not flat_ends) * (at - within)[:, None] * spline(within, 1)

        self._design, self._on_grid = basis(x), basis(GRID)
        self._starts = np.linspace(0, len(x), BLOCKS, endpoint=False).astype(int)
        squares = self._design[:, :, None] * self._design[:, None]
        self._squares = np.add.reduceat(squares, self._starts)

    def __call__(self, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """On ``GRID``."""
        products = np.add.reduceat(self._design * y[:, None], self._starts)
        # A slight pull towards a straight line settles knots that few rows reach.
        bends = np.diff(np.eye(len(KNOTS)), 2, axis=0)
        gram = np.tensordot(weights, self._squares, 1) + 10 * bends.T @ bends
        return np.linalg.solve(gram, (weights @ products)[..., None])[..., 0] @ self._on_grid.T


class Regression:
    """The mean and the spread of a score, given ``x``."""

    def __init__(self, x: np.ndarray) -> None:
        self._x, self._mean, self._spread = x, Smoother(x, False), Smoother(x, True)

    def __call__(self, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Both for each line of weights, and the first line's residuals."""
        mean = self._mean(y, weights)
        left = y - read(mean[0], self._x)
        spread = np.maximum(self._spread(np.abs(left), weights), np.abs(left).mean() / 5 + 1e-9)
        return mean, spread, left / read(spread[0], self._x)

    def log_likelihood(self, link: StudentLink, y: np.ndarray) -> float:
        """With the splines, so that a mere bend is not taken for tail dependence."""
        below, left, above = link.left(self._x, y + np.array([[-0.05], [0], [0.05]]))
        _, spread, residuals = self(left, np.ones((1, BLOCKS)))
        slope = (above - below) / read(spread[0], self._x)
        return float(np.log(np.maximum(slope, 1e-9)).mean() - np.log(residuals.std() + 1e-9))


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
