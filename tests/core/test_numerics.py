"""The numerical building blocks, against SciPy, mpmath and finite differences."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.operations import OPERATIONS
from bayesmev._core.numerics.orthant import orthant
from bayesmev._core.numerics.points import FINE, MEDIUM
from bayesmev._core.numerics.roots import solve_decreasing
from bayesmev._core.numerics.special import log_student_cdf
from bayesmev._core.numerics.tape import value_and_gradient

FORMULAS = {
    "add": lambda u: u[0] + u[1],
    "subtract": lambda u: 0 - u[0] - u[1],
    "multiply": lambda u: u[0] * u[1],
    "divide": lambda u: u[0] / u[1],
    "less": lambda u: (u[0] < u[1]) * u[2],
    "where": lambda u: xp.where(u[0] > u[1], u[0], u[2]),
    "beta_fraction": lambda u: xp.betainc(u[1], u[2], u[0]),
    **{
        name: lambda u, name=name: xp.total(getattr(xp, name)(u))
        for name in OPERATIONS
        if name != "detach" and OPERATIONS[name].__code__.co_argcount == 1
    },
}


@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - {"detach"}))
def test_every_tape_operation(name):
    formula, u = FORMULAS[name], np.array([0.3, 0.7, 0.45])
    value, gradient = value_and_gradient(formula, 3)(u)
    assert value == pytest.approx(formula(u), rel=1e-14)
    expected = [(formula(u + step) - formula(u - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - {"detach"}))
def test_the_numpy_replay_agrees_with_the_machine_code(name, monkeypatch):
    u = np.array([0.3, 0.7, 0.45])
    expected = value_and_gradient(FORMULAS[name], 3)(u)
    monkeypatch.setattr("bayesmev._core.numerics.kernel.kernel", lambda: None)
    found = value_and_gradient(FORMULAS[name], 3)(u)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-12)


def test_an_unused_branch_does_not_spoil_the_gradient():
    replay = value_and_gradient(
        lambda u: xp.where(u[0] > 0, xp.sqrt(u[0]), u[0] * xp.detach(u[0])), 1
    )
    value, gradient = replay(np.array([-2.0]))
    assert (value, gradient[0]) == (4.0, -2.0)


@pytest.mark.parametrize("t", [-1e9, -30.0, -0.5, 0.0, 1e-9, 2.0])
def test_student_cdf_and_its_slope(t):
    value, gradient = value_and_gradient(lambda u: log_student_cdf(u[0], u[1]), 2)(
        np.array([t, 3.3])
    )
    assert value == pytest.approx(stats.t.logcdf(t, 3.3), rel=1e-10)
    assert gradient[0] == pytest.approx(stats.t.pdf(t, 3.3) / stats.t.cdf(t, 3.3), rel=1e-7)
    by_df = (stats.t.logcdf(t, 3.3001) - stats.t.logcdf(t, 3.2999)) / 2e-4
    assert gradient[1] == pytest.approx(by_df, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("size", [2, 3, 4, 6])
@pytest.mark.parametrize("df", [None, 1.2, 4.0, 300.0])
@pytest.mark.parametrize("limit", [0.7, -3.5])
def test_orthant_against_a_one_factor_integral(size, df, limit):
    limits, rho = limit + np.linspace(0, 1, size), 0.6
    factor, weight = np.linspace(-12, 12, 481), stats.norm.pdf(np.linspace(-12, 12, 481)) * 0.05
    radius, chance = np.ones(1), np.ones(1)
    if df:
        radius = np.exp(np.arange(-16, 3, 0.01))
        chance = stats.chi.pdf(radius, df, scale=df**-0.5) * radius * 0.01
    room = radius[:, None, None] * limits - np.sqrt(rho) * factor[:, None]
    expected = chance @ special.ndtr(room / np.sqrt(1 - rho)).prod(axis=-1) @ weight
    matrix, df = rho + (1 - rho) * np.eye(size), df and np.asarray(df)
    assert orthant(limits, matrix, FINE, df) == pytest.approx(expected, rel=1e-3)
    assert orthant(limits, matrix, MEDIUM, df) == pytest.approx(expected, rel=2e-2)


def test_gamma_quantile_underflow_and_interpolation():
    log_q = float(log_gamma_quantile(np.array(0.001), np.array(0.1)))
    assert float(mpmath.gammainc(0.001, 0, mpmath.exp(log_q), regularized=True)) == pytest.approx(
        0.1
    )
    shapes, u = np.geomspace(0.05, 40, 200)[:, None], np.linspace(0.001, 0.999, 50)
    expected = np.log(special.gammaincinv(shapes, u))
    np.testing.assert_allclose(log_gamma_quantile(shapes, u), expected, atol=1e-6)


def test_roots_far_away_at_jumps_and_beside_infinities():
    def residual(x, which):
        forms = [np.cbrt(1e6 - x), np.where(x < 3.25, 1.0, -1.0), np.where(x > -5, -np.inf, -6 - x)]
        return np.choose(which, forms)

    roots, _ = solve_decreasing(residual, np.zeros(3), -1.0, tolerance=1e-10)
    np.testing.assert_allclose(roots, [1e6, 3.25, -6], rtol=1e-8)


@pytest.mark.parametrize(
    "u", [(0.01, 1.01, 1e-9), (2.0, 3.0, 0.9), (800, 3000, 0.2), (5e4, 0.5, 0.9999)]
)
def test_incomplete_beta_and_its_slopes_against_scipy(u):
    value, gradient = value_and_gradient(lambda v: xp.betainc(v[0], v[1], v[2]), 3)(np.array(u))
    assert value == pytest.approx(special.betainc(*u), rel=1e-9)
    moves = np.diag([1e-6 * u[0], 1e-6 * u[1], 1e-6 * min(u[2], 1 - u[2])])
    expected = [
        (special.betainc(*(u + m)) - special.betainc(*(u - m))) / (2 * m.max()) for m in moves
    ]
    np.testing.assert_allclose(gradient, expected, rtol=1e-5)
