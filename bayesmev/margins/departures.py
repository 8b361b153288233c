"""Signs that a record departs from its fitted margins."""

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core import advice
from bayesmev._core.display import figure
from bayesmev._core.tuning import LARGEST_STORMS, OUTSIDE_TAIL, TREND_ALARM, TREND_STRETCHES
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import draw_tail
from bayesmev.margins.margin import ParetoMargin
from bayesmev.margins.model import MarginModel
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.records.covariates import time_columns, time_terms
from bayesmev.records.record import Record

LEAST_STRETCHES, MOST_STRETCHES = 12, 60


def departures(margins: MarginModel) -> list[str]:
    record = margins.source
    if record is None or margins.given:
        return []
    peaks = [
        text
        for name, margin in margins.each.items()
        # A tail whose threshold is drawn has the check of its fit instead.
        if type(margin) is ParetoMargin and not any(repr(name) in t for t in record.warnings)
        for text in outlying_peaks(record, name, margin)
    ]
    if isinstance(margins, RegressedMargins) and "trend" in margins.used:
        return peaks
    return peaks + [of_trend(*found) for found in list(trends(margins).items())[:5]]


def of_trend(name: str, rising: bool) -> str:
    return (
        f"The extremes of {name!r} show a trend: they grow {'commoner' if rising else 'rarer'} "
        "over the record, so these answers are for its middle, and not for today or later. "
        f"{advice.FIT_A_TREND}"
    )


def trends(margins: MarginModel, false_alarm: float = TREND_ALARM) -> dict[str, bool]:
    """The variables whose extremes show a trend, and whether each rises."""
    assert margins.source is not None
    each = {n: trend_chance(margins.source, n, m.threshold) for n, m in margins.each.items()}
    return {name: rising for name, (p, rising) in each.items() if p < false_alarm / len(each)}


def trend_chance(record: Record, name: str, threshold: float) -> tuple[float, bool]:
    """The p-value of Spearman's test on the extremes of long stretches, and whether they rise.

    A stretch is whole years where there are enough, so neither storms nor seasons mislead it.
    Shorter ones are worth less as they correlate (Yue and Wang 2004).
    """
    y, times = record.oriented(name), time_terms(record)
    seen, time = ~np.isnan(y), times.get("trend")
    if time is None or record.sorted_by or seen.sum() < LEAST_STRETCHES:
        return 1.0, False
    y, time = y[seen], time[seen] - time[seen].min()
    span, (stretch, length) = time.max() + 1e-9, stretches_of(time)
    sizes = np.bincount(stretch)
    values = y > threshold if np.isfinite(threshold) else y
    if "season" in times and span > 2:
        waves = time_columns({"season": times["season"][seen]}, len(y), 2)
        values = np.round(values - waves @ np.linalg.lstsq(waves, 1.0 * values)[0], 12)
    full = sizes > np.median(sizes[sizes > 0]) / 2
    ranks = pd.Series(np.bincount(stretch, values)[full] / sizes[full]).rank().to_numpy()
    if len(ranks) < 8 or not np.ptp(ranks):
        return 1.0, False
    order, worth = np.arange(len(ranks)), 1.0
    if length < 1 and record.storms.gaps[name]:
        left = ranks - np.polyval(np.polyfit(order, ranks, 1), order)
        memory = np.clip(left[1:] @ left[:-1] / (left @ left + 1e-6) + 3 / len(ranks), 0, 0.6)
        worth = (1 - memory) / (1 + memory)
    chance, rising = spearman(ranks, worth)
    return float(chance), bool(rising)


def stretches_of(time: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's stretch, and their length, from the years since the first row."""
    span = time.max() + 1e-9
    length = np.ceil(span / MOST_STRETCHES) if span > LEAST_STRETCHES else span / TREND_STRETCHES
    return ((time + 1e-3 * (length >= 1)) // length).astype(int), length


def spearman(ranks: np.ndarray, worth: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The p-value of no trend along the last axis, and whether the ranks rise."""
    size = ranks.shape[-1]
    order, ranks = np.arange(size) - (size - 1) / 2, ranks - ranks.mean(axis=-1, keepdims=True)
    rho = ranks @ order / np.sqrt(np.sum(ranks**2, axis=-1) * (order @ order) + 1e-300)
    t = rho * np.sqrt(worth * (size - 2) / np.maximum(1 - rho * rho, 1e-12))
    return 2 * special.stdtr(size - 2, -np.abs(t)), rho > 0


def outlying_peaks(record: Record, name: str, tail: ParetoMargin) -> list[str]:
    """A warning if the largest storms lie beyond the fitted tail's predictive band."""
    y, storms = record.oriented(name), record.storms
    peaks = np.sort(y[storms.peaks(y, tail.threshold, storms.gaps[name])])[::-1] - tail.threshold
    largest = peaks[:LARGEST_STORMS, None]

    def chances(scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
        # As if each exceedance were a storm, which can only make a large one likelier.
        beyond = np.exp(-gpd.reduced(largest, scale, shape))
        return special.bdtrc(np.arange(len(largest))[:, None], tail.n_above, beyond).mean(axis=1)

    # Doubt about the tail only makes them likelier, so the estimate alone clears most records.
    if chances(tail.scale, tail.shape).min() > OUTSIDE_TAIL:
        return []
    outside = np.flatnonzero(
        chances(*draw_tail(tail.excess, 500, np.random.default_rng(0))) < OUTSIDE_TAIL
    )
    if not len(outside):
        return []
    largest = tail.sign * (tail.threshold + peaks[: outside[-1] + 1])
    values = ", ".join(figure(x, float(tail.scale)) for x in largest)
    return [
        f"The most extreme values of {name!r} ({values}) lie outside the band of its fitted tail, "
        "which understates them. They may come from another kind of storm. "
        f"{advice.FEWER_EXCEEDANCES}"
    ]
