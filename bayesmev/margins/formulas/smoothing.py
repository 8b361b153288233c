"""Regressions on every row of a record, and the learning of how large their terms are."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev.margins.formulas.model_matrix import ModelMatrix

# A group's prior standard deviation has a flat prior on the log scale, over these multiples.
SPREADS = np.geomspace(0.01, 5, 40)
# The spread of a term that is not held back.
FREE = 1e3

# From the linear predictor: the log-likelihood, and each row's slope and minus its curvature.
RowLoglik = Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]]


def learn_spreads(
    information: np.ndarray, estimate: np.ndarray, spreads: np.ndarray, groups: list[np.ndarray]
) -> np.ndarray:
    """Each group's root mean square spread, given the others', with the likelihood taken as normal.

    ``estimate`` is the maximum under ``spreads``. This is the marginal likelihood of Wood (2011),
    averaged and not maximised, so that a weak term is never set to exactly nothing.
    """
    spectrum, axes = np.linalg.eigh(information)
    information, spreads = axes * np.maximum(spectrum, 0) @ axes.T, spreads.copy()
    pull = (information + np.diag(spreads**-2)) @ estimate
    for group in groups * 3:
        covariance = np.linalg.inv(information + np.diag(spreads**-2))
        precision = np.linalg.inv(covariance[np.ix_(group, group)])
        left, axes = np.linalg.eigh(precision - np.diag(spreads[group] ** -2))
        signal = axes.T @ precision @ (covariance @ pull)[group]
        variance = SPREADS[:, None] ** 2
        shrink = 1 + variance * np.maximum(left, 0)
        evidence = np.sum(signal**2 * variance / shrink - np.log(shrink), axis=1) / 2
        spreads[group] = np.sqrt(special.softmax(evidence) @ SPREADS**2)
    return spreads


def _newton(x: np.ndarray, loglik: RowLoglik, start: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    def objective(point: np.ndarray) -> float:
        return loglik(x @ point)[0] - np.sum((point / spreads) ** 2) / 2

    point = start
    for _ in range(100):
        _, slopes, bends = loglik(x @ point)
        # Rows far from a quantile have no curvature, and leaving them out saves most of the work.
        near, gradient = bends > 1e-6 * bends.max(), slopes @ x - point / spreads**2
        curvature = x[near].T * bends[near] @ x[near] + np.diag(spreads**-2 + 1e-3)
        step, value = np.linalg.solve(curvature, gradient), objective(point)
        if gradient @ step < 1e-6:
            return point
        trials = (point + step / 3**k for k in range(25))
        point = next((trial for trial in trials if objective(trial) > value), point)
    raise InputError("The formula's regression did not converge. Use fewer terms.")


def _penalised_fit(
    matrix: ModelMatrix,
    x: np.ndarray,
    logliks: list[RowLoglik],
    first: float,
    information: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients, the constant's first, and spreads. Each likelihood starts from the last."""
    x, held = np.column_stack([np.ones(len(x)), x]), np.append(False, matrix.penalised)
    spreads, point = np.where(held, 1.0, FREE), np.append(first, np.zeros(len(held) - 1))
    groups = [
        1 + np.flatnonzero(matrix.group_of == g) for g in np.unique(matrix.group_of[held[1:]])
    ]
    for stage, loglik in enumerate(logliks):
        if stage and groups:
            spreads = learn_spreads(x.T * information @ x, point, spreads, groups)
        point = _newton(x, loglik, point, spreads)
    return point, spreads[1:]


def quantile_regression(
    matrix: ModelMatrix, x: np.ndarray, y: np.ndarray, share: float, inflation: float
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The curve that ``share`` of the values exceed (Koenker and Bassett 1978).

    Gives its constant, its unit, and its coefficients and their spreads in that unit. The check
    loss is rounded off (Fasiolo et al. 2021), and scaled to be the likelihood that it acts as.
    """
    plain = np.column_stack([np.ones(len(x)), x])
    mean = np.linalg.solve(plain.T @ plain + 1e-3 * np.eye(plain.shape[1]), plain.T @ y)
    top = np.sort(y - plain @ mean)[-max(int(share * len(y)), 2) :]
    unit, level = float(np.mean(top - top[0]) or y.std()), float(np.quantile(y, 1 - share))

    def rounded(width: float) -> RowLoglik:
        def loglik(curve: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
            z = ((y - level) / unit - curve) / width
            above = special.expit(z)
            value = width * np.sum(special.log_expit(-z) + share * z)
            return (
                value / inflation,
                (above - share) / inflation,
                above * (1 - above) / width / inflation,
            )

        return loglik

    information = np.full(len(y), share / inflation)
    point, spreads = _penalised_fit(matrix, x, [rounded(w) for w in (1, 0.3, 0.1)], 0, information)
    constant = float(np.quantile(y - unit * x @ point[1:], 1 - share))
    return constant, unit, point[1:], spreads


def logistic_regression(
    matrix: ModelMatrix, x: np.ndarray, above: np.ndarray, inflation: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The rate at average conditions, and the coefficients of its logit with their spreads."""

    def loglik(logit: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        rate, value = special.expit(logit), np.sum(above * logit + special.log_expit(-logit))
        return value / inflation, (above - rate) / inflation, rate * (1 - rate) / inflation

    information = np.full(len(x), above.mean() / inflation)
    point, spreads = _penalised_fit(
        matrix, x, [loglik] * 3, special.logit(above.mean()), information
    )
    return float(special.expit(point[0])), point[1:], spreads
