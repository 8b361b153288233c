"""Statistics of each cell's series, in which NaN marks a year that is left out."""

import numpy as np


def quantiles(y: np.ndarray, shares: np.ndarray | list[float]) -> np.ndarray:
    """As (cell, share). NumPy's own takes the cells one at a time if any has a NaN."""
    ordered, last = np.sort(y, axis=1), np.sum(~np.isnan(y), axis=1, keepdims=True) - 1
    places = np.asarray(shares) * last
    below = places.astype(int)
    low, high = (np.take_along_axis(ordered, at, 1) for at in (below, np.minimum(below + 1, last)))
    return low + (places - below) * (high - low)


def times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``rows @ matrix``, rounded alike however many rows there are."""
    return (rows[:, None] @ matrix)[:, 0]


def squares(weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Each cell's weighted cross products of the columns."""
    return (x.T * weights[:, None]) @ x


def solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def systematic(weights: np.ndarray, size: int) -> np.ndarray:
    """For each cell, so many positions, in order and each as often as its weight says."""
    ends = np.cumsum(weights, axis=1)
    counts = np.diff(np.floor(ends / ends[:, -1:] * size + 0.5).astype(int), prepend=0)
    positions = np.tile(np.arange(weights.shape[1]), len(weights))
    return np.repeat(positions, counts.ravel()).reshape(-1, size)


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)
