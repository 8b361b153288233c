"""Effects in a group's copula: one curve in the conditions, which each pair follows by its loading.

One curve is what lets the copula's margins be corrected in every set of conditions, from a table.
It is that of the pair which shows its effects most clearly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from bayesmev._core.numerics.points import named_stream
from bayesmev._core.tuning import DEPENDENCE_SIZES, EFFECT_CHANCE
from bayesmev.dependence.conditional_copula.group import Group, Tilt
from bayesmev.dependence.varying.slopes import linearised, pivot_of, stepped
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.scales import LAPLACE
from bayesmev.margins.shrinkage import Shrinkage

# The power that weighs the rows. A wrong one costs a little precision, and no bias.
POWER, STEPS = 0.3, 8
# The quantiles at which a margin's body is levelled over the conditions.
BODY = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.95, 1])
LOADINGS = np.array([0.3, 1.0])
Pair = tuple[int, int]


def _levelled(scores: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Scores whose bodies are alike in all conditions.

    The margins follow only their tails. A season of dry days would else pass for weak dependence.
    """
    x, found = x - x.mean(axis=0), []
    solver = np.linalg.solve(x.T @ x + 1e-3 * len(x) * np.eye(x.shape[1]), x.T)
    for y in scores.astype(float):
        u = np.exp(-LAPLACE.measure(y))
        moves = np.pad(x @ (solver @ (u[:, None] <= BODY[1:-2])), ((0, 0), (1, 2)))
        cell = np.clip(np.searchsorted(BODY, u) - 1, 0, len(BODY) - 2)
        share, at = (u - BODY[cell]) / np.diff(BODY)[cell], np.arange(len(u))
        moved = u + (1 - share) * moves[at, cell] + share * moves[at, cell + 1]
        found.append(LAPLACE.at(-np.log(np.clip(moved, u / 4, 1 - (1 - u) / 4))))
    return np.array(found)


def _pivots(group: Group) -> np.ndarray:
    """From the mean ratio of each variable to its leader, which the record shows well."""
    means = np.array([group.scores[:, leader.rows].mean(axis=1) for leader in group.leaders], float)
    return pivot_of(means / means.diagonal()[:, None])


@dataclass(frozen=True, eq=False)
class GroupEffects:
    terms: ModelMatrix
    # The formula's columns, in the group's rows.
    x: np.ndarray
    pivots: np.ndarray
    lead: Pair
    curve: Shrinkage
    # The other pairs that follow it.
    loadings: dict[Pair, Shrinkage]

    @classmethod
    def of(
        cls,
        group: Group,
        terms: ModelMatrix,
        x: np.ndarray,
        blockings: Sequence[np.ndarray],
        chance: float,
    ) -> Self:
        """``chance`` is each term's prior chance of being there, which is 1 for a given formula."""
        scores, pivots = _levelled(group.scores, x), _pivots(group)
        bends = np.array([any(b.kind == "smooth" for b in each.bases) for each in terms.groups])
        chances = chance * np.where(bends, EFFECT_CHANCE, 1.0)
        prior = terms.group_of, chances, np.array(DEPENDENCE_SIZES)

        def fitted(pair: Pair, effects: np.ndarray) -> Shrinkage:
            information, pull = np.zeros((len(effects), len(effects))), np.zeros(len(effects))
            total, squares = np.zeros(len(x)), 1e-300
            for i, j in (pair, pair[::-1]):
                rows = group.leaders[i].rows
                leader, y = group.scores[i, rows].astype(float), scores[j, rows]
                slopes, left = linearised(leader, y, x[rows], effects, pivots[i, j], POWER)
                information, pull = information + slopes.T @ slopes, pull + left @ slopes
                total[rows] += left
                squares += left @ left
            # A row that is high in both variables is in both regressions, and storms repeat rows.
            sums = [total, *(np.bincount(block, total) for block in blockings)]
            worth = 1 / max(1.0, *(float(each @ each) / squares for each in sums))
            return Shrinkage(worth * information, worth * (information @ effects + pull), *prior)

        def evidence(found: Shrinkage) -> float:
            ridge = np.eye(len(found.pull)) / np.median(found.slabs) ** 2
            return float(found.pull @ np.linalg.solve(found.information + ridge, found.pull))

        effects = np.zeros(x.shape[1])
        each = {pair: fitted(pair, effects) for pair in combinations(range(len(group.names)), 2)}
        lead = max(each, key=lambda pair: evidence(each[pair]))
        curve = each.pop(lead)
        for _ in range(STEPS):
            gap = (mean := curve.mean) - effects
            if gap @ curve.information @ gap < 0.1:
                break
            curve = fitted(lead, effects := stepped(effects, mean, x))
        loadings = {}
        for pair, found in each.items():
            information, pull = effects @ found.information @ effects, effects @ found.pull
            likely = np.array([1.0 if chance == 1 else EFFECT_CHANCE])
            one = np.array([[information]]), np.array([pull]), np.zeros(1, dtype=int)
            if (loading := Shrinkage(*one, likely, LOADINGS)).presence(one[2]) > 0.5:
                loadings[pair] = loading
        return cls(terms, x, pivots, lead, curve, loadings)

    @property
    def pairs(self) -> list[Pair]:
        return [self.lead, *self.loadings]

    def tilted(self, group: Group) -> Group:
        """The group, with what moves its rows to average conditions."""
        loadings = np.zeros_like(self.pivots)
        for i, j in self.pairs:
            mean = 1.0 if (i, j) == self.lead else self.loadings[i, j].mean[0]
            loadings[i, j] = loadings[j, i] = mean
        parts = self.pivots, loadings, self.x @ self.curve.mean
        return replace(group, tilt=Tilt(*(part.astype("float32") for part in parts)))

    def draws(self, group: Group, size: int, seed: int) -> tuple[np.ndarray, ...]:
        """The curve's coefficients and its constant, and the loadings as (draw, leader, variable).

        The constant makes a draw's curve turn about the conditions of the extreme rows.
        """
        rng, dim = named_stream(seed, group.names[0], "effects"), len(group.names)
        effects = self.curve.draws(rng.standard_normal((1 + self.x.shape[1], size)))
        rows = np.concatenate([group.leaders[i].rows for i in self.lead])
        loadings = np.zeros((size, dim, dim))
        for i, j in self.pairs:
            drawn = np.ones((size, 1))
            if (i, j) != self.lead:
                drawn = self.loadings[i, j].draws(rng.standard_normal((2, size)))
            loadings[:, i, j] = loadings[:, j, i] = drawn[:, 0]
        return effects, (self.curve.mean - effects) @ self.x[rows].mean(axis=0), loadings
