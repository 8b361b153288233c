"""A family of angular measures, fitted to any sample that has a likelihood for it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from bayesmev._core.numerics.parameters import Space, batch_size
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Priors, Subsets
from bayesmev.dependence.base import Adjusted, DependenceModel
from bayesmev.dependence.max_stable.law import ExtremeLaw
from bayesmev.engines.likelihood import Likelihood
from bayesmev.engines.target import Target
from bayesmev.families import FAMILIES, make_family
from bayesmev.families.base import Family
from bayesmev.families.fixed import FixedFamily


@dataclass(frozen=True, eq=False)
class FamilyModel(DependenceModel):
    subsets: Subsets = None
    kind = "family"
    offers: ClassVar[Collection[str]] = FAMILIES

    @cached_property
    def family(self) -> Family:
        return make_family(self.name, self.extremes.names, self.subsets)

    @property
    def space(self) -> Space:
        return self.family.space

    def likelihood(self, bayesian: bool) -> Likelihood:
        return self.extremes.likelihood(self.family, bayesian)

    def law(self, values: Values) -> ExtremeLaw:
        margins, params = self.extremes.margins.at(values), self.space.among(values)
        stable = self.extremes.max_stable
        return ExtremeLaw(
            margins, batch_size(params), self.family, params, "max-stable" if stable else "poisson"
        )

    @property
    def options(self) -> dict[str, Any]:
        return self.family.options

    @property
    def label(self) -> str:
        return self.family.title

    @property
    def limits(self) -> dict[str, str]:
        return self.family.limits

    @property
    def compared_by_default(self) -> bool:
        return self.family.compared_by_default

    def fixed(self, point: Values) -> FixedFamily:
        return FixedFamily(self.family, self.space.among(point))

    def targets(self, priors: Priors, adjust: Adjusted) -> list[Target]:
        (target,) = super().targets(priors, adjust)
        plain = self.extremes.observed is not None and not {"sandwich", "memory"} & set(adjust)
        return [replace(target, observe=self._observe) if plain else target]

    def _observe(self, variables: Values) -> None:
        from bayesmev.distributions.simplex import observe_angles

        observe_angles(self.family, variables, self.extremes.observed)
