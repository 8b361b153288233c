"""Losses that a costly model gave for a set of weighted storms.

The weights give each answer. Its interval is that of a simple loss fitted to those results.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from scipy import optimize

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.risk.context import Context
from bayesmev.risk.events.expressions import Call, Chain, Column, Expression, Number
from bayesmev.risk.losses.aggregate import yearly_totals

NEEDED = ("storm", "rate", "loss")
# The simple loss bends where these shares of the costly storms' values lie.
BENDS, MOST_PAIRED = (0.0, 0.25, 0.5, 0.75, 0.9), 4


@dataclass(frozen=True, eq=False)
class Results:
    """The rows of an event set, with a ``loss`` for each."""

    table: pd.DataFrame

    @classmethod
    def of(cls, table: pd.DataFrame, names: tuple[str, ...] = ()) -> Self:
        if lacking := [key for key in (*NEEDED, *names) if key not in table]:
            raise InputError(
                f"The results have no column {lacking[0]!r}. Hand back the table from event_set, "
                "with each row's result in a new column 'loss'."
            )
        for key in ("rate", "loss", *names):
            checks.floats(table[key].to_numpy(), f"The column {key!r}")
        return cls(table.assign(loss=table["loss"].astype(float).clip(lower=0)))

    def storms(self, cost: str) -> tuple[np.ndarray, np.ndarray]:
        """Their losses, largest first, and their yearly rates."""
        how = {"loss": "max" if cost == "worst" else "sum", "rate": "first"}
        found = self.table.groupby("storm").agg(how).sort_values("loss", ascending=False)
        return found["loss"].to_numpy(), found["rate"].to_numpy()

    def mean(self, cost: str) -> float:
        return float(np.dot(*self.storms(cost)))

    def curve(self, years: float, kind: str, cost: str, blocks: float | None) -> float:
        losses, rates = self.storms(cost)
        rate = blocks * (1 - (1 - 1 / years) ** (1 / blocks)) if blocks else -np.log1p(-1 / years)
        passed = np.cumsum(rates)
        if rate < rates[0] and losses[0] > losses[min(1, len(losses) - 1)]:
            raise InputError(
                f"These storms reach only to {1 / rates[0]:.0f} years. Make a longer event set."
            )
        # Each storm stands for those around it, and so for the middle of its rate.
        largest = float(np.interp(rate, passed - rates / 2, losses, right=0.0))
        if kind == "occurrence":
            return largest

        def beyond(levels: np.ndarray) -> np.ndarray:
            return np.append(0, passed)[np.searchsorted(-losses, -levels)]

        top = np.array([2 * largest + 3 * self.mean(cost)])
        return max(float(yearly_totals(beyond, top, 1 / years, blocks)[0]), largest)

    def shortfall(self, probability: float, per_year: float, part: np.ndarray | None) -> float:
        order = np.argsort(-self.table["loss"].to_numpy(), kind="stable")
        passed = np.cumsum(self.table["rate"].to_numpy()[order]) / per_year
        if passed[-1] < probability:
            raise InputError(
                f"These storms hold only {passed[-1]:.2g} of the rows, so probability must be less."
            )
        weights = np.diff(np.minimum(passed, probability), prepend=0) / probability
        return float(weights @ (self.table["loss"].to_numpy() if part is None else part)[order])

    def simple_loss(self, context: Context) -> tuple[Expression, float]:
        """A rising sum of ramps, and the share of the results' variance that it explains."""
        table, costly = self.table, self.table[self.table["loss"] > 0]
        if costly.empty:
            raise InputError("No storm of these results has a loss.")
        ramps = {
            name: [
                _ramp(name, sign, at, table[name].std())
                for at in (sign * costly[name]).quantile(BENDS)
            ]
            for name, sign in context.signs.items()
        }
        pairs = combinations(list(ramps.values())[:MOST_PAIRED], 2)
        terms = [ramp for each in ramps.values() for ramp in each]
        terms += [Call("min", [a, b]) for first, second in pairs for a in first for b in second]
        columns = {name: table[name].to_numpy() for name in ramps}
        root, y = table["rate"].to_numpy() ** 0.35, table["loss"].to_numpy()
        x = np.column_stack([term.evaluate(columns) for term in terms])
        sizes, left = optimize.nnls(x * root[:, None], y * root)
        used = [
            Chain(Number(k), [("*", term)])
            for k, term in zip(sizes.tolist(), terms, strict=True)
            if k
        ]
        if not used:
            raise InputError(
                "These losses do not grow with the variables, so they have no interval."
            )
        whole = np.sum((root * (y - np.average(y, weights=root**2))) ** 2)
        return Chain(used[0], [("+", term) for term in used[1:]]), float(1 - left**2 / (whole or 1))


def _ramp(name: str, sign: int, start: float, unit: float) -> Expression:
    excess = Chain(Column(name), [("-", Number(sign * start)), ("*", Number(sign / (unit or 1)))])
    return Call("max", [excess, Number(0.0)])
