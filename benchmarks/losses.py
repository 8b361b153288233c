"""Coverage of annual losses, loss curves and shortfalls, against long simulations of the truth."""

import json
import time

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesmev as bm
from benchmarks.harness import RESULTS, publish, study
from benchmarks.intervals import SAMPLER, outcomes, scored
from benchmarks.processes import normal_autoregression

YEAR, YEARS, TRUE_YEARS, LULL, PERIOD = 365, 30, 20_000, 5, 20
# Where each loss starts, as the share of days on which each variable passes it.
STARTS = {"bulk": 0.06, "tail": 2e-3, "beyond the record": 6e-5}
SEA, RAIN = stats.gumbel_r(1, 0.25), stats.gamma(0.8, scale=8)
# A Student law with four degrees and a correlation of 0.6, at 0.99.
SHORTFALLS = {"a": 5.22058, "b in that of a": 3.13235, "a + b": 5.22058 * np.sqrt(3.2)}


def weather(years, rng):
    """Storms of a few days, in which the sea and the rain go together."""
    first, second = normal_autoregression(0.6, (years * YEAR, 2), rng).T
    chances = special.ndtr([-first, -0.6 * first - 0.8 * second])
    return pd.DataFrame(
        {"sea": SEA.isf(chances[0]), "rain": 8 * special.gammainccinv(0.8, chances[1])}
    )


def damage(start):
    share = STARTS[start]
    return f"max(sea - {SEA.isf(share):.3f}, 0) * 40 + max(rain - {RAIN.isf(share):.2f}, 0)"


def true_losses(start, years=TRUE_YEARS):
    """Storms are runs of costly days. Each is in the year of its first day."""
    rng, share, found = np.random.default_rng(99), STARTS[start], []
    for _ in range(years // 1000):
        x = weather(1000, rng)
        loss = 40 * (x["sea"] - round(SEA.isf(share), 3)).clip(lower=0)
        loss = (loss + (x["rain"] - round(RAIN.isf(share), 2)).clip(lower=0))[lambda x: x > 0]
        storm = np.cumsum(np.diff(loss.index, prepend=-99) > LULL)
        storms = (
            loss.reset_index(name="loss")
            .groupby(storm)
            .agg(day=("index", "min"), worst=("loss", "max"), sum=("loss", "sum"))
        )
        by_year = storms.groupby(storms["day"] // YEAR)[["worst", "sum"]].agg(["max", "sum"])
        found.append(by_year.reindex(range(1000), fill_value=0))
    yearly, truths = pd.concat(found), {}
    for cost in ("worst", "sum"):
        truths[f"annual, {cost}"] = yearly[cost, "sum"].mean()
        for kind, how in (("occurrence", "max"), ("aggregate", "sum")):
            truths[f"{kind}, {cost}"] = yearly[cost, how].quantile(1 - 1 / PERIOD)
    return truths


def truths(start):
    """Kept on disk, since each takes many seconds."""
    path = RESULTS / f"true losses from the {start}.json"
    if not path.exists():
        RESULTS.mkdir(exist_ok=True)
        path.write_text(json.dumps(true_losses(start)))
    return json.loads(path.read_text())


def ask(fit, loss, question):
    kind, cost = question.split(", ")
    if kind == "annual":
        return fit.annual_loss(loss, cost=cost)
    return fit.loss_curve(loss, PERIOD, kind, cost=cost)


def of_weather(seed):
    began = time.process_time()
    fit = bm.assess(
        weather(YEARS, np.random.default_rng([34, seed])),
        per_year=YEAR,
        storm_gap=LULL,
        random_seed=seed,
        **SAMPLER,
    )
    assessing, rows = time.process_time() - began, []
    for start in STARTS:
        for question, truth in truths(start).items():
            began = time.process_time()
            # A loss that few years have at all has a 20-year level of zero, which says nothing.
            if truth:
                found = scored(ask(fit, damage(start), question), truth)
                cost = (time.process_time() - began) / assessing
                rows.append(
                    {
                        "case": f"starts in the {start}".replace("in the beyond", "beyond"),
                        "question": question,
                        "time": cost,
                        **found,
                    }
                )
    return rows


def of_student(seed):
    rng = np.random.default_rng([34, 1, seed])
    rows = stats.multivariate_t(shape=[[1, 0.6], [0.6, 1]], df=4).rvs(5000, rng)
    fit = bm.assess(pd.DataFrame(rows, columns=["a", "b"]), random_seed=seed, **SAMPLER)
    answers = fit.shortfall("a"), fit.shortfall("a", of="b"), fit.shortfall("a + b")
    return [
        {
            "case": "Student",
            "question": f"shortfall of {key}",
            "time": np.nan,
            **scored(answer, truth),
        }
        for (key, truth), answer in zip(SHORTFALLS.items(), answers, strict=True)
    ]


def one_run(case, seed):
    return of_weather(seed) if case == "weather" else of_student(seed)


def run(runs, workers):
    for start in STARTS:
        truths(start)
    tasks = [(case, seed) for seed in range(runs or 40) for case in ("weather", "Student")]
    found = outcomes(study("losses", one_run, tasks, workers)).groupby(
        ["case", "question"], sort=False
    )
    table = pd.DataFrame({"covered": found["covered"].mean().map("{:.0%}".format)})
    table["median over the truth"] = found["ratio"].median().map("{:.2f}".format)
    publish("losses", table.reset_index())
    print("Time over the assessment's:", found["time"].median().max())
