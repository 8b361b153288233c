"""From a user's request to a contour, or to design events."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.types import Columns
from bayesmev.design import rosenblatt
from bayesmev.design.bulk import BulkLaw
from bayesmev.design.curves import Curve
from bayesmev.design.direct import Transform, direct
from bayesmev.design.outline import Limits, Outline, doubts, read_limits
from bayesmev.design.peaks import Rows
from bayesmev.risk.counting import COUNTS
from bayesmev.risk.events import Comparison
from bayesmev.risk.expressions import Column
from bayesmev.risk.predictive_levels import PredictiveLevels

METHODS = ("direct", "iform", "highest_density", "and", "or")


def _read(
    own: PredictiveLevels, variables: Columns, years: float, count: str, most: int
) -> tuple[Rows, float]:
    names = own.context.names if variables is None else checks.columns(variables, own.context.names)
    if not 2 <= len(set(names)) == len(names) <= most:
        how_many = "two" if most == 2 else "two to four"
        raise InputError(f"This needs {how_many} different variables, not {list(names)}.")
    checks.one_of(count, COUNTS, "count")
    return Rows.of(own.context, names), checks.number(years, "years", 0, 1e9)


def _notes(own: PredictiveLevels, rows: Rows, years: float, closed: bool) -> tuple[str, ...]:
    conditions = own.context.conditions
    return announce([*doubts(rows, years, closed), *(conditions.warnings if conditions else ())])


def outline(
    own: PredictiveLevels,
    variables: Columns,
    years: float,
    method: str,
    count: str,
    limits: Limits,
    transform: Transform,
) -> Outline:
    method = checks.one_of(method, METHODS, "method")
    rows, years = _read(own, variables, years, count, 4 if method == "direct" else 2)
    if transform is not None and method != "direct":
        raise InputError("transform= belongs to the direct method.")
    bounds, closed = read_limits(rows, limits), method not in ("and", "or")
    with muted():
        if method == "direct":
            shape = direct(
                rows, years, count, bounds, transform, _own_levels(own, rows, years, count)
            )
        elif closed:
            law = BulkLaw.of(rows, max(own.models, key=lambda m: m.weight).draws, bounds)
            make = rosenblatt.iform if method == "iform" else rosenblatt.highest_density
            shape = make(law, _row_chance(own, rows.names[0], years, count), bounds)
            meaning = f"{shape.meaning} That is once in {years:g} years, counting {count}"
            meaning += (
                f" that last as long as those of {rows.names[0]}." if count == "storms" else "."
            )
            shape = replace(shape, meaning=meaning)
        else:
            shape = _curve(own, rows, years, count, method == "and").shape()
    assert own.context.record is not None
    labels, notes = (
        tuple(map(own.context.record.label, rows.names)),
        _notes(own, rows, years, closed),
    )
    return Outline(rows, shape, method, years, count, labels, own.context.described, notes)


def _own_levels(
    own: PredictiveLevels, rows: Rows, years: float, count: str
) -> Callable[[bool], np.ndarray]:
    """NaN for a variable to which the fit gives no such level."""
    found, signs = {}, own.models[0].centre.signs
    for name in rows.names:
        with suppress(InputError):
            found[name] = own.return_level(name, years, count=count)

    def level(name: str, far_end: bool) -> float:
        with suppress(InputError, KeyError), muted():
            return found[name].interval()[int(signs[name] > 0)] if far_end else found[name].value
        return np.nan

    return lambda far_end: np.array([level(name, far_end) for name in rows.names])


def _curve(own: PredictiveLevels, rows: Rows, years: float, count: str, both: bool) -> Curve:
    """Kept, since a curve and its design events are usually asked for together."""
    key, kept = (rows.names, years, count, both), own.context.kept_curves
    if key not in kept:
        kept[key] = Curve(own, rows, years, count, both)
    return kept[key]


def _row_chance(own: PredictiveLevels, name: str, years: float, count: str) -> float:
    level, high = (
        own.return_level(name, years, count=count).value,
        own.models[0].centre.signs[name] > 0,
    )
    return float(
        own.counting(Comparison(Column(name), level, high), count).probability(1 / years)[0]
    )


def _and_curve(
    own: PredictiveLevels, names: Columns, years: float, count: str
) -> tuple[Curve, Rows]:
    rows, years = _read(own, names, years, count, 2)
    _notes(own, rows, years, False)
    with muted():
        curve = _curve(own, rows, years, count, True)
        _ = curve.likelihood
    return curve, rows


def design_events(
    own: PredictiveLevels,
    names: Columns,
    years: float,
    count: str,
    intervals: bool,
    n: int = 1,
    rng: np.random.Generator | None = None,
) -> pd.DataFrame:
    """Drawn along the "and" curve by their density; or without ``rng``, its densest point."""
    curve, rows = _and_curve(own, names, years, count)
    places, density, length = curve.likelihood
    chosen = (
        places[[density.argmax()]]
        if rng is None
        else rng.choice(places, n, p=density * length / (density @ length))
    )
    points = curve.exactly(chosen)
    table = pd.DataFrame(points * curve.signs, columns=list(rows.names))
    if not intervals:
        return table
    distinct, which = np.unique(points, axis=0, return_inverse=True)
    ends = np.sort(
        np.array([curve.band_at(point) for point in distinct])[which.ravel()] * curve.signs, axis=1
    )
    parts = [table, *(pd.DataFrame(ends[:, k], columns=table.columns) for k in (0, 1))]
    return pd.concat(parts, axis=1, keys=["value", "lower", "upper"])
