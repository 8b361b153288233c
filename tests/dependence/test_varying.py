"""Dependence that follows a formula, against closed forms and against fits to groups of rows."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmev as bm
from bayesmev._core.numerics.parameters import pick
from bayesmev._core.parts import part_of
from bayesmev.dependence import make_model
from bayesmev.dependence.varying.following import EFFECTS
from bayesmev.families.varying import varied
from tests.helpers import QUIET, allow_warnings, gumbel_rows, outside_record

pytestmark = allow_warnings

DAYS = pd.date_range("2000", periods=5000)
X = pd.DataFrame({"x": np.random.default_rng(0).uniform(-1, 1, len(DAYS))}, DAYS)
WAVE = np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 1) / 365.25)
NORMAL, BOTH = [stats.norm(), stats.norm()], "a > 2.2 and b > 2.2"
FEW = {**QUIET, "draws": 150}


def rows(x, names="ab"):
    """Standard normal margins, and a correlation from 0.1 to 0.8."""
    rho, z = np.tanh(0.6 + 0.5 * np.asarray(x)), np.random.default_rng(1).normal(size=(4, len(x)))
    each = {name: rho**0.5 * z[3] + (1 - rho) ** 0.5 * z[j] for j, name in enumerate(names)}
    return pd.DataFrame(each, DAYS)


def both_above(level, rho):
    """By Owen's T function."""
    return special.ndtr(-level) - 2 * special.owens_t(level, np.sqrt((1 - rho) / (1 + rho)))


ROWS = rows(X["x"])


@cache
def sample():
    return bm.ThresholdExcesses(ROWS, quantile=0.9, margins=NORMAL, covariates=X)


@cache
def gaussian():
    return bm.fit_mle(sample(), "gaussian", dependence="x")


@cache
def conditional():
    return bm.conditional.fit(ROWS, dependence="x", covariates=X, **FEW, chains=1)


@cache
def study():
    return bm.assess(ROWS, covariates=X, **FEW)


@pytest.mark.parametrize(
    ("family", "names", "make"),
    [
        ("gaussian", "ab", bm.ThresholdExcesses),
        ("bilogistic", "ab", bm.ThresholdExcesses),
        ("logistic", "abc", bm.ThresholdExcesses),
        ("husler_reiss", "ab", lambda data, _, **more: bm.BlockMaxima(data, per_year=365, **more)),
    ],
)
def test_the_likelihood_is_the_sum_of_those_of_a_factors_groups(family, names, make):
    data = rows(X["x"], names)[:1500]
    data = data.mask(np.arange(data.size).reshape(data.shape) % 37 == 0)
    kind = pd.DataFrame({"kind": np.where(X["x"][:1500] > 0.2, "high", "low")}, data.index)
    levels, laws = dict.fromkeys(names, 1.0), [stats.norm()] * len(names)
    whole = part_of(make(data, levels, margins=laws, covariates=kind))
    model = make_model(whole, family, dependence="kind")
    point = pick(model.likelihood(True).starts()[0] | {EFFECTS: np.array([0.3])}, None)
    expected = 0.0
    for level in ("high", "low"):
        change = 0.3 * model.terms({"kind": np.array([level])})[0]
        part = make_model(part_of(make(data[kind["kind"] == level], levels, margins=laws)), family)
        expected += part.likelihood(True).total(varied(model.family, point, change))
    np.testing.assert_allclose(model.likelihood(True).total(point), expected, rtol=1e-9)


def test_gathering_the_quiet_rows_leaves_the_likelihood_as_it_is():
    (a, b), level = ROWS.to_numpy().T, sample().thresholds.to_numpy()
    fit = bm.fit_mle(
        bm.ThresholdExcesses(ROWS, level[0], margins=NORMAL, covariates=X),
        "gaussian",
        dependence="x",
    )
    u, centred = level[0], (X["x"] - X["x"].mean()).to_numpy()
    rho = np.tanh(np.arctanh(fit.params["rho"].item()) + fit.effects["value"].item() * centred)

    def loglik(rho):
        high, spread = np.maximum(a, b), np.sqrt(1 - rho**2)
        joint = stats.norm.logpdf(b, rho * a, spread) - stats.norm.logpdf(b)
        one = special.log_ndtr((u - rho * high) / spread)
        none = np.log(1 - 2 * special.ndtr(-u) + both_above(u, rho))
        return np.where(np.minimum(a, b) > u, joint, np.where(high > u, one, none)).sum()

    plain = bm.fit_mle(bm.ThresholdExcesses(ROWS, u, margins=NORMAL), "gaussian")
    gain = loglik(rho) - loglik(plain.params["rho"].item())
    assert fit.loglik - plain.loglik == pytest.approx(gain, abs=0.02)


def test_answers_are_the_closed_form_in_each_row_and_its_mean_over_them():
    fit = gaussian()
    value = fit.effects.loc[("dependence", "atanh(rho)", "x"), "value"]

    def rho(x):
        return np.tanh(np.arctanh(fit.params["rho"].item()) + value * (x - X["x"].mean()))

    assert fit.at(x=0.7).probability(BOTH).value == pytest.approx(both_above(2.2, rho(0.7)), 1e-3)
    mean = both_above(2.2, rho(X["x"])).mean()
    assert fit.probability(BOTH).value == pytest.approx(mean, rel=0.005)
    assert fit.at(x=-0.5).eta().value == pytest.approx((1 + rho(-0.5)) / 2, rel=1e-3)
    drawn = fit.at(x=0.7).simulate(4000, "a > 2.2", random_seed=1)
    share = both_above(2.2, rho(0.7)) / special.ndtr(-2.2)
    assert np.mean(drawn["b"] > 2.2) == pytest.approx(share, abs=0.03)


def test_the_limiting_coefficients_are_means_over_the_rows():
    fit = bm.fit_mle(bm.RadialExcesses(ROWS, 200, covariates=X), "logistic", dependence="x")
    change = fit.effects["value"].item() * (X["x"] - X["x"].mean())
    alpha = special.expit(special.logit(fit.params["alpha"].item()) + change)
    assert fit.extremal_coefficient().value == pytest.approx(np.mean(2**alpha), rel=1e-3)
    assert fit.at(x=X["x"].iloc[0]).chi().value == pytest.approx(2 - 2 ** alpha.iloc[0], rel=1e-6)


def test_the_order_of_the_columns_changes_no_effect():
    data = rows(X["x"], "abc")[:1200]
    fits = [
        bm.fit_mle(
            bm.RadialExcesses(data[list(order)], 150, covariates=X), "extremal_t", dependence="x"
        )
        for order in ("abc", "cab")
    ]
    assert fits[0].loglik == pytest.approx(fits[1].loglik, abs=1e-3)


def test_a_comparison_prefers_the_formula_and_averages_over_it():
    short = {**QUIET, "draws": 100, "tune": 100, "chains": 1}
    seasonal = bm.ThresholdExcesses(rows(WAVE), quantile=0.95, margins=NORMAL)
    fits = [bm.fit(seasonal, "gaussian", dependence=text, **short) for text in (None, "season(1)")]
    ranking = bm.compare(fits)
    assert ranking.table.index[0] == "gaussian: season(1)"
    winter, summer = (
        ranking.average().at(time=t).probability(BOTH) for t in ("2005-01", "2005-07")
    )
    assert winter.lower > 2 * summer.upper
    assert EFFECTS in bm.build_model(seasonal, "gaussian", dependence="season").named_vars


def test_the_conditional_model_finds_its_own_effect():
    first, noise = np.random.default_rng(2).laplace(size=(2, len(X)))
    second = np.tanh(0.3 + 0.4 * X["x"]) * first + np.abs(first) ** 0.2 * noise / 2
    how = {"margins": [stats.laplace()] * 2, "covariates": X, "dependence": "x", "constrain": False}
    fit = bm.conditional.fit_mle(second.to_frame("b").assign(a=first), "a", **how)
    error = fit.stderr[EFFECTS].item()
    assert fit.params[EFFECTS].item() == pytest.approx(0.4, abs=3 * error)


def test_the_conditional_models_errors_are_those_of_its_bootstrap():
    fit = bm.conditional.fit_mle(ROWS, "a", dependence="x", covariates=X)
    error = fit.stderr[EFFECTS].item()
    assert fit.bootstrap(40, **QUIET).stderr[EFFECTS].item() == pytest.approx(error, rel=0.4)


def test_a_bootstrap_keeps_each_row_with_its_covariates():
    refits = gaussian().bootstrap(8, **QUIET)
    assert refits.effects["lower"].item() > 0.2


@pytest.mark.parametrize("made", [conditional, study])
def test_the_conditional_models_follow_the_covariate(made):
    weak, strong = (made().at(x=x).probability(BOTH) for x in (-0.8, 0.8))
    assert weak.value < strong.lower
    for answer, x in ((weak, -0.8), (strong, 0.8)):
        lower, upper = answer.interval(0.99)
        assert lower < both_above(2.2, np.tanh(0.6 + 0.5 * x)) < upper
    each = made().at(x=np.linspace(-0.8, 0.8, 5)).probability(BOTH).value
    assert made().probability(BOTH).value == pytest.approx(float(each.mean()), rel=0.05)


@pytest.mark.parametrize("x", [None, -1.0, 0.3, 1.0])
def test_an_assessment_keeps_its_margins_in_all_conditions(x):
    fit = study() if x is None else study().at(x=x)
    for event in ("a > 1", "b > 2.5", "a > 3"):
        joint = fit.probability(f"{event} and a + b > -100").value
        assert joint == pytest.approx(fit.probability(event).value, rel=0.04)


def test_an_assessment_says_what_it_found_and_can_be_repeated():
    assert (
        "with x, for a and b"
        in study().findings.set_index("checked").loc["changes in dependence", "found"]
    )
    assert "dependence='auto'" in study().calls
    assert study().check()["passed"].all()
    assert study().idata["posterior"][EFFECTS].shape == (2, 150, 1)
    assert bm.plots.effect(study()).get_ylabel() == "Change in atanh(a)"
    assert any("closed contour" in text for text in study().at(x=1).contour(years=5).warnings)


def test_a_record_with_no_effect_keeps_its_answers():
    auto, none = (
        bm.assess(rows(0 * WAVE), covariates=X, dependence=d, **FEW) for d in ("auto", None)
    )
    assert auto.probability(BOTH).value == none.probability(BOTH).value


def test_a_pair_with_no_effect_is_left_alone():
    third = np.random.default_rng(3).normal(size=len(DAYS))
    found = bm.assess(rows(WAVE).assign(c=third), **FEW).effects.reset_index()
    assert set(found.query("parameter == 'atanh(a)'")["variable"]) == {"a and b"}


@pytest.mark.parametrize("made", [gaussian, conditional, study])
def test_a_saved_fit_gives_the_same_answers(made, tmp_path):
    made().save(tmp_path / "fit.bmev")
    again = bm.load(tmp_path / "fit.bmev")
    assert again.at(x=0.5).probability(BOTH).value == made().at(x=0.5).probability(BOTH).value
    pd.testing.assert_frame_equal(again.summary(), made().summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.fit_mle(sample(), "gaussian"), "names none"),
        (lambda: bm.fit_mle(sample(), "gaussian", dependence="season"), "names none"),
        (lambda: bm.fit_mle(sample(), "gaussian", dependence="y"), "dependence= cannot"),
        (lambda: bm.fit_mle(sample(), "dirichlet_mixture", dependence="x"), "mixture"),
        (lambda: gaussian().frozen, "no one family"),
        (lambda: bm.conditional.fit_mle(ROWS, dependence="season", scale="gumbel"), "laplace"),
        (lambda: bm.conditional.build_model(ROWS, "a", dependence="season"), "PyMC"),
        (lambda: bm.conditional.fit_mle(ROWS[:400], dependence="season(12)"), "extreme rows"),
        (lambda: bm.assess(ROWS, dependence=True), "dependence must be"),
        (lambda: bm.assess(gumbel_rows(500)[["a"]], dependence="season"), "one variable"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(bm.InputError, match=message):
        call()


def test_a_season_that_breaks_the_buoys_edge_is_refused():
    with pytest.raises(bm.InputError, match="rules out"):
        bm.assess(outside_record("buoy_1996_2005"), dependence="season", **FEW)
