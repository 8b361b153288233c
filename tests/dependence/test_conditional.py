"""The Heffernan–Tawn model, against texmex and known laws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev._core.parts import part_of
from bayesmev.dependence.conditional import likelihood
from bayesmev.dependence.conditional.lasting import lasting_shares
from bayesmev.fits.samples import ConditionalSample
from bayesmev.margins.scales import LAPLACE
from benchmarks import laws
from benchmarks.accuracy import conditional_run
from tests.catalogue import assert_mean
from tests.helpers import QUIET, SHORT, allow_warnings, gaussian_rows, gumbel_rows, leeds, shared

pytestmark = allow_warnings
BRIEF = {**QUIET, "draws": 100, "tune": 100, "chains": 1}
AIR = bm.datasets.load("leeds_winter")


@pytest.fixture(scope="module")
def each():
    return bm.conditional.fit_mle(leeds(), per_year=120).bootstrap(40, **QUIET)


@pytest.mark.parametrize("scale", ["laplace", "gumbel"])
def test_leeds_against_texmex(scale):
    expected = shared("reference/conditional.json")[scale]
    fit = bm.conditional.fit_mle(
        AIR, "NO", margin_quantile=0.7, quantile=0.7, scale=scale, constrain=False
    )
    means = expected.pop("mean_given_NO_above_its_0.99_quantile")
    for key, values in expected.items():
        found = fit.params[key].sel(variable=list(values))
        np.testing.assert_allclose(found, list(values.values()), atol=0.1 if key == "c" else 0.03)
    rows = fit.simulate(
        50_000, f"NO > {fit.sample.margins.level(0.01)['NO'].item()}", random_seed=1
    )
    if scale == "laplace":
        # texmex's ozone figure is what the model gives with its negative slope left out.
        (x, y), b = (
            part_of(fit.sample).rows_given("NO")[:, [2, 0]].T,
            fit.params["b"].sel(variable="O3").item(),
        )
        far = stats.laplace.isf(np.linspace(0.01, 0, 500, endpoint=False))[:, None]
        slopeless = part_of(fit.sample.margins).each["O3"].level(LAPLACE.measure(far**b * y / x**b))
        assert slopeless.mean() == pytest.approx(means.pop("O3"), rel=0.03)
        observed = AIR.query("NO > 400")["O3"]
        assert abs(rows["O3"].mean() - observed.mean()) < 2 * observed.sem()
    np.testing.assert_allclose(rows[list(means)].mean(), list(means.values()), rtol=0.03)


def meets_constraints(x, y, a, b):
    z, level = (y - a * x) / x**b, np.geomspace(10, 1e9, 400)
    return all(
        np.all(end(y + x) - level - 1e-6 <= a * level + level**b * end(z))
        and np.all(a * level + level**b * end(z) <= level + end(y - x) + 1e-6)
        for end in (np.min, np.max)
    )


def test_the_constrained_optimum_that_texmex_misses():
    fit = bm.conditional.fit_mle(AIR, "NO")
    own = fit.params.sel(variable="NO2")
    assert (own["a"], own["b"]) == pytest.approx((0.685, 0.233), abs=0.03)
    # texmex stops at -225.99; its best is -218.01 with its own tail rate, n_u / n.
    assert fit.logliks.sel(variable="NO2") == pytest.approx(-218.01, abs=0.2)


@pytest.mark.parametrize(
    "data",
    [leeds(["NO", "NO2"]), gumbel_rows(400), gaussian_rows(400, -0.9), gaussian_rows(400, 0.95)],
)
def test_no_allowed_point_of_a_grid_beats_the_search(data):
    fit = bm.conditional.fit_mle(data, data.columns[0])
    x, y = part_of(fit.sample).rows_given(data.columns[0]).T
    assert meets_constraints(x, y, fit.params["a"][1].item(), fit.params["b"][1].item())
    for a in np.linspace(-1, 1, 81):
        for b in np.linspace(-1, 0.95, 40):
            loglik = likelihood.log_density({"a": a, "b": b, "c": 0, "d": 0}, x, y).sum()
            assert loglik <= fit.loglik + 1e-3 or not meets_constraints(x, y, a, b)


@pytest.mark.parametrize(
    "law", ["Gaussian, 0.6", "Gaussian, −0.5", "logistic", "inverted logistic"]
)
def test_rare_joint_probabilities_are_within_a_factor_of_two(law):
    assert (
        0.5 < np.median([conditional_run(law, 2, seed)[0]["conditional"] for seed in range(7)]) < 2
    )


def test_negative_dependence():
    fit = bm.conditional.fit_mle(gaussian_rows(5000, -0.7))
    assert fit.params["a"].sel(given="a", variable="b") < 0
    for x, y in ((2.0, -3.0), (2.0, -1.0), (2.0, 2.0)):
        both, first, second = fit.probability(
            [f"a > {x} and b > {y}", f"a > {x}", f"b > {y}"]
        ).value
        assert both <= min(first, second)


def test_the_partition_agrees_with_the_data_at_moderate_levels():
    data = gaussian_rows(20_000, 0.6)
    fit = bm.conditional.fit_mle(data, quantile=0.9)
    for event in (
        "a > 2 and b > 2",
        "a + b > 4",
        "a > 2.3 or b > 2.3",
        "a > 2 and b < 1",
        "a + b > 1",
    ):
        assert_mean(data.eval(event).to_numpy(), fit.probability(event).value)


def test_levels_and_curves_give_back_their_periods(each):
    level = each.return_level("PM10 + NO / 4", 10)
    assert each.return_period(f"PM10 + NO / 4 > {level.value}").value == pytest.approx(10, rel=5e-3)
    assert level.lower < level.value < level.upper
    curve = each.return_curve("NO", "PM10", 10, points=3).value
    for x, y in zip(curve["NO"].values, curve.values, strict=True):
        assert each.return_period(f"NO > {x} and PM10 > {y}").value == pytest.approx(10, rel=5e-3)


def test_the_posterior_keeps_the_constraints_and_matches_the_sandwich():
    air = AIR[["NO", "O3", "NO2"]]
    fit, mle = bm.conditional.fit(air, "NO", **QUIET), bm.conditional.fit_mle(air, "NO")
    assert fit.warnings == ()
    for key in ("a", "b"):
        assert fit.params[key][1] == pytest.approx(
            mle.params[key][1].item(), abs=0.5 * mle.stderr[key][1].item()
        )
        assert fit.stderr[key][1] == pytest.approx(mle.stderr[key][1].item(), rel=0.2)
    x, _, y = part_of(fit.sample).rows_given("NO").T
    draws = fit.idata["posterior"].sel(variable="NO2", chain=0)
    assert all(
        meets_constraints(x, y, a, b)
        for a, b in zip(draws["a"].values, draws["b"].values, strict=True)
    )
    chance = fit.probability("NO > 450 and NO2 > 70")
    assert chance.lower < mle.probability("NO > 450 and NO2 > 70").value < chance.upper
    assert fit.idata["log_likelihood"]["given_NO"].shape == (4, 1000, 159)


def test_a_posterior_on_the_gumbel_scale_for_every_variable():
    fit = bm.conditional.fit(AIR[["NO", "O3"]], scale="gumbel", **SHORT)
    own = fit.params.sel(given="NO", variable="O3")
    assert (own["a"], own["c"] < 0) == (0, True)


def test_the_bootstrap_keeps_ranks_and_refreshes_margins():
    fit = bm.conditional.fit_mle(gumbel_rows(800), "a")
    sample, again = (
        fit.sample,
        part_of(fit).model._resampled(np.random.default_rng(0)).record.frame(),
    )
    assert again["a"].max() not in sample.data["a"].values
    assert again.corr("spearman").iloc[0, 1] == pytest.approx(
        sample.data.corr("spearman").iloc[0, 1], abs=0.06
    )


def test_diagnostics(each):
    assert each.residuals().groupby(["given", "variable"]).ngroups == 6
    scan = each.stability([0.7, 0.999]).set_index(["given", "variable", "quantile"])
    assert scan.loc[("NO", "SO2", 0.7), "a"] == each.params["a"].sel(given="NO", variable="SO2")
    assert "too few" in scan.loc[("NO", "SO2", 0.999), "note"]
    row = each.disagreement(0.99).set_index(["first", "second"]).loc[("PM10", "NO")]
    levels = each.sample.margins.level(0.01).iloc[0]
    alone = bm.conditional.fit_mle(leeds(), "NO").probability(bm.all_above(levels[["PM10", "NO"]]))
    assert row["given_second"] == pytest.approx(alone.value, rel=0.01)


def test_the_independence_test_finds_a_model_that_does_not_hold():
    x = np.random.default_rng(0).normal(size=(2, 6000))
    bent = pd.DataFrame({"a": x[0], "b": np.sin(4 * x[0]) + 0.3 * x[1]})
    assert (
        bm.conditional.fit_mle(bent, "a", quantile=0.7).independence_test()["p_value"].item() < 1e-3
    )
    assert (
        bm.conditional.fit_mle(gaussian_rows(6000, 0.5), "a").independence_test()["p_value"].item()
        > 0.01
    )


@pytest.mark.parametrize(
    "question",
    [
        lambda fit: fit.probability("NO > 50 and O3 > 20"),
        lambda fit: fit.probability("PM10 > 95 and SO2 > 40"),
        lambda fit: fit.probability("NO + SO2 > 700"),
        lambda fit: fit.probability("NO > 500 or PM10 > 150"),
        lambda fit: fit.simulate(10, "NO > 50"),
        lambda fit: fit.return_level("NO + SO2", 10),
    ],
)
def test_a_question_beyond_the_fit_says_what_to_fit(question):
    with pytest.raises(bm.InputError, match=r"NO > 149.*Fit given="):
        question(bm.conditional.fit_mle(AIR, "NO", per_year=120))


def test_too_few_exceedances():
    with pytest.raises(bm.InputError, match="'NO' has too few exceedances"):
        bm.conditional.fit_mle(AIR, "NO", quantile=0.99)


def test_empirical_tail_dependence():
    found = bm.diagnostics.tail_dependence(gaussian_rows(100_000, 0.5), [0.99]).squeeze()
    both = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf([stats.norm.ppf(0.01)] * 2)
    assert found["chi_lower"] < both / 0.01 < found["chi_upper"]
    assert found["chi_bar_lower"] < 2 * np.log(0.01) / np.log(both) - 1 < found["chi_bar_upper"]
    assert found["eta"] == pytest.approx(0.75, abs=0.1)
    assert bm.diagnostics.tail_dependence(gumbel_rows(20_000), [0.98])["eta_upper"] == 1


def test_answers_leave_room_for_lasting_dependence():
    # The Student law stays dependent, weakly. A plain posterior takes that for fading.
    asked, ratios = laws.questions("Student, weak", 1000), []
    for seed in range(12):
        data = laws.rows("Student, weak", 1000, np.random.default_rng(seed))
        plain, fit = (bm.conditional.fit(data, adjust=how, **BRIEF) for how in (False, True))
        np.testing.assert_array_equal(fit.params["a"], plain.params["a"])
        ratios.append(
            [each.probability(asked["and"]).value / asked["target"] for each in (plain, fit)]
        )
    before, after = np.median(ratios, axis=0)
    assert abs(np.log(after)) < np.log(2) < -np.log(before)
    assert "lasting dependence" in repr(fit)


def test_no_room_is_left_where_dependence_clearly_fades():
    data = gaussian_rows(3000, -0.5).assign(c=lambda rows: rows["a"] + 0.05 * rows["b"])
    shares = lasting_shares(part_of(ConditionalSample(data, "a")))
    np.testing.assert_allclose(shares, [[0, 0, 0.2]], atol=1e-3)
    with pytest.raises(bm.InputError, match="adjustment"):
        bm.conditional.fit(data, adjust="sandwich")
