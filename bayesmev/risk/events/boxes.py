"""Events made of plain comparisons, as polynomials in indicators. Closed forms follow from them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np

from bayesmev.margins.margin import Margin
from bayesmev.risk.events.predicates import All, AnyOf, AtLeast, Comparison, Joined, Not, Predicate

MOST_TERMS, MOST_COUNTED = 128, 6
Polynomial = dict[frozenset[int], int]
ONE: Polynomial = {frozenset(): 1}
# From a variable and its measures (draws, 1): the log s at which each path passes them.
Crossing = Callable[[str, np.ndarray], np.ndarray]


class Box:
    """An event's comparisons as exceedances of per-draw measures."""

    def __init__(self, event: Predicate, margins: Mapping[str, Margin], size: int) -> None:
        self.event, self._index = event, {}
        self.names: list[str] = []
        self.measures: list[np.ndarray] = []
        self.extreme: list[bool] = []
        for leaf in event.leaves():
            assert isinstance(leaf, Comparison)
            margin = margins[str(leaf.column)]
            level, extreme = leaf.oriented(margin.sign)
            self._index[id(leaf)] = len(self.names)
            self.names.append(str(leaf.column))
            self.measures.append(np.broadcast_to(margin.exponent_measure(level), (size,)))
            self.extreme.append(extreme)

    @staticmethod
    def fits(event: Predicate) -> bool:
        return all(
            isinstance(leaf, Comparison) and leaf.column is not None for leaf in event.leaves()
        )

    def polynomial(self, exceeding: bool) -> Polynomial | None:
        """The event's indicator in those of exceeding (or of not exceeding); None if too long."""
        try:
            return self._expand(self.event, exceeding)
        except OverflowError:
            return None

    def _expand(self, event: Predicate, exceeding: bool) -> Polynomial:
        if isinstance(event, Not):
            return _complement(self._expand(event.part, exceeding))
        if isinstance(event, AtLeast):
            if len(event.parts) > MOST_COUNTED:
                raise OverflowError
            ways = combinations(event.parts, event.least)
            return self._expand(AnyOf([All(way) for way in ways]), exceeding)
        if isinstance(event, Joined):
            result = ONE
            for part in event.parts:
                factor = self._expand(part, exceeding)
                result = _product(result, factor if isinstance(event, All) else _complement(factor))
            return result if isinstance(event, All) else _complement(result)
        atom = self._index[id(event)]
        if np.isinf(self.measures[atom]).all():
            return ONE if self.extreme[atom] else {}
        single = {frozenset([atom]): 1}
        return single if self.extreme[atom] == exceeding else _complement(single)

    def terms(
        self, polynomial: Polynomial, exceeding: bool
    ) -> Iterator[tuple[int, list[str], np.ndarray]]:
        """Each product's coefficient, its variables and their measures, shape (draws, n)."""
        tighter = np.minimum if exceeding else np.maximum
        for atoms, coefficient in polynomial.items():
            merged: dict[str, np.ndarray] = {}
            for atom in atoms:
                measure = self.measures[atom]
                merged[self.names[atom]] = tighter(measure, merged.get(self.names[atom], measure))
            if names := sorted(merged):
                yield coefficient, names, np.column_stack([merged[name] for name in names])

    def by_inclusion(
        self, all_above: Callable[[list[str], np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Its chance from those of joint exceedances, and the summed sizes of the terms."""
        if (polynomial := self.polynomial(exceeding=True)) is None:
            return None
        terms = [c * all_above(names, s) for c, names, s in self.terms(polynomial, True)]
        terms.append(np.full(len(self.measures[0]), polynomial.get(frozenset(), 0.0)))
        return np.sum(terms, axis=0), np.abs(terms).sum(axis=0)

    def log_reach(self, event: Predicate, crossing: Crossing, negated: bool = False) -> np.ndarray:
        """For a rising event, the log of the largest ``s`` at which each path is inside."""
        if isinstance(event, Not):
            return self.log_reach(event.part, crossing, not negated)
        if isinstance(event, AtLeast):
            each = [self.log_reach(part, crossing, negated) for part in event.parts]
            return np.sort(np.broadcast_arrays(*each), axis=0)[-event.needed(negated)]
        if isinstance(event, Joined):
            join = np.minimum if isinstance(event, All) != negated else np.maximum
            result = self.log_reach(event.parts[0], crossing, negated)
            for part in event.parts[1:]:
                result = join(result, self.log_reach(part, crossing, negated))
            return result
        atom = self._index[id(event)]
        with np.errstate(divide="ignore"):
            return crossing(self.names[atom], self.measures[atom][:, None])


def _complement(polynomial: Polynomial) -> Polynomial:
    result = {atoms: -coefficient for atoms, coefficient in polynomial.items()}
    result[frozenset()] = result.get(frozenset(), 0) + 1
    return {atoms: coefficient for atoms, coefficient in result.items() if coefficient}


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    result: Polynomial = defaultdict(int)
    for left, a in first.items():
        for right, b in second.items():
            result[left | right] += a * b
    if len(result) > MOST_TERMS:
        raise OverflowError
    return {atoms: coefficient for atoms, coefficient in result.items() if coefficient}
