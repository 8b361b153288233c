"""A grid's answer on a map."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.plots.style import axes, dots, finish, plain

SHOWN = {
    "value": "{}",
    "lower": "{}: lower end of the 95% interval",
    "upper": "{}: upper end of the 95% interval",
    "width": "{}: width of the 95% interval",
    "infinite": "{}: share of the draws that are infinite",
}
# A log scale leaves out this share of the cells at each end, since ratios run to infinity.
CLIPPED, MOST_DOTS = 0.02, 2500


def grid_map(answer: xr.Dataset, show: str = "value", *, ax: Axes | None = None) -> Axes:
    """A grid's answer as a map. Cells with none are grey, and dots mark those with a warning.

    Ratios and changes are red where they rise and blue where they fall. Values beyond the colour
    bar, such as infinite ones, have the darker colour of its pointed end.

    Parameters
    ----------
    answer : xarray.Dataset
        From a question to a :class:`Grid`, with two dimensions left.
    show : {"value", "lower", "upper", "width", "infinite"}
    ax : Axes, optional

    Examples
    --------
    >>> maxima = np.random.default_rng(1).gumbel(30, 2, (60, 2, 3))
    >>> coords = {"year": range(1961, 2021), "lat": [48, 49], "lon": [1, 2, 3]}
    >>> grid = bm.fit_grid(xr.DataArray(maxima, coords, name="heat"), random_seed=1)
    >>> ax = bm.plots.grid_map(grid.return_level(years=100))
    """
    if not isinstance(answer, xr.Dataset) or not {"value", "lower", "upper"} <= set(answer):
        raise InputError("This plot needs a grid's answer, such as grid.return_level(years=100).")
    show = checks.one_of(show, [key for key in SHOWN if key in (*answer, "width")], "show")
    answer = answer.unstack()
    answer = answer.squeeze(
        [d for d, n in answer.sizes.items() if n == 1][: max(len(answer.sizes) - 2, 0)]
    )
    if len(answer.sizes) != 2:
        raise InputError(
            f"A map has two dimensions, and this answer has {list(answer.sizes)}. Choose among "
            "the others with .sel(...)."
        )
    answer, up, across = _oriented(answer.compute())
    with np.errstate(invalid="ignore"):
        width = (answer["upper"] - answer["lower"]).where(answer["lower"] != np.inf, np.inf)
    values, title = (
        (width if show == "width" else answer[show]).values,
        answer.attrs.get("title", ""),
    )
    norm, name = _scale(values, "" if (spread := show in ("width", "infinite")) else title)
    palette = colormaps["magma_r" if spread else name]
    ends = {"over": 0.6 * np.array(palette(1.0)[:3]), "under": 0.6 * np.array(palette(0.0)[:3])}
    below, above, ax = values < norm.vmin, values > norm.vmax, axes(ax)
    beyond = norm.inverse(np.array([-0.1, 1.1]))
    mesh = ax.pcolormesh(
        *(place if place.ndim > 1 else _edges(place.values) for place in (across, up)),
        np.where(below, beyond[0], np.where(above, beyond[1], values)),
        shading="nearest" if up.ndim > 1 else "flat",
        norm=norm,
        cmap=palette.with_extremes(bad="0.8", **ends),  # type: ignore[arg-type]
    )
    unit = answer["value"].attrs.get("units", "")
    extend = ("neither", "min", "max", "both")[int(below.any()) + 2 * int(above.any())]
    bar = ax.figure.colorbar(mesh, ax=ax, label=plain(unit) * (unit != "1"), extend=extend)
    if isinstance(norm, colors.LogNorm):
        narrow = norm.vmax < 300 * norm.vmin  # type: ignore[operator]
        bar.ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        bar.ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    warned = ~np.isnan(values) & (answer["warnings"].values > 0 if "warnings" in answer else False)
    x, y = (place.broadcast_like(answer["value"]).values[warned] for place in (across, up))
    dots(
        ax,
        x,
        y,
        "",
        s=min(9.0, 9 * MOST_DOTS / 10 / values.size) + 0.2,
        edgecolors="white",
        linewidths=0.3 * (values.size < MOST_DOTS),
    )
    if str(up.name).lower().startswith("lat"):
        ax.set_aspect(1 / max(np.cos(np.radians(float(up.mean()))), 0.2))
    said = [
        f"{k} {x.item()}"
        for k, x in answer.coords.items()
        if k in ("years", "event", "probability") and not x.ndim
    ]
    title = ", ".join(filter(None, [title, *said, answer.attrs.get("conditions")]))
    return finish(ax, SHOWN[show].format(title), str(across.name), str(up.name))


def _oriented(answer: xr.Dataset) -> tuple[xr.Dataset, xr.DataArray, xr.DataArray]:
    """With north up, and longitudes that run on where a region lies across their cut."""
    dims = sorted(
        answer["value"].dims, key=lambda d: str(d).lower().lstrip("r").startswith(("lon", "x"))
    )
    answer, places = answer.transpose(*dims), []
    curved = {
        str(k).lower().removeprefix("nav_")[:3]: x for k, x in answer.coords.items() if x.ndim == 2
    }
    if {"lat", "lon"} <= set(curved) and min(answer.sizes.values()) > 1:
        east = curved["lon"]
        middle = float(east[tuple(size // 2 for size in east.shape)])
        return (
            answer,
            curved["lat"].rename("lat"),
            ((east - middle + 180) % 360 - 180 + middle).rename("lon"),
        )
    for dim in dims:
        place = (
            answer[dim].values if answer[dim].dtype.kind in "fiu" else np.arange(answer.sizes[dim])
        )
        if str(dim).lower().startswith("lon") and len(place) > 1:
            ordered = np.sort(place)
            steps = np.diff(ordered, append=ordered[0] + 360)
            cut = ordered[np.argmax(steps)] if steps.max() > 1.5 * steps[-1] else np.inf
            place = np.where(place > cut, place - 360, place)
        answer = answer.isel({dim: np.argsort(place)})
        places.append(xr.DataArray(np.sort(place), dims=[dim], name=dim))
    return answer.drop_vars(dims, errors="ignore"), *places  # type: ignore[return-value]


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5])
    padded = np.pad(centres.astype(float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _scale(values: np.ndarray, title: str) -> tuple[Any, str]:
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0] if (finite > 0).any() else np.ones(1)
    low, high = np.quantile(positive, [CLIPPED, 1 - CLIPPED], method="nearest")
    if title.startswith("Risk ratio"):
        most = float(np.clip(max(high, 1 / low), 2, 1e4))
        return colors.LogNorm(1 / most, most), "RdBu_r"
    if title.startswith("Change"):
        most = float(np.abs(finite).max(initial=0)) or 1.0
        return colors.Normalize(-most, most), "RdBu_r"
    if title.startswith(("Probability", "Return period")) and high > 10 * low:
        return colors.LogNorm(low, high), "viridis"
    low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 0.0)
    return colors.Normalize(low, high if high > low else low + 1), "viridis"
