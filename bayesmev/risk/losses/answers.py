"""From a question about losses to an Estimate."""

from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, muted
from bayesmev._core.types import Numbers
from bayesmev.risk.estimate import Answer, Estimate
from bayesmev.risk.events.expressions import Expression
from bayesmev.risk.losses import shortfall as of_rows
from bayesmev.risk.losses.draws import Draws
from bayesmev.risk.losses.functions import Damage, evaluated, read_loss
from bayesmev.risk.losses.weighted import Results
from bayesmev.risk.losses.yearly import COSTS, KINDS, Yearly
from bayesmev.risk.predictive import is_life, read_years
from bayesmev.risk.predictive_levels import PredictiveLevels

Loss: TypeAlias = Damage | pd.DataFrame
Life: TypeAlias = tuple[int, int] | None
# A simple loss that explains less of a costly model's results than this gives a doubtful interval.
FAIR_FIT = 0.8


def in_life(fit: PredictiveLevels, life: Life) -> PredictiveLevels:
    if life is not None and not is_life(life):
        raise InputError(f"life must be two years, such as (2030, 2080), not {checks.shown(life)}.")
    return fit if life is None else fit.over_life(life)[0]


class _Asked:
    """A loss under a fit. For results that are handed back, ``loss`` is the simple one."""

    def __init__(self, fit: PredictiveLevels, given: Loss, life: Life) -> None:
        self.fit, self.results, self.notes = in_life(fit, life), None, []
        names, self._text = fit.context.known_margins.names, given if isinstance(given, str) else ""
        if isinstance(given, pd.DataFrame):
            self.results = Results.of(given, names)
            made, asked = given.attrs.get("conditions", ""), self.fit.context.described
            if "conditions" in given.attrs and made != asked:
                raise InputError(
                    f"These storms were simulated for other conditions: {made}. Ask with the same "
                    "at() and life= that made them."
                )
            self.loss, explained = self.results.simple_loss(fit.context)
            self.label = "the results"
            self.notes += [
                f"A simple rising loss explains only {explained:.0%} of these results, so the "
                "interval is rough. For a better one, fit a function to them, and pass that."
            ] * (explained < FAIR_FIT)
        else:
            self.loss = read_loss(given, names)
            self.label = self._text or str(self.loss)
        self.notes += self.fit.context.doubts_about(self.loss.names)

    @cached_property
    def yearly(self) -> Yearly:
        """That of the last text is kept, since its mean and its curves are asked for together."""
        kept = self.fit.kept_losses if self._text else {}
        if self._text not in kept:
            kept.clear()
            with muted():
                kept[self._text] = Yearly.of(self.fit, self.loss)
        return kept[self._text]

    def finite(self, means: np.ndarray) -> np.ndarray:
        """The draws that have a mean. Says how many have none."""
        heavy = np.isinf(means[1:])
        said = (
            f"The loss has no finite mean in {heavy.sum()} of {len(heavy)} draws, whose tails are "
        )
        remedy = "Cap it at the value at risk, as in min(..., 5000), or go by its loss curve."
        if heavy.mean() > 0.5 or (self.fit.models[0].plug_in and np.isinf(means[0])):
            raise InputError(f"{said}too heavy for it. {remedy}")
        self.notes += [
            f"{said}too heavy for it. The value leaves them out, and so is too low. {remedy}"
        ] * bool(heavy.any())
        return ~heavy

    def answer(self, value: float, draws: np.ndarray, of_results: float | None) -> Answer:
        if of_results is not None:
            value, draws = of_results, draws * of_results / value if value else draws + of_results
        refused = self.fit.context.no_interval(tuple(self.loss.names))
        return Answer(float(value), partial(np.asarray, draws), no_interval=refused)

    def estimate(
        self, question: str, answers: list[Answer], axes: dict, count: str | None
    ) -> Estimate:
        conditions = self.fit.context.conditions
        notes = [*self.notes, *(conditions.warnings if conditions else ())]
        said = self.fit.context.described
        return Estimate(question, answers, axes, notes=notes, count=count, conditions=said)

    def counted(self, cost: str) -> str:
        storms = checks.one_of(cost, COSTS, "cost") == "worst" and not self.fit.context.in_blocks
        self.notes += [] if self.results else self.yearly.warnings(cost)
        return "storms" if storms else "rows"


def annual_loss(fit: PredictiveLevels, loss: Loss, cost: str, life: Life) -> Estimate:
    asked = _Asked(fit, loss, life)
    count, means = asked.counted(cost), asked.yearly.mean(cost)
    finite = asked.finite(means)
    value = means[0] if asked.yearly.draws.plug_in else means[1:][finite].mean()
    answer = asked.answer(value, means[1:], asked.results.mean(cost) if asked.results else None)
    return asked.estimate(f"Expected annual loss of {asked.label}", [answer], {}, count)


def loss_curve(
    fit: PredictiveLevels, loss: Loss, years: Numbers, kind: str, cost: str, life: Life
) -> Estimate:
    return _curve(_Asked(fit, loss, life), years, checks.one_of(kind, KINDS, "kind"), cost)


def both_curves(fit: PredictiveLevels, loss: Loss, years: Numbers, cost: str) -> list[Estimate]:
    asked = _Asked(fit, loss, None)
    return [_curve(asked, years, kind, cost) for kind in KINDS]


def _curve(asked: _Asked, years: Numbers, kind: str, cost: str) -> Estimate:
    (periods, axes), answers = read_years(years), []
    if periods.min() <= 1:
        raise InputError("years must be over 1, since a year passes that loss once in so many.")
    count, context = asked.counted(cost), asked.fit.context
    blocks = context.rates.of(sorted(asked.loss.names)) if context.in_blocks else None
    for period in periods.tolist():
        found = asked.yearly.curve(period, kind, cost)
        value = found[0] if asked.yearly.draws.plug_in else np.median(found[1:])
        given = asked.results.curve(period, kind, cost, blocks) if asked.results else None
        answers.append(asked.answer(value, found[1:], given))
    question = f"{kind.capitalize()} loss" if axes else f"{periods[0]:g}-year {kind} loss"
    return asked.estimate(f"{question} of {asked.label}", answers, axes, count)


def shortfall(
    fit: PredictiveLevels, loss: Loss, probability: float, of: Damage | None, life: Life
) -> Estimate:
    probability, asked = (
        checks.number(probability, "probability", 1e-12, 1),
        _Asked(fit, loss, life),
    )
    part: Expression | None = None if of is None else read_loss(of, fit.context.names, "of")
    draws = Draws.of(asked.fit, of_rows.MOST_DRAWS)
    with muted():
        quantiles, means = of_rows.shortfalls(draws, asked.loss, probability)
    finite = asked.finite(means)
    if part is not None:
        slope, intercepts = of_rows.part_of_shortfall(draws, asked.loss, part, quantiles)
        means = intercepts + slope * means
    value, given = means[0] if draws.plug_in else means[1:][finite].mean(), None
    if results := asked.results:
        own = (
            None
            if part is None
            else evaluated(part, {n: results.table[n].to_numpy() for n in part.names})
        )
        given = results.shortfall(probability, fit.context.rates.of(fit.context.names), own)
    what = (
        "Expected shortfall of"
        if of is None
        else f"Mean of {of if isinstance(of, str) else part} in the shortfall of"
    )
    question = f"{what} {asked.label} at {probability:g}"
    return asked.estimate(question, [asked.answer(value, means[1:], given)], {}, None)
