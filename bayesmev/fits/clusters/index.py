"""The extremal index."""

from functools import partial

import numpy as np

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.gaps import from_moments
from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.types import Data, Lower, PerColumn
from bayesmev.dependence.assumptions import sorted_rows
from bayesmev.dependence.clusters.times import ExtremeTimes
from bayesmev.records.frames import as_record
from bayesmev.records.record import Record
from bayesmev.risk.estimate import Answer, Estimate


def _bootstrap(gaps: np.ndarray, run_length: int, size: int, seed: int) -> np.ndarray:
    """Resample clusters and the gaps between them; only their moments matter."""
    rng, between = np.random.default_rng(seed), gaps > run_length
    moments = gaps[:, None].astype(float) ** np.arange(3)
    cluster = np.cumsum(between)[~between]
    inside = np.column_stack(
        [np.bincount(cluster, m, between.sum() + 1) for m in moments[~between].T]
    )
    totals = np.zeros((size, 3))
    for part in (inside, moments[between]):
        # Equal clusters are pooled, so the cost does not grow with the record.
        kinds, counts = np.unique(part, axis=0, return_counts=True)
        for draws in chunks(size, len(kinds)) if len(part) else ():
            totals[draws] += (
                rng.multinomial(len(part), counts / len(part), draws.stop - draws.start) @ kinds
            )
    return from_moments(totals)


def extremal_index(
    data: Data | Record,
    quantile: PerColumn = None,
    *,
    thresholds: PerColumn = None,
    lower: Lower = None,
    n_boot: int = 1000,
    random_seed: Seed = 0,
) -> Estimate:
    """The intervals estimator of the extremal index (Ferro and Segers 2003).

    Its reciprocal is the mean number of extreme times in a cluster. With several columns, a time
    is extreme when any exceeds its threshold.

    Parameters
    ----------
    data : Series, DataFrame, xarray object or array
    quantile : float, mapping or list, optional
        0.95 by default. A list gives one estimate for each; one with too few extremes is NaN,
        with a warning.
    thresholds : float or mapping, optional
        For a single series, also a list.
    lower : str, list of str or True, optional
    n_boot : int
        Resamples of the clusters and the gaps between them, for the interval.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> losses = -np.log(bm.datasets.load("eu_stocks")["DAX"]).diff()
    >>> round(bm.clusters.extremal_index(losses, quantile=0.95).value, 4)
    0.5028
    """
    record = as_record(data, None, lower, least_columns=1)
    size, seed = checks.count(n_boot, "n_boot", 10, 10**6), checks.seed_integer(random_seed)

    def answer(column_quantile: PerColumn, column_thresholds: PerColumn) -> Answer:
        times = ExtremeTimes.of(record, column_quantile, column_thresholds)
        return Answer(
            times.extremal_index, partial(_bootstrap, times.gaps, times.run_length, size, seed)
        )

    title, notes = (
        f"Extremal index of {', '.join(record.names)}",
        [*record.warnings, *sorted_rows(record)],
    )
    by_level = quantile is None and len(record.names) == 1
    scanned = thresholds if by_level else quantile
    if not isinstance(scanned, list | tuple | np.ndarray) or not np.size(scanned):
        return Estimate(title, [answer(quantile, thresholds)], notes=notes)
    name = "threshold" if by_level else "quantile"
    steps, answers = checks.floats(scanned, name, *(() if by_level else (0, 1))).ravel(), []
    if not by_level and thresholds is not None:
        raise InputError("Give thresholds= or quantile=, not both.")
    for step in steps.tolist():
        try:
            answers.append(answer(None, step) if by_level else answer(step, None))
        except InputError as error:
            answers.append(Answer(np.nan, lambda: np.full(size, np.nan)))
            notes.append(f"There is no estimate at {name} {step:g}. {error}")
    return Estimate(title, answers, {name: steps}, notes=notes)
