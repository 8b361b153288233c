"""Memory: it is found, every model allows for it, and questions can count storms."""

import numpy as np
import pandas as pd
import pytest

import bayesmev as bm
from tests.helpers import SHORT, allow_warnings, gumbel_rows, outside_record

ROWS = gumbel_rows(2500)
# Each row lasts five steps, so this holds just what ROWS does.
REPEATED = ROWS.loc[ROWS.index.repeat(5)].reset_index(drop=True) + np.random.default_rng(0).normal(
    0, 1e-3, (12_500, 2)
)
EVENT = "a > 7 and b > 7"
FITS = {
    "censored": lambda data, **options: bm.fit(
        bm.ThresholdExcesses(data, quantile=0.93, **options), "logistic", adjust=True, **SHORT
    ),
    "angular": lambda data, **options: bm.fit(
        bm.RadialExcesses(data, len(data) // 15, margin_quantile=0.93, **options),
        "logistic",
        adjust=True,
        **SHORT,
    ),
    "conditional": lambda data, **options: bm.conditional.fit(
        data, quantile=0.9, margin_quantile=0.93, **options, **SHORT
    ),
    "maximum": lambda data, **options: bm.fit_mle(
        bm.ThresholdExcesses(data, quantile=0.93, **options), "logistic"
    ),
}


@allow_warnings
@pytest.mark.parametrize("kind", FITS)
def test_repeating_each_row_adds_no_evidence_and_no_storms(kind):
    once, repeated = FITS[kind](ROWS, per_year=100), FITS[kind](REPEATED, per_year=500)
    widths = [np.diff(np.log(fit.probability(EVENT).interval(0.8))) for fit in (once, repeated)]
    assert widths[1] == pytest.approx(widths[0], rel=0.3)
    rows, storms = (repeated.return_period(EVENT, count=count) for count in ("rows", "storms"))
    assert (rows.count, storms.count) == ("rows", "storms")
    assert storms.value / rows.value == pytest.approx(5, rel=0.15)
    assert repeated.mean_duration(EVENT).value == pytest.approx(5, rel=0.15)


@allow_warnings
def test_independent_rows_are_left_as_they_are():
    sample = bm.ThresholdExcesses(ROWS, per_year=100)
    plain, heeding = (bm.fit(sample, "logistic", adjust=a, **SHORT) for a in (None, "memory"))
    assert plain.params.equals(heeding.params)
    assert plain.return_period(EVENT, count="storms").value == plain.return_period(EVENT).value


def test_errors_and_tic_allow_for_storms():
    once, repeated = (FITS["maximum"](data) for data in (ROWS, REPEATED))
    assert repeated.stderr["alpha"] == pytest.approx(once.stderr["alpha"], rel=0.25)
    penalties = [fit.tic + 2 * fit.loglik for fit in (once, repeated)]
    assert penalties[1] / penalties[0] == pytest.approx(5, rel=0.3)


def test_automatic_thresholds_count_storms():
    once, repeated = (bm.ThresholdExcesses(data).thresholds["a"] for data in (ROWS, REPEATED))
    assert repeated == pytest.approx(once, abs=0.15)


def test_a_level_for_storms_gives_back_its_period():
    fit = FITS["maximum"](REPEATED, per_year=500)
    level = fit.return_level("a", 50, joint_with="b > 5", count="storms").value
    period = fit.return_period(f"a > {level} and b > 5", count="storms")
    assert period.value == pytest.approx(50, rel=0.03)


def test_the_storm_gap_can_be_given():
    hourly = REPEATED.set_axis(pd.date_range("2000", periods=len(REPEATED), freq="h"))
    assert "storm gap: 2D" in repr(bm.ThresholdExcesses(hourly, storm_gap="2D"))
    with pytest.raises(bm.InputError, match="time"):
        bm.ThresholdExcesses(REPEATED, storm_gap="2D")


@allow_warnings
def test_the_buoys_later_storms():
    first, later = (outside_record(f"buoy_{years}") for years in ("1996_2005", "2006_2017"))
    fit = bm.conditional.fit(first, **SHORT)
    assert not [text for text in fit.warnings if "R-hat" in text]
    levels = fit.return_level("Hs", [1, 20], count="storms")
    waves = later["Hs"].dropna()
    above = waves.index[waves > float(levels.value[0])].to_series()
    storms = 1 + (above.diff() > pd.Timedelta("2D")).sum()
    years = len(waves) / 8766
    assert abs(storms - years) < 2 * np.sqrt(years)
    assert levels.upper[1] > waves.max()
