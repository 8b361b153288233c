"""Plots for choosing thresholds and a kind of model."""

from datetime import timedelta

import numpy as np
from matplotlib.axes import Axes

from bayesmev import clusters, diagnostics
from bayesmev._core import checks
from bayesmev._core.types import Columns, Data, Lower, Numbers
from bayesmev.diagnostics.thresholds import NORMAL_975, scan_quantiles
from bayesmev.plots.style import GREY, axes, band, chosen, finish, log_axis, quantile_axis
from bayesmev.records.frames import as_record
from bayesmev.records.record import Record


def _some(data: Data, variables: Columns, count: int, lower: Lower) -> Record:
    record = as_record(data, None, lower, least_columns=1)
    return record.select(chosen(variables, record.names, count))


def mean_excess(
    data: Data | Record, variable: str | None = None, *, lower: Lower = None, ax: Axes | None = None
) -> Axes:
    """The mean excess against the threshold. Choose one beyond which it is a straight line.

    Examples
    --------
    >>> bm.plots.mean_excess(bm.datasets.load("wavesurge"), "wave").get_xlabel()
    'Threshold of wave (m)'
    """
    table, ax = _some(data, variable, 1, lower), axes(ax)
    scan, (name,) = diagnostics.mean_excess(table), table.names
    band(
        ax,
        scan["threshold"],
        scan["mean_excess"],
        scan["lower"],
        scan["upper"],
        "estimate, 95% band",
    )
    return finish(
        ax,
        f"Mean excess of {name}",
        f"Threshold of {table.label(name)}",
        f"Mean excess of {table.label(name)}",
    )


def parameter_stability(
    data: Data | Record,
    variable: str | None = None,
    parameter: str = "shape",
    *,
    lower: Lower = None,
    ax: Axes | None = None,
) -> Axes:
    """The Pareto ``"shape"`` or ``"modified_scale"`` by threshold. Look for a level stretch.

    Examples
    --------
    >>> bm.plots.parameter_stability(bm.datasets.load("wavesurge"), "surge").get_ylabel()
    'Shape'
    """
    checks.one_of(parameter, ["shape", "modified_scale"], "parameter")
    table, ax = _some(data, variable, 1, lower), axes(ax)
    scan, (name,) = diagnostics.parameter_stability(table), table.names
    value, error = scan[parameter], NORMAL_975 * scan[f"{parameter}_stderr"]
    band(ax, scan["threshold"], value, value - error, value + error, "estimate, 95% band")
    label = "Shape" if parameter == "shape" else f"Modified scale of {table.label(name)}"
    return finish(
        ax, f"Stability of the tail of {name}", f"Threshold of {table.label(name)}", label
    )


def extremal_index(
    data: Data | Record,
    quantiles: Numbers | None = None,
    *,
    lower: Lower = None,
    ax: Axes | None = None,
) -> Axes:
    """The extremal index of all the columns together, against the threshold. 1 is no clustering.

    Examples
    --------
    >>> bm.plots.extremal_index(bm.datasets.load("wavesurge")).get_ylabel()
    'Extremal index'
    """
    table, ax = as_record(data, least_columns=1), axes(ax)
    shares = scan_quantiles(quantiles, len(table.values))[
        slice(8, None) if quantiles is None else slice(None)
    ]
    found = clusters.extremal_index(table, shares, lower=lower)
    band(ax, shares, found.value, found.lower, found.upper, "estimate, 95% band")
    quantile_axis(ax, shares)
    ax.set_ylim(0, 1.03)
    return finish(
        ax, f"Clustering of {', '.join(table.names)}", "Threshold quantile", "Extremal index"
    )


def radial_stability(data: Data | Record, *, lower: Lower = None, ax: Axes | None = None) -> Axes:
    """The empirical extremal coefficient against ``k``. Choose the largest before it drifts.

    Examples
    --------
    >>> bm.plots.radial_stability(bm.datasets.load("wavesurge")).get_ylabel()
    'Extremal coefficient'
    """
    table, ax = as_record(data), axes(ax)
    scan = diagnostics.radial_stability(table, lower=lower)
    band(
        ax,
        scan["k"],
        scan["extremal_coefficient"],
        scan["lower"],
        scan["upper"],
        "estimate, 95% band",
    )
    ax.axhline(len(table.names), color=GREY, linestyle=":", label="independence")
    log_axis(ax)
    ax.set_ylim(bottom=1)
    return finish(
        ax,
        f"Radial stability of {', '.join(table.names)}",
        "Number of angles, k",
        "Extremal coefficient",
    )


def _tail_summary(
    key: str, label: str, data: Data | Record, variables: Columns, lower: Lower, ax: Axes | None
) -> Axes:
    table, ax = _some(data, variables, 2, lower), axes(ax)
    found = diagnostics.tail_dependence(table).isel(pair=0)
    shares = found["quantile"].values
    band(ax, shares, found[key], found[f"{key}_lower"], found[f"{key}_upper"], "estimate, 95% band")
    independent = {"chi": 1 - shares, "chi_bar": 0 * shares, "eta": 0 * shares + 0.5}[key]
    ax.plot(shares, independent, ":", color=GREY, label="independence")
    if key != "chi":
        ax.plot(shares, np.ones_like(shares), "--", color=GREY, label="dependent in the limit")
    quantile_axis(ax, shares)
    ax.set_ylim(-1.03 if key == "chi_bar" else 0, 1.05)
    return finish(ax, f"{label} of {' and '.join(table.names)}", "Quantile", label)


def chi(
    data: Data | Record, variables: Columns = None, *, lower: Lower = None, ax: Axes | None = None
) -> Axes:
    """Empirical chi(u) of two variables. It levels off above 0 if they stay extreme together.

    Examples
    --------
    >>> bm.plots.chi(bm.datasets.load("leeds_winter"), ["NO", "NO2"]).get_ylabel()
    'Chi'
    """
    return _tail_summary("chi", "Chi", data, variables, lower, ax)


def lagged_dependence(
    data: Data | Record,
    variables: Columns = None,
    *,
    max_lag: str | timedelta | int | None = None,
    quantile: float = 0.95,
    lower: Lower = None,
    ax: Axes | None = None,
) -> Axes:
    """Chi and eta of two variables, by how much earlier the second is taken.

    A peak off zero calls for ``lag=`` in ``bm.align``, and a broad one for ``window=``.

    Examples
    --------
    >>> bm.plots.lagged_dependence(bm.datasets.load("wavesurge"), max_lag=5).get_xlabel()
    'How much earlier surge is taken (rows)'
    """
    table = _some(data, variables, 2, lower)
    found = diagnostics.lagged_dependence(table, max_lag, quantile=quantile).isel(pair=0)
    ax, lags, unit = axes(ax), found["lag"].values, "rows"
    if lags.dtype.kind == "m":
        unit = "days" if lags.max() >= np.timedelta64(3, "D") else "hours"
        lags = lags / np.timedelta64(1, "D" if unit == "days" else "h")
    for style, (key, independent) in enumerate({"chi": 1 - quantile, "eta": 0.5}.items()):
        ends = found[f"{key}_lower"], found[f"{key}_upper"]
        band(ax, lags, found[key], *ends, f"{key}, 95% band", style)
        ax.axhline(independent, ls=":", color=GREY, label="independence" if style else None)
    ax.axvline(0, color=GREY, linewidth=0.6)
    ax.set_ylim(0, 1.05)
    across = f"How much earlier {table.names[1]} is taken ({unit})"
    title = f"{' and '.join(table.names)} beyond their {quantile:g} quantiles"
    return finish(ax, title, across, "Tail dependence")


def chi_bar(
    data: Data | Record, variables: Columns = None, *, lower: Lower = None, ax: Axes | None = None
) -> Axes:
    """Empirical chi-bar(u) of two variables. It stays below 1 if their dependence fades.

    Examples
    --------
    >>> bm.plots.chi_bar(bm.datasets.load("wavesurge")).get_ylabel()
    'Chi-bar'
    """
    return _tail_summary("chi_bar", "Chi-bar", data, variables, lower, ax)


def eta(
    data: Data | Record, variables: Columns = None, *, lower: Lower = None, ax: Axes | None = None
) -> Axes:
    """Ledford and Tawn's eta of two variables. It stays below 1 if their dependence fades.

    Examples
    --------
    >>> bm.plots.eta(bm.datasets.load("wavesurge")).get_ylabel()
    'Eta'
    """
    return _tail_summary("eta", "Eta", data, variables, lower, ax)
