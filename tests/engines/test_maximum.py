"""Fits reach their maximum, or say that they have not."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesmev as bm
from bayesmev._core.numerics import optimise
from bayesmev._core.numerics.tape import value_and_gradient
from bayesmev._core.parts import part_of
from bayesmev.families import make_family
from benchmarks import maxima
from tests.catalogue import Z, cases
from tests.helpers import QUIET, SHORT, allow_warnings, gaussian_rows, gumbel_rows

pytestmark = allow_warnings
GEV = stats.genextreme(-0.1, 100, 20)
# evd 2.3-6.1's deviances for `maxima.case`, in the order of `maxima.EVD_NAMES`. The last three
# samples of maxima have a second, lower maximum near the usual starting values.
EVD = {
    ("thresholds", 0): [1536.50, 1535.93, 1536.78, 1536.11, 1535.77, 1535.49],
    ("thresholds", 1): [571.52, 571.82, 571.83, 569.28, 569.44, 572.52],
    ("thresholds", 2): [1010.91, 1011.47, 1010.35, 1010.91, 1011.65, 1012.76],
    ("thresholds", 3): [985.04, 985.64, 1003.79, 982.59, 983.69, 988.12],
    ("thresholds", 4): [1865.68, 1865.65, 1888.11, 1875.33, 1866.40, 1866.84],
    ("thresholds", 5): [1661.48, 1661.16, 1662.90, 1660.94, 1656.15, 1658.14],
    ("maxima", 0): [1781.89, 1782.03, 1782.31, 1781.60, 1782.12, 1782.57],
    ("maxima", 1): [240.81, 240.36, 240.91, 240.78, 240.47, 239.95],
    ("maxima", 3): [472.87, 472.74, 473.33, 471.33, 472.03, 472.69],
    ("maxima", 4): [688.75, 689.11, 687.76, 687.72, 687.92, 689.29],
    ("maxima", 5): [242.46, 242.18, 243.40, 241.16, 241.23, 241.89],
    ("maxima", 6): [1207.87, 1207.97, 1207.23, 1206.85, 1206.42, 1208.33],
    ("maxima", 7): [55.50, 55.64, 55.44, 56.22, 54.93, 56.09],
    ("maxima", 8): [-48.30, -48.63, -48.47, -49.22, -49.32, -48.87],
    ("maxima", 2): [-34.76, -35.10, -33.72, -35.42, -35.41, -35.58],
    ("maxima", 68): [745.51, 744.98, 749.17, 745.09, 743.47, 743.63],
    ("maxima", 126): [155.85, 155.40, 155.79, 152.71, 153.94, 155.26],
}
SAMPLES = {
    "angular": bm.RadialExcesses,
    "censored": bm.ThresholdExcesses,
    "rounded": lambda data: bm.ThresholdExcesses((3 * data).round()),
    "maxima": bm.BlockMaxima,
    "maxima with zeros": lambda data: bm.BlockMaxima(data.clip(lower=0)),
}


def gev_rows(n, dim=2, seed=0):
    return gumbel_rows(n, dim, seed=seed).apply(lambda x: GEV.ppf(stats.gumbel_r.cdf(x)))


def logistic_deviance(p, data):
    """The two-variable logistic law of maxima, written out."""
    laws = [stats.genextreme(-p[j + 4], p[j], p[j + 2]) for j in (0, 1)]
    with np.errstate(all="ignore"):
        s = [-law.logcdf(data[name]) for law, name in zip(laws, data, strict=True)]
        total = s[0] ** (1 / p[6]) + s[1] ** (1 / p[6])
        copula = -(total ** p[6]) + s[0] + s[1] + (1 / p[6] - 1) * np.log(s[0] * s[1])
        copula += (p[6] - 2) * np.log(total) + np.log(total ** p[6] + 1 / p[6] - 1)
        value = -2 * np.sum(copula + laws[0].logpdf(data["a"]) + laws[1].logpdf(data["b"]))
    return value if np.isfinite(value) else np.inf


@pytest.mark.parametrize(("kind", "seed"), EVD)
def test_no_fit_is_worse_than_evds(kind, seed):
    ours = [-2 * fit.loglik for fit in maxima.our_fits(*maxima.case(kind, seed)).values()]
    assert not (np.subtract(ours, EVD[kind, seed]) > maxima.TOLERANCE).any()


@pytest.mark.slow
def test_maxima_are_never_below_the_truth_or_another_optimiser():
    truth = [100, 100, 20, 20, 0.1, 0.1, 0.5]
    for seed in range(30):
        data = gev_rows(60, seed=seed)
        bar = logistic_deviance(truth, data)
        if seed < 2:
            bar = optimize.minimize(logistic_deviance, truth, (data,), method="Nelder-Mead").fun
        assert -2 * bm.fit_mle(bm.BlockMaxima(data), "logistic").loglik < bar + 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_pairwise_posterior_of_maxima_finds_the_scale(seed):
    fit = bm.fit(bm.BlockMaxima(gev_rows(60, 3, seed), pairwise=True), "logistic", **SHORT)
    assert (np.abs(fit.params["scale"] - 20) < np.minimum(Z * fit.stderr["scale"], 10)).all()


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize("name", [case.values[0] for case in cases([2])])
def test_gradients_at_the_starts_and_the_branch_points(kind, name):
    sample = SAMPLES[kind](gumbel_rows(150))
    likelihood = part_of(sample).likelihood(make_family(name, sample.names), True)
    space, start = likelihood.space, likelihood.starts()[0]
    objective = value_and_gradient(lambda u: likelihood.total(space.values(u)), space.size)
    points = [space.inverse(guess) for guess in likelihood.starts()]
    # Zero is a branch point of the shape, of a correlation, and of two equal parameters.
    points.append(np.zeros(space.size))
    if "shape" in start:
        shapes = [[0, 0], [1e-4, -1e-4], [0, 1e-13]]
        points += [space.inverse({**start, "shape": np.array(shape)}) for shape in shapes]
    for point in points:
        steps = 1e-6 * np.eye(space.size)
        expected = [(objective(point + h)[0] - objective(point - h)[0]) / 2e-6 for h in steps]
        np.testing.assert_allclose(objective(point)[1], expected, rtol=1e-5, atol=1e-4)


def test_a_search_gives_its_point_only_with_its_status():
    def wrong_slope(u):
        return -float(u @ u), 2 * u

    search = optimise.maximise(wrong_slope, [np.ones(2)], np.array([[-5.0, 5.0]] * 2))
    assert [name for name in dir(search) if not name.startswith("_")] == ["required", "with_status"]
    assert search.with_status()[1] is False
    with pytest.raises(bm.InputError, match="no good"):
        search.required("no good")


def test_no_caller_uses_a_failed_search_silently(monkeypatch):
    rows = gumbel_rows(300, dim=3)
    fit = bm.fit_mle(bm.ThresholdExcesses(rows[["a", "b"]]), "logistic")
    monkeypatch.setattr(optimise, "NEGLIGIBLE_GAIN", -1.0, raising=False)
    assert "no sound maximum" in bm.BlockMaxima(rows).warnings[0]
    assert "did not converge" in bm.fit_mle(fit.sample, "logistic").warnings[-1]
    for call in (
        lambda: fit.bootstrap(3, **QUIET),
        lambda: bm.fit(bm.ThresholdExcesses(rows, pairwise=True), "logistic", **SHORT),
        lambda: bm.fit(bm.RadialExcesses(rows), "logistic", adjust="margins", **SHORT),
        lambda: bm.clusters.fit_mle(rows, quantile=0.8).bootstrap(3, **QUIET),
    ):
        with pytest.raises(bm.InputError, match="did not converge"):
            call()


def test_a_doubtful_fit_gets_no_weight():
    ranking = bm.compare(
        bm.ThresholdExcesses(*maxima.case("thresholds", 123)), list(maxima.EVD_NAMES), method="mle"
    )
    table = ranking.table
    doubtful = table["status"] == "doubtful"
    assert doubtful[table["loglik"].idxmax()]
    assert table.loc[doubtful, "weight"].sum() == 0
    assert table["weight"].sum() == pytest.approx(1)
    assert not doubtful[ranking.best.family]


def test_negatively_dependent_maxima_are_reported():
    def warned(rho, seed):
        data = -np.log(-gaussian_rows(60, rho, seed).apply(stats.norm.logcdf))
        fit = bm.fit_mle(bm.BlockMaxima(data), "logistic")
        return any("negatively dependent" in text for text in fit.warnings)

    assert all(warned(-0.7, seed) for seed in range(10))
    assert not any(warned(0.3, seed) for seed in range(10))


def test_an_and_of_many_variables_lies_inside_its_interval():
    normal = np.random.default_rng(0).normal(size=(600, 31))
    data = pd.DataFrame(normal[:, 1:] + 1.5 * normal[:, :1]).add_prefix("x")
    fit = bm.fit_mle(bm.RadialExcesses(data, margins="ranks"), "husler_reiss")
    chance = fit.probability(bm.all_above(data.quantile(0.95)))
    assert chance.lower < chance.value < chance.upper
