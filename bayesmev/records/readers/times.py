"""Which columns tell the time, and the index that they make together."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev.records.readers import dates, decimal_years, zones
from bayesmev.records.readers.agencies import Agency
from bayesmev.records.readers.calendars import Calendar
from bayesmev.records.readers.numbers import is_missing, share
from bayesmev.records.readers.options import Options

# Each part's headings, and its range. The order is that of columns given by position.
PARTS = {
    "year": ("year|yyyy|yy|yr|jahr|ann[ée]e|a[ñn]o|anno|jaar", 0, 2300),
    "month": ("month|mnth|mon|mo|mm|mn|monat|mois|m[eê]s|mese|maand", 0, 12),
    "day": ("day|dd|dy|da|tag|jour|d[ií]a|giorno|dag", 0, 31),
    "hour": ("hour|hour.?ending|hh|hrs?|hh?mm|hrmn|time|stunde|heure|hora|ora|uur", 0, 2400),
    "minute": ("minute|min|mn|mi|mm|minuto", 0, 59),
    "second": ("second|sec|ss", 0, 60),
    "day of year": ("doy|jday|yday|jul|julian.?day|day.?of.?year|day", 1, 366),
}
# One letter names a part only straight after the part before it, as in "YEAR M D H".
LETTERS = {"month": ("m", "year"), "day": ("d", "month"), "hour": ("h", "day")}
DRESSED_DATE = r"(18|19|20)((\W[0-9]{3}){2}|[0-9]{6}[.,]00?)"
EXPONENT_DATE = r"(1[.,][89]|2(?=[.,]0|[eE])[.,]?)[0-9]*[eE]\+?(0?[579]|1[13])"
BESIDE_JULY = r"(?i)(jun[ei]?|aug(ust)?|ago)\b.*"
ZONE_NAME = re.compile(r"(?i)(^|[^a-z])(tz|zone|timezone|utc.?offset)($|[^a-z])")
# The column that plays each role: a key of PARTS, "date", "decimal year", "clock" or "zone".
Roles = dict[str, str]


@dataclass(frozen=True)
class Timing:
    index: pd.Index | None = None
    used: list[str] = field(default_factory=list)
    # "zone" if the stamps are known to be in UTC, and "stamps" if they end their intervals.
    attrs: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # Whether the dates were written whole, so that they have an order and a format.
    written: bool = False


def read_times(body: pd.DataFrame, options: Options, agency: Agency) -> Timing:
    if options.time is False:
        return Timing()
    body = _with_plain_digits(body, options.time if isinstance(options.time, list) else [])
    if agency.dotted_clock in body:
        clocks = body[agency.dotted_clock].str.replace(r"^(..)\.(..)\.", r"\1:\2:", regex=True)
        body = body.assign(**{str(agency.dotted_clock): clocks})
    if isinstance(options.time, list):
        # On the command line, several names come as one.
        whole = len(options.time) > 1 or options.time[0] in body
        asked = options.time if whole else [part.strip() for part in options.time[0].split(",")]
        used = list(checks.columns(asked, list(body)))
        body, roles = _roles_of(body, used, options.date_format)
        notes = []
    else:
        roles = _find_roles(body, options, agency)
        used, notes = list(roles.values()), _passed_over(body, roles, options)
    if not roles:
        return Timing(notes=notes)
    calendar = Calendar()
    times, attrs = _stamps(body, roles, options, calendar)
    name = used[0] if "date" in roles and len(used) != 3 else roles.get("date", "date")
    attrs |= {"zone": agency.zone} if agency.zone else {}
    index = calendar.index(times, name)
    return Timing(index, used, attrs, notes + calendar.notes, "date" in roles)


def _with_plain_digits(body: pd.DataFrame, asked: list[str]) -> pd.DataFrame:
    """A spreadsheet takes 20310213 for a number, and may write 20,310,213 or 20310213.0."""
    for name in (name for name in body if name in ("x1", *asked) or dates.TIME_NAME.search(name)):
        if share(body[name], lambda cell: bool(re.fullmatch(DRESSED_DATE, cell))) == 1:
            digits = body[name].str.replace("[.,]0{1,2}$|[^0-9]", "", regex=True)
            body = body.assign(**{name: digits}) if are_compact_dates(digits) else body
        elif _in_exponents(body[name]) and body[name].str.fullmatch(EXPONENT_DATE).all():
            body = body.assign(**{name: _without_exponents(body[name])})
    return body


def _in_exponents(cells: pd.Series) -> bool:
    return share(cells, lambda cell: bool(re.fullmatch(EXPONENT_DATE, cell))) == 1


def _without_exponents(cells: pd.Series) -> pd.Series:
    """2.0310213E+07 as 20310213, unless the spreadsheet has rounded digits away."""
    digits = cells.str.replace(",", ".").astype(float).round().astype("int64").astype(cells.dtype)
    kept, needed = (
        cells.str.replace("[.,]|[eE].*", "", regex=True).str.len().max(),
        len(digits.iloc[0]),
    )
    whole = kept >= needed or (kept >= 8 and digits.is_unique)
    return digits if whole and are_compact_dates(digits.drop_duplicates().sort_values()) else cells


def are_years(cells: pd.Series) -> bool:
    return bool(cells.astype(str).str.fullmatch(r"(1[6-9]|2[0-2])[0-9]{2}(\.0)?").all())


def names_time(name: str) -> bool:
    return bool(dates.TIME_NAME.search(name)) or any(is_named(name, role) for role in PARTS)


def is_named(name: str, role: str) -> bool:
    return bool(re.fullmatch(rf"#? *({PARTS[role][0]}) *([(\[].*|_?utc|_?gmt)?", name.lower()))


def _fits(cells: pd.Series, role: str) -> bool:
    _, low, high = PARTS[role]

    def in_range(cell: str) -> bool:
        if not re.fullmatch(r"[0-9]{1,4}(\.0+)?", cell):
            return role == "month" and dates.looks_like_date(f"{cell} 2000")
        return low <= float(cell) <= high

    return share(cells, in_range) == 1


def _part(body: pd.DataFrame, role: str, taken: Roles) -> Roles:
    names = [name for name in body if name not in taken.values()]
    if role in ("minute", "second"):
        # "min" and "sec" mean other things too, so they must follow the part before them.
        before = taken.get("hour" if role == "minute" else "minute")
        names = list(body)[list(body).index(before) + 1 :][:1] if before else []
    if role == "day of year" and any(re.fullmatch(BESIDE_JULY, name) for name in body):
        names = [name for name in names if not name.lower().startswith("jul")]
    found = [name for name in names if is_named(name, role) and _fits(body[name], role)]
    lowered = [name.lower() for name in body]
    if role == "year" and " y m d " in f" {' '.join(lowered)} " and "y" in lowered:
        found += [name for name in names if name.lower() == "y" and _fits(body[name], role)]
    if role in LETTERS and (before := taken.get(LETTERS[role][1])):
        following = list(body)[list(body).index(before) + 1 :][:1]
        found += [n for n in following if n.lower() == LETTERS[role][0] and _fits(body[n], role)]
    return {role: found[0]} if found else {}


def _find_roles(body: pd.DataFrame, options: Options, agency: Agency) -> Roles:
    roles = _day_columns(body, options)
    if not roles:
        return _longer_steps(body, agency)
    days = body[list(roles.values())].iloc[:2000]
    first = days.iloc[0, 0]
    if "date" not in roles or not (":" in first or dates.ends_in_hour(first)):
        roles |= _clock_columns(body, roles, bool(days.duplicated().any()))
    timed = {"clock", "hour"} & set(roles) or ":" in first
    for name in (name for name in body if timed and ZONE_NAME.search(name)):
        if not dates.has_zone(first) and zones.are_clear(body[name], agency.name == "USGS RDB"):
            return roles | {"zone": name}
    return roles


def _day_columns(body: pd.DataFrame, options: Options) -> Roles:
    def is_coded(name: str) -> bool:
        """Digits alone are times only under a heading that says so."""
        tests = (dates.looks_compact, dates.looks_like_serial)
        coded = any(share(body[name], test) == 1 for test in tests)
        coded = coded or dates.are_compact_months(body[name])
        formatted = options.date_format is not None and not _fits(body[name], "day")
        return bool(dates.TIME_NAME.search(name)) and (coded or formatted)

    dated = next((name for name in body if share(body[name], dates.looks_like_date) > 0.5), None)
    if dated := dated or next(filter(is_coded, body), None):
        return {"date": dated}
    if body.columns[0] == "x1" and are_compact_dates(body["x1"]):
        return {"date": "x1"}
    roles = _part(body, "year", {})
    for role in ("month", "day") if _part(body, "month", roles) else ("day of year",):
        roles |= _part(body, role, roles)
    if {"year", "month", "day"} == set(roles) or {"year", "day of year"} == set(roles):
        return roles
    unnamed = [name for name in body if re.fullmatch("x[0-9]+", name)]
    if len(unnamed) == body.shape[1] and (at := dates.year_position(body.head(50).to_numpy())) >= 0:
        return dict(zip(("year", "month", "day"), unnamed[at:], strict=False))
    return {}


def are_compact_dates(cells: pd.Series) -> bool:
    """Whether digits under no heading are dates: all are sound, and they run one way."""
    top = cells.head(2000)
    if len(top) < 2 or not all(map(dates.looks_compact, top)) or top.str.len().nunique() > 1:
        return dates.are_compact_months(cells)
    sound = top.str.match("[0-9]{4}(0[0-9]|1[012])([012][0-9]|3[01])").all()
    ordered = top.is_monotonic_increasing or top.is_monotonic_decreasing
    return bool(sound and ordered and top.iloc[0] != top.iloc[-1])


def _longer_steps(body: pd.DataFrame, agency: Agency) -> Roles:
    """A year and a month, if the rows run month by month; or a decimal year."""
    roles = _part(body, "year", {})
    roles |= _part(body, "month", roles)
    if len(roles) == 2 and len(body) > 2:
        year, month = (
            dates.month_numbers(body[n].astype(object).str.lower()) for n in roles.values()
        )
        steps = np.diff(12 * year + month)
        steps = steps * np.sign(np.median(steps))
        if (steps > 0).all() and np.median(steps) == 1:
            return roles
    for name in body:
        top = body[name].head(200)
        named = decimal_years.NAME.search(name) and decimal_years.could_be(top)
        if named or (name == body.columns[0] and decimal_years.run_on(top)):
            return {"decimal year": name}
    return {"year": agency.years} if agency.years and agency.years in body else {}


def _clock_columns(body: pd.DataFrame, roles: Roles, days_repeat: bool) -> Roles:
    for name in (name for name in body if name not in roles.values()):
        if share(body[name], dates.looks_like_clock) > 0.5:
            # Peaks have a clock time only where it is known, and then the day must do for all.
            return {"clock": name} if days_repeat or not is_missing(body[name]).any() else {}
    found = _part(body, "hour", roles)
    if not found and days_repeat and "day" in roles and re.fullmatch("x[0-9]+", roles["day"]):
        return _unnamed_clock(body, roles)
    # Beside a date that comes once, an hour is a measurement: that of the day's maximum, say.
    if not found or not (days_repeat or ("date" not in roles and len(found["hour"]) > 1)):
        return {}
    for role in ("minute", "second"):
        found |= _part(body, role, roles | found)
    return found


def _unnamed_clock(body: pd.DataFrame, roles: Roles) -> Roles:
    """The columns after the day, if they put repeated days in strict order."""
    following, found = list(body)[list(body).index(roles["day"]) + 1 :], {}
    for role, name in zip(("hour", "minute"), following, strict=False):
        if not _fits(body[name], role):
            break
        found[role] = name
        stamps = pd.MultiIndex.from_frame(
            body[[*roles.values(), *found.values()]].head(200).astype(float)
        )
        if stamps.is_unique and stamps.is_monotonic_increasing:
            return found
    return {}


def _roles_of(
    body: pd.DataFrame, used: list[str], date_format: str | None
) -> tuple[pd.DataFrame, Roles]:
    """The roles of the columns that the user named, by their headings or else their order."""
    chosen = body[used]
    roles: Roles = {}
    for role in PARTS if date_format is None and len(used) > 1 else ():
        roles |= _part(chosen, role, roles)
    if len(roles) == len(used) and "year" in roles:
        return body, roles
    first = chosen.iloc[:, 0]
    if len(used) == 1 and date_format is None and decimal_years.could_be(first.head(200)):
        return body, {"decimal year": used[0]}
    by_parts = share(first, lambda cell: re.fullmatch("[12][0-9]{3}", cell) is not None) == 1
    dated = share(first, lambda cell: len(cell) > 5) > 0.5
    if date_format is not None or not (by_parts or dated or len(used) > 3):
        joined = first
        for name in used[1:]:
            joined = joined + ("-" if len(used) == 3 else " ") + body[name]
        name = "date" if len(used) == 3 else used[0]
        return pd.DataFrame({name: joined}), {"date": name}
    order = iter(["date", "hour", "minute", "second"] if dated else list(PARTS)[:6])
    roles = {}
    for name in used:
        clock = roles and share(body[name], dates.looks_like_clock) > 0.5
        zone = roles and zones.are_clear(body[name], True) and not _fits(body[name], "hour")
        roles["clock" if clock else "zone" if zone else next(order, "second")] = name
    return body, roles


def _stamps(
    body: pd.DataFrame, roles: Roles, options: Options, calendar: Calendar
) -> tuple[np.ndarray, dict]:
    cells = {role: body[name] for role, name in roles.items()}
    if "decimal year" in cells:
        return decimal_years.parse(cells["decimal year"]), {}
    if options.date_format and "clock" in cells and re.search("%[HIT]", options.date_format):
        cells["date"] = cells["date"] + " " + cells.pop("clock")
    if "date" in cells:
        times = dates.parse_dates(
            cells["date"], roles["date"], options.dayfirst, options.date_format, calendar
        )
    else:
        times = dates.parse_parts(cells, calendar)
    told = cells.get("clock", cells.get("date", cells.get("year"))).iloc[:3000]  # type: ignore[union-attr]
    ending = bool(
        told.str.contains("(?:^|[T ])24:00|^[0-9-]{8,11}24$").any() and len(told.iloc[0]) != 10
    )
    if "clock" in cells:
        times = times + dates.parse_clocks(cells["clock"], roles["clock"])
    elif "hour" in cells:
        since = dates.parse_hours(cells)
        times, ending = times + since, bool(since.max() == np.timedelta64(24, "h"))
    if "zone" in cells:
        times = zones.to_utc(times, cells["zone"])
    attrs = {"stamps": "end"} if ending else {}
    return times, attrs | (
        {"zone": "UTC"} if "zone" in cells or dates.has_zone(told.iloc[0]) else {}
    )


def _passed_over(body: pd.DataFrame, roles: Roles, options: Options) -> list[str]:
    """A warning about the columns that look like time and were not used."""

    def looks_timely(name: str) -> bool:
        cells = body[name]
        if max(share(cells, dates.looks_like_date), share(cells, dates.looks_like_clock)) > 0.5:
            return not roles or options.columns is None or name in options.columns or days_only
        if _in_exponents(cells) and (not roles or names_time(name)):
            return True
        if not roles:
            parts = any(is_named(name, role) and _fits(cells, role) for role in ("year", "month"))
            named = bool(dates.TIME_NAME.search(name)) and share(cells, lambda c: len(c) > 5) > 0.5
            return parts or named or share(cells, dates.looks_compact) == 1
        if days_only and not {"date", "day", "day of year"} & set(roles):
            return False
        if days_only:
            return is_named(name, "hour") and share(cells, lambda cell: cell[0].isdigit()) > 0.5
        zone = bool(re.fullmatch("(?i)tz(_cd)?|time.?zone", name))
        return zone and share(cells, lambda cell: not cell[0].isdigit()) > 0.5

    first = body[roles["date"]].iloc[0] if "date" in roles else ""
    days_only = not ({"clock", "hour"} & set(roles) or ":" in first or dates.ends_in_hour(first))
    found = [name for name in body if name not in roles.values() and looks_timely(name)]
    if rounded := [name for name in found if _in_exponents(body[name]) and not roles]:
        return [
            f"There is no time index, though {rounded} may hold dates that a spreadsheet wrote as "
            f"numbers, such as {body[rounded[0]].iloc[0]}. Save them with all their digits and "
            "name them with time=; or pass time=False."
        ]
    made = (
        f"The index comes from {list(roles.values())} alone" if roles else "There is no time index"
    )
    return [
        f"{made}, though {found} {'looks' if len(found) == 1 else 'look'} like time. Name the "
        "columns to use with time=, and their form with date_format=; or pass time=False."
    ] * bool(found)
