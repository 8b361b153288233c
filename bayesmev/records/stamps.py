"""A time index of any kind or calendar, as plain numbers."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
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
    # Whole seconds are split off first, as nanoseconds overflow within 300 years.
    per_second = _ticks_per_second(index)
    whole, part = np.divmod(index.asi8, per_second)
    return (whole - whole[0]) + (part - part[0]) / per_second


def _ticks_per_second(index: pd.Index) -> int:
    unit = "us" if isinstance(index, xr.CFTimeIndex) else index.unit
    return 1000 ** ["s", "ms", "us", "ns"].index(unit)


def since_epoch(index: pd.Index) -> np.ndarray:
    return seconds(index) + index.asi8[0] / _ticks_per_second(index)


def read_duration(value: object, name: str) -> float:
    """In seconds. A bare number has no unit, so it is refused."""
    text = value.strip() if isinstance(value, str) else None
    try:
        bare = (
            isinstance(value, int | float) or (text or "x").lstrip("-+").replace(".", "").isdigit()
        )
        found = pd.Timedelta(f"1{text}" if text and text.isalpha() else value).total_seconds()
    except (ValueError, TypeError, AttributeError, OverflowError):
        bare, found = True, np.nan
    if (bare and str(value) != "0") or np.isnan(found):
        raise InputError(f"{name} must be a time such as '6h' or '1D', not {checks.shown(value)}.")
    return found


def shown_duration(length: float) -> str:
    units = ((86_400, "D"), (3600, "h"), (60, "min"), (1, "s"))
    if length > 3600 and length % 60:
        return f"{length / 3600:.1f}h"
    size, unit = next((pair for pair in units if length % pair[0] == 0), units[-1])
    return f"{length / size:g}{unit}"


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
