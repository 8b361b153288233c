"""The questions on the command line, and their answers as text or JSON."""

import json
import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import typer

import bayesmev as bm
from bayesmev._core import checks
from bayesmev._core.flags import one_line
from bayesmev._core.writing import write_csv
from bayesmev.cli.options import conditions_of, split
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.fits.reporting import Asking, Question
from bayesmev.risk.contours.contour import side_by_side
from bayesmev.risk.losses.yearly import COSTS, KINDS

# What is printed, and the same for JSON.
Answered = tuple[str, dict[str, Any]]


def say(text: str) -> None:
    typer.echo(text, err=True)


def periods_of(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise bm.InputError(f"--years must be numbers separated by commas, not {text!r}.") from None


def asking(given: Mapping[str, Any]) -> Asking:
    """``given`` holds the command's options."""
    periods = periods_of(given["years"])
    needs = {
        "joint_with": "level",
        "loss_ratio": "level",
        "response": "contour",
        "contour_csv": "contour",
        "cost": "loss",
        "loss_table": "loss",
    }
    for option, needed in needs.items():
        if given[option] is not None and not given[needed]:
            raise bm.InputError(f"--{option.replace('_', '-')} needs --{needed}.")
    if given["contour_method"] != "direct" and not given["contour"]:
        raise bm.InputError("--contour-method needs --contour.")
    counted = {"count": given["count"]} if given["count"] else {}
    level = {"years": periods, "joint_with": given["joint_with"], **counted}
    if given["loss_ratio"] is not None:
        ratio = checks.number(given["loss_ratio"], "--loss-ratio", 0)
        level["loss"] = lambda choice, truth: (
            np.where(choice < truth, ratio, 1) * abs(choice - truth)
        )
    shapes = [(text, given["contour_method"], given["response"]) for text in given["contour"] or ()]
    shapes += [(text, "and", None) for text in given["design_event"] or ()]
    contours = [
        {
            "variables": split(names),
            "years": years,
            "method": method,
            "response": response,
            **counted,
        }
        for names, method, response in shapes
        for years in periods
    ]
    levels = [{"variable": name, **level} for name in given["level"] or ()]
    cost = checks.one_of(given["cost"] or "worst", COSTS, "cost")
    losses = [{"loss": text, "years": periods, "cost": cost} for text in given["loss"] or ()]
    return Asking(list(given["event"] or ()), levels, contours, given["count"], losses)


def at_time(fit: Fit, given: Mapping[str, Any]) -> Fit:
    return fit if given["at"] is None else fit.at(**conditions_of(given["at"], "at"))


def _numbers(estimate: bm.Estimate) -> dict[str, Any]:
    """JSON has no NaN or infinity, so those are null."""
    found = {key: getattr(estimate, key) for key in ("value", "lower", "upper", "mc_error")}
    return {key: value if math.isfinite(value) else None for key, value in found.items()}


def _shown(item: object) -> str:
    return repr(item).partition("\nWarning: ")[0]


def _notes(item: bm.Estimate | bm.Contour | Fit) -> dict[str, list[str]]:
    return {"warnings": [*map(one_line, item.warnings)]}


def _of_event(fit: Fit, event: Any, condition: str | None, count: str | None) -> Answered:
    chance, context = fit.probability(event, given=condition), fitted_of(fit).predictive.context
    text, entry = _shown(chance), {"event": event, "given": condition, **_numbers(chance)}
    if context.rates.known(context.event(event).names) and condition is None:
        period = fit.return_period(event, count=count)
        text, entry["return_period_years"] = f"{text}\n{_shown(period)}", _numbers(period)
        entry["count"] = period.count
    return text, entry | _notes(chance)


def _of_levels(fit: Fit, asked: Question, condition: str | None) -> Iterator[Answered]:
    plain = {key: value for key, value in asked.items() if key != "loss"}
    for years in asked["years"]:
        level = fit.return_level(**{**plain, "years": years}, given=condition)
        text = _shown(level)
        entry = {
            **plain,
            "years": years,
            "given": condition,
            "count": level.count,
            **_numbers(level),
        }
        if "loss" in asked:
            entry["decision"] = level.decide(asked["loss"])
            text += f"\n  least expected loss at: {entry['decision']:.4g}"
        yield text, entry | _notes(level)


def _of_contour(fit: Fit, line: bm.Contour, asked: Question) -> Answered:
    tables = {}
    if line.method == "and":
        x, y = asked["variables"]
        tables["design_event"] = fit.design_event(
            x, y, line.years, count=line.count, intervals=True
        )
    if asked["response"]:
        tables["response"] = line.response(asked["response"])
    text = [
        _shown(line),
        *(f"{key.replace('_', ' ')}:\n{table.round(3)}" for key, table in tables.items()),
    ]
    entry = {"contour": asked["variables"], "years": line.years, "method": line.method}
    entry |= {"meaning": line.meaning, "points": line.to_dataframe().to_dict("list")}
    entry |= {key: json.loads(table.to_json(orient="index")) for key, table in tables.items()}
    return "\n".join(text), entry | _notes(line)


def _of_loss(fit: Fit, asked: Question) -> Iterator[Answered]:
    loss, cost = asked["loss"], asked["cost"]
    mean = fit.annual_loss(loss, cost=cost)
    yield (
        _shown(mean),
        {"loss": loss, "cost": cost, "kind": "annual", **_numbers(mean)} | _notes(mean),
    )
    for kind, years in product(KINDS, asked["years"]):
        found = fit.loss_curve(loss, years, kind, cost=cost)
        entry = {"loss": loss, "cost": cost, "kind": kind, "years": years, **_numbers(found)}
        yield _shown(found), entry | _notes(found)


def answer(fit: Fit, asked: Asking, given: Mapping[str, Any], **extra: object) -> None:
    condition = given.get("given")
    found = [_of_event(fit, event, condition, asked.count) for event in asked.events]
    found += [found for level in asked.levels for found in _of_levels(fit, level, condition)]
    found += [each for loss in asked.losses for each in _of_loss(fit, loss)]
    if given["loss_table"]:
        loss, cost = asked.losses[0]["loss"], asked.losses[0]["cost"]
        costly = None if fitted_of(fit).extremes.in_blocks else f"{loss} > 0"
        events = fit.event_set(given=costly, random_seed=given.get("seed", 1))
        bm.period_loss_table(events, loss, given["loss_table"], cost=cost)
    lines = [
        fit.contour(**{key: value for key, value in question.items() if key != "response"})
        for question in asked.contours
    ]
    contours = [_of_contour(fit, *pair) for pair in zip(lines, asked.contours, strict=True)]
    if given["contour_csv"]:
        write_csv(side_by_side(lines, ("years", "method")), given["contour_csv"])
    if given["as_json"]:
        answers = [entry for _, entry in found + contours]
        typer.echo(json.dumps({**extra, "answers": answers, **_notes(fit)}, indent=2))
    else:
        typer.echo("\n".join(text for text, _ in found + contours))
