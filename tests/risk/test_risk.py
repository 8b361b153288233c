"""Probabilities, levels and simulation, against closed forms and brute force."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesmev as bm
from benchmarks.baselines import husler_reiss_and
from tests.catalogue import FRECHET, Z, assert_mean, cases, fixed_fit, frozen
from tests.helpers import SHORT, allow_warnings, gumbel_rows, leeds, leeds_sample, newlyn

pytestmark = allow_warnings


@pytest.fixture(scope="module")
def fits():
    return {
        "angular": bm.fit_mle(leeds_sample(), "husler_reiss"),
        "posterior": bm.fit(leeds_sample(), "husler_reiss", **SHORT),
        "no closed form": bm.fit_mle(leeds_sample(), "pairwise_beta"),
        "censored": bm.fit_mle(
            bm.ThresholdExcesses(leeds(["PM10", "NO"]), quantile=0.7, per_year=120), "logistic"
        ),
    }


every_fit = pytest.mark.parametrize("kind", ["angular", "posterior", "no closed form", "censored"])


@pytest.mark.parametrize(
    ("name", "dim"),
    [
        *cases([2, 4]),
        *(pytest.param(*c.values, id=c.id, marks=pytest.mark.slow) for c in cases([10])),
    ],
)
def test_general_estimator_against_closed_forms(name, dim):
    law, fit, x = frozen(name, dim), fixed_fit(name, dim), np.linspace(1, 2, dim)
    measures = law.tail_dependence(x), law.exponent(x)
    if name == "pairwise_beta":
        ratios = dim * law.rvs(600_000, random_seed=1) / x
        measures = ratios.min(axis=1).mean(), ratios.max(axis=1).mean()
    scaled = ", ".join(
        f"{column} / {level}" for column, level in zip(fit.sample.names, x, strict=True)
    )
    for function, measure, p in (("min", measures[0], 1e-9), ("max", measures[1], 1e-2)):
        assert fit.probability(
            f"{function}({scaled}) > {measure / -np.log1p(-p)}"
        ).value == pytest.approx(p, rel=0.01)


@pytest.mark.parametrize(("name", "dim"), cases([3]))
def test_a_sum_has_the_same_measure_under_every_family(name, dim):
    fit = fixed_fit(name, dim)
    for event in (
        "x1 + 2 * x2 + x3 > 4e7",
        bm.region(lambda x: x["x1"] + 2 * x["x2"] + x["x3"] > 4e7),
    ):
        chance = fit.probability(event)
        assert chance.value == pytest.approx(1e-7, rel=0.005)
        assert abs(chance.value - 1e-7) < Z * chance.mc_error + 1e-11


@pytest.mark.parametrize(("name", "dim"), cases([3]))
@pytest.mark.parametrize(
    "event",
    [
        "x1 > 1e5 and x2 < 3e5",
        "(x1 > 1e5 and not x3 > 2e5) or (x2 > 4e5 and x3 > 1e5)",
        "1e5 < x1 < 1.05e5 and x2 > 5e4",
        "x1 > 1e3 and x3 > 1e7",
    ],
)
def test_boxes_by_both_routes(name, dim, event):
    fit = fixed_fit(name, dim)
    closed, general = fit.probability(event), fit.probability(event, method="general")
    assert general.value == pytest.approx(
        closed.value, abs=Z * general.mc_error + 0.01 * closed.value
    )


def test_a_thin_region_is_not_missed():
    fit = fixed_fit("logistic", 2)
    assert fit.probability("abs(x1 + x2 - 1e4) < 100").value == pytest.approx(
        2 / 9900 - 2 / 10_100, rel=0.01
    )


def test_a_thin_region_in_one_variable():
    chance = fixed_fit("logistic", 2).probability("abs(x1 - 1000) < 10")
    assert chance.value == pytest.approx(FRECHET.sf(990) - FRECHET.sf(1010), rel=0.01)


def test_logistic_max_stable_law_at_its_upper_deciles():
    fit, level = fixed_fit("logistic", 2, censored=True, params={"alpha": 0.5}), FRECHET.ppf(0.9)
    for join, expected in (("and", 0.061567), ("or", 0.138433)):
        event = f"x1 > {level} {join} x2 > {level}"
        assert fit.probability(event).value == pytest.approx(expected, abs=1e-6)
        assert fit.probability(event, method="general").value == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("name", "dim"), cases([2]))
def test_regions_under_the_max_stable_law_against_its_draws(name, dim):
    fit = fixed_fit(name, dim, stats.gumbel_r(), censored=True)
    x1, x2 = np.log(frozen(name, dim).max_stable(100_000, random_seed=2)).T
    assert_mean(x1 + 2 * x2 > 7, fit.probability("x1 + 2 * x2 > 7").value)
    assert_mean((x1 > 2) & (x2 < 1), fit.probability("x1 > 2 and x2 < 1").value)
    assert_mean(x1 + x2 < 4, fit.probability("x1 + x2 < 4").value)


def test_every_draw_of_a_four_variable_and_probability():
    levels = {"PM10": 120, "NO": 400, "NO2": 75, "SO2": 60}
    fit = bm.fit(leeds_sample(leeds(levels)), "husler_reiss", **SHORT)
    draws, posterior = fit.probability(bm.all_above(levels)).draws, fit.idata["posterior"]
    for i in range(0, 250, 50):
        own = {key: posterior[key][1, i].values for key in ("lam", "scale", "shape", "rate")}
        survival = own["rate"] * stats.genpareto.sf(
            list(levels.values()), own["shape"], fit.params["loc"], own["scale"]
        )
        exact = husler_reiss_and(own["lam"], -1 / np.log1p(-survival), abseps=1e-6, releps=1e-6)
        assert draws[1, i] == pytest.approx(exact, rel=1e-3)


def test_every_draw_of_a_general_event(fits):
    closed, general = (
        fits["posterior"].probability("PM10 > 130 and NO > 500", method=m)
        for m in ("auto", "general")
    )
    assert general.value == pytest.approx(closed.value, rel=0.01)
    assert general.interval() == pytest.approx(closed.interval(), rel=0.03)


@every_fit
@settings(max_examples=8)
@given(x=st.floats(60, 170), y=st.floats(160, 700), more=st.floats(1, 30))
def test_a_larger_region_is_never_less_likely(fits, kind, x, y, more):
    nested = [
        f"PM10 > {x + more} and NO > {y}",
        f"PM10 > {x} and NO > {y}",
        f"NO > {y}",
        f"PM10 > {x} or NO > {y}",
    ]
    chances = fits[kind].probability(nested)
    assert (chances.value.diff("event") >= -Z * chances.mc_error.max() - 1e-15).all()


@every_fit
def test_one_variable_has_its_margins_probability(fits, kind):
    fit = fits[kind]
    p = (fit.idata["posterior"] if kind == "posterior" else fit.params).sel(variable="NO")

    def survival(x):
        return np.mean(p["rate"].values * stats.genpareto.sf(x, p["shape"], 149, p["scale"]))

    for event, expected in {
        "NO > 600": survival(600),
        "not NO > 600": 1 - survival(600),
        "400 < NO <= 600": survival(400) - survival(600),
        "NO > 600 and PM10 > -1": survival(600),
    }.items():
        assert fit.probability(event).value == pytest.approx(
            expected, rel=2e-3 if "and" in event else 1e-9
        )
    assert fit.probability("NO / 2 > 300").value == pytest.approx(survival(600), rel=1e-3)


@every_fit
@pytest.mark.parametrize(
    ("variable", "joint_with", "condition"),
    [
        ("PM10", None, None),
        ("PM10", "NO > 400", None),
        ("PM10", None, "NO > 300"),
        ("PM10 + NO / 4", "NO > 200", None),
    ],
)
def test_every_level_gives_back_its_period(fits, kind, variable, joint_with, condition):
    levels = fits[kind].return_level(variable, [2, 100], joint_with, condition)
    for years, level in zip([2, 100], levels.predictive.values, strict=True):
        event = f"{variable} > {level}" + (f" and {joint_with}" if joint_with else "")
        assert fits[kind].probability(event, condition).value * 120 * years == pytest.approx(
            1, rel=3e-3
        )
    assert ((levels.lower < levels.value) & (levels.value < levels.upper)).all()


def test_each_draws_level_meets_the_target_under_that_draw(fits):
    levels = fits["posterior"].return_level("PM10", 30, "NO > 400").draws
    for i in (3, 100):
        chances = fits["posterior"].probability(f"PM10 > {levels[0, i].item()} and NO > 400").draws
        assert chances[0, i] * 3600 == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("censored", [False, True])
def test_levels_and_curves_far_out_in_a_heavy_tail(censored):
    fit = fixed_fit("husler_reiss", 2, stats.genpareto(0.3), censored)
    assert fit.return_level("x1", 1e8).value == pytest.approx(stats.genpareto(0.3).isf(1e-8))
    total = fit.return_level("x1 + x2", 1e8).value
    assert fit.return_period(f"x1 + x2 > {total}").value == pytest.approx(1e8, rel=3e-3)
    curve = fit.return_curve("x1", "x2", 1e8, points=6).value
    for x, y in zip(curve["x1"].values, curve.values, strict=True):
        assert fit.return_period(f"x1 > {x} and x2 > {y}").value == pytest.approx(1e8, rel=1e-4)
    assert (np.diff(curve) <= 0).all()


@pytest.mark.parametrize("kind", ["angular", "posterior"])
def test_a_fixed_part_rarer_than_the_target(fits, kind):
    with pytest.warns(bm.FitWarning, match="shortest period") as caught:
        levels = fits[kind].return_level("PM10", [0.5, 500], "NO > 600")
    assert np.isnan(levels.value[0])
    assert np.isfinite(levels.value[1])
    shortest = float(str(caught[0].message).split("about ")[1].split()[0])
    assert np.isfinite(fits[kind].return_level("PM10", 1.05 * shortest, "NO > 600").value)
    assert np.isnan(fits[kind].return_level("PM10", 0.95 * shortest, "NO > 600").value)


@pytest.mark.parametrize("name", ["extremal_t", "pairwise_beta"])
def test_units_and_column_order_change_nothing(name):
    data = leeds()
    other = data.assign(NO=data["NO"] * 1e6 - 5e7)[["SO2", "PM10", "NO"]]
    one, two = (bm.fit_mle(leeds_sample(rows), name) for rows in (data, other))
    for event in ("PM10 > 95 and {} > 400 and SO2 > 40", "PM10 + {} / 4 > 250"):
        expected = one.probability(event.format("NO")).value
        assert two.probability(event.format("(NO + 5e7) / 1e6")).value == pytest.approx(
            expected, rel=5e-3 if "and" in event else 1e-4
        )
    assert two.return_level("NO", 10, "SO2 > 40").value == pytest.approx(
        1e6 * one.return_level("NO", 10, "SO2 > 40").value - 5e7, rel=1e-5
    )


def test_years(fits):
    slow, fast = fits["angular"], bm.fit_mle(leeds_sample(per_year=240), "husler_reiss")
    assert fast.return_level("NO", 10).value == pytest.approx(slow.return_level("NO", 20).value)
    p = slow.probability("NO > 700").value
    assert slow.probability("NO > 700", years=[1, 5]).value.values == pytest.approx(
        1 - (1 - p) ** np.array([120, 600])
    )
    with pytest.raises(bm.InputError, match="per_year"):
        bm.fit_mle(leeds_sample(per_year=None), "logistic").return_period("NO > 700")


def test_conditional_independent_and_empirical(fits):
    fit, air = fits["angular"], leeds()
    both, first, second = (
        fit.probability(e, empirical=True)
        for e in ("PM10 > 95 and NO > 400", "PM10 > 95", "NO > 400")
    )
    assert fit.probability("PM10 > 95", given="NO > 400").value == pytest.approx(
        both.value / second.value
    )
    assert both.independent == pytest.approx(first.value * second.value)
    exact = stats.binomtest(len(air.query("PM10 > 95 and NO > 400")), 532).proportion_ci()
    assert (both.empirical.lower, both.empirical.upper) == pytest.approx(exact)
    alone = fixed_fit("logistic", 3, stats.expon()).probability("x1 + x2 + x3 > 20").independent
    assert alone == pytest.approx(stats.gamma(3).sf(20), rel=0.02)


def test_only_events_in_the_bulk_get_that_warning(fits):
    for event in ("PM10 > 30 and NO > 50", "PM10 < 200", "PM10 + NO > 150"):
        with pytest.warns(bm.FitWarning, match="bulk"):
            fits["angular"].probability(event)
    for event in ("PM10 > 95 or NO > 400", "PM10 > 30 and NO > 500"):
        assert fits["angular"].probability(event).warnings == ()


@every_fit
def test_simulation_follows_the_probabilities(fits, kind):
    fit = fits[kind]
    rows = fit.simulate(6000, "NO > 400", random_seed=1)
    assert (rows["NO"] > 400).all()
    for event in ("NO > 550", "PM10 > 130"):
        share = fit.probability(f"{event} and NO > 400").value / fit.probability("NO > 400").value
        assert_mean(rows.eval(event).to_numpy(), share, also=0.01)
    pd.testing.assert_frame_equal(fit.simulate(50, random_seed=2), fit.simulate(50, random_seed=2))
    with pytest.raises(bm.InputError, match="nothing is extreme"):
        fit.simulate(5, "NO < 400")


def test_dependence_summaries():
    fit = fixed_fit("logistic", 4, params={"alpha": 0.5})
    assert fit.extremal_coefficient(["x1", "x2", "x4"]).value == pytest.approx(np.sqrt(3))
    assert fit.chi(["x2", "x3"]).value == pytest.approx(2 - np.sqrt(2))
    assert fit.pickands([0, 0.2, 1], ["x1", "x2"]).value.values == pytest.approx(
        [1, np.hypot(0.2, 0.8), 1]
    )
    with pytest.raises(bm.InputError, match="no margins"):
        bm.fit_mle(bm.Angles(frozen("logistic", 2).rvs(50, random_seed=1)), "logistic").probability(
            "x1 > 5"
        )


def test_an_estimate_is_floats_or_labelled_arrays(fits):
    one, many = (
        fits["posterior"].probability("NO > 500"),
        fits["posterior"].probability(["NO > 500", "NO > 600"], years=[1, 2, 3]),
    )
    assert {type(x) for x in (one.value, one.lower, one.upper, one.mc_error)} == {float}
    assert one.value == pytest.approx(float(one.draws.mean()))
    assert one.interval(0.5) == pytest.approx(np.quantile(one.draws, [0.25, 0.75]))
    assert many.draws.dims == ("chain", "draw", "event", "years")
    assert many.to_dataframe().shape == (6, 3)


def test_wald_intervals_cover_with_known_margins():
    truth, covered = (
        fixed_fit("logistic", 2, stats.gumbel_r(), True, {"alpha": 0.5})
        .probability("x1 > 6 and x2 > 6")
        .value,
        [],
    )
    for seed in range(100):
        sample = bm.ThresholdExcesses(gumbel_rows(1000, seed=seed), margins=stats.gumbel_r())
        lower, upper = bm.fit_mle(sample, "logistic").probability("a > 6 and b > 6").interval()
        covered.append(lower < truth < upper)
    assert stats.binomtest(sum(covered), 100, 0.95).pvalue > 1e-3


def test_newlyn_sea_wall_against_plain_simulation():
    fit = bm.fit_mle(newlyn(), "logistic")
    survival, p = -np.expm1(-1 / fit.frozen.max_stable(400_000, random_seed=3)), fit.params
    tail = stats.genpareto.isf(survival / p["rate"].values, p["shape"], p["loc"], p["scale"])
    body = np.column_stack(
        [np.quantile(x, 1 - s) for x, s in zip(fit.sample.data.T.values, survival.T, strict=True)]
    )
    wave, surge = np.where(survival < p["rate"].values, tail, body).T
    assert_mean(surge + wave / 8 > 1.5, fit.probability("surge + wave / 8 > 1.5").value)
