"""A formula in the slope of the conditional model (Jonathan, Ewans and Randell 2014).

Given ``x``, the other variable has the mean ``tanh(pivot + change) x + mu x**b``, and a spread in
proportion to ``x**b``. The change is linear in the formula's columns.
"""

from typing import NamedTuple

import numpy as np

# A slope nearer to one than this would leave no room for a change.
STEEPEST = 0.9


def lift(pivot: np.ndarray, change: np.ndarray) -> np.ndarray:
    """What a change adds to the ratio of the two variables."""
    return np.tanh(pivot + change) - np.tanh(pivot)


def shifted(slope: np.ndarray, change: np.ndarray) -> np.ndarray:
    """``tanh(atanh(slope) + change)``, which leaves a slope of one where it is."""
    step = np.tanh(np.clip(change, -7, 7))
    return (slope + step) / (1 + slope * step)


def pivot_of(slope: np.ndarray | float) -> np.ndarray:
    return np.arctanh(np.clip(slope, -STEEPEST, STEEPEST))


class Linearised(NamedTuple):
    """Least squares near some effects, in units of the residuals' standard deviation."""

    # Each row's slopes in the effects, less what the other parameters can take up.
    slopes: np.ndarray
    residuals: np.ndarray


def linearised(
    x: np.ndarray,
    y: np.ndarray,
    columns: np.ndarray,
    effects: np.ndarray,
    pivot: float,
    b: float,
) -> Linearised:
    """The pivot is held, and the mean has a further slope that is the same in every row."""
    ratio, shrink = np.tanh(pivot + columns @ effects), x**-b
    along = (1 - ratio**2) * x * shrink
    others = np.column_stack([np.ones(len(x)), x * shrink])
    both = np.column_stack([columns * along[:, None], (y - ratio * x) * shrink])
    both -= others @ np.linalg.lstsq(others, both)[0]
    both /= max(np.sqrt(both[:, -1] @ both[:, -1] / max(len(x) - 4, 1)), 1e-6)
    return Linearised(both[:, :-1], both[:, -1])


def stepped(effects: np.ndarray, target: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Towards a target, by no more than the linear approximation can bear."""
    size = np.sqrt(np.mean((columns @ (target - effects)) ** 2))
    return effects + (target - effects) / max(size / 0.4, 1.0)
