"""An assessment's physical limits: the user's, those that the record shows, and their masses."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from bayesmev._core import checks
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev._core.tuning import NEAR_ZERO
from bayesmev._core.types import Formula
from bayesmev._core.types import Limits as GivenLimits
from bayesmev.fits.inference.assessed import Finding
from bayesmev.margins.formulas.text import SCALING, Part, read_formula, written
from bayesmev.margins.gev import floor_of
from bayesmev.margins.limits import CALM, EXTREME, Limits, between_limits
from bayesmev.margins.masses import Mass
from bayesmev.margins.memory import time_blocks
from bayesmev.margins.model import MarginModel
from bayesmev.margins.pareto import cap_warnings
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.regression import Regression
from bayesmev.margins.regression_fit import fit_regression
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.margins.shrunk_fit import offered_matrix
from bayesmev.margins.thresholds import is_automatic, read_thresholds
from bayesmev.records.record import Record
from bayesmev.records.tides.covariates import tidal
from bayesmev.risk.context import Doubt
from bayesmev.workflow.assess.choices import Choices
from bayesmev.workflow.assess.findings import EDGED, NONE_FOUND, of_terms
from bayesmev.workflow.assess.terms import offered_terms

Fitted = tuple[MarginModel, list[Finding], Formula]
LEAST_BETWEEN = 10
# A mass that varies by under this share of itself is not said to change.
SLIGHT_CHANGE = 0.1
# Zero is no limit of a temperature in these units.
DEGREES = re.compile(r"(?i)\s*(°|deg(rees?)?[ _]?)?(c|f|celsius|fahrenheit)\s*")


def given_limits(limits: GivenLimits, record: Record) -> dict[str, tuple[float, float]]:
    """By variable, with an infinite end for None."""
    if limits is not None and not isinstance(limits, Mapping):
        raise InputError(
            "limits must map a variable to its (low, high), such as "
            f"{{{record.names[0]!r}: (0, None)}}, not {checks.shown(limits)}."
        )
    found = {}
    for name, ends in (limits or {}).items():
        (name,) = checks.columns([str(name)], record.names)
        pair = ends.tolist() if isinstance(ends, np.ndarray) else ends
        pair = pair if isinstance(pair, list | tuple) else ()
        if len(pair) != 2 or not all(map(_is_end, pair)):
            raise InputError(
                f"The limits of {name!r} must be (low, high), each a number or None, not "
                f"{checks.shown(ends)}."
            )
        low = -np.inf if pair[0] is None else float(pair[0])
        high = np.inf if pair[1] is None else float(pair[1])
        if not low < high:
            raise InputError(f"The low limit of {name!r} must be below its high one, not {ends}.")
        x = record.column(name)
        if len(outside := np.flatnonzero((x < low) | (x > high))):
            raise InputError(
                f"{name!r} is outside its limits, {low:g} to {high:g}, in {len(outside):,} of its "
                f"rows; the first is {x[outside[0]]:g} at {record.index[outside[0]]}. Set errors "
                "to NaN, clip readings that only overshoot, or widen the limits."
            )
        found[name] = low, high
    return found


def _is_end(end: object) -> bool:
    return end is None or (isinstance(end, Real) and not isinstance(end, bool) and end == end)


def limits_argument(limits: GivenLimits) -> dict[str, tuple] | None:
    """With plain numbers, for the call that repeats a fit."""
    return {
        str(name): tuple(None if x is None or np.isinf(x) else float(x) for x in ends)
        for name, ends in (limits or {}).items()
    } or None


def near_zero(x: np.ndarray, unit: str | None) -> np.ndarray:
    """Whether zero is a limit of the values along the last axis, none of which is missing."""
    least = x.min(axis=-1)
    close = (least >= 0) & (least <= NEAR_ZERO * np.median(x, axis=-1))
    return close & (not DEGREES.fullmatch(unit or ""))


def _shown_by(record: Record, name: str) -> tuple[float, float]:
    """Zero, if the values come close to it; and a pile on the calm side."""
    x, high = record.column(name), np.inf
    low = 0.0 if near_zero(x[~np.isnan(x)], record.units.get(name)) else -np.inf
    if np.isfinite(pile := floor_of(record.oriented(name))):
        low, high = (low, 0.0 - pile) if name in record.lower else (pile, high)
    return low, high


def with_limits(
    record: Record, given: Mapping[str, tuple[float, float]]
) -> tuple[Record, list[Finding]]:
    limits, found, done = {}, [], ["No answer passes a limit."]
    for name in record.names:
        ends = given.get(name) or _shown_by(record, name)
        if not np.isfinite(ends).any() or (name in tidal(record) and name not in given):
            continue
        if name in tidal(record):
            raise InputError(
                f"limits= cannot be used for {name!r}, since its tide is added to a surge that "
                "knows no limit. Leave it out of limits=, or pass tide=None."
            )
        limits[name], x = ends, record.column(name)
        sides = zip(("below", "above"), ends, strict=True)
        said = " or ".join(f"{side} {end:g}" for side, end in sides if np.isfinite(end))
        said = f"{name} is {'' if name in given else 'taken to be '}never {said}"
        shares = ((end, np.sum(x == end) / np.sum(~np.isnan(x))) for end in ends)
        piles = [f"{end:g} in {100 * share:.3g}% of rows" for end, share in shares if share]
        found.append(said + f", and is {listed(piles)}" * bool(piles))
    if not (record := replace(record, limits=limits)).limits:
        return record, []
    each = modelled(record, False)
    if rescaled := [name for name in each if each[name].rescaled]:
        done.append(f"The log of the distance from the limit is modelled for {listed(rescaled)}.")
    if any(each[name].on(record.oriented(name)) for name in each):
        done.append("A value on a limit has a chance of its own.")
    if assumed := [name for name in limits if name not in given]:
        done.append(f"To lift a limit, pass limits={{{assumed[0]!r}: (None, None)}}.")
    more = f"; and so on for {len(found) - 8} more" * (len(found) > 8)
    return record, [Finding("limits", f"{'; '.join(found[:8])}{more}.", " ".join(done))]


def modelled(record: Record, maxima: bool) -> dict[str, Limits]:
    """The limits that the margins must be told of. A tail keeps above zero by itself."""
    found = {}
    for name in (name for name in record.names if name in record.limits):
        limits, y = Limits.of(record, name), record.oriented(name)
        usual = limits.low == 0 and not limits.rescaled and name not in record.lower
        if maxima or not usual or np.sum(y == 0) > 1:
            found[name] = limits
    return found


def fit_limited(
    record: Record, choices: Choices, fit: Callable[[Record, Choices], Fitted]
) -> Fitted:
    """``fit`` is given the values between the limits, and the masses are then fitted beside it."""
    maxima = choices.of_maxima(record)
    if not (limits := modelled(record := record.without_memory() if maxima else record, maxima)):
        return fit(record, choices)
    inner = between_limits(record, limits)
    for name in limits:
        if (count := int(np.sum(~np.isnan(inner.column(name))))) < min(
            LEAST_BETWEEN, np.sum(~np.isnan(record.column(name)))
        ):
            raise InputError(
                f"Only {count} values of {name!r} lie between its limits, too few to fit. Use a "
                "longer record, or count the rows that are on a limit."
            )
    given = replace(choices, formula=formula_between(record, limits, choices))
    margins, found, formula = fit(inner, _between(record, inner, limits, given))
    edged = any(finding.checked == "season" and finding.found == EDGED for finding in found)
    for name, each in limits.items():
        parts = [p for p in _on_offer(record, name, choices) if not edged or p.column != "season"]
        limits[name] = _with_masses(record, name, each, parts, not choices.automatic)
    kind, plain = type(margins), not isinstance(margins, RegressedMargins)
    regressions = {
        name: _limited(
            _as_regression(inner, name, None if maxima else margins.each[name].threshold)
            if plain
            else margins.settings["regressions"][name],
            limits.get(name),
        )
        for name in record.names
    }
    whole = (RegressedMargins if plain else kind).learn(record, {"regressions": regressions})
    joint = margins.joint and len(record.names) == 1
    if isinstance(whole, ShrunkMargins) and choices.automatic:
        again = {finding.checked: finding for finding in of_terms(whole, choices.candidates)}
        found = [again[f.checked] if f.found == NONE_FOUND else f for f in found]
    return replace(whole, joint=joint), [*found, *_of_masses(record, limits)], formula


def formula_between(record: Record, limits: Mapping[str, Limits], choices: Choices) -> Formula:
    """Where a variable's log is fitted, to scale it is to shift that log."""
    if choices.automatic:
        return choices.formula
    terms = read_formula(choices.formula, record.names, record.covariates)
    logged = [name for name in limits if limits[name].rescaled and SCALING in terms[name]]
    for name in logged:
        if limits[name].high:
            raise InputError(
                f"'scaling' cannot be used for {name!r}, since a factor would take it past its "
                "limit. Use 'loc' instead."
            )
        terms[name] = {"loc": terms[name][SCALING]}
    texts = {name: {key: written(t) for key, t in each.items()} for name, each in terms.items()}
    return texts if logged else choices.formula


def _between(
    record: Record, inner: Record, limits: Mapping[str, Limits], choices: Choices
) -> Choices:
    """The user's thresholds and quantiles are of all the rows, in the data's units."""
    if is_automatic(choices.thresholds) and is_automatic(choices.margin_quantile):
        return choices
    asked = "margin_quantile" if is_automatic(choices.thresholds) else "thresholds"
    levels = read_thresholds(
        record, choices.thresholds, choices.margin_quantile, argument="margin_quantile"
    )
    found = {}
    for j, (name, level) in enumerate(zip(record.names, levels, strict=True)):
        if (each := limits.get(name)) and not each.low < level < each.edge:
            raise InputError(
                f"{asked}= puts the threshold of {name!r} at {record.signs[j] * level + 0:g}, "
                "which is not between its limits. Choose another, or leave it out."
            )
        level, y = each.scaled(level) if each else level, inner.oriented(name)
        if asked == "thresholds":
            found[name] = float(record.signs[j] * level)
        elif each and each.on(record.oriented(name)):
            found[name] = float(np.mean(y[~np.isnan(y)] <= level))
        else:
            found[name] = checks.per_column(choices.margin_quantile, record.names, asked)[j]
    return replace(choices, **{asked: found})  # type: ignore[arg-type]


def _on_offer(record: Record, name: str, choices: Choices) -> list[Part]:
    """The terms that a mass may follow. All but directions are straight in its log odds."""
    if choices.automatic:
        parts = offered_terms(record, name, choices.candidates)
    else:
        terms = read_formula(choices.formula, record.names, record.covariates).get(name, {})
        parts = [part for each in terms.values() for term in each for part in term]
    plain = {p.column: Part("plain", p.column) if p.kind == "smooth" else p for p in parts}
    return list(plain.values())


def _with_masses(
    record: Record, name: str, limits: Limits, parts: list[Part], sure: bool
) -> Limits:
    y, others = record.oriented(name), [part for part in parts if part.column != "season"]
    seen, masses = ~np.isnan(y), {}
    for key, on in limits.on(y).items():
        rows = seen & (y < limits.high) if key == CALM else seen
        known = {part.column: record.covariates[part.column][rows] for part in parts}
        blockings = [block[rows[seen]] for block in time_blocks(record, name)]
        offered = offered_matrix(others, known).groups
        masses[key] = Mass.of(on[rows], known, len(others) < len(parts), offered, blockings, sure)
    return replace(limits, masses=masses)


def _as_regression(record: Record, name: str, level: float | None) -> Regression:
    return fit_regression(record, name, {}, None, level)


def _limited(regression: Regression, limits: Limits | None) -> Regression:
    """A tail's body is stretched from the calm limit, so that no shift takes it past."""
    if limits is None or regression.tail == "gev":
        return replace(regression, limits=limits)
    floor = float(limits.scaled(limits.low)) if (piled := limits.low > -np.inf) else -np.inf
    return replace(
        regression, limits=limits, floor=floor, point={**regression.point, "piled": piled}
    )


def _of_masses(record: Record, limits: Mapping[str, Limits]) -> list[Finding]:
    said = []
    for name, each in limits.items():
        for key, mass in (item for item in each.masses.items() if item[1].terms):
            level = (each.high if key == EXTREME else each.low) * (-1) ** (name in record.lower)
            odds = mass.columns(record.covariates) @ mass.point
            least, most = 100 / (1 + np.exp(-np.nanquantile(odds, [0.01, 0.99])))
            keys = [k for k in record.covariates if mass.chance_of(k) > 0.5]
            if keys and most - least > SLIGHT_CHANGE * most:
                said.append(
                    f"{name} is {level + 0:g} in {_percent(least)} to {_percent(most)} of rows, by "
                    f"{listed(keys)}"
                )
    done = "That chance changes with the conditions, and answers follow it."
    return [Finding("chance at a limit", f"{'; '.join(said)}.", done)] * bool(said)


def _percent(share: float) -> str:
    return f"{share:.{0 if share > 2 else 2}f}%"


def of_caps(record: Record) -> list[Doubt]:
    """A pile at the extreme end that is no known limit may be an instrument's range."""
    return [
        Doubt((name,), text)
        for name, sign in zip(record.names, record.signs, strict=True)
        if not Limits.of(record, name).rescaled
        for text in cap_warnings(name, sign, _upper_half(record.oriented(name)))
    ]


def _upper_half(y: np.ndarray) -> np.ndarray:
    return y[y >= np.nanmedian(y)]
