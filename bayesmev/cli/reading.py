"""From the files on the command line to one table."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import bayesmev as bm
from bayesmev._core import checks
from bayesmev._core.atomic import existing_file, writable_path
from bayesmev.cli.answers import say
from bayesmev.cli.options import split
from bayesmev.records.members import Ensemble
from bayesmev.records.readers.layout import BRACKETED
from bayesmev.records.readers.options import IdleOptionError
from bayesmev.records.units import common_unit, same_unit

GRID_SUFFIXES = (".nc", ".nc4", ".zarr")
PLAIN = ("sheet", "encoding", "sep", "decimal", "dayfirst", "date_format", "below_limit", "combine")


def read(files: Sequence[str], given: Mapping[str, Any], columns: list[str] | None) -> pd.DataFrame:
    """``given`` holds the command's options. Several files are put on one clock."""
    for path in (given[key] for key in ("output", "save", "contour_csv") if given[key]):
        if writable_path(path) in [Path(file).resolve() for file in files]:
            raise bm.InputError(
                f"Writing {str(path)!r} would overwrite the data; choose another name."
            )
    if given["no_time"] and given["time"] is not None:
        raise bm.InputError("Pass --time or --no-time, not both.")
    options = {key: given[key] for key in PLAIN} | {
        key: split(given[key]) for key in ("by", "na_values")
    }
    options["time"] = False if given["no_time"] else given["time"]
    options["header"] = False if given["header"] == 0 else given["header"]
    options = {key: value for key, value in options.items() if value is not None}
    if members := given.get("members"):
        return _ensemble(files, members, given, options)
    if len(files) == 1:
        frames = [_one(files[0], columns, options)]
    else:
        frames = _gathered(_several(files, options), columns)
    if len(frames) == 1 and given["step"] is None:
        if given.get("totals") is not None:
            raise bm.InputError(
                "--totals cannot be used, as no steps are summed. Add --step, or leave it out."
            )
        return frames[0]
    how = dict.fromkeys(split(given["lower"]) or (), "min")
    frame = bm.align(
        frames, given["step"], how | dict.fromkeys(split(given.get("totals")) or (), "sum")
    )
    return frame[columns] if columns else frame


def _one(data: str, columns: list[str] | None, options: dict[str, Any]) -> pd.DataFrame:
    if data in bm.datasets.names() and not Path(data).is_file():
        if options:
            raise IdleOptionError.of(dict.fromkeys(options, "this is a shipped data set"))
        frame = bm.datasets.load(data)
        return frame if columns is None else frame[list(checks.columns(columns, list(frame)))]
    if not Path(data).suffix and not Path(data).exists():
        checks.one_of(data, bm.datasets.names(), "file or data set")
    frame = bm.read_table(data, columns, **options)
    return frame if columns else frame.select_dtypes("number")


def _ensemble(
    files: Sequence[str], members: str, given: Mapping[str, Any], options: dict[str, Any]
) -> pd.DataFrame:
    """A long table, with the members as a column."""
    idle = [key for key in ("step", "totals", "by", "combine", "time") if given[key] is not None]
    if idle or len(files) > 1:
        raise bm.InputError(f"--members takes one file, and no --{idle[0] if idle else 'step'}.")
    if Path(files[0]).suffix not in GRID_SUFFIXES:
        table = Ensemble.read(bm.read_table(files[0], **{**options, "time": False}), members)
    elif options:
        raise IdleOptionError.of(dict.fromkeys(options, "this file holds an ensemble's arrays"))
    else:
        table = Ensemble.read(open_grid(files[0]), members)
    return table.frame.assign(**{members: table.members})


def open_grid(file: str | Path) -> xr.Dataset:
    """Its values stay in the file until they are needed."""
    path = Path(file) if Path(file).is_dir() else existing_file(file)
    how: dict[str, Any] = {"engine": "zarr", "consolidated": False} if path.is_dir() else {}
    try:
        return xr.open_dataset(path, decode_timedelta=False, cache=False, **how)
    except Exception as error:  # Each library has its own ways to say so.
        cause = str(error).partition("\n")[0]
        raise bm.InputError(f"{str(file)!r} cannot be read as netCDF or Zarr ({cause}).") from error


def _several(files: Sequence[str], options: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """Each option serves the files that can use it, and is refused if none can."""
    if len({Path(file).resolve() for file in files}) < len(files):
        raise bm.InputError("A file is given twice; leave one out.")
    frames, used = {}, set()
    for file in files:
        heeded = options
        while file not in frames:
            try:
                frames[file] = _one(file, None, heeded)
            except IdleOptionError as error:
                heeded = {key: value for key, value in heeded.items() if key not in error.names}
        used |= set(heeded)
    if idle := [key for key in options if key not in used]:
        raise IdleOptionError.of(dict.fromkeys(idle, "none of the files has a use for it"))
    return frames


def _variables(frame: pd.DataFrame) -> dict[str, str]:
    """Each column by its variable, which is its heading without the unit."""
    units, found = frame.attrs.get("units", {}), {}
    for name in frame:
        parts = BRACKETED.fullmatch(name)
        has_unit = parts and same_unit(parts[2] or parts[3], units.get(name, ""))
        found[parts[1] if parts and has_unit else name] = name
    return found if len(found) == frame.shape[1] else {name: name for name in frame}


def _stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One record from its periods, under the first file's headings."""
    variables = {file: _variables(frame) for file, frame in frames.items()}
    names, units = next(iter(variables.values())), {}
    for variable, name in names.items():
        declared = {
            repr(file): unit
            for file, frame in frames.items()
            if (unit := frame.attrs.get("units", {}).get(variables[file][variable]))
        }
        if declared:
            units[name] = common_unit(variable, declared)
        if silent := [file for file in frames if declared and repr(file) not in declared]:
            say(
                f"warning: {silent[0]!r} gives no unit for {variable!r}; it was taken as "
                f"{units[name]!r}."
            )
    parts = [
        frame[[variables[file][variable] for variable in names]].set_axis([*names.values()], axis=1)
        for file, frame in frames.items()
    ]
    whole = pd.concat(parts).sort_index(kind="stable")
    whole.attrs = {**parts[0].attrs, "units": units}
    return whole


def _gathered(frames: dict[str, pd.DataFrame], columns: list[str] | None) -> list[pd.DataFrame]:
    """Files of the same columns at different times are one record. Other shared names get apart."""
    first, *rest = frames.values()
    for file, frame in frames.items():
        if isinstance(frame.index, pd.RangeIndex):
            raise bm.InputError(f"{file!r} has no dates, so it cannot be aligned; see --time.")
    clocks = {
        (getattr(table.index, "calendar", None), getattr(table.index, "tz", None) is None)
        for table in frames.values()
    }
    if len(clocks) == 1 and all(set(_variables(other)) == set(_variables(first)) for other in rest):
        spans = sorted((table.index.min(), table.index.max()) for table in frames.values())
        if all(early[1] < late[0] for early, late in pairwise(spans)):
            whole = _stacked(frames)
            return [whole[list(checks.columns(columns, list(whole)))] if columns else whole]
    names, apart = [name for frame in frames.values() for name in frame], []
    for file, frame in frames.items():
        stem = re.sub(r"\W", "_", Path(file).name.partition(".")[0])
        new = {name: f"{name}_{stem}" for name in frame if names.count(name) > 1}
        apart.append(renamed := frame.rename(columns=new))
        renamed.attrs["units"] = {new.get(k, k): v for k, v in frame.attrs.get("units", {}).items()}
    kept = checks.columns(columns, [name for frame in apart for name in frame]) if columns else None
    chosen = [frame[[name for name in frame if not kept or name in kept]] for frame in apart]
    return [frame for frame in chosen if frame.shape[1]]
