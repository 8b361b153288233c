"""A contour or a curve, with its band."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesmev._core.display import Card
from bayesmev.risk.contours.peaks import Rows, ends_in_a_pile

# A period of more than this many records draws a warning.
MOST_RECORDS = 30


@dataclass(frozen=True, eq=False)
class Shape:
    points: np.ndarray
    band: Callable[[], tuple[np.ndarray, np.ndarray]]
    inside: Callable[[np.ndarray], np.ndarray]
    # What the period means.
    meaning: str


@dataclass(frozen=True, eq=False)
class Outline:
    rows: Rows
    shape: Shape
    method: str
    years: float
    count: str
    labels: tuple[str, ...]
    conditions: str | None
    warnings: tuple[str, ...]
    limits_reached: tuple[str, ...]

    @cached_property
    def band(self) -> tuple[np.ndarray, np.ndarray]:
        return self.shape.band()

    @property
    def title(self) -> str:
        kinds = {"iform": "IFORM contour", "and": '"and" curve', "or": '"or" curve'}
        kind = kinds.get(self.method, f"{self.method.replace('_', '-')} contour")
        return f"{self.years:g}-year {kind} of {' and '.join(self.rows.names)}"

    def card(self) -> Card:
        reach = {"least": self.shape.points.min(axis=0), "most": self.shape.points.max(axis=0)}
        facts = {"meaning": self.shape.meaning} | (
            {"conditions": self.conditions} if self.conditions else {}
        )
        if self.limits_reached:
            facts["held to"] = f"{', '.join(self.limits_reached)}; limits= changes that"
        return Card(self.title, facts, pd.DataFrame(reach, list(self.rows.names)), self.warnings)


def doubts(rows: Rows, years: float, closed: bool) -> list[str]:
    notes = [
        f"{name!r} has no tail on its {side} side, where it piles up at "
        f"{sign * (sign * x).max() + 0:g}, so the contour there is only that limit. For high "
        "values together, use method='and'."
        for name, x in zip(rows.names, rows.values.T, strict=True)
        for side, sign in (("low", -1), ("high", 1))
        if closed and ends_in_a_pile(sign * x)
    ]
    return notes + [
        f"{years:g} years is {years / rows.years:.0f} times the record's {rows.years:.3g}, so the "
        "result rests on the tails' shapes and not on data. Periods of up to "
        f"{MOST_RECORDS * rows.years:.2g} years are safer."
    ] * (years > 1.05 * MOST_RECORDS * rows.years)


def inside_polygon(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    from matplotlib.path import Path

    centre, spread = corners.mean(axis=0), np.ptp(corners, axis=0)
    # A point on the edge, such as rain of zero, is inside.
    return Path((corners - centre) / spread * (1 + 1e-9)).contains_points(
        (points - centre) / spread
    )
