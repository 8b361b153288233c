"""The bulk of a copula that has a season: rows from the same time of year count more.

Hot days bring storms in summer and none in autumn, and a hot day in July is seldom far out for
July. So an event can be rare in the record and still lie in the bulk of its own season.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesmev._core.tuning import BULK_POOLED, BULK_ROWS

FEWEST_TIMES, MOST_TIMES = 4, 12
# Each margin is held in so many bins, with at least so many rows for each bin of each variable.
BINS, ROWS_FOR_BIN, SWEEPS = 40, 8, 20


@dataclass(frozen=True, eq=False)
class SeasonalBulk:
    """Each row's weight at evenly spaced times of year, and linear between them."""

    table: np.ndarray

    @classmethod
    def of(cls, scores: np.ndarray, bulk: np.ndarray, seasons: np.ndarray) -> Self | None:
        """The weights are raked (Deming and Stephan 1940), so that they change no margin."""
        needed = max(BULK_ROWS, BINS * ROWS_FOR_BIN * len(scores))
        if (times := min(len(bulk) // needed, MOST_TIMES)) < FEWEST_TIMES:
            return None
        bins = [np.argsort(np.argsort(y[bulk])) * BINS // len(bulk) for y in scores]
        table = np.ones((times, scores.shape[1]), dtype="float32")
        for k, row in enumerate(table):
            apart = np.abs((seasons[bulk] - k / times + 0.5) % 1 - 0.5)
            near = np.maximum(1 - times * apart, 0)
            # A time of year that the record hardly has takes after the rest.
            weights = BULK_POOLED + (1 - BULK_POOLED) * times * near
            for each in bins * SWEEPS:
                weights *= (np.bincount(each) / np.bincount(each, weights))[each]
            row[bulk] = weights
        return cls(table)

    def __call__(self, rows: np.ndarray, season: np.ndarray) -> np.ndarray:
        node, along = np.divmod(season * len(self.table), 1)
        before, after = (self.table[(node.astype(int) + k) % len(self.table), rows] for k in (0, 1))
        return before + along * (after - before)
