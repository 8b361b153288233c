"""The copula of the conditional model, with its margins: what ``assess`` fits to rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import batch_size, chunks
from bayesmev._core.numerics.points import bayesian_weights, named_stream
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import EFFECT_CHANCE, LARGEST_ANCHOR
from bayesmev._core.types import Adjust, Priors
from bayesmev.dependence.base import Adjusted, DependenceModel, Streams
from bayesmev.dependence.conditional_copula.effects import GroupEffects
from bayesmev.dependence.conditional_copula.group import Group
from bayesmev.dependence.conditional_copula.law import ConditionalCopulaLaw
from bayesmev.dependence.conditional_copula.regressions import draw_regressions
from bayesmev.dependence.conditional_copula.standardising import (
    CHANGES,
    at_changes,
    knots_of,
    standardised,
)
from bayesmev.dependence.estimates import PointEstimate
from bayesmev.dependence.varying.following import EFFECTS
from bayesmev.engines.target import Target
from bayesmev.margins import pairing
from bayesmev.margins.conditions import Effects
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.memory import time_blocks
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.shrunk import ShrunkMargins, in_step
from bayesmev.risk.laws import IndependentLaw, Law

# What the law needs of a draw, beside its margins.
KEYS = ("a", "b", "key", "mean_weight", "standard", "total")
KEYS_OF_EFFECTS = ("loadings", "constant", "furthest", "standard_by_change", "total_by_change")
# A change is followed to so many times the record's furthest, and to the second number at most.
BEYOND_RECORD, FURTHEST = 1.5, 2.5


@dataclass(frozen=True, eq=False)
class ConditionalCopulaModel(DependenceModel):
    """``a`` and ``b`` are (draw, leader, variable). One variable has its margin alone."""

    # Each variable's independent group, by number.
    membership: Sequence[int] = ()
    quantile: float | None = None
    chains: int = 1
    # Whether each of the formula's terms may be absent.
    shrunk: bool = False

    kind = "conditional_copula"
    offers_loo, may_fade, holds_bulk, anchor_storms = False, True, True, LARGEST_ANCHOR

    @property
    def options(self) -> dict[str, Any]:
        membership = np.array(self.membership)
        found = {"membership": membership, "quantile": self.quantile, "chains": self.chains}
        return found | ({"shrunk": self.shrunk} if self.terms else {})

    def effects_under(self, terms: ModelMatrix, shrunk: bool) -> dict[int, GroupEffects]:
        """By the group's place. The more pairs there are, the less likely is each one's effect."""
        record, groups, found = self.extremes.record, self.plain_groups, {}
        pairs = sum(len(group.names) * (len(group.names) - 1) // 2 for group in groups)
        x, chance = terms(record.covariates), EFFECT_CHANCE / max(pairs, 1) if shrunk else 1.0
        for g, group in (each for each in enumerate(groups) if len(each[1].names) > 1):
            rows = record.with_gaps_of(record).select(group.names).complete
            slowest = max(group.names, key=record.storms.gaps.__getitem__)
            seen = rows[~np.isnan(record.column(slowest))]
            blockings = [blocks[seen] for blocks in time_blocks(record, slowest)]
            effects = GroupEffects.of(group, terms, x[rows], blockings, chance)
            if effects.curve.presence(np.arange(len(terms.groups))) > 0.5 or not shrunk:
                found[g] = effects
        return found

    @cached_property
    def group_effects(self) -> dict[int, GroupEffects]:
        return self.effects_under(self.terms, self.shrunk) if self.terms else {}

    @property
    def effect_owners(self) -> list[tuple[str, str]]:
        return [
            (" and ".join(self.plain_groups[g].names[j] for j in pair), "atanh(a)")
            for g, effects in self.group_effects.items()
            for pair in effects.pairs
        ]

    @cached_property
    def groups(self) -> tuple[Group, ...]:
        effects = self.group_effects
        return tuple(
            self._with_seasons(effects[g].tilted(group)) if g in effects else group
            for g, group in enumerate(self.plain_groups)
        )

    def _with_seasons(self, group: Group) -> Group:
        record = self.extremes.record
        if self.terms is None or all(basis.column != "season" for basis in self.terms.bases):
            return group
        rows = ~np.isnan(sum(record.column(name) for name in group.names))
        return replace(group, seasons=record.covariates["season"][rows])

    @cached_property
    def plain_groups(self) -> tuple[Group, ...]:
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
        keys = (key for key in (*KEYS, *KEYS_OF_EFFECTS) if key in values)
        kept = {key: np.ascontiguousarray(values[key]) for key in keys}
        law = ConditionalCopulaLaw(margins, size, self.groups, kept, np.arange(size))
        if self.terms is None:
            return law
        law = replace(law, effects=Effects(self.terms, values["curves"]))
        return self.in_usual_conditions(law, values)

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
        values |= self._drawn_effects(size, seed)
        for g, group in enumerate(self.groups):
            shared, (rows, columns) = named_stream(seed, g), np.ix_(group.columns, group.columns)
            drawn = draw_regressions(group, (shared.permutation(size) + 0.5) / size, seed)
            a[:, rows, columns], b[:, rows, columns] = drawn["a"], drawn["b"]
            for j, leader in zip(group.columns, group.leaders, strict=True):
                storms, rows = np.unique(leader.storms, return_counts=True)
                for part in chunks(size, len(storms)):
                    mean_weight[part, j] = bayesian_weights(key[part], storms) @ rows / rows.sum()
            if group.tilt:
                moved, masses = at_changes(group, values, shared)
                values["standard_by_change"][:, group.columns] = moved
                values["total_by_change"][:, group.columns] = masses
                middle = len(CHANGES) // 2
                standard[:, group.columns], mass = moved[:, :, middle], masses[:, 0, middle]
            else:
                standard[:, group.columns], mass = standardised(group, values, shared)
            total[:, group.columns] = mass[:, None]
        return self._paired(margins, seed) | values | {"standard": standard, "total": total}

    def _drawn_effects(self, size: int, seed: int) -> Values:
        """Each variable has its group's curve, and room for the tables of its corrections."""
        if self.terms is None:
            return {}
        dim, knots, of_pairs = len(self.extremes.names), len(knots_of(self.groups[0])), []
        found = {
            "curves": np.zeros((size, dim, len(self.terms.labels))),
            "constant": np.zeros((size, dim)),
            "furthest": np.ones((size, dim)),
            "loadings": np.zeros((size, dim, dim), dtype="float32"),
            "standard_by_change": np.zeros((size, dim, len(CHANGES), knots)),
            "total_by_change": np.ones((size, dim, len(CHANGES))),
        }
        for g, effects in self.group_effects.items():
            at = self.groups[g].columns
            curve, constant, loadings = effects.draws(self.groups[g], size, seed)
            # The rows at both ends of the mean curve, and a spread of the rest.
            order = np.argsort(effects.x @ effects.curve.mean)
            x = effects.x[order[np.linspace(0, len(order) - 1, 200).astype(int)]]
            furthest = BEYOND_RECORD * np.abs(curve @ x.T + constant[:, None]).max(axis=1)
            found["curves"][:, at], found["constant"][:, at] = curve[:, None], constant[:, None]
            found["furthest"][:, at] = np.clip(furthest, 0.01, FURTHEST)[:, None]
            found["loadings"][:, at[:, None], at] = loadings
            of_pairs += [loadings[:, i, j, None] * curve for i, j in effects.pairs]
        return found | {EFFECTS: np.hstack(of_pairs)}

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
