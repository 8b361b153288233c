"""Which estimator evaluates an event under a law whose conditions are fixed."""

import numpy as np

from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.laws import Factors, Law, ProbabilityEstimator
from bayesmev.risk.path_estimator import TARGET_ERROR, PathEstimator


def choose_estimator(
    centre: Law, event: Predicate, general: bool = False, target_error: float = TARGET_ERROR
) -> ProbabilityEstimator:
    if factors := centre.factors(event):
        return FactoredEstimator(factors, general, target_error)
    beyond = centre.sampled(event) or (None if general else centre.extrapolation(event))
    return beyond or PathEstimator(centre, event, general, target_error)


def rough(law: Law, event: Predicate) -> np.ndarray:
    """The probability from one small set of paths, for draws that are much alike."""
    if factors := law.factors(event):
        return factors.combine([rough(*part) for part in factors.parts])
    beyond = law.sampled(event) or law.extrapolation(event)
    return beyond.central(law, event) if beyond else PathEstimator.rough(law, event)


def needs_paths(law: Law, event: Predicate) -> bool:
    if factors := law.factors(event):
        return any(needs_paths(*part) for part in factors.parts)
    return bool(law.sampled(event)) or PathEstimator.needs_paths(law, event)


class FactoredEstimator:
    """Evaluates each independent group's part of an event, and puts them together."""

    def __init__(self, factors: Factors, general: bool, target_error: float) -> None:
        self._each = each = [choose_estimator(*p, general, target_error) for p in factors.parts]
        values = np.array([one.value for one in each])
        nudged = values[:, None] + np.diag([one.error for one in each])
        self.value = float(factors.combine(list(values[:, None]))[0])
        self.error = float(np.linalg.norm(factors.combine(list(nudged)) - self.value))
        self.closed, self.exact = all(one.closed for one in each), all(one.exact for one in each)
        self.extrapolated = any(one.extrapolated for one in each)

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        factors = law.factors(event)
        assert factors is not None
        pairs = zip(self._each, factors.parts, strict=True)
        return factors.combine([estimator(*part, seed) for estimator, part in pairs])

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float:
        return mean * self.error / self.value if self.value else 0.0
