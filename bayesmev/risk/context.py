"""The data behind a fit: reading questions in their terms, and checking answers against them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesmev._core import advice, checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import part_of
from bayesmev._core.tuning import ANCHOR_STORMS
from bayesmev.margins.conditions import Conditions
from bayesmev.margins.margin import Margin, RankMargin, measure_of
from bayesmev.margins.model import MarginModel
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.rounding import is_count
from bayesmev.records.rates import Rates
from bayesmev.records.record import Record
from bayesmev.risk.durations import Durations, StormReader
from bayesmev.risk.estimate import Empirical
from bayesmev.risk.events.expressions import Column, Expression
from bayesmev.risk.events.objects import Asked, Event
from bayesmev.risk.events.parser import parse_event
from bayesmev.risk.events.predicates import (
    AboveMap,
    Comparison,
    Points,
    Predicate,
    Region,
    joint,
    run_length,
)
from bayesmev.risk.laws import IndependentLaw

MOST_PROBED_ROWS = 20_000
MOST_COUNTS = 10_000
# A count of fewer rows has an error of over 5%.
FEW_ROWS = 400


class Doubt(NamedTuple):
    """A warning that goes with every answer about all of some variables."""

    names: tuple[str, ...]
    text: str


class _Recorder(Points):
    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        super().__init__(columns)
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> np.ndarray:
        column = super().__getitem__(name).copy()
        self.read.add(name)
        return column


class _Windows(Points):
    """The rows that are followed by ``length`` observed rows with no gap."""

    def __init__(
        self,
        columns: Mapping[str, np.ndarray],
        seen: np.ndarray,
        after_gap: np.ndarray,
        length: int,
    ) -> None:
        broken = np.cumsum(after_gap | ~seen)
        self._whole = columns
        self._rows = np.flatnonzero(seen[:-length] & (broken[length:] == broken[:-length]))
        super().__init__(self.later(0))

    def later(self, lag: int) -> Points:
        return Points({name: column[self._rows + lag] for name, column in self._whole.items()})


@dataclass(frozen=True, eq=False)
class Context:
    names: tuple[str, ...]
    margins: MarginModel
    record: Record | None
    rates: Rates
    tail_share: float = 1.0
    # For each variable whose draws give no valid interval, the reason.
    irregular: dict[str, str] = field(default_factory=dict)
    # Whether each row is the maximum of a block.
    in_blocks: bool = False
    # Durations are read where the record has so many storms.
    anchor_storms: int = ANCHOR_STORMS
    # Whether the law is that of whole rows, and not of their tails alone.
    holds_bulk: bool = False
    # For margins that follow a formula.
    conditions: Conditions | None = None
    doubts: tuple[Doubt, ...] = ()
    # The one storm population that is asked about.
    population: float | str | None = None
    # What makes the conditions, where the dependence follows a formula.
    varying: RegressedMargins | None = None

    @property
    def conditioning(self) -> RegressedMargins | None:
        """What makes the conditions, if anything changes with them."""
        margins = self.varying or self.margins
        return margins if isinstance(margins, RegressedMargins) and margins.moves else None

    def limits_of(self, expression: Expression) -> tuple[float, float]:
        known = self.record.limits if self.record is not None else {}
        names = list(expression.names)
        if not set(names) & set(known) or not expression.trend(dict.fromkeys(names, 1)):
            return -np.inf, np.inf
        ends = {name: np.array(known.get(name, (-np.inf, np.inf))) for name in names}
        with np.errstate(all="ignore"):
            found = expression.evaluate(ends)
        return (-np.inf, np.inf) if np.isnan(found).any() else (found.min(), found.max())

    def limits_on(self, names: Iterable[str]) -> str:
        """A sentence for an event that may be impossible because of them."""
        known = self.record.limits if self.record is not None else {}
        said = [f"{n} within {known[n][0]:g} to {known[n][1]:g}" for n in names if n in known]
        return f" The fit also keeps {', '.join(said)}; limits= changes that." * bool(said)

    def doubts_about(self, names: Iterable[str]) -> list[str]:
        return [doubt.text for doubt in self.doubts if set(doubt.names) <= set(names)]

    @property
    def signs(self) -> dict[str, int]:
        return {name: margin.sign for name, margin in self.margins.each.items()}

    @property
    def described(self) -> str | None:
        return self.conditions.description if self.conditions else None

    @property
    def current_record(self) -> Record | None:
        """The rows as they would have been under the conditions."""
        return (
            self.conditions.record if self.conditions and self.record is not None else self.record
        )

    @cached_property
    def kept_curves(self) -> dict[tuple, Any]:
        return {}

    @cached_property
    def laws(self) -> Mapping[str, Margin]:
        """The estimated margins, in the data's units."""
        margins = self.known_margins
        if self.conditions is None:
            return margins.at(margins.estimate) if margins.regressed else margins.each
        return IndependentLaw(margins.at(margins.estimate), 1).under(self.conditions).margins

    @property
    def known_margins(self) -> MarginModel:
        if not self.margins.each:
            raise InputError(
                "These angles have no margins, so questions in the data's units have no answer. "
                "Fit bm.RadialExcesses, or pass margins= to bm.Angles."
            )
        return self.margins

    @property
    def smallest_known(self) -> float:
        """The probability below which the margins say nothing; zero unless they are ranks."""
        margin = self.known_margins.each[self.names[0]]
        return 1 / len(margin.ordered) if isinstance(margin, RankMargin) else 0.0

    @cached_property
    def probe(self) -> dict[str, np.ndarray]:
        """Typical rows: complete ones of the data, or else the margins' quantiles."""
        if self.record is not None and self.record.complete.any():
            rows = np.flatnonzero(self.record.complete)
            rows = rows[:: -(-len(rows) // MOST_PROBED_ROWS)]
            return {name: self.record.column(name)[rows] for name in self.names}
        measures = measure_of(np.linspace(0.005, 0.995, 100))
        return {name: m.sign * m.level(measures) for name, m in self.known_margins.each.items()}

    def event(self, given: Asked) -> Predicate:
        """Text or an event object, checked against the columns."""
        margins = self.known_margins
        given = part_of(given) if isinstance(given, Event) else given
        if not isinstance(given, str | Predicate):
            raise InputError(
                f'An event must be text such as "{self.names[0]} > 1", or come from bm.all_above, '
                f"bm.any_above or bm.region; not {checks.shown(given)}."
            )
        event = (
            parse_event(given, self.names) if isinstance(given, str) else given.mapped(self._bound)
        )
        for leaf in event.leaves():
            if isinstance(leaf, Comparison) and leaf.column is not None:
                margin = margins.each[leaf.column]
                if margin.sign * leaf.level >= margin.known_up_to:
                    raise InputError(
                        f"Rank margins cannot speak beyond the data, and {leaf.column!r} ends at "
                        f"{margin.sign * margin.known_up_to:g}. {advice.FIT_A_TAIL}"
                    )
        return event.mapped(self._between_counts)

    def _between_counts(self, leaf: Predicate) -> Predicate:
        """For counts, ``k > 4`` and ``k >= 5`` are one event, which the fitted tail puts at 4.5."""
        if not isinstance(leaf, Comparison) or not set(leaf.names) <= self._counts:
            return leaf
        with np.errstate(all="ignore"):
            return self._of_one_count(leaf) or self._between_steps(leaf)

    def _of_one_count(self, leaf: Comparison) -> Comparison | None:
        """Arithmetic on one count, as a level of the count itself if it comes to that."""
        if leaf.column or len(leaf.names) != 1 or np.ndim(leaf.level):
            return None
        (name,) = leaf.names
        sign = self.margins.each[name].sign
        counts = np.sort(sign * (np.min(sign * self.probe[name]) + np.arange(MOST_COUNTS)))
        values = leaf.expression.evaluate({name: counts})
        # In binary, 3 * 0.1 is above 0.3.
        tied = np.isclose(values, leaf.level, rtol=1e-12, atol=0)
        holds = np.where(tied, not leaf.strict, leaf.holds(Points({name: counts})))
        changes = np.flatnonzero(np.diff(holds))
        if len(changes) != 1 or np.isnan(leaf.expression.evaluate(self.probe)).any():
            return None
        return Comparison(Column(name), counts[changes[0]] + 0.5, bool(holds[-1]))

    def _between_steps(self, leaf: Comparison) -> Comparison:
        """The level midway between an expression's values, if those are evenly spaced."""
        nearby = [self.probe, *(self.probe | {name: self.probe[name] + 1} for name in leaf.names)]
        values = np.unique([leaf.expression.evaluate(rows) for rows in nearby])
        gaps = np.diff(values)
        if not np.isfinite(values).all() or not (gaps > 1e-9).any():
            return leaf
        for step in gaps[gaps > 1e-9].min() / np.arange(1, 11):
            if np.allclose(gaps / step, np.round(gaps / step), rtol=0, atol=1e-6):
                steps, up = np.round((leaf.level - values[0]) / step, 6), leaf.above == leaf.strict
                midway = np.floor(steps) + 0.5 if up else np.ceil(steps) - 0.5
                return replace(leaf, level=values[0] + step * midway, strict=True)
        return leaf

    @cached_property
    def _counts(self) -> set[str]:
        record = self.record
        if record is None or not self.margins.estimate:
            return set()
        return {name for name in self.names if is_count(record.oriented(name))}

    @cached_property
    def _storm_reader(self) -> StormReader:
        if self.record is None or self.current_record is None:
            raise InputError("This fit holds no rows in the data's units, so it knows no storms.")
        return StormReader(self.current_record, self.record.storms, self.anchor_storms)

    def has_storms(self, event: Predicate) -> bool:
        return self.record is not None and self.record.storms.gap(event.names) > 0

    def durations(self, event: Predicate) -> Durations | None:
        if self.in_blocks or run_length(event) > 1:
            what = "Block maxima do not show" if self.in_blocks else "A run of rows already says"
            raise InputError(f"{what} how long a storm lasts; ask about single rows.")
        return self._storm_reader.durations(event)

    def optional(self, given: Asked | None) -> Predicate | None:
        return None if given is None else self.event(given)

    def _bound(self, leaf: Predicate) -> Predicate:
        if isinstance(leaf, AboveMap):
            raise InputError(f"The level of {leaf.column!r} is a map, which only a grid can take.")
        if isinstance(leaf, Region) and leaf.variables is None:
            recorder = _Recorder({name: column[:50] for name, column in self.probe.items()})
            leaf.apply(recorder, len(recorder.columns[self.names[0]]))
            return Region(leaf.function, tuple(recorder.read) or self.names)
        checks.columns(leaf.names, self.names)
        return leaf

    def typical(self, expression: Expression, sign: int) -> tuple[float, float]:
        """The middle and the spread of ``sign * expression``."""
        with np.errstate(all="ignore"):
            values = sign * np.asarray(expression.evaluate(self.probe))
        values = values[np.abs(values) < 1e150]
        if len(values) < 2 or not np.ptp(values):
            raise InputError(
                f"{expression} is constant or undefined on the data, so it has no level."
            )
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
        return float(middle), float(high - low or np.ptp(values))

    def warnings_about(
        self, event: Predicate, probability: float, label: str, computed: bool = True
    ) -> list[str]:
        """Reasons not to trust the model's probability of an event."""
        margins = [self.laws[name] for name in event.names]
        notes = [*self.doubts_about(event.names), *self._undefined(event)]
        # A law of whole rows counts them in the bulk, which is precise unless they are few.
        counted = self.holds_bulk and not 0 < probability * len(self.record or ()) < FEW_ROWS
        if not counted and np.isfinite([margin.threshold for margin in margins]).all():
            # The rows with nothing above a threshold, and the corner of that box.
            columns = {
                name: m.sign * np.append(m.sign * self.probe[name], m.threshold)
                for name, m in zip(event.names, margins, strict=True)
            }
            quiet = [
                m.sign * x <= m.threshold for m, x in zip(margins, columns.values(), strict=True)
            ]
            in_bulk = (event.holds(Points(columns)) & np.all(quiet, axis=0)).any()
            if self.holds_bulk:
                notes += [
                    f"{label} lies outside the fitted tails, so the answer rests on a few rows and "
                    f"its interval is too narrow. {advice.LOW_EXTREMES}"
                ] * bool(in_bulk and event.trend(self.signs) != 1)
            elif in_bulk or (len(margins) > 1 and probability > 2 * self.tail_share):
                notes.append(
                    f"{label} reaches into the bulk of the data, where the tail model does not "
                    f"hold. {advice.COUNT_ROWS}"
                )
        if computed and probability < 5 * self.smallest_known:
            notes.append(
                f"Rank margins end at the largest observation, so this answer may be "
                f"understated. {advice.FIT_A_TAIL}"
            )
        return notes

    def _undefined(self, event: Predicate) -> list[str]:
        notes = []
        for leaf in event.leaves():
            if isinstance(leaf, Comparison):
                with np.errstate(all="ignore"):
                    share = np.isnan(leaf.expression.evaluate(self.probe)).mean()
                if share:
                    notes.append(
                        f"{leaf.expression} is undefined in {share:.1%} of the rows; there the "
                        "comparison counts as false."
                    )
        return notes

    def no_interval(self, names: tuple[str, ...]) -> str | None:
        return next(
            (self.irregular[name] for name in sorted(names) if name in self.irregular), None
        )

    def empirical(self, event: Predicate, given: Predicate | None) -> Empirical:
        if self.record is None:
            raise InputError("This fit holds no rows in the data's units to count.")
        if self.population:
            raise InputError("empirical=True counts all the rows; ask it without at(population=).")
        both = joint(event, given)
        assert both is not None
        columns = {name: self.record.column(name) for name in both.names}
        seen = ~np.any([np.isnan(column) for column in columns.values()], axis=0)
        points = Points({name: column[seen] for name, column in columns.items()})
        if length := run_length(both) - 1:
            points = _Windows(columns, seen, self.record.after_gap, length)
        count = int(both.holds(points).sum())
        rows = len(points[both.names[0]]) if given is None else int(given.holds(points).sum())
        if not rows:
            raise InputError(
                "No row of the data meets the condition, so there is nothing to count."
            )
        lower = special.betaincinv(count, rows - count + 1, 0.025) if count else 0.0
        upper = special.betaincinv(count + 1, rows - count, 0.975) if count < rows else 1.0
        return Empirical(count, rows, count / rows, float(lower), float(upper))
