"""Roots of many decreasing functions at once."""

from collections.abc import Callable

import numpy as np

from bayesmev._core.errors import InputError


def solve_decreasing(
    residual: Callable[[np.ndarray, np.ndarray], np.ndarray],
    start: np.ndarray,
    slope: np.ndarray | float,
    *,
    tolerance: float,
    low: float = -np.inf,
    high: float = np.inf,
    resolution: float = 2e-9,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``residual(x, which) = 0``, where ``which`` numbers the functions still unsolved.

    Secant steps, with a bracket that grows as needed and bisection as the safeguard. Residuals
    may be infinite or jump; a jump is located to within ``resolution`` over the first slope.
    Returns the roots, held within ``low`` and ``high``, and the slopes.
    """
    x = np.clip(np.array(start, dtype=float), low, high)
    slopes = np.array(np.broadcast_to(slope, x.shape), dtype=float)
    left, right = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    last_x, last_value = np.full_like(x, np.nan), np.full_like(x, np.nan)
    reach = 2 / np.abs(slopes)
    floor = resolution / np.abs(slopes)
    which = np.arange(len(x))
    for _ in range(200):
        here = x[which]
        value = residual(here, which)
        with np.errstate(all="ignore"):
            secant = (value - last_value[which]) / (here - last_x[which])
            slopes[which] = np.where(np.isfinite(secant) & (secant < 0), secant, slopes[which])
            left[which] = np.where(value > 0, here, left[which])
            right[which] = np.where(value > 0, right[which], here)
            width = right[which] - left[which]
            stalled = ~(np.abs(value) < 0.7 * np.abs(last_value[which])) & ~np.isnan(secant)
            stalled |= np.isinf(value)
            step = np.where(stalled, np.sign(value) * np.inf, -value / slopes[which])
            trial = here + np.clip(step, -reach[which], reach[which])
            reach[which] *= 3
            astray = stalled | ~((trial >= left[which]) & (trial <= right[which]))
            trial = np.where(np.isfinite(width) & astray, left[which] + width / 2, trial)
        trial = np.clip(trial, low, high)
        close = np.abs(value) < tolerance
        closed = width < floor[which] + 1e-14 * np.abs(here)
        x[which] = np.where(closed, right[which], np.where(close & stalled, here, trial))
        last_x[which], last_value[which] = here, value
        which = which[~(close | closed | (trial == here))]
        if not len(which):
            return x, slopes
    raise InputError("The search for a level did not converge. Ask about a simpler event.")
