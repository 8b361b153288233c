"""Where each variable's Pareto tail starts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import announce
from bayesmev._core.types import Data, Lower, Numbers
from bayesmev.margins import gpd, rounding
from bayesmev.margins.gpd_fit import fit_tail, influence
from bayesmev.margins.thresholds import LEAST_EXCEEDANCES, automatic_count, automatic_quantile
from bayesmev.records.frames import as_record
from bayesmev.records.record import Record

NORMAL_975 = 1.959963984540054


def scan_quantiles(quantiles: Numbers | None, size: int, least: int = 15) -> np.ndarray:
    """The user's quantiles, or thirty from the median to where ``least`` rows are left."""
    if quantiles is not None:
        shares = checks.floats(quantiles, "quantiles", 0, 1).ravel()
        checks.count(len(shares), "The number of quantiles")
        return shares
    return 1 - np.geomspace(0.5, min(0.4, max(least / size, 1e-3)), 30)


def _scan(table: Record, quantiles: Numbers | None) -> Iterator[tuple[dict[str, Any], np.ndarray]]:
    announce(table.warnings)
    for name, x, sign in zip(table.names, table.values.T, table.signs, strict=True):
        y = np.sort(sign * x[~np.isnan(x)])
        shares = scan_quantiles(quantiles, len(y))
        for share, level in zip(shares, np.quantile(y, shares), strict=True):
            level, step = rounding.tail_start(y, level, automatic=True)
            excess = y[np.searchsorted(y, level, "right") :] - level
            excess = rounding.spread(excess, step)
            yield (
                {"variable": name, "quantile": share, "threshold": sign * level, "n": len(excess)},
                excess,
            )


def mean_excess(
    data: Data | Record, quantiles: Numbers | None = None, *, lower: Lower = None
) -> pd.DataFrame:
    """The mean excess over each threshold, which is linear where the Pareto tail holds.

    See Davison and Smith (1990). Rows with under two excesses are NaN.

    Returns
    -------
    DataFrame
        ``variable``, ``quantile``, ``threshold``, ``n``, ``mean_excess``, ``lower``, ``upper``.

    Examples
    --------
    >>> sea = bm.datasets.load("wavesurge")
    >>> bm.diagnostics.mean_excess(sea, [0.9])["mean_excess"].round(2).tolist()
    [1.26, 0.1]
    """
    rows = []
    for row, excess in _scan(as_record(data, None, lower, least_columns=1), quantiles):
        mean, error = (
            (excess.mean(), excess.std(ddof=1) / np.sqrt(len(excess)))
            if len(excess) > 1
            else (np.nan,) * 2
        )
        rows.append(
            {
                **row,
                "mean_excess": mean,
                "lower": mean - NORMAL_975 * error,
                "upper": mean + NORMAL_975 * error,
            }
        )
    return pd.DataFrame(rows)


def parameter_stability(
    data: Data | Record, quantiles: Numbers | None = None, *, lower: Lower = None
) -> pd.DataFrame:
    """The Pareto shape and modified scale over thresholds; both are level where the tail holds.

    The modified scale is ``scale - shape * threshold`` (Coles 2001, section 4.3.4). Every
    threshold gives a row, and ``note`` says why any number is NaN.

    Examples
    --------
    >>> waves = bm.datasets.load("wavesurge")["wave"]
    >>> scan = bm.diagnostics.parameter_stability(waves, [0.9, 0.95])
    >>> scan["shape"].round(1).tolist()
    [-0.2, -0.2]
    """
    table, rows = as_record(data, None, lower, least_columns=1), []
    signs = dict(zip(table.names, table.signs, strict=True))
    for row, excess in _scan(table, quantiles):
        if len(excess) < LEAST_EXCEEDANCES or excess[0] == excess[-1]:
            rows.append({**row, "note": "too few exceedances"})
            continue
        (scale, shape), level = fit_tail(excess), signs[row["variable"]] * row["threshold"]
        errors = np.linalg.norm(influence(excess, scale, shape) @ [[1, -level], [0, 1]], axis=0)
        numbers = {"shape": shape, "shape_stderr": errors[0], "scale": scale}
        numbers |= {"modified_scale": scale - shape * level, "modified_scale_stderr": errors[1]}
        rows.append(
            {**row, **numbers, "note": "no regular maximum" if shape < gpd.REGULAR_SHAPE else ""}
        )
    numeric = ["shape", "shape_stderr", "scale", "modified_scale", "modified_scale_stderr"]
    return pd.DataFrame(rows, columns=["variable", "quantile", "threshold", "n", *numeric, "note"])


def choose_thresholds(data: Data | Record, *, lower: Lower = None) -> dict[str, Any]:
    """The automatic choice of marginal and radial thresholds, as arguments for a sample.

    ``k`` is ``3 sqrt(n)``, at most ``n / 5``, with both counted in storms. Each margin leaves as
    many exceedances, or fewer if the Pareto tail fails an Anderson–Darling test there
    (Choulakian and Stephens 2001).

    Returns
    -------
    dict
        ``margin_quantile`` by column, and ``k``.

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO"]]
    >>> bm.RadialExcesses(air, **bm.diagnostics.choose_thresholds(air)).k
    69
    """
    table = as_record(data, None, lower, least_columns=1)
    columns = zip(table.names, table.values.T, table.signs, strict=True)
    quantiles = {
        name: automatic_quantile(sign * x[~np.isnan(x)], table.storm_size(name))
        for name, x, sign in columns
    }
    k = automatic_count(table.n_complete, table.mean_storm_size)
    return {"margin_quantile": quantiles, "k": k}
