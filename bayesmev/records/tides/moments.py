"""What happened at once within a tide.

A row for a tide holds each variable's peak, and the peaks may be hours apart. So the row also keeps
all the variables at a few moments: at each one's peak, and at the peak of their sum.
"""

import numpy as np
import pandas as pd

from bayesmev.records.record import Record

MOST_VARIABLES = 4


def _key(name: str, moment: int) -> str:
    return f"{name} at moment {moment} of its tide"


def moments_of(record: Record, cycle: np.ndarray, numbers: np.ndarray) -> dict[str, np.ndarray]:
    """Covariates for the cycles ``numbers``, from each row's ``cycle``."""
    if not 1 < len(record.names) <= MOST_VARIABLES:
        return {}
    y = np.array([record.oriented(name) for name in sorted(record.names)])
    low, high = np.nanquantile(y[:, :: 1 + len(record) // 200_000], [0.99, 0.999], axis=1)
    total = (y.T / np.where(high > low, high - low, 1)).sum(axis=1)
    found: dict[str, np.ndarray] = {}
    for k, series in enumerate([*y, total]):
        rows = pd.Series(np.nan_to_num(series, nan=-np.inf)).groupby(cycle).idxmax()[numbers]
        found |= {_key(name, k): record.column(name)[rows] for name in record.names}
    return found


def moments(record: Record, names: tuple[str, ...]) -> list[dict[str, np.ndarray]]:
    """Some variables' values at each moment; nothing unless the rows are tides."""
    known = record.covariates
    kept = (k for k in range(MOST_VARIABLES + 1) if _key(names[0], k) in known)
    return [{name: known[_key(name, k)] for name in names} for k in kept]
