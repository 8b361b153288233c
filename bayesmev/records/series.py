"""One variable on its own clock, and its values gathered into the steps of another."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev._core.types import Data
from bayesmev.records.clock import SAME_STEP, read_clock, steps_in_force
from bayesmev.records.frames import as_frame, unscreened
from bayesmev.records.stamps import DATED, Stamps, since_epoch


@dataclass(frozen=True, eq=False)
class Series:
    """The values that exist, in time order."""

    name: str
    values: np.ndarray
    index: pd.Index
    attrs: Mapping

    @cached_property
    def times(self) -> np.ndarray:
        return since_epoch(self.index)

    @cached_property
    def step(self) -> float:
        return float(np.round(np.quantile(self.durations, 0.5, method="lower"), 3))

    @cached_property
    def durations(self) -> np.ndarray:
        """The time for which each value shows that the variable was watched."""
        waits, clock = np.diff(self.times), read_clock(Stamps.of(self.index))
        if clock.regular:
            local = steps_in_force(waits)
            watched = np.where(waits > 1.5 * local, local, waits)
        else:
            # Sparse rows on a schedule stand for one step each, and events for the time between.
            least = np.quantile(waits, 0.05, method="lower")
            scheduled = np.mean(np.abs(waits / least - np.round(waits / least)) < 0.01) > 0.9
            scheduled &= np.mean(waits < 1.5 * least) > 0.2
            limit = least if scheduled else np.where(clock.after_gap[1:], np.median(waits), waits)
            watched = np.minimum(waits, limit)
        return np.append(watched, watched[-1])

    def gathered(self, edges: np.ndarray, how: str, shift: np.ndarray | float) -> pd.DataFrame:
        """For each step: the ``value``, the ``count`` of values, and the share of it ``seen``."""
        times, lengths = self.times + shift, np.diff(edges)
        # A millisecond keeps a stamp on an edge from rounding into the step before.
        place = np.searchsorted(edges, times + 1e-3, "right") - 1
        place = np.clip(place, 0, len(lengths) - 1)
        # A value that stands for longer than a step is not that step's.
        fits = (self.durations <= (1 + SAME_STEP) * lengths[place]) | (
            self.durations < 1.5 * self.step
        )
        watched = np.where(fits, self.durations, 0.0)
        knots = np.column_stack([times, times + watched]).ravel()
        total = np.column_stack([np.cumsum(watched) - watched, np.cumsum(watched)]).ravel()
        overlap = np.diff(np.interp(edges, np.maximum.accumulate(knots), total))
        steps = pd.RangeIndex(len(lengths))
        return pd.DataFrame(
            {
                "value": pd.Series(self.values[fits]).groupby(place[fits]).agg(how).reindex(steps),
                "count": np.bincount(place[fits], minlength=len(steps)),
                "seen": np.maximum(overlap, np.bincount(place, watched, len(steps))) / lengths,
            }
        )


def read_series(data: object) -> tuple[list[Series], list[str]]:
    """Every column of numbers in some tables, and the names of the columns that have none."""
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        tables: list[tuple[object, Data]] = list(data.items())
    else:
        tables = [(None, table) for table in (data if isinstance(data, list | tuple) else [data])]  # type: ignore[misc]
    found, left_out = [], []
    for position, (key, table) in enumerate(tables, 1):
        frame = as_frame(table)
        if not isinstance(frame.index, pd.PeriodIndex) and frame.index.dtype != object:
            _require_dates(frame.index, key or position)
        usable = [
            j
            for j in range(frame.shape[1])
            if frame.dtypes.iloc[j].kind in "fiu" and frame.iloc[:, j].count() > 1
        ]
        left_out += [
            f"{key or ''} {name}".strip() for j, name in enumerate(frame) if j not in usable
        ]
        if not usable:
            raise InputError(f"Table {key or position!r} has no column with two numbers or more.")
        record = unscreened(frame, least_columns=1, positions=usable)
        _require_dates(record.index, key or position)
        for name, values in zip(record.names, record.values.T, strict=True):
            unnamed = isinstance(table, pd.Series) and table.name is None
            heading = f"x{position}" if unnamed else name
            label = heading if key is None else str(key) if len(usable) == 1 else f"{key} {name}"
            attrs = {**frame.attrs, "unit": record.units.get(name)}
            seen = ~np.isnan(values)
            found.append(Series(label, values[seen], record.index[seen], attrs))
    names = [series.name for series in found]
    if not names:
        raise InputError("There is nothing to align.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two series are called {twice[0]!r}. Name them: pass a dict of them.")
    return found, left_out


def _require_dates(index: pd.Index, table: object) -> None:
    if not isinstance(index, DATED):
        raise InputError(f"Table {table!r} has no dates as its index. Use .set_index(...) on it.")
