"""Pooled fits and Brown–Resnick, against references, simulation and known laws."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmev as bm
from bayesmev.dependence.spatial.likelihood import log_pair_density
from bayesmev.families.brown_resnick import log_fields
from bayesmev.margins.pooled import scores
from benchmarks.regions import PLACE, held_out_score, intervals, made_up
from tests.helpers import SHORT, allow_warnings, shared

QUICK = {"draws": 100, "random_seed": 1}
MAXIMA, SITES, TRUTH = made_up("Gaussian", np.random.default_rng(1), 16)
AT = SITES[PLACE["coordinates"]]


@pytest.fixture(scope="module")
def region():
    return bm.pool(MAXIMA.iloc[:, :12], SITES, **PLACE, **QUICK)


def swiss():
    return shared("data/swiss_rain.csv").set_index("year"), shared("data/swiss_sites.csv")


def variogram(size=6):
    return 2 * (np.abs(np.arange(size) - np.arange(size)[:, None]) / 3) ** 1.2


@allow_warnings
def test_brown_resnick_on_the_swiss_rain():
    (rain, sites), known = swiss(), shared("reference/beyond_one_record.json")
    sample, known = (
        bm.BlockMaxima(rain, pairwise=True, margins="ranks"),
        known["swiss_brown_resnick_on_ranks"],
    )
    fit = bm.fit_mle(sample, "brown_resnick", sites=sites[["site", "east_km", "north_km"]])
    assert fit.loglik == pytest.approx(known["pairwise_loglik"], abs=1e-3)
    for key in ("range", "smooth"):
        assert fit.params[key].item() == pytest.approx(known[key], rel=1e-4)


@pytest.mark.slow
@allow_warnings
def test_held_out_swiss_sites():
    rain, sites = swiss()
    assert held_out_score(rain, sites.set_index("site")) > -3.930


def test_simulated_fields_have_the_laws_margins_and_pairs():
    log_z = log_fields(variogram(), 40_000, np.random.default_rng(1))
    assert stats.kstest(log_z[:, 3], "gumbel_r").pvalue > 0.001
    found = 1 / np.exp(-np.maximum(log_z[:, :1], log_z)).mean(axis=0)
    assert found == pytest.approx(2 * special.ndtr(np.sqrt(variogram()[0]) / 2), rel=0.02)


@allow_warnings
@pytest.mark.parametrize("kind", ["maxima", "thresholds", "angles"])
def test_two_sites_are_husler_reiss_with_gaps_too(kind):
    rows = pd.DataFrame(log_fields(variogram(2), 600, np.random.default_rng(2)), columns=["a", "b"])
    rows.loc[:30, "a"] = np.nan
    sample = {
        "maxima": lambda: bm.BlockMaxima(rows, pairwise=True),
        "thresholds": lambda: bm.ThresholdExcesses(rows, quantile=0.8, pairwise=True),
        "angles": lambda: bm.RadialExcesses(rows, k=100),
    }[kind]()
    ours, plain = (
        bm.fit_mle(sample, "brown_resnick", sites=[0.0, 1.0]),
        bm.fit_mle(sample, "husler_reiss"),
    )
    assert ours.loglik == pytest.approx(plain.loglik, abs=1e-3)


@allow_warnings
@pytest.mark.slow
def test_the_posterior_finds_a_known_variogram_and_answers_as_simulation_does(tmp_path):
    rng, names = np.random.default_rng(3), list("abcdef")
    rows = pd.DataFrame(log_fields(variogram(), 400, rng), columns=names)
    sample = bm.BlockMaxima(rows, pairwise=True, margins=stats.gumbel_r())
    fit = bm.fit(sample, "brown_resnick", sites=np.arange(6.0), sampler="importance", **SHORT)
    for key, truth in {"range": 3, "smooth": 1.2}.items():
        assert abs(fit.params[key] - truth) < 3 * fit.stderr[key]
    reach, smooth = fit.params["range"].item(), fit.params["smooth"].item()
    many = log_fields(2 * ((variogram() / 2) ** (1 / 1.2) * 3 / reach) ** smooth, 200_000, rng)
    fit.save(tmp_path / "fit.nc")
    for level in (0.0, 3.0):
        found = bm.load(tmp_path / "fit.nc").probability(
            bm.at_least(4, dict.fromkeys(names, level))
        )
        assert found.value == pytest.approx(np.mean((many > level).sum(axis=1) >= 4), rel=0.04)


def test_a_degree_of_latitude_is_111_kilometres():
    sample = bm.BlockMaxima(
        log_fields(variogram(), 200, np.random.default_rng(4)), pairwise=True, margins="ranks"
    )
    degrees = pd.DataFrame({"Latitude": 50 + np.arange(6) / 10, "lon": 179.0})
    fits = [
        bm.fit_mle(sample, "brown_resnick", sites=at) for at in (degrees, 11.1195 * np.arange(6))
    ]
    assert fits[0].params["range"].item() == pytest.approx(fits[1].params["range"].item(), rel=1e-3)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.3])
def test_scores_and_their_correlations(shape):
    x, step = np.array([-0.8, 0.3, 2.0]), 1e-5 * np.eye(3)[..., None]
    up, down = (
        stats.genextreme.logpdf(x, -shape - s[:, 2], s[:, 0], np.exp(s[:, 1]))
        for s in (step, -step)
    )
    found = scores.scores(scores.gumbel_values(x, np.array(shape)), np.array(shape))
    assert found == pytest.approx((up - down).T / 2e-5, abs=2e-3)
    each = scores.scores(
        log_fields(variogram(2), 400_000, np.random.default_rng(1)), np.array(shape)
    )
    white = each @ np.linalg.inv(np.linalg.cholesky(scores.information(np.array(shape)))).T
    found = scores.correlations(shape, log_pair_density, np.sqrt(variogram(2)) / 2)[:, 0, :, 1]
    assert found == pytest.approx(white[:, 0].T @ white[:, 1] / len(white), abs=0.05)


@allow_warnings
def test_pooling_narrows_intervals_and_predicts(region):
    lower, upper = intervals(region.predict(SITES))
    assert np.mean((lower < TRUTH) & (upper > TRUTH)) > 0.8
    assert np.c_[lower, upper][:12] == pytest.approx(intervals(region).T)
    own = bm.fit(bm.BlockMaxima(MAXIMA["s0"]), **SHORT)
    assert upper[0] - lower[0] < 0.8 * np.ptp(intervals(own))


def test_copies_of_one_record_say_little_more_than_it_does():
    rng = np.random.default_rng(1)
    one, apart = rng.gumbel(30, 8, (50, 1)), rng.gumbel(30, 8, (50, 10))
    errors = [
        bm.pool(y, **QUICK).stderr["shape"].mean()
        for y in (one + rng.normal(0, 0.5, (50, 10)), apart)
    ]
    assert errors[0] > 0.075 > errors[1]


def test_a_shared_trend_is_learnt_within_sites():
    rng, years = np.random.default_rng(1), np.arange(1925, 2025)
    rows = pd.DataFrame(rng.gumbel(30 + 0.1 * (years[:, None] - 2024), 5, (100, 12)), years)
    # The later gauges are in drier places.
    rows.iloc[:, :6] -= 10
    rows.iloc[:50, :6], rows.iloc[70:, 6:] = np.nan, np.nan
    fit = bm.pool(rows.add_prefix("s"), formula={"loc": "trend"}, **QUICK)
    effect = fit.effects.loc["s8"].iloc[0]
    assert 0.03 < effect["lower"] < 0.1 < effect["upper"]
    level = fit.at(time=2024).return_level("s8", years=10)
    assert level.lower < stats.gumbel_r.isf(0.1, 30, 5) < level.upper
    place = fit.predict(pd.DataFrame(index=["farm"]))
    change = place.at(time=2024).level_change(years=10, against=place.at(time=1974))
    assert 0 < change.lower < 5 < change.upper


def test_low_extremes_mirror_high_ones():
    cold = np.random.default_rng(1).gumbel(0, 3, (30, 6))
    high, low = bm.pool(cold, **QUICK), bm.pool(-cold, lower=True, **QUICK)
    assert low.return_level("x1", years=50).value == pytest.approx(
        -high.return_level("x1", years=50).value
    )


@pytest.mark.parametrize("lower", [False, True])
def test_rivers_of_all_sizes_differ_in_proportion(lower):
    rng, sites = np.random.default_rng(1), pd.DataFrame({"log_area": np.linspace(1, 10, 12)})
    law = stats.weibull_min(3) if lower else stats.genextreme(-0.1, 3, 1)
    flows = law.rvs((40, 12), random_state=rng) * np.exp(sites["log_area"].to_numpy())
    flows[3, 0] = -0.1
    fit = bm.pool(flows, sites, formula="log_area", lower=lower, **QUICK)
    level = fit.predict({"log_area": [5.0]}).return_level("place_0", years=20)
    assert (
        0.5 * level.upper < level.lower < law.ppf(0.05 if lower else 0.95) * np.exp(5) < level.upper
    )


def test_a_count_of_many_independent_sites_is_binomial():
    rows = np.random.default_rng(1).gumbel(size=(30, 40))
    sample = bm.BlockMaxima(rows, pairwise=True, margins=stats.gumbel_r())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        fit = bm.fit_mle(sample, "brown_resnick", sites=np.arange(40.0))
        found = fit.probability(bm.at_least(10, {f"x{j + 1}": 2.0 for j in range(40)}))
    assert found.independent == pytest.approx(stats.binom.sf(9, 40, stats.gumbel_r.sf(2)))


def test_a_site_in_other_units_is_named():
    with pytest.warns(bm.FitWarning, match="'s4' does not belong"):
        fit = bm.pool(MAXIMA.assign(s4=MAXIMA["s4"] * 10), SITES, **PLACE, **QUICK)
    with pytest.warns(bm.FitWarning, match="'s4' does not belong"):
        assert not fit.check()["passed"].iloc[0]
    assert not bm.pool(MAXIMA.drop(columns="s4"), SITES, **PLACE, **QUICK).warnings


def test_two_years_count_for_little_and_a_repeated_place_is_named():
    short, twins = MAXIMA.copy(), SITES.copy()
    short.iloc[2:, 0], twins.iloc[2, :2] = np.nan, twins.iloc[1, :2]
    lower, upper = intervals(bm.pool(short, SITES, **PLACE, **QUICK))
    assert lower[0] < TRUTH[0] < upper[0] < 2.5 * lower[0]
    with pytest.warns(bm.FitWarning, match="same coordinates: s1 with s2"):
        bm.pool(MAXIMA, twins, **PLACE, **QUICK)


def test_an_extrapolation_warns_on_every_answer(region):
    with pytest.warns(bm.FitWarning, match="altitude_m is outside"):
        peak = region.predict(SITES[:1].assign(altitude_m=4000).set_axis(["peak"]))
    with pytest.warns(bm.FitWarning, match="extrapolation"):
        peak.return_level("peak", years=50)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.pool(MAXIMA, SITES[1:], **PLACE), "no row for s0"),
        (lambda: bm.pool(MAXIMA, SITES), "Nothing in the table"),
        (lambda: bm.pool(MAXIMA, SITES.assign(altitude_m=np.nan), **PLACE), "is missing for"),
        (lambda: bm.pool(MAXIMA.assign(s0=np.nan)), "no values"),
        (lambda: bm.pool(MAXIMA.assign(s0=MAXIMA["s0"] * (MAXIMA.index > 9))), "pile up at 0"),
        (
            lambda: bm.pool(MAXIMA.set_axis(range(1980, 2020)), SITES, formula="altitude_m:trend"),
            "all the sites",
        ),
        (
            lambda: bm.fit_mle(bm.BlockMaxima(MAXIMA, pairwise=True), "brown_resnick"),
            "needs sites=",
        ),
        (
            lambda: bm.fit_mle(bm.BlockMaxima(MAXIMA, pairwise=True), "logistic", sites=AT),
            "belongs to",
        ),
    ],
)
@allow_warnings
def test_refusals(call, message):
    with pytest.raises(bm.InputError, match=message):
        call()


@allow_warnings
@pytest.mark.slow
def test_saving_and_reporting(region, tmp_path):
    region.save(tmp_path / "region.nc")
    places, again = region.predict(SITES[12:]), bm.load(tmp_path / "region.nc").predict(SITES[12:])
    again.save(tmp_path / "places.nc")
    assert bm.load(tmp_path / "places.nc").params.equals(places.params)
    for fit in (region, places):
        page = fit.report(tmp_path / "page.html", progressbar=False).read_text("utf-8")
        assert "pooled over 12 sites" in page
        assert "Not drawn" not in page
