"""The peaks that the USGS marks as historic (code 7), or as only bounds (codes 4 and 8)."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmev._core.advice import PASS_A_HISTORY
from bayesmev.records.history.given import History

FLOW, CODES, MARKED = "peak_va", "peak_cd", "marked_peaks"
HISTORIC, LESS, GREATER = "7", "4", "8"


def marked_peaks(frame: pd.DataFrame) -> list[tuple[str, float, str]]:
    """Each one's time, flow and codes. A table's ``attrs`` keep them once its codes are dropped."""
    if not {FLOW, CODES} <= set(frame.columns):
        return frame.attrs.get(MARKED, [])
    codes = frame[CODES].map(lambda code: re.sub("[^0-9]", "", str(code))).astype(str)
    rows = codes.str.contains(f"[{HISTORIC}{LESS}{GREATER}]").to_numpy(bool)
    flows = pd.to_numeric(frame[FLOW], errors="coerce")
    return list(zip(map(str, frame.index[rows]), flows[rows].tolist(), codes[rows], strict=True))


class Gauged(NamedTuple):
    frame: pd.DataFrame
    # Each peak that is only a bound, as a history of its one year.
    bounds: dict[str, list[History]]
    warnings: list[str]


def gauged_peaks(frame: pd.DataFrame, has_history: bool) -> Gauged:
    """The table without its marked peaks, which are no ordinary years."""
    marks = marked_peaks(frame)
    times = pd.Index([str(time) for time in frame.index] if marks else [])
    if not (marks := [mark for mark in marks if mark[0] in times]):
        return Gauged(frame, {}, [])
    years = pd.Series(np.asarray(getattr(frame.index, "year", frame.index)), times)
    numbers = frame.select_dtypes("number").set_axis(times)
    old: dict[int, float | tuple] = {}
    bounds: dict[str, list[History]] = {}
    for time, flow, codes in marks:
        year, names = int(np.max(years[time])), numbers.columns[(numbers.loc[[time]] == flow).any()]
        ends = None if LESS in codes else flow, None if GREATER in codes else flow
        if HISTORIC in codes:
            old |= {year: flow if ends[0] == ends[1] else ends} if len(names) else {}
            continue
        for name in names:
            events = {} if LESS in codes else {year: ends}
            bounds.setdefault(str(name), []).append(History(year, year, flow, events))
    kept = frame[~times.isin([mark[0] for mark in marks])]
    kept.attrs = {key: value for key, value in frame.attrs.items() if key != MARKED}
    count = sum(HISTORIC in codes for _, _, codes in marks)
    note = (
        f"{count} historic peak{'s were' if count > 1 else ' was'} left out (code 7), since only "
        "large floods were noted in those years. That may understate the risk."
    )
    if call := _call(old, years[~times.isin([m[0] for m in marks if HISTORIC in m[2]])].to_numpy()):
        note += (
            f" {PASS_A_HISTORY} history={call}. Move a period's start back to when such floods "
            "began to be noted, and set its threshold to the least flow that was sure to be."
        )
    return Gauged(kept, bounds, [note] * (count > 0 and not has_history))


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
