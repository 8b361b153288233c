"""The default model: its coverage on realistic laws, and its check on real records."""

import json
from itertools import combinations

import numpy as np
import pandas as pd

import bayesmev as bm
from benchmarks import realistic
from benchmarks.harness import OUTSIDE_DATA, RESULTS, publish, study
from benchmarks.intervals import SAMPLER, interval_score, outcomes, rough_integrals, scored

QUESTIONS = ("probability", "period", "level")


def truths(law):
    """Kept on disk, since each takes many seconds."""
    path = RESULTS / f"truths of {law}.json"
    if not path.exists():
        RESULTS.mkdir(exist_ok=True)
        path.write_text(json.dumps(realistic.truths(law)))
    return json.loads(path.read_text())


def coverage_rows(law, seed):
    (events, level), rows = truths(law), []
    with rough_integrals():
        fit = bm.assess(
            realistic.record(law, np.random.default_rng([13, seed])), random_seed=seed, **SAMPLER
        )
        for text, chance, period in events.values():
            rows.append({"question": "probability", **scored(fit.probability(text), chance)})
            rows.append({"question": "period", **scored(fit.return_period(text), period)})
        rows.append({"question": "level", **scored(fit.return_level("b", realistic.YEARS), level)})
    alarm = any("fails its check" in text for text in fit.warnings)
    return [{"law": law, "alarm": alarm, **row} for row in rows]


def coverage_table(found):
    def summary(runs):
        each = runs.groupby("question")["covered"].mean()
        score = interval_score(runs[runs["question"] == "probability"]).mean()
        cells = {key: f"{each[key]:.0%}" for key in QUESTIONS}
        return pd.Series(
            cells | {"score": f"{score:.3g}", "check fails": f"{runs['alarm'].mean():.0%}"}
        )

    table = found.groupby("law", sort=False)[found.columns].apply(summary)
    table.loc["all"] = summary(found)
    return table.reset_index()


def realistic_laws(runs, workers):
    for law in realistic.LAWS:
        truths(law)
    tasks = [(law, seed) for seed in range(runs or 40) for law in realistic.LAWS]
    publish(
        "realistic", coverage_table(outcomes(study("realistic", coverage_rows, tasks, workers)))
    )


def real_pairs():
    """Each record's name, its pairs, and what else ``assess`` needs to know of it."""

    def outside(name, columns=None):
        table = bm.read_table(OUTSIDE_DATA / name)
        return table[columns] if columns else table

    yield "Newlyn", bm.datasets.load("wavesurge"), {"per_year": 580}
    yield "stocks", -100 * bm.datasets.load("eu_stocks").pct_change().dropna(), {"per_year": 260}
    yield "buoy, early", outside("buoy_1996_2005.csv.gz"), {}
    yield "buoy, late", outside("buoy_2006_2017.csv.gz"), {}
    yield "Miami", outside("miami_s22.csv.gz"), {}
    yield "Miami, detrended", outside("miami_s22_detrended.csv.gz"), {}
    yield "Fort Collins", outside("fort_collins.csv.gz", ["MxT", "Prec"]), {}
    yield "Leeds", outside("leeds_winter_gaps.csv").select_dtypes("number").iloc[:, -5:], {}
    yield "Danube, daily", outside("danube_daily.csv.gz").iloc[:, ::2], {}


def checks(runs, workers):
    """Every pair is assessed by itself. The top rung is the level that about four storms passed."""
    rows = []
    for name, table, options in real_pairs():
        found = [
            bm.assess(table[list(pair)], random_seed=1, progressbar=False, **options).check()
            for pair in combinations(table, 2)
        ]
        top = pd.concat([each[each["event"].str.contains(" and ")][:1] for each in found])
        passed = sum(each["passed"].all() for each in found)
        rows.append([name, len(found), passed, top["seen"].sum(), top["expected"].sum()])
    table = pd.DataFrame(rows, columns=["record", "pairs", "pass the check", "seen", "expected"])
    table.loc[len(table)] = ["all", *table.iloc[:, 1:].sum()]
    publish("checks", table.round().astype(dict.fromkeys(table.columns[1:], int)))
