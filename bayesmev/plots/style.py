"""What the plots share."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Columns, Numbers
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.plots.fonts import use_fitting_fonts
from bayesmev.records.record import Record

BLUE, VERMILION, GREEN, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#777777"
LINES = ((BLUE, "-"), (VERMILION, "--"), (GREEN, "-."), (PURPLE, ":"))
SIZE = (5.6, 4.0)
MOST_POINTS = 5000


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    if not hasattr(ax, "plot"):
        raise InputError(f"ax must be one Matplotlib Axes, not {checks.shown(ax)}.")
    return ax


def plain(text: object, width: int = 52) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return textwrap.fill(str(text), width, max_lines=3, placeholder=" ...").replace("$", r"\$")


def finish(ax: Axes, title: str, x: str, y: str, legend: bool = True) -> Axes:
    ax.set_title(plain(title), loc="left", fontsize=11)
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y, 40))
    ax.spines[["top", "right"]].set_visible(False)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize=8.5, framealpha=0.85, edgecolor="none")
    use_fitting_fonts(ax)
    return ax


def band(
    ax: Axes,
    x: Numbers,
    value: Numbers,
    lower: Numbers,
    upper: Numbers,
    label: str | None = None,
    style: int = 0,
) -> None:
    colour, dashes = LINES[style % len(LINES)]
    x, value, lower, upper = (np.asarray(part, dtype=float) for part in (x, value, lower, upper))
    ax.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0)
    ax.plot(x, value, dashes, color=colour, label=label)


def dots(ax: Axes, x: Numbers, y: Numbers, label: str = "data", **style: Any) -> None:
    ax.scatter(
        x, y, **{"s": 12, "color": "black", "linewidths": 0, "label": label, "zorder": 3, **style}
    )


def cloud(ax: Axes, x: np.ndarray, y: np.ndarray) -> None:
    """The data in grey. A long record is thinned in its bulk, never in its extremes."""
    seen = np.flatnonzero(~np.isnan(x + y))
    if len(seen) > MOST_POINTS:
        ends = [
            np.argsort(values[seen])[end]
            for values in (x, y)
            for end in (slice(600), slice(-600, None))
        ]
        seen = seen[np.unique(np.concatenate([*ends, np.arange(0, len(seen), len(seen) // 2500)]))]
    dots(ax, x[seen], y[seen], s=7, color="#555555", alpha=0.6, zorder=2)


def log_axis(ax: Axes, which: str = "x") -> None:
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())


def quantile_axis(ax: Axes, quantiles: np.ndarray) -> None:
    """A logit axis, which gives the far tail room."""
    ax.set_xscale("logit")
    ticks = [
        q
        for q in (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
        if min(quantiles) - 1e-9 <= q <= max(quantiles) + 1e-9
    ]
    ax.set_xticks(ticks, [f"{q:g}" for q in ticks])
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def chosen(variables: Columns, names: Sequence[str], count: int) -> tuple[str, ...]:
    """The variables to draw; they may go unnamed when there is no choice."""
    found = tuple(names) if variables is None else checks.columns(variables, names)
    if len(found) != count:
        raise InputError(f"This plot shows {count} of the variables {list(names)}; name which.")
    return found


def data_of(fit: Fit) -> Record:
    table = fitted_of(fit).predictive.context.current_record
    if table is None:
        raise InputError("This fit holds no rows in the data's units to draw.")
    return table
