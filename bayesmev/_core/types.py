"""The kinds of argument that recur in the public functions."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from datetime import timedelta
from os import PathLike
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

Numbers: TypeAlias = float | Sequence[float] | np.ndarray | xr.DataArray
Rows: TypeAlias = Sequence[Sequence[float]] | np.ndarray
Data: TypeAlias = pd.DataFrame | pd.Series | xr.Dataset | xr.DataArray | Mapping | Rows
Columns: TypeAlias = str | Sequence[str] | None
Lower: TypeAlias = Columns | bool
# One value for all columns, one for each, or "auto".
PerColumn: TypeAlias = Numbers | str | Mapping[str, float] | None
PerYear: TypeAlias = float | Mapping[str, float] | None
# A time such as "2D", or a number of rows.
StormGap: TypeAlias = str | int | timedelta | None
# Text for every column, or a mapping by column, by parameter, or by both.
Formula: TypeAlias = str | Mapping[str, str | Mapping[str, str] | None] | None
# Names by date or for each row, a column's name, or "auto".
Labels: TypeAlias = pd.Series | Mapping | Sequence[str] | str | None
# Predictions by variable, each a column's name or a Series; or "auto".
Tide: TypeAlias = Mapping[str, str | pd.Series] | pd.Series | str | None
# From a variable to its (low, high), with None for no limit.
Limits: TypeAlias = Mapping[str, Sequence[float | None]] | None
Adjust: TypeAlias = bool | str | Sequence[str] | None
Subsets: TypeAlias = Sequence[Sequence[str | int]] | None
# From a parameter's name to a PyMC distribution.
Priors: TypeAlias = Mapping[str, object] | None
FilePath: TypeAlias = str | PathLike


class Executor(Protocol):
    """A ``concurrent.futures`` executor or a Dask client."""

    def submit(self, work: Callable, /) -> Future: ...
