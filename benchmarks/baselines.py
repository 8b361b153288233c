"""The plain ways of doing what bayesmev does, for timing beside it."""

import shutil
import subprocess

import numpy as np
from scipy import optimize, stats

from benchmarks.harness import ROOT

EVD = """
suppressMessages(library(evd)); sea <- read.csv("data/wavesurge.csv")
seven <- function() for (m in c("log", "alog", "neglog", "bilog", "ct", "hr", "negbilog"))
  suppressWarnings(try(fbvpot(sea, c(6.1, 0.32), m), silent = TRUE))
cat(min(replicate(5, system.time(seven())[["elapsed"]])))
"""


def evd_seconds():
    """Seven censored fits by evd, which has no extremal-t, so negative bilogistic stands in."""
    if shutil.which("Rscript") is None:
        return None
    done = subprocess.run(
        ["Rscript", "-e", EVD.replace("\n  ", " ")], cwd=ROOT, capture_output=True, text=True
    )
    return None if done.returncode else float(done.stdout)


def husler_reiss_and(lam, z, **accuracy):
    """One draw's chance that all exceed the Fréchet levels ``z``, by SciPy's normal integral."""
    d = len(z)
    variogram = np.zeros((d, d))
    variogram[np.triu_indices(d, 1)] = 4 * lam**2
    variogram += variogram.T
    measure = 0.0
    for k in range(d):
        rest = np.arange(d) != k
        side = variogram[rest, k]
        covariance = (side[:, None] + side - variogram[np.ix_(rest, rest)]) / 2
        limits = -np.log(z[rest] / z[k]) - side / 2
        measure += stats.multivariate_normal.cdf(limits, cov=covariance, **accuracy) / z[k]
    return -np.expm1(-measure)


def nelder_mead(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead").x


def laplace_margin(x, threshold):
    excess = x[x > threshold] - threshold

    def loss(p):
        y = 1 + p[1] * excess / np.exp(p[0])
        return np.inf if y.min() <= 0 else len(y) * p[0] + (1 + 1 / p[1]) * np.log(y).sum()

    log_scale, shape = nelder_mead(loss, [np.log(excess.mean()), 0.05])
    survival = 1 - stats.rankdata(x, "max") / (len(x) + 1)
    survival[x > threshold] = (
        len(excess) / (len(x) + 1) * (1 + shape * excess / np.exp(log_scale)) ** (-1 / shape)
    )
    return np.where(survival < 0.5, -np.log(2 * survival), np.log(2 * (1 - survival)))


def constrained_regression(x, y):
    levels = np.geomspace(10, 1e6, 30)[:, None]
    upper, lower = (np.array([z.min(), z.max()]) for z in (y - x, y + x))

    def loss(p):
        a, b = p
        if abs(a) > 1 or b >= 1:
            return np.inf
        z = (y - a * x) / x**b
        fitted = a * levels + levels**b * np.array([z.min(), z.max()])
        if (fitted > levels + upper).any() or (fitted < lower - levels).any():
            return 1e10
        return len(x) * np.log(z.std()) + b * np.log(x).sum()

    return nelder_mead(loss, [0.01, 0.01])


def conditional_bootstrap(data, given, refits):
    """Resample rows; refit every margin and constrained regression by Nelder–Mead, in a loop."""
    rng, thresholds, i = np.random.default_rng(1), data.quantile(0.7), list(data).index(given)
    for _ in range(refits):
        rows = data.to_numpy(float)[rng.integers(len(data), size=len(data))]
        standard = np.array([laplace_margin(x, u) for x, u in zip(rows.T, thresholds, strict=True)])
        extreme = standard[:, rows[:, i] > thresholds[given]]
        for y in np.delete(extreme, i, axis=0):
            constrained_regression(extreme[i], y)
