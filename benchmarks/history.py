"""What 300 years of history do for 40 gauged ones, on made-up rivers."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import bayesmev as bm
from benchmarks.harness import publish, study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored

FIRST, GAUGED, LAST, YEARS, NOTED, RHO = 1681, 1981, 2020, 500, 50, 0.7
RIVERS = {
    "GEV, shape 0.15": stats.genextreme(-0.15, 100, 35),
    "log-normal": stats.lognorm(0.5, scale=100),
    "gamma": stats.gamma(4, scale=25),
}
STORMS = 25


def history_of(maxima, threshold):
    """Its floods are known to within a tenth."""
    old = maxima.loc[: GAUGED - 1]
    events = {year: (0.9 * x, 1.1 * x) for year, x in old[old > threshold].items()}
    return bm.History(FIRST, GAUGED - 1, threshold, events)


def compared(case, ask, truth, data, history, seed):
    rows = []
    with rough_integrals():
        for given in (None, history):
            fit = bm.assess(data, history=given, random_seed=seed, **SAMPLER)
            rows.append(
                {"case": case, "seed": seed, "with": bool(given), **scored(ask(fit), truth)}
            )
    return rows


def one_river(name, seed):
    law, rng = RIVERS[name], np.random.default_rng([31, seed])
    maxima = pd.Series(
        law.rvs(LAST - FIRST + 1, random_state=rng), range(FIRST, LAST + 1), name="q"
    )
    past = history_of(maxima, law.isf(1 / NOTED))
    truth = law.isf(-np.expm1(-1 / YEARS))
    return compared(
        name, lambda fit: fit.return_level(years=YEARS), truth, maxima.loc[GAUGED:], past, seed
    )


def confluence(seed):
    """Two log-normal rivers whose storms are correlated, and a flood on both once in 500 years."""
    rng, law, count = (
        np.random.default_rng([31, seed]),
        stats.lognorm(0.5, scale=50),
        LAST - FIRST + 1,
    )
    normal = stats.multivariate_normal(cov=[[1, RHO], [RHO, 1]])
    flows = pd.DataFrame(50 * np.exp(0.5 * normal.rvs(count * STORMS, rng)), columns=["a", "b"])
    maxima = flows.groupby(FIRST + flows.index // STORMS).max()
    past = {name: history_of(maxima[name], law.isf(1 / NOTED / STORMS)) for name in flows}
    size = (LAST - GAUGED + 1) * STORMS
    days = pd.Timestamp(GAUGED, 1, 2) + pd.to_timedelta(np.arange(size) * 365.25 / STORMS, "D")

    def rate(z):
        return special.ndtr(-z) - 2 * special.owens_t(z, np.sqrt((1 - RHO) / (1 + RHO)))

    level = 50 * np.exp(0.5 * optimize.brentq(lambda z: rate(z) * STORMS * YEARS - 1, 0, 6))
    event, data = f"a > {level} and b > {level}", flows[-size:].set_axis(days.round("h"))
    return compared(
        "both of two rivers", lambda fit: fit.return_period(event), YEARS, data, past, seed
    )


def one_run(case, seed):
    return one_river(case, seed) if case in RIVERS else confluence(seed)


def run(runs, workers):
    tasks = [(case, seed) for seed in range(runs or 100) for case in (*RIVERS, "joint")]
    found, rows = outcomes(study("history", one_run, tasks, workers)), []
    for case, each in found.groupby("case", sort=False):
        ends = each[["lower", "upper"]].clip(1e-6, 1e6)
        # Periods span orders of magnitude, so their widths are in logs.
        ends = ends if case in RIVERS else np.log(ends)
        width = (
            (ends["upper"] - ends["lower"]).groupby([each["seed"], each["with"]]).mean().unstack()
        )
        covered = each.groupby("with")["covered"].mean()
        ratio = (width[True] / width[False]).median()
        rows.append([case, f"{covered[False]:.0%}", f"{covered[True]:.0%}", f"{ratio:.2f}"])
    publish(
        "history", pd.DataFrame(rows, columns=["river", "gauge alone", "with history", "width"])
    )
