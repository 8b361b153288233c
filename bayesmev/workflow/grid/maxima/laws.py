"""The law of a year's maximum in each draw of many cells, under a question's conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.numerics.roots import solve_decreasing
from bayesmev.margins import gpd
from bayesmev.margins.conditions import Conditions
from bayesmev.margins.margin import measure_of
from bayesmev.margins.scenario import Scenario
from bayesmev.workflow.grid.maxima.design import Design
from bayesmev.workflow.grid.maxima.peaks import Scores
from bayesmev.workflow.grid.maxima.posteriors import Posteriors
from bayesmev.workflow.grid.maxima.sampling import AT_A_TIME, Columns

Rows = Callable[[np.ndarray], tuple[Columns, Conditions]]


@dataclass(frozen=True, eq=False)
class Laws:
    """Of draws that share their rows of conditions. Arrays are (draw, row), or (draw,)."""

    loc: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    conditions: Conditions
    cells: np.ndarray
    scores: Scores
    rare: np.ndarray
    # The slow changes take a rare peak ``y`` to ``shift + stretch * y``.
    shift: np.ndarray
    stretch: np.ndarray

    @classmethod
    def of(
        cls,
        fit: Posteriors,
        at: tuple[np.ndarray, np.ndarray],
        columns: Columns,
        conditions: Conditions,
        slow: np.ndarray,
    ) -> Self:
        draws, split, weights = fit.draws[at], columns.loc.shape[1], conditions.weights
        loc, scale, shape = draws[:, :1], draws[:, 1:2], draws[:, 2:3]
        of_loc, of_scale = draws[:, 3 : 3 + split], draws[:, 3 + split :]
        stretches = (
            np.exp(np.einsum("dk,rk->dr", of_scale, columns.scale)) if of_scale.size else 1.0
        )
        locs = (
            loc * stretches
            if columns.scaling
            else loc + np.einsum("dk,rk->dr", of_loc, columns.loc)
        )
        stretch = np.exp(np.einsum("dk,k->d", of_scale, slow[split:] * (weights @ columns.scale)))
        shift = np.einsum("dk,k->d", of_loc, slow[:split] * (weights @ columns.loc))
        shift += (not columns.scaling) * fit.point[at[0], 0] * (1 - stretch)
        rare = at[0], Scores(fit.scores), fit.rare[at], shift, stretch
        return cls(locs, scale * stretches, shape, conditions, *rare)

    def chance(self, y: np.ndarray, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Of passing a level, which each of these draws has its own of."""
        shape = self.shape[draws]
        shape = np.where(np.abs(shape) < 1e-7, 1e-7, shape)
        with np.errstate(all="ignore"):
            base = np.maximum(1 + (y[:, None] - self.loc[draws]) * (shape / self.scale[draws]), 0)
            each = -np.expm1(-np.exp(np.log(base) / -shape))
        found, rare = self.conditions.mean(each, self.conditions.weights), self.rare[draws]
        if len(split := np.flatnonzero(rare[:, 0])):
            share, power, mean, spread = rare[split].T
            peak = ((y - self.shift[draws]) / self.stretch[draws])[split]
            score = self.scores.score(self.cells[draws][split], power.astype(int), peak)
            found[split] += share * (special.ndtr((mean - score) / spread) - found[split])
        return found

    def level(self, chance: float) -> np.ndarray:
        """It lies between the least and the greatest of the rows' and the populations' own."""
        each = self.loc + gpd.excess_at(
            -np.log(measure_of(np.array(chance))), self.scale, self.shape
        )
        low, high, start = each.min(axis=1), each.max(axis=1), each @ self.conditions.weights
        split = np.flatnonzero(self.rare[:, 0])
        _, power, mean, spread = self.rare[split].T
        peak = self.scores.value(
            self.cells[split], power.astype(int), mean - spread * special.ndtri(chance)
        )
        peak = self.shift[split] + self.stretch[split] * peak
        low[split], high[split] = np.minimum(low[split], peak), np.maximum(high[split], peak)
        open_, width = np.flatnonzero(high > low), (high - low)[high > low]

        def residual(share: np.ndarray, which: np.ndarray) -> np.ndarray:
            with np.errstate(divide="ignore"):
                at = open_[which]
                return np.log(self.chance(low[at] + share * width[which], at) / chance)

        if len(open_):
            slope = -np.clip(width / self.scale[open_, 0], 0.1, 10)
            first = np.clip((start - low)[open_] / width, 0.05, 0.95)
            found = solve_decreasing(
                residual, first, slope, tolerance=1e-2, low=0, high=1, resolution=1e-5
            )
            low[open_] += width * found[0]
        return low


def each_draw(
    design: Design, fit: Posteriors, rows: Rows, ask: Callable[[Laws], np.ndarray]
) -> np.ndarray:
    """As (cell, answer, draw), from what ``ask`` gives for some draws as (answer, draw)."""
    patterns, numbers = np.unique(np.concatenate(list(fit.kept)), axis=0, return_inverse=True)
    which = np.where(
        fit.rare[..., 0] > 0, numbers.reshape(-1, 2)[:, 1:], numbers.reshape(-1, 2)[:, :1]
    )
    found = None
    for number, kept in enumerate(patterns.astype(bool)):
        (cells, draws), (columns, conditions) = np.nonzero(which == number), rows(kept)
        step = max(AT_A_TIME // len(conditions.weights), 1)
        for start in range(0, len(cells), step):
            at = cells[start : start + step], draws[start : start + step]
            answers = ask(Laws.of(fit, at, columns, conditions, design.slow))
            found = np.empty((len(answers), *which.shape)) if found is None else found
            found[:, *at] = answers
    assert found is not None
    return found.transpose(1, 0, 2)


def rows_under(design: Design, scenario: Scenario) -> Rows:
    """For each set of terms, its conditions, which are worked out once."""
    known: dict[bytes, tuple[Columns, Conditions]] = {}

    def rows(kept: np.ndarray) -> tuple[Columns, Conditions]:
        if (key := kept.tobytes()) not in known:
            known[key] = design.conditions(kept, scenario)
        return known[key]

    return rows
