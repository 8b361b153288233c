"""Coverage on series with storms."""

from functools import cache

import numpy as np
from scipy import optimize

import bayesmev as bm
from benchmarks.coverage import SIZES, answers
from benchmarks.harness import publish, study
from benchmarks.intervals import SAMPLER, interval_score, outcomes, rough_integrals, scored
from benchmarks.laws import LAWS, MARGINS, both_beyond, questions, rows
from benchmarks.processes import rows_in_a_storm, series

ROWS, PER_YEAR, TARGET = 4000, 365, 5e-5
# Each process, with the lull that ends its true storms. The fits find their own.
REPORTED = {
    "autoregression, 0.8": 20,
    "autoregression, 0.98": 200,
    "moving maxima": 10,
    "random length": 30,
}
TUNED_ON = {"autoregression, 0.93": 60, "short maxima": 10, "long storms": 60}


def censored(data, seed):
    sample = bm.ThresholdExcesses(data, per_year=PER_YEAR)
    return bm.fit(sample, "logistic", adjust=True, random_seed=seed, **SAMPLER)


def angular(data, seed):
    sample = bm.RadialExcesses(data, per_year=PER_YEAR)
    return bm.fit(sample, "logistic", adjust=True, random_seed=seed, **SAMPLER)


def conditional(data, seed):
    return bm.conditional.fit(data, per_year=PER_YEAR, adjust=True, random_seed=seed, **SAMPLER)


METHODS = {"censored": censored, "angular": angular, "conditional": conditional}


def law_for(method, process):
    fading = method == "conditional" and "maxima" not in process
    return "Gaussian" if fading else "logistic, strong"


@cache
def survival_of_and(law):
    return optimize.brentq(lambda p: both_beyond(law, p, p) - TARGET, TARGET, 0.1)


def one_run(method, process, seed):
    law = law_for(method, process)
    data, p = series(process, law, ROWS, np.random.default_rng([1, seed])), survival_of_and(law)
    event = bm.all_above({name: margin.isf(p) for name, margin in MARGINS.items()})
    duration = rows_in_a_storm(process, law, p, True, (REPORTED | TUNED_ON)[process])
    try:
        with rough_integrals():
            fit = METHODS[method](data, seed)
            found = {
                "row": scored(fit.probability(event), TARGET),
                "storms": scored(
                    fit.return_period(event, count="storms"), duration / TARGET / PER_YEAR
                ),
            }
    except bm.InputError as error:
        found = {key: {"refused": str(error)} for key in ("row", "storms")}
    return [{"method": method, "process": process, "question": k, **v} for k, v in found.items()]


def peaks_run(process, seed):
    """One variable's level for storms: from all exceedances, and from the storms' peaks alone."""
    law, gap = "logistic, strong", REPORTED[process]
    data = series(process, law, ROWS, np.random.default_rng([2, seed]))[["x"]]
    years = rows_in_a_storm(process, law, TARGET, False, gap) / TARGET / PER_YEAR
    sample = bm.ThresholdExcesses(data, per_year=PER_YEAR)
    peaks = bm.clusters.decluster(
        data, thresholds=sample.thresholds, run_length=max(sample.storm_gap, 1), per_year=PER_YEAR
    )
    samples = {
        "all exceedances": lambda: sample,
        "peaks": lambda: bm.ThresholdExcesses(peaks, sample.thresholds),
    }
    found = []
    for method, make in samples.items():
        try:
            fit = bm.fit(make(), adjust=True, random_seed=seed, **SAMPLER)
            score = scored(fit.return_level(years=years, count="storms"), MARGINS["x"].isf(TARGET))
        except bm.InputError as error:
            score = {"refused": str(error)}
        found.append({"method": method, "process": process, **score})
    return found


def cell(runs):
    return f"**{runs['covered'].mean():.0%}** {interval_score(runs).mean():.3g}"


def run(runs, workers, processes=REPORTED):
    seeds = range(runs or 100)
    tasks = [(m, process, seed) for seed in seeds for m in METHODS for process in processes]
    found = outcomes(study("memory", one_run, tasks, workers))
    table = found.groupby(["method", "process", "question"], sort=False)[found.columns].apply(cell)
    names = {"row": "one row", "storms": "period of storms"}
    publish("memory", table.unstack(sort=False).rename(columns=names).reset_index())


def peaks(runs, workers):
    tasks = [(process, seed) for seed in range(runs or 100) for process in REPORTED]
    found = outcomes(study("peaks", peaks_run, tasks, workers))
    table = found.groupby(["process", "method"], sort=False)[found.columns].apply(cell)
    publish("peaks", table.unstack(sort=False).reset_index())


def likelihood_run(law, n, seed):
    asked, data = questions(law, n), rows(law, n, np.random.default_rng([n, seed]))
    with rough_integrals():
        fit = bm.fit_mle(bm.ThresholdExcesses(data, per_year=1), LAWS[law].family)
        found = answers(fit, asked)
    return [{"law": law, "rows": f"{n:,}", **row} for row in found]


def likelihood(runs, workers):
    """Maximum-likelihood intervals, on the independent rows of the main study."""
    laws = [law for law in LAWS if law.startswith(("log", "Hüs"))]
    tasks = [(law, n, seed) for seed in range(runs or 100) for law in laws for n in SIZES]
    found = outcomes(study("likelihood", likelihood_run, tasks, workers))
    table = found.groupby(["law", "rows", "question"], sort=False)["covered"].mean()
    publish("likelihood", table.map("{:.0%}".format).unstack(sort=False).reset_index())
