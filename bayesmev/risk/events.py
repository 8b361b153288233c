"""Events: comparisons joined by and, or and not, or regions given by a function."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.risk.expressions import Column, Expression, Trend, common_trend, turned


class Points(Mapping):
    """Columns of equal shape at which an event is tested."""

    def __init__(self, columns: Mapping[str, np.ndarray]) -> None:
        self.columns = dict(columns)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def level_of(self, comparison: "Comparison") -> Any:
        return comparison.level

    def later(self, lag: int) -> "Points":
        """The same points some time steps on, where they have a time structure."""
        return self

    def compare(self, comparison: "Comparison") -> np.ndarray:
        test = ((np.less_equal, np.less), (np.greater_equal, np.greater))
        with np.errstate(all="ignore"):
            value = comparison.expression.evaluate(self)
        return test[comparison.above][comparison.strict](value, self.level_of(comparison))


class Event:
    """A set of outcomes, in the data's own units. Combine events with ``&``, ``|`` and ``~``.

    Every question also takes an event as text. Make one with :func:`all_above`,
    :func:`any_above` or :func:`region`.

    Examples
    --------
    >>> bm.all_above({"wave": 9}) & ~bm.any_above({"surge": 0.7})
    (wave > 9 and not surge > 0.7)
    """

    def _holds(self, points: Points) -> np.ndarray:
        raise NotImplementedError

    def _trend(self, signs: Mapping[str, int]) -> Trend:
        return None

    def _leaves(self) -> list["Event"]:
        return [self]

    def _mapped(self, change: Callable[[Any], "Event"]) -> "Event":
        """The same logic with each leaf changed."""
        return change(self)

    @property
    def _names(self) -> tuple[str, ...]:
        """The variables mentioned, sorted so that the order of the columns changes nothing."""
        return tuple(sorted({name for leaf in self._leaves() for name in leaf._names}))

    def __and__(self, other: "Event") -> "Event":
        return All([self, other]) if isinstance(other, Event) else NotImplemented

    def __or__(self, other: "Event") -> "Event":
        return AnyOf([self, other]) if isinstance(other, Event) else NotImplemented

    def __invert__(self) -> "Event":
        return Not(self)

    def __bool__(self) -> bool:
        raise InputError("Join event objects with &, | and ~; 'and', 'or' and 'not' are for text.")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Event):
    """An expression against a level, which may be an array with one entry for each draw."""

    expression: Expression
    level: Any
    above: bool = True
    strict: bool = True

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(sorted(self.expression.names))

    @property
    def column(self) -> str | None:
        return self.expression.name if isinstance(self.expression, Column) else None

    def oriented(self, sign: int) -> tuple[Any, bool]:
        """A level and whether the event is ``sign * x > level`` (or else its complement)."""
        extreme = self.above == (sign > 0)
        level = sign * np.asarray(self.level, dtype=float)
        return level if self.strict == extreme else np.nextafter(level, -np.inf), extreme

    def _holds(self, points: Points) -> np.ndarray:
        return points.compare(self)

    def _trend(self, signs: Mapping[str, int]) -> Trend:
        return turned(self.expression.trend(signs), 1 if self.above else -1)

    def __repr__(self) -> str:
        level = f"{self.level:.12g}" if np.ndim(self.level) == 0 else "..."
        return f"{self.expression} {'>' if self.above else '<'}{'' if self.strict else '='} {level}"


class Joined(Event):
    word: str
    join: np.ufunc

    def __init__(self, parts: Sequence[Event]) -> None:
        nested = [part.parts if type(part) is type(self) else [part] for part in parts]  # type: ignore[attr-defined]
        self.parts: list[Event] = [part for group in nested for part in group]

    def _holds(self, points: Points) -> np.ndarray:
        return reduce(type(self).join, (part._holds(points) for part in self.parts))

    def _trend(self, signs: Mapping[str, int]) -> Trend:
        return common_trend(part._trend(signs) for part in self.parts)

    def _leaves(self) -> list[Event]:
        return [leaf for part in self.parts for leaf in part._leaves()]

    def _mapped(self, change: Callable[[Any], Event]) -> Event:
        return type(self)([part._mapped(change) for part in self.parts])

    def __repr__(self) -> str:
        text = f" {self.word} ".join(map(repr, self.parts))
        return f"({text})" if len(self.parts) > 1 else text


class All(Joined):
    word, join = "and", np.logical_and


class AnyOf(Joined):
    word, join = "or", np.logical_or


class Not(Event):
    def __init__(self, part: Event) -> None:
        self.part = part

    def _holds(self, points: Points) -> np.ndarray:
        return np.logical_not(self.part._holds(points))

    def _trend(self, signs: Mapping[str, int]) -> Trend:
        return turned(self.part._trend(signs), -1)

    def _leaves(self) -> list[Event]:
        return self.part._leaves()

    def _mapped(self, change: Callable[[Any], Event]) -> Event:
        return Not(self.part._mapped(change))

    def __repr__(self) -> str:
        return f"not {self.part!r}"


class Run(Event):
    """An event that holds at several consecutive times."""

    def __init__(self, part: Event, length: int) -> None:
        self.part, self.length = part, length

    @property
    def _names(self) -> tuple[str, ...]:
        return self.part._names

    def _holds(self, points: Points) -> np.ndarray:
        return reduce(
            np.logical_and, (self.part._holds(points.later(k)) for k in range(self.length))
        )

    def _trend(self, signs: Mapping[str, int]) -> Trend:
        return self.part._trend(signs)

    def __repr__(self) -> str:
        return f"{self.part!r} at {self.length} consecutive times"


def run_length(event: Event) -> int:
    return max((leaf.length for leaf in event._leaves() if isinstance(leaf, Run)), default=1)


class Region(Event):
    def __init__(self, function: Callable, variables: tuple[str, ...] | None) -> None:
        self.function, self.variables = function, variables

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(sorted(self.variables or ()))

    def _holds(self, points: Points) -> np.ndarray:
        columns = np.broadcast_arrays(*(points[name] for name in self._names))
        flat = {name: column.flatten() for name, column in zip(self._names, columns, strict=True)}
        return self.apply(flat, columns[0].size).reshape(columns[0].shape)

    def apply(self, columns: Mapping[str, np.ndarray], size: int) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self.function(columns))
        except KeyError as error:
            raise InputError(
                f"The region's function asks for {error}, which is not among the columns "
                f"{list(columns)}."
            ) from error
        if result.dtype != bool or result.shape != (size,):
            raise InputError(
                f"A region's function must return one boolean for each of its {size} points, but "
                f"returned {result.dtype} of shape {result.shape}."
            )
        return result

    def __repr__(self) -> str:
        return f"region({getattr(self.function, '__name__', 'function')})"


def joint(*events: Event | None) -> Event | None:
    present = [event for event in events if event is not None]
    return All(present) if len(present) > 1 else present[0] if present else None


def _exceedances(levels: Any) -> list[Event]:
    if not isinstance(levels, Mapping | pd.Series) or not len(levels):
        raise InputError("The levels must be a mapping from column name to number, not empty.")
    return [
        Comparison(Column(str(name)), checks.number(level, f"The level of {name!r}"))
        for name, level in levels.items()
    ]


def all_above(levels: Mapping[str, float]) -> Event:
    """The event that every named variable is above its level.

    Examples
    --------
    >>> bm.all_above({"wave": 9, "surge": 0.7})
    (wave > 9 and surge > 0.7)
    """
    return All(_exceedances(levels))


def any_above(levels: Mapping[str, float]) -> Event:
    """The event that at least one named variable is above its level.

    Examples
    --------
    >>> bm.any_above({"wave": 9, "surge": 0.7})
    (wave > 9 or surge > 0.7)
    """
    return AnyOf(_exceedances(levels))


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
    return Region(function, None if names is None else tuple(map(str, names)))
