"""Series with storms, whose rows follow a law of ``benchmarks.laws``.

Each gives survival probabilities, so a row's true risk is that of the law. The rate of storms in an
event is counted in a long run of the process.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import signal, special

from benchmarks.laws import LAWS, MARGINS


def normal_autoregression(coefficient, shape, rng):
    shocks = rng.standard_normal(shape) * np.sqrt(1 - coefficient**2)
    shocks[0] /= np.sqrt(1 - coefficient**2)
    return signal.lfilter([1], [1, -coefficient], shocks, axis=0)


def smooth(coefficient):
    """Two Gaussian autoregressions, taken to the law through its conditional distribution."""

    def simulate(law, n, rng):
        first, chance = special.ndtr(normal_autoregression(coefficient, (n, 2), rng)).T
        return np.column_stack([first, _second(law, first, chance)])

    return simulate


@cache
def _conditional_quantiles(law):
    """Normal scores of the second variable, over those of the first and of its conditional rank."""
    scores, fine = np.linspace(-6.5, 6.5, 261), np.linspace(-9, 7.5, 1651)
    with np.errstate(all="ignore"):
        beyond = LAWS[law].beyond(special.ndtr(scores)[:, None], special.ndtr(fine))
    ranks = np.maximum.accumulate(special.ndtri(np.clip(beyond, 1e-15, 1 - 1e-15)), axis=1)
    return np.array([np.interp(scores, row, fine) for row in ranks])


def _second(law, first, chance):
    from scipy import ndimage

    at = (special.ndtri([first, chance]) + 6.5) * 20
    return special.ndtr(
        ndimage.map_coordinates(_conditional_quantiles(law), at, order=1, mode="nearest")
    )


def moving_maxima(weights):
    """For a max-stable law, whose rows keep it under a moving maximum."""
    weights = np.array(weights) / np.sum(weights)

    def simulate(law, n, rng):
        z = -1 / np.log1p(-LAWS[law].simulate(n + len(weights), rng))
        peak = np.max([weight * z[lag : lag + n] for lag, weight in enumerate(weights)], axis=0)
        return -np.expm1(-1 / peak)

    return simulate


def random_length(mean):
    """A row of the law lasts for a geometric time, and wavers a little while it does."""

    def simulate(law, n, rng):
        storm = np.cumsum(rng.random(n) < 1 / mean)
        held = rng.standard_normal((storm[-1] + 1, 2))[storm]
        scores = np.sqrt(0.98) * held + np.sqrt(0.02) * rng.standard_normal((n, 2))
        first, chance = special.ndtr(scores).T
        return np.column_stack([first, _second(law, first, chance)])

    return simulate


PROCESSES = {
    "independent": lambda law, n, rng: LAWS[law].simulate(n, rng),
    "autoregression, 0.8": smooth(0.8),
    "autoregression, 0.98": smooth(0.98),
    "moving maxima": moving_maxima([1, 2, 3, 3, 2, 1]),
    "random length": random_length(5),
    # The constants were chosen on these.
    "autoregression, 0.93": smooth(0.93),
    "short maxima": moving_maxima([3, 1, 2]),
    "long storms": random_length(10),
}


def series(process, law, n, rng):
    survival = PROCESSES[process](law, n, rng)
    columns = {name: margin.isf(survival[:, j]) for j, (name, margin) in enumerate(MARGINS.items())}
    return pd.DataFrame(columns)


@cache
def rows_in_a_storm(process, law, survival, both, gap):
    """The mean number of rows that a storm spends with the first variable, or both, so high."""
    rows = storms = 0
    for seed in range(4):
        beyond = PROCESSES[process](law, 2_000_000, np.random.default_rng([7, seed])) < survival
        inside = np.flatnonzero(beyond.all(axis=1) if both else beyond[:, 0])
        rows, storms = rows + len(inside), storms + np.count_nonzero(np.diff(inside) > gap) + 1
    return rows / storms
