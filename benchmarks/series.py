"""The M4 study of Ferro (2003), and the level and power of the waiting-time tests."""

import numpy as np
import pandas as pd
from scipy import signal

import bayesmev as bm
from bayesmev.diagnostics.waiting.distances import DISTANCES
from benchmarks.harness import publish, study

PROCESSES = [
    [[1], [1]],
    [[1, 2], [2, 1]],
    [[1, 4], [4, 1]],
    [[1, 1, 2], [2, 1, 1]],
    [[1, 1, 4], [4, 1, 1]],
]
TRUTH = 0.001
# Relative bias and standard deviation in Ferro (2003), chapter 7.
PUBLISHED = {
    "corrected": ([0.02, 0.09, 0.11, -0.01, 0.04], [0.70, 0.90, 0.88, 0.99, 0.96]),
    "uncorrected": ([1.32, 6.09, 7.11, 6.57, 9.14], [2.98, 6.25, 6.88, 7.93, 8.91]),
}


def m4_run(process, seed):
    series = bm.clusters.simulate_m4(
        1000, PROCESSES[process], random_seed=np.random.default_rng([process, seed])
    )
    fit, event = (
        bm.clusters.fit_mle(series, "complete", quantile=0.95),
        f"x1 + x2 > {-2 / np.log1p(-TRUTH)}",
    )
    answers = {"corrected": fit.probability(event), "uncorrected": fit.block_probability(event)}
    return [
        {"process": process, **{name: answer.value / TRUTH for name, answer in answers.items()}}
    ]


def m4(runs, workers):
    tasks = [(process, seed) for process in range(len(PROCESSES)) for seed in range(runs or 100)]
    found = study("m4", m4_run, tasks, workers).groupby("process")
    table = {"weights": [f"`{weights}`" for weights in PROCESSES]}
    for name, published in PUBLISHED.items():
        ours = (found[name].mean() - 1, found[name].std())
        for source, (bias, sd) in (("ours", ours), ("published", published)):
            table[f"{name}, {source}"] = [
                f"{b:+.2f} ({s:.2f})" for b, s in zip(bias, sd, strict=True)
            ]
    publish("m4", table)


def null_run(seed):
    """Independent autoregressions with coefficient 0.8."""
    series = signal.lfilter(
        [1], [1, -0.8], np.random.default_rng(seed).standard_normal((10_000, 2)), axis=0
    )
    tests = [(metric, "shift") for metric in DISTANCES] + [("mean", "welch")]
    options = {"n_shifts": 199, "n_boot": 10, "random_seed": seed, "progressbar": False}
    results = (
        bm.waiting.dependence(series, 0.98, metric, test=test, **options) for metric, test in tests
    )
    return [
        {
            "test": test,
            "distance": f"`{metric}`",
            "rejected": result["p_value"].values[0, 1].item() <= 0.05,
        }
        for (metric, test), result in zip(tests, results, strict=True)
    ]


def storm_run(speed):
    storms = bm.waiting.moving_storms(40_000, [(0, 0), (6, 0)], (speed, 0), random_seed=1)
    found = bm.waiting.dependence(storms, 0.99, random_seed=1, progressbar=False)
    down, up = found.isel(source=0, target=1), found.isel(source=1, target=0)
    return [{
        "speed": f"{speed:g}",
        "travel time": f"{6 / speed:g}",
        "`lag`": f"{down['lag'].item():g}",
        "`mean_wait`": f"{down['mean_wait'].item():.0f}",
        "`gamma` downwind (p)": f"{down['gamma'].item():.0f} ({down['p_value'].item():.3f})",
        "`gamma` upwind (p)": f"{up['gamma'].item():.0f} ({up['p_value'].item():.3f})",
    }]  # fmt: skip


def waiting(runs, workers):
    found = study("shift", null_run, [(seed,) for seed in range(runs or 500)], workers)
    rates = found.groupby(["test", "distance"], sort=False)["rejected"].mean().map("{:.1%}".format)
    publish("shift", pd.DataFrame(rates).reset_index())
    publish("storms", study("storms", storm_run, [(speed,) for speed in (0.5, 1, 2, 3)], workers))
