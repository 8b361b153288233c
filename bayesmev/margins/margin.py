"""The law of one variable, with a batch of parameter draws.

A margin works on ``sign * x``, so that its extreme side is always the upper one. It speaks in
intensities ``-log F``, the reciprocals of unit Fréchet values, which keep tiny probabilities exact.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesmev.margins import gpd


def intensity_of(survival: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.minimum(survival, 1.0))


def survival_of(intensity: np.ndarray) -> np.ndarray:
    return -np.expm1(-intensity)


@dataclass(frozen=True, eq=False)
class Margin:
    sign: int
    # Below this the answer rests on the bulk of the data.
    threshold: float
    fitted: ClassVar[tuple[str, ...]] = ()

    def intensity(self, y: Any) -> np.ndarray:
        raise NotImplementedError

    def level(self, intensity: np.ndarray) -> np.ndarray:
        """The inverse of ``intensity``."""
        raise NotImplementedError

    @property
    def known_up_to(self) -> float:
        """The level beyond which this margin cannot speak."""
        return np.inf

    def take(self, index: Any) -> Self:
        """The draws at ``index``, shaped like it."""
        return replace(self, **{name: getattr(self, name)[index] for name in self.fitted})


@dataclass(frozen=True, eq=False)
class RankMargin(Margin):
    """``F(y) = #{y_i <= y} / (n + 1)``."""

    ordered: np.ndarray

    def survival(self, y: Any) -> np.ndarray:
        return 1 - np.searchsorted(self.ordered, y, side="right") / (len(self.ordered) + 1)

    def value_at(self, survival: np.ndarray) -> np.ndarray:
        size = len(self.ordered)
        rank = np.ceil((1 - survival) * (size + 1) - 1e-7).astype(int)
        return self.ordered[np.clip(rank, 1, size) - 1]

    def intensity(self, y: Any) -> np.ndarray:
        return intensity_of(self.survival(y))

    def level(self, intensity: np.ndarray) -> np.ndarray:
        return self.value_at(survival_of(intensity))

    @property
    def known_up_to(self) -> float:
        return float(self.ordered[-1])


@dataclass(frozen=True, eq=False)
class ParetoMargin(Margin):
    """Empirical up to the threshold, generalised Pareto above it (Coles and Tawn 1991)."""

    body: RankMargin
    n_above: int
    scale: np.ndarray
    shape: np.ndarray
    rate: np.ndarray
    # In order. If they were recorded in steps, they are spread over them.
    excess: np.ndarray
    step: float = 0.0
    fitted: ClassVar[tuple[str, ...]] = ("scale", "shape", "rate")

    @property
    def _body_stretch(self) -> np.ndarray:
        """The body takes whatever probability a draw's own rate leaves."""
        return (1 - self.rate) / (1 - self.n_above / (len(self.body.ordered) + 1))

    def intensity(self, y: Any) -> np.ndarray:
        excess = np.clip(y - self.threshold, 0.0, 1e300)
        with np.errstate(over="ignore", invalid="ignore"):
            tail = self.rate * np.exp(-gpd.reduced(excess, self.scale, self.shape))
        body = 1 - (1 - self.body.survival(y)) * self._body_stretch
        return intensity_of(np.where(y > self.threshold, np.nan_to_num(tail), body))

    def level(self, intensity: np.ndarray) -> np.ndarray:
        survival = survival_of(intensity)
        with np.errstate(divide="ignore"):
            depth = np.log(self.rate / survival)
        level = np.asarray(self.threshold + gpd.excess_at(depth, self.scale, self.shape))
        low = np.broadcast_to(depth <= 0, level.shape)
        if low.any():
            stretched = np.broadcast_to(1 - (1 - survival) / self._body_stretch, level.shape)
            level[low] = np.minimum(self.body.value_at(stretched[low]), self.threshold)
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

    def intensity(self, y: Any) -> np.ndarray:
        with np.errstate(over="ignore"):
            free = np.exp(-gpd.reduced(y - self.loc, self.scale, self.shape))
        return np.where(y < self.floor, np.inf, free)

    def level(self, intensity: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            free = self.loc + gpd.excess_at(-np.log(intensity), self.scale, self.shape)
        return np.maximum(free, self.floor)


@dataclass(frozen=True, eq=False)
class KnownMargin(Margin):
    """A frozen SciPy distribution of ``x``."""

    law: Any

    def intensity(self, y: Any) -> np.ndarray:
        tail, body = (self.law.sf, self.law.cdf)[:: self.sign]
        with np.errstate(all="ignore"):
            survival = tail(self.sign * y)
            return np.where(survival < 0.5, intensity_of(survival), -np.log(body(self.sign * y)))

    def level(self, intensity: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            inverse = self.law.isf if self.sign > 0 else self.law.ppf
            return self.sign * inverse(np.clip(survival_of(intensity), 1e-300, 1 - 1e-16))
