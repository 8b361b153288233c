"""Accuracy of the general estimator, of the two likelihoods, and of the conditional model."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import bayesmev as bm
from bayesmev._core.parts import part_of
from benchmarks.harness import publish, study
from tests.catalogue import PARAMETERS, cases, fixed_fit, frozen

PROBABILITIES = (1e-2, 1e-5, 1e-9)


def estimator_errors(name, dim):
    """Against V and R, or for pairwise beta against eight million exact angles."""
    law, fit, shape = frozen(name, dim), fixed_fit(name, dim), np.linspace(1, 2, dim)
    measures = np.array([law.tail_dependence(shape), law.exponent(shape)])
    if not part_of(law).family.most_closed_form:
        ratios = (dim * law.rvs(500_000, random_seed=seed) / shape for seed in range(16))
        measures = np.mean([[r.min(axis=1).mean(), r.max(axis=1).mean()] for r in ratios], axis=0)
    found = []
    for function, measure in zip(("min", "max"), measures, strict=True):
        scaled = ", ".join(
            f"{column} / {x}" for column, x in zip(fit.sample.names, shape, strict=True)
        )
        for p in PROBABILITIES:
            value = fit.probability(f"{function}({scaled}) > {measure / -np.log1p(-p)}").value
            found.append({"family": f"`{name}`", "dim": dim, "error": abs(value / p - 1)})
    return found


def estimator(runs, workers):
    found = study(
        "estimator", estimator_errors, [case.values for case in cases([2, 4, 10])], workers
    )
    worst = found.pivot_table("error", "family", "dim", "max", sort=False)[[2, 4, 10]]
    table = worst.map(lambda error: "–" if np.isnan(error) else f"{error:.2%}").add_prefix("d = ")
    publish("estimator", table.reset_index())


def weak_dependence(alpha, seed):
    law = bm.family("logistic", alpha=alpha, dim=2)
    data = np.log(law.max_stable(5000, random_seed=seed))
    samples = {"angular": bm.RadialExcesses(data), "censored": bm.ThresholdExcesses(data)}
    fits = {name: bm.fit_mle(sample, "logistic") for name, sample in samples.items()}
    return [
        {"alpha": alpha, "likelihood": name, "chi": fit.frozen.chi()} for name, fit in fits.items()
    ]


def recovery(name, seed):
    law = frozen(name, 4)
    fit = bm.fit_mle(bm.ThresholdExcesses(np.log(law.max_stable(5000, random_seed=seed))), name)
    return [
        {"family": name, "parameter": key, "entry": i, "truth": truth, "estimate": estimate}
        for key, value in PARAMETERS[name](4).items()
        for i, (truth, estimate) in enumerate(
            zip(np.ravel(value), fit.params[key].values.ravel(), strict=True)
        )
    ]


def likelihoods(runs, workers):
    tasks = [
        (alpha, seed) for alpha in (0.3, 0.5, 0.7, 0.8, 0.9, 0.95) for seed in range(runs or 100)
    ]
    chi = study("weak", weak_dependence, tasks, workers).pivot_table("chi", "alpha", "likelihood")
    truth = 2 - 2 ** chi.index.to_numpy()
    table = {"`alpha`": chi.index, "true chi": truth.round(3)}
    for name, own in chi.items():
        table[name] = [
            f"{value:.3f} ({value / true - 1:+.0%})" for value, true in zip(own, truth, strict=True)
        ]
    publish("likelihoods", table)

    tasks = [
        (name, seed)
        for name in ("logistic", "husler_reiss", "extremal_t")
        for seed in range(runs or 10)
    ]
    found = study("recovery", recovery, tasks, workers)
    means = found.groupby(["family", "parameter", "entry"], sort=False)[
        ["truth", "estimate"]
    ].mean()
    joined = means.groupby(["family", "parameter"], sort=False).agg(
        lambda own: ", ".join(f"{v:.2f}" for v in own)
    )
    publish("recovery", joined.rename(columns={"estimate": "mean estimate"}).reset_index())


FACTOR = np.linspace(-9, 9, 7201)


def gaussian(loadings):
    """A one-factor normal law; a loading of one makes that variable the factor."""
    loadings = np.array(loadings, dtype=float)
    spread = np.sqrt(1 - loadings**2)

    def simulate(n, rng):
        return (
            rng.standard_normal((n, 1)) * loadings
            + rng.standard_normal((n, len(loadings))) * spread
        )

    def joint(p):
        beyond = special.ndtr(
            (FACTOR[:, None] * loadings - stats.norm.isf(p)) / np.maximum(spread, 2e-3)
        )
        return np.trapezoid(beyond.prod(axis=1) * stats.norm.pdf(FACTOR), FACTOR)

    return simulate, joint, stats.norm.isf


def logistic(dim, inverted):
    law, sizes = bm.family("logistic", alpha=0.5, dim=dim), np.arange(1, dim + 1)
    if inverted:
        return (
            lambda n, rng: 1 / law.max_stable(n, rng),
            lambda p: p ** np.sqrt(dim),
            stats.expon.isf,
        )

    def joint(p):
        return (special.comb(dim, sizes) * (-1) ** sizes) @ np.expm1(np.sqrt(sizes) * np.log1p(-p))

    return lambda n, rng: np.log(law.max_stable(n, rng)), joint, stats.gumbel_r.isf


@cache
def conditional_law(law, dim):
    """A sampler, and the event "all above one level" of probability 1e-5."""
    simulate, joint, level = {
        "Gaussian, 0.6": gaussian([np.sqrt(0.6)] * dim),
        "Gaussian, −0.5": gaussian([1, -0.5, -0.5][:dim]),
        "logistic": logistic(dim, False),
        "inverted logistic": logistic(dim, True),
    }[law]
    p = optimize.brentq(lambda p: joint(p) - 1e-5, 1e-6, 0.4)
    return simulate, bm.all_above({f"x{j + 1}": level(p) for j in range(dim)})


def conditional_run(law, dim, seed):
    simulate, event = conditional_law(law, dim)
    data = simulate(50_000, np.random.default_rng([dim, seed]))
    fits = {
        "conditional": bm.conditional.fit_mle(data),
        "angular Hüsler–Reiss": bm.fit_mle(bm.RadialExcesses(data), "husler_reiss"),
    }
    ratios = {name: fit.probability(event).value / 1e-5 for name, fit in fits.items()}
    return [{"law": law, "variables": dim, **ratios}]


def conditional(runs, workers):
    laws = ("Gaussian, 0.6", "Gaussian, −0.5", "logistic", "inverted logistic")
    tasks = [(law, dim, seed) for law in laws for dim in (2, 3) for seed in range(runs or 20)]
    medians = (
        study("conditional", conditional_run, tasks, workers)
        .groupby(["law", "variables"], sort=False)
        .median()
    )
    publish(
        "conditional",
        pd.DataFrame(medians.map(lambda r: f"{r:,.0f}" if r >= 100 else f"{r:.2f}")).reset_index(),
    )
