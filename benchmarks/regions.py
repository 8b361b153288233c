"""Pooled fits: coverage on made-up regions, and the Swiss rain."""

import json
import resource
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd
from scipy import optimize, spatial, special, stats

import bayesmev as bm
from bayesmev.margins.pooled import scores
from benchmarks.harness import ROOT, at_commit, publish, study

GAUGED, UNGAUGED, YEARS = 40, 10, 40
STORMS = ("Gaussian", "Student", "none shared")
PLACE = {"coordinates": ["east_km", "north_km"], "formula": "altitude_m"}
SHARED = ROOT.parent / "shared" / "data"


def made_up(storms, rng, size=GAUGED + UNGAUGED):
    """Maxima, sites and true 100-year levels. No field or storm has the form that is fitted."""
    points = rng.uniform(0, 100, (size, 2))
    apart = spatial.distance_matrix(points, points)

    def field(reach, count=1):
        return rng.standard_normal((count, size)) @ np.linalg.cholesky(np.exp(-apart / reach)).T

    altitude = 800 + 300 * field(20)[0]
    loc = 30 * np.exp(altitude / 3000 + 0.1 * field(40)[0] + rng.normal(0, 0.03, size))
    scale = 0.3 * loc * np.exp(0.06 * field(40)[0] + rng.normal(0, 0.02, size))
    shape = rng.uniform(-0.05, 0.2) + 0.02 * field(40)[0]
    shares = special.ndtr(z := field(1e-6 if storms == "none shared" else 50, YEARS))
    if storms == "Student":
        shares = special.stdtr(4, z / np.sqrt(rng.chisquare(4, (YEARS, 1)) / 4))
    names = [f"s{j}" for j in range(size)]
    maxima = pd.DataFrame(stats.genextreme.ppf(shares, -shape, loc, scale), columns=names)
    # A third of the gauges start late.
    maxima = maxima.mask(
        np.arange(YEARS)[:, None] < rng.integers(0, 25, size) * (np.arange(size) % 3 == 2)
    )
    sites = pd.DataFrame(np.c_[points, altitude], names, [*PLACE["coordinates"], "altitude_m"])
    return maxima, sites, stats.genextreme.ppf(0.99, -shape, loc, scale)


def laws(fit):
    draws = fit.idata["posterior"]
    shape, loc, scale = (
        draws[k].values.reshape(-1, draws[k].shape[-1]) for k in ("shape", "loc", "scale")
    )
    return -shape, loc, scale


def intervals(fit):
    return np.quantile(stats.genextreme.ppf(0.99, *laws(fit)), [0.025, 0.975], axis=0)


def independent(shape, density, lam):
    return np.eye(3 * len(lam)).reshape(3, len(lam), 3, len(lam))


def one_run(storms, seed):
    warnings.simplefilter("ignore", bm.FitWarning)
    maxima, sites, truth = made_up(storms, np.random.default_rng([1, STORMS.index(storms), seed]))
    gauged, how = maxima.iloc[:, :GAUGED], {**PLACE, "draws": 250, "random_seed": seed}
    fit = bm.pool(gauged, sites, **how)
    lower, upper = intervals(fit.predict(sites))
    with mock.patch.object(scores, "correlations", independent):
        low, high = intervals(bm.pool(gauged, sites, **how))
    sampler = {"draws": 250, "sampler": "importance", "progressbar": False, "random_seed": seed}
    own = np.ptp(intervals(bm.fit(bm.BlockMaxima(gauged.iloc[:, seed % GAUGED]), **sampler)))
    held = (lower <= truth) & (truth <= upper)
    found = {
        "gauged": held[:GAUGED].mean(),
        "ungauged": held[GAUGED:].mean(),
        "gauged, taken as independent": np.mean((low <= truth[:GAUGED]) & (truth[:GAUGED] <= high)),
        "a site falsely named": float(any("does not belong" in text for text in fit.warnings)),
    }
    return [{"storms": storms, **found, "width": (upper - lower)[seed % GAUGED] / own}]


def run(runs, workers):
    tasks = [(storms, seed) for seed in range(runs or 100) for storms in STORMS]
    found = study("regions", one_run, tasks, workers).groupby("storms", sort=False)
    table = found.mean().drop(columns="width").map("{:.0%}".format)
    table["width"], table["regions"] = found["width"].median().map("{:.2f}".format), found.size()
    publish("regions", table.reset_index())


def swiss_rain():
    return (pd.read_csv(SHARED / f"swiss_{key}.csv", index_col=0) for key in ("rain", "sites"))


def held_out_score(rain, sites):
    found = []
    for fold in range(5):
        out = sites.index[fold::5]
        places = bm.pool(rain.drop(columns=out), sites, **PLACE, random_seed=1).predict(
            sites.loc[out]
        )
        each = stats.genextreme.logpdf(rain[out].to_numpy()[:, None], *laws(places))
        found.append(special.logsumexp(each, axis=1) - np.log(each.shape[1]))
    return np.hstack(found).mean()


def plain_pairwise_fit(rain, sites):
    """In NumPy and SciPy, with no standard errors."""
    first, second = np.triu_indices(len(sites), 1)
    z, apart = -1 / np.log(rain.rank().to_numpy() / (len(rain) + 1)), spatial.distance.pdist(sites)
    x, y = z[:, first], z[:, second]

    def loss(u):
        a = np.sqrt(2 * (apart / np.exp(u[0])) ** (2 * special.expit(u[1])))
        w = a / 2 + np.log(y / x) / a
        p, q = special.ndtr(w), special.ndtr(a - w)
        density = p * q / (x * y) ** 2 + stats.norm.pdf(w) / (a * x * x * y)
        return np.sum(p / x + q / y - np.log(density))

    return optimize.minimize(loss, [np.log(np.median(apart)), 0.0], method="Nelder-Mead")


def seconds(action):
    start = time.process_time()
    action()
    return time.process_time() - start


def swiss(runs, workers):
    warnings.simplefilter("ignore", bm.FitWarning)
    rain, sites = swiss_rain()
    at, sample = sites[PLACE["coordinates"]], bm.BlockMaxima(rain, pairwise=True, margins="ranks")
    score = held_out_score(rain, sites)
    ours = seconds(lambda: bm.fit_mle(sample, "brown_resnick", sites=at))
    plain = seconds(lambda: plain_pairwise_fit(rain, at))
    pooled = seconds(lambda: bm.pool(rain, sites, **PLACE, random_seed=1))
    apart = json.loads(
        at_commit("60881ab", __file__.replace("regions", "separate_sites"), str(SHARED))
    )
    many = made_up("Gaussian", np.random.default_rng(1), 1000)
    large = seconds(lambda: bm.pool(*many[:2], **PLACE, random_seed=1))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    rows = {
        "mean log density at held-out sites": f"{score:.3f}",
        "pooled fit's processor time, over 79 posteriors' at 60881ab": f"{pooled / apart:.2f}",
        "pairwise fit's, over plain NumPy's": f"{ours / plain:.2f}",
        "1,000 made-up sites: processor time and peak memory": f"{large:.0f} s, {memory:.1f} GB",
    }
    publish("swiss_region", pd.DataFrame(rows.items(), columns=["measure", "value"]))
