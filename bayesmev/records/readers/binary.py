"""Excel, Parquet and netCDF files."""

import datetime
import re
import warnings
import zipfile
from functools import reduce
from pathlib import Path

import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._version import SAVED_FIT_MARK as MARK
from bayesmev.records.labelled import from_xarray
from bayesmev.records.readers.decoding import MOST_CELLS
from bayesmev.records.readers.numbers import SPREADSHEET_ERRORS
from bayesmev.records.stamps import DATED

MOST_UNPACKED_BYTES = 2**31
MOST_BINARY_CELLS = 5 * MOST_CELLS
ERROR_CELL = re.compile(
    rb'<c r="([A-Z]+)([0-9]+)"[^>]* t="e"[^>]*>(?:<f[^>]*>[^<]*(?:</f>)?)?<v>([^<]+)</v>'
)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        # A fourth decimal keeps a true number from ever being ambiguous.
        text = repr(cell)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)


def excel_grid(path: Path, sheet: str | int | None) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise InputError(
                    "Workbooks are limited to 2 GB unpacked; save the table as Parquet."
                )
    with open(path, "rb") as file:
        book = CalamineWorkbook.from_filelike(file)
    names = book.sheet_names
    if sheet is None:
        filled = [name for name in names if book.get_sheet_by_name(name).height > 1]
        tables = [name for name in filled if book.get_sheet_by_name(name).width > 1] or filled
        if len(tables) > 1:
            raise InputError(f"The workbook has several sheets, {tables}; choose one with sheet=.")
        sheet = (tables or names)[0]
    if isinstance(sheet, str) and sheet.isdigit() and sheet not in names:
        sheet = int(sheet)
    name = (
        names[checks.count(sheet, "sheet", 0, len(names) - 1)] if isinstance(sheet, int) else sheet
    )
    found = book.get_sheet_by_name(checks.one_of(name, names, "sheet"))
    if (found.total_height + 1) * (found.total_width + 1) > MOST_CELLS:
        raise InputError(f"Sheets are limited to {MOST_CELLS:,} cells.")
    grid = (
        pd.DataFrame(found.to_python(skip_empty_area=False), dtype=object)
        .map(_text)
        .astype("string[pyarrow]")
    )
    grid.index += 1
    if errors := _error_cells(path, names.index(name)):
        placed = pd.DataFrame(errors).pivot(index=0, columns=1, values=2).reindex_like(grid)
        grid = grid.mask(placed.notna(), placed.astype("string[pyarrow]"))
    return grid


def _error_cells(path: Path, position: int) -> list[tuple[int, int, str]]:
    """Errors such as #DIV/0! in an .xlsx sheet, which the library gives as empty cells."""
    if not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        try:
            key = re.findall(
                rb'<(?:\w+:)?sheet [^>]*:id="([^"]+)"', archive.read("xl/workbook.xml")
            )[position]
            links = re.findall(rb"<Relationship [^>]*", archive.read("xl/_rels/workbook.xml.rels"))
            link = next(link for link in links if b'Id="' + key + b'"' in link)
            target = re.findall(rb'Target="(?:/xl/)?([^"]+)"', link)[0].decode()
            sheet = archive.read(f"xl/{target}")
        except (KeyError, IndexError, StopIteration):
            return []
    return [
        (int(row), reduce(lambda n, letter: 26 * n + letter - 64, letters, 0) - 1, error.decode())
        for letters, row, error in ERROR_CELL.findall(sheet)
        if error.decode().lower() in SPREADSHEET_ERRORS
    ]


def parquet_frame(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    layout = parquet.read_metadata(path)
    if layout.num_rows * layout.num_columns > MOST_BINARY_CELLS:
        raise InputError(f"Parquet files are limited to {MOST_BINARY_CELLS:,} cells.")
    return pd.read_parquet(path)


def netcdf_frame(path: Path, classic: bool, columns: list[str] | None) -> pd.DataFrame:
    with warnings.catch_warnings():
        # Dates that NumPy cannot hold come as cftime's, which serve as well.
        warnings.simplefilter("ignore", xr.SerializationWarning)
        data = xr.open_dataset(
            path, engine="scipy" if classic else "h5netcdf", decode_timedelta=False
        )
    with data:
        if MARK in data.attrs:
            raise InputError("This is a saved fit, not a table; open it with bm.load.")
        variables = bool(columns) and set(columns or ()) <= set(data.data_vars)
        names = [n for n, a in data.data_vars.items() if a.dtype.kind in "SUO" and a.ndim == 1]
        chosen = (
            data.set_coords([n for n in names if n not in columns])[columns]
            if variables and columns
            else data
        )
        if sum(array.size for array in chosen.data_vars.values()) > MOST_BINARY_CELLS:
            raise InputError(
                f"netCDF files are limited to {MOST_BINARY_CELLS:,} values; choose with columns=."
            )
        timed = {dim for dim in chosen.dims if isinstance(chosen.indexes.get(dim), DATED)}
        fixed = [n for n in columns or () if variables and timed and not timed & set(data[n].dims)]
        if fixed:
            raise InputError(f"{fixed} do not vary in time. Leave them out of columns=.")
        frame = from_xarray(chosen.load())
    frame.attrs["chosen"] = variables and not set(columns or ()) <= set(frame.columns)
    return frame
