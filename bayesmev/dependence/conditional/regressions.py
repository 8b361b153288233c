"""The conditional model's regressions: one for each variable, given each conditioning one."""

from collections.abc import Sequence

import numpy as np

from bayesmev._core.numerics.parameters import chunks, stacked
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.conditional import likelihood
from bayesmev.dependence.conditional.extremes import ConditionalExtremes


def regressions(extremes: ConditionalExtremes) -> list[tuple[int, int, str, str]]:
    """Each regression's positions among the givens and the variables, and their names."""
    return [
        (g, j, given, name)
        for g, given in enumerate(extremes.given)
        for j, name in enumerate(extremes.names)
        if name != given
    ]


def regression_data(
    extremes: ConditionalExtremes, given: str, j: int
) -> tuple[np.ndarray, np.ndarray]:
    rows = extremes.rows_given(given)
    return rows[:, extremes.names.index(given)], rows[:, j]


def coefficients_of(point: Values, g: int, j: int) -> Values:
    return {key: point[key][g, j] for key in likelihood.COEFFICIENTS}


def sandwich_errors(extremes: ConditionalExtremes, point: Values) -> Values:
    errors = {key: np.zeros_like(point["a"]) for key in likelihood.COEFFICIENTS}
    for g, j, given, _ in regressions(extremes):
        negative = bool(point["negative"][g, j])
        free, _, sandwich, pulls = likelihood.information(
            coefficients_of(point, g, j), *regression_data(extremes, given, j), negative
        )
        variances = sandwich.diagonal() * extremes.inflation_given(given, pulls)
        for key, variance in zip(free, variances, strict=True):
            errors[key][g, j] = np.sqrt(abs(variance))
    return errors


def fit_regressions(samples: Sequence[ConditionalExtremes]) -> Values:
    """Maximum likelihood for like samples at once; arrays are (sample, given, variable)."""
    first, d = samples[0], len(samples[0].names)
    shape = (len(samples), len(first.given), d)
    found = {key: np.zeros(shape) for key in (*likelihood.COEFFICIENTS, "loglik", "negative")}
    for g, name in enumerate(first.given):
        i, tables = first.names.index(name), [each.rows_given(name) for each in samples]
        rows, sizes = stacked(tables), np.array([len(table) for table in tables])
        weight = (np.arange(rows.shape[1]) < sizes[:, None]) / sizes[:, None]
        # A variable given itself has slope one and no residual.
        found["a"][:, g, i] = 1.0
        sample, j = np.nonzero(np.broadcast_to(np.arange(d) != i, (len(samples), d)))
        for part in chunks(len(j), rows.shape[1], 100_000):
            s, column = sample[part], j[part]
            problems = likelihood.Problems(rows[s, :, i], rows[s, :, column], weight[s])
            for key, value in likelihood.maximise(
                problems, first.scale == "laplace", first.constrain
            ).items():
                found[key][s, g, column] = value * sizes[s] if key == "loglik" else value
    return found
