"""The whole law of two variables, bulk and tails, as a map from independent normal scores."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import interpolate, special

from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import draw_tail
from bayesmev.margins.margin import KnownMargin, Margin
from bayesmev.margins.thresholds import automatic_count
from bayesmev.risk.contours.conditional_scores import ConditionalScores
from bayesmev.risk.contours.peaks import FEW_STORMS, LEAST_DISTINCT, Rows, ends_in_a_pile
from bayesmev.risk.contours.score_tables import AS_FITTED, COARSE, DRAWS, GRID, RAISED, read
from bayesmev.risk.laws import Law

# A density is a cell's probability over its area (Haselsteiner et al. 2017), which stays finite at
# ties, piles and end points. A cell reaches this far each way in scores, and its sides are at least
# this share of their variables' standard deviations.
HALF_CELL, LEAST_SIDE = 0.5, 0.05


@dataclass(frozen=True, eq=False)
class BulkLaw:
    """The variables' quantiles over ``GRID``, and the second's score given the first's."""

    first: np.ndarray
    second: np.ndarray
    scores: ConditionalScores
    least_sides: np.ndarray

    @classmethod
    def of(cls, rows: Rows, law: Law) -> Self:
        rng = np.random.default_rng(0)
        law = law.take(np.tile(np.linspace(0, law.size - 1, DRAWS // 2).astype(int), 2))
        first, second = (
            _quantiles(law.margins[name], rows.values[:, j], rows.storm_size, rng)
            for j, name in enumerate(rows.names)
        )
        x, y = (_normal_scores(column, rng) for column in rows.values.T)
        scores = ConditionalScores.of(x, y, rows.storm_size, rng)
        second = read(second, scores.marginal_scores())
        return cls(first, second, scores, LEAST_SIDE * rows.values.std(axis=0))

    def _second(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return read(self.second, self.scores(u, v))

    def points(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The variables, on a last axis, at scores of shape (draws or 1, n)."""
        return np.stack([read(self.first, u), self._second(u, v)], axis=-1)

    def log_density(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        width = read(self.first, u + HALF_CELL) - read(self.first, u - HALF_CELL)
        height = self._second(u, v + HALF_CELL) - self._second(u, v - HALF_CELL)
        area = np.hypot(width / self.least_sides[0], 1) * np.hypot(height / self.least_sides[1], 1)
        return -(u * u + v * v) / 2 - np.log(area)


def _normal_scores(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Ties are broken at random: the distributional transform (Rüschendorf 2009)."""
    ranks = np.lexsort([rng.random(len(x)), x]).argsort() + 1
    return special.ndtri(ranks / (len(x) + 1))


def _unrounded(y: np.ndarray) -> np.ndarray:
    """In order, with equal values spread over their bin. A pile at an end stays there.

    They are spread evenly in normal scores. Even values would give the density steps, which a
    Pareto fit takes for a heavy tail.
    """
    levels, ties = np.unique(y, return_counts=True)
    gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
    widths = np.minimum(gaps[:-1], gaps[1:]) * (ties > 1)
    widths[[0, -1]] *= [not ends_in_a_pile(-y), not ends_in_a_pile(y)]
    edges = special.ndtri((np.append(0, ties.cumsum()) + 0.5) / (len(y) + 1))
    scores = special.ndtri(np.arange(1, len(y) + 1) / (len(y) + 1))
    within = (scores - edges[:-1].repeat(ties)) / np.diff(edges).repeat(ties)
    return levels.repeat(ties) + (within - 0.5) * widths.repeat(ties)


def _quantiles(
    margin: Margin, x: np.ndarray, storm_size: float, rng: np.random.Generator
) -> np.ndarray:
    """The fit's own margin, with a Pareto tail added on the side that it leaves empirical.

    A posterior holds its threshold fixed, and far beyond the record that hides much of the doubt.
    So the ``RAISED`` draws take both tails from above higher thresholds.
    """
    seen, beyond = margin.sign * x, -special.log_ndtr(COARSE)
    table = np.broadcast_to(margin.take((slice(None), None)).level(beyond), (DRAWS, len(COARSE)))
    y = _unrounded(seen)
    # Where the margin is empirical, it would climb the record's bins in steps.
    table = np.where(np.isin(table, seen), np.quantile(y, special.ndtr(COARSE)), table)
    if np.isfinite(margin.threshold) and not isinstance(margin, KnownMargin):
        usual = automatic_count(len(y), storm_size)
        raised = int(min(max(usual / 2, FEW_STORMS * storm_size), usual))
        for draws, sign, count in (
            (AS_FITTED, 1, usual),
            (RAISED, 1, raised),
            (RAISED, -1, raised),
        ):
            lines = table[draws, ::sign]
            lines[:] = sign * _with_low_tail(sign * lines, sign * y[::sign], count, storm_size, rng)
    table = np.maximum.accumulate(table, axis=1)
    return margin.sign * interpolate.PchipInterpolator(COARSE, table, axis=1)(margin.sign * GRID)


def _with_low_tail(
    table: np.ndarray, ordered: np.ndarray, count: int, storm_size: float, rng: np.random.Generator
) -> np.ndarray:
    """Quantiles over ``COARSE``, with a Pareto tail for the lowest ``count`` values."""
    start = ordered[count]
    excess = start - ordered[ordered < start]
    if ends_in_a_pile(-ordered) or len(excess) < LEAST_DISTINCT:
        return table
    scale, shape = (drawn[:, None] for drawn in draw_tail(excess, len(table), rng, 1 / storm_size))
    reduced = np.log(len(excess) / len(ordered)) - special.log_ndtr(COARSE)
    return np.where(reduced > 0, start - gpd.excess_at(reduced.clip(0), scale, shape), table)
