"""Losses and event sets, against laws that are known exactly and against the fit's own periods."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmev as bm
from bayesmev import cli
from benchmarks import losses
from tests.catalogue import Z
from tests.helpers import QUIET, allow_warnings

pytestmark = allow_warnings
PER_YEAR, U, SCALE, RATE = 100, 2.0, 1.0, 0.1
DAMAGE = losses.damage("tail")


@cache
def tail(*shapes):
    """Independent rows, whose tail is known in each draw."""
    rows = pd.Series(
        stats.expon(U + np.log(RATE)).ppf(np.random.default_rng(0).permutation(2000) / 2000),
        name="a",
    )
    sample = bm.ThresholdExcesses(rows, U, per_year=PER_YEAR, storm_gap=0)
    draws = {"sigma": SCALE, "rate": RATE, "xi": np.resize(shapes, (1, 40))}
    return bm.from_posterior(sample, None, draws)


def rate(level, shape):
    return PER_YEAR * RATE * stats.genpareto(shape, U, SCALE).sf(level)


@cache
def study():
    weather = losses.weather(20, np.random.default_rng(0))
    weather.index = pd.date_range("2000", periods=len(weather))
    return bm.assess(weather, populations=None, formula="season", draws=100, tune=100, **QUIET)


@cache
def events():
    return study().event_set(4000, random_seed=1)


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.5])
@pytest.mark.parametrize(("start", "cap"), [(3, np.inf), (6, np.inf), (3, 2)])
def test_the_annual_loss_of_a_layer(shape, start, cap):
    loss = f"min(max(a - {start}, 0), {min(cap, 1e300)})"
    truth = integrate.quad(rate, start, min(start + cap, 7 if shape < 0 else np.inf), (shape,))[0]
    assert tail(shape).annual_loss(loss).value == pytest.approx(truth, rel=0.03)


@pytest.mark.slow
def test_a_function_with_steps_and_a_loss_that_starts_in_the_bulk():
    found = tail(0.0).annual_loss(lambda rows: 5.0 * (rows["a"] > 4) + 20.0 * (rows["a"] > 7))
    assert found.value == pytest.approx(5 * rate(4, 0) + 20 * rate(7, 0), rel=0.03)
    assert tail(0.0).annual_loss("max(a - 1, 0)").value == pytest.approx(10 * np.e, rel=0.03)


def test_both_curves_against_simulated_years():
    rng, law = np.random.default_rng(1), stats.genpareto(0.2, U, SCALE)
    year = np.repeat(np.arange(200_000), rng.poisson(PER_YEAR * RATE, 200_000))
    each = pd.Series(np.maximum(law.rvs(len(year), rng) - 3, 0)).groupby(year)
    for kind, yearly in (("occurrence", each.max()), ("aggregate", each.sum())):
        found = tail(0.2).loss_curve("max(a - 3, 0)", [2, 20, 200], kind).value
        np.testing.assert_allclose(found, yearly.quantile([0.5, 0.95, 0.995]), rtol=0.03)
    assert tail(0.2).loss_curve("max(a - 40, 0)", 10, "aggregate").value == 0


@pytest.mark.slow
def test_shortfall_and_its_parts():
    law = stats.genpareto(0.3, U, SCALE)
    truth = law.expect(lb=law.isf(0.01), conditional=True)
    assert tail(0.3).shortfall("a", 0.001).value == pytest.approx(truth, rel=0.02)
    whole, *parts = (study().shortfall("20 * sea + rain", of=x) for x in (None, "20 * sea", "rain"))
    assert sum(part.value for part in parts) == pytest.approx(whole.value)
    rows = losses.weather(3000, np.random.default_rng(5)).eval("total = 20 * sea + rain")
    assert parts[1].lower < rows.nlargest(len(rows) // 100, "total")["rain"].mean() < parts[1].upper


@pytest.mark.slow
def test_draws_with_no_mean_are_counted_and_not_averaged():
    some = tail(0.1, 0.1, 0.1, 1.3).annual_loss("max(a - 3, 0)")
    assert "no finite mean in 10 of 40 draws" in some.warnings[0]
    assert some.upper == np.inf
    assert some.value == pytest.approx(integrate.quad(rate, 3, np.inf, (0.1,))[0], rel=0.05)
    with pytest.raises(bm.InputError, match="no finite mean in 40 of 40"):
        tail(0.5).annual_loss("max(a - 3, 0) ** 3")
    assert not tail(0.5).annual_loss("min(max(a - 3, 0) ** 3, 5000)").warnings


@pytest.mark.parametrize(
    ("loss", "cause"),
    [
        (lambda rows: np.log(rows["a"] - 3), "is NaN where a ="),
        ("sqrt(a - 3)", "is NaN where a ="),
        (lambda rows: rows["a"][:5], "one number for each"),
        (lambda rows: rows["b"], "KeyError"),
        ("3", "mention a column"),
        (7, "must be text"),
        ("max(a - 100, 0)", "never above 0"),
        (pd.DataFrame({"a": [1.0]}), "no column 'storm'"),
    ],
)
def test_bad_losses(loss, cause):
    with pytest.raises(bm.InputError, match=cause):
        tail(-0.2).annual_loss(loss)


def test_maxima_under_a_trend_and_over_a_life():
    levels = pd.Series(
        stats.gumbel_r(np.arange(80) / 40).rvs(random_state=0), range(1941, 2021), name="a"
    )
    fit = bm.fit_mle(bm.BlockMaxima(levels, formula={"loc": "trend"}))
    each = [fit.at(time=year).annual_loss("max(a - 4, 0)").value for year in (2021, 2040, 2060)]
    life = fit.annual_loss("max(a - 4, 0)", life=(2021, 2060)).value
    assert life == pytest.approx(np.average(each, weights=[1, 4, 1]), rel=0.04)
    level = fit.return_level(years=50).value
    assert fit.loss_curve("max(a - 4, 0)", 50).value == pytest.approx(level - 4, rel=0.02)
    table = fit.event_set(5000, random_seed=1)
    assert table["year"].tolist() == list(range(1, 5001))
    assert abs(np.sum(table["a"] > level) - 100) < Z * 10


@pytest.mark.parametrize(
    "event", ["sea > 2.9", "rain > 40", "sea > 2.6 and rain > 30", "20 * sea + rain > 100"]
)
def test_an_event_set_has_the_fits_periods(event):
    expected = 4000 / study().return_period(event).value
    assert abs(events().query(event)["storm"].nunique() - expected) < Z * np.sqrt(expected)


@pytest.mark.slow
def test_an_event_set_knows_its_years_and_draws():
    table = events()
    assert (table.groupby("year")["draw"].nunique() == 1).all()
    assert table["draw"].nunique() == 200
    assert table["season"].between(0, 1).all()
    assert (table.groupby("storm")["step"].agg(lambda steps: (steps == 0).sum()) == 1).all()
    # A draw whose tail is heavier brings larger storms.
    largest = table.groupby("draw")["rain"].max()
    levels = np.ravel(study().return_level("rain", 20).draws)
    assert stats.spearmanr(largest, levels[largest.index]).statistic > 0.2


@pytest.mark.slow
def test_weighted_storms_give_the_same_answers():
    few = study().event_set(4000, storms=300, random_seed=1)
    assert few["storm"].nunique() <= 300
    text = DAMAGE.replace("max(", "").replace(", 0)", "").split(" * 40 + ")
    results = few.assign(
        loss=40 * few.eval(text[0]).clip(lower=0) + few.eval(text[1]).clip(lower=0)
    )
    whole, back = study().annual_loss(DAMAGE), study().annual_loss(results)
    assert back.value == pytest.approx(whole.value, rel=0.05)
    assert back.upper - back.lower == pytest.approx(whole.upper - whole.lower, rel=0.3)
    with pytest.raises(bm.InputError, match="other conditions"):
        study().at(time="2020-01").annual_loss(results)


@pytest.mark.slow
def test_the_period_loss_table(tmp_path):
    table = bm.period_loss_table(events(), DAMAGE, tmp_path / "splt.csv")
    assert (tmp_path / "splt.csv").read_text().splitlines()[0] == (
        "Period,PeriodWeight,EventId,Year,Month,Day,Hour,Minute,SummaryId,SampleId,Loss,"
        "ImpactedExposure"
    )
    assert table["Loss"] @ table["PeriodWeight"] == pytest.approx(
        study().annual_loss(DAMAGE).value, rel=0.1
    )
    assert set(table["Month"]) == set(range(1, 13))


def test_the_command_and_the_report(tmp_path, capsys):
    loss, page = "max(sea_level - 4, 0) * 100", tmp_path / "page.html"
    options = [
        "--loss",
        loss,
        "--loss-table",
        str(tmp_path / "splt.csv"),
        "--json",
        "-o",
        str(page),
    ]
    assert cli.main(["report", "port_pirie", "--method", "mle", *options]) == 0
    mean, *curves = json.loads(capsys.readouterr().out)["answers"]
    assert len(curves) == 4
    assert pd.read_csv(tmp_path / "splt.csv")["Loss"].sum() / 1e4 == pytest.approx(
        mean["value"], rel=0.1
    )
    assert "The expected loss is" in page.read_text("utf-8")
    assert "Not drawn" not in page.read_text("utf-8")


def test_a_loss_table_warns_of_rows_that_the_set_lacks():
    rows = pd.DataFrame({"a": np.random.default_rng(1).exponential(10, 4000)})
    fit, loss = bm.assess(rows, per_year=100, random_seed=1, progressbar=False), "max(a - 10, 0)"
    with pytest.warns(bm.FitWarning, match="starts below"):
        bm.period_loss_table(fit.event_set(200, random_seed=1), loss, cost="sum")
    whole = bm.period_loss_table(
        fit.event_set(200, given=f"{loss} > 0", random_seed=1), loss, cost="sum"
    )
    assert whole["Loss"].sum() / 200 == pytest.approx(1000 / np.e, rel=0.1)
