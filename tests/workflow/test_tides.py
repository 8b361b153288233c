"""Tides, against gauges whose tide and surge are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import utide
from scipy import optimize, stats

import bayesmev as bm
from bayesmev import cli
from benchmarks import gauges
from tests.helpers import QUIET, allow_warnings, autoregression, outside_record

FEW = {"draws": 100, **QUIET}
HOURS = np.arange(5 * 8766)
INDEX = pd.date_range("2000", periods=len(HOURS), freq="h")


def tide_of(kind, hours=HOURS):
    return sum(a * np.cos(2 * np.pi * hours / period) for period, a in gauges.TIDES[kind].items())


def weather(seed=0):
    return autoregression(len(HOURS), 0.96, seed).set_axis(INDEX)


TIDE = pd.Series(3 * tide_of("semidiurnal"), INDEX)
COAST = pd.DataFrame({"sea": TIDE + 0.2 * weather()["a"], "waves": np.exp(0.4 * weather()["b"])})


@cache
def study():
    return bm.assess(COAST, **FEW)


def finding(fit, key="tide"):
    return " ".join(fit.findings.set_index("checked").loc[key])


@pytest.mark.parametrize("kind", gauges.TIDES)
def test_skew_surges_find_a_known_surge_through_gaps_and_a_rise(kind):
    storm = 0.8 * (np.abs(HOURS - 9000) < 30)
    sea = pd.Series(2 * tide_of(kind) + 1e-5 * HOURS + storm + 0.003 * weather()["a"], INDEX)
    sea[(HOURS % 4000 < 300) | (HOURS % 97 < 4)] = np.nan
    table = bm.skew_surge(sea)
    period = 23.93 if kind == "diurnal" else 12.42
    assert 0.85 < len(table) / (len(HOURS) / period) < 0.93
    hours = np.abs((table.index - INDEX[9000]) / pd.Timedelta("1h"))
    assert table["surge"][hours < 6].to_numpy() == pytest.approx(0.8, abs=0.06)
    assert table["surge"][hours > 55].abs().max() < 0.06
    np.testing.assert_allclose(table["tide"] + table["surge"], table["level"])


def test_the_tide_is_utides():
    levels = outside_record("vlissingen")["level"]["1980":"1981"]
    found = utide.solve(
        levels.index, levels, lat=51.44, conf_int="none", verbose=False, trend=False
    )
    theirs = pd.Series(
        utide.reconstruct(levels.index, found, min_SNR=0, verbose=False).h, levels.index
    )
    ours = bm.skew_surge(levels, 51.44)["tide"]
    assert (ours - theirs[ours.index]).std() < 0.05 * ours.std()


@pytest.mark.parametrize("daily", [False, True])
def test_levels_add_the_tide_to_the_surges_tail(daily):
    """The surge is Laplace and changes once a day, so the rate is a sum over the days' tides."""
    days = np.random.default_rng(0).laplace(0, 0.15, len(HOURS) // 24 + 1)
    sea = (TIDE + days[HOURS // 24]).rename("sea")
    highs = 3 * tide_of("semidiurnal", np.arange(24 * 6940)).reshape(-1, 24).max(axis=1)
    truth = optimize.brentq(lambda x: 36525 * stats.laplace(0, 0.15).sf(x - highs).mean() - 1, 0, 9)
    sea = sea.resample("D").max() if daily else sea
    level = bm.assess(sea, **FEW).return_level(years=100)
    assert level.lower < truth < level.upper
    assert level.value == pytest.approx(truth, abs=0.35)


def test_answers_stay_in_the_measured_level():
    fit = study()
    assert "Found in sea" in finding(fit)
    assert "do not avoid" in finding(fit, "tide and surge")
    assert fit.check()["passed"].all()
    counted = fit.probability("sea > 3.3 and waves > 1.3", empirical=True)
    assert counted.value == pytest.approx(counted.empirical.value, rel=0.15)
    rows = fit.simulate(2000, given="sea > 3.6", random_seed=1)
    assert 3.6 < rows["sea"].min() < rows["sea"].median() < 3.9
    assert fit.contour(years=5).points["sea"].max() > COAST["sea"].max() - 0.2


def test_joint_storms_must_hold_at_one_moment():
    """Showers of an hour seldom fall on high water, though many fall in a high tide's cycle."""
    rain = np.random.default_rng(1).exponential(size=len(HOURS))
    record = COAST[["sea"]].assign(rain=rain)
    truth = np.mean(record["sea"] > 3.2) * np.exp(-3.5) * 8766
    period = bm.assess(record, **FEW).return_period("sea > 3.2 and rain > 3.5")
    assert 1 / period.value == pytest.approx(truth, rel=0.4)


@pytest.mark.slow
def test_predictions_give_what_the_analysis_does(tmp_path):
    found = study().return_level("sea", 50)
    for tide in ({"sea": "predicted"}, {"sea": TIDE + 7}):
        table = COAST.assign(predicted=TIDE) if isinstance(tide["sea"], str) else COAST
        fit = bm.assess(table, tide=tide, **FEW)
        assert fit.sample.names == ("sea", "waves")
        assert fit.return_level("sea", 50).value == pytest.approx(found.value, abs=0.05)
    fit.save(tmp_path / "fit.nc")
    names = {"bm": bm, "data": COAST, "tide": tide}
    exec(fit.calls, names)
    for again in (bm.load(tmp_path / "fit.nc"), names["fit"]):
        assert again.return_level("sea", 50).interval() == fit.return_level("sea", 50).interval()


@allow_warnings
@pytest.mark.parametrize(
    "options", [{"formula": "trend"}, {"formula": None}, {"model": "gaussian", "tune": 100}]
)
def test_other_models_take_the_tide(options):
    level = bm.assess(COAST, **FEW, **options).return_level("sea", 10).value
    assert level == pytest.approx(study().return_level("sea", 10).value, abs=0.1)


def test_low_waters_mirror_high_ones():
    low = bm.assess(-COAST["sea"], lower=True, **FEW).return_level(years=10)
    assert -low.value == pytest.approx(study().return_level("sea", 10).value, abs=0.05)


def test_a_hurricane_may_come_on_any_tide():
    sea, neaps = COAST["sea"].copy(), TIDE.resample("D").max().resample("QS").agg(pd.Series.idxmin)
    for day, height in zip(neaps[::3], [2.4, 2.6, 2.5, 2.3, 2.7, 2.5, 2.6], strict=True):
        sea[f"{day:%Y-%m-%d}"] += height
    fit = bm.assess(sea, **FEW)
    assert fit.membership["rare"].sum() == pytest.approx(7, abs=1)
    # On the neaps that they met, none reached this.
    assert sea.max() < 5.2
    assert fit.return_period("sea > 5.2").value < 4


@allow_warnings
def test_surges_that_avoid_high_tides_are_named():
    envelope = TIDE.rolling(13, center=True, min_periods=1).max()
    sea = TIDE + 0.2 * weather()["a"] * (2 - envelope / 2.6)
    assert "sea avoid high tides" in finding(bm.assess(sea.rename("sea"), **FEW), "tide and surge")


@allow_warnings
def test_no_tide_is_found_in_weather_with_a_daily_cycle():
    heat = weather()["a"] + 3 * np.cos(2 * np.pi * HOURS / 24) + np.cos(2 * np.pi * HOURS / 12)
    for record in (heat, heat.resample("D").max()):
        assert "tide" not in set(bm.assess(record, draws=20, **QUIET).findings["checked"])
    faint = bm.assess((weather()["a"] + 0.05 * TIDE).rename("sea"), **FEW)
    assert "hardly any" in finding(faint)


def test_a_short_record_is_told_so_and_the_remedy_works():
    short = COAST["sea"][:2400]
    with pytest.raises(bm.InputError, match="too short to resolve the tide"):
        bm.skew_surge(short)
    with pytest.warns(bm.FitWarning) as said:
        bm.assess(short, **FEW)
    assert any("too short to resolve" in str(each.message) for each in said)
    assert bm.skew_surge(short, tide=TIDE)["surge"].std() < 0.25
    assert "As given" in finding(bm.assess(short, tide=TIDE, **FEW))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tide": {"sea": 100 * TIDE}}, "units"),
        ({"tide": {"sea": TIDE[:900]}}, "no prediction"),
        ({"tide": {"sea": "predicted"}}, "Unknown"),
        ({"tide": {"see": TIDE}}, "Unknown"),
        ({"tide": {"sea": COAST["sea"]}}, "no surge"),
        ({"tide": TIDE}, "mapping"),
        ({"tide": {"sea": TIDE}, "thresholds": {"sea": 3, "waves": 2}}, "thresholds="),
    ],
)
def test_bad_tides(options, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.assess(COAST, **options, **FEW)


@pytest.mark.slow
def test_the_command_takes_predictions(tmp_path, capsys):
    table = COAST[["sea"]].assign(predicted=TIDE).resample("D").max()
    table.rename_axis("date").to_csv(data := tmp_path / "gauge.csv")
    options = ["--tide", "sea=predicted", "--draws", 20, "-o", page := tmp_path / "gauge.html"]
    assert cli.main(["assess", *map(str, [data, *options])]) == 0
    assert "As given for sea" in capsys.readouterr().out
    assert "Not drawn" not in page.read_text("utf-8")


def test_vlissingen():
    fit = bm.assess(outside_record("vlissingen"), **FEW)
    level = fit.return_level(years=100)
    assert fit.check()["passed"].all()
    assert level.lower < 427 < level.upper


@allow_warnings
@pytest.mark.parametrize("hours", [3, 4, 6])
def test_coarse_steps_do_not_lower_the_level(hours):
    every, coarse = (bm.assess(COAST["sea"].iloc[::step], **FEW) for step in (1, hours))
    level = every.return_level(years=1).value
    assert coarse.return_level(years=1).value == pytest.approx(level, abs=0.06)
    assert any("hide the sun's tide" in text for text in coarse.warnings) == (hours == 6)
