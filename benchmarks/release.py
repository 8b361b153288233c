"""Seeded answers of every kind of fit, here and at an earlier commit, with their timings.

Only public names are used, since this file is run against both. ``BAYESMEV_BASE`` names the commit.
"""

import inspect
import io
import json
import re
import sys
import tempfile
import time
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayesmev as bm
from bayesmev import cli

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = {**QUIET, "draws": 200, "tune": 200, "chains": 2}
EVENT = "a > 5 and b > 5"


def table(dim, n=1500):
    z = bm.family("logistic", alpha=0.55, dim=dim).max_stable(n, random_seed=dim)
    return pd.DataFrame(np.log(z), pd.date_range("2000", periods=n), list("abc"[:dim]))


def cases():
    two, three, gumbel = table(2), table(3), stats.gumbel_r()
    gaps = three.mask(np.random.default_rng(0).random(three.shape) < 0.05)
    low = three.assign(c=-three["c"])
    samples = {
        "angular": lambda: bm.RadialExcesses(gaps),
        "angular, low": lambda: bm.RadialExcesses(low, lower="c"),
        "angular, ranks": lambda: bm.RadialExcesses(two, margins="ranks"),
        "angular, known": lambda: bm.RadialExcesses(two, margins=gumbel),
        "angular, longer record": lambda: bm.RadialExcesses(two[:700], margins=two),
        "angles": lambda: bm.Angles(
            bm.RadialExcesses(two).angles, margins=bm.fit_margins(two), per_year=365
        ),
        "censored": lambda: bm.ThresholdExcesses(two),
        "censored, gaps": lambda: bm.ThresholdExcesses(gaps),
        "censored, two steps": lambda: bm.ThresholdExcesses(two, two_step=True),
        "censored, pairwise": lambda: bm.ThresholdExcesses(three, pairwise=True),
        "censored, given": lambda: bm.ThresholdExcesses(two, 3.0, margins=bm.fit_margins(two)),
        "maxima": lambda: bm.BlockMaxima(two, "month"),
        "maxima, known": lambda: bm.BlockMaxima(two[:200], per_year=9, margins=gumbel),
    }
    found = {}
    for name, make in samples.items():
        found[f"{name}: Wald"] = lambda make=make: bm.fit_mle(make(), "husler_reiss")
        found[f"{name}: bootstrap"] = lambda make=make: bm.fit_mle(make(), "logistic").bootstrap(
            10, block=3, **QUIET
        )
        found[f"{name}: posterior"] = lambda make=make: bm.fit(
            make(), "logistic", adjust=True, **SHORT
        )
    pair, alpha = ["logistic", "tilted_dirichlet"], np.linspace(0.4, 0.6, 200).reshape(2, -1)
    return found | {
        "average of posteriors": lambda: bm.compare(samples["angular"](), pair, **SHORT).average(),
        "average of maxima": lambda: bm.compare(
            samples["censored"](), pair, method="mle"
        ).average(),
        "own posterior": lambda: bm.from_posterior(
            samples["angular"](), "logistic", {"alpha": alpha}, random_seed=1
        ),
        "subsets": lambda: bm.fit_mle(
            samples["censored, gaps"](), "asymmetric_logistic", subsets=[(0, 1), (0, 1, 2)]
        ),
        "conditional": lambda: bm.conditional.fit_mle(gaps).bootstrap(20, **QUIET),
        "conditional, Gumbel": lambda: bm.conditional.fit_mle(low, "a", scale="gumbel"),
        "conditional posterior": lambda: bm.conditional.fit(two, **SHORT),
        "conditional posterior, plain": lambda: bm.conditional.fit(
            three, "a", adjust=False, margins=gumbel, **SHORT
        ),
        "clusters": lambda: bm.clusters.fit_mle(two, quantile=0.9).bootstrap(10, **QUIET),
        "clusters, frozen": lambda: bm.clusters.fit_mle(
            two, bm.family("logistic", alpha=0.5, dim=2)
        ).bootstrap(10, **QUIET),
        "cluster posterior": lambda: bm.clusters.fit(three, "pairwise_beta", 0.9, **SHORT),
        "cluster posterior, pairwise": lambda: bm.clusters.fit(three, "tilted_dirichlet", **SHORT),
        "cluster posterior, complete": lambda: bm.clusters.fit(two, "complete", **SHORT),
    }


def later_cases():
    """Kinds of fit that the first release lacks."""
    two, three = table(2), table(3)
    moving = two.add(np.cos(2 * np.pi * np.arange(1500) / 365.25) + np.arange(1500) / 999, axis=0)
    four = two.join(three[["a", "b"]].add_suffix("2"))
    return {
        "copula": lambda: bm.fit_mle(bm.ThresholdExcesses(two), "student"),
        "graph": lambda: bm.fit_mle(bm.RadialExcesses(three), "husler_reiss", graph="tree"),
        "formula": lambda: bm.conditional.fit(moving, formula="season + trend", **SHORT),
        "assessment": lambda: bm.assess(moving, **SHORT),
        "assessment, groups": lambda: bm.assess(four, **SHORT),
        "assessment, maxima": lambda: bm.assess(
            two[:70].reset_index(drop=True), per_year=1, **SHORT
        ),
    }


def answers(fit):
    """The numbers that a user would read off a fit."""
    questions = [
        lambda: fit.probability(EVENT, years=2),
        lambda: fit.probability("b > 4", given="a > 5"),
        lambda: fit.return_period("a > 5 and a + b > 11"),
        lambda: fit.return_level("a", 3, joint_with="b > 3"),
        lambda: fit.chi(),
    ]
    found = [fit.summary().to_numpy(), fit.simulate(5, EVENT, random_seed=1)]
    for question in questions:
        try:
            estimate = question()
        except bm.InputError:
            continue
        found.append([estimate.value, *estimate.interval()])
    found += [getattr(fit, name, 0) for name in ("loglik", "tic", "bic")]
    return np.concatenate([np.ravel(part) for part in found]).tolist()


def everything():
    found = {}
    for name, make in (cases() | (later_cases() if hasattr(bm, "assess") else {})).items():
        start = time.process_time()
        fit = make()
        numbers = answers(fit)
        if "Wald" in name and "maxima" not in name and "angles" not in name:
            numbers += fit.sensitivity(EVENT, progressbar=False)["value"].tolist()
        if hasattr(fit, "loo") and fit.diagnostics:
            numbers += fit.loo().tolist()
        with tempfile.TemporaryDirectory() as folder:
            fit.save(Path(folder, "fit.nc"))
            numbers += bm.load(Path(folder, "fit.nc")).probability(EVENT).interval()
        found[name] = {"numbers": numbers, "seconds": time.process_time() - start}
    return found


def interface():
    """Every public name, with the arguments of those that take any."""

    def arguments(function):
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(function).parameters.values()
            if p.name not in ("self", "cls")
        ]

    def members(prefix, holder):
        for name in (name for name in dir(holder) if not name.startswith("_")):
            member = inspect.getattr_static(holder, name)
            method = inspect.isfunction(member) or isinstance(member, classmethod)
            found[f"{prefix}.{name}"] = arguments(getattr(holder, name)) if method else None

    found, fits = {}, cases()
    for module in ("", "clusters", "conditional", "datasets", "diagnostics", "plots", "waiting"):
        space = getattr(bm, module) if module else bm
        for name in space.__all__:
            item, key = getattr(space, name), f"{module or 'bm'}.{name}"
            built = name.endswith(("Excesses", "Angles", "Maxima")) or inspect.isfunction(item)
            found[key] = (
                arguments(getattr(item, "dist", item)) if built or hasattr(item, "dist") else None
            )
    kinds = ("angular: Wald", "angles: Wald", "censored: posterior", "maxima: Wald")
    kinds += ("average of maxima", "conditional", "conditional posterior", "clusters")
    held = [item for kind in kinds for fit in [fits[kind]()] for item in (fit, fit.sample)]
    pair = [bm.fit_mle(held[5], name) for name in ("logistic", "bilogistic")]
    held += [held[0].chi(), held[0].frozen, held[1].margins, bm.compare(pair)]
    if hasattr(bm, "assess"):
        study = bm.assess(table(2)[["a"]], **SHORT)
        held += [study, held[0].contour(years=2), bm.all_above({"a": 1})]
    for item in (*held, bm.likelihood_ratio_test(*pair)):
        members(type(item).__name__, item)
    return found


def flags():
    """The options of each command."""
    found = {}
    for command in ("assess", "report", "query"):
        with redirect_stdout(io.StringIO()) as page:
            cli.main([command, "--help"])
        found[command] = sorted(set(re.findall(r"--[a-z][a-z-]*(?=\s)", page.getvalue())))
    return found


def small_fits():
    """Fits whose files are small enough to keep, as a release's test of its successors."""
    tiny, days = {**SHORT, "draws": 50}, pd.date_range("2000", periods=900, freq="5D")
    rows = table(2, 901).to_numpy()
    stormy = pd.DataFrame(np.maximum(rows[1:], rows[:-1] - 0.5), days, ["a", "b"])
    cycle = np.cos(2 * np.pi * days.dayofyear / 365.25).to_numpy()
    moving = stormy.add(cycle + np.arange(900) / 600, axis=0)
    four = table(2, 600).join(table(3, 600)[["a", "b"]].add_suffix("2"))
    levels = bm.ThresholdExcesses(moving, {"a": 3.0, "b": 3.0}, formula="season")
    study = bm.assess(moving, formula="season + trend", **tiny)
    return {
        "storms_season_trend": study,
        "groups": bm.assess(four, **tiny),
        "one_variable": bm.assess(stormy[["a"]], **tiny),
        "maxima": bm.assess(
            table(2, 70).reset_index(drop=True), per_year=1, **tiny | {"draws": 20, "chains": 1}
        ),
        "at": study.at(time=2015),
        "levels_and_season": bm.fit(levels, "logistic", **tiny),
    }


def kept_answers(fit):
    """What a saved fit must go on saying."""
    event = " and ".join(f"{name} > 5" for name in fit.sample.names[:2])
    estimates = {
        "probability": fit.probability(event),
        "storm return period": fit.return_period(event, count="storms"),
        "return level": fit.return_level("a", 50),
    }
    found = {name: [each.value, each.lower, each.upper] for name, each in estimates.items()}
    found["class"] = type(fit).__name__
    if hasattr(fit, "findings"):
        found |= {"findings": fit.findings.to_csv(), "calls": fit.calls}
    return found


def fixtures():
    """Write what the tests hold of a release, into the folder named on the command line.

    Run it with ``python -P``, or ``coverage.py`` beside this file hides the package of that name.
    """
    folder, said = Path(sys.argv[2]), {}
    folder.mkdir(exist_ok=True)
    for name, fit in small_fits().items():
        fit.save(folder / f"{name}.nc")
        said[name] = kept_answers(bm.load(folder / f"{name}.nc"))
    for name, content in {"answers": said, "flags": flags(), "interface": interface()}.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return list(said)


def run():
    from benchmarks.harness import BASE, at_commit

    before, after = (json.loads(at_commit(at, __file__, "everything")) for at in (BASE, None))
    for name, old in before.items():
        new = after[name]
        same = np.shape(old["numbers"]) == np.shape(new["numbers"]) and np.allclose(
            new["numbers"], old["numbers"], rtol=1e-7, atol=0, equal_nan=True
        )
        ratio = old["seconds"] / new["seconds"]
        print(f"{name:40} {'same' if same else 'DIFFERENT':10} {ratio:.2f} times as fast")
    seconds = [sum(case["seconds"] for case in side.values()) for side in (before, after)]
    print("Processor seconds at {}: {:.1f}; now: {:.1f}".format(BASE, *seconds))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]]()))
