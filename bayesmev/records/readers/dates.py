"""Cells as dates and times. Day and month are never guessed."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from bayesmev._core.errors import InputError
from bayesmev.records.readers.calendars import Calendar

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
    rf"(?:{BETWEEN}(?P<last>[0-9]{{1,4}}))?[日.]?(?:[t ,_]+{TIME})?$"
)
ISO = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?)?"
COMPACT = (8, 10, 12, 14)
DAY_AND_HOUR = r"([0-9]{4}[-/][0-9]{2}[-/][0-9]{2})[-T _]([0-9]{2})"
UNKNOWN = r"(?:[xX]{2}|[uU]{2}|\?\?)"
DAY_AND_CLOCK = "^(?P<day>.*?)(?:[Tt ,_\u00a0\u202f]+(?P<clock>[0-9]{1,2}:[0-9]{2}.*))?$"
NOT_A_DATE = "which is not a date. Mend it, or pass date_format=."
NOT_A_TIME = "which is not a time of day. Mend it, or leave it out of time=."
YEAR_AND_MONTH = "(?:18|19|20)[0-9]{2}(?:0[1-9]|1[012])"
TIME_NAME = re.compile(
    r"(?i)(^|[^a-z])(date|time|timestamp|datetime|datum|zeit|fecha|day|dia|jour|when|yyyy\w*)"
    r"($|[^a-z])"
)


def looks_like_date(cell: str) -> bool:
    match = DATE.match(cell.lower()) if len(cell) < 60 else None
    if match is None:
        return re.fullmatch(f"{DAY_AND_HOUR}|[0-9]{{4}}-(..)-{UNKNOWN}", cell) is not None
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


def are_compact_months(cells: pd.Series) -> bool:
    """Whether cells run like 202611, 202612, 202701. Short of a new year, they could be days."""
    top = cells.head(25).tolist()
    if not all(re.fullmatch(YEAR_AND_MONTH, cell) for cell in top):
        return False
    steps = np.diff([int(cell) for cell in top])
    return bool((steps > 0).all() and (steps == 89).any())


def looks_like_clock(cell: str) -> bool:
    return re.fullmatch(TIME, cell.lower()) is not None


def ends_in_hour(cell: str) -> bool:
    return re.fullmatch(f"{DAY_AND_HOUR}|[0-9]{{10,14}}", cell) is not None


def has_zone(cell: str) -> bool:
    match = re.search(f"{TIME}$", cell.lower())
    return bool(match and match["zone"])


def year_position(rows: np.ndarray, vague: bool = False) -> int:
    """The first of three columns that hold a year, a month and a day in every row; or -1."""
    patterns = ("(1[789]|2[012])[0-9]{2}", "0?[1-9]|1[012]", "0?[1-9]|[12][0-9]|3[01]")
    if vague:
        patterns = (patterns[0], f"{patterns[1]}|0{{0,2}}", f"{patterns[2]}|0{{0,2}}")
    for at in range(min(rows.shape[1] - 2, 6)):
        if all(re.fullmatch(p, cell) for k, p in enumerate(patterns) for cell in rows[:, at + k]):
            return at
    return -1


def _refuse(cells: pd.Series, bad: np.ndarray, name: str, cause: str) -> InputError:
    at = int(np.argmax(bad))
    return InputError(
        f"Line {cells.index[at]}, column {name!r}, holds {cells.iloc[at][:60]!r}, {cause}"
    )


def month_numbers(part: pd.Series) -> pd.Series:
    months = pd.to_numeric(part, errors="coerce").astype(float)
    for number, names in enumerate(MONTHS, 1) if months.isna().any() else ():
        months[part.str.match(f"(?:{names})", na=False).to_numpy(bool)] = number
    return months


def _each_distinct(cells: pd.Series, read: Callable[[pd.Series], object]) -> np.ndarray:
    """Long records repeat their days and their clock times, so each is read once."""
    which = pd.factorize(cells)[0]
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(which), prepend=-1))
    return np.asarray(read(cells.iloc[firsts]))[which]


def _checked(times: np.ndarray, cells: pd.Series, name: str, cause: str = NOT_A_DATE) -> np.ndarray:
    if np.isnat(times).any():
        raise _refuse(cells, np.isnat(times), name, cause)
    return times


def _duration(seconds: np.ndarray) -> np.ndarray:
    whole = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), whole)


def _numbers(cells: pd.Series) -> np.ndarray:
    return _each_distinct(cells, lambda texts: month_numbers(texts.astype(object).str.lower()))


def parse_parts(cells: Mapping[str, pd.Series], calendar: Calendar) -> np.ndarray:
    """Days from a year, with a month and a day or with the day of the year."""
    one = np.ones(len(cells["year"]))
    year, month, day = (_numbers(cells[k]) if k in cells else one for k in ("year", "month", "day"))
    if "day" in cells:
        day = np.where(cells["day"] == "", 0, day)
        month = np.where(cells["month"] == "", 0, month) if "month" in cells else month
    days = calendar.days(year, month, day)
    if "day of year" in cells:
        later = days + _duration(86_400 * (_numbers(cells["day of year"]) - 1))
        same = later.astype("datetime64[Y]") == days.astype("datetime64[Y]")
        days = np.where(same, later, np.datetime64("NaT", "us"))
    if np.isnat(days).any():
        at = int(np.argmax(np.isnat(days)))
        parts = ", ".join(f"{role} {column.iloc[at]!r}" for role, column in cells.items())
        raise InputError(f"Line {cells['year'].index[at]} holds {parts}, which is not a date.")
    return days


def parse_hours(cells: Mapping[str, pd.Series]) -> np.ndarray:
    """Time since midnight, from hours or hhmm, and any minutes and seconds. 24 ends the day."""
    hours = cells["hour"]
    hour, minute, second = (
        _numbers(cells[k]) if k in cells else np.zeros(len(hours))
        for k in ("hour", "minute", "second")
    )
    if "minute" not in cells and (np.nanmax(hour) >= 100 or hours.str.match("0[0-9]{3}").any()):
        hour, minute = np.divmod(hour, 100)
    return _checked(_since_midnight(hour, minute, second), hours, str(hours.name), NOT_A_TIME)


def _since_midnight(hour: np.ndarray, minute: np.ndarray, second: np.ndarray) -> np.ndarray:
    sound = (hour >= 0) & (hour * 60 + minute <= 1440) & (minute < 60) & (second < 61)
    return _duration(np.where(sound, 3600 * hour + 60 * minute + second, np.nan))


def parse_clocks(cells: pd.Series, name: str) -> np.ndarray:
    """Time since midnight, in UTC if the cells give a zone."""
    return _checked(_each_distinct(cells, _time_of_day), cells, name, NOT_A_TIME)


def parse_dates(
    cells: pd.Series,
    name: str,
    dayfirst: bool | None,
    date_format: str | None,
    calendar: Calendar | None = None,
) -> np.ndarray:
    """Time stamps, in UTC if the cells give a zone."""
    calendar = calendar or Calendar()
    if date_format is not None:
        return _checked(_by_format(cells, date_format), cells, name)
    if are_compact_months(cells):
        return _checked(_by_format(cells.where(cells.str.len() == 6, ""), "%Y%m"), cells, name)
    first = cells.iloc[0]
    if re.fullmatch(ISO, first):
        with suppress(ValueError):
            return pa.array(cells).cast(pa.timestamp("us")).to_numpy(zero_copy_only=False)
    if len(first) in COMPACT and cells.str.fullmatch(f"[0-9]{{{len(first)}}}").all():
        digits = cells.astype("int64[pyarrow]").to_numpy(np.int64) * 10 ** (14 - len(first))
        parts = [digits // 10**k % 100 for k in (8, 6, 4, 2, 0)]
        days = calendar.days(digits // 10**10, *parts[:2])
        return _checked(days + _since_midnight(*parts[2:]), cells, name)
    if all(map(looks_like_serial, cells.iloc[:20])):
        cause = "which may be a spreadsheet's day number. Pass date_format='excel' or time=False."
        raise _refuse(cells, np.ones(1, dtype=bool), name, cause)
    whole = cells
    if re.fullmatch(DAY_AND_HOUR, first):
        whole = cells.str.replace(f"^{DAY_AND_HOUR}$", r"\1 \2:00", regex=True)
    days, clocks = _day_and_clock(whole)
    times = _each_distinct(days, lambda texts: _by_parts(texts, name, dayfirst, calendar))
    since = _each_distinct(clocks, lambda texts: _time_of_day(texts.where(texts != "", "0:00")))
    return _checked(times + since, cells, name)


def _day_and_clock(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    match = re.match(DAY_AND_CLOCK, cells.iloc[0], re.S)
    assert match is not None
    if match["clock"]:
        # Cutting at a fixed place costs far less than a pattern, and most files allow it.
        day, clock = match.end("day"), match.start("clock")
        alike = f".{{{day}}}{re.escape(match.string[day:clock])}[0-9]{{1,2}}:[0-9]{{2}}"
        if match.string.isascii() and cells.str.match(alike).all():
            return cells.str.slice(0, day), cells.str.slice(clock)
    parts = compute.extract_regex(pa.array(cells), f"(?s){DAY_AND_CLOCK}")
    days, clocks = (pd.Series(pd.array(part, cells.dtype), cells.index) for part in parts.flatten())
    return days, clocks


def _by_format(cells: pd.Series, date_format: str) -> np.ndarray:
    if date_format in ("excel", "unix"):
        count = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
        if date_format == "unix":
            return np.datetime64("1970") + _duration(count.where(count.abs() < 1e10).to_numpy())
        seconds = (count.where(count.between(61, 100_000)) * 86_400).round()
        return np.datetime64("1899-12-30") + _duration(seconds.to_numpy())
    late = cells.str.contains("(?:^|[T ])24:00").to_numpy(bool) & ("%H" in str(date_format))
    cells = cells.str.replace("24:00", "00:00", n=1).where(late, cells) if late.any() else cells
    try:
        times = pd.to_datetime(cells, format=date_format, errors="coerce", utc=True)
    except (ValueError, TypeError, re.error) as error:
        raise InputError(f"date_format {date_format!r} is not usable: {error}.") from None
    return times.dt.tz_localize(None).to_numpy("datetime64[us]") + late * np.timedelta64(1, "D")


def _lowered(cells: pd.Series) -> pd.Series:
    return cells.astype(object).str.lower().str.replace("[\u00a0\u202f]", " ", regex=True)


def _by_parts(cells: pd.Series, name: str, dayfirst: bool | None, calendar: Calendar) -> np.ndarray:
    text = _lowered(cells).str.replace(f"-{UNKNOWN}", "-00", regex=True)
    if text.str.match("[0-9]{4}-[0-9]{2}-").mean() > 0.5:
        # Among whole dates, a year or a month alone is one whose day is unknown.
        text = text.str.replace("^([12][0-9]{3})$", r"\1-00", regex=True)
        text = text.str.replace("^([12][0-9]{3}-[0-9]{2})$", r"\1-00", regex=True)
    parts = text.str.extract(DATE)
    if parts["first"].isna().any():
        raise _refuse(cells, parts["first"].isna().to_numpy(), name, NOT_A_DATE)
    first, middle, last = (month_numbers(parts[key]) for key in ("first", "middle", "last"))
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
    return calendar.days(*(part.to_numpy(float) for part in (year, month, day)))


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


def _time_of_day(cells: pd.Series) -> np.ndarray:
    parts = _lowered(cells).str.extract(f"^{TIME}$")
    text = parts.where(parts.notna(), "").astype(str)
    hour, minute, second = (
        pd.to_numeric(text[key].str.replace(",", "."), errors="coerce").to_numpy(float)
        for key in ("hour", "minute", "second")
    )
    hour = np.where(text["half"] == "", hour, hour % 12 + 12 * text["half"].str.startswith("p"))
    zone = text["zone"].str.extract(r"([-+])([0-9]{2}):?([0-9]{2})?")
    hours, minutes = (np.nan_to_num(zone[k].to_numpy(float, na_value=np.nan)) for k in (1, 2))
    ahead = np.where(text["zone"].str.startswith("-"), -60, 60) * (60 * hours + minutes)
    return _since_midnight(hour, minute, np.nan_to_num(second)) - _duration(ahead)
