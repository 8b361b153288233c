"""Answers that must not hang on a datum, a spelling or a table's make; and honest findings."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import bayesmev as bm
from tests.helpers import QUIET, SHORT, allow_warnings, autoregression, gaussian_rows, gumbel_rows

pytestmark = allow_warnings
FEW = {"draws": 100, **QUIET}


def daily(rows):
    return rows.set_axis(pd.date_range("2000", periods=len(rows)))


def test_a_datum_changes_neither_a_backtest_nor_the_digits_shown():
    lake = daily(0.1 * autoregression(3000, 0.5)["a"])
    low, high = (bm.backtest(lake + datum, 1, folds=3, **FEW) for datum in (0, 1013))
    assert high["seen"].equals(low["seen"])
    np.testing.assert_allclose(high["expected"], low["expected"], rtol=0.01)
    fit = bm.fit_mle(bm.ThresholdExcesses(lake + 1013))
    assert f"{fit.return_level(years=10).value:.2f}"[:-1] in repr(fit.return_level(years=10))
    assert "1013.3" in repr(fit.return_level(years=[10, 20]))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("mean", [1.5, 20])
def test_counts_have_one_answer_for_one_event(mean, sign):
    counts = gaussian_rows(6000, 0.6).map(stats.norm.cdf).apply(stats.poisson(mean).ppf)
    top, more = stats.poisson(mean).isf(0.02), ">" if sign > 0 else "<"
    fit = bm.assess(sign * counts, lower=sign < 0, **FEW)
    spellings = [
        f"{more} {sign * top}",
        f"{more}= {sign * (top + 1)}",
        f"{more} {sign * (top + 0.9)}",
    ]
    for event in ("a {}", "a {0} and b {0}"):
        found = fit.probability([event.format(own) for own in spellings])
        np.testing.assert_allclose(found.value, found.value[0].item(), rtol=1e-12)
    single = fit.probability(f"a {spellings[0]}")
    assert single.lower < np.mean(counts["a"] > top) < single.upper


@pytest.mark.parametrize("sign", [1, -1])
def test_arithmetic_on_counts_has_one_answer_for_one_event(sign):
    counts = gaussian_rows(3000, 0.6).map(stats.norm.cdf).apply(stats.poisson(5).ppf)
    fit = bm.fit_mle(bm.ThresholdExcesses(sign * counts, lower=sign < 0), "logistic")
    one = ["A > 10", "2*A >= 22", "A/2 > 5", "A*0.1 >= 1.1", "A**2 > 100", "0.3 - A < -9.7"]
    two = ["A + B > 20", "2*A + 2*B >= 42", "(A + B)/2 > 10", "(A + B)/3 + 0.1 >= 7.1"]
    for spellings in (one, two):
        events = [e.replace("A", f"({sign}*a)").replace("B", f"({sign}*b)") for e in spellings]
        events += ["a > 10" if sign > 0 else "a < -10"] * (spellings is one)
        found = [fit.probability(event).value for event in events]
        np.testing.assert_allclose(found, found[0], rtol=1e-6)


@pytest.mark.parametrize("risk", [0.1, 0.5])
def test_the_predictive_level_at_a_risk_gives_that_risk_back(risk):
    study = bm.assess(daily(autoregression(3000, 0.5)["a"]), **QUIET)
    level = study.return_level(years=50, probability=risk).predictive
    assert study.probability(f"a > {level}", years=50).value == pytest.approx(risk, rel=0.03)


def test_findings_claim_only_what_was_fitted():
    rising = pd.Series(
        np.random.default_rng(1).gumbel(10, 1, 11) + 3 * np.arange(11), range(2000, 2011)
    )
    level = rising - 3 * np.arange(11)
    for peaks in (level, rising, pd.concat([rising, 33 + rising.set_axis(range(2011, 2022))])):
        study = bm.assess(peaks, **SHORT)
        done = study.findings.set_index("checked").loc["trend", "done"]
        assert ("moves with time" in done) == ("trend" in study.calls) == (peaks is not level)


def test_calls_name_the_columns_and_the_covariates():
    data = daily(gumbel_rows(2000, 3))
    weather = pd.DataFrame({"wind": np.random.default_rng(0).normal(size=2000)}, data.index)
    data["a"] += weather["wind"]
    options = {"storm_gap": pd.Timedelta("2D"), "covariates": weather}
    first, names = bm.assess(data, ["b", "a"], **options, **FEW), {"bm": bm, "data": data}
    exec(first.calls, names := names | {"covariates": weather})
    periods = (fit.return_period("a > 7 and b > 6").interval() for fit in (first, names["fit"]))
    assert next(periods) == next(periods)
    assert "wind" in first.calls


def test_independent_groups_can_be_simulated():
    data = gumbel_rows(1000).join(gumbel_rows(1000, seed=1).add_suffix("2"))
    drawn = bm.assess(data, groups=[["a", "b"], ["a2", "b2"]], **FEW).simulate(50, random_seed=1)
    assert list(drawn) == list(data)
    assert len(drawn) == 50


def test_dated_annual_peaks_with_a_pause_are_maxima():
    rng, years = np.random.default_rng(0), np.r_[1970:1990, 1998:2018]
    days = pd.to_datetime([f"{y}-10-01" for y in years]) + pd.to_timedelta(
        rng.integers(365, size=40), "D"
    )
    study = bm.assess(pd.Series(rng.gumbel(size=40), days), **SHORT)
    assert "blocks" in study.findings["checked"].tolist()
    assert study.sample.per_year == 1


def test_changing_hours_of_observation_keep_the_length_of_the_record():
    stamps = pd.date_range("1971", "2010-12-31 23:00", freq="6h")
    early = (stamps.year <= 1995) & (stamps.hour == 12)
    stamps = stamps[(stamps.hour % 12 == 6) | early | (stamps.year == 1975)]
    air = pd.Series(np.random.default_rng(0).standard_normal(len(stamps)), stamps)
    assert len(air) / bm.ThresholdExcesses(air).per_year == pytest.approx(40, abs=0.5)


def test_a_table_of_another_library_keeps_its_names_and_times():
    data = daily(gumbel_rows(1000)).rename_axis("day")
    for table in (pa.Table.from_pydict(data.reset_index().to_dict("list")), data.to_records()):
        sample = bm.ThresholdExcesses(table)
        assert (sample.names, round(sample.per_year)) == (("a", "b"), 365)


@pytest.mark.parametrize(
    "fit",
    [
        lambda rows: bm.assess(rows, **FEW),
        lambda rows: bm.conditional.fit_mle(rows).bootstrap(60, **QUIET),
        lambda rows: bm.fit_mle(bm.ThresholdExcesses(rows), "gaussian"),
    ],
)
def test_every_model_has_chi_and_eta_at_a_finite_level(fit):
    fit, law = fit(gaussian_rows(20_000, 0.6)), stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]])
    both = law.cdf(stats.norm.ppf([0.01, 0.01]))
    for question, truth, within in [
        (fit.chi, both / 0.01, 0.05),
        (fit.eta, np.log(0.01) / np.log(both), 0.03),
        (fit.extremal_coefficient, np.log(0.98 + both) / np.log(0.99), 0.05),
    ]:
        found = question(quantile=0.99)
        assert found.value == pytest.approx(truth, abs=within)
        assert found.lower < found.value < found.upper
        assert np.isfinite(question().value)
    assert fit.pickands(0.5, quantile=0.99).value == pytest.approx(found.value / 2)
