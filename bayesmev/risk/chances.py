"""A probability under one model or a weighted average of several."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.risk.averaging import estimator_for
from bayesmev.risk.events.predicates import All, Predicate
from bayesmev.risk.laws import Law
from bayesmev.risk.path_estimator import Ensemble, drift, pool

Change = Callable[[np.ndarray], np.ndarray]


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """A conditional probability; NaN for a draw in which the condition cannot happen."""
    return np.minimum(top / np.where(bottom > 0, bottom, np.nan), 1.0)


class ModelChance:
    def __init__(
        self, model: Ensemble, event: Predicate, given: Predicate | None, general: bool
    ) -> None:
        self.model = model
        self._events = [event] if given is None else [All([event, given]), given]
        self._estimators = [estimator_for(model.centre, each, general) for each in self._events]
        self.extrapolated = any(each.extrapolated for each in self._estimators)

    def _combined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return parts[0] if len(parts) == 1 else ratio(*parts)

    @cached_property
    def _parts(self) -> list[np.ndarray]:
        pairs = zip(self._estimators, self._events, strict=True)
        return [estimator(self.model.draws, event) for estimator, event in pairs]

    @property
    def draws(self) -> np.ndarray:
        draws = self._combined(self._parts)
        if not self.model.plug_in:
            return draws
        with np.errstate(divide="ignore"):
            moved = drift(np.log(draws), np.log(self.central))
        return (
            draws * np.exp(-moved)
            if self.central > 1 or not moved
            else np.minimum(draws * np.exp(-moved), 1.0)
        )

    @property
    def central(self) -> float:
        return float(self._combined([np.array(each.value) for each in self._estimators]))

    def value(self, change: Change) -> float:
        values = np.array([self.central]) if self.model.plug_in else self.draws
        if np.isnan(values).all():
            raise InputError(
                f"The condition {self._events[1]!r} has probability zero under the fit: it lies "
                "beyond the fitted end point of a variable. Choose a less extreme condition."
            )
        return float(np.nanmean(change(values)))

    @cached_property
    def relative_error(self) -> float:
        if self.model.plug_in:
            errors = [(estimator.error, estimator.value) for estimator in self._estimators]
        else:
            law, means = self.model.draws, [part.mean() for part in self._parts]
            triples = zip(self._estimators, self._events, means, strict=True)
            errors = [(each.error_of_mean(law, event, mean), mean) for each, event, mean in triples]
        return float(np.sqrt(sum((error / value) ** 2 for error, value in errors if value > 0)))


class Chance:
    """``P(event | given)``. Nothing is computed for the draws until it is needed."""

    def __init__(
        self,
        models: Sequence[Ensemble],
        event: Predicate,
        given: Predicate | None = None,
        general: bool = False,
    ) -> None:
        self._weights = [model.weight for model in models]
        self._each = [ModelChance(model, event, given, general) for model in models]
        self.question = event, given
        self.names = tuple({*event.names, *(() if given is None else given.names)})

    def value(self, change: Change = np.asarray) -> float:
        return float(np.dot(self._weights, [each.value(change) for each in self._each]))

    def draws(self) -> np.ndarray:
        return pool([each.draws for each in self._each], self._weights)

    @property
    def extrapolated(self) -> bool:
        return any(each.extrapolated for each in self._each)

    def impossible_share(self) -> float:
        """The share of a posterior's draws in which the event cannot happen."""
        shares = [0.0 if each.model.plug_in else np.mean(each.draws == 0) for each in self._each]
        return float(np.dot(self._weights, shares))

    def relative_error(self) -> float:
        errors = np.array([each.relative_error * each.value(np.asarray) for each in self._each])
        return float(np.linalg.norm(errors * self._weights) / (self.value() or 1.0))

    def under(self, change: Callable[[Law], Law]) -> "Chance":
        return Chance([each.model.mapped(change) for each in self._each], *self.question)
