"""A joint law for a batch of parameter draws: what the estimator needs from any model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Draws
from bayesmev._core.numerics.points import Rule, sobol
from bayesmev.margins.conditions import AveragedMargin, Conditions, Effects
from bayesmev.margins.margin import Margin, survival_of
from bayesmev.margins.scales import EXPONENTIAL
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.predicates import AtLeast, Comparison, Points, Predicate
from bayesmev.risk.paths import Located, Paths
from bayesmev.risk.sharing import Shares

# The measure at which a variable is at the very bottom of its range: F = exp(-33).
LOG_BOTTOM = 3.5
# How many rows stand for open conditions in a summary of the dependence alone.
FEW_ROWS = 24
# Beside its variables, a simulated outcome has its draw, its row of the conditions and its part of
# a sum of laws. No column can have these names.
DRAW, ROW, PART = "\0draw", "\0row", "\0part"
# The draws of a thinned law, and its tolerance.
FEW_DRAWS, LOOSE = 128, 4.0


class ProbabilityEstimator(Protocol):
    """Works out one event at the centre, and then evaluates events like it for a batch of draws."""

    # Whether any part of the event lies beyond all that the model's residuals show.
    extrapolated: bool

    @property
    def closed(self) -> bool:
        """Whether it needs no paths."""

    @property
    def exact(self) -> bool:
        """Whether it has no numerical error at all."""

    @property
    def value(self) -> float: ...

    @property
    def error(self) -> float: ...

    def __call__(self, law: "Law", event: Predicate, seed: int = 0) -> np.ndarray: ...

    def error_of_mean(self, law: "Law", event: Predicate, mean: float) -> float: ...


class Extrapolation(ProbabilityEstimator, Protocol):
    def central(self, law: "Law", event: Predicate) -> np.ndarray: ...


class Factors(NamedTuple):
    """Events that are independent, each under its law, and what makes the whole's chance."""

    parts: list[tuple["Law", Predicate]]
    combine: Callable[[Sequence[np.ndarray]], np.ndarray]


@dataclass(frozen=True, eq=False)
class Law:
    margins: Mapping[str, Margin]
    size: int
    # For a law with fixed paths: which of them each draw follows, if not all.
    shares: Shares | None = field(default=None, kw_only=True)
    # For margins that follow a formula.
    conditions: Conditions | None = field(default=None, kw_only=True)
    # For dependence that follows one, until each draw is given its row of the conditions.
    effects: Effects | None = field(default=None, kw_only=True)
    # How many times the usual numerical error will do, for a law that samples.
    tolerance: float = field(default=1.0, kw_only=True)
    # The fewest paths that give each draw a fair sample.
    least_paths: ClassVar[int] = 64

    @property
    def has_limit(self) -> bool:
        """Whether ``dependence`` gives one."""
        return type(self).dependence is not Law.dependence

    @property
    def signs(self) -> dict[str, int]:
        return {name: margin.sign for name, margin in self.margins.items()}

    def take(self, index: Draws) -> Self:
        """Some of the draws."""
        margins = {name: margin.take(index) for name, margin in self.margins.items()}
        size = len(np.arange(self.size)[index])
        effects = self.effects and self.effects.take(index)
        return replace(self, margins=margins, size=size, effects=effects, **self._taken(index))

    def thinned(self) -> Self:
        """A few evenly spaced draws, which are integrated less closely."""
        few = np.unique(np.linspace(0, self.size - 1, FEW_DRAWS).astype(int))
        return replace(self.take(few), tolerance=LOOSE)

    def under(self, conditions: Conditions) -> Self:
        return replace(self._moved(lambda margin: margin.under(conditions)), conditions=conditions)

    def at_rows(self, rows: np.ndarray) -> Self:
        """Each draw under one row of the conditions."""
        moved = self._moved(lambda margin: margin.at_rows(rows))
        if self.effects is None:
            return moved
        assert self.conditions is not None
        changes = self.effects.changes(self.conditions, np.broadcast_to(rows, self.size))
        return replace(moved, effects=None, **self._varied(changes))

    def _varied(self, changes: np.ndarray) -> dict[str, Any]:
        """The fields that a formula in the dependence changes."""
        raise NotImplementedError

    def in_rows(self) -> list[tuple[float, Self]]:
        """Laws whose dependence is fixed, with weights that make them stand for this one."""
        if self.effects is None or self.conditions is None:
            return [(1.0, self)]
        order = np.argsort(self.effects.columns(self.conditions) @ self.effects.largest)
        weights = self.conditions.weights[order]
        if len(order) > FEW_ROWS:
            marks = (np.arange(FEW_ROWS) + 0.5) / FEW_ROWS
            order = order[np.searchsorted(np.cumsum(weights), marks)]
            weights = np.full(FEW_ROWS, 1 / FEW_ROWS)
        return [(w, self.at_rows(row)) for w, row in zip(weights, order[:, None], strict=True)]

    def over_rows(self, summary: Callable[[Self], np.ndarray]) -> np.ndarray:
        """The mean of a summary of the dependence, over the conditions that are open."""
        return np.sum([weight * summary(law) for weight, law in self.in_rows()], axis=0)

    def _moved(self, change: Callable[[AveragedMargin], Margin]) -> Self:
        margins = {
            n: change(m) if isinstance(m, AveragedMargin) else m for n, m in self.margins.items()
        }
        return replace(self, margins=margins)

    def is_open(self, names: Iterable[str]) -> bool:
        """Whether any of these variables is still averaged over conditions."""
        moving = [isinstance(self.margins[name], AveragedMargin) for name in names]
        return any(moving) or (self.effects is not None and len(moving) > 1)

    @property
    def turns(self) -> np.ndarray:
        """A uniform number for each draw, which stays with it: the far digits of a parameter."""
        if self.effects is not None:
            return self.effects.coefficients.reshape(self.size, -1).sum(axis=1) * 1e6 % 1
        margin = next(iter(self.margins.values())).reference
        return np.log(getattr(margin, "scale")) * 1e6 % 1  # noqa: B009

    def _taken(self, index: Draws) -> dict[str, Any]:
        """The other fields that have a draw axis."""
        return {}

    def factors(self, event: Predicate) -> Factors | None:
        """For a law of independent groups."""
        return None

    def sampled(self, event: Predicate) -> Extrapolation | None:
        """For a law that samples an event itself, over its open conditions too."""
        return None

    def outcomes(
        self, event: Predicate, n: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray] | None:
        """For such a law, so many outcomes in an event."""
        return None

    def extrapolation(self, event: Predicate) -> Extrapolation | None:
        """For an event that lies beyond this law's paths."""
        return None

    def doubts(self, event: Predicate) -> list[str]:
        """Warnings about an event that this law hardly reaches."""
        return []

    @property
    def is_poisson(self) -> bool:
        """Whether a measure becomes a probability as ``1 - exp(-measure)``."""
        return False

    def check(self, event: Predicate) -> None:
        """Refuse an event that this model cannot speak about."""

    def check_simulation(self, event: Predicate) -> None:
        if np.isfinite(self.tail_start(event.names[0])) and self.holds_at_bottom(event):
            raise InputError(
                f"The event {event!r} holds when nothing is extreme, and only extreme outcomes can "
                "be simulated. Add a condition that some variable is beyond its threshold."
            )

    @property
    def leaders(self) -> tuple[str, ...]:
        """The variables whose extremes the model describes."""
        return tuple(self.margins)

    def tail_start(self, name: str) -> float:
        return self.margins[name].threshold

    def simplest(self, event: Predicate) -> "Law":
        """One variable's probability is its margin's, whatever the dependence."""
        return self.independent() if len(event.names) == 1 else self

    def independent(self) -> "Law":
        return IndependentLaw(self.margins, self.size, conditions=self.conditions)

    def apart(self, event: Predicate) -> "Law":
        """``independent``, for the one event that is asked of it."""
        return self.independent()

    def dependence(self) -> "Law":
        """The exponent measure on the unit Fréchet scale."""
        raise InputError(
            "This model has no limiting angular measure. Ask for chi() at a finite level."
        )

    @property
    def limit_conditions(self) -> Conditions | None:
        """Those that the limiting measure is a mean over."""
        if self.conditions is None or self.effects is None:
            return None
        return replace(self.conditions, compounded=False)

    def eta(self, names: Sequence[str]) -> np.ndarray:
        """The coefficient of tail dependence, for each draw."""
        self.dependence()
        return np.ones(self.size)

    def all_above(self, names: Sequence[str], measure: np.ndarray, rule: Rule) -> np.ndarray:
        """The chance that a pair passes the levels with these exponent measures, (draws, 2)."""
        raise NotImplementedError

    def closed_form(self, event: Predicate, rule: Rule) -> tuple[np.ndarray, np.ndarray] | None:
        """The event's measure and the size of the terms that were added up, if there is a form."""
        return None

    @property
    def uses_rule(self) -> bool:
        return False

    @property
    def path_cost(self) -> int:
        """How many plain rays one path costs to make."""
        return 1

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        """About ``size`` paths of the variables ``names``; the same ones for the same seed."""
        raise NotImplementedError

    def n_paths(self, event: Predicate) -> int | None:
        """The number of paths, for a law that has finitely many."""
        return None

    @property
    def shareable(self) -> bool:
        """Whether all draws have the same fixed paths, and ``paths`` heeds ``shares``."""
        return False

    @cached_property
    def kept_paths(self) -> dict[tuple, Paths]:
        """The last paths made for all the draws, which a search for a level asks for again."""
        return {}

    def probability(self, measure: np.ndarray, event: Predicate) -> np.ndarray:
        return np.clip(measure, 0, 1)

    def holds_at_bottom(self, event: Predicate) -> bool:
        """Whether the event includes the outcome in which nothing is at all extreme."""
        bottom = np.full(self.size, np.exp(LOG_BOTTOM))
        columns = {n: self.margins[n].sign * self.margins[n].ladder(bottom) for n in event.names}
        return bool(np.all(event.holds(Points(columns))))


def _at_least(event: AtLeast, box: Box) -> np.ndarray | None:
    """The tail of a Poisson-binomial count, if each part is a level of its own variable."""
    if len(set(box.names)) < len(box.names) or not all(
        isinstance(part, Comparison) for part in event.parts
    ):
        return None
    reached = np.zeros((event.least + 1, len(box.measures[0])))
    reached[0] = 1
    for measure, extreme in zip(box.measures, box.extreme, strict=True):
        chance = survival_of(measure) if extreme else np.exp(-measure)
        reached[1:] += chance * (reached[:-1] - reached[1:])
    return reached[-1]


class IndependentLaw(Law):
    """The margins alone."""

    def simplest(self, event: Predicate) -> Law:
        return self

    def closed_form(self, event: Predicate, rule: Rule) -> tuple[np.ndarray, np.ndarray] | None:
        if not Box.fits(event):
            return None
        box, zero = Box(event, self.margins, self.size), np.zeros(self.size)
        if isinstance(event, AtLeast) and (counted := _at_least(event, box)) is not None:
            return counted, counted
        if (polynomial := box.polynomial(exceeding=True)) is not None:
            terms = [c * survival_of(s).prod(axis=1) for c, _, s in box.terms(polynomial, True)]
            terms.append(zero + polynomial.get(frozenset(), 0))
        elif (polynomial := box.polynomial(exceeding=False)) is not None:
            terms = [c * np.expm1(-s.sum(axis=1)) for c, _, s in box.terms(polynomial, False)]
            terms.append(zero + sum(polynomial.values()))
        else:
            return None
        return np.sum(terms, axis=0), np.abs(terms).sum(axis=0)

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        # One variable runs along the path and is the most extreme; the others are drawn from a
        # mixture of their own law and one that reaches far into the tail.
        m, deepest = len(names), 25.0
        u, far = sobol(size, m + 1, seed), 1 / m
        leader, v = (u[:, 0] * m).astype(int), u[:, 1:]
        exponential = np.where(
            v < far, deepest * v / far, -np.log(np.abs(v - far) / max(1 - far, 1e-9))
        )
        ratio = 1 - far + far * (exponential < deepest) * np.exp(exponential) / deepest
        leads = leader[:, None] == np.arange(m)
        weight = m / size / np.where(leads, 1.0, ratio).prod(axis=1)

        def locate(log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> Located:
            def standard(name: str) -> np.ndarray:
                j = names.index(name)
                return np.where(leader[path] == j, -log_s, exponential[path, j])

            return standard, True

        log_top = -np.where(leads, 0.0, exponential).max(axis=1)
        weights = np.broadcast_to(weight, (self.size, size))
        return Paths(weights, log_top, self.margins, EXPONENTIAL, locate, rising=True)
