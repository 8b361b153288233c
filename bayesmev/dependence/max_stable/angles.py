"""Angles, and the angular likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmev._core import advice
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import Space, batch_size, pick
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.dependence.extremes import Extremes, Variation
from bayesmev.dependence.varying.following import Following
from bayesmev.engines.likelihood import Likelihood
from bayesmev.families.base import Family, faces
from bayesmev.margins.model import MarginModel
from bayesmev.records.record import Record


class AngularLikelihood(Likelihood):
    """The sum of log angular densities."""

    def __init__(self, w: np.ndarray, family: Family, following: Following | None = None) -> None:
        self.w, self.family, self._following = w, family, following
        self.space = Space([*family.space, following.parameter]) if following else family.space
        self.counts, self._faces = np.ones(len(w)), faces(w)
        self.cost = len(w) * family.dim**2 * (1 if (w > 0).all() else 30)
        start = pick(self.starts()[0], None)
        for present, rows in self._faces:
            if family.log_density_on(start, w[rows[:1]], list(present))[0] < xp.LOG_ZERO / 2:
                raise InputError(
                    f"The {family.name} family gives no mass to angles like row {rows[0]}, "
                    f"{w[rows[0]].round(4).tolist()}. Exact zeros need 'extremal_t', "
                    "'extremal_skew_t', 'bernstein' or "
                    "'asymmetric_logistic', whose subsets= must include every face that occurs."
                )

    def starts(self) -> list[Values]:
        w = self.w[:5000]
        chi = np.array([np.minimum(w, column[:, None]).sum(axis=0) for column in w.T])
        mass = np.maximum(chi.diagonal(), xp.TINY)
        starts = self.family.starts(np.clip(2 * chi / (mass + mass[:, None]), 0.05, 0.98))
        return [start | (self._following.start if self._following else {}) for start in starts]

    def far_starts(self) -> list[Values]:
        return self.family.far_starts()

    def _on_face(self, values: Values, present: np.ndarray, rows: np.ndarray) -> Array:
        p = self.family.space.by_row(values)
        if following := self._following:
            p = following.at(self.family, values, following.changes(values), rows)
        return self.family.log_density_on(p, self.w[rows], list(present))

    def terms(self, values: Values) -> np.ndarray:
        result = np.empty((batch_size(values), len(self.w)))
        for present, rows in self._faces:
            result[:, rows] = self._on_face(values, present, rows)
        return result

    def total(self, values: Values) -> Array:
        family, p, result = self.family, self.family.space.by_row(values), 0.0
        if self._following:
            each = (xp.total(self._on_face(values, *face)) for face in self._faces)
            return sum(each, -self._following.roughness(values))
        for present, rows in self._faces:
            if len(present) == family.dim:
                log_w, weights = family.compress(np.log(self.w[rows]))
                terms = (family.log_intensity(p, log_w) - np.log(family.dim)) * weights
            else:
                terms = family.log_density_on(p, self.w[rows], list(present))
            result = result + xp.total(terms)
        return result


class AngularExtremes(Extremes):
    likelihood_name = "angular"

    @property
    def w(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def rows(self) -> np.ndarray:
        return np.arange(len(self.record))

    def likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        return AngularLikelihood(self.w, family)

    @property
    def observed(self) -> xr.Dataset:
        coords = {"obs": np.arange(len(self.w)), "variable": list(self.names)}
        return xr.Dataset({"w": (tuple(coords), self.w.copy())}, coords)

    @cached_property
    def identity(self) -> tuple:
        return tuple(sorted(self.names)), self.w[:, np.argsort(self.names)].round(9).tobytes()


@dataclass(frozen=True, eq=False, kw_only=True)
class RadialExtremes(AngularExtremes):
    k: int
    kind, title, helpful = "radial_excesses", "RadialExcesses", ("sandwich", "margins", "tails")

    @cached_property
    def _largest(self) -> tuple[np.ndarray, ...]:
        return largest_angles(self.record, self.margins, self.k)

    @property
    def rows(self) -> np.ndarray:
        return self._largest[0]

    @property
    def radii(self) -> np.ndarray:
        return np.exp(self._largest[1])

    @property
    def w(self) -> np.ndarray:
        return self._largest[2]

    @cached_property
    def inflation(self) -> float:
        """From squared log ratios, which are Hüsler–Reiss's scores and near any family's."""
        if not (gap := self.record.storms.gap()):
            return 1.0
        spread = (np.log(self.w) - np.log(self.w).mean(axis=1, keepdims=True)) ** 2
        scores = np.zeros(self.record.values.shape)
        scores[self.rows] = spread - spread.mean(axis=0)
        return self.record.storms.inflation(scores, np.sort(self.rows), gap)

    @property
    def tail_share(self) -> float:
        return self.k / self.record.n_complete

    @property
    def arguments(self) -> dict[str, Any]:
        thresholds = self.named(self.margins.thresholds)
        return {"k": self.k, "thresholds": thresholds, "lower": self.record.lower}

    def variations(self) -> list[Variation[Self]]:
        counts = [round(self.k * times) for times in (0.25, 0.5, 1, 2, 4)]
        usable = [k for k in counts if k == self.k or 15 <= k <= self.record.n_complete / 2]
        return [
            Variation("k", k, partial(replace, self, k=k)) for k in usable
        ] + super().variations()

    def check(self) -> list[str]:
        notes = []
        for name, column in zip(self.names, self.record.values[self.rows].T, strict=True):
            levels, ties = np.unique(column, return_counts=True)
            if ties.max() > max(10, 0.3 * self.k):
                notes.append(
                    f"Ties distort the angles: {name!r} equals {levels[ties.argmax()]:g} in "
                    f"{ties.max()} of the {self.k} extreme rows. {advice.CENSOR_TIES}"
                )
        return notes + super().check()

    def facts(self) -> dict[str, str]:
        kept = f"the {self.k:,} largest, with radius above {self.radii[-1]:.4g}"
        return {**super().facts(), "kept": kept}


def largest_angles(record: Record, margins: MarginModel, k: int) -> tuple[np.ndarray, ...]:
    """Rows, log radii and angles of the ``k`` complete rows with the largest Fréchet sums."""
    each = list(margins.each.values())
    first = each[0].sign * record.values[:, 0][record.complete]
    first.partition(-k)
    # The k-th radius is at least the k-th value of one column, and a row that large has an entry
    # of at least 1/d of it. Only such rows need transforming.
    bound = len(each) * np.maximum(each[0].exponent_measure(first[-k]), 1 / len(first)) * 1.01
    candidate = np.zeros(len(record.values), dtype=bool)
    for margin, column in zip(each, record.values.T, strict=True):
        candidate |= margin.sign * column >= margin.level(bound)
    rows = np.flatnonzero(candidate & record.complete)
    rows = rows if len(rows) >= k else np.flatnonzero(record.complete)
    log_z = margins.log_frechet(record.values[rows])
    log_radii = xp.logsumexp(np.sort(log_z, axis=1))
    top = np.argsort(-log_radii, kind="stable")[:k]
    return rows[top], log_radii[top], np.maximum(np.exp(log_z[top] - log_radii[top, None]), xp.TINY)


class GivenAngles(AngularExtremes):
    """A record whose rows are already on the simplex."""

    kind, title, helpful = "angles", "Angles", ("sandwich", "tails")

    @cached_property
    def w(self) -> np.ndarray:
        return self.record.values / self.record.values.sum(axis=1, keepdims=True)

    @property
    def rows_in_units(self) -> Record | None:
        return self.margins.source

    @cached_property
    def family_warnings(self) -> list[str]:
        return []

    def check(self) -> list[str]:
        w, d = self.w, len(self.names)
        for j in range(1, d):
            same = np.isclose(w[:, :j], w[:, j, None], rtol=1e-9, atol=0).all(axis=0)
            if same.any():
                raise InputError(
                    f"Columns {self.names[same.argmax()]!r} and {self.names[j]!r} are identical, "
                    "so there is no dependence to estimate. Drop one."
                )
        gap = np.abs(w.mean(axis=0) - 1 / d) - 5 * w.std(axis=0) / np.sqrt(len(w))
        if gap.max() < 0.2 / d:
            return []
        return [
            f"The angles of {self.names[gap.argmax()]!r} average {w[:, gap.argmax()].mean():.3f}, "
            f"but every family has mean {1 / d:.3f}. Were the margins made unit Fréchet first?"
        ]

    def facts(self) -> dict[str, str]:
        return {"kept": f"all {len(self.w):,} angles"}
