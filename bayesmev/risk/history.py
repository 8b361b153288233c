"""What each draw of a fit makes of a history and of beliefs: their likelihood, and their check."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core.errors import muted
from bayesmev._core.tuning import CHECK_ALARM, CONFLICT
from bayesmev.margins.margin import survival_of
from bayesmev.margins.scenario import Scenario, in_old_year
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.records.history.given import Belief, History, normal_of
from bayesmev.records.history.past import STRETCHES, Past, passed, spells
from bayesmev.risk.chances import Chance
from bayesmev.risk.checking import COLUMNS, check, count_band
from bayesmev.risk.context import Doubt
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import All, Comparison, Predicate
from bayesmev.risk.levels import LevelProblem
from bayesmev.risk.path_estimator import pool
from bayesmev.risk.predictive_levels import LevelTarget, PredictiveLevels

# An exact level stands for this share of its height above the median, on each side.
EXACT = 0.005
TINY, TOLERANCE = 1e-300, 3.0


def _beyond(predictive: PredictiveLevels, name: str, level: float) -> Predicate:
    sign = predictive.context.signs[name]
    return Comparison(Column(name), sign * level, sign > 0)


def _from(level: float) -> float:
    """So that a mass on the level counts as having reached it."""
    return float(np.nextafter(level, -np.inf))


def _in(predictive: PredictiveLevels, year: float) -> PredictiveLevels:
    past, used = predictive.past, predictive.used
    return predictive.under(in_old_year(year, past, used)) if past.timed(used) else predictive


def _storms(predictive: PredictiveLevels, event: Predicate, chances: np.ndarray) -> np.ndarray:
    """A year's expected storms, from chances in a row near those of ``event``."""
    counting = predictive.counting_of(event, "storms")
    if predictive.context.in_blocks:
        return np.minimum(counting.rate(chances), 700)
    # The doubt in a storm's length is no part of a draw, so its central value serves.
    usual = np.array(max(np.mean(chances, axis=-1).max(), 1e-12))
    return chances * (counting.rate(usual) / usual)


def yearly_rates(predictive: PredictiveLevels, name: str, levels: list[float]) -> np.ndarray:
    """Of storms beyond some oriented levels, as (level, draw)."""
    models, finite = predictive.models, [level for level in levels if np.isfinite(level)]

    def chance(level: float) -> np.ndarray:
        each = (
            np.broadcast_to(m.draws.margins[name].exponent_measure(level), m.draws.size)
            for m in models
        )
        return survival_of(pool(list(each), [model.weight for model in models]))

    chances = np.array([chance(level) for level in finite])
    rates = iter(_storms(predictive, _beyond(predictive, name, min(finite)), chances))
    ends = {np.inf: 0.0, -np.inf: np.inf}
    return np.array(np.broadcast_arrays(*(ends[x] if x in ends else next(rates) for x in levels)))


def _first_year(predictive: PredictiveLevels) -> float:
    """The gauge's first year, if the fit found a trend by itself and was not told of one."""
    margins = predictive.context.margins
    found = isinstance(margins, ShrunkMargins) and "trend" in predictive.used
    return float(margins.record.covariates["trend"].min()) if found else -np.inf  # type: ignore[attr-defined]


def rates_in(
    predictive: PredictiveLevels, year: float, name: str, levels: list[float]
) -> np.ndarray:
    """A fall that was found in some decades is not carried back, where it could explain any flood.

    A rise is, since to leave it out would understate today's risk.
    """
    rates = yearly_rates(then := _in(predictive, year), name, levels)
    if year >= (first := _first_year(predictive)):
        return rates
    held = yearly_rates(then.under(Scenario({"trend": first})), name, levels)
    at = np.argmax(np.isfinite(levels))
    return np.where(held[at] < rates[at], held, rates)


def _level_draws(predictive: PredictiveLevels, name: str, belief: Belief) -> np.ndarray:
    sign = predictive.context.signs[name]
    problem = LevelProblem(
        Column(name), sign, None, None, *predictive.context.typical(Column(name), sign)
    )
    count = "rows" if predictive.context.in_blocks else "storms"
    with muted():
        (level,) = predictive.levels(problem, [LevelTarget(belief.years)], count)
    return problem.sign * level.draws


def of_variable(predictive: PredictiveLevels, past: Past, name: str) -> np.ndarray | float:
    """Each draw's log-likelihood, up to a constant."""
    sign, total = predictive.context.signs[name], 0.0
    middle = float(np.median(sign * predictive.context.probe[name]))
    for period in past.periods.get(name, ()):
        for year, low, high, years in spells(period, sign, past.timed(predictive.used)):
            half = EXACT * (abs(low - middle) or 1e-6) if low == high else 0.0
            more, less = rates_in(predictive, year, name, [_from(low - half), high + half])
            total = total + years * (np.log(np.maximum(-np.expm1(less - more), TINY)) - less)
    for belief in past.beliefs.get(name, ()):
        mean, spread = normal_of(belief)
        gaps = (_level_draws(predictive, name, belief) - mean) / spread
        total = total - np.nan_to_num(gaps, nan=1e3).clip(-1e3, 1e3) ** 2 / 2
    return total


def _overlaps(past: Past) -> Iterator[tuple[tuple[str, str], tuple[History, History], range]]:
    for names in combinations(sorted(past.periods), 2):
        for first, second in product(*(past.periods[name] for name in names)):
            if years := range(max(first.start, second.start), min(first.end, second.end) + 1):
                yield names, (first, second), years


def of_dependence(predictive: PredictiveLevels, past: Past) -> np.ndarray | float:
    """What two histories of the same years add: in which years both thresholds were passed."""
    total, signs = 0.0, predictive.context.signs
    for names, periods, years in _overlaps(past):
        then, each = (
            _in(predictive, max((years.start + years.stop) / 2, _first_year(predictive))),
            list(zip(names, periods, strict=True)),
        )
        levels = [_from(signs[name] * period.threshold) for name, period in each]
        a, b = (yearly_rates(then, n, [x])[0] for n, x in zip(names, levels, strict=True))
        both = All([_beyond(then, n, x) for n, x in zip(names, levels, strict=True)])
        then = then.loosely(TOLERANCE)
        joint, (p, q) = Chance(then.models, both).draws(), survival_of(np.array([a, b]))
        if not predictive.context.in_blocks:
            # Two storms of one year may each pass one of them.
            shared = np.minimum(_storms(then, both, joint), np.minimum(a, b))
            joint = p + q - survival_of(a + b - shared)
        cells = np.array([1 - p - q + joint, p - joint, q - joint, joint])
        apart = np.array([(1 - p) * (1 - q), p * (1 - q), (1 - p) * q, p * q])
        first, second = (np.isin(years, passed(period, signs[name])) for name, period in each)
        # A sampled probability has noise, so no cell is taken as quite impossible.
        ratios = (np.maximum(cells, 0) + 0.01 * apart + TINY) / (apart + TINY)
        total = total + np.bincount(first + 2 * second, minlength=4) @ np.log(ratios)
    return total / max(len(past.periods) - 1, 1)


def conflicts(gauged: PredictiveLevels, past: Past) -> list[Doubt]:
    """The beliefs that a fit to the record alone finds unlikely."""
    doubts = []
    for name, beliefs in past.beliefs.items():
        for belief in beliefs:
            (mean, spread), levels = normal_of(belief), _level_draws(gauged, name, belief)
            if CONFLICT < np.nanmean(special.ndtr((levels - mean) / spread)) < 1 - CONFLICT:
                continue
            low, high = np.nanquantile(levels, [0.025, 0.975], method="nearest")
            text = (
                f"The belief that the {belief.years:g}-year level of {name!r} lies between "
                f"{belief.between[0]:g} and {belief.between[1]:g} conflicts with the record, which "
                f"gives {low:.4g} to {high:.4g}. The answers lie between the two. Find which is "
                "wrong, or fit without the belief too and design for the worse answer."
            )
            doubts.append(Doubt((name,), text))
    return doubts


def _counts(predictive: PredictiveLevels) -> Iterator[tuple[str, str, int, np.ndarray]]:
    """Each period's years beyond its threshold, and beyond its largest event: seen and expected."""
    for name, periods in predictive.past.periods.items():
        sign = predictive.context.signs[name]
        for period in (period for period in periods if period.end > period.start):
            start, years = sign * period.threshold, np.arange(period.start, period.end + 1)
            top = max((event.low for event in spells(period, sign, False)), default=start)
            seen = {start: len(passed(period, sign))}
            if top > start:
                seen[top] = sum(event.low == top for event in spells(period, sign, False))
            timed = predictive.past.timed(predictive.used)
            stretches = np.array_split(years, min(STRETCHES, len(years)) if timed else 1)
            means = np.sum(
                [
                    len(part)
                    * survival_of(
                        rates_in(predictive, part.mean() + 0.5, name, [*map(_from, seen)])
                    )
                    for part in stretches
                ],
                axis=0,
            )
            for (level, count), expected in zip(seen.items(), means, strict=True):
                reached = Comparison(Column(name), sign * level, sign > 0, strict=False)
                event = f"{reached!r} in {period.start} to {period.end}"
                yield name, event, count, expected[:: 1 + len(expected) // 500]


def _of_bounds(predictive: PredictiveLevels, name: str, level: float) -> np.ndarray | float:
    """What the gauged years that hold only a bound add to the count expected of the others.

    They were set aside for their size, so the other years are no fair sample.
    """
    sign, total = predictive.context.signs[name], 0.0
    for period in predictive.past.periods.get(name, ()):
        for year, low, high, _ in spells(period, sign, False) * (period.start == period.end):
            ends = [sign * level, low, high, float(np.clip(sign * level, low, high))]
            anyhow, more, less, within = survival_of(rates_in(predictive, year, name, ends))
            total = total + anyhow - (within - less) / np.maximum(more - less, TINY)
    return total


def check_with_history(predictive: PredictiveLevels) -> tuple[pd.DataFrame, list[Doubt]]:
    table, doubts = check(predictive, _of_bounds)
    rows, found = [], list(_counts(predictive))
    for name, event, count, means in found:
        lower, upper = count_band(means, min(0.025, CHECK_ALARM / (len(table) + len(found))))
        rows.append([event, count, means.mean(), lower, upper, lower <= count <= upper])
        cause = (
            "Some events may have gone unnoted, so raise the perception threshold"
            if count < lower
            else "The old levels may be overstated or on another datum, or the site has changed. "
            "Check them, and widen their ranges"
        )
        text = (
            f"The fit fails its check: the history has {count} years with {event}, where it "
            f"expects {means.mean():.2g} ({lower} to {upper}). {cause}."
        )
        doubts += [Doubt((name,), text)] * (not rows[-1][-1])
    if rows:
        table = pd.concat([table, pd.DataFrame(rows, columns=COLUMNS[:-1])], ignore_index=True)
    return table, doubts
