"""Small grids with known laws."""

import numpy as np
import xarray as xr
from scipy import stats

YEARS = np.arange(1965, 2025)
GMST = xr.DataArray(1.2 * np.linspace(0, 1, 60) ** 1.5, {"year": YEARS}, name="gmst")


def maxima(shape=(2, 3), xi=0.0, shift=0.0, seed=1):
    values = stats.genextreme.rvs(-xi, 30, 2, size=(*shape, 60), random_state=seed)
    coords = {dim: 40.0 + np.arange(size) for dim, size in zip(("lat", "lon"), shape, strict=False)}
    data = xr.DataArray(values, {**coords, "year": YEARS}) + shift * GMST
    return data.rename("heat").assign_attrs(units="degC")


def daily(cells=2, calendar="noleap"):
    times = xr.date_range("2001-01-01", periods=1500, calendar=calendar, use_cftime=True)
    shared, own = np.random.default_rng(1).gumbel(size=(2, len(times), cells))
    each = {"wind": 10 + 2 * shared, "rain": np.maximum(shared + own, 0)}
    return xr.Dataset({name: (("time", "x"), x) for name, x in each.items()}, {"time": times})
