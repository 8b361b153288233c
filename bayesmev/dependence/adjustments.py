"""The options of ``adjust=``, and the curvature adjustment."""

from collections.abc import Callable

import numpy as np

from bayesmev._core import advice, checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Space, batch_size, pick
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Adjust
from bayesmev.dependence.extremes import Extremes
from bayesmev.engines.likelihood import Likelihood
from bayesmev.engines.maximum import (
    curvature_adjusted,
    curvature_adjustment,
    find_maximum,
    search_maximum,
)

ADJUSTMENTS = ("sandwich", "margins", "tails", "memory")


def read_adjust(adjust: Adjust, extremes: Extremes) -> tuple[str, ...]:
    raw = "margins" in extremes.helpful and extremes.margins.fitted_first
    fitted = bool(extremes.margins.estimate)
    if adjust is True:
        allowed = {"sandwich": True, "margins": raw, "tails": fitted}
        adjust = [name for name in extremes.helpful if allowed[name]] + ["memory"]
    asked = [] if adjust is None or adjust is False else checks.listed(adjust)
    chosen = {checks.one_of(name, ADJUSTMENTS, "adjustment") for name in asked}
    if "margins" in chosen and not raw:
        raise InputError(
            "adjust='margins' needs raw data whose Pareto margins are fitted before the dependence."
        )
    if "tails" in chosen and not fitted:
        raise InputError("adjust='tails' needs fitted margins, not known or ranked ones.")
    chosen |= {"sandwich"} if extremes.composite else set()
    chosen -= set() if extremes.most_inflation > 1 else {"memory"}
    return tuple(name for name in ADJUSTMENTS if name in chosen)


def sandwich_map(likelihood: Likelihood, remedy: str) -> Callable[[Values], Values]:
    """The map of the parameters after which the likelihood has the sandwich's curvature."""
    remedy = "Leave 'sandwich' out of adjust=." if remedy == advice.POSTERIOR else remedy
    space = likelihood.space
    if 2 * space.size > len(likelihood.counts):
        raise InputError(
            "The sandwich adjustment needs at least twice as many extreme rows as the "
            f"{space.size} parameters, and has {len(likelihood.counts)}. Use fewer variables, a "
            "simpler family, or lower thresholds."
        )
    maximum, fault = search_maximum(likelihood)
    if fault:
        raise InputError(
            f"The sandwich adjustment needs a smooth maximum. {fault} "
            f"{remedy if maximum.is_spike else 'Try a simpler family.'}"
        )
    block, matrix = np.ix_(maximum.regular, maximum.regular), np.eye(space.size)
    matrix[block] = curvature_adjustment(
        maximum.optimum.curvature[block], maximum.variability[block]
    )
    centre = maximum.optimum.point
    return lambda values: space.values(curvature_adjusted(space.inverse(values), centre, matrix))


def carried_into_dependence(
    space: Space,
    under: Callable[[Values], Likelihood],
    estimate: Values,
    draws: Values,
    margins: Values,
    rng: np.random.Generator,
) -> Values:
    """Shift each dependence draw by what its own margins would have done to the estimate.

    The dependence is refitted under a few dozen margin draws. A regression on those gives every
    draw's shift, and its residuals the part that is not smooth, such as a change of rows.
    """
    size = batch_size(margins)
    # A parameter that must be positive moves the angles in proportion.
    features = np.column_stack(
        [
            np.log(margins[key]) if key in ("scale", "rate") else margins[key]
            for key in margins
            if "effects" not in key
        ]
    )
    features = np.column_stack([np.ones(size), (features - features.mean(0)) / features.std(0)])
    chosen = rng.permutation(size)[: 12 + 2 * features.shape[1]]
    maximum = find_maximum(under(estimate))
    refits = (find_maximum(under(pick(margins, draw)), [maximum.values]) for draw in chosen)
    points = np.array([refit.optimum.point for refit in refits])
    # A coordinate that runs to an edge would shift by the width of the search box.
    steady = maximum.regular & (np.ptp(points, axis=0) < 4)
    slopes = np.linalg.lstsq(features[chosen], points)[0]
    residuals = (points - features[chosen] @ slopes) * np.sqrt(
        len(chosen) / max(len(chosen) - len(slopes), 1)
    )
    shift = features[:, 1:] @ slopes[1:] + residuals[rng.integers(len(chosen), size=size)]
    return space.draws(space.inverse(draws) + shift * steady)
