"""The law of independent groups of variables, whose probabilities multiply."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Draws
from bayesmev.margins.conditions import Conditions
from bayesmev.risk.events.predicates import All, AnyOf, AtLeast, Joined, Not, Predicate
from bayesmev.risk.laws import Factors, Law
from bayesmev.risk.paths import Paths


class EntangledError(InputError):
    """An event, such as a sum over several groups, that needs one model of all its variables."""

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(f"This event does not split into independent groups of {list(names)}.")
        self.names = tuple(names)


@dataclass(frozen=True, eq=False)
class ProductLaw(Law):
    parts: tuple[Law, ...]

    def _taken(self, index: Draws) -> dict[str, Any]:
        return {"parts": tuple(part.take(index) for part in self.parts)}

    def under(self, conditions: Conditions) -> Self:
        return replace(
            super().under(conditions), parts=tuple(p.under(conditions) for p in self.parts)
        )

    def at_rows(self, rows: np.ndarray) -> Self:
        return replace(super().at_rows(rows), parts=tuple(p.at_rows(rows) for p in self.parts))

    def _groups(self, event: Predicate) -> list[int]:
        names = set(event.names)
        return [k for k, part in enumerate(self.parts) if names & set(part.margins)]

    def tail_start(self, name: str) -> float:
        return next(part for part in self.parts if name in part.margins).tail_start(name)

    def check_simulation(self, event: Predicate) -> None:
        raise EntangledError(list(self.margins))

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        raise EntangledError(names)

    def factors(self, event: Predicate) -> Factors:
        """Events that each lie within one group, and what makes the whole's chance from theirs."""
        if len(groups := self._groups(event)) == 1:
            return Factors([(self.parts[groups[0]], event)], lambda chances: chances[0])
        if isinstance(event, Not):
            factors, combine = self.factors(event.part)
            return Factors(factors, lambda chances: 1 - combine(chances))
        if not isinstance(event, Joined):
            raise EntangledError(event.names)
        clusters = self._clusters(event.parts)
        if len(clusters) == 1:
            raise EntangledError(event.names)
        each = [[self.factors(count) for count in _counts(event, parts)] for parts in clusters]

        def whole(chances: Sequence[np.ndarray]) -> np.ndarray:
            left = iter(chances)
            found = [
                [join([next(left) for _ in of_count]) for of_count, join in counts]
                for counts in each
            ]
            if isinstance(event, All):
                return np.prod([chance[0] for chance in found], axis=0)
            return _at_least(event.least, found)

        return Factors([p for counts in each for count in counts for p in count.parts], whole)

    def _clusters(self, parts: Sequence[Predicate]) -> list[list[Predicate]]:
        """The parts of an event, gathered so that no two gatherings share a group."""
        found: list[tuple[set[int], list[Predicate]]] = []
        for part in parts:
            groups, gathered = set(self._groups(part)), [part]
            for other in [other for other in found if other[0] & groups]:
                found.remove(other)
                groups, gathered = groups | other[0], other[1] + gathered
            found.append((groups, gathered))
        return [gathered for _, gathered in found]


def _counts(event: Joined, parts: list[Predicate]) -> Iterator[Predicate]:
    """What must be known of some of an event's parts."""
    if len(parts) == 1:
        yield parts[0]
    elif isinstance(event, AtLeast):
        yield from (AtLeast.of(k + 1, parts) for k in range(min(event.least, len(parts))))
    else:
        yield (All if isinstance(event, All) else AnyOf)(parts)


def _at_least(least: int, tails: list[list[np.ndarray]]) -> np.ndarray:
    """From the chances that independent counts reach 1, 2, ...: that their sum reaches so many."""
    reached = np.zeros((least + 1, *np.shape(tails[0][0])))
    reached[0] = 1
    for tail in tails:
        ordered = np.minimum.accumulate([np.ones_like(tail[0]), *tail])
        exactly = -np.diff(ordered, axis=0, append=0)
        needed = np.maximum(np.arange(least + 1)[:, None] - np.arange(len(exactly)), 0)
        reached = np.sum(reached[needed] * exactly, axis=1)
    return reached[least]
