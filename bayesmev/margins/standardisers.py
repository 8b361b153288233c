"""Margins inside a censored likelihood: the rows that it reads, and their Fréchet values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.xp import Array, Values


@dataclass(frozen=True)
class Rows:
    """Distinct rows, censored at ``levels``. Rows with no exceedance may be counted, not stored."""

    values: np.ndarray  # of sign * x, with NaN where missing
    levels: np.ndarray
    counts: np.ndarray

    @property
    def above(self) -> np.ndarray:
        return self.values > self.levels

    @property
    def entry(self) -> np.ndarray:
        """Where each value stands in a vector of the levels, then the exceedances."""
        d = len(self.levels)
        return np.where(self.above, d - 1 + np.cumsum(self.above).reshape(-1, d), np.arange(d))

    def entries(self, at_levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """That vector, with these values standing for the levels, and each entry's column."""
        columns = np.append(np.arange(len(self.levels)), np.nonzero(self.above)[1])
        return np.append(at_levels, self.values[self.above]), columns


class Standardiser:
    """The margins' parameters, and the map to the Fréchet scale."""

    parameters: tuple[Parameter, ...] = ()
    start: Values
    # The log-likelihoods of what is known beyond the rows, such as a history.
    beyond_rows: Callable[[Values], Array] | None = None

    def __call__(self, values: Values) -> tuple[Array, Array]:
        """Log Fréchet values and log Jacobians, in the order of ``Rows.entry``."""
        raise NotImplementedError


class FixedMargins(Standardiser):
    def __init__(self, log_z: np.ndarray, log_jacobian: np.ndarray | float = 0.0) -> None:
        self.log_z, self.log_jacobian, self.start = log_z, log_jacobian + 0 * log_z, {}

    def __call__(self, values: Values) -> tuple[Array, Array]:
        return self.log_z, self.log_jacobian
