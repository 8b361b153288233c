"""Cells as dates and times. Day and month are never guessed."""

import re

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError

# English, German, French, Spanish, Italian and Dutch, by the letters that tell them apart.
MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott",
    "nov",
    "dec|dez|déc|dic",
)
TIME = (
    r"(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r"\s*(?P<half>[ap]\.?m\.?)?\s*(?P<zone>z|utc|gmt|[-+][0-9]{2}(?::?[0-9]{2})?)?"
)
PART = r"(?:[0-9]{1,4}|[a-zäéû]{3,10})"
BETWEEN = r"(?:st|nd|rd|th)?(?:[-/.,年月 ]{1,3}(?:de )?)"
DATE = re.compile(
    rf"^(?:[a-z]{{3,9}},? (?=.*[0-9]{{1,2}}.*[0-9]{{4}}))??"
    rf"(?P<first>{PART}){BETWEEN}(?P<middle>{PART})"
    rf"(?:{BETWEEN}(?P<last>[0-9]{{1,4}}))?[日.]?(?:[t ,]+{TIME})?$"
)
ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?)?"
COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
TIME_NAME = re.compile(
    r"(?i)(^|[^a-z])(date|time|timestamp|datetime|datum|zeit|fecha|day|dia|jour)($|[^a-z])"
)


def looks_like_date(cell: str) -> bool:
    match = DATE.match(cell.lower()) if len(cell) < 60 else None
    if match is None:
        return False
    words = [part for part in (match["first"], match["middle"]) if part.isalpha()]
    if words:
        return len(words) == 1 and any(re.match(names, words[0]) for names in MONTHS)
    if match["last"]:
        return bool(re.match(r"[0-9]+([-/.]) ?[0-9]{1,2}\1 ?[0-9]|.*年", cell))
    return bool(re.fullmatch(r"[12][0-9]{3}[-/][01]?[0-9]|[01]?[0-9]/[12][0-9]{3}", cell))


def looks_like_serial(cell: str) -> bool:
    return re.fullmatch(r"[1-7][0-9]{4}([.,][0-9]+)?", cell) is not None


def looks_compact(cell: str) -> bool:
    return cell.isdigit() and len(cell) in COMPACT and cell[:2] in ("18", "19", "20")


def looks_like_clock(cell: str) -> bool:
    return re.fullmatch(TIME, cell.lower()) is not None


def _refuse(cells: pd.Series, bad: np.ndarray, name: str, cause: str) -> InputError:
    at = int(np.argmax(bad))
    return InputError(
        f"Line {cells.index[at]}, column {name!r}, holds {cells.iloc[at][:60]!r}, {cause}"
    )


def _month_numbers(part: pd.Series) -> pd.Series:
    months = pd.to_numeric(part, errors="coerce").astype(float)
    for number, names in enumerate(MONTHS, 1) if months.isna().any() else ():
        months[part.str.match(f"(?:{names})", na=False).to_numpy(bool)] = number
    return months


def parse_dates(
    cells: pd.Series, name: str, dayfirst: bool | None, date_format: str | None
) -> pd.Series:
    """Time stamps, in UTC if the cells give a zone."""
    if date_format is None and cells.str.fullmatch(ISO).all():
        date_format = "ISO8601"
    if date_format is None and cells.str.fullmatch("[0-9]+").all():
        date_format = COMPACT.get(len(cells.iloc[0]))
    if date_format is None and all(map(looks_like_serial, cells.iloc[:20])):
        cause = "which may be a spreadsheet's day number. Pass date_format='excel' or time=False."
        raise _refuse(cells, np.ones(1, dtype=bool), name, cause)
    if date_format == "excel":
        days = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
        seconds = (days.where(days.between(61, 100_000)) * 86_400).round()
        times = pd.Timestamp("1899-12-30") + pd.to_timedelta(seconds, unit="s")
    elif date_format is None:
        times = _by_parts(cells, name, dayfirst)
    else:
        try:
            times = pd.to_datetime(
                cells, format=date_format, errors="coerce", utc=True
            ).dt.tz_localize(None)
        except (ValueError, TypeError, re.error) as error:
            raise InputError(f"date_format {date_format!r} is not usable: {error}.") from None
    if times.isna().any():
        raise _refuse(
            cells,
            times.isna().to_numpy(),
            name,
            "which is not a date. Mend it, or pass date_format=.",
        )
    return times


def _by_parts(cells: pd.Series, name: str, dayfirst: bool | None) -> pd.Series:
    parts = (
        cells.astype(object)
        .str.lower()
        .str.replace("[\u00a0\u202f]", " ", regex=True)
        .str.extract(DATE)
    )
    if parts["first"].isna().any():
        raise _refuse(
            cells,
            parts["first"].isna().to_numpy(),
            name,
            "which is not a date. Mend it, or pass date_format=.",
        )
    first, middle, last = (_month_numbers(parts[key]) for key in ("first", "middle", "last"))
    named = [parts[key].str.isalpha().astype(bool) for key in ("first", "middle")]
    year_first = parts["first"].str.fullmatch("[0-9]{4}").astype(bool)
    no_day, day_leads = last.isna(), named[1]
    unsettled = ~(year_first | named[0] | named[1] | no_day)
    if unsettled.any():
        day_leads = day_leads | (
            unsettled
            & _day_first(cells[unsettled], first[unsettled], middle[unsettled], name, dayfirst)
        )
    year = first.where(year_first, last.where(~no_day, middle))
    month = middle.where(year_first | day_leads, first)
    day = last.where(year_first, first.where(day_leads, middle)).where(~no_day, 1)
    # Two-digit years are read as POSIX does: 69 to 99 are 1969 to 1999.
    year = year.where(year >= 100, year + np.where(year >= 69, 1900, 2000))
    fields = pd.DataFrame({"year": year, "month": month, "day": day})
    sound = year.between(1000, 9999) & month.between(1, 12) & day.between(1, 31)
    dates = pd.to_datetime(fields.where(sound, 0), errors="coerce").where(sound)
    return dates + _time_of_day(parts)


def _day_first(
    cells: pd.Series, first: pd.Series, middle: pd.Series, name: str, dayfirst: bool | None
) -> bool:
    if dayfirst is not None:
        return bool(dayfirst)
    if (first > 12).any() and (middle > 12).any():
        raise _refuse(
            cells,
            (middle > 12).to_numpy(),
            name,
            "month first, but other dates have the day first. Mend the file, or pass date_format=.",
        )
    if (first > 12).any() or (middle > 12).any() or (first == middle).all():
        return bool((first > 12).any())
    raise _refuse(
        cells,
        (first != middle).to_numpy(),
        name,
        "where the day or the month may come first. Pass dayfirst=True or dayfirst=False.",
    )


def _time_of_day(parts: pd.DataFrame) -> pd.Series:
    text = parts.fillna("")
    hour, minute, second = (
        pd.to_numeric(text[key].str.replace(",", "."), errors="coerce").fillna(0)
        for key in ("hour", "minute", "second")
    )
    hour = hour.where(text["half"] == "", hour % 12 + 12 * text["half"].str.startswith("p"))
    zone = text["zone"].str.extract(r"([-+])([0-9]{2}):?([0-9]{2})?").fillna("0")
    offset = np.where(zone[0] == "-", -60, 60) * (
        60 * zone[1].astype(float) + zone[2].astype(float)
    )
    seconds = (3600 * hour + 60 * minute + second).where(
        (hour * 60 + minute <= 1440) & (minute < 60) & (second < 61)
    )
    return pd.to_timedelta(((seconds - offset) * 1e6).round(), unit="us")
