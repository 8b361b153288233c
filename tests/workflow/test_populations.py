"""Storm populations, against coasts whose truths are known."""

import json
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmev as bm
from bayesmev import cli
from bayesmev.dependence.populations.law import PeakLaw, PeakMargin
from bayesmev.risk.events.parser import parse_event
from bayesmev.risk.path_estimator import PathEstimator
from benchmarks import hurricanes
from tests.helpers import QUIET, allow_warnings, gaussian_rows, outside_record

pytestmark = allow_warnings
FEW = {"draws": 100, **QUIET}
RECORD, LABELS = hurricanes.record("gamma, 3 years", np.random.default_rng(0))
BOTH = "a > 120 and b > 0.9"


@cache
def study(kind):
    return bm.assess(RECORD, populations={"labels": LABELS, "none": None}.get(kind, kind), **FEW)


def rate(fit, event):
    return 1 / fit.return_period(event).value


@pytest.mark.parametrize("kind", ["auto", "labels"])
def test_rare_storms_are_covered(kind):
    storms = hurricanes.gamma_storms(10**5, np.random.default_rng(1))
    for event, levels in {BOTH: (120, 0.9), "a > 170": (170, 0), "b > 1.2": (0, 1.2)}.items():
        truth, period = 3 / (storms > levels).all(axis=1).mean(), study(kind).return_period(event)
        assert period.lower < truth < period.upper
        assert 1 / 4 < period.value / truth < 4
    assert study(kind).check()["passed"].all()
    _, lower, upper = study(kind).populations.iloc[1]
    assert lower < 1 / 3 < upper


def test_one_population_fails_its_check_and_the_remedy_mends_it():
    assert any("populations=" in text for text in study("none").warnings)
    assert not study("labels").warnings


def test_the_storms_set_apart_are_the_hurricanes():
    table = study("auto").membership
    np.testing.assert_allclose(table.sum(axis=1), 1)
    assert set(apart := table.index[table["rare"] > 0.9]) <= set(LABELS.index)
    assert len(apart) > len(LABELS) / 2
    found = study("auto").findings.set_index("checked").loc["populations", "found"]
    assert f"{apart[0]:%Y-%m-%d}" in found


@pytest.mark.parametrize("event", [BOTH, "a > 45", "a + 100 * b > 90"])
def test_rates_add(event):
    fit = study("labels")
    each = [rate(fit.at(population=name), event) for name in fit.populations.index]
    assert sum(each) == pytest.approx(rate(fit, event), rel=0.03)


def test_a_population_has_its_rate_and_its_season():
    fit, storms = study("labels").at(population="hurricane"), "a > -1"
    assert rate(fit, storms) == pytest.approx(study("labels").populations.iloc[1, 0], rel=1e-6)
    september, march = (rate(fit.at(time=f"2019-{month}"), storms) for month in ("09", "03"))
    assert september > 2 * rate(fit, storms) > 10 * march


def test_a_trend_lifts_rare_storms_too():
    rise = 0.02 * (RECORD.index.year - 2019)
    fit = bm.assess(RECORD["b"] + rise.to_numpy(), populations=LABELS, **FEW)
    now, later = (fit.at(time=year).return_level(years=100).value for year in (2019, 2044))
    assert later - now == pytest.approx(0.5, abs=0.1)
    assert now == pytest.approx(study("labels").return_level("b", 100).value, rel=0.1)


def test_storms_seen_in_a_short_column_keep_their_rate():
    longer = pd.DataFrame({"c": gaussian_rows(3 * len(RECORD), 0)["a"].to_numpy()})
    longer = longer.set_axis(pd.date_range(end=RECORD.index[-1], periods=len(longer)))
    fit = bm.assess(longer.join(RECORD["b"]), **FEW)
    alone = bm.assess(RECORD["b"], **FEW)
    assert rate(fit, "b > 0.8") == pytest.approx(rate(alone, "b > 0.8"), rel=0.25)


def test_annual_maxima():
    rng = np.random.default_rng(0)
    rare = np.where(rng.random(100) < 0.1, rng.gamma(8, 2.5, 100), 0)
    peaks = pd.Series(np.maximum(rng.gumbel(5, 1, 100), rare), range(1920, 2020), name="q")
    labels = pd.Series("ice jam", peaks.index[rare > 0])
    for populations in ("auto", labels):
        fit = bm.assess(peaks, populations=populations, **FEW)
        chance = fit.probability("q > 20")
        assert chance.lower < 0.1 * stats.gamma(8, scale=2.5).sf(20) < chance.upper
        assert fit.membership.iloc[:, 1][peaks.idxmax()] > 0.9


def test_two_common_populations_each_get_the_whole_model():
    days = pd.date_range("1990", periods=7305)
    melt, z = days.month.isin([4, 5, 6]), gaussian_rows(len(days), 0.0)["a"].to_numpy()
    flow = pd.DataFrame({"q": np.where(melt, 10 + z, np.exp(0.7 * z))}, days)
    fit = bm.assess(flow.assign(kind=np.where(melt, "melt", "rain")), populations="kind", **FEW)
    truths = {
        ("melt", 12.5): melt.mean() * stats.norm.sf(2.5),
        ("rain", 6): (~melt).mean() * stats.lognorm(0.7).sf(6),
    }
    for (name, level), truth in truths.items():
        errors = np.log(fit.at(population=name).probability(f"q > {level}").draws / truth)
        assert abs(errors.mean()) < 3.3 * errors.std() < 1.5
    assert fit.at(time="2009-01", population="melt").probability("q > 5").value == 0


@pytest.mark.slow
def test_one_kind_of_storm_mostly_keeps_the_plain_answers():
    fits = [bm.assess(gaussian_rows(4000, 0.5, seed), per_year=200, **FEW) for seed in range(6)]
    assert sum(len(fit.populations) == 1 for fit in fits) >= 3
    assert all(fit.membership["ordinary"].min() > 0.5 for fit in fits)


def test_the_law_of_peaks_against_quadrature():
    scale, one = np.tile(np.linspace(-50, 50, 3), (2, 1)), np.ones(1)
    margins = {
        n: PeakMargin(1, -np.inf, scale, -np.inf, 0 * one, 0 * one, one, 0 * one, one) for n in "ab"
    }
    law, rho = PeakLaw(margins, 1, {"a": 0.9 * one, "b": 0.5 * one}), 0.45
    both = integrate.quad(
        lambda x: stats.norm.pdf(x) * stats.norm.sf((1.5 - rho * x) / np.sqrt(1 - rho**2)), 2, 12
    )[0]
    truths = {"a > 2 and b > 1.5": both, "a + 2 * b > 6": stats.norm.sf(6 / np.sqrt(5 + 4 * rho))}
    for text, truth in truths.items():
        for general in (False, True):
            found = PathEstimator(law, parse_event(text, ("a", "b")), general)
            assert found.value == pytest.approx(truth, rel=0.01)


def test_simulation_follows_the_law():
    fit = study("auto")
    rows = fit.simulate(4000, given="a > 50", random_seed=1)
    assert (rows["a"] > 50).all()
    share = fit.probability("a > 50 and b > 0.6").value / fit.probability("a > 50").value
    assert (rows["b"] > 0.6).mean() == pytest.approx(share, abs=0.04)


@pytest.mark.parametrize("kind", ["auto", "labels"])
def test_saved_repeated_and_summarised(kind, tmp_path):
    fit = study(kind)
    fit.save(tmp_path / "fit.nc")
    names = {"bm": bm, "data": RECORD, "labels": LABELS}
    exec(fit.calls, names)
    for again in (bm.load(tmp_path / "fit.nc"), names["fit"]):
        assert again.return_period(BOTH).interval() == fit.return_period(BOTH).interval()
        pd.testing.assert_frame_equal(again.membership, fit.membership)
    storms = fit.idata["posterior"][f"{fit.populations.index[1]}_storms"]
    assert float(storms.mean()) / 30 == pytest.approx(fit.populations.iloc[1, 0], rel=0.01)
    assert len(az.summary(fit.idata, var_names=["shape"])) == 2


def test_a_date_labels_its_whole_storm_in_an_hourly_record():
    hours = pd.date_range("2000", periods=30_000, freq="h")
    sea = pd.Series(np.convolve(gaussian_rows(len(hours), 0)["a"], np.ones(12), "same"), hours)
    starts = np.arange(2010, len(hours), 6000)
    for start, height in zip(starts, (30, 40, 35, 50, 45), strict=True):
        sea.iloc[start : start + 40] += height * np.hanning(40)
    labels = pd.Series("cyclone", hours[starts + 20].strftime("%Y-%m-%d"))
    fit = bm.assess(sea.rename("sea"), populations=labels, **FEW)
    assert fit.membership["cyclone"].sum() == 5
    assert fit.at(population="other").return_level(years=3).value < 18


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (pd.Series("hurricane", pd.date_range("1900", periods=9)), "None of the 9 labels matches"),
        (LABELS[:2], "'hurricane' has under 3 storms"),
        (pd.Series(1, LABELS.index), "numbers"),
        ("a", "numbers"),
        ("kind", "Unknown"),
        (pd.Series(list("ABCDEFGHIJ"), RECORD.index[::1100]), "2 to 8"),
        (pd.Series(["x", "y"], LABELS.index[[0, 0]]), "two different labels"),
        (3, "must be 'auto', None"),
    ],
)
def test_bad_labels(labels, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.assess(RECORD, populations=labels, **FEW)


def test_what_cannot_be_asked_of_one_population():
    alone = study("labels").at(population="hurricane")
    for ask in (
        lambda: alone.contour(years=100),
        lambda: alone.probability(BOTH, empirical=True),
        lambda: study("labels").at(population="typhoon"),
        lambda: study("none").at(population="rare"),
    ):
        with pytest.raises(bm.InputError, match="population"):
            ask()


@pytest.mark.slow
def test_the_command_takes_labels_and_reports_their_share(tmp_path, capsys):
    RECORD["b"].rename_axis("date").to_csv(data := tmp_path / "coast.csv")
    LABELS.rename("<b>kind").rename_axis("date").to_csv(labels := tmp_path / "storms.csv")
    options = ["--populations", labels, "--draws", 20, "-o", page := tmp_path / "coast.html"]
    assert cli.main(["assess", *map(str, [data, *options]), "--json"]) == 0
    found = {row["checked"]: row for row in json.loads(capsys.readouterr().out)["findings"]}
    assert "hurricane" in found["populations"]["found"]
    text = page.read_text("utf-8")
    assert "hurricane storms bring 100%" in text
    assert "Not drawn" not in text


def test_miami_sets_its_hurricanes_apart():
    fit = bm.assess(outside_record("miami_s22_detrended"), **FEW)
    assert fit.check()["passed"].all()
    # Andrew, Irma and Irene.
    apart = fit.membership["rare"].nlargest(3).index.strftime("%Y-%m-%d")
    assert set(apart) == {"1992-08-24", "2017-09-10", "1999-10-15"}


def test_labelled_storms_that_the_gauge_missed_are_named():
    gappy = RECORD.copy()
    gappy.loc[LABELS.index[::2], "b"] = np.nan
    for record in (gappy, RECORD.drop(LABELS.index[::2])):
        said = bm.assess(record, populations=LABELS, **FEW).warnings
        assert any("'b' is missing in" in text for text in said)
    assert not any("is missing in" in text for text in study("labels").warnings)
    gappy.loc[LABELS.index, "b"] = np.nan
    with pytest.raises(bm.InputError, match="missing in every storm of 'hurricane'"):
        bm.assess(gappy, populations=LABELS, **FEW)
