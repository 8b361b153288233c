"""Coverage of low flows and of dry days, on made-up rivers."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import signal, special, stats

import bayesmev as bm
from benchmarks.harness import publish, study
from benchmarks.intervals import SAMPLER, outcomes, scored

YEARS, TRUE_YEARS, JULY = 30, 20_000, slice(181, 212)
SCORES = np.linspace(-7, 7, 2801)
GAMMA = stats.gamma(2).isf(special.ndtr(-SCORES))
# The memory of the daily normal scores, and the flow from those and the season.
RIVERS = {
    "log-normal": (0.97, lambda z, season: np.exp(2 + 1.2 * season + 0.7 * z)),
    "gamma": (0.9, lambda z, season: np.exp(0.6 * season) * np.interp(z, SCORES, GAMMA)),
    "spring-fed": (0.95, lambda z, season: 1 + np.exp(1.5 + 0.8 * season + 0.8 * z)),
    "running dry": (0.95, lambda z, season: np.maximum(np.exp(2 + season + 0.7 * z) - 0.7, 0)),
}


def flows(river, years, rng):
    """As (year, day). Every year has 365 days, and its low season in the middle."""
    phi, flow = RIVERS[river]
    noise = rng.standard_normal(365 * (years + 1))
    z = signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise)[365:].reshape(years, 365)
    return flow(z, np.cos(2 * np.pi * np.arange(365) / 365))


@cache
def truths(river):
    q = flows(river, TRUE_YEARS, np.random.default_rng(0))
    lows = q.min(axis=1)
    levels = {years: np.quantile(lows, -np.expm1(-1 / years)) for years in (10, 100)}
    return levels, np.mean(q == 0), np.mean(q[:, JULY] == 0), np.mean(lows == 0)


def one_run(river, seed):
    q, (levels, dry, in_july, dry_years) = (
        flows(river, 2 * YEARS, np.random.default_rng([17, seed])),
        truths(river),
    )
    days = pd.date_range("1990", f"{1989 + YEARS}-12-31")
    days = days[(days.month != 2) | (days.day != 29)]
    how = {"lower": ["q"], "random_seed": seed, **SAMPLER}
    daily = bm.assess(pd.Series(q[:YEARS].ravel(), days, name="q"), **how)
    annual = bm.assess(pd.Series(q.min(axis=1), 1960 + np.arange(2 * YEARS), name="q"), **how)
    if dry:
        found = {
            "dry day": scored(daily.probability("q <= 0"), dry),
            "dry day in July": scored(daily.at(time="2019-07").probability("q <= 0"), in_july),
            "dry year, from minima": scored(annual.probability("q <= 0"), dry_years),
        }
    else:
        found = {f"{n}-year low": scored(daily.return_level("q", n), levels[n]) for n in levels}
        found["100-year low, from minima"] = scored(annual.return_level("q", 100), levels[100])
    return [{"river": river, "question": key, **each} for key, each in found.items()]


def run(runs, workers):
    tasks = [(river, seed) for seed in range(runs or 40) for river in RIVERS]
    found = outcomes(study("low_flows", one_run, tasks, workers))
    cells = found.groupby(["river", "question"], sort=False)
    table = {
        "covered": cells["covered"].mean().map("{:.0%}".format),
        "median over the truth": cells["ratio"].median().map("{:.2f}".format),
    }
    publish("low_flows", pd.DataFrame(table).reset_index())
