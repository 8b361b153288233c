"""Coverage of 95% intervals, from raw data, with each method's default thresholds."""

import numpy as np
import pandas as pd

import bayesmev as bm
from benchmarks.harness import publish, study
from benchmarks.laws import LAWS, questions, rows

SIZES = (1000, 10_000)
# One short chain: its Monte Carlo error moves coverage by far less than the study's own does.
SAMPLER = {"draws": 250, "tune": 100, "chains": 1, "progressbar": False}


def angular(data, family, seed, **options):
    return bm.fit(
        bm.RadialExcesses(data, per_year=1), family, random_seed=seed, **SAMPLER, **options
    )


METHODS = {
    "angular": angular,
    "angular, adjusted": lambda data, family, seed: angular(data, family, seed, adjust=True),
    "censored": lambda data, family, seed: bm.fit(
        bm.ThresholdExcesses(data, per_year=1), family, random_seed=seed, **SAMPLER
    ),
    "censored, maximum likelihood": lambda data, family, seed: bm.fit_mle(
        bm.ThresholdExcesses(data, per_year=1), family
    ),
    "conditional": lambda data, family, seed: bm.conditional.fit(
        data, per_year=1, random_seed=seed, **SAMPLER
    ),
    "clusters": lambda data, family, seed: bm.clusters.fit(
        data, family, per_year=1, random_seed=seed, **SAMPLER
    ),
}


def one_run(method, law, n, seed):
    asked, data = questions(law, n), rows(law, n, np.random.default_rng([n, seed]))
    cell, target = {"method": method, "law": law, "rows": n}, asked["target"]
    try:
        fit = METHODS[method](data, LAWS[law].family, seed)
        answers = {
            "and": (fit.probability(asked["and"]), target),
            "sum": (fit.probability(asked["sum"]), target),
            "level": (fit.return_level("x", 1 / target, asked["joint_with"]), asked["level"]),
        }
    except bm.InputError:
        return [
            {**cell, "question": question, "covered": False} for question in ("and", "sum", "level")
        ]
    text = " ".join(fit.warnings)
    cell |= {"fading": "bm.conditional" in text, "clustered": "come in clusters" in text}
    found = []
    for question, (answer, truth) in answers.items():
        lower, upper = np.nan_to_num(answer.interval())
        scaled = {"ratio": answer.value / truth, "lower": lower / truth, "upper": upper / truth}
        found.append(
            {**cell, "question": question, "covered": bool(lower <= truth <= upper), **scaled}
        )
    return found


# Clusters need a time series. The conditional model, the slowest, meets one law of each kind.
ONLY = {
    "clusters": ["M4", "logistic, strong"],
    "conditional": ["Gaussian", "logistic, strong", "Student, weak"],
}
CELLS = [(method, law, n) for method in METHODS for law in ONLY.get(method, LAWS) for n in SIZES]


def summarise(runs):
    """One row for each cell; each question shows coverage, median ratio and median width."""

    def question(own):
        width = np.nanmedian(own["upper"] - own["lower"])
        return f"**{own['covered'].mean():.0%}** {own['ratio'].median():.2f} {width:.2f}"

    table = []
    for (method, law, n), cell in runs.groupby(["method", "law", "rows"], sort=False):
        answers = {name: question(own) for name, own in cell.groupby("question", sort=False)}
        warned = {key: f"{cell[key].astype(float).mean():.0%}" for key in ("fading", "clustered")}
        table.append({"method": method, "law": law, "rows": f"{n:,}", **answers, **warned})
    return pd.DataFrame(table)


def run(runs, workers):
    tasks = [(*cell, seed) for seed in range(runs or 200) for cell in CELLS]
    publish_tables(study("coverage", one_run, tasks, workers))


def publish_tables(found):
    publish("cells", summarise(found))
    dependent = found[~found["law"].isin(["Gaussian", "M4"])]
    cells = dependent.groupby(["method", "law", "rows", "question"], sort=False)["covered"].mean()
    headline = [
        {
            "method": method,
            "rows": f"{n:,}",
            "mean coverage": f"{own.mean():.0%}",
            "range over cells": f"{own.min():.0%} to {own.max():.0%}",
            "cells within 90% to 98%": f"{own.between(0.9, 0.98).sum()} of {len(own)}",
        }
        for (method, n), own in cells.groupby(["method", "rows"], sort=False)
    ]
    publish("coverage", headline)
