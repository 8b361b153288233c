"""Events: comparisons joined by and, or and not, or regions given by a function."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayesmev._core.display import Card
from bayesmev._core.errors import InputError
from bayesmev.risk.events.expressions import Column, Expression, Trend, common_trend, turned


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


class Predicate:
    """A set of outcomes, as a tree of comparisons and logic."""

    def holds(self, points: Points) -> np.ndarray:
        raise NotImplementedError

    def trend(self, signs: Mapping[str, int]) -> Trend:
        return None

    def leaves(self) -> list["Predicate"]:
        return [self]

    def mapped(self, change: Callable[[Any], "Predicate"]) -> "Predicate":
        """The same logic with each leaf changed."""
        return change(self)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables mentioned, sorted so that the order of the columns changes nothing."""
        return tuple(sorted({name for leaf in self.leaves() for name in leaf.names}))

    def card(self) -> Card:
        return Card(repr(self))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Predicate):
    """An expression against a level, which may be an array with one entry for each draw."""

    expression: Expression
    level: Any
    above: bool = True
    strict: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted(self.expression.names))

    @property
    def column(self) -> str | None:
        return self.expression.name if isinstance(self.expression, Column) else None

    def oriented(self, sign: int) -> tuple[Any, bool]:
        """A level and whether the event is ``sign * x > level`` (or else its complement)."""
        extreme = self.above == (sign > 0)
        level = sign * np.asarray(self.level, dtype=float)
        return level if self.strict == extreme else np.nextafter(level, -np.inf), extreme

    def holds(self, points: Points) -> np.ndarray:
        return points.compare(self)

    def trend(self, signs: Mapping[str, int]) -> Trend:
        return turned(self.expression.trend(signs), 1 if self.above else -1)

    def __repr__(self) -> str:
        level = f"{self.level:.12g}" if np.ndim(self.level) == 0 else "..."
        return f"{self.expression} {'>' if self.above else '<'}{'' if self.strict else '='} {level}"


class AboveMap(Comparison):
    """Its level differs between the cells of a grid, which puts in each one's own."""

    def __repr__(self) -> str:
        return f"{self.expression} > its map"


class Joined(Predicate):
    word: str
    join: np.ufunc

    def __init__(self, parts: Sequence[Predicate]) -> None:
        nested = [part.parts if type(part) is type(self) else [part] for part in parts]  # type: ignore[attr-defined]
        self.parts: list[Predicate] = [part for group in nested for part in group]

    @property
    def least(self) -> int:
        """How many of its parts must hold."""
        raise NotImplementedError

    def needed(self, negated: bool) -> int:
        """The same, or how many must fail for it to fail."""
        return len(self.parts) + 1 - self.least if negated else self.least

    def holds(self, points: Points) -> np.ndarray:
        return reduce(type(self).join, (part.holds(points) for part in self.parts))

    def trend(self, signs: Mapping[str, int]) -> Trend:
        return common_trend(part.trend(signs) for part in self.parts)

    def leaves(self) -> list[Predicate]:
        return [leaf for part in self.parts for leaf in part.leaves()]

    def mapped(self, change: Callable[[Any], Predicate]) -> Predicate:
        return type(self)([part.mapped(change) for part in self.parts])

    def __repr__(self) -> str:
        text = f" {self.word} ".join(map(repr, self.parts))
        return f"({text})" if len(self.parts) > 1 else text


class All(Joined):
    word, join = "and", np.logical_and

    @property
    def least(self) -> int:
        return len(self.parts)


class AnyOf(Joined):
    word, join = "or", np.logical_or

    @property
    def least(self) -> int:
        return 1


class AtLeast(Joined):
    def __init__(self, least: int, parts: Sequence[Predicate]) -> None:
        self._least, self.parts = least, list(parts)

    @classmethod
    def of(cls, least: int, parts: Sequence[Predicate]) -> Joined:
        return (
            AnyOf(parts) if least == 1 else All(parts) if least == len(parts) else cls(least, parts)
        )

    @property
    def least(self) -> int:
        return self._least

    def holds(self, points: Points) -> np.ndarray:
        count: Any = sum(part.holds(points).astype(np.int16) for part in self.parts)
        return count >= self.least

    def mapped(self, change: Callable[[Any], Predicate]) -> Predicate:
        return AtLeast(self.least, [part.mapped(change) for part in self.parts])

    def __repr__(self) -> str:
        return f"at_least({self.least}, {', '.join(map(repr, self.parts))})"


class Not(Predicate):
    def __init__(self, part: Predicate) -> None:
        self.part = part

    def holds(self, points: Points) -> np.ndarray:
        return np.logical_not(self.part.holds(points))

    def trend(self, signs: Mapping[str, int]) -> Trend:
        return turned(self.part.trend(signs), -1)

    def leaves(self) -> list[Predicate]:
        return self.part.leaves()

    def mapped(self, change: Callable[[Any], Predicate]) -> Predicate:
        return Not(self.part.mapped(change))

    def __repr__(self) -> str:
        return f"not {self.part!r}"


class Run(Predicate):
    """An event that holds at several consecutive times."""

    def __init__(self, part: Predicate, length: int) -> None:
        self.part, self.length = part, length

    @property
    def names(self) -> tuple[str, ...]:
        return self.part.names

    def holds(self, points: Points) -> np.ndarray:
        return reduce(
            np.logical_and, (self.part.holds(points.later(k)) for k in range(self.length))
        )

    def trend(self, signs: Mapping[str, int]) -> Trend:
        return self.part.trend(signs)

    def __repr__(self) -> str:
        return f"{self.part!r} at {self.length} consecutive times"


def run_length(event: Predicate) -> int:
    return max((leaf.length for leaf in event.leaves() if isinstance(leaf, Run)), default=1)


class Region(Predicate):
    def __init__(self, function: Callable, variables: tuple[str, ...] | None) -> None:
        self.function, self.variables = function, variables

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(sorted(self.variables or ()))

    def holds(self, points: Points) -> np.ndarray:
        columns = np.broadcast_arrays(*(points[name] for name in self.names))
        flat = {name: column.flatten() for name, column in zip(self.names, columns, strict=True)}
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


def joint(*events: Predicate | None) -> Predicate | None:
    present = [event for event in events if event is not None]
    return All(present) if len(present) > 1 else present[0] if present else None
