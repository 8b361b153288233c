"""One series of storm peaks as an ordinary tail, with or without a rare and heavier component.

The two components' rates add (Rossi, Fiorentino and Versace 1984). Both are integrated over fixed
quasi-random parameters, so the evidence needs no Markov chain and moves smoothly with the data.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.numerics.points import sobol
from bayesmev._core.tuning import RARE_HEIGHTS, RARE_SHAPES, SHAPE_SD
from bayesmev.margins import gpd

PARETO_POINTS, GEV_POINTS, RARE_POINTS = 128, 512, 256
# Ordinary shapes are proposed with this spread, and weighed back to their prior.
SHAPE_STEP = 0.25


@dataclass(frozen=True)
class TwoComponents:
    """Each component's intensity at the storms, as (parameters, storm)."""

    ordinary: np.ndarray
    rare: np.ndarray
    # The posterior weight of each pair of parameters, given that some storm is rare.
    weights: np.ndarray
    # The Bayes factor of that against one component.
    log_factor: float

    @classmethod
    def of_excesses(cls, excess: np.ndarray) -> Self:
        size, median = len(excess), np.median(excess)
        normal = special.ndtri(sobol(PARETO_POINTS, 2)).T
        shape, log_weight = _shapes(normal)
        # Rare storms raise the median, so the ordinary scale may lie well below it.
        noise = np.exp((2 * normal[1] - 0.7) / np.sqrt(size))
        scale = median * noise / gpd.excess_at(np.log(2), 1.0, shape)
        ordinary = np.exp(gpd.log_density(excess, scale[:, None], shape[:, None]))
        count, density, _ = rare_storms(excess, median / np.log(2), size, size / 5)
        odds = count / (size - count)
        return cls._of(ordinary, log_weight, odds[:, None] * density, -size * np.log1p(odds))

    @classmethod
    def of_maxima(cls, y: np.ndarray) -> Self:
        size, (low, middle) = len(y), np.quantile(y, [0.15, 0.5])
        loc, scale, shape, log_weight = ordinary_maxima(size)
        loc, scale = middle + (middle - low) * loc, (middle - low) * scale
        with np.errstate(over="ignore", invalid="ignore"):
            reduced = gpd.reduced(y - loc[:, None], scale[:, None], shape[:, None]).clip(-30, 700)
        ordinary = np.exp(-(1 + shape[:, None]) * reduced) / scale[:, None] * (reduced < 700)
        log_weight = log_weight + np.log(scale) - np.exp(-reduced).sum(axis=1)
        count, density, beyond = rare_storms(y - middle, middle - low, size / 2, size / 2)
        return cls._of(
            ordinary, log_weight, count[:, None] / size * density, -count * beyond.mean(axis=1)
        )

    @classmethod
    def _of(
        cls, ordinary: np.ndarray, of_ordinary: np.ndarray, rare: np.ndarray, of_rare: np.ndarray
    ) -> Self:
        """The likelihood is the product of the summed intensities, times the two log factors."""
        unit = ordinary.max(axis=0) + rare.max(axis=0) + 1e-300
        ordinary, rare = ((x / unit + 1e-30).astype("float32") for x in (ordinary, rare))
        alone = np.log(ordinary).sum(axis=1, dtype=float)
        parts = (ordinary[rows, None] for rows in chunks(len(ordinary), rare.size))
        both = np.vstack([np.log(part + rare).sum(axis=2, dtype=float) for part in parts])
        # A population with no storm in the record is no population.
        some = np.log(np.maximum(-np.expm1(alone[:, None] - both), 1e-300))
        log_weights = both + some + of_ordinary[:, None] + of_rare
        total = special.logsumexp(log_weights)
        log_factor = total - np.log(len(rare)) - special.logsumexp(alone + of_ordinary)
        return cls(ordinary, rare, np.exp(log_weights - total), float(log_factor))

    def members(self, marks: np.ndarray, of_storms: np.ndarray) -> np.ndarray:
        """Which storms are rare, from a uniform number for each draw and for each of its storms."""
        ends = np.cumsum(self.weights.T)
        rare, ordinary = np.divmod(np.searchsorted(ends, marks * ends[-1]), len(self.ordinary))
        chances = self.rare[rare] / (self.rare[rare] + self.ordinary[ordinary])
        found = of_storms < chances
        found[np.arange(len(marks)), chances.argmax(axis=1)] |= ~found.any(axis=1)
        return found


def ordinary_maxima(size: int) -> tuple[np.ndarray, ...]:
    """GEV laws, with their log weights, for maxima with median 0 and 15% point -1."""
    normal = special.ndtri(sobol(GEV_POINTS, 3)).T
    shape, log_weight = _shapes(normal)
    ends = gpd.excess_at(-np.log(-np.log([[0.15], [0.5]])), 1.0, shape)
    scale = np.exp(2.2 * normal[1] / np.sqrt(size)) / (ends[1] - ends[0])
    loc = scale * ((2 * normal[2] - 0.7) / np.sqrt(size) - ends.mean(axis=0)) - 0.5
    return loc, scale, shape, log_weight


def _shapes(normal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With each point's prior over its proposal. The other parameters' priors are flat."""
    shape = np.maximum(0.05 + SHAPE_STEP * normal[0], -0.95)
    return shape, (np.sum(normal**2, axis=0) - (shape / SHAPE_SD) ** 2) / 2


def rare_storms(
    excess: np.ndarray, scale: float, size: float, most: float
) -> tuple[np.ndarray, ...]:
    """From the prior: the expected count, and the gamma density and survival at the excesses."""
    low, high = np.log([(1.0, most), RARE_HEIGHTS, RARE_SHAPES]).T
    count, height, shape = np.exp(low + sobol(RARE_POINTS, 3) * (high - low)).T
    shape = shape[:, None]
    rate = shape / (height[:, None] * scale * np.log(size))
    x = rate * np.maximum(excess, 1e-300)
    density = rate * np.exp((shape - 1) * np.log(x) - x - special.gammaln(shape))
    return count, density, special.gammaincc(shape, x) if excess.min() < 0 else 0 * x
