"""A time index of any kind or calendar, as plain numbers."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core.errors import InputError

DAY = 86_400.0
DAYS_IN_YEAR = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0}
DATED = (pd.DatetimeIndex, xr.CFTimeIndex)
TIMED = (*DATED, pd.TimedeltaIndex)


@dataclass(frozen=True)
class Dates:
    """Each stamp's place in its year, week and day."""

    month: np.ndarray
    day_of_year: np.ndarray
    weekday: np.ndarray
    hour: np.ndarray


@dataclass(frozen=True)
class Stamps:
    seconds: np.ndarray
    # The calendar's mean year, in seconds.
    year: float
    dates: Dates | None

    @classmethod
    def of(cls, index: pd.Index) -> Self:
        year, dates = DAY * DAYS_IN_YEAR.get(getattr(index, "calendar", ""), 365.25), None
        if isinstance(index, pd.DatetimeIndex):
            dates = (index.month, index.day_of_year, index.day_of_week, index.hour)
        elif isinstance(index, xr.CFTimeIndex):
            dates = (index.month, index.dayofyear, index.dayofweek, index.hour)
        return cls(seconds(index), year, dates and Dates(*(np.asarray(d, "int16") for d in dates)))

    def where(self, kept: np.ndarray) -> Self:
        dates = self.dates and Dates(*(getattr(self.dates, f.name)[kept] for f in fields(Dates)))
        return replace(self, seconds=self.seconds[kept], dates=dates)


def seconds(index: pd.Index) -> np.ndarray:
    """Time since the first stamp."""
    unit = "us" if isinstance(index, xr.CFTimeIndex) else index.unit
    # Whole seconds are split off first, as nanoseconds overflow within 300 years.
    per_second = 1000 ** ["s", "ms", "us", "ns"].index(unit)
    whole, part = np.divmod(index.asi8, per_second)
    return (whole - whole[0]) + (part - part[0]) / per_second


def as_times(index: pd.Index) -> pd.Index | None:
    """The index as time stamps free of jitter, or None if it does not hold times."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype == object and hasattr(index[0], "calendar"):
        index = xr.CFTimeIndex(index.to_numpy(), name=index.name)
    elif index.dtype == object and index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=index.inferred_type == "datetime").tz_localize(None)
    if not isinstance(index, TIMED):
        return None
    if index.hasnans:
        raise InputError(f"Row {np.argmax(index.isna())} has no time stamp; drop or mend it.")
    fine = getattr(index, "unit", None) in ("ns", "us")
    if fine and len(index) > 1 and np.ptp(seconds(index)) > len(index) / 2:
        zone = getattr(index, "tz", None)
        index = index.tz_convert("UTC").round("ms").tz_convert(zone) if zone else index.round("ms")
    if index.has_duplicates:
        raise InputError(
            f"The time stamp {index[index.duplicated()][0]} appears more than once. If the rows "
            "are from several stations, give each its own column: read the file with by= naming "
            "the column of stations. If they are repeats from one, merge them with combine=."
        )
    return index
