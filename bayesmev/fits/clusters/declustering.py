"""Cutting extreme times into clusters, and reducing each to its peak."""

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.types import Data, Lower, PerColumn, PerYear
from bayesmev.dependence.assumptions import sorted_rows
from bayesmev.dependence.clusters.times import ExtremeTimes
from bayesmev.records.frames import as_record
from bayesmev.records.record import Record


def _spans(
    times: ExtremeTimes, method: str | None, run_length: int | None, block: int | None
) -> tuple[np.ndarray, ...]:
    """Each cluster's first row, last row, number of extreme times and componentwise peak."""
    if method is None:
        method = (
            "runs" if run_length is not None else "blocks" if block is not None else "intervals"
        )
    checks.one_of(method, ["intervals", "runs", "blocks"], "method")
    if (run_length is not None) != (method == "runs") or (block is not None and method != "blocks"):
        raise InputError(
            "method='runs' needs run_length=, block= goes with 'blocks', and 'intervals' takes "
            "neither."
        )
    if method == "blocks":
        starts = times.by_blocks(
            times.block_length if block is None else checks.count(block, "block")
        )
    else:
        starts = times.by_runs(
            times.run_length if run_length is None else checks.count(run_length, "run_length", 0)
        )
    first, last = times.rows[starts], times.rows[np.append(starts[1:], True)]
    y = np.vstack([times.record.values * times.record.signs, times.levels])
    peaks = (
        np.fmax.reduceat(y, np.column_stack([first, last + 1]).ravel())[::2] * times.record.signs
    )
    announce([*times.record.warnings, *sorted_rows(times.record)])
    return first, last, np.diff(np.flatnonzero(starts), append=len(starts)), peaks


def find(
    data: Data | Record,
    quantile: PerColumn = None,
    *,
    thresholds: PerColumn = None,
    method: str | None = None,
    run_length: int | None = None,
    block: int | None = None,
    lower: Lower = None,
) -> pd.DataFrame:
    """The clusters of a record: each one's peaks, indexed by ``start``, ``end`` and ``size``.

    The arguments are those of :func:`decluster`; ``size`` counts extreme times.

    Examples
    --------
    >>> losses = -np.log(bm.datasets.load("eu_stocks")["DAX"]).diff()
    >>> len(bm.clusters.find(losses, quantile=0.95, run_length=5))
    50
    """
    record = as_record(data, None, lower, least_columns=1)
    first, last, sizes, peaks = _spans(
        ExtremeTimes.of(record, quantile, thresholds), method, run_length, block
    )
    index = pd.MultiIndex.from_arrays(
        [record.index[first], record.index[last], sizes], names=["start", "end", "size"]
    )
    return pd.DataFrame(peaks, index, list(record.names))


def decluster(
    data: Data | Record,
    quantile: PerColumn = None,
    *,
    thresholds: PerColumn = None,
    method: str | None = None,
    run_length: int | None = None,
    block: int | None = None,
    lower: Lower = None,
    per_year: PerYear = None,
) -> pd.DataFrame:
    """The record with each cluster reduced to one row, its componentwise peak.

    Rows outside the clusters stay, since every sample needs them for its margins; :func:`find`
    gives the peaks alone. The result carries the record's length, so a sample made from it has the
    right yearly rate, and its return periods count storms. Its default thresholds are at or beyond
    those used here, which are in ``attrs["thresholds"]``.

    Parameters
    ----------
    data : Series, DataFrame, xarray object or array
    quantile, thresholds : float or mapping, optional
        By default the 0.95 quantile.
    method : {"intervals", "runs", "blocks"}, optional
        By default the automatic intervals method of Ferro and Segers (2003).
    run_length : int, optional
        For ``"runs"``: this many quiet rows in a row end a cluster.
    block : int, optional
        For ``"blocks"``: their length; by default the one that matches the intervals method.
    lower : str, list of str or True, optional
    per_year : float, optional
        Rows of ``data`` a year, if it has no time index. Give it here, not to the sample.

    Examples
    --------
    >>> storms = bm.clusters.decluster(bm.datasets.load("wavesurge"), quantile=0.9, per_year=580)
    >>> round(bm.ThresholdExcesses(storms, storms.attrs["thresholds"]).per_year) < 580
    True
    """
    record = as_record(data, per_year, lower, least_columns=1)
    times = ExtremeTimes.of(record, quantile, thresholds)
    first, last, _, peaks = _spans(times, method, run_length, block)
    values, edges = record.values.copy(), np.zeros(len(record.values) + 1, dtype=int)
    values[first] = peaks
    edges[first + 1] += 1
    edges[last + 1] -= 1
    seen, rates = ~np.isnan(record.values), record.rates
    announce(rates.warnings)
    kept = (np.cumsum(edges[:-1]) == 0) & seen.any(axis=1)
    each = zip(record.names, seen.sum(axis=0).tolist(), strict=True)
    frame = pd.DataFrame(values[kept], record.index[kept], list(record.names))
    frame.attrs = {
        "units": dict(record.units),
        "thresholds": dict(
            zip(record.names, (times.record.signs * times.levels).tolist(), strict=True)
        ),
        "clusters": len(first),
        "declustered_rows": len(frame),
        "years": rates.rows and int(seen.any(axis=1).sum()) / rates.rows,
        "column_years": {n: count / rate for n, count in each if (rate := rates.known([n]))},
    }
    return frame
