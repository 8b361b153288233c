"""The data of a conditional model: standard margins, and each variable's extreme rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev.conditional import working
from bayesmev.numerics.parameters import chunks
from bayesmev.numerics.xp import Values
from bayesmev.risk.paths import GUMBEL, LAPLACE
from bayesmev.samples import tail_checks
from bayesmev.samples.base import Sample, is_own, plain_thresholds
from bayesmev.samples.fit_margins import resolve_margins
from bayesmev.samples.table import as_table
from bayesmev.samples.thresholds import nearby_quantiles, read_thresholds, require_exceedances

SCALES = {"laplace": LAPLACE, "gumbel": GUMBEL}
LEAST_ROWS = 20


def default_quantiles(n_rows: int) -> tuple[Any, float]:
    """For the margins and the dependence: the paper's 0.7, or higher ones in a long record."""
    return (0.7, 0.7) if n_rows < 1000 else ("auto", float(1 - 5 / np.sqrt(n_rows)))


class ConditionalSample(Sample):
    """The ``sample`` of a conditional fit; the arguments are those of its ``fit_mle``."""

    _kind = "conditional"

    def __init__(
        self,
        data: Any,
        given: Any = None,
        *,
        margin_quantile: Any = None,
        quantile: Any = None,
        scale: str = "laplace",
        constrain: bool = True,
        thresholds: Any = None,
        per_year: float | None = None,
        margins: Any = None,
        lower: Any = None,
        screen: bool = True,
    ) -> None:
        table = self._table = as_table(data, per_year)
        self.given = self.names if given is None else checks.columns(given, self.names)
        if not self.given:
            raise InputError("given must name at least one column, or be None for all of them.")
        self.scale, self.constrain = checks.one_of(scale, SCALES, "scale"), bool(constrain)
        for_margins, automatic = default_quantiles(int(table.complete.sum()))
        self.margins = resolve_margins(
            table, margins, lower, thresholds, margin_quantile, "margin_quantile", for_margins
        )
        self._own_margins, self.n_dropped = is_own(margins), int((~table.complete).sum())
        chosen = quantile is None or (isinstance(quantile, str) and quantile == "auto")
        share = automatic if chosen else checks.number(quantile, "quantile", 0.5 - 1e-12, 1)
        if chosen and table.storm_levels:
            levels = read_thresholds(table, self._signs, None, None, share, "quantile")
            quiet = (table.values * self._signs <= levels).sum(axis=0)
            share = float(np.max(quiet / (~np.isnan(table.values)).sum(axis=0)))
        self.quantile = share
        self._levels = self._read_levels()
        self._options = {
            **plain_thresholds(self.margins),
            "given": list(self.given),
            "quantile": self.quantile,
            "scale": scale,
            "constrain": self.constrain,
        }
        rows = table.values[table.complete]
        self._standard = SCALES[scale].at(np.exp(-self.margins._log_frechet(rows)))
        self._extreme = {name: self._extreme_rows(name, rows) for name in self.given}
        # Rows that were kept because the one given variable is extreme are all that it needs.
        misread = [name for name in self._selected if self.given != (name,)]
        notes = self._record_doubts()
        notes += tail_checks.selection(misread) if len(misread) == len(self._selected) else []
        if screen:
            tail_checks.refuse_duplicates(self.names, self._ranks)
            notes += tail_checks.clustering(table, self._signs, self.margins._thresholds)
        self.warnings = announce(notes)

    def _read_levels(self) -> np.ndarray:
        """The quantile of each margin, which for given margins need not be that of these rows."""
        if self._own_margins or self._table.literal:
            return read_thresholds(self._table, self._signs, None, self.quantile, None, "quantile")
        if record := self.margins._record:
            record = record.select(self.names)
            return read_thresholds(record, self._signs, None, self.quantile, None, "quantile")
        return self._signs * self.margins.level(1 - self.quantile).to_numpy()[0]

    @cached_property
    def _ranks(self) -> np.ndarray:
        if not self._selected:
            return super()._ranks
        return self.margins.survival(self.data.dropna()).to_numpy()

    def _extreme_rows(self, name: str, rows: np.ndarray) -> np.ndarray:
        j = self.names.index(name)
        y, sign = self._signs[j] * rows[:, j], self._signs[j]
        if not len(y):
            raise InputError("No row is complete; drop the column with most missing values.")
        require_exceedances(name, y, self._levels[j], sign, LEAST_ROWS)
        found = np.flatnonzero(y > self._levels[j])
        x = self._standard[found, j]
        if x.min() <= 0 or np.ptp(x) == 0:
            raise InputError(
                f"The values of {name!r} beyond its {self.quantile:g} quantile are all equal, or "
                "not in the upper half of its margin. Choose another quantile."
            )
        return found

    def _rows_given(self, name: str) -> np.ndarray:
        """The rows in which a variable is extreme, on the standard scale."""
        return self._standard[self._extreme[name]]

    def _variations(self) -> list[tuple[str, float, dict[str, Any]]]:
        found = [
            ("quantile", q, {"quantile": q})
            for q in nearby_quantiles(1 - self.quantile)
            if q >= 0.5
        ]
        return found + self._margin_variations()

    def _facts(self) -> dict[str, str]:
        counts = ", ".join(f"{len(rows):,} for {name}" for name, rows in self._extreme.items())
        constraints = ", with constraints" if self.constrain and self.scale == "laplace" else ""
        return {
            "rows": f"{self.n_rows:,} given, {self.n_dropped:,} dropped for missing values",
            "kept": f"those beyond the {self.quantile:.3g} quantile: {counts}",
            "margins": f"{self.scale.capitalize()}{constraints}",
        }


def padded(tables: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Tables of unequal length as one array, padded with their last rows, and the lengths."""
    sizes = np.array([len(table) for table in tables])
    rows = np.arange(sizes.max())
    return np.stack([table[np.minimum(rows, len(table) - 1)] for table in tables]), sizes


def fit_regressions(samples: Sequence[ConditionalSample]) -> Values:
    """Maximum likelihood for like samples at once; arrays are (sample, given, variable)."""
    first, d = samples[0], len(samples[0].names)
    shape = (len(samples), len(first.given), d)
    found = {key: np.zeros(shape) for key in (*working.COEFFICIENTS, "loglik", "negative")}
    for g, name in enumerate(first.given):
        i, (rows, sizes) = first.names.index(name), padded([s._rows_given(name) for s in samples])
        weight = (np.arange(rows.shape[1]) < sizes[:, None]) / sizes[:, None]
        # A variable given itself has slope one and no residual.
        found["a"][:, g, i] = 1.0
        sample, j = np.nonzero(np.broadcast_to(np.arange(d) != i, (len(samples), d)))
        for part in chunks(len(j), rows.shape[1], 100_000):
            s, column = sample[part], j[part]
            problems = working.Problems(rows[s, :, i], rows[s, :, column], weight[s])
            for key, value in working.maximise(
                problems, first.scale == "laplace", first.constrain
            ).items():
                found[key][s, g, column] = value * sizes[s] if key == "loglik" else value
    return found
