"""Finding the headings, the units and the body in a grid of cells."""

import re
from dataclasses import dataclass

import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.io import dates, numbers

MOST_LEADING_ROWS = 200
VALUE = re.compile("[<≤>]?=? *(?:" + "|".join(numbers.PATTERNS.values()) + ")")
TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|mean|average|subtotal)\W*")
BRACKETED = re.compile(r"(.+?)\s*(?:\[([^][]+)\]|\(([^()]+)\))")
UNIT = re.compile(
    r"[\[(].*[\])]|.*[/°%²³^].*|[kcmµμn]?(m|g|l|s|pa|w|v)[23]?|pp[mbt]v?|mph|k(no)?ts?|ft|in|cfs|hpa|mbar|deg.*|[ckfh-]|met(re|er)s?|cumecs?|utc",
    re.I,
)


@dataclass(frozen=True)
class Layout:
    body: pd.DataFrame
    units: dict[str, str]
    notes: list[str]


def _is_value(cell: str) -> bool:
    cell = cell.lstrip("'=\"(").rstrip('")').replace("−", "-")
    return len(cell) < 100 and (VALUE.fullmatch(cell) is not None or dates.looks_like_date(cell))


def _filled(row: list[str]) -> int:
    return sum(cell != "" for cell in row)


def _find_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """The position of the heading row, if there is one, and of the first row of data."""
    widths = [_filled(row) for row in rows]
    valued = [any(map(_is_value, row)) for row in rows]
    usual = sorted(w for w, v in zip(widths, valued, strict=True) if v) or [1]
    width = usual[len(usual) // 2]
    wordy = [
        sum(bool(c) and not _is_value(c) and c.lower() not in numbers.MISSING for c in row)
        for row in rows
    ]
    tail = sorted(wordy[len(rows) // 2 :])
    words = tail[(len(tail) - 1) // 2]
    # A heading row is as wide as the body, and has more words than the body's rows.
    for i in range(len(rows) - 1):
        reach = max(j + 1 for j, cell in enumerate(rows[i]) if cell)
        if wordy[i] > words and widths[i] >= max(width - 1, min(width, 2)) and reach >= width - 1:
            after = next(
                (
                    j
                    for j in range(i + 1, len(rows))
                    if valued[j] and wordy[j] < max(wordy[i], words + 1)
                ),
                None,
            )
            if (
                after is not None
                and (after - i <= 3 or widths[i + 1] < width)
                and max(wordy[after : after + 3]) < max(wordy[i], 2)
            ):
                better = [
                    j
                    for j in range(i, after)
                    if widths[j] == max(widths[i:after]) and not _all_units(rows[j])
                ]
                return better[0] if better else i, after
    return None, next((i for i, has in enumerate(valued) if has and widths[i] >= width), 0)


def _all_units(row: list[str]) -> bool:
    return 2 * sum(bool(UNIT.fullmatch(cell)) for cell in row if cell) > _filled(row)


def find_layout(grid: pd.DataFrame, header: int | bool | None) -> Layout:
    grid = _without_comments(grid)
    if grid.empty:
        raise InputError("The file holds no table.")
    rows = grid.iloc[:MOST_LEADING_ROWS].to_numpy().tolist()
    at, start = _chosen_header(grid, rows, header)
    names = (
        [" ".join(cell.split()) for cell in rows[at]] if at is not None else [""] * grid.shape[1]
    )
    between = rows[at + 1 : start] if at is not None else []
    units = next(
        (row for row in between if _all_units(row) or len(between) == 1), [""] * len(names)
    )
    body, notes = _trimmed(grid.iloc[start:], rows[at] if at is not None else None)
    if any(not _all_units(row) for row in between):
        notes.append(
            f"The text between the headings and line {grid.index[start]} was not read as data."
        )
    return _named(*_used_columns(body, names, units, at is not None), notes)


def _without_comments(grid: pd.DataFrame) -> pd.DataFrame:
    grid = grid.apply(lambda column: column.str.strip(" \t\u00a0\u200b\ufeff\u202f\n"))
    grid = grid[(grid != "").any(axis=1)]
    comment = grid.iloc[:, 0].str.startswith("#") & ~numbers.is_missing(grid.iloc[:, 0])
    body_width = int((grid[~comment] != "").sum(axis=1).max()) if (~comment).any() else 0
    # A commented line just before the body, and as wide, is a heading.
    heads = (
        comment
        & ~comment.shift(-1, fill_value=True)
        & ((grid != "").sum(axis=1) == body_width)
        & comment.cummin()
    )
    if heads.any() and any(map(_is_value, grid[~comment].iloc[0])):
        grid.loc[heads, grid.columns[0]] = grid.loc[heads, grid.columns[0]].str.replace(
            "^# ", "", regex=True
        )
        comment &= ~heads
    return grid[~comment]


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
            and _row_names(body.iloc[:, 0])
        ):
            names, units = ["", *names], ["", *units]
        elif extra.any():
            raise InputError(
                f"Line {extra.idxmax()} has more cells than there are headings. A decimal comma or "
                "thousands mark may have split a number; quote it, or pass sep= or header=."
            )
    if headed and not names[used[0]] and _row_names(body.iloc[:, used[0]]):
        used = used[1:]
    return body.iloc[:, used], [names[j] for j in used], [units[j] for j in used]


def _row_names(cells: pd.Series) -> bool:
    """Whether a column only counts the rows, as R and pandas write it."""
    steps = pd.to_numeric(cells, errors="coerce").astype(float).diff().iloc[1:]
    return bool(cells.str.fullmatch("[0-9]+").all() and (steps > 0).all() and steps.median() == 1)


def _chosen_header(
    grid: pd.DataFrame, rows: list[list[str]], header: int | bool | None
) -> tuple[int | None, int]:
    if header is False:
        return None, 0
    if header is None:
        at, start = _find_header(rows)
        if not any(_is_value(cell) for row in rows for cell in row):
            raise InputError("The file holds no rows of numbers. If it should, pass sep=.")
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
    lines = list(grid.index[: len(rows) - 1])
    if header not in lines:
        raise InputError(
            f"header={header!r} is not a line with headings and data below; lines count from 1."
        )
    at = lines.index(header)
    return at, at + 1 + (
        len(rows) > at + 2 and _all_units(rows[at + 1]) and not any(map(_is_value, rows[at + 1]))
    )


def _trimmed(body: pd.DataFrame, heading: list[str] | None) -> tuple[pd.DataFrame, list[str]]:
    """Without repeated headings, and without totals and notes at the foot."""
    if heading is not None:
        body = body[(body != pd.Series(heading, body.columns)).any(axis=1)]
    notes, end = [], len(body)
    for row in body.iloc[::-1].iloc[:20].to_numpy().tolist():
        first = next(cell for cell in row if cell)
        remark = not any(map(_is_value, row)) and any(
            cell.lower() not in numbers.MISSING for cell in row
        )
        if end == 1 or not (
            TOTAL.fullmatch(first) or (remark and (_filled(row) == 1 or len(first) > 12))
        ):
            break
        end -= 1
        notes.append(
            f"Line {body.index[end]}, {first[:40]!r}, was read as a footnote or a total, not as "
            "data."
        )
    return body.iloc[:end], notes


def _named(
    body: pd.DataFrame, headings: list[str], unit_row: list[str], notes: list[str]
) -> Layout:
    names, units = [heading or f"x{j + 1}" for j, heading in enumerate(headings)], {}
    for name, unit in zip(names, unit_row, strict=True):
        bracketed = BRACKETED.fullmatch(name)
        if unit.strip("[]()-") or bracketed:
            units[name] = unit.strip("[]()") or (bracketed[2] or bracketed[3] if bracketed else "")
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"The heading {twice!r} appears twice; rename one, or pass header=False.")
    return Layout(body.set_axis(names, axis=1), units, notes)
