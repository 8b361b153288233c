"""What an assessment says of its storm populations: their rates, members and share of the risk."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev.fits.inference.assessed import Assessed, Finding
from bayesmev.fits.inference.populated import Populated
from bayesmev.records.record import Record
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import Comparison
from bayesmev.workflow.assess.populations import ORDINARY, RARE, large_storms, storm_peaks

DESIGN_YEARS, MOST_VARIABLES, MOST_DATES = 100, 3, 12


def _record(study: Assessed) -> Record:
    return study.extremes.margins.in_units(study.extremes.record)


def rates(study: Assessed) -> pd.DataFrame:
    record, ends = _record(study), [0.025, 0.975]
    rows = np.sum(~np.isnan(record.values).all(axis=1))
    years = rows / max(record.rates.of((name,)) for name in record.names)
    if isinstance(study.fit, Populated):
        counts = {
            p.name: [p.storms.mean(), *np.quantile(p.storms, ends)] for p in study.fit.populations
        }
    else:
        count = len(storm_peaks(record)) + 0.5
        counts = {ORDINARY: [count, *special.gammaincinv(count, ends)]}
    table = pd.DataFrame.from_dict(counts, "index", columns=["value", "lower", "upper"])
    return table.rename_axis("population") / years


def membership(study: Assessed) -> pd.DataFrame:
    record, fit = _record(study), study.fit
    one = not isinstance(fit, Populated)
    table = pd.DataFrame({ORDINARY: 1.0}, large_storms(record)) if one else fit.membership  # type: ignore[attr-defined]
    return table.set_axis(record.index[table.index]).rename_axis("time")


def _design_shares(study: Assessed, names: list[str]) -> str:
    predictive, said = study.predictive, []
    for variable in study.extremes.names[:MOST_VARIABLES]:
        with suppress(InputError):
            margin, rate = predictive.models[0].draws.margins[variable], predictive.context.rates
            rows = 1.0 if study.extremes.in_blocks else _record(study).storm_size(variable) ** 0.5
            level = np.median(margin.level(np.array(rows / DESIGN_YEARS / rate.of((variable,)))))
            event = Comparison(Column(variable), margin.sign * float(level), margin.sign > 0)
            shares = predictive.shares(event)
            said.append(f"{sum(shares[name] for name in names):.0%} for {variable}")
    return f" Their share of the risk near the {DESIGN_YEARS}-year level is {listed(said)}." * bool(
        said
    )


def _dates(times: pd.Index) -> str:
    shown = times.strftime("%Y-%m-%d") if hasattr(times, "strftime") else "row " + times.astype(str)
    return listed(list(shown), MOST_DATES)


def of_populations(study: Assessed, asked: str | None) -> Finding:
    if not isinstance(fit := study.fit, Populated):
        found = "No storms stand apart from the rest." if asked else "Not checked."
        return Finding("populations", found, "One model serves all the storms.")
    table, names = membership(study), [population.name for population in fit.populations]
    done = "Each has its own rate, season, margins and dependence, and their rates add."
    if asked == "labels":
        each = (
            f"{name} ({int(p.storms.mean().round()):,} storms)"
            for name, p in zip(names, fit.populations, strict=True)
        )
        shares = _design_shares(study, names[1:]).replace("Their", f"Beside {names[0]}, their")
        return Finding("populations", f"As labelled: {listed(list(each))}.", done + shares)
    chance = fit.split.mean()
    likely = table[RARE] >= min(chance / 2, table[RARE].max())
    storms = "The storms" if likely.sum() > 1 else "The storm"
    dates = f"{storms} of {_dates(table.index[likely])}"
    if chance <= 0.5:
        found = f"{dates} may be of a rare, heavier kind."
        done = f"That counts by its chance of being real, {chance:.0%}."
    else:
        found = f"{dates} look{'s' * int(likely.sum() == 1)} like a rare, heavier kind."
        done = "Such storms have their own rate, season, margins and dependence"
        done += (
            "." if chance > 0.995 else f", and count by their chance of being real, {chance:.0%}."
        )
    return Finding("populations", found, done + _design_shares(study, [RARE]))
