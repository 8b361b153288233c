"""From an xarray object to a grid's cells, their rows, and the table of any one of them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Columns, Data
from bayesmev.fits.saving.indexes import pack_index, unpack_index
from bayesmev.fits.saving.regressions import pack_covariates, unpack_covariates
from bayesmev.margins.formulas.text import names_column
from bayesmev.records.covariates import is_years, labelled_like, matched, read_columns
from bayesmev.records.stamps import DATED, as_times

TIME_NAMES = ("time", "year")


@dataclass(frozen=True, eq=False)
class Rows:
    """What a cell has beside its variables. Columns run through each member's times in turn."""

    times: pd.Index
    # The dimension of the members, with their names.
    members: tuple[str, list[str]] | None
    # Those given as such, and the other columns that an option names.
    covariates: Mapping[str, np.ndarray]
    others: Mapping[str, np.ndarray]
    units: Mapping[str, str]

    def __len__(self) -> int:
        return len(self.times) * (len(self.members[1]) if self.members else 1)

    @property
    def yearly(self) -> bool:
        """Whether the times count years, as a control run's do from one."""
        counted = str(self.times.name).lower() == "year" and self.times.dtype.kind in "iuf"
        return counted and len(self.times) > 1 and np.median(np.diff(np.sort(self.times))) == 1

    def with_own(self, columns: Mapping[tuple[str, str], np.ndarray]) -> Self:
        """With one cell's own columns, by their role and name."""
        found = {"covariates": dict(self.covariates), "others": dict(self.others)}
        for (role, name), values in columns.items():
            found[role] |= (
                read_columns(pd.DataFrame({name: values}), ())
                if values.dtype.kind != "f"
                else {name: values}
            )
        return replace(self, **found)  # type: ignore[arg-type]

    def arguments(self, values: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """Of ``assess``, for a cell with these variables."""
        index, of_members = self.times, {}
        if self.members:
            index = index[np.tile(np.arange(len(index)), len(self.members[1]))]
            of_members = {self.members[0]: np.repeat(self.members[1], len(self.times))}
        frame = pd.DataFrame({**values, **self.others, **of_members}, index)
        frame.attrs["units"] = dict(self.units)
        return {
            "record": frame,
            "columns": list(values),
            "covariates": dict(self.covariates) or None,
            "members": self.members and self.members[0],
        }

    def packed(self) -> dict[str, Any]:
        return {
            "times": pack_index(self.times),
            "members": self.members,
            "covariates": pack_covariates(self.covariates),
            "others": pack_covariates(self.others),
            "units": dict(self.units),
        }

    @classmethod
    def unpacked(cls, packed: Mapping[str, Any]) -> Self:
        columns = (unpack_covariates(packed[key]) for key in ("covariates", "others"))
        members = packed["members"] and tuple(packed["members"])
        return cls(
            unpack_index(packed["times"]), members, next(columns), next(columns), packed["units"]
        )


@dataclass(frozen=True, eq=False)
class Layout:
    # Its dimensions and coordinates are the grid's. Its values are not read.
    template: xr.DataArray
    rows: Rows
    # By role and name, what differs between cells. Each has the grid's dimensions, then the rows'.
    arrays: Mapping[tuple[str, str], xr.Variable]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for role, name in self.arrays if role == "variables")

    @classmethod
    def read(
        cls,
        data: object,
        columns: Columns,
        dim: str | None,
        members: str | None,
        covariates: Data | None,
        mentions: Sequence[object],
    ) -> Self:
        """``mentions`` has the options that can name a column."""
        whole = _as_dataset(data)
        along = _time_of(whole, dim)
        if members is not None:
            checks.one_of(
                members, [str(d) for d in whole.dims if d != along], "members: the dimension"
            )
        of_rows = [along] if members is None else [members, along]
        given = (
            _as_dataset(covariates) if isinstance(covariates, xr.Dataset | xr.DataArray) else None
        )
        named = [
            str(key)
            for key, array in whole.variables.items()
            if along in array.dims and key != along and names_column(mentions, str(key))
        ]
        names = _variables(whole, columns, of_rows, [*named, *map(str, given or ())])
        dims = list(
            dict.fromkeys(d for name in names for d in whole[name].dims if d not in of_rows)
        )
        if not dims:
            raise InputError("These data have no dimension but time and members; use bm.assess.")
        if empty := [d for d in (*dims, *of_rows) if not whole.sizes[d]]:
            raise InputError(
                f"The dimension {empty[0]!r} is empty; check the selection that made it."
            )
        times = whole.get_index(along)
        found = as_times(times)
        times = times if found is None else found.rename(along)
        if times.has_duplicates:
            raise InputError(f"{along!r} holds {times[times.duplicated()][0]} more than once.")
        template, sizes = (
            template_of(whole, names, dims),
            {d: whole.sizes[d] for d in (*dims, *of_rows)},
        )
        arrays = {("variables", name): whole[name].variable for name in names}
        known = _covariates(covariates, given, whole, along, times, list(sizes))
        arrays |= {("covariates", name): array for name, array in known.items()}
        arrays |= {("others", n): whole[n].variable for n in named if n not in (*names, *known)}
        shared: dict[str, dict[str, np.ndarray]] = {"covariates": {}, "others": {}}
        for (role, name), array in list(arrays.items()):
            if extra := set(array.dims) - set(sizes):
                raise InputError(
                    f"{name!r} has the dimension {extra.pop()!r}, which the variables lack."
                )
            if role != "variables" and not set(array.dims) & set(dims):
                column = arrays.pop((role, name)).set_dims({d: sizes[d] for d in of_rows})
                shared[role] |= read_columns(
                    pd.DataFrame({name: column.transpose(*of_rows).values.ravel()})
                )
            else:
                array = array if len(array.dims) == len(sizes) else array.set_dims(sizes)
                arrays[role, name] = array.transpose(*sizes)
        units = {
            name: str(whole[name].attrs["units"]) for name in names if "units" in whole[name].attrs
        }
        labels = None if members is None else (members, [str(x) for x in whole.get_index(members)])
        if labels and len(set(labels[1])) < len(labels[1]):
            raise InputError(f"Two members have one name in {members!r}; give each its own.")
        return cls(
            template, Rows(times, labels, shared["covariates"], shared["others"], units), arrays
        )


def _as_dataset(data: object) -> xr.Dataset:
    if isinstance(data, xr.DataArray):
        name = "x1" if data.name is None else data.name
        data = data.drop_vars([name] * (name in data.coords and name not in data.dims)).to_dataset(
            name=name
        )
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"A grid must be an xarray Dataset or DataArray, not {type(data).__name__}. Open a "
            "file with xarray.open_dataset, or use table.set_index([...]).to_xarray()."
        )
    return data.rename({key: str(key) for key in data.data_vars if not isinstance(key, str)})


def _time_of(data: xr.Dataset, dim: str | None) -> str:
    dims = [str(d) for d in data.dims]
    likely = [d for d in dims if isinstance(data.indexes.get(d), DATED)]
    likely = likely or [d for d in dims if d.lower() in TIME_NAMES]
    if dim is None and len(likely) != 1:
        raise InputError(f"Name the dimension of time with dim=, from {dims}.")
    return likely[0] if dim is None else checks.one_of(dim, dims, "dim: the dimension")


def _variables(
    data: xr.Dataset, columns: Columns, of_rows: list[str], aside: list[str]
) -> list[str]:
    """By default, the numbers that vary in time and between cells."""
    timed = [str(key) for key, array in data.items() if of_rows[-1] in array.dims]
    if columns is not None:
        names = list(checks.columns(columns, timed))
    else:
        bounds = {array.attrs.get("bounds") for array in data.variables.values()}
        names = [n for n in timed if n not in bounds and not n.endswith(("_bnds", "_bounds"))]
        names = [n for n in names if data[n].dtype.kind in "fiu"]
        names = [n for n in names if set(data[n].dims) - set(of_rows)] or names
        names = [n for n in names if n not in aside] or names
    if not names:
        raise InputError(f"No variable holds numbers along {of_rows[-1]!r}.")
    for name in names:
        if data[name].dtype.kind not in "fiu":
            raise InputError(f"The variable {name!r} is not numeric; convert it, or leave it out.")
        if of_rows[0] not in data[name].dims:
            raise InputError(f"{name!r} lacks the members' dimension; leave it out with columns=.")
    return names


def template_of(data: xr.Dataset, names: Sequence[str], dims: Sequence[Hashable]) -> xr.DataArray:
    mapping = next(
        (m for n in names if (m := (data[n].attrs | data[n].encoding).get("grid_mapping"))), None
    )
    data = data.set_coords(mapping) if mapping in data.data_vars else data
    coords = data.coords.to_dataset()
    coords = coords.drop_vars([key for key, x in coords.coords.items() if set(x.dims) - set(dims)])
    coords = coords.compute().drop_encoding()
    for coord in coords.coords.values():
        coord.attrs = {key: value for key, value in coord.attrs.items() if key != "bounds"}
    nothing = np.broadcast_to(np.int8(0), [data.sizes[d] for d in dims])
    attrs = {"grid_mapping": mapping} if mapping in coords.coords else {}
    return xr.DataArray(nothing, coords.coords, dims, attrs=attrs)


def on_grid(
    array: xr.DataArray, like: xr.DataArray | xr.Dataset, dims: Sequence[Hashable], what: str
) -> xr.DataArray:
    """With the labels that ``like`` has along some dimensions, in its order."""
    for dim in (dim for dim in array.dims if dim in dims):
        if dim in array.indexes and dim in like.indexes:
            ours, theirs = like.get_index(dim), array.get_index(dim)
            if ours.equals(theirs):
                continue
            if not theirs.is_unique or (at := theirs.get_indexer(ours)).min() < 0:
                raise InputError(
                    f"{what} lacks some of the grid's {dim!r}. Put it on the grid first."
                )
            array = array.isel({dim: at})
        elif array.sizes[dim] != like.sizes[dim]:
            raise InputError(f"{what} has another length in {dim!r} than the grid has.")
    return array


def _covariates(
    covariates: Data | None,
    given: xr.Dataset | None,
    data: xr.Dataset,
    along: str,
    times: pd.Index,
    dims: list[Hashable],
) -> dict[str, xr.Variable]:
    """On the data's times. One that is given by year serves every time in its year."""
    if covariates is None:
        return {}
    if given is None:
        table = labelled_like(covariates, pd.DataFrame(index=times))
        assert table is not None
        table = table.set_index("year") if "year" in table and len(table) != len(times) else table
        return {k: xr.Variable(along, x) for k, x in read_columns(matched(table, times)).items()}
    found = {}
    for name, array in given.items():
        own = next((d for d in array.dims if d == along), None) or next(
            (
                d
                for d in array.dims
                if d not in dims
                and (is_years(array.get_index(d)) or isinstance(array.get_index(d), DATED))
            ),
            None,
        )
        if own is None:
            raise InputError(f"The covariate {name!r} has no dimension of time, such as {along!r}.")
        places = pd.DataFrame({"at": np.arange(array.sizes[own])}, array.get_index(own))
        at = matched(labelled_like(places, pd.DataFrame(index=times)), times)["at"].to_numpy(float)  # type: ignore[arg-type]
        array = on_grid(array, data, [d for d in dims if d != along], f"The covariate {name!r}")
        column = array.variable.isel({own: xr.Variable(along, np.nan_to_num(at).astype(int))})
        found[str(name)] = (
            column.where(xr.Variable(along, ~np.isnan(at))) if np.isnan(at).any() else column
        )
    return found
