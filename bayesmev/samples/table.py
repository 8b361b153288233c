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
from bayesmev.samples.clock import Clock, read_clock
from bayesmev.samples.rates import Rates, read_rates, with_seasons_balanced
from bayesmev.samples.screening import suspect_values
from bayesmev.samples.stamps import DATED, TIMED, Stamps, as_times

LARGEST_VALUE = 1e100


@dataclass(frozen=True, eq=False)
class Table:
    names: tuple[str, ...]
    values: np.ndarray
    index: pd.Index
    rates: Rates = field(default_factory=Rates)
    units: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # For the output of `decluster`: the levels above which a row is a whole storm's peak.
    storm_levels: dict[str, float] = field(default_factory=dict)
    # Whether ties are taken at face value, as they were in fits saved in format 1.
    literal: bool = False

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @property
    def per_year(self) -> float | None:
        return self.rates.rows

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
    def stamps(self) -> Stamps | None:
        timed = isinstance(self.index, TIMED) and len(self.index) > 1
        return Stamps.of(self.index) if timed else None

    @cached_property
    def clock(self) -> Clock | None:
        return read_clock(self.stamps) if self.stamps else None

    def n_storms(self, signs: np.ndarray) -> int:
        """The complete rows that may count as extreme: after declustering, only storms' peaks."""
        if not self.storm_levels:
            return int(self.complete.sum())
        levels = signs * [self.storm_levels.get(name, np.nan) for name in self.names]
        return int((self.values[self.complete] * signs > levels).any(axis=1).sum())

    def rates_for(self, signs: np.ndarray) -> Rates:
        """The rates, with the seasons balanced for the extremes on these sides."""
        if self.stamps is None or self.clock is None:
            return self.rates
        columns = zip(self.names, signs, self.values.T, strict=True)
        oriented = {name: x if sign > 0 else -x for name, sign, x in columns}
        return with_seasons_balanced(self.rates, self.stamps, self.clock, oriented)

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
    if isinstance(data, Table):
        return data if per_year is None else replace(data, rates=Rates.given(per_year, data.names))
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
    table = Table(names, values, index, Rates(), {k: units[k] for k in names if k in units})
    declustered = frame.attrs.get("declustered_rows") is not None
    storm_levels = frame.attrs.get("thresholds", {}) if declustered else {}
    if per_year is not None:
        rates = Rates.given(per_year, names)
    elif declustered:
        rates = _declustered_rates(frame, table)
    elif table.stamps and table.clock:
        rates = read_rates(table.stamps, table.clock, dict(zip(names, values.T, strict=True)))
    else:
        rates = Rates()
    kept = {name: storm_levels[name] for name in names if name in storm_levels}
    return replace(table, rates=rates, warnings=tuple(notes), storm_levels=kept)


def _declustered_rates(frame: pd.DataFrame, table: Table) -> Rates:
    """Cluster peaks carry the length of their record, since their own stamps cannot show it."""
    years, each = frame.attrs.get("years"), frame.attrs.get("column_years", {})
    if years and len(frame) != frame.attrs["declustered_rows"]:
        raise InputError(
            "Rows were added to or removed from these declustered data, so their yearly rate is "
            "unknown. Pass per_year=."
        )
    counts = dict(zip(table.names, (~np.isnan(table.values)).sum(axis=0).tolist(), strict=True))
    columns = {name: count / each[name] for name, count in counts.items() if each.get(name)}
    return Rates(len(frame) / years if years else None, columns)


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
    timed = [dim for dim in data.dims if isinstance(data.indexes.get(dim), DATED)]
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
