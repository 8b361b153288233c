"""Passages from a low threshold to a high one, and waits from one series' to another's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Data, Lower, PerColumn
from bayesmev.margins.thresholds import read_thresholds
from bayesmev.records.frames import as_record
from bayesmev.records.record import Record
from bayesmev.records.stamps import seconds

UNITS = {"days": 86_400.0, "hours": 3600.0, "minutes": 60.0, "seconds": 1.0}


@dataclass(frozen=True)
class Crossings:
    """One series' passages, as rows: their starts, their ends, and where their segments begin."""

    starts: np.ndarray
    ends: np.ndarray
    segment_starts: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, low: float, high: float, breaks: np.ndarray) -> "Crossings":
        rows = np.flatnonzero((y <= low) | (y >= high))
        segment, is_high = np.searchsorted(breaks, rows, "right") - 1, y[rows] >= high
        new = np.ones(len(rows), dtype=bool)
        new[1:] = (is_high[1:] != is_high[:-1]) | (segment[1:] != segment[:-1])
        rows, segment, is_high = rows[new], segment[new], is_high[new]
        up = np.flatnonzero(is_high[1:] & (segment[1:] == segment[:-1]))
        return cls(rows[up], rows[up + 1], breaks[segment[up]])

    def steps_to_next(self, size: int) -> np.ndarray:
        """For each row, the steps to the first upcrossing at or after it, going round the end.

        The rows are given twice over, so that a shifted row needs no wrapping.
        """
        ends = np.append(self.ends, self.ends[:1] + size if len(self.ends) else 3 * size)
        steps = np.repeat(ends, np.diff(ends, prepend=-1))[:size] - np.arange(size)
        return np.tile(steps.astype(np.int32), 2)


def wait_starts(
    to_source: np.ndarray, target: Crossings, shifts: np.ndarray, simultaneous: bool
) -> np.ndarray:
    """The row at which the wait for each target upcrossing starts, or -1, for each shift.

    That is the source's first upcrossing since the target's previous one.
    """
    size, ends = len(to_source) // 2, target.ends.astype(np.int32)
    previous = np.maximum(np.append(-1, ends[:-1]), target.segment_starts - 1).astype(np.int32)
    at = previous + (size - shifts[:, None])
    first = previous + 1 + to_source.take(at + 1)
    used = first <= ends if simultaneous else first < ends
    starts = np.where(used, first, -1)
    if simultaneous:
        return starts
    # A source upcrossing at the very time of the previous target one starts a wait only if that
    # one did not end a wait. Along a run of such ties, each answer settles the next.
    row, tie = np.nonzero((to_source.take(at) == 0) & (previous >= target.segment_starts))
    anyway = used[row, tie]
    while (used[row, tie] != (settled := anyway | ~used[row, tie - 1])).any():
        used[row, tie] = settled
    starts[row, tie] = np.where(used[row, tie - 1], starts[row, tie], previous[tie])
    return starts


@dataclass(frozen=True)
class Passages:
    """A table's time axis and each series' passages."""

    table: Record
    time: np.ndarray
    unit: str
    crossings: dict[str, Crossings]
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        data: Data | Record,
        quantile: PerColumn,
        thresholds: PerColumn,
        low_quantile: PerColumn,
        lower: Lower,
        max_gap: int,
        unit: str | None,
    ) -> "Passages":
        table = as_record(data, None, lower, least_columns=1)
        signs, bridged = table.signs, checks.count(max_gap, "max_gap", 0)
        highs = read_thresholds(table, thresholds, quantile, 0.99, "quantile")
        lows = read_thresholds(table, None, low_quantile, 0.5, "low_quantile")
        time, unit, step = _time_axis(table, unit)
        crossings, notes = {}, list(table.warnings)
        holes = np.cumsum(table.after_gap)
        for name, x, sign, low, high in zip(
            table.names, table.values.T, signs, lows, highs, strict=True
        ):
            seen = np.flatnonzero(~np.isnan(x))
            broken = (np.diff(seen) > 1) | (np.diff(holes[seen]) > 0)
            broken &= np.diff(time[seen]) > (bridged + 1.5) * step if bridged else True
            if high <= low:
                notes.append(
                    f"{name!r} has no passages: its high threshold {sign * high:g} is not beyond "
                    f"its low one, {sign * low:g}. Choose a more extreme quantile."
                )
            breaks = np.append(seen[0], seen[1:][broken])
            crossings[name] = Crossings.of(sign * x, low, high if high > low else np.inf, breaks)
        return cls(table, time, unit, crossings, tuple(notes))

    def durations(self, name: str) -> np.ndarray:
        crossings = self.crossings[name]
        return self.time[crossings.ends] - self.time[crossings.starts]

    def waits(
        self, to_source: np.ndarray, target: str, shifts: np.ndarray, simultaneous: bool
    ) -> np.ndarray:
        """Waits in time units, shape (shift, target upcrossing); NaN where none ends."""
        crossings = self.crossings[target]
        if not len(crossings.ends):
            return np.empty((len(shifts), 0))
        starts = wait_starts(to_source, crossings, shifts, simultaneous)
        return np.where(starts >= 0, self.time[crossings.ends] - self.time.take(starts), np.nan)

    def labelled(self, rows: np.ndarray, values: np.ndarray, name: str) -> pd.Series:
        series = pd.Series(values, self.table.index[rows], name=name)
        series.attrs["unit"] = self.unit
        return series


def _time_axis(table: Record, unit: str | None) -> tuple[np.ndarray, str, float]:
    """Each row's time, its unit, and the usual step in that unit."""
    if table.clock is None:
        if unit is not None:
            raise InputError("unit= needs a time index; without one, waits are in steps.")
        return np.arange(len(table.values), dtype=float), "steps", 1.0
    natural = next(
        (name for name, length in UNITS.items() if table.clock.step >= 0.9 * length), "seconds"
    )
    unit = natural if unit is None else checks.one_of(unit, UNITS, "unit")
    return seconds(table.index) / UNITS[unit], unit, table.clock.step / UNITS[unit]
