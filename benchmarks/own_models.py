"""Plain ``pm.sample`` on a GEV whose location follows global temperature."""

import pandas as pd

import bayesmev as bm
from bayesmev.distributions.compat import is_new, load
from bayesmev.engines.convergence import diagnose
from benchmarks.harness import OUTSIDE_DATA, publish, study

WAYS = ("defaults", "`target_accept=0.99`", "`sigma` cut at `least`")


def one_run(last, remedy, seed):
    pm = load("pymc")
    heat = pd.read_csv(OUTSIDE_DATA / "pnw_heat.csv").query("year <= @last")
    with pm.Model():
        a, b = pm.Normal("a", 30, 10), pm.Normal("b", 0, 5)
        mu, xi = a + b * heat["gmst"].to_numpy(), pm.Normal("xi", 0, 0.25)
        least = pm.math.maximum((xi * (mu - heat["txx"].to_numpy())).max(), 0)
        cut = remedy == WAYS[2]
        sigma = pm.TruncatedNormal("sigma", 0, 5, lower=least) if cut else pm.HalfNormal("sigma", 5)
        bm.GEV("peak", mu, sigma, xi, observed=heat["txx"])
        options = {"target_accept": 0.99} if remedy == WAYS[1] else {}
        try:
            idata = pm.sample(random_seed=seed, progressbar=False, cores=1, chains=4, **options)
        except pm.exceptions.SamplingError:
            return [{"last": last, "remedy": remedy, "started": False}]
    draws = {key: idata["posterior"][key].to_numpy() for key in ("a", "b", "sigma", "xi")}
    found = {key: float(x.mean()) for key, x in draws.items()}
    found["r_hat"] = max(float(diagnose(x[..., None])["r_hat"][0]) for x in draws.values())
    found["diverging"] = float(idata["sample_stats"]["diverging"].mean())
    return [{"last": last, "remedy": remedy, "started": True, **found}]


def run(runs, workers):
    name = f"own_model, PyMC {6 if is_new() else 5}"
    tasks = [
        (last, way, seed) for seed in range(runs or 4) for last in (2021, 2020) for way in WAYS
    ]
    rows = [
        {
            "years to": last,
            "sampler": remedy,
            "started": f"{each['started'].sum()} of {len(each)}",
            **{key: f"{each[key].mean():.2f}" for key in ("a", "b", "sigma", "xi")},
            "worst R-hat": f"{each['r_hat'].max():.3f}",
            "divergent draws": f"{each['diverging'].mean():.2%}",
        }
        for (last, remedy), each in study(name, one_run, tasks, workers).groupby(
            ["last", "remedy"], sort=False
        )
    ]
    publish(name, rows)
