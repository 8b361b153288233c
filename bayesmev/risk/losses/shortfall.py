"""The mean of a loss, or of another quantity, where the loss passes a quantile."""

from dataclasses import replace

import numpy as np

from bayesmev.risk.events.expressions import Expression
from bayesmev.risk.events.predicates import Comparison
from bayesmev.risk.laws import DRAW
from bayesmev.risk.losses.draws import Draws
from bayesmev.risk.losses.exceedance import Exceedance
from bayesmev.risk.losses.functions import evaluated, recorded

MOST_DRAWS, OUTCOMES_EACH = 256, 400
# The ladder starts so many times commoner than the quantile, and ends so many times rarer.
COMMONER, RARER = 6, 1e4
# A ladder starts no further out than so many rows of the record reach.
LEAST_ROWS = 30


def shortfalls(draws: Draws, loss: Expression, probability: float) -> tuple[np.ndarray, np.ndarray]:
    """The quantile, and the mean beyond it (Acerbi and Tasche 2002)."""
    seen = np.sort(evaluated(loss, recorded(loss, draws.fit.context)[1]))[::-1]
    share = min(max(COMMONER * probability, LEAST_ROWS / len(seen)), (1 + probability) / 2)
    start = float(seen[min(int(share * len(seen)), len(seen) - 1)])
    found = Exceedance.of(draws, loss, start, probability / RARER)
    quantiles, beyond = found.solved(probability)
    return quantiles, quantiles + beyond / probability


def part_of_shortfall(
    draws: Draws, loss: Expression, part: Expression, quantiles: np.ndarray
) -> tuple[float, np.ndarray]:
    """A line that gives the part's mean from the loss's: one slope, and each draw's intercept.

    It is linear in the part, so the parts of a sum add up to it.
    """
    models = [replace(model, plug_in=False) for model in draws.fit.models]
    drawn = replace(draws, fit=replace(draws.fit, models=models))
    event = Comparison(loss, float(np.quantile(quantiles[1:], 0.1)))
    how = OUTCOMES_EACH * len(draws), np.random.default_rng(0), True
    rows = drawn.outcomes(event, drawn.chances(event)[0], *how)
    whole, own, draw = evaluated(loss, rows), evaluated(part, rows), rows[DRAW]
    kept = whole > quantiles[1:][draw]
    whole, own, draw = whole[kept], own[kept], draw[kept]
    # Ranks serve as the instrument, since the losses may have no variance.
    ranks = np.argsort(np.argsort(whole)) - (len(whole) - 1) / 2
    slope = float(ranks @ own / (ranks @ whole)) if np.ptp(whole) else 0.0
    left = own - slope * whole
    sums, counts = (np.bincount(draw, x, len(draws)) for x in (left, None))
    # One outcome's worth of the common mean serves a draw that has few.
    intercepts = (sums + left.mean()) / (counts + 1)
    return slope, np.append(intercepts.mean(), intercepts)
