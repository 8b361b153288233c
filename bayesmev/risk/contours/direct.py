"""The direct contour: the half-planes that storms cross once in a period.

See Huseby, Vanem and Natvig (2013), and Mackay and de Hauteclocque (2023).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayesmev._core import checks
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.matrices import matrix_root
from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.numerics.points import sobol
from bayesmev._core.parallel import run_all
from bayesmev.risk.contours.limits import OUTWARDS, FitLevels
from bayesmev.risk.contours.outline import Shape
from bayesmev.risk.contours.peaks import Rows

# By the number of variables: how many sides, and how many points are listed.
SIDES, POINTS = {2: 36, 3: 128, 4: 512}, {2: 360, 3: 1024, 4: 4096}
# Points this near to a variable's largest value make one flat tip.
FLAT = 0.98
# A reach within this multiple of the fit's own needs no remark.
AGREES = 1.05

Change = Callable[[np.ndarray], np.ndarray]
Transform: TypeAlias = str | Mapping[str, str | Sequence[Change]] | None
TRANSFORMS: dict[str, Sequence[Change]] = {"log": (np.log, np.exp), "sqrt": (np.sqrt, np.square)}


def directions(dim: int, count: int) -> np.ndarray:
    if dim == 2:
        return np.sin(2 * np.pi * (np.arange(count)[:, None] / count + np.array([0.25, 0])))
    normal = special.ndtri(sobol(count, dim))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _read_transform(rows: Rows, given: Any) -> list[Sequence[Change]]:
    given = given if isinstance(given, Mapping) else dict.fromkeys(rows.names, given)
    named = dict(zip(checks.columns(list(given), rows.names), given.values(), strict=True))
    found: list[Any] = []
    for name, x in zip(rows.names, rows.values.T, strict=True):
        change: Any = (np.asarray, np.asarray) if named.get(name) is None else named[name]
        change = (
            TRANSFORMS[checks.one_of(change, TRANSFORMS, "transform")]
            if isinstance(change, str)
            else change
        )
        if not (
            isinstance(change, list | tuple) and len(change) == 2 and all(map(callable, change))
        ):
            raise InputError("A transform is 'log', 'sqrt', or a function with its inverse.")
        with np.errstate(all="ignore"):
            y = change[0](np.sort(x))
            sound = (
                np.isfinite(y).all()
                and np.all(np.diff(y) >= 0)
                and np.allclose(change[1](y), np.sort(x))
            )
        if not sound:
            raise InputError(
                f"The transform of {name!r} must be finite and increasing on its values, from "
                f"{x.min():g} to {x.max():g}, and be undone by its inverse."
            )
        found.append(change)
    return found


def _against_fit(rows: Rows, points: np.ndarray, levels: np.ndarray) -> str:
    """Says where the contour reaches well past a variable's return level, and why."""
    middle = np.median(rows.values, axis=0)
    with np.errstate(all="ignore"):
        reach = np.max((points - middle) / (levels - middle), axis=0)
    ends = np.where(levels > middle, points.max(axis=0), points.min(axis=0))
    said = [
        f"{name} reaches {ends[j]:.3g}, against the fit's return level of {levels[j]:.3g}"
        for j, name in enumerate(rows.names)
        if reach[j] > AGREES
    ]
    return (
        f" Here {listed(said)}, because each side has a tail of its own, fitted to the record. "
        "The contour keeps the more extreme of the two."
    ) * bool(said)


def direct(
    rows: Rows,
    years: float,
    count: str,
    limits: np.ndarray,
    transform: Transform,
    fit_levels: FitLevels,
) -> Shape:
    changes, dim = _read_transform(rows, transform), len(rows.names)

    def changed(values: np.ndarray, back: bool = False) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.column_stack(
                [change[back](x) for change, x in zip(changes, values.T, strict=True)]
            )

    y, axes = changed(rows.values), np.vstack([-np.eye(dim), np.eye(dim)])
    centre, root = y.mean(axis=0), matrix_root(np.cov(y.T))
    normals = np.vstack([axes, directions(dim, SIDES[dim]) @ np.linalg.pinv(root)])

    def side(normal: np.ndarray) -> np.ndarray:
        return rows.level(y @ normal, years, count)

    offsets = np.array(run_all(side, list(normals), label="Contour", progressbar=True)).T
    # A transform that has no value below zero, as a square root, sets that limit itself.
    limits = limits.copy()
    positive = np.isnan(changed(limits[:, 0])) & (rows.values.min(axis=0) >= 0)
    limits[:, 0] = np.where(positive, np.maximum(limits[:, 0], 0), limits[:, 0])
    bounds = np.array([(changed(ends) * OUTWARDS).ravel() for ends in limits])
    offsets[:, : 2 * dim] = np.fmin(offsets[:, : 2 * dim], bounds[[0, 0, 1]])
    room, rays = offsets - normals @ centre, directions(dim, POINTS[dim]) @ root.T
    if room[0].min() <= 0:
        raise InputError(f"The {years:g}-year contour would be empty. Ask for a longer period.")
    rays = np.vstack([rays, rays[:1]]) if dim == 2 else rays

    def outline(sides: np.ndarray) -> np.ndarray:
        return rays / np.max(rays @ normals.T / np.maximum(sides, 1e-300), axis=1, keepdims=True)

    def reaching(sides: np.ndarray, far_end: bool) -> np.ndarray:
        tips = _tips(outline(sides), changed(fit_levels(far_end)[None])[0] - centre)
        sides = np.vstack([sides, tips @ normals.T]).max(axis=0)
        sides[: 2 * dim] = np.fmin(sides[: 2 * dim], bounds[int(far_end)] - axes @ centre)
        return sides

    room[0] = reaching(room[0], False)

    def edge(sides: np.ndarray, ends: np.ndarray) -> np.ndarray:
        # A point on a limit may have been rounded past it, where a transform has no inverse.
        points = changed(centre + (1 - 1e-12) * outline(sides), back=True)
        on_floor = points - ends[0] < 1e-9 * rows.values.std(axis=0)
        return np.where(on_floor, ends[0], np.minimum(points, ends[1]))

    def inside(points: np.ndarray) -> np.ndarray:
        moved = changed(points) - centre
        parts = chunks(len(points), len(normals), 2e6)
        return np.concatenate(
            [(moved[k] @ normals.T <= room[0] * (1 + 1e-9)).all(axis=1) for k in parts]
        )

    meaning = (
        f"{count.capitalize()} are expected to cross each straight side once in {years:g} "
        "years. They leave the whole contour more often."
    )
    meaning += _against_fit(rows, edge(room[0], limits[0]), fit_levels(False))
    meaning += " The sides are straight in the transformed variables." * bool(transform)

    def band() -> tuple[np.ndarray, np.ndarray]:
        return edge(room[1], limits[0]), edge(
            np.maximum(reaching(room[2], True), room[0]), limits[1]
        )

    return Shape(edge(room[0], limits[0]), band, inside, meaning)


def _tips(outline: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """A centred outline's furthest points, moved outwards to any levels that it stops short of."""
    tips = np.zeros((len(levels), len(levels)))
    for j in np.flatnonzero(np.isfinite(levels) & (levels != 0)):
        share = outline[:, j] / levels[j]
        if 0 < share.max() < 1:
            tip = outline[share > FLAT * share.max()].mean(axis=0)
            tips[j] = np.clip(tip * levels[j] / tip[j], outline.min(axis=0), outline.max(axis=0))
            tips[j, j] = levels[j]
    return tips
