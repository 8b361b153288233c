"""Answers in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmev import plots
from bayesmev._core.display import listed, supported
from bayesmev._core.parts import part_of
from bayesmev._core.types import Numbers
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.risk.contours.contour import Response
from bayesmev.risk.decisions import Loss
from bayesmev.risk.estimate import EXTRAPOLATED, Estimate
from bayesmev.risk.events.objects import Asked
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.losses.answers import both_curves
from bayesmev.risk.predictive import label_of, read_years
from bayesmev.workflow.report.figures import Drawing
from bayesmev.workflow.report.naming import Naming


@dataclass(frozen=True)
class Statement:
    question: str
    headline: str
    details: list[str]
    warnings: tuple[str, ...]
    # What it counts and its conditions, which most answers share.
    basis: tuple[str, ...] = ()


def _span(lower: float, upper: float, unit: str = "") -> str:
    if np.isnan(lower) and np.isnan(upper):
        return "no interval; see the warning"
    ends = [supported(end, lower, upper) for end in (lower, upper)]
    return f"95% interval {ends[0]} to {ends[1]}{unit * bool(np.isfinite(upper))}"


def said(*estimate: float, unit: str = "") -> str:
    """From a value and the ends of its interval."""
    value, lower, upper = estimate
    return f"{supported(value, lower, upper)}{unit} ({_span(lower, upper)})"


def _basis(estimate: Estimate) -> tuple[str, ...]:
    counts = {"storms": "A storm counts once.", "rows": "Every row counts, even within one storm."}
    conditions = [f"Conditions: {estimate.conditions}."] if estimate.conditions else []
    return (counts[estimate.count], *conditions) if estimate.count else tuple(conditions)


def _by_population(fit: Fit, event: Predicate, what: str = "this risk") -> list[str]:
    shares = fitted_of(fit).predictive.shares(event)
    each = [f"{name} storms bring {share:.0%}" for name, share in shares.items()]
    return [f"Of {what}, {listed(each)}."] * (len(shares) > 1)


def of_event(fit: Fit, naming: Naming, event: Asked, count: str | None = None) -> Statement:
    extremes, context = fitted_of(fit).extremes, fitted_of(fit).predictive.context
    chance = fit.probability(event, empirical=extremes.rows_in_units is not None)
    value, (lower, upper) = chance.value, chance.interval()
    row = "block" if extremes.in_blocks else "observation"
    details = []
    headline, timed = (
        "The fit gives this no chance at all.",
        context.rates.known(context.event(event).names),
    )
    basis = fit.return_period(event, count=count) if timed and value > 0 else chance
    if value > 0:
        with np.errstate(divide="ignore"):
            waits = np.array(
                [basis.value, *basis.interval()] if timed else 1 / np.array([value, upper, lower])
            )
            headline = f"About once in {said(*waits[:3], unit=' years' if timed else f' {row}s')}."
            if timed and waits[0] < 1:
                headline = f"About {said(*1 / waits[[0, 2, 1]], unit=' times a year')}."
    if timed and value > 0:
        details.append(f"Its probability in one {row} is {said(value, lower, upper)}.")
    if seen := chance.empirical:
        details.append(f"It happened in {seen.count:,} of the record's {seen.rows:,} rows.")
    if (alone := chance.independent) and value > 0:
        times = float(f"{value / alone:.2g}")
        details.append(f"It is {times:,g} times as likely as if the variables were independent.")
    details += _by_population(fit, context.event(event)) if value > 0 else []
    if chance.extrapolated:
        details.append(f"This is {EXTRAPOLATED}.")
    if chance.mc_error > 0.02 * value:
        details.append(f"The numerical error of the probability is about {chance.mc_error:.1g}.")
    return Statement(
        naming.event(label_of(event)), headline, details, chance.warnings, _basis(basis)
    )


def of_levels(
    fit: Fit, naming: Naming, variable: str, years: Numbers, loss: Loss | None = None, **more: Any
) -> Statement:
    periods, unit = read_years(years)[0], naming.unit(variable)
    levels, lines = fit.return_level(variable, periods, **more), []
    details, ends = [], np.array([levels.value, *levels.interval()]).T
    for period, (value, lower, upper) in zip(periods, ends, strict=True):
        level = (
            "does not exist" if np.isnan(value) else f"is {said(value, lower, upper, unit=unit)}"
        )
        lines.append(f"The {period:g}-year level {level}.")
    predictive, at = fitted_of(fit).predictive, np.argmax(periods)
    if predictive.populations and np.isfinite(ends[at, 0]):
        rest = (predictive.context.optional(more.get(key)) for key in ("joint_with", "given"))
        problem = predictive.problem(variable, *rest)
        event = problem.event(problem.sign * ends[at, 0])
        details += _by_population(fit, event, f"the risk at the {periods[at]:g}-year level")
    if loss is not None:
        best = (
            supported(choice, *estimate[1:]) + unit
            for choice, estimate in zip(levels.decide(loss).values, ends, strict=True)
        )
        details.append(f"The least expected loss is at {', '.join(best)}.")
    heading = naming.event(variable)
    for key, words in (("joint_with", "jointly with"), ("given", "given")):
        heading += "" if more.get(key) is None else f" {words} {naming.event(label_of(more[key]))}"
    return Statement(heading, " ".join(lines), details, levels.warnings, _basis(levels))


def of_contour(
    fit: Fit, naming: Naming, response: Response | None = None, **asked: Any
) -> tuple[Statement, Drawing]:
    line, event = fit.contour(**asked), None
    names, details = list(line.points), [line.meaning]
    if line.method == "and":
        event = fit.design_event(names[0], names[1], line.years, count=line.count, intervals=True)
        headline = f"Its most likely event has {_levels(naming, dict(event.iterrows()))}."
    else:
        ends = {
            n: [outline[n].max() for outline in (line.points, line.lower, line.upper)]
            for n in names
        }
        headline = f"It reaches {_levels(naming, ends)}."
    if response is not None:
        largest, level = (said(*row) for row in line.response(response).to_numpy()[:, :3])
        label = naming.event(response) if isinstance(response, str) else "the response"
        details.append(f"Along it, {label} is at most {largest}; its own return level is {level}.")
    draw = partial(plots.contour, line, events=None if event is None else event["value"])
    start, _, rest = part_of(line).title.partition(" of ")
    statement = Statement(f"{start} of {naming.event(rest)}", headline, details, line.warnings)
    return statement, ("The band is the contour's 95% interval.", draw)


def _levels(naming: Naming, ends: Mapping[str, Any]) -> str:
    return ", and ".join(
        f"{naming.names[name]} {said(*estimate, unit=naming.unit(name))}"
        for name, estimate in ends.items()
    )


def of_check(table: pd.DataFrame) -> str:
    failed = int((~table["passed"]).sum())
    verdict, agree = ("fails", f"disagree for {failed}") if failed else ("passes", "agree for all")
    return (
        f"The fit {verdict} its check: the storms that it expects and those in the record {agree} "
        f"of the {len(table)} events tried."
    )


def of_backtest(table: pd.DataFrame) -> list[str]:
    """The events that passed their band in more stretches than chance explains."""
    high = table.assign(high=table["seen"] > table["upper"], stretches=1)
    totals = high.groupby(["variables", "years"], sort=False, as_index=False).sum(numeric_only=True)
    unlikely = special.bdtrc(totals["high"] - 1, totals["stretches"], 0.025) < 0.01
    return [
        f"In the backtest, the {row.years:g}-year event of {row.variables} came {row.seen} times "
        f"where {row.expected:.0f} were expected. Some stretches are much stormier than the rest, "
        "so this record may understate the risk. Design for the cautious end of the interval."
        for row in totals[unlikely].itertuples()
    ]


def beside_gauged(fit: Fit, statement: Statement, gauged: Statement) -> Statement:
    """With the answer of the record alone."""
    what = " and the ".join(fitted_of(fit).predictive.past.facts())
    said = f"Without the {what}: {gauged.headline[0].lower()}{gauged.headline[1:]}"
    return replace(statement, details=[said, *statement.details])


def of_loss(fit: Fit, naming: Naming, loss: Any, years: Numbers, cost: str = "worst") -> Statement:
    mean, periods = fit.annual_loss(loss, cost=cost), read_years(years)[0]
    largest, total = (
        np.array([curve.value, *curve.interval()]).T
        for curve in fitted_of(fit).answer(lambda each: both_curves(each, loss, periods, cost))
    )
    details = [
        f"One year in {period:g} has a storm that costs over {said(*one)}, and one in {period:g} a "
        f"total of over {said(*every)}."
        for period, one, every in zip(periods, largest, total, strict=True)
    ]
    details.append(
        f"A storm costs {'its worst row' if cost == 'worst' else 'the sum of its rows'}."
    )
    headline = f"The expected loss is {said(mean.value, *mean.interval(), unit=' a year')}."
    heading = f"Loss: {naming.event(loss)}" if isinstance(loss, str) else "Loss"
    return Statement(heading, headline, details, mean.warnings, _basis(mean))
