"""One question, as it is put to each cell's fit."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import part_of
from bayesmev.fits.attribution import unmoved_trend
from bayesmev.fits.base import Fit
from bayesmev.risk.attribution import compared, infinite_share
from bayesmev.risk.estimate import Estimate
from bayesmev.risk.events.objects import Event
from bayesmev.risk.events.parser import TOKEN, parse_event
from bayesmev.risk.events.predicates import AboveMap, Comparison, Predicate
from bayesmev.workflow.assess.assess import Assessment

EVENTS = ("event", "given", "joint_with")
# What each answer has. ``infinite`` is the share of such draws.
FIELDS = ("value", "lower", "upper", "infinite", "warnings")


class Answers(NamedTuple):
    """One cell's: all the fields but the last, as (answer, field), and the warnings."""

    numbers: np.ndarray
    notes: Sequence[str]


@dataclass(frozen=True, eq=False)
class Question:
    """A method of a fit, with its arguments. Any number in the last three may be a map."""

    method: str
    arguments: Mapping[str, Any]
    levels: Mapping[str, Any] = field(default_factory=dict)
    at: Mapping[str, Any] = field(default_factory=dict)
    # With these, the answer is a ratio of probabilities or a change in level.
    against: Mapping[str, Any] | None = None

    def _events(self) -> list:
        return [event for key in EVENTS for event in _listed(self.arguments.get(key))]

    def without_maps(self) -> tuple[Self, list[xr.DataArray]]:
        """Each map gives way to its place in a list, so that a task need not carry it whole."""
        maps: list[xr.DataArray] = []

        def placed(value: Any) -> Any:
            if not isinstance(value, xr.DataArray):
                return value
            maps.append(value)
            return _Map(len(maps) - 1)

        return self._changed(placed), maps

    def in_cell(self, numbers: Sequence[float]) -> Self:
        """With one cell's numbers in the places of the maps, and the levels in the events."""
        found = self._changed(
            lambda value: numbers[value.place] if isinstance(value, _Map) else value
        )
        arguments = _with_events(found.arguments, partial(_filled, found.levels))
        return replace(found, arguments=arguments, levels={})

    def _changed(self, change: Any) -> Self:
        def leaf(part: Predicate) -> Predicate:
            if not isinstance(part, AboveMap):
                return part
            level = change(part.level)
            return (AboveMap if isinstance(level, _Map) else Comparison)(part.expression, level)

        def event(asked: Any) -> Any:
            asked = part_of(asked) if isinstance(asked, Event) else asked
            return asked.mapped(leaf) if isinstance(asked, Predicate) else asked

        levels, at, against = (
            each and {key: change(value) for key, value in each.items()}
            for each in (self.levels, self.at, self.against)
        )
        return replace(
            self,
            arguments=_with_events(self.arguments, event),
            levels=levels or {},
            at=at or {},
            against=against,
        )

    def require_sound(self, names: Sequence[str]) -> None:
        """Refuses the events that no cell could answer."""
        if clash := set(self.levels) & set(names):
            raise InputError(
                f"levels= names {clash.pop()!r}, which is a variable. Choose another name."
            )
        known, used = [*names, *self.levels], set()
        for event in self._events():
            if not isinstance(event, str | Event):
                raise InputError(f"An event must be text or an Event, not {checks.shown(event)}.")
            read = parse_event(event, known) if isinstance(event, str) else part_of(event)
            used |= set(checks.columns(read.names, known)) if read.names else set()
        if idle := set(self.levels) - used:
            raise InputError(f"levels= has {idle.pop()!r}, which no event names.")

    def put_to(self, fit: Assessment) -> Answers:
        now = self._estimate(fit, self.at)
        if self.against is not None:
            notes = unmoved_trend(part_of(fit).predictive, {*self.at, *self.against})
            then, ratio = self._estimate(fit, self.against), self.method == "probability"
            now = compared(now.question, now, then, ratio, True, notes)
        share = infinite_share(now.draws.values.reshape(-1, np.size(now.value)), 0)
        numbers = np.column_stack([np.ravel(x) for x in (now.value, *now.interval(), share)])
        return Answers(numbers, now.warnings)

    def _estimate(self, fit: Assessment, conditions: Mapping[str, Any]) -> Estimate:
        return getattr(under(fit, conditions), self.method)(**self.arguments)


def under(fit: Assessment, conditions: Mapping[str, Any]) -> Fit:
    """A cell may have dropped the terms that others follow."""
    if not part_of(fit).predictive.used:
        conditions = {key: value for key, value in conditions.items() if key == "population"}
    return fit.at(**conditions) if conditions else fit


class _Map(NamedTuple):
    place: int


def _listed(events: Any) -> list:
    return [] if events is None else list(events) if isinstance(events, list | tuple) else [events]


def _with_events(arguments: Mapping[str, Any], change: Callable) -> dict[str, Any]:
    given = {key: arguments[key] for key in EVENTS if arguments.get(key) is not None}
    several = {
        key: [*map(change, x)] if isinstance(x, list | tuple) else change(x)
        for key, x in given.items()
    }
    return {**arguments, **several}


def _filled(levels: Mapping[str, float], event: Any) -> Any:
    def number(token: re.Match) -> str:
        name = token["name"] or token["quoted"]
        return f"({float(levels[name])!r})" if name in levels else token[0]

    return TOKEN.sub(number, event) if isinstance(event, str) and levels else event
