"""From a grid of cells, or from columns that have types, to a table with its time index."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.records.long_tables import station_column
from bayesmev.records.readers import side_columns
from bayesmev.records.readers.agencies import Agency
from bayesmev.records.readers.codes import declared_codes
from bayesmev.records.readers.columns import ColumnReader
from bayesmev.records.readers.headings import is_value
from bayesmev.records.readers.layout import find_layout
from bayesmev.records.readers.months import MonthColumns
from bayesmev.records.readers.options import Options
from bayesmev.records.readers.sections import find_sections
from bayesmev.records.readers.times import Timing, read_times
from bayesmev.records.stamps import DATED


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    notes: list[str]
    # Whether the index was read from dates in text, and whether any numbers were read from text.
    read_stamps: bool
    read_numbers: bool = True


def from_cells(
    grid: pd.DataFrame, separator: str | None, options: Options, agency: Agency
) -> Table:
    if grid.empty:
        raise InputError("The file holds no table.")
    short = grid.attrs.pop("short", [])
    sections = find_sections(grid, options.header)
    headless = agency.headless and options.header is None and _starts_with_data(sections.table)
    layout = find_layout(sections.table, False if headless else options.header, separator == " ")
    preamble = [*sections.settings, *layout.preamble]
    asked = [*(options.columns or ()), *(options.time if isinstance(options.time, list) else ())]
    idle = [n for n in layout.body if re.fullmatch(agency.placeholders, n) and n not in asked]
    body = layout.body.drop(columns=idle)
    by_month = MonthColumns.find(body, options)
    timing = Timing() if by_month else read_times(body, options, agency)
    reader = ColumnReader(options, agency, declared_codes(preamble, list(body)), preamble=preamble)
    columns = reader.read(body[_wanted(body, timing, options)], separator)
    if agency.use_flag and agency.use_flag[0] in columns and agency.use_flag[1] in body:
        name, unused = agency.use_flag[0], (body[agency.use_flag[1]] == "0").to_numpy(bool)
        columns[name] = reader.without(name, columns[name], unused, "marked as not for use")
    index = pd.RangeIndex(len(body)) if timing.index is None else timing.index
    measured = [name for name, values in columns.items() if values.dtype.kind == "f"]
    if (rejected := sections.rejects(index, options.dayfirst)).any():
        columns |= {n: reader.without(n, columns[n], rejected, "rejected") for n in measured}
        reader.notes.append(
            f"The rows in periods that the file rejects, {rejected.sum()} in all, are missing."
        )
    if body.columns[-1] in measured:
        reader.notes += _short_rows(body, short)
    columns = side_columns.without_flagged(columns, body.drop(columns=timing.used), reader)
    frame = _assembled(columns, index, body, timing, reader, layout.units, by_month)
    if agency.newest_may_lead and timing.used and index.is_monotonic_decreasing:
        frame = frame.iloc[::-1]
    return Table(frame, [*layout.notes, *timing.notes, *reader.notes], timing.written)


def _starts_with_data(grid: pd.DataFrame) -> bool:
    leads = (cell.strip() for cell in grid.iloc[:2000, 0])
    return is_value(next((cell for cell in leads if cell and not cell.startswith("#")), ""))


def _short_rows(body: pd.DataFrame, short: list[int]) -> list[str]:
    last = body.iloc[:, -1].loc[body.index.intersection(short)]
    lines = last.index[last == ""]
    return [
        f"Line {line} has too few cells, as do {len(lines) - 1} more, and the columns do not line "
        "up to show which are missing. The last were taken to be; write NA in any other gap."
        for line in lines[:1]
    ]


def from_typed(frame: pd.DataFrame, options: Options, agency: Agency | None = None) -> Table:
    """Columns that already have types; any text among them is read as a text file's would be."""
    attrs, frame = frame.attrs, frame.rename(columns=str)
    if isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index()
    dated = isinstance(frame.index, DATED)
    if dated and options.time is False:
        frame = frame.reset_index(drop=frame.index.name in frame)
    kept = dated and options.time in (None, [frame.index.name])
    text = [name for name in frame if frame[name].dtype.kind not in "fiu"]
    stamped = options.time if isinstance(options.time, list) else []
    whole = [] if kept else [name for name in frame if frame[name].dtype.kind in "iu"]
    worded = [name for name in frame if name in (*text, *whole, *stamped, *options.by)]
    cells = frame[worded].astype("string[pyarrow]").fillna("").reset_index(drop=True)
    by_month = None if kept else MonthColumns.find(frame, options)
    timing = Timing(frame.index) if kept or by_month else read_times(cells, options, Agency())
    reader = ColumnReader(options, agency or Agency(), missing=dict(attrs.get("missing", {})))
    wanted = _wanted(frame, timing, options)
    read = reader.read(cells[[name for name in wanted if name in text]], None)
    columns = {
        name: read[name]
        if name in text
        else reader.without_codes(name, frame[name].to_numpy(float, na_value=float("nan")))
        for name in wanted
    }
    index = frame.index if timing.index is None else timing.index
    timing = replace(
        timing, attrs={k: attrs[k] for k in ("zone", "stamps") if k in attrs} | timing.attrs
    )
    beside = frame.assign(**{name: cells[name].array for name in text}).drop(columns=timing.used)
    columns = side_columns.without_flagged(columns, beside, reader)
    result = _assembled(columns, index, cells, timing, reader, attrs.get("units", {}), by_month)
    notes = [*timing.notes, *reader.notes]
    return Table(result, notes, timing.written, any(v.dtype.kind == "f" for v in read.values()))


def _wanted(body: pd.DataFrame, timing: Timing, options: Options) -> list[str]:
    """The columns to read as values. A part of the time is one only if it is singled out."""
    stations = checks.columns(options.by, list(body)) if options.by else ()
    if options.columns is None:
        return [name for name in body if name not in (*timing.used, *stations)]
    asked = checks.columns(options.columns, list(body))
    singled_out = [
        name
        for name in timing.used
        if not set(timing.used) <= set(asked)
        and re.fullmatch("[0-9]{1,4}", str(body[name].iloc[0]))
    ]
    return [name for name in asked if name in singled_out or name not in (*timing.used, *stations)]


def _assembled(
    columns: dict[str, np.ndarray],
    index: pd.Index,
    cells: pd.DataFrame,
    timing: Timing,
    reader: ColumnReader,
    units: dict[str, str],
    by_month: MonthColumns | None,
) -> pd.DataFrame:
    # Stations keep their labels as written, leading zeros and all.
    stations = {name: cells[name].to_numpy(object) for name in reader.options.by}
    frame = pd.DataFrame(columns | stations, index)
    frame.attrs = {
        "units": {name: unit for name, unit in units.items() if name in frame},
        "missing": {name: counts for name, counts in reader.missing.items() if name in frame},
        **timing.attrs,
    }
    if by_month:
        frame, notes = by_month.stacked(frame, reader.options)
        reader.notes += notes
        return frame
    if not stations and (station := station_column(cells.drop(columns=timing.used), index)):
        frame.attrs["stations"] = station
    if stations or reader.options.combine or "stations" not in frame.attrs:
        found = side_columns.units_by_station(columns, cells, reader.options.by)
        if stations:
            frame.attrs["station units"] = found
        else:
            frame.attrs["units"] = {n: unit for (n, _), unit in found.items()} | frame.attrs[
                "units"
            ]
    return frame
