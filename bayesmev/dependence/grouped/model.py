"""Independent groups of variables, each with a model of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import batch_size, joined, pick
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.base import Adjusted, DependenceModel
from bayesmev.dependence.censored import CensoredExtremes
from bayesmev.dependence.conditional.extremes import (
    ConditionalExtremes,
    default_quantile,
    levels_at,
)
from bayesmev.dependence.conditional.model import ConditionalModel
from bayesmev.dependence.estimates import PointEstimate
from bayesmev.dependence.grouped.law import ProductLaw
from bayesmev.dependence.single import MarginAlone
from bayesmev.risk.laws import Law


@dataclass(frozen=True, eq=False)
class GroupedModel(DependenceModel):
    """The columns stand group by group. A group's own draws have keys such as ``"2:a"``."""

    sizes_of_groups: Sequence[int] = ()
    quantile: float | None = None

    kind = "grouped"
    offers_loo, may_fade = False, True

    @property
    def options(self) -> dict[str, Any]:
        return {"sizes_of_groups": np.array(self.sizes_of_groups), "quantile": self.quantile}

    @cached_property
    def columns(self) -> list[np.ndarray]:
        return np.split(np.arange(len(self.extremes.names)), np.cumsum(self.sizes_of_groups)[:-1])

    @cached_property
    def models(self) -> list[DependenceModel]:
        return [self.of_some([self.extremes.names[j] for j in group]) for group in self.columns]

    def of_some(self, names: Sequence[str]) -> DependenceModel:
        """The model that suits some of the variables."""
        record, margins = self.extremes.record, self.extremes.margins.select(tuple(names))
        record = replace(record, storm_gaps=record.storms.gaps).select(tuple(names))
        if len(names) == 1:
            fitted = {"margins": replace(margins, joint=True), "levels": margins.thresholds}
            return MarginAlone(CensoredExtremes(record=record, pairwise=False, **fitted))  # type: ignore[arg-type]
        quantile = self.quantile or default_quantile(record)
        return ConditionalModel(
            ConditionalExtremes(
                record=record,
                margins=margins,
                given=record.names,
                quantile=quantile,
                levels=levels_at(record, margins, quantile),
                scale="laplace",
                constrain=True,
            )
        )

    def title(self, bayesian: bool) -> str:
        return f"Conditional extremes in {len(self.columns)} independent groups: posterior"

    def merged(self, each: Sequence[Values]) -> Values:
        """One set of values from those of the groups."""
        shared = self.extremes.margins.estimate
        prefixed = {
            f"{g}:{k}": v for g, part in enumerate(each) for k, v in part.items() if k not in shared
        }
        return prefixed | joined([{k: v for k, v in part.items() if k in shared} for part in each])

    def _of_group(self, values: Values, group: int) -> Values:
        margins, prefix = self.extremes.margins, f"{group}:"
        of_group = {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
        for key in self.models[group].extremes.margins.estimate:
            owners = np.arange(len(margins.names))[margins.owners(key)]
            of_group[key] = values[key][..., np.isin(owners, self.columns[group])]
        return of_group

    def law(self, values: Values) -> Law:
        parts = tuple(model.law(self._of_group(values, g)) for g, model in enumerate(self.models))
        margins = {name: margin for part in parts for name, margin in part.margins.items()}
        return ProductLaw(margins, parts[0].size, parts) if parts[1:] else parts[0]

    def for_questions(self, draws: Values, adjust: Adjusted) -> Values:
        each = []
        for g, model in enumerate(self.models):
            # Adjustments pick draws by their place, and must not pick the same ones in each group.
            order = np.random.default_rng(g).permutation(batch_size(draws))
            shuffled = pick(self._of_group(draws, g), order)
            each.append(
                pick(model.for_questions(shuffled, model.read_adjust(True)), np.argsort(order))
            )
        return self.merged(each)

    def dependence_arrays(
        self, values: Values, leading: tuple[str, ...]
    ) -> tuple[dict, dict[str, Any]]:
        """Variables of different groups have no effect on each other: a and b are zero."""
        names, arrays = list(self.extremes.names), {}
        for key in ("a", "b"):
            matrix = np.zeros((*values["scale"].shape, len(names)))
            for g, group in enumerate(self.columns):
                matrix[..., group[:, None], group] = values.get(f"{g}:{key}", key == "a")
            arrays[key] = (*leading, "given", "variable"), matrix
        return arrays, {"given": names, "variable": names}

    def maximise(self) -> PointEstimate:
        raise InputError("Independent groups are not refitted together; assess each by itself.")

    def pointwise(self, draws: Values) -> Mapping[str, xr.DataArray]:  # type: ignore[override]
        return {}
