"""The tail of a row's reach along an event's ray, fitted to a record and followed beyond it.

The tail's cumulative hazard is a power of a reference curve. That curve is a straight line, which
makes the tail a Weibull one, unless a Student copula describes the record better.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmev._core.tuning import (
    RAY_LEAST_ROWS,
    RAY_MORE_ROWS,
    RAY_NARROW,
    RAY_NARROW_SHARE,
    RAY_TEST_LEVEL,
    RAY_WIDE,
)
from bayesmev.margins.thresholds import automatic_count

# The log of the power has a wide normal prior. Most of it moves to a narrow one if the reference
# curve fits the whole record. These, and the rows in the tail, were chosen by simulation.
LOG_POWERS = np.linspace(-1.3, 1.3, 261)
MOST_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Hazard:
    """``-log P(reach > t)``, known at some ``t``, and proportional to ``t`` outside them."""

    reach: np.ndarray
    hazard: np.ndarray

    def __call__(self, reach: np.ndarray) -> np.ndarray:
        log_reach, log_slope = np.log(np.maximum(reach, 1e-300)), np.log(self.hazard / self.reach)
        return reach * np.exp(np.interp(log_reach, np.log(self.reach), log_slope))

    def p_value(self, reach: np.ndarray, storm_size: float, fitted: int = 0) -> float:
        """The likelihood-ratio test on nested bins, each a third of the one before."""
        shares = 0.5 / 3.0 ** np.arange(12)[::-1]
        shares = shares[shares * len(reach) >= 3 * storm_size]
        seen = np.diff([0, *np.sum(self(reach)[:, None] > -np.log(shares), axis=0), len(reach)])
        expected = len(reach) * np.diff([0, *shares, 1])
        deviance = 2 * special.xlogy(seen, seen / expected).sum() / storm_size
        return float(special.chdtrc(len(shares) - fitted, deviance))


def reference_for(
    reach: np.ndarray, storm_size: float, of_copula: Callable[[], Hazard | None]
) -> tuple[Hazard, bool]:
    """The straight line or the copula's curve, which is costly, and whether it fits the record."""
    line = Hazard(np.array([max(reach.mean(), 1e-9)]), np.ones(1))
    if len(reach) < RAY_LEAST_ROWS * storm_size:
        return line, False
    straight, copula = line.p_value(reach, storm_size, fitted=1), of_copula()
    if copula and copula.p_value(reach, storm_size) > max(straight, RAY_TEST_LEVEL):
        return copula, True
    return line, straight > RAY_TEST_LEVEL


class RayTail:
    """The posterior of the tail's power, rate and share of the rows."""

    def __init__(
        self, reach: np.ndarray, storm_size: float, of_copula: Callable[[], Hazard | None]
    ) -> None:
        self.reference, self.fits = reference_for(reach, storm_size, of_copula)
        rows, hazards = len(reach), self.reference(np.sort(reach)[::-1])
        count = int(min(RAY_MORE_ROWS * automatic_count(rows, storm_size), MOST_SHARE * rows))
        self._start = max(hazards[count], 1e-9)
        self._share, self._worth = count / rows, count / storm_size
        log_top = np.log(np.maximum(hazards[:count] / self._start, 1 + 1e-9))
        powers = np.exp(LOG_POWERS)
        self._mean_excess = np.expm1(powers[:, None] * log_top).mean(axis=1)
        loglik = self._worth * (np.log(powers / self._mean_excess) + powers * log_top.mean())
        wide, narrow = (np.exp(-((LOG_POWERS / sd) ** 2) / 2) / sd for sd in (RAY_WIDE, RAY_NARROW))
        prior = wide + self.fits * RAY_NARROW_SHARE * (narrow - wide)
        self._cdf = np.cumsum(special.softmax(loglik + np.log(prior)))

    def chance(self, reach: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Of passing ``reach``. The rows of ``u`` pick each draw's power, rate and share."""
        at = np.searchsorted(self._cdf, u[0]).clip(0, len(LOG_POWERS) - 1)
        rate, share = special.gammaincinv(self._worth, np.clip(u[1:], 1e-6, 1 - 1e-6)) / self._worth
        excess = np.maximum((self.reference(reach) / self._start) ** np.exp(LOG_POWERS[at]) - 1, 0)
        return self._share * share * np.exp(-rate * excess / self._mean_excess[at])
