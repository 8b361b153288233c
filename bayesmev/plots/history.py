"""Old events on a plot of return levels."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesmev.plots.style import VERMILION
from bayesmev.records.history.given import History
from bayesmev.records.history.past import spells

# An event's return period, and the two ends of its oriented range.
Placed = tuple[float, float, float]


def plotting_positions(
    peaks: np.ndarray, years: float, history: Sequence[History], sign: int
) -> tuple[np.ndarray, list[Placed]]:
    """The periods of the gauge's oriented peaks, largest first, and those of the old events.

    Each peak adds one over the years in which it would have been noted to the rate of all lower
    levels (after Hirsch and Stedinger 1987).
    """
    events = [
        (event.low, event.high, sign * period.threshold)
        for period in history
        for event in spells(period, sign, False)[: len(period.events)]
    ]
    low, high, least = np.reshape(events, (-1, 3)).T
    middle = np.where(np.isinf(high), low, np.where(np.isinf(low), high, low / 2 + high / 2))
    # A range that reaches its threshold was noted for having passed it.
    levels = np.append(peaks, np.where(high >= least, np.maximum(middle, least), middle))
    watched = years + sum((levels >= sign * p.threshold) * (p.end - p.start + 1) for p in history)
    counts = np.append(np.ones(len(peaks)), high >= least)
    order = np.argsort(-levels, kind="stable")
    waits = 1 / np.maximum(np.cumsum((counts / watched)[order]), 1e-9)[np.argsort(order)]
    return waits[: len(peaks)], list(
        zip(waits[len(peaks) :].clip(max=np.max(watched)), low, high, strict=True)
    )


def old_events(ax: Axes, placed: list[Placed], sign: int) -> None:
    """A range is a bar, and an open end an arrowhead."""
    if not placed:
        return
    waits, low, high = np.array(placed).T
    closed = np.isfinite(low + high)
    ax.vlines(waits[closed], sign * low[closed], sign * high[closed], color=VERMILION, zorder=4)
    middles = sign * (low + high)[closed] / 2
    for rows, levels, marker, label in (
        (closed, middles, "s", "old events"),
        (np.isinf(high), sign * low[np.isinf(high)], "^v"[sign < 0], "old events, at least"),
        (np.isinf(low), sign * high[np.isinf(low)], "v^"[sign < 0], "old events, at most"),
    ):
        if rows.any():
            ax.scatter(
                waits[rows], levels, 18, marker=marker, label=label, color=VERMILION, zorder=4
            )
