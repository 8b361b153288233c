"""The other rows of a simulated storm, in the shape of a like storm of the record."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from bayesmev.records.record import Record
from bayesmev.risk.events.predicates import Points, Predicate
from bayesmev.risk.movable import MOST_MOVES, MOVE, Movable

# A peak takes one of so many nearest storms. Those beyond the record count as its largest few.
NEIGHBOURS, LARGEST = 8, 20


class StormShapes:
    def __init__(self, record: Record, region: Predicate) -> None:
        self._record, self._region, rows = record, region, np.flatnonzero(record.complete)
        self._columns = [Movable(record.oriented(name)[rows]) for name in record.names]
        scores = np.column_stack([column.scores for column in self._columns])
        for move in range(MOST_MOVES):
            inside = np.flatnonzero(self._holds(self._values(scores * MOVE**move)))
            starts = np.flatnonzero(record.storms.starts(rows[inside], record.storms.gap()))
            if len(starts) >= 2 * LARGEST:
                break
        self._scores, self._steps = scores[inside] * MOVE**move, record.storms.steps[rows[inside]]
        self._starts, self._sizes = starts, np.diff(starts, append=len(inside))
        storm = np.repeat(np.arange(len(starts)), self._sizes)
        self._peaks = np.lexsort([-self._scores.max(axis=1), storm])[starts]
        self._heights = self._scores[self._peaks].max(axis=1)

    def __len__(self) -> int:
        return len(self._starts)

    def _values(self, scores: np.ndarray) -> np.ndarray:
        each = zip(self._columns, scores.T, strict=True)
        return np.column_stack([column.values_of(x) for column, x in each]) * self._record.signs

    def _holds(self, values: np.ndarray) -> np.ndarray:
        return self._region.holds(Points(dict(zip(self._record.names, values.T, strict=True))))

    def scores_of(self, rows: Mapping[str, np.ndarray]) -> np.ndarray:
        each = zip(self._columns, self._record.names, self._record.signs, strict=True)
        return np.column_stack([column.scores_of(sign * rows[name]) for column, name, sign in each])

    def _alike(self, scores: np.ndarray) -> np.ndarray:
        top = np.sort(self._heights)[-min(LARGEST, len(self))]
        return scores * np.minimum(top / scores.max(axis=1, keepdims=True).clip(1e-9), 1.0)

    def around(
        self, peaks: Mapping[str, np.ndarray], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's storm, its steps after the peak, and its values."""
        scores, record = self.scores_of(peaks), self._record
        # A jitter picks among the near storms, without the cost of finding them all.
        tree = KDTree(self._alike(self._scores[self._peaks]))
        reach = np.median(
            tree.query(tree.data, min(NEIGHBOURS, len(self)))[0].reshape(len(self), -1)[:, -1]
        )
        like = tree.query(self._alike(scores) + reach * rng.normal(size=scores.shape))[1]
        storm, sizes = np.repeat(np.arange(len(like)), self._sizes[like]), self._sizes[like]
        row = np.arange(len(storm)) + np.repeat(
            self._starts[like] - np.cumsum(sizes) + sizes, sizes
        )
        peak, height = self._peaks[like][storm], scores.max(axis=1)[storm, None]
        # A larger storm falls away faster, as when the whole record is moved outwards.
        steeper = np.maximum(height / self._heights[like][storm, None].clip(0.5), 1.0)
        moved = np.minimum(
            scores[storm] + (self._scores[row] - self._scores[peak]) * steeper, height
        )
        values = self._values(moved)
        values[row == peak] = np.column_stack([peaks[name] for name in record.names])
        limits = np.array([record.limits.get(name, (-np.inf, np.inf)) for name in record.names])
        values = values.clip(*limits.T)
        kept = (row == peak) | self._holds(values)
        return storm[kept], (self._steps[row] - self._steps[peak])[kept], values[kept]
