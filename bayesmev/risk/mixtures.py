"""A law that is a weighted sum of others, as that of a record with several storm populations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from bayesmev._core.numerics.parameters import Draws, chunks
from bayesmev._core.numerics.roots import solve_decreasing
from bayesmev.margins.margin import Margin, measure_of, survival_of
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.predicates import Comparison, Predicate
from bayesmev.risk.laws import Law, ProbabilityEstimator
from bayesmev.risk.path_estimator import event_for

# Many levels of one draw are read from a table over these Gumbel values.
GUMBELS = np.concatenate([np.arange(-3, 12, 0.25), np.arange(12, 46, 2.0)])
MOST_SOLVED, MOST_KEPT = 2, 16


@dataclass(frozen=True, eq=False)
class Terms:
    """The margins of a sum, with their weights as (term, draw)."""

    margins: tuple[Margin, ...]
    weights: np.ndarray

    def _each(self, x: np.ndarray | float, draws: np.ndarray) -> Iterator[tuple]:
        """Each term's margin, weight and ``x``, where the draws have it; and those places."""
        x, draws = (part.ravel() for part in np.broadcast_arrays(x, draws))
        for margin, weights in zip(self.margins, self.weights, strict=True):
            if len(at := np.flatnonzero(weights[draws])):
                yield margin.take(draws[at]), weights[draws[at]], x[at], at

    def measure(self, y: np.ndarray | float, draws: np.ndarray) -> np.ndarray:
        found = np.zeros(np.broadcast(y, draws).shape)
        for margin, weight, level, at in self._each(y, draws):
            found.reshape(-1)[at] += weight * survival_of(margin.exponent_measure(level))
        return measure_of(found)

    def ladder(self, measure: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """The highest level at which one term alone has the chance; or else the lowest level."""
        shape = np.broadcast(measure, draws).shape
        reached, lowest = np.full((2, int(np.prod(shape))), [[-np.inf], [np.inf]])
        for margin, weight, chance, at in self._each(survival_of(measure), draws):
            level = margin.ladder(measure_of(np.minimum(chance / weight, 1 - 1e-14)))
            reached[at] = np.where(chance < weight, np.maximum(reached[at], level), reached[at])
            lowest[at] = np.minimum(lowest[at], level)
        return np.reshape(np.where(np.isinf(lowest), reached, np.maximum(reached, lowest)), shape)

    def solved(self, measure: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """A draw with one term has that term's own level."""
        found, alone = (
            np.full(len(draws), -np.inf),
            np.count_nonzero(self.weights, axis=0)[draws] < 2,
        )
        for margin, weight, chance, at in self._each(survival_of(measure[alone]), draws[alone]):
            level = margin.level(measure_of(np.minimum(chance / weight, 1 - 1e-14)))
            found[np.flatnonzero(alone)[at]] = level
        if not alone.all():
            found[~alone] = self._searched(measure[~alone], draws[~alone])
        return found

    def _searched(self, measure: np.ndarray, draws: np.ndarray) -> np.ndarray:
        def residual(t: np.ndarray, which: np.ndarray) -> np.ndarray:
            found = self.measure(self.ladder(np.exp(-t), draws[which]), draws[which])
            with np.errstate(divide="ignore"):
                return np.log(found / measure[which])

        how = {"tolerance": 1e-4, "resolution": 1e-4, "low": -3.5, "high": 700.0}
        t, _ = solve_decreasing(residual, -np.log(measure), -1.0, **how)
        return self.ladder(np.exp(-t), draws)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Every draw's Gumbel values and levels, end to end."""
        gumbels, levels = [], []
        for part in chunks(self.weights.shape[1], 50 * len(GUMBELS)):
            draws = np.arange(self.weights.shape[1])[part, None]
            levels.append(self.ladder(np.exp(-GUMBELS), draws))
            found = -np.log(self.measure(levels[-1], draws).clip(1e-21, 30))
            gumbels.append(np.maximum.accumulate(found, axis=1) + 100 * draws)
        return np.concatenate(gumbels), np.concatenate(levels)

    def tabulated(self, measure: np.ndarray, draws: np.ndarray) -> np.ndarray:
        gumbels, levels = self._table
        at = np.clip(100 * draws - np.log(measure), gumbels[draws, 0], gumbels[draws, -1])
        return np.interp(at, gumbels.ravel(), levels.ravel())


@dataclass(frozen=True, eq=False)
class MixedMargin(Margin):
    """Where the weights sum to under one, the rest of the law lies below every level."""

    terms: Terms
    draws: np.ndarray
    average_threshold: float

    def take(self, index: Draws) -> Self:
        return replace(self, draws=self.draws[index])

    @property
    def reference(self) -> Margin:
        terms = replace(self.terms, margins=tuple(m.reference for m in self.terms.margins))
        return replace(self, terms=terms, threshold=self.average_threshold)

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        return self.terms.measure(y, self.draws)

    def ladder(self, measure: np.ndarray) -> np.ndarray:
        return self.terms.ladder(measure, self.draws)

    def level(self, measure: np.ndarray) -> np.ndarray:
        wanted, draws = np.broadcast_arrays(np.clip(measure, 1e-300, 30), self.draws)
        few = wanted.size <= MOST_SOLVED * self.terms.weights.shape[1] + 30
        found = (self.terms.solved if few else self.terms.tabulated)(wanted.ravel(), draws.ravel())
        most = self.terms.weights.sum(axis=0)[draws] + 1e-9
        return np.where(survival_of(wanted) < most, found.reshape(wanted.shape), -np.inf)


@dataclass(frozen=True, eq=False)
class MixtureLaw(Law):
    parts: tuple[Law, ...]
    # As (part, draw). A draw that leaves a part out gives it zero.
    weights: np.ndarray
    # The last events' chances and their error, since durations and answers both need them.
    kept: dict[tuple, tuple[np.ndarray, float]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, parts: Sequence[Law], weights: np.ndarray, like: Law) -> Self:
        """The tails start where those of ``like`` do."""
        margins = {
            name: MixedMargin(
                margin.sign,
                margin.threshold,
                Terms(tuple(part.margins[name] for part in parts), weights),
                np.arange(weights.shape[1]),
                margin.reference.threshold,
            )
            for name, margin in like.margins.items()
        }
        return cls(margins, weights.shape[1], tuple(parts), weights)

    def _taken(self, index: Draws) -> dict[str, Any]:
        return {
            "parts": tuple(p.take(index) for p in self.parts),
            "weights": self.weights[:, index],
        }

    def thinned(self) -> Self:
        """With margins that know only the draws that are kept."""
        few = super().thinned()
        return replace(self.of(few.parts, few.weights, self), tolerance=few.tolerance)

    def apart(self, event: Predicate) -> Law:
        """Arithmetic needs a table of levels for each draw, which is slow to make."""
        return (self if Box.fits(event) else self.thinned()).independent()

    def check(self, event: Predicate) -> None:
        for part in self.parts:
            part.check(event)

    def check_simulation(self, event: Predicate) -> None:
        for part in self.parts:
            part.check_simulation(event)


def _key(event: Predicate) -> tuple | None:
    levels = [getattr(leaf, "level", None) for leaf in event.leaves()]
    plain = all(isinstance(leaf, Comparison) and not np.ndim(leaf.level) for leaf in event.leaves())
    return (repr(event), *map(float, levels)) if plain else None  # type: ignore[arg-type]


class SumEstimator:
    """Evaluates each part in the draws that have it."""

    extrapolated = False

    def __init__(
        self,
        centre: MixtureLaw,
        event: Predicate,
        choose: Callable[[Law, Predicate], ProbabilityEstimator],
    ) -> None:
        self._weights, self._make = centre.weights[:, 0], partial(map, choose, centre.parts)
        self._event, self._relative_error = event, 0.0

    @cached_property
    def _each(self) -> list[ProbabilityEstimator]:
        return list(self._make([self._event] * len(self._weights)))

    @property
    def closed(self) -> bool:
        return all(one.closed for one in self._each)

    @property
    def exact(self) -> bool:
        return all(one.exact for one in self._each)

    @property
    def value(self) -> float:
        return float(self._weights @ [one.value for one in self._each])

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self._weights * [one.error for one in self._each]))

    def by_part(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        """What each adds to the probability, as (part, draw)."""
        assert isinstance(law, MixtureLaw)
        if (key := None if seed else _key(event)) in law.kept:
            found, self._relative_error = law.kept[key]
            return found
        found, errors = np.zeros(law.weights.shape), [0.0]
        for k, (part, estimator) in enumerate(zip(law.parts, self._each, strict=True)):
            if len(draws := np.flatnonzero(law.weights[k])):
                # A part that few draws have may have more error, and the sum no more for it.
                slack = law.tolerance * (law.size / len(draws)) ** 0.5
                some = replace(part.take(draws), tolerance=slack)
                chances = estimator(some, event_for(event, draws), seed)
                found[k, draws] = law.weights[k, draws] * chances
                if key and law.tolerance == 1:
                    errors.append(estimator.error_of_mean(some, event, found[k].mean()))
        self._relative_error = float(np.linalg.norm(errors) / (found.mean(axis=1).sum() or 1))
        if key:
            if len(law.kept) >= MOST_KEPT:
                law.kept.clear()
            law.kept[key] = found, self._relative_error
        return found

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        return np.minimum(self.by_part(law, event, seed).sum(axis=0), 1.0)

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float:
        return mean * self._relative_error
