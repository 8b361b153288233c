"""A loss's yearly rates, and from them its annual mean and its curves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.margins.margin import survival_of
from bayesmev.risk.events.expressions import Expression
from bayesmev.risk.events.predicates import Comparison
from bayesmev.risk.losses.aggregate import yearly_totals
from bayesmev.risk.losses.draws import Draws
from bayesmev.risk.losses.exceedance import Exceedance
from bayesmev.risk.losses.functions import evaluated, recorded
from bayesmev.risk.movable import MOST_MOVES, MOVE, Movable
from bayesmev.risk.predictive_levels import PredictiveLevels

COSTS, KINDS = ("worst", "sum"), ("occurrence", "aggregate")
MOST_DRAWS = 500
# The ladder ends at this yearly rate. A storm's sum over its worst row is read from so many storms.
RAREST, SHAPES = 2e-6, 30
# With a loss in more than this share of the rows, storms run into each other.
CROWDED = 0.25


@dataclass(frozen=True, eq=False)
class Yearly:
    """Arrays have a line for the fit's own answer, and then one for each draw."""

    draws: Draws
    loss: Expression
    chances: Exceedance

    @classmethod
    def of(cls, fit: PredictiveLevels, loss: Expression) -> Self:
        draws, per_year = Draws.of(fit, MOST_DRAWS), fit.context.rates.of(sorted(loss.names))
        return cls(draws, loss, Exceedance.of(draws, loss, None, RAREST / per_year))

    @property
    def _per_year(self) -> float:
        return self.draws.fit.context.rates.of(sorted(self.loss.names))

    @cached_property
    def rows(self) -> Exceedance:
        return replace(self.chances, amounts=self.chances.amounts * self._per_year)

    @property
    def _has_storms(self) -> bool:
        context = self.draws.fit.context
        return not context.in_blocks and context.has_storms(Comparison(self.loss, 0.0))

    @cached_property
    def storms(self) -> Exceedance:
        """A block has one loss, whatever storms lie behind it."""
        fit, rates = self.draws.fit, []
        if fit.context.in_blocks:
            return self.rows
        for rung in self.chances.rungs:
            if not rung.chances[0]:
                rates.append(rung.chances)
                continue
            counting = fit.counting_of(Comparison(self.loss, rung.level), "storms")
            rates.append(
                np.append(counting.rate(rung.chances[:1]), counting.rate(rung.chances[1:]))
            )
        return replace(self.chances, amounts=np.column_stack(rates))

    def mean(self, cost: str) -> np.ndarray:
        return (self.storms if cost == "worst" else self.rows).beyond[:, 0]

    @cached_property
    def _sums_over_worst(self) -> np.ndarray:
        """In the record's costliest storms, once it is moved out until enough of them cost."""
        context = self.draws.fit.context
        record, (rows, columns) = context.current_record, recorded(self.loss, context)
        assert record is not None
        movable = {name: Movable(x) for name, x in columns.items()}
        for move in range(MOST_MOVES):
            moved = {name: column.moved(MOVE**move) for name, column in movable.items()}
            losses = evaluated(self.loss, moved)
            costly = np.flatnonzero(losses > 0)
            starts = np.flatnonzero(record.storms.starts(rows[costly], record.storms.gap(columns)))
            if len(starts) >= 2 * SHAPES:
                break
        if not len(starts):
            raise InputError(
                f"No storm like the record's has the loss {self.loss}; use cost='worst'."
            )
        worst, sums = (f.reduceat(losses[costly], starts) for f in (np.maximum, np.add))
        ratios = np.sort((sums / worst)[np.argsort(-worst)[:SHAPES]])
        return np.array([part.mean() for part in np.array_split(ratios, min(6, len(ratios)))])

    def curve(self, years: float, kind: str, cost: str) -> np.ndarray:
        """The loss that a year passes with the chance ``1 / years``."""
        storms, context = self.storms, self.draws.fit.context
        blocks = self._per_year if context.in_blocks else None
        rate = -np.log1p(-1 / years)
        rate = blocks * float(survival_of(rate / blocks)) if blocks else rate
        ratios = self._sums_over_worst if cost == "sum" and self._has_storms else np.ones(1)

        def rates(levels: np.ndarray) -> np.ndarray:
            return np.mean([storms.at(levels / ratio) for ratio in ratios], axis=0)

        largest = storms.solved(rate)[0]
        if len(ratios) > 1:
            grid = largest[:, None] * np.geomspace(ratios[0], ratios[-1], 200)
            at = np.minimum(np.sum(rates(grid) > rate, axis=1, keepdims=True), 199)
            largest = np.take_along_axis(grid, at, axis=1)[:, 0]
        if kind == "occurrence" or (blocks and blocks < 1.01):
            return largest
        # The part of the mean that ordinary years hold, which is finite in every draw.
        common = (storms.curves[:, 1:] * np.diff(storms.levels))[
            :, storms.levels[1:] <= np.median(largest)
        ]
        usual = common.sum(axis=1) * ratios.mean()
        total = yearly_totals(rates, 2 * largest + 3 * usual, 1 / years, blocks)
        if len(ratios) > 1:
            # Small storms are shorter than the costliest, and the rows' own mean shows by how much.
            rows = (self.rows.curves[:, 1:] * np.diff(storms.levels))[:, : common.shape[1]]
            total = total + rows.sum(axis=1) - usual
        return np.maximum(total, largest)

    def warnings(self, cost: str) -> list[str]:
        seen = evaluated(self.loss, recorded(self.loss, self.draws.fit.context)[1])
        share = self.chances.amounts[0, 0]
        return [
            f"The loss is negative in {np.mean(seen < 0):.0%} of the rows, where it counts as "
            "nothing. Write max(..., 0) to say so."
        ] * bool((seen < 0).any()) + [
            f"There is a loss in {share:.0%} of the rows, so storms run into each other, and the "
            "worst row of each means little. Use cost='sum'."
        ] * bool(share > CROWDED and cost == "worst" and self._has_storms)
