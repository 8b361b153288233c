"""Plots of contours, and of an assessment's record and backtest."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.spatial import ConvexHull

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import part_of
from bayesmev._core.types import Columns
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.plots.style import BLUE, GREY, VERMILION, axes, chosen, cloud, dots, finish, plain
from bayesmev.records.covariates import time_terms
from bayesmev.risk.contours.contour import Contour

MOST_BARS = 1500


def contour(
    line: Contour,
    variables: Columns = None,
    *,
    events: pd.Series | pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A contour with its band, over the data. One of more variables shows its shadow on two.

    Parameters
    ----------
    line : Contour
    variables : list of str, optional
    events : Series or DataFrame, optional
        Design events to mark.
    ax : Axes, optional

    Examples
    --------
    >>> study = bm.assess(bm.datasets.load("wavesurge"), per_year=580, random_seed=1)
    >>> ax = bm.plots.contour(study.contour(years=20))
    """
    if not isinstance(line, Contour):
        raise InputError("This plot needs the result of fit.contour(...).")
    part, ax = part_of(line), axes(ax)
    pair = chosen(part.rows.names[:2] if variables is None else variables, part.rows.names, 2)
    at = [part.rows.names.index(name) for name in pair]
    points, lower, upper = (line[:, at] for line in (part.shape.points, *part.band))
    if len(part.rows.names) > 2:
        points, lower, upper = map(_shadow, (points, lower, upper))
    values = part.rows.values[:, at]
    cloud(ax, *values.T)
    ax.fill(*np.vstack([upper, lower[::-1]]).T, color=BLUE, alpha=0.18, linewidth=0)
    ax.plot(*points.T, color=BLUE, label=f"{part.years:g}-year contour, 95% band", zorder=3)
    if len(outside := values[~part.shape.inside(part.rows.values)]):
        dots(ax, outside[:, 0], outside[:, 1], "rows outside", s=9)
    if events is not None:
        style = {"marker": "D", "color": VERMILION, "s": 30, "zorder": 4}
        across, up = _event_levels(events, pair).T
        dots(ax, across, up, "design event", **style)
    ax.margins(y=0.12)  # Room for the legend.
    return finish(ax, part.title, part.labels[at[0]], part.labels[at[1]])


def _event_levels(events: Any, pair: tuple[str, ...]) -> np.ndarray:
    """From what ``design_event`` or ``design_events`` gives, with or without intervals."""
    if isinstance(events, pd.DataFrame) and "value" in events and not set(pair) <= set(events):
        events = events["value"]
    try:
        return np.column_stack([checks.array(events[name], "events") for name in pair])
    except (KeyError, IndexError, TypeError):
        raise InputError(
            f"events must give levels of {pair[0]!r} and {pair[1]!r}, as fit.design_events does."
        ) from None


def _shadow(points: np.ndarray) -> np.ndarray:
    corners = ConvexHull(points / np.ptp(points, axis=0)).vertices
    return points[np.append(corners, corners[0])]


def record(fit: Fit, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A variable over time, with the peaks of the storms that pass its threshold.

    Examples
    --------
    >>> ax = bm.plots.record(bm.assess(bm.datasets.load("nyc_wind")["JFK"], random_seed=1))
    """
    extremes = fitted_of(fit).extremes
    (name,), table = chosen(variable, extremes.names, 1), extremes.rows_in_units
    if table is None:
        raise InputError("This fit holds no rows in the data's units to draw.")
    time, y, ax = time_terms(table).get("trend"), table.column(name), axes(ax)
    x, alike = np.arange(len(y)) if time is None else time, extremes.record
    # A long record is drawn as the range of each short stretch.
    stretch = ((x - x[0]) / (np.ptp(x) or 1) * MOST_BARS).astype(int)
    ends = pd.DataFrame({"x": x, "y": y}).groupby(stretch).agg(["min", "max"])
    ax.vlines(ends["x", "min"], ends["y", "min"], ends["y", "max"], color=GREY, linewidth=0.5)
    ax.plot(ends["x", "min"], ends["y", "max"], ".", color=GREY, markersize=1)
    threshold = extremes.margins.each[name].threshold
    peaks = alike.storms.peaks(alike.oriented(name), threshold, alike.storms.gaps[name])
    dots(ax, x[peaks], y[peaks], "maxima" if extremes.in_blocks else "storm peaks", color=BLUE, s=9)
    ax.ticklabel_format(axis="x", useOffset=False)
    return finish(
        ax, f"{name} over the record", "Row" if time is None else "Year", table.label(name)
    )


def backtest(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The table from :func:`bayesmev.backtest`: storms seen, against their predictive intervals.

    Examples
    --------
    >>> waves = bm.datasets.load("wavesurge")["wave"]
    >>> ax = bm.plots.backtest(bm.backtest(waves, 0.5, folds=2, per_year=580, random_seed=1))
    """
    if not isinstance(table, pd.DataFrame) or not {"fold", "expected", "seen"} <= set(table):
        raise InputError("This plot needs the table from bm.backtest.")
    kinds, labels = pd.factorize(table["variables"] + table["years"].map(", {:g} y".format))
    folds, ax = pd.factorize(table["fold"])[0], axes(ax)
    rows, inside = (
        -kinds - 0.7 * ((folds + 0.5) / (folds.max() + 1) - 0.5),
        table["inside"].to_numpy(),
    )
    ax.hlines(
        rows,
        table["lower"],
        table["upper"],
        color=BLUE,
        alpha=0.45,
        label="95% interval",
    )
    dots(ax, table["seen"][inside], rows[inside], "seen")
    if not inside.all():
        dots(
            ax,
            table["seen"][~inside],
            rows[~inside],
            "seen, outside",
            color=VERMILION,
            marker="X",
            s=40,
        )
    ax.set_yticks(-np.arange(len(labels)), [plain(label, 30) for label in labels], fontsize=8)
    ax.set_xlim(-0.5, 1.6 * table[["upper", "seen"]].to_numpy().max())
    ax.locator_params(axis="x", integer=True)
    return finish(ax, "Storms in each held-out stretch", "Storms", "Event and its return period")
