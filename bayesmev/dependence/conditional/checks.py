"""Diagnostics of a conditional fit, as tables."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import pick
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Numbers
from bayesmev.dependence.conditional import likelihood
from bayesmev.dependence.conditional.extremes import ConditionalExtremes
from bayesmev.dependence.conditional.regressions import (
    coefficients_of,
    fit_regressions,
    regression_data,
    regressions,
    sandwich_errors,
)
from bayesmev.margins.margin import measure_of
from bayesmev.margins.scales import SCALES


def residual_table(extremes: ConditionalExtremes, point: Values) -> pd.DataFrame:
    parts = []
    for g, j, given, name in regressions(extremes):
        x, y = regression_data(extremes, given, j)
        level = extremes.margins.in_units(extremes.record).column(given)[extremes.record.complete][
            extremes.extreme[given]
        ]
        columns = {"given": given, "variable": name, "level": level, "standard_level": x}
        parts.append(
            pd.DataFrame(
                {**columns, "residual": likelihood.residuals(coefficients_of(point, g, j), x, y)}
            )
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


def stability_table(extremes: ConditionalExtremes, quantiles: Numbers | None) -> pd.DataFrame:
    highest = max(0.6, 1 - 30 / extremes.record.n_complete)
    default = 1 - np.geomspace(0.5, 1 - highest, 8)
    rows = []
    for quantile in (
        default
        if quantiles is None
        else checks.floats(quantiles, "quantiles", 0.5 - 1e-12, 1).ravel()
    ):
        note, columns = "", {}
        try:
            again = extremes.conditioned_at(float(quantile))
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
        for g, j, given, name in regressions(extremes):
            of_pair = {key: value[g, j] for key, value in columns.items()}
            rows.append(
                {"given": given, "variable": name, "quantile": quantile, **of_pair, "note": note}
            )
    return pd.DataFrame(
        rows, columns=["given", "variable", "quantile", "a", "a_stderr", "b", "b_stderr", "note"]
    )


def disagreement_table(
    extremes: ConditionalExtremes, point: Values, quantiles: Numbers | None
) -> pd.DataFrame:
    if len(extremes.given) < 2:
        raise InputError(
            "Disagreement needs at least two conditioning variables; leave out given=."
        )
    quantiles = checks.floats(quantiles, "quantiles", 0, 1).ravel()
    if (quantiles < extremes.quantile).any():
        raise InputError(f"The quantiles must be at least the fitted one, {extremes.quantile:.4g}.")
    scale, nodes, rows = SCALES[extremes.scale], (np.arange(200) + 0.5) / 200, []

    def both(given: str, other: str, quantile: float) -> float:
        g, j = extremes.given.index(given), extremes.names.index(other)
        p, level = coefficients_of(point, g, j), scale.at(measure_of(np.array(1 - quantile)))
        z = np.sort(likelihood.residuals(p, *regression_data(extremes, given, j)))
        needed = likelihood.residuals(p, scale.at(measure_of((1 - quantile) * nodes)), level)
        return float((1 - quantile) * (1 - np.searchsorted(z, needed) / len(z)).mean())

    for first, second in combinations(extremes.given, 2):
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
