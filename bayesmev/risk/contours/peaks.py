"""The return level of any series, from a Pareto posterior for its storms' peaks."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize

from bayesmev._core.errors import InputError
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import draw_tail
from bayesmev.margins.thresholds import automatic_count
from bayesmev.records.storms import Storms
from bayesmev.risk.context import Context

DRAWS, LEAST_DISTINCT, BAND = 800, 5, (0.025, 0.975)
# A tail takes the largest few storms of an average year, or in a short record at least so many.
STORMS_A_YEAR, FEW_STORMS = 6, 50
# A value that holds this share of the rows, at the very end of a series, is its limit.
PILED_UP = 0.005


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows that have all of some variables, under a question's conditions."""

    names: tuple[str, ...]
    values: np.ndarray
    storms: Storms
    storm_size: float
    years: float
    # The physical limits, as (low or high, variable).
    limits: np.ndarray

    @classmethod
    def of(cls, context: Context, names: tuple[str, ...]) -> Self:
        record, current = context.record, context.current_record
        if record is None or current is None:
            raise InputError("This fit holds no rows in the data's units, which a contour needs.")
        values = np.column_stack([current.column(name) for name in names])
        seen, gaps = ~np.isnan(values).any(axis=1), record.storms.gaps
        if seen.sum() < 30:
            raise InputError(f"Only {seen.sum()} rows have all of {list(names)}, which is too few.")
        size = float(np.exp(np.mean([np.log(record.storm_size(name)) for name in names])))
        storms = Storms(record.storms.steps[seen], {name: gaps[name] for name in names})
        years = int(seen.sum()) / context.rates.of(names)
        limits = np.array([record.limits.get(name, (-np.inf, np.inf)) for name in names]).T
        return cls(names, values[seen], storms, size, years, limits)

    def level(self, y: np.ndarray, years: float, count: str) -> np.ndarray:
        """The level that storms of ``y``, or its rows, are expected to pass once in so many years.

        That is the predictive level (Coles and Tawn 1996). The ends of its 95% interval follow.
        """
        wanted = automatic_count(len(y), self.storm_size)
        most = int(max(STORMS_A_YEAR * self.years, FEW_STORMS, 3 * self.years / years))
        while True:
            threshold = np.partition(y, -wanted - 1)[-wanted - 1]
            peaks = np.sort(y[self.storms.peaks(y, threshold, self.storms.gap())])
            if len(peaks) > most and peaks[-most - 1] < peaks[-LEAST_DISTINCT]:
                threshold = peaks[-most - 1]
                peaks = peaks[peaks > threshold]
            counted = peaks if count == "storms" else y[y > threshold]
            if len(np.unique(peaks)) < LEAST_DISTINCT or ends_in_a_pile(y):
                return np.full(3, y.max())
            if len(counted) * years >= 2 * self.years:
                break
            if (wanted := 2 * wanted) > 0.4 * len(y):
                raise InputError(
                    f"The {years:g}-year contour would be empty, or no edge at all: no level is "
                    f"passed by {count} that often. Ask for a longer period."
                )
        # Every series takes the same random numbers, so that neighbours' errors agree.
        rng = np.random.default_rng(0)
        scale, shape = draw_tail(counted - threshold, DRAWS, rng, weight=len(peaks) / len(counted))
        expected = rng.gamma(len(peaks), len(counted) / len(peaks), DRAWS) * years / self.years
        draws = gpd.excess_at(np.log(expected), scale, shape)

        def passing(excess: float) -> float:
            return float(np.mean(expected * np.exp(-gpd.reduced(excess, scale, shape)))) - 1

        predictive = optimize.brentq(passing, 0, draws.max() * 1.001, xtol=1e-6 * scale.mean())
        return threshold + np.array([predictive, *np.quantile(draws, BAND)])


def ends_in_a_pile(y: np.ndarray) -> bool:
    return bool(np.count_nonzero(y == y.max()) > max(PILED_UP * len(y), 4))
