"""Diagnostics of a conditional fit, as tables."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, muted
from bayesmev.conditional import working
from bayesmev.conditional.sample import SCALES, ConditionalSample, fit_regressions
from bayesmev.margins.margin import intensity_of
from bayesmev.numerics.parameters import pick
from bayesmev.numerics.xp import Values


def regressions(sample: ConditionalSample) -> list[tuple[int, int, str, str]]:
    """Each regression's positions among the givens and the variables, and their names."""
    return [
        (g, j, given, name)
        for g, given in enumerate(sample.given)
        for j, name in enumerate(sample.names)
        if name != given
    ]


def _data(sample: ConditionalSample, given: str, j: int) -> tuple[np.ndarray, np.ndarray]:
    rows = sample._rows_given(given)
    return rows[:, sample.names.index(given)], rows[:, j]


def _own(point: Values, g: int, j: int) -> Values:
    return {key: point[key][g, j] for key in working.COEFFICIENTS}


def sandwich_errors(sample: ConditionalSample, point: Values) -> Values:
    errors = {key: np.zeros_like(point["a"]) for key in working.COEFFICIENTS}
    for g, j, given, _ in regressions(sample):
        negative = bool(point["negative"][g, j])
        free, _, sandwich = working.information(
            _own(point, g, j), *_data(sample, given, j), negative
        )
        for key, variance in zip(free, sandwich.diagonal(), strict=True):
            errors[key][g, j] = np.sqrt(abs(variance))
    return errors


def residual_table(sample: ConditionalSample, point: Values) -> pd.DataFrame:
    parts = []
    for g, j, given, name in regressions(sample):
        x, y = _data(sample, given, j)
        level = sample._table.column(given)[sample._table.complete][sample._extreme[given]]
        columns = {"given": given, "variable": name, "level": level, "standard_level": x}
        parts.append(
            pd.DataFrame({**columns, "residual": working.residuals(_own(point, g, j), x, y)})
        )
    return pd.concat(parts, ignore_index=True)


def independence_table(residuals: pd.DataFrame) -> pd.DataFrame:
    from scipy import stats

    rows = {}
    for key, part in residuals.groupby(["given", "variable"], sort=False):
        x, z = part["standard_level"], part["residual"]
        level, spread = stats.kendalltau(x, z), stats.kendalltau(x, (z - z.median()).abs())
        p_value = min(1.0, 2 * np.fmin(level.pvalue, spread.pvalue))
        rows[key] = {"tau": level.statistic, "tau_spread": spread.statistic, "p_value": p_value}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["given", "variable"])


def stability_table(sample: ConditionalSample, quantiles: Any) -> pd.DataFrame:
    highest = max(0.6, 1 - 30 / (sample.n_rows - sample.n_dropped))
    default = 1 - np.geomspace(0.5, 1 - highest, 8)
    rows = []
    for quantile in (
        default
        if quantiles is None
        else checks.floats(quantiles, "quantiles", 0.5 - 1e-12, 1).ravel()
    ):
        note, columns = "", {}
        try:
            with muted():
                again = sample._remade(quantile=float(quantile), screen=False)
            point = pick(fit_regressions([again]), 0)
            errors = sandwich_errors(again, point)
            columns = {
                "a": point["a"],
                "b": point["b"],
                "a_stderr": errors["a"],
                "b_stderr": errors["b"],
            }
        except InputError as error:
            note = str(error)
        for g, j, given, name in regressions(sample):
            own = {key: value[g, j] for key, value in columns.items()}
            rows.append(
                {"given": given, "variable": name, "quantile": quantile, **own, "note": note}
            )
    return pd.DataFrame(
        rows, columns=["given", "variable", "quantile", "a", "a_stderr", "b", "b_stderr", "note"]
    )


def disagreement_table(sample: ConditionalSample, point: Values, quantiles: Any) -> pd.DataFrame:
    if len(sample.given) < 2:
        raise InputError(
            "Disagreement needs at least two conditioning variables; leave out given=."
        )
    quantiles = checks.floats(quantiles, "quantiles", 0, 1).ravel()
    if (quantiles < sample.quantile).any():
        raise InputError(f"The quantiles must be at least the fitted one, {sample.quantile:.4g}.")
    scale, nodes, rows = SCALES[sample.scale], (np.arange(200) + 0.5) / 200, []

    def both(given: str, other: str, quantile: float) -> float:
        g, j = sample.given.index(given), sample.names.index(other)
        p, level = _own(point, g, j), scale.at(intensity_of(np.array(1 - quantile)))
        z = np.sort(working.residuals(p, *_data(sample, given, j)))
        needed = working.residuals(p, scale.at(intensity_of((1 - quantile) * nodes)), level)
        return float((1 - quantile) * (1 - np.searchsorted(z, needed) / len(z)).mean())

    for first, second in combinations(sample.given, 2):
        for quantile in quantiles:
            one, other = both(first, second, quantile), both(second, first, quantile)
            ratio = (
                1.0
                if one == other
                else max(one, other) / min(one, other)
                if min(one, other)
                else np.inf
            )
            rows.append((first, second, quantile, one, other, ratio))
    return pd.DataFrame(
        rows, columns=["first", "second", "quantile", "given_first", "given_second", "ratio"]
    )
