"""A Bernstein polynomial, whose length is chosen by the data unless it is given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.estimates import PointEstimate, with_derived
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.families.bernstein import Bernstein

# One more coefficient often gains nothing where several would, so the length doubles.
LENGTHS = (3, 6, 12, 24)


@dataclass(frozen=True, eq=False)
class PolynomialModel(FamilyModel):
    components: int | None = None

    kind, offers = "polynomial", (Bernstein.name,)

    @cached_property
    def family(self) -> Bernstein:
        return Bernstein(self.extremes.names, self.components or LENGTHS[0])

    @property
    def label(self) -> str:
        return f"{self.family.components}-coefficient {self.family.title}"

    def sizes(self) -> list[Self]:
        return [self] if self.components else [replace(self, components=k) for k in LENGTHS]

    def reading(self, params: Mapping) -> tuple[Self, Mapping]:
        """Draws of ``eta``, or of the ``weight`` that ``build_model``'s model samples."""
        names = [n for n in ("eta", "weight") if isinstance(params, Mapping) and n in params]
        if not names:
            raise InputError("params must be a mapping that holds draws of 'eta'.")
        name, draws = names[0], params[names[0]]
        if isinstance(draws, xr.DataArray) and {"chain", "draw"} <= set(draws.dims):
            draws = draws.transpose("chain", "draw", ...)
        values = checks.floats(draws, name)
        if values.ndim != 3:
            raise InputError(
                f"The draws of {name!r} have shape {values.shape}, but need (chain, draw, "
                "component). Select one covariate value or group first."
            )
        declared = Bernstein.declared({name: values})[0] if name == "eta" else {name: values}
        return replace(self, components=declared["weight"].shape[-1] + 1), declared

    def derived(self, values: Values) -> Values:
        return values | self.family.shown(values)

    def dependence_arrays(
        self, values: Values, leading: tuple[str, ...]
    ) -> tuple[dict, dict[str, Any]]:
        arrays = (
            {"eta": ((*leading, "component"), np.array(values["eta"]))} if "eta" in values else {}
        )
        return arrays, {"component": [str(j) for j in range(self.family.components)]}

    def maximise(self) -> PointEstimate:
        return with_derived(super().maximise(), self.likelihood(False).space, self.derived)
