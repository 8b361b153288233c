"""A step in a column's datum, such as a moved gauge leaves (Reeves et al. 2007)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmev._core.tuning import STEP_ERRORS
from bayesmev.records.covariates import time_columns, time_terms
from bayesmev.records.record import Record

STRETCHES, LEAST_STRETCHES, LEAST_SIDE = 60, 20, 3


class Step(NamedTuple):
    # The first row after it.
    row: int
    size: float


def find_step(record: Record, name: str) -> Step | None:
    """The best step in the medians of long stretches, if it stands out from a cubic trend."""
    rows, times = np.flatnonzero(~np.isnan(record.column(name))), time_terms(record)
    if len(rows) < LEAST_STRETCHES or "trend" not in times or record.sorted_by:
        return None
    y, time = record.column(name)[rows], times["trend"][rows]
    if "season" in times and np.ptp(time) > 2 and len(rows) > 4 * np.ptp(time):
        waves = time_columns({key: times[key][rows] for key in ("trend", "season")}, len(y), 3)
        y = y - waves[:, 2:] @ np.linalg.lstsq(waves, y)[0][2:]
    stretch = np.arange(len(y)) * min(STRETCHES, len(y)) // len(y)
    levels, middles = pd.DataFrame({"y": y, "t": time}).groupby(stretch).median().to_numpy().T
    curve = np.linalg.qr(np.vander((middles - middles.mean()) / (np.ptp(middles) or 1), 4)).Q
    size, cuts = len(levels), np.arange(LEAST_SIDE, len(levels) - LEAST_SIDE + 1)
    steps = 1.0 * (np.arange(size)[:, None] >= cuts)
    steps, left = steps - curve @ (curve.T @ steps), levels - curve @ (curve.T @ levels)
    lengths = np.sum(steps**2, axis=0)
    best = int(np.argmax((left @ steps) ** 2 / lengths))
    rise = float(left @ steps[:, best] / lengths[best])
    left = left - rise * steps[:, best]
    # The fit takes out some of the stretches' memory, which is put back.
    memory = np.clip(left[1:] @ left[:-1] / (left @ left + 1e-300) + 6 / size, 0, 0.9)
    error = np.sqrt(left @ left / (size - 5) / lengths[best] * (1 + memory) / (1 - memory))
    if abs(rise) <= max(STEP_ERRORS * error, y.std() / 10):
        return None
    near = np.flatnonzero(np.abs(stretch - cuts[best] + 0.5) < 2)
    before = np.cumsum(y[near] - y[near].mean()) * np.sign(rise)
    return Step(int(rows[near[np.argmin(before[:-1]) + 1]]), rise)
