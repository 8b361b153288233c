"""Censored rows with their covariates.

Quiet rows differ only in their conditions, and are most of a record. So those that are alike are
gathered at their mean, which keeps the likelihood's cost near that of the extreme rows.
"""

import heapq

import numpy as np

from bayesmev.families.base import faces
from bayesmev.margins.standardisers import Rows

MOST_CELLS = 192
# The share of the columns' variance that may lie within the cells.
LOST_VARIANCE = 1e-3


def gathered(x: np.ndarray, most: int = MOST_CELLS) -> tuple[np.ndarray, np.ndarray]:
    """The means and sizes of cells, made by halving the widest along its principal axis."""

    def entry(rows: np.ndarray) -> tuple[float, int, np.ndarray]:
        return -float(x[rows].var(axis=0).sum() * len(rows)), int(rows[0]), rows

    cells = [entry(np.arange(len(x)))]
    allowed = max(-LOST_VARIANCE * cells[0][0], 1e-12)
    while len(cells) < most and -sum(cell[0] for cell in cells) > allowed:
        rows = heapq.heappop(cells)[2]
        centred = x[rows] - x[rows].mean(axis=0)
        side = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0
        for half in (rows[side], rows[~side]):
            heapq.heappush(cells, entry(half))
    members = [rows for _, _, rows in sorted(cells, key=lambda cell: cell[1])]
    return np.array([x[rows].mean(axis=0) for rows in members]), np.array([*map(len, members)])


def with_columns(rows: Rows, y: np.ndarray, x: np.ndarray) -> tuple[Rows, np.ndarray, np.ndarray]:
    """Finer rows, the formula's columns in each, and the one of ``rows`` that each is part of.

    ``y`` and ``x`` are the whole record's oriented values and columns.
    """
    seen = ~np.isnan(y)
    if np.array_equal(rows.values, y[seen.any(axis=1)], equal_nan=True):
        return rows, x[seen.any(axis=1)], np.arange(len(rows.counts))
    extreme = (y > rows.levels).any(axis=1)
    first, quiet = int(extreme.sum()), np.flatnonzero(~extreme)
    columns, counts, parents = [x[extreme]], [np.ones(first)], [np.arange(first)]
    by_pattern = {tuple(present): quiet[among] for present, among in faces(seen[quiet])}
    for parent in range(first, len(rows.counts)):
        among = by_pattern[tuple(np.flatnonzero(~np.isnan(rows.values[parent])))]
        # One variable alone says nothing of the dependence.
        means, sizes = gathered(x[among], MOST_CELLS if seen[among[0]].sum() > 1 else 1)
        columns.append(means)
        counts.append(sizes)
        parents.append(np.full(len(sizes), parent))
    parent_of = np.concatenate(parents)
    finer = Rows(rows.values[parent_of], rows.levels, np.concatenate(counts))
    return finer, np.vstack(columns), parent_of
