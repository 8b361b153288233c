"""The one law of an assessment's rows, for a batch of draws."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesmev._core.numerics.parameters import Draws
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.conditional_copula.group import Group
from bayesmev.dependence.conditional_copula.sampling import Sampler, SamplingEstimator
from bayesmev.dependence.conditional_copula.scoring import Setup
from bayesmev.dependence.grouped.law import EntangledError, ProductLaw
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.laws import Factors, Law


@dataclass(frozen=True, eq=False)
class ConditionalCopulaLaw(Law):
    """The groups are independent. ``index`` has each draw's place in ``values``."""

    groups: tuple[Group, ...]
    values: Values
    index: np.ndarray
    # Under a formula, once conditions are fixed: the change in each variable's group.
    changes: np.ndarray | None = None
    # And each draw's time of year, if there is a season.
    seasons: np.ndarray | None = None

    def _taken(self, index: Draws) -> dict[str, Any]:
        changes = None if self.changes is None else self.changes[index]
        seasons = None if self.seasons is None else self.seasons[index]
        return {"index": self.index[index], "changes": changes, "seasons": seasons}

    def at_rows(self, rows: np.ndarray) -> Self:
        known, fixed = self.conditions.covariates if self.conditions else {}, super().at_rows(rows)
        if self.effects is None or "season" not in known:
            return fixed
        return replace(fixed, seasons=np.broadcast_to(known["season"][rows], self.size))

    def _varied(self, changes: np.ndarray) -> dict[str, Any]:
        return {"changes": changes}

    def _holding(self, names: Iterable[str]) -> list[Group]:
        asked = set(names)
        return [group for group in self.groups if asked & set(group.names)]

    def factors(self, event: Predicate) -> Factors | None:
        """Where an event splits by groups, the product is a quicker way to the same integral."""
        if len(groups := self._holding(event.names)) > 1:
            parts = tuple(
                replace(self, margins={n: self.margins[n] for n in group.names}, groups=(group,))
                for group in groups
            )
            with suppress(EntangledError):
                return ProductLaw(self.margins, self.size, parts).factors(event)
        return None

    def sampled(self, event: Predicate) -> SamplingEstimator | None:
        if len(event.names) < 2 or self.factors(event):
            return None
        return SamplingEstimator(_setup, self, event)

    def check_simulation(self, event: Predicate) -> None:
        """Any event can be drawn from, since the law holds the bulk too."""

    def outcomes(self, event: Predicate, n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        setup = Setup(self, self.groups, self.values, self.index, event, self.changes, self.seasons)
        return Sampler(setup).outcomes(setup, n, rng)


def _setup(law: Law, event: Predicate) -> Setup:
    assert isinstance(law, ConditionalCopulaLaw)
    groups = [group for group in law.groups if set(group.names) & set(event.names)]
    law = replace(law, margins={name: law.margins[name] for name in event.names})
    return Setup(law, groups, law.values, law.index, event, law.changes, law.seasons)
