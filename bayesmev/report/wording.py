"""Answers in plain words."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesmev._core.display import figure
from bayesmev._core.types import Numbers
from bayesmev.extremes.censored import MaximaExtremes
from bayesmev.inference.fitted import Fitted
from bayesmev.risk.event_objects import Asked
from bayesmev.risk.predictive import label_of, read_years


@dataclass(frozen=True)
class Statement:
    question: str
    headline: str
    details: list[str]
    warnings: tuple[str, ...]


def short(value: float) -> str:
    """Two significant digits: the intervals seldom justify more."""
    return "unbounded" if np.isinf(value) else figure(float(f"{value:.2g}"))


def _span(lower: float, upper: float, show: Callable[[float], str] = short, unit: str = "") -> str:
    if np.isnan(lower) and np.isnan(upper):
        return "no interval; see the warning"
    ends = ["undefined" if np.isnan(end) else show(end) for end in (lower, upper)]
    return f"95% interval {ends[0]} to {ends[1]}{unit}"


def of_event(fit: Fitted, event: Asked) -> Statement:
    chance = fit.predictive.probability(event, empirical=fit.extremes.rows_in_units is not None)
    context = fit.predictive.context
    rate = context.rates.known(context.event(event).names)
    value, (lower, upper) = chance.value, chance.interval()
    unit = "block" if isinstance(fit.extremes, MaximaExtremes) else "observation"
    details = [f"The probability in one {unit} is {short(value)} ({_span(lower, upper)})."]
    headline = "The fit gives this no chance at all."
    if value > 0:
        with np.errstate(divide="ignore"):
            waits = 1 / (np.array([value, upper, lower]) * (rate or 1))
        units = " years" if rate else f" {unit}s"
        span = _span(waits[1], waits[2], unit=units * bool(lower > 0))
        headline = f"About once in {short(waits[0])}{units} ({span})."
        if rate and value * rate > 1:
            headline = (
                f"About {short(value * rate)} times a year ({_span(lower * rate, upper * rate)})."
            )
    if seen := chance.empirical:
        details.append(
            f"It happened in {seen.count:,} of the {seen.rows:,} rows, which alone would give a "
            f"{_span(seen.lower, seen.upper)}."
        )
    if chance.independent is not None:
        details.append(
            "If the variables were independent, the probability would be "
            f"{short(chance.independent)}."
        )
    if chance.mc_error > 0.005 * value:
        details.append(f"The numerical error of the probability is about {chance.mc_error:.1g}.")
    return Statement(label_of(event), headline, details, chance.warnings)


def of_levels(
    fit: Fitted,
    variable: str,
    years: Numbers,
    joint_with: Asked | None = None,
    given: Asked | None = None,
) -> Statement:
    periods = read_years(years)[0]
    levels = fit.predictive.return_level(variable, periods, joint_with, given)
    unit, lines = f" {fit.extremes.record.units.get(variable, '')}".rstrip(), []
    for period, value, lower, upper in zip(
        periods, levels.value.values, levels.lower.values, levels.upper.values, strict=True
    ):
        level = (
            "does not exist"
            if np.isnan(value)
            else f"is {figure(value)}{unit} ({_span(lower, upper, figure)})"
        )
        lines.append(f"The {period:g}-year level {level}.")
    return Statement(levels.question, " ".join(lines), [], levels.warnings)
