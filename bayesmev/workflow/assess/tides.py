"""Finding an assessment's tides, and taking its record to one row for each high water."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmev._core import advice, checks
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev._core.types import Tide
from bayesmev.fits.inference.assessed import Finding
from bayesmev.records.covariates import TIME_TERMS, with_covariates
from bayesmev.records.frames import as_record
from bayesmev.records.labels import POPULATION, UNLABELLED
from bayesmev.records.record import Record
from bayesmev.records.tides.covariates import in_any_year, tidal, tide_of
from bayesmev.records.tides.harmonics import BLIND_STEP
from bayesmev.records.tides.high_waters import Cycles, Gauge, days_of_index, require_predictions
from bayesmev.records.tides.moments import moments_of
from bayesmev.records.tides.skew_surge import predictions
from bayesmev.risk.context import Doubt

# A column that is nearly all tide is a prediction, which has no surge to fit.
LEAST_SURGE = 0.01
# So many of the largest surges are asked whether they avoid high tides, at so many errors.
LARGEST_SURGES, CLEAR = 100, 2.58


class Tides(NamedTuple):
    record: Record
    findings: list[Finding]
    doubts: list[Doubt]


def is_auto(tide: Tide) -> bool:
    return isinstance(tide, str) and tide == "auto"


def tide_argument(tide: Tide) -> str:
    """As Python text. Predictions that are not in the table go by the name ``tide``."""
    parts = tide.values() if isinstance(tide, Mapping) else [tide]
    if not all(isinstance(part, str | None) for part in parts):
        return "tide"
    return repr(dict(tide) if isinstance(tide, Mapping) else tide)


def given_tides(tide: Tide, names: list[str]) -> dict[str, object]:
    """By variable. One variable needs no name."""
    if tide is None or is_auto(tide):
        return {}
    if isinstance(tide, Mapping):
        return {str(name): given for name, given in tide.items()}
    if len(rest := [name for name in names if not (isinstance(tide, str) and name == tide)]) != 1:
        raise InputError(
            "tide must be 'auto', None, or a mapping from a variable to its predictions, such as "
            "{'sea': 'predicted'}."
        )
    return {rest[0]: tide}


def with_tides(
    record: Record, given: Mapping[str, object], sought: bool, frame: pd.DataFrame, obstacle: str
) -> Tides:
    """``obstacle`` says why the fit could not use a tide, if it could not."""
    days, gauges, findings, doubts = days_of_index(record.index), {}, [], []
    if given and obstacle:
        raise InputError(f"tide= cannot be used, since {obstacle}. Leave out one of them.")
    for name in checks.columns(list(given), record.names) if given else ():
        times = np.arange(float(len(record))) * 2 if days is None else days
        tide = predictions(given[name], name, record, frame)
        gauges[name] = Gauge.of(times, record.oriented(name), tide)
        require_predictions(gauges[name], name)
    for name in record.names if sought and days is not None and not record.storm_levels else ():
        assert days is not None
        if not (gauge := Gauge.of(days, record.oriented(name))).shows_a_line:
            continue
        if not gauge.matters or np.std(gauge.y - gauge.tide) < LEAST_SURGE * gauge.y.std():
            what = "is all tide" if gauge.matters else "has hardly any"
            findings.append(
                Finding("tide", f"{name} {what}.", "Its levels are fitted as they are.")
            )
        elif why := gauge.too_short or (obstacle and f"It is not taken out, since {obstacle}."):
            remedy = advice.GIVE_A_TIDE if gauge.too_short else "Leave that out."
            text = f"{name!r} has a tide, so a tail of its levels ends too soon. {why} {remedy}"
            findings.append(Finding("tide", f"Found in {name}.", "Left in; see the warnings."))
            doubts.append(Doubt((name,), text))
        else:
            gauges[name] = gauge
    if not gauges:
        return Tides(record, findings, doubts)
    doubts += [
        Doubt(
            (name,),
            f"{name!r} is read every {24 * gauge.step:.0f} hours, which can hide the sun's tide "
            "and understate spring tides. Use levels at most 4 hours apart, or daily highs.",
        )
        for name, gauge in gauges.items()
        if gauge.fine and 24 * gauge.step > BLIND_STEP
    ]
    record, said = _taken_apart(record, gauges, days)
    return Tides(record, [*findings, said], doubts)


def _taken_apart(
    record: Record, gauges: Mapping[str, Gauge], days: np.ndarray | None
) -> tuple[Record, Finding]:
    fine = [gauge for gauge in gauges.values() if gauge.fine]
    if 0 < len(fine) < len(gauges):
        raise InputError(
            f"The tides of {listed(list(gauges))} have different steps. {advice.ONE_CLOCK}"
        )
    cycles, tides, said = fine[0].cycles() if fine else None, {}, []
    if cycles and days is not None:
        record, numbers = _by_cycle(record, cycles, days, not fine[0].misses_peaks)
        days = cycles.high_water + cycles.period * numbers
    values, whole = np.array(record.values), True
    for name, gauge in gauges.items():
        j, times = record.names.index(name), np.arange(len(record)) * 2.0 if days is None else days
        table = pd.DataFrame({"level": gauge.y, "tide": gauge.tide}, gauge.days)
        table = gauge.high_waters(cycles).reindex(numbers) if cycles else table.reindex(times)
        values[:, j], tide = record.signs[j] * table["level"], table["tide"].to_numpy()
        centre, others = np.nanmean(tide), None if days is None else gauge.in_any_year(days, cycles)
        whole, tide = whole and others is not None, np.nan_to_num(tide - centre)
        tides[tide_of(name)] = tide
        tides[in_any_year(tide_of(name))] = tide if others is None else others - centre
        how = "Found in" if gauge.given is None else "As given for"
        ratio = np.nanstd(table["tide"]) / np.nanstd(table["level"] - table["tide"])
        said.append(f"{how} {name}, whose tides vary {ratio:.2g} times as much as its surges.")
    done = "The model is of the surge, and answers add the tides of "
    done += "a whole nodal cycle." if whole else "the record."
    if cycles:
        done += (
            f" Each row is now one tide of {24 * cycles.period:.1f} hours, with every variable's "
            "most extreme value in it."
        )
    if any(gauge.misses_peaks for gauge in fine):
        done += (
            " Levels are read too seldom to catch high water, so the tide's rise to it is added."
        )
    record = replace(record, values=values, covariates={**record.covariates, **tides})
    return record, Finding("tide", " ".join(said), done)


def _by_cycle(
    record: Record, cycles: Cycles, days: np.ndarray, resolved: bool
) -> tuple[Record, np.ndarray]:
    """With the cycles' numbers. Covariates are those at high water."""
    highest = {name: cycles.highest(days, record.oriented(name)) for name in record.names}
    table, index = pd.DataFrame(highest) * record.signs, record.index
    middles = cycles.high_water + cycles.period * table.index.to_numpy()
    # A first or last cycle that lacks its middle could fall in another year.
    inside = (days[0] <= middles) & (middles <= days[-1])
    table, middles, numbers = table[inside], middles[inside], table.index[inside].to_numpy()
    rows = np.interp(middles, days, np.arange(len(days))).round().astype(int)
    first = (index[0] + pd.Timedelta(days=middles[0] - days[0])).round("s")
    times = first + pd.to_timedelta(
        (numbers - numbers[0]) * round(cycles.period * 86_400_000), "ms"
    )
    frame = table.set_axis(times.rename(index.name))
    frame.attrs["units"] = dict(record.units)
    known = {key: x[rows] for key, x in record.covariates.items() if key not in TIME_TERMS}
    known |= moments_of(record, cycles.of(days), numbers) if resolved else {}
    if POPULATION in known:
        labelled = np.flatnonzero(record.covariates[POPULATION] != UNLABELLED)
        at = np.searchsorted(numbers, cycles.of(days[labelled])).clip(max=len(numbers) - 1)
        known[POPULATION][at] = record.covariates[POPULATION][labelled]
    assert record.clock is not None
    shorter = record.clock.step / 86_400 / cycles.period
    gaps = {name: float(np.ceil(gap * shorter)) for name, gap in record.storm_gaps.items()}
    found = as_record(frame, None, record.lower, least_columns=1)
    if not record.rates.from_clock and record.rates.rows:
        columns = {name: rate * shorter for name, rate in record.rates.columns.items()}
        found = replace(
            found, rates=replace(record.rates, rows=record.rates.rows * shorter, columns=columns)
        )
    found = replace(found, covariates=known, storm_gaps=gaps, warnings=record.warnings)
    return with_covariates(found, None), numbers


def of_interaction(record: Record, alike: Record) -> Tides:
    """Whether large surges come on all tides alike (Williams et al. 2016)."""
    findings, doubts = [], []
    for name in tidal(record):
        y, tide = alike.oriented(name), pd.Series(record.covariates[tide_of(name)])
        peaks = alike.storms.peaks(y, np.nanquantile(y, 0.9), alike.storms.gaps[name])
        peaks = peaks[np.argsort(-y[peaks])[:LARGEST_SURGES]]
        rank = float(tide.where(~np.isnan(y)).rank(pct=True)[peaks].mean())
        errors = (rank - 0.5) * np.sqrt(12 * len(peaks))
        way = "avoid" if errors < -CLEAR else "favour" if errors > CLEAR else "do not avoid"
        found = f"The {len(peaks)} largest surges of {name} {way} high tides"
        done = "The two are taken as independent"
        done += {"avoid": ", which errs on the safe side.", "favour": "; see the warnings."}.get(
            way, "."
        )
        findings.append(
            Finding("tide and surge", f"{found}: their tides' mean rank is {rank:.0%}.", done)
        )
        text = (
            f"{found}, so its extremes may be understated. If the predicted tides are too small, "
            "give better ones as tide=. Otherwise design for the upper end of the interval."
        )
        doubts += [Doubt((name,), text)] * (way == "favour")
    return Tides(record, findings, doubts)
