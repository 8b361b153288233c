"""A record's history and beliefs, by variable and checked against its gauged years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.tuning import CONTRADICTION
from bayesmev.records.covariates import has_calendar, time_terms
from bayesmev.records.drift import LEAST_YEARS
from bayesmev.records.history.given import Belief, History
from bayesmev.records.history.old_levels import Course, courses
from bayesmev.records.record import Record

Histories: TypeAlias = (
    History | Sequence[History] | Mapping[str, History | Sequence[History]] | None
)
Beliefs: TypeAlias = Belief | Sequence[Belief] | Mapping[str, Belief | Sequence[Belief]] | None
# Under a trend, a period's quiet years are taken in so many stretches.
STRETCHES = 8


class Spell(NamedTuple):
    """So many years around one, whose most extreme oriented values lay in a range."""

    year: float
    low: float
    high: float
    years: int


def spells(period: History, sign: int, timed: bool) -> list[Spell]:
    """The events, and then the quiet years."""
    found = [
        Spell(year + 0.5, *sorted(sign * end for end in ends), 1)  # type: ignore[call-arg, arg-type]
        for year, ends in period.events.items()
    ]
    # A value on the threshold, such as a dry river, would have been noted.
    short = float(np.nextafter(sign * period.threshold, -np.inf))
    quiet = np.setdiff1d(np.arange(period.start, period.end + 1), list(period.events))
    return found + [
        Spell(years.mean() + 0.5, -np.inf, short, len(years))
        for years in np.array_split(quiet, STRETCHES if timed else 1)
        if len(years)
    ]


def passed(period: History, sign: int) -> list[int]:
    """The years whose events may have passed the threshold."""
    level = sign * period.threshold
    each = zip(period.events, spells(period, sign, False), strict=False)
    return [year for year, event in each if event.high > level or event.low >= level]


def gauged_years(record: Record, name: str) -> np.ndarray:
    """None are known for a record with no calendar."""
    if not has_calendar(record):
        return np.empty(0, dtype=int)
    years = time_terms(record).get("trend", np.zeros(len(record)))
    return np.unique(np.floor(years[~np.isnan(record.column(name))]).astype(int))


def _require_possible(period: History, name: str, lower: bool, gauged: np.ndarray) -> None:
    if period.end > max(date.today().year, gauged.max(initial=0)):
        raise InputError(f"The history of {name!r} ends in {period.end}, which has not come yet.")
    for year, ends in period.events.items():
        if np.isinf(ends[lower]) and (ends[not lower] - period.threshold) * (-1) ** lower > 0:
            example = f"(None, {ends[0]:g})" if lower else f"({ends[1]:g}, None)"
            raise InputError(
                f"The event of {year} is open on the calm side, so it may not have passed the "
                f"threshold of {name!r}. Give both its ends; or if it went beyond, write {example}."
            )


def _by_variable(given: Any, kind: type, names: tuple[str, ...], what: str) -> dict[str, tuple]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise InputError(f"Say which variable it is for, as in {what}={{{names[0]!r}: ...}}.")
        given = {names[0]: given}
    found = {}
    for name, each in given.items():
        each = tuple(each) if isinstance(each, list | tuple) else (each,)
        if not each or not all(isinstance(one, kind) for one in each):
            raise InputError(
                f"{what} must be a bm.{kind.__name__}, a list of them, or a mapping from variables "
                f"to those; not {checks.shown(given)}."
            )
        found[checks.columns([name], names)[0]] = each
    return found


@dataclass(frozen=True)
class Past:
    periods: Mapping[str, tuple[History, ...]] = field(default_factory=dict)
    beliefs: Mapping[str, tuple[Belief, ...]] = field(default_factory=dict)
    # Of the covariates that change over the years.
    courses: Mapping[str, Course] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.periods or self.beliefs)

    @property
    def names(self) -> list[str]:
        return sorted({*self.periods, *self.beliefs})

    @property
    def has_bounds(self) -> bool:
        """Whether some gauged years hold only a bound. Each is a period of one year."""
        return any(p.start == p.end for each in self.periods.values() for p in each)

    def timed(self, used: Sequence[str]) -> bool:
        """Whether one old year differs from another, in a fit that uses these covariates."""
        return any(name in used for name in ("trend", *self.courses))

    def held(self, used: Sequence[str]) -> list[str]:
        """Warnings of the covariates whose old values are not known."""
        first = min((each[0].start for each in self.periods.values()), default=np.inf)
        return [
            f"{name!r} changes over the years, and is held at its level of {int(years[0])} for the "
            f"history before then. Give covariates= its values from {first} on, even rough ones."
            for name, (years, _) in self.courses.items()
            if name in used and first < years[0] - LEAST_YEARS
        ]

    @classmethod
    def of(
        cls, record: Record, history: Histories, beliefs: Beliefs, covariates: object = None
    ) -> Self:
        periods = _by_variable(history, History, record.names, "history")
        for name, each in periods.items():
            periods[name] = each = tuple(sorted(each, key=lambda period: period.start))
            for early, late in pairwise(each):
                if late.start <= early.end:
                    raise InputError(
                        f"Two periods of {name!r} overlap: one ends in {early.end}, and the next "
                        f"starts in {late.start}. Both end years count."
                    )
            gauged = gauged_years(record, name)
            for period in each:
                _require_possible(period, name, name in record.lower, gauged)
                if len(twice := gauged[(period.start <= gauged) & (gauged <= period.end)]):
                    raise InputError(
                        f"The history of {name!r}, {period.start} to {period.end}, overlaps its "
                        f"gauged years from {twice[0]}. Both end years count."
                    )
        believed = _by_variable(beliefs, Belief, record.names, "beliefs")
        found = cls(periods, believed, courses(record, covariates) if periods else {})
        for name in found.names:
            record.rates.of([name])
            found.require_within_limits(record, name)
        return found

    def require_within_limits(self, record: Record, name: str) -> None:
        low, high = record.limits.get(name, (-np.inf, np.inf))
        extreme = low if name in record.lower else high
        events = [ends for period in self.periods.get(name, ()) for ends in period.events.values()]
        for ends in (*events, *(belief.between for belief in self.beliefs.get(name, ()))):
            if ends[1] < low or ends[0] > high:
                raise InputError(
                    f"An old event or belief puts {name!r} at {ends[0]:g} to {ends[1]:g}, outside "
                    f"its limits, {low:g} to {high:g}. Correct it, or change them with limits=."
                )
            if ends[name in record.lower] == extreme and extreme not in record.column(name):
                raise InputError(
                    f"An old event has {name!r} at its limit, {extreme:g}, which the gauge never "
                    "reached, so the fit gives that no chance. Give it as a range from the limit "
                    "to the least difference that would have been noticed."
                )

    def adding(self, periods: Mapping[str, Sequence[History]]) -> Self:
        both = {
            n: (*self.periods.get(n, ()), *periods.get(n, ())) for n in (*self.periods, *periods)
        }
        return replace(self, periods={name: each for name, each in both.items() if each})

    def refuse_contradiction(self, record: Record, trending: Sequence[str]) -> None:
        """Unless a trend explains it, a level cannot have been far rarer before the gauge."""
        for name in (name for name in self.periods if name not in trending):
            y, sign = record.oriented(name), -1 if name in record.lower else 1
            y = y[~np.isnan(y)]
            maxima = pd.Series(y).groupby(np.arange(len(y)) // record.rates.of([name])).max()
            for period in self.periods[name]:
                count, years = int(np.sum(maxima > sign * period.threshold)), len(maxima)
                old, length = len(period.events), period.end - period.start + 1
                # Given all the events, the gauge's share of them follows its share of the years.
                if (
                    count
                    and special.bdtrc(count - 1, count + old, years / (years + length))
                    < CONTRADICTION
                ):
                    raise InputError(
                        f"The gauge passed the threshold {period.threshold:g} of {name!r} in "
                        f"{count} of its {years} years, but the history has {old} events in "
                        f"{length}. So not every such event was noted from {period.start} to "
                        f"{period.end}. Raise the threshold, or shorten the period."
                    )

    def facts(self) -> dict[str, str]:
        said = {
            "history": [
                f"{len(p.events)} event{'s' * (len(p.events) != 1)} of {name} from {p.start} to "
                f"{p.end}, with a threshold of {p.threshold:g}"
                for name, each in self.periods.items()
                for p in each
            ],
            "beliefs": [
                f"the {b.years:g}-year level of {name} lies between {b.between[0]:g} and "
                f"{b.between[1]:g} with a chance of {b.probability:.0%}"
                for name, each in self.beliefs.items()
                for b in each
            ],
        }
        return {key: "; ".join(each) for key, each in said.items() if each}

    def packed(self) -> list:
        """As plain lists, for a saved file. An open end is None."""

        def of_period(period: History) -> list:
            events = [
                [y, [x if np.isfinite(x) else None for x in ends]]
                for y, ends in period.events.items()
            ]
            return [period.start, period.end, period.threshold, events]

        return [
            [[name, *of_period(p)] for name, each in self.periods.items() for p in each],
            [
                [n, b.years, b.between, b.probability]
                for n, each in self.beliefs.items()
                for b in each
            ],
            [[name, *course] for name, course in self.courses.items()],
        ]

    @classmethod
    def unpacked(cls, packed: list) -> Self:
        periods: dict[str, tuple[History, ...]] = {}
        beliefs: dict[str, tuple[Belief, ...]] = {}
        for name, start, end, threshold, events in packed[0]:
            periods[name] = *periods.get(name, ()), History(start, end, threshold, dict(events))
        for name, *fields in packed[1]:
            beliefs[name] = *beliefs.get(name, ()), Belief(*fields)
        return cls(periods, beliefs, {name: (t, x) for name, t, x in packed[2]})
