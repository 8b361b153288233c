"""Each regression's effects, which are fitted first and then taken out of its rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.matrices import matrix_root
from bayesmev._core.tuning import DEPENDENCE_SPREAD
from bayesmev.dependence.conditional import likelihood
from bayesmev.dependence.varying.slopes import lift, linearised, pivot_of, stepped
from bayesmev.dependence.varying.terms import penalised_groups, require_rows
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.smoothing import learn_spreads

ROUNDS, STEPS = 4, 30


class SlopeEffects(NamedTuple):
    """By variable. The conditioning one has none."""

    pivot: np.ndarray
    effects: np.ndarray
    # Square roots of their covariances.
    roots: np.ndarray

    def at_average(self, rows: np.ndarray, given: int, columns: np.ndarray) -> np.ndarray:
        return rows - lift(self.pivot, columns @ self.effects.T) * rows[:, [given]]


def fit_effects(
    terms: ModelMatrix,
    rows: np.ndarray,
    given: int,
    columns: np.ndarray,
    inflation: Callable[[np.ndarray], float],
) -> SlopeEffects:
    """By turns with ``a`` and ``b``. ``inflation`` takes the rows' scores, for storms."""
    require_rows(terms, columns)
    (size, dim), width, x = rows.shape, columns.shape[1], rows[:, given]
    found = SlopeEffects(np.zeros(dim), np.zeros((dim, width)), np.zeros((dim, width, width)))
    others, groups = np.flatnonzero(np.arange(dim) != given), penalised_groups(terms)
    spreads = np.full((dim, width), DEPENDENCE_SPREAD)
    for _ in range(ROUNDS):
        y = found.at_average(rows, given, columns)[:, others].T
        problems = likelihood.Problems(x + 0 * y, y, np.full(y.shape, 1 / size))
        point = likelihood.maximise(problems, True, False)
        for j, a, b in zip(others, point["a"], point["b"].clip(-1, 0.9), strict=True):
            found.pivot[j], effects, worth = pivot_of(a), found.effects[j].copy(), 0.0
            for _ in range(STEPS):
                slopes, left = linearised(x, rows[:, j], columns, effects, found.pivot[j], b, True)
                worth = worth or 1 / inflation(slopes * left[:, None])
                information = worth * slopes.T @ slopes
                precision = information + np.diag(spreads[j] ** -2)
                target = np.linalg.solve(precision, information @ effects + worth * left @ slopes)
                gap, effects = target - effects, stepped(effects, target, columns)
                if gap @ precision @ gap < 1e-2:
                    break
            else:
                raise InputError("The effects of dependence= did not converge. Use fewer terms.")
            found.effects[j], inverse = effects, np.linalg.inv(precision)
            scatter = worth * (slopes.T * left**2) @ slopes + np.diag(spreads[j] ** -2)
            found.roots[j] = matrix_root(inverse @ scatter @ inverse)
            if groups:
                spreads[j] = learn_spreads(information, effects, spreads[j], groups)
    return found
