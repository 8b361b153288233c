"""One fit's answers under two sets of conditions, compared draw by draw (Philip et al. 2020)."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.risk.estimate import Answer, Estimate

# A ratio that is defined in a smaller share of the draws is mostly their noise.
LEAST_DEFINED = 0.1
# A share of infinite ratios below this does not reach the interval.
TAIL = 0.025
NOTHING_TO_COMPARE = (
    "There is nothing to compare: under both sets of conditions, the fit finds the event "
    "impossible, or nearly so. Ask about something less extreme."
)
NEVER = (
    "The event is impossible under both sets of conditions in {:.0%} of the draws, which are left "
    "out. So the ratio holds only if it can happen at all; ask about something less extreme too."
)
INFINITE = (
    "The ratio is infinite in {:.0%} of the draws, where the event lies beyond the end point in "
    "the other conditions. Quote the lower end of the interval."
)


def infinite_share(draws: np.ndarray, axis: int = -1) -> np.ndarray:
    """Among those that are defined."""
    return np.isinf(draws).sum(axis) / np.maximum(np.sum(~np.isnan(draws), axis), 1)


def _contrasted(ratio: bool, posterior: bool, now: Answer, then: Answer) -> Answer:
    """A level that does not exist is infinite, and so is any change in it."""
    contrast = np.divide if ratio else np.subtract
    with np.errstate(all="ignore"):
        draws = contrast(now.draws(), then.draws())
        value = float(contrast(now.value, then.value))
    if not ratio:
        draws, value = (
            np.where(np.isnan(draws), np.inf, draws),
            value if np.isfinite(value) else np.inf,
        )
    if posterior and (ratio or np.isfinite(value)):
        defined = draws[~np.isnan(draws)]
        enough = len(defined) >= LEAST_DEFINED * len(draws)
        value = float(np.quantile(defined, 0.5, method="inverted_cdf")) if enough else np.nan
    if np.isnan(value):
        raise InputError(NOTHING_TO_COMPARE)
    far = now.extrapolated or then.extrapolated
    return Answer(value, partial(np.asarray, draws), {}, None, now.no_interval, far)


def compared(
    question: str, now: Estimate, then: Estimate, ratio: bool, posterior: bool, more: Sequence[str]
) -> Estimate:
    """Their ratio or their difference. ``then`` serves every row of ``now``'s conditions."""
    ours, theirs = vars(now), vars(then)["_answers"]
    each = partial(_contrasted, ratio, posterior)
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
        is_level=not ratio,
        count=now.count,
        conditions=f"{now.conditions}, against {then.conditions}",
        unit=now.unit,
        left_out=NEVER,
    )
