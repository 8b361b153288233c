"""What else is known of each row: its place in time, and the user's covariates."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Data
from bayesmev.records.frames import as_frame
from bayesmev.records.record import MOST_ROWS, Record
from bayesmev.records.stamps import DATED, DAYS_IN_YEAR, as_times, seconds

# The calendar year with its fraction, that fraction, and the fraction of the day.
TIME_TERMS = ("trend", "season", "daily")
# Text is held as strings, of which the empty one is a missing value.
Covariates = Mapping[str, np.ndarray]


def is_missing(values: np.ndarray) -> np.ndarray:
    return values == "" if values.dtype.kind == "U" else np.isnan(values)


def lacking_covariates(record: Record, keys: Iterable[str]) -> dict[str, int]:
    """For those that some rows with values lack, the number of such rows."""
    seen = ~np.isnan(record.values).all(axis=1)
    counts = {key: int(np.sum(is_missing(record.covariates[key]) & seen)) for key in keys}
    return {key: count for key, count in counts.items() if count}


def calendar_terms(index: pd.Index) -> dict[str, np.ndarray]:
    daily = np.asarray((index.hour + index.minute / 60) / 24)
    days = DAYS_IN_YEAR.get(getattr(index, "calendar", ""))
    days = days or 365.0 + np.asarray(getattr(index, "is_leap_year", 0.25))
    day = index.day_of_year if isinstance(index, pd.DatetimeIndex) else index.dayofyear
    season = np.minimum((np.asarray(day) - 1 + daily) / days, 1 - 1e-9)
    return {"trend": np.asarray(index.year) + season, "season": season, "daily": daily}


def time_terms(record: Record) -> dict[str, np.ndarray]:
    """From dates or an index of years; or else in years since the first row, if that is known."""
    index, rate = record.index, record.rates.rows
    if "trend" in record.covariates:
        return {name: record.covariates[name] for name in TIME_TERMS if name in record.covariates}
    if isinstance(index, DATED):
        return calendar_terms(index)
    if index.dtype.kind in "iuf" and 1000 < index.min() <= index.max() < 3000 and (rate or 1) < 1.6:
        return {"trend": index.to_numpy(float) + 0.5 * (index.dtype.kind != "f")}
    if not rate:
        return {}
    stamps = record.stamps
    years = seconds(index) / stamps.year if stamps else (record.row_numbers + 0.5) / rate
    return {"trend": years, "season": years % 1}


def time_columns(times: Covariates, size: int, harmonics: int) -> np.ndarray:
    """A constant, with a line for the trend and waves for the cycles that are among ``times``."""
    columns = [np.ones(size)] + (
        [times["trend"] - times["trend"].mean()] if "trend" in times else []
    )
    for key in (key for key in ("season", "daily") if key in times):
        angles = 2 * np.pi * np.arange(1, harmonics + 1)[:, None] * times[key]
        columns += [*np.cos(angles), *np.sin(angles)]
    return np.column_stack(columns)


def has_calendar(record: Record) -> bool:
    """Whether the rows' times are dates or years, and not just a count from the first row."""
    dated = isinstance(record.index, DATED) or record.index.name in ("year", "water_year", "month")
    return dated or time_terms(record).get("trend", np.zeros(1)).min() > 1000


def labelled_like(given: Data | None, data: Data | Record) -> pd.DataFrame | None:
    """Covariates under the labels of the rows that they stand beside, before any are sorted.

    They go by position where they or the data have no labels, and by label otherwise.
    """
    if given is None:
        return None
    frame, index = as_frame(given), (data if isinstance(data, Record) else as_frame(data)).index
    if len(frame) != len(index):
        return frame
    parts = given.values() if isinstance(given, Mapping) else [given]
    if not any(isinstance(part, pd.DataFrame | pd.Series | xr.DataArray) for part in parts):
        return frame.set_axis(index)
    if not (_is_counted(frame.index) or _is_counted(index)):
        return frame
    shared = frame.index.isin(index).mean() if frame.index.dtype == index.dtype else 0.0
    if 0.5 <= shared < 1:
        raise InputError(
            f"The covariates are numbered {frame.index.min()} to {frame.index.max()} and the data "
            f"{index.min()} to {index.max()}, so it is not clear which rows belong together. Give "
            "them the data's index."
        )
    return frame if shared == 1 else frame.set_axis(index)


def is_years(index: pd.Index) -> bool:
    whole = index.dtype.kind in "iuf" and bool((index % 1 == 0).all())
    return whole and index.is_unique and 1500 < index.min() < index.max() < 2500


def _is_counted(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def with_covariates(record: Record, given: pd.DataFrame | None) -> Record:
    """The record with its time terms, and with a table matched to its rows by their labels."""
    columns = {**record.covariates, **time_terms(record)}
    if given is not None:
        columns |= read_columns(matched(given, record.index))
    return replace(record, covariates=columns)


def matched(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    if frame.index.equals(index):
        return frame
    times = as_times(frame.index) if len(frame) else None
    frame = frame if times is None else frame.set_axis(times)
    if frame.index.equals(index):
        return frame
    if isinstance(index, DATED) and is_years(frame.index):
        return matched(frame, pd.Index(index.year)).set_axis(index)
    try:
        found = frame.index.get_indexer(index)
    except (TypeError, pd.errors.InvalidIndexError):
        found = np.full(len(index), -1)
    if np.mean(found >= 0) < 0.5:
        raise InputError(
            f"The covariates have a row for only {np.sum(found >= 0):,} of the data's "
            f"{len(index):,}. Give them the data's index, or put both on one clock with bm.align."
        )
    return frame.reindex(index)


def refuse_variables(record: Record, used: Iterable[str]) -> None:
    """A variable cannot explain itself, nor another whose dependence on it is also modelled."""
    for key in (key for key in used if key not in TIME_TERMS):
        x = record.covariates[key]
        for name in record.names if x.dtype.kind != "U" else ():
            y = record.column(name)
            seen = np.flatnonzero(~np.isnan(x + y))[:MOST_ROWS]
            ranks = pd.DataFrame({0: x[seen], 1: y[seen]}).rank()
            if len(seen) >= 20 and np.ptp(x[seen]) and abs(ranks.corr().iloc[0, 1]) > 1 - 1e-9:
                raise InputError(
                    f"The covariate {key!r} is the variable {name!r} itself, or a function of it. "
                    "Leave it out of the covariates, or out of the variables."
                )


def read_columns(
    frame: pd.DataFrame, reserved: tuple[str, ...] = TIME_TERMS
) -> dict[str, np.ndarray]:
    """Numbers as floats, and anything else as text."""
    columns = {}
    for key, column in frame.items():
        name = str(key)
        if name in columns or name in reserved:
            raise InputError(f"The covariate name {name!r} is already in use; rename it.")
        if column.dtype.kind in "Mm":
            raise InputError(f"The covariate {name!r} holds times. Make it the index, or drop it.")
        if column.dtype.kind in "fiub":
            columns[name] = checks.array(column.to_numpy(float, na_value=np.nan), name)
            if np.isinf(columns[name]).any():
                raise InputError(f"The covariate {name!r} holds an infinite value; set it to NaN.")
        else:
            columns[name] = column.astype(object).where(column.notna(), "").to_numpy().astype(str)
    return columns


def of_blocks(covariates: Covariates, starts: np.ndarray) -> dict[str, np.ndarray]:
    """Each block's mean, or for text its first value. Its season is that of its middle."""
    found = {}
    for name, values in covariates.items():
        if values.dtype.kind == "U":
            found[name] = values[starts]
        elif name not in ("season", "daily"):
            count = np.add.reduceat(1.0 * ~np.isnan(values), starts)
            found[name] = np.add.reduceat(np.nan_to_num(values), starts) / np.where(
                count, count, np.nan
            )
    if "trend" in found and len(starts) > 1 and np.median(np.diff(found["trend"])) < 0.6:
        found["season"] = found["trend"] % 1
    return found
