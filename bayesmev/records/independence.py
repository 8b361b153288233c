"""Groups of columns that show no dependence on each other."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import fft, special
from scipy.sparse.csgraph import connected_components

from bayesmev._core.tuning import JOINT_TAIL_SHARE, UNEVEN_STORMS
from bayesmev.records.covariates import time_columns
from bayesmev.records.record import Record


def find_groups(
    record: Record, times: Mapping[str, np.ndarray], false_alarm: float
) -> list[tuple[str, ...]]:
    """Columns are linked if either test rejects independence, by Bonferroni's rule over all pairs.

    One test is of the correlation of normal scores, and one of the count of joint exceedances,
    which sees dependence that lies in the tail alone. Whatever ``times`` explain is removed first.
    """
    design, size = time_columns(times, len(record), 4), len(record.names)
    scores = np.column_stack([_scores(record.oriented(name), design) for name in record.names])
    seen = ~np.isnan(scores)
    rows = np.maximum(seen.T.astype(float) @ seen, 1)
    scores = np.nan_to_num(scores)
    spread = np.sqrt(rows * _inflation(scores)) * np.outer(*[scores.std(0, where=seen)] * 2)
    of_bulk = 2 * special.ndtr(-np.abs(scores.T @ scores) / np.maximum(spread, 1e-300))

    high = 1.0 * (scores > -special.ndtri(JOINT_TAIL_SHARE))
    overlap = high.T @ seen
    worth = 1 + UNEVEN_STORMS * (_inflation(seen * (high - high.mean(0, where=seen))) - 1)
    both, expected = high.T @ high / worth, overlap * overlap.T / rows / worth
    of_tail = np.where(both > 0, special.gammainc(np.maximum(both, 1e-9), expected), 1.0)

    linked = np.minimum(of_bulk, of_tail) < false_alarm / max(size * (size - 1), 1)
    count, labels = connected_components(linked, directed=False)
    return [tuple(np.array(record.names)[labels == k].tolist()) for k in range(count)]


def _scores(y: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Normal scores, free of any change in their mean and spread that the design describes."""

    def normal(values: np.ndarray) -> np.ndarray:
        return special.ndtri(pd.Series(values).rank().to_numpy() / (len(values) + 1))

    def explained(values: np.ndarray) -> np.ndarray:
        return x @ np.linalg.lstsq(x, values)[0]

    seen, found = ~np.isnan(y), np.full(len(y), np.nan)
    x, z = design[seen], normal(y[seen])
    # Ranking bends what was removed, so a second round takes the rest.
    for _ in range(2 if x.shape[1] > 1 else 0):
        z = z - explained(z)
        z = normal(z / np.maximum(explained(np.abs(z)), 0.2 * np.abs(z).mean() + 1e-300))
    found[seen] = z - explained(z)
    return found


def _inflation(centred: np.ndarray) -> np.ndarray:
    """For each pair, the sum over lags of the products of autocorrelations (Bartlett 1935)."""
    size = len(centred)
    lags = int(min(size / 10, 10 * np.sqrt(size)))
    length = fft.next_fast_len(size + lags, real=True)
    covariance = fft.irfft(np.abs(fft.rfft(centred, length, axis=0)) ** 2, length, axis=0)
    correlation = covariance[1 : lags + 1] / np.maximum(covariance[0], 1e-300)
    return np.maximum(1 + 2 * correlation.T @ correlation, 1.0)
