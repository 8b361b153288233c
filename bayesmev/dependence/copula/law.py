"""The law given by a copula."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from bayesmev._core.numerics.parameters import Draws, chunks, pick
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.max_stable.law import ExtremeLaw, UnitFrechet
from bayesmev.families.copulas.base import Copula
from bayesmev.families.varying import varied
from bayesmev.margins.margin import survival_of
from bayesmev.margins.scales import EXPONENTIAL
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.laws import Law
from bayesmev.risk.paths import Located, Paths


@dataclass(frozen=True, eq=False)
class CopulaLaw(Law):
    copula: Copula
    values: Values

    def _taken(self, index: Draws) -> dict[str, Any]:
        return {"values": pick(self.values, index)}

    def _varied(self, changes: np.ndarray) -> dict[str, Any]:
        return {"values": varied(self.copula, self.values, changes)}

    def restricted(self, names: Sequence[str]) -> tuple[Copula, Values]:
        return self.copula.restrict(self.values, [self.copula.names.index(n) for n in names])

    def dependence(self) -> Law:
        margins = dict.fromkeys(self.copula.names, UnitFrechet(1, 0.0))
        if family := self.copula.limit():
            limit = ExtremeLaw(margins, self.size, family, self.values, "measure")
            return replace(limit, effects=self.effects, conditions=self.limit_conditions)
        return FadedMeasure(margins, self.size)

    def eta(self, names: Sequence[str]) -> np.ndarray:
        part, p = self.restricted(names)
        return part.eta(p)

    @property
    def uses_rule(self) -> bool:
        return self.copula.uses_rule

    @property
    def path_cost(self) -> int:
        return self.copula.ray_cost

    def closed_form(self, event: Predicate, rule: Rule) -> tuple[np.ndarray, np.ndarray] | None:
        if not Box.fits(event) or len(event.names) > self.copula.most_closed_form:
            return None
        return Box(event, self.margins, self.size).by_inclusion(partial(self.all_above, rule=rule))

    def all_above(self, names: Sequence[str], measure: np.ndarray, rule: Rule) -> np.ndarray:
        most = survival_of(measure).min(axis=1)
        if len(names) == 1:
            return most
        (part, p), measure = self.restricted(names), np.clip(measure, 1e-90, 30)
        cost = len(names) * (128, 256, 4096)[rule.effort if part.uses_rule else 0]
        each = [part.all_above(pick(p, k), measure[k], rule) for k in chunks(self.size, cost)]
        return np.minimum(np.concatenate(each), most)

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        if len(names) == 1:
            return self.independent().paths(event, names, size, seed)
        part, p = self.restricted(names)
        rays = part.rays(p, size, seed)

        def locate(log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> Located:
            value = rays.locate(log_s, draw, path)
            return cache(lambda name: np.maximum(value(names.index(name)), 1e-14)), True

        weight = np.broadcast_to(1 / size, (self.size, size))
        return Paths(weight, 0.0, self.margins, EXPONENTIAL, locate, rays.rising)


class FadedMeasure(Law):
    """The limit of dependence that fades: no two variables are extreme together."""

    def simplest(self, event: Predicate) -> Law:
        return self

    def probability(self, measure: np.ndarray, event: Predicate) -> np.ndarray:
        return measure

    def closed_form(self, event: Predicate, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
        box = Box(event, self.margins, self.size)
        total = np.zeros(self.size)
        if below := box.polynomial(exceeding=False) if len(event.names) > 6 else None:
            total -= sum(c * s.sum(axis=1) for c, _, s in box.terms(below, False))
        else:
            terms = box.terms(box.polynomial(exceeding=True) or {}, True)
            total += sum(c * s[:, 0] for c, names, s in terms if len(names) == 1)
        return total, total
