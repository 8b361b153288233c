"""The models that users copy find known truths, and lead back to the risk questions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import special, stats

import bayesmev as bm
from models import covariate, gauges, hierarchy, spatial
from tests.catalogue import Z, fixed_fit
from tests.helpers import QUIET, allow_warnings, leeds_sample

pytestmark = allow_warnings


def sampled(model, compiled=False):
    """Compiling takes most of a minute, so one model is compiled and the others interpreted."""
    options = {"chains": 1, "draws": 100, "tune": 100, "model": model, **QUIET}
    if compiled:
        return pm.sample(nuts_sampler="nutpie", **options)["posterior"]
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        return pm.sample(nuts_sampler="pymc", compute_convergence_checks=False, **options)[
            "posterior"
        ]


def assert_near(draws, truth):
    assert (np.abs(draws.mean(["chain", "draw"]) - truth) < Z * draws.std(["chain", "draw"])).all()


def test_covariate():
    x = np.linspace(-2, 2, 300)
    w = bm.family("logistic", alpha=special.expit(0.2 + 0.7 * x), dim=2).rvs(1, random_seed=1)[0]
    posterior = sampled(covariate.build(pd.DataFrame(w, columns=["x1", "x2"]), x))
    assert_near(posterior["slope"], 0.7)
    fit = covariate.at(fixed_fit("logistic", 2).sample, posterior, 1.0)
    assert_near(fit.chi().draws, 2 - 2 ** special.expit(0.9))


@pytest.mark.slow
def test_hierarchy():
    truth = {"spring": 0.4, "summer": 0.7, "winter": 1.1}
    angles = {
        name: bm.family("husler_reiss", lam=[lam]).rvs(20, random_seed=2)
        for name, lam in truth.items()
    }
    posterior = sampled(hierarchy.build(angles))
    assert_near(posterior["lam"], list(truth.values()))
    fit = hierarchy.of_group(fixed_fit("logistic", 2).sample, posterior, "winter")
    assert_near(fit.chi().draws, 2 * special.ndtr(-1.1))


@pytest.mark.slow
def test_gauges():
    maxima = gauges.made_up((15, 40, 40))
    posterior = sampled(gauges.build(maxima), compiled=True)
    assert_near(posterior["mu"], [100, 200, 300])
    assert_near(posterior["xi"], 0.1)
    level = gauges.of_gauge(maxima, posterior, "gauge1").return_level(years=100)
    assert_near(level.draws, stats.genextreme(-0.1, 100, 35).isf(0.01))


@pytest.mark.slow
def test_spatial():
    rain, sites = spatial.simulated_network(300)
    law = bm.family("husler_reiss", lam=np.sqrt(spatial.pdist(sites) / 40) / 2)
    posterior = sampled(spatial.build(law.rvs(20, random_seed=3), sites))
    assert_near(posterior["reach"], 40)
    assert_near(posterior["power"], 1)
    fit = bm.from_posterior(bm.RadialExcesses(rain), "husler_reiss", posterior, random_seed=1)
    assert_near(fit.extremal_coefficient().draws, law.extremal_coefficient())


def test_draws_that_still_vary_by_group_are_refused():
    with pytest.raises(bm.InputError, match="Select one"):
        bm.from_posterior(leeds_sample(), "logistic", {"alpha": np.full((2, 50, 3), 0.5)})
