"""A table's index as arrays and plain values, and back."""

import datetime
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core.errors import announce

CALENDAR_UNITS = "microseconds since 2000-01-01"


def pack_index(index: pd.Index) -> dict[str, Any]:
    name = None if index.name is None else str(index.name)
    if isinstance(index, pd.RangeIndex):
        return {"name": name, "range": [index.start, index.stop, index.step]}
    if isinstance(index, xr.CFTimeIndex):
        import cftime

        ticks = cftime.date2num(index.to_numpy(), CALENDAR_UNITS, index.calendar)
        return {"name": name, "ticks": ticks.astype("int64"), "calendar": index.calendar}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zoned = getattr(index, "tz", None) is not None
        ticks = index.tz_convert(None) if zoned else index
        return {
            "name": name,
            "ticks": ticks.to_numpy().view("int64"),
            "dtype": str(ticks.dtype),
            "zone": _zone_text(index) if zoned else None,
        }
    numeric = isinstance(index.dtype, np.dtype) and index.dtype.kind in "iuf"
    return {
        "name": name,
        "labels": index.to_numpy() if numeric else [str(label) for label in index],
    }


def unpack_index(packed: dict[str, Any]) -> pd.Index:
    if "range" in packed:
        return pd.RangeIndex(*packed["range"], name=packed["name"])
    if "labels" in packed:
        return pd.Index(packed["labels"], name=packed["name"])
    if "calendar" in packed:
        import cftime

        dates = cftime.num2date(packed["ticks"], CALENDAR_UNITS, packed["calendar"])
        return xr.CFTimeIndex(dates, name=packed["name"])
    index = pd.Index(packed["ticks"].view(packed["dtype"]), name=packed["name"])
    if not packed["zone"]:
        return index
    # The instants are whole without the zone, which this machine may not know.
    zone = _zone_from(packed["zone"]) or "UTC"
    # By name, pandas picks the class of zone that it would have picked for the user.
    return index.tz_localize("UTC").tz_convert(getattr(zone, "key", zone))


def _zone_text(index: pd.DatetimeIndex) -> str:
    """A name or a fixed offset that gives the same local times as the index's own zone."""
    offset = int(index[0].utcoffset().total_seconds()) if len(index) else 0
    minutes, seconds = divmod(abs(offset), 60)
    fixed = f"{'-' if offset < 0 else '+'}{minutes // 60:02}{minutes % 60:02}{seconds:02}"
    for text in (str(index.tz), fixed):
        zone = _zone_from(text)
        if zone and index.tz_convert(zone).tz_localize(None).equals(index.tz_localize(None)):
            return text if text == fixed else str(zone)
    announce([
        f"The time zone {index.tz!r} has no standard name, so the times are saved in UTC; no "
        "answer changes. To keep local times, use data.tz_convert('Europe/London') or the like."
    ])  # fmt: skip
    return "UTC"


def _zone_from(text: str) -> datetime.tzinfo | None:
    """A zone from an offset, a name, or the path in dateutil's ``tzfile('...')``."""
    if found := re.fullmatch(r"(?:UTC)?([-+])(\d\d):?(\d\d):?(\d\d)?", text):
        seconds = 3600 * int(found[2]) + 60 * int(found[3]) + int(found[4] or 0)
        return datetime.timezone(datetime.timedelta(seconds=int(f"{found[1]}{seconds}")))
    if text in ("UTC", "tzutc()"):
        return datetime.UTC
    parts = re.split(r"[/\\]+", re.sub(r"^tzfile\('(.*)'\)$", r"\1", text))
    for first in range(len(parts)):
        try:
            return zoneinfo.ZoneInfo("/".join(parts[first:]))
        except (KeyError, ValueError, OSError):
            continue
    return None
