"""The tail along a ray, against laws whose joint chances are known."""

import numpy as np
import pytest
from scipy import special, stats

from bayesmev.dependence.conditional.ray_tail import Hazard, RayTail
from bayesmev.dependence.conditional.record_copula import RecordCopula
from benchmarks import networks, records

NAMES, DEPTH = list("abcdefgh"), -np.log(networks.CHANCE)


def fitted(exponential, storm_size=1.0):
    copula = RecordCopula.fit(dict(zip(NAMES, exponential.T, strict=True)))
    grid = np.geomspace(0.01, 2, 20)
    curve = Hazard(grid, -np.log(copula.all_above(NAMES, np.outer(grid, [DEPTH] * 8))))
    return RayTail(exponential.min(axis=1) / DEPTH, storm_size, lambda: curve)


def interval(tail):
    u = np.random.default_rng(0).random((3, 1000))
    return np.quantile(tail.chance(np.ones(1000), u), [0.025, 0.975])


def test_the_copula_of_student_rows():
    exponential = -np.log(records.student(0.4, 6)(20_000, 8, np.random.default_rng(0)))
    copula = RecordCopula.fit(dict(zip(NAMES, exponential.T, strict=True)))
    assert copula.nu == 6
    np.testing.assert_allclose(copula.correlation, 0.4 + 0.6 * np.eye(8), atol=0.03)
    spread = stats.chi(6).ppf(special.ndtr(np.linspace(-7, 7, 401))) / np.sqrt(6)
    truth = networks.scale_mixture(0.4, stats.t(6).isf(networks.CHANCE) * spread, 8)
    assert copula.all_above(NAMES, np.full((1, 8), DEPTH)) == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize(
    ("kind", "fits"), [("Gaussian", True), ("Student", True), ("inverted", True), ("Frank", False)]
)
def test_intervals_cover_and_are_narrow_only_where_a_curve_fits(kind, fits):
    covered, as_expected, decades = 0, 0, []
    for seed in range(8):
        law, truth = networks.one_group(kind, rng := np.random.default_rng(seed))
        tail = fitted(-np.log(stats.rankdata(law(5000, 8, rng), axis=0) / 5001))
        lower, upper = interval(tail)
        covered += lower < truth < upper
        as_expected += tail.fits == fits
        decades.append(np.log10(upper / lower))
    # Intervals that cover 95% of the time miss twice or more in eight with a chance of 6%.
    assert covered >= 7
    assert as_expected >= 7
    assert 0.5 < np.median(decades) < 2 if fits else np.median(decades) > 4


def test_repeated_rows_earn_no_narrow_prior():
    rows = -np.log(records.gaussian(0.5)(1000, 8, np.random.default_rng(0)))
    plain, stormy = fitted(rows), fitted(np.repeat(rows, 5, axis=0), storm_size=5.0)
    assert not plain.fits and not stormy.fits
    np.testing.assert_allclose(np.log(interval(stormy)), np.log(interval(plain)), rtol=0.03)
