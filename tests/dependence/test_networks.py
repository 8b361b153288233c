"""Many stations: graphs, independent groups, very small probabilities, and counts."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmev as bm
from benchmarks import networks, records
from tests.catalogue import Z, assert_mean, fixed_fit
from tests.helpers import QUIET, SHORT, allow_warnings, gaussian_rows, gumbel_rows

pytestmark = allow_warnings
NAMES = ["x1", "x2", "x3", "x4", "x5"]
RING = list(zip(NAMES, np.roll(NAMES, -1).tolist(), strict=True))


def ring_lam(resistance=2.0):
    """Between two points of a ring of equal resistors, its two arcs act in parallel."""
    steps = np.array([j - i for i, j in combinations(range(5), 2)])
    return np.sqrt(resistance * steps * (5 - steps) / 5) / 2


def as_set(edges):
    return {frozenset(edge) for edge in edges}


def test_a_graph_with_a_cycle_is_recovered_and_learnt(tmp_path):
    law = bm.family("husler_reiss", lam=ring_lam())
    w = law.rvs(1500, random_seed=1)
    fit = bm.fit_mle(bm.Angles(w), "husler_reiss", graph=RING)
    assert np.all(np.abs(fit.params["lam"] - ring_lam()) < 4 * fit.stderr["lam"])
    whole = bm.family("husler_reiss", lam=fit.params["lam"].values)
    assert fit.loglik == pytest.approx(whole.logpdf(w).sum())
    assert fit.chi().value == pytest.approx(whole.chi(), rel=0.01)
    assert as_set(bm.fit_mle(bm.Angles(w), "husler_reiss", graph="learn").graph) == as_set(RING)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").graph == fit.graph


def test_a_tree_is_found_and_adds_along_its_paths():
    data, edges = networks.tree_rows(20, 4000, np.random.default_rng(0))
    fit = bm.fit(bm.RadialExcesses(data), "husler_reiss", graph="tree", **SHORT)
    assert as_set(fit.graph) == edges
    (a, b), (c, d) = next(own for own in combinations(fit.graph, 2) if own[0][0] == own[1][0])
    square = fit.idata.posterior["lam"].isel(chain=0, draw=0) ** 2
    assert square.sel(pair=f"{b}-{d}") == pytest.approx(
        square.sel(pair=[f"{a}-{b}", f"{c}-{d}"]).sum()
    )
    w, frozen = fit.sample.angles, fit.frozen
    assert frozen.logpdf(w) == pytest.approx(bm.family("husler_reiss", **frozen.params).logpdf(w))
    assert len(bm.plots.graph(fit).collections[0].get_segments()) == 19
    fitted = bm.plots.fitted_chi(fit).collections[0].get_offsets()
    assert np.corrcoef(fitted.T)[0, 1] > 0.9


def test_the_pairwise_likelihood_on_a_graph():
    z = bm.family("husler_reiss", lam=ring_lam()).max_stable(2000, random_seed=1)
    sample = bm.ThresholdExcesses(np.log(z), pairwise=True, two_step=True)
    fits = {
        "ring": bm.fit_mle(sample, "husler_reiss", graph=RING),
        "full": bm.fit_mle(sample, "husler_reiss"),
    }
    assert np.all(np.abs(fits["ring"].params["lam"] - ring_lam()) < 4 * fits["ring"].stderr["lam"])
    assert 0 < fits["full"].loglik - fits["ring"].loglik < 20
    assert len(bm.compare(fits).table) == 2


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (RING[:3], "no path"),
        ([("x1", "x9")], "x9"),
        ([("x1", "x1")], "itself"),
        ("forest", "tree"),
        (3, "pairs"),
    ],
)
def test_bad_graphs(graph, cause):
    sample = bm.Angles(bm.family("logistic", alpha=0.5, dim=5).rvs(50, random_seed=1))
    with pytest.raises(bm.InputError, match=cause):
        bm.fit_mle(sample, "husler_reiss", graph=graph)


def test_groups_see_through_memory_and_a_season_but_not_through_a_shared_tail():
    assert not any(networks.alarms_run(0.9, seed)[0]["joined"] for seed in range(5))
    uncorrelated = records.student(0.0, 3)(5000, 2, np.random.default_rng(0))
    assert bm.independent_groups(uncorrelated) == [("x1", "x2")]
    assert bm.independent_groups(gaussian_rows(2000, -0.3)) == [("a", "b")]


@cache
def grouped():
    """A lasting pair, a fading pair and a lone variable, all on Gumbel margins."""
    fading = gaussian_rows(5000, 0.6, 1).apply(stats.norm.sf).apply(stats.gumbel_r.isf)
    data = gumbel_rows(5000).assign(c=fading["a"], d=fading["b"], e=gumbel_rows(5000, seed=2)["a"])
    options = {"groups": [["a", "b"], ["c", "d"], ["e"]], "per_year": 100, "draws": 200, **QUIET}
    with ThreadPoolExecutor(2) as pool:
        return data, bm.assess(data[list("acebd")], executor=pool, **options)


def test_groups_multiply(tmp_path):
    _, study = grouped()
    assert "3: a and b; c and d; e." in study.findings["found"].tolist()
    parts = ["a > 6 and b > 6", "c > 5 and d > 5", "e > 5"]
    whole = study.probability(" and ".join(parts))
    np.testing.assert_allclose(whole.draws, study.probability(parts).draws.prod("event"))
    p = stats.gumbel_r.sf(5)
    normal = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([special.ndtri(p)] * 2)
    truths = (2 - np.sqrt(2)) * np.exp(-6), normal, p
    each = [np.log(study.probability(e).draws / t) for e, t in zip(parts, truths, strict=True)]
    assert all(abs(errors.mean()) < Z * errors.std() < 2 for errors in each)
    # The groups' errors are independent, so their variances add.
    assert np.abs(np.corrcoef(np.reshape(each, (3, -1))) - np.eye(3)).max() < Z / 400**0.5
    study.save(tmp_path / "fit.nc")
    assert (
        bm.load(tmp_path / "fit.nc").probability(" and ".join(parts)).interval() == whole.interval()
    )


def test_questions_across_groups_agree_with_the_rows():
    data, study = grouped()
    high = (data > 3).sum(axis=1)
    events = {
        bm.at_least(3, dict.fromkeys(data, 3)): high >= 3,
        "a + e > 9": data["a"] + data["e"] > 9,
    }
    for event, inside in events.items():
        assert_mean(inside.to_numpy(), study.probability(event).value)
    levels = dict.fromkeys(data, 3)
    assert_mean(high[high > 0].to_numpy(), study.expected_count(levels).value)
    assert_mean(high[data["a"] > 3].to_numpy(), study.expected_count(levels, "a").value)
    level = study.return_level("a", 500, joint_with="c > 3").value
    assert study.return_period(f"a > {level} and c > 3").value == pytest.approx(500, rel=0.15)
    assert (study.simulate(20, "a > 5", random_seed=1)["a"] > 5).all()


@pytest.mark.parametrize("dim", [4, 9])
def test_at_least_against_its_closed_form(dim):
    fit, names = fixed_fit("logistic", dim), [f"x{j + 1}" for j in range(dim)]
    sizes = np.arange(dim - 2, dim + 1)
    # Jordan's formula, in terms of the measure that any of j variables is high.
    terms = (
        (-1.0) ** (sizes - dim + 2) * special.comb(dim, sizes) * special.comb(sizes - 1, dim - 3)
    )
    text = f"at_least(3, {', '.join(f'{name} > 1e6' for name in names)})"
    for event in (text, bm.at_least(3, dict.fromkeys(names, 1e6))):
        assert fit.probability(event).value == pytest.approx(terms @ sizes**0.55 / 1e6, rel=0.01)
    for bad in ("at_least(3, x1 > 1, x2 > 1)", "at_least(1.5, x1 > 1, x2 > 1)", "at_least(1, x1)"):
        with pytest.raises(bm.InputError):
            fit.probability(bad)


def test_an_event_beyond_every_residual():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(-np.log(records.inverted(records.logistic(0.6))(5000, 7, rng))).add_prefix(
        "x"
    )
    fit = bm.conditional.fit(data, draws=50, chains=2, **QUIET)
    chance = fit.probability(bm.all_above(dict.fromkeys(data, 5)))
    truth = np.exp(-5 * 7**0.6)
    assert "beyond the model's residuals" in repr(chance)
    assert chance.lower < truth < chance.upper
    assert abs(np.log10(chance.value / truth)) < 1
    assert not chance.warnings
    unwritten = fit.probability(f"min({', '.join(data)}) > 5")
    assert "beyond nearly every residual" in unwritten.warnings[-1]


def test_negative_dependence_never_gives_zero():
    fit = bm.conditional.fit_mle(gaussian_rows(5000, -0.6), margin_quantile=0.9)
    a, chance = np.linspace(2.5, 10, 4001), fit.probability("a > 2.5 and b > 2.5")
    truth = np.trapezoid(stats.norm.pdf(a) * stats.norm.sf((2.5 + 0.6 * a) / 0.8), a)
    assert truth / 10 < chance.value < 10 * truth
    assert truth / 1000 < chance.lower < truth < chance.upper < 1000 * truth


def test_probabilities_near_1e_minus_40():
    fit = fixed_fit("gaussian", 2, stats.norm(), True, {"rho": [0.4]})
    truth = stats.norm(0, np.sqrt(2.8)).sf(22)
    assert 1e-41 < truth < 1e-38
    assert fit.probability("x1 + x2 > 22").value == pytest.approx(truth, rel=0.02, abs=0)


def test_the_groups_draws_are_independent():
    halves = [gaussian_rows(1500, 0.7, seed=seed).add_suffix(str(seed)) for seed in (1, 2)]
    study = bm.assess(pd.concat(halves, axis=1), groups=list(map(list, halves)), **SHORT)
    draws = [study.probability(f"a{k} > 3 and b{k} > 3").draws.values.ravel() for k in (1, 2)]
    assert abs(stats.spearmanr(*draws).statistic) < 0.12


@pytest.mark.parametrize("size", [2, 4])
def test_only_large_groups_are_set_apart_unasked(size):
    halves = [gumbel_rows(1000, size, seed=seed).add_suffix(str(seed)) for seed in (1, 2)]
    found = bm.assess(pd.concat(halves, axis=1), draws=20, **QUIET).findings["found"]
    assert found.str.startswith("2: a1").any() == (size == 4)
