"""The effects of ``margins.shrunk_fit``, which may be absent, on the location of maxima."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.tuning import NEGLIGIBLE_TERM
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.shrinkage import ROUNDS
from bayesmev.margins.shrunk_fit import WIDTH, effect_prior
from bayesmev.workflow.grid.maxima.series import (
    normalised,
    quantiles,
    solved,
    squares,
    systematic,
    times,
)

# Up to here a ``Shrinkage`` weighs every mixture of sizes, as is done here.
MOST_GROUPS = 4
MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Shrinkages:
    """A ``Shrinkage`` for each cell. ``kept`` says which groups each has."""

    matrix: ModelMatrix
    information: np.ndarray
    pull: np.ndarray
    kept: np.ndarray

    @cached_property
    def _sizes(self) -> np.ndarray:
        """Each member's spread for each group."""
        options = np.append(0.0, effect_prior(self.matrix)[2])
        return np.array(list(product(options, repeat=len(self.matrix.groups))))

    @cached_property
    def _roots(self) -> np.ndarray:
        """Of each member's scaled precision, with the whitened mean as one more row."""
        spreads, size = self._sizes[:, self.matrix.group_of], self.pull.shape[1]
        bordered = np.empty((len(self.pull), len(spreads), size + 1, size + 1))
        outer = spreads[:, :, None] * spreads[:, None]
        bordered[..., :-1, :-1] = outer * self.information[:, None] + np.eye(size)
        bordered[..., -1, :-1] = bordered[..., :-1, -1] = spreads * self.pull[:, None]
        bordered[..., -1, -1] = 1e30
        return np.linalg.cholesky(bordered)[..., :-1]

    @cached_property
    def weights(self) -> np.ndarray:
        _, chance, slabs = effect_prior(self.matrix)
        prior = np.log(np.where(self._sizes, chance / len(slabs), 1 - chance)).sum(axis=1)
        evidence = self._roots[..., -1, :] ** 2 / 2 - np.log(self._roots.diagonal(0, 2, 3))
        barred = np.any((self._sizes > 0) & ~self.kept[:, None], axis=2)
        return normalised(np.where(barred, -np.inf, prior + evidence.sum(axis=2)))

    @property
    def spreads(self) -> np.ndarray:
        return np.sqrt(times(self.weights, self._sizes**2))[:, self.matrix.group_of]

    def presence(self, column: str, kind: str | None = None) -> np.ndarray:
        bases = (group.bases[0] for group in self.matrix.groups)
        chosen = [
            b.column == column and b.kind != "missing" and kind in (None, b.kind) for b in bases
        ]
        return np.sum(self.weights * self._sizes[:, chosen].any(axis=1), axis=1)

    def pruned(self) -> Self:
        """Without the terms that have next to no weight."""
        bases = [group.bases[0] for group in self.matrix.groups]
        each = [self.presence(b.column, b.kind if b.kind == "smooth" else None) for b in bases]
        found = replace(self, kept=np.column_stack(each) > NEGLIGIBLE_TERM)
        vars(found)["_roots"] = self._roots
        return found

    def _placed(self, cells: np.ndarray, members: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """By back substitution, skipping the coefficients that are zero."""
        spreads, roots = self._sizes[:, self.matrix.group_of][members], self._roots
        found = np.zeros(spreads.shape)
        for k in range(found.shape[1])[::-1]:
            rows = np.flatnonzero(spreads[:, k])
            column = roots[cells[rows], members[rows], k:, k]
            rest = np.einsum("ij,ij->i", column[:, 1:-1], found[rows, k + 1 :])
            found[rows, k] = (column[:, -1] + normal[rows, k] - rest) / column[:, 0]
        return spreads * found

    @cached_property
    def mean(self) -> np.ndarray:
        cells, members = np.indices(self.weights.shape).reshape(2, -1)
        each = self._placed(cells, members, np.zeros((len(cells), self.pull.shape[1])))
        return times(self.weights, each.reshape(*self.weights.shape, -1))

    def draws(self, normals: np.ndarray) -> np.ndarray:
        """As (cell, draw, coefficient), in the order of the members."""
        members = systematic(self.weights, len(normals))
        (cells, draws), found = np.nonzero(members), np.zeros((*members.shape, normals.shape[1]))
        found[cells, draws] = self._placed(cells, members[cells, draws], normals[draws])
        return found


def shrunk_effects(
    matrix: ModelMatrix, x: np.ndarray, y: np.ndarray
) -> tuple[Shrinkages, np.ndarray]:
    """With each cell's unit of effects, which is NaN where its regression did not converge."""
    seen, unit = 1.0 * ~np.isnan(y), _unit(x, y)
    y, count = (y - quantiles(y, [0.5])) / unit[:, None], seen.sum(axis=1)
    x, slabs = np.column_stack([np.ones(len(x)), x]), effect_prior(matrix)[2]
    crossed, same = squares(seen, x), np.eye(x.shape[1])
    # The columns are centred again on each cell's own years.
    means = crossed[:, 0, 1:] / count[:, None]
    centred = crossed[:, 1:, 1:] - count[:, None, None] * means[:, :, None] * means[:, None]
    precision = np.tile(np.median(slabs) ** -2 * (1 - same[0]), (len(y), 1))
    point = solved(crossed + precision[:, None] * same, times(np.nan_to_num(y), x))
    point[:, :1] += quantiles(y - times(point, x.T), [0.5])
    y, worth, kept = (
        np.nan_to_num(y),
        np.ones((len(y), 1)),
        np.ones((len(y), len(matrix.groups)), bool),
    )
    for _ in range(ROUNDS):
        unit[_newton(x, y, seen, precision / worth, point)] = np.nan
        above = special.expit((y - times(point, x.T)) / WIDTH)
        scores = seen * (above - 0.5)
        slope = (np.sum(seen * above * (1 - above), axis=1) / count / WIDTH)[:, None, None]
        held = slope * crossed + (precision / worth)[:, None] * same
        used = np.linalg.solve(held, slope * crossed).trace(0, 1, 2)
        noise = np.sum(scores**2, axis=1) / count / np.maximum(1 - used / count, 0.2)
        worth = slope[:, 0] / noise[:, None]
        information = worth[:, None] * slope * centred
        pull = times(point[:, 1:], information) + worth * times(scores, x[:, 1:])
        found = Shrinkages(matrix, information, pull, kept)
        precision[:, 1:] = np.maximum(found.spreads, 1e-4) ** -2
    return found.pruned(), unit


def _unit(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The mean excess of the upper half of what a lightly ridged least-squares fit leaves."""
    seen, centred = ~np.isnan(y), np.nan_to_num(y - np.nanmean(y, axis=1, keepdims=True))
    left = y - times(solved(squares(seen, x) + np.eye(x.shape[1]), times(centred, x)), x.T)
    top, half = -np.sort(-left, axis=1), seen.sum(axis=1, keepdims=True) // 2
    excess = top - np.take_along_axis(top, half - 1, 1)
    return np.mean(excess, axis=1, where=np.arange(y.shape[1]) < half)


def _newton(
    x: np.ndarray, y: np.ndarray, seen: np.ndarray, precision: np.ndarray, point: np.ndarray
) -> np.ndarray:
    """Moves ``point`` to the median curve, and returns the cells that did not get there."""

    def objective(at: np.ndarray, cells: np.ndarray) -> np.ndarray:
        z = np.abs(y[cells] - times(at, x.T)) / WIDTH
        loss = WIDTH * np.sum(seen[cells] * (z / 2 + np.log(1 + np.exp(-z))), axis=1)
        return -loss - np.sum(precision[cells] * at**2, axis=1) / 2

    cells, same = np.arange(len(y)), np.eye(x.shape[1])
    value, length = objective(point, cells), np.ones((len(y), 1))
    for _ in range(MOST_STEPS):
        above = special.expit((y[cells] - times(point[cells], x.T)) / WIDTH)
        gradient = times(seen[cells] * (above - 0.5), x) - precision[cells] * point[cells]
        bends = squares(seen[cells] * above * (1 - above) / WIDTH, x)
        step = solved(bends + (precision[cells, None] + 1e-3) * same, gradient)
        going = np.sum(gradient * step, axis=1) >= 1e-4
        if not len(cells := cells[going]):
            break
        trial = point[cells] + length[cells] * step[going]
        better = (found := objective(trial, cells)) > value[cells]
        point[cells[better]], value[cells[better]] = trial[better], found[better]
        length[cells] = np.where(better[:, None], 1.0, length[cells] / 3)
    return cells
