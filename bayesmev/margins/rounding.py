"""Tails of data that were recorded in steps.

A value recorded as ``x`` lies within half a step of it. So the values above a threshold that is
itself a recorded value all lie half a step further up, and taking them at face value shortens the
tail: the shape falls by about half the step over the mean excess.
"""

import numpy as np

from bayesmev._core.tuning import COARSE_STEP, ROUNDING_AUTOMATIC, ROUNDING_NAMED
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import fit_tail


def _grid(ordered: np.ndarray, threshold: float) -> tuple[float, float] | None:
    """If data are rounded near a threshold: the step, and the edge of a cell to move it to."""
    first = int(np.searchsorted(ordered, threshold, "right"))
    count = len(ordered) - first
    if not first or count < 10:
        return None
    ends = ordered[[max(0, first - count), first + count * 3 // 4]]
    near = ordered[np.searchsorted(ordered, ends[0]) : np.searchsorted(ordered, ends[1], "right")]
    # Arithmetic on rounded values leaves differences in their last digits.
    starts = np.flatnonzero(np.append(True, np.diff(near) > 1e-6 * (ends[1] - ends[0])))
    levels, ties = near[starts], np.diff(starts, append=len(near))
    # Where only part of a record was rounded coarsely, its values stand in heaps among the rest.
    heaps = ties >= 4 + 3 * np.median(ties)
    mixed = heaps.sum() >= 3 and ties[heaps].sum() > len(near) / 4
    if mixed and np.diff(np.flatnonzero(heaps)).min() > 2:
        levels = levels[heaps]
    elif len(levels) > 0.75 * len(near) or len(levels) < 2:
        return None
    spacings = np.diff(levels)
    step = float(spacings[spacings < 1.5 * np.quantile(spacings, 0.25)].mean())
    # The highest level that is not above the threshold, on the grid continued both ways.
    anchor = levels[max(int(np.searchsorted(levels, threshold + step / 1000)) - 1, 0)]
    return step, float(anchor + step * (np.floor((threshold - anchor) / step + 1e-3) + 0.5))


def _matters(ordered: np.ndarray, threshold: float, step: float, bar: float) -> bool:
    excess = ordered[np.searchsorted(ordered, threshold, "right") :] - threshold
    if len(excess) < 10:
        return False
    share = step / excess.mean()
    return bool(share > COARSE_STEP or share / 2 * np.sqrt(len(excess)) > bar)


def tail_start(ordered: np.ndarray, threshold: float, automatic: bool) -> tuple[float, float]:
    """The threshold, and the step to allow for above it; zero if values can be taken as exact.

    Where rounding matters, the threshold moves to midway between two recorded values.
    """
    grid = _grid(ordered, threshold)
    if grid is None:
        return threshold, 0.0
    step, edge = grid
    edge = threshold if abs(edge - threshold) < step / 8 else edge
    if not _matters(ordered, edge, step, ROUNDING_AUTOMATIC if automatic else ROUNDING_NAMED):
        return threshold, 0.0
    return edge, step * _matters(ordered, edge, step, ROUNDING_NAMED)


def step_of(y: np.ndarray, threshold: float) -> float:
    """The step in which values near a threshold were recorded; zero if they show none."""
    return (_grid(np.sort(y), threshold) or (0.0, 0.0))[0]


def is_count(y: np.ndarray) -> bool:
    """Whether values are whole numbers, of which one is a coarse step in their tail."""
    y = y[~np.isnan(y)]
    if np.any(y[:1000] % 1) or np.any(y % 1):
        return False
    excess = y - np.quantile(y, 0.9, method="lower")
    return bool(COARSE_STEP * excess.sum(where=excess > 0) <= np.count_nonzero(excess > 0))


def cells(excess: np.ndarray, step: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval in which each recorded excess lies."""
    return np.maximum(excess - step / 2, 0.0), excess + step / 2


def spread(excess: np.ndarray, step: float) -> np.ndarray:
    """Ordered excesses, with each set of ties spread over its cell as the fitted tail spreads.

    Spreading and fitting in turn is an EM algorithm for the likelihood of the intervals.
    """
    if not step or excess[0] == excess[-1]:
        return excess
    _, first, ties = np.unique(np.round(excess / step, 3), return_index=True, return_counts=True)
    share = (np.arange(len(excess)) - np.repeat(first, ties) + 0.5) / np.repeat(ties, ties)
    (low, high), result = cells(excess, step), excess
    scale, shape = float(excess.mean()), 0.0
    for _ in range(30):
        start, end = (np.exp(-gpd.reduced(edge, scale, shape)) for edge in (low, high))
        survival = np.maximum(start + share * (end - start), 1e-300)
        result = np.clip(gpd.excess_at(-np.log(survival), scale, shape), low + step / 1e6, high)
        # The tail must reach the largest value as it was recorded.
        result[-1] = max(result[-1], excess[-1])
        before, (scale, shape) = shape, fit_tail(result)
        if abs(shape - before) < 1e-4:
            break
    return np.sort(result)
