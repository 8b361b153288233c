"""What a time index says: the sampling rate, and where the record is broken."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError

DAY = 86_400.0
YEAR = 365.25 * DAY


@dataclass(frozen=True)
class Clock:
    step: float  # seconds
    regular: bool
    per_year: float
    after_gap: np.ndarray  # True for each row that follows a gap
    season_days: int  # the days of a year that the record ever covers


def as_times(index: pd.Index) -> pd.Index | None:
    """The index as time stamps free of jitter, or None if it does not hold times."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype == object and index.inferred_type in ("date", "datetime"):
        index = pd.to_datetime(index, utc=index.inferred_type == "datetime").tz_localize(None)
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return None
    if index.hasnans:
        raise InputError(f"Row {np.argmax(index.isna())} has no time stamp; drop or mend it.")
    if index.unit in ("ns", "us") and len(index) > 1 and np.ptp(seconds(index)) > len(index) / 2:
        zone = getattr(index, "tz", None)
        index = index.tz_convert("UTC").round("ms").tz_convert(zone) if zone else index.round("ms")
    if index.has_duplicates:
        raise InputError(
            f"The time stamp {index[index.duplicated()][0]} appears more than once. Keep one row "
            "for each time, for example with data.groupby(level=0).max()."
        )
    return index


def seconds(index: pd.Index) -> np.ndarray:
    """Time since the first stamp."""
    return np.asarray((index - index[0]) / pd.Timedelta(seconds=1))


def read_clock(index: pd.Index) -> Clock:
    """The rate while observing, less any hours, weekdays or seasons that are never observed."""
    steps = np.diff(seconds(index))
    typical = np.quantile(steps, 0.5, method="lower")
    usual = np.abs(steps - typical) <= 0.12 * typical
    regular = bool(usual.mean() >= 0.5)
    gap = steps > (1.5 if regular else 25) * typical
    step = float(steps[usual if regular else ~gap].mean())
    if regular and step < 27 * DAY:
        step = float(typical)
    share, season_days = 1.0, 366
    if isinstance(index, pd.DatetimeIndex):
        span = steps.sum()
        if regular and step < DAY and span >= 7 * DAY:
            share *= min(1.0, index.hour.nunique() * max(step, 3600) / DAY)
        if regular and step <= DAY and span >= 28 * DAY:
            weekdays = index.day_of_week.nunique()
            share *= weekdays / 7
            if step == DAY:
                # A weekend, with a holiday or two, does not break a record of working days.
                gap &= (steps > (10.5 - weekdays) * DAY) | (weekdays == 7)
        if span > 1.05 * YEAR and step < 32 * DAY and len(index) > 20:
            season_days = _season_days(index, step if regular else 10 * step)
            share *= min(1.0, season_days / 365.25)
    per_year = YEAR / step * share
    if regular and step >= 27 * DAY:
        per_year = round(per_year) if per_year > 0.75 else per_year
    return Clock(step, regular, float(per_year), np.append(False, gap), season_days)


def _season_days(index: pd.DatetimeIndex, step: float) -> int:
    days = np.unique(index.day_of_year)
    holes = np.diff(days, append=days[0] + 366)
    unseen = holes[holes > max(28, 1.5 * step / DAY)]
    return int(366 - (unseen - max(1, step / DAY) + 1).sum()) if len(unseen) else 366
