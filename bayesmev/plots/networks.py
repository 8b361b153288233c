"""Plots for networks of stations."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import optimize
from scipy.sparse import csgraph

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import pick
from bayesmev._core.numerics.points import Rule
from bayesmev.dependence.max_stable.graph import GraphModel
from bayesmev.families.graphs import adjacency
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.margins.margin import measure_of
from bayesmev.margins.thresholds import automatic_count
from bayesmev.plots.style import BLUE, GREY, axes, data_of, dots, finish, plain


def graph(
    fit: Fit,
    coordinates: Mapping[str, Sequence[float]] | pd.DataFrame | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The graph of a fit made with ``graph=``. Thicker edges are stronger.

    Parameters
    ----------
    fit : Fit
    coordinates : dict or DataFrame, optional
        Each variable's (x, y). By default, distances on the page follow those in the graph.
    ax : Axes, optional

    Examples
    --------
    >>> air = bm.RadialExcesses(bm.datasets.load("leeds_winter"))
    >>> ax = bm.plots.graph(bm.fit_mle(air, "husler_reiss", graph="tree"))
    """
    main = fitted_of(fit).main
    if not isinstance(model := main.model, GraphModel):
        raise InputError("This plot needs a fit made with graph=.")
    names, edges, ax = model.family.names, model.family.edges, axes(ax)
    at = _laid_out(edges, len(names)) if coordinates is None else _placed(coordinates, names)
    widths = 0.4 + 3 * np.exp(-main.point["link"])
    ax.add_collection(LineCollection(list(at[edges]), linewidths=widths, colors=BLUE, alpha=0.7))
    ax.scatter(at[:, 0], at[:, 1], s=14, color="black", zorder=3)
    for name, point in zip(names, at, strict=True):
        style = {"textcoords": "offset points", "fontsize": 8 if len(names) < 40 else 5}
        ax.annotate(plain(name, 14), point, (3, 3), **style)  # type: ignore[arg-type]
    ax.margins(0.08)
    if coordinates is None:
        ax.set_axis_off()
    return finish(ax, f"Graph of {len(names)} variables, with {len(edges)} edges", "", "")


def _placed(given: Mapping | pd.DataFrame, names: tuple[str, ...]) -> np.ndarray:
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError("coordinates must map each variable to its (x, y).")
    rows = given.T if isinstance(given, pd.DataFrame) else given
    known = {str(name): place for name, place in rows.items()}
    at = checks.floats(
        [list(known[name]) for name in checks.columns(names, list(known))], "coordinates"
    )
    if at.shape != (len(names), 2):
        raise InputError("coordinates must give two numbers for each variable.")
    return at


def _laid_out(edges: np.ndarray, dim: int) -> np.ndarray:
    """Least stress (Kamada and Kawai 1989), from classical scaling."""
    far = csgraph.shortest_path(adjacency(edges, dim).tocsr(), directed=False)
    centring = np.eye(dim) - 1 / dim
    spectrum, vectors = np.linalg.eigh(-centring @ far**2 @ centring / 2)
    start = (
        vectors[:, -2:] * np.sqrt(np.abs(spectrum[-2:]))
        + np.sin(np.arange(2 * dim) ** 2).reshape(dim, 2) / 5
    )
    np.fill_diagonal(far, 1)

    def stress(flat: np.ndarray) -> tuple[float, np.ndarray]:
        gaps = flat.reshape(dim, 1, 2) - flat.reshape(dim, 2)
        near = np.linalg.norm(gaps, axis=-1) + np.eye(dim)
        strain = near / far - 1
        return np.sum(strain**2) / 4, np.einsum("ij,ijk->ik", strain / far / near, gaps).ravel()

    return optimize.minimize(stress, start.ravel(), jac=True, method="L-BFGS-B").x.reshape(dim, 2)


def fitted_chi(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """For every pair, a family's chi against the record's, at the level of its extremes.

    Examples
    --------
    >>> air = bm.RadialExcesses(bm.datasets.load("leeds_winter"))
    >>> ax = bm.plots.fitted_chi(bm.fit_mle(air, "husler_reiss", graph="tree"))
    """
    main, record = fitted_of(fit).main, data_of(fit)
    law, names = main.model.law(pick(main.point, None)), record.names
    if len(names) < 2 or not main.model.offers_loo or record.n_complete < 30:
        raise InputError("This plot needs a family or a copula, fitted to some complete rows.")
    ranks = main.extremes.record.ranks
    share = automatic_count(len(ranks), record.mean_storm_size) / len(ranks)
    high, measure, pairs = (
        1.0 * (ranks < share),
        measure_of(np.full((1, 2), share)),
        list(combinations(names, 2)),
    )
    seen = (high.T @ high)[np.triu_indices(len(names), 1)] / (share * len(ranks))
    fitted = law.over_rows(lambda at: np.hstack([at.all_above(p, measure, Rule(0)) for p in pairs]))
    fitted /= share
    edges, ax = set(main.model.graph or ()), axes(ax)
    joined = np.array([pair in edges for pair in pairs])
    ax.plot([0, 1], [0, 1], ":", color=GREY)
    dots(ax, seen[~joined], fitted[~joined], "other pairs" if edges else "pairs", color=GREY, s=9)
    if edges:
        dots(ax, seen[joined], fitted[joined], "edges", color=BLUE, marker="D")
    return finish(ax, f"Chi at the {1 - share:.3g} quantile", "Empirical", "Fitted")
