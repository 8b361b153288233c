"""The law of a rare population's peaks, as in ``populations.peaks``, for one variable."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.tuning import PEAK_POWERS, PEAK_VARIATION, PEAK_VARIATION_SD
from bayesmev.dependence.populations.peaks import NODES, TOP_SCORE, TOP_STORMS
from bayesmev.workflow.grid.maxima.series import normalised, quantiles

LEVELS, POWERS = 60, np.array(PEAK_POWERS, dtype=float)


@dataclass(frozen=True, eq=False)
class Scores:
    """Each cell's scale of scores: its lowest and top score, its unit, and then its levels."""

    table: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray) -> Self:
        size = np.sum(~np.isnan(y), axis=1)
        low, top = special.ndtri(0.5 / size), -special.ndtri(np.minimum(TOP_STORMS / size, 0.15))
        scores = low[:, None] + (top - low)[:, None] * np.linspace(0, 1, LEVELS)
        levels = quantiles(y, special.ndtr(np.column_stack([scores, top - 1])))
        unit = levels[:, -2] - levels[:, -1]
        unit = np.where(unit > 0, unit, np.nanstd(y, axis=1))
        return cls(np.column_stack([low, top, unit, levels[:, :-1]]))

    def _ends(self, cells: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, ...]:
        low, top, unit = (self.table[cells, k] for k in range(3))
        return low, top, unit / (1 - (1 - 1 / TOP_SCORE) ** POWERS)[power]

    def value(self, cells: np.ndarray, power: np.ndarray, score: np.ndarray) -> np.ndarray:
        low, top, unit = self._ends(cells, power)
        place = np.clip((score - low) / (top - low), 0, 1) * (LEVELS - 1)
        below = np.minimum(place.astype(int), LEVELS - 2)
        left, right = self.table[cells, 3 + below], self.table[cells, 4 + below]
        rise = (1 + np.maximum(score - top, 0) / TOP_SCORE) ** POWERS[power] - 1
        return left + (place - below) * (right - left) + unit * rise

    def score(self, cells: np.ndarray, power: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Minus infinity below the ordinary weather."""
        cells, power, y = np.broadcast_arrays(cells, power, y)
        low, top, unit = self._ends(cells, power)
        excess = (y - self.table[cells, -1]) / unit
        found = top + TOP_SCORE * ((1 + np.maximum(excess, 0)) ** (1 / POWERS[power]) - 1)
        levels, within = self.table[cells[inside := excess < 0], 3:], y[inside]
        below = np.sum(levels <= within[:, None], axis=1) - 1
        left, right = (levels[np.arange(len(below)), np.maximum(below, 0) + k] for k in (0, 1))
        place = (below + (within - left) / np.maximum(right - left, 1e-300)) / (LEVELS - 1)
        found[inside] = np.where(below < 0, -np.inf, low[inside] + (top - low)[inside] * place)
        return found

    def log_slope(self, cells: np.ndarray, power: np.ndarray, score: np.ndarray) -> np.ndarray:
        rise = self.value(cells, power, score + 0.25) - self.value(cells, power, score - 0.25)
        return np.log(2 * rise + 1e-9 * self.table[cells, 2])


def peak_draws(
    scores: Scores, peaks: np.ndarray, cells: np.ndarray, members: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    """The number of the power, and the scores' mean and spread, for draws of some cells.

    ``peaks`` is (cell, storm), ``members`` is (draw, storm), and each draw has three uniforms.
    """
    power, every = np.arange(len(POWERS))[:, None], np.arange(len(peaks))[:, None]
    z = np.maximum(scores.score(every, power[..., None], peaks), scores.table[:, :1])
    (draws, storms), count = np.nonzero(members), members.sum(axis=1)
    starts, each = np.cumsum(count) - count, (z, z**2, scores.log_slope(every, power[..., None], z))
    total, squares, slopes = (np.add.reduceat(x[:, cells[draws], storms], starts, 1) for x in each)
    centre = total / count
    squares, slope = squares - count * centre**2, scores.log_slope(cells, power, centre)
    height = scores.value(cells, power, centre) - scores.value(cells, power, 0 * centre)
    usual = np.log(np.clip(PEAK_VARIATION * height * np.exp(-slope), 1.0, 1 + np.abs(centre)))
    # One choice among the powers and the nodes of the spread together.
    moves = PEAK_VARIATION_SD * NODES
    fit = (slope - slopes - (count - 1) * usual).T[..., None] - NODES**2 / 2
    fit -= (count - 1)[:, None, None] * moves
    fit -= (squares * np.exp(-2 * usual)).T[..., None] * np.exp(-2 * moves) / 2
    ends = np.cumsum(normalised(fit.reshape(len(cells), -1).astype("float32")), axis=1)
    chosen, node = np.divmod(np.sum(ends[:, :-1] < uniforms[:, :1], axis=1), len(NODES))
    at = chosen, np.arange(len(cells))
    spread = np.exp(usual[at] + moves[node] + (moves[1] - moves[0]) * (uniforms[:, 1] - 0.5))
    mean = centre[at] + spread / np.sqrt(count) * special.ndtri(uniforms[:, 2])
    return np.column_stack([chosen, mean, spread])
