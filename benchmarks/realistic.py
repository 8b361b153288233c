"""Simulated records that are built as real ones are. None of them uses bayesmev.

Each is a function from a number of days and a generator to two columns. The truths come from ten
million days of the same process.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import signal, special, stats

from benchmarks.processes import normal_autoregression

DAYS, TRUE_DAYS, PIECE, YEAR = 7305, 10_000_000, 500_000, 365.25
# Events are five times rarer than the record is long. A true storm ends with this lull, in days.
YEARS, LULL = 100, 10


def normals(memory, n, rng, size=1):
    return normal_autoregression(memory, (n, size), rng).T


def winter(n):
    return np.cos(2 * np.pi * np.arange(n) / YEAR)


def river(n, rng):
    """Rain on three days in ten, and a river that drains it faster from wet ground."""
    wetness, noise = normals(0.45, n, rng, 2)
    rain = 9 * np.maximum(wetness - 0.5 + 0.2 * winter(n), 0) ** 1.6
    ground = signal.lfilter([0.05], [1, -0.95], rain)
    runoff = rain * (0.3 + 0.7 * ground / (ground + 2)) * np.exp(0.3 * noise)
    return rain, 2 + 12 * signal.lfilter([0.4], [1, -0.6], runoff)


def winter_coupling(n, rng):
    """Waves and surge that are both rough in winter, and go together only then."""
    first, second = normals(0.6, n, rng, 2)
    rho = 0.4 + 0.4 * winter(n)
    surge = (rho * first + np.sqrt(1 - rho**2) * second) * (0.12 + 0.04 * winter(n))
    return 2 * np.exp(0.4 * first + 0.3 * winter(n)), surge


def gaps(n, rng):
    """Skewed series that share their storms. ``record`` takes out the gaps."""
    shared, first, second = normals(0.7, n, rng, 3)
    storm = -special.log_ndtr(shared)
    return 5 + 2 * storm + first, np.exp(0.25 * storm + 0.3 * second)


def stormy_decades(n, rng):
    """Storminess that wanders with a memory of three years."""
    (slow,), (first, second) = normals(1 - 1 / (3 * YEAR), n, rng), normals(0.5, n, rng, 2)
    gust = stats.weibull_min(2).ppf(special.ndtr(first))
    return 9 * gust * np.exp(0.05 * slow), np.exp(0.3 * first + 0.35 * second + 0.08 * slow)


def rounded(n, rng):
    """Student pairs, in steps of about a third of their tails' scale."""
    first, second, *rest = normals(0.5, n, rng, 8)
    spread = np.sqrt(np.mean(np.square(rest), axis=0))
    chances = special.stdtr(6, -np.array([first, 0.5 * first + 0.866 * second]) / spread)
    wind, rain = stats.weibull_min(2, scale=10).isf(chances[0]), -6 * np.log(chances[1])
    return np.round(wind), 2 * np.round(rain / 2)


def wind_sea(n, rng):
    """Waves that grow with two days of wind, over a swell that has its own weather."""
    gust, swell = normals(0.65, n, rng, 2)
    wind = stats.weibull_min(2.2, scale=9).ppf(special.ndtr(gust)) * (1 + 0.2 * winter(n))
    sea = 0.02 * signal.lfilter([0.6, 0.4], 1, wind**2)
    return wind, np.hypot(sea, 1.2 * np.exp(0.5 * swell))


TUNED_ON = {"river": river, "coupling in winter": winter_coupling, "gaps": gaps}
UNSEEN = {"stormy decades": stormy_decades, "rounding": rounded, "wind sea": wind_sea}
LAWS = TUNED_ON | UNSEEN


def record(name, rng):
    values = np.column_stack(LAWS[name](DAYS, rng))
    if name == "gaps":
        values[(normals(0.995, DAYS, rng, 2).T > 1.1) | (rng.random(values.shape) < 0.03)] = np.nan
    return pd.DataFrame(values, pd.date_range("2000", periods=DAYS), ["a", "b"])


def storms(inside):
    return int(np.sum(np.diff(np.flatnonzero(inside), prepend=-np.inf) > LULL))


@cache
def truths(name):
    """An "and" and a sum, each with its probability and period; and the 100-year level of b."""
    rng = np.random.default_rng(99)
    x = np.vstack([np.column_stack(LAWS[name](PIECE, rng)) for _ in range(TRUE_DAYS // PIECE)])
    ordered, years = np.sort(x, axis=0)[::-1], TRUE_DAYS / YEAR
    # Recorded steps put a level midway between two values.
    nudge = np.array([0.5, 1.0]) * (name == "rounding")

    def rank_of(event):
        low, high = 1.0, TRUE_DAYS / 20
        for _ in range(18):
            middle = np.sqrt(low * high)
            common = storms(event(int(middle))) > years / YEARS
            low, high = (low, middle) if common else (middle, high)
        return int(high)

    a, b = ordered[rank_of(lambda k: (x[:, 0] > ordered[k, 0]) & (x[:, 1] > ordered[k, 1]))] + nudge
    weight = round(float(x[:, 0].std() / x[:, 1].std()), 3)
    total = x[:, 0] + weight * x[:, 1]
    totals = np.sort(total)[::-1]
    high = totals[rank_of(lambda k: total > totals[k])]
    events = {
        "and": (f"a > {a} and b > {b}", (x[:, 0] > a) & (x[:, 1] > b)),
        "sum": (f"a + {weight} * b > {high}", total > high),
    }
    found = {k: [text, hit.mean(), years / storms(hit)] for k, (text, hit) in events.items()}
    return found, ordered[rank_of(lambda k: x[:, 1] > ordered[k, 1]), 1] + nudge[1]
