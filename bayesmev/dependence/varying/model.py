"""A family or a copula whose strength follows a formula."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import DEPENDENCE_SPREAD
from bayesmev._core.types import Subsets
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.censored import CensoredExtremes
from bayesmev.dependence.copula.model import CopulaModel
from bayesmev.dependence.max_stable.angles import AngularLikelihood, RadialExtremes
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.dependence.varying.following import EFFECTS, Following, effects_parameter
from bayesmev.dependence.varying.rows import with_columns
from bayesmev.dependence.varying.terms import penalised_groups, require_rows
from bayesmev.engines.likelihood import Likelihood
from bayesmev.engines.maximum import search_maximum
from bayesmev.families.base import Parametric
from bayesmev.families.fixed import FixedFamily
from bayesmev.families.varying import scale_of
from bayesmev.margins.conditions import Effects
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.smoothing import learn_spreads
from bayesmev.margins.standardisers import Rows
from bayesmev.risk.laws import Law


@dataclass(frozen=True, eq=False)
class VaryingModel(DependenceModel):
    """The family's own parameters are those of average conditions."""

    subsets: Subsets = None
    # The prior standard deviations of the effects, as learnt.
    spreads: np.ndarray = field(default_factory=lambda: np.empty(0))
    kind = "varying"

    @classmethod
    def of(cls, plain: DependenceModel, terms: ModelMatrix) -> Self:
        if type(plain) not in (FamilyModel, CopulaModel) or not plain.space.size:
            raise InputError(
                f"dependence= cannot be used with the {plain.label} model, which has no one "
                "parameter for its strength. Use a family such as 'husler_reiss', without graph=."
            )
        spreads = np.full(len(terms.labels), DEPENDENCE_SPREAD)
        subsets = plain.options.get("subsets")
        model = cls(plain.extremes, plain.name, subsets, spreads, terms=terms)
        rows, x, _ = model._rows
        require_rows(terms, x if rows is None else x[rows.above.any(axis=1)])
        return model._smoothed() if terms.penalised.any() else model

    def _smoothed(self) -> Self:
        """With each smooth term's spread learnt from a first fit (Wood 2011)."""
        maximum, fault = search_maximum(self.likelihood(False))
        if fault:
            raise InputError(f"The smooth terms of dependence= cannot be learnt. {fault}")
        curvature, at = maximum.optimum.curvature, maximum.space.slices[EFFECTS]
        spectrum, axes = np.linalg.eigh(curvature)
        covariance = (axes / np.maximum(spectrum, 1e-2) @ axes.T)[at, at]
        information = np.linalg.inv(covariance) / self.extremes.inflation
        information -= np.diag(self._matrix.penalised / self.spreads**2)
        groups = penalised_groups(self._matrix)
        spreads = learn_spreads(information, maximum.values[EFFECTS], self.spreads, groups)
        return replace(self, spreads=spreads)

    @property
    def _matrix(self) -> ModelMatrix:
        assert self.terms is not None
        return self.terms

    @cached_property
    def plain(self) -> FamilyModel | CopulaModel:
        if self.name in CopulaModel.offers:
            return CopulaModel(self.extremes, self.name)
        return FamilyModel(self.extremes, self.name, self.subsets)

    @property
    def family(self) -> Parametric:
        return self.plain.copula if isinstance(self.plain, CopulaModel) else self.plain.family

    @property
    def may_fade(self) -> bool:  # type: ignore[override]
        return self.plain.may_fade

    @property
    def options(self) -> dict[str, Any]:
        return self.plain.options | {"spreads": self.spreads}

    @property
    def label(self) -> str:
        return self.plain.label

    @property
    def limits(self) -> dict[str, str]:
        return self.plain.limits

    @property
    def compared_by_default(self) -> bool:
        return self.plain.compared_by_default

    @property
    def effect_owners(self) -> list[tuple[str, str]]:
        return [("dependence", scale_of(self.family))]

    @cached_property
    def space(self) -> Space:  # type: ignore[override]
        return Space([*self.family.space, effects_parameter(self.effect_labels, self.spreads)])

    @cached_property
    def _rows(self) -> tuple[Rows | None, np.ndarray, np.ndarray]:
        """Censored rows, the formula's columns, and each one's row in the plain likelihood."""
        extremes, record = self.extremes, self.extremes.record
        x = self._matrix(record.covariates)
        if isinstance(extremes, CensoredExtremes):
            whole = replace(extremes, thinning=1) if extremes.thinning > 1 else extremes
            return with_columns(whole.rows, record.values * record.signs, x)
        assert isinstance(extremes, RadialExtremes)
        return None, x[extremes.rows], np.arange(extremes.k)

    def likelihood(self, bayesian: bool) -> Likelihood:
        (rows, x, _), extremes, plain = self._rows, self.extremes, self.plain
        ridge = self._matrix.penalised * (not bayesian) * extremes.inflation / self.spreads**2
        following = Following(self.space.parameters[-1], x, ridge)
        if isinstance(extremes, CensoredExtremes):
            assert rows is not None
            return extremes.likelihood_of(self.family, bayesian, rows, following)
        likelihood = plain.likelihood(bayesian)
        assert isinstance(likelihood, AngularLikelihood)
        return AngularLikelihood(likelihood.w, likelihood.family, following)

    def law(self, values: Values) -> Law:
        law = replace(self.plain.law(values), effects=Effects(self._matrix, values[EFFECTS]))
        return self.in_usual_conditions(law, values)

    def fixed(self, point: Values) -> FixedFamily:
        raise InputError(
            "With dependence= each row has a family of its own, so there is no one family to "
            "freeze, replicate or test. Ask at() for some conditions, or rank fits by bm.compare."
        )

    def pointwise(self, draws: Values) -> dict[str, xr.DataArray]:
        """In the rows of the plain likelihood, so that fits with and without it can be compared."""
        ((name, terms),), parents = super().pointwise(draws).items(), self._rows[2]
        counts, firsts = terms["count"].values, np.unique(parents, return_index=True)[1]
        sizes = np.add.reduceat(counts, firsts)
        means = np.add.reduceat(terms.values * counts, firsts, axis=1) / sizes
        coords = {"obs": np.arange(len(sizes)), "count": ("obs", sizes)}
        return {name: xr.DataArray(means, coords, terms.dims)}
