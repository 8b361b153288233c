"""The standard scales that margins are transformed to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmev.margins.margin import measure_of, survival_of


@dataclass(frozen=True)
class Scale:
    """A standard margin: its value at an exponent measure, and back."""

    at: Callable[[np.ndarray], np.ndarray]
    measure: Callable[[np.ndarray], np.ndarray]


def _laplace(measure: np.ndarray) -> np.ndarray:
    return np.where(measure < np.log(2), -np.log(2 * survival_of(measure)), np.log(2) - measure)


def _laplace_measure(y: np.ndarray) -> np.ndarray:
    return np.where(y > 0, measure_of(np.exp(-np.abs(y)) / 2), np.log(2) - y)


GUMBEL = Scale(lambda measure: -np.log(measure), lambda y: np.exp(-y))
EXPONENTIAL = Scale(lambda s: -np.log(survival_of(s)), lambda y: measure_of(np.exp(-y)))
LAPLACE = Scale(_laplace, _laplace_measure)
SCALES = {"laplace": LAPLACE, "gumbel": GUMBEL}
