"""Measurements that need a new process. Each imports only what it times."""

import json
import sys
import time
from pathlib import Path

QUIET = {"random_seed": 1, "progressbar": False}


def leeds(rows=None, k=100):
    import bayesmev as bm

    air = bm.datasets.load("leeds_winter")[["PM10", "NO", "SO2"]][:rows]
    return bm.RadialExcesses(air, k=k, margin_quantile=0.7, per_year=120)


def timed(action):
    start = time.perf_counter()
    result = action()
    return result, time.perf_counter() - start


def imports(modules):
    return {"seconds": timed(lambda: [__import__(name) for name in modules])[1]}


def sample_with(engine, family, sample):
    """Four chains of 1,000 draws; returns a function that gives the least bulk ESS."""
    import bayesmev as bm

    if engine == "bayesmev":
        fit = bm.fit(sample, family, random_seed=1, progressbar=False)
        return lambda: fit.diagnostics["ess_bulk"]
    model = bm.build_model(sample, family)
    import arviz as az
    import nutpie
    import pymc as pm

    if engine == "nutpie":
        trace = nutpie.sample(
            nutpie.compile_pymc_model(model), chains=4, seed=1, progress_bar=False
        )
    else:
        trace = pm.sample(chains=4, cores=2, random_seed=1, model=model, progressbar=False)
    return lambda: min(
        float(az.ess(trace["posterior"][rv.name].to_dataset())[rv.name].min())
        for rv in model.free_RVs
    )


def first_fit(engine, family):
    """From the first import to a finished fit, then a fit to data of another length."""
    ess, seconds = timed(lambda: sample_with(engine, family, leeds()))
    again = timed(lambda: sample_with(engine, family, leeds(450, 80)))[1] if engine != "pymc" else 0
    return {"seconds": seconds, "refit": again, "ess": ess()}


def table_of(rows, columns):
    import numpy as np

    rng = np.random.default_rng(1)
    table = rng.standard_normal((columns, rows))
    table += rng.standard_normal(rows)
    table *= rng.exponential(size=rows)
    return table.T


def growth(task, rows):
    """Time, and the peak of what is allocated beyond the table, as a multiple of the table."""
    import tracemalloc

    import bayesmev as bm

    event = "x1 > 20 and x2 > 20"
    action = {
        "angular": lambda data: (
            bm.fit_mle(bm.RadialExcesses(data), "husler_reiss").probability(event).value
        ),
        "censored": lambda data: (
            bm.fit_mle(bm.ThresholdExcesses(data), "logistic").probability(event).value
        ),
        "clusters": lambda data: bm.clusters.fit_mle(data, "logistic").probability(event).value,
        "waiting": lambda data: bm.waiting.dependence(data, random_seed=1),
    }[task]
    action(table_of(5000, 3))
    data = table_of(rows, 3)
    seconds = min(timed(lambda: action(data))[1] for _ in range(2))
    tracemalloc.start()
    action(data)
    return {
        "seconds": seconds,
        "allocated": tracemalloc.get_traced_memory()[1],
        "table": data.nbytes,
    }


def wide(task):
    import bayesmev as bm

    if task == "conditional":
        return {"seconds": timed(lambda: bm.conditional.fit_mle(table_of(10_000, 25)))[1]}
    if task == "waiting":
        return {
            "seconds": timed(lambda: bm.waiting.dependence(table_of(100_000, 50), random_seed=1))[1]
        }
    air = bm.datasets.load("leeds_winter")[["PM10", "NO", "NO2", "SO2"]]
    fit = bm.fit(
        bm.RadialExcesses(air, k=100, per_year=120),
        "husler_reiss",
        random_seed=1,
        progressbar=False,
    )

    def ask():
        fit.probability("PM10 + NO / 4 + NO2 + SO2 > 500")
        fit.probability(bm.region(lambda x: x["PM10"] * x["NO"] > 1e5))
        fit.return_level("PM10 + NO / 4", [10, 100], joint_with="SO2 > 40")
        fit.return_curve("PM10", "NO", 50, joint_with="SO2 > 40")
        fit.simulate(100_000, random_seed=1)

    return {"seconds": timed(ask)[1]}


def danube(path):
    import numpy as np
    import pandas as pd

    import bayesmev as bm

    flows = pd.read_csv(path)
    sample = bm.RadialExcesses(flows, k=117, margin_quantile=0.8)
    mle, mle_seconds = timed(lambda: bm.fit_mle(sample, "husler_reiss"))
    fit, fit_seconds = timed(
        lambda: bm.fit(sample, "husler_reiss", random_seed=1, progressbar=False)
    )
    chance, ask_seconds = timed(
        lambda: fit.probability(bm.all_above(flows.quantile(0.95)), empirical=True)
    )
    gap = (fit.params["lam"] - mle.params["lam"]) / fit.stderr["lam"]
    return {
        "mle": mle_seconds,
        "tic": mle.tic,
        "fit": fit_seconds,
        "question": ask_seconds,
        "probability": [chance.value, chance.lower, chance.upper, chance.empirical.value],
        "gap": [float(gap.mean()), float(np.abs(gap).max())],
        "theta": [mle.extremal_coefficient().value, fit.extremal_coefficient().value],
        **fit.diagnostics,
    }


def weather_posterior(with_formula):
    import bayesmev as bm
    from benchmarks.covariates import FORMULA, weather_record

    data, covariates = weather_record(0)
    options = {"formula": FORMULA, "covariates": covariates} if with_formula else {}
    return bm.fit(bm.ThresholdExcesses(data, **options), **QUIET).diagnostics


def one_level():
    import bayesmev as bm

    def level():
        fit = bm.fit(bm.BlockMaxima(bm.datasets.load("port_pirie")), **QUIET)
        return [(own := fit.return_level(years=100)).value, *own.interval()]

    level()
    found, seconds = timed(level)
    return {"level": found, "seconds": seconds}


def tree_posterior():
    import numpy as np

    import bayesmev as bm
    from benchmarks.networks import tree_rows

    data, edges = tree_rows(100, 10_000, np.random.default_rng(1))
    fit = bm.fit(bm.RadialExcesses(data), "husler_reiss", graph="tree", **QUIET)
    return {"found": len(edges & set(map(frozenset, fit.graph))) / len(edges), **fit.diagnostics}


def danube_posterior(path):
    import bayesmev as bm

    sample = bm.RadialExcesses(bm.read_table(path), k=117, margin_quantile=0.8)
    return bm.fit(sample, "husler_reiss", **QUIET).diagnostics


def assessment(path, copies=1):
    """The one call and three questions, on the buoy or on so many noisy copies of it."""
    import numpy as np
    import pandas as pd

    import bayesmev as bm

    data = bm.read_table(path)
    if copies > 1:
        rng = np.random.default_rng(0)
        data = pd.concat([data * rng.lognormal(0, 0.02, data.shape) for _ in range(copies)])
        data.index = pd.date_range("1900", periods=len(data), freq="h")
    fit, seconds = timed(lambda: bm.assess(data, **QUIET))
    questions = [
        lambda: fit.return_level("Hs", 20),
        lambda: fit.return_period("Hs > 7 and Tz > 9"),
        lambda: fit.return_level("Hs", 20, joint_with="Tz > 9"),
    ]
    asking = timed(lambda: [ask().interval() for ask in questions])[1]
    contour = timed(lambda: fit.contour(years=20).upper)[1]
    return {"assess": seconds, "all": seconds + asking, "contour": contour}


def stored_grid(cells):
    from benchmarks.grids import stored

    return stored(cells)


def peak_bytes():
    """From Linux's own count; getrusage would include the parent's peak."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


if __name__ == "__main__":
    print(json.dumps({**globals()[sys.argv[1]](*json.loads(sys.argv[2])), "peak": peak_bytes()}))
