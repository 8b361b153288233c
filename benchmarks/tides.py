"""Coverage at made-up tide gauges, and the cost of a long record."""

import json

import numpy as np
import pandas as pd

import bayesmev as bm
from benchmarks import gauges
from benchmarks.harness import RESULTS, publish, study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored


def truths(gauge):
    """Kept on disk, since each takes many seconds."""
    path = RESULTS / f"truths of {gauge}.json"
    if not path.exists():
        RESULTS.mkdir(exist_ok=True)
        path.write_text(json.dumps(gauges.truths(gauge)))
    return json.loads(path.read_text())


def one_run(gauge, daily, seed):
    record = gauges.record(gauge, daily, np.random.default_rng([30, seed]))
    level, event = truths(gauge)[str(daily)]
    with rough_integrals():
        fit = bm.assess(record, random_seed=seed, **SAMPLER)
        found = {
            "level": scored(fit.return_level("sea", 100), level),
            "joint": scored(fit.return_period(event), 100),
        }
    step = "daily" if daily else "hourly"
    return [{"gauge": gauge, "question": f"{step} {key}", **each} for key, each in found.items()]


def run(runs, workers):
    for gauge in gauges.GAUGES:
        truths(gauge)
    seeds = range(runs or 40)
    tasks = [(g, daily, seed) for seed in seeds for g in gauges.GAUGES for daily in (False, True)]
    found = outcomes(study("tides", one_run, tasks, workers))
    found = pd.concat([found, found.assign(gauge="all")])
    cells = found.groupby(["gauge", "question"], sort=False)[found.columns].apply(
        lambda each: f"**{each['covered'].mean():.0%}** {each['ratio'].median():.2f}"
    )
    publish("tides", cells.unstack(sort=False).reset_index())
