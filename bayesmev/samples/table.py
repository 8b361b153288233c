"""The user's data as one checked, read-only table."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.samples.clock import Clock, as_times, read_clock
from bayesmev.samples.screening import suspect_values

LARGEST_VALUE = 1e100


@dataclass(frozen=True, eq=False)
class Table:
    names: tuple[str, ...]
    values: np.ndarray
    index: pd.Index
    per_year: float | None = None
    units: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def column(self, name: str) -> np.ndarray:
        return self.values[:, self.names.index(name)]

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.values, self.index, list(self.names), copy=True)
        frame.attrs["units"] = dict(self.units)
        return frame

    def label(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if self.units.get(name) else name

    def rows(self, which: np.ndarray) -> "Table":
        """A resample. It keeps the yearly rate but has no times."""
        values = self.values[which]
        return replace(self, values=values, index=pd.RangeIndex(len(values)), warnings=())

    def select(self, names: tuple[str, ...]) -> "Table":
        notes = tuple(text for text in self.warnings if any(repr(name) in text for name in names))
        values = self.values[:, [self.names.index(name) for name in names]]
        return replace(self, names=names, values=values, warnings=notes)

    @cached_property
    def complete(self) -> np.ndarray:
        return ~np.logical_or.reduce([np.isnan(column) for column in self.values.T])

    @cached_property
    def clock(self) -> Clock | None:
        timed = isinstance(self.index, pd.DatetimeIndex | pd.TimedeltaIndex)
        return read_clock(self.index) if timed and len(self.index) > 1 else None

    @property
    def after_gap(self) -> np.ndarray:
        return self.clock.after_gap if self.clock else np.zeros(len(self.values), dtype=bool)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for name in sorted(self.names):
            digest.update(name.encode() + np.nan_to_num(self.column(name), nan=-1e300).tobytes())
        return digest.hexdigest()


def as_table(
    data: Any,
    per_year: Any = None,
    least_columns: int = 2,
    screen: bool = True,
    allow_constant: bool = False,
) -> Table:
    """Check and copy a DataFrame, Series, xarray object, mapping or array."""
    rate = None if per_year is None else checks.number(per_year, "per_year", 1e-6, 1e12)
    if isinstance(data, Table):
        return data if rate is None else replace(data, per_year=rate)
    frame = _as_frame(data)
    names = tuple(str(name) for name in frame.columns)
    if len(names) < least_columns:
        raise InputError(f"The data need at least {least_columns} columns, but have {len(names)}.")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The column name {twice!r} appears twice; rename one.")
    if not len(frame):
        raise InputError("The data have no rows.")
    times = as_times(frame.index)
    index = frame.index if times is None else times
    order = slice(None) if times is None or times.is_monotonic_increasing else times.argsort()
    index, values, notes = index[order], np.empty(frame.shape, order="F"), []
    for j, name in enumerate(names):
        values[:, j] = _numbers(frame.iloc[:, j], name)[order]
        if screen and not allow_constant:
            _refuse_constant(values[:, j], name)
        if screen:
            notes += suspect_values(name, values[:, j], index)
    units = frame.attrs.get("units")
    units = {str(k): str(v) for k, v in units.items()} if isinstance(units, Mapping) else {}
    table = Table(names, values, index, rate, {k: units[k] for k in names if k in units})
    if rate is None and frame.attrs.get("declustered_rows") is not None:
        rate = _declustered_rate(frame)
    elif rate is None and table.clock:
        rate = table.clock.per_year
        if table.clock.season_days < 366:
            notes.append(
                f"The record covers only about {table.clock.season_days} days of each year, so a "
                f"year counts as {rate:.4g} observations and answers describe that season alone. "
                "Pass per_year= to settle it."
            )
    return replace(table, per_year=rate, warnings=tuple(notes))


def _declustered_rate(frame: pd.DataFrame) -> float | None:
    """Cluster peaks carry the length of their record, since their own stamps cannot show it."""
    years = frame.attrs.get("years")
    if years and len(frame) != frame.attrs["declustered_rows"]:
        raise InputError(
            "Rows were added to or removed from these declustered data, so their yearly rate is "
            "unknown. Pass per_year=."
        )
    return len(frame) / years if years else None


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        frame = data.to_frame("x1" if data.name is None else data.name)
        frame.attrs = data.attrs
        return frame
    if isinstance(data, xr.DataArray | xr.Dataset):
        return from_xarray(data)
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise InputError(f"The columns do not form a table: {error}.") from None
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


def from_xarray(data: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """One column for each variable of a Dataset, or each label of a DataArray's short axis."""
    if isinstance(data, xr.Dataset):
        arrays = {name: array.squeeze() for name, array in data.data_vars.items()}
        arrays = {
            name: array
            for name, array in arrays.items()
            if array.ndim and not str(name).endswith(("_bnds", "_bounds"))
        }
        if len(arrays) == 1:
            return from_xarray(next(iter(arrays.values())))
        if len({array.dims for array in arrays.values()}) != 1 or any(
            array.ndim > 1 for array in arrays.values()
        ):
            raise InputError(
                f"The variables must share one dimension, but have {dict(data.sizes)}. "
                "Choose with .sel(...), or pass one two-dimensional variable."
            )
        frame = pd.DataFrame({name: array.to_pandas() for name, array in arrays.items()})
        frame.attrs["units"] = {
            str(n): a.attrs["units"] for n, a in arrays.items() if "units" in a.attrs
        }
        return frame
    if data.ndim not in (1, 2):
        raise InputError(f"A DataArray needs one or two dimensions, not {dict(data.sizes)}.")
    timed = [dim for dim in data.dims if dim in data.coords and data[dim].dtype.kind == "M"]
    rows = timed[0] if timed else max(data.dims, key=lambda dim: data.sizes[dim])
    frame = _as_frame(data.transpose(rows, ...).to_pandas())
    if "units" in data.attrs:
        frame.attrs["units"] = {str(name): data.attrs["units"] for name in frame.columns}
    return frame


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
