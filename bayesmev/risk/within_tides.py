"""The share of an event's storms in which it holds at one moment, and not just within one tide."""

import numpy as np
from scipy import special

from bayesmev.records.record import Record
from bayesmev.records.tides.moments import moments
from bayesmev.risk.events.predicates import Points, Predicate

# The record is raised by these numbers of its tails' scales, and read where so many rows hold.
RISES, ROWS, SPREAD = np.arange(0, 25, 0.25), 40, 0.5


def simultaneous_share(record: Record | None, event: Predicate) -> float:
    if record is None or len(event.names) < 2 or not (each := moments(record, event.names)):
        return 1.0
    peaks, gap = {name: record.column(name) for name in event.names}, record.storms.gap(event.names)
    seen, counts = ~np.isnan(sum(peaks.values())), []
    scales = {
        name: np.ptp(np.nanquantile(x, [0.97, 0.99])) * (-1 if name in record.lower else 1)
        for name, x in peaks.items()
    }

    def holds(values: dict[str, np.ndarray], rows: np.ndarray, rise: float) -> np.ndarray:
        return event.holds(Points({n: x[rows] + rise * scales[n] for n, x in values.items()}))

    for rise in RISES.tolist():
        rows = np.flatnonzero(holds(peaks, np.arange(len(seen)), rise) & seen)
        at_once = rows[np.any([holds(moment, rows, rise) for moment in each], axis=0)]
        storms = (record.storms.starts(some, gap).sum() for some in (rows, at_once))
        counts.append([len(rows), *storms])
        if len(rows) > 5 * ROWS:
            break
    held, within, together = np.array(counts).T
    weights = special.softmax(-((np.log((held + 0.01) / ROWS) / SPREAD) ** 2) / 2)
    return float(np.clip((weights @ together + 1e-300) / (weights @ within + 1e-300), 0.05, 1))
