"""Rounded values, and maxima that pile up at zero."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesmev as bm
from tests.catalogue import assert_mean
from tests.helpers import SHORT, allow_warnings, gumbel_rows

pytestmark = allow_warnings
KNOT = 0.514444
ROUNDINGS = {
    "whole numbers": lambda x: np.round(x),
    "tenths": lambda x: np.round(x / 10, 1),
    "fives": lambda x: 5 * np.round(x / 5),
    "knots in m/s": lambda x: KNOT * np.round(x / KNOT),
    "the same to one decimal": lambda x: np.round(KNOT * np.round(x / 2 / KNOT), 1),
    "whole numbers, then hundredths": lambda x: np.append(np.round(x[:7000]), x[7000:].round(2)),
    "single precision": lambda x: np.round(x / 10, 1).astype("float32") + np.float32(273.15),
}


def exponential_pairs(n, seed):
    return -5 * np.log(-np.expm1(-np.exp(-gumbel_rows(n, seed=seed))))


@pytest.mark.parametrize("name", ROUNDINGS)
@pytest.mark.parametrize("quantile", [None, 0.95])
def test_rounding_does_not_shorten_the_tail(name, quantile):
    def shape(x):
        return bm.fit_margins(x, quantile=quantile).params["shape"].item()

    columns = np.random.default_rng(0).exponential(5, (30, 10_957))
    # Against the same values unrounded, which takes out the estimator's own small bias.
    gaps = np.array([shape(ROUNDINGS[name](x)) - shape(x) for x in columns])
    assert_mean(gaps, 0, also=0.005)


def test_the_spread_values_give_the_maximum_of_the_intervals_likelihood():
    x = np.round(stats.genpareto(0.15, scale=2).rvs(4000, random_state=1))
    found = bm.fit_margins(x, thresholds=3).params
    excess = x[x > 3] - 3.5

    def loss(p):
        law = stats.genpareto(p[0], scale=p[1])
        return -np.log(law.sf(excess - 0.5) - law.sf(excess + 0.5)).sum()

    shape, scale = optimize.minimize(loss, [0.1, 2], method="Nelder-Mead").x
    assert found["loc"] == 3.5
    assert (found["shape"].item(), found["scale"].item()) == pytest.approx((shape, scale), abs=0.01)


@pytest.mark.parametrize(
    "engine",
    [
        lambda data: bm.fit_mle(bm.ThresholdExcesses(data), "logistic"),
        lambda data: bm.fit_mle(bm.RadialExcesses(data, lower=False), "logistic"),
        lambda data: bm.conditional.fit_mle(data),
        lambda data: bm.clusters.fit_mle(data),
    ],
)
def test_every_model_gives_the_unrounded_hundred_year_risk(engine):
    event = f"a > {5 * np.log(36_525)}"
    pairs = [exponential_pairs(10_957, seed) for seed in range(7)]
    exact, rounded = (
        [engine(change(data)).probability(event).value for data in pairs]
        for change in (pd.DataFrame.copy, pd.DataFrame.round)
    )
    assert np.sum(rounded) / np.sum(exact) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_a_posterior_of_rounded_lows_survives_saving(tmp_path):
    data = -exponential_pairs(10_957, 0)
    exact, fit = (
        bm.fit(bm.ThresholdExcesses(rows, lower=True), "logistic", **SHORT)
        for rows in (data, data.round())
    )
    assert (abs(fit.params["shape"] - exact.params["shape"]) < 0.7 * exact.stderr["shape"]).all()
    fit.save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc")
    assert loaded.probability("a < -50").value == fit.probability("a < -50").value
    assert "a in steps of 1" in repr(loaded.sample)


def dry_years(share, seed, n=50):
    u = stats.gumbel_r.cdf(gumbel_rows(n, seed=seed))
    wet = stats.gamma(1.2, scale=20).ppf(np.maximum(u - share, 0) / (1 - share))
    return pd.DataFrame(wet, columns=["a", "b"])


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6])
def test_zeros_among_maxima_are_a_mass(share):
    fits = [bm.fit_mle(bm.BlockMaxima(dry_years(share, s)), "logistic") for s in range(25)]
    levels = [fit.return_level("a", 100).value for fit in fits]
    truth = stats.gamma(1.2, scale=20).isf(0.01 / (1 - share))
    assert np.median(levels) == pytest.approx(truth, rel=0.25)
    assert_mean(np.array([fit.probability("a > 0").value for fit in fits]), 1 - share)
    assert fits[0].probability("a >= 0").value == 1


def test_a_posterior_with_a_mass_at_a_detection_limit(tmp_path):
    fit = bm.fit(bm.BlockMaxima(dry_years(0.3, 1) + 2), "logistic", **SHORT)
    fit.save(tmp_path / "fit.nc")
    level = bm.load(tmp_path / "fit.nc").return_level("a", 100)
    assert level.lower < 96 < level.upper
    assert fit.simulate(500, "a > 30", random_seed=1)["b"].min() == 2
    assert "of a at 2" in repr(fit.sample)
