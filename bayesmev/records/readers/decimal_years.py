"""Times written as a year and its fraction, such as 2029.0417."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.records.readers.calendars import from_parts

YEAR = r"(?:1[6-9]|2[0-2])[0-9]{2}(?:[.,][0-9]+)?"
NAME = re.compile(r"(?i)year|yr|jahr|ann[ée]e|time|date|decimal|^t$")
# A fraction with two decimals, or one that counts days, misses a month's middle by this much.
MONTH_SLACK = 0.12


def _years(cells: Iterable[str]) -> np.ndarray | None:
    as_given = list(cells)
    if len(as_given) < 2 or not all(re.fullmatch(YEAR, cell) for cell in as_given):
        return None
    years = np.array([float(cell.replace(",", ".")) for cell in as_given])
    # 2029.01 to 2029.12 are months, and whole years need not be a time at all.
    hundredths = np.round(years % 1 * 100, 6)
    return None if ((hundredths % 1 == 0) & (hundredths <= 12)).all() else years


def could_be(cells: Iterable[str]) -> bool:
    return _years(cells) is not None


def run_on(cells: Iterable[str]) -> bool:
    """Whether cells advance by months or days, as nothing but a time would."""
    years = _years(cells)
    if years is None or len(years) < 3:
        return False
    steps = np.diff(years)
    regular = max(np.mean(np.abs(steps * count - 1) < 0.25) for count in (12, 365.25))
    return bool((steps > 0).all() and regular > 0.7)


def parse(cells: pd.Series) -> np.ndarray:
    """Monthly and daily values get the start of their month or day, and others their minute."""
    if not (sound := cells.str.fullmatch(YEAR)).all():
        line = sound.idxmin()
        raise InputError(f"Line {line} holds {cells[line][:60]!r}, which is not a decimal year.")
    years = cells.str.replace(",", ".", regex=False).astype("float64[pyarrow]").to_numpy(float)
    one, whole = np.ones(len(years)), np.floor(years)
    if (months := _counted(12 * years, MONTH_SLACK)) is not None:
        return from_parts(months // 12, months % 12 + 1, one)
    start = from_parts(whole, one, one)
    days = (years - whole) * ((from_parts(whole + 1, one, one) - start) / np.timedelta64(1, "D"))
    counted = _counted(days, 0.2)
    return start + np.round(1440 * (days if counted is None else counted)).astype("timedelta64[m]")


def _counted(positions: np.ndarray, slack: float) -> np.ndarray | None:
    """The steps that hold the positions, if all lie at a step's middle or all at its start."""
    for offset in (0.5, 0.0):
        steps = np.round(positions - offset)
        apart = np.array_equal(np.diff(steps) == 0, np.diff(positions) == 0)
        if apart and (np.abs(positions - offset - steps) < slack).all():
            return steps
    return None
