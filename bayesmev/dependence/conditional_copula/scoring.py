"""Whether sampled points lie in an event, and what each adds to its probability."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.conditional_copula import proposals
from bayesmev.dependence.conditional_copula.group import Group, Outcomes
from bayesmev.dependence.conditional_copula.standardising import (
    between_changes,
    interpolated,
    knots_of,
)
from bayesmev.margins.conditions import AveragedMargin
from bayesmev.margins.margin import Margin
from bayesmev.margins.scales import LAPLACE
from bayesmev.risk.events.predicates import Comparison, Joined, Not, Points, Predicate
from bayesmev.risk.laws import Law

# A leader this far out has no probability left, and a bound is sought no further than the second.
HIGHEST, SEARCHED = 700.0, 64.0


class Setup:
    """An event under some draws. A cell is one draw in one row of the open conditions."""

    def __init__(
        self,
        law: Law,
        groups: Sequence[Group],
        values: Values,
        index: np.ndarray,
        event: Predicate,
        changes: np.ndarray | None = None,
        seasons: np.ndarray | None = None,
    ) -> None:
        """``changes`` has each variable's group's, for draws whose conditions are fixed.

        ``seasons`` has those draws' times of year.
        """
        self.law, self.groups, self.values, self.event = law, groups, values, event
        is_open = law.conditions is not None and law.is_open(law.margins)
        self.weights = law.conditions.weights if law.conditions and is_open else np.ones(1)
        self.draw = np.repeat(np.arange(law.size), len(self.weights))
        self.index = index[self.draw]
        self.places = {
            n: (g, j) for g, group in enumerate(groups) for j, n in enumerate(group.names)
        }
        self._margins: dict[str, Margin] = {}
        self._levels: dict[int, tuple[np.ndarray, bool]] = {}
        self._tables: dict[tuple[str, int], np.ndarray] = {}
        self._changes = [self._changes_of(group, changes) for group in groups]
        self._seasons = None if seasons is None else seasons[self.draw]
        if law.effects and law.conditions and "season" in law.conditions.covariates:
            times = law.conditions.covariates["season"][: len(self.weights)]
            self._seasons = np.tile(times, law.size)

    def _changes_of(self, group: Group, fixed: np.ndarray | None) -> np.ndarray | None:
        """By cell. Beyond the table that corrects the margins, a change goes no further."""
        law, j = self.law, group.columns[0]
        if group.tilt is None:
            return None
        if law.effects and law.conditions:
            x = law.effects.columns(law.conditions)[: len(self.weights)]
            found = (law.effects.coefficients[:, j] @ x.T).ravel()
        else:
            assert fixed is not None
            found = fixed[self.draw, j]
        furthest = self.values["furthest"][self.index, j]
        return np.clip(found + self.values["constant"][self.index, j], -furthest, furthest)

    def _correction(self, key: str, g: int, j: int, cell: np.ndarray | slice) -> np.ndarray:
        """A variable's ``standard`` or ``total``, in some cells."""
        column, changes = self.groups[g].columns[j], self._changes[g]
        if changes is None:
            return self.values[key][:, column][self.index[cell]]
        if (key, column) not in self._tables:
            share = changes / self.values["furthest"][self.index, column]
            table = self.values[f"{key}_by_change"][:, column]
            self._tables[key, column] = between_changes(table, self.index, share)
        return self._tables[key, column][cell]

    def margin(self, name: str) -> Margin:
        """By cell."""
        if name not in self._margins:
            margin, rows = self.law.margins[name], np.arange(len(self.draw)) % len(self.weights)
            margin = margin.take(self.draw)
            self._margins[name] = (
                margin.at_rows(rows) if isinstance(margin, AveragedMargin) else margin
            )
        return self._margins[name]

    def _knots(self, name: str, cell: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        g, j = self.places[name]
        return knots_of(self.groups[g]), self._correction("standard", g, j, cell)

    def in_units(self, name: str, score: np.ndarray, cell: np.ndarray) -> np.ndarray:
        knots, moved = self._knots(name, cell)
        margin, laplace = self.margin(name).take(cell), interpolated(score, knots, moved)
        with np.errstate(over="ignore"):
            return margin.sign * margin.level(LAPLACE.measure(laplace))

    def level(self, leaf: Comparison) -> tuple[np.ndarray, bool]:
        """A variable's level as a score in each cell, and whether the event lies above it."""
        if id(leaf) not in self._levels:
            margin, (knots, moved) = (
                self.margin(str(leaf.column)),
                self._knots(str(leaf.column), slice(None)),
            )
            level, extreme = leaf.oriented(margin.sign)
            measure = margin.exponent_measure(level[self.draw] if level.ndim else level)
            with np.errstate(divide="ignore"):
                laplace = np.broadcast_to(LAPLACE.at(measure), len(self.draw))
            self._levels[id(leaf)] = interpolated(laplace, moved, knots), extreme
        return self._levels[id(leaf)]

    @cached_property
    def bounds(self) -> list[np.ndarray]:
        """For each group and cell, the least that a leader in the event can be."""
        if len(self.groups) > 1:
            return [np.full(len(self.draw), group.start) for group in self.groups]
        return [np.clip(self._bound(self.event, False), self.groups[0].start, HIGHEST)]

    def _bound(self, event: Predicate, negated: bool) -> np.ndarray:
        if isinstance(event, Not):
            return self._bound(event.part, not negated)
        if isinstance(event, Joined):
            each = np.sort([self._bound(part, negated) for part in event.parts], axis=0)
            return each[event.needed(negated) - 1]
        low, cells = np.zeros(len(self.draw)), np.arange(len(self.draw))
        if not isinstance(event, Comparison) or event.trend(self.law.signs) != (
            -1 if negated else 1
        ):
            return low
        if event.column is not None:
            return self.level(event)[0]
        # No variable passes the leader, so the event must hold with all of them at its value.
        for step in SEARCHED / 2 ** np.arange(1, 9):
            points = Scored(self, cells, lambda name, at=low + step: at)  # type: ignore[misc]
            low = np.where(event.holds(points) != negated, low, low + step)
        return low

    def added(
        self, cell: np.ndarray, points: Sequence[proposals.Points]
    ) -> tuple[np.ndarray, "Scored"]:
        """Each point's weight if it is in the event, and zero if not."""
        draw, groups = self.index[cell], self.groups
        changes = [None if change is None else change[cell] for change in self._changes]
        outcomes = [
            Outcomes(group, self.values, draw, each.residuals, bound[cell] + each.excess, change)
            for group, each, bound, change in zip(groups, points, self.bounds, changes, strict=True)
        ]

        def score(name: str) -> np.ndarray:
            g, j = self.places[name]
            seasonal, row = groups[g].seasonal_bulk, points[g].residuals.row
            if seasonal and self._seasons is not None:
                bulk = seasonal(j, row, self._seasons[cell])
            else:
                bulk = groups[g].scores[j].take(row)
            return np.where(points[g].in_bulk, bulk, outcomes[g].of(j))

        scored = Scored(self, cell, score)
        inside = np.array(np.broadcast_to(self.event.holds(scored), cell.shape))
        for group, each, found in zip(groups, points, outcomes, strict=True):
            for j, name in enumerate(group.names):
                rows = np.flatnonzero(inside & ~each.in_bulk)
                known = scored.scores.get(name)
                y = found.of(j, rows) if known is None else known[rows]
                inside[rows] = (y <= found.x[rows]) | (each.residuals.leader[rows] == j)
        rows, weights = np.flatnonzero(inside), np.zeros(len(cell))
        weights[rows] = 1.0
        for g, (group, each, bound) in enumerate(zip(groups, points, self.bounds, strict=True)):
            tail = np.exp(-bound[cell[rows]]) / 2 * (bound[cell[rows]] < HIGHEST)
            tail = tail * group.weight(self.values, draw[rows], each.residuals[rows])
            total = self._correction("total", g, 0, cell[rows])
            weights[rows] *= each.weight[rows] * np.where(each.in_bulk[rows], 1.0, tail) / total
        return weights, scored


class Scored(Points):
    """Points by their scores. They go to the data's units only if the event does arithmetic."""

    def __init__(self, setup: Setup, cell: np.ndarray, score: Any) -> None:
        super().__init__({})
        self._setup, self._cell, self._score = setup, cell, score
        self.scores: dict[str, np.ndarray] = {}

    def score(self, name: str) -> np.ndarray:
        if name not in self.scores:
            self.scores[name] = self._score(name)
        return self.scores[name]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            self.columns[name] = self._setup.in_units(name, self.score(name), self._cell)
        return self.columns[name]

    def level_of(self, comparison: Comparison) -> Any:
        level = comparison.level
        return level[self._setup.draw[self._cell]] if np.ndim(level) else level

    def compare(self, comparison: Comparison) -> np.ndarray:
        if comparison.column is None:
            return super().compare(comparison)
        level, extreme = self._setup.level(comparison)
        return (self.score(comparison.column) > level[self._cell]) == extreme
