"""The longest waits on real records, here and at an earlier commit, in one run.

Only public names are used, since this file is run against both. ``BAYESMEV_BASE`` names the commit.
"""

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmev as bm

QUIET = {"random_seed": 1, "progressbar": False}


def timed(action):
    start = time.perf_counter()
    result = action()
    if isinstance(result, bm.Estimate):
        result.interval()
    return time.perf_counter() - start


def sea_states(folder):
    return pd.read_csv(Path(folder, "buoy_1996_2005.csv.gz"), index_col=0, parse_dates=True)


def buoy(folder):
    fit = bm.conditional.fit(sea_states(folder), **QUIET)
    both = "Hs > 7 and Tz > 10"
    questions = {
        f"conditional posterior of the buoy record: `{both}`": lambda: fit.probability(both),
        "the same: `Hs + Tz > 19`": lambda: fit.probability("Hs + Tz > 19"),
        "the same: a five-point curve": lambda: fit.return_curve("Hs", "Tz", 10, points=5),
    }
    return {name: timed(question) for name, question in questions.items()}


def storms(folder):
    fit = bm.clusters.fit(sea_states(folder), **QUIET)
    seconds = timed(lambda: fit.return_curve("Hs", "Tz", 10, points=5))
    return {"cluster posterior: that curve": seconds}


def leeds(folder):
    air = bm.datasets.load("leeds_winter")
    # The first fit pays for the imports.
    bm.fit(bm.ThresholdExcesses(air[["PM10", "NO"]]), "husler_reiss", draws=50, **QUIET)
    columns = {"four": ["PM10", "NO", "NO2", "SO2"], "five": list(air)}
    return {
        f"censored Hüsler–Reiss posterior of `leeds_winter`, {count} variables": timed(
            lambda names=names: bm.fit(bm.ThresholdExcesses(air[names]), "husler_reiss", **QUIET)
        )
        for count, names in columns.items()
    }


def wide(folder):
    values = np.log(bm.family("logistic", alpha=0.4, dim=50).max_stable(10_000, random_seed=1))
    table = pd.DataFrame(values).add_prefix("v")
    fit, event = bm.conditional.fit_mle(table), bm.all_above(dict.fromkeys(table, 5.0))
    name = 'an "and" of 50 variables, conditional fit to 10,000 rows'
    return {name: timed(lambda: fit.probability(event).value)}


def report(folder):
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-P", "-c", "from bayesmev.cli import app; app()", "report"]
        command += [Path(folder, "miami_s22.csv.gz"), "--columns", "Rainfall,OsWL"]
        command += ["-e", "Rainfall > 5 and OsWL > 3.5", "-o", Path(scratch, "report.html")]
        seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    return {"`bayesmev report` on two columns of the Miami record": seconds}


def memory(folder):
    rng = np.random.default_rng(1)
    table = rng.standard_normal((1_000_000, 3)) + rng.standard_normal((1_000_000, 1))
    table *= rng.exponential(size=(1_000_000, 1))
    bm.clusters.fit_mle(table[:5000], "logistic")
    tracemalloc.start()
    bm.clusters.fit_mle(table, "logistic").probability("x1 > 20 and x2 > 20")
    peak = 1 + tracemalloc.get_traced_memory()[1] / table.nbytes
    return {"cluster fit to a million rows: peak memory, in tables": peak}


def run():
    from benchmarks.harness import BASE, OUTSIDE_DATA, at_commit, publish

    table = []
    for work in (buoy, storms, leeds, wide, report, memory):
        if work in (buoy, storms, report) and not OUTSIDE_DATA.exists():
            print(f"skipped {work.__name__}: {OUTSIDE_DATA} is absent")
            continue
        arguments = __file__, work.__name__, str(OUTSIDE_DATA)
        before, now = (json.loads(at_commit(commit, *arguments)) for commit in (BASE, None))
        unit = "" if work is memory else " s"
        for name, value in now.items():
            print(f"{name}: {before[name]:.3g} to {value:.3g}{unit}", flush=True)
            ratio = f"{before[name] / value:.3g}"
            table.append({"work": name, "now": f"{value:.3g}{unit}", "ratio": ratio})
    publish("waits", table)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
