"""The values below a threshold that stays, in strata of how often that threshold is passed.

A summer's nights are all far above a frost threshold. Ranked among the whole year's they would
look ordinary together, and two such variables would seem dependent.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

MOST_STRATA, LEAST_ROWS = 24, 100


@dataclass(frozen=True, eq=False)
class Strata:
    # Between strata, on the scale of the rate; and each one's values in order.
    edges: np.ndarray
    ordered: list[np.ndarray]

    @classmethod
    def of(cls, y: np.ndarray, rate: np.ndarray) -> Self:
        count = int(np.clip(len(y) // LEAST_ROWS, 1, MOST_STRATA))
        edges = np.unique(np.quantile(rate, np.arange(1, count) / count, method="lower"))
        edges = edges[edges < rate.max()]
        stratum = np.searchsorted(edges, rate)
        return cls(edges, [np.sort(y[stratum == k]) for k in range(len(edges) + 1)])

    def share_below(self, y: np.ndarray, rate: np.ndarray) -> np.ndarray:
        stratum, found = np.searchsorted(self.edges, rate), np.empty(len(y))
        for k, values in enumerate(self.ordered):
            rows = stratum == k
            found[rows] = np.searchsorted(values, y[rows], "right") / (len(values) + 1)
        return found

    def value_at(self, share: np.ndarray, rate: np.ndarray) -> np.ndarray:
        stratum, found = np.searchsorted(self.edges, rate), np.empty(len(share))
        for k, values in enumerate(self.ordered):
            rank = np.round(share[stratum == k] * (len(values) + 1)).astype(int)
            found[stratum == k] = values[np.clip(rank, 1, len(values)) - 1]
        return found
