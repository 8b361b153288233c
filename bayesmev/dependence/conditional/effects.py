"""Each regression's effects, which are fitted first and then taken out of its rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.matrices import matrix_root
from bayesmev._core.tuning import DEPENDENCE_SPREAD
from bayesmev.dependence.conditional import likelihood
from bayesmev.dependence.varying.slopes import lift, pivot_of
from bayesmev.dependence.varying.terms import penalised_groups, require_rows
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.smoothing import learn_spreads

ROUNDS, FIRST_POWER = 3, 0.3
# The rows hardly tell a slope from the mean of its residuals, so the pivot has a weak prior.
PIVOT_SPREAD = 0.5


class SlopeEffects(NamedTuple):
    """By variable. The conditioning one has none."""

    pivot: np.ndarray
    effects: np.ndarray
    # Square roots of the covariances of the pivot and the effects together.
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
    """By turns with ``b``. ``inflation`` takes the rows' scores, for storms."""
    require_rows(terms, columns)
    (size, dim), width, x = rows.shape, columns.shape[1], rows[:, given]
    found = SlopeEffects(
        np.zeros(dim), np.zeros((dim, width)), np.zeros((dim, 1 + width, 1 + width))
    )
    others, groups = np.flatnonzero(np.arange(dim) != given), penalised_groups(terms)
    spreads = np.tile(np.append(PIVOT_SPREAD, np.full(width, DEPENDENCE_SPREAD)), (dim, 1))
    design, powers = np.column_stack([np.ones(size), columns]), np.full(dim, FIRST_POWER)
    found.pivot[others] = pivot_of(rows[:, others].mean(axis=0) / x.mean())
    for turn in range(ROUNDS):
        if turn:
            y = found.at_average(rows, given, columns)[:, others].T
            problems = likelihood.Problems(x + 0 * y, y, np.full(y.shape, 1 / size))
            powers[others] = likelihood.maximise(problems, True, False)["b"].clip(-1, 0.7)
        for j in others:
            start = np.append(found.pivot[j], found.effects[j])
            how = powers[j], start, spreads[j], inflation
            point, information, found.roots[j] = _least_squares(x, rows[:, j], design, *how)
            found.pivot[j], found.effects[j] = point[0], point[1:]
            if groups:
                spreads[j] = learn_spreads(information, point, spreads[j], [g + 1 for g in groups])
    return found


def _least_squares(
    x: np.ndarray,
    y: np.ndarray,
    design: np.ndarray,
    b: float,
    start: np.ndarray,
    spreads: np.ndarray,
    inflation: Callable[[np.ndarray], float],
) -> tuple[np.ndarray, ...]:
    """The pivot and the effects, their information, and a root of their sandwich covariance."""
    from scipy.optimize import least_squares

    def left(point: np.ndarray) -> np.ndarray:
        z = (y - np.tanh(design @ point) * x) * x**-b
        return z - z.mean()

    def slopes(point: np.ndarray) -> np.ndarray:
        each = design * ((np.tanh(design @ point) ** 2 - 1) * x ** (1 - b))[:, None]
        return each - each.mean(axis=0)

    noise = max(left(start).std(), 1e-6) * np.sqrt(inflation(slopes(start) * left(start)[:, None]))
    search = least_squares(
        lambda point: np.append(left(point) / noise, point / spreads),
        start,
        lambda point: np.vstack([slopes(point) / noise, np.diag(1 / spreads)]),
        method="lm",
    )
    if not search.success:
        raise InputError("The effects of dependence= did not converge. Use fewer terms.")
    jacobian, z, prior = slopes(search.x) / noise, left(search.x), np.diag(spreads**-2)
    information = jacobian.T @ jacobian
    inverse = np.linalg.inv(information + prior)
    scatter = (jacobian.T * z**2) @ jacobian / max(z.var(), 1e-12) + prior
    return search.x, information, matrix_root(inverse @ scatter @ inverse)
