"""The memory of a record: which rows belong to one storm, and how much evidence they hold."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmev._core.tuning import LULLS_IN_BLOCK, RETURNS_BY_CHANCE, RETURNS_COMMONER, STORM_SEARCH

LEAST_STORMS = 10
# A block for the variance of a count is this many lulls long, and a record has at least so many.
LEAST_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Storms:
    """A storm ends with a lull of its column's gap. With a gap of zero each row stands alone."""

    # Each row's time, and the gaps, in steps of the record.
    steps: np.ndarray
    gaps: Mapping[str, float]

    def gap(self, names: Iterable[str] | None = None) -> float:
        return max((self.gaps[name] for name in names or self.gaps), default=0.0)

    def starts(self, rows: np.ndarray, gap: float) -> np.ndarray:
        """Which of some rows, in time order, begin a storm."""
        return np.diff(self.steps[rows], prepend=-np.inf) > (gap + 1e-6 if gap else -1)

    def peaks(self, y: np.ndarray, level: float, gap: float) -> np.ndarray:
        """The row of the largest value in each storm above a level."""
        rows = np.flatnonzero(y > level)
        starts = self.starts(rows, gap)
        return rows[np.lexsort([-y[rows], np.cumsum(starts)])[starts]]

    def block_length(self, gap: float) -> int:
        """A number of rows that is well beyond the memory."""
        longest = max(1, len(self.steps) // LEAST_BLOCKS)
        return int(min(LULLS_IN_BLOCK * (gap + 1), longest)) if gap else 1

    def blocks(self, rows: np.ndarray, gap: float) -> np.ndarray:
        """Each row's block of time. No block ends inside a storm of these rows."""
        size, length = len(self.steps), self.block_length(gap)
        within = np.zeros(size + 1, dtype=int)
        goes_on = np.flatnonzero(~self.starts(rows, gap))
        within[rows[goes_on - 1] + 1] += 1
        within[rows[goes_on] + 1] -= 1
        return np.cumsum((np.arange(size) % length == 0) & (np.cumsum(within)[:-1] == 0)) - 1

    def inflation(self, scores: np.ndarray, rows: np.ndarray, gap: float) -> float:
        """The variance of a sum of centred scores, over what independent rows would give.

        ``scores`` has a line for each row of the record, and ``rows`` are the extreme ones. See
        Fawcett and Walshaw (2012). It is never under one.
        """
        if not gap or not len(rows):
            return 1.0
        block, ratios = self.blocks(rows, gap), []
        for column in scores.reshape(len(block), -1).T:
            sums = np.bincount(block, column)
            ratios.append(sums @ sums / max(column @ column, 1e-300))
        return max(1.0, float(np.mean(ratios) * (block[-1] + 1) / max(block[-1], 1)))

    def count_inflation(self, inside: np.ndarray, seen: np.ndarray, gap: float) -> float:
        """``inflation`` for the number of rows in an event."""
        if not gap:
            return 1.0
        centred = np.where(seen, inside - inside.sum() / max(seen.sum(), 1), 0.0)
        return self.inflation(centred, np.flatnonzero(inside), gap)


def searched_level(y: np.ndarray) -> float:
    """The level above which the storms of some values are sought."""
    return float(np.quantile(y, 1 - min(0.1, STORM_SEARCH / np.sqrt(len(y)))))


def find_gap(y: np.ndarray, steps: np.ndarray, season: np.ndarray | None) -> float:
    """The longest lull after which a series returns more often than new storms arrive.

    Waits between storms are exponential, and those within them are not (Ferro and Segers 2003).
    Time runs as fast as the extremes come in each ``season``, so that a winter is not one storm.
    """
    seen = ~np.isnan(y)
    if seen.sum() < 100:
        return 0.0
    y, steps = y[seen], steps[seen]
    rows = np.flatnonzero(y > searched_level(y))
    if len(rows) <= LEAST_STORMS:
        return 0.0
    pace = np.ones(len(y)) if season is None else _pace(season[seen], rows)
    clock = np.cumsum(pace)
    waits, lengths = np.diff(rows), np.diff(clock[rows])
    # Where most extremes follow another, there may be too few storms to show their own rate.
    gap = int(np.mean(waits == 1) > 0.6)

    def elapsed(lull: int) -> np.ndarray:
        return np.minimum(
            clock[np.minimum(rows[:-1] + lull, len(y) - 1)] - clock[rows[:-1]], lengths
        )

    ends = np.unique(np.geomspace(1, len(y), int(2 * np.log2(len(y)))).round().astype(int))
    for end in ends[ends < len(y) / (2 * LEAST_STORMS)].tolist():
        later = (lengths - elapsed(end))[waits > end]
        if len(later) < LEAST_STORMS / 2 or np.median(later) < end / 2:
            break
        # The median is not led astray by a few long calms.
        rate = np.log(2) / max(np.median(later) - 0.5, 0.5)
        start = end // 2
        returns = np.count_nonzero((waits > start) & (waits <= end))
        expected = rate * (elapsed(end) - elapsed(start)).sum()
        # The rate is itself estimated, from about half as many waits as lie beyond.
        shape = len(later) / 2
        chance = special.betainc(max(returns, 1), shape, expected / (expected + shape))
        if returns > RETURNS_COMMONER * expected and chance < (
            0.02 if gap >= start > 0 else RETURNS_BY_CHANCE
        ):
            gap = end
    # Lulls were counted in this column's own rows, which may be longer than the record's steps.
    return float(gap * max(1.0, np.round(np.median(np.diff(steps)))))


def _pace(month: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """How common extremes are in each row's month and its neighbours, with a mean of one."""

    def smoothed(months: np.ndarray) -> np.ndarray:
        counts = np.bincount(months, minlength=12)
        return 2 * counts + np.roll(counts, 1) + np.roll(counts, -1)

    pace = ((smoothed(month[rows]) + 1) / (smoothed(month) + 1))[month]
    return pace / pace.mean()
