"""The copula of the conditional model, with its margins: what ``assess`` fits to rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import batch_size, chunks
from bayesmev._core.numerics.points import bayesian_weights, named_stream
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import LARGEST_ANCHOR
from bayesmev._core.types import Adjust, Priors
from bayesmev.dependence.base import Adjusted, DependenceModel, Streams
from bayesmev.dependence.conditional_copula.group import Group
from bayesmev.dependence.conditional_copula.law import ConditionalCopulaLaw
from bayesmev.dependence.conditional_copula.regressions import draw_regressions
from bayesmev.dependence.conditional_copula.standardising import knots_of, standardised
from bayesmev.dependence.estimates import PointEstimate
from bayesmev.engines.target import Target
from bayesmev.margins import pairing
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.shrunk import ShrunkMargins, in_step
from bayesmev.risk.laws import IndependentLaw, Law

# What the law needs of a draw, beside its margins.
KEYS = ("a", "b", "key", "mean_weight", "standard", "total")


@dataclass(frozen=True, eq=False)
class ConditionalCopulaModel(DependenceModel):
    """``a`` and ``b`` are (draw, leader, variable). One variable has its margin alone."""

    # Each variable's independent group, by number.
    membership: Sequence[int] = ()
    quantile: float | None = None
    chains: int = 1

    kind = "conditional_copula"
    offers_loo, may_fade, holds_bulk, anchor_storms = False, True, True, LARGEST_ANCHOR

    @property
    def options(self) -> dict[str, Any]:
        membership = np.array(self.membership)
        return {"membership": membership, "quantile": self.quantile, "chains": self.chains}

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        """Variables and groups go by name, so that the order of the columns changes nothing."""
        alike, margins = self.extremes.record, self.extremes.margins
        seasonal, names = alike, np.array(alike.names)
        if isinstance(margins, RegressedMargins) and set(margins.used) - {"trend"}:
            covariates = dict(alike.covariates)
            if "trend" in covariates:
                covariates["trend"] = np.full(len(alike), covariates["trend"].mean())
            seasonal = margins.record_under(covariates)
        order, found = np.argsort(names), []
        for label in dict.fromkeys(np.array(self.membership)[order].tolist()):
            columns = order[np.array(self.membership)[order] == label]
            records = (
                r.with_gaps_of(alike).select(tuple(names[columns].tolist()))
                for r in (alike, seasonal)
            )
            found.append(Group.of(next(records), next(records), columns, self.quantile))
        return tuple(found)

    def title(self, bayesian: bool) -> str:
        names = self.extremes.names
        if len(names) == 1:
            law = "GEV law" if self.extremes.in_blocks else "Generalised Pareto tail"
            return f"{law} of {names[0]}: posterior"
        count = len(set(np.array(self.membership).tolist()))
        groups = f" in {count} independent groups" * (count > 1)
        return f"Pareto tails joined by a conditional copula{groups}: posterior"

    def law(self, values: Values) -> Law:
        margins, size = self.extremes.margins.at(values), len(values["scale"])
        if len(margins) == 1:
            return IndependentLaw(margins, size)
        kept = {key: np.ascontiguousarray(values[key]) for key in KEYS if key in values}
        return ConditionalCopulaLaw(margins, size, self.groups, kept, np.arange(size))

    def dependence_arrays(
        self, values: Values, leading: tuple[str, ...]
    ) -> tuple[dict, dict[str, Any]]:
        if "a" not in values:
            return {}, {}
        arrays = {
            k: ((*leading, "given", "variable"), np.array(values[k], dtype=float)) for k in "ab"
        }
        return arrays, {key: list(self.extremes.names) for key in ("given", "variable")}

    def read_adjust(self, adjust: Adjust) -> Adjusted:
        return ("memory",) * (self.extremes.most_inflation > 1)

    @property
    def prior_names(self) -> list[str]:
        return []

    def targets(self, priors: Priors, adjust: Adjusted) -> list[Target]:
        return []

    def assemble(
        self, sampled: list[Values], margins: Values, adjust: Adjusted, rng: Streams
    ) -> Values:
        size, dim = batch_size(margins), len(self.extremes.names)
        if dim == 1:
            return margins
        a, b = np.zeros((2, size, dim, dim), dtype="float32")
        mean_weight, total = np.ones((2, size, dim))
        standard = np.empty((size, dim, len(knots_of(self.groups[0]))))
        seed, key = int(rng(2).integers(2**31)), rng(3).integers(2**30, size=size)
        values = {"a": a, "b": b, "key": key, "mean_weight": mean_weight}
        for g, group in enumerate(self.groups):
            shared, (rows, columns) = named_stream(seed, g), np.ix_(group.columns, group.columns)
            drawn = draw_regressions(group, (shared.permutation(size) + 0.5) / size, seed)
            a[:, rows, columns], b[:, rows, columns] = drawn["a"], drawn["b"]
            for j, leader in zip(group.columns, group.leaders, strict=True):
                storms, rows = np.unique(leader.storms, return_counts=True)
                for part in chunks(size, len(storms)):
                    mean_weight[part, j] = bayesian_weights(key[part], storms) @ rows / rows.sum()
            standard[:, group.columns], mass = standardised(group, values, shared)
            total[:, group.columns] = mass[:, None]
        return self._paired(margins, seed) | values | {"standard": standard, "total": total}

    def _paired(self, draws: Values, seed: int) -> Values:
        """The margins' draws, in step within a group and apart between groups."""
        margins, size = self.extremes.margins, batch_size(draws)
        if not isinstance(margins, ShrunkMargins):
            normals = np.vstack(
                [
                    in_step(seed, self.extremes.record, name, ["reach"], size)
                    for name in margins.names
                ]
            )
            draws = pairing.correlated(margins, draws, normals.T, self.chains)
        rows = np.arange(size).reshape(self.chains, -1)
        order = np.tile(rows.reshape(-1, 1), len(margins.names))
        for g, group in enumerate(self.groups[1:]):
            order[:, group.columns] = (
                named_stream(seed, "group", g).permuted(rows, axis=1).reshape(-1, 1)
            )
        return {
            k: np.take_along_axis(x, order[:, margins.owners(k)], axis=0) for k, x in draws.items()
        }

    def posterior_warnings(self, draws: Values, of_sampler: list[str]) -> list[str]:
        return of_sampler

    def maximise(self) -> PointEstimate:
        raise InputError("An assessment has no maximum to refit. Its thresholds are averaged over.")

    def pointwise(self, draws: Values) -> dict[str, xr.DataArray]:
        return {}
