"""What cells with the same years and covariates share: their terms, and their conditions."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.dependence.populations.small import SlowChanges
from bayesmev.margins.conditions import Conditions
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.text import SCALING, read_formula
from bayesmev.margins.margin import GevMargin
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.regression import Regression
from bayesmev.margins.regression_fit import require_enough
from bayesmev.margins.scenario import Scenario
from bayesmev.margins.shrunk_fit import offered_matrix
from bayesmev.records.covariates import Covariates
from bayesmev.records.record import Record
from bayesmev.workflow.assess.choices import Choices
from bayesmev.workflow.assess.terms import offered_terms
from bayesmev.workflow.grid.maxima.effects import MOST_GROUPS
from bayesmev.workflow.grid.maxima.sampling import Columns

NO_TERMS = ModelMatrix("", ())
MOST_COLUMNS = 6


@dataclass(frozen=True, eq=False)
class Design:
    # Its values only show which years are missing.
    record: Record
    loc: ModelMatrix
    scale: ModelMatrix
    scaling: bool
    shrunk: bool

    @classmethod
    def of(cls, record: Record, choices: Choices, logged: bool) -> Self | None:
        """None for a model that is left to ``assess``. ``logged`` cells are fitted in logs."""
        (name,), seen = record.names, ~np.isnan(record.values[:, 0])
        covariates = {key: values[seen] for key, values in record.covariates.items()}
        if choices.populations == "labels":
            return None
        if choices.automatic:
            matrix = offered_matrix(offered_terms(record, name, choices.candidates), covariates)
            return (
                cls(record, matrix, NO_TERMS, False, True)
                if len(matrix.groups) <= MOST_GROUPS
                else None
            )
        terms = read_formula(choices.formula, record.names, record.covariates)[name]
        terms = {"loc": terms[SCALING]} if logged and SCALING in terms else terms
        try:
            matrices = {key: ModelMatrix.of(each, covariates) for key, each in terms.items()}
            require_enough(name, matrices, seen.sum(), "maxima")
        except InputError:
            return None
        lone = all(len(group.labels) == 1 for group in matrices.get("scale", NO_TERMS).groups)
        plain = lone and not any(matrix.penalised.any() for matrix in matrices.values())
        if (
            "shape" in terms
            or not plain
            or sum(len(m.labels) for m in matrices.values()) > MOST_COLUMNS
        ):
            return None
        of_scale = matrices.get(SCALING) or matrices.get("scale", NO_TERMS)
        return cls(record, matrices.get("loc", NO_TERMS), of_scale, SCALING in terms, False)

    @cached_property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.record.values[:, 0])

    def columns_at(self, covariates: Covariates, size: int) -> Columns:
        """A covariate that is not given has no effect."""
        given = {key: np.resize(x[self.seen], size) for key, x in self.record.covariates.items()}
        each = (
            m(given | dict(covariates)) if m.groups else np.empty((size, 0))
            for m in (self.loc, self.scale)
        )
        return Columns(next(each), next(each), self.scaling)

    @cached_property
    def columns(self) -> Columns:
        """In the years that the cells have."""
        return self.columns_at({}, int(self.seen.sum()))

    @property
    def groups(self) -> int:
        return len(self.loc.groups) + len(self.scale.groups)

    def _margins(self, kept: np.ndarray) -> RegressedMargins:
        """A stand-in with some groups of terms. Its small effects only put rows in order."""
        every = (*self.loc.groups, *self.scale.groups)
        matrix = ModelMatrix("", tuple(g for g, used in zip(every, kept, strict=True) if used))
        none, one, (name,) = np.empty(0), np.array(1.0), self.record.names
        point = {"loc": one, "effects": np.full(len(matrix.labels), 1e-3)}
        regression = Regression("gev", {"loc": matrix}, point, 1.0, -np.inf, none, none, none)
        law = GevMargin(1, -np.inf, one, one, 0 * one)
        return RegressedMargins(
            {name: law}, self.record, regressions={name: regression}, original=self.record
        )

    def conditions(self, kept: np.ndarray, scenario: Scenario) -> tuple[Columns, Conditions]:
        """The distinct rows that stand for a question's conditions."""
        if not kept.any():
            return self.columns_at({}, 1), Conditions(
                {}, np.ones(1), False, "", (), lambda: self.record
            )
        found = self._margins(kept).conditions(scenario)
        columns = self.columns_at(found.covariates, len(found.weights))
        used = kept[np.append(self.loc.group_of, len(self.loc.groups) + self.scale.group_of)]
        x = np.hstack([columns.loc, columns.scale])[:, used]
        _, rows, which = np.unique(x, axis=0, return_index=True, return_inverse=True)
        columns = replace(columns, loc=columns.loc[rows], scale=columns.scale[rows])
        return columns, replace(found, weights=np.bincount(which.ravel(), found.weights))

    @cached_property
    def slow(self) -> np.ndarray:
        """For each effect, whether it moves a rare population too."""
        used = set(SlowChanges(self._margins(np.ones(self.groups, dtype=bool))).used)
        groups = (*self.loc.groups, *self.scale.groups)
        each = [{b.column for b in g.bases} <= used for g in groups for _ in g.labels]
        return np.array(each, dtype=bool)

    def has_trend(self, kept: np.ndarray) -> Any:
        groups = (*self.loc.groups, *self.scale.groups)
        return kept[..., [any(b.column == "trend" for b in g.bases) for g in groups]].any(axis=-1)
