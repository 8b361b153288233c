"""Coverage where the correlation runs from 0.1 to 0.8 with a covariate."""

import time
from functools import cache

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats

import bayesmev as bm
from benchmarks.harness import publish, study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored

DAYS = pd.date_range("2000", "2019-12-31")
LOW, HIGH = np.arctanh([0.1, 0.8])
SLOPE, ENDS = (HIGH - LOW) / 2, {"weak": -0.8, "strong": 0.8}
# Each event is passed once in ten years of its own conditions.
TARGET = 1 / 3652.5


def correlation(x):
    return np.tanh((HIGH + LOW) / 2 + SLOPE * x)


def both_above(level, rho):
    def density(y):
        return np.exp(-y * y / 2) * special.ndtr((rho * y - level) / np.sqrt(1 - rho**2))

    return np.mean(integrate.quad_vec(density, level, 12)[0]) / np.sqrt(2 * np.pi)


@cache
def event(x):
    rho = correlation(np.linspace(-0.995, 0.995, 200) if x is None else x)
    level = optimize.brentq(lambda at: both_above(at, rho) - TARGET, 1, 6)
    return bm.all_above({"a": level, "b": level})


def record(seed, varies=True):
    rng = np.random.default_rng([29, seed])
    x, (first, noise) = rng.uniform(-1, 1, len(DAYS)), rng.standard_normal((2, len(DAYS)))
    rho = correlation(x * varies)
    rows = {"a": first, "b": rho * first + np.sqrt(1 - rho**2) * noise}
    return pd.DataFrame(rows, DAYS), pd.DataFrame({"x": x}, DAYS)


def fitted(model, data, covariates, varies, seed):
    if model == "assess":
        text = "auto" if varies else None
        return bm.assess(data, covariates=covariates, dependence=text, random_seed=seed)
    text, covariates = ("x", covariates) if varies else (None, None)
    if model == "conditional":
        how = {**SAMPLER, "random_seed": seed}
        return bm.conditional.fit(data, dependence=text, covariates=covariates, **how)
    sample = bm.ThresholdExcesses(data, covariates=covariates)
    return bm.fit_mle(sample, "gaussian", dependence=text)


def one_run(model, seed):
    (data, covariates), found = record(seed), []
    for varies in (True, False):
        fit, answers = fitted(model, data, covariates, varies, seed), {}
        with rough_integrals():
            answers["overall"] = scored(fit.probability(event(None)), TARGET)
            for name, x in ENDS.items():
                there = fit.at(x=x) if varies else fit
                answers[name] = scored(there.probability(event(x)), TARGET)
        # Only the copula's own effect has a true value. The others act on another scale.
        if varies and model == "gaussian":
            value, lower, upper = fit.effects.iloc[-1] / SLOPE
            answers["effect"] = {"ratio": value, "lower": lower, "upper": upper}
        labels = {"model": model, "formula": "x" if varies else "none"}
        found += [{**labels, "question": key, **answer} for key, answer in answers.items()]
    return found


def slope_run(seed):
    """Rows from the conditional model itself, whose effect on ``atanh(a)`` is then known."""
    rng, law = np.random.default_rng([30, seed]), stats.laplace()
    x, (first, noise) = rng.uniform(-1, 1, len(DAYS)), rng.laplace(size=(2, len(DAYS)))
    rows = {"a": first, "b": correlation(x) * first + np.abs(first) ** 0.2 * noise / 2}
    how = {"margins": [law, law], "covariates": {"x": x}, "random_seed": seed, "constrain": False}
    fit = bm.conditional.fit(rows, "a", dependence="x", **how, progressbar=False)
    value, lower, upper = fit.effects.iloc[-1] / SLOPE
    labels = {"model": "conditional", "formula": "x", "question": "effect"}
    return [{**labels, "ratio": value, "lower": lower, "upper": upper}]


def cell(runs):
    logs = np.log(runs["ratio"].clip(1e-9))
    return pd.Series({
        "runs": str(len(runs)),
        "covered": f"{runs['covered'].mean():.0%}",
        "median over truth": f"{np.exp(logs.median()):.2f}",
        "mean error in the log": f"{logs.abs().mean():.2f}",
    })  # fmt: skip


def run(runs, workers):
    models = ("gaussian", "conditional", "assess")
    tasks = [(model, seed) for seed in range(runs or 100) for model in models]
    slopes = study("varying_slopes", slope_run, [(seed,) for seed in range(runs or 100)], workers)
    found = outcomes(pd.concat([study("varying", one_run, tasks, workers), slopes]))
    found = found.sort_values("model", key=lambda names: names.map(models.index), kind="stable")
    cells = found.groupby(["model", "formula", "question"], sort=False)[found.columns]
    publish("varying", cells.apply(cell).reset_index())


def cost():
    """The processor time of ``assess``, and how often it takes in a term."""
    table = []
    bm.assess(record(0)[0], random_seed=0)
    for varies in (False, True):
        seconds, taken = np.zeros(2), 0
        for seed in range(20):
            data, covariates = record(seed, varies)
            for k, automatic in enumerate((False, True)):
                start = time.process_time()
                fit = fitted("assess", data, covariates, automatic, seed)
                seconds[k] += (time.process_time() - start) / 20
            taken += "dependence_effects" in fit.params
        table.append({
            "the correlation": "changes" if varies else "is constant",
            "records given a term": f"{taken} of 20",
            "seconds with `None`": f"{seconds[0]:.2f}",
            'seconds with `"auto"`': f"{seconds[1]:.2f}",
        })  # fmt: skip
    publish("varying_cost", table)
