"""The bounds of a closed contour: the user's, or those that the record suggests."""

from collections.abc import Callable, Mapping

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.risk.contours.peaks import Rows, ends_in_a_pile

Limits = Mapping[str, tuple[float | None, float | None]] | None
# The fit's return level of each variable, or the far end of its interval; NaN where it has none.
FitLevels = Callable[[bool], np.ndarray]

OUTWARDS = np.array([[-1], [1]])


def read_limits(rows: Rows, given: Limits, fit_levels: FitLevels) -> np.ndarray:
    """As (contour or band, low or high, variable).

    A limit that the record only suggests is dropped where the fit's return level passes it, and
    for the band where that level's interval does. An assessment's own limits always hold.
    """
    suggested = _suggested(rows)
    limits = np.array([suggested, suggested])
    if np.isfinite(suggested).any():
        passed = [OUTWARDS * (fit_levels(far_end) - suggested) > 0 for far_end in (False, True)]
        limits = np.where(np.logical_or.accumulate(passed), OUTWARDS * np.inf, limits)
    if given is not None and not isinstance(given, Mapping):
        raise InputError(
            "limits must map a variable to its (low, high), such as {'Hs': (0, None)}."
        )
    given = given or {}
    for name, ends in zip(checks.columns(list(given), rows.names), given.values(), strict=True):
        j = rows.names.index(name)
        if np.shape(np.array(ends, dtype=object)) != (2,):
            raise InputError(f"The limits of {name!r} must be (low, high), with None for no limit.")
        for side, (end, sign) in enumerate(zip(ends, (-1, 1), strict=True)):
            limits[:, side, j] = sign * np.inf if end is None else checks.number(end, "A limit")
        if not limits[0, 0, j] < np.mean(rows.values[:, j]) < limits[0, 1, j]:
            raise InputError(f"The limits of {name!r} leave out most of its values.")
    return np.clip(limits, *rows.limits)


def _suggested(rows: Rows) -> np.ndarray:
    """An end at which a variable piles up; or zero, for one that is never negative."""
    ends = np.array([rows.values.min(axis=0), rows.values.max(axis=0)])
    piled = [[ends_in_a_pile(sign * x) for x in rows.values.T] for sign in (-1, 1)]
    free = [np.where(ends[0] >= 0, 0, -np.inf), np.full(len(rows.names), np.inf)]
    return np.where(piled, ends, free)


def limits_reached(rows: Rows, limits: np.ndarray, points: np.ndarray) -> list[str]:
    """Where a limit cuts the contour, in words."""
    gaps = np.abs(points[:, None] - limits).min(axis=0) / rows.values.std(axis=0)
    return [
        f"{rows.names[j]} {'><'[side]}= {limits[side, j] + 0:g}"
        for side, j in np.argwhere(gaps < 1e-6)
    ]
