"""What every fitted model provides, whichever engine made it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self

import pandas as pd
import xarray as xr
from typing_extensions import TypeVar

from bayesmev._core.display import Card, Summary
from bayesmev._core.errors import announce
from bayesmev._core.numerics.parameters import pick
from bayesmev._core.numerics.xp import Values
from bayesmev._core.parallel import progress_if_slow
from bayesmev._core.parts import Part
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.extremes import Extremes
from bayesmev.margins.history import WithPast
from bayesmev.margins.scenario import Scenario
from bayesmev.records.history.past import Past
from bayesmev.risk.context import Context, Doubt
from bayesmev.risk.estimate import Estimate
from bayesmev.risk.history import check_with_history, conflicts
from bayesmev.risk.path_estimator import Ensemble
from bayesmev.risk.predictive_levels import PredictiveLevels

Model = TypeVar("Model", bound=DependenceModel, default=DependenceModel, covariant=True)
Result = TypeVar("Result")
AnyModel = TypeVar("AnyModel", bound=DependenceModel)


class Fitted(Part):
    """One fitted model, or an average of several."""

    @property
    def extremes(self) -> Extremes:
        raise NotImplementedError

    @cached_property
    def predictive(self) -> PredictiveLevels:
        """What answers the questions."""
        raise NotImplementedError

    @property
    def warnings(self) -> tuple[str, ...]:
        raise NotImplementedError

    @property
    def title(self) -> str:
        raise NotImplementedError

    @property
    def params(self) -> xr.Dataset:
        raise NotImplementedError

    @property
    def stderr(self) -> xr.Dataset:
        raise NotImplementedError

    @property
    def main(self) -> "FittedModel":
        """The model that has most of the weight."""
        raise NotImplementedError

    def answer(self, question: Callable[[PredictiveLevels], Result]) -> Result:
        return question(self.predictive)

    def ask(self, question: Callable[[PredictiveLevels], Estimate]) -> Estimate:
        with progress_if_slow("Answering"):
            return self.answer(question)

    @cached_property
    def checked(self) -> tuple[pd.DataFrame, list[Doubt]]:
        with progress_if_slow("Checking"):
            return self.answer(check_with_history)

    def without_past(self) -> "Fitted | None":
        """The same fit to the record alone, if this one has a history or beliefs."""
        return None

    def columns(self) -> Mapping[str, xr.Dataset]:
        return {"estimate": self.params, "stderr": self.stderr}

    def facts(self) -> dict[str, str]:
        return {}

    def summary(self) -> pd.DataFrame:
        table = Summary({heading: as_series(data) for heading, data in self.columns().items()})
        table = Summary(table.reindex(as_series(self.params).index))
        table.attrs.update(title=self.title, warnings=self.warnings)
        return table

    def card(self) -> Card:
        return Card(self.title, self.facts(), pd.DataFrame(self.summary()), self.warnings)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedModel(Fitted, Generic[Model]):
    model: Model
    # The estimate, or a typical draw.
    point: Values
    # Those of the fit itself, beyond its sample's.
    fit_warnings: tuple[str, ...]

    @property
    def draws(self) -> Values:
        raise NotImplementedError

    @property
    def extremes(self) -> Extremes:
        return self.model.extremes

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.extremes.warnings, *self.fit_warnings)

    @property
    def main(self) -> "FittedModel":
        return self

    @property
    def spread(self) -> Values:
        """The standard deviation of each parameter's draws."""
        return {key: self.draws[key].std(axis=0, ddof=1) for key in self.point if key in self.draws}

    def answering(
        self, draws: Callable[[], Values], chains: int | None, irregular: Mapping[str, str]
    ) -> PredictiveLevels:
        """Without chains, answers are those at the point, and the draws give only intervals."""
        model, extremes = self.model, self.extremes
        laws = Ensemble(model.law(pick(self.point, None)), lambda: model.law(draws()), not chains)
        data = extremes.margins, extremes.rows_in_units, extremes.record.rates, extremes.tail_share
        context = Context(
            extremes.names,
            *data,
            dict(irregular),
            extremes.in_blocks,
            model.anchor_storms,
            model.holds_bulk,
            varying=model.conditioning(pick(self.point, None)),
        )
        past = extremes.margins.past if isinstance(extremes.margins, WithPast) else Past()
        return PredictiveLevels([laws], context, chains, past=past).under(Scenario())

    @property
    def gauged_model(self) -> Model | None:
        """The model of the record alone, if this one has a history or beliefs."""
        if not isinstance(margins := self.extremes.margins, WithPast):
            return None
        return self.model.on(replace(self.extremes, margins=margins.plain))

    def with_conflicts(self) -> Self:
        """With a warning for each belief that the record alone finds unlikely."""
        if not self.gauged_model or not (past := self.predictive.past).beliefs:
            return self
        gauged = self.without_past()
        assert gauged is not None
        notes = announce(doubt.text for doubt in conflicts(gauged.predictive, past))
        return replace(self, fit_warnings=(*self.fit_warnings, *notes))


@dataclass(frozen=True, eq=False)
class Wrapping(Fitted):
    """Another fit, which answers differently or has more to say."""

    fit: Fitted

    @property
    def extremes(self) -> Extremes:
        return self.fit.extremes

    @property
    def main(self) -> FittedModel:
        return self.fit.main

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.fit.warnings

    @property
    def title(self) -> str:
        return self.fit.title

    @property
    def params(self) -> xr.Dataset:
        return self.fit.params

    @property
    def stderr(self) -> xr.Dataset:
        return self.fit.stderr

    @cached_property
    def checked(self) -> tuple[pd.DataFrame, list[Doubt]]:
        return self.fit.checked

    def columns(self) -> Mapping[str, xr.Dataset]:
        return self.fit.columns()

    def facts(self) -> dict[str, str]:
        return self.fit.facts()


def as_series(data: xr.Dataset) -> pd.Series:
    """Every entry of a Dataset under a label such as ``lam[PM10-NO]``."""
    entries = {}
    for name, array in data.items():
        if not array.ndim:
            entries[str(name)] = array.item()
            continue
        for key, value in array.to_series().items():
            label = ", ".join(map(str, key)) if isinstance(key, tuple) else key
            entries[f"{name}[{label}]"] = value
    return pd.Series(entries, dtype=float)
