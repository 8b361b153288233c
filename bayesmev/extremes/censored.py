"""Rows censored at a threshold for each variable, and the maxima of blocks."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmev._core import advice
from bayesmev.engines.likelihood import Likelihood
from bayesmev.extremes import checks
from bayesmev.extremes.base import Extremes, Variation
from bayesmev.extremes.censored_likelihood import CensoredLikelihood, require_offered
from bayesmev.families.base import Family, faces
from bayesmev.margins.standardisers import Rows
from bayesmev.margins.thresholds import nearby_quantiles, read_thresholds, require_exceedances
from bayesmev.records.record import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class CensoredExtremes(Extremes):
    levels: np.ndarray
    pairwise: bool
    kind, title, likelihood_name = "threshold_excesses", "ThresholdExcesses", "censored"
    helpful = ("margins", "tails")

    @cached_property
    def rows(self) -> Rows:
        record, signs = self.record, self.record.signs
        for name, sign, level in zip(self.names, signs, self.levels, strict=True):
            require_exceedances(name, record.oriented(name), level, sign)
        columns = zip(self.names, self.levels, strict=True)
        extreme = np.logical_or.reduce([record.oriented(name) > level for name, level in columns])
        y, counts = [record.values[extreme] * signs], [np.ones(int(extreme.sum()))]
        seen, every = ~np.isnan(record.values[~extreme & ~record.complete]), np.arange(len(signs))
        quiet = [(present, len(rows)) for present, rows in faces(seen)]
        for present, count in [*quiet, (every, int(np.sum(~extreme & record.complete)))]:
            if len(present) and count:
                y.append(np.where(np.isin(every, present), self.levels, np.nan)[None])
                counts.append(np.array([count]))
        return Rows(np.concatenate(y), self.levels, np.concatenate(counts))

    @property
    def n_dropped(self) -> int:
        return len(self.record) - int(self.rows.counts.sum())

    @property
    def composite(self) -> bool:
        return self.pairwise and len(self.names) > 2

    @property
    def max_stable(self) -> bool:
        return len(self.names) == 2

    @cached_property
    def identity(self) -> tuple:
        return *super().identity, tuple(sorted(self.named(self.levels).items()))

    @property
    def arguments(self) -> dict[str, Any]:
        how = {"pairwise": self.pairwise, "two_step": not self.margins.joint}
        return {"thresholds": self.named(self.levels), "lower": self.record.lower, **how}

    def likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        require_offered(family, self.pairwise, family.most_censored, self.likelihood_name)
        return self._likelihood(family, bayesian, effort=int(not bayesian))

    def _likelihood(self, family: Family, bayesian: bool, effort: int) -> Likelihood:
        margins = self.margins.standardiser(self.rows, bayesian)
        chi = checks.rough_chi(self.record.ranks)
        return CensoredLikelihood(self.rows, margins, family, chi, self.pairwise, effort)

    def check(self) -> list[str]:
        selected = checks.selection(checks.selected(self.record, self.margins))
        checks.refuse_duplicates(self.record)
        return selected + checks.clustering(self.record, self.rows.levels)

    def variations(self) -> list[Variation[Self]]:
        shares = nearby_quantiles(float(self.rows.above.sum(axis=0).mean()) / len(self.record))
        return [Variation("quantile", q, partial(self.at_quantile, q)) for q in shares]

    def at_quantile(self, quantile: float) -> Self:
        if self.margins.given:
            return replace(self, levels=read_thresholds(self.record, None, quantile))
        margins = self.margins.at_quantile(self.record, quantile)
        return replace(self, margins=margins, levels=margins.thresholds)

    def facts(self) -> dict[str, str]:
        some, every = self.rows.above.any(axis=1).sum(), self.rows.above.all(axis=1).sum()
        incomplete = len(self.record) - self.n_dropped - self.record.n_complete
        steps = "with the margins" if self.margins.joint else "after the margins"
        return {
            "rows": f"{len(self.record):,} given, {self.n_dropped:,} dropped as empty, "
            f"{incomplete:,} used in part",
            "kept": f"{some:,} with an exceedance ({every:,} in every variable); the rest censored",
            "likelihood": f"{'pairwise' if self.pairwise else 'full'}, fitted {steps}",
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class MaximaExtremes(CensoredExtremes):
    """Every row counts. Only values on a floor, such as zero, are censored."""

    incomplete: pd.DataFrame = field(default_factory=pd.DataFrame)
    min_coverage: float = 0.0
    kind, title, likelihood_name = "block_maxima", "BlockMaxima", "max-stable"

    @cached_property
    def rows(self) -> Rows:
        y = self.record.values[~np.isnan(self.record.values).all(axis=1)] * self.record.signs
        return Rows(y, self.levels, np.ones(len(y)))

    @property
    def max_stable(self) -> bool:
        return True

    @property
    def arguments(self) -> dict[str, Any]:
        return {"pairwise": self.pairwise, "lower": self.record.lower}

    def likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        require_offered(family, self.pairwise, 2, self.likelihood_name)
        return self._likelihood(family, bayesian, effort=1)

    def on(self, record: Record) -> Self:
        checks.require_blocks(record)
        return super().on(record)

    def check(self) -> list[str]:
        checks.refuse_duplicates(self.record)
        left_out = self.incomplete.index[(self.incomplete < self.min_coverage).any(axis=1)]
        return [
            f"{len(left_out)} incomplete blocks have no maximum for a variable observed less than "
            f"{self.min_coverage:.0%} of the time: {', '.join(map(str, left_out[:8]))}. See the "
            "sample's .incomplete."
        ] * bool(len(left_out))

    @cached_property
    def family_warnings(self) -> list[str]:
        return checks.negative_dependence(self.record)

    @property
    def unbounded_remedy(self) -> str:
        pairs = "Take the posterior of two variables at a time."
        return pairs if self.composite else advice.POSTERIOR

    def variations(self) -> list[Variation[Self]]:
        return []

    def facts(self) -> dict[str, str]:
        return {
            "blocks": f"{len(self.record):,}, of which {self.n_dropped:,} dropped and "
            f"{len(self.incomplete):,} incomplete",
            "likelihood": "pairwise" if self.pairwise else "full",
        }
