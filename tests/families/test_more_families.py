"""The negative bilogistic, nested logistic and Dirichlet mixture, beyond the shared catalogue."""

from itertools import combinations

import mpmath
import numpy as np
import pymc as pm
import pytest

import bayesmev as bm
from tests.catalogue import assert_mean, fixed_fit, frozen
from tests.helpers import QUIET, SHORT, allow_warnings, newlyn, shared

pytestmark = allow_warnings
TWO_PEAKS = bm.family(
    "dirichlet_mixture",
    weight=[0.5, 0.5],
    centre=[[0.75, 0.25], [0.25, 0.75]],
    concentration=[40, 25],
)


@pytest.mark.parametrize("name", ["nested_logistic", "dirichlet_mixture"])
def test_reference_densities(name):
    given = shared("reference/more_families.json")[name]
    points, expected = given.pop("points"), given.pop("logpdf")
    given.pop("leeds_angles_pns", None)
    np.testing.assert_allclose(bm.family(name, **given).logpdf(points), expected, atol=1e-6)


def test_the_nested_logistic_of_leeds():
    """The reference stops where every beta is 1. The likelihood is higher elsewhere."""
    expected = shared("reference/more_families.json")["nested_logistic"]["leeds_angles_pns"]
    w = shared("data/leeds_angles_pns.csv")
    alpha = bm.fit_mle(bm.Angles(w), "logistic").params["alpha"].item()
    corner = bm.family("nested_logistic", alpha=alpha, beta=[1, 1, 1])
    assert corner.logpdf(w).sum() == pytest.approx(expected["loglik"], abs=1e-3)
    fit = bm.fit_mle(bm.Angles(w), "nested_logistic")
    alpha, beta = fit.params["alpha"].item(), fit.params["beta"].values.tolist()

    def exponent(*x):
        pairs = zip(combinations(x, 2), beta, strict=True)
        return (
            sum(sum(y ** (-1 / alpha / b) for y in pair) ** b for pair, b in pairs) / 2
        ) ** alpha

    with mpmath.workdps(40):
        densities = [-mpmath.diff(exponent, row, (1, 1, 1)) / 3 for row in w.to_numpy().tolist()]
    assert fit.loglik == pytest.approx(float(sum(map(mpmath.log, densities))), abs=1e-3)
    assert fit.loglik > expected["loglik"] + 10


def test_the_negative_bilogistic_against_evd():
    given = shared("reference/more_families.json")["negative_bilogistic"]
    law = bm.family("negative_bilogistic", alpha=given["alpha"], beta=given["beta"])
    np.testing.assert_allclose(law.pickands(given["t"]), given["V_at_1/t_1/(1-t)"], atol=1e-6)
    fit, expected = bm.fit_mle(newlyn(), "negative_bilogistic"), given["wavesurge"]
    assert -2 * fit.loglik == pytest.approx(expected["deviance"], abs=0.02)
    for key in ("alpha", "beta"):
        assert fit.params[key].item() == pytest.approx(expected[key], rel=0.03)


def test_margins_of_the_nested_logistic():
    law, fit = frozen("nested_logistic", 4), fixed_fit("nested_logistic", 4)
    w = 4 * law.rvs(200_000, random_seed=1)
    assert_mean(w[:, [0, 2]].min(axis=1), fit.chi(["x1", "x3"]).value)
    assert_mean(w[:, [0, 2, 3]] @ [1, 2, 1], 4)
    event = "x1 > 900 and x3 > 2000"
    general, closed = (fit.probability(event, method=how).value for how in ("general", "auto"))
    assert general == pytest.approx(closed, rel=0.01)


def test_the_mixture_finds_two_peaks_that_every_other_family_misses(tmp_path):
    sample, at = (
        bm.Angles(TWO_PEAKS.rvs(400, random_seed=1)),
        [[0.25, 0.75], [0.5, 0.5], [0.75, 0.25]],
    )
    fit, truth = bm.fit(sample, "dirichlet_mixture", **QUIET), TWO_PEAKS.logpdf(at)
    assert not fit.warnings
    assert np.abs(fit.frozen.logpdf(at) - truth).max() < 0.5
    np.testing.assert_allclose(fit.params["centre"], TWO_PEAKS.params["centre"], atol=0.03)
    assert set(fit.summary().index.str.partition("[").get_level_values(0)) == set(TWO_PEAKS.params)
    for other in bm.compare(sample, method="mle").fits.values():
        assert np.abs(other.frozen.logpdf(at) - truth).max() > 1
    assert bm.fit_mle(sample, "dirichlet_mixture").stderr["weight"].shape == (2,)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").params.equals(fit.params)


def test_the_mixtures_size():
    sample = bm.Angles(np.random.default_rng(0).dirichlet([2] * 4, 200))
    assert bm.fit(sample, "dirichlet_mixture", **SHORT).params.sizes["component"] == 1
    assert bm.fit(sample, "dirichlet_mixture", components=2, **SHORT).params.sizes["component"] == 2
    with pytest.raises(bm.InputError, match="belongs to"):
        bm.fit_mle(sample, "logistic", components=2)


def test_a_mixture_off_centre_is_refused():
    with pytest.raises(bm.InputError, match="weighted mean"):
        bm.family("dirichlet_mixture", **TWO_PEAKS.params | {"weight": [0.6, 0.4]})
    weight = pm.math.constant(np.array([0.6, 0.4]))
    dist = bm.DirichletMixture.dist(**TWO_PEAKS.params | {"weight": weight})
    with pytest.raises(pm.logprob.utils.ParameterValueError):
        pm.logp(dist, [0.5, 0.5]).eval(mode="FAST_COMPILE")
