"""Do maximum-likelihood fits reach their maximum? Small, varied samples, beside evd."""

import io
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesmev as bm
from benchmarks.harness import publish, study

EVD_NAMES = {
    "logistic": "log",
    "negative_logistic": "neglog",
    "asymmetric_logistic": "alog",
    "bilogistic": "bilog",
    "tilted_dirichlet": "ct",
    "husler_reiss": "hr",
}
SIZES = {"maxima": (20, 30, 45, 60, 100), "thresholds": (150, 300, 600, 1000)}
SAMPLES, TOLERANCE = 300, 0.05
# evd searches shapes below -1 too, where the likelihood is unbounded; those fits are no maximum.
EVD = """
suppressMessages(library(evd)); given <- commandArgs(TRUE); x <- read.csv(given[1])
for (model in strsplit(given[2], ",")[[1]]) {
  fit <- suppressWarnings(try(silent = TRUE, if (length(given) == 2)
    fbvevd(x, model, std.err = FALSE) else
    fbvpot(x, as.numeric(given[3:4]), model, std.err = FALSE)))
  valid <- !inherits(fit, "try-error") && min(fitted(fit)[c("shape1", "shape2")]) > -1
  cat(if (valid) sprintf("%.6f", deviance(fit)) else "nan", "\n")
}
"""


def random_law(rng):
    strength = rng.uniform(0.25, 0.9)
    parameters = {
        "logistic": {"alpha": strength},
        "negative_logistic": {"theta": 1 / strength - 0.7},
        "asymmetric_logistic": {"alpha": strength, "psi": rng.uniform(0.4, 1, 2)},
        "bilogistic": {"alpha": strength, "beta": rng.uniform(0.25, 0.9)},
        "tilted_dirichlet": {"alpha": rng.lognormal(0, 1, 2)},
        "husler_reiss": {"lam": [1.6 * strength]},
    }
    name = rng.choice(list(parameters))
    return bm.family(str(name), dim=2, **parameters[name])


def case(kind, seed):
    """A table on GEV margins of any size and shape, and its thresholds if it has any."""
    rng = np.random.default_rng([list(SIZES).index(kind), seed])
    z = random_law(rng).max_stable(int(rng.choice(SIZES[kind])), rng)
    scale = rng.choice([0.2, 1, 20, 500], 2)
    margins = stats.genextreme(-rng.uniform(-0.35, 0.5, 2), scale * rng.uniform(-2, 20, 2), scale)
    data = pd.DataFrame(margins.ppf(np.exp(-1 / z)), columns=["a", "b"])
    if kind == "thresholds":
        return data, data.quantile(1 - rng.integers(20, 70) / len(data)).tolist()
    if seed % 4 == 0:
        data.loc[rng.choice(len(data), 3), "b"] = np.nan
    return data, None


def our_fits(data, thresholds):
    sample = bm.BlockMaxima(data) if thresholds is None else bm.ThresholdExcesses(data, thresholds)
    return {name: bm.fit_mle(sample, name) for name in EVD_NAMES}


def evd_deviances(data, thresholds):
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "fit.R"), Path(folder, "data.csv")
        script.write_text(EVD)
        data.to_csv(table, index=False)
        models, levels = ",".join(EVD_NAMES.values()), map(repr, thresholds or ())
        done = subprocess.run(
            ["Rscript", script, table, models, *levels], capture_output=True, text=True, check=True
        )
    return np.loadtxt(io.StringIO(done.stdout)).tolist()


def one_sample(kind, seed):
    pairs = zip(our_fits(*case(kind, seed)).items(), evd_deviances(*case(kind, seed)), strict=True)
    return [
        {"kind": kind, "seed": seed, "family": name, "ours": -2 * fit.loglik, "evd": theirs}
        for (name, fit), theirs in pairs
    ]


def run(runs, workers):
    if shutil.which("Rscript") is None:
        print("This study needs R with evd.")
        return
    tasks = [(kind, seed) for kind in SIZES for seed in range(runs or SAMPLES)]
    fits = study("maxima", one_sample, tasks, workers).eval("gap = ours - evd")
    table = [
        {
            "sample": kind,
            "family": f"`{family}`",
            "compared": gap.count(),
            "ours worse": (gap > TOLERANCE).sum(),
            "evd worse": (gap < -TOLERANCE).sum(),
            "our largest shortfall": f"{max(gap.max(), 0):.3f}",
        }
        for (kind, family), gap in fits.groupby(["kind", "family"], sort=False)["gap"]
    ]
    publish("maxima", table)
