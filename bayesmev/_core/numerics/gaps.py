"""The intervals estimator of the extremal index (Ferro and Segers 2003)."""

import numpy as np


def intervals_estimate(gaps: np.ndarray, counts: np.ndarray | None = None) -> np.ndarray:
    """The extremal index from the gaps; rows of ``counts`` say how often each gap is used."""
    gaps = gaps.astype(float)
    counts = np.ones(len(gaps)) if counts is None else counts
    features = np.column_stack([gaps**0, gaps, gaps**2])
    return from_moments(counts @ features)


def from_moments(moments: np.ndarray) -> np.ndarray:
    """The estimate from the count, sum and sum of squares of the gaps, on the last axis."""
    size, first, second = np.moveaxis(moments, -1, 0)
    # This sum of (T - 1)(T - 2) is zero exactly when no gap exceeds 2.
    spread = second - 3 * first + 2 * size
    short = 2 * first**2 / (size * second)
    general = 2 * (first - size) ** 2 / (size * np.maximum(spread, 1e-300))
    return np.minimum(1.0, np.where(spread > 0.5, general, short))
