"""A law that is multiplied by a factor, as rain is by warming."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesmev as bm
from tests.helpers import QUIET, allow_warnings

SCALING = {"formula": {"scaling": "gmst"}}


def test_maxima_match_a_direct_maximum():
    gmst = np.linspace(0, 1.5, 120)
    rain = stats.genextreme.rvs(-0.1, 40, 10, size=120, random_state=1) * np.exp(0.2 * gmst)

    def law(p, x):
        return stats.genextreme(-p[2], p[0] * np.exp(p[3] * x), p[1] * np.exp(p[3] * x))

    best = optimize.minimize(
        lambda p: -law(p, gmst).logpdf(rain).sum(), [40, 10, 0.1, 0.2], method="Nelder-Mead"
    )
    fit = bm.fit_mle(bm.BlockMaxima({"rain": rain}, covariates={"gmst": gmst}, **SCALING))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-3)
    assert fit.effects["value"].item() == pytest.approx(best.x[3], rel=2e-3)
    level = fit.at(gmst=2).return_level(years=100).value
    assert level == pytest.approx(law(best.x, 2).isf(0.01), rel=1e-3)


@allow_warnings
@pytest.mark.parametrize("lower", [False, True])
def test_daily_amounts(lower):
    rng, days = np.random.default_rng(1), pd.date_range("1980", periods=14_000)
    gmst, law = np.linspace(0, 2, len(days)), stats.gamma(3 if lower else 0.8, scale=8)
    wet = rng.random(len(days)) < (1 if lower else 0.4)
    rain = pd.DataFrame({"rain": wet * law.rvs(len(days), rng) * np.exp(0.15 * gmst)}, days)
    study = bm.assess(rain, covariates={"gmst": gmst}, lower=lower, **SCALING, **QUIET)
    now, then = (study.at(gmst=x).return_level(years=[2, 20]) for x in (2, 0))
    growth = np.log(now.draws / then.draws).values.reshape(-1, 2) / 2
    # The chance of a dry day follows the formula too, which moves the two levels differently.
    assert not lower or growth[:, 0] == pytest.approx(growth[:, 1], abs=1e-3)
    assert np.quantile(growth, 0.01) < 0.15 < np.quantile(growth, 0.99)
    assert growth.std() < 0.06
    truth = (law.ppf(1 / 730) if lower else law.isf(1 / 730 / 0.4)) * np.exp(0.3)
    assert now.lower[0] < truth < now.upper[0]


def test_what_cannot_be_scaled():
    rain = {"rain": np.random.default_rng(1).gamma(2, 5, 2000)}
    given = {"covariates": {"gmst": np.linspace(0, 1, 2000)}}
    with pytest.raises(bm.InputError, match="negative values"):
        bm.BlockMaxima({"x": rain["rain"] - 5}, **given, **SCALING)
    with pytest.raises(bm.InputError, match="cannot be a fixed level"):
        bm.ThresholdExcesses(rain, {"rain": 25}, **given, **SCALING)
    with pytest.raises(bm.InputError, match="together"):
        bm.BlockMaxima(rain, **given, formula={"scaling": "gmst", "loc": "gmst"})
    with pytest.raises(bm.InputError, match="past its limit"):
        bm.assess(rain, per_year=100, limits={"rain": (0, 100)}, **given, **SCALING)
