"""A check of a family against how often pairs of variables are high together."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core import advice
from bayesmev._core.numerics.parameters import batch_size, pick
from bayesmev._core.numerics.points import Rule
from bayesmev.dependence.censored import CensoredExtremes
from bayesmev.fits.inference.fitted import FittedModel
from bayesmev.margins.margin import measure_of
from bayesmev.records.record import survival_ranks
from bayesmev.risk.laws import Law

# Levels, as multiples of the thresholds' share of rows. Above the thresholds alone there are too
# few joint exceedances to show how dependence changes with the level, which extrapolation rests on.
MULTIPLES, MOST_SHARE = np.array([0.15, 0.4, 1, 2.2, 5]), 0.5
FALSE_ALARM, DRAWS, MOST_PAIRS = 0.01, 200, 45


def joint_tail_p(fit: FittedModel) -> pd.Series:
    """For each pair, a chi-square test of the counts between levels. Empty if there is no test."""
    extremes = fit.extremes
    if not isinstance(extremes, CensoredExtremes) or len(extremes.names) < 2:
        return pd.Series(dtype=float)
    draws = pick(fit.draws, slice(None, None, max(1, batch_size(fit.draws) // DRAWS)))
    law, pairs = fit.model.law(draws), list(combinations(extremes.names, 2))[:MOST_PAIRS]
    return pd.Series({pair: _p_value(extremes, law, pair) for pair in pairs})


def _p_value(extremes: CensoredExtremes, law: Law, pair: tuple[str, str]) -> float:
    y = np.column_stack([extremes.record.oriented(name) for name in pair])
    y, levels = y[~np.isnan(y).any(axis=1)], extremes.levels[list(map(extremes.names.index, pair))]
    if len(y) < 20:
        return 1.0
    shares = MULTIPLES * min(np.mean(y > levels), MOST_SHARE / MULTIPLES[-1])
    # A run of ties that straddles a level counts as below it.
    high = 1 - survival_ranks(-y) < shares[:, None, None]
    measures = measure_of(np.maximum(high.mean(axis=1), 1e-9))
    both = law.over_rows(
        lambda at: np.array(
            [at.all_above(pair, np.tile(m, (at.size, 1)), Rule(0)) for m in measures]
        )
    )
    expected = len(y) * np.diff(both, axis=0, prepend=0)
    gap = np.diff(high.all(axis=2).sum(axis=1), prepend=0) - expected.mean(axis=1)
    # The added one keeps a single row, where almost none is expected, from deciding the test.
    noise = np.diag(expected.mean(axis=1).clip(0) + 1) * extremes.most_inflation
    return float(special.chdtrc(len(gap), gap @ np.linalg.solve(noise + np.cov(expected), gap)))


def overall(p_values: pd.Series) -> float:
    """By Bonferroni's rule."""
    return min(1.0, float(p_values.min()) * len(p_values)) if len(p_values) else np.nan


def misfit_warnings(name: str, p_values: pd.Series, in_blocks: bool) -> list[str]:
    if not overall(p_values) < FALSE_ALARM:
        return []
    first, second = p_values.idxmin()
    return [
        f"Even the best family, {name}, misses how often {first!r} and {second!r} are high "
        f"together from one level to the next (p = {overall(p_values):.1g}), so its extrapolation "
        f"is doubtful. {advice.CONDITIONAL_FOR_MAXIMA if in_blocks else advice.CONDITIONAL}"
    ]
