"""The chance that a value lies on a limit, such as that of a dry day, through the year."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev._core.tuning import MASS_HARMONICS, MASS_NEGLIGIBLE, MASS_PENALTY, MASS_SPREAD
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.text import Part
from bayesmev.margins.shrinkage import overdispersion
from bayesmev.records.covariates import Covariates

# The likelihood counts rows in so many parts of the year.
PARTS = 122
# So many draws are kept, of so many that are proposed from a Student law with these degrees.
KEPT, PROPOSED, DEGREES = 1000, 8000, 8


@dataclass(frozen=True, eq=False)
class Mass:
    """Its log odds are a constant and some harmonics of the year. ``draws`` are of those."""

    season: ModelMatrix | None
    draws: np.ndarray

    @property
    def point(self) -> np.ndarray:
        return self.draws.mean(axis=0)

    @property
    def labels(self) -> list[str]:
        return ["constant", *(self.season.labels if self.season else ())]

    def columns(self, covariates: Covariates) -> np.ndarray:
        ones = np.ones((len(next(iter(covariates.values()), [0])), 1))
        return np.hstack([ones, self.season(covariates)]) if self.season else ones

    @classmethod
    def of(
        cls, on: np.ndarray, season: np.ndarray | None, blockings: list[np.ndarray], sure: bool
    ) -> Self:
        """``on`` marks the rows at the limit. Unless it is ``sure``, the season may be absent."""
        times = np.zeros(len(on)) if season is None else season
        part = np.unique((times % 1 * PARTS).astype(int), return_inverse=True)[1]
        rows, hits = np.bincount(part).astype(float), np.bincount(part, on)
        middles, fits = np.bincount(part, times) / rows, []
        for count in range(1 if season is None else min(MASS_HARMONICS, len(rows) // 3) + 1):
            terms = ((Part("harmonics", "season", count),),)
            matrix = ModelMatrix.of(terms, {"season": middles}) if count else None
            x = cls(matrix, np.empty(0)).columns({"season": middles})
            fits.append((matrix, _Counts(x, hits, rows)))

        def tempered(counts: _Counts) -> _Counts:
            """A spell repeats its first day, and some years are drier than others."""
            left = on - special.expit(counts.x @ counts.mode())[part]
            worth = 1 / overdispersion(left, blockings)
            return _Counts(counts.x, worth * hits, worth * rows)

        # The fullest fit leaves the least of the season to pass for memory.
        fullest = tempered(fits[-1][1])
        alike = (_Counts(counts.x, fullest.hits, fullest.rows) for _, counts in fits)
        scores = np.array([counts.loglik(counts.mode()) for counts in alike])
        scores -= MASS_PENALTY * np.arange(len(scores))
        scores[0] += np.where(sure and len(scores) > 1, -np.inf, 0.0)
        # A few long spells leave the season in doubt, so the likely ones are averaged.
        weights = special.softmax(scores)
        weights *= weights > MASS_NEGLIGIBLE
        sizes = np.round(KEPT * weights / weights.sum()).astype(int)
        matrix, largest = fits[int(np.flatnonzero(sizes)[-1])]
        each = [
            tempered(counts).draws(size) @ np.linalg.lstsq(largest.x, counts.x, rcond=None)[0].T
            for (_, counts), size in zip(fits, sizes.tolist(), strict=True)
            if size
        ]
        return cls(matrix, np.vstack(each))


@dataclass(frozen=True, eq=False)
class _Counts:
    """A logistic regression of counts, with Jeffreys' prior for its constant."""

    x: np.ndarray
    hits: np.ndarray
    rows: np.ndarray

    @property
    def _precision(self) -> np.ndarray:
        """Each harmonic is expected to be smaller than the last."""
        turns = np.arange(self.x.shape[1] - 1) // 2 + 1
        return np.append(0.0, (self.x[:, 1:].std(axis=0) * turns / MASS_SPREAD) ** 2)

    def loglik(self, at: np.ndarray) -> np.ndarray:
        odds = at @ self.x.T
        return odds @ self.hits - np.logaddexp(0, odds) @ self.rows

    def _log_posterior(self, at: np.ndarray) -> np.ndarray:
        # Half a row on the limit and half a row off it, spread over the year.
        extra = self.rows / self.rows.sum()
        padded = _Counts(self.x, self.hits + extra / 2, self.rows + extra)
        return (self if self.x.shape[1] > 1 else padded).loglik(at) - at**2 @ self._precision / 2

    def _curvature(self, at: np.ndarray) -> np.ndarray:
        chance = special.expit(self.x @ at)
        weights = self.rows * chance * (1 - chance)
        return self.x.T * weights @ self.x + np.diag(self._precision + 1e-9)

    def mode(self) -> np.ndarray:
        at = np.zeros(self.x.shape[1])
        at[0] = special.logit((self.hits.sum() + 0.5) / (self.rows.sum() + 1))
        if len(at) == 1:
            return at
        for _ in range(200):
            left = self.hits - self.rows * special.expit(self.x @ at)
            slope = left @ self.x - self._precision * at
            step = np.linalg.solve(self._curvature(at), slope)
            if slope @ step < 1e-6:
                return at
            trials = at + np.outer(0.5 ** np.arange(20), step)
            at = trials[np.argmax(self._log_posterior(trials))]
        raise InputError("The season of the values at a limit did not converge.")

    def draws(self, size: int) -> np.ndarray:
        """By importance resampling, since a season with no dry day is far from normal.

        They are a table of the posterior, from which a fit's own seed picks.
        """
        mode, rng = self.mode(), np.random.default_rng(0)
        white = rng.standard_normal((PROPOSED, len(mode)))
        white /= np.sqrt(rng.chisquare(DEGREES, (PROPOSED, 1)) / DEGREES)
        at = mode + white @ np.linalg.inv(np.linalg.cholesky(self._curvature(mode)))
        proposal = -(DEGREES + len(mode)) / 2 * np.log1p(np.sum(white**2, axis=1) / DEGREES)
        ends = np.cumsum(special.softmax(self._log_posterior(at) - proposal))
        return at[np.searchsorted(ends, (np.arange(size) + 0.5) / size * ends[-1])]
