"""What each of ``adjust=``'s options does for coverage, in two variables and in four."""

from itertools import cycle

import numpy as np
import pandas as pd
from scipy import optimize, special

import bayesmev as bm
from benchmarks import laws
from benchmarks.harness import publish, study
from benchmarks.intervals import (
    SAMPLER,
    outcomes,
    readjusted,
    rough_integrals,
    scored,
    with_tails_in_step,
)

ALPHA, ROWS = 0.5, 1000
SAMPLES = {"censored": bm.ThresholdExcesses, "angular": bm.RadialExcesses}
OPTIONS = {"censored": [None, "sandwich"], "angular": [None, "sandwich", "margins", True]}
LOOK_ALIKE = ["Gaussian", "Student, weak", "Hüsler–Reiss, weak"]


def all_beyond(p, dim):
    """The chance that every variable of the logistic law passes its ``1 - p`` quantile."""
    k = np.arange(1, dim + 1)
    return (-1.0) ** k * special.comb(dim, k) @ np.expm1(k**ALPHA * np.log1p(-p))


def questions(dim):
    """Each question's event, condition and true probability."""
    margins = margins_of(dim)
    p = optimize.brentq(lambda p: all_beyond(p, dim) - 0.1 / ROWS, 1e-6, 0.1, xtol=1e-15)
    beyond = [f"{name} > {margin.isf(p)}" for name, margin in margins.items()]
    return {
        "and": (" and ".join(beyond), None, all_beyond(p, dim)),
        "or": (" or ".join(beyond), None, -np.expm1(dim**ALPHA * np.log1p(-p))),
        # Nearer the data, where no draw puts the condition beyond an end point.
        "given": (
            *(f"{name} > {margins[name].isf(3 / ROWS)}" for name in ("x2", "x1")),
            all_beyond(3 / ROWS, 2) / (3 / ROWS),
        ),
    }


def margins_of(dim):
    return dict(zip((f"x{j + 1}" for j in range(dim)), cycle(laws.MARGINS.values())))


def rows(dim, seed, n=ROWS):
    law = bm.family("logistic", alpha=ALPHA, dim=dim)
    z = np.asarray(law.max_stable(n, np.random.default_rng([dim, seed])))
    columns = zip(margins_of(dim).items(), -np.expm1(-1 / z.T), strict=True)
    return pd.DataFrame({name: margin.isf(p) for (name, margin), p in columns})


def one_run(likelihood, dim, seed):
    sample, fits = SAMPLES[likelihood](rows(dim, seed)), {}
    for option in OPTIONS[likelihood]:
        try:
            fit = bm.fit(sample, "logistic", adjust=option, random_seed=seed, **SAMPLER)
        except bm.InputError as error:
            # A few four-variable likelihoods have no maximum; their sandwich runs are left out.
            if "smooth maximum" not in str(error):
                raise
        else:
            fits[repr(option)] = fit
    fits["'tails'"] = with_tails_in_step(fits["None"])
    cell = {"likelihood": likelihood, "variables": dim}
    return [
        {**cell, "adjust": option, "question": key, **scored(fit.probability(event, given), truth)}
        for option, fit in fits.items()
        for key, (event, given, truth) in questions(dim).items()
    ]


def conditional_run(law, seed):
    asked, data = laws.questions(law, ROWS), laws.rows(law, ROWS, np.random.default_rng([0, seed]))
    fit = bm.conditional.fit(data, random_seed=seed, **SAMPLER)
    with rough_integrals():
        return [
            {"law": law, "adjust": key, **scored(each.probability(asked["and"]), asked["target"])}
            for key, each in (("False", readjusted(fit, [])), ("True", fit))
        ]


def shown(runs):
    covered, too_low = runs[["covered", "too_low"]].mean()
    return f"**{covered:.0%}** {too_low:.0%} {runs['ratio'].median():.2f}"


def run(runs, workers):
    seeds, keys = range(runs or 200), ["likelihood", "variables", "adjust"]
    tasks = [(name, dim, seed) for seed in seeds for name in SAMPLES for dim in (2, 4)]
    found, table = outcomes(study("adjustments", one_run, tasks, workers)), []
    for (name, dim, option), cell in found.groupby(keys, sort=False):
        answers = {key: shown(own) for key, own in cell.groupby("question", sort=False)}
        option = option.replace("'", '"')
        table.append({"likelihood": name, "variables": dim, "`adjust=`": f"`{option}`", **answers})
    publish("adjustments", table)

    tasks = [(law, seed) for seed in seeds for law in LOOK_ALIKE]
    found = outcomes(study("lasting", conditional_run, tasks, workers))
    table = [
        {"law": law, **{f"`adjust={key}`": shown(own) for key, own in cell.groupby("adjust")}}
        for law, cell in found.groupby("law", sort=False)
    ]
    publish("lasting", table)
