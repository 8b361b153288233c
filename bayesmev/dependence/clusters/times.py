"""The extreme times of a record, and the gaps between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.gaps import intervals_estimate
from bayesmev._core.types import PerColumn
from bayesmev.margins.thresholds import read_thresholds
from bayesmev.records.blocks import position_in_run
from bayesmev.records.record import Record

DEFAULT_QUANTILE = 0.95
LEAST_EXTREMES = 5
# A column that is missing for longer than this many rows is out of service.
LONGEST_HOLE = 100


def _in_short_hole(missing: np.ndarray) -> np.ndarray:
    """Missing rows that break the record; none, if the column is only recorded now and then."""
    run = np.cumsum(np.append(0, missing[1:] != missing[:-1]))
    short = missing & (np.bincount(run)[run] <= LONGEST_HOLE)
    return short & (short.sum() <= np.count_nonzero(~missing))


@dataclass(frozen=True, eq=False)
class ExtremeTimes:
    record: Record
    levels: np.ndarray
    after_gap: np.ndarray

    @classmethod
    def of(cls, record: Record, quantile: PerColumn, thresholds: PerColumn) -> Self:
        levels = read_thresholds(record, thresholds, quantile, DEFAULT_QUANTILE)
        return cls(record, levels, record.after_gap)

    @cached_property
    def extreme(self) -> np.ndarray:
        columns = zip(self.record.values.T, self.record.signs, self.levels, strict=True)
        return np.logical_or.reduce([sign * x > level for x, sign, level in columns])

    @cached_property
    def rows(self) -> np.ndarray:
        rows = np.flatnonzero(self.extreme)
        if len(rows) < LEAST_EXTREMES:
            tops = np.nanmax(self.record.values * self.record.signs, axis=0) * self.record.signs
            columns = zip(self.record.names, self.record.signs * self.levels, tops, strict=True)
            found = "; ".join(
                f"{name!r}: threshold {u:g}, most extreme value {top:g}" for name, u, top in columns
            )
            raise InputError(
                f"There are too few extreme times: {len(rows)}, and at least {LEAST_EXTREMES} are "
                f"needed ({found}). Choose a less extreme threshold."
            )
        return rows

    @cached_property
    def observed(self) -> np.ndarray:
        """Rows with an exceedance, or with a value for every column that is in service."""
        if self.record.complete.all():
            return self.record.complete
        missing = np.isnan(self.record.values)
        lacking = np.logical_or.reduce([_in_short_hole(column) for column in missing.T])
        return self.extreme | ~(lacking | missing.all(axis=1))

    @cached_property
    def starts_segment(self) -> np.ndarray:
        """True where an unbroken segment of observed (or of unobserved) rows begins."""
        return self.after_gap | np.append(True, self.observed[1:] != self.observed[:-1])

    @cached_property
    def _gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """Observed steps between extreme times, and whether a break lies between."""
        steps = np.diff(np.cumsum(self.observed)[self.rows])
        return steps, np.diff(np.cumsum(self.starts_segment)[self.rows]) > 0

    @cached_property
    def gaps(self) -> np.ndarray:
        """The gaps that the estimator reads. Extremes that meet only across a break give none."""
        steps, broken = self._gaps
        usable = steps[~(broken & (steps == 1))]
        if len(usable) < 2:
            raise InputError("There are too few extreme times that are not separated by a break.")
        return usable

    @cached_property
    def extremal_index(self) -> float:
        return float(intervals_estimate(self.gaps))

    @cached_property
    def run_length(self) -> int:
        """The longest gap inside a cluster: all but the ``C - 1`` longest, with no tie split."""
        cuts = int(self.extremal_index * (len(self.gaps) + 1))
        return int(np.sort(self.gaps)[-cuts - 1]) if cuts < len(self.gaps) else 0

    def by_runs(self, run_length: int) -> np.ndarray:
        """True for each extreme time that starts a cluster."""
        steps, broken = self._gaps
        return np.append(True, broken | (steps > run_length))

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        return position_in_run(self.starts_segment)[self.rows], np.append(True, self._gaps[1])

    def by_blocks(self, length: int) -> np.ndarray:
        position, broken = self._places
        return broken | (np.diff(position // length, prepend=-1) != 0)

    @cached_property
    def block_length(self) -> int:
        """The length whose number of blocks with an extreme time is nearest that of clusters."""
        wanted = int(self.by_runs(self.run_length).sum())
        best, length = (len(self.rows) - wanted, 1), 1
        while best[0] and length < self.observed.sum() / 10:
            length += 1 + length // 200
            count = int(self.by_blocks(length).sum())
            best = min(best, (abs(count - wanted), length))
            if count < wanted - 3 * np.sqrt(wanted):
                break
        return best[1]
