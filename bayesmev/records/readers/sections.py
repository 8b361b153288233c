"""Files in bracketed sections, of which one holds the table and the others describe it."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.records.readers import dates
from bayesmev.records.readers.decoding import SECTION_TITLE
from bayesmev.records.readers.headings import UNIT, is_value

END = re.compile(r"(?i)end\b|/")
TABLE = re.compile(r"(?i)(.*[ _])?(values|data|series|records|observations|measurements)")
REJECTED = re.compile(r"(?i)reject|invalid|exclu")
YEAR_START = re.compile(r"(?i)water year\W+([a-z]{3})")


@dataclass(frozen=True)
class Sections:
    table: pd.DataFrame
    # The other sections' lines.
    settings: list[str] = field(default_factory=list)
    # The cells that give, in pairs, the first and last year or day of each rejected period.
    rejected: list[pd.Series] = field(default_factory=list)

    def rejects(self, index: pd.Index, dayfirst: bool | None) -> np.ndarray:
        """Which rows lie in a rejected period."""
        found = np.zeros(len(index), bool)
        if self.rejected and not isinstance(index, pd.DatetimeIndex):
            raise InputError("The file rejects some periods, so it must be read with its dates.")
        for ends in self.rejected:
            if len(ends) % 2:
                raise InputError(
                    f"Line {ends.index[0]} should give the start and end of a rejected period."
                )
            if ends.str.fullmatch("[0-9]{4}").all():
                when, limits = self._years(index), ends.to_numpy(int)
            else:
                when = index.to_numpy()
                limits = dates.parse_dates(ends, "rejected", dayfirst, None)
                if not ends.str.contains(":").any():
                    limits, when = limits.astype("datetime64[D]"), when.astype("datetime64[D]")
            for first, last in limits.reshape(-1, 2):
                found |= (when >= first) & (when <= last)
        return found

    def _years(self, index: pd.DatetimeIndex) -> np.ndarray:
        """A water year is named by the year in which it begins, and its days begin at 09:00."""
        start = YEAR_START.search("\n".join(self.settings))
        if start is None:
            return index.year.to_numpy()
        if not index.is_normalized:
            index = index - pd.Timedelta(hours=9)
        month = dates.month_numbers(pd.Series([start[1].lower()], dtype=object)).iloc[0]
        return index.year.to_numpy() - (index.month < month)


def find_sections(grid: pd.DataFrame, header: int | bool | None) -> Sections:
    titles = _titles(grid)
    if len(titles) < 2 and not any(map(TABLE.fullmatch, titles.values())):
        return Sections(grid)
    starts = [grid.index[0] - 1, *titles]
    parts = {
        start: grid.loc[start + 1 : end - 1]
        for start, end in zip(starts, [*titles, grid.index[-1] + 1], strict=True)
    }
    chosen = _table_section(parts, titles, header)
    if chosen is None:
        return Sections(grid)
    others = [part for start, part in parts.items() if start != chosen]
    settings = [" ".join(row).strip() for part in others for row in part.head(400).to_numpy()]
    rejected = [
        pd.Series(cells, [line] * len(cells), "string[pyarrow]")
        for start, title in titles.items()
        if start != chosen and REJECTED.search(title) and not END.match(title)
        for line, row in parts[start].iterrows()
        if (cells := [cell.strip() for cell in row if cell.strip()])
    ]
    return Sections(parts[chosen], settings, rejected)


def _titles(grid: pd.DataFrame) -> dict[int, str]:
    top = grid.head(50)
    lead = next((j for j in top if (top[j] != "").any()), grid.columns[0])
    bracketed = grid[grid[lead].str.startswith("[").to_numpy(bool)].head(2000)
    lines = (" ".join(row).strip() for row in bracketed.to_numpy())
    found = zip(bracketed.index, map(SECTION_TITLE.fullmatch, lines), strict=True)
    return {
        line: match[1]
        for line, match in found
        if match and not UNIT.fullmatch(match[1].lstrip("/"))
    }


def _table_section(
    parts: dict[int, pd.DataFrame], titles: dict[int, str], header: int | bool | None
) -> int | None:
    if header:
        return next((start for start, part in parts.items() if header in part.index), None)
    counts = {
        start: sum(map(_is_measured, part.head(50).to_numpy()))
        for start, part in parts.items()
        if not REJECTED.search(titles.get(start, ""))
    }
    named = [start for start, n in counts.items() if n and TABLE.fullmatch(titles.get(start, ""))]
    tables = named or [start for start, count in counts.items() if count > 1]
    if len(tables) > 1:
        raise InputError(
            f"The file has several tables, which begin at lines {[at + 1 for at in tables]}. Pass "
            "header= with the line of one's headings, or save each in its own file."
        )
    if not tables and (empty := [title for title in titles.values() if TABLE.fullmatch(title)]):
        raise InputError(f"The section [{empty[0]}] holds no rows of numbers.")
    return tables[0] if tables else None


def _is_measured(row: np.ndarray) -> bool:
    """Settings have one value, and periods have only dates."""
    values = [cell.strip() for cell in row if is_value(cell.strip())]
    return len(values) > 1 and not all(map(dates.looks_like_date, values))
