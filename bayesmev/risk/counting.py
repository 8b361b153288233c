"""From the probability of one row to a rate in years, of rows or of storms, and back."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesmev.margins.margin import measure_of, survival_of
from bayesmev.risk.durations import Lasting

COUNTS = ("rows", "storms")


@dataclass(frozen=True)
class Counting:
    """Counts rows. Arrays hold one entry for each draw, or a single one for the centre."""

    per_year: float

    # The most that a rate can be, in rows' worth.
    most: ClassVar[float] = 1.0

    def rate(self, probability: np.ndarray) -> np.ndarray:
        return probability * self.per_year

    def probability(self, rate: float, size: int = 1) -> np.ndarray:
        """The inverse of ``rate``, for so many draws."""
        return np.full(size, rate / self.per_year)

    def period(self, probability: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / self.rate(np.asarray(probability))

    def risk(self, probability: np.ndarray, years: float) -> np.ndarray:
        """The chance of at least one in so many years."""
        return survival_of(years * self.per_year * measure_of(probability))

    def rate_at_risk(self, risk: float, years: float) -> float:
        return float(
            self.per_year * survival_of(measure_of(np.array(risk)) / years / self.per_year)
        )


class _Poisson(Counting):
    def risk(self, probability: np.ndarray, years: float) -> np.ndarray:
        return survival_of(years * self.rate(np.asarray(probability)))

    def rate_at_risk(self, risk: float, years: float) -> float:
        return float(measure_of(np.array(risk)) / years)


class BlockStorms(_Poisson):
    """Storms behind block maxima: a block is spared when it has none (Langbein 1949)."""

    most = 20.0

    def rate(self, probability: np.ndarray) -> np.ndarray:
        return measure_of(probability) * self.per_year

    def probability(self, rate: float, size: int = 1) -> np.ndarray:
        return survival_of(super().probability(rate, size))


@dataclass(frozen=True)
class RowStorms(_Poisson):
    """Each storm spends ``durations`` rows in the event."""

    durations: Lasting

    def rate(self, probability: np.ndarray) -> np.ndarray:
        return probability * self.per_year / self.durations(probability)

    def probability(self, rate: float, size: int = 1) -> np.ndarray:
        found = plain = super().probability(rate, size)
        # Durations change far more slowly than probabilities do.
        for _ in range(25):
            found = np.minimum(plain * self.durations(found), 1.0)
        return found
