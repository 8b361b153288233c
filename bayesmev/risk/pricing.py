"""Which estimator prices an event under a law whose conditions are fixed."""

from typing import Protocol

import numpy as np

from bayesmev.risk.estimator import TARGET_ERROR, Estimator
from bayesmev.risk.events import Predicate
from bayesmev.risk.extrapolation import extrapolator_for
from bayesmev.risk.laws import Law
from bayesmev.risk.product_law import ProductLaw


class Pricer(Protocol):
    """Works out one event at the centre, and then prices events like it for a batch of draws."""

    value: float
    error: float
    # Whether it needs no paths, and whether it has no numerical error at all.
    closed: bool
    exact: bool
    # Whether any part of the event lies beyond all that the model's residuals show.
    extrapolated: bool

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray: ...

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float: ...


def pricer(
    centre: Law, event: Predicate, general: bool = False, target_error: float = TARGET_ERROR
) -> Pricer:
    if isinstance(centre, ProductLaw):
        return FactoredPricer(centre, event, general, target_error)
    beyond = None if general else extrapolator_for(centre, event)
    return beyond or Estimator(centre, event, general, target_error)


def rough(law: Law, event: Predicate) -> np.ndarray:
    """The probability from one small set of paths, for draws that are much alike."""
    if isinstance(law, ProductLaw):
        factors, combine = law.factors(event)
        return combine([rough(law.parts[group], own) for group, own in factors])
    beyond = extrapolator_for(law, event)
    return beyond.central(law, event) if beyond else Estimator.rough(law, event)


def needs_paths(law: Law, event: Predicate) -> bool:
    if isinstance(law, ProductLaw):
        return any(needs_paths(law.parts[group], own) for group, own in law.factors(event)[0])
    return Estimator.needs_paths(law, event)


class FactoredPricer:
    """Prices each independent group's part of an event, and puts them together."""

    def __init__(
        self, centre: ProductLaw, event: Predicate, general: bool, target_error: float
    ) -> None:
        factors, combine = centre.factors(event)
        self._each = each = [
            pricer(centre.parts[group], own, general, target_error) for group, own in factors
        ]
        values = np.array([own.value for own in each])
        nudged = values[:, None] + np.diag([own.error for own in each])
        self.value = float(combine(list(values[:, None]))[0])
        self.error = float(np.linalg.norm(combine(list(nudged)) - self.value))
        self.closed, self.exact = all(own.closed for own in each), all(own.exact for own in each)
        self.extrapolated = any(own.extrapolated for own in each)

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        assert isinstance(law, ProductLaw)
        factors, combine = law.factors(event)
        pairs = zip(self._each, factors, strict=True)
        return combine([price(law.parts[group], own, seed) for price, (group, own) in pairs])

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float:
        return mean * self.error / self.value if self.value else 0.0
