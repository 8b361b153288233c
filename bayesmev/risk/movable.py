"""A record's column as a function of its Laplace scores, so that its storms can be made larger."""

import numpy as np

from bayesmev.margins.scales import LAPLACE

# One move of the record, and the most that it is moved either way.
MOVE, MOST_MOVES = 1.07, 60
GRID = np.linspace(-60, 60, 12_001)


class Movable:
    """A column as a function of its Laplace scores, continued beyond the data."""

    def __init__(self, x: np.ndarray) -> None:
        seen = ~np.isnan(x)
        levels, which, ties = np.unique(x[seen], return_inverse=True, return_counts=True)
        share = (np.cumsum(ties) - ties / 2) / seen.sum()
        scores = LAPLACE.at(-np.log(share))
        self.scores = np.zeros(len(x))
        self.scores[seen] = scores[which]
        # Values that pile up at an end, as dry days do, stay there.
        if ties[0] > 0.1 * seen.sum() and len(levels) > 1:
            scores[0] = LAPLACE.at(-np.log(ties[0] / seen.sum()))
        if ties[-1] > 0.1 * seen.sum() and len(levels) > 1:
            scores[-1] = -LAPLACE.at(-np.log(ties[-1] / seen.sum()))
        self.table = (
            np.interp(GRID, scores, levels)
            + _continuation(scores, levels, GRID)
            - _continuation(-scores[::-1], -levels[::-1], -GRID)
        )

    def moved(self, factor: float) -> np.ndarray:
        return self.values_of(self.scores * factor)

    def scores_of(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.table, GRID)

    def values_of(self, scores: np.ndarray) -> np.ndarray:
        at = (scores - GRID[0]) / (GRID[1] - GRID[0])
        return self.table.take((at + 0.5).astype(int), mode="clip")


def _continuation(scores: np.ndarray, levels: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The rise past the last value, as an exponential or a heavier tail (Pickands 1975)."""
    width = max(scores[-1], 1.0) / 4
    low, middle, high = np.interp(width * np.arange(1, 4), scores, levels)
    shape = np.log(max((high - middle) / (middle - low), 1.0)) / width if middle > low else 0.0
    shape = float(np.clip(shape, 0.02, 1.5))
    slope = (high - middle) / width * np.exp(1.5 * shape * width)
    return slope * np.expm1(shape * np.maximum(at - scores[-1], 0)) / shape
