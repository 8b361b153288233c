"""The user's data as one checked, read-only table."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesmev._core.parts import Part
from bayesmev.records.clock import Clock, read_clock
from bayesmev.records.rates import Rates
from bayesmev.records.stamps import TIMED, Stamps, shown_duration
from bayesmev.records.storms import Storms, find_gap, searched_level

# Checks and starting values read this many rows at most, so their cost stays flat.
MOST_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Record(Part):
    names: tuple[str, ...]
    values: np.ndarray
    index: pd.Index
    # -1 for each column whose low values are the extreme ones.
    signs: np.ndarray
    rates: Rates = field(default_factory=Rates)
    units: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # For the output of `decluster`: the levels beyond which a row is a whole storm's peak.
    storm_levels: Mapping[str, float] = field(default_factory=dict)
    # The lull that ends a storm, in steps. A column that is not here has its own found.
    storm_gaps: Mapping[str, float] = field(default_factory=dict)
    # For a formula: each row's place in time, and what else the user knows of it.
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)
    # The least and the greatest that a column can be, where either is known.
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # In an ensemble, each row's member by its name. Members follow each other, and times repeat.
    members: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def __len__(self) -> int:
        return len(self.values)

    def column(self, name: str) -> np.ndarray:
        return self.values[:, self.names.index(name)]

    def oriented(self, name: str) -> np.ndarray:
        """A column with its extremes at the top."""
        return self.signs[self.names.index(name)] * self.column(name)

    @property
    def lower(self) -> list[str]:
        return [name for name, sign in zip(self.names, self.signs, strict=True) if sign < 0]

    @property
    def storm_thresholds(self) -> np.ndarray:
        """``storm_levels`` for the oriented columns; NaN where there is none."""
        return self.signs * [self.storm_levels.get(name, np.nan) for name in self.names]

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.values, self.index, list(self.names), copy=True)
        frame.attrs["units"] = dict(self.units)
        return frame

    def label(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if self.units.get(name) else name

    def holding(self, values: np.ndarray) -> Self:
        """Other rows of the same variables. They keep the yearly rate but have no times."""
        index = pd.RangeIndex(len(values))
        bare = replace(self.without_memory(), warnings=(), covariates={}, members=None)
        return replace(bare, values=values, index=index)

    def taking(self, rows: np.ndarray) -> Self:
        """Some of the rows, with their times, their covariates and the whole's yearly rates."""
        covariates = {key: values[rows] for key, values in self.covariates.items()}
        members = None if self.members is None else self.members[rows]
        taken = replace(self, covariates=covariates, members=members)
        return replace(taken, values=self.values[rows], index=self.index[rows])

    def with_gaps_of(self, other: "Record") -> Self:
        return replace(self, storm_gaps=other.storms.gaps)

    def without_memory(self) -> Self:
        return replace(self, storm_gaps=dict.fromkeys(self.names, 0.0))

    def select(self, names: tuple[str, ...]) -> Self:
        notes = tuple(text for text in self.warnings if any(repr(name) in text for name in names))
        at = [self.names.index(name) for name in names]
        values, signs = self.values[:, at], self.signs[at]
        return replace(self, names=names, values=values, signs=signs, warnings=notes)

    @cached_property
    def complete(self) -> np.ndarray:
        return ~np.logical_or.reduce([np.isnan(column) for column in self.values.T])

    @property
    def n_complete(self) -> int:
        return int(np.count_nonzero(self.complete))

    @cached_property
    def ranks(self) -> np.ndarray:
        """The complete rows' survival ranks."""
        return survival_ranks(self.values[np.flatnonzero(self.complete)[:MOST_ROWS]] * self.signs)

    @cached_property
    def stamps(self) -> Stamps | None:
        if not isinstance(self.index, TIMED) or len(self) < 2:
            return None
        stamps = Stamps.of(self.index)
        if self.members is None:
            return stamps
        return replace(stamps, seconds=self.end_to_end(stamps.seconds, stamps.year))

    @cached_property
    def member_numbers(self) -> np.ndarray:
        """Each row's member, counted from zero."""
        if self.members is None:
            return np.zeros(len(self), dtype=int)
        return np.cumsum(np.append(False, self.members[1:] != self.members[:-1]))

    @property
    def row_numbers(self) -> np.ndarray:
        """Counted from zero in each member."""
        return np.arange(len(self)) - np.searchsorted(self.member_numbers, self.member_numbers)

    def end_to_end(self, times: np.ndarray, year: float = 1.0) -> np.ndarray:
        """Each member's times put whole years after the last one's, with at least one between."""
        if self.members is None:
            return times
        return times + self.member_numbers * year * (np.ceil(np.ptp(times) / year) + 2)

    @cached_property
    def clock(self) -> Clock | None:
        return read_clock(self.stamps) if self.stamps else None

    @property
    def after_gap(self) -> np.ndarray:
        return self.clock.after_gap if self.clock else np.diff(self.member_numbers, prepend=0) > 0

    @cached_property
    def storms(self) -> Storms:
        stamps, clock, season = self.stamps, self.clock, None
        steps = stamps.seconds / clock.step if stamps and clock else np.arange(float(len(self)))
        if not stamps and self.members is not None:
            steps = steps + self.member_numbers * len(self)
        if stamps and stamps.dates and stamps.seconds[-1] > 3 * stamps.year:
            season = stamps.dates.month - 1
        elif not stamps and 24 <= (rate := self.rates.rows or 0) < len(self) / 3:
            season = (12 * self.row_numbers / rate).astype(int) % 12

        def gap(name: str) -> float:
            if name in self.storm_gaps:
                return self.storm_gaps[name]
            if self.storm_levels or self.sorted_by:
                return 0.0
            return find_gap(self.oriented(name), steps, season)

        return Storms(steps, {name: gap(name) for name in self.names})

    @cached_property
    def sorted_by(self) -> str | None:
        """The column whose values give the order of rows that have no times, if one does."""
        for name in self.names if self.clock is None else ():
            x = self.column(name)
            steps = np.diff(x[~np.isnan(x)][:MOST_ROWS])
            if np.count_nonzero(steps) >= 10 and (steps.min() >= 0 or steps.max() <= 0):
                return name
        return None

    def row_seconds(self, names: tuple[str, ...]) -> float:
        """The usual time between rows that have all these columns."""
        assert self.stamps is not None
        seen = ~np.isnan(sum(self.column(name) for name in names))
        return float(np.median(np.diff(self.stamps.seconds[seen])))

    def shown_gap(self, gap: float) -> str:
        if self.clock is None:
            return f"{gap:g} row{'s' * (gap != 1)}"
        return shown_duration(round(gap * self.clock.step, 3 * (self.clock.step < 1)))

    def storm_facts(self) -> dict[str, str]:
        gaps = self.storms.gaps
        if not any(gaps.values()):
            return {}
        lulls = self.shown_gap(max(gaps.values()))
        if len(set(gaps.values())) > 1:
            each = (f"{self.shown_gap(gap)} for {name}" for name, gap in gaps.items() if gap)
            lulls = ", ".join(each) if len(gaps) <= 6 else f"up to {lulls}"
        return {"storm gap": lulls}

    def inflation(self, name: str, level: float) -> float:
        """How many of a column's exceedances hold the evidence of one independent one."""
        if not (gap := self.storms.gaps[name]) or not np.isfinite(level):
            return 1.0
        y = self.oriented(name)
        return self.storms.count_inflation(y > level, ~np.isnan(y), gap)

    def storm_size(self, name: str) -> float:
        """The mean number of extreme rows in a storm of one column."""
        if not (gap := self.storms.gaps[name]):
            return 1.0
        y = self.oriented(name)
        rows = np.flatnonzero(y > searched_level(y[~np.isnan(y)]))
        return len(rows) / int(self.storms.starts(rows, gap).sum()) if len(rows) else 1.0

    @property
    def mean_storm_size(self) -> float:
        return float(np.exp(np.mean(np.log([self.storm_size(name) for name in self.names]))))

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for name in sorted(self.names):
            digest.update(name.encode() + np.nan_to_num(self.column(name), nan=-1e300).tobytes())
        return digest.hexdigest()


def survival_ranks(y: np.ndarray) -> np.ndarray:
    """``1 - F`` by columns, with one value for ties."""
    ranks = [np.searchsorted(np.sort(column), column, side="right") for column in y.T]
    return 1 - np.column_stack(ranks) / (len(y) + 1)
