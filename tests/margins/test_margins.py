"""Generalised Pareto tails, their posterior, and the semiparametric margin."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev._core.numerics.tape import value_and_gradient
from bayesmev._core.parts import part_of
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import draw_tail, fit_tail, influence
from bayesmev.margins.margin import ParetoMargin, RankMargin, measure_of, survival_of
from bayesmev.margins.pareto import ORDER
from tests.catalogue import assert_mean
from tests.helpers import QUIET, SHORT, allow_warnings, gumbel_rows


def pareto(threshold, scale, shape, rate):
    body = RankMargin(1, threshold, np.linspace(0, threshold + 1, 1000))
    return ParetoMargin(1, threshold, body, *map(np.float64, (scale, shape, rate)), np.ones(10))


@pytest.mark.parametrize("shape", [0.0, 1e-12, -1e-12])
def test_shape_near_zero_is_exponential_with_a_true_gradient(shape):
    y, margin = np.array([0.1, 2.0, 40.0]), pareto(10, 2, shape, 0.01)
    np.testing.assert_allclose(
        gpd.log_density(y, 2.0, shape), stats.expon.logpdf(y, scale=2), atol=1e-9
    )
    survival = 0.01 * np.exp(-y / 2)
    np.testing.assert_allclose(survival_of(margin.exponent_measure(10 + y)), survival, rtol=1e-9)
    np.testing.assert_allclose(margin.level(measure_of(survival)), 10 + y, rtol=1e-9)
    slope = value_and_gradient(lambda u: gpd.log_density(3.0, 2.0, u[0]), 1)(np.array([shape]))[1]
    assert slope[0] == pytest.approx(1.5**2 / 2 - 1.5, abs=1e-9)


@pytest.mark.parametrize("shape", [-0.3, -9e-5, 2e-5, 1e-4, 0.7])
def test_density_in_high_precision(shape):
    with mpmath.workdps(50):
        expected = -mpmath.log(2) - (1 + 1 / mpmath.mpf(shape)) * mpmath.log1p(
            mpmath.mpf(shape) * 1.5
        )
    assert gpd.log_density(3.0, 2.0, shape) == pytest.approx(float(expected), rel=1e-14)


def test_uniform_tail_and_its_end_point():
    assert gpd.log_density(np.array([0.2, 0.5, 1.0]), 1.0, -1.0).sum() == 0
    assert gpd.log_density(np.array([1.01]), 1.0, -1.0) == -np.inf
    assert pareto(10, 1, -0.5, 0.01).exponent_measure(12.5) == 0


def test_ten_year_level_of_a_daily_record():
    assert pareto(10, 1, 0.1, 0.01).level(measure_of(np.array(1 / 3650))) == pytest.approx(
        14.329, abs=5e-4
    )


@pytest.mark.parametrize("shape", [-0.4, 0.0, 0.3, 1.5])
def test_maximum_likelihood_against_scipy(shape):
    y = stats.genpareto(shape, scale=3).rvs(300, random_state=1)
    scale, found = fit_tail(y)
    theirs = stats.genpareto.fit(y, floc=0)
    assert (found, scale) == pytest.approx((theirs[0], theirs[2]), abs=2e-3)
    assert fit_tail(1e9 * y) == pytest.approx((1e9 * scale, found), rel=1e-5)


def test_sandwich_errors_match_the_asymptotic_ones():
    y = stats.genpareto(0.2, scale=3).rvs(100_000, random_state=2)
    errors = np.linalg.norm(influence(y, *fit_tail(y)), axis=0) * np.sqrt(len(y))
    np.testing.assert_allclose(errors, [1.2, 3 * np.sqrt(2.4)], rtol=0.05)


@pytest.mark.parametrize(("shape", "n"), [(-0.4, 50), (0.5, 12), (-1.0, 30)])
def test_posterior_against_brute_force(shape, n):
    y = stats.genpareto(shape, scale=2).rvs(n, random_state=3)
    scales, shapes = draw_tail(y, 20_000, np.random.default_rng(0))
    assert (shapes > -1).all()
    assert (scales + shapes * y.max() > 0).all()
    grid = np.meshgrid(np.linspace(-0.9995, 3, 1000), np.linspace(-3, 4, 700))
    log_density = sum(stats.genpareto.logpdf(value, grid[0], scale=np.exp(grid[1])) for value in y)
    log_density += stats.norm.logpdf(grid[0], 0, 0.5) + stats.norm.logpdf(
        grid[1], np.log(np.median(y)), 2
    )
    weight = np.exp(log_density - log_density.max())
    for draws, values in ((shapes, grid[0]), (np.log(scales), grid[1]), (shapes**2, grid[0] ** 2)):
        assert_mean(draws, np.average(values, weights=weight), also=2e-3)


def bounded_pair(n=250):
    survival = -np.expm1(-np.exp(-gumbel_rows(n, seed=4)))
    return survival.apply(stats.genpareto(-0.4).isf)


@allow_warnings
def test_short_tail_has_no_divergences_and_no_end_point_inside_the_data():
    data = bounded_pair()
    fit = bm.fit(bm.ThresholdExcesses(data, quantile=0.8), "logistic", **QUIET)
    posterior, excess = fit.idata["posterior"], data.max() - data.quantile(0.8)
    assert fit.diagnostics["divergences"] == 0
    assert (posterior["scale"] + posterior["shape"] * excess.to_numpy() > 0).all()


@allow_warnings
def test_beyond_the_fitted_end_point():
    sample = bm.RadialExcesses(bounded_pair(), margin_quantile=0.8)
    loc, scale, shape = (sample.margins.params[key][0].item() for key in ("loc", "scale", "shape"))
    event = f"a > {loc - scale / shape + 0.01}"
    with pytest.warns(bm.FitWarning, match="probability zero"):
        assert bm.fit_mle(sample, "logistic").probability(event).value == 0
    chance = bm.fit(sample, "logistic", **SHORT).probability(event)
    assert chance.value > 0
    assert chance.draws.min() == 0


@allow_warnings
def test_uniform_data_have_no_wald_interval():
    data = np.exp(-np.exp(-gumbel_rows(400)))
    with pytest.warns(bm.FitWarning, match="no regular maximum"):
        sample = bm.RadialExcesses(data, margin_quantile=0.8)
    fit = bm.fit_mle(sample, "logistic")
    assert (fit.params["shape"] >= -1).all()
    assert fit.stderr["shape"].isnull().all()
    with pytest.warns(bm.FitWarning, match="no interval"):
        assert np.isnan(fit.probability("a > 0.95 and b > 0.95").lower)
    assert fit.bootstrap(20, **QUIET).probability("a > 0.95 and b > 0.95").lower > 0
    assert len(bm.diagnostics.parameter_stability(data["a"], np.linspace(0.5, 0.999, 12))) == 12


@pytest.mark.parametrize(("threshold", "count"), [(500, 0), (96.5, 3)])
def test_too_few_exceedances_names_everything(threshold, count):
    with pytest.raises(
        bm.InputError, match=f"'rain'.* {count} values above .*{threshold}.*maximum is 99"
    ):
        bm.fit_margins(pd.Series(np.arange(100.0), name="rain"), thresholds=threshold)


def test_ranks_ties_and_missing_values():
    data = pd.DataFrame({"x": [1, np.nan, 2, 3], "y": [5, 5, 5, 7]})
    found = bm.fit_margins(data, margins="ranks").cdf(data)
    np.testing.assert_allclose(found, [[0.25, 0.6], [np.nan, 0.6], [0.5, 0.6], [0.75, 0.8]])


def test_a_value_on_the_threshold_is_not_above_it():
    x = pd.Series(
        [*np.linspace(0, 10, 79), 10.0, *(10 + stats.expon.ppf(np.arange(1, 20) / 21.5) ** 1.3)],
        name="x",
    )
    margins = bm.fit_margins(x, thresholds=10)
    assert margins.params["rate"].item() == 19 / 100
    assert margins.cdf({"x": 10}).iloc[0, 0] == pytest.approx(0.8)


def test_ties_that_distort_the_fit_are_reported():
    rng = np.random.default_rng(5)
    with pytest.warns(bm.FitWarning, match="Ties distort the tail"):
        bm.fit_margins(np.round(rng.exponential(size=5000)), quantile=0.9)
    with pytest.warns(bm.FitWarning, match="Ties distort the threshold"):
        bm.fit_margins(rng.exponential(size=2000) * (rng.random(2000) < 0.1), quantile=0.8)


@pytest.mark.parametrize("code", [-999.0, 1048.0])
def test_a_recording_error_is_named_and_kept(code):
    data = gumbel_rows(500)
    data.loc[123, "b"] = code
    with pytest.warns(bm.FitWarning, match=f"'b' holds {code:g} in row 123"):
        sample = bm.RadialExcesses(data, margin_quantile=0.8)
    assert sample.data.loc[123, "b"] == code


def test_heavy_tails_are_not_taken_for_errors():
    from bayesmev.records.screening import suspect_values

    columns = np.random.default_rng(6).standard_cauchy((200, 500))
    assert sum(bool(suspect_values("x", column, pd.RangeIndex(500))) for column in columns) <= 2


def test_sandwich_covariance_across_variables_matches_repeated_sampling():
    margins = [
        bm.fit_margins(gumbel_rows(3000, alpha=0.3, seed=s), thresholds=1.5) for s in range(150)
    ]
    estimates = np.array(
        [np.concatenate([part_of(m).estimate[key] for key in ORDER]) for m in margins]
    )
    claimed = np.mean([part_of(m).covariance() for m in margins[:20]], axis=0)
    spread = np.sqrt(claimed.diagonal())
    # An entry of a correlation matrix from 150 runs has a standard error of at most 0.12.
    np.testing.assert_allclose(
        np.cov(estimates.T) / np.outer(spread, spread),
        claimed / np.outer(spread, spread),
        atol=0.35,
    )
    assert claimed[4, 5] / claimed[4, 4] > 0.6
