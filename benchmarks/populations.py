"""Coverage of 100-year events on coasts with a rare kind of storm, with and without labels."""

import json

import numpy as np
import pandas as pd

import bayesmev as bm
from benchmarks import hurricanes
from benchmarks.harness import RESULTS, publish, study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored

METHODS = ("one population", "no labels", "labels")


def truths(coast):
    """Kept on disk, since each takes many seconds."""
    path = RESULTS / f"truths of {coast}.json"
    if not path.exists():
        RESULTS.mkdir(exist_ok=True)
        path.write_text(json.dumps(hurricanes.truths(coast)))
    return json.loads(path.read_text())


def one_run(coast, seed):
    (record, labels), rows = hurricanes.record(coast, np.random.default_rng([2, 9, seed])), []
    for method, populations in zip(METHODS, (None, "auto", labels), strict=True):
        with rough_integrals():
            try:
                fit = bm.assess(record, populations=populations, random_seed=seed, **SAMPLER)
            except bm.InputError:
                # Labels need three storms.
                assert method == "labels"
                continue
            alarm = any("fails its check" in text for text in fit.warnings)
            for question, event in truths(coast).items():
                found = scored(fit.return_period(event), hurricanes.YEARS)
                where = {"coast": coast, "seed": seed, "method": method, "question": question}
                rows.append({**where, "alarm": alarm, **found})
    return rows


def table(found):
    found = found.assign(
        width=np.log10(found["upper"].clip(upper=1e6) / found["lower"].clip(upper=1e6))
    )

    def summary(runs):
        of = dict(list(runs.groupby("method")))
        cells = {"one: check fails": f"{of['one population']['alarm'].mean():.0%}"}
        for method, short in zip(METHODS, ("one", "no labels", "labels"), strict=True):
            for kind, part in of[method].groupby(of[method]["question"] == "joint"):
                cell = f"**{part['covered'].mean():.0%}** {part['ratio'].median():.2g}"
                cells[f"{short}: {'joint' if kind else 'single'}"] = cell
        widths = runs.pivot_table("width", ["coast", "seed", "question"], "method").dropna()
        cells["width without, with labels"] = ", ".join(
            f"{widths[m].median():.2f}" for m in METHODS[1:]
        )
        return pd.Series(cells).drop("one: single")

    each = found.groupby("coast", sort=False)[found.columns].apply(summary)
    each.loc["all"] = summary(found)
    return each.reset_index()


def run(runs, workers, coasts=hurricanes.COASTS):
    for coast in coasts:
        truths(coast)
    tasks = [(coast, seed) for seed in range(runs or 40) for coast in coasts]
    publish("populations", table(outcomes(study("populations", one_run, tasks, workers))))
