"""One variable, which has a margin and no dependence."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import pick
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.types import Adjust, Priors
from bayesmev.dependence.base import Adjusted, DependenceModel, Streams
from bayesmev.dependence.estimates import PointEstimate
from bayesmev.dependence.margin_posterior import margin_target
from bayesmev.engines.likelihood import Likelihood
from bayesmev.engines.target import Target
from bayesmev.margins.model import MarginModel
from bayesmev.risk.laws import IndependentLaw


class TailLikelihood(Likelihood):
    """Of the excesses or the maxima. How often a threshold is passed is no part of it."""

    def __init__(self, margins: MarginModel) -> None:
        self._margins, (self.space, self._terms, self._start) = margins, margins.tail_likelihood()
        self.counts = np.ones(self._terms(pick(self._start, None)).shape[-1])
        self.cost = 10 * len(self.counts)

    def starts(self) -> list[Values]:
        return [self._start]

    def terms(self, values: Values) -> np.ndarray:
        return self._terms(values)

    def total(self, values: Values) -> Array:
        return xp.total(self._terms(values)) - self._margins.roughness(values)


@dataclass(frozen=True, eq=False)
class MarginAlone(DependenceModel):
    kind = "none"

    def title(self, bayesian: bool) -> str:
        how = "posterior" if bayesian else "by maximum likelihood"
        return f"{self.label} of {self.extremes.names[0]}: {how}"

    @property
    def label(self) -> str:
        return "GEV law" if self.extremes.in_blocks else "Generalised Pareto tail"

    @cached_property
    def _likelihood(self) -> TailLikelihood:
        if not self.extremes.margins.joint:
            raise InputError(
                "One variable with a given margin has nothing to fit; leave out margins=."
            )
        return TailLikelihood(self.extremes.margins)

    def likelihood(self, bayesian: bool) -> Likelihood:
        return self._likelihood

    def law(self, values: Values) -> IndependentLaw:
        return IndependentLaw(self.extremes.margins.at(values), len(values["shape"]))

    def maximise(self) -> PointEstimate:
        found = super().maximise()
        assert found.criteria is not None
        loglik = found.criteria.loglik + float(self.extremes.margins.roughness(found.point))
        return replace(found, criteria=replace(found.criteria, loglik=loglik))

    def read_adjust(self, adjust: Adjust) -> Adjusted:
        return tuple(name for name in super().read_adjust(adjust) if name == "memory")

    @property
    def prior_names(self) -> list[str]:
        _ = self._likelihood
        return [q.name for q in self.extremes.margins.margin_likelihood()[0]]

    def assemble(
        self, sampled: list[Values], margins: Values, adjust: Adjusted, rng: Streams
    ) -> Values:
        fitted = self.extremes.margins
        return (fitted.tempered() if "memory" in adjust else fitted).completed(sampled[0], rng(1))

    def targets(self, priors: Priors, adjust: Adjusted) -> list[Target]:
        margins = self.extremes.margins
        margins = margins.tempered() if "memory" in adjust else margins
        return [margin_target(margins, priors)]
