"""The search for a rare population, in each variable and in sums of them.

Under one population any such series has about a Pareto tail, whatever the dependence. A second
population shows best in a sum, since its storms are large in several variables at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from bayesmev._core.tuning import NEGLIGIBLE_POPULATION, RARE_ODDS, SEARCHED_STORMS
from bayesmev.dependence.populations.two_components import TwoComponents
from bayesmev.records.record import Record

MOST_PAIRS, LEAST_STORMS, LEAST_MAXIMA = 6, 25, 20


@dataclass(frozen=True)
class Sighting:
    """A series that shows a rare population, with the rows of its storms' peaks."""

    chance: float
    # How many rows the series has.
    rows: int
    peaks: np.ndarray
    components: TwoComponents


def _series(record: Record) -> Iterator[tuple[float, np.ndarray]]:
    """Each with its share of the prior odds. The sums have two thirds of them."""
    y, dim = (record.values * record.signs).T, len(record.names)
    share = min(SEARCHED_STORMS / len(record), 0.5)
    low, high = np.nanquantile(y, [1 - share, 1 - share / 4], axis=1)
    y = y / np.where(high > low, high - low, np.inf)[:, None]
    extreme = 1.0 * (record.ranks < 0.05)
    together = extreme.T @ extreme
    pairs = sorted(combinations(range(dim), 2), key=lambda pair: -together[pair])[:MOST_PAIRS]
    sums = [list(pair) for pair in pairs] + [list(range(dim))] * (dim > 2)
    yield from ((1 / (3 * dim) if sums else 1.0, column) for column in y)
    yield from ((2 / (3 * len(sums)), y[columns].sum(axis=0)) for columns in sums)


def _fitted(record: Record, y: np.ndarray, maxima: bool) -> tuple[np.ndarray, TwoComponents] | None:
    rows = np.flatnonzero(~np.isnan(y))
    if maxima:
        varied = len(rows) >= LEAST_MAXIMA and np.ptp(np.quantile(y[rows], [0.15, 0.5])) > 0
        return (rows, TwoComponents.of_maxima(y[rows])) if varied else None
    if len(rows) < LEAST_STORMS:
        return None
    share = min(2 * SEARCHED_STORMS * record.mean_storm_size / len(rows), 0.15)
    level = max(np.quantile(y[rows], 1 - share), y[rows].min())
    peaks = record.storms.peaks(y, level, record.storms.gap())
    peaks = peaks[np.argsort(-y[peaks])][: SEARCHED_STORMS + 1]
    peaks, excess = peaks[:-1], y[peaks[:-1]] - y[peaks[-1:]]
    enough = len(peaks) >= LEAST_STORMS and np.median(excess) > 0
    return (peaks, TwoComponents.of_excesses(excess)) if enough else None


def chance_of_rare(log_factor: np.ndarray | float, share: float = 1.0) -> np.ndarray:
    """From a Bayes factor, and a series' share of the prior odds."""
    chance = special.expit(np.log(RARE_ODDS * share) + log_factor)
    return np.clip((chance - NEGLIGIBLE_POPULATION) / (1 - 1.2 * NEGLIGIBLE_POPULATION), 0, 1)


def sightings(alike: Record, maxima: bool) -> list[Sighting]:
    """In a record at its average conditions. Chances start from zero, so no answer jumps."""
    found = []
    for share, y in _series(alike):
        if fitted := _fitted(alike, y, maxima):
            chance = float(chance_of_rare(fitted[1].log_factor, share))
            found += [Sighting(chance, int(np.sum(~np.isnan(y))), *fitted)] * (chance > 0)
    return found
