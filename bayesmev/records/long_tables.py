"""Tables with a row for each station and time, and their wide form."""

import re
from collections.abc import Sequence

import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.records.stamps import DATED

COMBINATIONS = ("mean", "median", "max", "min", "sum", "first", "last")
STATION_NAME = re.compile(
    r"(?i)station|site|stn|gau?ge|basin|buoy|location|name|param|(^|[^a-z])id$"
)


def station_column(frame: pd.DataFrame, index: pd.Index) -> str | None:
    """The column whose few labels best explain repeated stamps, if any does."""
    if not isinstance(index, DATED) or index.is_unique:
        return None
    stamps, repeats = pd.factorize(index.asi8)[0], index.duplicated().sum()
    ranked = []
    for position, name in enumerate(frame.columns):
        labels, distinct = pd.factorize(frame.iloc[:, position])
        if 1 < len(distinct) <= len(index) / 3 and "" not in list(distinct[:50]):
            named = bool(STATION_NAME.search(str(name)))
            worded = bool(re.search(r"[^\W\d]", str(distinct[0])))
            left = pd.Index(stamps * (len(distinct) + 1) + labels).duplicated().sum()
            if (named and left < 0.9 * repeats) or (
                worded and not left and repeats > len(index) / 10
            ):
                ranked.append((not named, left, position, str(name)))
    return min(ranked)[-1] if ranked else None


def advice_to_widen(station: str) -> str:
    return (
        f"The time stamps repeat, once for each {station!r}. Give each its own column: read the "
        f"file with by={station!r}."
    )


def widen(
    frame: pd.DataFrame, by: Sequence[str], combine: str | None, chosen: bool
) -> pd.DataFrame:
    """A column for each variable and station. Text is left out, unless it was ``chosen``."""
    if not isinstance(frame.index, DATED):
        raise InputError("by= and combine= need time stamps; name their columns with time=.")
    values = frame.drop(columns=list(by)).select_dtypes("number")
    if chosen and (text := [name for name in frame if name not in (*by, *values)]):
        raise InputError(f"{text} hold text, which cannot be widened. Leave them out of columns=.")
    if (blank := (frame[list(by)] == "").any(axis=1)).any():
        raise InputError(f"The row at {blank.idxmax()} has no {list(by)}. Mend it.")
    labels = pd.Series("", frame.index)
    for name in by:
        labels = (labels + " " + frame[name].to_numpy()).str.strip()
    keys = pd.MultiIndex.from_arrays([frame.index, labels])
    if combine is None and keys.has_duplicates:
        time, station = keys[keys.duplicated()][0]
        raise InputError(
            f"{station!r} has more than one row at {time}. Say how to merge them with combine=, "
            "such as 'mean' or 'max', or add the column that tells them apart to by=."
        )
    groups = values.set_axis(keys).groupby(level=[0, 1])
    wide = (
        groups.sum(min_count=1) if combine == "sum" else groups.agg(combine or "first")
    ).unstack()
    pairs = [(name, label) for name in values for label in labels.unique()]
    names = [
        label if by and values.shape[1] == 1 else f"{name} {label}".strip() for name, label in pairs
    ]
    result = wide[pairs].set_axis(names, axis=1).rename_axis(frame.index.name)
    units = frame.attrs["units"]
    result.attrs = {k: v for k, v in frame.attrs.items() if k not in ("stations", "station units")}
    by_station = frame.attrs.get("station units", {})
    result.attrs["units"] = {
        name: unit
        for name, pair in zip(names, pairs, strict=True)
        if (unit := units.get(pair[0]) or by_station.get(pair))
    }
    return result
