"""Distances between two samples, for many rows of samples at once. NaN marks an absent value."""

from collections.abc import Callable

import numpy as np


def _mean(values: np.ndarray) -> np.ndarray:
    present = ~np.isnan(values)
    return np.where(present, values, 0).sum(axis=1) / np.maximum(present.sum(axis=1), 1)


def mean_distance(v: np.ndarray, z: np.ndarray, bandwidth: float) -> np.ndarray:
    return np.abs(_mean(v) - _mean(z))


def _pooled_counts(v: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
    """Along the sorted pool: how many of ``z`` and of both are at most each value, and its ties."""
    pool = np.concatenate([np.broadcast_to(v, (len(z), v.shape[1])), z], axis=1)
    order = np.argsort(pool, axis=1)
    pool = np.take_along_axis(pool, order, axis=1)
    present = ~np.isnan(pool)
    of_z, of_both = np.cumsum((order >= v.shape[1]) & present, axis=1), np.cumsum(present, axis=1)
    last = present & (np.diff(pool, axis=1, append=np.inf) != 0)
    ties = np.diff(np.maximum.accumulate(np.where(last, of_both, 0), axis=1), axis=1, prepend=0)
    return of_z, of_both, ties, np.maximum(of_z[:, -1:], 1), of_both[:, -1:]


def kolmogorov_smirnov(v: np.ndarray, z: np.ndarray, bandwidth: float) -> np.ndarray:
    of_z, of_both, ties, m, _ = _pooled_counts(v, z)
    return (np.abs(of_z / m - (of_both - of_z) / v.shape[1]) * (ties > 0)).max(axis=1)


def anderson_darling(v: np.ndarray, z: np.ndarray, bandwidth: float) -> np.ndarray:
    """The two-sample statistic for tied data (Scholz and Stephens 1987, equation 6)."""
    of_z, of_both, ties, m, n = _pooled_counts(v, z)
    terms = (
        ties * (n * of_z - m * of_both).astype(float) ** 2 / np.maximum(of_both * (n - of_both), 1)
    )
    return terms.sum(axis=1) / (m[:, 0] * v.shape[1])


def maximum_mean_discrepancy(v: np.ndarray, z: np.ndarray, bandwidth: float) -> np.ndarray:
    """With a Gaussian kernel, through characteristic functions, so the cost is linear."""
    low = min(v.min(), np.nanmin(z, initial=np.inf))
    # Values this far out are all but unrelated to the rest, wherever they are.
    v, z = (np.minimum((each - low) / bandwidth, 200.0) for each in (v, z))
    step = 2 * np.pi / (max(v.max(), np.nanmax(z, initial=0)) + 7)
    present = ~np.isnan(z)
    turn_v, turn_z = np.exp(1j * step * v), np.exp(1j * step * np.nan_to_num(z))
    wave_v, wave_z, square = (
        np.ones_like(turn_v) / v.shape[1],
        present / np.maximum(present.sum(axis=1), 1)[:, None],
        0.0,
    )
    for frequency in np.arange(step, 6.5, step):
        wave_v, wave_z = wave_v * turn_v, wave_z * turn_z
        square = square + np.abs(wave_v.sum(axis=1) - wave_z.sum(axis=1)) ** 2 * np.exp(
            -(frequency**2) / 2
        )
    return np.sqrt(2 * step * square / np.sqrt(2 * np.pi))


DISTANCES: dict[str, Callable[[np.ndarray, np.ndarray, float], np.ndarray]] = {
    "mean": mean_distance,
    "anderson_darling": anderson_darling,
    "kolmogorov_smirnov": kolmogorov_smirnov,
    "mmd": maximum_mean_discrepancy,
}
SHORT_NAMES = {"ad": "anderson_darling", "ks": "kolmogorov_smirnov"}
