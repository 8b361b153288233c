"""The tide in a record of daily highs, which shows only the slow swing of the high waters.

That swing has the periods of sums of the moon's, the sun's, the perigee's and the node's motions
(Doodson 1921). The lines that stand clear of the weather's noise are kept.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import pandas as pd

from bayesmev._core.tuning import TIDAL_LINE
from bayesmev.records.tides.harmonics import YEAR, least_squares, slow_columns

# In cycles a day.
MOTIONS = 1 / np.array([27.321582, YEAR, 3231.4956, 6798.38])
# Springs and neaps, the moon's declination, and its distance.
MAIN_LINES = np.array([[2, -2, 0, 0], [2, 0, 0, 0], [1, 0, -1, 0]]) @ MOTIONS
ROUNDS, MOST_LINES, PADDING = 5, 90, 8


def _powers(days: np.ndarray, left: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At some frequencies, and over the noise around each."""
    day = np.floor(days - days[0] + 0.25).astype(int)
    length = PADDING * 2 ** int(np.ceil(np.log2(day[-1] + 1)))
    power = np.abs(np.fft.rfft(np.bincount(day, left), length)) ** 2
    grid = np.arange(len(power)) / length
    noise = pd.Series(power[::PADDING]).rolling(max(length // PADDING // 25, 61), 1, True).median()
    found = np.interp(lines, grid, power)
    return found, found * np.log(2) / (np.interp(lines, grid[::PADDING], noise) + 1e-300)


def _left(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return y - y.mean() - x @ least_squares(x, y)


def lunar_line(days: np.ndarray, y: np.ndarray) -> float:
    """The power at a lunar period over the noise."""
    return float(_powers(days, _left(slow_columns(days), y), MAIN_LINES)[1].max())


def _columns(days: np.ndarray, lines: np.ndarray) -> np.ndarray:
    angles = 2 * np.pi * np.outer(days, lines)
    return np.hstack([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True)
class DailyTide:
    lines: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, days: np.ndarray, y: np.ndarray) -> Self:
        span, slow = np.ptp(days), slow_columns(days)
        numbers = np.array(list(product(range(11), range(-10, 5), range(-3, 4), range(-1, 2))))
        # The season of the surge takes the lines of the sun alone.
        numbers = numbers[(numbers @ MOTIONS > 0.9 / span) & numbers[:, [0, 2, 3]].any(axis=1)]
        offered = numbers @ MOTIONS
        # Of two lines that the record cannot tell apart, the simpler is the real one.
        simple = 0.93 ** (np.abs(numbers[:, 1:]) @ [0.2, 1, 1.5])
        lines, left = MAIN_LINES, _left(np.hstack([_columns(days, MAIN_LINES), slow]), y)
        for _ in range(ROUNDS):
            power, clear = _powers(days, left, offered)
            order, known = np.argsort(-power * simple), len(lines)
            # A far weaker line may be only a strong one's leak, so it waits a round.
            for k in order[(clear[order] > TIDAL_LINE / 2) & (power[order] > power.max() / 15)]:
                if len(lines) < MOST_LINES and np.abs(lines - offered[k]).min() > 0.8 / span:
                    lines = np.append(lines, offered[k])
            if len(lines) == known:
                break
            left = _left(np.hstack([_columns(days, lines), slow]), y)
        fitted = least_squares(np.hstack([_columns(days, lines), slow]), y)
        return cls(lines, fitted[: 2 * len(lines)])

    def __call__(self, days: np.ndarray) -> np.ndarray:
        return _columns(days, self.lines) @ self.coefficients
