"""Made-up tide gauges, with waves that follow the surge. None of them uses bayesmev."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.processes import normal_autoregression

YEARS, TRUE_YEARS, HOURS, LULL = 20, 6000, 8766, 72
# The constituents' periods in hours, and their amplitudes as shares of half the spring range.
M2, S2, N2, K2, M4, MS4 = 12.4206012, 12.0, 12.6583475, 11.9672348, 6.2103006, 6.1033392
K1, O1, P1 = 23.9344696, 25.8193417, 24.0658877
TIDES = {
    "semidiurnal": {M2: 0.75, S2: 0.25, N2: 0.14, K2: 0.07, K1: 0.04},
    "mixed": {M2: 0.45, S2: 0.12, N2: 0.1, K1: 0.3, O1: 0.19, P1: 0.09},
    "diurnal": {K1: 0.5, O1: 0.45, P1: 0.16, M2: 0.08},
    "double high waters": {M2: 0.8, S2: 0.2, M4: -0.25, MS4: -0.1},
}
# The tide, its spring range in the surge's standard deviations, and the surge's law.
GAUGES = {
    "semidiurnal, 20": ("semidiurnal", 20, stats.laplace(scale=0.5**0.5)),
    "semidiurnal, 1": ("semidiurnal", 1, stats.gumbel_r(scale=0.78)),
    "mixed, 10": ("mixed", 10, stats.gumbel_r(scale=0.78)),
    "diurnal, 4": ("diurnal", 4, stats.t(8, scale=0.866)),
    "double high waters, 12": ("double high waters", 12, stats.norm()),
}
SCORES = np.linspace(-7, 7, 2001)


def hourly(name, years, rng):
    kind, spring_range, law = GAUGES[name]
    hours = np.arange(years * HOURS) + rng.integers(10**6)
    # The main lines swing with the moon's node, as real ones do.
    node = np.cos(2 * np.pi * hours / (18.613 * HOURS))
    swings = {M2: -0.037, K1: 0.11, O1: 0.19}
    tide = sum(
        size * (1 + swings.get(period, 0) * node) * np.cos(2 * np.pi * hours / period)
        for period, size in TIDES[kind].items()
    )
    weather, swell = normal_autoregression(0.96, (len(hours), 2), rng).T
    surge = np.interp(weather, SCORES, law.isf(special.ndtr(-SCORES)))
    return spring_range / 2 * tide + surge, 1.5 * np.exp(0.4 * (0.7 * weather + 0.714 * swell))


def record(name, daily, rng):
    """Twenty years of hours, or of each day's highest values."""
    index = pd.date_range("2000", periods=YEARS * HOURS, freq="h")
    table = pd.DataFrame(np.column_stack(hourly(name, YEARS, rng)), index, ["sea", "waves"])
    return table.resample("D").max() if daily else table


@cache
def truths(name):
    """For hours and for days: the 100-year sea level, and a joint event of 100 years."""
    rng, kept = np.random.default_rng(99), {False: [], True: []}
    for piece in range(TRUE_YEARS // 100):
        x = np.column_stack(hourly(name, 100, rng))
        for daily, rows in {False: x, True: x.reshape(-1, 24, 2).max(axis=1)}.items():
            high = np.flatnonzero(rows[:, 0] > np.quantile(rows[::7, 0], 0.98 if daily else 0.995))
            times = high * (24 if daily else 1) + piece * 100 * HOURS
            kept[daily].append(np.column_stack([times, rows[high]]))
    return {str(daily): _levels(np.vstack(rows)) for daily, rows in kept.items()}


def _levels(rows):
    def solved(least_waves):
        among, (low, high) = rows[rows[:, 2] > least_waves], np.quantile(rows[:, 1], [0, 1])
        for _ in range(25):
            middle = (low + high) / 2
            storms = np.sum(np.diff(among[among[:, 1] > middle, 0], prepend=-np.inf) > LULL)
            low, high = (middle, high) if storms > TRUE_YEARS / 100 else (low, middle)
        return high

    return solved(0), f"sea > {solved(6.0)} and waves > 6"
