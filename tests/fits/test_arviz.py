"""ArviZ's commonest calls on every kind of posterior: right, or refused."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev.dependence.conditional import likelihood
from bayesmev.distributions.compat import is_new, load
from bayesmev.engines.convergence import diagnose
from bayesmev.fits.base import fitted_of
from tests.catalogue import assert_mean
from tests.helpers import QUIET, allow_warnings, gumbel_rows, leeds, leeds_sample

pytestmark = [allow_warnings, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
AIR, FEW = leeds(["PM10", "NO"]), {**QUIET, "draws": 100, "tune": 100, "chains": 2}
POSTERIORS = {
    "two steps": lambda: bm.fit(
        bm.ThresholdExcesses(AIR, two_step=True), "husler_reiss", adjust=True, **FEW
    ),
    "joint": lambda: bm.fit(bm.ThresholdExcesses(AIR), "logistic", **FEW),
    "angular": lambda: bm.fit(leeds_sample(AIR), "tilted_dirichlet", adjust=True, **FEW),
    "maxima": lambda: bm.fit(bm.BlockMaxima(AIR, 10), "logistic", **FEW),
    "conditional": lambda: bm.conditional.fit(AIR, "NO", **FEW),
    "clusters": lambda: bm.clusters.fit(AIR, quantile=0.8, **FEW),
}


@cache
def posterior(kind):
    return POSTERIORS[kind]()


def elpd(idata):
    result = load("arviz").loo(idata)
    return result.elpd if is_new() else result["elpd_loo"]


@pytest.mark.parametrize("kind", POSTERIORS)
def test_the_commonest_calls(kind, tmp_path):
    az, fit = load("arviz"), posterior(kind)
    idata, mean = fit.idata, fit.params["scale"].sel(variable="NO").item()
    assert az.summary(idata, round_to="none").loc["scale[NO]", "mean"] == pytest.approx(mean)
    assert idata["posterior"].sel(variable="NO")["scale"].mean() == pytest.approx(mean)
    assert idata["posterior"]["scale"].sel(variable="NO").mean() == pytest.approx(mean)
    assert az.extract(idata, var_names="scale").mean("sample")[1] == pytest.approx(mean)
    (low, high), drawn = az.hdi(idata)["scale"][1].values, idata["posterior"]["scale"][..., 1]
    # ArviZ's default share is 94%, and from its version 1 it is 89%.
    inside = ((low <= drawn) & (drawn <= high)).mean().item()
    assert inside == pytest.approx(0.89 if is_new() else 0.94, abs=0.02)
    # The sampler's draws lie chain after chain. ArviZ must see them in those chains and that order.
    chains = np.dstack([x.reshape(2, 100, -1) for x in fitted_of(fit).sampled.values()])
    columns = [np.abs(chains.mean(axis=(0, 1)) - x).argmin() for x in fit.params["scale"].values]
    expected = diagnose(chains[..., columns])
    np.testing.assert_allclose(az.rhat(idata)["scale"], expected["r_hat"], rtol=1e-6)
    np.testing.assert_allclose(az.ess(idata)["scale"], expected["ess_bulk"], rtol=0.05)
    assert expected["r_hat"].max() < 1.05
    idata.to_netcdf(str(tmp_path / "draws.nc"))
    assert az.from_netcdf(tmp_path / "draws.nc")["posterior"]["scale"].shape == (2, 100, 2)
    density = az.plot_dist if is_new() else az.plot_posterior
    for plot in (az.plot_trace, az.plot_rank, az.plot_forest, az.plot_pair, density):
        plot(idata, var_names=["scale"])
    az.plot_energy(idata)
    (az.plot_ppc_dist if is_new() else az.plot_ppc)(
        fit.predictive_idata(random_seed=1).isel(draw=slice(25))
    )
    assert len(plt.get_fignums()) == 7
    plt.close("all")


@pytest.mark.parametrize("kind", list(POSTERIORS)[:4])
def test_arviz_finds_the_same_loo(kind):
    assert elpd(posterior(kind).idata) == pytest.approx(posterior(kind).loo()["elpd_loo"])


def test_loo_is_refused_where_it_would_be_wrong():
    long = bm.ThresholdExcesses(gumbel_rows(60_000), two_step=True)
    fit = bm.fit(long, "logistic", **{**FEW, "draws": 500})
    for idata in (fit.idata, posterior("clusters").idata):
        with pytest.raises(TypeError, match=r"log.likelihood"):
            elpd(idata)
    assert fit.loo()["p_loo"] == pytest.approx(1, abs=0.5)


def test_a_conditional_row_is_scored_without_itself():
    rng, p = np.random.default_rng(0), {"a": 0.4, "b": 0.2, "c": 0.0, "d": 0.0}
    x = 1 + rng.exponential(size=12)
    y = 0.4 * x + x**0.2 * rng.normal(size=12)
    z = (y - 0.4 * x) / x**0.2
    law = stats.t(10, z[1:].mean(), z[1:].std(ddof=1) * np.sqrt(12 / 11))
    expected = law.logpdf(z[0]) - 0.2 * np.log(x[0])
    assert likelihood.held_out_log_density(p, x, y)[0] == pytest.approx(expected)


def test_replicates_are_like_the_data():
    idata = posterior("angular").predictive_idata(random_seed=1)
    assert_mean(idata["posterior_predictive"]["w"].values.reshape(-1, 2), 0.5)
    idata = posterior("two steps").predictive_idata(random_seed=1)
    seen, drawn = (idata[g]["tail_NO"].values for g in ("observed_data", "posterior_predictive"))
    assert drawn.min() > posterior("two steps").sample.thresholds["NO"]
    assert (
        np.quantile(drawn.mean(axis=-1), 0.1) < seen.mean() < np.quantile(drawn.mean(axis=-1), 0.9)
    )
