"""How often each size of loss is passed, for every draw.

It is integrated at a ladder of levels. Each draw is interpolated between them, and the levels are
warped until the draws together match simulated outcomes. So a loss may have steps and caps.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from typing import NamedTuple, Self

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from bayesmev._core.errors import InputError
from bayesmev.risk.events.expressions import Column, Expression
from bayesmev.risk.events.predicates import All, AnyOf, Comparison, Points, Predicate
from bayesmev.risk.losses.draws import Draws
from bayesmev.risk.losses.functions import evaluated, recorded

# Each simulation places some rungs, which lie so much rarer than the last, in logs.
FALLS, LATER_FALLS = ((1.0, 1.1, 1.3), (1.5, 1.8)), (2.0, 2.2)
SIMULATED, NODES, MOST_SIMULATIONS = 8000, 16, 16
# A draw whose law ends between two rungs is taken to fall so many times faster than the rest.
ENDING = 4.0
# Levels are interpolated as they are for so many first steps, and in logs far beyond.
BEND = 4.0


class Rung(NamedTuple):
    level: float
    # The fit's own chance in one row of a larger loss, and then each draw's.
    chances: np.ndarray
    # The levels up to the next rung, and the share of the way there, in log chance.
    nodes: np.ndarray
    shares: np.ndarray
    # How many simulated losses those rest on.
    passing: int = 0


class _Passing:
    """The rows whose loss passes a level. A model of tails leaves the rest to the record."""

    def __init__(self, draws: Draws, loss: Expression) -> None:
        self._draws, self._loss, fit = draws, loss, draws.fit
        rows, columns = recorded(loss, fit.context)
        self.seen, self._tails, self._ordinary = evaluated(loss, columns), None, np.empty(0)
        law = fit.models[0].centre
        starts = {name: law.tail_start(name) for name in loss.names if name in law.leaders}
        if len(rows) and starts and not fit.context.holds_bulk and min(starts.values()) > -np.inf:
            self._tails = AnyOf([
                Comparison(Column(name), law.signs[name] * start, law.signs[name] > 0)
                for name, start in starts.items()
            ])  # fmt: skip
            self._ordinary = self.seen[~self._tails.holds(Points(columns))]
        self._doubt = (np.arange(1, len(draws) + 1) * np.sqrt(11)) % 1

    def event(self, level: float) -> Predicate:
        above = Comparison(self._loss, level)
        return (
            All([above, self._tails]) if self._tails and np.any(self._ordinary > level) else above
        )

    def chances(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        parts, each = self._draws.chances(self.event(level))
        count = np.sum(self._ordinary > level)
        counted = np.append(count, special.gammaincinv(count, self._doubt)) if count else 0.0
        return parts, np.append(parts.sum(), each) + counted / len(self.seen)

    def sample(self, level: float, parts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Of the losses beyond it, in order."""
        ordinary = self._ordinary[self._ordinary > level]
        share = len(ordinary) / (len(ordinary) + parts.sum() * len(self.seen))
        found = [rng.choice(ordinary, round(share * SIMULATED))] if len(ordinary) else []
        if count := SIMULATED - round(share * SIMULATED):
            rows = self._draws.outcomes(self.event(level), parts, count, rng)
            found.append(evaluated(self._loss, rows))
        return np.sort(np.maximum(np.concatenate(found), np.nextafter(level, np.inf)))


def _rung(level: float, chances: np.ndarray, sample: np.ndarray, end: float) -> Rung:
    """``sample`` has the losses beyond ``level``, and ``end`` is the next rung."""
    inside = np.searchsorted(sample, end, "right")
    places = np.unique(np.linspace(0, inside - 1, NODES).round().astype(int))
    # Both sides of each node, so that a pile of equal losses is a step.
    at = np.unique(sample[places])
    passing = len(sample) - np.column_stack(
        [np.searchsorted(sample, at, s) for s in ("left", "right")]
    )
    depths = -np.log(np.append(1, np.maximum(passing, 0.5) / len(sample)))
    return Rung(level, chances, np.append(level, at.repeat(2)), depths / depths[-1], len(sample))


def _climb(passing: _Passing, level: float, rarest: float) -> Iterator[Rung]:
    rng, (parts, chances) = np.random.default_rng(0), passing.chances(level)
    for falls in chain(FALLS, repeat(LATER_FALLS, MOST_SIMULATIONS)):
        if chances[0] <= rarest:
            break
        sample = passing.sample(level, parts, rng)
        if np.isinf(sample[0]):
            break
        for fall in falls:
            end = min(sample[int(len(sample) * -np.expm1(-fall))], sample[np.isfinite(sample)][-1])
            yield _rung(level, chances, sample, end)
            level, sample = float(end), sample[sample > end]
            parts, chances = passing.chances(level)
            if len(sample) < NODES or chances[0] <= rarest or np.isinf(sample[0]):
                break
    yield Rung(level, chances, np.array([level]), np.zeros(1))


@dataclass(frozen=True, eq=False)
class Exceedance:
    """``amounts`` has a line for the fit's own answer and then one for each draw, by rung."""

    rungs: list[Rung]
    amounts: np.ndarray
    # Whether outcomes are simulated from the first line alone.
    plug_in: bool

    @classmethod
    def of(cls, draws: Draws, loss: Expression, start: float | None, rarest: float) -> Self:
        """In chances for one row, from the level ``start`` or else from nothing, to ``rarest``."""
        passing = _Passing(draws, loss)
        rungs = list(_climb(passing, start or 0.0, rarest))
        if rungs[0].chances[0] <= 0:
            raise InputError(
                f"The loss {loss} is never above {start or 0.0:g} under the fit, or too seldom to "
                "find. Check its levels and units."
            )
        return cls(rungs, np.column_stack([rung.chances for rung in rungs]), draws.plug_in)

    @cached_property
    def _ordered(self) -> np.ndarray:
        return np.minimum.accumulate(self.amounts, axis=1)

    @cached_property
    def levels(self) -> np.ndarray:
        return np.concatenate([rung.nodes for rung in self.rungs])

    @cached_property
    def curves(self) -> np.ndarray:
        """The amounts at ``levels``."""
        amounts, rungs = self._ordered, np.array([rung.level for rung in self.rungs])
        if len(rungs) < 2:
            return amounts
        with np.errstate(divide="ignore", invalid="ignore"):
            falls = np.nan_to_num(np.log(amounts[:, :-1] / amounts[:, 1:]), posinf=np.inf)
        # Where the loss ends, the shares are of half an outcome in the sample.
        ends = np.log([2 * rung.passing for rung in self.rungs[:-1]])
        falls = np.where(
            np.isinf(falls), np.where(np.isinf(falls[0]), ends, ENDING * falls[0]), falls
        )
        places = np.log1p((rungs - rungs[0]) / (BEND * (rungs[1] - rungs[0])))
        depths = PchipInterpolator(
            places, np.cumsum(np.insert(falls, 0, 0, axis=1), axis=1), axis=1
        )
        found = []
        for k, rung in enumerate(self.rungs[:-1]):
            grid = np.linspace(places[k], places[k + 1], 4 * NODES)
            smooth = amounts[:, :1] * np.exp(-depths(grid))
            pooled = -np.log((smooth[0] if self.plug_in else smooth[1:].mean(axis=0)) + 1e-300)
            at = np.interp(pooled[0] + rung.shares * np.ptp(pooled), pooled, grid)
            found.append(amounts[:, :1] * np.exp(-depths(at)) * (amounts[:, k, None] > 0))
        return np.minimum.accumulate(np.hstack([*found, amounts[:, -1:]]), axis=1)

    @cached_property
    def tail_index(self) -> np.ndarray:
        """The power at which the amounts go on falling. At one or less, there is no mean."""
        if len(self.rungs) < 2:
            return np.full(len(self.amounts), np.inf)
        first, (low, high) = max(len(self.rungs) - 3, 0), self.levels[[0, -1]]
        # Levels count from the start of the ladder if that is not above zero.
        span = np.log(
            (high - min(low, 0)) / max(self.rungs[first].level - min(low, 0), high * 1e-3)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            index = np.log(self._ordered[:, first] / self._ordered[:, -1]) / span
        return np.where(self._ordered[:, -1] > 0, index, np.inf)

    @cached_property
    def beyond(self) -> np.ndarray:
        """The integral of the amounts from each of ``levels`` on."""
        curves, index = self.curves, self.tail_index
        with np.errstate(divide="ignore", invalid="ignore"):
            rest = curves[:, -1] * (self.levels[-1] - min(self.levels[0], 0)) / (index - 1)
        steps = (curves[:, 1:] + curves[:, :-1]) / 2 * np.diff(self.levels)
        steps = np.column_stack([steps, np.where(index > 1, rest, np.inf)])
        return np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]

    def _read(self, table: np.ndarray, before: np.ndarray, share: np.ndarray) -> np.ndarray:
        table = np.broadcast_to(table, self.curves.shape)
        low, high = (
            np.take_along_axis(table, at[:, None], axis=1)[:, 0] for at in (before, before + 1)
        )
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(low), low, low + share * (high - low))

    def solved(self, amount: float) -> tuple[np.ndarray, np.ndarray]:
        """The level that is passed so often, or else the start; and the integral beyond it."""
        logs, count = np.log(self.curves + 1e-300), self.curves.shape[1]
        before = np.clip(np.sum(self.curves > amount, axis=1) - 1, 0, max(count - 2, 0))
        if count < 2:
            return self.levels[before], self.beyond[:, 0]
        high, low = (self._read(logs, before, np.array(end)) for end in (0.0, 1.0))
        share = np.clip((high - np.log(amount)) / np.maximum(high - low, 1e-12), 0, 1)
        level, rest = self._read(self.levels, before, share), self._read(self.beyond, before, share)
        further = np.maximum(self.curves[:, -1] / amount, 1.0) ** (1 / self.tail_index.clip(0.1))
        origin = min(self.levels[0], 0)
        past = origin + (level - origin) * further
        return past, np.where(
            further > 1, rest * further ** (1 - self.tail_index.clip(max=99)), rest
        )

    def at(self, levels: np.ndarray) -> np.ndarray:
        """The amounts at levels that are given as (line, level)."""
        before = np.searchsorted(self.levels, levels, "right") - 1
        after = np.minimum(before + 1, len(self.levels) - 1)
        low, high = (np.take_along_axis(self.curves, at, axis=1) for at in (before, after))
        gap = self.levels[after] - self.levels[before]
        found = low + (high - low) * (levels - self.levels[before]) / np.where(gap > 0, gap, np.inf)
        return found * np.maximum(levels / (self.levels[-1] or 1), 1) ** -self.tail_index[:, None]
