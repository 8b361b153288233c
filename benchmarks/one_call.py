"""Coverage of ``bm.assess``, beside the two routes that know nothing of storms or trends."""

import json

import numpy as np

import bayesmev as bm
from benchmarks import records
from benchmarks.classes import by_importance
from benchmarks.harness import RESULTS, publish, study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored
from benchmarks.storms import cell

ONE = "`populations=None`"


def questions(case):
    """Kept on disk, since each takes many seconds."""
    path = RESULTS / f"truth of {case}.json"
    if not path.exists():
        RESULTS.mkdir(exist_ok=True)
        path.write_text(json.dumps(records.questions(case)))
    return json.loads(path.read_text())


def censored(data, seed):
    sample = bm.ThresholdExcesses(data, two_step=True, pairwise=data.shape[1] > 2, storm_gap=0)
    with by_importance():
        return bm.fit(sample, "husler_reiss", adjust="tails", random_seed=seed, **SAMPLER)


METHODS = {
    "Hüsler–Reiss": censored,
    "conditional": lambda data, seed: bm.conditional.fit(
        data, storm_gap=0, random_seed=seed, **SAMPLER
    ),
}


def answers(fit, case, method):
    target, events = questions(case)
    with rough_integrals():
        found = {key: scored(fit.probability(event), target) for key, event in events.items()}
    return [{"law": case, "method": method, "question": key, **own} for key, own in found.items()]


def record(case, seed):
    return records.CASES[case].record(np.random.default_rng([8, seed]))


def one_run(method, case, seed):
    try:
        return answers(METHODS[method](record(case, seed), seed), case, method)
    except bm.InputError as error:
        refused = {"law": case, "method": method, "lower": 0.0, "upper": 0.0, "refused": str(error)}
        return [{**refused, "question": key} for key in questions(case)[1]]


def table(found):
    each = (
        found.groupby(["law", "method"], sort=False)[found.columns].apply(cell).unstack(sort=False)
    )
    each.loc["all"] = found.groupby("method", sort=False)[found.columns].apply(cell)
    return each.reset_index()


def assessed(case, seed):
    """Where no rare population has any weight, the two fits are the same."""
    fit = bm.assess(data := record(case, seed), random_seed=seed, **SAMPLER)
    rows = answers(fit, case, "assess")
    if fit.membership.shape[1] == 1:
        return rows + [row | {"method": ONE} for row in rows]
    return rows + answers(bm.assess(data, populations=None, random_seed=seed, **SAMPLER), case, ONE)


def run(runs, workers, cases=records.REPORTED):
    for case in cases:
        questions(case)
    tasks = [(case, seed) for seed in range(runs or 100) for case in cases]
    publish("one_call", table(outcomes(study("assessed", assessed, tasks, workers))))


def rivals(runs, workers):
    for case in records.REPORTED:
        questions(case)
    seeds = range(runs or 100)
    tasks = [(m, case, seed) for seed in seeds for m in METHODS for case in records.REPORTED]
    publish("rivals", table(outcomes(study("one_call", one_run, tasks, workers))))
