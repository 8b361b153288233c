"""A question about one variable's level, answered for many cells from their draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import chunks
from bayesmev.fits.attribution import UNMOVED_TREND
from bayesmev.margins.limits import Limits
from bayesmev.margins.scenario import Scenario, at_time
from bayesmev.margins.shrunk import UNCLEAR_TREND
from bayesmev.records.drift import drifting
from bayesmev.risk.attribution import (
    INFINITE,
    LEAST_DEFINED,
    NEVER,
    NOTHING_TO_COMPARE,
    TAIL,
    infinite_share,
)
from bayesmev.risk.counting import BlockStorms, Counting
from bayesmev.risk.events.parser import parse_event
from bayesmev.risk.events.predicates import All, AnyOf, Comparison
from bayesmev.risk.predictive import (
    IMPOSSIBLE,
    MOSTLY,
    MOSTLY_IMPOSSIBLE,
    is_life,
    read_events,
    read_years,
)
from bayesmev.risk.predictive_levels import SMALLEST_TARGET, read_targets
from bayesmev.workflow.grid.cells import Packed
from bayesmev.workflow.grid.maxima.design import Design
from bayesmev.workflow.grid.maxima.fitting import BATCH, Batch, unpacked
from bayesmev.workflow.grid.maxima.laws import Laws, Rows, each_draw, rows_under
from bayesmev.workflow.grid.maxima.posteriors import Posteriors
from bayesmev.workflow.grid.question import Answers, Question


def comparisons(question: Question, name: str) -> list[Comparison] | None:
    """Each event as a level of the variable; or None if the question needs a whole fit."""
    given = question.arguments
    if given.get("given") is not None or given.get("joint_with") is not None:
        return None
    if "population" in (*question.at, *(question.against or ())):
        return None
    if question.method == "return_level":
        return [] if given["variable"] in (None, name) else None
    each: list = [
        parse_event(e, [name]) if isinstance(e, str) else e for e in read_events(given["event"])[0]
    ]
    each = [e.parts[0] if isinstance(e, All | AnyOf) and len(e.parts) == 1 else e for e in each]
    return each if all(isinstance(e, Comparison) and e.column for e in each) else None


def answered(
    batch: Batch, fits: Sequence[Packed], question: Question, events: Sequence[Sequence[Comparison]]
) -> list[Answers]:
    """The cells share the question's conditions, and each has its own ``events``."""
    found: dict[int, Answers] = {}
    known: dict[bool, list[_Side]] = {}
    for part in chunks(len(fits), batch.size, BATCH):
        fit, limits = unpacked(fits[part])
        for logged in set(np.isfinite(limits[:, 1]).tolist()):
            cells, design = (
                np.flatnonzero(np.isfinite(limits[:, 1]) == logged),
                batch.design(logged),
            )
            assert design is not None
            sides = [question.at, *[question.against] * (question.against is not None)]
            known[logged] = known.get(logged) or [
                _Side.of(design, question, at or {}) for at in sides
            ]
            own = [events[part.start + cell] for cell in cells]
            each = _summaries(known[logged], fit[cells], limits[cells], own)
            found |= zip((part.start + cells).tolist(), each, strict=True)
    return [found[k] for k in range(len(fits))]


@dataclass(frozen=True, eq=False)
class _Side:
    """The question under one set of conditions."""

    design: Design
    question: Question
    scenario: Scenario
    rows: Rows
    years: Any
    counting: Counting

    @classmethod
    def of(cls, design: Design, question: Question, at: Mapping[str, Any]) -> "_Side":
        fixed = {
            key: x if isinstance(x, str) else float(x) for key, x in at.items() if key != "time"
        }
        scenario, years = Scenario(fixed), question.arguments.get("years")
        scenario |= at_time(at["time"], design.record, False) if "time" in at else Scenario()
        if is_life(years):
            scenario |= Scenario(spans={"trend": (years[0], years[1] + 1.0)})
            years = years[1] + 1.0 - years[0]
        kind = Counting if question.arguments.get("count") == "rows" else BlockStorms
        counting = kind(design.record.rates.of(design.record.names))
        return cls(design, question, scenario, rows_under(design, scenario), years, counting)

    def levels(self, fit: Posteriors, limits: np.ndarray) -> np.ndarray:
        chances = []
        for goal in read_targets(self.years, self.question.arguments.get("probability"))[0]:
            counting = self.counting if goal.years else Counting(1.0)
            chances.append(float(counting.probability(rate := goal.rate(counting))[0]))
            if rate >= counting.most * counting.per_year or chances[-1] < SMALLEST_TARGET:
                raise InputError(f"There is no {goal}: annual maxima cannot speak of that period.")
        found = each_draw(
            self.design, fit, self.rows, lambda laws: np.array([*map(laws.level, chances)])
        )
        low, high = limits.T[:, :, None, None]
        found = high - np.exp(np.minimum(-found, 700.0)) if np.isfinite(high).all() else found
        return self.design.record.signs[0] * np.maximum(found, low) + 0.0

    def chances(
        self, fit: Posteriors, limits: np.ndarray, events: Sequence[Sequence[Comparison]]
    ) -> np.ndarray:
        pairs = np.array(
            [[e.oriented(self.design.record.signs[0]) for e in each] for each in events]
        )
        y, (low, high) = pairs[..., 0], limits.T[:, :, None]
        scaled = Limits(-np.inf, 0.0, 0.0).scaled(y - high) if np.isfinite(high).all() else y

        def ask(laws: Laws) -> np.ndarray:
            return np.array([laws.chance(level) for level in scaled[laws.cells].T])

        found = each_draw(self.design, fit, self.rows, ask)
        found = np.where((y < low)[..., None], 1.0, found * (y < high)[..., None])
        return np.where(pairs[..., 1:], found, 1 - found)

    def notes(self, fit: Posteriors) -> list[list[str]]:
        found = [list(self.rows(kept[0])[1].warnings) for kept in fit.kept]
        last = self.design.record.covariates.get("trend", np.zeros(1)).max()
        asked = np.max(self.scenario.spans.get("trend", self.scenario.fixed.get("trend", -np.inf)))
        later = self.design.shrunk and asked >= last + 2
        return [
            [*texts, *[UNCLEAR_TREND] * bool(later and not clear)]
            for texts, clear in zip(found, fit.clear_trend, strict=True)
        ]


def _summaries(
    sides: Sequence[_Side],
    fit: Posteriors,
    limits: np.ndarray,
    events: Sequence[Sequence[Comparison]],
) -> list[Answers]:
    side, method = sides[0], sides[0].question.method
    notes = [
        list(dict.fromkeys(chain(*each)))
        for each in zip(*(s.notes(fit) for s in sides), strict=True)
    ]
    each = [
        s.levels(fit, limits) if method == "return_level" else s.chances(fit, limits, events)
        for s in sides
    ]
    draws = each[0]
    if method != "return_level":
        impossible = np.mean(draws == 0, axis=2)
        for cell, k in zip(*np.nonzero(impossible > MOSTLY), strict=True):
            text = IMPOSSIBLE if impossible[cell, k] == 1 else MOSTLY_IMPOSSIBLE
            notes[cell].append(text.format(repr(repr(events[cell][k])), impossible[cell, k]))
    value = None if method == "return_level" or len(sides) > 1 else draws.mean(axis=2)
    with np.errstate(all="ignore"):
        if len(sides) > 1:
            draws = (np.subtract if method == "return_level" else np.divide)(*each)
        elif method == "return_period" and value is not None:
            value, draws = side.counting.period(value), side.counting.period(draws)
        elif method == "probability" and side.years is not None:
            risks = map(partial(side.counting.risk, draws), read_years(side.years)[0])
            draws = np.stack(list(risks), axis=2).reshape(len(draws), -1, draws.shape[2])
            value = draws.mean(axis=2)
    undefined = np.isnan(draws).mean(axis=2)
    draws[undefined > 1 - LEAST_DEFINED] = np.nan
    (middle, lower, upper), infinite = _quantiles(draws), infinite_share(draws)
    if len(sides) > 1:
        _note_contrasts(sides, fit, notes, infinite.max(axis=1), undefined.max(axis=1))
    numbers = np.stack([middle if value is None else value, lower, upper, infinite], axis=2)
    numbers[np.isnan(middle)] = np.nan
    return [Answers(*pair) for pair in zip(numbers, notes, strict=True)]


def _note_contrasts(
    sides: Sequence[_Side],
    fit: Posteriors,
    notes: list[list[str]],
    infinite: np.ndarray,
    undefined: np.ndarray,
) -> None:
    design, named = sides[0].design, {key for side in sides for key in side.scenario.fixed}
    keys = [] if "trend" in named else drifting(design.record.covariates, sorted(named))
    unmoved = [UNMOVED_TREND.format(key) for key in keys[:1]]
    for cell, trending in enumerate(design.has_trend(fit.kept[:, 0])):
        notes[cell] += [INFINITE.format(infinite[cell])] * bool(infinite[cell] > TAIL)
        text = NOTHING_TO_COMPARE if undefined[cell] > 1 - LEAST_DEFINED else NEVER
        notes[cell] += [text.format(undefined[cell])] * bool(undefined[cell] > TAIL)
        notes[cell] += unmoved * bool(trending)


def _quantiles(draws: np.ndarray) -> np.ndarray:
    """The median and the 95% interval of the draws that are defined. They may be infinite."""
    ordered, count = np.sort(draws, axis=2), np.sum(~np.isnan(draws), axis=2, keepdims=True)
    at = np.maximum(np.ceil(count * np.array([0.5, TAIL, 1 - TAIL]) - 1e-9).astype(int) - 1, 0)
    return np.moveaxis(np.take_along_axis(ordered, at, 2), 2, 0)
