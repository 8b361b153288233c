"""xarray objects as tables: a row for each time, and a column for each variable and station."""

import pandas as pd
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev.records.stamps import DATED


def from_xarray(data: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """Columns are named by variable, by station, or by both where there are several of each."""
    if isinstance(data, xr.DataArray):
        return _of_array(data)
    arrays = {
        str(name): array.squeeze()
        for name, array in data.data_vars.items()
        if array.squeeze().ndim and not str(name).endswith(("_bnds", "_bounds"))
    }
    if timed := [dim for dim in data.dims if isinstance(data.indexes.get(dim), DATED)]:
        # What does not vary in time describes the stations, and its text may name them.
        labels = {
            n: a for n, a in arrays.items() if timed[0] not in a.dims and a.dtype.kind in "SUO"
        }
        arrays = {
            name: array.assign_coords(
                {n: a for n, a in labels.items() if set(a.dims) <= set(array.dims)}
            )
            for name, array in arrays.items()
            if timed[0] in array.dims
        }
    if len(arrays) == 1:
        return _of_array(next(iter(arrays.values())))
    flat = len({array.dims for array in arrays.values()}) == 1 and all(
        a.ndim == 1 for a in arrays.values()
    )
    if not arrays or not (flat or timed):
        raise InputError(
            f"The variables must share one dimension, but have {dict(data.sizes)}. "
            "Choose with .sel(...), or pass one two-dimensional variable."
        )
    parts = [_of_array(a, f"{name} " * (a.ndim == 2)) for name, a in arrays.items()]
    frame = pd.concat(parts, axis=1)
    frame.attrs = {
        "units": {k: v for part in parts for k, v in part.attrs.get("units", {}).items()}
    }
    return frame


def _of_array(data: xr.DataArray, prefix: str = "") -> pd.DataFrame:
    if data.ndim not in (1, 2):
        raise InputError(
            f"A variable needs one or two dimensions, not {dict(data.sizes)}. Choose a place or a "
            "level with xarray's .sel(...)."
        )
    timed = [dim for dim in data.dims if isinstance(data.indexes.get(dim), DATED)]
    rows = timed[0] if timed else max(data.dims, key=lambda dim: data.sizes[dim])
    data = data.transpose(rows, ...)
    frame = pd.DataFrame(data.to_pandas())
    if data.ndim == 1:
        frame.columns = ["x1" if data.name is None else data.name]
    else:
        frame.columns = [f"{prefix}{label}" if prefix else label for label in _stations(data)]
    frame.attrs = (
        {"units": {str(name): data.attrs["units"] for name in frame}}
        if "units" in data.attrs
        else {}
    )
    return frame


def _stations(data: xr.DataArray) -> list:
    """The second axis's labels: its index, or else a coordinate of distinct names (CF 9.5)."""
    dim = data.dims[1]
    named = [
        coord
        for coord in data.coords.values()
        if coord.dims == (dim,)
        and (coord.dtype.kind in "SUO" or coord.attrs.get("cf_role") == "timeseries_id")
        and len(set(coord.values.tolist())) == coord.size
    ]
    labels = (named[0] if named and dim not in data.indexes else data[dim]).values.tolist()
    return [x.decode(errors="replace").strip() if isinstance(x, bytes) else x for x in labels]
