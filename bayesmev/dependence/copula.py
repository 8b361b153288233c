"""A copula, fitted to censored rows or to block maxima."""

from dataclasses import dataclass
from functools import cached_property

from bayesmev.copulas import COPULAS
from bayesmev.copulas.base import Copula
from bayesmev.dependence.base import DependenceModel
from bayesmev.engines.likelihood import Likelihood
from bayesmev.numerics.parameters import Space, batch_size
from bayesmev.numerics.xp import Values
from bayesmev.risk.copula_law import CopulaLaw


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
        own = self.space.own(values)
        return CopulaLaw(self.extremes.margins.at(values), batch_size(own), self.copula, own)

    @property
    def label(self) -> str:
        return f"{self.copula.title} copula"

    @property
    def limits(self) -> dict[str, str]:
        return self.copula.limits
