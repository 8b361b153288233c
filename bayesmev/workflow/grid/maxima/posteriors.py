"""The draws of many cells: their ordinary weather's, and those of any rare population."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.numerics.points import sobol, turns_of
from bayesmev.dependence.assumptions import LEAST_BLOCKS
from bayesmev.workflow.grid.maxima.design import Design
from bayesmev.workflow.grid.maxima.effects import shrunk_effects
from bayesmev.workflow.grid.maxima.peaks import LEVELS, Scores, peak_draws
from bayesmev.workflow.grid.maxima.sampling import Columns, gev_draws
from bayesmev.workflow.grid.maxima.search import Sightings
from bayesmev.workflow.grid.maxima.series import times

# A cell with no more draws of a rare population than this gets only so many of its ordinary one.
FEW_DRAWS = 256
MOST_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Posteriors:
    """Of the oriented variable, on the scale of its fit. A cell that needs NUTS has NaN."""

    # As (cell, draw, parameter): the location, scale and shape, and then the effects.
    draws: np.ndarray
    # Their estimate from all the years.
    point: np.ndarray
    # As (cell, 2, group): the terms that the draws have, without and with a rare population.
    kept: np.ndarray
    clear_trend: np.ndarray
    # As (cell, draw, 4): that population's share of the years, and its power, mean and spread.
    rare: np.ndarray
    scores: np.ndarray

    def __getitem__(self, cells: np.ndarray | int) -> Self:
        return type(self)(*(getattr(self, field.name)[cells] for field in fields(self)))

    @property
    def sound(self) -> np.ndarray:
        return np.isfinite(self.draws.sum(axis=(1, 2)) + self.rare.sum(axis=(1, 2)))

    def at_average(self, design: Design, y: np.ndarray) -> np.ndarray:
        return design.columns.at_average(y, self.point[:, 0], self.point[:, 3:])


def ordinary(design: Design, y: np.ndarray, size: int, seed: int) -> Posteriors:
    """Of one population."""
    columns, count = design.columns, len(y)
    kept, clear = np.ones((count, design.groups), dtype=bool), np.ones(count, dtype=bool)
    if design.shrunk and design.groups:
        found, unit = shrunk_effects(design.loc, columns.loc, y)
        mean, none = unit[:, None] * found.mean, np.empty((y.shape[1], 0))
        moved = y - times(np.nan_to_num(mean), columns.loc.T)
        normals = special.ndtri(sobol(2 ** (size - 1).bit_length(), columns.size, seed + 99))
        draws = gev_draws(moved, Columns(none, none), size, seed)
        effects = found.draws(normals[:size])[:, np.random.default_rng([seed, 1]).permutation(size)]
        point = np.hstack([draws.mean(axis=1), mean])
        draws = np.concatenate([draws, unit[:, None, None] * effects], axis=2)
        kept, clear = found.kept, found.presence("trend") > 0.5
    else:
        draws = gev_draws(y, columns, size, seed)
        point = draws.mean(axis=1)
    rare, scores = np.zeros((count, size, 4)), np.zeros((count, 3 + LEVELS))
    return Posteriors(draws, point, np.stack([kept, kept], axis=1), clear, rare, scores)


def with_rare(design: Design, y: np.ndarray, whole: Posteriors, seed: int) -> Posteriors:
    """Some draws of each cell get a rare population, and an ordinary one without its years."""
    size, rng = whole.draws.shape[1], np.random.default_rng([seed, 2])
    found = Sightings.of(np.where(whole.sound[:, None], whole.at_average(design, y), y))
    split = turns_of(size) < (found.chance * whole.sound)[:, None]
    (cells, draws), splits = np.nonzero(split), split.sum(axis=1)
    if not len(cells):
        return whole
    # The numbers go by a draw's turn, so that the few of a small chance are spread evenly.
    turn = np.argsort(np.argsort(turns_of(size)))[draws]
    uniforms = sobol(2 ** (size - 1).bit_length(), 5, seed + 98)[turn]
    members = found.members(
        cells, uniforms[:, 0], rng.random((size, found.years.shape[1]), "float32")[turn]
    )
    some, votes = np.flatnonzero(splits), np.zeros(found.years.shape)
    votes[some] = np.add.reduceat(members, (np.cumsum(splits) - splits)[some], dtype=int)
    left_out = np.zeros(y.shape, dtype=bool)
    np.put_along_axis(left_out, found.years, votes > splits[:, None] / 2, axis=1)
    rest, point = np.where(left_out, np.nan, y), whole.point.copy()
    refitted = left_out.any(axis=1)
    short = np.sum(np.diff(np.sort(rest, axis=1)) > 0, axis=1) + 1 < LEAST_BLOCKS
    whole.draws[short] = np.nan
    for number, chosen in ((FEW_DRAWS, splits <= FEW_DRAWS), (size, splits > FEW_DRAWS)):
        if (chosen := chosen & refitted & ~short).any():
            part, at = ordinary(design, rest[chosen], number, seed), chosen[cells]
            among = (np.cumsum(chosen) - 1)[cells[at]]
            whole.draws[cells[at], draws[at]] = part.draws[among, turn[at]]
            point[chosen], whole.kept[chosen, 1] = part.point, part.kept[:, 0]
    point = np.nan_to_num(point)
    steady = design.columns.at_average(y, point[:, 0], point[:, 3:] * design.slow)
    scores, peaks = (
        Scores.of(np.where(left_out, np.nan, steady)),
        np.take_along_axis(steady, found.years, 1),
    )
    storms = special.gammaincinv(members.sum(axis=1) + 0.5, uniforms[:, 1])
    whole.rare[cells, draws, 0] = np.clip(storms / y.shape[1], 1e-30, MOST_SHARE)
    whole.rare[cells, draws, 1:] = peak_draws(scores, peaks, cells, members, uniforms[:, 2:])
    return replace(whole, scores=scores.table)
