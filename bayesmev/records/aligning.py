"""Series with different steps, stamps, zones and periods, on one clock."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.types import Data
from bayesmev.records.clock import SAME_STEP
from bayesmev.records.series import Series, read_series
from bayesmev.records.stamps import DAY, read_duration, shown_duration, since_epoch

Duration = str | timedelta
HOW = ("max", "min", "sum", "mean")
MONTH = 365.25 * DAY / 12
MOST_STEPS = 50_000_000


def align(
    data: Mapping[str, Data] | Sequence[Data] | Data,
    step: Duration | None = None,
    how: str | Mapping[str, str] = "max",
    *,
    lag: Mapping[str, Duration] | None = None,
    window: Duration | Mapping[str, Duration] | None = None,
    stamps: str | Mapping[str, str] | None = None,
    coverage: float = 0.8,
) -> pd.DataFrame:
    """Put series on one clock. No value is interpolated, repeated or scaled up.

    Each row is stamped with the start of its step. The rows span all the series, so each keeps its
    whole record, and is NaN outside it.

    Parameters
    ----------
    data : dict or list of Series and DataFrames, or one DataFrame
        With dates as the index.
    step : str, optional
        Such as ``"6h"``, ``"1D"``, ``"MS"`` (months) or ``"YS"`` (years). By default the longest
        of the series' own. Days begin at midnight, in the zone of the series with the longest step.
    how : {"max", "min", "sum", "mean"}, or a dict of them
        What a step keeps of its values.
    lag : dict of str, optional
        Pair each time with that column's value so much earlier.
    window : str or dict of str, optional
        Take the column's largest value within so much either way (Wahl et al. 2015); or its
        smallest, where ``how`` is ``"min"``.
    stamps : {"start", "end"}, or a dict of them, optional
        Whether a stamp begins or ends the time that its value stands for. By default it begins it,
        unless ``read_table`` met hour 24.
    coverage : float
        A step or window in which a series was seen for less than this share of the time is missing.

    Returns
    -------
    DataFrame
        ``attrs["dropped"]`` counts each column's values that went into no row.

    Examples
    --------
    >>> import pandas as pd
    >>> wave = pd.Series(range(72), pd.date_range("2020-01-01", periods=72, freq="h"))
    >>> rain = pd.Series([5, 0, 2], pd.date_range("2020-01-01", periods=3))
    >>> bm.align({"wave": wave, "rain": rain}, lag={"rain": "1D"})
                wave  rain
    2020-01-01  23.0   NaN
    2020-01-02  47.0   5.0
    2020-01-03  71.0   0.0
    2020-01-04   NaN   2.0
    """
    every, left_out = read_series(data)
    every, names = _in_one_zone(every), [series.name for series in every]
    least = checks.number(coverage, "coverage", -1e-9, 1 + 1e-9) - 1e-6
    options = [_for_each(value, names, what) for what, value in
               (("how", how), ("lag", lag), ("window", window), ("stamps", stamps))]  # fmt: skip
    plans = [_Plan.read(series, *chosen) for series, *chosen in zip(every, *options, strict=True)]
    grid = _Grid.covering(plans, step)
    columns, dropped = {}, {}
    notes = [f"{left_out} hold no numbers to align, and were left out."] * bool(left_out)
    for name, plan in zip(names, plans, strict=True):
        columns[name], dropped[name], said = plan.on(grid, least)
        notes += said
    lost = [
        f"{dropped[s.name]:,} of the {len(s.values):,} values of {s.name!r}"
        for s in every
        if dropped[s.name]
    ]
    if lost:
        notes.insert(
            0,
            f"{', '.join(lost)} were dropped, from steps that were seen for under {least:.0%} of "
            "the time. A lower coverage= keeps more.",
        )
    frame = pd.DataFrame(columns).set_axis(grid.edges[:-1])
    rows = np.flatnonzero(frame.notna().any(axis=1))
    frame = frame.iloc[rows[0] : rows[-1] + 1]
    if len(names) > 1 and frame.notna().sum(axis=1).max() < 2:
        periods = ", ".join(f"{s.name!r} {s.index[0]} to {s.index[-1]}" for s in every)
        raise InputError(f"No two of the series share a step: {periods}.")
    units = {series.name: series.attrs["unit"] for series in every if series.attrs["unit"]}
    frame.attrs = {"units": units, "dropped": dropped}
    announce(notes)
    return frame


def _for_each(value: object, names: list[str], what: str) -> list:
    if not isinstance(value, Mapping):
        if what == "lag" and value is not None:
            raise InputError(f"lag must say which column lags, as in {{{names[-1]!r}: '1D'}}.")
        return [value] * len(names)
    given = {
        checks.one_of(str(key), names, f"column in {what}="): entry for key, entry in value.items()
    }
    return [given.get(name) for name in names]


def _in_one_zone(every: list[Series]) -> list[Series]:
    """Stamps that have zones can be compared, and so can those that have none; but not both."""
    if len({getattr(series.index, "calendar", None) for series in every}) > 1:
        raise InputError("The series have different calendars; see xarray's convert_calendar.")
    zoned = [series for series in every if getattr(series.index, "tz", None)]
    plain = [series for series in every if zoned and series not in zoned]
    if unknown := [series.name for series in plain if "zone" not in series.attrs]:
        raise InputError(
            f"{zoned[0].name!r} has a time zone, but {unknown[0]!r} has none. Give it its own, for "
            "example with .tz_localize('UTC')."
        )
    return [
        replace(s, index=s.index.tz_localize(s.attrs["zone"])) if s in plain else s for s in every
    ]


@dataclass(frozen=True, eq=False)
class _Grid:
    edges: pd.Index
    # The usual length of a step, in seconds, and its name.
    length: float
    name: str

    @cached_property
    def times(self) -> np.ndarray:
        return since_epoch(self.edges)

    @classmethod
    def covering(cls, plans: list["_Plan"], step: Duration | None) -> "_Grid":
        lead = max(plans, key=lambda plan: plan.series.step)
        length, name = _read_step(step, lead.series.step)
        if lead.series.step > (1 + SAME_STEP) * length:
            step_of = _read_step(None, lead.series.step)[1]
            raise InputError(
                f"{lead.series.name!r} has one value in {step_of}, and steps of {name} would "
                f"have to invent more. Use step={step_of!r} or longer."
            )
        index, lead_times = lead.series.index, lead.series.times
        margin = 2 * length + DAY + max(abs(plan.lag) + plan.series.step for plan in plans)
        before = lead_times[0] - min(plan.series.times[0] for plan in plans) + margin
        after = max(plan.series.times[-1] for plan in plans) - lead_times[0] + margin
        if (before + after) / length > MOST_STEPS:
            raise InputError(f"That is over {MOST_STEPS:,} steps. Use a longer step.")
        # Days follow the wall clock, through its changes. Shorter steps follow UTC.
        zone, first = getattr(index, "tz", None), index[0]
        origin = first.replace(hour=0, minute=0, second=0, microsecond=0)
        if zone is not None:
            origin = origin.tz_localize(None) if length % DAY == 0 else origin.tz_convert(None)
        start = origin - timedelta(seconds=float(np.ceil(before / length) * length))
        start = start.replace(month=1, day=1) if name[-1] == "S" else start
        end = origin + timedelta(seconds=float(after + DAY))
        if isinstance(index, xr.CFTimeIndex):
            return cls(
                xr.date_range(start, end, freq=name, calendar=index.calendar, use_cftime=True),
                length,
                name,
            )
        edges = pd.date_range(start, end, freq=name, normalize=name[-1] == "S", unit="us")
        if zone is not None and (length % DAY == 0 or name[-1] == "S"):
            edges = edges.tz_localize(zone, np.ones(len(edges), bool), "shift_forward")
        elif zone is not None:
            edges = edges.tz_localize("UTC").tz_convert(zone)
        return cls(edges, length, name)

    def whole_steps(self, duration: float) -> int | None:
        count = duration / self.length
        slack = 0.03 * abs(count) if self.name[-1] == "S" else 1e-9
        return round(count) if abs(count - round(count)) <= slack else None


def _read_step(step: Duration | None, longest: float) -> tuple[float, str]:
    if step is None and longest > 27 * DAY:
        step = "YS" if longest > 350 * DAY else f"{round(longest / MONTH)}MS"
    if isinstance(step, str) and (match := re.fullmatch("([1-9][0-9]*)?(M|Y)[SE]?", step)):
        count = int(match[1] or 1)
        return round(
            count * MONTH * (12 if match[2] == "Y" else 1) / DAY
        ) * DAY, f"{count}{match[2]}S"
    length = longest if step is None else read_duration(step, "step")
    if length <= 0:
        raise InputError(f"step must be positive, not {checks.shown(step)}.")
    return length, shown_duration(length)


@dataclass(frozen=True, eq=False)
class _Plan:
    """What is asked for one series."""

    series: Series
    how: str
    lag: float
    window: float
    ends: bool

    @classmethod
    def read(
        cls, series: Series, how: object, lag: object, window: object, stamps: object
    ) -> "_Plan":
        stamps = checks.one_of(
            stamps or series.attrs.get("stamps", "start"), ("start", "end"), "stamps"
        )
        return cls(
            series,
            checks.one_of(how or "max", HOW, "how"),
            0.0 if lag is None else read_duration(lag, "lag"),
            0.0 if window is None else read_duration(window, "window"),
            stamps == "end",
        )

    def on(self, grid: _Grid, least: float) -> tuple[pd.Series, int, list[str]]:
        """The column, the number of values that were dropped, and what to tell of it."""
        series, later, reach = (
            self.series,
            grid.whole_steps(self.lag),
            grid.whole_steps(self.window),
        )
        self._check(grid, later, reach)
        shift = np.full(len(series.times), self.lag if later is None else 0.0)
        if self.ends:
            shift -= np.minimum(series.durations, np.diff(series.times, prepend=-np.inf))
        steps = series.gathered(grid.times, self.how, shift)
        kept = (steps["seen"] >= least) & (steps["count"] > 0)
        if not kept.any():
            raise InputError(
                f"{series.name!r} was never seen for {least:.0%} of a step of {grid.name}. Lower "
                "coverage=, or use another step."
            )
        column = steps["value"].where(kept).shift(later or 0)
        if reach:
            size = 2 * reach + 1
            around = column.rolling(size, max(1, int(np.ceil(least * size))), center=True)
            column = around.min() if self.how == "min" else around.max()
            if not column.count():
                raise InputError(
                    f"{series.name!r} was never seen for {least:.0%} of a window. Shorten the "
                    "window, or lower coverage=."
                )
            used = column.notna().rolling(size, 1, center=True).max().shift(-(later or 0))
            kept &= used == 1
        dropped = len(series.values) - int(steps["count"][kept].sum())
        notes = []
        if self.how == "sum" and (short := int((kept & (steps["seen"] < 0.99)).sum())):
            notes.append(
                f"{short:,} sums of {series.name!r} lack some values, and were not scaled up. Pass "
                "coverage=1 to leave them out."
            )
        return column, dropped, notes + self._offset(grid, shift)

    def _check(self, grid: _Grid, later: int | None, reach: int | None) -> None:
        name, usual = self.series.name, self.series.step
        if reach is None or reach < 0:
            raise InputError(
                f"The window of {name!r} must be a whole number of steps of {grid.name}."
            )
        if later is None and self.lag % usual:
            raise InputError(
                f"The lag of {name!r} must be a whole number of its steps, {shown_duration(usual)}."
            )
        count = grid.length / usual
        if self.how == "sum" and count < 20 and abs(count - round(count)) > SAME_STEP:
            raise InputError(
                f"Steps of {grid.name} hold unequal numbers of the values of {name!r}, so their "
                f"sums would differ for no reason. Use a multiple of {shown_duration(usual)}."
            )

    def _offset(self, grid: _Grid, shift: np.ndarray) -> list[str]:
        """A value as long as a day cannot be split between the two steps that it straddles."""
        times = self.series.times + shift
        into = np.median(times - grid.times[np.searchsorted(grid.times, times + 1e-3) - 1])
        if self.series.step < max(DAY, 0.8 * grid.length) or grid.name[-1] == "S" or into < 1:
            return []
        return [
            f"The stamps of {self.series.name!r} lie {shown_duration(into)} into the steps, and "
            "each value went to the step that holds its stamp. If its days begin at that hour, "
            f"match them by giving the series of shorter steps a lag of '-{shown_duration(into)}'."
        ]
