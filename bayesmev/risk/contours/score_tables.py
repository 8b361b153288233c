"""Functions of a normal score, as tables with a line for each draw."""

import numpy as np

# Half the draws have the fit's tails, and half have tails above raised thresholds.
DRAWS = 320
AS_FITTED, RAISED = slice(DRAWS // 2), slice(DRAWS // 2, None)
COARSE, GRID = np.linspace(-8, 8, 65), np.linspace(-8, 8, 801)


def read(table: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A table over ``GRID``, or one for each draw at scores of shape (draws or 1, n)."""
    place = np.clip((at - GRID[0]) / (GRID[1] - GRID[0]), 0, len(GRID) - 1.001)
    cell = place.astype(int)
    index = cell if table.ndim == 1 else cell + len(GRID) * np.arange(len(table))[:, None]
    flat = table.ravel()
    low = flat[index]
    return low + (place - cell) * (flat[index + 1] - low)
