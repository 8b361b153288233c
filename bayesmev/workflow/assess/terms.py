"""The terms that the default model offers each variable. Its priors decide how much they count."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmev.margins.formulas.text import HARMONICS, Part
from bayesmev.records.covariates import is_missing
from bayesmev.records.record import Record

# A season needs this many years and times of year; a curve, this many different values.
LEAST_YEARS, LEAST_TIMES, LEAST_VALUES, MOST_LEVELS = 2.0, 10, 20, 12
DIRECTION = re.compile(r"(?i)\w*dir|\w*direction|bearing|heading|azimuth|m?wd")


def obstacle(record: Record, key: str) -> str | None:
    if key not in record.covariates or (record.sorted_by and key in ("trend", "season")):
        return "Cannot be checked: the rows' times do not show it."
    values = record.covariates[key]
    if key == "season":
        short = np.ptp(record.end_to_end(record.covariates["trend"])) < LEAST_YEARS - 0.05
        if short or len(np.unique(values.round(3))) < LEAST_TIMES:
            return "Cannot be checked: it needs two years, and several rows in each."
    elif key == "trend" and record.members is not None and np.ptp(values) < LEAST_YEARS - 0.05:
        return "Cannot be checked: the members cover under two years."
    elif values.dtype.kind == "U" and len(np.unique(values)) > MOST_LEVELS:
        return "It has too many different values to be a factor."
    return None


def offered_terms(record: Record, name: str, covariates: Sequence[str]) -> list[Part]:
    keys = (key for key in ("season", "trend", *covariates) if not obstacle(record, key))
    return [_term(key, record.covariates[key], record.oriented(name)) for key in keys]


def _term(key: str, values: np.ndarray, y: np.ndarray) -> Part:
    seen = ~np.isnan(y) & ~is_missing(values)
    if key == "season":
        return Part("harmonics", key, HARMONICS)
    if values.dtype.kind == "U" or not seen.any():
        return Part("plain", key)
    if _is_direction(key, values[seen], y[seen]):
        return Part("cyclic", key, 360)
    return Part("smooth" if len(np.unique(values[seen])) > LEAST_VALUES else "plain", key)


def _is_direction(name: str, values: np.ndarray, y: np.ndarray) -> bool:
    """A name and a range suggest degrees, and the variable must agree that the two ends meet."""
    if not any(map(DIRECTION.fullmatch, re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name))):
        return False
    if not (values.min() >= -180 and 180 < np.ptp(values) <= 360 and values.max() <= 360):
        return False
    means = pd.Series(y).rank().groupby((values - values.min()) * 11.999 // 360).mean().to_numpy()
    return len(means) < 12 or abs(means[0] - means[-1]) <= 2 * np.abs(np.diff(means)).max()
