"""Both engines on angles, against the independent reference values."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmev as bm
from bayesmev.distributions.compat import load
from bayesmev.engines import convergence
from benchmarks import laws
from tests.catalogue import PARAMETERS, Z, cases, frozen, sized
from tests.helpers import (
    QUIET,
    ROOT,
    SHORT,
    allow_warnings,
    gumbel_rows,
    leeds,
    leeds_sample,
    shared,
    target_of,
)

pytestmark = allow_warnings
SIX = [
    "logistic",
    "negative_logistic",
    "tilted_dirichlet",
    "pairwise_beta",
    "husler_reiss",
    "extremal_t",
]


@pytest.mark.parametrize("name", SIX)
@pytest.mark.parametrize("angles", ["pns", "nsn", "pnn", "pnns"])
def test_leeds_angles(angles, name):
    expected = shared("reference/angular.json")[angles][name]
    sample = bm.Angles(shared(f"data/leeds_angles_{angles}.csv"))
    mle, fit = bm.fit_mle(sample, name), bm.fit(sample, name, **QUIET)
    assert mle.loglik == pytest.approx(expected["loglik"], abs=0.02)
    assert any("no interior maximum" in text for text in mle.warnings) == ("note" in expected)
    if "note" not in expected:
        assert (mle.tic, mle.bic) == pytest.approx((expected["tic"], expected["bic"]), abs=0.05)
    for key, value in expected.get("params", {}).items():
        np.testing.assert_allclose(mle.params[key], value, rtol=0.01)
        np.testing.assert_allclose(mle.stderr[key], expected["stderr"][key], rtol=0.05)
    for key, value in expected.get("posterior_mean", {}).items():
        assert (
            np.abs(fit.params[key].values - value) < np.divide(expected["posterior_sd"][key], 5)
        ).all()
    assert fit.diagnostics["r_hat"] < 1.01
    assert fit.diagnostics["ess_bulk"] > 1000
    assert fit.diagnostics["divergences"] <= 4


@pytest.mark.parametrize("case", ["leeds_winter", "data/leeds_winter_gaps.csv"])
def test_the_pipeline_from_raw_data(case):
    expected = shared("reference/pipeline.json")[case]
    data = (shared(case) if "/" in case else bm.datasets.load(case))[expected["columns"]]
    fit, levels = (
        bm.fit_mle(leeds_sample(data, k=expected["k"]), "husler_reiss"),
        expected["levels"],
    )
    for name, margin in expected["margins"].items():
        own = fit.params.sel(variable=name)
        assert [own[key] for key in ("loc", "scale", "shape", "rate")] == pytest.approx(
            list(margin.values()), rel=0.01
        )
    both = fit.probability(bm.all_above(levels), empirical=True)
    rest = bm.all_above({name: level for name, level in levels.items() if name != "PM10"})
    found = {
        "lam": fit.params["lam"].values,
        "loglik": fit.loglik,
        "all_above": both.value,
        "any_above": fit.probability(bm.any_above(levels)).value,
        "extremal_coefficient": fit.extremal_coefficient().value,
        "chi": fit.chi().value,
    }
    for key, value in found.items():
        assert value == pytest.approx(expected[key], rel=0.01), key
    assert [both.empirical.count, both.empirical.rows] == expected["observed_all_above"]
    joint = list(expected["pm10_level_joint_with_the_other_levels"].values())
    assert fit.return_level("PM10", [10, 50], rest).value.values == pytest.approx(joint, rel=0.01)


# Two of the catalogue's mixture components share a centre; test_more_families.py recovers others.
# The skew-t's estimates lie along a long ridge, so the next test judges them together.
@pytest.mark.parametrize(
    ("name", "dim"), [c for c in cases([2, 3]) if "mixture" not in c.id and "skew" not in c.id]
)
def test_simulated_angles_give_back_their_parameters(name, dim):
    fit = bm.fit_mle(bm.Angles(frozen(name, dim).rvs(600, random_seed=1)), name, **sized(name))
    for key, truth in PARAMETERS[name](dim).items():
        assert (np.abs(fit.params[key] - truth) < Z * fit.stderr[key]).all()
    # For the true model, TIC's penalty is the number of parameters.
    assert fit.tic + 2 * fit.loglik == pytest.approx(fit.aic + 2 * fit.loglik, rel=0.3)


@pytest.mark.parametrize("dim", [2, 3])
def test_simulated_skew_t_angles_give_back_their_law(dim):
    law = frozen("extremal_skew_t", dim)
    w, size = law.rvs(600, random_seed=1), sum(value.size for value in law.params.values())
    fit = bm.fit_mle(bm.Angles(w), "extremal_skew_t")
    assert 0 < 2 * (fit.loglik - law.logpdf(w).sum()) < stats.chi2.isf(2 * stats.norm.sf(Z), size)
    assert abs(fit.params["nu"] - law.params["nu"]) < Z * fit.stderr["nu"]


def test_swapping_columns_swaps_parameters_and_keeps_answers():
    z = bm.family("tilted_dirichlet", alpha=[0.5, 5]).max_stable(3000, random_seed=2)
    data = pd.DataFrame(np.log(z), columns=["a", "b"])
    one, other = (
        bm.fit_mle(bm.RadialExcesses(rows), "tilted_dirichlet") for rows in (data, data[["b", "a"]])
    )
    assert one.params["alpha"][0] < one.params["alpha"][1]
    np.testing.assert_allclose(one.params["alpha"], other.params["alpha"][::-1], rtol=1e-5)
    for event in ("a > 5 and b > 7", "a + 2 * b > 20"):
        assert one.probability(event).value == pytest.approx(
            other.probability(event).value, rel=1e-5
        )


@pytest.mark.parametrize("name", ["husler_reiss", "extremal_t"])
def test_the_posterior_does_not_depend_on_the_anchor(name):
    w = pd.DataFrame(frozen("husler_reiss", 3).rvs(8, random_seed=3), columns=list("abc"))
    one, other = (
        bm.fit(bm.Angles(rows), name, **QUIET).chi(["a", "b"]) for rows in (w, w[["c", "b", "a"]])
    )
    assert one.value == pytest.approx(other.value, abs=0.2 * float(one.draws.std()))


@pytest.mark.slow
def test_posterior_with_a_users_bounded_prior_against_quadrature():
    pm, w = load("pymc"), frozen("logistic", 2).rvs(30, random_seed=4)
    fit = bm.fit(bm.Angles(w), "logistic", {"alpha": pm.Uniform.dist(0.6, 0.9)}, **QUIET)
    grid = np.linspace(0.6, 0.9, 3001)
    weight = special.softmax(
        bm.family("logistic", alpha=grid[:, None], dim=2).logpdf(w).sum(axis=1)
    )
    assert fit.params["alpha"] == pytest.approx(
        weight @ grid, abs=0.15 * fit.stderr["alpha"].item()
    )
    assert fit.diagnostics["divergences"] == 0


@pytest.mark.slow
def test_users_priors_on_matrices_and_margins():
    pm = load("pymc")
    priors = {"lam": pm.LogNormal.dist(np.log(0.4), 0.002), "shape": pm.Normal.dist(0.3, 0.002)}
    fit = bm.fit(leeds_sample(), "husler_reiss", priors, **SHORT)
    np.testing.assert_allclose(fit.params["lam"], 0.4, atol=0.01)
    np.testing.assert_allclose(fit.params["shape"], 0.3, atol=0.01)
    for wrong, cause in (
        ({"beta": priors["lam"]}, "Unknown parameter"),
        ({"lam": stats.norm()}, "PyMC"),
        ({"lam": pm.Uniform.dist(-2, -1)}, "no mass"),
    ):
        with pytest.raises(bm.InputError, match=cause):
            bm.fit(leeds_sample(), "husler_reiss", wrong)


def test_seeds_repeat_and_output_suits_arviz():
    one, again, other = (
        bm.fit(leeds_sample(storm_gap=0), "husler_reiss", **{**SHORT, "random_seed": s})
        for s in (1, 1, 2)
    )
    assert one.params.equals(again.params)
    assert not one.params.equals(other.params)
    idata, az = one.idata, load("arviz")
    lam = idata["posterior"]["lam"]
    assert list(lam["pair"]) == ["PM10-NO", "PM10-SO2", "NO-SO2"]
    expected = bm.family("husler_reiss", lam=lam[1, 7].values).logpdf(one.sample.angles)
    np.testing.assert_allclose(idata["log_likelihood"]["w"][1, 7], expected)
    theirs = az.loo(idata)
    assert one.loo()["elpd_loo"] == pytest.approx(
        theirs.elpd if hasattr(theirs, "elpd") else theirs["elpd_loo"]
    )
    with pytest.raises(AttributeError):
        one.family = "logistic"


def test_convergence_checks_agree_with_arviz_and_can_fail():
    from scipy import signal

    az, draws = (
        load("arviz"),
        signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(4, 1000))),
    )
    found = convergence.diagnose(draws[..., None])
    assert found["r_hat"][0] == pytest.approx(float(az.rhat(draws)), abs=1e-4)
    assert found["ess_bulk"][0] == pytest.approx(float(az.ess(draws)), rel=0.03)
    stuck = convergence.diagnose((draws + np.arange(4)[:, None])[..., None])
    text = " ".join(convergence.warnings_about(["x"], stuck, np.arange(4000) < 5))
    assert all(word in text for word in ("R-hat", "effective sample size", "5 of 4000"))
    with pytest.warns(bm.FitWarning, match="effective sample size"):
        bm.fit(leeds_sample(), "logistic", draws=20, **QUIET)


def test_the_margins_uncertainty_reaches_the_answer():
    data, event = gumbel_rows(1000), "a > 7 and b > 7"
    for engine in (bm.fit_mle, lambda *args: bm.fit(*args, **SHORT)):
        fitted, known = (
            engine(bm.RadialExcesses(data, margins=m), "logistic").probability(event)
            for m in (None, stats.gumbel_r())
        )
        assert fitted.upper - fitted.lower > 3 * (known.upper - known.lower)


def test_adjustments():
    sample = leeds_sample(storm_gap=0)
    plain, sandwich, margins = (
        bm.fit(sample, "husler_reiss", adjust=how, **QUIET) for how in (None, "sandwich", "margins")
    )
    np.testing.assert_allclose(
        sandwich.stderr["lam"], bm.fit_mle(sample, "husler_reiss").stderr["lam"], rtol=0.1
    )
    assert (margins.stderr["lam"] > plain.stderr["lam"]).all()
    np.testing.assert_allclose(margins.params["shape"], plain.params["shape"])
    with pytest.raises(bm.InputError, match="raw data"):
        bm.fit(bm.Angles(sample.angles), "logistic", adjust="margins")


def test_bootstrap_agrees_with_the_sandwich_when_margins_are_known():
    fit = bm.fit_mle(bm.RadialExcesses(gumbel_rows(2000), margins=stats.gumbel_r()), "logistic")
    assert fit.bootstrap(150, **QUIET).stderr["alpha"] == pytest.approx(
        fit.stderr["alpha"].item(), rel=0.25
    )


def test_the_network_prior_is_its_own_sampler_and_does_not_pull_the_fit():
    from bayesmev.families.husler_reiss import NetworkPrior

    lam = NetworkPrior(8).draw(np.random.default_rng(0), (4000, 28))
    assert stats.kstest(0.01 / (4 * lam[:, 20] ** 2), stats.chi2(1).cdf).pvalue > 1e-4
    prior = NetworkPrior(8)
    wishart = stats.invwishart(7, prior._root @ prior._root.T)
    gaps = [
        prior.logpdf(x) - wishart.logpdf(prior._domain.covariance(x)) - np.log(x).sum()
        for x in lam[:3]
    ]
    assert np.ptp(gaps) < 1e-5
    sample = bm.Angles(frozen("husler_reiss", 12).rvs(40, random_seed=5))
    fit, mle = bm.fit(sample, "husler_reiss", **SHORT), bm.fit_mle(sample, "husler_reiss")
    assert abs(((fit.params["lam"] - mle.params["lam"]) / fit.stderr["lam"]).mean()) < 0.5


def test_the_husler_reiss_gradient_does_not_grow_with_the_angles():

    samples = (bm.Angles(frozen("husler_reiss", 4).rvs(n, random_seed=6)) for n in (100, 100_000))
    assert len({target_of(s, "husler_reiss").work for s in samples}) == 1


def test_sensitivity_refits_at_other_thresholds():
    event = "PM10 > 120 and NO > 450"
    fit = bm.fit_mle(leeds_sample(), "logistic")
    table = fit.sensitivity(event).set_index(["setting", "at"])
    assert table.loc[("k", 100), "value"] == pytest.approx(fit.probability(event).value)
    assert table.loc[("k", 50), "value"] == pytest.approx(
        bm.fit_mle(leeds_sample(k=50), "logistic").probability(event).value
    )
    assert len(table.loc["margin_quantile"]) >= 3


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bm.fit_mle(leeds(), "logistic"), "Wrap the data"),
        (lambda: bm.fit_mle(leeds_sample(), "gumbel"), "Unknown family"),
        (lambda: bm.fit(leeds_sample(), "logistic", draws=-1), "draws"),
        (lambda: bm.fit(leeds_sample(), "logistic", random_seed="x"), "random_seed"),
        (lambda: bm.fit_mle(bm.Angles([[0, 1], [0.5, 0.5], [1, 0]] * 3), "logistic"), "no mass"),
    ],
)
def test_bad_calls(call, cause):
    with pytest.raises(bm.InputError, match=cause):
        call()


def test_the_import_loads_no_heavy_library_and_a_fit_no_pymc():
    script = """
import sys, bayesmev as bm
heavy = lambda: {"pymc", "arviz", "matplotlib", "pytensor", "scipy.stats"} & set(sys.modules)
assert not heavy(), heavy()
sample = bm.Angles(bm.family("logistic", alpha=0.5, dim=2).rvs(50, random_seed=1))
fit = bm.fit(sample, "logistic", random_seed=1)
assert not heavy() & {"pymc", "pytensor"}, heavy()
assert fit.loo()["p_loo"] > 0
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_native_and_python_callbacks_sample_the_same_posterior(monkeypatch):
    from bayesmev.engines import nuts

    native = bm.fit(leeds_sample(), "pairwise_beta", **QUIET)
    monkeypatch.setattr(nuts, "SMALL_WORK", 0)
    python = bm.fit(leeds_sample(), "pairwise_beta", **QUIET)
    assert (
        np.abs(native.params["beta"] - python.params["beta"]) < 0.15 * python.stderr["beta"]
    ).all()
    np.testing.assert_allclose(native.stderr["beta"], python.stderr["beta"], rtol=0.15)


def test_the_frozen_extremal_t_is_typical_of_its_posterior():
    # A weak Student law leaves nu and rho on a curved ridge, whose plain mean is near independence.
    data = laws.rows("Student, weak", 1000, np.random.default_rng(0))
    fit = bm.fit(bm.ThresholdExcesses(data), "extremal_t", **SHORT)
    low, high = fit.chi().interval(0.5)
    assert low < fit.frozen.chi() < high
    assert fit.params["nu"].item() == pytest.approx(fit.idata["posterior"]["nu"].mean().item())
