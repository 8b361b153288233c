"""Whole rows as PyMC distributions, and the way back from their posterior to a fit."""

from functools import cache

import mpmath as mp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev._core.parts import part_of
from tests.catalogue import PARAMETERS, assert_mean, frozen
from tests.distributions.test_distributions import distribution
from tests.helpers import QUIET, allow_warnings

pytestmark = [allow_warnings, pytest.mark.usefixtures("interpreted")]
MU, SIGMA, XI = np.array([[10.0, 3.0, 0.0], [2.0, 1.0, 0.5], [0.1, -0.2, 0.0]])
FEW = {"draws": 200, "chains": 2, **QUIET}
LENGTHS = {"dirichlet_mixture": 3, "bernstein": 5}
CENSORED = [name for name in PARAMETERS if name not in ("pairwise_beta", "nested_logistic")]


def rows_of(name, dim, size, gaps=True):
    log_z = np.log(frozen(name, dim).max_stable(size, random_seed=1))
    y = stats.genextreme(-XI[:dim], MU[:dim], SIGMA[:dim]).ppf(np.exp(-np.exp(-log_z)))
    if gaps:
        y[::7, 0] = y[::11, 1] = np.nan
    return pd.DataFrame(y, columns=list("abc")[:dim])


def dependence(name, dim):
    return distribution(name).dist(**PARAMETERS[name](dim), dim=dim)


def in_build_model(sample, name, margins):
    """The potential of the fitted model, at the catalogue's parameters and these margins."""
    model = bm.build_model(sample, name, components=LENGTHS.get(name))
    values = part_of(frozen(name, len(sample.names))).values | margins
    given = {rv: np.asarray(values[rv.name], float) for rv in model.free_RVs}
    return model.potentials[0].eval(given)


@pytest.mark.parametrize("name", CENSORED)
def test_maxima_have_the_density_of_build_model(name):
    rows, margins = rows_of(name, 2, 40), {"loc": MU[:2], "scale": SIGMA[:2], "shape": XI[:2]}
    with pm.Model() as model:
        bm.MaxStable("maxima", dependence(name, 2), *margins.values(), observed=rows)
    assert not model.free_RVs
    expected = in_build_model(bm.BlockMaxima(rows), name, margins)
    assert model.logp().eval() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "dim"),
    [("asymmetric_logistic", 2), ("extremal_t", 2), ("logistic", 3), ("husler_reiss", 3)],
)
@pytest.mark.slow
def test_exceedances_have_the_density_of_build_model(name, dim):
    rows = rows_of(name, dim, 300)
    u = rows.quantile(0.8)
    margins = {"rate": np.full(dim, 0.18), "scale": SIGMA[:dim], "shape": XI[:dim] + 0.1}
    with pm.Model() as model:
        bm.Exceedances("rows", dependence(name, dim), u, *margins.values(), observed=rows)
    sample = bm.ThresholdExcesses(rows, thresholds=u.to_dict())
    assert model.logp().eval() == pytest.approx(in_build_model(sample, name, margins), abs=1e-8)


def test_three_maxima_have_the_derivative_of_their_distribution_function():
    def cdf(*y):
        each = zip(y, MU, SIGMA, XI, strict=True)
        t = [mp.log1p(xi * (x - mu) / s) / xi if xi else (x - mu) / s for x, mu, s, xi in each]
        return mp.exp(-(sum(mp.exp(-x / 0.55) for x in t) ** 0.55))

    law, y = bm.MaxStable.dist(dependence("logistic", 3), MU, SIGMA, XI), [13.0, 3.5, 0.4]
    with mp.workdps(50):
        expected = float(mp.log(mp.diff(cdf, y, (1, 1, 1))))
    assert pm.logp(law, y).eval() == pytest.approx(expected, abs=1e-10)
    assert pm.logp(law, [13.0, 8.5, 0.4]).eval() == -np.inf
    by_pairs = bm.MaxStable.dist(dependence("logistic", 3), MU, SIGMA, XI, pairwise=True)
    pairs = np.where(np.eye(3), np.nan, y)
    assert pm.logp(by_pairs, y).eval() == pytest.approx(pm.logp(law, pairs).sum().eval())


@pytest.mark.parametrize("kind", ["MaxStable", "Exceedances"])
@pytest.mark.slow
def test_parameters_vary_by_row_and_data_may_change(kind):
    y, x, slope = rows_of("logistic", 2, 12).to_numpy()[7:], np.linspace(0, 1, 5), pt.dscalar()

    def logp(x, y, slope):
        lam, sigma = (0.5 + slope * x)[..., None], SIGMA[:2] + slope * x[..., None]
        first = [MU[:2] + x[..., None]] + [0.3 + 0.1 * x[..., None]] * (kind == "Exceedances")
        return pm.logp(getattr(bm, kind).dist(bm.HuslerReiss.dist(lam), *first, sigma, 0.1), y)

    alone = [float(logp(x[k, ...], y[k], 0.4).eval()) for k in range(5)]
    for data in (y, pytensor.shared(y)):
        assert logp(x, data, slope).eval({slope: 0.4}) == pytest.approx(alone)
    total = logp(x, y, slope).sum()
    rise = (total.eval({slope: 0.4 + 1e-6}) - sum(alone)) / 1e-6
    assert pytensor.grad(total, slope).eval({slope: 0.4}) == pytest.approx(rise, rel=1e-4)


def test_draws_have_their_margins_and_dependence():
    alpha = np.repeat([0.3, 0.8], 2000)
    both = bm.MaxStable.dist(bm.Logistic.dist(alpha, dim=2), MU[:2], SIGMA[:2], XI[:2])
    u = stats.genextreme(-XI[:2], MU[:2], SIGMA[:2]).cdf(pm.draw(both, random_seed=1))
    assert_mean(u, 1 / 2)
    for rows, each in ((u[:2000], 0.3), (u[2000:], 0.8)):
        assert_mean((rows < 0.5).all(axis=1), 0.5 ** (2**each))
    law = bm.Exceedances.dist(dependence("logistic", 2), [1, 2], [0.2, 0.1], 2, 0.1, size=8000)
    y = pm.draw(law, random_seed=1)
    assert_mean(y > [1, 2], [0.2, 0.1])
    assert_mean(stats.genpareto(0.1, 1, 2).cdf(y[y[:, 0] > 1, 0]), 1 / 2)
    quiet = pm.logp(law, np.zeros((8000, 2)))[0].eval()
    assert_mean((y == [1, 2]).all(axis=1), np.exp(quiet))


def test_predictive_checks_and_pointwise_terms():
    rows = rows_of("logistic", 2, 30)
    with pm.Model(coords={"year": range(30), "variable": list(rows)}):
        law = bm.Logistic.dist(pm.Beta("alpha", 5, 5), dim=2)
        bm.MaxStable("y", law, MU[:2], SIGMA[:2], XI[:2], observed=rows, dims=("year", "variable"))
        prior = pm.sample_prior_predictive(5, random_seed=1)
    assert prior["prior_predictive"]["y"].shape == (1, 5, 30, 2)
    assert np.isfinite(prior["prior_predictive"]["y"]).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bm.MaxStable.dist("logistic"), "family's dist"),
        (lambda: bm.MaxStable.dist(dependence("pairwise_beta", 3)), "no closed form"),
        (lambda: bm.MaxStable.dist(dependence("logistic", 6)), "pairwise=True"),
        (lambda: bm.MaxStable.dist(dependence("logistic", 2), np.zeros(40)), r"mu\[:, None\]"),
        (lambda: bm.Exceedances.dist(dependence("logistic", 2), 1, 5), "rate"),
        (lambda: pm.logp(bm.MaxStable.dist(dependence("logistic", 2)), np.ones(3)), "rows of 2"),
    ],
)
def test_refusals(make, cause):
    with pytest.raises(bm.InputError, match=cause):
        make()


@cache
def fitted(kind):
    rows = rows_of("logistic", 2, 600 if kind.startswith("rows") else 60)
    x = pd.DataFrame({"x": np.linspace(0, 2, 60)})
    sample = {
        "maxima": lambda: bm.BlockMaxima(rows * [1, -1], lower=["b"]),
        "maxima, one": lambda: bm.BlockMaxima(rows["a"]),
        "formula": lambda: bm.BlockMaxima(
            rows_of("logistic", 2, 60, False)["a"] + x["x"], formula="x", covariates=x
        ),
        "rows": lambda: bm.ThresholdExcesses(rows, quantile=0.9, per_year=20),
        "rows, one": lambda: bm.ThresholdExcesses(rows["a"], quantile=0.9, per_year=20),
    }[kind]()
    return bm.fit(sample, "logistic" if len(sample.names) > 1 else None, **FEW)


def in_pymc(fit):
    """A fit's draws, as a model made of the distributions would name them."""
    draws, names = part_of(fit).sampled, {"loc": "mu", "scale": "sigma", "shape": "xi"}
    return {names.get(key, key): x.reshape(2, 200, *x.shape[1:]) for key, x in draws.items()}


@pytest.mark.parametrize("kind", ["maxima", "maxima, one", "rows", "rows, one"])
def test_the_same_draws_give_the_same_fit(kind, tmp_path):
    fit = fitted(kind)
    family, name = "logistic" if len(fit.sample.names) > 1 else None, fit.sample.names[-1]
    bm.from_posterior(fit.sample, family, in_pymc(fit)).save(tmp_path / "fit.nc")
    for again in (bm.load(tmp_path / "fit.nc"), bm.from_posterior(fit.sample, family, fit.idata)):
        levels = (one.return_level(name, years=50).draws for one in (fit, again))
        np.testing.assert_allclose(*levels)
        pd.testing.assert_frame_equal(again.check(), fit.check())
    again.report(tmp_path / "report.html", progressbar=False)


def test_a_rate_that_was_not_sampled_comes_from_the_counts():
    fit = fitted("rows, one")
    draws = {key: in_pymc(fit)[key][..., 0] for key in ("sigma", "xi")}
    again = bm.from_posterior(fit.sample, None, draws, random_seed=1)
    assert again.return_level(years=1).value == pytest.approx(fit.return_level(years=1).value, 0.01)
    with pytest.raises(bm.InputError, match="not the sample's threshold"):
        bm.from_posterior(fit.sample, None, draws | {"mu": 3.0})
    with pytest.warns(bm.FitWarning, match="Your chains disagree"):
        bm.from_posterior(fit.sample, None, draws | {"xi": draws["xi"] + [[0], [0.3]]})


def test_parameters_by_row_become_the_formula():
    sample, rng, x = fitted("formula").sample, np.random.default_rng(0), np.linspace(0, 2, 60)
    a, b = rng.normal([10, 1], 0.1, (2, 100, 2)).T[..., None].swapaxes(1, 2)
    draws = {"mu": a + b * x, "sigma": np.exp(0.5 + 0.1 * b * x), "xi": 0.1}
    level = bm.from_posterior(sample, None, draws).at(x=3).return_level(years=50)
    expected = stats.genextreme(-0.1, a + 3 * b, np.exp(0.5 + 0.3 * b)).isf(1 / 50)
    np.testing.assert_allclose(np.ravel(level.draws), expected.ravel(), rtol=1e-5)
    with pytest.raises(bm.InputError, match="Write the same terms in both"):
        bm.from_posterior(sample, None, draws | {"mu": a + b * x**2})
    with pytest.raises(bm.InputError, match="vary by row"):
        bm.from_posterior(fitted("maxima, one").sample, None, draws)
    with pytest.raises(bm.InputError, match="needs 'mu'"):
        bm.from_posterior(sample, None, {"sigma": 1, "xi": 0})


def test_a_posterior_that_is_not_of_the_sample_is_named():
    fit, lows = fitted("rows"), fitted("maxima")
    draws = in_pymc(fit)
    assert not any(
        "describe" in x for x in bm.from_posterior(fit.sample, "logistic", draws).warnings
    )
    with pytest.warns(bm.FitWarning, match="for 'a' do not describe"):
        bm.from_posterior(fit.sample, "logistic", draws | {"rate": [0.2, 0.1], "alpha": 0.5})
    with pytest.warns(bm.FitWarning, match="for 'b' do not describe"):
        bm.from_posterior(lows.sample, "logistic", in_pymc(lows) | {"mu": [10, -3]})
    stats = {"diverging": np.arange(400) < 9}
    with pytest.warns(bm.FitWarning, match="9 of your 400 draws"):
        bm.from_posterior(fit.sample, "logistic", {"posterior": draws, "sample_stats": stats})
    with pytest.raises(bm.InputError, match="the same in every row"):
        bm.from_posterior(fitted("formula").sample, None, in_pymc(fitted("maxima, one")))
