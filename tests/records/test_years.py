"""The yearly rate, on records whose true length is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmev as bm
from tests.helpers import allow_warnings, autoregression, gaussian_rows, gumbel_rows, timed

pytestmark = allow_warnings
DAYS = pd.date_range("1980", "2019-12-31")
WINTER = 1 + np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)


def fitted(data, **options):
    return bm.fit_mle(bm.ThresholdExcesses(data, **options), "logistic")


def implied_rate(fit, event):
    return 1 / (fit.return_period(event).value * fit.probability(event).value)


def steps(*parts):
    ranges = [pd.date_range(str(a), str(b), freq=step, inclusive="left") for a, b, step in parts]
    return ranges[0].append(ranges[1:])


def events(weights, n=2000, seed=0):
    chosen = np.random.default_rng(seed).choice(len(DAYS), n, False, weights / weights.sum())
    return DAYS[np.sort(chosen)]


def bursts(starts, length, step):
    return pd.DatetimeIndex(np.unique(np.add.outer(starts.values, np.arange(length) * step)))


def at_random_moments(n, years, seed=0):
    offsets = np.sort(np.random.default_rng(seed).uniform(0, years * 365.25, n))
    return pd.Timestamp("1980") + pd.to_timedelta(offsets, "D").round("s")


MINUTE, HOUR = np.timedelta64(1, "m"), np.timedelta64(1, "h")
RECORDS = {
    "slow, then fast": (steps((1980, 2005, "3h"), (2005, 2020, "h")), 40),
    "fast, then slow": (steps((1980, 1982, "h"), (1982, 2020, "D")), 40),
    "three steps and a hole": (steps((1980, 1990, "D"), (1995, 2000, "6h"), (2000, 2002, "h")), 17),
    "monthly, then daily": (steps((1950, 2000, "MS"), (2000, 2010, "D")), 60),
    "events, mostly in winter": (events(0.02 + WINTER**4), 40),
    "events, only in winter": (events(1.0 * (WINTER > 1.3)), 40),
    "events with a hole": (events(1.0 * ((DAYS.year < 1990) | (DAYS.year > 1999))), 30),
    "random moments": (at_random_moments(3000, 20), 20),
    "bursts on a schedule": (bursts(steps((1980, 1983, "6h")), 10, MINUTE), 3),
    "bursts in storms": (bursts(events(0.1 + WINTER, 400), 18, HOUR), 40),
    "a tenth of the days lost": (events(np.ones(len(DAYS)), 13_149), 36),
}


@pytest.mark.parametrize("name", RECORDS)
def test_the_length_of_a_record(name):
    index, years = RECORDS[name]
    assert len(index) / bm.RadialExcesses(timed(index)).per_year == pytest.approx(years, rel=0.02)


def test_a_rate_that_cannot_be_known_is_refused_and_can_be_given():
    data = timed(events(np.ones(len(DAYS)), 8000))
    with pytest.raises(bm.InputError, match=r"if only events were kept.*per_year="):
        fitted(data).return_level("a", 10)
    assert implied_rate(fitted(data, per_year=200), "a > 8") == pytest.approx(200)


def test_seasons_seen_unequally_leave_the_period_unchanged():
    def period(data):
        return fitted(data, thresholds=5.0).return_period("a > 6.5").value

    days = DAYS[DAYS.year < 2016]
    rough = np.isin(days.month, [11, 12, 1, 2])
    whole = timed(days) + 3.0 * rough[:, None]
    uneven = whole[(days.year < 1992) | np.isin(days.month, [6, 7, 8])]
    assert period(uneven) == pytest.approx(period(whole[days.year < 1992]), rel=0.08)
    assert "not observed equally" in bm.ThresholdExcesses(uneven).warnings[0]
    # Without a season in the extremes, there is nothing to allow for.
    assert not bm.ThresholdExcesses(timed(uneven.index)).warnings


@pytest.mark.parametrize("offset", ["0h", "9h"])
def test_each_column_has_its_own_rate(offset, tmp_path):
    data = timed(steps((2000, 2006, "3h")))
    data["b"] = data["b"].where(data.index.hour == pd.Timedelta(offset).seconds // 3600)
    fitted(data, quantile=0.95).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert [implied_rate(fit, f"{n} > 7") for n in "ab"] == pytest.approx([2922, 365.25])
    assert fit.return_level("b", 1).value == pytest.approx(stats.gumbel_r.isf(1 / 365.25), abs=0.7)
    with pytest.raises(bm.InputError, match="one clock"):
        fit.return_period("a > 5 and b > 5")
    given = fitted(data, per_year={"a": 2000, "b": 100}, quantile=0.95)
    assert [implied_rate(given, f"{n} > 7") for n in "ab"] == pytest.approx([2000, 100])


def test_missing_values_do_not_lower_a_columns_rate_but_a_missing_season_does():
    data, rng = timed(DAYS), np.random.default_rng(1)
    for seen in (rng.random(len(DAYS)) < 0.7, rng.random(len(DAYS)) < 0.2, DAYS.year > 2009):
        fit = fitted(data.assign(b=data["b"].where(seen)))
        assert implied_rate(fit, "a > 6 and b > 6") == pytest.approx(365.25)
    fit = fitted(data.assign(b=data["b"].where(DAYS.month < 5)))
    assert implied_rate(fit, "b > 6") == pytest.approx(120.25, rel=0.01)


def test_annual_maxima_of_uneven_records_lose_no_year():
    mixed = timed(steps((1980, 2000, "6h")))
    mixed["b"] = mixed["b"].where(mixed.index.hour == 0)
    for data in (timed(steps((1980, 1990, "D"), (1990, 2000, "3h"))), mixed):
        assert bm.BlockMaxima(data, "year").maxima.count().tolist() == [20, 20]
    assert bm.BlockMaxima(timed(events(0.02 + WINTER**4)), "year").maxima.count().min() >= 38


@pytest.mark.parametrize("missing", [0, 0.5, 0.8])
def test_declustering_keeps_each_columns_years(missing):
    data = timed(DAYS)
    data.iloc[: int(missing * len(data)), 1] = np.nan
    fit = fitted(bm.clusters.decluster(data, 0.95))
    level = stats.gumbel_r.isf(1 / 365.25)
    for name in "ab":
        seen = data[name].count() / 365.25 / (data[name] > level).sum()
        assert fit.return_period(f"{name} > {level}").value == pytest.approx(seen, rel=0.3)


def test_a_column_out_of_service_does_not_break_up_the_others_storms():
    data = autoregression(20_000, 0.9)
    data.iloc[2000:, 1] = np.nan
    alone, beside = (
        bm.clusters.find(rows, thresholds=2.0, run_length=24) for rows in (data[["a"]], data)
    )
    assert (beside["a"] > 2).sum() == pytest.approx(len(alone), abs=3)


@pytest.mark.parametrize("kind", [bm.ThresholdExcesses, bm.RadialExcesses, bm.conditional.fit_mle])
def test_declustered_rows_are_not_told_to_decluster(kind):
    storms = bm.clusters.decluster(autoregression(60_000, 0.98))
    made = kind(storms)
    assert not any("cluster" in text for text in made.warnings)
    thresholds = getattr(made, "sample", made).margins.params["loc"].values
    assert (thresholds >= list(storms.attrs["thresholds"].values())).all()


def test_sorted_rows_are_not_taken_for_storms():
    data = gumbel_rows(1000).sort_values("b")
    for made in (bm.ThresholdExcesses(data), bm.clusters.extremal_index(data)):
        (warning,) = made.warnings
        assert "sorted by 'b'" in warning


def test_four_centuries_of_days():
    index = pd.date_range("1850", "2250", unit="ns")
    assert bm.RadialExcesses(timed(index)).per_year == 365.25


@pytest.mark.parametrize(
    ("calendar", "rate"), [("noleap", 365), ("360_day", 360), ("standard", 365.25)]
)
def test_climate_calendars(calendar, rate, tmp_path):
    time = xr.date_range("2255", periods=4400, calendar=calendar, use_cftime=True)
    columns = {name: ("time", column) for name, column in gumbel_rows(4400).items()}
    xr.Dataset(columns, {"time": time}).to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    data = bm.read_table(tmp_path / "run.nc")
    fitted(data).save(tmp_path / "fit.nc")
    sample = bm.load(tmp_path / "fit.nc").sample
    assert (sample.per_year, list(sample.data.index)) == (rate, list(time))
    assert bm.BlockMaxima(data, "year").maxima.count().tolist() == [12, 12]
    assert bm.BlockMaxima(data, "month").per_year == 12


@pytest.mark.parametrize("margins", ["record", "fitted", "known"])
def test_rows_kept_for_one_high_variable_are_all_used(margins):
    record = gaussian_rows(5000, 0.6).set_axis(DAYS[:5000])
    kept = record[
        record["a"] > (stats.norm.isf(0.1) if margins == "known" else record["a"].quantile(0.9))
    ]
    given = {"record": record, "fitted": bm.fit_margins(record), "known": stats.norm()}[margins]
    fit = bm.conditional.fit_mle(kept, "a", margins=given, quantile=0.9, margin_quantile=0.9)
    assert len(fit.residuals()) == len(kept)
    whole = bm.conditional.fit_mle(record, "a", margins=given, quantile=0.9, margin_quantile=0.9)
    event = "a > 3 and b > 2"
    assert fit.probability(event).value == pytest.approx(whole.probability(event).value)
    if margins == "known":
        with pytest.raises(bm.InputError, match=r"selected.*per_year="):
            fit.return_period(event)
    else:
        assert implied_rate(fit, event) == pytest.approx(365.25)
