"""Events as objects, for those who would rather not write them as text."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import Front, fronted, part_of
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import (
    AboveMap,
    All,
    AnyOf,
    AtLeast,
    Comparison,
    Not,
    Predicate,
    Region,
)


class Event(Front[Predicate]):
    """A set of outcomes, in the data's own units. Combine events with ``&``, ``|`` and ``~``.

    Every question also takes an event as text. Make one with :func:`all_above`,
    :func:`any_above` or :func:`region`.

    Examples
    --------
    >>> bm.all_above({"wave": 9}) & ~bm.any_above({"surge": 0.7})
    (wave > 9 and not surge > 0.7)
    """

    def __and__(self, other: "Event") -> "Event":
        known = isinstance(other, Event)
        return fronted(Event, All([self._part, part_of(other)])) if known else NotImplemented

    def __or__(self, other: "Event") -> "Event":
        known = isinstance(other, Event)
        return fronted(Event, AnyOf([self._part, part_of(other)])) if known else NotImplemented

    def __invert__(self) -> "Event":
        return fronted(Event, Not(self._part))

    def __bool__(self) -> bool:
        raise InputError("Join event objects with &, | and ~; 'and', 'or' and 'not' are for text.")


Asked: TypeAlias = str | Event | Predicate
OneOrMore: TypeAlias = Asked | list[Asked] | tuple[Asked, ...]


def exceedances(levels: Mapping[str, float]) -> list[Predicate]:
    if not isinstance(levels, Mapping | pd.Series) or not len(levels):
        raise InputError("The levels must be a mapping from column name to number, not empty.")
    return [
        AboveMap(Column(str(name)), level)
        if isinstance(level, xr.DataArray) and level.ndim
        else Comparison(Column(str(name)), checks.number(level, f"The level of {name!r}"))
        for name, level in levels.items()
    ]


def all_above(levels: Mapping[str, float]) -> Event:
    """The event that every named variable is above its level. For a grid, a level may be a map.

    Examples
    --------
    >>> bm.all_above({"wave": 9, "surge": 0.7})
    (wave > 9 and surge > 0.7)
    """
    return fronted(Event, All(exceedances(levels)))


def any_above(levels: Mapping[str, float]) -> Event:
    """The event that at least one named variable is above its level.

    Examples
    --------
    >>> bm.any_above({"wave": 9, "surge": 0.7})
    (wave > 9 or surge > 0.7)
    """
    return fronted(Event, AnyOf(exceedances(levels)))


def at_least(k: int, *events: "Mapping[str, float] | Event") -> Event:
    """That ``k`` or more of some variables are above their levels, or of some events hold.

    In text, write ``"at_least(2, a > 1, b > 2, c > 3)"``.

    Parameters
    ----------
    k : int
    *events : mapping from column name to level, or Event

    Examples
    --------
    >>> bm.at_least(2, {"a": 1, "b": 2, "c": 3})
    at_least(2, a > 1, b > 2, c > 3)
    """
    flat = [
        item for given in events for item in (given if isinstance(given, list | tuple) else [given])
    ]
    parts = [
        p
        for item in flat
        for p in ([part_of(item)] if isinstance(item, Event) else exceedances(item))
    ]
    return fronted(
        Event, AtLeast.of(checks.count(k, "k", 1, max(len(parts), 1)), parts or exceedances({}))
    )


def region(function: Callable, variables: Sequence[str] | None = None) -> Event:
    """The event that a function of the variables is true.

    Parameters
    ----------
    function : callable
        Takes a mapping from column name to a flat array, and returns an array of booleans.
    variables : list of str, optional
        The columns that it reads; by default found by trying it.

    Examples
    --------
    >>> def overtopped(x):
    ...     return x["surge"] + x["wave"] / 8 > 2
    >>> bm.region(overtopped)
    region(overtopped)
    """
    if not callable(function):
        raise InputError(f"A region needs a function, not {checks.shown(function)}.")
    names = [variables] if isinstance(variables, str) else variables
    return fronted(Event, Region(function, None if names is None else tuple(map(str, names))))
