"""The peaks that the USGS marks as historic (code 7), or as only bounds (codes 4 and 8)."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmev._core.advice import PASS_A_HISTORY
from bayesmev.records.history.given import History

FLOW, CODES, MARKED = "peak_va", "peak_cd", "marked_peaks"
HISTORIC, LESS, GREATER = "7", "4", "8"
Mark = tuple[str, float, str]


def marked_peaks(frame: pd.DataFrame) -> list[Mark]:
    """Each one's time, flow and codes. A table's ``attrs`` keep them once its codes are dropped."""
    if not {FLOW, CODES} <= set(frame.columns):
        return [(time, flow, codes) for time, flow, codes in frame.attrs.get(MARKED, [])]
    codes = frame[CODES].map(lambda code: re.sub("[^0-9]", "", str(code))).astype(str)
    rows = codes.str.contains(f"[{HISTORIC}{LESS}{GREATER}]").to_numpy(bool)
    flows = pd.to_numeric(frame[FLOW], errors="coerce")
    return list(zip(map(str, frame.index[rows]), flows[rows].tolist(), codes[rows], strict=True))


class Gauged(NamedTuple):
    frame: pd.DataFrame
    # Each peak that is only a bound, as a history of its one year.
    bounds: dict[str, list[History]]
    warnings: list[str]


def _row_of(mark: Mark, frame: pd.DataFrame, times: pd.Index, years: np.ndarray) -> int | None:
    """By its time; or in a table that has a new index, by its flow within a year of that time."""
    found = times == mark[0]
    if not found.any() and (year := re.match("[0-9]{4}", mark[0])):
        same = (frame.select_dtypes("number") == mark[1]).any(axis=1).to_numpy()
        found = same & (np.abs(years - int(year[0]) - 0.25) < 1)
    return int(np.argmax(found)) if found.any() else None


def _columns_of(flow: float, row: pd.Series) -> list[str]:
    """Those that hold a peak's flow, in whatever units."""
    flows = [name for name in row.dropna().index if "gage" not in str(name)]
    same = [name for name in flows if row[name] == flow or name == FLOW]
    return same or (flows if len(row) == 1 else [])


def gauged_peaks(frame: pd.DataFrame, has_history: bool) -> Gauged:
    """The table without its marked peaks, which are no ordinary years."""
    if not (marks := marked_peaks(frame)):
        return Gauged(frame, {}, [])
    times, numbers = frame.index.map(str), frame.select_dtypes("number")
    years = pd.to_numeric(getattr(frame.index, "year", frame.index), errors="coerce").to_numpy(
        float
    )
    rows = {mark: _row_of(mark, frame, times, years) for mark in marks}
    # A table that was cut short has simply lost some.
    dated = isinstance(frame.index, pd.DatetimeIndex)
    lost = [t for (t, flow, _), row in rows.items() if row is None and not dated and flow == flow]
    lost = [time for time in lost if not years.min() > 1000 or int(time[:4]) in years]
    old: dict[int, float | tuple] = {}
    bounds: dict[str, list[History]] = {}
    historic, kept = np.zeros(len(frame), dtype=bool), np.ones(len(frame), dtype=bool)
    for (_, flow, codes), row in rows.items():
        if row is None:
            continue
        kept[row], historic[row] = False, HISTORIC in codes
        for name in _columns_of(flow, numbers.iloc[row]):
            year, level = int(years[row]), float(numbers[name].iloc[row])
            ends = None if LESS in codes else level, None if GREATER in codes else level
            if historic[row]:
                old[year] = level if ends[0] == ends[1] else ends
            else:
                events = {} if LESS in codes else {year: ends}
                bounds.setdefault(str(name), []).append(History(year, year, level, events))
    table = frame[kept].copy()
    table.attrs = {key: value for key, value in frame.attrs.items() if key != MARKED}
    count = int(historic.sum())
    note = (
        f"{count} historic peak{'s were' if count > 1 else ' was'} left out (code 7), since only "
        "large floods were noted in those years. That may understate the risk."
    )
    if call := _call(old, years[~historic].astype(int)):
        note += (
            f" {PASS_A_HISTORY} history={call}. Move a period's start back to when such floods "
            "began to be noted, and set its threshold to the least flow that was sure to be."
        )
    unmatched = (
        f"The file marks {len(lost)} peaks as historic or as bounds (codes 7, 4 and 8), and this "
        "table no longer shows which, so they count as ordinary years. Keep the file's dates as "
        "the index."
    )
    return Gauged(
        table, bounds, [note] * (count > 0 and not has_history) + [unmatched] * bool(lost)
    )


def _call(old: dict[int, float | tuple], gauged: np.ndarray) -> str:
    """A period for each stretch without a gauge that has historic peaks."""
    years, periods = np.setdiff1d(list(old), gauged).astype(int), []
    stretch = np.searchsorted(gauged := np.sort(gauged), years)
    for k in np.unique(stretch):
        events = {year: old[year] for year in years[stretch == k].tolist()}
        least = min(np.nanmin(np.array(level, dtype=float)) for level in events.values())
        start = gauged[k - 1] + 1 if k else min(events)
        end = gauged[k] - 1 if k < len(gauged) else max(events)
        periods.append(f"bm.History({start}, {end}, threshold={least:.10g}, events={events})")
    return f"[{', '.join(periods)}]" if len(periods) > 1 else "".join(periods)
