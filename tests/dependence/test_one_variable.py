"""One variable, with no family."""

import numpy as np
import pytest
from scipy import stats

import bayesmev as bm
from tests.helpers import SHORT, allow_warnings, gumbel_rows, shared

PIRIE = bm.BlockMaxima(bm.datasets.load("port_pirie"))


def test_port_pirie():
    expected, fit = shared("reference/one_variable.json")["port_pirie"], bm.fit_mle(PIRIE)
    assert PIRIE.maxima.iloc[:, 0].tolist() == expected["metres"]
    assert -2 * fit.loglik == pytest.approx(expected["deviance"], abs=1e-4)
    for key in ("loc", "scale", "shape"):
        assert fit.params[key].item() == pytest.approx(expected[key], abs=2e-4)


def test_the_interval_follows_the_profile_likelihood():
    # Coles (2001, section 3.4.1) has 4.69, from 4.50 to 5.27. Wald's interval ends at 5.00.
    level = bm.fit_mle(PIRIE).return_level(years=100)
    assert level.value == pytest.approx(4.69, abs=0.005)
    assert level.interval() == pytest.approx((4.50, 5.27), abs=0.07)


@allow_warnings
def test_a_tail_agrees_with_evd():
    waves = bm.datasets.load("wavesurge")["wave"]
    fit = bm.fit_mle(bm.ThresholdExcesses(waves, 6.1, per_year=580))
    assert -2 * fit.loglik == pytest.approx(310.29649, abs=1e-4)
    assert fit.params["scale"].item() == pytest.approx(1.333544, abs=1e-3)
    assert fit.params["shape"].item() == pytest.approx(-0.187502, abs=1e-3)
    assert fit.return_level(years=100).value == pytest.approx(11.6087, abs=0.01)


@pytest.mark.parametrize("engine", [bm.fit_mle, lambda sample: bm.fit(sample, **SHORT)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_known_level_and_saving(engine, sign, tmp_path):
    data = sign * gumbel_rows(5000)[["a"]]
    fit = engine(bm.ThresholdExcesses(data, lower=["a"] * (sign < 0) or None))
    level = fit.return_level(probability=1e-4)
    assert level.lower < sign * stats.gumbel_r.isf(1e-4) < level.upper
    fit.save(tmp_path / "fit.nc")
    assert (
        bm.load(tmp_path / "fit.nc").return_level(probability=1e-4).interval() == level.interval()
    )


def test_short_periods_from_maxima_are_those_of_storms():
    fit = bm.fit_mle(PIRIE)
    # A level that storms pass once a year on average is the GEV law's location.
    assert fit.return_level(years=1, count="storms").value == pytest.approx(
        fit.params["loc"].item()
    )
    with pytest.raises(bm.InputError, match="count='storms'"):
        fit.return_level(years=0.5)
    assert np.isfinite(fit.return_level(years=0.5, count="storms").value)


def test_families_are_for_several_variables():
    with pytest.raises(bm.InputError, match="leave out the family"):
        bm.fit_mle(PIRIE, "logistic")
    with pytest.raises(bm.InputError, match="need a family"):
        bm.fit_mle(bm.ThresholdExcesses(gumbel_rows(500)))
