"""A variable between physical limits, with a mass on either of them.

The values strictly between the limits have the usual margin, on a scale that puts the limit of the
extreme side at infinity. The masses take their shares first, and that margin has the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from scipy import special

from bayesmev._core.numerics.parameters import Draws
from bayesmev._core.numerics.points import named_stream
from bayesmev._core.numerics.xp import Values
from bayesmev.margins.margin import Margin, measure_of, survival_of
from bayesmev.margins.masses import Mass
from bayesmev.records.record import Record

CALM, EXTREME = "calm mass", "extreme mass"


@dataclass(frozen=True, eq=False)
class Limits:
    """Of the oriented variable, so that ``high`` is on its extreme side."""

    low: float
    high: float
    # The level that goes to infinity. A rounded record's mass has all from there to ``high``.
    edge: float
    masses: Mapping[str, Mass] = field(default_factory=dict)

    @classmethod
    def of(cls, record: Record, name: str) -> Self:
        """Without their masses."""
        sign, y = record.signs[record.names.index(name)], record.oriented(name)
        low, high = sorted(sign * np.array(record.limits.get(name, (-np.inf, np.inf))))
        edge = high
        if np.any(y == high) and np.any(inside := (low < y) & (y < high)):
            top = int(np.argmax(y[inside]))
            width = _cells(y[inside], low, high)[top]
            edge = y[inside][top] + width / 2 if width else high
        return cls(float(low), float(high), float(edge))

    @property
    def rescaled(self) -> bool:
        return bool(np.isfinite(self.high))

    def scaled(self, y: np.ndarray | float) -> np.ndarray:
        if not self.rescaled:
            return np.asarray(y)
        return -np.log(np.clip(self.edge - y, 1e-300, 1e300))

    def unscaled(self, z: np.ndarray | float) -> np.ndarray:
        """However far out, it stops short of the limit, where only a mass may lie."""
        if not self.rescaled:
            return np.asarray(z)
        short = np.nextafter(self.edge - 1e-300, -np.inf)
        return np.minimum(self.edge - np.exp(np.minimum(np.negative(z), 700.0)), short)

    def between(self, y: np.ndarray, name: str) -> np.ndarray:
        """On the scale of the fit, with NaN for the values on a limit."""
        inside, found = (self.low < y) & (y < self.high), np.full(len(y), np.nan)
        found[inside] = y[inside]
        if self.rescaled:
            # Steps of rounding would be uneven on the new scale, so they are undone before it.
            noise = named_stream(name, "rounding").random(len(y))[inside] - 0.5
            found[inside] += _cells(y[inside], self.low, self.high) * noise
        return self.scaled(found)

    def on(self, y: np.ndarray) -> dict[str, np.ndarray]:
        """The rows of each mass that the values have."""
        each = {CALM: y == self.low, EXTREME: y == self.high}
        return {key: rows for key, rows in each.items() if rows.any()}

    @property
    def point(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(mass.point for mass in self.masses.values())])

    def split(self, coefficients: np.ndarray) -> Values:
        """By mass, from all their coefficients end to end."""
        ends = np.cumsum([len(mass.labels) for mass in self.masses.values()], dtype=int)
        return dict(zip(self.masses, np.split(coefficients, ends, axis=-1), strict=False))

    def law(self, inner: Margin, odds: Values) -> "LimitedMargin":
        """From the law between the limits, and the log odds of the masses."""
        calm, extreme = (special.expit(odds.get(key, -np.inf)) for key in (CALM, EXTREME))
        threshold = float(self.unscaled(inner.threshold)) if inner.threshold > -np.inf else -np.inf
        return LimitedMargin(inner.sign, threshold, inner, self, calm, extreme)


def _cells(y: np.ndarray, low: float, high: float) -> np.ndarray:
    """The width of the step that each value was recorded in; zero for a value without ties."""
    levels, which, ties = np.unique(y, return_inverse=True, return_counts=True)
    gaps = np.diff(levels, prepend=low, append=high)
    return np.where(ties > 1, np.minimum(gaps[:-1], gaps[1:]), 0.0)[which]


@dataclass(frozen=True, eq=False)
class LimitedMargin(Margin):
    """``extreme`` is the chance of that limit, and ``calm`` the other's share of the rest."""

    inner: Margin
    limits: Limits
    calm: np.ndarray
    extreme: np.ndarray
    # For a law with no mass of its own: all that ``inner`` has beyond this lies on the limit.
    cap: float = np.inf
    fitted: ClassVar[tuple[str, ...]] = ("calm", "extreme")

    @property
    def reference(self) -> Margin:
        return self.inner.reference

    def take(self, index: Draws) -> Self:
        masses = {k: x[index] for k in self.fitted if np.ndim(x := getattr(self, k))}
        return replace(self, inner=self.inner.take(index), **masses)

    @property
    def _between(self) -> np.ndarray:
        """What the inner law's chances are multiplied by."""
        share = (1 - self.extreme) * (1 - self.calm)
        if CALM in self.limits.masses and self.inner.threshold == -np.inf:
            # A law of maxima reaches below the limit, and that part must not add to the mass.
            above = survival_of(self.inner.exponent_measure(self.limits.scaled(self.limits.low)))
            share = share / np.maximum(above, 1e-12)
        return np.maximum(share, 1e-300)

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        limits = self.limits
        inner = survival_of(self.inner.exponent_measure(np.minimum(limits.scaled(y), self.cap)))
        inner = inner * ((y < limits.edge) | np.isfinite(self.cap))
        measure = measure_of(self.extreme + self._between * inner)
        return np.where(y < limits.low, np.inf, np.where(y < limits.high, measure, 0.0))

    def level(self, measure: np.ndarray) -> np.ndarray:
        limits, survival = self.limits, survival_of(measure)
        share = np.clip((survival - self.extreme) / self._between, 1e-300, 1 - 1e-16)
        scaled = self.inner.level(measure_of(share))
        found = np.maximum(limits.unscaled(scaled), limits.low)
        if CALM in limits.masses:
            calm = survival >= 1 - self.calm * (1 - self.extreme)
            found = np.where(calm, limits.low, found)
        return np.where((survival < self.extreme) | (scaled > self.cap), limits.high, found)


def between_limits(record: Record, limits: Mapping[str, Limits]) -> Record:
    """The record that the margins are fitted to."""
    values, levels = np.array(record.values), dict(record.storm_levels)
    for name, each in limits.items():
        sign = record.signs[j := record.names.index(name)]
        values[:, j] = sign * each.between(record.oriented(name), name)
        if name in levels:
            levels[name] = float(sign * each.scaled(sign * levels[name]))
    return replace(record, values=values, storm_levels=levels, limits={})


def chances_beyond(
    record: Record, name: str, law: LimitedMargin, between: np.ndarray
) -> np.ndarray:
    """Each row's chance of a more extreme value, from that ``between`` the limits.

    A value on a limit is censored: it takes a place at random within its mass. The days of a spell
    on the extreme limit keep together, deepest in its middle, so that it stays one storm.
    """
    y, noise = record.oriented(name), named_stream(name, "limits").random(len(record))
    extreme, calm = (np.broadcast_to(x, len(y)) for x in (law.extreme, law.calm))
    if (on := y == law.limits.high).any():
        rows, off = np.flatnonzero(on), np.concatenate([[-1], np.flatnonzero(~on), [len(y)]])
        after = np.searchsorted(off, rows)
        first, last = off[after - 1], off[after]
        depth = np.minimum(rows - first, last - rows) - noise[first + 1] + 1e-3 * noise[rows]
        noise[rows] = (np.argsort(np.argsort(-depth)) + 0.5) / len(rows)
    rest = np.where(y == law.limits.low, 1 - calm * noise, (1 - calm) * between)
    return np.where(on, extreme * noise, extreme + (1 - extreme) * rest)
