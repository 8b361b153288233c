"""Lazy grids, their stores, and runs that are interrupted."""

import os
import signal
import threading
import time
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import bayesmev as bm
from bayesmev.workflow.grid.fitting import Fitter
from tests.helpers import QUIET, allow_warnings
from tests.workflow.grid.made_up import maxima

pytestmark = allow_warnings
FEW = {"draws": 50, **QUIET}
DATA = maxima((3, 4), 0.1, 2).where(lambda x: (x.lat > 40) | (x.lon > 41) | (x.year > 1970))


@pytest.fixture(scope="module")
def levels():
    return bm.fit_grid(DATA, **FEW).return_level(years=50)


@pytest.fixture
def fitted(monkeypatch):
    """The blocks that get fitted. The run is interrupted at a None among them."""
    blocks, fit = [], Fitter.__call__

    def counted(self, *arrays):
        if blocks[:1] == [None] and len(blocks) > 2:
            raise KeyboardInterrupt
        blocks.append(arrays[0].shape)
        return fit(self, *arrays)

    monkeypatch.setattr(Fitter, "__call__", counted)
    with dask.config.set(scheduler="synchronous"):
        yield blocks


@pytest.mark.parametrize("chunks", [{"lat": 1, "lon": 1}, {"lon": 3, "year": 7}])
def test_chunks_change_nothing(levels, chunks):
    xr.testing.assert_equal(bm.fit_grid(DATA.chunk(chunks), **FEW).return_level(years=50), levels)


def test_nothing_is_fitted_until_it_is_needed(fitted):
    grid = bm.fit_grid(DATA.chunk(lat=1), **FEW)
    answers = [grid.return_level(years=5), grid.probability("heat > 35"), grid.status, grid.params]
    assert "lazy" in repr(grid)
    assert not fitted
    dask.compute(*answers)
    assert fitted == [(1, 4, 60)] * 3
    grid.sel(lat=41, lon=42)
    assert fitted[3:] == [(60,)]


@pytest.mark.parametrize("name", ["grid.zarr", "grid.nc"])
def test_a_run_resumes_and_its_store_answers(tmp_path, levels, fitted, name):
    data, path = DATA.chunk(lat=1), tmp_path / name
    fitted.append(None)
    with pytest.raises(KeyboardInterrupt):
        bm.fit_grid(data, store=path, **FEW)
    fitted.clear()
    bm.fit_grid(data, store=path, **FEW)
    bm.fit_grid(data, **FEW).save(path)
    xr.testing.assert_equal(bm.load(path).return_level(years=50), levels)
    assert len(fitted) == 1
    assert list(tmp_path.iterdir()) == [path]
    old, changed = bm.load(path), data + 5 * (data.lat == 42)
    moved = bm.fit_grid(
        changed.rename("heat").assign_attrs(data.attrs), store=path, **FEW
    ).return_level(years=50)
    assert len(fitted) == 2
    assert (moved - levels)["value"].mean("lon").values == pytest.approx([0, 0, 5], abs=0.01)
    with pytest.raises(bm.InputError, match="changed since"):
        old.return_level(years=50)


def test_a_stacked_grid_is_saved(tmp_path, levels):
    saved = bm.fit_grid(DATA.stack(cell=["lat", "lon"]), **FEW).save(tmp_path / "grid.nc")
    xr.testing.assert_equal(saved.return_level(years=50).unstack(), levels)


def test_damage_is_named_and_data_are_never_overwritten(tmp_path):
    grid, path = bm.fit_grid(DATA[:1], **FEW), tmp_path / "grid.nc"
    DATA.to_zarr(tmp_path / "data.zarr", zarr_format=2)
    with pytest.raises(bm.InputError, match="open_zarr"):
        bm.load(tmp_path / "data.zarr")
    DATA.to_netcdf(path)
    with pytest.raises(bm.InputError, match="not a fitted grid"):
        grid.save(path)
    path.unlink()
    grid.save(path)
    whole = path.read_bytes()
    with pytest.raises(bm.InputError, match="left as it was"):
        bm.fit_grid(DATA[:1], limits={"heat": (0, 1)}, store=path, **FEW)
    assert path.read_bytes() == whole
    at = whole.index(b'"cells"')
    path.write_bytes(whole[:at] + b"x" + whole[at + 1 :])
    with pytest.raises(bm.InputError, match="damaged"):
        bm.load(path).return_level(years=5)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(bm.InputError, match="cut short"):
        bm.load(path)


def test_a_grid_of_the_first_format_answers_as_it_did():
    folder = Path(__file__).parents[2] / "saved"
    grid, expected = bm.load(folder / "grid_1.nc"), xr.load_dataset(folder / "grid_1_levels.nc")
    xr.testing.assert_allclose(grid.return_level(years=50), expected, rtol=1e-4)
    assert grid.isel(lat=0).findings["checked"].iloc[0] == "record"


@pytest.mark.slow
def test_a_killed_worker_loses_nothing(tmp_path):
    from distributed import Client

    data, path = maxima((40, 20)), tmp_path / "grid.zarr"
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill():
            while not list(tmp_path.glob("*.blocks/*.block")) and not path.exists():
                time.sleep(0.01)
            killed.append(not path.exists())
            os.kill(victim, signal.SIGKILL)

        (killer := threading.Thread(target=kill, daemon=True)).start()
        found = bm.fit_grid(data.chunk(lat=2), store=path, **FEW).return_level(years=50).compute()
        killer.join()
    assert killed == [True]
    assert np.array_equal(found["upper"], bm.fit_grid(data, **FEW).return_level(years=50)["upper"])
