"""Made-up coasts with ordinary weather and a rare kind of storm. None of them uses bayesmev.

The rare storms' laws are not the model's own. The truths come from two million of those storms,
and from twenty million ordinary days.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.processes import normal_autoregression

DAYS, YEAR, YEARS, LULL = 10_957, 365.25, 100, 5


def pair(n, rho, rng, memory=0.0):
    first, second = normal_autoregression(memory, (n, 2), rng).T
    return np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * second])


def showers(n, rng):
    z = pair(n, 0.25, rng, 0.4)
    return np.column_stack([9 * np.maximum(z[:, 0] - 0.3, 0) ** 1.5, 0.12 * z[:, 1]])


def skewed(n, rng):
    return np.exp(0.35 * pair(n, 0.2, rng, 0.4))


def winters(n, rng):
    season = np.cos(2 * np.pi * np.arange(n) / YEAR)[:, None]
    return stats.weibull_min(1.6).ppf(special.ndtr(pair(n, 0.45, rng, 0.6))) * (1 + 0.25 * season)


def gamma_storms(n, rng):
    return stats.gamma([4, 5]).ppf(special.ndtr(pair(n, 0.7, rng))) * [20, 0.12]


def lognormal_storms(n, rng):
    return [4.2, 4.0] * np.exp(0.35 * pair(n, 0.6, rng))


def pareto_storms(n, rng):
    shared = rng.exponential(size=(n, 1))
    each = np.maximum(0.8 * shared, 0.9 * rng.exponential(size=(n, 2))) + 0.2 * shared
    return 3.2 + 1.2 * np.expm1(0.15 * each) / 0.15


def weibull_storms(n, rng):
    spread = np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    return stats.weibull_min(2.2).ppf(special.stdtr(4, pair(n, 0.5, rng) / spread)) * [6.5, 5.5]


def by_track(n, rng):
    """Wind falls off with the distance of the track, and the surge goes as its square."""
    wind = rng.uniform(0.6, 1.5, n) * np.exp(-(rng.uniform(0, 1, n) ** 2))
    return np.column_stack([140 * wind * rng.gamma(10, 0.1, n), 1.1 * wind**2 + 0.15])


def one_sided(n, rng):
    """Large in the second variable, and only a little raised in the first."""
    z = pair(n, 0.4, rng)
    return np.column_stack([2.2 + 0.9 * z[:, 0], 4 + 2.2 * np.abs(z[:, 1])])


def gumbel_storms(n, rng):
    return stats.gumbel_r([6.5, 6], [1.5, 1.8]).ppf(special.ndtr(pair(n, 0.45, rng)))


def beta_storms(n, rng):
    """Bounded, and joined more closely when weak than when strong."""
    clayton = (1 + rng.exponential(size=(n, 2)) / rng.gamma(0.5, size=(n, 1))) ** -0.5
    return stats.beta(2, 4, 2.5, [9, 7]).ppf(clayton)


def rayleigh_storms(n, rng):
    return stats.rayleigh([40, 0.35], [45, 0.35]).ppf(special.ndtr(pair(n, 0.8, rng)))


class Coast(NamedTuple):
    weather: object
    storms: object
    # The years between rare storms, and the share of its peak that one has on each of its days.
    every: float
    days: tuple = (1.0,)


TUNED_ON = {
    "gamma, 3 years": Coast(showers, gamma_storms, 3),
    "log-normal, 5 years": Coast(skewed, lognormal_storms, 5, (0.6, 1.0, 0.7)),
    "Weibull, 2 years": Coast(winters, weibull_storms, 2, (0.8, 1.0, 0.5)),
    "Pareto, 10 years": Coast(skewed, pareto_storms, 10),
    "by track, 4 years": Coast(showers, by_track, 4, (1.0, 0.4)),
    "one-sided, 6 years": Coast(winters, one_sided, 6),
}
UNSEEN = {
    "Gumbel, 5 years": Coast(winters, gumbel_storms, 5, (0.5, 1.0, 0.8, 0.4)),
    "beta, 3 years": Coast(skewed, beta_storms, 3),
    "Rayleigh, 8 years": Coast(showers, rayleigh_storms, 8, (1.0, 0.6)),
}
COASTS = TUNED_ON | UNSEEN


def record(name, rng):
    """Thirty years of days, and the labels of the rare storms, which come in autumn."""
    coast, index = COASTS[name], pd.date_range("1990", periods=DAYS)
    values, count = coast.weather(DAYS, rng), rng.poisson(DAYS / YEAR / coast.every)
    starts = (YEAR * (rng.integers(30, size=count) + rng.uniform(0.6, 0.85, count))).astype(int)
    rows, peaks = starts[:, None] + np.arange(len(coast.days)), coast.storms(count, rng)
    np.maximum.at(values, rows, peaks[:, None] * np.array(coast.days)[:, None])
    labels = pd.Series("hurricane", index[np.unique(rows)])
    return pd.DataFrame(values, index, ["a", "b"]), labels


@cache
def truths(name):
    """Three events of 100 years: each variable alone, and both at equally rare levels."""
    coast, rng = COASTS[name], np.random.default_rng(99)
    rare, days = coast.storms(2_000_000, rng), []
    for piece in range(20):
        x = coast.weather(1_000_000, rng)
        rows = np.flatnonzero((x > np.quantile(x, 0.995, axis=0)).any(axis=1))
        days.append(np.column_stack([rows + 1e6 * piece, x[rows]]))
    days = np.vstack(days)

    def rate(levels):
        inside = days[(days[:, 1:] > levels).all(axis=1), 0]
        ordinary = np.sum(np.diff(inside, prepend=-np.inf) > LULL) * YEAR / 2e7
        return ordinary + (rare > levels).all(axis=1).mean() / coast.every

    def solved(levels_at):
        low, high = 0.3, 0.9999
        for _ in range(16):
            middle = (low + high) / 2
            low, high = (middle, high) if rate(levels_at(middle)) > 1 / YEARS else (low, middle)
        return levels_at(high)

    ordered = np.sort(rare, axis=0)
    a, b, both = (
        solved(lambda q, asked=asked: np.where(asked, ordered[int(q * len(rare))], -np.inf))
        for asked in ([1, 0], [0, 1], [1, 1])
    )
    return {"a": f"a > {a[0]}", "b": f"b > {b[1]}", "joint": f"a > {both[0]} and b > {both[1]}"}
