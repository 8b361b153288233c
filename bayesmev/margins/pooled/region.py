"""What a region's sites say of their GEV parameters before any maxima are seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import SHAPE_SD
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.text import parse
from bayesmev.margins.pooled.fields import Fields
from bayesmev.records.sites import Sites, distances

PARAMETERS = ("loc", "scale", "shape")
# The prior standard deviation of a field's level, in its unit, and of a covariate's effect.
LEVEL_SD, EFFECT_SD = 10.0, 1.0


@dataclass(frozen=True, eq=False)
class Region:
    """The fields are the log location, the log of scale over location, and the shape.

    Where maxima cross zero, the first two are the location and the log scale instead.
    """

    sites: Sites
    # The terms of each parameter, in the sites' columns.
    formulas: Mapping[str, str]
    # The side of zero that the oriented maxima keep to: 1, -1, or 0 for neither.
    side: int
    centres: np.ndarray
    units: np.ndarray

    def laws(self, fields: np.ndarray) -> Values:
        """From (..., field, site)."""
        a, b, shape = np.moveaxis(fields * self.units[:, None] + self.centres[:, None], -2, 0)
        loc, scale = (self.side * np.exp(a), np.exp(a + b)) if self.side else (a, np.exp(b))
        return {"loc": loc, "scale": scale, "shape": np.maximum(shape, -0.95)}

    def of_laws(self, laws: Values) -> np.ndarray:
        a, b = laws["loc"], np.log(laws["scale"])
        a, b = (np.log(self.side * a), b - np.log(self.side * a)) if self.side else (a, b)
        return (np.stack([a, b, laws["shape"]], -2) - self.centres[:, None]) / self.units[:, None]

    def slopes(self, laws: Values) -> np.ndarray:
        """Of each site's fields, in its location (in units of the scale), log scale and shape."""
        found = np.tile(np.eye(3), (len(laws["loc"]), 1, 1))
        found[:, 0, 0] = laws["scale"] / (laws["loc"] if self.side else 1)
        found[:, 1, 0] = -found[:, 0, 0] * abs(self.side)
        return found / self.units[:, None]

    @cached_property
    def matrices(self) -> dict[str, ModelMatrix]:
        known = self.sites.columns
        return {
            key: ModelMatrix.of(parse(text, known), known) for key, text in self.formulas.items()
        }

    def fields(self, others: Sites | None = None) -> Fields:
        """Over the gauged sites, and then any others."""
        every, columns = [self.sites, *[others] * (others is not None)], []
        points = np.vstack([sites.points for sites in every if sites])
        for key, level in zip(
            PARAMETERS, (LEVEL_SD, LEVEL_SD, SHAPE_SD / self.units[2]), strict=True
        ):
            columns.append(np.full((len(points), 1), level))
            if matrix := self.matrices.get(key):
                terms = np.vstack([matrix(sites.columns) for sites in every if sites])
                columns[-1] = np.c_[columns[-1], EFFECT_SD * terms]
        if not points.shape[1]:
            return Fields(columns, None)
        apart, size = distances(points, points), len(self.sites.names)
        return Fields(columns, apart / np.median(apart[:size, :size][apart[:size, :size] > 0]))

    def packed(self) -> dict[str, Any]:
        said = {"sites": self.sites.packed(), "formulas": dict(self.formulas)}
        return said | {"side": self.side, "centres": self.centres, "units": self.units}

    @classmethod
    def unpacked(cls, packed: Mapping[str, Any]) -> Self:
        rest = (packed[key] for key in ("formulas", "side", "centres", "units"))
        return cls(Sites.unpacked(packed["sites"]), *rest)
