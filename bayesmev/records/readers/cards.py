"""Layouts of fixed width in which fields touch, so that only their places tell them apart."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.records.readers import agencies
from bayesmev.records.readers.calendars import Calendar, from_parts

# USGS WATSTORE: card 3, the station, the date, and a flow that ends in column 31.
PEAK_CARD = r"3[ 0-9][0-9]{7}[ 0-9]{7}[12][0-9]{3}[ 0-9]{4}(?: {7}|[ 0-9.]{6}[0-9.])"
# UHSLC: a station, the year, month, day and half of the day, and twelve values.
HALF_DAY = (
    r"(.{{3,}}?)([12][0-9]{{3}})([ 01][0-9])([ 0-3][0-9])([12])((?:[ 0-9-]{{{}}}[0-9]){{12}})"
)
HALF_DAY_WIDTHS = (5, 6, 4)
SAMPLED_LINES = 60
Reader = Callable[[str], pd.DataFrame]


def recognise(text: str) -> tuple[str, Reader] | None:
    """The kind of file, and what reads it. A frame's ``attrs["notes"]`` are its warnings."""
    top = _lines(text[:20_000]).head(SAMPLED_LINES)
    if top.empty:
        return None
    if agencies.GHCN_LINE.match(top.iloc[0].ljust(269)):
        return "a GHCN-Daily file", lambda whole: agencies.ghcn_frame(_lines(whole))
    cards = top[top.str.match("[0-9]") & ~top.str.match("[24]")].str.ljust(31)
    if len(cards) and cards.str.match(PEAK_CARD).mean() > 0.8:
        return "a file of USGS peak cards", _peaks
    if _half_day_width(top):
        return "a file of half days", _half_days
    return None


def _lines(text: str) -> pd.Series:
    """By number. A spreadsheet that holds each line in a cell may quote it, and pad the row."""
    lines = pd.Series(text.split("\n"), dtype="string[pyarrow]")
    lines.index += 1
    lines = lines.str.rstrip(" \t,;").str.replace('^"(.*)"$', r"\1", regex=True).str.rstrip()
    return lines[lines != ""]


def _numbers(fields: pd.Series, what: str) -> np.ndarray:
    """A blank field is NaN."""
    fields = fields.str.strip()
    if not (sound := fields.str.fullmatch(r"(-?([0-9]+\.?[0-9]*|\.[0-9]+))?")).all():
        line = sound.idxmin()
        raise InputError(f"Line {line} holds {fields[line]!r} in the place of {what}. Mend it.")
    return fields.where(fields != "", "nan").astype("float64[pyarrow]").to_numpy(float)


def _require_days(days: np.ndarray, lines: pd.Series) -> None:
    if np.isnat(days).any():
        raise InputError(f"Line {lines.index[np.isnat(days).argmax()]} has no such date. Mend it.")


def _peaks(text: str) -> pd.DataFrame:
    lines = _lines(text)
    cards = lines[lines.str.startswith("3")].str.pad(55, "right")
    if not (sound := cards.str.match(PEAK_CARD)).all():
        raise InputError(f"Line {sound.idxmin()} is not a card of an annual peak. Mend it.")
    calendar = Calendar()
    parts = (_numbers(cards.str[a:b], "a date") for a, b in ((16, 20), (20, 22), (22, 24)))
    days = calendar.days(*map(np.nan_to_num, parts))
    _require_days(days, cards)
    columns = {
        "site_no": cards.str[1:16].str.strip().to_numpy(object),
        "peak_va": _numbers(cards.str[24:31], "a flow"),
        "peak_cd": cards.str[31:43].str.strip().to_numpy(object),
        "gage_ht": _numbers(cards.str[43:51], "a stage"),
        "gage_ht_cd": cards.str[51:55].str.strip().to_numpy(object),
    }
    frame = pd.DataFrame(columns, calendar.index(days, "peak_dt"))
    partial = int(lines.str.startswith("4").sum())
    notes = [f"{partial} cards of lesser peaks were left out; these are the annual ones."]
    frame.attrs = {
        "units": {"peak_va": "ft3/s", "gage_ht": "ft"},
        "notes": calendar.notes + notes * bool(partial),
    }
    return frame


def _half_day_width(lines: pd.Series) -> int | None:
    for width in HALF_DAY_WIDTHS:
        found = [re.fullmatch(HALF_DAY.format(width - 1), line) for line in lines]
        halves = "".join(match[5] for match in found if match)
        if 2 * len(halves) > len(lines) and 2 * halves.count("12") > 0.8 * len(halves):
            return width
    return None


def _half_days(text: str) -> pd.DataFrame:
    lines = _lines(text)
    width = _half_day_width(lines.head(SAMPLED_LINES)) or HALF_DAY_WIDTHS[0]
    sound = lines.str.fullmatch(HALF_DAY.format(width - 1))
    # A heading comes again with each month or year.
    titles = lines[~sound]
    if (broken := titles.str.contains("[ 0-9-]{30}$")).any():
        raise InputError(f"Line {broken.idxmax()} does not hold twelve hourly values. Mend it.")
    lines, end = lines[sound], -12 * width
    year, month, day, half = (
        _numbers(lines.str[end + a : end + b], "a date")
        for a, b in ((-9, -5), (-5, -3), (-3, -1), (-1, 0))
    )
    days = from_parts(year, month, day)
    _require_days(days, lines)
    hours = (12 * (half[:, None] - 1) + np.arange(12)).astype("timedelta64[h]")
    fields = (lines.str[at : at + width or None] for at in range(end, 0, width))
    levels = np.column_stack([_numbers(field, "a level") for field in fields]).ravel()
    coded = np.isin(np.abs(levels), (9999, 99999))
    index = pd.DatetimeIndex((days[:, None] + hours).ravel(), name="time").as_unit("us")
    frame = pd.DataFrame({"level": np.where(coded, np.nan, levels)}, index)
    if not index.is_unique:
        frame["station"] = np.repeat(lines.str[: end - 9].str.strip().to_numpy(object), 12)
    counts = {f"{code:g}": int(n) for code, n in pd.Series(levels[coded]).value_counts().items()}
    frame.attrs = {"missing": {"level": counts} if counts else {}}
    if titles.str.contains(r"TMZONE=| MM$").any():
        frame.attrs["units"] = {"level": "mm"}
    if titles.str.contains(r"TMZONE= *(?:GMT|UTC)\b(?:[^-+]|$)").any():
        frame.attrs["zone"] = "UTC"
    return frame
