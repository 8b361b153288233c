"""Plots for a region of sites."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.dependence.spatial.model import SitesModel
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.fits.inference.pooled import region_of
from bayesmev.margins.margin import measure_of
from bayesmev.plots.style import GREY, axes, band, dots, finish, plain
from bayesmev.records.sites import Sites

LEAST_SHARED, MOST_PAIRS, BINS, HIGH = 10, 5000, 12, 0.95


def site_map(
    fit: Fit, years: float = 100, *, uncertainty: bool = False, ax: Axes | None = None
) -> Axes:
    """Each site's return level on a map, or the width of its 95% interval.

    Parameters
    ----------
    fit : Fit
        From :func:`pool` with two coordinates, or from its ``predict`` on a grid of places.
    years : float
    uncertainty : bool
    ax : Axes, optional

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> sites = pd.DataFrame({"lon": rng.uniform(8, 9, 9), "lat": rng.uniform(47, 48, 9)})
    >>> ax = bm.plots.site_map(bm.pool(rng.gumbel(30, 8, (30, 9)), sites, random_seed=1))
    """
    part = region_of(whole := fitted_of(fit))
    if part is None or len(part.sites.coordinates) != 2:
        raise InputError("This plot needs a pooled fit whose sites have two coordinates.")
    sites, predictive = part.sites, whole.predictive
    rate = predictive.context.rates.of(sites.names[:1])
    years, laws = checks.number(years, "years", 1 / rate), predictive.models[0].draws.margins
    measure = measure_of(np.array([1 / (years * rate)]))
    levels = [laws[name].sign * laws[name].level(measure) for name in sites.names]
    (lower, value, upper), ax = np.quantile(levels, [0.025, 0.5, 0.975], axis=1), axes(ax)
    style = {"marker": "s", "linewidths": 0} if part.places else {"edgecolors": "black"}
    marks = ax.scatter(
        *_on_the_map(sites, part.region.sites),
        c=(shown := upper - lower if uncertainty else value),
        norm="log" if 0 < 20 * shown.min() < shown.max() else None,
        s=np.clip(45_000 / len(value), 6, 90 if part.places else 60),
        cmap="magma_r" if uncertainty else "viridis",
        **style,  # type: ignore[arg-type]
    )
    if part.places:
        dots(
            ax,
            *_on_the_map(part.region.sites, part.region.sites),
            "",
            color="white",
            edgecolors="black",
            linewidths=0.6,
        )
    ax.set_aspect(1 / np.cos(np.radians(sites.places[:, 1].mean())) if sites.on_earth else 1)
    unit = ", ".join(sorted(set(whole.extremes.record.units.values())))
    ax.figure.colorbar(marks, ax=ax, label=plain(unit))
    title = f"{years:g}-year level" + " (dots are gauges)" * bool(part.places)
    return finish(
        ax,
        f"Width of the 95% interval of the {title}" if uncertainty else title,
        sites.coordinates[0],
        sites.coordinates[1],
    )


def _on_the_map(sites: Sites, gauged: Sites) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes run on past 180, where a region lies across it."""
    (east, north), first = sites.places.T, gauged.places[0, 0]
    return (east - first + 180) % 360 - 180 + first if sites.on_earth else east, north


def extremal_coefficient(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Each pair's extremal coefficient against its distance: one is together, and two is apart.

    The data's are from the F-madogram of maxima (Cooley et al. 2006), or else from chi.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> sites = pd.DataFrame({"lon": rng.uniform(8, 9, 9), "lat": rng.uniform(47, 48, 9)})
    >>> maxima = np.maximum(rng.gumbel(30, 8, (30, 9)), rng.gumbel(30, 8, (30, 1)))
    >>> ax = bm.plots.extremal_coefficient(bm.pool(maxima, sites, random_seed=1))
    """
    main = fitted_of(fit).main
    if not isinstance(model := main.model, SitesModel) or not model.points.shape[1]:
        raise InputError("This plot needs a 'brown_resnick' fit, or a pooled one with coordinates.")
    family, extremes, ax = model.family, main.extremes, axes(ax)
    first, second = np.array(family.pairs[:: 1 + len(family.pairs) // MOST_PAIRS]).T
    apart, y = family.distances[first, second], extremes.record.values * extremes.record.signs
    shares = pd.DataFrame(y).rank().to_numpy() / (np.sum(~np.isnan(y), axis=0) + 1)
    a, b = shares[:, first], shares[:, second]
    count = np.sum(~np.isnan(a + b), axis=0)
    if (kept := count >= LEAST_SHARED).any():
        madogram = np.nansum(np.abs(a - b), axis=0)[kept] / count[kept] / 2
        seen = (1 + 2 * madogram) / (1 - 2 * madogram)
        if not extremes.in_blocks:
            below = np.sum(np.maximum(a, b) <= HIGH, axis=0)[kept] / count[kept]
            seen = np.log(below) / np.log(HIGH)
        dots(ax, apart[kept], seen, "pairs of sites", s=5, color=GREY, alpha=0.4, zorder=1)
        bins = pd.DataFrame({"x": apart[kept], "y": seen}).sort_values("x")
        means = bins.groupby(np.arange(len(bins)) * BINS // len(bins)).mean()
        dots(ax, means["x"], means["y"], "their means", s=22)
    grid = np.linspace(0, 1, 80) ** 2 * apart.max()
    fitted, draws = (2 * special.ndtr(family.lam_at(p, grid)) for p in (main.point, main.draws))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    band(ax, grid, fitted, lower, upper, "fit, 95% band")
    return finish(ax, "Dependence between sites", "Distance", "Extremal coefficient")
