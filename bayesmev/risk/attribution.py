"""One fit's answers under two sets of conditions, compared draw by draw (Philip et al. 2020)."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.risk.estimate import Answer, Estimate

Contrast = Callable[[np.ndarray, np.ndarray], np.ndarray]
# A share of infinite ratios below this does not reach the interval.
TAIL = 0.025
NOTHING_TO_COMPARE = (
    "There is nothing to compare: under both sets of conditions, the fit finds the event "
    "impossible or has no such level. Ask about something less extreme."
)
INFINITE = (
    "The ratio is infinite in {:.0%} of the draws, where the event lies beyond the end point in "
    "the other conditions. Quote the lower end of the interval."
)


def infinite_share(draws: np.ndarray, axis: int = -1) -> np.ndarray:
    """Among those that are defined."""
    return np.isinf(draws).sum(axis) / np.maximum(np.sum(~np.isnan(draws), axis), 1)


def _contrasted(contrast: Contrast, posterior: bool, now: Answer, then: Answer) -> Answer:
    with np.errstate(all="ignore"):
        draws = contrast(now.draws(), then.draws())
        value = float(contrast(np.array(now.value), np.array(then.value)))
    if posterior and len(defined := draws[~np.isnan(draws)]):
        value = float(np.quantile(defined, 0.5, method="inverted_cdf"))
    if np.isnan(value):
        raise InputError(NOTHING_TO_COMPARE)
    far = now.extrapolated or then.extrapolated
    return Answer(value, partial(np.asarray, draws), {}, None, now.no_interval, far)


def compared(
    question: str, now: Estimate, then: Estimate, ratio: bool, more: Sequence[str] = ()
) -> Estimate:
    """Their ratio or their difference. ``then`` serves every row of ``now``'s conditions."""
    ours, theirs = vars(now), vars(then)["_answers"]
    each = partial(_contrasted, np.divide if ratio else np.subtract, ours["_chains"] is not None)
    answers = [each(answer, theirs[k % len(theirs)]) for k, answer in enumerate(ours["_answers"])]
    notes = [
        *now.warnings,
        *more,
        *(f"In the other conditions: {text}" for text in then.warnings if text not in now.warnings),
    ]
    infinite = np.max([infinite_share(answer.draws()) for answer in answers])
    if ratio and infinite > TAIL:
        notes.append(INFINITE.format(infinite))
    return Estimate(
        question,
        answers,
        ours["_axes"],
        coords=ours["_coords"],
        notes=notes,
        chains=ours["_chains"],
        count=now.count,
        conditions=f"{now.conditions}, against {then.conditions}",
        unit=now.unit,
    )
