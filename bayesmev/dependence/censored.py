"""Rows censored at a threshold for each variable, and the maxima of blocks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmev._core import advice
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.dependence import assumptions
from bayesmev.dependence.censored_likelihood import CensoredLikelihood, require_offered
from bayesmev.dependence.copula.likelihood import CopulaLikelihood
from bayesmev.dependence.extremes import Extremes, Variation
from bayesmev.dependence.max_stable.likelihood import MaxStableLikelihood
from bayesmev.dependence.spatial.likelihood import SitePairsLikelihood
from bayesmev.dependence.varying.following import Following
from bayesmev.engines.likelihood import Likelihood
from bayesmev.families.base import Family, Parametric, faces
from bayesmev.families.brown_resnick import AmongSites
from bayesmev.families.copulas.base import Copula
from bayesmev.margins.standardisers import Rows
from bayesmev.margins.thresholds import nearby_quantiles, read_thresholds, require_exceedances
from bayesmev.records.record import Record

WHOLE_ROWS = 40


def _thinned(y: np.ndarray, levels: np.ndarray, thinning: int) -> tuple[np.ndarray, np.ndarray]:
    """Every few rows of each pattern of exceedances, and all the largest, with their counts."""
    counts = np.zeros(len(y))
    counts[np.argsort(-y, axis=0)[:WHOLE_ROWS]] = 1
    for _, rows in faces((y > levels) | np.isnan(y)):
        rest = rows[counts[rows] == 0]
        kept = rest[min(thinning, len(rest)) // 2 :: thinning]
        counts[kept] = len(rest) / max(len(kept), 1)
    return y[counts > 0], counts[counts > 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class CensoredExtremes(Extremes):
    levels: np.ndarray
    pairwise: bool
    # Of the middling rows in a storm, only one in so many is read.
    thinning: int = 1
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
        if self.thinning > 1:
            y[0], counts[0] = _thinned(y[0], self.levels, self.thinning)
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
    def inflation(self) -> float:
        """That of the share of exceedances that are joint, or of a margin fitted with them."""
        storms = self.record.storms
        if not storms.gap():
            return 1.0
        above, ratios = 1.0 * (self.record.values * self.record.signs > self.levels), []
        for i, j in pairwise(range(len(self.names))):
            both, either = above[:, i] * above[:, j], above[:, i] + above[:, j]
            score, gap = (
                both - either * both.sum() / either.sum(),
                storms.gap(self.names[i : j + 1]),
            )
            ratios.append(storms.inflation(score, np.flatnonzero(either), gap))
        joint = self.margins.inflation if self.margins.joint else ()
        return float(max([np.mean(ratios or [1.0]), *joint]))

    def selecting(self, names: tuple[str, ...]) -> Self:
        levels = self.levels[[self.names.index(name) for name in names]]
        record, margins = self.record.select(names), self.margins.select(names)
        return replace(self, record=record, margins=margins, levels=levels)

    def thinned(self) -> Self | None:
        least = self.margins.inflation.min() if self.margins.joint else self.inflation
        thinning = min(int(least / 1.5), len(self.rows.counts) // 300)
        return replace(self, thinning=thinning) if thinning > 2 else None

    def tempered(self, likelihood: Likelihood) -> Callable[[Values], Array]:
        """A margin with less memory than the rest gets back the weight that it is due."""
        whole, due = super().tempered(likelihood), 1 / self.margins.inflation - 1 / self.inflation
        if not self.margins.joint or self.composite or due.max() < 0.2 / self.inflation:
            return whole
        assert isinstance(likelihood, CensoredLikelihood)
        return lambda values: whole(values) + likelihood.of_margins(values, due)

    @cached_property
    def identity(self) -> tuple:
        return *super().identity, tuple(sorted(self.named(self.levels).items()))

    @property
    def arguments(self) -> dict[str, Any]:
        how = {"pairwise": self.pairwise, "two_step": not self.margins.joint}
        return {"thresholds": self.named(self.levels), "lower": self.record.lower, **how}

    def likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        return self.likelihood_of(family, bayesian, self.rows)

    def copula_likelihood(self, copula: Copula, bayesian: bool) -> Likelihood:
        return self.likelihood_of(copula, bayesian, self.rows)

    def likelihood_of(
        self, family: Parametric, bayesian: bool, rows: Rows, following: Following | None = None
    ) -> Likelihood:
        stable = isinstance(family, Family)
        kind: type[CensoredLikelihood] = MaxStableLikelihood if stable else CopulaLikelihood
        if isinstance(family, AmongSites) and self.pairwise:
            kind = SitePairsLikelihood
        most = 2 if self.in_blocks and stable else family.most_censored
        require_offered(family, self.pairwise, most, self.likelihood_name)
        margins = self.margins.standardiser(rows, bayesian)
        chi, effort = assumptions.rough_chi(self.record.ranks), int(self.in_blocks or not bayesian)
        return kind(rows, margins, family, chi, self.pairwise, effort, following)

    @property
    def in_the_limit(self) -> bool:
        return not self.pairwise and len(self.names) > 2

    def check(self) -> list[str]:
        selected = assumptions.selection(assumptions.selected(self.record, self.margins))
        assumptions.refuse_duplicates(self.record)
        return selected + assumptions.order_of_rows(self.record, self.rows.levels)

    def variations(self) -> list[Variation[Self]]:
        if self.margins.regressed and self.margins.joint:
            return []
        shares = nearby_quantiles(float(self.rows.above.sum(axis=0).mean()) / len(self.record))
        return [Variation("quantile", q, partial(self.at_quantile, q)) for q in shares]

    def at_quantile(self, quantile: float) -> Self:
        if self.margins.held:
            return replace(self, levels=read_thresholds(self.record, None, quantile))
        margins = self.margins.at_quantile(self.record, quantile)
        return replace(self, margins=margins, levels=margins.thresholds)

    def facts(self) -> dict[str, str]:
        some, every = self.rows.above.any(axis=1).sum(), self.rows.above.all(axis=1).sum()
        if len(self.names) == 1:
            rows = f"{len(self.record):,} given, {self.n_dropped:,} dropped as empty"
            return {"rows": rows, "kept": f"{some:,} beyond the threshold"}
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
    in_blocks = True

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

    def on(self, record: Record) -> Self:
        assumptions.require_blocks(record)
        return super().on(record)

    def check(self) -> list[str]:
        assumptions.refuse_duplicates(self.record)
        left_out = self.incomplete.index[(self.incomplete < self.min_coverage).any(axis=1)]
        return [
            f"{len(left_out)} incomplete blocks have no maximum for a variable observed less than "
            f"{self.min_coverage:.0%} of the time: {', '.join(map(str, left_out[:8]))}. See the "
            "sample's .incomplete."
        ] * bool(len(left_out))

    @cached_property
    def family_warnings(self) -> list[str]:
        return assumptions.negative_dependence(self.record) if len(self.names) > 1 else []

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
        } | ({"likelihood": "pairwise" if self.pairwise else "full"} if self.names[1:] else {})
