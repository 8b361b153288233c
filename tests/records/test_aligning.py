"""Series on one clock, and the lag to choose."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesmev as bm
from tests.helpers import allow_warnings


def series(start, periods, freq, tz=None):
    index = pd.date_range(start, periods=periods, freq=freq, tz=tz, unit="us")
    return pd.Series(np.random.default_rng(periods).gumbel(size=periods), index)


def same(found, expected):
    pd.testing.assert_series_equal(
        found.dropna(),
        expected.dropna(),
        check_names=False,
        check_freq=False,
        check_index_type=False,
    )


@pytest.mark.parametrize("how", ["max", "min", "sum", "mean"])
@pytest.mark.parametrize("tz", [None, "Europe/London", "America/Sao_Paulo"])
def test_days_are_those_of_the_wall_clock(how, tz):
    hourly = series("2017-01-01", 24 * 365, "h", tz)
    found = bm.align({"a": hourly}, "1D", how)["a"]
    expected = hourly.groupby(hourly.index.date).agg(how)
    assert list(found.index.date) == list(expected.index)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("step", ["3h", "MS", "3MS", "YS"])
def test_other_steps(step):
    hourly = series("2017", 24 * 730, "h")
    same(bm.align([hourly], step)["x1"], hourly.resample(step).max())


def test_each_series_keeps_its_whole_period_and_its_values():
    wave, rain = series("2020-01-10", 24 * 40, "h"), series("2020-01-01", 30, "D")
    found = bm.align({"wave": wave, "rain": rain})
    same(found["rain"], rain)
    same(found["wave"], wave.resample("D").max())
    assert found.attrs["dropped"] == {"wave": 0, "rain": 0}
    joined = pd.concat({"wave": wave, "rain": rain}).unstack(0)
    pd.testing.assert_frame_equal(bm.align(joined), found)


def test_the_longest_step_sets_the_zone():
    wave = series("2020-01-01 05:00", 24 * 20, "h", "UTC")
    rain = series("2020-01-01", 20, "D", "America/New_York")
    found = bm.align({"wave": wave, "rain": rain})
    same(found["rain"], rain)
    np.testing.assert_array_equal(found["wave"], wave.to_numpy().reshape(20, 24).max(axis=1))


def test_days_that_begin_at_nine():
    wave, rain = series("2020-01-01 09:00", 24 * 20, "h"), series("2020-01-01 09:00", 20, "D")
    with pytest.warns(bm.FitWarning, match="a lag of '-9h'"):
        found = bm.align({"wave": wave, "rain": rain}, lag={"wave": "-9h"})
    same(found["rain"], rain.shift(-9, freq="h"))
    np.testing.assert_array_equal(found["wave"], wave.to_numpy().reshape(20, 24).max(axis=1))


def test_a_step_seen_too_little_is_missing_and_told():
    hourly = series("2020", 24 * 10, "h")
    hourly.iloc[24:28], hourly.iloc[72:77] = np.nan, np.nan
    with pytest.warns(bm.FitWarning) as told:
        found = bm.align({"a": hourly}, "1D", "sum")
    assert [str(each.message)[:14] for each in told] == ["19 of the 231 ", "1 sums of 'a' "]
    assert found["a"].isna().tolist() == [day == 3 for day in range(10)]
    assert found["a"].iloc[1] == pytest.approx(hourly.iloc[28:48].sum())
    assert bm.align({"a": hourly}, "1D", coverage=0.5)["a"].count() == 10
    with pytest.warns(bm.FitWarning, match="were dropped"):
        assert bm.align({"a": hourly}, "1D", "sum", coverage=1)["a"].count() == 8


def test_a_series_whose_step_changes_is_seen_throughout():
    buoy = pd.concat([series("2020-01-01", 8 * 31, "3h"), series("2020-02-01", 144 * 10, "10min")])
    same(bm.align({"a": buoy}, "1D")["a"], buoy.resample("D").max())


def test_stamps_a_little_off_the_hour():
    found = bm.align({"a": series("2020-01-01 00:50", 99, "h"), "b": series("2020", 99, "h")})
    np.testing.assert_array_equal(found["a"], found["b"])


def test_hour_24_belongs_to_the_day_that_it_ends(tmp_path):
    rows = [f"2020010{day},{hour},{day}\n" for day in (1, 2, 3) for hour in range(1, 25)]
    (tmp_path / "rain.csv").write_text("YYYYMMDD,HH,rain\n" + "".join(rows))
    found = bm.align(bm.read_table(tmp_path / "rain.csv"), "1D", "sum")["rain"]
    same(found, pd.Series([24.0, 48, 72], pd.date_range("2020", periods=3, name=None)))


@allow_warnings
def test_lags_and_windows():
    wave, rain = series("2020", 24 * 60, "h"), series("2020", 60, "D")
    pair, daily = {"wave": wave, "rain": rain}, wave.resample("D").max()
    found = bm.align(pair, lag={"rain": "2D"}, window={"wave": "3D"})
    same(found["rain"], rain.shift(2, freq="D"))
    same(found["wave"], daily.rolling(7, 6, center=True).max())
    shifted = wave.shift(-3, freq="h").resample("D").max()
    same(bm.align(pair, lag={"wave": "-3h"})["wave"], shifted.iloc[1:])


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (None, {"step": "1h"}, "invent.*step='1D'"),
        (None, {"step": 3}, "a time such as"),
        (None, {"step": "36h", "how": "sum"}, "unequal numbers"),
        (None, {"lag": {"rain": "6h"}}, "whole number"),
        (None, {"window": "90D"}, "Shorten the window"),
        (None, {"window": "12h"}, "whole number"),
        (None, {"how": {"snow": "sum"}}, "snow"),
        (lambda rain: rain.tz_localize("UTC"), {}, "tz_localize"),
        (lambda rain: rain.shift(400, freq="D"), {}, "No two"),
        (lambda rain: rain.reset_index(drop=True), {}, "no dates"),
        (lambda rain: pd.concat([rain, rain]), {}, "more than once"),
    ],
)
def test_what_cannot_be_aligned_is_refused(change, options, cause):
    rain = series("2020", 30, "D").pipe(change or (lambda same: same))
    with pytest.raises(bm.InputError, match=cause):
        bm.align({"wave": series("2020", 720, "h"), "rain": rain}, **options)


def storms(seed, size=4000):
    """Moving maxima over five days. ``flow`` follows ``rain`` by two, with a logistic law."""
    z = bm.family("logistic", alpha=0.5, dim=2).max_stable(size + 6, random_seed=seed)
    table = pd.DataFrame(np.log(z), pd.date_range("2000", periods=size + 6), ["flow", "rain"])
    table = table.rolling(5).max()
    return table.assign(flow=table["flow"].shift(2)).dropna()


def test_the_peak_is_the_lag_that_align_needs():
    table = storms(1).sample(frac=0.9, random_state=1).sort_index()
    chi = bm.diagnostics.lagged_dependence(table, "5D")["chi"].isel(pair=0)
    assert chi.idxmax("lag") == np.timedelta64(2, "D")
    aligned = bm.align(table, lag={"rain": "2D"})
    there = bm.diagnostics.tail_dependence(aligned, [0.95])["chi"].item()
    assert there == pytest.approx(chi.max().item())
    ax = bm.plots.lagged_dependence(table, max_lag="5D", ax=Figure().add_subplot())
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), np.column_stack([np.r_[-5:6], chi]))


def test_the_bands_allow_for_storms():
    # Both below their 0.95 quantiles has probability 0.95 ** theta, and theta = sqrt(2).
    truth = (1 - 2 * 0.95 + 0.95 ** np.sqrt(2)) / 0.05
    found = [
        bm.diagnostics.lagged_dependence(storms(seed), 2).isel(pair=0, lag=-1)
        for seed in range(100)
    ]
    assert np.mean([each["chi_lower"] < truth < each["chi_upper"] for each in found]) >= 0.9
