"""Each warning's advice is followed, and helps. The ones about years and saving are with those."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev import cli
from benchmarks import adjustments, maxima
from tests.helpers import (
    QUIET,
    SHORT,
    allow_warnings,
    autoregression,
    gaussian_rows,
    gumbel_rows,
    leeds,
    leeds_sample,
    timed,
    winters,
)

pytestmark = allow_warnings
ROWS = gumbel_rows(2000)
DAYS = pd.date_range("1990", "2009-12-31")
PYTHON = re.compile(r"\bbm\.|\w\(\)|[a-z_]=|[a-z][A-Z][a-z]+es\b|data\.\w")


def said(item, pattern):
    return any(re.search(pattern, text) for text in item.warnings)


def mends(pattern, before, after):
    """The warning comes with the first, and following its advice leaves no trace of it."""
    assert said(before, pattern), before.warnings
    assert not said(after, pattern.partition(".*")[0]), after.warnings


def mle(data, family="logistic", kind=bm.ThresholdExcesses, **options):
    return bm.fit_mle(kind(data, **options), family)


def nearer(better, worse, truth):
    return abs(np.log(better / truth)) < abs(np.log(worse / truth))


def test_clusters():
    data = np.log(bm.clusters.simulate_m4(6000, [[1, 2, 3, 2, 1, 2], [2, 1, 2, 2, 2, 1]], 1))
    sample = bm.ThresholdExcesses(data, 3.0)
    plain, better = (bm.fit(sample, "logistic", adjust=how, **SHORT) for how in (None, True))
    mends("come in clusters.*adjust=True", plain, better)
    wide, narrow = (np.log(fit.probability("x1 > 5").draws).std() for fit in (better, plain))
    assert wide > 1.3 * narrow


def test_a_trend():
    data = timed(DAYS).add(np.linspace(0, 2, len(DAYS)), axis=0)
    stationary, moving = (mle(data, formula=formula) for formula in (None, "trend"))
    mends("show a trend.*formula='trend'", stationary, moving)
    truth = stats.gumbel_r(1.95).sf(7)
    assert nearer(*(fit.probability("a > 7").value for fit in (moving, stationary)), truth)


def test_a_covariate_far_outside_its_range():
    fit = mle(ROWS, formula="wind", covariates=pd.DataFrame({"wind": np.arange(2000) % 10}))
    far, near = (fit.at(wind=wind).probability("a > 6") for wind in (40, 8))
    mends("far outside.*within the range", far, near)


def test_peaks_outside_the_fitted_band():
    rng = np.random.default_rng(0)
    tides = np.append(rng.normal(0, 0.2, 20_000), 1 + rng.exponential(0.5, 3))
    data = pd.DataFrame({"sea": rng.permutation(tides)})
    before = bm.ThresholdExcesses(data, quantile=0.96)
    higher = bm.ThresholdExcesses(data, quantile=0.99)
    mends("outside the band.*a quarter as many", before, higher)
    chances = (bm.fit_mle(sample).probability("sea > 1.5").value for sample in (higher, before))
    assert nearer(*chances, 3 / len(tides) * np.exp(-1))


def test_thresholds_below_those_of_the_storms():
    storms = bm.clusters.decluster(autoregression(30_000, 0.95))
    low = bm.ThresholdExcesses(storms, quantile=0.95)
    for options in ({}, {"thresholds": storms.attrs["thresholds"]}):
        mends("mixes storms.*default", low, bm.ThresholdExcesses(storms, **options))


def test_sorted_rows():
    mends("sorted.*time order", *map(bm.RadialExcesses, (ROWS.sort_values("a"), ROWS)))


def test_fading_dependence():
    data, event = gaussian_rows(8000, 0.4), "a > 3.3 and b > 3.3"
    limiting, conditional = mle(data), bm.conditional.fit(data, **SHORT)
    mends("asymptotically independent.*conditional.fit", limiting, conditional)
    truth = stats.multivariate_normal.cdf([-3.3, -3.3], cov=[[1, 0.4], [0.4, 1]], abseps=1e-9)
    assert nearer(conditional.probability(event).value, limiting.probability(event).value, truth)


def test_negatively_dependent_maxima():
    data = -np.log(-gaussian_rows(60, -0.7).apply(stats.norm.logcdf))
    plain = mle(data, kind=bm.BlockMaxima)
    conditional = bm.conditional.fit(plain.sample.maxima, quantile=0.6, **SHORT)
    mends("negatively dependent.*quantile=0.6", plain, conditional)
    chances = (fit.probability("a > 1 and b > 1").value for fit in (conditional, plain))
    assert nearer(*chances, 0.015)


def test_a_tail_bent_by_the_dependence():
    air = leeds(["PM10", "NO"])
    fits = (mle(air, "husler_reiss", two_step=apart) for apart in (False, True))
    mends("moved the shape.*two_step=True", *fits)


def test_no_maximum_for_thresholds():
    data = adjustments.rows(4, 37)
    mends("has no maximum.*two_step=True", mle(data), mle(data, two_step=True))


def test_no_maximum_for_maxima():
    plain = mle(maxima.case("maxima", 86)[0], kind=bm.BlockMaxima)
    assert not said(plain, "two_step")
    mends("has no maximum.*Use bm.fit", plain, bm.fit(plain.sample, "logistic", **SHORT))
    with pytest.raises(bm.InputError, match="Leave 'sandwich' out"):
        bm.fit(plain.sample, "logistic", adjust="sandwich", **SHORT)


def test_no_convergence():
    plain = mle(maxima.case("maxima", 129)[0], "logistic", bm.BlockMaxima)
    mends("did not converge.*bm.fit", plain, bm.fit(plain.sample, plain.family, **SHORT))


def test_no_wald_interval_and_no_talk_of_a_posterior_inside_one():
    law = stats.genpareto(-0.75)
    plain = mle(gumbel_rows(400).apply(stats.gumbel_r.cdf).apply(law.ppf), quantile=0.8)
    posterior = bm.fit(plain.sample, "logistic", **SHORT)
    mends("no interval.*Use bm.fit", plain, posterior)
    event = bm.all_above(dict.fromkeys("ab", law.ppf(0.95)))
    assert np.isnan(plain.probability(event).lower)
    lower, upper = posterior.probability(event).interval(0.999)
    assert 0 < lower < 0.95 ** np.sqrt(2) - 0.9 < upper
    for item in (posterior, bm.compare(plain.sample, ["logistic", "extremal_t"], **SHORT)):
        assert not said(item, r"bm\.fit\b|bootstrap")


def test_an_estimate_on_an_edge():
    plain = mle(gaussian_rows(500, -0.3))
    posterior = bm.fit(plain.sample, "logistic", **SHORT)
    mends("no interior maximum.*Use bm.fit", plain, posterior)
    assert np.isnan(plain.stderr["alpha"])
    assert posterior.stderr["alpha"] > 0


def test_more_parameters_than_angles():
    sample = bm.Angles(bm.family("logistic", alpha=0.5, dim=7).rvs(20, random_seed=1))
    fits = bm.fit_mle(sample, "husler_reiss"), bm.fit(sample, "husler_reiss", **SHORT)
    mends("parameters for.*Use bm.fit", *fits)


def test_short_chains():
    few, many = (
        bm.fit(leeds_sample(), "husler_reiss", draws=n, tune=n + 10, **QUIET) for n in (15, 1000)
    )
    mends("chains disagree.*Raise tune= and draws=", few, many)
    mends("effective sample size.*Raise draws=", few, many)


def test_divergences():
    rough, careful = (
        bm.fit(leeds_sample(), "extremal_t", target_accept=share, **SHORT) for share in (0.2, 0.95)
    )
    mends("divergence.*Raise target_accept=", rough, careful)


def test_an_unreliable_loo_leaves_tic_to_go_by():
    w = bm.family("husler_reiss", lam=[0.1]).rvs(30, random_seed=1)
    sample = bm.Angles(np.vstack([w, [0.999, 0.001]]))
    ranking = bm.compare(sample, ["logistic", "husler_reiss"], **SHORT)
    assert said(ranking, "LOO is unreliable.*TIC")
    # One far angle among close ones favours the family with the heavier tails.
    assert ranking.table["tic"].idxmin() == "logistic"


def test_a_recording_error():
    spoilt = ROWS.assign(b=ROWS["b"].mask(ROWS.index == 7, 999.0))
    before, after = mle(spoilt), mle(spoilt.replace(999, np.nan))
    mends("holds 999.*set it to NaN", before, after)
    assert abs(after.params["shape"][1]) < abs(before.params["shape"][1])


def test_ties():
    mends("distort the tail.*unrounded", *map(bm.fit_margins, (ROWS.round(), ROWS)))
    rain = ROWS.clip(lower=2)
    low, high = (bm.fit_margins(rain, quantile=q) for q in (0.8, 0.95))
    mends("distort the threshold.*more extreme", low, high)
    mends("stops at 5.*not capped", *map(bm.fit_margins, (ROWS.clip(upper=5), ROWS)))


def test_ties_among_the_angles():
    data = gumbel_rows(4000, alpha=0.9).clip(lower=2.5)
    angular, censored = mle(data, kind=bm.RadialExcesses), mle(data)
    mends("distort the angles.*ThresholdExcesses", angular, censored)
    assert nearer(censored.chi().value, angular.chi().value, 2 - 2**0.9)


def test_a_collapsed_gev():
    maxima = 20 * gumbel_rows(50)
    traces = maxima.where(maxima > 0, np.random.default_rng(0).uniform(0, 0.01, maxima.shape))
    before, after = (
        mle(rows, kind=bm.BlockMaxima) for rows in (traces, traces.mask(traces < 0.01, 0))
    )
    mends("no sound maximum.*such as zero", before, after)
    level = after.return_level("a", 100)
    assert level.lower < 92 < level.upper
    assert nearer(level.value, before.return_level("a", 100).value, 92)


def test_complete_dependence():
    data = gumbel_rows(1000, dim=3)
    data["c"] = data["a"].where(data["a"] > 2, data["c"].clip(upper=2))
    mends("identical order.*Drop one", mle(data, two_step=True), mle(data[["a", "b"]]))


def test_angles_off_centre():
    z = np.exp(ROWS) * [6, 1]
    top = z.loc[z.sum(axis=1).nlargest(150).index]
    before = bm.Angles(top.div(top.sum(axis=1), axis=0))
    mends("every family has mean.*Fréchet", before, bm.Angles(bm.RadialExcesses(z).angles))


def test_selected_rows():
    samples = (
        bm.ThresholdExcesses(r, margins=stats.gumbel_r()) for r in (ROWS.query("a > 1"), ROWS)
    )
    mends("were selected.*all the rows", *samples)


def test_rates_that_were_assumed():
    uneven = DAYS[np.sort(np.random.default_rng(0).choice(len(DAYS), 900, replace=False))]
    for index, cause in ((winters(), "covers only"), (uneven, "taken as events")):
        before, after = (bm.RadialExcesses(timed(index), per_year=rate) for rate in (None, 100))
        mends(f"{cause}.*per_year=", before, after)
        assert after.per_year == 100


def test_unequal_seasons():
    data = timed(DAYS) + 3.0 * (DAYS.month.to_numpy() < 4)[:, None]
    uneven = data[(DAYS.year < 1996) | (DAYS.month > 6)]
    before, after = mle(uneven), mle(uneven[:"1995"])
    mends("not observed equally.*whole years", before, after)
    chances = (fit.probability("a > 7").value for fit in (after, before))
    assert nearer(*chances, (data["a"] > 7).mean())


def test_columns_on_different_clocks():
    data = timed(pd.date_range("2000", "2005", freq="6h"))
    data["b"] = data["b"].where(data.index.hour == 0)
    after = mle(bm.align(data))
    mends("not on one clock.*bm.align", mle(data), after)
    assert after.return_period("a > 7 and b > 7").value > 1


def test_questions_that_the_model_cannot_answer_well():
    fit = mle(ROWS, kind=bm.RadialExcesses)
    bulk = fit.probability("a > 0 and b > 0", empirical=True)
    assert said(bulk, "bulk.*empirical=True")
    truth = 1 - 2 * np.exp(-1) + np.exp(-np.sqrt(2))
    assert nearer(bulk.empirical.value, bulk.value, truth)
    event = f"a > {ROWS['a'].nlargest(3).iloc[-1]}"
    ranked = mle(ROWS, kind=bm.RadialExcesses, margins="ranks")
    mends("Rank margins.*Leave out margins=", ranked.probability(event), fit.probability(event))


def test_an_answer_that_rests_on_an_end_point():
    survival = -np.expm1(-np.exp(-ROWS))
    sample = bm.ThresholdExcesses(survival.apply(stats.genpareto(-0.4).isf), per_year=100)
    fit = bm.fit(sample, "logistic", **SHORT)
    ends = fit.return_level("a", 1e12).draws
    period = fit.return_period(f"a > {ends.quantile(0.99).item()}")
    level = fit.return_level("a", 1000)
    assert np.isinf(period.lower)
    mends("fitted end point.*return level", period, level)
    assert level.lower < stats.genpareto(-0.4).isf(1e-5) < level.upper


def test_a_curve_that_some_draws_lack():
    curve = mle(ROWS, per_year=100).return_curve("a", "b", 10, points=4)
    assert np.isnan(curve.lower[-1])
    assert np.isfinite(curve.lower[0])
    assert said(curve, "no level")


@pytest.mark.parametrize("method", ["mle", "bayes"])
def test_the_command_line_speaks_of_its_own_options(method, tmp_path, capsys):
    data = (
        autoregression(3000, 0.9).apply(stats.norm.cdf).assign(c=autoregression(3000, 0.9, 1)["a"])
    )
    data.iloc[9, 2] = 999
    data.to_csv(tmp_path / "data.csv")
    page, asked = tmp_path / "page.html", ["-e", "a > 0.5 and b > 0.5", "--json"]
    options = ["--method", method, "--draws", "30", "--families", "logistic", "-o", str(page)]
    assert cli.main(["report", str(tmp_path / "data.csv"), *options, *asked]) == 0
    shown = capsys.readouterr()
    body = page.read_text("utf-8").partition("</style>")[2]
    text = html.unescape(re.sub("<[^>]*>", " ", body))
    for flag in ("--na-values",):
        assert flag in text
    for said_there in (text, shown.err, json.dumps(json.loads(shown.out))):
        assert not PYTHON.findall(said_there)


def test_every_remedy_names_flags_that_exist(capsys):
    from bayesmev._core.advice import REMEDIES

    for command in ("report", "assess"):
        cli.main([command, "--help"])
    flags = set(re.findall("--[a-z-]+", capsys.readouterr().out))
    for remedy in REMEDIES:
        assert not PYTHON.findall(cli.one_line(remedy)), remedy
        assert set(re.findall("--[a-z-]+", cli.one_line(remedy))) <= flags
