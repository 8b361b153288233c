"""From the files on the command line to one table."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

import bayesmev as bm
from bayesmev._core import checks
from bayesmev._core.flags import one_line
from bayesmev.cli.answers import say
from bayesmev.cli.options import split
from bayesmev.io.atomic import writable_path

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
    if len(files) == 1:
        frames = [_one(files[0], columns, options)]
    else:
        frames = _gathered({file: _one(file, None, options) for file in files}, columns)
    if len(frames) == 1 and given["step"] is None:
        return frames[0]
    how = dict.fromkeys(split(given["lower"]) or (), "min")
    frame = bm.align(
        frames, given["step"], how | dict.fromkeys(split(given.get("totals")) or (), "sum")
    )
    return frame[columns] if columns else frame


def _one(data: str, columns: list[str] | None, options: dict[str, Any]) -> pd.DataFrame:
    if data in bm.datasets.names() and not Path(data).is_file():
        if options:
            say(
                one_line(
                    f"warning: {next(iter(options))}= was not used, as this is a shipped data set."
                )
            )
        frame = bm.datasets.load(data)
        return frame if columns is None else frame[list(checks.columns(columns, list(frame)))]
    if not Path(data).suffix and not Path(data).exists():
        checks.one_of(data, bm.datasets.names(), "file or data set")
    frame = bm.read_table(data, columns, **options)
    return frame if columns else frame.select_dtypes("number")


def _gathered(frames: dict[str, pd.DataFrame], columns: list[str] | None) -> list[pd.DataFrame]:
    """Files of the same columns at different times are one record. Other shared names get apart."""
    first, *rest = frames.values()
    for file, frame in frames.items():
        if isinstance(frame.index, pd.RangeIndex):
            raise bm.InputError(f"{file!r} has no dates, so it cannot be aligned; see --time.")
    if all(list(own) == list(first) for own in rest):
        spans = sorted((own.index[0], own.index[-1]) for own in frames.values())
        if all(early[1] < late[0] for early, late in pairwise(spans)):
            whole = pd.concat(frames.values()).sort_index()
            whole.attrs = dict(first.attrs)
            return [whole[list(checks.columns(columns, list(whole)))] if columns else whole]
    names, apart = [name for frame in frames.values() for name in frame], []
    for file, frame in frames.items():
        stem = re.sub(r"\W", "_", Path(file).name.partition(".")[0])
        new = {name: f"{name}_{stem}" for name in frame if names.count(name) > 1}
        apart.append(own := frame.rename(columns=new))
        own.attrs["units"] = {new.get(k, k): v for k, v in frame.attrs.get("units", {}).items()}
    kept = checks.columns(columns, [name for frame in apart for name in frame]) if columns else None
    chosen = [frame[[name for name in frame if not kept or name in kept]] for frame in apart]
    return [frame for frame in chosen if frame.shape[1]]
