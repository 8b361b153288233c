"""Risk ratios and changes in level, against a known law and the Climate Explorer."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from tests.helpers import QUIET, SHORT, allow_warnings, shared


def warmed(shape, size=300):
    warming = np.linspace(0, 2, size)
    heat = stats.genextreme.rvs(-shape, 30 + 2 * warming, 1.5, random_state=1)
    return bm.BlockMaxima({"heat": heat}, formula={"loc": "t"}, covariates={"t": warming})


def test_the_draws_are_paired_and_hold_the_truth():
    fit = bm.fit(warmed(0.0), **SHORT)
    change = fit.at(t=[1, 2]).level_change(years=[10, 100], against=fit.at(t=0))
    effect = fit.effects.iloc[0]
    assert change.lower.values == pytest.approx(effect["lower"] * np.array([[1, 1], [2, 2]]))
    ratio, law = fit.at(t=2).risk_ratio("heat > 37", fit.at(t=0)), stats.gumbel_r(30, 1.5)
    assert ratio.lower < law.sf(33) / law.sf(37) < ratio.upper


def test_an_event_that_was_impossible():
    fit = bm.fit(warmed(-0.4), **SHORT)
    with pytest.warns(bm.FitWarning) as caught:
        ratio = fit.at(t=2).risk_ratio("heat > 36", fit.at(t=0))
    assert any("infinite in 100% of the draws" in str(each.message) for each in caught)
    assert ratio.value == np.inf
    assert "inf" in str(ratio)
    with pytest.raises(bm.InputError, match="nothing to compare"):
        fit.at(t=2).risk_ratio("heat > 900", fit.at(t=0))
    with pytest.raises(bm.InputError, match="the same fit"):
        fit.at(t=2).risk_ratio("heat > 36", bm.fit_mle(warmed(-0.4)).at(t=0))


@allow_warnings
def test_a_joint_event():
    rng, warming = np.random.default_rng(1), np.linspace(0, 1, 6000)
    law = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]])
    rows = pd.DataFrame(law.rvs(6000, rng) + warming[:, None] * [0.8, 0], columns=["hot", "dry"])
    fit = bm.assess(rows, per_year=100, formula="t", covariates={"t": warming}, **QUIET)
    ratio = fit.at(t=1).risk_ratio("hot > 2.8 and dry > 2", fit.at(t=0))
    assert 1 < ratio.lower < law.cdf([-2, -2]) / law.cdf([-2.8, -2]) < ratio.upper


@allow_warnings
def test_the_climate_explorers_ratio():
    year, *_ = table = shared("data/climexp_test.csv")
    table = table.set_index(year)
    (value, covariate), rest = table.columns, table.drop(1999)
    sample = bm.BlockMaxima(rest[[value]], formula={"loc": covariate}, covariates=rest[[covariate]])
    fit = bm.fit_mle(sample)
    now, then = (fit.at(**{covariate: x}) for x in (2, 0))
    assert now.risk_ratio(f"{value} > {table.loc[1999, value]}", then).value == pytest.approx(
        279, rel=0.03
    )


@pytest.mark.parametrize(
    ("key", "name", "last"),
    [
        ("climexp_test", "climexp_test", 2100),
        ("pnw_heat_all", "pnw_heat", 2021),
        ("pnw_heat_to_2020", "pnw_heat", 2020),
    ],
)
@allow_warnings
def test_a_shifting_law_matches_the_reference(key, name, last):
    expected = shared("reference/beyond_one_record.json")["gev_with_a_shifting_location"][key]
    table = shared(f"data/{name}.csv").set_index("year").loc[:last]
    covariate = table.iloc[:, 1].rename("t")
    fit = bm.fit_mle(bm.BlockMaxima(table["txx"], formula={"loc": "t"}, covariates=covariate))
    found = {key: fit.params[key].item() for key in ("loc", "scale", "shape")}
    found |= {"slope": fit.effects["value"].item(), "loglik": fit.loglik}
    found["loc"] -= found["slope"] * covariate.mean()
    assert found == pytest.approx(expected, abs=2e-3)


@allow_warnings
def test_an_average_of_families_gives_the_median_too():
    rng, warming = np.random.default_rng(1), np.linspace(0, 1, 60)
    shared_part = rng.gumbel(size=(60, 1))
    rows = pd.DataFrame(
        shared_part + rng.gumbel(size=(60, 2)) + 2 * warming[:, None], columns=["a", "b"]
    )
    how = {"formula": {"loc": "t"}, "populations": None, "draws": 50, "tune": 100, "chains": 1}
    fit = bm.assess(rows.assign(t=warming), per_year=1, **how, **QUIET)
    now, then = fit.at(t=1), fit.at(t=0)
    ratio = now.risk_ratio("a > 5 and b > 5", then)
    assert ratio.value == np.quantile(ratio.draws, 0.5, method="inverted_cdf")
    change = now.level_change("a", [1.5, 1e4], against=then, joint_with="b > 6")
    assert np.isnan(change.value[0])
    assert change.value[1] > 0


def test_a_labelled_covariate_in_a_dict_goes_by_its_labels():
    warming = pd.Series(np.linspace(0, 2, 80), np.arange(1941, 2021))
    heat = (2 * warming + np.random.default_rng(1).gumbel(30, 1, 80)).rename("heat")
    covariates = {"t": warming.to_xarray()[::-1]}
    fit = bm.fit_mle(bm.BlockMaxima(heat, formula={"loc": "t"}, covariates=covariates))
    assert fit.effects["lower"].item() < 2 < fit.effects["upper"].item()
