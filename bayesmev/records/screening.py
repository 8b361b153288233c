"""Values that look like recording errors or codes for missing data. Nothing is removed."""

import numpy as np
import pandas as pd

from bayesmev._core import advice

CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999, 32767, 32768)
MOST_OUTLIERS, REFERENCE = 10, 40
# A spacing this many times its neighbours' has a chance of about 1e-4 in a Pareto-like tail.
SUSPECT_SPACING = 10


def suspect_values(name: str, values: np.ndarray, index: pd.Index) -> list[str]:
    present = values[~np.isnan(values)]
    if len(present) < 20:
        return []
    centre, messages = np.median(present[:: max(1, len(present) // 100_000)]), []
    for sign in (1, -1):
        cut = _cut(sign * (present - centre), abs(present.max() if sign > 0 else present.min()))
        if cut is not None:
            rows = np.flatnonzero(sign * (values - centre) > cut)
            worst = rows[np.argmax(sign * values[rows])]
            more = f" ({len(rows)} rows are that far out)" if len(rows) > 1 else ""
            messages.append(
                f"Column {name!r} holds {values[worst]:g} in row {index[worst]}{more}, far from "
                f"the next value, {centre + sign * cut:g}. It was kept. "
                f"{advice.SET_MISSING}"
            )
    return messages


def _cut(distance: np.ndarray, extreme: float) -> float | None:
    """The distance from the median beyond which values are suspect, if any are."""
    if extreme in CODES or 1e19 < extreme < 1e39:
        rest = distance[distance < distance.max()]
        if len(rest) and distance.max() > 1.5 * max(rest.max(), 0) + 2 * rest.std():
            return float(rest.max())
    size = min(MOST_OUTLIERS + REFERENCE + 1, len(distance) // 3)
    distance.partition(-size)
    top = np.sort(distance[-size:])[::-1]
    top = top[top > 0]
    spacings = -np.diff(np.log(top)) * np.arange(1, len(top))
    for i in range(min(MOST_OUTLIERS, len(spacings) // 3))[::-1]:
        rest = spacings[i + 1 :]
        needed = len(rest) * ((1 + SUSPECT_SPACING / REFERENCE) ** (REFERENCE / len(rest)) - 1)
        if top[i] > 3 * top[i + 1] and spacings[i] > needed * rest.mean() > 0:
            return float(top[i + 1])
    return None
