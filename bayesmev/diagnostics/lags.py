"""Tail dependence between one variable now and another some time earlier."""

from datetime import timedelta
from itertools import combinations

import numpy as np
import xarray as xr
from scipy import special

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.numerics.pairs import pair_labels
from bayesmev._core.types import Data, Lower
from bayesmev.records.frames import as_record
from bayesmev.records.record import Record, survival_ranks
from bayesmev.records.stamps import read_duration, shown_duration

# The record is cut into this many stretches, which are taken as independent.
STRETCHES = 40
MOST_LAGS, DEFAULT_STEPS, LEAST_EXTREMES = 200, 10, 10


def lagged_dependence(
    data: Data | Record,
    max_lag: str | timedelta | int | None = None,
    *,
    quantile: float = 0.95,
    lower: Lower = None,
) -> xr.Dataset:
    """Chi and eta of every pair, with the second variable taken so much earlier than the first.

    Use it to choose ``lag=`` or ``window=`` for :func:`bayesmev.align`: a peak at ``"1D"`` calls
    for ``lag={second: "1D"}``, and a broad peak for a window. The estimates are those of
    :func:`tail_dependence`. The 95% bands allow for storms, as they come from the spread between
    stretches of the record (Künsch 1989).

    Parameters
    ----------
    data : DataFrame, xarray object or array
    max_lag : str or int, optional
        A time such as ``"5D"``, or a number of steps. The default is ten steps.
    quantile : float
    lower : str, list of str or True, optional

    Returns
    -------
    xarray.Dataset
        ``chi`` and ``eta``, each with ``_lower`` and ``_upper``, over ``pair`` and ``lag``. Lags
        are times if the data have them, and else rows.

    Examples
    --------
    >>> z = bm.family("logistic", alpha=0.3, dim=2).max_stable(2000, random_seed=1)
    >>> found = bm.diagnostics.lagged_dependence({"flow": z[:-2, 0], "rain": z[2:, 1]})
    >>> int(found["chi"].idxmax("lag")[0])
    2
    """
    record, share = as_record(data, None, lower), 1 - checks.fraction(quantile, "quantile")
    announce(record.warnings)
    timed = record.stamps is not None and record.clock is not None
    times = record.stamps.seconds if record.stamps else np.arange(len(record), dtype=float)
    step = record.clock.step if record.clock else 1.0
    lags = _lags(max_lag, step, timed)
    found = np.array(
        [
            [_summaries(record, pair, times, lag, step, share) for lag in lags]
            for pair in combinations(record.names, 2)
        ]
    )
    coords = {
        "pair": list(pair_labels(record.names)),
        "lag": np.round(lags * 1e9).astype("timedelta64[ns]") if timed else lags.astype(int),
    }
    arrays = {
        name + end: (tuple(coords), found[:, :, a, b])
        for a, name in enumerate(["chi", "eta"])
        for b, end in enumerate(["", "_lower", "_upper"])
    }
    return xr.Dataset(arrays, coords, {"quantile": quantile})


def _lags(max_lag: str | timedelta | int | None, step: float, timed: bool) -> np.ndarray:
    if max_lag is None or isinstance(max_lag, int | np.integer):
        count = DEFAULT_STEPS if max_lag is None else checks.count(max_lag, "max_lag")
    elif not timed:
        raise InputError("These data have no time index, so give max_lag as a number of rows.")
    elif (count := int(read_duration(max_lag, "max_lag") / step + 1e-6)) < 1:
        raise InputError(f"max_lag must be at least one step, {shown_duration(step)}.")
    ahead = np.arange(0, count + 1, -(-count // MOST_LAGS))
    return step * np.concatenate([-ahead[:0:-1], ahead])


def _summaries(
    record: Record, pair: tuple[str, ...], times: np.ndarray, lag: float, step: float, share: float
) -> np.ndarray:
    """Chi and eta, each with its band. Rows are paired by their times, so gaps shift nothing."""
    earlier = np.minimum(np.searchsorted(times, times - lag - step / 2), len(times) - 1)
    rows = np.column_stack([record.oriented(pair[0]), record.oriented(pair[1])[earlier]])
    rows = rows[(np.abs(times[earlier] - times + lag) < step / 2) & ~np.isnan(rows).any(axis=1)]
    if len(rows) * share < LEAST_EXTREMES:
        raise InputError(
            f"{pair[0]!r} and {pair[1]!r} share only {len(rows)} rows at a lag of {lag / step:.0f} "
            "steps. Put them on one clock with bm.align, or lower max_lag or quantile."
        )
    ranks = survival_ranks(rows)
    joint, stretch = ranks.max(axis=1), np.arange(len(rows)) * STRETCHES // len(rows)
    each = np.maximum((ranks < share).mean(axis=1), 1e-12)
    chi, spread = _ratio(joint < share, each, stretch)
    # The band is that of as many independent trials as would vary this much.
    trials = min(each.sum(), chi * (1 - chi) / spread**2) if 0 < chi < 1 and spread else each.sum()
    ends = special.betaincinv(chi * trials + 0.5, (1 - chi) * trials + 0.5, [0.025, 0.975])
    edge = np.partition(joint, count := min(round(share * len(rows)), len(rows) - 1))[count]
    eta, error = _ratio(np.log(np.maximum(edge / joint, 1)), (joint < edge) + 1e-12, stretch)
    return np.clip(
        [
            [chi, min(ends[0], chi), max(ends[1], chi)],
            eta + np.array([0, -1, 1]) * error * special.stdtrit(STRETCHES - 1, 0.975),
        ],
        0,
        1,
    )


def _ratio(top: np.ndarray, bottom: np.ndarray, stretch: np.ndarray) -> tuple[float, float]:
    """A ratio of sums, with its standard error from the delete-a-stretch jackknife."""
    tops, bottoms = np.bincount(stretch, top), np.bincount(stretch, bottom)
    without = (tops.sum() - tops) / np.maximum(bottoms.sum() - bottoms, 1e-12)
    return tops.sum() / bottoms.sum(), np.sqrt((len(tops) - 1) * without.var())
