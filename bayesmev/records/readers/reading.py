"""Reading a table as people really save it."""

import gzip
import re
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesmev._core import checks
from bayesmev._core.atomic import existing_file
from bayesmev._core.errors import InputError, announce
from bayesmev._core.types import Columns
from bayesmev.records import long_tables, screening
from bayesmev.records.history import peak_codes
from bayesmev.records.readers import agencies, binary, cards, decoding, numbers
from bayesmev.records.readers.options import Options
from bayesmev.records.readers.tables import Table, from_cells, from_typed
from bayesmev.records.stamps import DATED

MOST_TEXT_BYTES = 2**30


def _listed(value: object) -> list[str]:
    return [str(item) for item in checks.listed(value)]


def _choice(value: str | None, choices: Iterable[str], what: str) -> str | None:
    return None if value is None else checks.one_of(value, list(choices), what)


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
    by: Columns = None,
    combine: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or netCDF file, whatever its encoding and local habits.

    Preambles, units rows, dates in several columns, the missing-value codes that a file declares
    and the layouts of many agencies are recognised. Where a file can be read in two ways, the error
    names the cell and the option that settles it. An option that has nothing to act on is refused.
    Text files are limited to 1 GB and 200 million cells, binary ones to 1,000 million cells.

    Parameters
    ----------
    path : str or path
    columns : list of str, optional
        Read only these, besides the time.
    time : str, list of str or False, optional
        The columns that become the index: stamps; or a date, or a year, month and day, followed by
        any clock time, hour, minute and zone. By default they are found.
    sheet : str or int, optional
    header : int or False, optional
        The line of headings, counted from 1, or False if there is none.
    encoding, sep, decimal : str, optional
    date_format : str, optional
        A ``strftime`` format, ``"excel"`` for a spreadsheet's day numbers, or ``"unix"``.
    dayfirst : bool, optional
    na_values : list, optional
        More values that mean missing, such as -999; or the marks after numbers that do.
    below_limit : {"half", "zero", "limit", "missing"}, optional
        How to read a value such as ``<0.5``.
    by : str or list of str, optional
        The column of stations in a long table. Each station becomes a column.
    combine : {"mean", "median", "max", "min", "sum", "first", "last"}, optional
        How to merge the rows that share a stamp (and a station).

    Returns
    -------
    DataFrame
        Numbers as floats and other columns as text, with any units in ``attrs["units"]``.
        ``attrs["missing"]`` counts, for each column, the codes and words that became NaN.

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
    options = Options(
        columns=None if columns is None else _listed(columns),
        time=None if time is None or time is True else time is not False and _listed(time),
        sheet=sheet,
        header=header,
        encoding=encoding,
        sep=sep,
        decimal=_choice(decimal, ".,", "decimal mark"),
        dayfirst=dayfirst,
        date_format=date_format,
        missing=frozenset(text.strip().lower() for text in _listed(na_values)),
        below_limit=_choice(below_limit, numbers.BELOW_LIMIT, "below_limit"),
        by=[] if by is None else _listed(by),
        combine=_choice(combine, long_tables.COMBINATIONS, "combine"),
    )
    kind, table = _read(file, options)
    frame, notes = table.frame, table.notes
    if time is True and not isinstance(frame.index, DATED):
        raise InputError("No column of times was found. Name it with time=.")
    if not any(dtype.kind == "f" for dtype in frame.dtypes):
        raise InputError(
            f"{str(file)!r} has no column of numbers. If it should, pass sep=, decimal= or header=."
        )
    options.refuse_idle(kind, table.read_stamps, table.read_numbers)
    if peak_codes.FLOW in frame:
        whole = _read(file, replace(options, columns=None))[1].frame if options.columns else frame
        if marks := peak_codes.marked_peaks(whole):
            frame.attrs[peak_codes.MARKED] = marks
            notes += [
                "Some peaks are historic or only bounds (codes 7, 4 and 8), and a merged table "
                "cannot say which. Read each site by itself before you fit it."
            ] * bool(options.by or options.combine)
    if options.by or options.combine:
        frame = long_tables.widen(frame, options.by, options.combine, options.columns is not None)
    elif station := frame.attrs.get("stations"):
        notes.append(long_tables.advice_to_widen(station))
    announce([*notes, *_empty_columns(frame, options), *_prevailing_codes(frame)])
    return frame


def _read(file: Path, options: Options) -> tuple[str, Table]:
    """The kind of file, and its table."""
    with open(file, "rb") as opened:
        magic = opened.read(4)
    if magic in (b"PAR1", b"\x89HDF", b"CDF\x01", b"CDF\x02"):
        frame = _foreign(file, magic, options)
        if magic == b"PAR1":
            return "a Parquet file", from_typed(frame, options)
        # The variables that were asked for may have become a column for each station.
        asked = None if frame.attrs.pop("chosen", False) else options.columns
        return "a netCDF file", from_typed(frame, replace(options, columns=asked))
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        grid = _foreign(file, magic, options)
        # A sheet that holds each line of a text file in one cell is that file.
        if (grid.iloc[:, 1:] == "").all(axis=None) and (lines := _pasted_lines(grid)):
            return "a workbook", _from_text(lines, options)[1]
        return "a workbook", from_cells(grid, None, options, agencies.recognise(grid))
    text, guessed = decoding.decode(_text_bytes(file, magic), options.encoding)
    kind, table = _from_text(text, options)
    if guessed not in (None, "cp1252"):
        table.notes.append(
            f"The file is not UTF-8 and was read as {guessed}. If the names look wrong, pass "
            "encoding=."
        )
    return kind, table


def _pasted_lines(grid: pd.DataFrame) -> str | None:
    lines = grid.iloc[:, :1].to_numpy().ravel().tolist()
    several = sum(len(re.findall(r"[0-9][ ;\t]+-?[0-9]", line)) > 1 for line in lines[-20:])
    return "\n".join(lines) if 2 * several > len(lines[-20:]) else None


def _from_text(text: str, options: Options) -> tuple[str, Table]:
    if found := cards.recognise(text):
        kind, read = found
        frame = read(text)
        notes = frame.attrs.pop("notes", [])
        table = from_typed(frame, options, agencies.Agency(text=".*"))
        return kind, replace(table, notes=notes + table.notes)
    grid, separator = decoding.split(text, options.sep)
    return "a text file", from_cells(grid, separator, options, agencies.recognise(grid, text))


def _prevailing_codes(frame: pd.DataFrame) -> list[str]:
    """A code that fills most of a column stops a fit before its sample can name it."""
    notes = []
    for name in frame.select_dtypes("number"):
        some = frame[name].iloc[:: max(1, len(frame) // 997)].dropna()
        middle = some.median() if len(some) else 0.0
        if screening.CODE.fullmatch(f"{abs(middle):.7g}") and 2 * (some == middle).sum() > len(
            some
        ):
            said = screening.suspect_values(name, frame[name].to_numpy(), frame.index)
            notes += [note for note in said if f"na_values={middle:.10g}." in note]
    return notes


def _empty_columns(frame: pd.DataFrame, options: Options) -> list[str]:
    """Files often have empty columns, so only those that an option chose or emptied are named."""

    def emptied(name: str) -> bool:
        causes = [cause.lower() for cause in frame.attrs["missing"].get(name, ())]
        coded = {f"{code:.10g}" for code in options.codes} | options.missing
        return options.below_limit == "missing" or bool(coded.intersection(causes))

    empty = [
        name for name in frame if (options.columns or emptied(name)) and not frame[name].count()
    ]
    return [
        f"No values are left in {empty}. Check na_values= and below_limit=, or choose others with "
        "columns=."
    ] * bool(empty)


def _foreign(file: Path, magic: bytes, options: Options) -> pd.DataFrame:
    try:
        if magic == b"PAR1":
            return binary.parquet_frame(file)
        if magic[1:] == b"HDF" or magic[:3] == b"CDF":
            return binary.netcdf_frame(file, magic[:3] == b"CDF", options.columns)
        return binary.excel_grid(file, options.sheet)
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
