"""A fit whose storms are of several populations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core.numerics.parameters import batch_size, pick
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.populations.small import SlowChanges, SmallPopulation
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference.fitted import Fitted, FittedModel, Wrapping
from bayesmev.margins.scenario import Scenario
from bayesmev.risk.checking import check
from bayesmev.risk.context import Doubt
from bayesmev.risk.laws import Law
from bayesmev.risk.path_estimator import Ensemble, pool
from bayesmev.risk.populations import Placed, PopulationPredictive, Source
from bayesmev.risk.predictive_levels import PredictiveLevels


@dataclass(frozen=True, eq=False)
class Population:
    name: str
    # None where the fit to the whole record serves.
    model: Fitted | SmallPopulation | None
    # Its share of the rows as (draw, part of the year), and its expected storms in the record.
    shares: np.ndarray
    storms: np.ndarray


def places(has: np.ndarray, size: int) -> np.ndarray:
    """For each draw of a sum, its place among the ``size`` draws of a part that it may have."""
    return np.maximum(np.cumsum(has) - 1, 0) * size // max(int(has.sum()), 1)


def model_places(weights: Sequence[float], size: int) -> tuple[np.ndarray, np.ndarray]:
    """For each draw of an average, its model and its place among that model's draws."""
    return np.divmod(
        pool([k * size + np.arange(size) for k in range(len(weights))], list(weights)), size
    )


@dataclass(frozen=True, eq=False)
class Populated(Wrapping):
    """``fit`` takes the record for one population, and answers in the draws that are not ``split``.

    The first population is the one with most rows.
    """

    populations: Sequence[Population]
    split: np.ndarray
    # The share of the record in each part of the year.
    exposure: np.ndarray
    # For each large storm, by its row, the chance of each population.
    membership: pd.DataFrame
    settings: SamplerSettings

    @property
    def ordinary(self) -> Fitted:
        model = self.populations[0].model
        return model if isinstance(model, Fitted) else self.fit

    @property
    def leading(self) -> Fitted:
        return self.ordinary if self.split.mean() > 0.5 else self.fit

    @property
    def fits(self) -> dict[str, tuple[Fitted, np.ndarray]]:
        """The fits that some draws use, by population, and which draws. "" is the whole record."""
        found = {
            p.name: (p.model, self.split) for p in self.populations if isinstance(p.model, Fitted)
        }
        alone = ~self.split | (self.populations[0].model is None)
        return found | ({"": (self.fit, alone)} if alone.any() else {})

    @property
    def main(self) -> FittedModel:
        return self.leading.main

    @property
    def warnings(self) -> tuple[str, ...]:
        others = [
            f"Among the {name} storms: {text}"
            for name, (fit, _) in self.fits.items()
            for text in fit.warnings
            if name and fit is not self.leading and text not in self.leading.warnings
        ]
        return *self.leading.warnings, *others

    @property
    def title(self) -> str:
        title = self.leading.title.removesuffix(": posterior")
        names = ", ".join(population.name for population in self.populations[1:])
        return f"{title}, beside {names} storms: posterior"

    @property
    def params(self) -> xr.Dataset:
        return self.leading.params

    @property
    def stderr(self) -> xr.Dataset:
        return self.leading.stderr

    def columns(self) -> Mapping[str, xr.Dataset]:
        return self.leading.columns()

    @cached_property
    def checked(self) -> tuple[pd.DataFrame, list[Doubt]]:
        return self.answer(check)

    @cached_property
    def predictive(self) -> PredictiveLevels:
        whole, first = self.fit.predictive, self.populations[0]
        sources: list[Source] = []
        for name, (fit, has) in self.fits.items():
            of = next((p for p in self.populations if p.name == name), first)
            sources += _of_fit(of.name, fit, of.shares * has[:, None], has)
        slow = SlowChanges(self.ordinary.extremes.margins)
        sources += [
            Source(
                p.name, chance * p.shares, slow.used, partial(self._of_small, p.model, slow, tides)
            )
            for p in self.populations
            if isinstance(p.model, SmallPopulation)
            for chance, tides in slow.tides
        ]
        parts = {"whole": whole, "sources": sources, "exposure": self.exposure}
        found = PopulationPredictive([], whole.context, self.settings.chains, **parts)  # type: ignore[arg-type]
        return found.under(Scenario())

    def _of_small(
        self,
        small: SmallPopulation,
        slow: SlowChanges,
        tides: Mapping[str, float],
        scenario: Scenario,
    ) -> Placed:
        main, signs = self.ordinary.main, self.extremes.record.signs

        def law(values: Values, effects: Values) -> Law:
            return slow.within_limits(
                small.law(values, signs, slow.under(scenario, effects, tides))
            )

        centre = law(small.centre, pick(main.point, None))
        drawn = pick(small.draws, places(self.split, batch_size(small.draws)))
        at = places(self.split, batch_size(main.draws))
        effects = pick({key: main.draws[key] for key in slow.margins.estimate}, at)
        laws = Ensemble(centre, lambda: law(drawn, effects), False)
        return Placed(laws, lambda event: partial(np.full_like, fill_value=small.rows))


def _of_fit(name: str, fit: Fitted, shares: np.ndarray, has: np.ndarray) -> Iterator[Source]:
    """An average of families gives a source for each."""
    predictive, size = fit.predictive, batch_size(fit.main.draws)
    family, place = model_places([model.weight for model in predictive.models], size)
    at = places(has, size)

    def under(k: int, scenario: Scenario) -> Placed:
        moved = predictive.under(scenario)
        model = moved.models[k]
        laws = replace(model, make_draws=lambda: model.draws.take(place[at]), weight=1.0)
        return Placed(laws, moved.durations)

    for k in np.unique(family[at][has]).tolist():
        yield Source(name, shares * (family[at] == k)[:, None], predictive.used, partial(under, k))
