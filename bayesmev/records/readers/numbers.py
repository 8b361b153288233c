"""Cells as numbers, with the decimal mark settled from the whole file."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError

SPREADSHEET_ERRORS = frozenset(["#value!", "#div/0!", "#num!", "#ref!", "#null!", "#name?"])
MISSING = SPREADSHEET_ERRORS | frozenset(
    [
        *("", "na", "n/a", "n.a.", "n.a", "n/d", "k.a.", "nan", "-nan", "nat", "<na>", "\\n"),
        *("null", "(null)", "none", "nil", "missing", "no data", "nodata"),
        *("-", "--", "---", "–", "—", ".", "..", "...", "?"),
        *("#n/a", "#na", "#nv", "#n/d", "--:--"),
    ]
)
SAMPLED_CELLS = 50
# Beyond this many cells, a column is tried as plain numbers before any pattern is matched.
MANY_CELLS = 2000
BELOW_LIMIT = {"missing": np.nan, "zero": 0.0, "half": 0.5, "limit": 1.0}
SPACES = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str) -> str:
    point, group = (r"\.", ",") if decimal == "." else (",", r"\.")
    spaced = f"(?:[{SPACES}][0-9]{{3}})+"
    grouped = f"[1-9][0-9]{{0,2}}(?:{spaced}|(?:{group}[0-9]{{2}})*(?:{group}[0-9]{{3}})+)"
    return f"[-+]?(?:(?:[0-9]+|{grouped})(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"


PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def is_missing(cells: pd.Series, extra: frozenset[str] = frozenset()) -> pd.Series:
    return cells.str.lower().isin(MISSING | extra)


def share(cells: pd.Series, test: Callable[[str], bool]) -> float:
    """The share of some evenly spaced cells that pass a test, the missing ones aside."""
    some = [cell for cell in _spaced(cells, SAMPLED_CELLS).tolist() if cell.lower() not in MISSING]
    return float(np.mean([test(cell) for cell in some])) if some else 0.0


def _spaced(cells: pd.Series, count: int) -> pd.Series:
    return cells.iloc[:: max(1, len(cells) // count)]


def is_plainly_text(cells: pd.Series, besides: frozenset[str]) -> bool:
    """Whether a long column is nearly all words, which spares it the patterns."""
    return (
        len(cells) > MANY_CELLS
        and share(cells, lambda c: c[0].isalpha() and c.lower() not in besides) > 0.9
    )


def plain_numbers(cells: pd.Series) -> np.ndarray | None:
    """The values, if every cell is a finite number as a program would write it."""
    try:
        values = cells.astype("float64[pyarrow]").to_numpy(float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def tidy(cells: pd.Series) -> pd.Series:
    """Spreadsheets' ways of writing a sign, or of marking a number as text."""
    if cells.str.contains("[０-９]").any():
        cells = cells.str.normalize("NFKC")
    if not cells.str.contains("[^0-9.,+eE]-|^['=(]|[0-9]-$|−|–").any():
        return cells
    for pattern, plain in (
        (r'^="(.*)"$', r"\1"),
        ("^'", ""),
        ("^[−–] ?", "-"),
        (r"^\(([0-9][0-9., ]*)\)$", r"-\1"),
        (r"^([0-9][0-9., ]*)-$", r"-\1"),
    ):
        cells = cells.str.replace(pattern, plain, regex=True)
    return cells


def has_symbol(cell: str) -> bool:
    """Whether a cell is a number with a unit, a per cent sign or a currency."""
    return (
        re.fullmatch(
            r"[-+]?[$€£¥] ?[-0-9., ]+|[-+]?[0-9][0-9.,]*\s*([%€$£°]\S*|\s[^\W\d]\S{0,6})", cell
        )
        is not None
    )


class NumberColumn:
    """The non-missing cells of a column, and which decimal marks each one fits."""

    def __init__(self, name: str, cells: pd.Series, decimal: str | None = None) -> None:
        self._plain = _settled(cells, decimal) if len(cells) > MANY_CELLS else None
        # A sample of a settled column shows its mark as well as the whole would.
        cells = cells if self._plain is None else _spaced(cells, MANY_CELLS // 2)
        self.name, self.original = name, cells
        cells = tidy(cells)
        self.below = cells.str.match("[<≤]").to_numpy(bool)
        self.cells = cells.str.replace("^[<≤]=? *", "", regex=True) if self.below.any() else cells
        self.fits = {
            mark: self.cells.str.fullmatch(pattern).to_numpy(bool)
            for mark, pattern in PATTERNS.items()
        }
        self.numeric = self.fits["."] | self.fits[","]

    def place(self, which: np.ndarray) -> str:
        at = int(np.argmax(which))
        line, cell = self.original.index[at], self.original.iloc[at]
        return f"line {line}, column {self.name!r}, holds {cell[:60]!r}"

    def only(self, mark: str) -> np.ndarray:
        return self.fits[mark] & ~self.fits["," if mark == "." else "."]

    def refuse_symbols(self) -> None:
        raise InputError(
            f"Numbers are written with a unit or symbol: {self.place(~self.numeric)}. Move it to "
            "the heading, or leave the column out with columns=."
        )

    def values(self, decimal: str, below_limit: str | None) -> pd.Series:
        if self._plain is not None:
            return self._plain
        if not self.numeric.all():
            raise InputError(
                f"A cell is not a number: {self.place(~self.numeric)}. If it means a missing "
                "value, add it to na_values=; otherwise mend it, or leave the column out with "
                "columns=."
            )
        if not self.fits[decimal].all():
            raise InputError(
                f"The decimal mark is {decimal!r}, but {self.place(~self.fits[decimal])}. "
                "Mend the cell, or pass decimal=."
            )
        if self.below.any() and below_limit is None:
            raise InputError(
                f"A value is below a detection limit: {self.place(self.below)}. Pass below_limit= "
                "as 'half', 'zero', 'limit' or 'missing'."
            )
        cells = self.cells.str.replace(
            f"[{SPACES}{',' if decimal == '.' else '.'}]|^\\+", "", regex=True
        )
        numbers = (
            cells.str.replace(",", ".", regex=False).astype("float64[pyarrow]").to_numpy(float)
        )
        if np.isinf(numbers).any():
            raise InputError(f"A number is too large: {self.place(np.isinf(numbers))}. Mend it.")
        return pd.Series(
            np.where(self.below, numbers * BELOW_LIMIT[below_limit or "limit"], numbers),
            cells.index,
        )


def _settled(cells: pd.Series, decimal: str | None) -> pd.Series | None:
    """The values of a column of plain numbers whose decimal mark is beyond doubt."""
    some = NumberColumn("", _spaced(cells, MANY_CELLS // 2).iloc[:MANY_CELLS])
    shown = [mark for mark in ".," if some.only(mark).any()]
    if not some.numeric.all() or len(shown) > 1 or (shown and decimal not in (None, shown[0])):
        return None
    if shown != ["."] and cells.str.contains(".", regex=False).any():
        return None
    values = plain_numbers(cells.str.replace(",", ".", regex=False) if shown == [","] else cells)
    return None if values is None else pd.Series(values, cells.index)


def decimal_marks(
    columns: Mapping[Any, NumberColumn], separator: str | None, usual: str | None = None
) -> dict[Any, str]:
    """Each column's mark: its own cells' if they show one, else the file's, else the layout's."""
    shown = {
        key: [mark for mark in ".," if column.only(mark).any()] for key, column in columns.items()
    }
    in_file = {mark for marks in shown.values() for mark in marks}
    found = {}
    for key, column in columns.items():
        if len(shown[key]) > 1:
            raise InputError(
                f"Decimal points and commas are mixed: {column.place(column.only('.'))}, and "
                f"{column.place(column.only(','))}. Mend the file."
            )
        unclear = column.cells.str.contains("[.,]").to_numpy(bool) & column.numeric
        marks = shown[key] or (sorted(in_file) if len(in_file) == 1 else [])
        if not marks and usual:
            marks = [mark for mark in usual if column.cells.str.contains(mark, regex=False).any()]
            marks = marks or ["."]
        if not marks and unclear.any():
            commas = column.cells.str.contains(",", regex=False).any()
            # A point is the decimal mark unless the file is in the European style, or the column
            # also has small whole numbers, as one with thousands marks would.
            if (
                commas
                or separator == ";"
                or (column.cells.str.fullmatch("[-+]?[1-9][0-9]{1,2}").any())
            ):
                raise InputError(
                    f"The decimal mark is ambiguous: {column.place(unclear)}, which could have "
                    "three decimals or a thousands mark. Pass decimal='.' or decimal=','."
                )
        found[key] = marks[0] if marks else "."
    return found
