"""An ensemble's members, laid one after another as records of one climate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Data, Lower, PerYear
from bayesmev.records.covariates import is_years
from bayesmev.records.frames import as_frame, as_record, gathered
from bayesmev.records.rates import read_rates
from bayesmev.records.record import Record
from bayesmev.records.stamps import DATED, as_times

TIME_NAMES = ("time", "date", "year")


class Ensemble(NamedTuple):
    """Member after member, each in order of time. The index holds the times, which repeat."""

    frame: pd.DataFrame
    members: np.ndarray
    # Where each row stood in the user's table.
    order: np.ndarray
    name: str

    @classmethod
    def read(cls, data: Data, name: object) -> "Ensemble":
        """``name`` is that of a dimension, a column, or a level of the index."""
        if isinstance(data, xr.DataArray | xr.Dataset):
            checks.one_of(name, list(map(str, data.dims)), "members: the dimension")  # type: ignore[arg-type]
        frame = _long_table(data, name)
        labels = frame.pop(checks.one_of(name, list(frame), "members: the dimension or column"))  # type: ignore[arg-type]
        if labels.isna().any():
            raise InputError(f"Row {labels.index[labels.isna()][0]} has no {name!r}; drop it.")
        numbers, names = pd.factorize(labels)
        frame = _by_time(frame, numbers)
        moments, times = pd.factorize(frame.index, use_na_sentinel=False)
        found = as_times(times)
        times = times.rename(frame.index.name) if found is None else found.rename(frame.index.name)
        order = np.lexsort([np.argsort(times.argsort())[moments], numbers])
        frame = frame.iloc[order].set_axis(times[moments[order]])
        members = np.array(list(map(str, names)))[numbers[order]]
        if len(twice := np.flatnonzero(np.diff(moments[order] + len(times) * numbers[order]) == 0)):
            raise InputError(
                f"The time {frame.index[twice[0]]} appears more than once in the member "
                f"{str(members[twice[0]])!r}. Give each run a name of its own."
            )
        return cls(frame, members, order, str(name))

    def record(self, names: list[str], per_year: PerYear, lower: Lower) -> Record:
        frame = self.frame[names] if names else self.frame
        # The rows' names serve the screening's messages.
        rows = pd.Index(
            [f"{t} of member {m}" for t, m in zip(frame.index, self.members, strict=True)]
        )
        record = as_record(frame.set_axis(rows), per_year, lower, 1)
        record = replace(record, index=frame.index, members=self.members)
        if per_year is None and record.stamps and record.clock:
            rates = read_rates(record.stamps, record.clock, record.names, record.oriented)
            return replace(record, rates=rates)
        return record

    def beside(self, covariates: Data | None) -> pd.DataFrame | None:
        """Covariates for each row, from a table for all the members or one that names them."""
        if covariates is None:
            return None
        index, table = self.frame.index, _long_table(covariates, self.name)
        parts = covariates.values() if isinstance(covariates, dict) else [covariates]
        labelled = any(
            isinstance(p, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset) for p in parts
        )
        if self.name in table:
            other = Ensemble.read(covariates, self.name)
            table, keys = other.frame, pd.MultiIndex.from_arrays([other.members, other.frame.index])
            found = keys.get_indexer(pd.MultiIndex.from_arrays([self.members, index]))
        elif labelled and not isinstance((table := _timed(table)).index, pd.RangeIndex):
            times = as_times(table.index)
            times = table.index if times is None else times
            asked = pd.Index(index.year) if isinstance(index, DATED) and is_years(times) else index
            found = times.get_indexer(asked) if times.is_unique else np.full(len(index), -1)
        elif len(table) == len(index):
            found = self.order
        else:
            times = index.unique().sort_values()
            found = (
                times.get_indexer(index) if len(table) == len(times) else np.full(len(index), -1)
            )
        if np.mean(found >= 0) < 0.5:
            raise InputError(
                f"The covariates have a row for only {np.sum(found >= 0):,} of the ensemble's "
                f"{len(index):,}. Index them by its times, and by {self.name!r} if they differ."
            )
        return table.reset_index(drop=True).reindex(found).set_axis(index)


def _long_table(data: Data, name: object) -> pd.DataFrame:
    """With the members as a column, if it has any."""
    if isinstance(data := gathered(data), xr.DataArray):
        data = data.to_dataset(name="x1" if data.name is None else data.name)
    if isinstance(data, xr.Dataset) and name in data.dims:
        data = data[[key for key in data if name in data[key].dims or data[key].ndim == 1]]
        data = data.squeeze([dim for dim in data.dims if dim != name and data.sizes[dim] == 1])
        data = data[[key for key in data if set(data[key].dims) - {name}]]
        if len(others := [dim for dim in data.dims if dim != name]) != 1:
            raise InputError(
                f"An ensemble needs two dimensions, {name!r} and time, not {dict(data.sizes)}. "
                "Choose a place with .sel(...), or use bm.fit_grid."
            )
        units = {key: data[key].attrs["units"] for key in data if "units" in data[key].attrs}
        data = data.reset_coords(drop=True).to_dataframe([name, others[0]])
        data.attrs["units"] = units
    frame = as_frame(data)
    frame = frame.reset_index(name) if name in frame.index.names and name is not None else frame
    return frame.rename(columns=str)


def _timed(frame: pd.DataFrame) -> pd.DataFrame:
    """A table with no index of its own takes its column of times or years for one."""
    named = (key for key in frame if frame[key].dtype.kind == "M" or key.lower() in TIME_NAMES)
    counted = frame.index.name is None and frame.index.dtype.kind in "iu"
    key = next(named, None) if counted else None
    return frame if key is None else frame.set_index(key)


def _by_time(frame: pd.DataFrame, numbers: np.ndarray) -> pd.DataFrame:
    frame = _timed(frame)
    if frame.index.inferred_type == "string":
        try:
            frame = frame.set_axis(pd.to_datetime(frame.index, format="ISO8601"))
        except ValueError:
            raise InputError(
                "The members' times are text. Convert them with pandas.to_datetime."
            ) from None
    if isinstance(frame.index, pd.MultiIndex):
        raise InputError(
            f"Beside the members, the rows must be indexed by time alone, not {frame.index.names}."
        )
    if frame.index.is_unique and frame.index.name is None and not isinstance(frame.index, DATED):
        counted = frame.index.dtype.kind in "iu" and frame.index.min() < 1000
        return frame.set_axis(pd.Series(numbers).groupby(numbers).cumcount()) if counted else frame
    return frame
