"""Networks of many stations: independent groups, trees, and the Danube's graphs."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesmev as bm
from benchmarks import records
from benchmarks.harness import OUTSIDE_DATA, in_new_process, publish, study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored

ROWS, CHANCE = 10_000, 0.01


def group(kind, size, rng):
    """A law, and its chance that all are above the 0.99 quantile."""
    if kind == "Gaussian":
        rho, z = rng.uniform(0.25, 0.7), np.linspace(-9, 12, 4001)
        each = special.ndtr((np.sqrt(rho) * z + special.ndtri(CHANCE)) / np.sqrt(1 - rho))
        return records.gaussian(rho), np.trapezoid(stats.norm.pdf(z) * each**size, z)
    alpha, k = rng.uniform(0.35, 0.7), np.arange(size + 1)
    if kind == "inverted":
        return records.inverted(records.logistic(alpha)), CHANCE ** (size**alpha)
    terms = (-1.0) ** k * special.comb(size, k) * (1 - CHANCE) ** (k**alpha)
    return records.logistic(alpha), terms.sum()


def stations(seed):
    """Five groups of 8 to 12 on Gumbel margins, shuffled; with the groups and the truth."""
    rng = np.random.default_rng([9, seed])
    kinds = ["Gaussian", "logistic", "inverted", *rng.choice(["Gaussian", "logistic"], 2)]
    tables, truth = [], 1.0
    for g, kind in enumerate(kinds):
        law, chance = group(kind, size := int(rng.integers(8, 13)), rng)
        values = stats.gumbel_r.isf(law(ROWS, size, rng))
        tables.append(pd.DataFrame(values).add_prefix(f"g{g}_"))
        truth *= chance
    data = pd.concat(tables, axis=1)
    return data[rng.permutation(data.columns)], {frozenset(own) for own in tables}, truth


def groups_run(seed):
    data, groups, truth = stations(seed)
    with rough_integrals():
        fit = bm.assess(data, random_seed=seed, **SAMPLER)
        answer = fit.probability(bm.all_above(dict.fromkeys(data, stats.gumbel_r.isf(CHANCE))))
    found = {frozenset(own) for own in bm.independent_groups(data)} == groups
    middle = float(np.median(answer.draws)) / truth
    return [{"found": found, "truth": truth, "median": middle, **scored(answer, truth)}]


def groups(runs, workers):
    found = outcomes(study("groups", groups_run, [(seed,) for seed in range(runs or 30)], workers))
    orders = np.log10(found[["truth", "ratio", "median", "lower", "upper"]].clip(1e-300))
    row = {"truths": f"1e{orders['truth'].min():.0f} to 1e{orders['truth'].max():.0f}"}
    row |= {
        "groups found": f"{found['found'].mean():.0%}",
        "coverage": f"{found['covered'].mean():.0%}",
    }
    row["median error of `value`, in orders"] = f"{orders['ratio'].abs().median():.2f}"
    row["of the draws' median"] = f"{orders['median'].abs().median():.2f}"
    row["median width, in orders"] = f"{(orders['upper'] - orders['lower']).median():.1f}"
    publish("groups", [row])


def one_group(kind, rng, size=8):
    """As ``group``, with more kinds of law."""
    if kind == "Clayton":
        theta, v = rng.uniform(2, 6), np.geomspace(1e-8, 60, 4001)
        each = -np.expm1(-v * ((1 - CHANCE) ** -theta - 1))
        return records.clayton(theta), np.trapezoid(stats.gamma.pdf(v, 1 / theta) * each**size, v)
    if kind == "Laplace":
        rho, scores = rng.uniform(0.1, 0.4), np.linspace(-7, 7, 401)
        spread = np.sqrt(-special.log_ndtr(scores))
        level = stats.laplace(scale=np.sqrt(0.5)).isf(CHANCE)
        return records.laplace(rho), scale_mixture(rho, level / spread, size)
    if kind == "Frank":
        theta = rng.uniform(3, 8)
        inner = np.expm1(-theta * CHANCE) ** size / np.expm1(-theta) ** (size - 1)
        return records.frank(theta), -np.log1p(inner) / theta
    if kind != "Student":
        return group(kind, size, rng)
    rho, nu, scores = rng.uniform(0.1, 0.5), int(rng.integers(4, 12)), np.linspace(-7, 7, 401)
    spread = stats.chi(nu).ppf(special.ndtr(scores)) / np.sqrt(nu)
    return records.student(rho, nu), scale_mixture(rho, stats.t(nu).isf(CHANCE) * spread, size)


def scale_mixture(rho, levels, size):
    """The chance that equicorrelated normals all pass a level that follows a normal score."""
    z = np.linspace(-7, 7, len(levels))
    weights, room = special.softmax(-z * z / 2), np.sqrt(rho) * z - levels[:, None]
    return weights @ special.ndtr(room / np.sqrt(1 - rho)) ** size @ weights


def beyond_run(kind, seed):
    law, truth = one_group(kind, rng := np.random.default_rng([12, seed]))
    data = pd.DataFrame(stats.gumbel_r.isf(law(ROWS, 8, rng))).add_prefix("s")
    with rough_integrals():
        fit = bm.conditional.fit(data, random_seed=seed, **SAMPLER)
        answer = fit.probability(bm.all_above(dict.fromkeys(data, stats.gumbel_r.isf(CHANCE))))
    return [{"law": kind, "truth": truth, **scored(answer, truth)}]


def beyond(runs, workers):
    laws = ["Gaussian", "inverted", "Student", "Frank", "Clayton", "Laplace"]
    tasks = [(law, seed) for seed in range(runs or 30) for law in laws]
    found = outcomes(study("beyond", beyond_run, tasks, workers)).groupby("law", sort=False)
    table = {
        "median truth": found["truth"].median().map("{:.0e}".format),
        "coverage": found["covered"].mean().map("{:.0%}".format),
        "interval too low": found["too_low"].mean().map("{:.0%}".format),
        "median answer over the truth": found["ratio"].median().map("{:.2g}".format),
    }
    publish("beyond", pd.DataFrame(table).reset_index())


def alarms_run(memory, seed):
    """Twenty independent stations that share a season."""
    case = records.Case(records.gaussian(0.0, memory), (records.LIGHT,) * 5, 5000, season=5)
    rng = np.random.default_rng([10, seed])
    data = pd.concat([case.record(rng).add_suffix(k) for k in "1234"], axis=1)
    return [{"memory": f"{memory:g}", "joined": len(bm.independent_groups(data)) < 20}]


def alarms(runs, workers):
    tasks = [(memory, seed) for seed in range(runs or 300) for memory in (0.0, 0.8, 0.97)]
    found = study("group_alarms", alarms_run, tasks, workers).groupby("memory")["joined"].mean()
    publish("group_alarms", [{f"autoregression, {k}": f"{v:.1%}" for k, v in found.items()}])


def tree_rows(dim, n, rng):
    """Rows attracted to a Hüsler–Reiss tree, and its edges. Each row is a Pareto radius times an
    extremal function, with noise added.
    """
    parents = np.array([rng.integers(max(0, j - 8), j) for j in range(1, dim)])
    routes = np.zeros((dim, dim - 1))
    for j, parent in enumerate(parents, 1):
        routes[j] = routes[parent] + np.eye(dim - 1)[j - 1]
    variance, first = rng.uniform(0.2, 1.0, dim - 1), rng.integers(dim, size=n)
    log_y = rng.normal(0, np.sqrt(variance), (n, dim - 1)) @ routes.T
    log_y -= (np.abs(routes[:, None] - routes) @ variance)[first] / 2
    z = special.softmax(log_y, axis=1) * dim / rng.random((n, 1))
    names = [f"s{j}" for j in range(dim)]
    edges = {frozenset((names[j], names[parent])) for j, parent in enumerate(parents, 1)}
    return pd.DataFrame(np.log(z + 0.05 * rng.exponential(size=z.shape)), columns=names), edges


def tree():
    new = in_new_process("tree_posterior")
    old = in_new_process("danube_posterior", str(OUTSIDE_DATA / "danube.csv"))
    row = {"edges found": f"{new['found']:.0%}", "peak memory": f"{new['peak'] / 1e9:.2f} GB"}
    publish("tree", [row | {"time over the 31 gauges'": f"{new['wall'] / old['wall']:.2f}"}])


def danube():
    """Five folds of the angles, with the graph learnt afresh from the other four."""
    if not (path := OUTSIDE_DATA / "danube.csv").exists():
        return
    w = bm.RadialExcesses(bm.read_table(path), k=117, margins="ranks").angles
    folds, table = np.arange(len(w)) % 5, []
    for label, graph in {"tree": "tree", "sparse": "learn", "full": None}.items():
        fits = [bm.fit_mle(bm.Angles(w[folds != k]), "husler_reiss", graph=graph) for k in range(5)]
        held = np.concatenate([fit.frozen.logpdf(w[folds == k]) for k, fit in enumerate(fits)])
        size = np.mean([len(fit.graph) for fit in fits]) if graph else 465
        score = f"{held.mean():.1f} ± {stats.sem(held):.1f}"
        table.append(
            {"graph": label, "edges": f"{size:.0f}", "log density of a held-out angle": score}
        )
    publish("danube_graphs", table)
