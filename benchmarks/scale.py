"""Long records, wide tables, the Danube network and many fits at once."""

from concurrent.futures import ProcessPoolExecutor

import pandas as pd

import bayesmev as bm
from benchmarks.harness import OUTSIDE_DATA, best_time, in_new_process, publish

DANUBE = OUTSIDE_DATA / "danube.csv"
WIDE = {
    "questions": "sums, regions, levels, curves and simulation from a four-variable posterior",
    "conditional": "conditional fit given each of 25 variables, 10,000 rows",
    "waiting": "waiting times of all pairs of 50 series, 100,000 steps",
}


def growth():
    table = []
    for task, rows in {
        "angular": 10**6,
        "censored": 10**6,
        "clusters": 10**5,
        "waiting": 10**5,
    }.items():
        small, large = (in_new_process("growth", task, n) for n in (rows, 10 * rows))
        table.append({
            "method": task,
            "rows": f"{rows:,} to {10 * rows:,}",
            "seconds": f"{small['seconds']:.2f} to {large['seconds']:.2f}",
            "time grows": f"{large['seconds'] / small['seconds']:.1f}",
            "memory grows": f"{large['allocated'] / small['allocated']:.1f}",
            "peak over table": f"{1 + large['allocated'] / large['table']:.1f}",
        })  # fmt: skip
    publish("growth", table)


def wide():
    runs = {label: in_new_process("wide", task) for task, label in WIDE.items()}
    publish(
        "wide",
        [
            {
                "task": k,
                "seconds": f"{v['seconds']:.1f}",
                "peak of the process": f"{v['peak'] / 1e6:.0f} MB",
            }
            for k, v in runs.items()
        ],
    )


def danube():
    if not DANUBE.exists():
        print(f"skipped: {DANUBE} is absent")
        return
    found = in_new_process("danube", str(DANUBE))
    value, lower, upper, seen = found["probability"]
    rows = {
        "maximum likelihood": f"{found['mle']:.1f} s, TIC {found['tic']:,.0f}",
        "posterior": f"{found['fit']:.0f} s, R-hat {found['r_hat']:.3f}, bulk ESS "
        f"{found['ess_bulk']:,.0f}, {found['divergences']} divergences",
        "all 31 gauges above their 0.95 quantiles": f"{found['question']:.0f} s: {value:.4f} "
        f"({lower:.4f} to {upper:.4f}); in the data {seen:.4f}",
        "posterior mean of `lam` less the estimate, in sd": "mean {:+.2f}, largest {:.2f}".format(
            *found["gap"]
        ),
        "extremal coefficient, estimate and posterior": "{:.2f} and {:.2f}".format(*found["theta"]),
        "peak of the process": f"{found['peak'] / 1e6:.0f} MB",
    }
    publish("danube", pd.DataFrame(rows.items(), columns=["step", "result"]))


def screen():
    if not DANUBE.exists():
        print(f"skipped: {DANUBE} is absent")
        return
    from distributed import Client

    flows, families = (
        pd.read_csv(DANUBE),
        ["logistic", "husler_reiss", "tilted_dirichlet", "extremal_t"],
    )

    def seconds(executor):
        # The first run starts the workers and their imports.
        bm.screen(flows.iloc[:, :6], 2, families, executor=executor, progressbar=False)
        return best_time(
            lambda: bm.screen(flows, 2, families, executor=executor, progressbar=False), 1
        )

    times = {"none": seconds(None)}
    with ProcessPoolExecutor(2) as pool:
        times["`ProcessPoolExecutor(2)`"] = seconds(pool)
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        times["Dask, two worker processes"] = seconds(client)
    publish(
        "screen",
        [
            {"executor": k, "seconds": f"{v:.1f}", "speed-up": f"{times['none'] / v:.2f}"}
            for k, v in times.items()
        ],
    )
