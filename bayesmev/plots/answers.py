"""Plots of answers."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bayesmev._core import checks
from bayesmev._core.errors import InputError, muted
from bayesmev._core.types import Columns, Numbers
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.margins.margin import measure_of
from bayesmev.plots.checks import conditional_pair
from bayesmev.plots.history import old_events, plotting_positions
from bayesmev.plots.style import (
    BLUE,
    GREY,
    LINES,
    VERMILION,
    axes,
    band,
    chosen,
    cloud,
    data_of,
    dots,
    finish,
    log_axis,
    plain,
)
from bayesmev.records.record import Record
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.objects import Asked
from bayesmev.risk.events.parser import parse_expression
from bayesmev.risk.events.predicates import Comparison, Points
from bayesmev.risk.predictive import label_of, read_years


def _evaluated(table: Record, text: str) -> np.ndarray:
    with np.errstate(all="ignore"):
        return parse_expression(text, table.names).evaluate(
            {name: table.column(name) for name in table.names}
        )


def return_level(
    fit: Fit,
    variable: str | None = None,
    years: Numbers | None = None,
    joint_with: Asked | None = None,
    *,
    count: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Joint return levels with their band, over the rows of the data that meet ``joint_with``.

    Examples
    --------
    >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), per_year=580)
    >>> fit = bm.fit_mle(sea, "logistic")
    >>> bm.plots.return_level(fit, "wave", joint_with="surge > 0.4").get_ylabel()
    'wave (m)'
    """
    predictive, table = fitted_of(fit).predictive, data_of(fit)
    rest, variable = predictive.context.optional(joint_with), predictive.named(variable)
    count = predictive.read_count(count)
    problem, values = predictive.problem(variable, rest, None), _evaluated(table, variable)
    columns = {name: table.column(name) for name in problem.event(0.0).names}
    seen = ~np.isnan(sum(columns.values()))
    record = (seen.sum() + 1) / predictive.rate(problem.event(0.0))
    met = seen & ~np.isnan(values) & (True if rest is None else rest.holds(Points(columns)))
    y, size = np.where(met, problem.sign * values, -np.inf), 1.0
    if count == "storms" and (gap := table.storms.gap(columns)) and met.any():
        size = table.mean_storm_size
        start = np.quantile(y[met], max(0, 1 - 3 * np.sqrt(seen.sum() * size) / met.sum()))
        y = y[table.storms.peaks(y, np.nextafter(start, -np.inf), gap)]
    top = problem.sign * np.sort(y[np.isfinite(y)])[::-1]
    shortest = record / min(max(len(top) / 2, 0.5), np.sqrt(seen.sum() / size))
    history = () if rest else predictive.past.periods.get(variable, ())
    waits, old = plotting_positions(problem.sign * top, record, history, problem.sign)
    longest = max([30 * record, *(3 * wait for wait, _, _ in old)])
    periods = np.geomspace(shortest, longest, 8) if years is None else read_years(years)[0]
    with muted():
        found, ax = fit.return_level(variable, periods, joint_with, count=count), axes(ax)
        band(ax, periods, found.value, found.lower, found.upper, "fit, 95% band")
    # The record's storms are of every population, and would not follow the curve of one.
    population = predictive.context.population
    shown = 0 if population else int(min(len(top), 1.05 * record / periods.min()))
    dots(ax, waits[:shown], top[:shown])
    old_events(ax, [] if population else old, problem.sign)
    log_axis(ax)
    title = f"Return levels of {variable}" + (
        "" if rest is None else f" jointly with {label_of(joint_with)}"
    )
    title += f" in {population} storms" if population else ""
    return finish(ax, title, "Return period (years)", table.label(variable))


def return_curve(
    fit: Fit,
    x: str,
    y: str,
    years: Numbers,
    joint_with: Asked | None = None,
    *,
    count: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Return curves with their bands, over the data.

    Examples
    --------
    >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), per_year=580)
    >>> bm.plots.return_curve(bm.fit_mle(sea, "logistic"), "wave", "surge", [1, 10]).get_xlabel()
    'wave (m)'
    """
    table, periods = data_of(fit), read_years(years)[0]
    curves, ax = fit.return_curve(x, y, periods, joint_with, count=count), axes(ax)
    cloud(ax, _evaluated(table, x), up := _evaluated(table, y))
    with muted():
        curves.interval()
    across = next(coordinate for coordinate in curves.value.coords.values() if coordinate.ndim == 2)
    for i, period in enumerate(periods.tolist()):
        label = f"{period:g} year{'s' * (period != 1)}, 95% band"
        # Where the band has no end, it is drawn to the edge of the data.
        lower, upper = curves.lower[i].fillna(np.nanmin(up)), curves.upper[i].fillna(np.nanmax(up))
        band(ax, across[i], curves.value[i], lower, upper, label, i)
    title = "Levels exceeded together" + (
        "" if joint_with is None else f", with {label_of(joint_with)}"
    )
    return finish(ax, title, table.label(x), table.label(y))


def failure_region(
    fit: Fit,
    event: Asked,
    variables: Columns = None,
    *,
    n: int = 400,
    random_seed: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """The data, and simulated failures in an event, which is shaded if it has two variables.

    Examples
    --------
    >>> fit = bm.fit_mle(bm.ThresholdExcesses(bm.datasets.load("wavesurge")), "logistic")
    >>> bm.plots.failure_region(fit, "surge + wave / 8 > 2").get_ylabel()
    'surge (m)'
    """
    context, table = fitted_of(fit).predictive.context, data_of(fit)
    failure = context.event(event)
    mentioned_first = sorted(context.names, key=lambda name: name not in failure.names)
    x, y = chosen(mentioned_first[:2] if variables is None else variables, context.names, 2)
    simulated, ax = fit.simulate(n, event, random_seed=random_seed), axes(ax)
    cloud(ax, table.column(x), table.column(y))
    dots(
        ax,
        simulated[x],
        simulated[y],
        "simulated failures",
        marker="x",
        color=VERMILION,
        linewidths=0.7,
        s=14,
    )
    limits = []
    for name in (x, y):
        # A heavy tail's furthest draws would squash everything else.
        ends = [
            np.nanmin(table.column(name)),
            np.nanmax(table.column(name)),
            *simulated[name].quantile([0.01, 0.99]),
        ]
        limits.append(np.array([min(ends), max(ends)]) + 0.05 * np.ptp(ends) * np.array([-1, 1]))
    ax.set(xlim=limits[0], ylim=limits[1])
    finish(ax, f"Failure region: {label_of(event)}", table.label(x), table.label(y))
    if set(failure.names) <= {x, y}:
        grid = np.meshgrid(*(np.linspace(low, high, 400) for low, high in limits))
        inside = failure.holds(Points(dict(zip((x, y), grid, strict=True)))).astype(float)
        ax.contourf(*grid, inside, [0.5, 1.5], colors=[BLUE], alpha=0.14)
        if 0 < inside.mean() < 1:
            ax.contour(*grid, inside, [0.5], colors=[BLUE], linewidths=1.2)
        handles = [
            *ax.get_legend_handles_labels()[0],
            Patch(facecolor=(BLUE, 0.14), edgecolor=BLUE, label="failure region"),
        ]
        ax.legend(handles=handles, fontsize=8.5, framealpha=0.85, edgecolor="none")
    return ax


def conditional_extrapolation(
    fit: Fit,
    variable: str | None = None,
    given: str | None = None,
    *,
    quantile: float = 0.99,
    n: int = 600,
    random_seed: Any = 0,
    ax: Axes | None = None,
) -> Axes:
    """The data, and a conditional model's draws beyond a quantile of the conditioning variable.

    Examples
    --------
    >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO")
    >>> bm.plots.conditional_extrapolation(fit, "PM10").get_xlabel()
    'NO (ppb)'
    """
    (given, variable), table = conditional_pair(fit, given, variable), data_of(fit)
    margin = fitted_of(fit).predictive.context.laws[given]
    level = float(
        margin.sign * margin.level(measure_of(np.array(1 - checks.fraction(quantile, "quantile"))))
    )
    simulated, ax = (
        fit.simulate(n, Comparison(Column(given), level, margin.sign > 0), random_seed=random_seed),
        axes(ax),
    )
    cloud(ax, table.column(given), table.column(variable))
    dots(
        ax,
        simulated[given],
        simulated[variable],
        f"simulated beyond the {quantile:g} quantile",
        marker="x",
        color=VERMILION,
        linewidths=0.6,
        alpha=0.7,
    )
    ax.axvline(
        margin.sign * fitted_of(fit).predictive.models[0].centre.tail_start(given),
        color=GREY,
        linestyle=":",
        label="threshold",
    )
    return finish(
        ax, f"{variable} when {given} is extreme", table.label(given), table.label(variable)
    )


def sensitivity(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """The table from ``fit.sensitivity(event)``: the probability at each choice of threshold.

    Examples
    --------
    >>> fit = bm.fit_mle(bm.ThresholdExcesses(bm.datasets.load("wavesurge")), "logistic")
    >>> bm.plots.sensitivity(fit.sensitivity("wave > 9 and surge > 0.6")).get_xlabel()
    'Probability, with its 95% interval'
    """
    if not isinstance(table, pd.DataFrame) or not {"setting", "at", "value"} <= set(table):
        raise InputError("This plot needs the table from fit.sensitivity(event).")
    ax, rows = axes(ax), np.arange(len(table))[::-1]
    for i, setting in enumerate(table["setting"].unique()):
        varied, colour = (table["setting"] == setting).to_numpy(), LINES[i][0]
        ax.hlines(rows[varied], table["lower"][varied], table["upper"][varied], color=colour)
        ax.scatter(table["value"][varied], rows[varied], color=colour, marker="os"[i], zorder=3)
    ax.set_yticks(
        rows,
        [f"{setting} {at:.4g}" for setting, at in zip(table["setting"], table["at"], strict=True)],
    )
    bare = (table["value"].notna() & table["lower"].isna()).to_numpy()
    for value, row in zip(table["value"][bare], rows[bare], strict=True):
        ax.annotate("no interval", (value, row), (7, -3), textcoords="offset points", fontsize=8)
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=4)
    return finish(
        ax, "Sensitivity to the thresholds", "Probability, with its 95% interval", "Setting"
    )


def waiting_matrix(
    result: xr.Dataset, value: str = "gamma", *, level: float = 0.05, ax: Axes | None = None
) -> Axes:
    """The matrix from ``bm.waiting.dependence``. A star marks a ``q_value`` below ``level``.

    Examples
    --------
    >>> storms = bm.waiting.moving_storms(3000, [(0, 0), (4, 0)], random_seed=1)
    >>> bm.plots.waiting_matrix(bm.waiting.dependence(storms, 0.97, random_seed=1)).get_ylabel()
    'Source'
    """
    if not isinstance(result, xr.Dataset) or "q_value" not in result:
        raise InputError("This plot needs the result of bm.waiting.dependence.")
    numbers = result[
        checks.one_of(value, [str(key) for key in result if key != "status"], "value")
    ].values
    ax, size = axes(ax), len(numbers)
    image = ax.imshow(numbers, cmap=colormaps["Blues"].with_extremes(bad="#eeeeee"), vmin=0)
    timed = value in ("lag", "mean_wait", "mean_passage") or (
        value == "gamma" and result.attrs["metric"] == "mean"
    )
    ax.figure.colorbar(image, ax=ax, label=value + f" ({result.attrs['unit']})" * timed)
    for (i, j), number in np.ndenumerate(numbers):
        text = (
            ""
            if np.isnan(number)
            else f"{number:.3g}" * (size <= 8) + "*" * int(result["q_value"].values[i, j] < level)
        )
        ax.text(
            j,
            i,
            text,
            ha="center",
            va="center",
            fontsize=9,
            color="white" if number > 0.6 * np.nanmax(numbers) else "black",
        )
    labels = [plain(name, 18) for name in result["source"].values]
    ax.set_xticks(range(size), labels, rotation=90 * (size > 6), fontsize=min(10, 200 / size))
    ax.set_yticks(range(size), labels, fontsize=min(10, 200 / size))
    return finish(ax, f"Waiting-time dependence (*: q below {level:g})", "Target", "Source")
