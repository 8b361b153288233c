"""The GEV and generalised Pareto distributions, against mpmath and SciPy."""

from functools import cache

import mpmath as mp
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.basic import logccdf
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import bayesmev as bm
from tests.catalogue import assert_mean

pytestmark = pytest.mark.usefixtures("interpreted")
both = pytest.mark.parametrize("kind", ["GEV", "GenPareto"])
MU, SIGMA = 1.0, 2.0
SHAPES = [-1.0, -0.5, -1e-5, 0.0, 1e-9, 2e-4, 0.25, 2.0]


def scipys(kind, xi, mu=MU, sigma=SIGMA):
    return stats.genextreme(-xi, mu, sigma) if kind == "GEV" else stats.genpareto(xi, mu, sigma)


def exact(kind, method, y, mu, sigma, xi):
    z = (y - mu) / sigma
    if method == "icdf":
        t = -mp.log(-mp.log(y)) if kind == "GEV" else -mp.log1p(-y)
        return mu + sigma * (mp.expm1(xi * t) / xi if xi else t)
    t = mp.log1p(xi * z) / xi if xi else z
    measure = mp.exp(-t) if kind == "GEV" else 0
    if method == "logp":
        return -mp.log(sigma) - (1 + xi) * t - measure
    log_known = -measure if kind == "GEV" else -t
    known = (method == "logcdf") == (kind == "GEV")
    return log_known if known else mp.log(-mp.expm1(log_known))


@cache
def compiled(kind, method):
    """Values, and gradients in the three parameters."""
    y, *params = pt.dvectors(4)
    function = logccdf if method == "logccdf" else getattr(pm, method)
    found = function(getattr(bm, kind).dist(*params), y)
    both = pytensor.function([y, *params], [found, *pytensor.grad(found.sum(), params)])
    return lambda y, xi, sigma=SIGMA: np.array(
        both(*np.broadcast_arrays(np.array(y, float), MU, sigma, xi))
    )


@both
@pytest.mark.parametrize("method", ["logp", "logcdf", "logccdf", "icdf"])
def test_values_and_gradients_far_into_the_tails(kind, method):
    for xi in SHAPES:
        p = np.array([1e-4, 0.3, 0.9, 1 - 1e-4 if xi < -0.1 else 1 - 1e-12])
        far = [MU + 900 * SIGMA] if xi > -0.1 and method != "icdf" else []
        y = p if method == "icdf" else [*scipys(kind, xi).ppf(p), *far]
        with mp.workdps(60):
            for at, found in zip(y, compiled(kind, method)(y, xi).T, strict=True):

                def law(*params, at=at):
                    return exact(kind, method, mp.mpf(at), *params)

                point = list(map(mp.mpf, (MU, SIGMA, xi)))
                slopes = [
                    mp.diff(law, point, order, h=1e-20) for order in np.eye(3, dtype=int).tolist()
                ]
                assert found[0] == pytest.approx(float(law(*point)), rel=1e-10, abs=1e-12)
                assert found[1:] == pytest.approx(np.array(slopes, float), rel=1e-6, abs=1e-9)


@both
@pytest.mark.parametrize("xi", [-1.0, -0.5, 0.0, 0.25])
def test_end_points_and_beyond(kind, xi):
    law = scipys(kind, xi)
    ends = np.array(law.support())
    y = np.concatenate([ends, ends + np.array([-1, 1]), [-np.inf, np.inf]])
    for method, expected in {
        "logp": law.logpdf,
        "logcdf": law.logcdf,
        "logccdf": law.logsf,
    }.items():
        value, *slopes = compiled(kind, method)(y, xi)
        np.testing.assert_allclose(
            value, np.where(np.isinf(y) & (method == "logp"), -np.inf, expected(y))
        )
        assert np.isfinite(slopes).all()
    quantiles = compiled(kind, "icdf")([0, 1, 2], xi)[0]
    np.testing.assert_allclose(quantiles, [*ends, np.nan])


@both
def test_draws_broadcast_and_start_at_the_median(kind):
    xi = np.array([-0.4, 0.0, 1.5])
    with pm.Model(coords={"year": range(3000), "site": list("abc")}) as model:
        x = getattr(bm, kind)("x", MU, SIGMA, xi, dims=("year", "site"))
    uniform = scipys(kind, xi).cdf(pm.draw(x, random_seed=1))
    assert uniform.shape == (3000, 3)
    assert_mean(uniform, 1 / 2)
    assert_mean(uniform**4, 1 / 5)
    free = model.initial_point()["x_reduced__"]
    assert free == pytest.approx(np.log(np.log(2)) * (-1 if kind == "GEV" else 1))
    # On the sampler's scale the law is a standard one, whatever the parameters.
    standard = stats.gumbel_r if kind == "GEV" else stats.gumbel_l
    free = np.random.default_rng(0).normal(size=free.shape)
    assert model.compile_logp()({"x_reduced__": free}) == pytest.approx(standard.logpdf(free).sum())


@both
def test_censored_truncated_and_mixed(kind):
    make, law, other = getattr(bm, kind).dist, scipys(kind, -0.25), scipys(kind, 0.2, 3, 1)
    y = np.array([2.0, 3.5, 6.0])
    censored = pm.logp(pm.Censored.dist(make(MU, SIGMA, -0.25), 2, 6), y).eval()
    assert censored == pytest.approx([law.logcdf(2), law.logpdf(3.5), law.logsf(6)])
    for upper in (6, 50, None):
        cut = pm.Truncated.dist(make(MU, SIGMA, -0.25), 2, upper, size=3)
        mass = law.cdf(upper or np.inf) - law.cdf(2)
        assert pm.logp(cut, y).eval() == pytest.approx(law.logpdf(y) - np.log(mass))
    assert_mean((law.cdf(pm.draw(cut, 100, random_seed=1).ravel()) - law.cdf(2)) / mass, 1 / 2)
    # The last value lies beyond one component's end point.
    xi, y = pt.dscalar(), np.array([2.0, 4.0, 12.0])
    mixed = pm.logp(pm.Mixture.dist([0.7, 0.3], [make(MU, SIGMA, xi), make(3, 1, 0.2)]), y)
    assert mixed.eval({xi: -0.25}) == pytest.approx(np.log(0.7 * law.pdf(y) + 0.3 * other.pdf(y)))
    assert np.isfinite(pytensor.grad(mixed.sum(), xi).eval({xi: -0.25}))


@both
def test_missing_values_are_imputed_inside_the_support(kind):
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        getattr(bm, kind)("y", [1, 1, 1.5], SIGMA, -0.5, observed=[2.0, np.nan, 3.0])
    (name,) = model.initial_point()
    assert np.isfinite(model.compile_logp()({name: np.array([2.5])}))


@both
def test_bad_parameters(kind):
    with pytest.raises(bm.InputError, match="sigma"):
        getattr(bm, kind).dist(0, -1, 0)
    with pytest.raises(ParameterValueError):
        compiled(kind, "logp")([2.0], 0.1, sigma=-1.0)
