"""How much a stormy record says about a tail's scale and shape."""

import numpy as np

from bayesmev.margins.gpd_fit import influence
from bayesmev.margins.margin import Margin, ParetoMargin
from bayesmev.records.drift import LEAST_YEARS
from bayesmev.records.record import Record


def tail_inflation(record: Record, name: str, margin: Margin) -> float:
    """How many excesses hold the evidence of one independent one.

    The scores' own variance ratio is too small for smooth series, as a few dozen storms seldom
    show their rare long ones. One observation for each storm is too few. Their geometric mean
    scored best in simulations.
    """
    storms = record.storms
    if not (gap := storms.gaps[name]) or not isinstance(margin, ParetoMargin):
        return 1.0
    y = record.oriented(name)
    rows = np.flatnonzero(y > margin.threshold)
    excess = y[rows] - margin.threshold
    regular = margin.shape > -0.49 and 1 + margin.shape * excess.max() / margin.scale > 0
    scale, shape = (margin.scale, margin.shape) if regular else (excess.mean(), 0.0)
    pulls, scores = influence(excess, float(scale), float(shape)), np.zeros((len(y), 2))
    scores[rows] = pulls - pulls.mean(axis=0)
    size = len(rows) / storms.starts(rows, gap).sum()
    return float(np.sqrt(size * storms.inflation(scores, rows, gap)))


def time_blocks(record: Record, name: str) -> list[np.ndarray]:
    """Ways to cut a column's values into blocks: longer than its storms, and whole years.

    Some years are stormier than others, which only the second shows.
    """
    seen, storms = ~np.isnan(record.column(name)), record.storms
    found = [np.flatnonzero(seen) // storms.block_length(storms.gaps[name])]
    years = record.end_to_end(record.covariates.get("trend", np.zeros(len(record))))[seen]
    enough = LEAST_YEARS <= np.ptp(years) < len(years) / 2 and not record.sorted_by
    return [*found, *[(years - years.min()).astype(int)] * bool(enough)]
