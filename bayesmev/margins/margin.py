"""The law of one variable, with a batch of parameter draws.

A margin works on ``sign * x``, so that its extreme side is always the upper one. It speaks in
exponent measures ``-log F``, the reciprocals of unit Fréchet values, which keep
tiny probabilities exact.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from bayesmev._core.numerics.parameters import Draws
from bayesmev.margins import gpd

# A frozen SciPy distribution; SciPy has no public class for them.
Distribution: TypeAlias = Any


def measure_of(survival: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(survival, 1.0))


def survival_of(measure: np.ndarray) -> np.ndarray:
    return -np.expm1(-measure)


@dataclass(frozen=True, eq=False)
class Margin:
    sign: int
    # Below this the answer rests on the bulk of the data.
    threshold: float
    fitted: ClassVar[tuple[str, ...]] = ()

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        raise NotImplementedError

    def level(self, measure: np.ndarray) -> np.ndarray:
        """The inverse of ``exponent_measure``."""
        raise NotImplementedError

    @property
    def known_up_to(self) -> float:
        """The level beyond which this margin cannot speak."""
        return np.inf

    def ladder(self, measure: np.ndarray) -> np.ndarray:
        """Like ``level``, but cheap and only roughly its equal: a scale to search along."""
        return self.level(measure)

    @property
    def reference(self) -> "Margin":
        """The law at average conditions, under which the dependence was fitted."""
        return self

    def take(self, index: Draws) -> Self:
        """The draws at ``index``, shaped like it."""
        return replace(self, **{name: getattr(self, name)[index] for name in self.fitted})


@dataclass(frozen=True, eq=False)
class RankMargin(Margin):
    """``F(y) = #{y_i <= y} / (n + 1)``."""

    ordered: np.ndarray

    def survival(self, y: np.ndarray | float) -> np.ndarray:
        return 1 - np.searchsorted(self.ordered, y, side="right") / (len(self.ordered) + 1)

    def value_at(self, survival: np.ndarray) -> np.ndarray:
        size = len(self.ordered)
        rank = np.ceil((1 - survival) * (size + 1) - 1e-7).astype(int)
        return self.ordered[np.clip(rank, 1, size) - 1]

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        return measure_of(self.survival(y))

    def level(self, measure: np.ndarray) -> np.ndarray:
        return self.value_at(survival_of(measure))

    @property
    def known_up_to(self) -> float:
        return float(self.ordered[-1])


@dataclass(frozen=True, eq=False)
class ParetoMargin(Margin):
    """Empirical up to the threshold, generalised Pareto above it (Coles and Tawn 1991)."""

    body: RankMargin
    scale: np.ndarray
    shape: np.ndarray
    rate: np.ndarray
    # In order. If they were recorded in steps, they are spread over them.
    excess: np.ndarray
    step: float = 0.0
    fitted: ClassVar[tuple[str, ...]] = ("scale", "shape", "rate")

    @property
    def n_above(self) -> int:
        return len(self.excess)

    @property
    def start(self) -> np.ndarray | float:
        """Where each draw's tail begins."""
        return self.threshold

    @property
    def _body_share(self) -> np.ndarray:
        """The body takes whatever probability a draw's own rate leaves."""
        return (1 - self.rate) / (1 - self.n_above / (len(self.body.ordered) + 1))

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        excess = np.clip(y - self.start, 0.0, 1e300)
        with np.errstate(over="ignore", invalid="ignore"):
            tail = self.rate * np.exp(-gpd.reduced(excess, self.scale, self.shape))
        survival = np.asarray(np.fmax(tail, 0.0))
        if (low := np.broadcast_to(~np.asarray(y > self.start), survival.shape)).any():
            below, share = (np.broadcast_to(x, low.shape)[low] for x in (y, self._body_share))
            survival[low] = 1 - (1 - self.body.survival(below)) * share
        return measure_of(survival)

    def level(self, measure: np.ndarray) -> np.ndarray:
        survival = survival_of(measure)
        with np.errstate(divide="ignore"):
            exponential = np.log(self.rate / survival)
        level = np.asarray(self.start + gpd.excess_at(exponential, self.scale, self.shape))
        low = np.broadcast_to(exponential <= 0, level.shape)
        if low.any():
            of_body = np.broadcast_to(1 - (1 - survival) / self._body_share, level.shape)
            start = np.broadcast_to(self.start, level.shape)
            level[low] = np.minimum(self.body.value_at(of_body[low]), start[low])
        return level


@dataclass(frozen=True, eq=False)
class GevMargin(Margin):
    """``z = (1 + shape (y - loc) / scale)**(1 / shape)``. SciPy's shape has the opposite sign."""

    loc: np.ndarray
    scale: np.ndarray
    shape: np.ndarray
    # All the mass that the GEV has below this value lies on it.
    floor: float = -np.inf
    fitted: ClassVar[tuple[str, ...]] = ("loc", "scale", "shape")

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        with np.errstate(over="ignore"):
            free = np.exp(-gpd.reduced(y - self.loc, self.scale, self.shape))
        return np.where(y < self.floor, np.inf, free)

    def level(self, measure: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            free = self.loc + gpd.excess_at(-np.log(measure), self.scale, self.shape)
        return np.maximum(free, self.floor)


@dataclass(frozen=True, eq=False)
class KnownMargin(Margin):
    """A frozen SciPy distribution of ``x``."""

    law: Distribution

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        tail, body = (self.law.sf, self.law.cdf)[:: self.sign]
        with np.errstate(all="ignore"):
            survival = tail(self.sign * y)
            return np.where(survival < 0.5, measure_of(survival), -np.log(body(self.sign * y)))

    def level(self, measure: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            inverse = self.law.isf if self.sign > 0 else self.law.ppf
            return self.sign * inverse(np.clip(survival_of(measure), 1e-300, 1 - 1e-16))


@dataclass(frozen=True, eq=False)
class MovedMargin(Margin):
    """The law of ``unmoved_law``, stretched about a pivot and shifted, and never below a floor."""

    average: Margin
    unmoved_law: Margin
    pivot: np.ndarray
    shift: np.ndarray
    stretch: np.ndarray
    floor: float
    # Whether values pile up on the floor, as dry days do. Those stay, and the body is stretched.
    piled: bool = False

    fitted: ClassVar[tuple[str, ...]] = ("pivot", "shift", "stretch")

    @property
    def reference(self) -> Margin:
        return self.average

    def take(self, index: Draws) -> Self:
        return replace(
            super().take(index),
            average=self.average.take(index),
            unmoved_law=self.unmoved_law.take(index),
        )

    def moved(self, y: np.ndarray) -> np.ndarray:
        found = self.pivot + self.shift + self.stretch * (y - self.pivot)
        if self.piled:
            found = np.where(y > self.pivot, found, self.floor + (y - self.floor) * self._swell)
        return np.maximum(found, self.floor)

    @property
    def _swell(self) -> np.ndarray:
        return 1 + self.shift / (self.pivot - self.floor)

    def unmoved(self, y: np.ndarray | float) -> np.ndarray:
        with np.errstate(over="ignore"):
            found = self.pivot + (y - self.pivot - self.shift) / self.stretch
        if not self.piled:
            return found
        return np.where(found > self.pivot, found, self.floor + (y - self.floor) / self._swell)

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        return np.where(y < self.floor, np.inf, self.unmoved_law.exponent_measure(self.unmoved(y)))

    def level(self, measure: np.ndarray) -> np.ndarray:
        return self.moved(self.unmoved_law.level(measure))
