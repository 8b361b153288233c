"""An event's probability where conditions are left open: the mean over rows of covariates.

The centre is evaluated in every row. Each draw then takes its own few rows, chosen in proportion to
what they add there, which keeps the mean unbiased and its noise small.
"""

from functools import partial

import numpy as np

from bayesmev.risk import estimators
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.laws import Law, ProbabilityEstimator
from bayesmev.risk.mixtures import MixtureLaw, SumEstimator
from bayesmev.risk.path_estimator import TARGET_ERROR, event_for

# How many rows a draw takes, where the event has a closed form and where it has none.
CLOSED_ROWS, PATH_ROWS = 12, 4
# The relative error that each part of a sum of laws is taken to.
PART_ERROR = 6e-3


def _is_open(law: Law, event: Predicate, general: bool = False) -> bool:
    """One variable's own comparisons need only its margin, which takes the mean itself."""
    if law.sampled(event):
        return False
    return law.is_open(event.names) and (general or len(event.names) > 1 or not Box.fits(event))


def _in_every_row(centre: Law) -> Law:
    assert centre.conditions is not None
    rows = np.arange(len(centre.conditions.weights))
    return centre.take(0 * rows).at_rows(rows)


def rough(centre: Law, event: Predicate) -> np.ndarray:
    if isinstance(centre, MixtureLaw):
        return np.sum(centre.weights * [rough(part, event) for part in centre.parts], axis=0)
    if centre.conditions is None or not _is_open(centre, event):
        return estimators.rough(centre, event)
    each = estimators.rough(_in_every_row(centre), event)
    return centre.conditions.mean(each[None], centre.conditions.weights)


def needs_paths(centre: Law, event: Predicate) -> bool:
    if isinstance(centre, MixtureLaw):
        return any(needs_paths(part, event) for part in centre.parts)
    fixed = centre.at_rows(np.zeros(1, dtype=int)) if _is_open(centre, event) else centre
    return estimators.needs_paths(fixed, event)


class AveragingEstimator:
    """Stands in for a ``PathEstimator``."""

    def __init__(self, centre: Law, event: Predicate, general: bool, target_error: float) -> None:
        assert centre.conditions is not None
        self._conditions, weights = centre.conditions, centre.conditions.weights
        each = estimators.rough(_in_every_row(centre), event) if len(weights) > 1 else np.ones(1)
        main = np.argmax(weights * each, keepdims=True)
        self._inner = inner = estimators.choose_estimator(
            centre.at_rows(main), event, general, target_error
        )
        self.closed, self.exact = inner.closed, inner.exact
        self.extrapolated = inner.extrapolated
        # The rough values share nearly all of their error with that of the main row.
        each = np.minimum(each * (inner.value / each[main] if each[main] > 0 else 1.0), 1.0)
        self.value = float(self._conditions.mean(each, weights))
        self.error = inner.error * self.value / inner.value if inner.value else 0.0
        self._order = np.argsort(each)
        parts = [(0.6, each), (0.3, np.sqrt(each)), (0.1, 0 * each + 1)]
        mixed = sum(share * (part + 1e-300) / (weights @ part + 1e-300) for share, part in parts)
        self._chance = (weights * mixed)[self._order]

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        weights = self._conditions.weights
        count = CLOSED_ROWS if self.closed else PATH_ROWS
        if len(weights) <= count:
            rows = np.tile(np.arange(len(weights)), (law.size, 1))
            shares = weights[rows]
        else:
            marks = (law.turns[:, None] + np.arange(count)) / count
            taken = np.minimum(np.searchsorted(np.cumsum(self._chance), marks), len(weights) - 1)
            rows = self._order[taken]
            shares = weights[rows] / (count * self._chance[taken])
        draws = np.repeat(np.arange(law.size), rows.shape[1])
        each = self._inner(law.take(draws).at_rows(rows.ravel()), event_for(event, draws), seed)
        return self._conditions.mean(each.reshape(rows.shape), shares)

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float:
        return mean * self.error / self.value if self.value else 0.0


def estimator_for(
    centre: Law, event: Predicate, general: bool = False, target_error: float = TARGET_ERROR
) -> ProbabilityEstimator:
    if isinstance(centre, MixtureLaw):
        error = max(target_error, PART_ERROR)
        choose = partial(estimator_for, general=general, target_error=error)
        return SumEstimator(centre, event, choose)
    kind = AveragingEstimator if _is_open(centre, event, general) else estimators.choose_estimator
    return kind(centre, event, general, target_error)
