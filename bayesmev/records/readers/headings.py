"""Finding the row of headings among a file's first rows."""

import re

import numpy as np

from bayesmev.records.readers import dates, decimal_years, numbers

VALUE = re.compile("[<≤>]?=? *(?:" + "|".join(numbers.PATTERNS.values()) + ")")
UNIT = re.compile(
    r"[\[(].*[\])]|.*[/°%²³^].*|[kcmµμn]?(m|g|l|s|pa|w|v)[23]?|pp[mbt]v?|mph|k(no)?ts?|ft|in|cfs"
    r"|hpa|mbar|deg.*|[ckfh-]|met(re|er)s?|cumecs?|utc",
    re.I,
)
FORMAT = re.compile(r"(?i)y{2,4}|mm|dd|hh|mi|ssf?|f|[ymdhs]{2,4}([-/:.][ymdhis]{2,4})+")
Rows = list[list[str]]


def is_value(cell: str) -> bool:
    cell = cell.lstrip("'=\"(").rstrip('")*#†‡').replace("−", "-")
    return len(cell) < 100 and (VALUE.fullmatch(cell) is not None or dates.looks_like_date(cell))


def filled(row: list[str]) -> int:
    return sum(cell != "" for cell in row)


def reach(row: list[str]) -> int:
    return max((j + 1 for j, cell in enumerate(row) if cell), default=0)


def all_units(row: list[str]) -> bool:
    return 2 * sum(bool(UNIT.fullmatch(cell)) for cell in row if cell) > filled(row)


def all_formats(row: list[str]) -> bool:
    """Whether a row only spells out how cells are written, as in "yyyy mm dd hh mi ssf f"."""
    return 4 * sum(bool(FORMAT.fullmatch(cell)) for cell in row) > 3 * filled(row)


def dated_start(rows: Rows) -> tuple[int, int] | None:
    """The row where the dates begin, and their column, if the later rows have dates."""
    later = np.array(rows[len(rows) // 2 :][-25:], dtype=object)
    for test in (dates.looks_like_date, dates.looks_compact):
        shares = np.vectorize(test, otypes=[bool])(later[:, :30]).mean(axis=0)
        if shares.max() > 0.5:
            column = int(np.argmax(shares > 0.5))
            dated = [test(row[column]) for row in rows]
            break
    else:
        if (column := dates.year_position(later)) >= 0:
            parts = (np.array([row[column : column + 3]]) for row in rows)
            dated = [dates.year_position(part, vague=True) == 0 for part in parts]
            dated = [
                is_dated and filled(row) > 1 for is_dated, row in zip(dated, rows, strict=True)
            ]
        elif _run_by_month(later):
            column, dated = 0, [_month_count(row) is not None for row in rows]
        elif decimal_years.run_on(later[:, 0]):
            column, dated = 0, [bool(re.fullmatch(decimal_years.YEAR, row[0])) for row in rows]
        else:
            return None
    start = next((i for i in range(len(rows)) if all(dated[i : i + 3])), dated.index(True))
    return _past_small_tables(rows, dated, start), column


def _month_count(row: list[str]) -> int | None:
    """The month that a row begins with, as "2029 11" or "202911"."""
    found = re.match(
        r"((?:1[6-9]|2[0-2])[0-9]{2})(?:\t0?|0|(?=1[012]))([1-9]|1[012])\t", "\t".join(row[:3])
    )
    return 12 * int(found[1]) + int(found[2]) if found else None


def _run_by_month(rows: np.ndarray) -> bool:
    months = [count for count in map(_month_count, rows.tolist()) if count is not None]
    return len(months) > max(2, len(rows) / 2) and bool((np.diff(months) == 1).all())


def _past_small_tables(rows: Rows, dated: list[bool], start: int) -> int:
    """Where the dates start again under other headings, in a longer table of another shape."""

    def shape(row: list[str]) -> list[tuple[bool, bool]]:
        return [(is_value(cell), dates.looks_like_date(cell)) for cell in row if cell]

    for i in range(start + 1, len(rows) - 1):
        if dated[i] or not all(dated[i + 1 : i + 4]) or filled(rows[i]) < 2:
            continue
        worded = not any(map(is_value, rows[i])) and any(map(_names_time, rows[i]))
        other = rows[i] not in rows[:start] and shape(rows[i + 1]) != shape(rows[start])
        if worded and other and (sum(dated[i:]) > sum(dated[start:i]) or is_period(rows[start])):
            start = i + 1
    return start


def is_period(row: list[str]) -> bool:
    return sum(map(dates.looks_like_date, row)) > 1


def find_header(rows: Rows) -> tuple[int | None, int]:
    """The position of the heading row, if there is one, and of the first row of data."""
    at, after = _by_words(rows)
    if at is not None and reach(rows[at]) > (width := _width(rows[after:])):
        # A sentence can have more words than the table has columns.
        fitting = (
            j for j in range(at, after) if filled(rows[j]) == width and not all_units(rows[j])
        )
        at = next(fitting, at)
    if (dated := dated_start(rows)) is None:
        return at, after
    # Dates show where the body starts, however like a table the preamble is.
    start, column = dated
    width = int(np.median([filled(row) for row in rows[start:]]))
    # pandas leaves an unnamed index's heading empty, which may leave one word in all.
    if start == 1 and filled(rows[0]) == 1 and not rows[0][column] and not _is_data(rows[0]):
        return 0, 1
    above, values = [], max(sum(map(is_value, row)) for row in rows[start : start + 20])
    for i in range(start - 1, max(start - 5, -1), -1):
        if any(map(dates.looks_like_date, rows[i])) or (i != at and _is_data(rows[i])):
            break
        # Remarks after the values have no headings.
        least = min(width - 1, values) if _names_time(rows[i][column]) else width - 1
        above += [i] * (filled(rows[i]) >= max(least, 2) and not all_units(rows[i]))
    above = [i for i in above if not all_formats(rows[i])] or above
    timely = [i for i in above if _names_time(rows[i][column])]
    prose = at is not None and rows[at][column].count(" ") > 4 and not rows[start - 1][column]
    near = at is not None and not timely and not prose and start - at <= 2
    if after == start and (at in timely[:1] or near):
        return at, after
    if above:
        return (timely or above)[0], start
    # With no row of words just above the dates, what looked like headings was a key and its value.
    keyed = after < start or any(any(map(is_value, row)) for row in rows[(at or 0) + 1 : start])
    return (None, start) if keyed and start == preamble_length(rows) else (at, after)


def _width(body: Rows) -> int:
    """The number of columns, less the words of any notes that follow a few of the rows."""
    usual = int(np.median([reach(row) for row in body]))
    return max(reach(row) if len(row) > usual and is_value(row[usual]) else usual for row in body)


def preamble_length(rows: Rows) -> int:
    """The rows above the first dates, unless the last of them is data that lacks its date."""
    start, _ = dated_start(rows) or (0, 0)
    pairs = zip(rows[start - 1], rows[start], strict=True)
    return 0 if any(is_value(above) and is_value(below) for above, below in pairs) else start


def _is_data(row: list[str]) -> bool:
    return 2 * sum(map(is_value, row)) >= filled(row)


def _names_time(cell: str) -> bool:
    named = dates.TIME_NAME.search(cell) or cell.lower() == "year"
    return bool(named) and "zone" not in cell.lower()


def _by_words(rows: Rows) -> tuple[int | None, int]:
    widths = [filled(row) for row in rows]
    valued = [any(map(is_value, row)) for row in rows]
    usual = sorted(w for w, v in zip(widths, valued, strict=True) if v) or [1]
    width = usual[len(usual) // 2]
    wordy = [
        sum(bool(c) and not is_value(c) and c.lower() not in numbers.MISSING for c in row)
        for row in rows
    ]
    tail = sorted(wordy[len(rows) // 2 :])
    words = tail[(len(tail) - 1) // 2]
    # A heading row is as wide as the body, and has more words than the body's rows.
    for i in range(len(rows) - 1):
        if (
            wordy[i] > words
            and widths[i] >= max(width - 1, min(width, 2))
            and reach(rows[i]) >= width - 1
        ):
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
                    if widths[j] == max(widths[i:after]) and not all_units(rows[j])
                ]
                return better[0] if better else i, after
    return None, next((i for i, has in enumerate(valued) if has and widths[i] >= width), 0)
