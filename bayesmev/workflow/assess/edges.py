"""A check that a season or trend does not produce what the record rules out.

Under one copula, any storm could have come at any time, moved to that time's conditions. Where two
variables have a physical edge, as a wave's height and period have, moving them apart breaks it.
"""

from itertools import combinations, islice

import numpy as np

from bayesmev._core.tuning import EDGE_SLACK, EDGE_TIMES
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.records.record import Record

# The covariates are turned round the record by these shares of its length.
TURNS, MOST_PAIRS = (0.381966, 0.723607, 0.145898), 10


def broken_edge(margins: RegressedMargins) -> tuple[str, str] | None:
    """A pair of variables whose moved storms fall outside the record's far too often."""
    record = margins.record
    if len(record.names) < 2:
        return None
    moved = [
        margins.record_under({
            name: np.roll(record.covariates[name], int(turn * len(record))) for name in margins.used
        })
        for turn in TURNS
    ]  # fmt: skip
    for pair in islice(combinations(record.names, 2), MOST_PAIRS):
        counts = [
            (storms_outside(other, record, pair), storms_outside(record, other, pair))
            for other in moved
        ]
        new, old = np.median(counts, axis=0)
        if new > EDGE_TIMES * old + EDGE_SLACK:
            return pair
    return None


def storms_outside(record: Record, other: Record, pair: tuple[str, str]) -> int:
    """How many of a record's storms have one variable high, and the second lower than the other
    record ever has it beside so high a first. Rows near the second's own floor say nothing.
    """
    outside = np.zeros(len(record), dtype=bool)
    for first, second in (pair, pair[::-1]):
        theirs = np.column_stack([other.oriented(first), other.oriented(second)])
        theirs = theirs[~np.isnan(theirs).any(axis=1)]
        if len(theirs) < 100:
            continue
        along, across = theirs[np.argsort(theirs[:, 0])].T
        edge = np.append(np.minimum.accumulate(across[::-1])[::-1], -np.inf)
        x, y = record.oriented(first), record.oriented(second)
        within = (x > np.quantile(along, 0.95)) & (y > np.quantile(across, 0.2))
        outside |= within & (y < edge[np.searchsorted(along, x)])
    return int(record.storms.starts(np.flatnonzero(outside), record.storms.gap(pair)).sum())
