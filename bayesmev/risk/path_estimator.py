"""An event's probability: precisely at the central parameters, then cheaply for every draw.

The cheap rule uses the same points for every draw, so nearly all of its error is shared. Its ratio
to the precise answer at the centre removes that share.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.numerics.points import Rule
from bayesmev.risk.events.predicates import Comparison, Not, Predicate, run_length
from bayesmev.risk.laws import Law
from bayesmev.risk.paths import LOG_DEEPEST, LOG_FLOOR, integrate
from bayesmev.risk.sharing import Shares, share_out

REPLICATES = 8
# The relative Monte Carlo error at which the general estimator stops.
TARGET_ERROR = 1.5e-3
SCAN_ERROR = 1e-4
PRECISE_SIZES = (2**9, 2**11, 2**13, 2**15, 2**17)
CHEAP_SIZES = (64, 256, 1024, 4096)
MOST_FIXED_PATHS = 2048
# From this many draws, paths are shared out or kept; and the most numbers to keep.
MANY_DRAWS, MOST_KEPT = 200, 4_200_000
PILOT_DRAWS = 24

Measure = Callable[[Law, Predicate, int], np.ndarray]


def event_for(event: Predicate, draws: object) -> Predicate:
    """The event with its per-draw levels cut down to some draws."""

    def cut(leaf: Predicate) -> Predicate:
        per_draw = isinstance(leaf, Comparison) and np.ndim(leaf.level)
        return replace(leaf, level=leaf.level[draws]) if per_draw else leaf  # type: ignore[type-var,attr-defined]

    return event.mapped(cut)


def path_parts(
    law: Law, event: Predicate, size: int, seed: int, precise: bool, span: float
) -> Iterator[np.ndarray]:
    """What each path adds to the event's measure, as (draw, path), for one batch after another."""
    many = len(event.names) if law.n_paths(event) and law.shares is None else 1
    for draws in chunks(law.size, size * many * (len(event.names) + 2), 1.5e6):
        of_draws = event_for(event, draws)
        paths = law.take(draws).paths(of_draws, event.names, size, seed)
        yield integrate(paths, of_draws, precise, span, seed)[0] * paths.weight


def along_paths(
    law: Law, event: Predicate, size: int, seed: int, precise: bool, span: float = -LOG_FLOOR
) -> np.ndarray:
    if (
        law.size < MANY_DRAWS
        or law.n_paths(event)
        or law.size * size * len(event.names) > MOST_KEPT
    ):
        parts = path_parts(law, event, size, seed, precise, span)
        return np.concatenate([part.sum(axis=1) for part in parts])
    key = event.names, run_length(event), size, seed
    if (paths := law.kept_paths.get(key)) is None:
        law.kept_paths.clear()
        paths = law.kept_paths[key] = law.paths(event, event.names, size, seed)
    return np.einsum(
        "ij,ij->i", integrate(paths.afresh(), event, precise, span, seed)[0], paths.weight
    )


def _span_for(measure: float) -> float:
    """Follow paths until they are several thousand times rarer than the event."""
    return 12 - np.log(measure) if 0 < measure < 1 else -LOG_FLOOR


class PathEstimator:
    """Works out one event at the centre, and then evaluates events like it for a batch of draws."""

    extrapolated = False

    def __init__(
        self,
        centre: Law,
        event: Predicate,
        general: bool = False,
        target_error: float = TARGET_ERROR,
    ) -> None:
        # A limiting measure is infinite near the bottom, so such an event goes by its complement.
        self._flipped = centre.holds_at_bottom(event)
        self._event = Not(event) if self._flipped else event
        self._centre = centre if general else centre.simplest(event)
        self._general, self._target_error = general, target_error
        self._plans: list[Shares | None] = []
        closed = None if general else self._closed_form()
        self.closed = closed is not None
        self._measure, error = closed or (0.0, np.inf)
        if error > 5 * TARGET_ERROR * self._measure:
            measure, spread = self._along_paths()
            if closed is None or 0 < spread < error:
                self._measure, error, self.closed = measure, spread, False
        self.value = float(self._finish(self._centre, np.array([self._measure]), self._event)[0])
        moved = self._finish(self._centre, np.array([self._measure + error]), self._event)[0]
        self.error = abs(float(moved) - self.value)
        self.exact = self.closed and not self._centre.uses_rule

    @staticmethod
    def needs_paths(law: Law, event: Predicate) -> bool:
        return law.simplest(event).closed_form(event, Rule(0)) is None

    @staticmethod
    def rough(law: Law, event: Predicate) -> np.ndarray:
        """The probability from one small set of paths."""
        flipped, law = law.holds_at_bottom(event), law.simplest(event)
        event = Not(event) if flipped else event
        closed, size = law.closed_form(event, Rule(0)), law.n_paths(event) or CHEAP_SIZES[2]
        size = size if law.size == 1 else min(size, CHEAP_SIZES[2 if law.size < 50 else 1])
        measure = along_paths(law, event, size, 0, False) if closed is None else closed[0]
        found = law.probability(measure, event)
        return 1 - found if flipped else found

    def _finish(self, law: Law, measure: np.ndarray, event: Predicate) -> np.ndarray:
        probability = law.probability(measure, event)
        return 1 - probability if self._flipped else probability

    def _closed_form(self) -> tuple[float, float] | None:
        first = self._centre.closed_form(self._event, Rule(2))
        if first is None:
            return None
        values = [first[0][0]]
        if self._centre.uses_rule:
            values += [self._by_rule(2)(self._centre, self._event, seed)[0] for seed in (1, 2)]
        spread = np.std(values, ddof=1) / np.sqrt(3) if len(values) > 1 else 0.0
        rounding = 1e-14 * (first[1][0] - abs(first[0][0]))
        return max(float(np.mean(values)), 0.0), float(spread + rounding)

    def _along_paths(self) -> tuple[float, float]:
        law, event = self._centre, self._event
        # An event that is not monotone needs a scan of each path, which costs several times more.
        cost = len(event.names) * law.path_cost * (1 if event.trend(law.signs) else 6)
        plans = [(size, REPLICATES) for size in PRECISE_SIZES]
        if count := law.n_paths(event):
            # The paths are fixed, so only the scan's grid differs between replicates.
            plans = [(count, 2), (count, REPLICATES), (count, 64 if count < 2000 else REPLICATES)]
        # A coarse scan shows how far the paths need be followed.
        coarse = float(along_paths(law, event, count or PRECISE_SIZES[0], 0, False)[0])
        search_span = _span_for(coarse) if count else -LOG_FLOOR
        if coarse < np.exp(LOG_FLOOR + 12):
            search_span = -LOG_DEEPEST
        for step, (size, replicates) in enumerate(plans):
            values = [
                along_paths(law, event, size, s, True, search_span)[0] for s in range(replicates)
            ]
            mean, error = np.mean(values), np.std(values, ddof=1) / np.sqrt(replicates)
            settled = error < self._target_error * mean or (mean == 0 and step > 1)
            if settled or size * cost > 250_000:
                break
            search_span = _span_for(float(mean))
        # Two grids can agree more closely than either places a crossing.
        return max(float(mean), 0.0), float(max(error, SCAN_ERROR * mean * bool(count)))

    @staticmethod
    def _by_rule(effort: int) -> Measure:
        def measure(law: Law, event: Predicate, seed: int) -> np.ndarray:
            result = law.closed_form(event, Rule(effort, seed))
            return (
                along_paths(law, event, CHEAP_SIZES[1], seed, False)
                if result is None
                else result[0]
            )

        return measure

    def _by_paths(self, size: int) -> Measure:
        search_span = _span_for(self._measure)
        return lambda law, event, seed: along_paths(law, event, size, seed, False, search_span)

    @cached_property
    def _cheap(self) -> tuple[Measure, list[float]]:
        """The cheapest rule that is close at the centre, and its correction for three seeds."""
        if self.exact:
            return self._by_rule(0), [1.0]
        count = self._centre.n_paths(self._event)
        if self.closed:
            options = [(self._by_rule(0), 5e-4), (self._by_rule(1), 0.1), (self._by_rule(2), 0)]
        elif count:
            options = [(self._by_paths(min(count, size)), 0.12) for size in (256, MOST_FIXED_PATHS)]
        else:
            options = [
                (self._by_paths(size), 0.12)
                for size in CHEAP_SIZES
                if self._centre.least_paths <= size <= CHEAP_SIZES[-1] / self._centre.path_cost
            ]
        for measure, tolerance in options:
            cheap = np.array([measure(self._centre, self._event, seed)[0] for seed in range(3)])
            if np.abs(cheap - self._measure).max() <= tolerance * self._measure:
                break
        usable = (cheap > 0) & (self._measure > 0)
        return measure, np.where(usable, self._measure / np.where(usable, cheap, 1), 1).tolist()

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        """The probability, for each draw, of this event or of one that differs in its levels."""
        law = law if self._general else law.simplest(event)
        event = Not(event) if self._flipped else event
        if self._share(law):
            # Each draw's sample is unbiased, so there is no shared error to correct.
            shares = self._plans[0]
            size = shares.size if shares else law.n_paths(event) or 0
            found = self._by_paths(size)(replace(law, shares=shares), event, seed)
        else:
            measure, ratios = self._cheap
            found = measure(law, event, seed) * ratios[seed]
        return self._finish(law, found, event)

    def _share(self, law: Law) -> bool:
        """Whether the law's paths are shared out. The first draws seen are the pilot for that."""
        if law.shareable and not self._plans and law.size >= MANY_DRAWS:
            count, width = law.n_paths(self._event) or 0, len(self._event.names)
            few = int(np.clip(3e6 / (count * width**2), 8, PILOT_DRAWS))
            pilot = law.take(np.linspace(0, law.size - 1, few).astype(int))
            parts = path_parts(pilot, self._event, count, 0, False, _span_for(self._measure))
            self._plans.append(share_out(np.maximum(np.vstack(list(parts)), 0)))
        return law.shareable and bool(self._plans)

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float:
        """The Monte Carlo error of the mean over the draws."""
        if self.exact or mean == 0:
            return 0.0
        few = law.take(slice(None, None, max(int(np.sqrt(law.size)), law.size // 40)))
        means = [self(few, event, seed).mean() for seed in range(3)]
        between = np.std(means, ddof=1) / np.mean(means) if np.mean(means) > 0 else 0.0
        return float(mean * np.hypot(between, self.error / self.value if self.value else 0.0))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """One model's central law and its draws. A plug-in fit answers from the centre."""

    centre: Law
    make_draws: Callable[[], Law]
    plug_in: bool
    weight: float = 1.0

    @cached_property
    def draws(self) -> Law:
        return self.make_draws()

    def mapped(self, change: Callable[[Law], Law]) -> "Ensemble":
        return replace(self, centre=change(self.centre), make_draws=lambda: change(self.draws))


def drift(draws: np.ndarray, value: float) -> float:
    """How far draws around a plug-in value have moved off it, if they have plainly left it.

    With dozens of variables, each parameter's small error pushes an "and" the same way. The draws'
    spread still measures the error, so the interval is theirs, moved back onto the value.
    """
    usable = draws[np.isfinite(draws)]
    if len(usable) < 100 or not np.isfinite(value):
        return 0.0
    apart = max(np.mean(draws < value), np.mean(draws > value)) > 0.95
    return float(np.median(usable) - value) if apart else 0.0


def pool(draws: list[np.ndarray], weights: list[float]) -> np.ndarray:
    """Evenly spaced draws from each model, in proportion to its weight."""
    if len(draws) == 1:
        return draws[0]
    ends = np.round(np.cumsum([0, *weights]) * max(map(len, draws))).astype(int)
    shares = zip(draws, np.diff(ends), strict=True)
    return np.concatenate(
        [of_model[np.linspace(0, len(of_model) - 1, n).astype(int)] for of_model, n in shares]
    )
