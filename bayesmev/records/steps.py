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
    if record.members is not None:
        rows = rows[np.argsort(times["trend"][rows], kind="stable")]
    y, time = record.column(name)[rows], times["trend"][rows]
    if len(np.unique(time)) < LEAST_STRETCHES:
        return None
    if "season" in times and np.ptp(time) > 2 and len(np.unique(time)) > 4 * np.ptp(time):
        waves = time_columns({key: times[key][rows] for key in ("trend", "season")}, len(y), 3)
        y = y - waves[:, 2:] @ np.linalg.lstsq(waves, y)[0][2:]
    (cut,), (rise,) = best_steps(y[None], time)
    if not rise:
        return None
    near = np.flatnonzero(np.abs(_stretches(len(y)) - cut + 0.5) < 2)
    before = np.cumsum(y[near] - y[near].mean()) * np.sign(rise)
    return Step(int(rows[near[np.argmin(before[:-1]) + 1]]), float(rise))


def _stretches(size: int) -> np.ndarray:
    return np.arange(size) * min(STRETCHES, size) // size


def best_steps(y: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each series in time order: the stretch after its step, and the size, or zero for none."""
    medians = pd.DataFrame(np.vstack([time, y]).T).groupby(_stretches(len(time))).median()
    middles, levels = medians.to_numpy().T[0], medians.to_numpy().T[1:]
    curve = np.linalg.qr(np.vander((middles - middles.mean()) / (np.ptp(middles) or 1), 4)).Q
    size, cuts = len(middles), np.arange(LEAST_SIDE, len(middles) - LEAST_SIDE + 1)
    steps = 1.0 * (np.arange(size)[:, None] >= cuts)
    steps, left = steps - curve @ (curve.T @ steps), levels - levels @ curve @ curve.T
    lengths = np.sum(steps**2, axis=0)
    best = np.argmax((left @ steps) ** 2 / lengths, axis=1)
    rise = np.sum(left * steps.T[best], axis=1) / lengths[best]
    left = left - rise[:, None] * steps.T[best]
    squares, lagged = np.sum(left**2, axis=1), np.sum(left[:, 1:] * left[:, :-1], axis=1)
    # The fit takes out some of the stretches' memory, which is put back.
    memory = np.clip(lagged / (squares + 1e-300) + 6 / size, 0, 0.9)
    error = np.sqrt(squares / (size - 5) / lengths[best] * (1 + memory) / (1 - memory))
    clear = np.abs(rise) > np.maximum(STEP_ERRORS * error, y.std(axis=1) / 10)
    return cuts[best], rise * clear
