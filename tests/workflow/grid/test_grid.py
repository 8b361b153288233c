"""A grid's inputs, its answers as Datasets, and what it refuses."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmev as bm
from bayesmev.cli import main
from tests.helpers import QUIET, allow_warnings
from tests.workflow.grid.made_up import GMST, daily, maxima

SHIFTING = {"formula": {"loc": "gmst"}, "draws": 50, **QUIET}


@pytest.fixture(scope="module")
def warmed():
    return bm.fit_grid(maxima(shift=2), covariates=GMST, **SHIFTING)


@allow_warnings
def test_a_daily_cell_is_exactly_its_assessment():
    data, options = daily(), {"draws": 20, "populations": None, **QUIET}
    grid, study = bm.fit_grid(data, **options), bm.assess(data.isel(x=1), **options)
    high = xr.DataArray([13.0, 15.0], dims="x")
    periods = grid.return_period("wind > high and rain > 4", levels={"high": high})
    expected = study.return_period("wind > 15 and rain > 4")
    assert [periods[key][1] for key in ("value", "lower", "upper")] == pytest.approx(
        [expected.value, *expected.interval()]
    )
    assert grid.return_period(bm.all_above({"wind": high, "rain": 4})).equals(periods)
    assert grid.isel(x=1).findings[:-1].equals(study.findings[:-1])


def test_empty_and_failed_cells_stop_nothing():
    data = maxima()
    data[0, 0], data[0, 1], data[0, 2], data[1, 0, 3], data[1, 1, :9] = np.nan, 5, 7, np.inf, np.nan
    with pytest.warns(bm.FitWarning) as caught:
        grid = bm.fit_grid(data, draws=50, **QUIET)
    assert [str(each.message)[:15] for each in caught] == ["In 2 of 6 cells", "In 1 of 6 cells"]
    assert grid.status[0, 0] == "empty"
    assert "constant at 7" in grid.status[0, 2].item()
    assert "infinite" in grid.status[1, 0].item()
    with pytest.warns(bm.FitWarning, match="In 3 of 6 cells.*NaN"):
        levels = grid.return_level(years=10)
    assert (levels["value"].notnull() == (grid.status == "fitted")).all()
    assert (grid.status == "fitted").sum() == 2
    with pytest.raises(bm.InputError, match="is empty"):
        grid.isel(lat=0, lon=0)


@allow_warnings
def test_answers_keep_the_grid_and_can_be_written(tmp_path):
    data = maxima().rename(lat="y", lon="x").expand_dims(scenario=["low", "high"])
    data = data.assign_coords(lat=data.y + data.x / 9, height=2.0).to_dataset().assign(crs=0)
    data["heat"].attrs["grid_mapping"] = "crs"
    grid = bm.fit_grid(data.transpose("y", "year", ...), draws=50, **QUIET)
    levels = grid.return_level(years=[10, 100])
    assert levels["value"].dims == ("years", "y", "scenario", "x")
    assert levels["value"].attrs.items() >= {"units": "degC", "grid_mapping": "crs"}.items()
    assert {"lat", "height", "crs"} <= set(levels.coords)
    assert (levels.sel(scenario="low") == levels.sel(scenario="high")).to_dataarray().all()
    levels.to_netcdf(tmp_path / "levels.nc")
    periods = grid.return_period("heat > x", levels={"x": levels["value"].sel(years=10)})
    assert periods["value"].values == pytest.approx(10, rel=0.15)


@allow_warnings
def test_covariates_in_every_form(warmed):
    data, expected = maxima(shift=2), warmed.at(gmst=1).return_level(years=20)["value"]
    dated = data.rename(year="time").assign_coords(
        time=xr.date_range("1965", periods=60, freq="YS", calendar="360_day")
    )
    for given, covariates in [
        (data.to_dataset().assign(gmst=GMST), None),
        (data.to_dataset().assign(gmst=GMST.broadcast_like(data)), None),
        (data.isel(year=slice(None, None, -1)), GMST.to_series()),
        (data, {"gmst": GMST.values}),
        (data, {"gmst": GMST[::-1]}),
        (data.assign_coords(year=np.arange(1, 61)), {"gmst": GMST.values}),
        (dated, GMST),
        (dated, GMST.to_dataframe().reset_index()),
    ]:
        grid = bm.fit_grid(given, covariates=covariates, **SHIFTING)
        assert grid.at(gmst=1).return_level(years=20)["value"].values == pytest.approx(
            expected.values, rel=0.01
        )
    own = bm.fit_grid(data, covariates=(GMST * data.lat).rename("gmst"), **SHIFTING)
    assert own.at(gmst=data.lat).return_level(years=20)["value"].values == pytest.approx(
        expected.values, rel=0.01
    )


@allow_warnings
def test_levels_of_maxima_need_no_refit(warmed, monkeypatch):
    monkeypatch.setattr("bayesmev.workflow.grid.answering.assessment_of", None)
    high = maxima().max("year")
    above = warmed.probability(bm.all_above({"heat": high}))["value"]
    below = warmed.probability("heat <= high", levels={"high": high})["value"]
    assert (above + below).values == pytest.approx(1)


def test_infinite_ratios_are_counted():
    grid = bm.fit_grid(maxima((2,), -0.4, 4), covariates=GMST, populations=None, **SHIFTING)
    now, then = grid.at(gmst=1.2), grid.at(gmst=0)
    with pytest.warns(bm.FitWarning) as caught:
        ratio = now.risk_ratio(["heat > 32", "heat > 38", "heat > 900"], then)
    assert any("ratio is infinite" in str(each.message) for each in caught)
    assert (ratio["infinite"][0] == 0).all()
    assert (ratio["infinite"][1] > 0.5).all()
    assert np.isinf(ratio["value"][1]).all()
    assert np.isnan(ratio["value"][2]).all()
    assert bm.plots.grid_map(ratio.isel(event=[0, 1])).collections[0].get_array().count() == 4


def test_a_ratio_from_some_of_the_draws_says_so(warmed):
    with pytest.warns(bm.FitWarning) as caught:
        ratio = warmed.at(gmst=1).risk_ratio("heat > 80", warmed.at(gmst=0))
    assert any("impossible under both" in str(each.message) for each in caught)
    assert (ratio["warnings"] > 0).sum() >= 4


@allow_warnings
def test_both_sides_may_be_selected_apart(warmed):
    now, then = warmed.at(gmst=1), warmed.at(gmst=0)
    whole = now.level_change(against=then)
    assert now.isel(lat=[1]).level_change(against=then.isel(lat=[1])).equals(whole.isel(lat=[1]))
    one = now.isel(lat=1, lon=0).level_change(against=then.isel(lat=1, lon=0))
    assert whole["lower"][1, 0] < one.value < whole["upper"][1, 0]
    assert "gmst as in each cell's record, against" in warmed.level_change(against=then).conditions


def test_a_trend_beside_the_covariate_is_named():
    data, quiet = maxima((1,), shift=4), {"covariates": GMST, "draws": 100, **QUIET}
    for fit in (bm.fit_grid(data, **quiet), bm.assess(data[0], **quiet)):
        with pytest.warns(bm.FitWarning, match="a trend beside 'gmst'"):
            assert fit.at(gmst=1).level_change(against=fit.at(gmst=0)).value < 4
    named = bm.assess(data[0], **quiet, formula={"loc": "gmst"})
    change = named.at(gmst=1).level_change(against=named.at(gmst=0))
    assert change.lower < 4 < change.upper


@allow_warnings
def test_rows_without_a_covariate_are_counted():
    grid = bm.fit_grid(maxima((1,)), covariates=GMST[:40], **SHIFTING)
    assert "rows kept without a covariate: gmst in 20" in repr(grid)
    findings = grid.isel(lat=0).findings.set_index("checked")
    assert findings.loc["missing covariates", "found"] == "gmst in 20 rows."


@allow_warnings
def test_maps_of_one_row_and_of_curved_coordinates(warmed):
    row = bm.plots.grid_map(warmed.isel(lat=[0]).return_level(years=10))
    assert row.get_ylim() == (39.5, 40.5)
    data = maxima().rename(lat="y", lon="x")
    east = (139 + data.x + (data.y - 40) / 2 + 180) % 360 - 180
    curved = bm.fit_grid(data.assign_coords(lat=data.y + data.x / 9, lon=east), draws=50, **QUIET)
    assert np.ptp(bm.plots.grid_map(curved.return_level(years=10)).get_xlim()) < 6
    with pytest.raises(bm.InputError, match="use isel"):
        curved.sel(lat=45, lon=180, method="nearest")


def test_what_a_grid_refuses(warmed):
    data = maxima()
    for ask, cause in [
        (lambda: bm.fit_grid(pd.DataFrame({"a": [1.0]})), "xarray"),
        (lambda: bm.fit_grid(data[0, 0]), "bm.assess"),
        (lambda: bm.fit_grid(data.rename(year="step")), "dim="),
        (lambda: bm.fit_grid(data, formla="trend"), "formula"),
        (lambda: bm.fit_grid(data, formula="gmst"), "gmst"),
        (lambda: bm.fit_grid(data, populations="kinds"), "labels or tides"),
        (lambda: bm.fit_grid(data, storm_gap=3), "annual maxima"),
        (lambda: bm.fit_grid(data, thresholds={"heat": data.max("year")}), "cannot be a map"),
        (lambda: warmed.return_period("hot > 3"), "hot"),
        (lambda: warmed.return_period("heat > a", levels={"a": data}), "dimension 'year'"),
        (lambda: warmed.return_period("heat > a", levels={"a": data[:1, :, 0]}), "lacks some"),
        (lambda: warmed.return_level(years=0.001), "No cell has an answer"),
        (lambda: warmed.at(gmst=[0, 1]), "one value or a map"),
        (lambda: warmed.risk_ratio("heat > 3", warmed.isel(lat=[0])), "same grid"),
        (lambda: warmed.sel(lat=0), "nearest"),
        (
            lambda: warmed.isel(lat=0, lon=0).probability(bm.all_above({"heat": data[..., 0]})),
            "only a grid",
        ),
    ]:
        with pytest.raises(bm.InputError, match=cause):
            ask()


@allow_warnings
def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = maxima(shift=2)
    data.to_netcdf("heat.nc")
    GMST.to_dataframe().to_csv("gmst.csv")
    fit = ["--covariates", "gmst.csv", "--formula", "loc=gmst", "--draws", "50"]
    asked = ["--at", "gmst=1", "--against", "gmst=0", "-e", "heat > 35", "--level", "heat"]
    assert main(["grid", "heat.nc", "-o", "maps.nc", "--save", "fit.zarr", *fit, *asked]) == 0
    assert main(["grid", "fit.zarr", "-o", "again.nc", *asked]) == 0
    maps, grid = xr.load_dataset("maps.nc"), bm.fit_grid(data, covariates=GMST, **SHIFTING)
    assert maps.equals(xr.load_dataset("again.nc"))
    ratio = grid.at(gmst=1).risk_ratio("heat > 35", grid.at(gmst=0))
    assert maps["risk_ratio_lower"][0].values == pytest.approx(ratio["lower"].values)
    assert main(["grid", "heat.nc", "-o", "plain.nc", "--draws", "50"]) == 0
    assert not list(tmp_path.glob(".*"))
    for wrong, cause in [
        (["grid", "heat.nc", "-o", "heat.nc"], "overwrite"),
        (["grid", "heat.nc", "-o", "out.nc", "--save", "maps.nc"], "not a fitted grid"),
        (["grid", "fit.zarr", "-o", "out.nc", *fit], "is fitted"),
        (["grid", "fit.zarr", "-o", "heat.nc"], "holds no maps"),
        (["grid", "heat.nc", "-o", "out.nc", "--at", "gmts=1"], "gmts"),
        (["grid", "gmst.csv", "-o", "out.nc"], "cannot be read"),
        (["query", "fit.zarr", "--level", "heat"], "bayesmev grid"),
    ]:
        assert main(wrong) == 1
        assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_data_in_memory_need_no_dask(tmp_path):
    script = (
        "import sys; sys.modules['dask'] = None\n"
        "import bayesmev as bm; from tests.workflow.grid.made_up import maxima\n"
        f"bm.fit_grid(maxima(), store={str(tmp_path / 'g.zarr')!r}).return_level(years=9)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
