"""Coverage of 95% intervals, from raw data, with each method's default thresholds."""

from functools import partial

import numpy as np

import bayesmev as bm
from benchmarks import coverage_tables
from benchmarks.harness import study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored, with_tails_in_step
from benchmarks.laws import LAWS, MAIN_LAWS, questions, rows

SIZES = (1000, 10_000)


def angular(data, family, seed, adjust=None):
    sample = bm.RadialExcesses(data, per_year=1)
    return bm.fit(sample, family, random_seed=seed, adjust=adjust, **SAMPLER)


def censored(data, family, seed):
    return bm.fit(bm.ThresholdExcesses(data, per_year=1), family, random_seed=seed, **SAMPLER)


METHODS = {
    "censored": censored,
    "angular, adjusted": partial(angular, adjust=True),
    "angular": angular,
    "conditional": lambda data, family, seed: bm.conditional.fit(
        data, per_year=1, random_seed=seed, **SAMPLER
    ),
    "clusters": lambda data, family, seed: bm.clusters.fit(
        data, family, per_year=1, random_seed=seed, **SAMPLER
    ),
}
# The other methods meet storms in their own study.
CELLS = [
    (method, law, n)
    for method in METHODS
    for law in MAIN_LAWS
    for n in SIZES
    if law != "M4" or method == "clusters"
]


def answers(fit, asked):
    """A row for each question, with the warnings that a user would have seen."""
    target, text = asked["target"], " ".join(fit.warnings)
    level = fit.return_level("x", 1 / target, asked["joint_with"])
    found = {key: scored(fit.probability(asked[key]), target) for key in ("and", "sum")}
    warned = {"fading": "bm.conditional" in text}
    found["level"] = scored(level, asked["level"])
    return [{"question": question, **score, **warned} for question, score in found.items()]


def one_run(method, law, n, seed):
    asked, data = questions(law, n), rows(law, n, np.random.default_rng([n, seed]))
    labels = ["censored, adjusted", method] if method == "censored" else [method]
    try:
        with rough_integrals():
            fit = METHODS[method](data, LAWS[law].family, seed)
            fits = [with_tails_in_step(fit), fit] if method == "censored" else [fit]
            found = [answers(each, asked) for each in fits]
    except bm.InputError as error:
        refused = [{"question": key, "refused": str(error)} for key in coverage_tables.QUESTIONS]
        found = [refused] * len(labels)
    return [
        {"method": label, "law": law, "rows": n, **row}
        for label, own in zip(labels, found, strict=True)
        for row in own
    ]


def run(runs, workers):
    tasks = [(*cell, seed) for seed in range(runs or 200) for cell in CELLS]
    coverage_tables.publish_all(outcomes(study("coverage", one_run, tasks, workers)))
