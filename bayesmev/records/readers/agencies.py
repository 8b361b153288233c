"""What the well-known layouts fix, which could not be guessed from a file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.records.readers.calendars import from_parts


@dataclass(frozen=True)
class Agency:
    """Column names are given as regular expressions. The defaults fix nothing."""

    name: str = ""
    # Matches a line near the top of the file.
    signature: str = ""
    codes: Mapping[str, float] = field(default_factory=dict)
    words: frozenset[str] = frozenset()
    # The decimal mark where the cells leave it open; of two, the one that they hold.
    decimal: str | None = None
    zone: str | None = None
    headless: bool = False
    newest_may_lead: bool = False
    text: str = "(?!)"
    placeholders: str = "(?!)"
    # A column of values, and the one that holds 0 where the agency says not to use them.
    use_flag: tuple[str, str] | None = None
    # Whether each mark after a number leaves it fit for use.
    marks: Mapping[str, bool] = field(default_factory=dict)
    # A column of whole years that is the time.
    years: str | None = None
    # A column whose clock times may be written like 05.45.00, which elsewhere is a date.
    dotted_clock: str | None = None


AGENCIES = (
    # NDBC, "Measurement Descriptions and Units": nines in historical files, MM in real-time ones.
    Agency(
        "NDBC",
        r"#YY\s+MM\s+DD\s+hh\s|YY(YY)? +MM +DD +hh .*\b(W?SPD|WVHT|WD|W?DIR|0?\.[0-9]+)\b",
        codes={
            "WSPD|SPD|GST|GSP|GMN|WVHT|DPD|APD|VIS|PTDY|TIDE": 99,
            r"WDIR|WD|DIR|MWD|GDR|ATMP|WTMP|DEWP|0?\.[0-9]+": 999,
            ".*": 9999,
        },
        words=frozenset(["mm"]),
        zone="UTC",
        newest_may_lead=True,
    ),
    # USGS: a row of widths and types, and the status codes of its water data service.
    Agency(
        "USGS RDB",
        r'("?[0-9]+[sdn]"?[\t,;])+"?[0-9]+[sdn]"?[\t,;]?$',
        words=frozenset(
            [
                *("ssn", "bkw", "ice", "pr", "rat", "eqp", "fld"),
                *("dry", "dis", "mnt", "zfl", "pmp", "tst", "***"),
            ]
        ),
        decimal=".",
        text="(?i).*_cd|site_no",
    ),
    # The preamble of GRDC's station data files.
    Agency(
        "GRDC",
        r'(?i:"?YYYY-MM-DD[" ]*;[" ]*hh:mm[" ]*;)',
        codes={".*": -999},
        decimal=".",
        placeholders="(?i)hh:mm",
    ),
    # The preamble of GESLA's files: date, time, level, quality flag and use flag.
    Agency("GESLA", r"# NULL VALUE ", decimal=".", headless=True, use_flag=("x3", "x5")),
    # CAMELS-US forcing is daily, and its hour is always 12.
    Agency("CAMELS", r"Year +Mnth +Day +Hr\s", placeholders="Hr"),
    # The National River Flow Archive's annual maxima and peaks, which have three decimals.
    Agency("NRFA", r'(?i:"?\[(AM|POT) Values\])', codes={".*": -9999}, decimal=".,"),
    # PSMSL: the time, the level, the days that are missing, and a flag for attention.
    Agency(
        "PSMSL monthly",
        r" *[12][0-9]{3}[.,][0-9]{2,4}; *-?[0-9]+; *[0-9]{1,2}; *[01]{1,3}(;|$)",
        codes={".*": -99999},
    ),
    Agency(
        "PSMSL annual",
        r" *[12][0-9]{3}; *-?[0-9]+; *[NY]; *[01]{1,3}(;|$)",
        codes={".*": -99999},
        headless=True,
        years="x1",
    ),
    # BODC's tide gauges: M is improbable, N is null and T is interpolated.
    Agency(
        "BODC",
        r" *Cycle +Date +Time\s",
        marks={"M": False, "N": False, "T": True},
        codes={".*": -99},
        dotted_clock="Time",
    ),
)
TYPE_CELL = "[0-9]+[sdn]"

# GHCN-Daily's readme, section III: station, year, month, element, and each day's value and flags.
GHCN_LINE = re.compile(r"[A-Z]{2}[0-9A-Z_-]{9}[0-9]{6}[A-Z][0-9A-Z*]{3}([ 0-9-]{4}[0-9].{3}){30}")
GHCN_UNITS = {"PRCP": "0.1 mm", "SNOW": "mm", "SNWD": "mm", "AWND": "0.1 m/s"}
GHCN_UNITS |= dict.fromkeys(("TMAX", "TMIN", "TAVG", "TOBS"), "0.1 °C")


def recognise(grid: pd.DataFrame, text: str = "") -> Agency:
    """A spreadsheet may have changed the separator, so the cells are joined again in two ways."""
    rows = [[cell.strip() for cell in row] for row in grid.iloc[:400, :60].to_numpy().tolist()]
    joined = [between.join(row).strip(between) for between in " ;" for row in rows]
    top = "\n".join([text[:200_000], *joined])
    return next((a for a in AGENCIES if re.search(f"(?m)^(?:{a.signature})", top)), Agency())


def ghcn_frame(lines: pd.Series) -> pd.DataFrame:
    """A column for each element, without the values that failed the agency's quality checks."""
    lines = lines.astype(object).str.ljust(269)
    if not (sound := lines.str.match(GHCN_LINE.pattern + "[ 0-9-]{4}[0-9]")).all():
        raise InputError(f"Line {sound.idxmin()} is not a month of a GHCN-Daily file. Mend it.")
    starts = 21 + 8 * np.arange(31)
    values = np.column_stack([lines.str[at : at + 5].astype(float) for at in starts]).ravel()
    failed = np.column_stack([lines.str[at + 6] != " " for at in starts]).ravel()
    station, year, month, element = (
        np.repeat(lines.str[a:b].to_numpy(), 31) for a, b in ((0, 11), (11, 15), (15, 17), (17, 21))
    )
    days = from_parts(year.astype(float), month.astype(float), np.resize(np.r_[1:32], len(year)))
    why = np.select([values == -9999, failed], ["-9999", "failed a quality check"], "")
    columns = {"ID": station, "date": days, "element": element, "why": why}
    long = pd.DataFrame(columns | {"value": np.where(why == "", values, np.nan)}).dropna(
        subset="date"
    )
    if long.duplicated(["ID", "date", "element"]).any():
        raise InputError("This GHCN-Daily file holds some month of an element twice. Mend it.")
    wide = long.pivot(index=["ID", "date"], columns="element", values="value")
    frame = wide[list(pd.unique(element))].rename_axis(columns=None).reset_index("ID")
    frame = frame if frame["ID"].nunique() > 1 else frame.drop(columns="ID")
    frame.attrs["units"] = {name: GHCN_UNITS[name] for name in frame if name in GHCN_UNITS}
    frame.attrs["missing"] = {
        name: causes.value_counts().to_dict()
        for name, causes in long[long["why"] != ""].groupby("element")["why"]
    }
    return frame
