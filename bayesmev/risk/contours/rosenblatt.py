"""IFORM (Winterstein et al. 1993) and highest-density (Haselsteiner et al. 2017) contours."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev.risk.contours.direct import directions
from bayesmev.risk.contours.outline import Shape, inside_polygon
from bayesmev.risk.contours.peaks import BAND
from bayesmev.risk.contours.score_tables import AS_FITTED, RAISED

ANGLES, STEPS = 120, 25
# Along a sharp edge, as of rain at zero, the densest region has a spike that holds next to nothing
# and rests on the tails' shapes alone. It ends where this share of the chance is left beyond.
SPIKE_SHARE = 0.1

# A function of two independent normal scores, for each draw.
OfScores = Callable[[np.ndarray, np.ndarray], np.ndarray]


def iform(points_at: OfScores, chance: float, limits: np.ndarray) -> Shape:
    if chance >= 0.4:
        raise InputError("That contour would be empty. Ask for a longer period.")
    u, v = -special.ndtri(chance) * directions(2, ANGLES).T[:, None]
    meaning = (
        f"One row lies beyond any one tangent with probability {chance:.2g}, where tangents are "
        "straight on independent normal scores."
    )
    return _shape(points_at(u, v), limits, meaning)


def highest_density(
    points_at: OfScores, log_density: OfScores, chance: float, limits: np.ndarray
) -> Shape:
    """Along each ray of normal scores, out to the last point that is dense enough."""
    if chance >= 0.9:
        raise InputError("That contour would be empty. Ask for a longer period.")
    rays = directions(2, ANGLES).T
    steps = np.linspace(0, np.sqrt(-2 * np.log(SPIKE_SHARE * chance)), STEPS)
    u, v = (rays[..., None] * steps).reshape(2, 1, -1)
    density = log_density(u, v).reshape(-1, ANGLES, STEPS)
    density = np.maximum.accumulate(density[..., ::-1], axis=-1)[..., ::-1]

    def radii(level: np.ndarray) -> np.ndarray:
        cell = np.clip(np.sum(density > level, axis=-1, keepdims=True) - 1, 0, STEPS - 2)
        near, far = (np.take_along_axis(density, cell + k, axis=-1) for k in (0, 1))
        share = np.clip((near - level) / np.maximum(near - far, 1e-12), 0, 1)
        return np.sqrt(steps[cell] ** 2 * (1 - share) + steps[cell + 1] ** 2 * share)[..., 0]

    low, high = (end(density, axis=(1, 2), keepdims=True) for end in (np.min, np.max))
    for _ in range(18):
        middle = (low + high) / 2
        outside = np.exp(-(radii(middle) ** 2) / 2).mean(axis=1)[:, None, None]
        low, high = (
            np.where(outside > chance, low, middle),
            np.where(outside > chance, middle, high),
        )
    reach = radii(low)
    meaning = f"One row lies anywhere outside with probability {chance:.2g}."
    return _shape(points_at(reach * rays[0], reach * rays[1]), limits, meaning)


def _shape(each: np.ndarray, limits: np.ndarray, meaning: str) -> Shape:
    """From (draw, angle, variable): the median contour, and a band along its rays."""
    each = np.clip(np.concatenate([each, each[:, :1]], axis=1), *limits[1])
    points = np.clip(np.median(each[AS_FITTED], axis=0), *limits[0])
    centre, weight = points.mean(axis=0), np.ptp(points, axis=0) ** -2
    rays = points - centre
    reach = np.sum((each - centre) * rays * weight, axis=-1) / np.sum(rays * rays * weight, axis=-1)
    # The band holds the 95% intervals under both sets of thresholds.
    ends = np.array([np.quantile(half, BAND, axis=0) for half in (reach[AS_FITTED], reach[RAISED])])
    lower = np.clip(centre + ends[:, 0].min(axis=0)[:, None] * rays, *limits[0])
    upper = np.clip(centre + ends[:, 1].max(axis=0)[:, None] * rays, *limits[1])
    return Shape(points, lambda: (lower, upper), partial(inside_polygon, points), meaning)
