"""From whatever table a user has to a record."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import advice, checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Data, Lower, PerYear, StormGap
from bayesmev.records.labelled import from_xarray
from bayesmev.records.long_tables import advice_to_widen, station_column
from bayesmev.records.rates import Rates, read_rates
from bayesmev.records.record import Record
from bayesmev.records.screening import suspect_values
from bayesmev.records.stamps import DATED, as_times, read_duration

LARGEST_VALUE = 1e100


def as_record(
    data: Data | Record,
    per_year: PerYear = None,
    lower: Lower = None,
    least_columns: int = 2,
    allow_constant: bool = False,
) -> Record:
    """Check and copy a DataFrame, Series, xarray object, mapping or array, and screen it."""
    if isinstance(data, Record):
        signs = data.signs if lower is None else signs_of(data.names, lower)
        rates = data.rates if per_year is None else Rates.given(per_year, data.names)
        return (
            data if lower is None and per_year is None else replace(data, signs=signs, rates=rates)
        )
    frame = as_frame(data)
    record, notes = unscreened(frame, lower, least_columns), []
    for name, column in zip(record.names, record.values.T, strict=True):
        if not allow_constant:
            _refuse_constant(column, name)
        notes += suspect_values(name, column, record.index)
    levels = frame.attrs.get("thresholds", {}) if "declustered_rows" in frame.attrs else {}
    storms = {name: levels[name] for name in record.names if name in levels}
    rates = _rates(record, frame.attrs) if per_year is None else Rates.given(per_year, record.names)
    return replace(record, rates=rates, warnings=tuple(notes), storm_levels=storms)


def with_storm_gap(record: Record, storm_gap: StormGap) -> Record:
    """The record, with every column's storms ended by this lull. None leaves it to the data."""
    if storm_gap is None or (isinstance(storm_gap, str) and storm_gap == "auto"):
        return record
    if isinstance(storm_gap, Real) and not isinstance(storm_gap, np.timedelta64):
        gap = float(checks.count(storm_gap, "storm_gap", 0))
    else:
        length = read_duration(storm_gap, "storm_gap")
        if record.clock is None:
            raise InputError(
                "A storm_gap that is a time needs a time index; give a number of rows."
            )
        gap = length / record.clock.step
    if not 0 <= gap <= len(record) / 10:
        raise InputError(
            f"storm_gap must lie between zero and a tenth of the record, not {storm_gap!r}."
        )
    return replace(record, storm_gaps=dict.fromkeys(record.names, gap))


def unscreened(
    data: Data, lower: Lower = None, least_columns: int = 2, positions: list[int] | None = None
) -> Record:
    """The numbers in time order, with no rate and no look at what they are."""
    frame = as_frame(data)
    if isinstance(frame.index, DATED) and frame.index.has_duplicates:
        station = frame.attrs.get("stations") or station_column(frame, frame.index)
        if station:
            raise InputError(f"{advice_to_widen(station)} {advice.PIVOT}")
    frame = frame if positions is None else frame.iloc[:, positions]
    names = _checked_names(frame, least_columns)
    times = as_times(frame.index)
    order = slice(None) if times is None or times.is_monotonic_increasing else times.argsort()
    values = np.empty(frame.shape, order="F")
    for j, name in enumerate(names):
        values[:, j] = _numbers(frame.iloc[:, j], name)[order]
    given = frame.attrs.get("units")
    units = {str(k): str(v) for k, v in given.items()} if isinstance(given, Mapping) else {}
    index = (frame.index if times is None else times)[order]
    of_columns = {name: units[name] for name in names if name in units}
    return Record(names, values, index, signs_of(names, lower), units=of_columns)


def signs_of(names: tuple[str, ...], lower: Lower) -> np.ndarray:
    """-1 for each column whose low values are the extreme ones."""
    if isinstance(lower, bool | np.bool_) or lower is None:
        return np.full(len(names), -1 if lower else 1)
    return np.where(np.isin(names, checks.columns(lower, names)), -1, 1)


def _checked_names(frame: pd.DataFrame, least_columns: int) -> tuple[str, ...]:
    names = tuple(str(name) for name in frame.columns)
    if len(names) < least_columns:
        raise InputError(f"The data need at least {least_columns} columns, but have {len(names)}.")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The column name {twice!r} appears twice; rename one.")
    if not len(frame):
        raise InputError("The data have no rows.")
    return names


def _rates(record: Record, attrs: Mapping) -> Rates:
    if "declustered_rows" in attrs:
        return _declustered_rates(record, attrs)
    if record.stamps is None or record.clock is None:
        return Rates()
    return read_rates(record.stamps, record.clock, record.names, record.oriented)


def _declustered_rates(record: Record, attrs: Mapping) -> Rates:
    """Cluster peaks carry the length of their record, since their own stamps cannot show it."""
    years, each = attrs.get("years"), attrs.get("column_years", {})
    if years and len(record) != attrs["declustered_rows"]:
        raise InputError(
            "Rows were added to or removed from these declustered data, so their yearly rate is "
            "unknown. Pass per_year=."
        )
    counts = zip(record.names, (~np.isnan(record.values)).sum(axis=0).tolist(), strict=True)
    columns = {name: count / each[name] for name, count in counts if each.get(name)}
    return Rates(len(record) / years if years else None, columns)


def gathered(data: Any) -> Any:
    """A dict of xarray objects as one Dataset; and anything else as it is."""
    if isinstance(data, dict) and data and all(isinstance(x, xr.DataArray) for x in data.values()):
        return xr.merge(
            [x.reset_coords(drop=True).rename(key) for key, x in data.items()], join="outer"
        )
    return data


def as_frame(data: Data) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        frame = data.to_frame("x1" if data.name is None else data.name)
        frame.attrs = data.attrs
        return frame
    if isinstance(data, xr.DataArray | xr.Dataset):
        return from_xarray(data)
    if isinstance(data, Mapping):
        if wide := [key for key, x in data.items() if isinstance(x, xr.DataArray) and x.ndim > 1]:
            raise InputError(
                f"{wide[0]!r} has several dimensions. Choose one series with .sel(...)."
            )
        # pandas would take their values by position, and forget their times.
        timed = {
            k: x.to_series()
            for k, x in data.items()
            if isinstance(x, xr.DataArray) and x.indexes and x.ndim
        }
        try:
            return pd.DataFrame({**data, **timed})
        except (ValueError, TypeError) as error:
            raise InputError(f"The columns do not form a table: {error}.") from None
    if hasattr(data, "to_pandas"):
        return _from_arrow(data.to_pandas())
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_arrow(pd.DataFrame(data))
    if isinstance(data, str):
        raise InputError("data must be a table, not text; read a file with bm.read_table(path).")
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(float), np.nan)
    values = (
        data if isinstance(data, np.ndarray) and data.dtype == float else checks.array(data, "data")
    )
    if values.ndim not in (1, 2):
        raise InputError(f"data must have rows and columns, but has shape {values.shape}.")
    frame = pd.DataFrame(values, copy=False)
    frame.columns = [f"x{j + 1}" for j in range(frame.shape[1])]
    return frame


def _from_arrow(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Polars' and Arrow's tables have no index, so their one column of times stands for it."""
    frame = as_frame(table.rename(None) if getattr(table, "name", None) == "" else table)
    times = [
        name
        for name, column in frame.items()
        if pd.api.types.infer_dtype(column) in ("datetime64", "datetime", "date")
    ]
    return frame.set_index(times[0]) if len(times) == 1 < frame.shape[1] else frame


def _numbers(column: pd.Series, name: str) -> np.ndarray:
    if column.dtype.kind in "Mm":
        raise InputError(f"Column {name!r} holds times. Use data.set_index({name!r}), or drop it.")
    if column.dtype.kind not in "fiu":
        present = column.dropna().astype(object)
        numeric = present.map(lambda v: isinstance(v, int | float) and not isinstance(v, bool))
        if not numeric.all():
            odd = present[pd.to_numeric(present.astype(str), errors="coerce").isna().to_numpy()]
            odd = odd if len(odd) else present
            raise InputError(
                f"Column {name!r} is not numeric: row {odd.index[0]} holds "
                f"{checks.shown(odd.iloc[0])}. Convert it with pandas.to_numeric, or drop it."
            )
    values = column.to_numpy(dtype=float, na_value=np.nan)
    huge = (values > LARGEST_VALUE) | (values < -LARGEST_VALUE)
    if huge.any():
        row = int(np.argmax(huge))
        what = "infinite" if np.isinf(values[row]) else "too large"
        raise InputError(
            f"Column {name!r} holds {values[row]:g} in row {column.index[row]}, which is {what}. "
            "Set it to NaN if it is not a measurement."
        )
    return values


def _refuse_constant(values: np.ndarray, name: str) -> None:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isnan(low):
        raise InputError(f"Column {name!r} has no values, only missing ones; drop it.")
    if high - low <= 1 / LARGEST_VALUE:
        raise InputError(f"Column {name!r} is constant at {low:g}, so it has no extremes; drop it.")
