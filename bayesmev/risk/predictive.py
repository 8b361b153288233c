"""From a user's question to an Estimate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from typing import Any, Self, TypeGuard

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev._core.types import Numbers
from bayesmev.margins.scenario import NO_TREND, Scenario
from bayesmev.records.history.past import Past
from bayesmev.risk.chances import Chance
from bayesmev.risk.context import Context
from bayesmev.risk.counting import COUNTS, BlockStorms, Counting, RowStorms
from bayesmev.risk.durations import Lasting
from bayesmev.risk.estimate import Answer, Estimate
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.objects import Asked, OneOrMore, exceedances
from bayesmev.risk.events.predicates import All, AnyOf, Comparison, Predicate, joint, run_length
from bayesmev.risk.path_estimator import Ensemble
from bayesmev.risk.simulation import simulate
from bayesmev.risk.within_tides import simultaneous_share

DOUBTFUL_ERROR = 0.03
MOSTLY = 0.9
FIRST_YEAR, LAST_YEAR = 1800, 2499
STORMS_NEED_YEARS = (
    "count='storms' changes nothing without years=, so this answer is for one row. Give years=, or "
    "leave count= out."
)
IMPOSSIBLE = (
    "{} has probability zero under the fit: it lies beyond a fitted end point, or is too thin to "
    "find. That is an estimate, not a proof that it cannot happen."
)
MOSTLY_IMPOSSIBLE = (
    "{} lies beyond a fitted end point in {:.1%} of the draws, so the answer rests on those end "
    "points and on a few draws. Read it only as very rare, and design from a return level instead."
)
SECONDS = {"hours": 3600, "days": 86_400}


def label_of(given: object) -> str:
    return given if isinstance(given, str) else repr(given)


def read_years(years: Numbers | None) -> tuple[np.ndarray, dict[str, Any]]:
    periods = checks.floats(years, "years", 0, 1e15)
    if periods.ndim > 1 or not periods.size:
        raise InputError("years must be one number or a list of numbers.")
    return periods.ravel(), {"years": np.asarray(years)} if periods.ndim else {}


def is_life(years: object) -> TypeGuard[tuple]:
    """A tuple of two calendar years is a design life. Any other is two periods."""
    numbers = isinstance(years, tuple) and all(isinstance(year, Real) for year in years)
    if not (numbers and isinstance(years, tuple) and len(years) == 2):
        return False
    return FIRST_YEAR <= years[0] <= years[1] <= LAST_YEAR


def read_events(events: OneOrMore) -> tuple[list, dict[str, Any]]:
    if not isinstance(events, list | tuple):
        return [events], {}
    if not events:
        raise InputError("The list of events is empty.")
    return list(events), {"event": [label_of(event) for event in events]}


@dataclass(frozen=True, eq=False)
class Predictive:
    """The models of a fit, with the data that give questions their meaning."""

    models: Sequence[Ensemble]
    context: Context
    chains: int | None = None
    # What a question in years counts, unless it says.
    count: str = "rows"
    scenario: Scenario = field(default_factory=Scenario)
    # The history and beliefs that the models have taken in.
    past: Past = field(default_factory=Past)

    def under(self, scenario: Scenario) -> Self:
        """The same models, with more of their conditions fixed."""
        margins, scenario = self.context.conditioning, self.scenario | scenario
        if margins is None:
            return self
        conditions = margins.conditions(scenario)
        models = [model.mapped(lambda law: law.under(conditions)) for model in self.models]
        context = replace(self.context, conditions=conditions)
        return replace(self, models=models, context=context, scenario=scenario)

    def over_life(self, years: tuple) -> tuple[Self, float]:
        """The models over some calendar years, and how many those are."""
        first, last = years
        if not self.used:
            announce([NO_TREND])
        life = self.under(Scenario(spans={"trend": (first, last + 1.0)}))
        year, conditions = self.scenario.fixed.get("trend"), life.context.conditions
        # A month cannot be named without a year, which within the life says nothing more.
        in_season = "season" in (*self.scenario.fixed, *self.scenario.spans)
        if conditions and year is not None and not (in_season and first <= year < last + 1):
            replaced = (
                f"years=({first:g}, {last:g}) replaces the year that at() was given. To stay in "
                "that year's conditions, give years= as a length of time."
            )
            conditions = replace(conditions, warnings=(*conditions.warnings, replaced))
            life = replace(life, context=replace(life.context, conditions=conditions))
        return life, last + 1.0 - first

    def estimate(self, *arguments: Any, notes: Sequence[str] = (), **options: Any) -> Estimate:
        conditions = self.context.conditions
        notes, said = [*notes, *(conditions.warnings if conditions else ())], self.context.described
        return Estimate(*arguments, notes=notes, chains=self.chains, conditions=said, **options)

    def check(self, *events: Predicate | None) -> None:
        for model in self.models:
            for event in events:
                if event is not None:
                    model.centre.check(event)

    def rate(self, event: Asked) -> float:
        """Observations a year of the variables in an event."""
        return self.context.rates.of(self.context.event(event).names)

    def read_count(self, count: str | None) -> str:
        return self.count if count is None else checks.one_of(count, COUNTS, "count")

    def counting(self, event: Asked, count: str) -> Counting:
        return self.counting_of(self.context.event(event), count)

    def counting_of(self, event: Predicate, count: str) -> Counting:
        per_year = self.context.rates.of(event.names)
        if count == "rows":
            return Counting(per_year)
        if self.context.in_blocks:
            return BlockStorms(per_year)
        durations = self.durations(event)
        per_year *= simultaneous_share(self.context.record, event)
        return Counting(per_year) if durations is None else RowStorms(per_year, durations)

    def durations(self, event: Predicate, like: Predicate | None = None) -> Lasting | None:
        """``like`` is an event of the same shape, whose durations are already known."""
        return self.context.durations(like or event)

    @property
    def populations(self) -> tuple[str, ...]:
        """Their names, if there are several."""
        return ()

    def thinned(self) -> Self:
        return replace(self, models=[m.mapped(lambda law: law.thinned()) for m in self.models])

    def loosely(self, tolerance: float) -> Self:
        """With all the draws, and so many times the usual numerical error."""
        loose = partial(replace, tolerance=tolerance)
        return replace(self, models=[model.mapped(loose) for model in self.models])

    def roughly(self) -> Self:
        """Good enough to count storms with."""
        return self

    def shares(self, event: Predicate) -> dict[str, float]:
        """Each population's share of the storms in an event."""
        return {}

    @property
    def used(self) -> list[str]:
        """The covariates and time terms that the answers depend on."""
        margins = self.context.conditioning
        return margins.used if margins else []

    def chance(
        self, asked: Asked, given: Asked | None, method: str = "auto"
    ) -> tuple[Chance, list[str]]:
        """The probability of one event, and any warnings about it."""
        event, condition = self.context.event(asked), self.context.optional(given)
        self.check(joint(event, condition), condition)
        general = checks.one_of(method, ["auto", "general"], "method") == "general"
        thin = [text for model in self.models for text in model.centre.doubts(event)]
        chance, label = Chance(self.models, event, condition, general), repr(label_of(asked))
        if condition is None:
            notes = self.context.warnings_about(event, chance.value(), label)
        else:
            notes = self.context.doubts_about(chance.names) + self.context.warnings_about(
                condition, 0.0, f"The condition {label_of(given)!r}", False
            )
        if chance.value() == 0:
            notes.append(IMPOSSIBLE.format(label) + self.context.limits_on(event.names))
        elif (impossible := chance.impossible_share()) > MOSTLY:
            notes.append(MOSTLY_IMPOSSIBLE.format(label, impossible))
        elif chance.relative_error() > DOUBTFUL_ERROR:
            notes.append(
                f"The Monte Carlo error of {label} is {chance.relative_error():.0%} of its "
                "probability, which rests on rare directions."
            )
        return chance, notes + thin

    def _answer(self, chance: Chance, change: Callable, mean_first: bool = False) -> Answer:
        """A function of a probability: of its mean if ``mean_first``, else the function's mean."""

        def value(of: Chance) -> float:
            return float(change(np.float64(of.value()))) if mean_first else of.value(change)

        def mc_error() -> float:
            at, error = np.float64(chance.value()), chance.relative_error()
            return float(abs(change(at * (1 - min(error, 0.5))) - change(at))) if at else 0.0

        extras = {"mc_error": mc_error}
        whole = not self.context.population
        if whole and len(chance.names) > 1 and run_length(chance.question[0]) == 1:
            extras["independent"] = lambda: value(
                chance.under(lambda law: law.apart(chance.question[0]))
            )
        no_interval = self.context.no_interval(chance.names)
        return Answer(
            value(chance),
            lambda: change(chance.draws()),
            extras,
            None,
            no_interval,
            chance.extrapolated,
        )

    def probability(
        self,
        events: OneOrMore,
        given: Asked | None = None,
        years: Numbers | None = None,
        empirical: bool = False,
        method: str = "auto",
        suffix: str = "",
        caveats: Sequence[str] = (),
        count: str | None = None,
    ) -> Estimate:
        if is_life(years):
            (predictive, length), life = (
                self.over_life(years),
                f", from {years[0]:g} to {years[1]:g}",
            )
            return predictive.probability(
                events, given, length, empirical, method, life, caveats, count
            )
        caveats = [*caveats, *[STORMS_NEED_YEARS] * (count == "storms" and years is None)]
        (events, axes), count = read_events(events), self.read_count(count)
        if years is not None:
            if given is not None:
                raise InputError("years= needs an unconditional event; leave out given=.")
            periods, by_year = read_years(years)
            axes |= by_year
        answers, notes = [], []
        for asked in events:
            changes: list[Callable] = [np.asarray]
            if years is not None:
                counting = self.counting(asked, count)
                changes = [partial(counting.risk, years=n) for n in periods]
            chance, warnings = self.chance(asked, given, method)
            seen = self.context.empirical(*chance.question) if empirical else None
            answers += [replace(self._answer(chance, change), empirical=seen) for change in changes]
            notes += warnings
        question = "Probability" if "event" in axes else f"Probability of {label_of(events[0])}"
        question += "" if given is None else f" given {label_of(given)}"
        question += (
            ""
            if years is None
            else " within the years"
            if "years" in axes
            else f" within {years:g} year{'s' * bool(years != 1)}"
        )
        return self.estimate(
            question + suffix,
            answers,
            axes,
            notes=[*notes, *caveats],
            count=None if years is None else count,
        )

    def return_period(self, events: OneOrMore, count: str | None = None) -> Estimate:
        (events, axes), count = read_events(events), self.read_count(count)
        periods = [self.counting(event, count).period for event in events]
        chances, warnings = zip(*(self.chance(event, None) for event in events), strict=True)
        pairs = zip(chances, periods, strict=True)
        answers = [self._answer(chance, period, mean_first=True) for chance, period in pairs]
        question = "Return period in years" + ("" if axes else f" of {label_of(events[0])}")
        return self.estimate(
            question,
            answers,
            axes,
            notes=[text for texts in warnings for text in texts],
            count=count,
        )

    def mean_duration(self, events: OneOrMore, unit: str) -> Estimate:
        (events, axes), record = read_events(events), self.context.record
        scale = 1.0
        if checks.one_of(unit, ["rows", *SECONDS], "unit") != "rows" and not (
            record and record.clock
        ):
            raise InputError(f"A duration in {unit} needs a time index; ask for unit='rows'.")
        answers, notes = [], []
        for event in events:
            (chance, warnings), predicate = self.chance(event, None), self.context.event(event)
            if unit != "rows" and record:
                scale = record.row_seconds(predicate.names) / SECONDS[unit]
            rows = self.durations(predicate) or np.ones_like
            answers.append(
                Answer(
                    scale * float(rows(np.array(chance.value()))),
                    partial(_durations, rows, chance, scale),
                )
            )
            notes += warnings
        question = f"Mean {unit} that a storm spends in "
        question += "the event" if axes else label_of(events[0])
        return self.estimate(question, answers, axes, notes=notes)

    def expected_count(self, levels: Mapping[str, float], given: Asked | None) -> Estimate:
        each = [self.context.event(leaf) for leaf in exceedances(levels)]
        some, label = AnyOf(each), "one" if given is None else label_of(given)
        if given is not None and str(given) in map(str, levels.keys()):
            given = each[[*map(str, levels.keys())].index(str(given))]
        chances, notes = zip(*(self.chance(event, given) for event in each), strict=True)
        if given is None:
            any_one, _ = self.chance(some, None)

        def counts(part: Callable[[Chance], Any]) -> np.ndarray:
            total = np.sum([part(chance) for chance in chances], axis=0)
            if given is not None:
                return total
            return np.clip(total / np.where(part(any_one) > 0, part(any_one), np.nan), 1, len(each))

        answer = Answer(float(counts(Chance.value)), partial(counts, Chance.draws))
        question = f"Expected number of {len(each)} variables above their levels, given {label}"
        return self.estimate(
            question, [answer], {}, notes=[text for texts in notes for text in texts]
        )

    def extreme_event(self) -> Predicate:
        """That some variable is in its fitted tail."""
        law = self.models[0].centre
        starts = {name: max(law.tail_start(name), -1e300) for name in law.leaders}
        return AnyOf(
            [Comparison(Column(n), law.signs[n] * s, law.signs[n] > 0) for n, s in starts.items()]
        )

    def simulate(self, n: int, given: Asked | None, random_seed: Seed) -> pd.DataFrame:
        n, rng = checks.count(n, "n", 1, 10**7), checks.generator(random_seed)
        announce(self.context.conditions.warnings if self.context.conditions else ())
        event = self.context.optional(given) if self.context.known_margins else None
        if event is None:
            event = self.extreme_event()
        else:
            self.models[0].centre.check_simulation(event)
            announce(self.context.warnings_about(event, 0.0, repr(label_of(given)), False))
        shares = np.array([model.weight for model in self.models])
        if len(shares) > 1:
            shares = shares * [
                Chance([replace(m, weight=1.0)], event).value() + 1e-300 for m in self.models
            ]
        counts = zip(self.models, rng.multinomial(n, shares / shares.sum()), strict=True)
        parts = [
            pd.DataFrame(simulate(model, All([event]), int(k), rng)) for model, k in counts if k
        ]
        frame = pd.concat(parts).iloc[rng.permutation(n)][list(self.context.names)]
        return frame.reset_index(drop=True)


def _durations(rows: Callable, chance: Chance, scale: float) -> np.ndarray:
    return scale * rows(chance.draws())
