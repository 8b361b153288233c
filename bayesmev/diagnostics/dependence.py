"""Model-free summaries of tail dependence."""

from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.numerics.pairs import pair_labels
from bayesmev._core.parts import part_of
from bayesmev._core.types import Data, Lower, Numbers
from bayesmev.dependence.assumptions import hill_eta
from bayesmev.diagnostics.thresholds import NORMAL_975, scan_quantiles
from bayesmev.fits.samples.angular import RadialExcesses
from bayesmev.records.frames import as_record
from bayesmev.records.record import Record, survival_ranks


def _pair_summaries(ranks: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Chi, chi-bar and eta, each with its interval: shape (3, 3, quantile)."""
    size, joint, levels = len(ranks), ranks.max(axis=1), 1 - quantiles

    def beyond(values: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.sort(values), levels)

    # Ties can leave other shares than were asked for, so the shares are counted.
    each = np.clip((beyond(ranks[:, 0]) + beyond(ranks[:, 1])) / 2, 1, size - 1)
    both = np.minimum(beyond(joint), each)
    ends = [special.betaincinv(both + 0.5, each - both + 0.5, p) for p in (0.025, 0.975)]
    chi = np.array([both / each, np.where(both > 0, ends[0], 0), np.where(both < each, ends[1], 1)])
    with np.errstate(divide="ignore"):
        chi_bar = 2 * np.log(each / size) / np.log(chi * each / size) - 1
    counts = np.clip(np.round(levels * size).astype(int), 2, size - 1)
    eta, error = np.array([hill_eta(joint, count) for count in counts]).T
    return np.array([chi, chi_bar, np.clip(eta + np.outer([0, -1, 1], NORMAL_975 * error), 0, 1)])


def tail_dependence(
    data: Data | Record, quantiles: Numbers | None = None, *, lower: Lower = None
) -> xr.Dataset:
    """Empirical chi(u), chi-bar(u) and eta for every pair, with 95% intervals.

    ``chi = P(both beyond u) / (1 - u)`` and ``chi_bar = 2 log(1 - u) / log P(both beyond u) - 1``
    (Coles, Heffernan and Tawn 1999); ``eta`` is Hill's estimate for the smaller of the two on the
    Pareto scale (Ledford and Tawn 1996). If chi levels off above 0 while the others approach 1,
    an angular or censored model suits. If chi falls to 0 and eta stays below 1, use
    ``bm.conditional``. Eta below 1/2 is negative dependence.

    Returns
    -------
    xarray.Dataset
        ``chi``, ``chi_bar`` and ``eta``, each with ``_lower`` and ``_upper``, over ``pair`` and
        ``quantile``.

    Examples
    --------
    >>> found = bm.diagnostics.tail_dependence(bm.datasets.load("wavesurge"), [0.9, 0.95])
    >>> found["chi"].round(1).values
    array([[0.4, 0.3]])
    """
    table = as_record(data, None, lower)
    announce(table.warnings)
    y, shares = (
        table.values * table.signs,
        scan_quantiles(quantiles, len(table.values), 20),
    )
    found = []
    for i, j in combinations(range(len(table.names)), 2):
        rows = y[:, [i, j]][~np.isnan(y[:, i] + y[:, j])]
        if len(rows) < 20:
            raise InputError(
                f"{table.names[i]!r} and {table.names[j]!r} share {len(rows)} rows; at least 20 "
                "are needed."
            )
        found.append(_pair_summaries(survival_ranks(rows), shares))
    coords = {"pair": list(pair_labels(table.names)), "quantile": shares}
    arrays = {
        name + end: (tuple(coords), np.array(found)[:, a, b])
        for a, name in enumerate(["chi", "chi_bar", "eta"])
        for b, end in enumerate(["", "_lower", "_upper"])
    }
    return xr.Dataset(arrays, coords)


def radial_stability(
    data: Data | Record, ks: Numbers | None = None, *, lower: Lower = None
) -> pd.DataFrame:
    """Summaries of the ``k`` largest rows, on rank margins; both are level where the limit holds.

    ``extremal_coefficient`` is ``d mean(max W)``. ``scaled_radius`` is ``k r_k / (n d)``, which
    tends to 1 (Stărică 1999).

    Examples
    --------
    >>> z = bm.family("logistic", alpha=0.5, dim=2).max_stable(20_000, random_seed=1)
    >>> bm.diagnostics.radial_stability(z, [200, 400])["extremal_coefficient"].round(1).tolist()
    [1.4, 1.4]
    """
    table = as_record(data, None, lower)
    announce(table.warnings)
    size, d = int(table.complete.sum()), len(table.names)
    counts = (
        np.geomspace(10, max(size / 2, 11), 30).astype(int)
        if ks is None
        else checks.floats(ks, "ks", 4, size + 1)
    )
    counts = np.unique(counts.astype(int))
    if not len(counts):
        raise InputError("ks is empty.")
    with muted():
        sample = part_of(RadialExcesses(table, int(counts[-1]), margins="ranks"))
    largest = d * sample.w.max(axis=1)
    mean, square = (np.cumsum(largest**power)[counts - 1] / counts for power in (1, 2))
    error = NORMAL_975 * np.sqrt(np.maximum(square - mean**2, 0) / (counts - 1))
    radius = sample.radii[counts - 1]
    columns = {"k": counts, "radius": radius, "scaled_radius": counts * radius / (size * d)}
    return pd.DataFrame(
        {**columns, "extremal_coefficient": mean, "lower": mean - error, "upper": mean + error}
    )
