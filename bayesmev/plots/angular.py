"""The fitted angular measure over the data."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import pick
from bayesmev._core.numerics.points import sobol
from bayesmev._core.types import Columns
from bayesmev.dependence.clusters.extremes import ClusterExtremes
from bayesmev.dependence.max_stable.angles import AngularExtremes, largest_angles
from bayesmev.dependence.max_stable.law import ExtremeLaw
from bayesmev.families.simulation import log_density
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.margins.thresholds import automatic_count
from bayesmev.plots.style import BLUE, GREY, axes, band, chosen, dots, finish, plain

MOST_VARIABLES = 6


def _data_angles(fit: Fit, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The data's angles in some variables, with the weights that make them that margin's."""
    extremes = fitted_of(fit).extremes
    if isinstance(extremes, AngularExtremes):
        w = extremes.w
    else:
        record, margins = extremes.record, extremes.margins
        if isinstance(extremes, ClusterExtremes):
            record, margins = extremes.maxima, extremes.block_margins
        w = largest_angles(record, margins, automatic_count(record.n_complete))[2]
    w = w[:, [extremes.names.index(name) for name in names]]
    w = w[w.sum(axis=1) > 0]
    return w / w.sum(axis=1, keepdims=True), w.sum(axis=1) / w.sum()


def _density(fit: Fit, names: tuple[str, ...], w: np.ndarray) -> np.ndarray:
    """The central angular density of some variables, averaged over the fit's models.

    A model whose dependence fades has all its mass on the vertices, and so adds nothing.
    """
    total, models = np.zeros(len(w)), fitted_of(fit).predictive.models
    laws = [
        (m.weight * share, law) for m in models for share, law in m.centre.dependence().in_rows()
    ]
    lasting = [(mass, law) for mass, law in laws if isinstance(law, ExtremeLaw)]
    if not lasting:
        raise InputError("Dependence that fades has no angular density; see bm.plots.eta.")
    for mass, law in lasting:
        if not law.family.space.size:
            raise InputError("Complete dependence has no angular density.")
        part, p = law.restricted(names)
        if part.dim == len(names):
            total += mass * np.exp(log_density(part, pick(p, 0), w))
            continue
        # This margin has no closed form, so weighted draws are smoothed instead.
        drawn = np.exp(law.log_angles(names, sobol(2**14, law.n_uniforms(names)))[0][0])
        weight, drawn = drawn.sum(axis=1) / drawn.sum(), drawn / drawn.sum(axis=1, keepdims=True)
        edges = [np.linspace(0, 1, 26)] * (len(names) - 1)
        counts = np.histogramdd(drawn[:, :-1], edges, weights=weight, density=True)[0]
        total += mass * counts[tuple(np.minimum((w[:, :-1] * 25).astype(int), 24).T)]
    return total


def _histogram(ax: Axes, fit: Fit, names: tuple[str, ...]) -> None:
    (w, weight), t = _data_angles(fit, names), np.linspace(0.005, 0.995, 199)
    heights = ax.hist(
        w[:, 0],
        np.linspace(0, 1, 16).tolist(),
        weights=weight,
        density=True,
        color="#cccccc",
        edgecolor="white",
        label="data",
    )[0]
    density = _density(fit, names, np.column_stack([t, 1 - t]))
    ax.plot(t, density, color=BLUE, label="fit")
    ax.set(xlim=(0, 1), ylim=(0, 1.3 * max(np.max(heights), density[15:-15].max())))


def _ternary(ax: Any, fit: Fit, names: tuple[str, ...]) -> Axes:
    import mpltern  # noqa: F401  (registers the projection)

    if ax.name != "ternary":
        figure, slot = ax.figure, ax.get_subplotspec() or ax.get_position()
        ax.remove()
        ax = (
            figure.add_subplot(slot, projection="ternary")
            if hasattr(slot, "get_gridspec")
            else figure.add_axes(slot, projection="ternary")
        )
    first, second = np.nonzero(np.add.outer(np.arange(61), np.arange(61)) <= 60)
    grid = (np.column_stack([first, second, 60 - first - second]) + 0.2) / 60.6
    log_h = np.log10(np.maximum(_density(fit, names, grid), 1e-3))
    levels = np.log10([0.25, 0.5, 1, 1.5, 2, 3, 5, 10])
    filled = ax.tricontourf(
        *grid.T, log_h, levels=levels, cmap="Blues", vmin=-0.6, vmax=1.5, extend="both"
    )
    bar = ax.figure.colorbar(
        filled, cax=ax.inset_axes([1.1, 0.25, 0.04, 0.7]), label="Fitted density"
    )
    bar.set_ticks(levels, labels=[f"{10**level:.3g}" for level in levels])
    ax.scatter(
        *_data_angles(fit, names)[0].T,
        s=11,
        color="black",
        edgecolors="white",
        linewidths=0.3,
        zorder=3,
        label="data",
    )
    ax.set(tlabel=plain(names[0], 16), llabel=plain(names[1], 16), rlabel=plain(names[2], 16))
    for axis in (ax.taxis, ax.laxis, ax.raxis):
        axis.set_ticks([0.25, 0.5, 0.75])
        axis.set_label_rotation_mode("horizontal")
    ax.tick_params(labelsize=8)
    ax.legend(
        loc="upper left", fontsize=8.5, frameon=False, title="Angular density", alignment="left"
    )
    return ax


def angular_density(fit: Fit, variables: Columns = None, *, ax: Any = None) -> Axes | np.ndarray:
    """The fitted angular density over the data's angles.

    Two variables give a histogram and three a ternary plot. Four to six give a panel for each pair,
    in the place of ``ax``, and return an array of axes. Mass on faces is not drawn.

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO", "NO2"]]
    >>> bm.plots.angular_density(bm.fit_mle(bm.RadialExcesses(air), "husler_reiss")).name
    'ternary'
    """
    known = fitted_of(fit).predictive.context.names
    names = known if variables is None else checks.columns(variables, known)
    if not 2 <= len(names) <= MOST_VARIABLES:
        raise InputError(
            f"This plot shows 2 to {MOST_VARIABLES} variables; name them in variables=."
        )
    fitted_of(fit).predictive.models[0].centre.dependence()
    new_figure, ax = ax is None, axes(ax)
    if len(names) == 2:
        _histogram(ax, fit, names)
        return finish(
            ax,
            "Angular density",
            f"Share of {names[0]} (0: {names[1]} alone, 1: {names[0]} alone)",
            "Density",
        )
    if len(names) == 3:
        return _ternary(ax, fit, names)
    figure, size = ax.figure, len(names) - 1
    grid = ax.get_subplotspec().subgridspec(size, size)
    ax.remove()
    if new_figure:
        figure.set_size_inches(2.1 * size, 1.7 * size)
    panels = []
    for i, j in combinations(range(len(names)), 2):
        panels.append(panel := figure.add_subplot(grid[j - 1, i]))
        _histogram(panel, fit, (names[i], names[j]))
        finish(
            panel,
            "",
            f"{names[i]} against {names[j]}",
            "Density" * (i == 0),
            legend=len(panels) == 1,
        )
    return np.array(panels)


def pickands(fit: Fit, variables: Columns = None, *, ax: Axes | None = None) -> Axes:
    """The Pickands function of two variables, with the empirical one from the angles.

    Examples
    --------
    >>> fit = bm.fit_mle(bm.ThresholdExcesses(bm.datasets.load("wavesurge")), "logistic")
    >>> bm.plots.pickands(fit).get_ylabel()
    'A(t)'
    """
    names, t = chosen(variables, fitted_of(fit).predictive.context.names, 2), np.linspace(0, 1, 21)
    found, ax = fit.pickands(t, names), axes(ax)
    ax.plot(
        [0, 0.5, 1, 0],
        [1, 0.5, 1, 1],
        ":",
        color=GREY,
        label="independence (top), complete dependence",
    )
    band(ax, t, found.value, found.lower, found.upper, "fit, 95% band")
    w, weight = _data_angles(fit, names)
    w = w / (weight @ w)
    dots(ax, t, np.maximum(np.outer(t, w[:, 0]), np.outer(1 - t, w[:, 1])) @ weight)
    ax.set_ylim(0.36, 1.02)
    return finish(
        ax, f"Pickands function of {' and '.join(names)}", f"t, the weight of {names[0]}", "A(t)"
    )
