"""Coverage of ``bm.assess``, beside the two routes that know nothing of storms or trends."""

import json
from unittest import mock

import numpy as np
from scipy import special

import bayesmev as bm
from bayesmev._core.parts import fronted, part_of
from bayesmev.dependence import make_model
from bayesmev.dependence.conditional import lasting
from bayesmev.fits.inference.average import Average
from bayesmev.workflow.compare.evidence import log_evidence
from benchmarks import records
from benchmarks.classes import by_importance
from benchmarks.harness import RESULTS, publish, study
from benchmarks.intervals import SAMPLER, interval_score, outcomes, rough_integrals, scored
from benchmarks.storms import cell

LASTING, FADING = ["logistic", "husler_reiss"], ["gaussian", "inverted_logistic"]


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
    "assess": lambda data, seed: bm.assess(data, random_seed=seed, **SAMPLER),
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


def run(runs, workers):
    for case in records.REPORTED:
        questions(case)
    runs = runs or 100
    tasks = [
        (method, case, seed)
        for seed in range(runs)
        for method in METHODS
        for case in records.REPORTED
    ]
    publish("one_call", table(outcomes(study("one_call", one_run, tasks, workers))))


def choices_run(case, seed):
    """Two rivals of the default: a share of lasting dependence by evidence, and added families."""
    data = record(case, seed)
    own = bm.conditional.fit(data, random_seed=seed, **SAMPLER)
    found, sample = answers(own, case, "default"), bm.ThresholdExcesses(data, two_step=True)
    models = {name: make_model(part_of(sample), name) for name in LASTING + FADING}
    weights = dict(
        zip(models, special.softmax([log_evidence(m) for m in models.values()]), strict=True)
    )
    shares = sum(weights[name] for name in LASTING) * (1 - np.eye(2))
    with mock.patch.object(lasting, "lasting_shares", lambda extremes: shares):
        again = bm.conditional.fit(data, random_seed=seed, **SAMPLER)
        found += answers(again, case, "lasting by evidence")
    with by_importance():
        fits = {
            name: part_of(bm.fit(sample, name, adjust="tails", random_seed=seed, **SAMPLER))
            for name, weight in weights.items()
            if weight > 0.02
        }
    total = 2 * sum(weights[name] for name in fits)
    halves = {"conditional": 0.5} | {name: weights[name] / total for name in fits}
    mixed = fronted(bm.Fit, Average({"conditional": part_of(own), **fits}, halves))
    return found + answers(mixed, case, "half families")


def choices(runs, workers):
    for case in records.TUNED_ON:
        questions(case)
    tasks = [(case, seed) for seed in range(runs or 40) for case in records.TUNED_ON]
    found = outcomes(study("choices", choices_run, tasks, workers))
    print(interval_score(found).groupby([found["question"], found["method"]]).mean().unstack())
    publish("choices", table(found))
