"""The extremal skew-t and Bernstein families, beyond the shared catalogue."""

import math

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import ParameterValueError
from pytensor.compile.mode import Mode
from scipy import integrate, special, stats

import bayesmev as bm
from bayesmev._core.numerics.points import FINE, MEDIUM
from bayesmev._core.parts import part_of
from bayesmev.families import make_family
from tests.catalogue import PARAMETERS, Z, assert_mean, frozen
from tests.helpers import SHORT, allow_warnings, gumbel_rows, shared

pytestmark = allow_warnings
SKEW = "extremal_skew_t"
ETA = PARAMETERS["bernstein"](2)["eta"]
INTERPRETED = Mode("py", None)


def test_reference_values():
    reference = shared("reference/beyond_one_record.json")
    skew, polynomial = reference[SKEW], reference["bernstein"]
    law = bm.family(SKEW, **{key: skew[key] for key in ("rho", "alpha", "nu")})
    found = [*law.exponent([[1, 1], [1, 3]]), math.exp(law.logpdf([0.3, 0.7]))]
    assert found == pytest.approx([skew[key] for key in ("V(1,1)", "V(1,3)", "h(0.3)")], abs=1e-7)
    law = bm.family("bernstein", eta=polynomial["eta"])
    found = [law.pickands(0.5), math.exp(law.logpdf([0.5, 0.5]))]
    assert found == pytest.approx([polynomial["A(0.5)"], polynomial["h(0.5)"]], abs=1e-12)


def skew_t_by_integration(rho, alpha, nu, w):
    """The angular density from the skew-normal one, along the ray and over the negative entries."""
    dim, matrix, present = len(w), np.eye(len(w)), w > 0
    matrix[np.triu_indices(dim, 1)] = matrix.T[np.triu_indices(dim, 1)] = rho
    delta = matrix @ alpha / np.sqrt(1 + alpha @ matrix @ alpha)
    nodes, weights = special.roots_legendre(200)
    r, dr = 12 * ((nodes + 1) / 2) ** 2, 6 * (nodes + 1) * weights
    moments = stats.skewnorm((delta / np.sqrt(1 - delta**2))[:, None]).pdf(r) @ (r**nu * dr)
    y = (moments * w) ** (1 / nu)
    length = np.linalg.norm(y)
    z = r[:, None, None] * y / length - r[:, None] * ~present
    density = 2 * stats.multivariate_normal(cov=matrix).pdf(z) * special.ndtr(z @ alpha)
    along = density[:, 0] if present.all() else density @ dr
    jacobian = np.prod(y[present] / (nu * w[present])) / length ** (nu + present.sum())
    return nu * along @ (r ** (nu + present.sum() - 1) * dr) * jacobian / dim


@pytest.mark.parametrize(
    ("rho", "alpha", "nu", "points"),
    [
        ([0.6], [1, -2], 3.0, [[0.3, 0.7], [0.999, 0.001], [1, 0], [0, 1]]),
        ([-0.3], [-1.5, 0.5], 0.7, [[0.5, 0.5], [1, 0], [0, 1]]),
        ([0.0], [0, 1e-3], 1.0, [[1, 0], [0, 1]]),
        ([0.7, 0.3, 0.5], [2, -1, 0.5], 2.5, [[0.2, 0.3, 0.5], [0.4, 0, 0.6], [0, 0.1, 0.9]]),
    ],
)
def test_skew_t_density_from_its_definition(rho, alpha, nu, points):
    expected = [skew_t_by_integration(rho, np.array(alpha), nu, np.array(w)) for w in points]
    found = np.exp(bm.family(SKEW, rho=rho, alpha=alpha, nu=nu).logpdf(points))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize(("dim", "tolerance"), [(2, 1e-9), (3, 1e-5)])
def test_no_slant_is_extremal_t(dim, tolerance):
    plain, x = frozen("extremal_t", dim), np.linspace(1, 30, dim)
    law, w = bm.family(SKEW, alpha=np.zeros(dim), **plain.params), plain.rvs(200, random_seed=1)
    w = w[(w > 0).sum(axis=1) >= dim - 1]
    assert (w == 0).any()
    np.testing.assert_allclose(law.logpdf(w), plain.logpdf(w), atol=1e-9)
    assert law.exponent(x) == pytest.approx(plain.exponent(x), rel=tolerance)
    assert law.tail_dependence(x) == pytest.approx(plain.tail_dependence(x), rel=tolerance)


def test_a_skew_t_margin_has_its_own_slant():
    law = frozen(SKEW, 4)
    w = law.rvs(60_000, random_seed=1)
    assert_mean(4 * np.maximum(w[:, 0], w[:, 2] / 2), law.exponent([1, np.inf, 2, np.inf]))
    assert law.exponent([1, np.inf, 2, 3]) == pytest.approx(law.exponent([1, 1e12, 2, 3]), rel=1e-4)


@pytest.mark.parametrize("dim", [6, 10])
def test_wide_skew_t_laws_against_their_angles(dim):
    law, x = frozen(SKEW, dim), np.linspace(1, 2, dim)
    w = law.rvs(30_000, random_seed=1)
    assert_mean(w, 1 / dim)
    assert_mean(dim * (w / x).min(axis=1), law.tail_dependence(x))
    family, values = part_of(law).family, part_of(law).values
    assert_mean(dim * (w / x).max(axis=1), family.exponent(values, x, FINE))


def test_bernstein_from_its_definition():
    law, k, w = frozen("bernstein", 2), len(ETA), np.array([1e-9, 0.2, 0.7])
    density = (k - 1) * stats.binom.pmf(np.arange(k - 1), k - 2, w[:, None]) @ np.diff(ETA)
    np.testing.assert_allclose(np.exp(law.logpdf(np.column_stack([w, 1 - w]))), density, 1e-12)
    assert np.exp(law.logpdf([[0, 1], [1, 0]])) == pytest.approx([ETA[0], 1 - ETA[-1]], rel=1e-12)
    area = integrate.quad(lambda s: stats.binom.pmf(np.arange(k), k - 1, s) @ ETA, 0, 0.3)[0]
    assert law.pickands([0.7, 0.3]) == pytest.approx(0.7 + 2 * area, rel=1e-12)
    np.testing.assert_allclose(law.params["eta"], ETA, rtol=1e-12)


def test_bernstein_at_the_edges_of_its_range():
    inside, apart = (bm.family("bernstein", eta=eta) for eta in ([0, 0.3, 0.7, 1], [0.5, 0.5]))
    assert (inside.logpdf(np.eye(2)) == -np.inf).all()
    assert (inside.rvs(2000, random_seed=1) > 0).all()
    assert apart.chi() == 0
    assert apart.extremal_coefficient() == pytest.approx(2)
    assert bm.family("bernstein", eta=[0, 0.33333, 0.66666, 1]).chi() == pytest.approx(0.5, 1e-4)


@pytest.mark.parametrize("k", [2, 3, 6])
def test_the_bernstein_prior_has_the_mass_that_evidence_takes(k):
    (q,), rng = make_family("bernstein", "ab", components=k).space, np.random.default_rng(0)
    u = rng.logistic(0, 1.5, (40_000, k - 1))
    weight, log_jacobian = q.domain.forward(u, {})
    ratio = np.exp(q.prior.logpdf(weight) + log_jacobian - stats.logistic(0, 1.5).logpdf(u).sum(1))
    assert_mean(ratio - q.domain.holds(q.prior.draw(rng, u.shape), {}), 0)


@pytest.mark.parametrize(("name", "dim"), [(SKEW, 3), ("bernstein", 2)])
def test_censored_terms_in_pytensor(name, dim):
    law, log_x, flat = part_of(frozen(name, dim)), np.log([[0.7, 4], [30, 2]]), pt.dvector()

    def terms(values):
        pair, p = law.family.restrict(values, [dim - 1, 0])
        return [pair.log_partial(p, log_x, above, MEDIUM) for above in ([1], [0, 1])]

    function = pytensor.function([flat], terms(law.family.space.split(flat)), mode=INTERPRETED)
    found = function(law.family.space.flatten(law.values))
    np.testing.assert_allclose(found, terms(law.values), rtol=1e-10)


def test_bernstein_posterior_is_saved_and_read_back(tmp_path):
    sample = bm.Angles(frozen("bernstein", 2).rvs(400, random_seed=1))
    fit = bm.fit(sample, "bernstein", components=5, **SHORT)
    draws = fit.idata["posterior"]["eta"]
    assert fit.diagnostics["divergences"] == 0
    assert (abs(fit.params["eta"] - ETA) < Z * draws.std(("chain", "draw"))).all()
    fit.save(tmp_path / "fit")
    for other in (
        bm.load(tmp_path / "fit"),
        bm.from_posterior(sample, "bernstein", {"eta": draws}),
    ):
        np.testing.assert_allclose(other.params["eta"], fit.params["eta"])
        assert other.chi().value == pytest.approx(fit.chi().value)


def test_the_bernstein_length_grows_with_the_need():
    def length(w):
        return bm.fit_mle(bm.Angles(np.column_stack([w, 1 - w])), "bernstein").params["eta"].size

    shares = (np.arange(200) + 0.5) / 200
    assert [length(shares), length(stats.beta(6, 6).ppf(shares))] == [3, 12]


@pytest.mark.parametrize("name", ["bernstein", "dirichlet_mixture"])
def test_a_frozen_family_of_any_size_serves_a_cluster_fit(name, tmp_path):
    law = frozen(name, 2)
    fit = bm.clusters.fit_mle(gumbel_rows(1500), law, 0.9)
    fit.save(tmp_path / "fit")
    assert part_of(bm.load(tmp_path / "fit")).model.family.options == part_of(law).family.options
    assert 0 < fit.probability("a > 4 and b > 4").value < fit.probability("a > 4").value


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bm.family("bernstein", eta=[0.1, 0.5, 0.8]), "sum to 1.5"),
        (lambda: bm.family("bernstein", eta=[0.6, 0.4]), "must not fall"),
        (lambda: bm.family("bernstein", eta=0.5), "at least 2"),
        (lambda: bm.Bernstein.dist(ETA, dim=3), "exactly 2"),
        (lambda: bm.fit_mle(bm.RadialExcesses(gumbel_rows(300, dim=3)), "bernstein"), "exactly 2"),
        (lambda: bm.build_model(bm.RadialExcesses(gumbel_rows(300)), "bernstein"), "components="),
        (lambda: bm.family(SKEW, rho=0.5, alpha=[0, 0], nu=200), r"nu must lie in \(0, 100\)"),
        (lambda: bm.family(SKEW, rho=0.5, alpha=[-9000, 0], nu=99).chi(), "so negative"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(bm.InputError, match=cause):
        call()


def test_invalid_symbolic_coefficients_have_no_density():
    eta = pt.tensor(shape=(3,))
    logp = pytensor.function([eta], pm.logp(bm.Bernstein.dist(eta), [0.3, 0.7]), mode=INTERPRETED)
    assert logp([0.1, 0.5, 0.9]) == pytest.approx(np.log(0.8))
    with pytest.raises(ParameterValueError):
        logp([0.1, 0.5, 0.8])
