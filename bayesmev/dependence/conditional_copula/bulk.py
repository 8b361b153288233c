"""The bulk of a copula that has a season: it is made of rows from the same time of year.

Hot days bring storms in summer and none in autumn, and a hot day in July is seldom far out for
July. So an event can be rare in the record and still lie in the bulk of its own season.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bayesmev._core.numerics.points import named_stream
from bayesmev._core.tuning import BULK_POOLED, BULK_ROWS

# The year holds so many windows, and there are two tables for each.
FEWEST_WINDOWS, MOST_WINDOWS = 4, 12


@dataclass(frozen=True, eq=False)
class SeasonalBulk:
    """At each of some evenly spaced times of year, another row stands in for each of the bulk's."""

    scores: np.ndarray
    # The bulk's rows, and as (time, place) those that stand in for them.
    rows: np.ndarray
    taken: np.ndarray
    tables: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, scores: np.ndarray, bulk: np.ndarray, seasons: np.ndarray) -> Self | None:
        if (windows := min(len(bulk) // BULK_ROWS, MOST_WINDOWS)) < FEWEST_WINDOWS:
            return None
        # High rows stand in for high ones, so that a sampler can still learn where an event lies.
        rows = bulk[np.argsort(scores[:, bulk].sum(axis=0), kind="stable")]
        marks, taken = (np.arange(len(rows)) + 0.5) / len(rows), []
        for time in np.arange(2 * windows) / (2 * windows):
            near = np.maximum(1 - windows * np.abs((seasons[rows] - time + 0.5) % 1 - 0.5), 0)
            ends = np.cumsum(BULK_POOLED + (1 - BULK_POOLED) * windows * near)
            taken.append(rows[np.searchsorted(ends, marks * ends[-1])])
        return cls(scores, rows, np.array(taken, dtype="int32"))

    def _table(self, j: int) -> np.ndarray:
        """A variable keeps the bulk's own scores, in a new order, so that no margin changes."""
        if j not in self.tables:
            y, table = self.scores[j], np.tile(self.scores[j], (len(self.taken), 1))
            ordered = np.sort(y[self.rows])
            shuffled = named_stream(j, "bulk").permutation(len(self.rows))
            for row, taken in zip(table, self.taken, strict=True):
                row[self.rows[shuffled[np.argsort(y[taken[shuffled]], kind="stable")]]] = ordered
            self.tables[j] = table
        return self.tables[j]

    def __call__(self, j: int, rows: np.ndarray, season: np.ndarray) -> np.ndarray:
        times = len(self.taken)
        return self._table(j)[np.round(season * times).astype(int) % times, rows]
