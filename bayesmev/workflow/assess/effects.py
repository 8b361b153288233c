"""Which seasons, trends and covariates a record's storms show."""

import re

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core.display import listed
from bayesmev._core.tuning import TERM_ALARM, TESTED_SHARE
from bayesmev.fits.inference.assessed import Finding
from bayesmev.margins.departures import trend_chance
from bayesmev.margins.formulas.text import Part
from bayesmev.records.covariates import TIME_TERMS, has_calendar, is_missing, time_columns
from bayesmev.records.record import Record

# A season needs this many years, and this many rows in each.
LEAST_YEARS, LEAST_ROWS = 2.0, 10
MOST_LEVELS = 12
# The 10% point of n (1 - rho) for a random walk about a line (Dickey and Fuller 1979).
UNIT_ROOT, STRIDES = 18.3, 200
DIRECTION = re.compile(r"(?i)\w*dir|\w*direction|bearing|heading|azimuth|m?wd")


def choose_terms(
    record: Record, covariates: list[str]
) -> tuple[dict[str, list[str]], list[Finding]]:
    """The terms of each variable's formula. ``covariates`` are the columns that may enter."""
    terms: dict[str, list[str]] = {name: [] for name in record.names}
    findings, level = [], TERM_ALARM / len(record.names)
    for key in ("season", "trend", *covariates):
        checked = key if key in TIME_TERMS else f"covariate {key}"
        if obstacle := _obstacle(record, key):
            findings.append(Finding(checked, obstacle, "Left out."))
            continue
        found = {name: term for name in terms if (term := _term(record, name, key, level))}
        for name, term in found.items():
            terms[name].append(term)
        findings.append(
            Finding(checked, f"Found in {listed(list(found))}.", _done(record, key, found))
            if found
            else Finding(checked, "None found.", "Left out.")
        )
    return terms, findings


def wanders(record: Record, name: str) -> bool:
    """Whether a column may be a random walk, which returns to no level and so has no tail."""
    y = record.column(name)
    seen = ~np.isnan(y)
    times = {key: record.covariates[key][seen] for key in TIME_TERMS if not _obstacle(record, key)}
    columns = time_columns({"trend": np.flatnonzero(seen), **times}, int(seen.sum()), 2)
    rest = y[seen] - columns @ np.linalg.lstsq(columns, y[seen], rcond=None)[0]
    # From one row to the next, any smooth series looks like a walk.
    lags = 1, len(rest) // STRIDES + 1
    moves = (len(rest) / lag * np.mean((rest[lag:] - rest[:-lag]) ** 2) / 2 for lag in lags)
    return bool(max(moves) < UNIT_ROOT * rest.var())


def _done(record: Record, key: str, terms: dict[str, str]) -> str:
    if any(term.startswith("cyclic") for term in terms.values()):
        return "The tail moves with it, as a direction in degrees, and answers average over it."
    if key == "trend" and not has_calendar(record):
        return "The tail moves with time, and answers are for the record's last year."
    if key == "trend":
        year = np.floor(record.covariates["trend"].max())
        return f"The tail moves with time, and answers are for its last year, {year:g}."
    return "The tail moves with it, and answers average over it."


def _obstacle(record: Record, key: str) -> str | None:
    if key not in record.covariates:
        return "Cannot be checked: the rows' times do not show it."
    values = record.covariates[key]
    if key == "season":
        short = np.ptp(record.covariates["trend"]) < LEAST_YEARS - 0.05
        if short or len(np.unique(values.round(3))) < LEAST_ROWS:
            return "Cannot be checked: it needs two years, and several rows in each."
    elif values.dtype.kind == "U" and len(np.unique(values)) > MOST_LEVELS:
        return "It has too many different values to be a factor."
    return None


def _term(record: Record, name: str, key: str, level: float) -> str | None:
    y, values = record.oriented(name), record.covariates[key]
    if key == "trend":
        # The bulk shows a trend sooner, and the tail can have one of its own.
        levels = [-np.inf] if len(y) < 300 else np.nanquantile(y, [0.7, 0.95]).tolist()
        return (
            key
            if min(trend_chance(record, name, u)[0] for u in levels) < level / len(levels)
            else None
        )
    seen = ~np.isnan(y) & ~is_missing(values)
    if seen.sum() < 50:
        return None
    start = np.quantile(y[seen], 1 - TESTED_SHARE)
    peaks = record.storms.peaks(np.where(seen, y, -np.inf), start, record.storms.gaps[name])

    def shows(features: np.ndarray) -> bool:
        return storm_chance(features[peaks], features[seen]) < level

    if key == "season" or _is_direction(key, values[seen], y[seen]):
        turns = values if key == "season" else values / 360
        term = key if key == "season" else str(Part("cyclic", key, 360))
        return term if shows(time_columns({"season": turns}, len(y), 2)[:, 1:]) else None
    if values.dtype.kind == "U":
        return (
            str(Part("plain", key)) if shows(values[:, None] == np.unique(values[seen])) else None
        )
    ranks = 2 * pd.Series(values).rank(pct=True).to_numpy() - 1
    if not shows(np.polynomial.legendre.legvander(ranks, 3)[:, 1:]):
        return None
    return str(Part("smooth" if len(np.unique(values[seen])) > 20 else "plain", key))


def _is_direction(name: str, values: np.ndarray, y: np.ndarray) -> bool:
    """A name and a range suggest degrees, and the variable must agree that the two ends meet."""
    words = re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    if values.dtype.kind == "U" or not any(DIRECTION.fullmatch(word) for word in words):
        return False
    if not (values.min() >= -180 and 180 < np.ptp(values) <= 360 and values.max() <= 360):
        return False
    means = pd.Series(y).rank().groupby((values - values.min()) * 11.999 // 360).mean().to_numpy()
    return len(means) < 12 or abs(means[0] - means[-1]) <= 2 * np.abs(np.diff(means)).max()


def storm_chance(at_peaks: np.ndarray, at_rows: np.ndarray) -> float:
    """The p-value of the score test that storms peak in rows like any others (Rao 1948)."""
    spectrum, axes = np.linalg.eigh(np.atleast_2d(np.cov(at_rows.T)))
    kept = spectrum > 1e-6 * spectrum.max()
    if not len(at_peaks) or not kept.any():
        return 1.0
    gap = (at_peaks.mean(axis=0) - at_rows.mean(axis=0)) @ axes[:, kept]
    return float(special.chdtrc(kept.sum(), len(at_peaks) * np.sum(gap**2 / spectrum[kept])))
