"""What time stamps say: how long a series was observed, and where it is broken."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmev.records.stamps import DAY, Stamps

# Steps this close are the same step, as months are.
SAME_STEP = 0.12
# The step in force is the lower quartile of this many, unless a run of equal ones sets its own.
WINDOW, RUN = 101, 8
# Frequent short holes are missing data while they take under the first share of the time, with a
# warning up to the second. Past the third the rows are events. In between, nobody can tell.
FEW_MISSING, MANY_MISSING, MOSTLY_EMPTY = 0.2, 0.4, 0.6
# Among events, a hole this many times the usual one is an outage: exp(-25) for random arrivals.
OUTAGE = 15


@dataclass(frozen=True)
class Clock:
    step: float  # the commonest one, in seconds
    regular: bool
    per_year: float
    # The share of a year that each row stands for.
    row_years: np.ndarray
    after_gap: np.ndarray
    # The rows that follow a time in which nothing was being recorded.
    after_outage: np.ndarray
    season_days: int  # the days of a year that the record ever covers
    # What had to be assumed, and whether the rate is only one of two readings.
    assumed: str = ""
    ambiguous: bool = False


def read_clock(stamps: Stamps) -> Clock:
    """The rate while observing, less any hours, weekdays or seasons that are never observed."""
    steps = np.diff(stamps.seconds)
    local = steps_in_force(steps)
    if np.mean(np.abs(steps - local) <= SAME_STEP * local) < 0.5:
        return _of_events(stamps, steps)
    clock, missing = _of_schedule(stamps, steps, local)
    if missing <= FEW_MISSING:
        return clock
    events = replace(_of_events(stamps, steps), step=clock.step, after_gap=clock.after_gap)
    starts = np.diff(stamps.seconds[clock.after_gap])
    if np.mean(np.abs(starts / np.median(starts) - 1) <= SAME_STEP) > 0.8:
        return replace(events, assumed="")  # bursts on a schedule
    if missing >= MOSTLY_EMPTY:
        return events
    readings = (
        f"{missing:.0%} of the time steps have no row. That is {clock.per_year:.4g} observations "
        f"a year if those are missing, but {events.per_year:.4g} if only events were kept."
    )
    if missing > MANY_MISSING:
        return replace(clock, assumed=readings, ambiguous=True)
    return replace(clock, assumed=f"{readings} They were taken as missing.")


def steps_in_force(steps: np.ndarray) -> np.ndarray:
    """The scheduled step at each step, which changes only for long runs of rows."""
    typical = np.quantile(steps, 0.5, method="lower")
    odd = np.abs(steps - typical) > SAME_STEP * typical
    if np.count_nonzero(odd) < RUN:
        return np.full(len(steps), typical)
    from scipy import ndimage

    local = ndimage.percentile_filter(steps, 25, min(WINDOW, (len(steps) - 1) | 1), mode="reflect")
    run = np.cumsum(np.append(0, np.abs(np.diff(steps)) > SAME_STEP * steps[1:]))
    local = np.where(np.bincount(run)[run] >= RUN, steps, local)
    return np.where(np.abs(local - typical) > SAME_STEP * typical, local, typical)


def _of_schedule(stamps: Stamps, steps: np.ndarray, local: np.ndarray) -> tuple[Clock, float]:
    """A record on a schedule, and the share of its time lost to frequent short holes."""
    step, span = float(np.quantile(local, 0.5, method="lower")), steps.sum()
    gap, watched, season_days = steps > 1.5 * local, 1.0, 366
    if step >= 27 * DAY:
        # Months and years differ in length, so they stand for their mean.
        local = local * steps[np.abs(steps / step - 1) <= SAME_STEP].mean() / step
    if dates := stamps.dates:
        if step < DAY and span >= 7 * DAY:
            hours = np.count_nonzero(np.bincount(dates.hour))
            watched *= min(1.0, hours * max(step, 3600) / DAY)
            local = _by_hours_in_force(stamps, local, watched)
        if step <= DAY and span >= 28 * DAY:
            weekdays = np.count_nonzero(np.bincount(dates.weekday))
            watched *= weekdays / 7
            if step == DAY and weekdays < 7:
                # A weekend, with a holiday or two, does not break a record of working days.
                gap &= steps > (10.5 - weekdays) * DAY
        if span > 1.05 * stamps.year and step < 32 * DAY and len(steps) >= 20:
            season_days = _season_days(dates.day_of_year, step)
    year = stamps.year * watched * min(1.0, season_days / 365.25)
    durations = np.append(local, local[-1])
    per_year = float(year / durations.mean())
    if step >= 27 * DAY and per_year > 0.75 and np.ptp(local) == 0:
        per_year = float(round(per_year))
    missing = 0.0
    if gap.sum() >= max(20, 4 * span / stamps.year):
        outage = gap & (steps > max(28 * DAY, 10 * np.median(steps[gap])))
        missing = 1 - local.sum() / (watched * np.where(outage, local, steps).sum())
    assumed = (
        f"The record covers only about {season_days} days of each year, so a year counts as "
        f"{per_year:.4g} observations and answers describe that season alone."
    ) * (season_days < 366)
    row_years, after_gap = durations / (durations.mean() * per_year), np.append(False, gap)
    return Clock(
        step, True, per_year, row_years, after_gap, after_gap, season_days, assumed
    ), missing


def _by_hours_in_force(stamps: Stamps, local: np.ndarray, watched: float) -> np.ndarray:
    """Steps that stand for more, in the months whose readings keep to fewer hours of the day."""
    assert stamps.dates is not None
    day, hour = (stamps.seconds[:-1] // DAY).astype(int), stamps.dates.hour[:-1]
    month = day // 28

    def distinct(key: np.ndarray, size: int) -> np.ndarray:
        seen = np.bincount(month * size + key, minlength=(month[-1] + 1) * size) > 0
        return seen.reshape(-1, size).sum(axis=1)[month]

    share = np.minimum(distinct(hour, 24) * np.maximum(local, 3600) / DAY, 1.0)
    days = distinct(day % 28, 28)
    # Hours that are missed by chance leave the others incomplete too.
    kept = (days >= 7) & (np.bincount(month, local / share)[month] > 0.9 * days * DAY)
    return np.where(kept & (share < (1 - SAME_STEP) * watched), local * watched / share, local)


def _season_days(day_of_year: np.ndarray, step: float) -> int:
    days = np.flatnonzero(np.bincount(day_of_year))
    holes = np.diff(days, append=days[0] + 366)
    unseen = holes[holes > max(28, 1.5 * step / DAY)]
    return int(366 - (unseen - max(1, step / DAY) + 1).sum()) if len(unseen) else 366


def _of_events(stamps: Stamps, steps: np.ndarray) -> Clock:
    """Rows that come when they come. The watch is kept between them, except in an outage."""
    from scipy import ndimage

    time = stamps.seconds / stamps.year
    if np.ptp(time) > 2 and len(time) > 20:
        # Time runs as fast as the events do at that season, so a quiet summer is no hole.
        year, phase = np.divmod(time, 1)
        time = year + np.searchsorted(np.sort(phase), phase) / len(time)
    waits = np.diff(time)
    # The usual hole is the one in which a random moment lies, the three longest aside.
    ordered = np.sort(waits)[: max(len(waits) - 3, (len(waits) + 1) // 2)]
    usual = ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)]
    nearby = ndimage.median_filter(waits, min(21, (len(waits) - 1) | 1), mode="reflect")
    outage = waits > OUTAGE * np.maximum(usual, nearby)
    per_year, gap = float(1 / waits[~outage].mean()), steps > 25 * np.median(steps)
    assumed = (
        f"The time stamps are uneven, so the rows were taken as events, {per_year:.4g} a year, "
        "with nothing missed between them"
        f"{f' but in {outage.sum()} long holes' if outage.any() else ''}."
    )
    return Clock(
        float(steps[~gap].mean()),
        False,
        per_year,
        np.full(len(time), 1 / per_year),
        np.append(False, gap | outage),
        np.append(False, outage),
        366,
        assumed,
    )


def clock_of_column(stamps: Stamps, rows: Clock, seen: np.ndarray) -> Clock | None:
    """A column's clock, if it keeps a schedule of its own; otherwise its holes are just missing."""
    if seen.all() or seen.sum() < 10:
        return None
    clock = read_clock(stamps.where(seen))
    scheduled = not clock.assumed or (clock.regular and clock.season_days < 366)
    shared = seen.sum() / rows.row_years[seen].sum()
    return clock if scheduled and abs(clock.per_year / shared - 1) > 0.02 else None
