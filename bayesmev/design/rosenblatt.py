"""IFORM (Winterstein et al. 1993) and highest-density (Haselsteiner et al. 2017) contours."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev.design.direct import directions
from bayesmev.design.outline import Shape, inside_polygon
from bayesmev.design.peaks import BAND

ANGLES, RADII = 120, np.linspace(0, 8, 41)

# From independent normal scores to points and their log density, for each draw.
Rosenblatt = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def iform(law: Rosenblatt, chance: float, limits: np.ndarray) -> Shape:
    if chance >= 0.4:
        raise InputError("That contour would be empty. Ask for a longer period.")
    u, v = -special.ndtri(chance) * directions(2, ANGLES).T[:, None]
    meaning = (
        f"One row lies beyond any one tangent with probability {chance:.2g}, where tangents are "
        "straight on independent normal scores."
    )
    return _shape(law(u, v)[0], limits, meaning)


def highest_density(law: Rosenblatt, chance: float, limits: np.ndarray) -> Shape:
    """Along each ray of normal scores, out to the last point that is dense enough."""
    rays = directions(2, ANGLES).T
    u, v = (rays[..., None] * RADII).reshape(2, 1, -1)
    density = law(u, v)[1].reshape(-1, ANGLES, len(RADII))
    # Past the end of a table, points no longer move, and their density is no guide.
    density = np.where(density > 100, -300.0, density)
    density = np.maximum.accumulate(density[..., ::-1], axis=-1)[..., ::-1]

    def radii(level: np.ndarray) -> np.ndarray:
        cell = np.clip(np.sum(density > level, axis=-1, keepdims=True) - 1, 0, len(RADII) - 2)
        near, far = (np.take_along_axis(density, cell + k, axis=-1) for k in (0, 1))
        share = np.clip((near - level) / np.maximum(near - far, 1e-12), 0, 1)
        return np.sqrt(RADII[cell] ** 2 * (1 - share) + RADII[cell + 1] ** 2 * share)[..., 0]

    low, high = np.full((len(density), 1, 1), -200.0), np.full((len(density), 1, 1), 100.0)
    for _ in range(18):
        middle = (low + high) / 2
        outside = np.exp(-(radii(middle) ** 2) / 2).mean(axis=1)[:, None, None]
        low, high = (
            np.where(outside > chance, low, middle),
            np.where(outside > chance, middle, high),
        )
    reach = radii(low)
    meaning = f"One row lies anywhere outside with probability {chance:.2g}."
    return _shape(law(reach * rays[0], reach * rays[1])[0], limits, meaning)


def _shape(each: np.ndarray, limits: np.ndarray, meaning: str) -> Shape:
    """From (draw, angle, variable): the median contour, and a band along its rays."""
    each = np.concatenate([each, each[:, :1]], axis=1)
    points = np.median(each, axis=0)
    centre, weight = points.mean(axis=0), np.ptp(points, axis=0) ** -2
    rays = points - centre
    reach = np.sum((each - centre) * rays * weight, axis=-1) / np.sum(rays * rays * weight, axis=-1)
    lower, upper = np.clip(centre + np.quantile(reach, BAND, axis=0)[..., None] * rays, *limits)
    return Shape(points, lambda: (lower, upper), partial(inside_polygon, points), meaning)
