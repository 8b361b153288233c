"""The level that a drifting covariate, such as global temperature, had in old years."""

import numpy as np
import pandas as pd

from bayesmev.records.covariates import TIME_TERMS, calendar_terms, has_calendar
from bayesmev.records.drift import Drift
from bayesmev.records.record import Record
from bayesmev.records.stamps import DATED, as_times

# Years, and the covariate's level in each.
Course = tuple[list[float], list[float]]


def _years(index: pd.Index) -> np.ndarray | None:
    times = as_times(index) if len(index) and index.dtype.kind not in "iuf" else None
    index = index if times is None else times
    if isinstance(index, DATED):
        return calendar_terms(index)["trend"]
    counted = isinstance(index, pd.RangeIndex) and index.start == 0
    return index.to_numpy(float) if index.dtype.kind in "iuf" and not counted else None


def courses(record: Record, given: object) -> dict[str, Course]:
    """Through the record, and before it as far as the user's table ``given`` goes."""
    if "trend" not in record.covariates or not has_calendar(record):
        return {}
    table = pd.DataFrame(given) if isinstance(given, pd.DataFrame | pd.Series) else pd.DataFrame()
    table, years = table.rename(columns=str), _years(table.index)
    time, found = record.covariates["trend"], {}
    for name, values in record.covariates.items():
        if name in TIME_TERMS or values.dtype.kind == "U" or not (drift := Drift.of(values, time)):
            continue
        course = pd.Series(drift.levels, drift.times)
        if name in table and years is not None:
            means = table[name].groupby(np.floor(years) + 0.5).mean().dropna()
            course = pd.concat([means[means.index < drift.times[0] - 0.5], course])
        found[name] = course.index.tolist(), course.tolist()
    return found
