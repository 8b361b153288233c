"""Days from years, months and days, where some are unknown or every month has thirty."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

EPOCH = np.datetime64("1970", "us")


def from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Days, or NaT where there is no such day. As in POSIX, years 69 to 99 are 1969 to 1999."""
    year = _in_full(year)
    sound = (year >= 1000) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day < 32)
    sound &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(sound, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + np.where(sound, day - 1, 0).astype("timedelta64[D]")
    sound &= days < (months + np.timedelta64(1, "M")).astype("datetime64[D]")
    return np.where(sound, days, np.datetime64("NaT", "D")).astype("datetime64[us]")


def _in_full(year: np.ndarray) -> np.ndarray:
    return np.where(year >= 100, year, year + np.where(year >= 69, 1900, 2000))


@dataclass
class Calendar:
    """What the dates of one file turn out to need."""

    has_360_days: bool = False
    notes: list[str] = field(default_factory=list)

    def days(self, year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
        """In a 360-day calendar these only count the time since 1970, for ``index`` to read."""
        # 0000-00-00 is a blank, and no date at all.
        vague = (day == 0) & (year >= 1000)
        if vague.any():
            at = int(np.argmax(vague))
            self.notes.append(
                f"Some dates have no day or no month, as in {year[at]:.0f}-{month[at]:02.0f}-00, "
                "and were taken as the first of the month or year. Their seasons may be wrong."
            )
            month, day = np.where(vague & (month == 0), 1, month), np.where(vague, 1, day)
        days = from_parts(year, month, day)
        if not (np.isnat(days).any() and _months_have_thirty_days(year, month, day)):
            return days
        self.has_360_days = True
        sound = ~np.isnat(from_parts(year, month, np.where(month == 2, np.minimum(day, 28), day)))
        count = np.where(sound, 360 * (_in_full(year) - 1970) + 30 * (month - 1) + day - 1, 0)
        return np.where(sound, EPOCH + count.astype("timedelta64[D]"), np.datetime64("NaT", "us"))

    def index(self, times: np.ndarray, name: str) -> pd.Index:
        if not self.has_360_days:
            return pd.DatetimeIndex(times, name=name).as_unit("us")
        import cftime

        ticks = (times - EPOCH).astype("timedelta64[us]").astype(np.int64)
        stamps = cftime.num2date(ticks, "microseconds since 1970-01-01", "360_day")
        return xr.CFTimeIndex(stamps, name=name)


def _months_have_thirty_days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> bool:
    """One 30 February is a slip, unless the 29th comes with it or every row is a 30th."""
    late = {last: set(year[(month == 2) & (day == last)]) for last in (29, 30)}
    monthly = len(day) > 2 and bool((day == 30).all())
    return bool(late[30]) and not (day > 30).any() and (monthly or bool(late[30] & late[29]))
