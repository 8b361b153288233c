"""An ensemble's members, pooled as records of one climate."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmev as bm
from bayesmev.cli import main
from bayesmev.workflow.assess.members import alike
from tests.helpers import QUIET

YEARS = np.arange(1981, 2021)
WARMING = pd.Series(np.linspace(0, 1.2, 40), YEARS, name="gmst")
SHIFTING = {"formula": {"loc": "gmst"}, "populations": None, **QUIET}


def maxima(size=12, seed=1):
    values = np.random.default_rng(seed).gumbel(30 + 2 * WARMING, 1.5, (size, 40))
    coords = {"run": [f"r{k}" for k in range(size)], "year": YEARS}
    return xr.DataArray(values, coords, name="heat", attrs={"units": "degC"})


def test_members_narrow_the_interval_and_hold_the_truth():
    pooled = bm.assess(maxima(), members="run", covariates=WARMING, **SHIFTING)
    alone = bm.assess(maxima()[0], covariates=WARMING, **SHIFTING)
    level, wide = (fit.at(gmst=1).return_level(years=100, count="rows") for fit in (pooled, alone))
    assert level.lower < stats.gumbel_r(32, 1.5).isf(0.01) < level.upper
    assert level.upper - level.lower < (wide.upper - wide.lower) / 2.5
    assert level.unit == "degC"
    assert "members='run'" in pooled.calls


def test_every_layout_gives_one_answer(tmp_path):
    data = maxima(4)
    long = data.to_dataframe().reset_index()
    each = WARMING.to_xarray().rename(index="year").expand_dims(run=data["run"])
    layouts = [
        (data, WARMING),
        (data.T, each),
        (data.to_series(), {"gmst": WARMING.to_numpy()}),
        (long.sort_values(["year", "run"], ascending=[False, True]), WARMING.to_frame()),
        (long, {"gmst": np.tile(WARMING, 4)}),
    ]
    fits = [bm.assess(x, members="run", covariates=c, **SHIFTING) for x, c in layouts]
    fits[0].save(tmp_path / "fit.nc")
    levels = [fit.at(gmst=1).return_level(years=50).value for fit in fits]
    levels.append(bm.load(tmp_path / "fit.nc").at(gmst=1).return_level(years=50).value)
    assert levels == pytest.approx([levels[0]] * 6, rel=1e-9)


@pytest.mark.parametrize("calendar", ["standard", "360_day", None])
def test_no_storm_spans_two_members(calendar):
    times = xr.date_range("2001-01-01", periods=720, calendar=calendar or "standard")
    values = np.random.default_rng(1).gumbel(size=(20, 720))
    values[:, [0, -1]] += 4
    data = xr.DataArray(values, {"time": times} if calendar else {}, ["run", "time"], "x")
    rate = {} if calendar else {"per_year": 360}
    study = bm.assess(data, members="run", storm_gap=3, populations=None, **rate, **QUIET)
    record = study._part.extremes.record
    edges = np.flatnonzero(np.isin(np.arange(values.size) % 720, [0, 719]))
    assert record.storms.starts(edges, 3).all()
    assert record.rates.rows == pytest.approx(365.25 if calendar == "standard" else 360, rel=1e-3)
    assert np.ptp(record.covariates["trend"]) < 2


def test_members_that_differ_or_repeat_are_named():
    data = maxima(6)
    with pytest.warns(bm.FitWarning, match="differ between the members"):
        bm.assess(data + 3 * (data["run"] == "r0"), members="run", covariates=WARMING, **SHIFTING)
    shared = np.random.default_rng(2).normal(size=40)
    with pytest.warns(bm.FitWarning, match="rise and fall together"):
        bm.assess(data + 2 * shared, members="run", covariates=WARMING, **SHIFTING)
    named = SHIFTING | {"formula": {"loc": "gmst + nino"}}
    covariates = WARMING.to_frame().assign(nino=shared)
    assert not bm.assess(data + 2 * shared, members="run", covariates=covariates, **named).warnings


def test_the_test_of_one_law_is_scipys():
    values = np.random.default_rng(1).gumbel(size=(3, 40)).round(1)
    groups = np.arange(40) % 5
    expected = stats.kruskal(*(values[:, groups == g] for g in range(5)), axis=1).pvalue
    assert alike(values, groups) == pytest.approx(expected)


def test_what_cannot_be_pooled():
    data, long = maxima(3), maxima(3).to_dataframe().reset_index()
    for given, options, cause in [
        (data, {"members": "rnu"}, "members"),
        (data.expand_dims(lat=[1, 2]), {}, "fit_grid"),
        (pd.concat([long, long]), {}, "more than once in the member 'r0'"),
        (data, {"history": bm.History(1900, 1950, 40, {})}, "history="),
        (data, {"populations": pd.Series({1990: "a"})}, "a column of the data"),
        (data, {"covariates": WARMING.set_axis(YEARS - 100)}, "a row for only 0"),
    ]:
        with pytest.raises(bm.InputError, match=cause):
            bm.assess(given, **{"members": "run", **options})


def test_the_command_pools_and_answers_for_a_covariate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = maxima(3).to_dataset().assign(gmst=("year", WARMING.to_numpy()))
    data.to_netcdf("runs.nc")
    data.to_dataframe().to_csv("runs.csv")
    expected = (
        bm.assess(data, members="run", draws=100, **SHIFTING).at(gmst=1).return_level(years=50)
    )
    asked = "--members run --formula loc=gmst --populations none --draws 100 --at gmst=1 --json"
    monkeypatch.setattr("bayesmev.workflow.report.page.write_report", lambda *_, **__: None)
    for file in ("runs.nc", "runs.csv"):
        assert main(["assess", file, *asked.split(), "--level", "heat", "--years", "50"]) == 0
        found = json.loads(capsys.readouterr().out)
        assert found["answers"][0]["value"] == pytest.approx(expected.value)
