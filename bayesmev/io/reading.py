"""Reading a table as people really save it."""

import gzip
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.types import Columns
from bayesmev.io import binary, dates, decoding, numbers
from bayesmev.io.atomic import existing_file
from bayesmev.io.layout import find_layout
from bayesmev.records.stamps import DATED

MOST_TEXT_BYTES = 2**30
SAMPLED_CELLS = 50


@dataclass(frozen=True)
class _Options:
    columns: list[str] | None
    time: Any
    decimal: str | None
    dayfirst: bool | None
    date_format: str | None
    missing: frozenset[str]
    below_limit: str | None


def _listed(value: object) -> list[str]:
    return [str(item) for item in checks.listed(value)]


def read_table(
    path: str | PathLike,
    columns: Columns = None,
    *,
    time: Columns | bool = None,
    sheet: str | int | None = None,
    header: int | bool | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    na_values: Iterable[object] | float = (),
    below_limit: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or netCDF file, whatever its encoding and local habits.

    Titles, units rows, empty rows and the usual spellings of NA are recognised. Where a file can
    be read in two ways, the error names the cell and the option that settles it. Text files are
    limited to 1 GB and 200 million cells, binary ones to 1,000 million cells.

    Parameters
    ----------
    path : str or path
    columns : list of str, optional
        Read only these, besides the time.
    time : str, list of str or False, optional
        The column of time stamps (or a date and a time column) that becomes the index. By default
        the first column of dates.
    sheet : str or int, optional
    header : int or False, optional
        The line of headings, counted from 1, or False if there is none.
    encoding, sep, decimal : str, optional
    date_format : str, optional
        A ``strftime`` format, or ``"excel"`` for a spreadsheet's day numbers.
    dayfirst : bool, optional
    na_values : list, optional
        More values that mean missing, such as -999.
    below_limit : {"half", "zero", "limit", "missing"}, optional
        How to read a value such as ``<0.5``.

    Returns
    -------
    DataFrame
        Numbers as floats and other columns as text, with any units in ``attrs["units"]``.

    Examples
    --------
    >>> with open("mine.csv", "w") as file:
    ...     _ = file.write("Newlyn\\nday;wave\\n;m\\n13.01.2020;1,5\\n14.01.2020;n/a\\n")
    >>> bm.read_table("mine.csv")
                wave
    day
    2020-01-13   1.5
    2020-01-14   NaN
    """
    file = existing_file(path)
    options = _Options(
        None if columns is None else _listed(columns),
        time,
        None if decimal is None else checks.one_of(decimal, ".,", "decimal mark"),
        dayfirst,
        date_format,
        frozenset(text.strip().lower() for text in _listed(na_values)),
        None
        if below_limit is None
        else checks.one_of(below_limit, numbers.BELOW_LIMIT, "below_limit"),
    )
    notes: list[str] = []
    with open(file, "rb") as opened:
        magic = opened.read(4)
    if magic in (b"PAR1", b"\x89HDF") or magic in (b"CDF\x01", b"CDF\x02"):
        frame = _from_typed(_foreign(file, magic, sheet, options), options)
    elif magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        frame, notes = _from_cells(_foreign(file, magic, sheet, options), None, header, options)
    else:
        text, guessed = decoding.decode(_text_bytes(file, magic), encoding)
        frame, notes = _from_cells(*decoding.split(text, sep), header, options)
        if guessed not in (None, "cp1252"):
            notes.append(
                f"The file is not UTF-8 and was read as {guessed}. If the names look wrong, pass "
                "encoding=."
            )
    if not any(dtype.kind == "f" for dtype in frame.dtypes):
        raise InputError(
            f"{str(file)!r} has no column of numbers. If it should, pass sep=, decimal= or header=."
        )
    announce(notes)
    return frame


def _foreign(file: Path, magic: bytes, sheet: str | int | None, options: _Options) -> pd.DataFrame:
    try:
        if magic == b"PAR1":
            return binary.parquet_frame(file)
        if magic[1:] == b"HDF" or magic[:3] == b"CDF":
            return binary.netcdf_frame(file, magic[:3] == b"CDF", options.columns)
        return binary.excel_grid(file, sheet)
    except InputError:
        raise
    except Exception as error:  # Each format's library has its own exceptions for damage.
        raise InputError(f"{str(file)!r} is damaged, protected or not a table: {error}") from error


def _text_bytes(file: Path, magic: bytes) -> bytes:
    too_large = InputError(
        f"{str(file)!r} is larger than the limit of 1 GB for text; save it as Parquet."
    )
    if file.stat().st_size > MOST_TEXT_BYTES:
        raise too_large
    if magic[:2] != b"\x1f\x8b":
        return file.read_bytes()
    try:
        with gzip.open(file) as packed:
            raw = packed.read(MOST_TEXT_BYTES + 1)
    except Exception as error:
        raise InputError(f"{str(file)!r} is a damaged gzip file: {error}") from error
    if len(raw) > MOST_TEXT_BYTES:
        raise too_large
    return raw


def _from_typed(frame: pd.DataFrame, options: _Options) -> pd.DataFrame:
    """Columns that already have types; any text among them is read as a text file's would be."""
    units, frame = dict(frame.attrs.get("units", {})), frame.rename(columns=str)
    text = [name for name in frame if frame[name].dtype.kind not in "fiu"]
    cells = frame[text].astype("string[pyarrow]").fillna("").reset_index(drop=True)
    wanted = (
        list(frame) if options.columns is None else checks.columns(options.columns, list(frame))
    )
    timed = isinstance(frame.index, DATED) and not options.time
    index, used = (frame.index, []) if timed else _time_index(cells, options)
    read = _columns(
        cells[[name for name in text if name in wanted and name not in used]], None, options
    )
    codes = pd.to_numeric(pd.Series(list(options.missing), dtype=object), errors="coerce").dropna()
    for name in (name for name in wanted if name not in text):
        read[name] = frame[name].astype(float).mask(frame[name].isin(codes)).to_numpy()
    result = pd.DataFrame({name: read[name] for name in wanted if name in read})
    result.index = frame.index if index is None else index
    result.attrs["units"] = {name: unit for name, unit in units.items() if name in result}
    return result


def _from_cells(
    grid: pd.DataFrame, separator: str | None, header: int | bool | None, options: _Options
) -> tuple[pd.DataFrame, list[str]]:
    if grid.empty:
        raise InputError("The file holds no table.")
    layout = find_layout(grid, header)
    index, used = _time_index(layout.body, options)
    names = (
        list(layout.body)
        if options.columns is None
        else checks.columns(options.columns, list(layout.body))
    )
    frame = pd.DataFrame(
        _columns(layout.body[[name for name in names if name not in used]], separator, options)
    )
    frame.index = pd.RangeIndex(len(layout.body)) if index is None else index
    frame.attrs["units"] = {name: unit for name, unit in layout.units.items() if name in frame}
    return frame, layout.notes


def _share(cells: pd.Series, test: Callable[[str], bool]) -> float:
    some = cells.iloc[:: max(1, len(cells) // SAMPLED_CELLS)]
    some = some[~numbers.is_missing(some)]
    return float(np.mean([test(cell) for cell in some])) if len(some) else 0.0


def _time_index(body: pd.DataFrame, options: _Options) -> tuple[pd.DatetimeIndex | None, list[str]]:
    if options.time is False:
        return None, []
    used = (
        _time_columns(body, options)
        if options.time is None
        else list(checks.columns(options.time, list(body)))
    )
    if not used:
        return None, []
    cells = body[used[0]]
    for name in used[1:]:
        cells = cells + ("-" if len(used) == 3 else " ") + body[name]
    times = dates.parse_dates(cells, used[0], options.dayfirst, options.date_format)
    return pd.DatetimeIndex(times, name="date" if len(used) == 3 else used[0]).as_unit("us"), used


def _time_columns(body: pd.DataFrame, options: _Options) -> list[str]:
    def is_coded(name: str) -> bool:
        """Digits alone are times only under a heading that says so."""
        tests = (dates.looks_compact, dates.looks_like_serial)
        coded = any(_share(body[name], test) == 1 for test in tests)
        return bool(dates.TIME_NAME.search(name)) and (coded or options.date_format is not None)

    dated = next((name for name in body if _share(body[name], dates.looks_like_date) > 0.5), None)
    dated = dated or next(filter(is_coded, body), None)
    if dated is None:
        lowered = {name.lower(): name for name in body}
        parts = [lowered.get(key, "") for key in ("year", "month", "day")]
        return parts if all(parts) and "hour" not in lowered else []
    clocks = [
        name for name in body if name != dated and _share(body[name], dates.looks_like_clock) > 0.5
    ]
    return [dated, *clocks[: not body[dated].str.contains(":").any()]]


def _columns(body: pd.DataFrame, separator: str | None, options: _Options) -> dict[str, Any]:
    present = {name: body[name][~numbers.is_missing(body[name], options.missing)] for name in body}
    numeric = {name: numbers.NumberColumn(name, cells) for name, cells in present.items()}
    for column in numeric.values():
        if (
            column.numeric.sum() < len(column.numeric) / 2
            and _share(column.cells, numbers.has_symbol) > 0.5
        ):
            column.refuse_symbols()
    numeric = {
        name: column
        for name, column in numeric.items()
        if 2 * column.numeric.sum() >= len(column.numeric)
    }
    marks = (
        dict.fromkeys(numeric, options.decimal)
        if options.decimal
        else numbers.decimal_marks(numeric, separator)
    )
    codes = pd.to_numeric(pd.Series(list(options.missing), dtype=object), errors="coerce").dropna()
    result = {}
    for name, cells in present.items():
        read = (
            numeric[name].values(str(marks[name]), options.below_limit)
            if name in numeric
            else cells.astype(object)
        )
        result[name] = read.mask(read.isin(codes)).reindex(body.index).to_numpy()
    return result
