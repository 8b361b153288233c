"""A Pareto tail whose threshold is drawn too (Northrop, Attalides and Jonathan 2017)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from bayesmev._core.numerics.points import sobol
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import THRESHOLD_HALVINGS
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import draw_tail, fit_tail
from bayesmev.margins.margin import ParetoMargin
from bayesmev.margins.memory import tail_inflation, time_blocks
from bayesmev.margins.shrinkage import overdispersion
from bayesmev.margins.thresholds import LEAST_EXCEEDANCES
from bayesmev.records.record import Record

SCORED_DRAWS, SCORES = 128, np.linspace(-5, 5, 81)


@dataclass(frozen=True, eq=False, kw_only=True)
class AveragedTail(ParetoMargin):
    """Each draw's tail starts at its own ``loc``, of which ``threshold`` is the lowest."""

    loc: np.ndarray
    fitted: ClassVar[tuple[str, ...]] = ("loc", "scale", "shape", "rate")

    @property
    def start(self) -> np.ndarray:
        return self.loc

    @property
    def _body_share(self) -> np.ndarray:
        return (1 - self.rate) / (1 - self.body.survival(self.loc))

    def from_level(self, level: float) -> "AveragedTail":
        """The maximum-likelihood tail above another threshold."""
        ordered = self.body.ordered
        excess = ordered[np.searchsorted(ordered, level, "right") :] - level
        scale, shape, rate, loc = np.array(
            [*fit_tail(excess), len(excess) / (len(ordered) + 1), level]
        )
        return replace(
            self, threshold=level, loc=loc, scale=scale, shape=shape, rate=rate, excess=excess
        )


def candidates(tail: AveragedTail, storm_size: float, halvings: int) -> list[AveragedTail]:
    """Each has half the exceedances of the last, for as long as a tail can be fitted to them."""
    counts = tail.n_above // 2 ** np.arange(1, min(halvings, THRESHOLD_HALVINGS) + 1)
    levels = tail.body.ordered[-counts[counts >= LEAST_EXCEEDANCES * np.sqrt(storm_size)] - 1]
    varied = (len(np.unique(tail.excess[tail.excess > u - tail.threshold])) > 4 for u in levels)
    return [tail, *(tail.from_level(float(u)) for u, ok in zip(levels, varied, strict=True) if ok)]


def draw_tails(tails: list[AveragedTail], record: Record, name: str, marks: np.ndarray) -> Values:
    """From four uniform numbers for each draw: of its threshold, shape, scale and rate.

    A threshold's prior weight is its share of the rows, and its score is on the top excesses.
    """
    y, blockings, each, scores = record.oriented(name), time_blocks(record, name), [], []
    y, size = y[~np.isnan(y)], marks.shape[1]
    # The scores have their own even points, so that the weights do not depend on the seed.
    marks = np.hstack([marks, sobol(SCORED_DRAWS, 4).T])
    inflations = [tail_inflation(record, name, tail) for tail in tails]
    for tail, inflation in zip(tails, inflations, strict=True):
        how = np.random.default_rng(0), 1 / inflation, None, marks[1:3]
        scale, shape = draw_tail(tail.excess, marks.shape[1], *how)
        worth = 1 / overdispersion((y > tail.threshold) - tail.rate, blockings)
        counts = worth * np.array([tail.n_above, len(y) - tail.n_above]) + 0.5
        rate = np.interp(
            special.ndtri(marks[3]), SCORES, special.betaincinv(*counts, special.ndtr(SCORES))
        )
        drawn = {"loc": 0 * rate + tail.threshold, "scale": scale, "shape": shape, "rate": rate}
        scores.append(_waic(replace(tail, **drawn).take((slice(size, None), None)), tails[-1]))
        each.append(drawn)
    weights = special.softmax(
        np.array(scores) / inflations[-1] + np.log([t.n_above for t in tails])
    )
    chosen = np.minimum(np.searchsorted(np.cumsum(weights), marks[0, :size]), len(tails) - 1)
    return {
        key: np.array([drawn[key] for drawn in each])[chosen, np.arange(size)] for key in each[0]
    }


def _waic(draws: AveragedTail, top: AveragedTail) -> float:
    """Of all the values, censored at the highest threshold (Watanabe 2010)."""
    excess = top.excess + (top.threshold - draws.threshold)
    terms = np.log(draws.rate) + gpd.log_density(excess, draws.scale, draws.shape)
    below = -draws.exponent_measure(np.nextafter(top.threshold, np.inf))
    terms = np.hstack([np.maximum(terms, -700), below])
    each = special.logsumexp(terms, axis=0) - np.log(len(terms)) - terms.var(axis=0)
    return float(each[:-1].sum() + each[-1] * (len(top.body.ordered) - top.n_above))
