"""The one call, its backtest, its report and its command."""

import html
import json
import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev import cli
from bayesmev._core.display import supported
from bayesmev.records.frames import as_record
from bayesmev.workflow.assess.choices import wanders
from benchmarks import records
from benchmarks.processes import normal_autoregression
from tests.helpers import QUIET, SHORT, allow_warnings, gumbel_rows, outside_record, timed

pytestmark = allow_warnings
FEW = {"draws": 100, **QUIET}
CASE = records.Case(records.gaussian(0.6, 0.7), (records.NORMAL,) * 2, 7300, season=3, rise=6)
DATA = CASE.record(np.random.default_rng(0))


@cache
def study():
    return bm.assess(DATA, **FEW)


def found(fit):
    return fit.findings.set_index("checked")["found"]


def test_storms_a_season_and_a_trend_are_found_and_allowed_for():
    assert found(study())[["season", "trend"]].tolist() == ["Found in a and b."] * 2
    assert "lull" in found(study())["storms"]
    wave = 3 * np.cos(2 * np.pi * np.arange(48) / 48)
    shift, stretch = wave + 6 * 40.5 * 365.25 / 7300, np.exp(0.04 * wave)
    truth = stats.norm(2 * (10 * stretch + shift), 5 * np.sqrt(3.2) * stretch).sf(80).mean()
    chance = study().at(time=2040).probability("a + b > 80")
    assert chance.lower < truth < chance.upper
    assert study().at(time=2040).return_period("a > 42").count == "storms"


def test_nothing_is_found_where_there_is_nothing():
    """Each record offers four effects, and about one in eighty passes for real."""
    days = pd.date_range("2000", periods=4000)
    plain = [bm.assess(timed(days, seed), draws=20, **QUIET) for seed in range(10)]
    clear = [fit for fit in plain if (found(fit)[["season", "trend"]] == "None found.").all()]
    assert len(clear) >= 9
    assert sum(bool(fit.warnings) for fit in plain) <= 1
    later = clear[0].at(time=2050).return_level("a", years=10)
    assert later.lower < clear[0].return_level("a", years=10).value < later.upper
    assert any("formula='trend'" in text for text in later.warnings)
    fixed = bm.assess(timed(days), formula=None, draws=20, **QUIET)
    assert fixed.at(time=2050) is fixed


@pytest.mark.parametrize(
    "data",
    [
        DATA,
        DATA["a"],
        bm.datasets.load("port_pirie"),
        gumbel_rows(800, 2).join(gumbel_rows(800, seed=1).add_suffix("2")),
        bm.datasets.load("leeds_winter")[["O3", "NO2", "SO2"]].set_axis(list("abc"), axis=1) / 10,
    ],
    ids=["conditional", "one variable", "maxima", "groups", "short and rounded"],
)
def test_the_calls_repeat_the_fit_and_it_can_be_saved(data, tmp_path):
    first, names = study() if data is DATA else bm.assess(data, **FEW), {"bm": bm, "data": data}
    exec(first.findings["done"].iloc[-1], names)
    assert names["fit"].params.equals(first.params)
    first.save(tmp_path / "fit.nc")
    again, name = bm.load(tmp_path / "fit.nc"), first.sample.names[0]
    assert again.findings.equals(first.findings)
    levels = (fit.return_level(name, probability=1e-3).interval() for fit in (first, again))
    assert next(levels) == next(levels)


def test_every_choice_can_be_overridden():
    options = {"formula": None, "storm_gap": "5D", "thresholds": 25, "quantile": 0.95}
    fit = bm.assess(DATA, **options, **FEW)
    assert (fit.sample.storm_gap, fit.sample.quantile) == (pd.Timedelta("5D"), 0.95)
    assert fit.params["loc"].values.tolist() == [25, 25]
    assert bm.assess(DATA, formula=None, model="gaussian", **FEW).eta().value < 1


def test_covariates_enter_only_if_they_show():
    rng = np.random.default_rng(0)
    weather = pd.DataFrame({"direction": rng.uniform(0, 360, 6000), "noise": rng.normal(size=6000)})
    data = gumbel_rows(6000)[["a"]].add(np.cos(np.radians(weather["direction"])), axis=0)
    fit = bm.assess(data, covariates=weather, **FEW)
    assert "formula='cyclic(direction, 360)'" in fit.calls
    named = bm.assess(data.join(weather).assign(site="x"), "a", formula="noise", **FEW)
    assert ("a", "loc", "noise") in named.effects.index


def test_the_calendar_is_no_variable():
    maxima = bm.datasets.load("port_pirie")
    one, other = (bm.assess(own, **SHORT) for own in (maxima, maxima.reset_index().astype(float)))
    assert one.params.equals(other.params)
    dated = gumbel_rows(600).assign(Year=2000 + np.arange(600) // 12, month=np.arange(600) % 12)
    assert list(bm.assess(dated, **SHORT).sample.names) == ["a", "b"]


def test_storms_are_told_from_winters_by_the_yearly_rate():
    waves = bm.datasets.load("wavesurge")["wave"]
    assert bm.ThresholdExcesses(waves, per_year=580).storm_gap < 10


def test_annual_maxima_of_two_variables():
    maxima = gumbel_rows(80).set_axis(range(1940, 2020))
    chance = bm.assess(maxima, **FEW).probability("a > 4 and b > 4")
    assert chance.lower < (2 - np.sqrt(2)) * np.exp(-4) < chance.upper


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gumbel_rows(40), "per_year=1"),
        (gumbel_rows(3000).cumsum(), "random walk"),
        (gumbel_rows(500).assign(b=1.0), "constant"),
    ],
)
def test_it_stops_where_no_honest_answer_exists(data, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.assess(data.set_axis(pd.date_range("2000", periods=len(data))), **FEW)


def test_prices_are_refused_and_their_changes_are_not():
    prices = bm.datasets.load("eu_stocks")["DAX"]
    with pytest.raises(bm.InputError, match=r"use its changes.*storm_gap="):
        bm.assess(prices, **FEW)
    assert bm.assess(prices.diff(), **FEW).probability("DAX > 100").upper < 0.05
    assert bm.assess(prices[:700], storm_gap=1, **FEW).sample.storm_gap == 1


def test_random_walks_are_told_from_slow_series_and_tides():
    def share(make):
        rngs = map(np.random.default_rng, range(100))
        return np.mean([wanders(as_record(make(rng), least_columns=1), "x1") for rng in rngs])

    assert share(lambda rng: rng.normal(size=(3000, 1)).cumsum(axis=0)) > 0.8
    assert share(lambda rng: normal_autoregression(0.98, (4000, 1), rng)) == 0
    assert share(lambda rng: np.cos(np.arange(4900)[:, None] / 1.977 + rng.random())) == 0


@pytest.mark.slow
def test_the_buoys_seas_are_no_steeper_than_its_record():
    data = outside_record("buoy_1996_2005")
    seas = bm.assess(data, **FEW).simulate(2000, "Hs > 5", random_seed=1)
    drawn, seen = (2 * np.pi * own["Hs"] / 9.81 / own["Tz"] ** 2 for own in (seas, data))
    assert np.mean(drawn > seen.max()) < 0.05
    assert np.mean(drawn > 1 / 7) < 0.002


def test_the_backtest_passes_a_steady_record_and_fails_a_changed_one():
    steady = timed(pd.date_range("1990", "2009-12-31"))
    with ThreadPoolExecutor(2) as pool:
        table = bm.backtest(steady, [0.5, 2], folds=3, executor=pool, **FEW)
    assert len(table) == 18
    assert table["inside"].mean() > 0.8
    np.testing.assert_allclose(table["expected"], 20 / 3 / table["years"], rtol=0.25)
    first = table.iloc[0]
    assert first["seen"] == len(steady[: -(-len(steady) // 3)].query(first["event"]))
    changed = steady[["a"]].add(1.5 * (steady.index.year > 2004), axis=0)
    failed = bm.backtest(changed, 0.5, formula=None, **FEW)
    assert not failed["inside"].iloc[-1]
    assert bm.plots.backtest(failed).collections[-1].get_label() == "seen, outside"


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((8.5312, 6.95, 12.4), "8.5"),
        ((4.6881, 4.66, 4.71), "4.69"),
        ((1234.5, 900, 2500), "1,200"),
        ((4.32e-4, 1e-5, 2e-3), "0.0004"),
        ((2.345e-9, 1e-9, 5e-9), "2.3e-09"),
    ],
)
def test_digits_follow_the_interval(numbers, shown):
    assert supported(*numbers) == shown


@pytest.mark.slow
def test_from_two_files_to_a_report(tmp_path, capsys):
    rows = timed(pd.date_range("2010", periods=8000, freq="6h"))
    rows["a"].rename("wave").to_csv(waves := tmp_path / "waves.csv")
    rows["b"].rename("<b>").resample("D").max().to_csv(rain := tmp_path / "rain.csv")
    page, saved, lines = tmp_path / "page.html", tmp_path / "fit.nc", tmp_path / "lines.csv"
    asked = ["-e", "wave > 8 and `<b>` > 8", "--level", "wave", "--years", "5", "--json"]
    asked += ["--contour", "wave,<b>", "--response", "2 * wave", "--loss-ratio", "9"]
    options = ["-o", page, "--save", saved, "--draws", "50", "--contour-csv", lines]
    options += ["--title", "Quay", "--names", "wave=Waves, offshore", "--units", "wave=m"]
    assert cli.main(["assess", *map(str, [waves, rain, *asked, *options])]) == 0
    first = json.loads(capsys.readouterr().out)
    period, level, contour = first["answers"]
    truth = np.exp(8) / (2 - np.sqrt(2)) / 1461
    assert period["return_period_years"]["lower"] < truth < period["return_period_years"]["upper"]
    assert level["value"] < level["decision"] < level["upper"]
    assert pd.read_csv(lines)["wave"].tolist() == pytest.approx(contour["points"]["wave"])
    assert cli.main(["query", str(saved), *asked]) == 0
    assert json.loads(capsys.readouterr().out)["answers"] == first["answers"]
    text = page.read_text("utf-8")
    sections = re.findall('id="([a-z]*)"', text)
    assert sections[:4] == ["check", "answers", "warnings", "record"]
    assert "backtest" in sections
    assert "<title>Quay</title>" in text
    assert "Waves, offshore &gt; 8 m and &lt;b&gt; &gt; 8" in text
    assert "a[wave, wave]" not in text
    assert "<b>" not in text
    assert "Not drawn" not in text
    assert html.escape(first["findings"][0]["found"]) in text


def test_files_of_the_same_columns_are_one_record(tmp_path, capsys):
    early, late = tmp_path / "early.csv", tmp_path / "late.csv"
    rows = timed(pd.date_range("2000", periods=1200))[["a"]]
    rows[:500].to_csv(early)
    rows[500:].to_csv(late)
    options = ["-o", str(tmp_path / "page.html"), "--draws", "50"]
    assert cli.main(["assess", str(late), str(early), *options]) == 0
    shown = capsys.readouterr().out
    assert "1,200 rows" in shown
    assert "100-year level of a" in shown


@pytest.mark.parametrize(
    "fit",
    [
        lambda: bm.conditional.fit(gumbel_rows(600), per_year=50, **FEW),
        lambda: bm.fit_mle(bm.ThresholdExcesses(gumbel_rows(600), per_year=50), "gaussian"),
        lambda: bm.clusters.fit(gumbel_rows(1500), per_year=50, **FEW),
        lambda: bm.fit_mle(bm.ThresholdExcesses(DATA["a"] / 5, formula="trend")).at(time=2030),
    ],
    ids=["conditional", "copula", "clusters", "a future year"],
)
def test_a_report_for_any_fit(fit, tmp_path):
    page = fit().report(tmp_path / "page.html", ["a > 7"], levels=[{"variable": "a", "years": 20}])
    assert "The 20-year level is" in page.read_text("utf-8")
    assert "Not drawn" not in page.read_text("utf-8")
