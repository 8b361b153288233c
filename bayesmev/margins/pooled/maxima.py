"""A region's maxima as Gaussian evidence about its fields, by Fisher scoring.

Each site's scores are taken at its pooled law and not at its own maximum, so a site with two years
counts for two years. Sites share storms, so the evidence has correlated errors.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import MOST_ACROSS_ZERO, REGIONAL_SPREADS
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.pooled import scores
from bayesmev.margins.pooled.region import Region
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.regression import Regression
from bayesmev.records.record import Record
from bayesmev.records.sites import Sites

LEAST_YEARS = 8


@dataclass(frozen=True, eq=False)
class RegionalMaxima:
    record: Record
    region: Region
    # The terms in time that all the sites share, for the location and the scale.
    shared: Mapping[str, ModelMatrix]
    # The present estimates: the fields as (field, site), and the shared terms' coefficients.
    fields: np.ndarray
    effects: np.ndarray

    @classmethod
    def start(
        cls,
        record: Record,
        sites: Sites,
        formulas: Mapping[str, str],
        shared: Mapping[str, ModelMatrix],
    ) -> Self:
        """From Gumbel laws with each site's moments."""
        y = record.values * record.signs
        mean, scale = np.nanmean(y, axis=0), np.nanstd(y, axis=0) * np.sqrt(6) / np.pi
        long = (np.sum(~np.isnan(y), axis=0) >= LEAST_YEARS) & (scale > 0)
        if not long.any():
            raise InputError(f"At least one site needs {LEAST_YEARS} maxima.")
        side = int(np.sign(np.median(mean)))
        across = np.sum(side * y < 0) / np.sum(~np.isnan(y))
        side *= bool(across <= MOST_ACROSS_ZERO and np.min(side * mean) > 0)
        size = np.abs(mean) if side else np.ones(len(mean))
        scale = np.where(long, scale, np.median(scale[long] / size[long]) * size)
        loc = np.maximum(mean - np.euler_gamma * scale, 0.3 * mean if side > 0 else -np.inf)
        laws = {"loc": loc, "scale": scale, "shape": 0 * loc}
        plain = Region(sites, formulas, side, np.zeros(3), np.ones(3))
        rough, least = plain.of_laws(laws), 0.3 * np.median(abs(plain.slopes(laws)[:, 0, 0]))
        units = np.array([max(rough[0].std(), least), *REGIONAL_SPREADS])
        region = replace(plain, centres=np.median(rough, axis=1), units=units)
        effects = np.zeros(sum(len(matrix.labels) for matrix in shared.values()))
        return cls(record, region, shared, region.of_laws(laws), effects)

    @cached_property
    def laws(self) -> Values:
        return self.region.laws(self.fields)

    @cached_property
    def _seen(self) -> np.ndarray:
        return 1.0 * ~np.isnan(self.record.values)

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The shared columns, and whether each acts on the location (0) or the scale (1)."""
        columns = [matrix(self.record.covariates) for matrix in self.shared.values()]
        acts = [int(key == "scale") for key, m in self.shared.items() for _ in m.labels]
        return np.hstack([np.empty((len(self.record), 0)), *columns]), np.array(acts, dtype=int)

    @cached_property
    def _mean_terms(self) -> np.ndarray:
        """Over each site's own years."""
        return self._seen.T @ self._terms[0] / self._seen.sum(axis=0)[:, None]

    @cached_property
    def _scores(self) -> np.ndarray:
        """As (year, site, score), and zero where a maximum is missing."""
        (x, acts), laws = self._terms, self.laws
        shift, stretch = (x @ (self.effects * (acts == k))[:, None] for k in range(2))
        y = (self.record.values * self.record.signs - laws["loc"]) / laws["scale"]
        gumbel = scores.gumbel_values((y - shift) * np.exp(-stretch), laws["shape"])
        return np.nan_to_num(scores.scores(gumbel, laws["shape"]))

    @cached_property
    def _information(self) -> np.ndarray:
        """At the region's shape. Correlated errors that follow each site's estimate bias the mean
        (Peelle's puzzle; D'Agostini 1994).
        """
        shape = self.laws["shape"]
        return np.broadcast_to(scores.information(np.median(shape)), (len(shape), 3, 3))

    @cached_property
    def _to_fields(self) -> np.ndarray:
        """Takes a site's summed scores to a step in its fields."""
        total = self._information * self._seen.sum(axis=0)[:, None, None]
        return self.region.slopes(self.laws) @ np.linalg.inv(total)

    @property
    def evidence(self) -> np.ndarray:
        steps = np.einsum("sab,sb->as", self._to_fields, self._scores.sum(axis=0))
        return (self.fields + steps).ravel()

    def _between(self, by_site: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        mix = by_site @ np.linalg.cholesky(self._information)
        return np.einsum("aidj,jcd->aicj", np.einsum("iab,bidj->aidj", mix, correlations), mix)

    def calibrated(self, correlations: np.ndarray) -> np.ndarray:
        """A max-stable law's, with whatever more the yearly scores show: at each site alone, from
        how neighbours differ, and in all the sites together.
        """
        found, seen = correlations.copy(), self._seen
        white = np.linalg.solve(np.linalg.cholesky(self._information), self._scores[..., None])
        years, weights = seen.T @ seen, np.maximum(correlations[0, :, 0], 0) ** 2 + 1e-9
        np.fill_diagonal(weights, 0)
        for k, u in enumerate(np.moveaxis(white[..., 0], -1, 0)):
            halved = (u * u).T @ seen - u.T @ u - years * (1 - correlations[k, :, k])
            more = np.sum(weights * halved) / max(np.sum(weights * years), 1e-12)
            common = np.triu(u.T @ u - years * correlations[k, :, k], 1).sum()
            common /= max(np.triu(years, 1).sum(), 1)
            found[k, :, k] += max(more, 0.0) * np.eye(len(years)) + max(common, 0.0)
        return found

    def noise(self, correlations: np.ndarray) -> np.ndarray:
        """The covariance of the evidence."""
        found = self._between(self._to_fields, correlations) * (self._seen.T @ self._seen)[:, None]
        return found.reshape(self.fields.size, -1)

    @cached_property
    def _within(self) -> np.ndarray:
        """As (year, site, term), about each site's mean, so that only changes at a site count."""
        return (self._terms[0][:, None] - self._mean_terms) * self._seen[..., None]

    @cached_property
    def _effects_curvature(self) -> np.ndarray:
        x, acts = self._within, self._terms[1]
        each = self._information[:, acts][:, :, acts]
        return np.einsum("tsa,tsb,sab->ab", x, x, each) + 1e-2 * np.eye(len(acts))

    def effects_covariance(self, correlations: np.ndarray) -> np.ndarray:
        x, acts = self._within, self._terms[1]
        found = 1e-2 * np.eye(len(acts))
        between = self._between(np.eye(3), correlations) if len(acts) else correlations
        for a, b in np.ndindex(found.shape):
            found[a, b] += np.sum(x[..., a] @ between[acts[a], :, acts[b]] * x[..., b])
        inverse = np.linalg.inv(self._effects_curvature)
        return inverse @ found @ inverse

    def towards(self, fields: np.ndarray) -> Self:
        """Part of a step to these fields, and to the shared effects that the scores point to."""
        slope = np.sum(self._within * self._scores[..., self._terms[1]], axis=(0, 1))
        step = np.linalg.solve(self._effects_curvature, slope - 1e-2 * self.effects)
        change = fields.reshape(3, -1) - self.fields
        natural = np.einsum("sab,bs->as", np.linalg.inv(self.region.slopes(self.laws)), change)
        change *= 0.6 / np.maximum(1, np.abs(natural * [[1], [2], [6]]).max(axis=0))
        effects = self.effects + np.clip(0.6 * step, -0.3, 0.3)
        return replace(self, fields=self.fields + change, effects=effects)

    def with_effects(self, laws: Values, effects: np.ndarray) -> Values:
        """Draws of the laws, moved so that other effects leave a site's own years alone."""
        moved, acts = effects - self.effects, self._terms[1]
        shift, stretch = (moved * (acts == k) @ self._mean_terms.T for k in range(2))
        loc = laws["loc"] - laws["scale"] * shift
        loc = laws["loc"] * np.maximum(loc / laws["loc"], 0.1) if self.region.side else loc
        return laws | {"loc": loc, "scale": laws["scale"] * np.exp(-stretch)}


def site_values(laws: Values, effects: np.ndarray, shared: Mapping[str, ModelMatrix]) -> Values:
    """With each site's effects. Those on its location are in proportion to its scale."""
    of_loc = np.array([key == "loc" for key, m in shared.items() for _ in m.labels], dtype=bool)
    each = effects[..., None, :] * np.where(of_loc, laws["scale"][..., None], 1.0)
    return {**laws, "effects": each.reshape(*each.shape[:-2], -1)} if shared else dict(laws)


def site_margins(
    record: Record, values: Values, shared: Mapping[str, ModelMatrix]
) -> RegressedMargins:
    none, size, each = np.empty(0), len(record.names), {}
    effects = values["effects"].reshape(size, -1) if shared else np.empty((size, 0))
    for j, name in enumerate(record.names):
        point = {key: values[key][j] for key in ("loc", "scale", "shape")}
        point |= {"effects": effects[j], "threshold_effects": none}
        roots = np.empty((0, 0)), np.empty((0, 0))
        each[name] = Regression(
            "gev", shared, point, 1.0, -np.inf, np.ones_like(effects[j]), *roots
        )
    return RegressedMargins.learn(record, {"regressions": each})
