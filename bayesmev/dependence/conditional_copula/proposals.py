"""Importance sampling from one group's law, with tables that learn where an event lies.

A point has a row, a smoothing of its residual, and an excess of its leader. Each is drawn from a
table of bins, and the tables follow the cross-entropy method (Rubinstein 1997).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesmev.dependence.conditional_copula.group import Group, Residuals

# The bins of an exponential number, and of the rows by the rank of their residuals.
EDGES = np.array([0, 0.3, 0.7, 1.2, 2, 3, 4, 5.5, 7.5, 10, 14, 20, 28, 40, 60])
RANKS = np.array([0.005, 0.02, 0.08, 0.25, 0.5, 0.7, 0.83, 0.91, 0.955, 0.98, 0.993])
MASSES = -np.diff(np.exp(-EDGES))
# The share of each table that stays broad, so that no part of an event goes unseen.
DEFENSIVE = 0.12
UNIFORMS = 4


@dataclass(frozen=True)
class Table:
    broad: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray) -> Self:
        return cls(weights / weights.sum(), weights / weights.sum())

    def draw(self, uniform: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bins, and each one's place within its bin."""
        ends = np.cumsum(self.chances)
        bins = np.searchsorted(ends, uniform * ends[-1])
        return bins, np.clip(1 - (ends[bins] - uniform) / self.chances[bins], 0, 1 - 1e-12)

    def learnt(self, bins: np.ndarray, weights: np.ndarray) -> Self:
        found = np.bincount(bins, weights, len(self.broad))
        found = found / found.sum() if found.sum() > 0 else self.broad
        return replace(self, chances=(1 - DEFENSIVE) * found + DEFENSIVE * self.broad)


class Points(NamedTuple):
    residuals: Residuals
    excess: np.ndarray
    # Whether it is a row of the bulk, whose weight is then a probability and not a share of a tail.
    in_bulk: np.ndarray
    weight: np.ndarray

    def taken(self, index: np.ndarray) -> "Points":
        return Points(*(part[index] for part in self))  # type: ignore[index, arg-type]


def _exponential(bins: np.ndarray, within: np.ndarray) -> np.ndarray:
    return EDGES[bins] - np.log1p(within * np.expm1(-np.diff(EDGES))[bins])


@dataclass(frozen=True)
class Proposal:
    group: Group
    # The rows, cell by cell: each one's leader (the bulk is last) and its place among that one's.
    leader: np.ndarray
    place: np.ndarray
    sizes: np.ndarray
    tables: tuple[Table, Table, Table]

    @classmethod
    def of(cls, group: Group, slopes: np.ndarray, asked: np.ndarray, alone: bool) -> Self:
        """``asked`` marks an event's variables. If other groups are in it, most stay ordinary."""
        dim, places, sizes = len(group.names), [], []
        for i, rows in enumerate([*(leader.rows for leader in group.leaders), group.bulk]):
            scores = group.led_by(i) if group.tilt and i < dim else group.scores[:, rows]
            residuals = scores[asked] - (slopes[i, asked, None] * scores[i] if i < dim else 0)
            places.append(np.argsort(residuals.sum(axis=0), kind="stable"))
            sizes.append(np.diff([0, *np.round(RANKS * len(rows)).astype(int), len(rows)]))
        size, lengths = np.array(sizes), np.append(group.counts, len(group.bulk))
        share = size / np.maximum(lengths, 1)[:, None]
        broad = np.sqrt(share) * np.append(np.where(asked, 1, 1 / dim**0.5), 1)[:, None]
        usual = (
            share
            * np.append(
                np.full(dim, np.exp(-group.start) / 2), lengths[-1] / group.scores.shape[1]
            )[:, None]
        )
        wide = np.diff(EDGES) / (2 + EDGES[1:]) ** 2
        pairs = (
            (broad.ravel(), usual.ravel()),
            (np.tile(wide, 2), np.tile(MASSES, 2)),
            (wide, MASSES),
        )
        tables = (
            Table.of(b / b.sum() * (1 if alone else 0.4) + u / u.sum() * 0.6) for b, u in pairs
        )
        leader = np.repeat(np.arange(dim + 1), lengths)
        return cls(group, leader, np.concatenate(places), size.ravel(), tuple(tables))  # type: ignore[arg-type]

    def draw(self, uniforms: np.ndarray) -> tuple[Points, list[np.ndarray]]:
        """With each point's bin in each table."""
        group, dim = self.group, len(self.group.names)
        (cell, at), (side, far), (step, high) = (
            table.draw(u) for table, u in zip(self.tables, uniforms, strict=False)
        )
        at = (np.cumsum(self.sizes) - self.sizes)[cell] + (at * self.sizes[cell]).astype(int)
        in_bulk, (negative, size) = self.leader[at] == dim, np.divmod(side, len(MASSES))
        leader, place = np.where(in_bulk, 0, self.leader[at]), self.place[at]
        laplace = (1 - 2 * negative) * _exponential(size, far)
        residuals = group.residuals(leader, place * ~in_bulk, uniforms[3], laplace)
        residuals.row[in_bulk] = group.bulk[place[in_bulk]]
        chances = [table.chances for table in self.tables]
        smooth = MASSES[size] / 2 / chances[1][side] * MASSES[step] / chances[2][step]
        each = np.where(in_bulk, 1 / group.scores.shape[1], smooth / group.counts[leader])
        weight = each * self.sizes[cell] / chances[0][cell]
        return Points(residuals, _exponential(step, high), in_bulk, weight), [cell, side, step]

    def learnt(self, bins: list[np.ndarray], weights: np.ndarray, in_bulk: np.ndarray) -> Self:
        each = zip(self.tables, bins, (weights, *[weights * ~in_bulk] * 2), strict=True)
        return replace(self, tables=tuple(table.learnt(b, w) for table, b, w in each))  # type: ignore[arg-type]
