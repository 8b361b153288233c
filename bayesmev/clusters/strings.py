"""Block maxima and their strings: the data of the model of Ferro (2003, chapter 7)."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce, muted
from bayesmev.clusters.times import ExtremeTimes
from bayesmev.families.base import Family
from bayesmev.margins.collection import Margins
from bayesmev.margins.margin import survival_of
from bayesmev.numerics.points import Rule
from bayesmev.numerics.xp import Values
from bayesmev.samples import tail_checks
from bayesmev.samples.angular import RadialExcesses
from bayesmev.samples.base import Sample, plain_thresholds
from bayesmev.samples.blocks import position_in_run
from bayesmev.samples.fit_margins import pareto_margins
from bayesmev.samples.table import Table, as_table
from bayesmev.samples.threshold_excesses import ThresholdExcesses
from bayesmev.samples.thresholds import nearby_quantiles

# Events over consecutive times may be this long.
LONGEST_RUN = 48
STRING_KEYS = ("log_y", "string", "offset", "run", "drop")


class CompleteDependence(Family):
    """All the mass at the centre of the simplex."""

    name = "complete"
    title = "complete dependence"
    dims = (1, Family.dims[1])

    def declare(self) -> list:
        return []

    def exponent(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return 1 / x.min(axis=-1)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return 1 / x.max(axis=-1)

    def log_angles(self, p: Values, u: np.ndarray) -> np.ndarray:
        return np.full((1, len(u), self.dim), -np.log(self.dim))


def depth(margins: Margins, rows: np.ndarray) -> np.ndarray:
    """``-log(1 - F)`` of observed rows."""
    return -np.log(survival_of(np.exp(-margins._log_frechet(rows))))


class ClusterSample(Sample):
    """The ``sample`` of a cluster fit; the arguments are those of its ``fit_mle``."""

    _kind = "clusters"

    def __init__(
        self,
        data: Any,
        quantile: Any = None,
        *,
        thresholds: Any = None,
        block: int | None = None,
        lower: Any = None,
        per_year: float | None = None,
        after_gap: np.ndarray | None = None,
    ) -> None:
        table = self._table = as_table(data, per_year, least_columns=1)
        times = ExtremeTimes.of(table, quantile, thresholds, lower)
        # A string needs whole vectors, so here any missing value breaks the record.
        whole = replace(table, values=np.where(table.complete[:, None], table.values, np.nan))
        times = replace(
            times, table=whole, after_gap=table.after_gap if after_gap is None else after_gap
        )
        self.margins = pareto_margins(table, times.signs, times.levels)
        self.extremal_index, self.n_dropped = times.extremal_index, int((~table.complete).sum())
        self.block = times.block_length if block is None else checks.count(block, "block")
        self._options = {**plain_thresholds(self.margins), "block": block}
        starts = np.flatnonzero(position_in_run(times.starts_stretch) % self.block == 0)
        maxima = np.maximum.reduceat(whole.values * times.signs, starts) * times.signs
        seen = table.complete[starts]
        self._sizes = np.diff(starts, append=self.n_rows)[seen]
        self._maxima = Table(
            table.names, maxima[seen], pd.RangeIndex(seen.sum()), literal=table.literal
        )
        try:
            self._block_margins = pareto_margins(
                self._maxima, times.signs, self.margins._thresholds
            )
        except InputError as error:
            raise InputError(f"Among the maxima of blocks of {self.block} rows: {error}") from None
        self._rows, self._block_of = (
            times.rows,
            np.searchsorted(starts[seen], times.rows, "right") - 1,
        )
        self.warnings = announce([*self._record_doubts(), *tail_checks.sorted_rows(table)])

    def _remade(self, table: Table | None = None, **changes: Any) -> Any:
        return ClusterSample(
            self._table if table is None else table, **{**self._options, **changes}
        )

    @cached_property
    def _strings(self) -> Values:
        """For each extreme time: ``log Y``, its string and offset, and the run from there."""
        rows, block = self._rows, self._block_of
        opens = np.diff(block, prepend=-1) != 0
        log_y = depth(self._block_margins, self._maxima.values[block]) - depth(
            self.margins, self._table.values[rows]
        )
        height = (
            depth(self.margins, self._table.values[rows]) + np.log(self.margins._values["rate"])
        ).max(axis=1)
        ends_run = np.append(opens[1:] | (np.diff(rows) > 1), True)
        windows = np.maximum(self._sizes[:, None] - np.arange(LONGEST_RUN), 0).mean(axis=0)
        return {
            "log_y": log_y,
            "string": np.cumsum(opens) - 1,
            "offset": rows - rows[opens][np.cumsum(opens) - 1],
            "run": position_in_run(ends_run[::-1])[::-1] + 1,
            # How far each time lies below its string's peak, in depth beyond the thresholds.
            "drop": np.maximum.reduceat(height, np.flatnonzero(opens))[np.cumsum(opens) - 1]
            - height,
            "n_points": np.array(len(rows)),
            "n_strings": np.array(opens.sum()),
            "windows": windows,
        }

    def _dependence_sample(self, family: Family) -> Sample:
        """The block maxima, censored at the same thresholds where the family allows it."""
        ranks = tail_checks.complete_ranks(self._maxima, self._signs)
        try:
            tail_checks.refuse_duplicates(self.names, ranks)
        except InputError as error:
            raise InputError(
                f"Among the maxima of blocks of {self.block} rows: {error} "
                "Or keep both, and pass the family 'complete'."
            ) from None
        with muted():
            if family.most_censored < 2:
                return RadialExcesses(
                    self._maxima, int(self._strings["n_strings"]), margins=self._block_margins
                )
            pairwise = family.dim > family.most_censored
            return ThresholdExcesses(self._maxima, margins=self._block_margins, pairwise=pairwise)

    def _variations(self) -> list[tuple[str, float, dict[str, Any]]]:
        shares = nearby_quantiles(float(self.margins._values["rate"].mean()))
        return [("quantile", q, {"thresholds": None, "quantile": q}) for q in shares]

    def _facts(self) -> dict[str, str]:
        return {
            "rows": f"{self.n_rows:,} given, {self.n_dropped:,} dropped for missing values",
            "kept": f"{len(self._rows):,} extreme times in {int(self._strings['n_strings']):,} "
            f"blocks of {self.block}",
            "extremal index": f"{self.extremal_index:.3f}",
        }
