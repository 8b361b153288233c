"""A column of time zones: abbreviations, offsets or names."""

import re
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError

AHEAD_OF_UTC = {
    **{"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6},
    **{"CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
    **{"AWST": 8, "JST": 9, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11},
    **{"NZST": 12, "NZDT": 13},
}
# Alone, these could also be China, Arabia, Bangladesh and the Philippines.
SHARED = ("CST", "AST", "BST", "PST")
OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?")


def _hours(label: str) -> float | None:
    if match := OFFSET.fullmatch(label.upper()):
        return int(match[1] + "1") * (int(match[2]) + int(match[3] or 0) / 60)
    return AHEAD_OF_UTC.get(label.upper())


def _named(label: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(label) if re.fullmatch(r"[A-Za-z]+(/[\w-]+)+", label) else None
    except (KeyError, ValueError, OSError):
        return None


def are_clear(cells: pd.Series, trusted: bool) -> bool:
    """Whether every cell is a known zone. Unless trusted, one with two meanings is not."""
    labels = list(cells.unique())
    known = len(labels) < 50 and all(_hours(z) is not None or _named(z) for z in labels)
    return known and (trusted or len(labels) > 1 or labels[0].upper() not in SHARED)


def to_utc(times: np.ndarray, cells: pd.Series) -> np.ndarray:
    result = times.copy()
    for label in cells.unique():
        rows = (cells == label).to_numpy(bool)
        if (hours := _hours(label)) is not None:
            result[rows] -= np.timedelta64(round(hours * 60), "m")
            continue
        try:
            local = pd.DatetimeIndex(times[rows]).tz_localize(_named(label), ambiguous="infer")
        except Exception as error:  # The class differs between versions of pandas.
            raise InputError(
                f"The stamps do not fit the clock changes of {label}: {error}. Leave the zone out "
                "of time=."
            ) from None
        result[rows] = local.tz_convert(None).to_numpy()
    return result
