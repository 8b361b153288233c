"""Finding the preamble, the headings, the units and the body in a grid of cells."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.records.readers import dates, numbers
from bayesmev.records.readers.agencies import TYPE_CELL
from bayesmev.records.readers.headings import (
    Rows,
    all_formats,
    all_units,
    dated_start,
    filled,
    find_header,
    is_period,
    is_value,
    preamble_length,
    reach,
)
from bayesmev.records.readers.names import distinct, under_their_headings
from bayesmev.records.readers.times import are_compact_dates, are_years, names_time

MOST_LEADING_ROWS = 400
# As a word of its own, each of these opens a comment.
MARKS = ("#", "%", "!")
TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average|subtotal)\W*")
BRACKETED = re.compile(r"(.+?)\s*(?:\[([^][]+)\]|\(([^()]+)\))")


@dataclass(frozen=True)
class Layout:
    body: pd.DataFrame
    units: dict[str, str]
    notes: list[str]
    # The lines above the table, comments included.
    preamble: list[str]


def find_layout(whole: pd.DataFrame, header: int | bool | None, spaced: bool) -> Layout:
    """``spaced`` says that the cells were split at spaces, so that prose looks like a row too."""
    whole = whole.apply(lambda column: column.str.strip(" \t\u00a0\u200b\ufeff\u202f\n"))
    whole = _kept(whole, (whole != "").any(axis=1).to_numpy(bool))
    grid = _without_type_rows(_without_comments(whole, header, spaced))
    if grid.empty:
        raise InputError("The file holds no table.")
    rows = grid.iloc[:MOST_LEADING_ROWS].to_numpy().tolist()
    at, start = _chosen_header(grid, rows, header)
    names = [""] * grid.shape[1] if at is None else [" ".join(cell.split()) for cell in rows[at]]
    between = rows[at + 1 : start] if at is not None else []
    between = [row for row in between if not (all_formats(row) and reach(row) > reach(names))]
    units = next((row for row in between if all_units(row) or len(between) == 1), [""] * len(names))
    units = under_their_headings(units, names)
    body, notes = _trimmed(grid.iloc[start:], rows[at] if at is not None else None, spaced)
    if any(not all_units(row) and row[0] != "#yr" for row in between):
        notes.append(
            f"The text between the headings and line {grid.index[start]} was not read as data."
        )
    if spaced and at is not None and reach(rows[at]) > max(map(reach, rows[start:])):
        notes.append(
            f"Line {grid.index[at]} has more words than there are columns, so the names may be "
            "misplaced. If they are, pass header=False."
        )
    above = whole[whole.index < grid.index[start if at is None else at]].to_numpy().tolist()
    dated = [row for row in above if any(map(dates.looks_like_date, row[:1])) and is_value(row[1])]
    if header is None and len(dated) > 2 and not all(map(is_period, dated)):
        notes.append(
            f"The dated rows above line {grid.index[start]} were taken for another table, and left "
            "out. To read them, save them in a file of their own."
        )
    names = distinct(names, body, above, spaced)
    if at is not None:
        body, names = _with_remarks(body, names)
    body, names, units = _used_columns(body, names, units, at is not None)
    return _named(body, names, units, notes, [" ".join(row).strip() for row in above])


def _kept(grid: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Some rows; without a copy if they run on unbroken, as most files' do."""
    at = np.flatnonzero(rows)
    return grid.iloc[at[0] : at[-1] + 1] if len(at) and np.ptp(at) < len(at) else grid[rows]


def _without_comments(grid: pd.DataFrame, header: int | bool | None, spaced: bool) -> pd.DataFrame:
    comment = grid.iloc[:, 0].str.startswith("#").to_numpy(bool, copy=True)
    comment |= spaced & grid.iloc[:, 0].isin(MARKS).to_numpy(bool)
    comment[comment] = ~numbers.is_missing(grid.iloc[:, 0][comment]).to_numpy(bool)
    plain = _kept(grid, ~comment)
    if header is False or plain.empty or not comment.any():
        return plain
    if header is None:
        heads, start = _commented_headings(grid, comment, plain, spaced)
    else:
        heads, start = grid[comment & (grid.index >= header) & (grid.index <= header + 1)], header
        heads = heads if header in heads.index else heads[:0]
    if heads.empty:
        return plain
    cells = [_uncommented(row) for row in heads.to_numpy().tolist()]
    heads = pd.DataFrame(cells, heads.index, grid.columns).astype(grid.dtypes.iloc[0])
    return pd.concat([heads, plain.loc[start:]])


def _commented_headings(
    grid: pd.DataFrame, comment: np.ndarray, plain: pd.DataFrame, spaced: bool
) -> tuple[pd.DataFrame, int]:
    """The comments just above the body that are as wide as it, and the body's first line."""
    rows = plain.iloc[:MOST_LEADING_ROWS].to_numpy().tolist()
    mostly_values = (i for i, row in enumerate(rows) if 2 * sum(map(is_value, row)) > filled(row))
    first = dated[0] if (dated := dated_start(rows)) else next(mostly_values, 0)
    width, end = max(map(reach, rows[first:])), grid.index.get_loc(plain.index[first])

    def fits(at: int) -> bool:
        row = _uncommented(grid.iloc[at].tolist())
        wide = reach(row) == width or (reach(row) > width > 2 and not spaced)
        return bool(comment[at]) and wide and not (spaced and is_value(row[0]))

    count = 0
    if any(map(is_value, rows[first])) and end > 0 and fits(end - 1):
        last = _uncommented(grid.iloc[end - 1].tolist())
        count = 1 + (end > 1 and fits(end - 2) and (all_units(last) or last[0] == "#yr"))
    return grid.iloc[end - count : end], plain.index[first]


def _uncommented(row: list[str]) -> list[str]:
    return [*row[1:], ""] if row[0] in MARKS else [re.sub(r"^#\s+", "", row[0]), *row[1:]]


def _without_type_rows(grid: pd.DataFrame) -> pd.DataFrame:
    """RDB files give each column's width and type below its heading."""
    top = grid.iloc[:2].to_numpy().tolist()
    if len(top) < 2 or not all(re.fullmatch(TYPE_CELL, cell) for cell in top[1] if cell):
        return grid
    return grid[grid.iloc[:, 0] != top[1][0]]


def _with_remarks(body: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """Words beyond the last heading, such as "Provisional", become one column of text."""
    width = reach(names)
    rows = (body.iloc[:, width:] != "").any(axis=1).to_numpy(bool)
    if not rows.any():
        return body, names
    last, (first, *rest) = (
        body.iloc[rows, width - 1],
        (body.iloc[rows, j] for j in range(width, len(names))),
    )
    remarks = sum((" " + cells for cells in rest), first).str.strip()
    worded = remarks.str.match(r"[(\[*# ]*[^-+0-9.,\s]") & remarks.str.contains("[A-Za-z]{2}")
    # After text, they could be its second half, or have been pushed out by a split number.
    apart = (first == "") | last.str.match("[-+<.]?[-0-9.]") | numbers.is_missing(last)
    ordinary = body.iloc[~rows, width - 1]
    pushed = (first != "").any() and len(ordinary) and numbers.share(ordinary, str.isalpha) > 0.5
    # Past an empty column, though, everything is a note beside the table.
    aside = width > 2 and not names[width - 2] and (body.iloc[:, width - 2] == "").all()
    if not aside and (pushed or not (worded & apart & ~numbers.is_missing(remarks)).all()):
        return body, names
    body = body.iloc[:, :width].assign(remarks=remarks.reindex(body.index, fill_value=""))
    return body, [*names[:width], f"x{width + 1}" if "remarks" in names else "remarks"]


def _used_columns(
    body: pd.DataFrame, names: list[str], units: list[str], headed: bool
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Without empty columns and row numbers."""
    used = [j for j, name in enumerate(names) if name or (body.iloc[:, j] != "").any()]
    if headed:
        last = max(j for j, name in enumerate(names) if name)
        extra = (body.iloc[:, last + 1 :] != "").any(axis=1)
        if (
            extra.all()
            and used[-1] == last + 1
            and body.iloc[:, 0].is_unique
            and names[0]
            and (_row_names(body.iloc[:, 0]) or are_compact_dates(body.iloc[:, 0]))
        ):
            names, units = ["", *names], ["", *units]
        elif extra.any():
            raise InputError(
                f"Line {extra.idxmax()} has more cells than there are headings. A decimal comma or "
                "thousands mark may have split a number; quote it, or pass sep= or header=."
            )
    lead = body.iloc[:, used[0]]
    if headed and not names[used[0]] and _tells_the_year(lead, body, names):
        names = ["year" if j == used[0] else name for j, name in enumerate(names)]
    numbered = headed and not names[used[0]] and _row_names(lead) and not are_compact_dates(lead)
    if numbered or (len(used) > 1 and numbers.share(lead, _is_counter) == 1):
        used = used[1:]
    return body.iloc[:, used], [names[j] for j in used], [units[j] for j in used]


def _tells_the_year(lead: pd.Series, body: pd.DataFrame, names: list[str]) -> bool:
    """Beside another column of years or dates, numbers like 1990 only count the rows."""
    if not (are_years(lead.head(1)) and are_years(lead)):
        return False
    dated = any(map(dates.looks_like_date, body.iloc[0])) or any(
        names_time(name) and len(cell) > 3 for name, cell in zip(names, body.iloc[0], strict=False)
    )
    ordered = lead.is_monotonic_increasing or lead.is_monotonic_decreasing
    return ordered and not dated and "year" not in names


def _is_counter(cell: str) -> bool:
    return cell.endswith(")") and cell[:-1].isdigit()


def _row_names(cells: pd.Series) -> bool:
    """Whether a column only counts the rows, as R and pandas write it."""
    steps = pd.to_numeric(cells, errors="coerce").astype(float).diff().iloc[1:]
    return bool(cells.str.fullmatch("[0-9]+").all() and (steps > 0).all() and steps.median() == 1)


def _chosen_header(
    grid: pd.DataFrame, rows: Rows, header: int | bool | None
) -> tuple[int | None, int]:
    if header is False:
        return None, preamble_length(rows)
    if header is None:
        return _found_header(grid, rows)
    lines = list(grid.index[: len(rows) - 1])
    if header not in lines:
        raise InputError(
            f"header={header!r} is not a line with headings and data below; lines count from 1."
        )
    at = lines.index(header)
    units = all_units(rows[at + 1]) or rows[at + 1][0] == "#yr"
    return at, at + 1 + (len(rows) > at + 2 and units and not any(map(is_value, rows[at + 1])))


def _found_header(grid: pd.DataFrame, rows: Rows) -> tuple[int | None, int]:
    if not any(is_value(cell) for row in rows for cell in row):
        raise InputError("The file holds no rows of numbers. If it should, pass sep=.")
    # A first row with a date in it is no heading.
    if (dated := dated_start(rows)) and dated[0] == 0:
        return None, 0
    at, start = find_header(rows)
    if at is None and not start:
        raise InputError(
            f"Line {grid.index[0]} does not look like headings above rows of numbers. Pass "
            f"header={grid.index[0]} if it is, or header=False if the file has none."
        )
    if at is None:
        raise InputError(
            "No row of headings was found. Pass header= with its line number, or header=False."
        )
    return at, start


def _trimmed(
    body: pd.DataFrame, heading: list[str] | None, spaced: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Without repeated headings, and without totals and notes at the foot."""
    if heading is not None:
        lead = max(range(len(heading)), key=lambda j: heading[j] != "")
        like = body[body.iloc[:, lead] == heading[lead]]
        repeats = like.index[(like == pd.Series(heading, body.columns)).all(axis=1)]
        body = body.drop(repeats) if len(repeats) else body
    notes, end = [], len(body)
    for row in body.iloc[::-1].iloc[:20].to_numpy().tolist():
        first = next(cell for cell in row if cell)
        remark = not any(map(is_value, row)) and any(
            cell.lower() not in numbers.MISSING for cell in row
        )
        prose = spaced and not any(cell.lower() in numbers.MISSING for cell in row if cell)
        if end == 1 or not (
            TOTAL.fullmatch(first) or (remark and (filled(row) == 1 or len(first) > 12 or prose))
        ):
            break
        end -= 1
        notes.append(
            f"Line {body.index[end]}, {first[:40]!r}, was read as a footnote or a total, not as "
            "data."
        )
    return body.iloc[:end], notes


def _named(
    body: pd.DataFrame,
    headings: list[str],
    unit_row: list[str],
    notes: list[str],
    preamble: list[str],
) -> Layout:
    names, units = [heading or f"x{j + 1}" for j, heading in enumerate(headings)], {}
    for name, unit in zip(names, unit_row, strict=True):
        bracketed = BRACKETED.fullmatch(name)
        if unit.strip("[]()-") or bracketed:
            units[name] = unit.strip("[]()") or (bracketed[2] or bracketed[3] if bracketed else "")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The heading {twice!r} appears twice; rename one, or pass header=False.")
    return Layout(body.set_axis(names, axis=1), units, notes, preamble)
