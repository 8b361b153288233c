"""The law given by an angular measure: its Poisson limit, or the max-stable distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import Draws, chunks, pick
from bayesmev._core.numerics.points import Rule, sobol, uniforms
from bayesmev._core.numerics.xp import Values
from bayesmev.families.base import Family
from bayesmev.families.simulation import log_max_stable
from bayesmev.families.varying import varied
from bayesmev.margins.margin import Margin, survival_of
from bayesmev.margins.scales import GUMBEL
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.laws import LOG_BOTTOM, Law
from bayesmev.risk.paths import Located, Paths

LOG_SMALLEST = -700.0


class UnitFrechet(Margin):
    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        return 1 / np.asarray(y, dtype=float)

    def level(self, measure: np.ndarray) -> np.ndarray:
        return 1 / measure


@dataclass(frozen=True, eq=False)
class ExtremeLaw(Law):
    """``"poisson"`` gives ``1 - exp(-measure)``, ``"max-stable"`` the probability under G."""

    family: Family
    values: Values
    kind: Literal["poisson", "max-stable", "measure"]

    def _taken(self, index: Draws) -> dict[str, Any]:
        return {"values": pick(self.values, index)}

    def _varied(self, changes: np.ndarray) -> dict[str, Any]:
        return {"values": varied(self.family, self.values, changes)}

    def simplest(self, event: Predicate) -> Law:
        return self if self.kind == "measure" else super().simplest(event)

    def dependence(self) -> Law:
        margins = dict.fromkeys(self.family.names, UnitFrechet(1, 0.0))
        return replace(self, margins=margins, kind="measure", conditions=self.limit_conditions)

    @property
    def is_poisson(self) -> bool:
        return self.kind == "poisson"

    @property
    def uses_rule(self) -> bool:
        return self.family.uses_rule

    @property
    def path_cost(self) -> int:
        return 16 if self.kind == "max-stable" else 1

    def probability(self, measure: np.ndarray, event: Predicate) -> np.ndarray:
        measure = np.maximum(measure, 0)
        if self.kind == "poisson":
            return survival_of(measure)
        return measure if self.kind == "measure" else np.minimum(measure, 1)

    def restricted(self, names: Sequence[str]) -> tuple[Family, Values]:
        return self.family.restrict(self.values, [self.family.names.index(name) for name in names])

    def closed_form(self, event: Predicate, rule: Rule) -> tuple[np.ndarray, np.ndarray] | None:
        if not Box.fits(event) or len(event.names) > max(self.family.most_closed_form, 1):
            return None
        box = Box(event, self.margins, self.size)
        above, below = box.polynomial(exceeding=True), box.polynomial(exceeding=False)
        if below is None and (above is None or self.kind == "max-stable"):
            return None
        by_r = above is not None and (below is None or len(above) < len(below))
        terms = [np.zeros(self.size)]
        if by_r:
            terms += [
                c * self._form(names, s, rule, True) for c, names, s in box.terms(above or {}, True)
            ]
        if not by_r or self.kind == "max-stable":
            for coefficient, names, s in box.terms(below or {}, False):
                v = self._form(names, s, rule, False)
                # Under G, R carries the first order, which would cancel in the sum over V.
                change = -v if self.kind != "max-stable" else np.expm1(-v) + by_r * v
                terms.append(coefficient * change)
        return np.sum(terms, axis=0), np.abs(terms).sum(axis=0)

    def all_above(self, names: Sequence[str], measure: np.ndarray, rule: Rule) -> np.ndarray:
        exponent = self._form(list(names), measure, rule, False)
        return np.expm1(-exponent) - np.expm1(-measure).sum(axis=1)

    def _form(self, names: list[str], s: np.ndarray, rule: Rule, all_exceed: bool) -> np.ndarray:
        """R or V of the named variables at the measures ``s``."""
        s = np.minimum(s, -LOG_SMALLEST)
        if len(names) == 1:
            return s[:, 0]
        part, p = self.restricted(names)
        form, x = part.tail_dependence if all_exceed else part.exponent, 1 / np.maximum(s, 1e-60)
        cost = len(names) * (128, 256, 4096)[rule.effort if part.uses_rule else 0]
        result = np.concatenate(
            [form(pick(p, rows), x[rows], rule) for rows in chunks(len(x), cost)]
        )
        low, high = (0, s.min(axis=1)) if all_exceed else (s.max(axis=1), s.sum(axis=1))
        return np.clip(result, low, high)

    def n_uniforms(self, names: tuple[str, ...]) -> int:
        """How many uniforms make one angle of these variables."""
        return 1 if len(names) == 1 else 1 + self.restricted(names)[0].n_uniforms

    def log_angles(self, names: tuple[str, ...], u: np.ndarray) -> tuple[np.ndarray, int]:
        """Angles (draws, n, variables) from rows of uniforms, and the mass of their measure."""
        if len(names) == 1:
            return np.zeros((self.size, len(u), 1)), 1
        part, p = self.restricted(names)
        log_w = part.log_angles(pick(p, (slice(None), None)), u)
        log_w = np.maximum(log_w[..., : len(names)], LOG_SMALLEST)
        return np.broadcast_to(log_w, (self.size, *log_w.shape[1:])), part.dim

    def floor(self, names: tuple[str, ...], log_w: np.ndarray, seed: int) -> np.ndarray:
        """An independent max-stable vector for each of these angles."""
        rng, shape = np.random.default_rng(seed), (log_w.shape[1], self.n_uniforms(names))
        mass = 1 if len(names) == 1 else self.restricted(names)[0].dim

        def more(rows: np.ndarray) -> np.ndarray:
            return self.log_angles(names, uniforms(rng, shape)[rows])[0]

        return log_max_stable(more, (self.size, shape[0], len(names)), mass, rng)

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        width = self.n_uniforms(names)
        log_w, mass = self.log_angles(names, sobol(size, width, seed))
        rays = dict(zip(names, np.ascontiguousarray(np.moveaxis(log_w, -1, 0)), strict=True))
        weight = np.broadcast_to(mass / size, (self.size, size))
        if self.kind != "max-stable":

            def along(log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> Located:
                return (lambda name: rays[name][draw, path] - log_s), True

            def crossing(name: str, measure: np.ndarray) -> np.ndarray:
                return rays[name] + np.log(measure)

            return Paths(weight, LOG_BOTTOM, self.margins, GUMBEL, along, True, crossing)

        # By Mecke's formula, a max-stable vector is its leading Poisson point, which runs along
        # the ray, over an independent max-stable floor that it must top.
        floor = self.floor(names, log_w, seed)

        def over_floor(log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> Located:
            def standard(name: str) -> np.ndarray:
                return np.maximum(
                    rays[name][draw, path] - log_s, floor[draw, path, names.index(name)]
                )

            return standard, True

        log_top = xp.fold(np.maximum, log_w) - xp.fold(np.maximum, floor)

        def passing(name: str, measure: np.ndarray) -> np.ndarray:
            log_measure = np.log(measure)
            passed = floor[..., names.index(name)] + log_measure > 0
            return np.where(passed, np.inf, rays[name] + log_measure)

        return Paths(weight, log_top, self.margins, GUMBEL, over_floor, True, passing)
