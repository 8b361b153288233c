"""A Dirichlet mixture, whose size is chosen by the data unless it is given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmev._core.numerics.parameters import pick
from bayesmev._core.numerics.points import Rule, sobol
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Priors
from bayesmev.dependence.base import Adjusted
from bayesmev.dependence.estimates import PointEstimate, with_derived
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.engines.target import Target
from bayesmev.families.dirichlet_mixture import NAMES, DirichletMixture

MOST_COMPONENTS, WATCHED_POINTS = 8, 8


@dataclass(frozen=True, eq=False)
class MixtureModel(FamilyModel):
    components: int | None = None

    kind, offers = "mixture", (DirichletMixture.name,)

    @cached_property
    def family(self) -> DirichletMixture:
        return DirichletMixture(self.extremes.names, self.components or 1)

    @property
    def label(self) -> str:
        return f"{self.family.components}-component {self.family.title}"

    def sizes(self) -> list[Self]:
        every = [replace(self, components=m + 1) for m in range(MOST_COMPONENTS)]
        return [self] if self.components else every

    def reading(self, params: Mapping) -> tuple[Self, Mapping]:
        given = {name: np.asarray(params[name]) for name in NAMES if name in params}
        values, options = DirichletMixture.declared(given)
        return replace(self, components=options["components"]), values

    def derived(self, values: Values) -> Values:
        ordered = self.family.in_order(values)
        return values | ordered | self.family.shown(ordered)

    def dependence_arrays(
        self, values: Values, leading: tuple[str, ...]
    ) -> tuple[dict, dict[str, Any]]:
        axes = {name: ("component", "variable")[: 1 + (name == "centre")] for name in NAMES}
        arrays = {n: ((*leading, *axes[n]), np.array(values[n])) for n in NAMES if n in values}
        labels = [str(m + 1) for m in range(self.family.components)]
        return arrays, {"component": labels, "variable": list(self.extremes.names)}

    def maximise(self) -> PointEstimate:
        """The components keep the order of the search, to which its errors belong."""
        space = self.likelihood(False).space
        return with_derived(
            super().maximise(), space, lambda values: values | self.family.shown(values)
        )

    def targets(self, priors: Priors, adjust: Adjusted) -> list[Target]:
        return [
            replace(target, watched=self._watched) for target in super().targets(priors, adjust)
        ]

    def _watched(self, draws: Values) -> xr.DataArray:
        """Components swap labels, so convergence is judged on the density and on chi."""
        family, params = self.family, self.space.among(draws)
        spacings = -np.log(sobol(WATCHED_POINTS, family.dim))
        log_w = np.log(spacings / spacings.sum(axis=1, keepdims=True))
        pair, p = family.restrict(params, [0, 1])
        columns = [
            family.log_intensity(pick(params, (slice(None), None)), log_w),
            pair.tail_dependence(p, np.ones(2), Rule(0)),
        ]
        names = [*(f"the density at point {k + 1}" for k in range(WATCHED_POINTS)), "chi"]
        return xr.DataArray(np.column_stack(columns), {"entry": names}, ("draw", "entry"))
