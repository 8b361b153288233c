"""Copulas: their likelihoods, their answers, and their place in a comparison."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesmev as bm
from bayesmev._core.numerics.orthant import both_above
from bayesmev._core.numerics.points import FINE
from bayesmev._core.numerics.quantiles import student_score
from bayesmev._core.parts import part_of
from bayesmev.dependence import make_model
from bayesmev.families.copulas import COPULAS
from bayesmev.workflow.compare.evidence import log_evidence
from benchmarks import laws
from tests.catalogue import Z, assert_mean, distances, fixed_fit
from tests.helpers import SHORT, allow_warnings, gaussian_rows, gumbel_rows, shared

pytestmark = allow_warnings
PARAMETERS = {
    "gaussian": lambda d: {"rho": np.exp(-distances(d))},
    "student": lambda d: {"rho": np.exp(-distances(d)), "nu": np.array(4.5)},
    "inverted_logistic": lambda d: {"alpha": np.array(0.5)},
    "inverted_husler_reiss": lambda d: {"lam": 0.7 * np.sqrt(distances(d))},
}
every_copula = pytest.mark.parametrize("name", COPULAS)


def known(name, dim, margin=stats.expon(), params=None):  # noqa: B008
    return fixed_fit(name, dim, margin, True, params or PARAMETERS[name](dim), pairwise=True)


def exponential_rows(name, dim, n):
    """Made without the copulas' own code."""
    params = PARAMETERS[name](dim)
    if name.startswith("inverted"):
        return 1 / bm.family(name.removeprefix("inverted_"), dim=dim, **params).max_stable(n, 1)
    upper = np.zeros((dim, dim))
    upper[np.triu_indices(dim, 1)] = params["rho"]
    nu = float(params.get("nu", 1e9))
    rows = stats.multivariate_t(shape=upper + upper.T + np.eye(dim), df=nu).rvs(n, 1)
    return -np.log(special.stdtr(nu, -rows))


def test_reference_likelihoods():
    expected = shared("reference/more_families.json")["uniform_pairs.csv"]
    rows = shared("reference/uniform_pairs.csv")
    sample = bm.ThresholdExcesses(rows, 0.8, margins=stats.uniform())
    for name, key in (("gaussian", "rho"), ("inverted_logistic", "alpha")):
        fit = bm.fit_mle(sample, name)
        assert fit.loglik == pytest.approx(expected[name]["loglik"], abs=1e-5)
        assert fit.params[key].item() == pytest.approx(expected[name][key], abs=1e-4)
    likelihood = make_model(part_of(sample), "student").likelihood(False)
    there = likelihood.total({"rho": np.array([0.5]), "nu": np.array(4.0)})
    assert there == pytest.approx(expected["student"]["loglik_there"], abs=1e-4)


def test_reference_probabilities():
    cases = {
        "gaussian": {"rho": [0.6]},
        "student": {"rho": [0.5], "nu": 4},
        "inverted_logistic": {"alpha": 0.5},
    }
    expected = shared("reference/more_families.json")["both_beyond_1e-4"].values()
    for (name, params), truth in zip(cases.items(), expected, strict=True):
        chance = known(name, 2, stats.uniform(), params).probability("x1 > 0.9999 and x2 > 0.9999")
        assert chance.value == pytest.approx(truth, rel=1e-6)


@pytest.mark.parametrize("nu", [1.0, 2.3, 9.0, 500.0])
def test_student_scores(nu):
    x = np.linspace(-8.5, 0, 50)
    expected = special.stdtrit(nu, special.ndtr(x))
    np.testing.assert_allclose(student_score(x, np.array([nu])), expected, rtol=3e-6, atol=1e-7)


@pytest.mark.parametrize("rho", [-0.5, 0.3, 0.99])
@pytest.mark.parametrize(("a", "b"), [(7.0, 7.0), (1.0, 7.0), (-0.5, 2.0)])
def test_deep_normal_tails_in_high_precision(rho, a, b):
    def density(y):
        return mpmath.npdf(y) * mpmath.ncdf((rho * y - a) / mpmath.sqrt(1 - rho**2))

    scale = density(b)
    truth = scale * mpmath.quad(lambda y: density(y) / scale, b + np.array([0, 0.2, 1, 3, 9]))
    assert both_above(np.array([a, b]), np.array(rho)) == pytest.approx(float(truth), 1e-6, 0)


@every_copula
@pytest.mark.parametrize("dim", [2, 3])
def test_censored_terms_are_derivatives_of_the_copula(name, dim):
    copula, p = COPULAS[name](list("abc"[:dim])), PARAMETERS[name](dim)
    u, h = np.linspace(0.8, 0.95, dim), 1e-4

    def term(at, above):
        return np.exp(copula.log_censored(p, -np.log(at), above, type(FINE)(2 if above else 1)))

    assert_mean((-np.expm1(-exponential_rows(name, dim, 40_000)) < u).all(axis=1), term(u, []))
    for k, step in enumerate(h * np.eye(dim)):
        slope = (term(u + step, list(range(k))) - term(u - step, list(range(k)))) / (2 * h)
        assert term(u, list(range(k + 1))) == pytest.approx(slope, rel=1e-3)


@every_copula
@pytest.mark.slow
def test_answers_against_simulation(name):
    fit, (x, y, z) = known(name, 3), exponential_rows(name, 3, 150_000).T
    events = {
        "x1 > 3 and x2 > 2 and x3 > 3": (x > 3) & (y > 2) & (z > 3),
        "x1 > 4 or (x2 > 3 and x3 < 2)": (x > 4) | ((y > 3) & (z < 2)),
        "x1 + 2 * x2 > 11": x + 2 * y > 11,
        "x1 + x2 + x3 > 11": x + y + z > 11,
    }
    for event, inside in events.items():
        assert_mean(inside, fit.probability(event).value)
    drawn, kept = fit.simulate(3000, "x1 + x2 + x3 > 11", random_seed=1), x[x + y + z > 11]
    assert stats.ks_2samp(drawn["x1"], kept).pvalue > 1e-4


@every_copula
@pytest.mark.parametrize("dim", [2, 3])
def test_paths_and_closed_forms_agree_near_1e_minus_12(name, dim):
    level = 26 if name == "student" else 18
    fit, event = known(name, dim), bm.all_above({f"x{j + 1}": level - j for j in range(dim)})
    closed, general = (fit.probability(event, method=how) for how in ("auto", "general"))
    assert 1e-16 < closed.value < 1e-9
    assert abs(general.value - closed.value) < Z * general.mc_error + 1e-3 * closed.value
    assert general.mc_error < 0.03 * closed.value or general.warnings


def test_a_gaussian_sum_at_1e_minus_12():
    fit = known("gaussian", 2, stats.norm(), {"rho": [0.4]})
    level = fit.return_level("x1 + x2", probability=1e-12).value
    assert stats.norm(0, np.sqrt(2.8)).sf(level) == pytest.approx(1e-12, rel=0.02, abs=0)


def test_eta_and_chi():
    gaussian, inverted = (
        known("gaussian", 3, params={"rho": [0.5] * 3}),
        known("inverted_logistic", 3),
    )
    assert gaussian.eta(["x1", "x2"]).value == pytest.approx(0.75)
    assert gaussian.eta().value == pytest.approx(2 / 3)
    assert inverted.eta().value == pytest.approx(3**-0.5)
    assert (gaussian.chi().value, inverted.extremal_coefficient().value) == (0, pytest.approx(3))
    student = known("student", 2, params={"rho": [0.5], "nu": 4})
    assert student.eta().value == fixed_fit("logistic", 2).eta().value == 1
    assert student.chi().value == pytest.approx(2 * stats.t(5).sf(np.sqrt(5 / 3)), rel=1e-6)


@every_copula
@pytest.mark.parametrize("pairwise", [False, True])
def test_three_variables_with_gaps_are_recovered(name, pairwise, tmp_path):
    rows = pd.DataFrame(exponential_rows(name, 3, 1500))
    rows = rows.mask(np.random.default_rng(0).random(rows.shape) < 0.05)
    fit = bm.fit_mle(bm.ThresholdExcesses(rows, 2.0, pairwise=pairwise, two_step=True), name)
    for key, truth in PARAMETERS[name](3).items():
        assert np.all(np.abs(fit.params[key] - truth) < 4 * fit.stderr[key])
    fit.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").eta().interval() == fit.eta().interval()


def test_block_maxima_may_be_negatively_dependent():
    maxima = gaussian_rows(300, -0.5).apply(stats.norm.cdf).apply(stats.gumbel_r.ppf)
    fit = bm.fit(bm.BlockMaxima(maxima), "gaussian", **SHORT)
    assert abs(fit.params["rho"].item() + 0.5) < 3 * fit.stderr["rho"].item()
    assert not [text for text in fit.warnings if "negatively" in text]


def test_the_evidence_against_quadrature():
    model = make_model(part_of(bm.ThresholdExcesses(gumbel_rows(300), two_step=True)), "gaussian")
    total, found = model.likelihood(True).total, log_evidence(model)
    mass = integrate.quad(lambda r: np.exp(total({"rho": np.array([r])}) - found) / 2, 0, 0.999)
    assert mass[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("law", "fades"), [("Gaussian", True), ("logistic, strong", False)])
def test_the_comparison_tells_the_classes_apart(law, fades):
    sample = bm.ThresholdExcesses(laws.rows(law, 30_000, np.random.default_rng(0)), two_step=True)
    ranking = bm.compare(sample, ["logistic", "gaussian"], **SHORT)
    assert (ranking.table.loc["gaussian", "weight"] > 0.5) == fades
    assert ranking.table["weight"].equals(ranking.table["evidence"])
    assert ranking.average("stacking").weights.sum() == pytest.approx(1)
    assert not [text for text in ranking.warnings if "Even the best" in text or "look" in text]


def test_the_check_of_fit_warns_on_frank_and_its_advice_helps():
    data = laws.rows("Frank", 10_000, np.random.default_rng(0))
    families = ["logistic", "gaussian", "inverted_logistic"]
    ranking = bm.compare(bm.ThresholdExcesses(data, two_step=True), families, **SHORT)
    assert [text for text in ranking.average().warnings if "Even the best" in text]
    asked = laws.questions("Frank", 10_000)
    fits = ranking.average(), bm.conditional.fit(data, **SHORT)
    errors = [abs(np.log(fit.probability(asked["and"]).value / asked["target"])) for fit in fits]
    assert errors[1] < errors[0]


def test_a_poisson_likelihood_is_not_ranked_beside_a_copulas():
    rows, families = gumbel_rows(600, 3), ["logistic", "gaussian"]
    with pytest.raises(bm.InputError, match="pairwise=True"):
        bm.compare(bm.ThresholdExcesses(rows), families, method="mle")
    ranking = bm.compare(bm.ThresholdExcesses(rows, pairwise=True), families, method="mle")
    assert set(ranking.fits) == set(families)
    with pytest.raises(bm.InputError, match="ThresholdExcesses"):
        bm.fit_mle(bm.RadialExcesses(rows), "gaussian")


def test_an_average_over_both_classes_has_an_angular_plot_and_a_report(tmp_path):
    sample = bm.ThresholdExcesses(gumbel_rows(1000), two_step=True)
    ranking = bm.compare(sample, ["logistic", "gaussian"], method="mle")
    mixed = ranking.average([1, 1])
    half, whole = (
        bm.plots.angular_density(fit).lines[0].get_ydata()
        for fit in (mixed, ranking.fits["logistic"])
    )
    np.testing.assert_allclose(half, whole / 2)
    with pytest.raises(bm.InputError, match="no angular density"):
        bm.plots.angular_density(ranking.fits["gaussian"])
    mixed.report(tmp_path / "report.html", progressbar=False)
    assert "angles crowd" in (tmp_path / "report.html").read_text(encoding="utf-8")
