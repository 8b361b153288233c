"""The chance that a value lies on a limit, such as that of a dry day, as conditions change."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.tuning import (
    MASS_EFFECT_ODDS,
    MASS_HARMONICS,
    MASS_NEGLIGIBLE,
    MASS_PENALTY,
    MASS_SPREAD,
)
from bayesmev.margins.formulas.model_matrix import Group, ModelMatrix
from bayesmev.margins.formulas.text import Part
from bayesmev.margins.shrinkage import overdispersion
from bayesmev.records.covariates import Covariates

# The likelihood counts rows in so many parts of the year, and of each other term's range.
PARTS, BINS = 122, 20
# So many draws are kept, each from up to so many that a Student law with these degrees proposes.
KEPT, PROPOSED, DEGREES = 1000, 8, 8
# Beyond so many doubtful terms, the clearer ones are simply in or out.
MOST_DOUBTFUL = 2


@dataclass(frozen=True, eq=False)
class Mass:
    """Its log odds are a constant, harmonics of the year and other terms, with ``draws`` of all."""

    terms: ModelMatrix | None
    draws: np.ndarray

    @property
    def point(self) -> np.ndarray:
        return self.draws.mean(axis=0)

    @property
    def labels(self) -> list[str]:
        return ["constant", *(self.terms.labels if self.terms else ())]

    def columns(self, covariates: Covariates) -> np.ndarray:
        ones = np.ones((len(next(iter(covariates.values()), [0])), 1))
        return np.hstack([ones, self.terms(covariates)]) if self.terms else ones

    def chance_of(self, covariate: str) -> float:
        """The share of the draws in which it changes with a covariate."""
        if not self.terms:
            return 0.0
        groups = [group.bases[0].column == covariate for group in self.terms.groups]
        chosen = self.draws[:, 1:][:, np.array(groups)[self.terms.group_of]]
        return float(np.mean(np.abs(chosen).sum(axis=1) > 1e-9))

    @classmethod
    def of(
        cls,
        on: np.ndarray,
        covariates: Covariates,
        seasonal: bool,
        offered: Sequence[Group],
        blockings: list[np.ndarray],
        sure: bool,
    ) -> Self:
        """``on`` marks the rows at the limit. Unless they are ``sure``, terms may be absent."""
        rows = _Rows(on, covariates, seasonal, tuple(offered), blockings)
        chances = {group: 1.0 if sure else rows.chance_of(group) for group in rows.offered}
        rows = replace(rows, offered=tuple(g for g in offered if chances[g] > MASS_NEGLIGIBLE))
        scores = rows.scores()
        scores[0] += np.where(sure and len(scores) > 1, -np.inf, 0.0)
        # A few long spells leave the season in doubt, so the likely ones are averaged.
        weights = special.softmax(scores)
        models = {
            (count, groups): weight * share
            for count, weight in enumerate(weights)
            for groups, share in _choices({g: chances[g] for g in rows.offered}).items()
            if weight > MASS_NEGLIGIBLE
        }
        sizes = np.round(KEPT * np.array([*models.values()]) / sum(models.values())).astype(int)
        kept = {model: size for model, size in zip(models, sizes.tolist(), strict=True) if size}
        used = tuple(g for g in rows.offered if any(g in groups for _, groups in kept))
        widest = max(count for count, _ in kept), used
        every, each = rows.counts(*widest).x, []
        for model, size in kept.items():
            counts = rows.tempered(rows.counts(*model))
            each.append(counts.draws(size) @ np.linalg.lstsq(every, counts.x, rcond=None)[0].T)
        return cls(rows.matrix(*widest), np.vstack(each))


def _choices(chances: dict[Group, float]) -> dict[tuple[Group, ...], float]:
    """The sets of terms to average over, with their weights."""
    doubtful = sorted(chances, key=lambda group: abs(chances[group] - 0.5))[:MOST_DOUBTFUL]
    doubtful = [group for group in doubtful if chances[group] < 1 - MASS_NEGLIGIBLE]
    each = [
        [((group,), chance), ((), 1 - chance)]
        if group in doubtful
        else [((group,) * (chance > 0.5), 1.0)]
        for group, chance in chances.items()
    ]
    return {
        sum((groups for groups, _ in chosen), ()): float(np.prod([w for _, w in chosen]))
        for chosen in product(*each)
    }


@dataclass(frozen=True, eq=False)
class _Rows:
    """Rows in cells of like conditions, for any number of harmonics and any of the other terms."""

    on: np.ndarray
    covariates: Covariates
    seasonal: bool
    offered: tuple[Group, ...]
    blockings: list[np.ndarray]

    @cached_property
    def _cell(self) -> np.ndarray:
        keys = [self.covariates["season"] % 1 * PARTS if self.seasonal else np.zeros(len(self.on))]
        for x in (column for group in self.offered for column in group(self.covariates).T):
            keys.append((x - x.min()) / (np.ptp(x) or 1) * BINS)
        table = pd.DataFrame(np.column_stack(keys).astype(int))
        return table.groupby(list(table)).ngroup().to_numpy()

    def _means(self, x: np.ndarray) -> np.ndarray:
        return pd.DataFrame(x).groupby(self._cell).mean().to_numpy()

    @cached_property
    def _times(self) -> dict[str, np.ndarray]:
        return {"season": self._means(self.covariates["season"])[:, 0]}

    @cached_property
    def _columns(self) -> dict[Group, np.ndarray]:
        return {group: self._means(group(self.covariates)) for group in self.offered}

    @cached_property
    def most_harmonics(self) -> int:
        parts = np.unique((self._times["season"] * PARTS).astype(int)) if self.seasonal else ()
        return min(MASS_HARMONICS, len(parts) // 3)

    def _season(self, count: int) -> tuple[Group, ...]:
        terms = ((Part("harmonics", "season", count),),)
        return ModelMatrix.of(terms, self._times).groups if count else ()

    def matrix(self, count: int, groups: tuple[Group, ...]) -> ModelMatrix | None:
        return ModelMatrix("", both) if (both := (*self._season(count), *groups)) else None

    def counts(self, count: int, groups: tuple[Group, ...]) -> "_Counts":
        rows, hits = np.bincount(self._cell).astype(float), np.bincount(self._cell, self.on)
        waves = [group(self._times) for group in self._season(count)]
        x = np.hstack([np.ones((len(rows), 1)), *waves, *(self._columns[g] for g in groups)])
        # Each harmonic is expected to be smaller than the last.
        sizes = np.ones(x.shape[1])
        sizes[: 2 * count + 1] = x[:, : 2 * count + 1].std(axis=0) * (
            (np.arange(2 * count + 1) + 1) // 2
        )
        return _Counts(x, hits, rows, (sizes / MASS_SPREAD) ** 2)

    def tempered(self, counts: "_Counts") -> "_Counts":
        """A spell repeats its first day, and some years are drier than others."""
        left = self.on - special.expit(counts.x @ counts.mode())[self._cell]
        worth = 1 / overdispersion(left, self.blockings)
        return replace(counts, hits=worth * counts.hits, rows=worth * counts.rows)

    @cached_property
    def _fullest(self) -> "_Counts":
        """It leaves the least of the season to pass for memory."""
        return self.tempered(self.counts(self.most_harmonics, self.offered))

    def scores(self) -> np.ndarray:
        """Of each number of harmonics."""
        worth = {"hits": self._fullest.hits, "rows": self._fullest.rows}
        each = [
            replace(self.counts(count, self.offered), **worth)
            for count in range(self.most_harmonics + 1)
        ]
        return np.array([one.loglik(one.mode()) - MASS_PENALTY * k for k, one in enumerate(each)])

    def chance_of(self, group: Group) -> float:
        """That a term is real, by Laplace's approximation to its Bayes factor."""
        others = self.counts(self.most_harmonics, tuple(g for g in self.offered if g != group))
        without = replace(others, hits=self._fullest.hits, rows=self._fullest.rows)
        gain = self._fullest.log_evidence() - without.log_evidence()
        return float(special.expit(gain + np.log(MASS_EFFECT_ODDS)))


@dataclass(frozen=True, eq=False)
class _Counts:
    """A logistic regression of counts. A lone constant has Jeffreys' prior."""

    x: np.ndarray
    hits: np.ndarray
    rows: np.ndarray
    precision: np.ndarray

    def log_evidence(self) -> float:
        mode = self.mode()
        widths = np.log(self.precision[1:]).sum() - np.linalg.slogdet(self._curvature(mode))[1]
        return float(self.loglik(mode) + (widths - mode**2 @ self.precision) / 2)

    def loglik(self, at: np.ndarray) -> np.ndarray:
        odds = at @ self.x.T
        return odds @ self.hits - np.logaddexp(0, odds) @ self.rows

    def _log_posterior(self, at: np.ndarray) -> np.ndarray:
        # Half a row on the limit and half a row off it, spread over the year.
        extra = self.rows / self.rows.sum()
        padded = replace(self, hits=self.hits + extra / 2, rows=self.rows + extra)
        return (self if self.x.shape[1] > 1 else padded).loglik(at) - at**2 @ self.precision / 2

    def _curvature(self, at: np.ndarray) -> np.ndarray:
        chance = special.expit(self.x @ at)
        weights = self.rows * chance * (1 - chance)
        return self.x.T * weights @ self.x + np.diag(self.precision + 1e-9)

    def mode(self) -> np.ndarray:
        at = np.zeros(self.x.shape[1])
        at[0] = special.logit((self.hits.sum() + 0.5) / (self.rows.sum() + 1))
        if len(at) == 1:
            return at
        for _ in range(200):
            left = self.hits - self.rows * special.expit(self.x @ at)
            slope = left @ self.x - self.precision * at
            step = np.linalg.solve(self._curvature(at), slope)
            if slope @ step < 1e-6:
                return at
            trials = at + np.outer(0.5 ** np.arange(20), step)
            at = trials[np.argmax(self._log_posterior(trials))]
        raise InputError("The chance of the values at a limit did not converge.")

    def draws(self, size: int) -> np.ndarray:
        """By importance resampling, since a season with no dry day is far from normal.

        They are a table of the posterior, from which a fit's own seed picks.
        """
        mode, rng = self.mode(), np.random.default_rng(0)
        count = int(size * np.clip(PROPOSED * PARTS / len(self.rows), 2, PROPOSED)) + 200
        white = rng.standard_normal((count, len(mode)))
        white /= np.sqrt(rng.chisquare(DEGREES, (count, 1)) / DEGREES)
        at = mode + white @ np.linalg.inv(np.linalg.cholesky(self._curvature(mode)))
        proposal = -(DEGREES + len(mode)) / 2 * np.log1p(np.sum(white**2, axis=1) / DEGREES)
        target = np.concatenate([self._log_posterior(at[k]) for k in chunks(count, len(self.rows))])
        ends = np.cumsum(special.softmax(target - proposal))
        return at[np.searchsorted(ends, (np.arange(size) + 0.5) / size * ends[-1])]
