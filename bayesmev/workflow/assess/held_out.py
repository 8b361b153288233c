"""Storms expected and seen in stretches of a record that the fit did not see."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.parallel import run_all
from bayesmev._core.types import Numbers
from bayesmev.fits.inference.assessed import Assessed
from bayesmev.margins.scenario import Scenario
from bayesmev.records.record import Record, survival_ranks
from bayesmev.risk.checking import beyond, count_band, variables_of
from bayesmev.risk.events.predicates import All, Points
from bayesmev.risk.laws import LOOSE
from bayesmev.risk.predictive import read_years
from bayesmev.risk.predictive_levels import LevelTarget, PredictiveLevels
from bayesmev.risk.within_tides import simultaneous_share
from bayesmev.workflow.assess.choices import Choices
from bayesmev.workflow.assess.models import Engine, assessed

MOST_SINGLES, MOST_PAIRS, MOST_DRAWS = 8, 3, 400
COLUMNS = ["fold", "variables", "years", "event", "expected", "lower", "upper", "seen", "inside"]


def held_out(
    record: Record, choices: Choices, engine: Engine, years: Numbers, folds: int
) -> pd.DataFrame:
    periods, folds = read_years(years)[0].tolist(), checks.count(folds, "folds", 2, 100)
    record.rates.of(record.names[:1])
    # Every stretch has as many rows that hold all the variables.
    rows = np.flatnonzero(record.complete)
    if len(rows) < 5 * folds:
        raise InputError(f"{len(rows)} complete rows are too few for {folds} folds.")
    starts = [fold[0] for fold in np.array_split(rows, folds)]
    stretches = list(zip([rows[0], *starts[1:]], [*starts[1:], rows[-1] + 1], strict=True))
    draws = min(engine.settings.draws, max(MOST_DRAWS // engine.settings.chains, 10))
    work = partial(_fold, record, choices, Engine(replace(engine.settings, draws=draws)), periods)
    how = {"executor": engine.executor, "label": "Backtest", "progressbar": engine.progressbar}
    found = run_all(work, stretches, forks=True, **how)  # type: ignore[arg-type]
    table = pd.DataFrame(
        [row for rows_of_fold, _ in found for row in rows_of_fold], columns=COLUMNS
    )
    skipped = [text for _, notes in found for text in notes]
    if table.empty:
        raise InputError(f"No stretch could be tested. {skipped[0]}")
    table.attrs["warnings"] = announce(skipped)
    return table


def _fold(
    record: Record, choices: Choices, engine: Engine, periods: list[float], stretch: tuple[int, int]
) -> tuple[list[dict[str, Any]], list[str]]:
    inside = (stretch[0] <= np.arange(len(record))) & (np.arange(len(record)) < stretch[1])
    test, label = record.taking(inside), _label(record, stretch)
    try:
        fit = assessed(record.taking(~inside), choices, engine)[0]
    except InputError as error:
        return [], [f"The stretch {label} is left out, as the rest cannot be assessed: {error}"]
    time = test.covariates["trend"]
    scenario, rows, notes = Scenario({"trend": float(time.mean())}), [], []
    if record.members is not None:
        # A stretch of whole members runs through all the years.
        scenario = Scenario(recorded=record.names[:1])
    for names in variables_of(record, MOST_SINGLES, MOST_PAIRS):
        for years in periods:
            try:
                question = partial(_compared, fit, test, scenario, names, years)
                rows.append({"fold": label, **fit.answer(question)})
            except InputError as error:
                notes.append(f"The {years:g}-year event of {', '.join(names)} is left out: {error}")
    return rows, notes


def _label(record: Record, stretch: tuple[int, int]) -> str:
    first, last = record.covariates["trend"][ends := [stretch[0], stretch[1] - 1]]
    if record.members is not None:
        members = record.members[ends]
        return f"{first:.0f} of member {members[0]} to {last:.0f} of {members[1]}"
    return f"{first:.0f} to {last:.0f}" if last - first > 20 else f"{first:.1f} to {last:.1f}"


def _partner_level(
    fit: Assessed, predictive: PredictiveLevels, names: tuple[str, ...], years: float
) -> float:
    """The second variable's level in the equally ranked event that has half the period."""
    record = predictive.context.current_record
    assert record is not None
    y = np.column_stack([record.oriented(name) for name in names])
    seen, rarity = ~np.isnan(y).any(axis=1), np.full(len(y), -np.inf)
    rarity[seen] = -survival_ranks(y[seen]).max(axis=1)
    storms = fit.extremes.record.storms
    peaks = np.sort(rarity[storms.peaks(rarity, np.quantile(rarity[seen], 0.9), storms.gap(names))])
    wanted = int(np.clip(2 * seen.sum() / record.rates.of(names) / years, 3, len(peaks)))
    sign = -1 if names[1] in record.lower else 1
    return sign * float(np.quantile(y[seen, 1], 1 + peaks[-wanted]))


def _compared(
    fit: Assessed,
    test: Record,
    scenario: Scenario,
    names: tuple[str, ...],
    years: float,
    predictive: PredictiveLevels,
) -> dict[str, Any]:
    predictive = predictive.under(scenario).loosely(LOOSE)
    whole = fit.extremes.margins.in_units(fit.extremes.record)
    rest = [beyond(whole, n, _partner_level(fit, predictive, names, years)) for n in names[1:]]
    problem = predictive.problem(names[0], rest[0] if rest else None, None)
    (found,) = predictive.thinned().levels(problem, [LevelTarget(years)], predictive.count)
    level = problem.sign * found.value
    if not np.isfinite(level):
        raise InputError("The fit has no such level.")
    event = All([beyond(whole, names[0], level), *rest])
    columns = {name: test.column(name) for name in names}
    seen = ~np.isnan(sum(columns.values()))
    rows = np.flatnonzero(event.holds(Points(columns)) & seen)
    exposure = seen.sum() / test.rates.of(names)
    # One maximum a year shows only whether the year had a storm.
    counting = predictive.counting(event, "rows" if fit.extremes.in_blocks else "storms")
    means = counting.rate(predictive.chance(event, None)[0].draws()) * exposure
    # The rows show what came within one tide.
    means /= simultaneous_share(predictive.context.record, event)
    lower, upper = count_band(means, 0.025)
    storms = int(test.storms.starts(rows, fit.extremes.record.storms.gap(names)).sum())
    return {
        "variables": " and ".join(names),
        "years": years,
        "event": " and ".join(map(repr, event.parts)),
        "expected": float(means.mean()),
        "lower": lower,
        "upper": upper,
        "seen": storms,
        "inside": bool(lower <= storms <= upper),
    }
