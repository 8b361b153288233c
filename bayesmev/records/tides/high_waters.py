"""A column's predicted high waters, beside the highest levels that came (Williams et al. 2016)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev._core.tuning import LEAST_TIDE, TIDAL_LINE
from bayesmev.records.tides import daily_highs, harmonics
from bayesmev.records.tides.daily_highs import DailyTide
from bayesmev.records.tides.harmonics import M2, O1, YEAR, Harmonics, days_of

# Levels this far apart, in days, still show each cycle; and those show the daily highs.
FINE_STEP, DAILY_STEP = 0.26, 1.05
# The days needed to see a tide, and to resolve its swing through the year, in each kind of record.
SEEN_IN, RESOLVED_IN = {True: 14, False: 180}, {True: 180, False: 700}
# Whole years, so that the seasons have equal weight. The nodal cycle is 18.61.
NODAL_YEARS = 19


def days_of_index(index: pd.Index) -> np.ndarray | None:
    if not isinstance(index, pd.DatetimeIndex):
        return None
    return days_of((index.tz_convert(None) if index.tz else index).to_numpy())


@dataclass(frozen=True)
class Cycles:
    """Each runs from one low water of the main tide to the next."""

    period: float
    high_water: float

    def of(self, days: np.ndarray) -> np.ndarray:
        return np.round((days - self.high_water) / self.period).astype(int)

    def highest(self, days: np.ndarray, y: np.ndarray) -> pd.Series:
        """By the cycle's number."""
        cycle = self.of(days)
        starts = np.flatnonzero(np.diff(cycle, prepend=cycle[0] - 1))
        return pd.Series(np.fmax.reduceat(y, starts), cycle[starts])


@dataclass(frozen=True, eq=False)
class Gauge:
    """The rows in which a column was seen. Its extremes are its high values."""

    days: np.ndarray
    y: np.ndarray
    # The user's predictions, if there are any.
    given: np.ndarray | None = None
    latitude: float = harmonics.LATITUDE

    @classmethod
    def of(cls, days: np.ndarray, y: np.ndarray, given: np.ndarray | None = None) -> Self:
        seen = ~np.isnan(y if given is None else y + given)
        return cls(days[seen], y[seen], None if given is None else given[seen])

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.days))) if len(self.days) > 1 else np.inf

    @property
    def fine(self) -> bool:
        return self.step < FINE_STEP

    @property
    def misses_peaks(self) -> bool:
        """Whether the tide peaks well above the levels that were read. It is then made up."""
        return self.fine and self.step > 1.1 / 24

    @property
    def shows_a_line(self) -> bool:
        if self.step > DAILY_STEP or np.ptp(self.days) < SEEN_IN[self.fine]:
            return False
        module = harmonics if self.fine else daily_highs
        return module.lunar_line(self.days, self.y) > TIDAL_LINE

    @property
    def too_short(self) -> str:
        """Why the record cannot resolve its tide, if it cannot."""
        span, needed = np.ptp(self.days), RESOLVED_IN[self.fine]
        return (
            f"Its {span:.0f} days are too short to resolve the tide, which needs {needed}."
            if span < needed
            else ""
        )

    @cached_property
    def model(self) -> Harmonics | DailyTide:
        y = self.y if self.given is None else self.given
        return (
            Harmonics.of(self.days, y, self.latitude) if self.fine else DailyTide.of(self.days, y)
        )

    @cached_property
    def tide(self) -> np.ndarray:
        return self.model(self.days) if self.given is None else self.given

    @property
    def matters(self) -> bool:
        """Whether the moon's part is large enough beside the surge."""
        lunar = self.tide.std()
        if isinstance(self.model, Harmonics):
            lunar = np.linalg.norm(self.model.size(M2, O1)) / np.sqrt(2)
        left = self.y - self.tide
        slow = harmonics.slow_columns(self.days[:: 1 + len(left) // 50_000])
        left = left[:: 1 + len(left) // 50_000]
        return bool(lunar > LEAST_TIDE * np.std(left - slow @ harmonics.least_squares(slow, left)))

    def cycles(self) -> Cycles:
        assert isinstance(self.model, Harmonics)
        period, high_water, _ = self.model.cycle(self.days.mean())
        # A whole number of milliseconds gives the rows a regular clock.
        return Cycles(round(period * 86_400_000) / 86_400_000, high_water)

    def high_waters(self, cycles: Cycles) -> pd.DataFrame:
        """The ``level`` and ``tide`` of each cycle that was seen near its high water."""
        assert isinstance(self.model, Harmonics)
        found = {"level": self.y, "tide": self.tide}
        table = pd.DataFrame({key: cycles.highest(self.days, y) for key, y in found.items()})
        grid = np.arange(self.days[0] - cycles.period, self.days[-1] + cycles.period, 1 / 24)
        seen = self.tide if self.given is None else self.model(self.days)
        short = cycles.highest(grid, self.model(grid)) - cycles.highest(self.days, seen)
        short, turn = short[table.index], 2 * np.pi * (1 / 24 + self.step / 2) / cycles.period
        near = short <= self.model.cycle(self.days[0])[2] * (1 - np.cos(min(turn, np.pi)))
        return table.add(short * self.misses_peaks, axis=0)[near]

    def in_any_year(self, days: np.ndarray, cycles: Cycles | None) -> np.ndarray | None:
        """For each time, the tide at that time of year in some year of a nodal cycle.

        None for predictions that the harmonics cannot carry on.
        """
        offset = 0.0
        if self.given is not None:
            if self.too_short:
                return None
            left = self.given - self.model(self.days)
            if left.std() > 0.15 * self.given.std():
                return None
            offset = left.mean()
        years = np.floor(np.arange(len(days)) * (np.sqrt(5) - 1) / 2 % 1 * NODAL_YEARS)
        first = self.days[0] + 1
        moved = days + np.round(YEAR * (years - np.floor((days - first) / YEAR)))
        if cycles is None:
            return offset + self.model(moved)
        step = np.clip(np.round(self.step * 1440), 10, 60) / 1440
        grid = np.arange(first - 2, first + NODAL_YEARS * YEAR + 2, step)
        return offset + cycles.highest(grid, self.model(grid))[cycles.of(moved)].to_numpy()


def require_predictions(gauge: Gauge, name: str) -> None:
    """Levels rise one for one with their own tide."""
    assert gauge.given is not None
    if len(gauge.y) < 20 or not np.ptp(gauge.given):
        raise InputError(f"The tide of {name!r} needs a prediction for each level, and must vary.")
    slope = np.cov(gauge.y, gauge.given)[0, 1] / gauge.given.var()
    noise = np.std(gauge.y - slope * gauge.given) / gauge.given.std() / np.sqrt(len(gauge.y))
    if abs(slope - 1) > 0.3 + 8 * noise:
        raise InputError(
            f"{name!r} rises by {slope:.2g} for each unit of its predicted tide, and should rise "
            "by one. Check the predictions' units and time zone. Daily highs need predicted highs."
        )
    if np.std(gauge.y - gauge.given) < 1e-6 * gauge.y.std():
        raise InputError(f"The tide of {name!r} is the level itself, which leaves no surge.")
