"""Labels that say which population each row's storm belongs to."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.records.record import Record
from bayesmev.records.storms import searched_level

# Among a record's covariates, where no formula can name it by accident.
POPULATION, UNLABELLED = "storm population", "other"
MOST_POPULATIONS = 8
# A population is well gauged if it has this share of the values that other times have.
MOSTLY_SEEN = 0.75


def with_labels(record: Record, labels: Any, frame: pd.DataFrame) -> Record:
    """``frame`` is the user's table, whose column may be named instead."""
    rows = record.index
    if record.members is not None:
        if not isinstance(labels, str):
            raise InputError(
                "Each member has storms of its own, so with members= the labels of populations "
                "must be a column of the data. Give its name."
            )
        frame = frame.set_axis(rows := pd.RangeIndex(len(frame)))
    if isinstance(labels, str):
        labels = frame[checks.one_of(labels, ["auto", *frame], "populations: the column")]
    if isinstance(labels, dict):
        labels = pd.Series(labels)
    if isinstance(labels, list | np.ndarray | pd.Categorical) and np.shape(labels) == (len(frame),):
        labels = pd.Series(labels, frame.index)
    if not isinstance(labels, pd.Series):
        raise InputError(
            "populations must be 'auto', None, a column's name, or a Series of names by date; not "
            f"{checks.shown(labels)}."
        )
    if isinstance(labels.index, pd.RangeIndex) and len(labels) == len(frame):
        labels = labels.set_axis(frame.index)
    labels = labels.astype(object).dropna()
    if not all(isinstance(name, str) for name in labels.unique()):
        raise InputError(
            "The labels of populations must be names, and these are numbers or flags. Map them to "
            "names, as in labels.map({1: 'hurricane'}); for a measurement, use covariates=."
        )
    named = labels[labels.str.strip() != ""] if len(labels) else labels
    found = _matched(named, rows)
    if not (found != "").any():
        raise InputError(
            f"None of the {len(labels):,} labels matches a time in the record, which runs from "
            f"{record.index[0]} to {record.index[-1]}. Index them by dates, such as 1992-08-24."
        )
    found = _through_storms(record, found)
    found = np.where(found == "", UNLABELLED, found)
    if not 1 < (count := len(np.unique(found))) <= MOST_POPULATIONS:
        raise InputError(
            f"The labels make {count} population{'s' * (count > 1)}, and there must be 2 to "
            f"{MOST_POPULATIONS}. Label the kind of each storm, such as 'hurricane', not its name."
        )
    return replace(record, covariates={**record.covariates, POPULATION: found})


def _matched(labels: pd.Series, index: pd.Index) -> np.ndarray:
    """A date covers all the rows of its day, and an instant the row of its day."""
    times = (
        labels.index.to_timestamp() if isinstance(labels.index, pd.PeriodIndex) else labels.index
    )
    if isinstance(index, pd.DatetimeIndex) and times.dtype.kind == "O":
        # Only this order of day and month is beyond doubt.
        with suppress(ValueError, TypeError):
            times = pd.to_datetime(times, format="ISO8601")
    if isinstance(times, pd.DatetimeIndex) and index.dtype.kind in "iu" and index.min() > 1000:
        raise InputError("The record's rows are years, so label them by year.")
    if isinstance(times, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        times = times.tz_convert(index.tz) if times.tz and index.tz else times
        times, index = times.tz_localize(None), index.tz_localize(None)
        days = times.normalize(), index.normalize()
        if days[0].equals(times) or days[1].is_unique:
            times, index = days
    pairs = pd.DataFrame({"time": times, "name": labels.to_numpy()}).drop_duplicates()
    if (twice := pairs["time"].duplicated()).any():
        raise InputError(f"The time {pairs['time'][twice].iloc[0]} has two different labels.")
    names = dict(zip(pairs["time"], pairs["name"], strict=True))
    return np.array(index.map(lambda time: names.get(time, "")), dtype=str)


def _through_storms(record: Record, labels: np.ndarray) -> np.ndarray:
    """A label covers the unlabelled rows of the storm that it falls in."""
    if not (gap := record.storms.gap()):
        return labels
    high = [y > searched_level(y[~np.isnan(y)]) for y in map(record.oriented, record.names)]
    rows = np.flatnonzero(np.any(high, axis=0) | (labels != ""))
    near = pd.Series(labels[rows]).replace("", None)
    storms = near.groupby(np.cumsum(record.storms.starts(rows, min(gap, 1.0))))
    labels = labels.copy()
    labels[rows] = storms.ffill().fillna(storms.bfill()).fillna("")
    return labels


def lacking(record: Record, labels: Any) -> list[str]:
    """Warnings of labelled storms that the gauges missed, as they do in the worst ones."""
    names, notes = record.covariates[POPULATION], []
    seen, sizes = ~np.isnan(record.values), pd.Series(names).value_counts()
    given = labels.dropna() if isinstance(labels, pd.Series) else pd.Series(dtype=object)
    dated = isinstance(given.index, pd.DatetimeIndex) and isinstance(record.index, pd.DatetimeIndex)
    for population in sizes.index[1:]:
        rows, absent = names == population, 0.0
        if dated:
            days, asked = (
                times.tz_localize(None).normalize()
                for times in (record.index, given.index[given == population])
            )
            asked = asked[(days[0] <= asked) & (asked <= days[-1])]
            if (labelled := rows & days.isin(asked)).any():
                rows, absent = labelled, float(np.mean(~asked.isin(days)))
        for name, here, usual in zip(record.names, seen[rows].mean(0), seen.mean(0), strict=True):
            if not here:
                raise InputError(
                    f"{name!r} is missing in every storm of {population!r}, so nothing says how "
                    "large it was. Fill in estimates, or leave out that variable."
                )
            notes += [
                f"{name!r} is missing in {1 - here * (1 - absent):.0%} of the times labelled "
                f"{population!r}. If the gauge failed in the worst of them, the risk is "
                "understated. Fill them in from flood marks or a model."
            ] * bool(here * (1 - absent) < MOSTLY_SEEN * usual)
    return notes
