"""Block maxima and their strings: the data of the model of Ferro (2003, chapter 7)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence import assumptions
from bayesmev.dependence.censored import CensoredExtremes
from bayesmev.dependence.clusters.times import ExtremeTimes
from bayesmev.dependence.extremes import Extremes, Variation
from bayesmev.dependence.max_stable.angles import RadialExtremes
from bayesmev.families.base import Family
from bayesmev.margins.pareto import ParetoMargins
from bayesmev.records.blocks import position_in_run
from bayesmev.records.rates import Rates
from bayesmev.records.record import Record

# Events over consecutive times may be this long.
LONGEST_RUN = 48


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterExtremes(Extremes):
    asked_block: int | None
    # A resample has no times, so its breaks come with it.
    after_gap: np.ndarray | None = None
    kind, title, likelihood_name = "clusters", "ClusterSample", "clusters"

    @cached_property
    def times(self) -> ExtremeTimes:
        record = self.record
        gaps = record.after_gap if self.after_gap is None else self.after_gap
        if self.n_dropped:
            # A string needs whole vectors, so here any missing value breaks the record.
            record = replace(
                record, values=np.where(record.complete[:, None], record.values, np.nan)
            )
        return ExtremeTimes(record, self.margins.thresholds, gaps)

    @property
    def block(self) -> int:
        return self.asked_block or self.times.block_length

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.flatnonzero(position_in_run(self.times.starts_segment) % self.block == 0)

    @cached_property
    def maxima(self) -> Record:
        record, starts = self.times.record, self._starts
        maxima = np.maximum.reduceat(record.values * record.signs, starts) * record.signs
        return replace(record.holding(maxima[record.complete[starts]]), rates=Rates())

    @cached_property
    def block_margins(self) -> ParetoMargins:
        maxima = self.maxima
        try:
            return replace(
                ParetoMargins.learn(maxima, self.margins.stationary.settings), given=True
            )
        except InputError as error:
            raise InputError(f"Among the maxima of blocks of {self.block} rows: {error}") from None

    @cached_property
    def strings(self) -> Values:
        """For each extreme time: ``log Y``, its string and offset, and the run from there."""
        rows, seen = self.times.rows, self.record.complete[self._starts]
        block = np.searchsorted(self._starts[seen], rows, "right") - 1
        opens = np.diff(block, prepend=-1) != 0
        string, height_of = (
            np.cumsum(opens) - 1,
            self.margins.exponential_scale(self.record.values[rows]),
        )
        peaks = self.maxima.values[block]
        ends_run = np.append(opens[1:] | (np.diff(rows) > 1), True)
        sizes, often = np.unique(
            np.diff(self._starts, append=len(self.record))[seen], return_counts=True
        )
        return {
            "log_y": self.block_margins.exponential_scale(peaks) - height_of,
            "string": string,
            "offset": rows - rows[opens][string],
            "run": position_in_run(ends_run[::-1])[::-1] + 1,
            # A string is paired with any maxima, so the variable nearest its own peak shows a time.
            "drop": (self.margins.exponential_scale(peaks) - height_of).min(axis=1),
            "n_points": np.array(len(rows)),
            "n_strings": np.array(opens.sum()),
            "windows": often @ np.maximum(sizes[:, None] - np.arange(LONGEST_RUN), 0) / often.sum(),
        }

    def of_maxima(self, family: Family) -> Extremes:
        """The block maxima, censored at the same thresholds where the family allows it."""
        record, margins = self.maxima, self.block_margins
        try:
            assumptions.refuse_duplicates(record)
        except InputError as error:
            raise InputError(
                f"Among the maxima of blocks of {self.block} rows: {error} "
                "Or keep both, and pass the family 'complete'."
            ) from None
        if family.most_censored < 2:
            return RadialExtremes(record=record, margins=margins, k=int(self.strings["n_strings"]))
        pairwise = family.dim > family.most_censored
        return CensoredExtremes(
            record=record, margins=margins, levels=margins.thresholds, pairwise=pairwise
        )

    def check(self) -> list[str]:
        return assumptions.sorted_rows(self.record)

    def variations(self) -> list[Variation[Self]]:
        return [Variation("quantile", at, make) for _, at, make in super().variations()]

    def facts(self) -> dict[str, str]:
        return {
            **super().facts(),
            "kept": f"{len(self.times.rows):,} extreme times in {int(self.strings['n_strings']):,} "
            f"blocks of {self.block}",
            "extremal index": f"{self.times.extremal_index:.3f}",
        }
