"""A fit under conditions that the user has named, and what its covariates do."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.numerics.xp import Values
from bayesmev._core.parallel import progress_if_slow
from bayesmev.fits.inference.fitted import Fitted, Result, Wrapping
from bayesmev.margins.regressed import EFFECTS, RegressedMargins
from bayesmev.margins.scenario import (
    Scenario,
    at_time,
    on_clock_of,
    require_calendar,
    row_scenarios,
)
from bayesmev.records.covariates import TIME_TERMS, calendar_terms, is_missing, read_columns
from bayesmev.records.labels import POPULATION
from bayesmev.records.stamps import DATED
from bayesmev.risk.estimate import Estimate, side_by_side
from bayesmev.risk.predictive_levels import PredictiveLevels

MOST_ROWS = 100_000
ALWAYS_THE_SAME = (
    "This fit is the same under all conditions. Make it with formula=, such as 'season + trend', "
    "or with dependence=."
)


@dataclass(frozen=True, eq=False)
class Conditioned(Wrapping):
    scenarios: Sequence[Scenario]
    # The labels of a table's rows. Without them there is one setting, and answers have no axis.
    labels: pd.Index | None = None

    @property
    def _scenario(self) -> Scenario:
        if len(self.scenarios) > 1:
            raise InputError("This needs one set of conditions; give at() a single row.")
        return self.scenarios[0]

    @cached_property
    def predictive(self) -> PredictiveLevels:
        return self.fit.predictive.under(self._scenario)

    def _under(self, scenario: Scenario, question: Callable[[PredictiveLevels], Result]) -> Result:
        return self.fit.answer(lambda predictive: question(predictive.under(scenario)))

    def answer(self, question: Callable[[PredictiveLevels], Result]) -> Result:
        return self._under(self._scenario, question)

    def ask(self, question: Callable[[PredictiveLevels], Estimate]) -> Estimate:
        if self.labels is None:
            return super().ask(question)
        with progress_if_slow("Answering"), muted():
            each = [self._under(scenario, question) for scenario in self.scenarios]
        return side_by_side(each, self.labels)

    def without_past(self) -> Fitted | None:
        return (gauged := self.fit.without_past()) and replace(self, fit=gauged)

    def facts(self) -> dict[str, str]:
        one = self.labels is None
        said = self.predictive.context.described if one else f"{len(self.scenarios):,} rows"
        return self.fit.facts() | {"conditions": said or ""}


def regressed_margins(fit: Fitted) -> RegressedMargins:
    """What makes the fit's conditions. Its regressions are the margins', and may be none."""
    margins = fit.main.predictive.context.conditioning
    if margins is None:
        raise InputError(ALWAYS_THE_SAME)
    return margins


def conditioned(fit: Fitted, table: object, time: object, named: Mapping[str, Any]) -> Conditioned:
    """A table, or a list for any argument, gives one setting for each row."""
    usual = (fit.fit if isinstance(fit, Conditioned) else fit).predictive
    used, record = usual.used, usual.context.record
    # A place with no gauge has its region's times and covariates.
    if record is None and (margins := usual.context.conditioning):
        record = margins.record
    if record is None or not (used or usual.populations):
        raise InputError(ALWAYS_THE_SAME)
    named = dict(named) if time is None else {**named, "time": time}
    listing = table.keys() if isinstance(table, Mapping | pd.Series | pd.DataFrame) else ()
    if {"time", "trend"} <= {*named, *listing} and "time" not in used:
        raise InputError("time= sets the trend too; give only one of them.")
    announce(
        f"{name}= replaces the table's {name!r}. Give only one of them."
        for name in named
        if name in map(str, listing)
    )
    if isinstance(table, Mapping | pd.Series):
        named, table = {**{str(key): value for key, value in table.items()}, **named}, None
    if table is not None and not isinstance(table, pd.DataFrame):
        raise InputError(
            f"at() takes a DataFrame of covariates, or names such as time=2050; "
            f"not {checks.shown(table)}."
        )
    if usual.populations and "population" in named and "population" not in used:
        named[POPULATION] = named.pop("population")
        for name in np.ravel(named[POPULATION]).tolist():
            checks.one_of(name, usual.populations, "population")
    for name in set(named) - {POPULATION}:
        checks.one_of(name, [*record.covariates, "time"], "covariate")
    several = table is not None or any(np.ndim(value) for value in named.values())
    try:
        frame = (
            pd.DataFrame(named, None if several else [0])
            if table is None
            else table.assign(**named)
        )
    except (ValueError, TypeError) as error:
        raise InputError(f"The conditions do not form a table: {error}.") from None
    checks.count(len(frame), "The number of rows of conditions", 1, MOST_ROWS)
    frame = frame.rename(columns=str)
    times = frame.pop("time") if "time" in frame and "time" not in used else None
    by_hour, columns = "daily" in used, {}
    if hasattr(frame.index[0], "calendar"):
        frame.index = xr.CFTimeIndex(frame.index.to_numpy(), name=frame.index.name)
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if isinstance(index, DATED):
        if set(TIME_TERMS) & set(used):
            require_calendar(record)
        columns = calendar_terms(on_clock_of(record, index, by_hour))
    columns |= read_columns(frame[[n for n in frame if n in used or n in named]], ())
    if table is not None and times is None and not set(columns) & set(used):
        raise InputError(f"The table has none of the formula's covariates, {used}.")
    announce(
        f"Where {name!r} is missing, it is left open, as if it had not been given. Give it a value."
        for name, values in columns.items()
        if name in (*used, *named) and is_missing(values).any()
    )
    scenarios = row_scenarios(columns, len(frame))
    if times is not None:
        pairs = zip(scenarios, times.tolist(), strict=True)
        scenarios = [scenario | at_time(at, record, by_hour) for scenario, at in pairs]
        frame.index = pd.Index(times, name="time") if table is None else frame.index
    unread = [name for name in frame if name not in columns]
    left = [name for name in used if name not in (*columns, *TIME_TERMS)]
    if unread and left:
        announce([
            f"The table has {listed(unread)}, which the formula lacks, and not {listed(left)}, "
            "which is averaged over. If they are the same, rename the column."
        ])  # fmt: skip
    if isinstance(fit, Conditioned):
        scenarios, fit = [fit.predictive.scenario | scenario for scenario in scenarios], fit.fit
    return Conditioned(fit, scenarios, frame.index if several else None)


def effect_draws(fit: Fitted) -> tuple[Values, Values]:
    """The point estimate and the draws of a fit's margins."""
    return fit.main.point, fit.main.draws


def effects_table(fit: Fitted) -> pd.DataFrame:
    margins, (point, draws), parts = regressed_margins(fit), effect_draws(fit), []
    for key in (key for key in EFFECTS[::-1] if key in point and margins.regressions):
        table = margins.terms_table(key)
        factor = table["factor"].to_numpy()
        lower, upper = np.quantile(draws[key] * factor, [0.025, 0.975], axis=0)
        parts.append(table.assign(value=point[key] * factor, lower=lower, upper=upper))
    model = fit.main.model
    for k, (who, scale) in enumerate(model.effect_owners):
        assert model.terms is not None
        terms, value = model.terms, model.effects_of(point)[k]
        lower, upper = np.quantile(model.effects_of(draws)[:, k], [0.025, 0.975], axis=0)
        labels = {"variable": who, "parameter": scale, "term": terms.labels}
        ends = {"value": value, "lower": lower, "upper": upper}
        table = pd.DataFrame(labels | {key: x / terms.sizes for key, x in ends.items()})
        parts.append(table.assign(penalised=terms.penalised))
    if not parts and margins.tides:
        raise InputError("This fit has a tide, and no effects beside it; see its findings.")
    if not parts:
        raise InputError("The model with most of the weight has no effects; see the others' own.")
    table = pd.concat(parts).query("not penalised").set_index(["variable", "parameter", "term"])
    return table[["value", "lower", "upper"]].sort_index()
