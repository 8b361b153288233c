"""The extremal index, declustering, and the maxima-and-strings model."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmev as bm
from bayesmev._core.parts import part_of
from bayesmev.risk.paths import integrate
from benchmarks.series import m4_run
from tests.catalogue import assert_mean
from tests.helpers import QUIET, SHORT, allow_warnings, losses, winters

pytestmark = allow_warnings
WEIGHTS = [[1, 1, 4], [4, 1, 1]]


@pytest.fixture(scope="module")
def series():
    return bm.clusters.simulate_m4(60_000, WEIGHTS, random_seed=1)


def spikes(rows, size=200, index=None):
    values = np.linspace(0, 0.5, size)
    values[list(rows)] = 2 + np.arange(len(rows))
    return pd.Series(values, index, name="x")


def test_extremal_indices_against_evd():
    # evd 2.3-6.1, exi.
    expected = {"DAX": 0.5028, "SMI": 0.588, "CAC": 0.8226, "FTSE": 0.7515}
    assert {
        name: round(bm.clusters.extremal_index(losses()[name], 0.95).value, 4) for name in expected
    } == expected


def test_m4_has_frechet_margins_and_its_known_index(series):
    assert_mean((series[::3] <= 1).to_numpy(), np.exp(-1))
    for data, truth in ((series["x1"], 4 / 6), (series, 4 / 9)):
        found = bm.clusters.extremal_index(data, [0.99, 0.995])
        assert (np.abs(found.value - truth) < 4 * found.draws.std("draw")).all()


def test_the_bootstrap_matches_repeated_sampling():
    found = [
        bm.clusters.extremal_index(bm.clusters.simulate_m4(3000, [[1, 1, 1]], s), n_boot=200)
        for s in range(80)
    ]
    claimed = np.mean([estimate.draws.std() for estimate in found])
    assert claimed == pytest.approx(np.std([estimate.value for estimate in found]), rel=0.3)


@pytest.mark.parametrize("rows", [[], [199], [5, 199], [5, 6, 199]])
def test_too_few_extremes(rows):
    with pytest.raises(bm.InputError, match="too few"):
        bm.clusters.extremal_index(spikes(rows), thresholds=1)


@pytest.mark.parametrize("step", [1, 2, 10])
def test_evenly_spaced_extremes(step):
    found = bm.clusters.extremal_index(spikes(range(199, 100, -step)), thresholds=1)
    assert (found.value, found.upper) == (1, 1)


def test_a_scan_keeps_the_thresholds_that_work():
    with pytest.warns(bm.FitWarning, match="no estimate at quantile 0.9999"):
        found = bm.clusters.extremal_index(losses(), [0.9, 0.9999])
    assert np.isnan(found.value).values.tolist() == [False, True]


def test_the_three_ways_of_declustering():
    x = spikes([10, 11, 13, 50, 51, 90, 94, 150])

    def sizes(**how):
        return bm.clusters.find(x, thresholds=1, **how).index.get_level_values("size").tolist()

    assert sizes(run_length=2) == [3, 2, 1, 1, 1]
    assert sizes(block=100) == [7, 1]
    wanted = int(bm.clusters.extremal_index(losses()["DAX"]).value * 93) + 1
    assert wanted - 3 <= len(bm.clusters.find(losses()["DAX"])) <= wanted
    kept = bm.clusters.decluster(x, thresholds=1, run_length=2)["x"]
    assert kept[kept > 1].to_dict() == {10: 4, 50: 6, 90: 7, 94: 8, 150: 9}
    assert len(kept) == 196


def test_no_cluster_spans_a_gap_or_a_missing_value():
    index = winters(range(2001, 2003))
    x = spikes([30, 31, 60, 62, 119, 120, 200, 201], len(index), index)
    x.iloc[61] = np.nan
    assert (index[119].month, index[120].month) == (2, 11)
    for how in ({"run_length": 5}, {"block": 50}):
        found = bm.clusters.find(x, thresholds=1, **how)
        assert found.index.get_level_values("size").tolist() == [2, 1, 1, 1, 1, 2]


def test_declustered_data_keep_the_yearly_rate():
    data = bm.clusters.simulate_m4(24 * 730, [[1, 2, 2], [2, 1, 1]], 2) * np.random.default_rng(
        0
    ).lognormal(0, 0.3, (24 * 730, 2))
    data = np.log(data).set_axis(pd.date_range("2001", periods=len(data), freq="h"))
    storms = bm.clusters.decluster(data, 0.95)
    sample = bm.ThresholdExcesses(storms[["x2", "x1"]], quantile=0.98)
    assert sample.per_year * 730 / 365.25 == pytest.approx(len(storms))
    assert not any("clusters" in text for text in sample.warnings)
    a_year = (bm.clusters.find(data, 0.95)["x1"] > 4.5).sum() / 2
    assert 1 / bm.fit_mle(sample, "logistic").return_period("x1 > 4.5").value == pytest.approx(
        a_year, rel=0.15
    )
    with pytest.raises(bm.InputError, match="per_year"):
        bm.RadialExcesses(storms[:5000])


def test_a_small_version_of_the_m4_study():
    found = pd.DataFrame([m4_run(4, seed)[0] for seed in range(40)])
    assert_mean(found["corrected"].to_numpy(), 1)
    assert found["uncorrected"].mean() > 5


@pytest.mark.parametrize("family", ["complete", "logistic", bm.family("husler_reiss", lam=[0.1])])
def test_corrected_probabilities_on_a_long_series(series, family):
    fit = bm.clusters.fit_mle(series, family, 0.98, per_year=100)
    # Each shock adds its weights, 2 in all, to the sum; it gives 5/6 at the first lag, then 2/6.
    assert fit.probability("x1 + x2 > 1000").value == pytest.approx(2 / 1000, rel=0.25)
    run = fit.probability("x1 + x2 > 300", consecutive=2, empirical=True)
    assert run.value == pytest.approx(2 * 2 / 6 / 300, rel=0.3)
    assert run.empirical.count == ((series.sum(axis=1) > 300).rolling(2).sum() == 2).sum()
    assert fit.probability_ratio("x1 + x2 > 1000").value == pytest.approx(
        fit.block * 4 / 6, rel=0.3
    )
    level = fit.return_level("x1 + x2", 20).value
    assert fit.return_period(f"x1 + x2 > {level}").value == pytest.approx(20, rel=0.01)


@pytest.mark.slow
def test_a_run_is_rarer_than_one_row_when_the_variables_peak_apart():
    wind = bm.datasets.load("nyc_wind")[["JFK", "LGA"]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        fit = bm.clusters.fit_mle(wind, "logistic", quantile=0.95, random_seed=1)
        one, two = (fit.probability("JFK > 30", consecutive=k, empirical=True) for k in (1, 2))
    assert two.value < one.value
    assert two.lower < two.empirical.value < two.upper


def test_simulated_clusters_have_the_storms_shape(series):
    storms = bm.clusters.fit_mle(series, "complete", 0.98).simulate_clusters(
        400, "x1 > 1000", random_seed=1
    )
    whole = storms.groupby("cluster").filter(lambda storm: len(storm) == 3)
    ratios = (whole["x1"] / whole["x2"]).groupby("step").median()
    np.testing.assert_allclose(ratios[:3], [1 / 4, 1, 4], rtol=0.35)


@pytest.mark.parametrize("family", ["husler_reiss", "pairwise_beta"])
def test_posterior_and_bootstrap_agree_on_stock_losses(family):
    data, event = losses()[["DAX", "SMI", "CAC"]], "DAX + SMI + CAC > 8"
    mle = (
        bm.clusters.fit_mle(data, family).bootstrap(40, **QUIET).probability(event, empirical=True)
    )
    posterior = bm.clusters.fit(data, family, **SHORT).probability(event)
    assert mle.empirical.lower < mle.value < mle.empirical.upper
    assert posterior.lower < mle.value < posterior.upper
    assert 0.5 < posterior.draws.std() / mle.draws.std() < 2


def test_wind_with_its_gaps_and_recording_error():
    with pytest.warns(bm.FitWarning, match="1048"):
        fit = bm.clusters.fit_mle(bm.datasets.load("nyc_wind"), "logistic")
    chance = fit.probability("JFK > 28 and LGA > 28", empirical=True)
    assert 0.5 < chance.value / chance.empirical.value < 2
    assert "upper bound" in fit.probability("JFK > 45", years=1).warnings[-1]


@pytest.mark.parametrize(
    "text", ["x1 > 300 and x2 > 90", "x1 > 300 or x2 > 90", "x1 > 0 and x2 > 90"]
)
def test_crossings_in_closed_form_match_a_scan(series, text):
    predictive = part_of(bm.clusters.fit_mle(series[:3000], "logistic")).predictive
    event = predictive.context.event(text)
    paths = predictive.models[0].centre.paths(event, event.names, 256, 0)
    exact, scanned = (integrate(p, event, True)[0] for p in (paths, replace(paths, crossing=None)))
    np.testing.assert_allclose(exact, scanned, rtol=1e-6, atol=1e-15)


def test_maxima_in_identical_order_point_to_complete_dependence(series):
    data = series[:2000].assign(x2=2 * series["x1"])
    with pytest.raises(bm.InputError, match=r"maxima of blocks.*'complete'"):
        bm.clusters.fit_mle(data, "logistic")
    assert bm.clusters.fit_mle(data, "complete").chi().value == pytest.approx(1)
