"""Excel, Parquet and netCDF files."""

import datetime
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.io.container import MARK
from bayesmev.io.decoding import MOST_CELLS
from bayesmev.records.frames import from_xarray

MOST_UNPACKED_BYTES = 2**31
MOST_BINARY_CELLS = 5 * MOST_CELLS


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
    return grid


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
        chosen = data[columns] if columns and set(columns) <= set(data.data_vars) else data
        if sum(array.size for array in chosen.data_vars.values()) > MOST_BINARY_CELLS:
            raise InputError(
                f"netCDF files are limited to {MOST_BINARY_CELLS:,} values; choose with columns=."
            )
        return from_xarray(chosen.load())
