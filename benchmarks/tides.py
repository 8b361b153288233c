"""Coverage at made-up tide gauges, and the cost of a long record."""

import json
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import utide

import bayesmev as bm
from benchmarks import gauges
from benchmarks.harness import OUTSIDE_DATA, RESULTS, publish, study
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


def measured(what):
    """In a process of its own, so that the peak memory is this work's."""
    path = OUTSIDE_DATA / "vlissingen.csv.gz"
    levels = bm.read_table(path)["level"]
    if what == "century":
        hours = gauges.hourly("mixed, 10", 100, np.random.default_rng(0))[0]
        fine = np.interp(np.arange(6 * len(hours)) / 6, np.arange(len(hours)), hours)
        levels = pd.Series(fine, pd.date_range("1920", periods=len(fine), freq="10min"))
    start = time.process_time()
    if what == "utide":
        found = utide.solve(levels.index, levels, lat=51.44, conf_int="none", verbose=False)
        utide.reconstruct(levels.index, found, min_SNR=0, verbose=False)
    else:
        bm.assess(levels, random_seed=1, progressbar=False)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def cost():
    labels = {
        "utide": "UTide's analysis and prediction, Vlissingen",
        "assess": "`bm.assess`, Vlissingen",
        "century": "`bm.assess`, a century of ten-minute levels",
    }
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        found = list(pool.map(measured, labels))
    rows = [[f"{seconds / found[0][0]:.2f}", f"{memory:.1f}"] for seconds, memory in found]
    table = pd.DataFrame(rows, labels.values(), ["time, over UTide's", "peak memory, GB"])
    publish("tide_cost", table.rename_axis("work").reset_index())
