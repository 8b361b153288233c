"""Values that look like recording errors or codes for missing data. Nothing is removed."""

import re

import numpy as np
import pandas as pd

from bayesmev._core import advice

# Runs of nines, and the limits of the usual binary types.
CODE = re.compile(r"9{2,}(\.9+)?|9\.9{2,}|8888|7777|3276[78]|6553[56]|[0-9.]+e\+(19|[23][0-9])")
# These can lie among true values, where only their number gives them away.
INNER_CODES = (999, 9999, 99999)
MOST_OUTLIERS, REFERENCE = 10, 40
# A spacing this many times its neighbours' has a chance of about 1e-4 in a Pareto-like tail.
SUSPECT_SPACING = 10


def suspect_values(name: str, values: np.ndarray, index: pd.Index) -> list[str]:
    present = values[~np.isnan(values)]
    if len(present) < 20:
        return []
    messages: list[str] = []
    while len(messages) < 4 and (code := _suspect_code(present)) is not None:
        rows, present = np.flatnonzero(values == code), present[present != code]
        more = f" and in {len(rows) - 1:,} more" * (len(rows) > 1)
        messages.append(
            f"Column {name!r} holds {code:.10g} in row {index[rows[0]]}{more}, which looks like a "
            "code for missing data. It was kept. If it is one, set it to NaN, or read the file "
            f"with na_values={code:.10g}."
        )
    if messages:
        return messages
    centre = np.median(present[:: max(1, len(present) // 100_000)])
    for sign in (1, -1):
        cut = _cut(sign * (present - centre))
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


def _suspect_code(values: np.ndarray) -> float | None:
    """A value that is written like a code and stands apart, however much of the column it fills."""
    low, high = float(values.min()), float(values.max())
    for code in (end for end in (high, low) if low < high and CODE.fullmatch(f"{abs(end):.7g}")):
        rest = values[values != code]
        centre, nearest = np.median(rest), rest.max() if code == high else rest.min()
        apart = abs(code - nearest) > 0.5 * abs(nearest - centre) + 2 * rest.std()
        if apart or code < 0 <= nearest:
            return code
    for code in (code for code in INNER_CODES if low <= code <= high):
        if (count := np.count_nonzero(values == code)) >= 10:
            near = values[(np.abs(values - code) < 0.05 * code) & (values != code)]
            if count > 5 * np.unique(near, return_counts=True)[1].max(initial=1):
                return float(code)
    return None


def _cut(distance: np.ndarray) -> float | None:
    """The distance from the median beyond which values are suspect, if any are."""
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
