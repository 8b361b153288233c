"""Seasons, trends and covariates in the margins."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesmev as bm
from benchmarks import covariates as studies
from benchmarks.real_records import with_season
from tests.helpers import QUIET, SHORT, allow_warnings, gumbel_rows, outside_record, shared, timed

DAYS = pd.date_range("1990", "2019-12-31")
YEAR = 1990 + (np.arange(len(DAYS)) + 0.5) / 365.25
SEASONS = (np.arange(96) + 0.5) / 96


def shift(year):
    return 0.8 * np.cos(2 * np.pi * year) + 0.03 * (year - 2005)


DATA = timed(DAYS).add(shift(YEAR), axis=0)
FORMULA = {"formula": "season + trend"}
FITS = {
    "maximum": lambda: bm.fit_mle(bm.ThresholdExcesses(DATA, **FORMULA), "logistic"),
    "censored": lambda: bm.fit(bm.ThresholdExcesses(DATA, **FORMULA), "logistic", **SHORT),
    "angular": lambda: bm.fit(bm.RadialExcesses(DATA, **FORMULA), "logistic", **SHORT),
    "conditional": lambda: bm.conditional.fit(DATA, **FORMULA, **SHORT),
    "clusters": lambda: bm.clusters.fit(DATA, **FORMULA, **SHORT),
}


@cache
def fitted(kind):
    return FITS[kind]()


def both_above(level, year):
    measure = np.exp(shift(year + SEASONS) - level)
    return np.mean(np.expm1(-measure * np.sqrt(2)) - 2 * np.expm1(-measure))


@allow_warnings
@pytest.mark.parametrize("kind", FITS)
def test_a_future_joint_event_under_every_model(kind, tmp_path):
    fit = fitted(kind)
    chance = fit.at(time=2040).probability("a > 7 and b > 7")
    assert chance.lower < both_above(7, 2040) < chance.upper < 8 * chance.lower
    assert "2040" in chance.conditions
    assert "2019" in fit.probability("a > 7").conditions
    fit.save(tmp_path / "fit.nc")
    again = bm.load(tmp_path / "fit.nc").at(time=2040).probability("a > 7 and b > 7")
    assert again.interval() == pytest.approx(chance.interval())


def test_effects_are_per_year_and_free_of_units():
    trend = fitted("maximum").effects.loc["a", "loc", "trend"]
    assert trend["lower"] < 0.03 < trend["upper"]
    scaled = bm.fit_mle(bm.ThresholdExcesses(1000 * DATA + 5, **FORMULA), "logistic")
    assert scaled.effects.loc["a", "loc", "trend"].to_numpy() == pytest.approx(
        1000 * trend.to_numpy(), rel=0.02
    )


def test_a_design_life_is_its_years_compounded():
    fit = fitted("maximum")
    each = fit.at(time=list(range(2030, 2041))).probability("a > 11", years=1).value
    life = fit.probability("a > 11", years=(2030, 2040)).value
    assert life == pytest.approx(1 - np.prod(1 - each.values), rel=0.02)
    level = fit.return_level("a", years=(2030, 2040), probability=life).value
    assert level == pytest.approx(11, abs=0.01)


def venice():
    expected = shared("reference/one_variable.json")["venice"]
    return expected, pd.Series(expected["centimetres"], range(1931, 1982), name="sea")


def test_venice():
    expected, sea = venice()
    fit = bm.fit_mle(bm.BlockMaxima(sea, formula={"sea": {"loc": "trend"}}))
    assert -2 * fit.loglik == pytest.approx(expected["deviance"], abs=1e-3)
    slope = fit.effects.loc[("sea", "loc", "trend"), "value"]
    assert slope == pytest.approx(expected["loc_per_year"], abs=1e-3)
    assert fit.params["loc"].item() == pytest.approx(expected["loc_in_1956"], abs=0.02)
    with pytest.warns(bm.FitWarning, match="show a trend"):
        stationary = bm.fit_mle(bm.BlockMaxima(sea))
    assert bm.compare({"flat": stationary, "rising": fit}).table.index[0] == "rising"


def test_a_scale_regression_against_scipy():
    rng = np.random.default_rng(0)
    wind = rng.uniform(0, 20, 3000)
    y = stats.genpareto(0.1, 0, np.exp(0.04 * wind)).rvs(random_state=rng)
    sample = bm.ThresholdExcesses(
        pd.DataFrame({"y": y}),
        1.0,
        formula={"y": {"scale": "wind"}},
        covariates=pd.DataFrame({"wind": wind}),
    )

    def cost(p):
        return -stats.genpareto(p[0], 1, np.exp(p[1] + p[2] * wind[y > 1])).logpdf(y[y > 1]).sum()

    best = optimize.minimize(cost, [0.1, 0, 0], method="Nelder-Mead", tol=1e-9)
    fit = bm.fit_mle(sample)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)
    assert fit.effects.loc[("y", "scale", "wind"), "value"] == pytest.approx(best.x[2], abs=1e-4)


@allow_warnings
@pytest.mark.slow
def test_smooth_cyclic_and_factor_terms_with_missing_covariates():
    data, covariates = studies.weather_record(0, 8000)
    formula = "s(v1) + s(v2) + v3 + cyclic(direction, 360) + kind"
    fit = bm.fit(bm.ThresholdExcesses(data, formula=formula, covariates=covariates), **SHORT)
    assert "rows kept without a covariate" in repr(fit)
    new, location, scale = studies.weather(60, np.random.default_rng(1))
    truth = stats.genpareto(studies.SHAPE, location, scale).isf(1e-3)
    level = fit.at(new).return_level(probability=1e-3)
    assert np.corrcoef(level.value, truth)[0, 1] > 0.9
    assert np.mean((level.lower < truth) & (truth < level.upper)) > 0.8
    ends = fit.at(direction=[0, 360]).return_level(probability=1e-3).value
    assert ends[0] == pytest.approx(ends[1])


def test_products():
    rng = np.random.default_rng(0)
    covariates = pd.DataFrame(rng.normal(size=(8000, 2)), columns=["u", "v"])
    data = gumbel_rows(8000)[["a"]].add(0.5 * covariates["u"] * covariates["v"], axis=0)
    fit = bm.fit_mle(bm.ThresholdExcesses(data, formula="u + v + u:v", covariates=covariates))
    product = fit.effects.loc["a", "loc", "u:v"]
    assert product["lower"] < 0.5 < product["upper"] < 0.8


def test_the_pymc_model_has_the_effects():
    model = bm.build_model(bm.ThresholdExcesses(DATA[["a"]], **FORMULA))
    assert "effects" in model.named_vars


def test_your_own_posterior_can_rest_on_a_formula():
    sample = bm.RadialExcesses(DATA, **FORMULA)
    fit = bm.from_posterior(sample, "logistic", {"alpha": np.full((1, 400), 0.5)}, random_seed=1)
    chance = fit.at(time=2040).probability("a > 7 and b > 7")
    assert chance.lower < both_above(7, 2040) < chance.upper


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("trend +", "formula"),
        ("wind", "wind"),
        ("__import__('os').system('true')", "formula"),
        ("season(12) + s(trend)", "more terms"),
    ],
)
def test_bad_formulas(formula, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.ThresholdExcesses(DATA[:1500], quantile=0.98, formula=formula)


@allow_warnings
def test_storms_and_seasons_are_no_trend():
    runs = [studies.trend_run("autoregression, 0.98", seed)[0]["warned"] for seed in range(60)]
    assert sum(runs) <= 2


@allow_warnings
def test_miami_agrees_with_its_detrended_twin():
    raw, twin = (outside_record(name)["OsWL"] for name in ("miami_s22", "miami_s22_detrended"))
    samples = (
        bm.ThresholdExcesses(raw, formula="trend"),
        bm.ThresholdExcesses(with_season(twin, raw)),
    )
    raw, twin = (bm.fit(sample, adjust=True, **QUIET) for sample in samples)
    now, then = (fit.return_level(years=10, count="storms") for fit in (raw, twin))
    assert now.lower < then.value < now.upper
