"""Averages over families whose dependence lasts and fades, and the check of their fit."""

from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np

import bayesmev as bm
from bayesmev.dependence.base import DependenceModel
from bayesmev.engines.importance import resampled_draws
from benchmarks.coverage import SIZES
from benchmarks.harness import publish, study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored
from benchmarks.laws import questions, rows
from benchmarks.storms import cell

FAMILIES = ["logistic", "husler_reiss", "gaussian", "student", "inverted_logistic"]
LAWS = ["Gaussian", "inverted logistic", "Student, weak", "logistic, weak", "Frank"]


def by_importance():
    """Draws of the same posteriors, several times sooner than from NUTS."""
    plain = DependenceModel.targets

    def targets(*arguments):
        return [replace(own, direct=partial(resampled_draws, own)) for own in plain(*arguments)]

    return mock.patch.object(DependenceModel, "targets", targets)


def one_run(law, n, seed):
    asked, data = questions(law, n), rows(law, n, np.random.default_rng([n, seed]))
    sample, found = bm.ThresholdExcesses(data, two_step=True), []
    with by_importance(), rough_integrals():
        ranking = bm.compare(sample, FAMILIES, adjust="tails", random_seed=seed, **SAMPLER)
        warned = any("Even the best" in text for text in ranking.warnings)
        for weights in ("evidence", "stacking"):
            score = scored(ranking.average(weights).probability(asked["and"]), asked["target"])
            found.append({"law": law, "rows": f"{n:,}", "by": weights, "warned": warned, **score})
    return found


def run(runs, workers):
    tasks = [(law, n, seed) for seed in range(runs or 100) for law in LAWS for n in SIZES]
    found = outcomes(study("classes", one_run, tasks, workers))
    table = found.groupby(["law", "rows", "by"], sort=False)[found.columns].apply(cell)
    warned = found.groupby(["law", "rows"])["warned"].mean().map("{:.0%}".format)
    publish("classes", table.unstack(sort=False).assign(warned=warned).reset_index())
