"""Options that several commands share."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bayesmev._core.errors import InputError
from bayesmev._core.types import Limits
from bayesmev.fits.reporting import Lettering

Events = Annotated[
    list[str] | None,
    typer.Option("--event", "-e", help='An event, such as "wave > 9 and surge > 0.7". Repeatable.'),
]
Levels = Annotated[
    list[str] | None,
    typer.Option("--level", help="A column or expression to give return levels of. Repeatable."),
]
Years = Annotated[
    str, typer.Option(help="Return periods for --level and --contour, separated by commas.")
]
JointWith = Annotated[
    str | None, typer.Option(help="An event that holds together with each --level.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the answers as JSON.")]
Count = Annotated[str | None, typer.Option(help="What periods count: rows or storms.")]
At = Annotated[
    str | None, typer.Option(help="What to answer for: a year, a date, or values such as gmst=1.2.")
]
Contours = Annotated[
    list[str] | None,
    typer.Option(
        "--contour", help="Variables to give a contour of, separated by commas. Repeatable."
    ),
]
ContourMethod = Annotated[str, typer.Option(help="direct, iform, highest_density, and, or or.")]
ContourCsv = Annotated[Path | None, typer.Option(help="Write the contours' points and bands here.")]
Response = Annotated[
    str | None, typer.Option(help="Arithmetic to give the largest value of along each contour.")
]
DesignEvents = Annotated[
    list[str] | None,
    typer.Option(
        "--design-event", help="Two variables to give the likeliest joint event of. Repeatable."
    ),
]
Losses = Annotated[
    list[str] | None,
    typer.Option("--loss", help='The cost of one row, such as "max(Hs - 6, 0) * 40". Repeatable.'),
]
Cost = Annotated[
    str | None, typer.Option(help="A storm costs its worst row, or their sum. Default: worst.")
]
LossTable = Annotated[
    Path | None,
    typer.Option(help="Write the first --loss in 10,000 simulated years, as an Oasis SPLT."),
]
LossRatio = Annotated[
    float | None,
    typer.Option(
        help="How many times worse too low a level is than too high, to decide each --level."
    ),
]
Columns = Annotated[
    str | None,
    typer.Option(help="The variables, separated by commas. Default: every numeric column."),
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The page to write.")]
Title = Annotated[str | None, typer.Option(help="The page's title.")]
Names = Annotated[
    str | None, typer.Option(help='What the page calls the variables, such as "Hs=Wave height".')
]
Units = Annotated[
    str | None, typer.Option(help="Their units, such as Hs=m,Tz=s. Default: those in the file.")
]
Quantile = Annotated[float | None, typer.Option(help="Where each tail starts. Default: automatic.")]
Lower = Annotated[
    str | None, typer.Option(help="Columns whose low values are extreme, separated by commas.")
]
PerYear = Annotated[
    float | None, typer.Option(help="Observations a year, if the file has no dates.")
]
StormGap = Annotated[
    str | None,
    typer.Option(
        help="The lull that ends a storm, such as 2D or a number of rows. Default: automatic."
    ),
]
Formula = Annotated[
    str | None,
    typer.Option(help='What the tails follow, such as "season + trend", loc=trend or none.'),
]
Dependence = Annotated[
    str | None, typer.Option(help='What the dependence follows, such as "season", or none.')
]
PhysicalLimits = Annotated[
    str | None, typer.Option(help="Physical limits, such as humidity=0:100,flow=0:")
]
Members = Annotated[
    str | None, typer.Option(help="The dimension or column of an ensemble's members, to pool.")
]
Seed = Annotated[int, typer.Option(help="The random seed.")]
Save = Annotated[Path | None, typer.Option(help="Also save the fit here, for 'bayesmev query'.")]
Step = Annotated[
    str | None, typer.Option(help="Keep each column's most extreme value in steps such as 1D.")
]
Time = Annotated[
    str | None, typer.Option(help="Reading: the columns of time, separated by commas.")
]
NoTime = Annotated[bool, typer.Option("--no-time", help="Reading: take no column as the time.")]
By = Annotated[str | None, typer.Option(help="Reading: the column of stations in a long table.")]
Combine = Annotated[
    str | None, typer.Option(help="Reading: mean, max and so on, for rows that share a stamp.")
]
Sheet = Annotated[str | None, typer.Option(help="Reading: the workbook's sheet.")]
Header = Annotated[int | None, typer.Option(help="Reading: the line of headings, or 0 for none.")]
Encoding = Annotated[str | None, typer.Option(help="Reading: the text encoding.")]
Sep = Annotated[str | None, typer.Option(help="Reading: the separator.")]
Decimal = Annotated[str | None, typer.Option(help="Reading: the decimal mark.")]
DayFirst = Annotated[
    bool | None, typer.Option("--dayfirst/--monthfirst", help="Reading: the order in dates.")
]
DateFormat = Annotated[str | None, typer.Option(help="Reading: a strftime format for the dates.")]
NaValues = Annotated[
    str | None, typer.Option(help="Reading: more values that mean missing, separated by commas.")
]
BelowLimit = Annotated[
    str | None, typer.Option(help="Reading: half, zero, limit or missing, for values like <0.5.")
]


def split(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]


def gap_of(text: str | None) -> str | int | None:
    return int(text) if text and text.isdecimal() else text


def by_variable(text: str | None, flag: str) -> dict[str, str] | None:
    """A comma starts a new entry only if an equals sign follows, so that a name can hold one."""
    if text is None:
        return None
    pairs = [part.partition("=") for part in re.split(",(?=[^,]*=)", text)]
    if not all(key.strip() and sign for key, sign, _ in pairs):
        raise InputError(f"--{flag} takes column=text, separated by commas, and not {text!r}.")
    return {key.strip(): value for key, _, value in pairs}


def lettering(given: Mapping[str, Any], variables: Sequence[str]) -> Lettering:
    names, units = (by_variable(given[flag], flag) for flag in ("names", "units"))
    return Lettering.read(given["title"], names, units, variables)


def limits_of(given: str | None) -> Limits:
    found = {}
    for part in split(given) or ():
        name, _, ends = part.rpartition("=")
        try:
            low, high = (float(end) if end.strip() else None for end in ends.split(":"))
        except ValueError:
            name = ""
        if not name.strip():
            raise InputError(
                f"--limits takes name=low:high, such as humidity=0:100,flow=0: and not {part!r}."
            )
        found[name.strip()] = low, high
    return found or None


def formula_of(text: str | None) -> Any:
    """One for all, or several such as ``loc=gmst`` or ``rain.scaling=gmst,heat.loc=gmst``."""
    if text is None or "=" not in text:
        return None if text == "none" else text or "auto"
    found: dict[str, Any] = {}
    for key, terms in (by_variable(text, "formula") or {}).items():
        variable, dot, parameter = key.rpartition(".")
        (found.setdefault(variable, {}) if dot else found)[parameter] = terms
    return found


def conditions_of(text: str | None, flag: str) -> dict[str, Any]:
    if text is None or "=" not in text:
        return {} if text is None else {"time": text}
    found: dict[str, Any] = dict(by_variable(text, flag) or {})
    for key in set(found) - {"time"}:
        try:
            found[key] = float(found[key])
        except ValueError:
            found[key] = found[key].strip()
    return found
