"""A copula, fitted to censored rows or to block maxima."""

from dataclasses import dataclass
from functools import cached_property

from bayesmev._core.numerics.parameters import Space, batch_size
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.copula.law import CopulaLaw
from bayesmev.engines.likelihood import Likelihood
from bayesmev.families.copulas import COPULAS
from bayesmev.families.copulas.base import Copula


@dataclass(frozen=True, eq=False)
class CopulaModel(DependenceModel):
    kind, offers = "copula", COPULAS
    may_fade = True

    @cached_property
    def copula(self) -> Copula:
        return COPULAS[self.name](self.extremes.names)

    @property
    def space(self) -> Space:
        return self.copula.space

    def likelihood(self, bayesian: bool) -> Likelihood:
        return self.extremes.copula_likelihood(self.copula, bayesian)

    def law(self, values: Values) -> CopulaLaw:
        params = self.space.among(values)
        return CopulaLaw(self.extremes.margins.at(values), batch_size(params), self.copula, params)

    @property
    def label(self) -> str:
        return f"{self.copula.title} copula"

    @property
    def limits(self) -> dict[str, str]:
        return self.copula.limits
