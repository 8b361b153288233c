"""The sets that parameters live in, each as a smooth bijection from unconstrained coordinates.

One declaration serves validation, the optimiser, the sampler and PyMC's transforms. Values and
coordinates both have a last axis; ``earlier`` holds the parameters declared before this one.
"""

from dataclasses import dataclass

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Array, Values


class Domain:
    """A set of allowed values, inside the open interval ``(low, high)``."""

    low: float = -np.inf
    high: float = np.inf
    # Whether the ends of the interval are themselves allowed.
    closed = False
    # The earlier parameters that the bijection reads.
    needs: tuple[str, ...] = ()
    # A condition on the whole vector, in words, for `holds`.
    condition = ""
    # Whether the interval is the only constraint.
    entrywise = False
    # The optimiser's box; an estimate on its edge has run off to a limit of the model.
    search: tuple[float, float] = (-np.inf, np.inf)

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        """The value, and the log determinant of the Jacobian."""
        raise NotImplementedError

    def inverse(self, value: Array, earlier: Values) -> Array:
        raise NotImplementedError

    def inside(self, value: Array) -> Array:
        """Whether each entry lies in the interval."""
        if self.closed:
            return (value >= self.low) & (value <= self.high)
        return (value > self.low) & (value < self.high)

    def holds(self, value: Array, earlier: Values) -> Array:
        """Whether each vector meets ``condition``."""
        return True


@dataclass(frozen=True)
class Interval(Domain):
    """Entries between two bounds, either of which may be infinite."""

    low: float = -np.inf
    high: float = np.inf
    search: tuple[float, float] = (-np.inf, np.inf)
    entrywise = True

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        if np.isfinite(self.low) and np.isfinite(self.high):
            width, log_share = self.high - self.low, -xp.softplus(-u)
            return self.low + width * xp.exp(log_share), xp.total(2 * log_share - u + np.log(width))
        if np.isfinite(self.low):
            return self.low + xp.exp(u), xp.total(u)
        if np.isfinite(self.high):
            return self.high - xp.exp(u), xp.total(u)
        return u, xp.total(0 * u)

    def inverse(self, value: Array, earlier: Values) -> Array:
        if np.isfinite(self.low) and np.isfinite(self.high):
            return xp.log(value - self.low) - xp.log(self.high - value)
        if np.isfinite(self.low):
            return xp.log(value - self.low)
        return xp.log(self.high - value) if np.isfinite(self.high) else value


@dataclass(frozen=True)
class UpToOne(Interval):
    """Entries in (0, 1]."""

    low: float = 0.0
    high: float = 1.0
    search: tuple[float, float] = (-9.0, 12.0)

    def inside(self, value: Array) -> Array:
        return (value > 0) & (value <= 1)


class Within(Domain):
    """Entries that each have their own finite bounds."""

    search = (-60.0, 12.0)

    def __init__(self, start: Array, end: Array) -> None:
        self._start, self._end = start, end

    def bounds(self, earlier: Values) -> tuple[Array, Array]:
        return self._start, self._end

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        (start, end), log_share = self.bounds(earlier), -xp.softplus(-u)
        log_jacobian = xp.total(2 * log_share - u + xp.log(end - start))
        return start + (end - start) * xp.exp(log_share), log_jacobian

    def inverse(self, value: Array, earlier: Values) -> Array:
        start, end = self.bounds(earlier)
        return xp.log(value - start) - xp.log(end - value)


class InUnits(Domain):
    """Any numbers, or with ``log`` positive ones, in coordinates that are free of their units."""

    def __init__(self, centre: Array, unit: np.ndarray, log: bool = False) -> None:
        self._centre, self._unit, self._log = centre, unit, log
        self.low = 0.0 if log else -np.inf

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        log_jacobian = xp.total(u * self._log + np.log(self._unit))
        return self._centre + (xp.exp(u) if self._log else u) * self._unit, log_jacobian

    def inverse(self, value: Array, earlier: Values) -> Array:
        scaled = (value - self._centre) / self._unit
        return xp.log(scaled) if self._log else scaled


POSITIVE = Interval(0.0, np.inf, search=(-9.0, 9.0))
UNIT = Interval(0.0, 1.0, search=(-9.0, 12.0))
