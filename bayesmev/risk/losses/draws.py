"""A fit's models as one list of draws, which chances and simulated outcomes both refer to."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesmev.risk.chances import ModelChance
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.laws import DRAW, PART, Law
from bayesmev.risk.mixtures import MixtureLaw
from bayesmev.risk.path_estimator import Ensemble
from bayesmev.risk.predictive_levels import PredictiveLevels
from bayesmev.risk.simulation import simulate

MODEL = "\0model"
# Many chances are added up, so each may have so many times the usual numerical error.
TOLERANCE = 5.0


@dataclass(frozen=True, eq=False)
class Draws:
    """``fit`` has each model's draws in proportion to its weight. ``places`` are theirs before."""

    fit: PredictiveLevels
    places: np.ndarray

    @classmethod
    def of(cls, fit: PredictiveLevels, most: int) -> Self:
        total = min(most, max(model.draws.size for model in fit.models))
        counts = np.diff(np.round(np.cumsum([0, *(m.weight for m in fit.models)]) * total))
        models, places = [], []
        for model, count in zip(fit.models, counts.astype(int).tolist(), strict=True):
            if count:
                places.append(((np.arange(count) + 0.5) / count * model.draws.size).astype(int))
                law = _loose(model.draws, places[-1])
                centre = replace(model.centre, tolerance=TOLERANCE)
                models.append(Ensemble(centre, lambda law=law: law, model.plug_in, count / total))  # type: ignore[misc]
        return cls(replace(fit, models=models), np.concatenate(places))

    def __len__(self) -> int:
        return len(self.places)

    @property
    def plug_in(self) -> bool:
        return all(model.plug_in for model in self.fit.models)

    def chances(self, event: Predicate) -> tuple[np.ndarray, np.ndarray]:
        """Each model's part of the fit's own answer, and each draw's answer."""
        self.fit.check(event)
        each = [ModelChance(model, event, None, False) for model in self.fit.models]
        parts = [one.model.weight * one.value(np.asarray) for one in each]
        return np.array(parts), np.concatenate([one.draws for one in each])

    def outcomes(
        self,
        event: Predicate,
        parts: np.ndarray,
        n: int,
        rng: np.random.Generator,
        evenly: bool = False,
    ) -> dict[str, np.ndarray]:
        """With ``parts`` from ``chances``. The outcomes come model by model."""
        found, first = [], 0
        counts = rng.multinomial(n, parts / parts.sum()).tolist()
        for k, (model, count) in enumerate(zip(self.fit.models, counts, strict=True)):
            if count:
                drawn = {PART: np.zeros(count, dtype=int)} | simulate(
                    model, event, count, rng, evenly
                )
                found.append(drawn | {DRAW: drawn[DRAW] + first, MODEL: np.full(count, k)})
            first += model.draws.size
        return {key: np.concatenate([part[key] for part in found]) for key in found[0]}


def _loose(law: Law, places: np.ndarray) -> Law:
    law = law.take(places)
    law = law.of(law.parts, law.weights, law) if isinstance(law, MixtureLaw) else law
    return replace(law, tolerance=TOLERANCE)
