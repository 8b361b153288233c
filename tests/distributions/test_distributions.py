"""The PyMC distributions, and the equality of the PyMC model with the recorded density."""

from dataclasses import make_dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from pytensor.compile.mode import Mode

import bayesmev as bm
from bayesmev._core.numerics.tape import value_and_gradient
from bayesmev._core.parts import part_of
from bayesmev.dependence.conditional.model import ConditionalModel
from bayesmev.families.copulas import COPULAS
from bayesmev.fits.samples import ConditionalSample
from tests.catalogue import PARAMETERS, assert_mean, cases, frozen, sized
from tests.helpers import QUIET, allow_warnings, gumbel_rows, leeds, newlyn, target_of

pytestmark = [allow_warnings, pytest.mark.usefixtures("interpreted")]


def with_gradient(inputs, logp):
    outputs = [logp, *pytensor.grad(logp.sum(), inputs)]
    return pytensor.function(inputs, outputs, mode=Mode("py", None))


def distribution(name):
    return getattr(bm, name.title().replace("_", ""))


@pytest.mark.parametrize(("name", "dim"), cases())
def test_logp_gradient_draws_and_support_point(name, dim):
    law, params = frozen(name, dim), PARAMETERS[name](dim)
    dist = distribution(name).dist(**params, dim=dim, size=4000)
    draws = pm.draw(dist, random_seed=1)
    assert_mean(draws, 1 / dim)
    assert_mean(dim * draws.min(axis=1), law.chi())
    assert pm.distributions.distribution.support_point(dist).eval() == pytest.approx(1 / dim)

    w, space, flat = draws[:12], part_of(law).family.space, pt.dvector()
    logp = pm.logp(
        distribution(name).dist(**part_of(law).family.shown(space.split(flat)), dim=dim), w
    )
    at = space.flatten(part_of(law).values)
    value, gradient = with_gradient([flat], logp)(at)
    np.testing.assert_allclose(value, law.logpdf(w), atol=1e-10)
    likelihood = part_of(bm.Angles(w)).likelihood(part_of(law).family, True)
    expected = value_and_gradient(lambda u: likelihood.total(space.split(u)), space.size)(at)[1]
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("name", "dim"), cases([3]))
def test_parameters_may_vary_by_row(name, dim):
    rows = {
        key: np.multiply.outer([1.0, 0.9], value) for key, value in PARAMETERS[name](dim).items()
    }
    if name == "dirichlet_mixture":
        rows |= {key: rows[key][[0, 0]] for key in ("weight", "centre")}
    dist = distribution(name).dist(**rows, dim=dim, size=(3000, 2))
    draws = pm.draw(dist, random_seed=2)
    for row in (0, 1):
        law = bm.family(name, dim=dim, **{key: value[row] for key, value in rows.items()})
        assert_mean(dim * draws[:, row].min(axis=1), law.chi())
        logp = pm.logp(distribution(name).dist(**rows, dim=dim), draws[:5]).eval()
        np.testing.assert_allclose(logp[:, row], law.logpdf(draws[:5, row]), atol=1e-9)


def test_a_users_model_with_dims_and_predictive_sampling():
    w = frozen("logistic", 3).rvs(20, random_seed=3)
    with pm.Model(coords={"obs": range(20), "variable": list("abc")}) as model:
        alpha = pm.Beta("alpha", 5, 5)
        bm.Logistic("w", alpha=alpha, observed=w, dims=("obs", "variable"))
        bm.NegativeLogistic("free", theta=1.0, dims="variable")
        prior = pm.sample_prior_predictive(5, random_seed=1)
        predictive = pm.sample_posterior_predictive(
            prior["prior"][["alpha"]]
            if pm.__version__ < "6"
            else prior["prior"].to_dataset()[["alpha"]],
            **QUIET,
        )
    assert prior["prior"]["free"].shape == (1, 5, 3)
    assert predictive["posterior_predictive"]["w"].dims == ("chain", "draw", "obs", "variable")
    np.testing.assert_allclose(predictive["posterior_predictive"]["w"].sum("variable"), 1)
    assert np.isfinite(model.compile_logp()(model.initial_point()))
    assert not model.potentials


def test_three_mistakes_get_three_responses():
    with pytest.raises(bm.InputError, match="negative definite"):
        bm.HuslerReiss.dist(lam=[0.5, 0.5, 1.5])
    with pytest.raises(ParameterValueError):
        pm.logp(bm.Logistic.dist(pt.as_tensor(1.5), dim=2), np.array([0.5, 0.5])).eval()
    points = np.array([[0.5, 0.5], [0.5, 0.6], [-0.1, 1.1], [0.0, 1.0]])
    logp = pm.logp(bm.Logistic.dist(0.5, dim=2), points).eval()
    assert np.isfinite(logp).tolist() == [True, False, False, False]
    with pm.Model(), pytest.raises(bm.InputError, match="Row 1"):
        bm.Logistic("w", 0.5, observed=points)


def assert_same_density(model, target):
    """Equal up to a constant, with equal gradients, in the same unconstrained coordinates."""
    inputs = [model.rvs_to_values[model[q.name]] for q in target.space]
    function = with_gradient(inputs, model.logp())
    objective, gaps = target.objective(), []
    for move in (0.0, 0.1):
        u = target.starts()[0] + move * np.sin(np.arange(1, target.space.size + 1))
        logp, *gradient = function(*target.space.split(u).values())
        ours = objective(u)
        np.testing.assert_allclose(ours[1], np.hstack(gradient), rtol=1e-4, atol=1e-4)
        gaps.append(ours[0] - logp)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)


def assert_model_is_sampled(sample, name, priors=None, adjust=None):
    size = {"components": 2} if name == "dirichlet_mixture" else sized(name)
    target = target_of(sample, name, priors, adjust, **size)
    assert_same_density(bm.build_model(sample, name, priors, adjust=adjust, **size), target)


@pytest.mark.parametrize(
    ("name", "dim"), [*cases([3]), ("bilogistic", 2), ("bernstein", 2), ("husler_reiss", 7)]
)
def test_the_angular_model_is_what_is_sampled(name, dim):
    w = frozen("logistic", dim).rvs(30, random_seed=4)
    assert_model_is_sampled(bm.Angles(w), name)


# The skew-t's graph takes too long to differentiate; its terms are checked among the families'.
@pytest.mark.parametrize(
    "name", [*(c.values[0] for c in cases([2]) if "skew" not in c.id), *COPULAS]
)
@pytest.mark.slow
def test_the_censored_model_is_what_is_sampled(name):
    # The longer graphs take minutes to differentiate in the margins too.
    long = name in (*COPULAS, "dirichlet_mixture", "negative_bilogistic", "bernstein")
    assert_model_is_sampled(
        bm.ThresholdExcesses(gumbel_rows(80), quantile=0.8, two_step=long), name
    )


@pytest.mark.slow
def test_other_models_are_what_is_sampled():
    rows = gumbel_rows(100, dim=3)
    assert_model_is_sampled(bm.ThresholdExcesses(rows, quantile=0.8, two_step=True), "husler_reiss")
    assert_model_is_sampled(bm.ThresholdExcesses(rows, quantile=0.8, pairwise=True), "logistic")
    assert_model_is_sampled(bm.BlockMaxima(rows[["a", "b"]]), "logistic")
    assert_model_is_sampled(bm.RadialExcesses(rows), "husler_reiss", adjust="sandwich")
    assert_model_is_sampled(bm.RadialExcesses(rows), "husler_reiss", {"lam": pm.HalfNormal.dist(1)})
    assert_model_is_sampled(
        newlyn(),
        "logistic",
        {"alpha": pm.Normal.dist(0.5, 0.2), "shape": pm.Uniform.dist(-0.5, 0.5)},
    )


@pytest.mark.parametrize("scale", ["laplace", "gumbel"])
def test_the_conditional_model_is_what_is_sampled(scale):
    air = leeds(["NO", "O3", "NO2"])
    (target,) = ConditionalModel(part_of(ConditionalSample(air, "NO", scale=scale))).targets({}, ())
    assert_same_density(bm.conditional.build_model(air, "NO", scale=scale), target)


@pytest.mark.parametrize(
    ("name", "dim"), [("husler_reiss", 3), ("husler_reiss", 7), ("extremal_t", 3)]
)
def test_prior_draws_are_valid_matrices(name, dim):
    model = bm.build_model(bm.Angles(frozen("logistic", dim).rvs(9, random_seed=5)), name)
    draws = pm.draw(model.free_RVs, 20, random_seed=1)
    assert (
        bm.family(
            name, **{rv.name: value for rv, value in zip(model.free_RVs, draws, strict=True)}
        ).dim
        == dim
    )


@pytest.mark.parametrize("width", [2, 4])
def test_angles_of_the_wrong_width_are_refused(width):
    dist, w, unsized = bm.Logistic.dist(0.5, dim=3), np.full((5, width), 1 / width), pt.dmatrix()
    with pytest.raises(bm.InputError, match="rows of 3"):
        pm.logp(dist, w)
    with pytest.raises(bm.InputError, match="rows of 3"):
        pm.logp(dist, unsized).eval({unsized: w})


def test_pymcs_sampler_gives_the_same_kind_of_fit(tmp_path):
    sample = bm.RadialExcesses(gumbel_rows(300))
    options = {**QUIET, "draws": 200, "tune": 100, "chains": 2, "adjust": "tails"}
    fit, usual = (bm.fit(sample, "logistic", sampler=s, **options) for s in ("pymc", "nutpie"))
    assert abs(fit.params["alpha"] - usual.params["alpha"]) < 0.5 * usual.stderr["alpha"]
    assert not fit.params["alpha"].equals(usual.params["alpha"])
    assert set(fit.idata["sample_stats"]) == set(usual.idata["sample_stats"])
    assert fit.loo()["elpd_loo"] == pytest.approx(usual.loo()["elpd_loo"], abs=0.5)
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").chi().value == fit.chi().value


def test_pymc_takes_over_if_nutpies_private_class_has_changed(monkeypatch):
    monkeypatch.setattr("nutpie.compile_pymc.CompiledPyMCModel", make_dataclass("Other", ["x"]))
    sample = bm.Angles(frozen("logistic", 2).rvs(50, random_seed=1))
    options = {**QUIET, "draws": 20, "tune": 30, "chains": 1}
    with pytest.warns(bm.FitWarning, match="version of nutpie.*sampler='pymc'"):
        fit = bm.fit(sample, "logistic", **options)
    asked = bm.fit(sample, "logistic", sampler="pymc", **options)
    assert asked.params.equals(fit.params)
    assert not any("nutpie" in text for text in asked.warnings)
