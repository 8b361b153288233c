"""From a user's request to a contour, or to design events."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.types import Columns
from bayesmev.risk.contours import rosenblatt
from bayesmev.risk.contours.bulk import BulkLaw
from bayesmev.risk.contours.curves import Curve
from bayesmev.risk.contours.direct import Transform, direct
from bayesmev.risk.contours.limits import FitLevels, Limits, limits_reached, read_limits
from bayesmev.risk.contours.outline import Outline, Shape, doubts
from bayesmev.risk.contours.peaks import Rows
from bayesmev.risk.counting import COUNTS
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import Comparison
from bayesmev.risk.predictive_levels import PredictiveLevels

METHODS = ("direct", "iform", "highest_density", "and", "or")


def _read(
    predictive: PredictiveLevels, variables: Columns, years: float, count: str, most: int
) -> tuple[Rows, float]:
    names = (
        predictive.context.names
        if variables is None
        else checks.columns(variables, predictive.context.names)
    )
    if not 2 <= len(set(names)) == len(names) <= most:
        how_many = "two" if most == 2 else "two to four"
        raise InputError(f"This needs {how_many} different variables, not {list(names)}.")
    checks.one_of(count, COUNTS, "count")
    if predictive.context.population:
        raise InputError("A contour is for all the storms; ask it without at(population=).")
    return Rows.of(predictive.context, names), checks.number(years, "years", 0, 1e9)


def _of_populations(predictive: PredictiveLevels, rows: Rows, years: float) -> list[str]:
    """Where populations other than the largest bring most of a variable's risk."""
    for name in rows.names if predictive.populations else ():
        with suppress(InputError), muted():
            level = predictive.return_level(name, years).value
            event = Comparison(Column(name), level, predictive.context.signs[name] > 0)
            if predictive.shares(event)[predictive.populations[0]] < 0.5:
                return [
                    "A closed contour takes its shape from all the rows, so it understates how "
                    "often a second storm population raises the variables together. Use "
                    "method='and', or the return level of your response."
                ]
    return []


def _notes(predictive: PredictiveLevels, rows: Rows, years: float, closed: bool) -> tuple[str, ...]:
    conditions = predictive.context.conditions
    return announce(
        [
            *predictive.context.doubts_about(rows.names),
            *doubts(rows, years, closed),
            *(_of_populations(predictive, rows, years) if closed else ()),
            *(conditions.warnings if conditions else ()),
            *(_pooled(predictive) if closed else ()),
        ]
    )


def _pooled(predictive: PredictiveLevels) -> list[str]:
    """A closed contour reads the dependence from the record, which holds all its conditions."""
    varying, scenario = predictive.context.varying, predictive.scenario
    bases = [b for effects in varying.alongside for b in effects.terms.bases] if varying else []
    fixed = sorted({b.column for b in bases} & {*scenario.fixed, *scenario.spans})
    note = (
        (
            f"The dependence changes with {listed(fixed)}, but a closed contour takes it from "
            "the whole record. Use method='and' or 'or' for the dependence of these conditions."
        )
        if fixed
        else ""
    )
    return [note] * bool(fixed)


def outline(
    predictive: PredictiveLevels,
    variables: Columns,
    years: float,
    method: str,
    count: str,
    limits: Limits,
    transform: Transform,
) -> Outline:
    method = checks.one_of(method, METHODS, "method")
    rows, years = _read(predictive, variables, years, count, 4 if method == "direct" else 2)
    if transform is not None and method != "direct":
        raise InputError("transform= belongs to the direct method.")
    closed, reached = method not in ("and", "or"), []
    if limits is not None and not closed:
        raise InputError(f"limits= belongs to the closed contours, not to the {method!r} curve.")
    with muted():
        if closed:
            fit_levels = _fit_levels(predictive, rows, years, count)
            bounds = read_limits(rows, limits, fit_levels)
            if method == "direct":
                shape = direct(rows, years, count, bounds, transform, fit_levels)
            else:
                shape = _on_normal_scores(predictive, rows, years, count, method, bounds)
            reached = limits_reached(rows, bounds[0], shape.points)
        else:
            shape = _curve(predictive, rows, years, count, method == "and").shape()
    assert predictive.context.record is not None
    labels, notes = (
        tuple(map(predictive.context.record.label, rows.names)),
        _notes(predictive, rows, years, closed),
    )
    described = predictive.context.described
    return Outline(rows, shape, method, years, count, labels, described, notes, tuple(reached))


def _on_normal_scores(
    fit: PredictiveLevels, rows: Rows, years: float, count: str, method: str, limits: np.ndarray
) -> Shape:
    law = BulkLaw.of(rows, max(fit.models, key=lambda model: model.weight).draws)
    chance = _row_chance(fit, rows.names[0], years, count)
    if method == "iform":
        shape = rosenblatt.iform(law.points, chance, limits)
    else:
        shape = rosenblatt.highest_density(law.points, law.log_density, chance, limits)
    meaning = f"{shape.meaning} That is once in {years:g} years, counting {count}"
    meaning += f" that last as long as those of {rows.names[0]}." if count == "storms" else "."
    return replace(shape, meaning=meaning)


def _fit_levels(predictive: PredictiveLevels, rows: Rows, years: float, count: str) -> FitLevels:
    """NaN for a variable to which the fit gives no such level."""
    found, signs = {}, predictive.models[0].centre.signs
    for name in rows.names:
        with suppress(InputError):
            found[name] = predictive.return_level(name, years, count=count)

    def level(name: str, far_end: bool) -> float:
        with suppress(InputError, KeyError), muted():
            return found[name].interval()[int(signs[name] > 0)] if far_end else found[name].value
        return np.nan

    return lambda far_end: np.array([level(name, far_end) for name in rows.names])


def _curve(predictive: PredictiveLevels, rows: Rows, years: float, count: str, both: bool) -> Curve:
    """Kept, since a curve and its design events are usually asked for together."""
    key, kept = (rows.names, years, count, both), predictive.context.kept_curves
    if key not in kept:
        kept[key] = Curve(predictive, rows, years, count, both)
    return kept[key]


def _row_chance(predictive: PredictiveLevels, name: str, years: float, count: str) -> float:
    level, high = (
        predictive.return_level(name, years, count=count).value,
        predictive.models[0].centre.signs[name] > 0,
    )
    return float(
        predictive.counting(Comparison(Column(name), level, high), count).probability(1 / years)[0]
    )


def _and_curve(
    predictive: PredictiveLevels, names: Columns, years: float, count: str
) -> tuple[Curve, Rows]:
    rows, years = _read(predictive, names, years, count, 2)
    _notes(predictive, rows, years, False)
    with muted():
        curve = _curve(predictive, rows, years, count, True)
        _ = curve.likelihood
    return curve, rows


def design_events(
    predictive: PredictiveLevels,
    names: Columns,
    years: float,
    count: str,
    intervals: bool,
    n: int = 1,
    rng: np.random.Generator | None = None,
) -> pd.DataFrame:
    """Drawn along the "and" curve by their density; or without ``rng``, its densest point."""
    curve, rows = _and_curve(predictive, names, years, count)
    places, density, length = curve.likelihood
    chosen = (
        places[[density.argmax()]]
        if rng is None
        else rng.choice(places, n, p=density * length / (density @ length))
    )
    points = curve.exactly(chosen)
    table = pd.DataFrame(points * curve.signs + 0.0, columns=list(rows.names))
    if not intervals:
        return table
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    ends = np.sort(
        np.array([curve.band_at(point) for point in distinct])[which.ravel()] * curve.signs, axis=1
    )
    parts = [table, *(pd.DataFrame(ends[:, k], columns=table.columns) for k in (0, 1))]
    return pd.concat(parts, axis=1, keys=["value", "lower", "upper"])
