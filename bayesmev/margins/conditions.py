"""The conditions that a question is about, and a margin averaged over those left open."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesmev._core.numerics.parameters import Draws, chunks, pick
from bayesmev._core.numerics.roots import solve_decreasing
from bayesmev._core.numerics.xp import Values
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.text import SCALING
from bayesmev.margins.margin import Margin, measure_of, survival_of
from bayesmev.margins.regression import Regression
from bayesmev.records.covariates import Covariates
from bayesmev.records.record import Record


@dataclass(frozen=True, eq=False)
class Conditions:
    """Some rows of covariates, weighted to stand for all that are meant."""

    covariates: Covariates
    weights: np.ndarray
    # Whether the rows are times in one life, whose chances of being spared multiply.
    compounded: bool
    description: str
    warnings: tuple[str, ...]
    make_record: Callable[[], Record]

    @cached_property
    def record(self) -> Record:
        """The record as it would have been under these conditions."""
        return self.make_record()

    @cached_property
    def kept_columns(self) -> dict[Regression, dict[str, np.ndarray]]:
        return {}

    @cached_property
    def kept_terms(self) -> dict[ModelMatrix, np.ndarray]:
        return {}

    def mean(self, probabilities: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Over the last axis."""
        if self.compounded:
            return survival_of(np.sum(measure_of(probabilities) * weights, axis=-1))
        found = np.sum(probabilities * weights, axis=-1)
        # The weights sum to one only to rounding, and what is sure must stay so.
        return np.where(found > 1 - 1e-14, 1.0, found)


@dataclass(frozen=True, eq=False)
class Effects:
    """A formula in the dependence. Coefficients have the draws first and the columns last."""

    terms: ModelMatrix
    coefficients: np.ndarray

    def take(self, index: Draws) -> Self:
        return replace(self, coefficients=self.coefficients[index])

    def columns(self, conditions: Conditions) -> np.ndarray:
        if self.terms not in conditions.kept_terms:
            conditions.kept_terms[self.terms] = self.terms(conditions.covariates)
        return conditions.kept_terms[self.terms]

    def changes(self, conditions: Conditions, rows: np.ndarray) -> np.ndarray:
        """Each draw's, in its own row."""
        x = self.columns(conditions)[rows]
        return np.einsum("d...k,dk->d...", self.coefficients, x)

    @property
    def largest(self) -> np.ndarray:
        """The mean coefficients of whatever changes most. They put rows in an order."""
        each = self.coefficients.mean(axis=0).reshape(-1, self.coefficients.shape[-1])
        return each[np.argmax(np.sum(each**2, axis=1))]


@dataclass(frozen=True, eq=False)
class AveragedMargin(Margin):
    """The mean of a variable's laws in the rows of its conditions."""

    average: Margin
    regression: Regression
    coefficients: Values
    conditions: Conditions

    @classmethod
    def of(
        cls, average: Margin, regression: Regression, coefficients: Values, conditions: Conditions
    ) -> Self:
        averaged = cls(
            average.sign, average.threshold, average, regression, coefficients, conditions
        )
        threshold = average.threshold
        for key in {"loc", SCALING} & set(coefficients):
            changes = averaged._columns[key] @ regression.coefficients(regression.point)[key]
            moved = float(conditions.weights @ changes)
            threshold = threshold + moved if key == "loc" else threshold * np.exp(moved)
        if regression.limits and np.isfinite(threshold):
            threshold = float(regression.limits.unscaled(threshold))
        return replace(averaged, threshold=threshold)

    def under(self, conditions: Conditions) -> Self:
        return self.of(self.average, self.regression, self.coefficients, conditions)

    @property
    def reference(self) -> Margin:
        return self.average

    @property
    def _columns(self) -> Mapping[str, np.ndarray]:
        kept = self.conditions.kept_columns
        if self.regression not in kept:
            kept[self.regression] = self.regression.columns(self.conditions.covariates)
        return kept[self.regression]

    def take(self, index: Draws) -> Self:
        return replace(
            self, average=self.average.take(index), coefficients=pick(self.coefficients, index)
        )

    def at_rows(self, rows: np.ndarray) -> Margin:
        changes = {
            name: np.einsum("...k,...k->...", x[rows], self.coefficients[name])
            for name, x in self._columns.items()
        }
        return replace(self.regression.moved(self.average, changes), threshold=self.threshold)

    @cached_property
    def _each(self) -> Margin:
        """The laws of all the rows, along a new last axis."""
        changes = {name: self.coefficients[name] @ x.T for name, x in self._columns.items()}
        return self.regression.moved(self.average.take((..., None)), changes)

    def _mean_measure(self, each: Margin, y: np.ndarray | float) -> np.ndarray:
        chances = survival_of(each.exponent_measure(np.asarray(y)[..., None]))
        return measure_of(self.conditions.mean(chances, self.conditions.weights))

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        return self._mean_measure(self._each, y)

    def ladder(self, measure: np.ndarray) -> np.ndarray:
        levels, high = self._each.level(measure[..., None]), 1 / (1 + measure)
        return high * levels.max(axis=-1) + (1 - high) * levels.min(axis=-1)

    def level(self, measure: np.ndarray) -> np.ndarray:
        if len(self.conditions.weights) == 1:
            return self._each.level(np.asarray(measure)[..., None])[..., 0]
        batch = next(iter(self.coefficients.values())).shape[:-1]
        shape = np.broadcast_shapes(batch, np.shape(measure))
        places = np.indices(batch).reshape(len(batch), int(np.prod(batch)))
        draws = np.broadcast_to(np.arange(places.shape[1]).reshape(batch), shape).ravel()
        wanted, found = np.broadcast_to(measure, shape).ravel(), np.empty(len(draws))
        for part in chunks(len(draws), len(self.conditions.weights)):
            index = tuple(places[:, draws[part]]) if batch else None
            found[part] = self.take(index).solved_level(wanted[part])
        return found.reshape(shape)

    @property
    def _alone(self) -> bool:
        return len(next(iter(self.coefficients.values()))) == 1

    def _between_limits(self, each: Margin, measure: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """A level within a mass is the limit itself. Others are sought on the scale of the fit."""
        limits = self.regression.limits
        assert limits is not None
        ends = limits.scaled(np.minimum(levels, limits.unscaled(np.inf)))
        low, width = ends.min(axis=1), np.ptp(ends, axis=1)
        found = limits.unscaled(low + width * self._share(each, measure, low, width))
        found, (least, most) = np.maximum(found, limits.low), (levels.min(1), levels.max(1))
        for limit, reached, side in ((limits.low, least, 1), (limits.high, most, -1)):
            if np.any(reached == limit):
                level = limit if side > 0 else np.nextafter(limit, -np.inf)
                within = side * (measure - self._mean_measure(each, np.array([level]))) >= 0
                found = np.where(within, limit, found)
        return found

    def solved_level(self, measure: np.ndarray) -> np.ndarray:
        """The mean's level lies between the least and the greatest of the rows' own."""
        each = self._each
        levels = each.level(measure[:, None])
        low, width = levels.min(axis=1), np.ptp(levels, axis=1)
        if self.regression.limits:
            return self._between_limits(each, measure, levels)
        return low + width * self._share(each, measure, low, width)

    def _share(
        self, each: Margin, measure: np.ndarray, low: np.ndarray, width: np.ndarray
    ) -> np.ndarray:
        """How far through its bracket the level lies."""
        limits = self.regression.limits

        def residual(share: np.ndarray, which: np.ndarray) -> np.ndarray:
            unsolved = each if self._alone else each.take(which)
            with np.errstate(divide="ignore", invalid="ignore"):
                at = low[which] + share * width[which]
                at = limits.unscaled(at) if limits else at
                gap = np.log(self._mean_measure(unsolved, at) / measure[which])
            return np.where(np.isnan(gap), 0.0, gap)

        share, _ = solve_decreasing(
            residual, 0 * measure + 0.6, -4.0, tolerance=1e-5, low=0, high=1
        )
        return share
