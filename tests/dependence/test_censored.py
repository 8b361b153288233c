"""The censored and block-maxima likelihoods, against evd and known laws."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev._core.numerics.parameters import pick
from bayesmev._core.parts import part_of
from bayesmev.families import make_family
from benchmarks import adjustments
from tests.catalogue import PARAMETERS, Z, cases, frozen
from tests.helpers import (
    NEWLYN,
    QUIET,
    SHORT,
    allow_warnings,
    gumbel_rows,
    newlyn,
    shared,
    target_of,
    winters,
)

pytestmark = allow_warnings
BIVARIATE = [case.values[0] for case in cases([2])]
# The negative bilogistic has its reference in test_more_families.py.
UNREFERENCED = (
    "extremal_t",
    "dirichlet_mixture",
    "negative_bilogistic",
    "extremal_skew_t",
    "bernstein",
)


@pytest.mark.parametrize("name", [name for name in BIVARIATE if name not in UNREFERENCED])
def test_newlyn_against_evd(name):
    reference = shared("reference/censored.json")["wavesurge"]
    fit, expected = bm.fit_mle(newlyn(), name), reference["fits"][name]
    if "deviance_at_most" in expected:
        assert -2 * fit.loglik <= expected["deviance_at_most"]
        return
    assert -2 * fit.loglik == pytest.approx(expected["deviance"], abs=0.01)
    for key, value in expected["params"].items():
        np.testing.assert_allclose(fit.params[key], value, atol=0.005)
    for key, value in expected.get("hessian_stderr", {}).items():
        np.testing.assert_allclose(fit.hessian_stderr[key], value, rtol=0.02)
    for event, value in reference["logistic_probability"].items() if name == "logistic" else ():
        assert fit.probability(event).value == pytest.approx(value, rel=0.01)


def test_two_steps_keep_the_separate_margins():
    fit, joint = bm.fit_mle(newlyn(two_step=True), "logistic"), bm.fit_mle(newlyn(), "logistic")
    # evd 2.3-6.1, fpot.
    np.testing.assert_allclose(
        fit.params[["scale", "shape"]].to_dataarray("name"),
        [[1.33356, 0.09308], [-0.18751, -0.04058]],
        atol=1e-3,
    )
    assert fit.params["alpha"] == pytest.approx(joint.params["alpha"].item(), abs=0.01)


def test_a_tail_bent_by_the_dependence_is_reported():
    with pytest.warns(bm.FitWarning, match="moved the shape of 'PM10' from -0.15 to 0.15"):
        bm.fit_mle(
            bm.ThresholdExcesses(bm.datasets.load("leeds_winter")[["PM10", "NO"]]), "husler_reiss"
        )
    assert not any("moved" in text for text in bm.fit_mle(newlyn(), "husler_reiss").warnings)


@pytest.mark.parametrize("name", BIVARIATE)
def test_units_change_nothing(name):
    sea = bm.datasets.load("wavesurge")
    moved = bm.ThresholdExcesses(
        sea * [1e6, 1] + [0, 1000], {"wave": 6.1e6, "surge": 0.32 + 1000}, per_year=580
    )
    one, other = bm.fit_mle(newlyn(), name), bm.fit_mle(moved, name)
    for key in PARAMETERS[name](2):
        np.testing.assert_allclose(other.params[key], one.params[key], rtol=1e-3)
    first, second = (
        one.probability("wave > 9 and surge > 0.7"),
        other.probability("wave > 9e6 and surge > 1000.7"),
    )
    assert (second.value, second.upper) == pytest.approx((first.value, first.upper), rel=1e-3)


@pytest.mark.parametrize("name", ["logistic", "asymmetric_logistic", "husler_reiss"])
@pytest.mark.slow
def test_newlyn_posterior_converges(name):
    fit = bm.fit(newlyn(), name, **QUIET)
    assert fit.diagnostics["r_hat"] < 1.01
    assert fit.diagnostics["divergences"] <= 4


@pytest.mark.parametrize(
    ("name", "dim", "pairwise"),
    [
        *(
            (name, 4, False)
            for name in ("logistic", "husler_reiss", "extremal_t", "asymmetric_logistic")
        ),
        ("logistic", 10, False),
        ("negative_logistic", 10, False),
        ("husler_reiss", 5, False),
        ("husler_reiss", 7, True),
        ("tilted_dirichlet", 3, True),
    ],
)
def test_simulated_rows_give_back_their_parameters(name, dim, pairwise):
    data = np.log(frozen(name, dim).max_stable(4000, random_seed=1))
    fit = bm.fit_mle(bm.ThresholdExcesses(data, quantile=0.98, pairwise=pairwise), name)
    for key, truth in PARAMETERS[name](dim).items():
        assert (np.abs(fit.params[key] - truth) < Z * fit.stderr[key]).all(), key
    assert (np.abs(fit.params["shape"]) < Z * fit.stderr["shape"]).all()


def test_three_variable_likelihood_written_out():
    data, alpha, u = np.exp(gumbel_rows(300, dim=3)), 0.6, 8.0
    sample = bm.ThresholdExcesses(data, u, margins=stats.invweibull(1))
    expected = -300 * 3**alpha / u
    for row in data[(data > u).any(axis=1)].to_numpy():
        z, m = np.maximum(row, u), (row > u).sum()
        expected += np.log(
            np.prod(np.arange(1, m) / alpha - 1)
            * np.prod(row[row > u] ** (-1 / alpha - 1))
            * np.sum(z ** (-1 / alpha)) ** (alpha - m)
        )
    assert part_of(sample).likelihood(make_family("logistic", sample.names), False).total(
        {"alpha": np.array(alpha)}
    ) == pytest.approx(expected)


def test_pairwise_is_the_sum_over_pairs_with_missing_values():
    data = gumbel_rows(400, dim=3).mask(np.random.default_rng(0).random((400, 3)) < 0.1)
    values = {"alpha": np.array(0.6)}

    def likelihood(rows):
        sample = bm.ThresholdExcesses(rows, 2.0, margins=stats.gumbel_r(), pairwise=True)
        return part_of(sample).likelihood(make_family("logistic", sample.names), False)

    whole = likelihood(data)
    assert whole.total(values) == pytest.approx(
        sum(likelihood(data.drop(columns=name)).total(values) for name in data)
    )
    assert whole.pointwise(pick(values, None))[0] @ whole.counts == pytest.approx(
        whole.total(values)
    )


def test_the_pairwise_posterior_is_adjusted():
    sample = bm.ThresholdExcesses(gumbel_rows(1500, dim=5), margins=stats.gumbel_r(), pairwise=True)
    mle, fit = bm.fit_mle(sample, "logistic"), bm.fit(sample, "logistic", **{**SHORT, "draws": 600})
    assert mle.stderr["alpha"] > 1.7 * mle.hessian_stderr["alpha"]
    assert fit.stderr["alpha"] == pytest.approx(mle.stderr["alpha"].item(), rel=0.15)


def test_quiet_rows_cost_nothing():
    sea = bm.datasets.load("wavesurge")
    longer = pd.concat([sea, *[sea[(sea <= pd.Series(NEWLYN)).all(axis=1)]] * 10])
    work = {
        target_of(bm.ThresholdExcesses(rows, NEWLYN), "logistic").work for rows in (sea, longer)
    }
    assert len(work) == 1


@pytest.mark.parametrize(
    ("kind", "dim", "name", "remedy"),
    [
        (bm.ThresholdExcesses, 6, "husler_reiss", "pairwise=True"),
        (bm.ThresholdExcesses, 11, "logistic", "pairwise=True"),
        (bm.ThresholdExcesses, 3, "tilted_dirichlet", "pairwise=True"),
        (bm.ThresholdExcesses, 3, "pairwise_beta", "RadialExcesses"),
        (bm.BlockMaxima, 3, "logistic", "pairwise=True"),
    ],
)
def test_a_combination_not_offered_names_the_one_to_use(kind, dim, name, remedy):
    with pytest.raises(bm.InputError, match=remedy):
        bm.fit_mle(kind(gumbel_rows(200, dim)), name)


def test_asymmetric_logistic_with_subsets_by_name():
    subsets = [("x1", "x2"), ("x1", "x2", "x3")]
    law = bm.family(
        "asymmetric_logistic",
        subsets=[(0, 1), (0, 1, 2)],
        alpha=[0.2, 0.5],
        psi=[0.5, 0.5, 0.3, 0.3, 0.8],
    )
    sample = bm.ThresholdExcesses(
        law.max_stable(6000, random_seed=2), quantile=0.98, margins=stats.invweibull(1)
    )
    fit = bm.fit_mle(sample, "asymmetric_logistic", subsets=subsets)
    assert list(fit.params["subset"]) == ["x1+x2", "x1+x2+x3"]
    chi = fit.chi(["x2", "x1"])
    assert abs(chi.value - (2 - law.exponent([1, 1, np.inf]))) < Z * chi.draws.std()
    with pytest.raises(bm.InputError, match="no subset holds"):
        bm.fit_mle(sample, "asymmetric_logistic", subsets=subsets[:1])


# evd 2.3-6.1, fbvevd, on the maxima of 96 blocks of 30 rows of wavesurge: the deviance, then loc,
# scale and shape of each variable and the dependence; complete, and with five values removed.
EVD_MAXIMA = {
    ("logistic", False): (
        278.2242,
        4.84423,
        1.76544,
        -0.13112,
        0.23777,
        0.13786,
        -0.08315,
        0.66554,
    ),
    ("negative_logistic", False): (
        277.3396,
        4.84851,
        1.76031,
        -0.13066,
        0.23726,
        0.1376,
        -0.08571,
        0.77877,
    ),
    ("husler_reiss", False): (
        276.6724,
        4.85245,
        1.75841,
        -0.12748,
        0.2369,
        0.13759,
        -0.08725,
        1 / 1.21743,
    ),
    ("bilogistic", False): (
        276.3905,
        4.88266,
        1.79139,
        -0.14516,
        0.2356,
        0.13655,
        -0.06546,
        0.78139,
        0.44742,
    ),
    ("logistic", True): (257.9359, 4.91494, 1.76985, -0.19307, 0.23665, 0.13753, -0.08487, 0.64107),
    ("tilted_dirichlet", True): (
        256.1193,
        4.94596,
        1.78931,
        -0.20463,
        0.23459,
        0.1366,
        -0.06822,
        2.15796,
        0.42701,
    ),
}


@pytest.mark.parametrize(("name", "holes"), EVD_MAXIMA)
def test_block_maxima_against_evd(name, holes):
    sample = bm.BlockMaxima(bm.datasets.load("wavesurge"), block=30)
    if holes:
        maxima = sample.maxima
        maxima.iloc[[2, 39, 76], 0] = maxima.iloc[[9, 54], 1] = np.nan
        sample = bm.BlockMaxima(maxima)
    fit, (deviance, *estimates) = bm.fit_mle(sample, name), EVD_MAXIMA[name, holes]
    margins = fit.params[["loc", "scale", "shape"]].to_dataarray("name").T.values
    assert -2 * fit.loglik == pytest.approx(deviance, abs=0.01)
    np.testing.assert_allclose(
        [*margins.ravel(), *np.hstack(list(fit.frozen.params.values()))], estimates, atol=0.005
    )
    if name == "logistic":
        assert fit.probability("wave > 10 or surge > 0.7").value == pytest.approx(
            0.02628706 if holes else 0.03504568, rel=0.01
        )


def test_block_maxima_beyond_two_variables_and_their_posterior():
    sample = bm.BlockMaxima(5 + 2 * gumbel_rows(200, dim=3), pairwise=True)
    fit = bm.fit(sample, "logistic", **SHORT)
    for key, truth in {"loc": 5, "scale": 2, "shape": 0, "alpha": 0.5}.items():
        assert (np.abs(fit.params[key] - truth) < Z * fit.stderr[key]).all()
    mle = bm.fit_mle(sample, "logistic")
    p = mle.params.sel(variable="a")
    assert mle.return_level("a", 50).value == pytest.approx(
        stats.genextreme.isf(0.02, -p["shape"], p["loc"], p["scale"])
    )


def test_calendar_and_water_years():
    index = pd.date_range("1980-01-01", "2009-12-31")
    data = gumbel_rows(len(index)).set_axis(index)
    np.testing.assert_array_equal(
        bm.BlockMaxima(data, "year").maxima, data.groupby(index.year).max()
    )
    with pytest.warns(bm.FitWarning, match="2 incomplete blocks.*1980, 2010"):
        water = bm.BlockMaxima(data, "water_year")
    np.testing.assert_array_equal(water.maxima.loc[1990], data["1989-10-01":"1990-09-30"].max())
    assert water.incomplete.loc[2010, "a"] == pytest.approx(92 / 365.25)
    assert (
        water.per_year,
        bm.BlockMaxima(data, "month").per_year,
        bm.BlockMaxima(data, 100).per_year,
    ) == (1, 12, 3.6525)
    with pytest.raises(bm.InputError, match="block='year'"):
        bm.BlockMaxima(data)


def test_no_block_spans_a_gap():
    index = winters()
    starts = pd.to_datetime(
        bm.BlockMaxima(gumbel_rows(len(index)).set_axis(index), 50).maxima.index
    )
    assert set(starts.strftime("%m-%d")) == {"11-01", "12-21", "02-09"}


def test_likelihood_ratio_inside_the_range():
    small, large = bm.fit_mle(newlyn(), "logistic"), bm.fit_mle(newlyn(), "bilogistic")
    # evd's deviances are 2025.254 and 2024.823.
    assert bm.likelihood_ratio_test(small, large).p_value == pytest.approx(
        stats.chi2(1).sf(0.431), abs=0.002
    )
    simulated = bm.likelihood_ratio_test(small, large, method="simulation", n=40, **QUIET)
    assert simulated.p_value == pytest.approx(0.51, abs=Z * 0.08)
    with pytest.raises(bm.InputError, match="Swap"):
        bm.likelihood_ratio_test(large, small)


def test_likelihood_ratio_at_a_boundary_is_half_a_chi_square():
    def fits(seed):
        sample = bm.Angles(frozen("husler_reiss", 2).rvs(400, random_seed=seed))
        return bm.fit_mle(sample, "husler_reiss"), bm.fit_mle(sample, "extremal_t")

    small, large = next(
        pair for pair in map(fits, range(50)) if 0.05 < 2 * (pair[1].loglik - pair[0].loglik) < 0.5
    )
    test = bm.likelihood_ratio_test(small, large, **QUIET)
    assert test.method == "simulation"
    assert test.p_value == pytest.approx(stats.chi2(1).sf(test.statistic) / 2, abs=Z * 0.035)


@pytest.mark.parametrize("seed", [37, 42])
def test_a_likelihood_with_no_maximum_says_so(seed):
    # In these tables one row is the largest in all four variables.
    data = adjustments.rows(4, seed)
    assert data.idxmax().nunique() == 1
    fit = bm.fit_mle(bm.ThresholdExcesses(data), "logistic")
    assert fit.loglik < 0
    assert "has no maximum" in fit.warnings[-1]
    assert not bm.fit_mle(bm.ThresholdExcesses(data, two_step=True), "logistic").warnings


def test_the_sandwich_is_refused_without_a_maximum():
    sample = bm.ThresholdExcesses(adjustments.rows(4, 29))
    with pytest.raises(bm.InputError, match=r"smooth maximum.*two_step"):
        bm.fit(sample, "logistic", adjust="sandwich", **SHORT)
