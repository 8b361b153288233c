"""Questions about a record with several storm populations, whose rates add."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from bayesmev.margins.conditions import Conditions
from bayesmev.margins.scenario import Scenario
from bayesmev.records.labels import POPULATION
from bayesmev.risk.averaging import estimator_for
from bayesmev.risk.durations import Lasting
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.mixtures import MixtureLaw, SumEstimator
from bayesmev.risk.path_estimator import Ensemble
from bayesmev.risk.predictive_levels import PredictiveLevels

# A population's share of the rows is known for so many parts of the year.
SEASONS = 24


class Placed(NamedTuple):
    """A population's laws under some conditions, and how long its storms last in an event."""

    laws: Ensemble
    durations: Callable[[Predicate], Lasting | None]


@dataclass(frozen=True, eq=False)
class Source:
    """One model of one population."""

    population: str
    # Its share of the rows, as (draw, part of the year). It is zero in draws that leave it out.
    shares: np.ndarray
    used: Sequence[str]
    under: Callable[[Scenario], Placed]


def season_of(season: np.ndarray) -> np.ndarray:
    return (season % 1 * SEASONS).astype(int) % SEASONS


def restricted(scenario: Scenario, used: Sequence[str]) -> Scenario:
    """Without what a model does not depend on, of which it would warn."""
    fixed = {key: value for key, value in scenario.fixed.items() if key in used}
    spans = {key: value for key, value in scenario.spans.items() if key in used}
    return replace(scenario, fixed=fixed, spans=spans)


@dataclass(frozen=True, eq=False, kw_only=True)
class PopulationPredictive(PredictiveLevels):
    """``whole`` takes the record for one population. It reads the events and starts the tails."""

    whole: PredictiveLevels
    sources: Sequence[Source]
    # The share of the record in each part of the year.
    exposure: np.ndarray
    placed: Sequence[tuple[Source, Placed]] = field(default=())

    @property
    def populations(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(source.population for source in self.sources))

    @property
    def used(self) -> list[str]:
        seasonal = ["season"] * (len(self.exposure) > 1)
        return list(dict.fromkeys([*seasonal, *(k for s in self.sources for k in s.used)]))

    def time_of_year(self, scenario: Scenario) -> np.ndarray:
        if "season" not in (*scenario.fixed, *scenario.spans) or len(self.exposure) == 1:
            return self.exposure
        times = scenario.applied({"season": np.zeros(4 * SEASONS)})["season"]
        return np.bincount(season_of(times), minlength=SEASONS) / len(times)

    def under(self, scenario: Scenario) -> Self:
        scenario = self.scenario | scenario
        whole = self.whole.under(restricted(scenario, self.whole.used))
        asked, time = scenario.fixed.get(POPULATION), self.time_of_year(scenario)
        sources = [source for source in self.sources if asked in (None, source.population)]
        placed = [(s, s.under(restricted(scenario, s.used))) for s in sources]
        weights, like = np.array([s.shares @ time for s in sources]), whole.models[0].centre
        laws = [each.laws for _, each in placed]
        centre = MixtureLaw.of([m.centre for m in laws], weights.mean(axis=1)[:, None], like)
        model = Ensemble(
            centre, lambda: MixtureLaw.of([m.draws for m in laws], weights, like), False
        )
        conditions = self._conditions(scenario, whole)
        context = replace(self.context, conditions=conditions, population=asked)
        return replace(self, models=[model], context=context, scenario=scenario, placed=placed)

    def _conditions(self, scenario: Scenario, whole: PredictiveLevels) -> Conditions | None:
        """Those of the whole record, described by all that the populations depend on."""
        found, record = whole.context.conditions, self.context.record
        if scenario.recorded or not (scenario.fixed or scenario.spans):
            return found
        assert record is not None
        found = found or Conditions({}, np.ones(1), False, "", (), lambda: record)
        others = [key for key in self.used if key not in whole.used]
        asked, more = scenario.fixed.get(POPULATION), restricted(scenario, others)
        said = [f"{asked} storms alone"] * bool(asked) + [found.description]
        said.append(more.described([*more.fixed, *more.spans], []))
        rest = restricted(
            scenario, [k for k in (*scenario.fixed, *scenario.spans) if k != POPULATION]
        )
        notes = (*found.warnings, *rest.unheeded(self.used, record.covariates))
        return replace(found, description="; ".join(filter(None, said)), warnings=notes)

    def roughly(self) -> Self:
        return self.thinned()

    def _by_source(self, event: Predicate) -> tuple[np.ndarray, np.ndarray]:
        """Each one's share of an event's probability, and its mean weight."""
        (model,) = self.models
        law, estimator = model.draws, estimator_for(model.centre, event)
        assert isinstance(law, MixtureLaw) and isinstance(estimator, SumEstimator)
        weights = law.weights.mean(axis=1) + 1e-300
        added = estimator.by_part(law, event).mean(axis=1) + 1e-300 * weights
        return added / added.sum(), weights

    def durations(self, event: Predicate, like: Predicate | None = None) -> Lasting | None:
        if self.context.in_blocks or not self.context.has_storms(event):
            return super().durations(event, like)
        return partial(_mean_duration, self._storms_for_each_row(event, like))

    def _storms_for_each_row(self, event: Predicate, like: Predicate | None = None) -> Lasting:
        """From the event's probability, as (source, ...)."""
        (shares, weights), timed = self._by_source(event), self.context.has_storms(event)
        timed = timed and not self.context.in_blocks
        each = [
            placed.durations(like or event) if timed and share > 1e-4 else None
            for (_, placed), share in zip(self.placed, shares, strict=True)
        ]
        return partial(_storms_for_each_row, shares, weights, each)

    def shares(self, event: Predicate) -> dict[str, float]:
        (model,), found = self.models, {source.population: 0.0 for source, _ in self.placed}
        chance = estimator_for(model.centre, event)(model.draws, event).mean()
        storms = self._storms_for_each_row(event)(np.array(chance))
        for (source, _), share in zip(self.placed, storms / storms.sum(), strict=True):
            found[source.population] += float(share)
        return found


def _storms_for_each_row(
    shares: np.ndarray, weights: np.ndarray, each: Sequence[Lasting | None], chance: np.ndarray
) -> np.ndarray:
    return np.array([
        share / (rows or np.ones_like)(np.minimum(chance * share / weight, 1.0))
        for share, weight, rows in zip(shares, weights, each, strict=True)
    ])  # fmt: skip


def _mean_duration(storms_for_each_row: Lasting, chance: np.ndarray) -> np.ndarray:
    return 1 / storms_for_each_row(chance).sum(axis=0)
