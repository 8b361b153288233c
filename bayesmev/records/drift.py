"""The slow change of a covariate over the years, such as that of global temperature."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.tuning import DRIFT_ALARM, DRIFT_BANDWIDTH

LEAST_YEARS = 8


@dataclass(frozen=True, eq=False)
class Drift:
    """A covariate's mean level in each year, by local linear regression (Fan 1992)."""

    times: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, time: np.ndarray) -> Self | None:
        """None unless the yearly means follow time, beyond what their memory explains."""
        seen = ~np.isnan(values)
        year = (time[seen] - time[seen].min() + 1e-3).astype(int)
        sizes = np.bincount(year)
        whole = sizes > 0.8 * np.median(sizes[sizes > 0])
        t, means = (np.bincount(year, x[seen])[whole] / sizes[whole] for x in (time, values))
        if len(t) < LEAST_YEARS or np.ptp(means) < 1e-6 * np.nanstd(values):
            return None
        lag = t - t[:, None]
        near = np.exp(-((lag / max(DRIFT_BANDWIDTH * np.ptp(t), 2.0)) ** 2) / 2) + 1e-12
        first, second = ((near * lag**k).sum(axis=1, keepdims=True) for k in (1, 2))
        weights = near * (second - first * lag)
        levels = weights @ means / weights.sum(axis=1)
        rest, rho = means - levels, np.corrcoef(t, means)[0, 1]
        memory = np.clip(rest[1:] @ rest[:-1] / (rest @ rest + 1e-300) + 3 / len(t), 0, 0.9)
        worth = (len(t) - 2) * (1 - memory) / (1 + memory)
        chance = 2 * special.stdtr(len(t) - 2, -abs(rho) * np.sqrt(worth / max(1 - rho**2, 1e-12)))
        return cls(t, levels) if chance < DRIFT_ALARM else None

    def at(self, time: np.ndarray | float) -> np.ndarray:
        """Past the record the level stays."""
        return np.interp(time, self.times, self.levels)

    def moved(self, values: np.ndarray, time: np.ndarray, to: float) -> np.ndarray:
        """The values as they would be at another time."""
        return values + self.at(to) - self.at(time)


def drifting(known: Mapping[str, np.ndarray], keys: Iterable[str]) -> list[str]:
    """Those of some covariates that change over the years."""
    numbers = (key for key in keys if key in known and known[key].dtype.kind == "f")
    return [key for key in numbers if "trend" in known and Drift.of(known[key], known["trend"])]
