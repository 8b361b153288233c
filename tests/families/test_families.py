"""Every family meets one contract."""

import math
from itertools import combinations

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import bayesmev as bm
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.points import FINE, MEDIUM
from bayesmev._core.numerics.tape import value_and_gradient
from bayesmev._core.parts import part_of
from bayesmev.families import FAMILIES
from tests.catalogue import PARAMETERS, Z, assert_mean, cases, frozen, reordered

every_case = pytest.mark.parametrize(("name", "dim"), cases())


def test_the_catalogue_holds_every_family():
    assert set(PARAMETERS) == set(FAMILIES)


def weighted_points(law, size=2**14):
    """Points on every face with weights h/q, from a proposal that knows nothing of the law."""
    rng = np.random.default_rng(0)
    sizes = range(1, law.dim + 1) if part_of(law).family.has_faces else [law.dim]
    for face in (face for m in sizes for face in combinations(range(law.dim), m)):
        m = len(face)
        n = 1 if m == 1 else 16 * size if m == law.dim else size if law.dim < 6 else size // 16
        shapes = np.array([0.25, 1.0, 3.0])
        inner = np.maximum(rng.gamma(rng.choice(shapes, n)[:, None], size=(n, m)), 1e-200)
        inner /= inner.sum(axis=1, keepdims=True)
        log_q = special.gammaln(m * shapes) - m * special.gammaln(shapes)
        log_q = special.logsumexp(log_q + np.log(inner).sum(axis=1)[:, None] * (shapes - 1), axis=1)
        w = np.zeros((n, law.dim))
        w[:, face] = inner
        yield w, 3 * np.exp(law.logpdf(w) - log_q)


def features(w):
    return np.column_stack([np.ones(len(w)), w, w**2, w[:, 0] * w[:, -1], (w > 0).all(axis=1)])


@every_case
def test_mass_means_and_sampler_against_density(name, dim):
    law = frozen(name, dim)
    terms = [features(w) * weight[:, None] for w, weight in weighted_points(law)]
    integral = sum(term.mean(axis=0) for term in terms)
    error = np.sqrt(sum(term.var(axis=0) / len(term) for term in terms))
    assert error[0] < 0.01
    assert abs(integral[0] - 1) < Z * error[0]
    assert np.all(np.abs(integral[1 : dim + 1] - 1 / dim) < Z * error[1 : dim + 1])
    draws = law.rvs(60_000, random_seed=1)
    assert_mean(draws, 1 / dim)
    assert_mean(features(draws), integral, also=Z * error)
    assert np.isfinite(law.logpdf(draws[:500])).all()


@pytest.mark.parametrize(("name", "dim"), cases([2]))
def test_two_variable_mass_by_quadrature(name, dim):
    law = frozen(name, dim)

    def density(logit):
        w = special.expit([logit, -logit])
        return math.exp(law.logpdf(w)) * w.prod()

    mass = integrate.quad(density, -60, 60, points=[-5, 0, 5], limit=200)[0]
    assert mass + np.exp(law.logpdf(np.eye(2))).sum() == pytest.approx(1, abs=1e-7)


@every_case
def test_v_and_r_against_simulation(name, dim):
    law, x = frozen(name, dim), np.linspace(0.7, 2.5, dim)
    ratios = dim * law.rvs(100_000, random_seed=2) / x
    assert_mean(ratios.max(axis=1), law.exponent(x))
    assert_mean(ratios.min(axis=1), law.tail_dependence(x))
    assert law.exponent(1e9 * x) == pytest.approx(law.exponent(x) / 1e9, rel=1e-9)


@every_case
def test_max_stable_draws_follow_exp_minus_v(name, dim):
    law, x = frozen(name, dim), np.linspace(1.5, 5, dim)
    z = law.max_stable(8000, random_seed=3)
    assert_mean((z <= x).all(axis=1), np.exp(-law.exponent(x)))
    assert_mean(z <= 1, np.exp(-1))


@every_case
def test_reordering_columns_only_reorders(name, dim):
    order = np.roll(np.arange(dim), 1)
    law, other, x = frozen(name, dim), reordered(name, dim, order), np.linspace(0.7, 2.5, dim)
    w = np.random.default_rng(4).dirichlet(np.ones(dim), 20)
    np.testing.assert_allclose(other.logpdf(w[:, order]), law.logpdf(w), atol=1e-9)
    assert other.exponent(x[order]) == pytest.approx(law.exponent(x), rel=2e-3)
    assert other.tail_dependence(x[order]) == pytest.approx(law.tail_dependence(x), rel=2e-3)


@every_case
def test_gradient_and_jacobian_against_finite_differences(name, dim):
    law = frozen(name, dim)
    family, space = part_of(law).family, part_of(law).family.space
    log_w = np.log(np.random.default_rng(5).dirichlet(np.ones(dim), 7))
    u = space.inverse(part_of(law).values)
    np.testing.assert_allclose(space.flatten(space.values(u)), space.flatten(part_of(law).values))

    def total(point):
        return xp.total(family.log_intensity(space.values(point), log_w))

    value, gradient = value_and_gradient(total, space.size)(u)
    steps = 1e-6 * np.eye(space.size)
    assert value == pytest.approx(total(u), rel=1e-12)
    expected = [(total(u + step) - total(u - step)) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-6)

    def log_volume_error(point):
        moved = space.flatten(space.values(point + steps)) - space.flatten(
            space.values(point - steps)
        )
        return np.linalg.slogdet(moved / 2e-6)[1] - space.forward(point)[1]

    assert log_volume_error(u + 0.3) == pytest.approx(log_volume_error(u), abs=1e-5)


@pytest.mark.parametrize(("name", "dim"), cases([2, 3, 4]))
def test_censored_terms_are_derivatives_of_v(name, dim):
    law = frozen(name, dim)
    if dim > part_of(law).family.most_censored:
        return
    x, h = np.linspace(0.8, 2.0, dim), 2e-3
    first, second = h * np.eye(dim)[[0, -1]]

    def partial(point, above, rule=FINE):
        return np.exp(
            part_of(law).family.log_partial(part_of(law).values, np.log(point), above, rule)
        )

    slope = (law.exponent(x - first) - law.exponent(x + first)) / (2 * h)
    assert partial(x, [0]) == pytest.approx(slope, rel=1e-4)
    assert partial(x, [0], MEDIUM) == pytest.approx(slope, rel=2e-3)
    cross = (partial(x + second, [0]) - partial(x - second, [0])) / (2 * h)
    assert partial(x, [0, dim - 1]) == pytest.approx(cross, rel=1e-4)


@pytest.mark.parametrize("alpha", [0.01, 0.3, 0.9, 0.999])
@pytest.mark.parametrize("x", [[1, 1, 1], [1e2, 1e9, 3e4], [1e9, 2e9, 5, 7e8, 1e3], [3, 1e9]])
def test_inclusion_exclusion_in_high_precision(alpha, x):
    with mpmath.workdps(80):
        subsets = [s for m in range(1, len(x) + 1) for s in combinations(map(mpmath.mpf, x), m)]

        def alternating(power):
            power = mpmath.mpf(power)
            terms = (-((-1) ** len(s)) * sum(v**power for v in s) ** (-1 / power) for s in subsets)
            return float(sum(terms))

        logistic = bm.family("logistic", alpha=alpha, dim=len(x))
        assert logistic.tail_dependence(x) == pytest.approx(
            alternating(-1 / alpha), rel=1e-7, abs=0
        )
        for theta in (alpha, 1 / alpha):
            negative = bm.family("negative_logistic", theta=theta, dim=len(x))
            assert negative.exponent(x) == pytest.approx(alternating(theta), rel=1e-7, abs=0)


@pytest.mark.parametrize("alpha", [[0.05, 0.4, 2], [30, 50, 200], [0.5, 5, 1]])
@pytest.mark.parametrize("x", [[1, 1, 1], [1e2, 1e7, 3e4]])
def test_tilted_dirichlet_integrals(alpha, x):
    alpha, x, t = np.array(alpha), np.array(x), np.exp(np.arange(-45, 9, 0.002))
    above = special.gammaincc(alpha, alpha * x * t[:, None])
    law = bm.family("tilted_dirichlet", alpha=alpha)
    assert law.tail_dependence(x) == pytest.approx(above.prod(1) @ t * 0.002, rel=1e-6, abs=0)
    assert law.exponent(x) == pytest.approx((1 - (1 - above).prod(1)) @ t * 0.002, rel=1e-5)


def test_husler_reiss_chi_three_ways():
    law, chi = bm.family("husler_reiss", lam=[1.0]), 2 * stats.norm.sf(1)
    by_density = integrate.quad(lambda w: 4 * w * math.exp(law.logpdf([w, 1 - w])), 0, 0.5)[0]
    assert [by_density, 2 - law.exponent([1, 1]), law.chi()] == pytest.approx([chi] * 3, abs=1e-7)
    assert_mean(2 * law.rvs(100_000, random_seed=6).min(axis=1), 0.3173)


def test_extremal_t_tends_to_husler_reiss():
    lam, x = np.array([0.6, 0.9, 0.8]), [1.0, 40.0, 3.0]
    limit = bm.family("husler_reiss", lam=lam)
    near = bm.family("extremal_t", rho=1 - 2 * lam**2 / 1e6, nu=1e6)
    assert near.logpdf([0.2, 0.3, 0.5]) == pytest.approx(limit.logpdf([0.2, 0.3, 0.5]), abs=1e-4)
    assert near.tail_dependence(x) == pytest.approx(limit.tail_dependence(x), rel=1e-4)


def test_bilogistic_with_equal_parameters_is_logistic():
    w = [[1e-12, 1 - 1e-12], [0.3, 0.7]]
    expected = bm.family("logistic", alpha=0.4, dim=2).logpdf(w)
    np.testing.assert_allclose(bm.family("bilogistic", alpha=0.4, beta=0.4).logpdf(w), expected)


@pytest.mark.parametrize(("alpha", "beta"), [(0.01, 0.99), (0.99, 0.01), (0.001, 0.5)])
def test_bilogistic_root_at_lopsided_parameters(alpha, beta):
    law = bm.family("bilogistic", alpha=alpha, beta=beta)
    x = np.column_stack([np.exp(np.linspace(-6, 6, 401)), np.ones(401)])
    logit = np.linspace(-60, 60, 24_001)
    first = special.expit(logit) ** (1 - alpha) / x[:, :1]
    # V is the largest value of the split over gamma.
    expected = (first + special.expit(-logit) ** (1 - beta)).max(axis=1)
    np.testing.assert_allclose(law.exponent(x), expected, rtol=1e-6)


@pytest.mark.parametrize("alpha", [0.01, 0.999])
def test_extreme_logistic_stays_finite(alpha):
    law = bm.family("logistic", alpha=alpha, dim=3)
    w = np.vstack([[1e-300, 0.5, 0.5], [1e-300, 1e-300, 1], law.rvs(2000, random_seed=7)])
    assert np.isfinite(law.logpdf(w)).all()
    total = value_and_gradient(
        lambda a: xp.total(part_of(law).family.log_intensity({"alpha": a[0]}, np.log(w))), 1
    )
    assert np.isfinite(total(np.array([alpha]))[1]).all()


def test_asymmetric_logistic_with_subsets():
    law = bm.family(
        "asymmetric_logistic",
        subsets=[(0, 1), (0, 1, 2)],
        alpha=[0.3, 0.6],
        psi=[0.4, 0.2, 0.5, 0.7, 0.9],
    )
    x = np.array([1.0, 2.0, 0.5])
    pair = ((np.array([0.4, 0.2]) / x[:2]) ** (1 / 0.3)).sum() ** 0.3
    triple = ((np.array([0.5, 0.7, 0.9]) / x) ** (1 / 0.6)).sum() ** 0.6
    assert law.exponent(x) == pytest.approx(pair + triple + (0.1 / x).sum())
    w = law.rvs(60_000, random_seed=8)
    assert_mean(3 * (w / x).max(axis=1), law.exponent(x))
    assert_mean(3 * (w / x)[:, 1:].max(axis=1), law.exponent([np.inf, *x[1:]]))
    assert np.exp(law.logpdf(np.eye(3))) == pytest.approx([0.1 / 3] * 3)
    assert np.isfinite(law.logpdf(w)).all()
    assert law.logpdf([0, 0.5, 0.5]) == -np.inf


def test_pickands_function_and_batched_parameters():
    t = np.linspace(0, 1, 11)
    law = bm.family("logistic", alpha=[[0.3], [0.8]], dim=2)
    alpha = np.array([[0.3], [0.8]])
    np.testing.assert_allclose(
        law.pickands(t), (t ** (1 / alpha) + (1 - t) ** (1 / alpha)) ** alpha
    )
    assert_mean(2 * law.rvs(20_000, random_seed=9).min(axis=-1), 2 - 2**alpha)


@pytest.mark.parametrize(
    ("name", "params", "cause"),
    [
        ("husler_reiss", {"lam": np.sqrt([1, 1, 9]) / 2}, "conditionally negative definite"),
        ("husler_reiss", {"lam": [1, 1]}, "one for each pair"),
        ("husler_reiss", {"lam": [-1.0]}, r"lam must lie in \(0, inf\)"),
        ("extremal_t", {"rho": [0.9, 0.9, -0.9], "nu": 2}, "positive definite"),
        ("extremal_t", {"rho": [0.5]}, "takes"),
        ("logistic", {"alpha": 0.5}, "dim="),
        ("logistic", {"alpha": np.nan, "dim": 2}, "finite"),
        ("pairwise_beta", {"alpha": 1, "beta": [1]}, "at least 3"),
        ("bilogistic", {"alpha": 0.5, "beta": 0.5, "dim": 3}, "exactly 2"),
        ("husler", {}, "Did you mean 'husler_reiss'"),
    ],
)
def test_invalid_parameters_are_refused(name, params, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.family(name, **params)


def test_points_off_the_simplex_are_refused():
    with pytest.raises(bm.InputError, match="simplex"):
        frozen("logistic", 2).logpdf([0.5, 0.6])
