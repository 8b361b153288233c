"""Independent draws from densities on the unit square, several densities at once."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesmev._core.numerics.parameters import chunks

COARSE, FINE, ZOOMS = 20, 72, 6
# Cells this far below the highest log density hold no mass.
NEGLIGIBLE = 11.0


def draw_from_squares(log_density: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> np.ndarray:
    """Points (draw, density, 2) from uniforms (draw, density, 3), by tabulation.

    ``log_density`` takes points of that shape. Each table closes in on its density's mass.
    """
    count = u.shape[1]
    low, high = np.zeros((count, 2)), np.ones((count, 2))

    def table(side: int) -> tuple[np.ndarray, np.ndarray]:
        cells = (np.indices((side, side)).reshape(2, -1).T[:, None] + 0.5) / side
        points = low + cells * (high - low)
        with np.errstate(all="ignore"):
            parts = [log_density(points[part]) for part in chunks(len(points), 30 * count)]
        return points, np.nan_to_num(np.concatenate(parts), nan=-np.inf)

    for _ in range(ZOOMS):
        (points, values), cell = table(COARSE), (high - low) / COARSE
        held = np.where((values > values.max(axis=0) - NEGLIGIBLE)[..., None], points, np.nan)
        low = np.maximum(np.nanmin(held, axis=0) - 1.5 * cell, 0.0)
        high = np.minimum(np.nanmax(held, axis=0) + 1.5 * cell, 1.0)
        if (high - low > 0.6 * COARSE * cell).all():
            break
    (points, values), which = table(FINE), np.arange(count)
    # The densities' cumulative masses lie end to end, so that one search serves them all.
    cumulative = (np.cumsum(special.softmax(values, axis=0), axis=0) + which).T.ravel()
    cells = np.searchsorted(cumulative, u[..., 0] + which) - which * len(points)
    centres = points[np.clip(cells, 0, len(points) - 1), which]
    return centres + (u[..., 1:] - 0.5) * (high - low) / FINE
