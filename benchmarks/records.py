"""Simulated records with everything at once: any class, margins, memory, season and trend.

None of them uses bayesmev. Their truths come from ten million simulated rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.processes import normal_autoregression

LIGHT, HEAVY, BOUNDED = (
    stats.gamma(3, scale=4),
    stats.lomax(4, scale=30),
    stats.beta(2, 3, scale=30),
)
NORMAL, SKEWED, EXPONENTIAL = stats.norm(10, 5), stats.lognorm(0.5, scale=10), stats.expon(0, 8)
FIRST_YEAR, TRUE_ROWS, PIECE = 2000, 10_000_000, 500_000


# Each of these makes a function from (rows, variables, generator) to survival probabilities.


def normals(rho, memory, n, d, rng):
    root = np.linalg.cholesky(rho + (1 - rho) * np.eye(d))
    return normal_autoregression(memory, (n, d), rng) @ root.T


def gaussian(rho, memory=0.0):
    return lambda n, d, rng: special.ndtr(normals(rho, memory, n, d, rng))


def student(rho, nu, memory=0.0):
    def simulate(n, d, rng):
        spread = np.sqrt(np.mean(normal_autoregression(memory, (n, nu), rng) ** 2, axis=1))
        return special.stdtr(nu, normals(rho, memory, n, d, rng) / spread[:, None])

    return simulate


def logistic(alpha, lags=(1,)):
    """By Kanter's positive stable variable, with a moving maximum over ``lags``."""

    def simulate(n, d, rng):
        size = n + len(lags)
        u, e = rng.uniform(0, np.pi, (size, 1)), rng.exponential(size=(size, d + 1))
        stable = np.sin(alpha * u) ** alpha * (np.sin((1 - alpha) * u) / e[:, :1]) ** (1 - alpha)
        z = stable / np.sin(u) / e[:, 1:] ** alpha
        peak = np.max([w / sum(lags) * z[lag : lag + n] for lag, w in enumerate(lags)], axis=0)
        return -np.expm1(-1 / peak)

    return simulate


def inverted(law):
    return lambda n, d, rng: 1 - law(n, d, rng)


def frank(theta):
    def simulate(n, d, rng):
        frailty = rng.logseries(-np.expm1(-theta), (n, 1))
        return -np.log1p(np.expm1(-theta) * np.exp(-rng.exponential(size=(n, d)) / frailty)) / theta

    return simulate


def clayton(theta):
    def simulate(n, d, rng):
        frailty = rng.gamma(1 / theta, size=(n, 1))
        return -np.expm1(-np.log1p(rng.exponential(size=(n, d)) / frailty) / theta)

    return simulate


def laplace(rho):
    """Normals with an exponential variance: elliptical, but neither Gaussian nor Student."""

    def simulate(n, d, rng):
        values = normals(rho, 0.0, n, d, rng) * np.sqrt(rng.exponential(size=(n, 1)))
        return stats.laplace(scale=np.sqrt(0.5)).sf(values)

    return simulate


def two_regimes(share, first, second):
    return lambda n, d, rng: np.where(
        rng.random((n, 1)) < share, first(n, d, rng), second(n, d, rng)
    )


@dataclass(frozen=True)
class Case:
    law: Callable
    margins: tuple
    rows: int = 4000
    # The amplitude of the season, and the rise over the record, in the margins' own units.
    season: float = 0.0
    rise: float = 0.0

    def values(self, survival, years):
        wave = self.season * np.cos(2 * np.pi * years)[:, None]
        shift = wave + self.rise * (years[:, None] - FIRST_YEAR) * 365.25 / self.rows
        each = [quantile(m, own) for m, own in zip(self.margins, survival.T, strict=True)]
        return np.column_stack(each) * np.exp(0.04 * wave) + shift

    def record(self, rng):
        years = FIRST_YEAR + (np.arange(self.rows) + 0.5) / 365.25
        values = self.values(self.law(self.rows, len(self.margins), rng), years)
        days = pd.date_range(str(FIRST_YEAR), periods=self.rows)
        return pd.DataFrame(values, days, list("abcde"[: len(self.margins)]))


SCORES = np.linspace(-7, 7, 5601)


@cache
def _quantiles(margin):
    return margin.isf(special.ndtr(SCORES))


def quantile(margin, survival):
    return np.interp(special.ndtri(survival), SCORES, _quantiles(margin))


REPORTED = {
    "Gaussian": Case(gaussian(0.6), (LIGHT, HEAVY)),
    "logistic": Case(logistic(0.6), (SKEWED, BOUNDED)),
    "Student": Case(student(0.4, 4), (NORMAL, LIGHT)),
    "Frank": Case(frank(5), (EXPONENTIAL, SKEWED), 10_000),
    "two regimes": Case(two_regimes(0.3, logistic(0.3), gaussian(0.1)), (LIGHT, NORMAL)),
    "inverted logistic, 3": Case(inverted(logistic(0.5)), (HEAVY, LIGHT, BOUNDED)),
    "logistic, 5": Case(logistic(0.5), (LIGHT, SKEWED, NORMAL, HEAVY, EXPONENTIAL)),
    "Gaussian, 4, memory": Case(gaussian(0.7, 0.8), (LIGHT, SKEWED, NORMAL, EXPONENTIAL), 8000),
    "moving maxima": Case(logistic(0.5, (1, 2, 3, 2, 1)), (HEAVY, LIGHT), 10_000),
    "Gaussian, long memory, season": Case(gaussian(0.5, 0.95), (LIGHT, NORMAL), 12_000, 4),
    "logistic, trend": Case(logistic(0.7), (LIGHT, SKEWED), 8000, rise=10),
    "Student, 3, memory, season, trend": Case(
        student(0.6, 5, 0.7), (LIGHT, NORMAL, SKEWED), 10_000, 4, 8
    ),
}
TUNED_ON = {
    "weak Gaussian": Case(gaussian(0.35), (SKEWED, LIGHT)),
    "strong Gaussian": Case(gaussian(0.8), (NORMAL, EXPONENTIAL)),
    "weak logistic": Case(logistic(0.85), (LIGHT, LIGHT)),
    "strong logistic": Case(logistic(0.4), (HEAVY, NORMAL)),
    "weak Frank": Case(frank(3), (LIGHT, SKEWED)),
    "rare regime": Case(two_regimes(0.1, logistic(0.4), gaussian(0.4)), (SKEWED, EXPONENTIAL)),
    "bounded": Case(student(0.7, 8), (BOUNDED, NORMAL)),
    "short storms": Case(logistic(0.7, (3, 1, 2)), (SKEWED, HEAVY), 6000),
}
CASES = REPORTED | TUNED_ON


@cache
def questions(name):
    """Three events that each have a fifth of a chance in as many rows as the record's last year
    would give over its whole length: equal levels, levels of unequal rarity, and a sum.
    """
    case, rng = CASES[name], np.random.default_rng(99)
    target, d, names = 0.2 / case.rows, len(case.margins), list("abcde"[: len(case.margins)])
    last = FIRST_YEAR + np.floor((case.rows - 1) / 365.25)
    x = np.vstack([
        case.values(case.law(PIECE, d, rng), last + rng.random(PIECE)).astype("float32")
        for _ in range(TRUE_ROWS // PIECE)
    ])  # fmt: skip
    ordered = -np.sort(-x, axis=0)

    def levels(ranks):
        return ordered[np.minimum(ranks, TRUE_ROWS - 1).astype(int), np.arange(d)]

    def all_above(rarity):
        low, high = 1.0, TRUE_ROWS / 3.0
        rows = x[(x > levels(high * rarity)).all(axis=1)]
        for _ in range(25):
            middle = np.sqrt(low * high)
            common = np.sum((rows > levels(middle * rarity)).all(axis=1)) > target * TRUE_ROWS
            low, high = (low, middle) if common else (middle, high)
        return " and ".join(f"{n} > {v}" for n, v in zip(names, levels(high * rarity), strict=True))

    return target, {
        "and": all_above(np.ones(d)),
        "unequal": all_above(np.append(0.05, np.ones(d - 1))),
        "sum": f"{' + '.join(names)} > {np.quantile(x.sum(axis=1), 1 - target)}",
    }
