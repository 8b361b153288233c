"""The rows in which each conditioning variable is extreme, on a standard scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import stacked
from bayesmev._core.tuning import CONDITIONAL_STORMS, PUBLISHED_QUANTILE
from bayesmev.dependence import assumptions
from bayesmev.dependence.conditional.effects import SlopeEffects, fit_effects
from bayesmev.dependence.conditional.record_copula import RecordCopula
from bayesmev.dependence.extremes import Extremes, Variation
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.margin import measure_of, survival_of
from bayesmev.margins.model import MarginModel
from bayesmev.margins.scales import SCALES
from bayesmev.margins.thresholds import nearby_quantiles, read_thresholds, require_exceedances
from bayesmev.records.record import Record

LEAST_ROWS, SHORT_RECORD = 20, 1000


def default_quantile(record: Record) -> float:
    """The paper's quantile, or in a long record one that leaves ``5 sqrt(n)`` of its storms."""
    if record.n_complete < SHORT_RECORD:
        return PUBLISHED_QUANTILE
    return usual_quantile(record.n_complete, record.mean_storm_size)


def usual_quantile(rows: int, storm_size: float) -> float:
    return max(PUBLISHED_QUANTILE, float(1 - CONDITIONAL_STORMS / np.sqrt(rows / storm_size)))


def levels_at(record: Record, margins: MarginModel, quantile: float) -> np.ndarray:
    """The quantile of each margin, which for given margins need not be that of these rows."""
    if margins.source is None:
        measure = measure_of(np.array(1 - quantile))
        return np.array([margin.level(measure) for margin in margins.each.values()])
    return read_thresholds(margins.source if margins.given else record, None, quantile)


@dataclass(frozen=True, eq=False, kw_only=True)
class ConditionalExtremes(Extremes):
    given: tuple[str, ...]
    quantile: float
    levels: np.ndarray
    scale: str
    constrain: bool
    # The formula of the slopes, whose effects are taken out of the rows.
    terms: ModelMatrix | None = None
    kind, title, likelihood_name = "conditional", "ConditionalSample", "conditional"

    @cached_property
    def standard(self) -> np.ndarray:
        """The complete rows on the standard scale."""
        log_z = self.margins.log_frechet(self.record.values[self.record.complete])
        return SCALES[self.scale].at(np.exp(-log_z))

    @cached_property
    def exponential(self) -> dict[str, np.ndarray]:
        """The same on the standard exponential scale, by column."""
        chances = survival_of(SCALES[self.scale].measure(self.standard))
        return dict(zip(self.names, -np.log(chances.T), strict=True))

    @cached_property
    def copula(self) -> RecordCopula:
        return RecordCopula.fit(self.exponential)

    @cached_property
    def storm_size(self) -> float:
        return self.record.mean_storm_size

    @cached_property
    def extreme(self) -> dict[str, np.ndarray]:
        """For each conditioning variable, which of the complete rows it is extreme in."""
        if not self.record.n_complete:
            raise InputError("No row is complete; drop the column with most missing values.")
        found = {}
        for name in self.given:
            j, y = self.names.index(name), self.record.oriented(name)[self.record.complete]
            require_exceedances(name, y, self.levels[j], self.record.signs[j], LEAST_ROWS)
            found[name] = np.flatnonzero(y > self.levels[j])
            x = self.standard[found[name], j]
            if x.min() <= 0 or np.ptp(x) == 0:
                raise InputError(
                    f"The values of {name!r} beyond its {self.quantile:g} quantile are all equal, "
                    "or not in the upper half of its margin. Choose another quantile."
                )
        return found

    def rows_given(self, name: str) -> np.ndarray:
        """The rows in which a variable is extreme, on the standard scale at average conditions."""
        rows = self.standard[self.extreme[name]]
        if self.terms is None:
            return rows
        columns = self._columns[self.extreme[name]]
        return self.slope_effects[name].at_average(rows, self.names.index(name), columns)

    @cached_property
    def _columns(self) -> np.ndarray:
        assert self.terms is not None
        return self.terms(self.record.covariates)[self.record.complete]

    @cached_property
    def slope_effects(self) -> dict[str, SlopeEffects]:
        """By conditioning variable."""
        if self.terms is None:
            return {}
        return {
            name: fit_effects(
                self.terms,
                self.standard[rows],
                self.names.index(name),
                self._columns[rows],
                partial(self.inflation_given, name),
            )
            for name, rows in self.extreme.items()
        }

    def inflation_given(self, name: str, scores: np.ndarray) -> float:
        """``Storms.inflation`` for scores of the rows in which a variable is extreme."""
        storms, rows = self.record.storms, np.flatnonzero(self.record.complete)[self.extreme[name]]
        if not storms.gap():
            return 1.0
        placed = np.zeros((len(self.record), scores.shape[1]))
        placed[rows] = scores - scores.mean(axis=0)
        return storms.inflation(placed, rows, storms.gaps[name])

    @cached_property
    def padded_storms(self) -> tuple[np.ndarray, np.ndarray]:
        """The storm of each of those rows, as (given, row), and how many such rows it has."""
        storms, complete, numbers, sizes = (
            self.record.storms,
            np.flatnonzero(self.record.complete),
            [],
            [],
        )
        for name, rows in self.extreme.items():
            starts = storms.starts(complete[rows], storms.gaps[name])
            storm = np.cumsum(starts) - 1
            numbers.append(np.flatnonzero(starts)[storm])
            sizes.append(np.bincount(storm)[storm])
        return stacked(numbers), stacked(sizes)

    @cached_property
    def padded_rows(self) -> np.ndarray:
        """Those rows as (given, row, variable)."""
        return stacked([self.rows_given(name) for name in self.given])

    @cached_property
    def quiet_rows(self) -> Callable[[tuple[str, ...], Record], dict[str, np.ndarray]]:
        """Some columns' rows in which the largest of them is not extreme, in a record's units."""

        @lru_cache(maxsize=4)
        def of(names: tuple[str, ...], in_units: Record) -> dict[str, np.ndarray]:
            record, columns = self.record, [self.names.index(name) for name in names]
            rows = record.values[record.complete][:, columns]
            below = rows * record.signs[columns] <= self.levels[columns]
            quiet = below[np.arange(len(rows)), self.standard[:, columns].argmax(axis=1)]
            rows = in_units.values[record.complete][:, columns]
            return dict(zip(names, np.ascontiguousarray(rows[quiet].T), strict=True))

        return of

    @cached_property
    def ranks(self) -> np.ndarray:
        """Survival ranks, which for selected rows only the given margins can supply."""
        if not assumptions.selected(self.record, self.margins):
            return self.record.ranks
        return survival_of(SCALES[self.scale].measure(self.standard))

    def check(self) -> list[str]:
        names = assumptions.selected(self.record, self.margins)
        # Rows that were kept because the one given variable is extreme are all that it needs.
        needed = len(self.extreme) == 1 and self.given[0] in names
        assumptions.refuse_duplicates(self.record)
        notes = assumptions.order_of_rows(self.record, self.margins.thresholds)
        return notes if needed else assumptions.selection(names) + notes

    def on(self, record: Record) -> Self:
        again = super().on(record).conditioned_at(self.quantile)
        # A resample with too few extreme rows must fail here, not in the group that it joins.
        _ = again.extreme, again.slope_effects
        return again

    def conditioned_at(self, quantile: float) -> Self:
        levels = levels_at(self.record, self.margins, quantile)
        return replace(self, quantile=quantile, levels=levels)

    def variations(self) -> list[Variation[Self]]:
        shares = [q for q in nearby_quantiles(1 - self.quantile) if q >= 0.5]
        of_dependence = [Variation("quantile", q, partial(self.conditioned_at, q)) for q in shares]
        return of_dependence + super().variations()

    def facts(self) -> dict[str, str]:
        counts = ", ".join(f"{len(rows):,} for {name}" for name, rows in self.extreme.items())
        constraints = ", with constraints" if self.constrain and self.scale == "laplace" else ""
        return {
            **super().facts(),
            "kept": f"those beyond the {self.quantile:.3g} quantile: {counts}",
            "margins": f"{self.scale.capitalize()}{constraints}",
        }
