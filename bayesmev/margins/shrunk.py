"""The margins of ``assess``: effects that may be absent, and a threshold that is drawn too."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import batch_size, joined
from bayesmev._core.numerics.points import bayesian_weights, named_stream
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import TAIL_CORRELATION
from bayesmev.margins.averaged_tail import AveragedTail, candidates, draw_tails
from bayesmev.margins.conditions import Conditions
from bayesmev.margins.gev import GevMargins
from bayesmev.margins.margin import Margin, MovedMargin, RankMargin
from bayesmev.margins.model import MarginLikelihood, MarginModel
from bayesmev.margins.pareto import ParetoMargins, tail_warnings
from bayesmev.margins.regressed import EFFECTS, RegressedMargins
from bayesmev.margins.regression import Regression
from bayesmev.margins.scenario import Scenario
from bayesmev.margins.shrinkage import Shrinkage
from bayesmev.margins.shrunk_fit import presence, shrinkages, unrounded
from bayesmev.margins.thresholds import require_exceedances
from bayesmev.records.record import Record

SHARED_ROWS = 48
UNCLEAR_TREND = (
    "The record shows no clear trend, so the answer for a later year is today's with more "
    "doubt. If you know that there is one, pass formula='trend'."
)


def in_step(seed: int, record: Record, name: str, parameters: list[str], size: int) -> np.ndarray:
    """Normal numbers for a variable's draws, each correlated with the other variables' like one.

    An "and" follows the shortest tail, so tails drawn apart would push it down. Part of each number
    is shared by all, and the rest comes from the variable's largest rows, which others may share.
    """
    rows, found = np.argsort(-np.nan_to_num(record.oriented(name), nan=-np.inf))[:SHARED_ROWS], []
    for rng in (named_stream(seed, key) for key in parameters):
        by_rows = bayesian_weights(rng.integers(2**30, size=size), rows).sum(axis=1) - len(rows)
        shared = TAIL_CORRELATION**0.5 * rng.standard_normal(size)
        found.append(shared + ((1 - TAIL_CORRELATION) / len(rows)) ** 0.5 * by_rows)
    return special.ndtri((np.argsort(np.argsort(found)) + 0.5) / size)


def _blank(regression: Regression, sign: int, ordered: np.ndarray) -> AveragedTail:
    level, one = float(regression.point["loc"]), np.array(1.0)
    body = RankMargin(sign, level, ordered)
    return AveragedTail(sign, level, body, one, one, one, ordered, loc=one * level)


def _at_average(regression: Regression, record: Record, name: str) -> np.ndarray:
    """A variable's oriented values, unrounded and moved to its average conditions."""
    y, point = record.oriented(name), regression.point
    pile = regression.floor if point["piled"] or regression.tail == "gev" else -np.inf
    y = unrounded(y, name, float(point["step"]), pile)
    if not regression.matrices:
        return y
    law: MovedMargin = regression.at_rows(_blank(regression, 1, y), record.covariates)
    return np.where(y <= pile, y, np.maximum(law.unmoved(y), pile))


@dataclass(frozen=True, eq=False)
class ShrunkMargins(RegressedMargins):
    """The effects are fitted first, and the tails or maxima then to the rows that they leave."""

    kind = "shrunk"

    @classmethod
    def _learn(cls, record: Record, regressions: Mapping[str, Regression]) -> Self:
        columns = [_at_average(regressions[name], record, name) for name in record.names]
        alike = replace(record, values=np.array(columns).T * record.signs)
        original = replace(record, storm_gaps=alike.storms.gaps)
        if regressions[record.names[0]].tail == "gev":
            floors = np.array([regressions[name].floor for name in record.names])
            maxima = GevMargins.learn(alike, {"floors": floors})
            return cls(
                maxima.each, alike, maxima.warnings, regressions=regressions, original=original
            )
        each: dict[str, Margin] = {}
        notes = []
        for name, sign, y in zip(record.names, record.signs.tolist(), columns, strict=True):
            tail = _blank(regressions[name], sign, np.sort(y[~np.isnan(y)]))
            count = require_exceedances(name, y, tail.threshold, sign)
            recorded = np.sort(record.oriented(name)[~np.isnan(y)])
            if recorded[-count] == recorded[-1]:
                raise InputError(
                    f"The {count} most extreme values of {name!r} are all equal, so they have no "
                    "tail to fit. Choose a less extreme threshold."
                )
            each[name] = tail = tail.from_level(tail.threshold)
            notes += tail_warnings(name, replace(tail, body=replace(tail.body, ordered=recorded)))
        return cls(each, alike, tuple(notes), regressions=regressions, original=original)

    @cached_property
    def stationary(self) -> MarginModel:  # type: ignore[override]
        kind = ParetoMargins if self._has_rate else GevMargins
        return kind(self.each, self.fitted_rows)  # type: ignore[arg-type]

    @cached_property
    def offered(self) -> MarginModel:  # type: ignore[override]
        """With no clear effect they are plain margins, which can serve another sample."""
        if self.shown or self.tides or self.rests_on_limits:
            return self
        if self._has_rate:
            return ParetoMargins.above(self.record, self.thresholds, automatic=True)
        if self.chances:
            return GevMargins.above(self.record, self.thresholds)
        return GevMargins.learn(self.record, self.stationary.settings)

    @property
    def rests_on_limits(self) -> bool:
        """Whether plain margins would miss a limit on the extreme side, or a mass that changes."""
        return any(
            limits.rescaled or any(mass.terms for mass in limits.masses.values())
            for limits in self.limits.values()
        )

    def chance_of(self, name: str, covariate: str, kind: str | None = None) -> float:
        """The posterior chance that a variable changes with a covariate."""
        matrices = self.regressions[name].matrices
        each = self._shrinkages[name].items()
        chances = [presence(matrices[key], one, covariate, kind) for key, one in each]
        masses = self.regressions[name].masses.values() if kind is None else ()
        return max([0.0, *chances, *(mass.chance_of(covariate) for mass in masses)])

    @cached_property
    def _shrinkages(self) -> dict[str, dict[str, Shrinkage]]:
        return {name: shrinkages(regression) for name, regression in self.regressions.items()}

    @cached_property
    def shown(self) -> list[str]:
        """The covariates that more likely than not have an effect on some variable."""
        return [key for key in self.used if any(self.chance_of(n, key) > 0.5 for n in self.names)]

    def conditions(self, scenario: Scenario) -> Conditions:
        found, span = super().conditions(scenario), self.record.covariates.get("trend")
        asked = np.max(scenario.spans.get("trend", scenario.fixed.get("trend", -np.inf)))
        if (
            span is None
            or "trend" in self.shown
            or "trend" not in self.used
            or asked < span.max() + 2
        ):
            return found
        return replace(found, warnings=(*found.warnings, UNCLEAR_TREND))

    def margin_likelihood(self) -> MarginLikelihood:
        return self.stationary.margin_likelihood()

    def tail_likelihood(self) -> MarginLikelihood:
        return self.stationary.tail_likelihood()

    def draw_posterior(self, size: int, rng: np.random.Generator) -> Values | None:
        if not self._has_rate:
            return None
        assert self.source is not None
        seed, drawn = int(rng.integers(2**31)), []
        for name, tail in self.each.items():
            assert isinstance(tail, AveragedTail)
            halvings = int(self.regressions[name].point["halvings"])
            rows = self.with_exceedances(name)
            tails = candidates(tail, rows.storm_size(name), halvings)
            normals = in_step(
                seed, self.source, name, ["threshold", "shape", "scale", "rate"], size
            )
            found = draw_tails(tails, rows, name, special.ndtr(normals))
            drawn.append({key: value[:, None] for key, value in found.items()})
        return self.completed(joined(drawn), rng)

    def completed(self, draws: Values, rng: np.random.Generator) -> Values:
        seed, size = int(rng.integers(2**31)), batch_size(draws)
        assert self.source is not None
        effects = []
        for name, regression in self.regressions.items():
            for key, found in self._shrinkages[name].items():
                labels = [f"{key} {label}" for label in ["", *regression.matrices[key].labels]]
                normals = in_step(seed, self.source, name, labels, size)
                effects.append({regression.key_of(key): found.draws(normals)})
        draws = self._masses(size, rng) | draws
        return draws if set(EFFECTS) & set(draws) else draws | joined(effects)

    # Only a posterior is fitted, so there is no normal approximation.
    predictors, n_normals = None, 0

    def wald_draws(self, normal: np.ndarray) -> Values:
        return MarginModel.wald_draws(self, normal)

    def standard_errors(self) -> Values:
        return {}
