"""From a question about levels or curves to an Estimate."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesmev._core import advice, checks
from bayesmev._core.display import figure
from bayesmev._core.errors import InputError
from bayesmev._core.types import Numbers
from bayesmev.records.tides.covariates import tidal
from bayesmev.risk.counting import Counting, RowStorms
from bayesmev.risk.estimate import Answer, Estimate
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.objects import Asked
from bayesmev.risk.events.parser import parse_expression
from bayesmev.risk.events.predicates import Predicate, joint
from bayesmev.risk.levels import Level, LevelProblem, ModelLevels
from bayesmev.risk.predictive import STORMS_NEED_YEARS, Predictive, is_life, label_of, read_years

SMALLEST_TARGET, MOST_KEPT = 1e-15, 64


class LevelTarget(NamedTuple):
    """What a level is to meet: a return period, a risk over some years, or one row's chance."""

    years: float | None
    probability: float | None = None

    def rate(self, counting: Counting) -> float:
        if self.years is None:
            return float(self.probability or 0.0)
        if self.probability is None:
            return 1 / self.years
        return counting.rate_at_risk(self.probability, self.years)

    def __str__(self) -> str:
        if self.probability is None:
            return f"{self.years:g}-year level"
        within = "one observation" if self.years is None else f"{self.years:g} year"
        within += "s" * (self.years not in (None, 1))
        return f"level with a chance of {self.probability:g} in {within}"


def read_targets(
    years: Numbers | None, probability: Numbers | None
) -> tuple[list[LevelTarget], dict[str, Any]]:
    if years is None and probability is None:
        raise InputError("A level needs years=, probability=, or both for a risk over those years.")
    periods, axes = ([None], {}) if years is None else read_years(years)
    chances: Any = [None]
    if probability is not None:
        chances = checks.floats(probability, "probability", SMALLEST_TARGET, 1)
        if chances.ndim > 1 or not chances.size:
            raise InputError("probability must be one number or a list of numbers.")
        axes |= {"probability": chances} if chances.ndim else {}
        chances = chances.ravel()
    return [LevelTarget(period, chance) for period in periods for chance in chances], axes


class PredictiveLevels(Predictive):
    def problem(
        self, variable: str, joint_with: Predicate | None, given: Predicate | None
    ) -> LevelProblem:
        signs = self.models[0].centre.signs if self.context.known_margins else {}
        expression = parse_expression(variable, self.context.names)
        sign = -1 if expression.trend(signs) == -1 else 1
        return LevelProblem(
            expression, sign, joint_with, given, *self.context.typical(expression, sign)
        )

    def levels(
        self, problem: LevelProblem, goals: Iterable[LevelTarget], count: str
    ) -> list[Level]:
        self.check(problem.given)
        models = [ModelLevels(model, problem) for model in self.models]
        if problem.rest is not None or not isinstance(problem.expression, Column):
            return [self._level(models, goal, count) for goal in goals]
        found, kept = [], self._kept_levels
        for goal in goals:
            key = problem.expression.name, goal, count
            found.append(level := kept.get(key) or self._level(models, goal, count))
            if len(kept) < MOST_KEPT:
                kept[key] = level
        return found

    @cached_property
    def _kept_levels(self) -> dict[tuple, Level]:
        """Of single variables, which a report, its plots and its contours all ask for."""
        return {}

    @cached_property
    def kept_losses(self) -> dict[object, Any]:
        return {}

    @cached_property
    def _rough(self) -> "PredictiveLevels":
        return self.roughly()

    def _level(self, models: list[ModelLevels], goal: LevelTarget, count: str) -> Level:
        problem, context = models[0].problem, self.context
        counting = Counting(1.0)
        if goal.years is not None:
            counting = self.counting_of(problem.event(0.0), count if context.in_blocks else "rows")
        self._require_reachable(goal, counting)
        if goal.years and count == "storms" and not context.in_blocks:
            # How long storms last depends a little on the level, and on how it stands to the rest.
            tides, rough = context.record is not None and tidal(context.record), self._rough
            for _ in range(2 if tides or context.has_storms(problem.event(0.0)) else 0):
                level = models[0].rough(float(counting.probability(goal.rate(counting))[0]))
                level = max(level, problem.middle) if np.isfinite(level) else problem.middle
                counting = rough.counting_of(problem.event(level), count)
                self._require_reachable(goal, counting)
        return Level(
            models, counting, goal.rate(counting), goal.years if goal.probability else None
        )

    def _require_reachable(self, goal: LevelTarget, counting: Counting) -> None:
        rate, step = goal.rate(counting), 1 / counting.per_year
        target = float(counting.probability(rate)[0])
        if rate * step >= counting.most or target < SMALLEST_TARGET:
            remedy = f" {advice.COUNT_STORMS}" * bool(
                self.context.in_blocks and 1 <= rate * step < 20
            )
            between = ", the time between observations," * (counting.most == 1)
            raise InputError(
                f"years must lie between {step / counting.most:.4g}{between} and "
                f"{step / SMALLEST_TARGET:.4g}.{remedy}"
            )
        if (
            isinstance(counting, RowStorms)
            and abs(counting.rate(np.array(target)) / rate - 1) > 0.05
        ):
            raise InputError(
                f"There is no {goal}: no level has that many storms, since at low levels they run "
                "together. Ask for a longer period."
            )
        if target < self.context.smallest_known:
            raise InputError(
                f"Rank margins cannot speak of periods longer than the record. {advice.FIT_A_TAIL}"
            )

    def _level_answer(self, level: Level) -> Answer:
        problem, limits = level.problem, self.context.limits_of(level.problem.expression)

        def in_units(values: np.ndarray | float) -> Any:
            # A search for a level within a mass ends a hair to either side of the limit.
            found = problem.sign * values
            return np.where(np.isinf(found), found, np.clip(found, *limits))[()] + 0.0

        extras = {"predictive": lambda: in_units(level.predictive), "mc_error": level.error}
        no_interval = self.context.no_interval(problem.event(0.0).names)
        return Answer(
            in_units(level.value), lambda: in_units(level.draws), extras, None, no_interval
        )

    def _level_warnings(self, level: Level, goal: LevelTarget, label: str) -> list[str]:
        problem = level.problem
        if np.isfinite(level.value):
            self.check(problem.event(level.value))
            return self.context.warnings_about(
                problem.event(level.value), level.target, f"The {goal} of {label}"
            )
        most = level.shortest_target()
        remedy = (
            "The fixed part has probability zero, so no period has an answer."
            if not most > 0
            else f"The largest probability with an answer is about {figure(most)}."
            if goal.years is None
            else "The shortest period with an answer is about "
            f"{figure(float(level.counting.period(np.array(most))))} years."
        )
        return [f"There is no {goal} of {label}: the fixed part alone is rarer than that. {remedy}"]

    def named(self, variable: str | None) -> str:
        """A variable, which needs no name if it is the only one."""
        if variable is None and len(self.context.names) > 1:
            raise InputError(f"Name the variable, from {list(self.context.names)}.")
        return self.context.names[0] if variable is None else variable

    def return_level(
        self,
        variable: str | None,
        years: Numbers | None,
        joint_with: Asked | None = None,
        given: Asked | None = None,
        probability: Numbers | None = None,
        count: str | None = None,
    ) -> Estimate:
        if is_life(years):
            if probability is None:
                raise InputError(
                    "A level for a design life needs the risk to accept, as probability=."
                )
            predictive, length = self.over_life(years)
            return predictive.return_level(variable, length, joint_with, given, probability, count)
        idle = [STORMS_NEED_YEARS] * (count == "storms" and years is None)
        context, variable, count = self.context, self.named(variable), self.read_count(count)
        problem = self.problem(variable, context.optional(joint_with), context.optional(given))
        goals, axes = read_targets(years, probability)
        levels, notes = self.levels(problem, goals, count), idle
        for level, goal in zip(levels, goals, strict=True):
            notes += self._level_warnings(level, goal, str(variable))
        question = f"{'Return level' if axes else str(goals[0]).capitalize()} of {variable}"
        question += "" if joint_with is None else f" jointly with {label_of(joint_with)}"
        question += "" if given is None else f" given {label_of(given)}"
        answers, counted = [self._level_answer(level) for level in levels], years is not None
        return self.estimate(
            question,
            answers,
            axes,
            notes=notes,
            is_level=True,
            count=count if counted else None,
            unit=context.record.units.get(variable) if context.record else None,
        )

    def _curve_start(self, problem: LevelProblem) -> float:
        """Where the tail of a variable or an expression begins."""
        if isinstance(problem.expression, Column):
            start = self.models[0].centre.tail_start(problem.expression.name)
            if np.isfinite(start):
                return float(start + 1e-9 * problem.spread)
        return problem.middle

    def return_curve(
        self,
        x: str,
        y: str,
        years: Numbers,
        joint_with: Asked | None,
        points: int,
        count: str | None = None,
    ) -> Estimate:
        rest, points = self.context.optional(joint_with), checks.count(points, "points", 2, 1000)
        across, up = self.problem(x, rest, None), self.problem(y, rest, None)
        if str(across.expression) == str(up.expression):
            raise InputError("A return curve needs two different variables.")
        (goals, axes), start = read_targets(years, None), self._curve_start(across)
        count = self.read_count(count)
        ends = self.levels(
            replace(across, joint_with=joint(up.exceeds(self._curve_start(up)), rest)), goals, count
        )
        floor = float(np.nanmin(up.sign * up.expression.evaluate(self.context.probe)))
        answers, grid = [], []
        for end, goal in zip(ends, goals, strict=True):
            if not end.value > start:
                raise InputError(
                    f"There is no {goal.years:.4g}-year curve: exceeding "
                    "both thresholds (with the fixed part) is already rarer than that. Ask for a "
                    "longer period."
                )
            # The points crowd towards the end, where the curve turns down.
            for level in start + (end.value - start) * np.sin(np.linspace(0, 1.5, points)):
                (solved,) = self.levels(
                    replace(up, joint_with=joint(across.exceeds(level), rest)), [goal], count
                )
                self.check(solved.problem.event(max(solved.value, floor)))
                answers.append(self._level_answer(solved))
                grid.append(across.sign * level)
        axes["point"] = np.arange(points)
        name = (
            f"{x} level"
            if str(x) in (*axes, "value", "lower", "upper", "draw", "chain")
            else str(x)
        )
        coords = {name: (tuple(axes), np.reshape(grid, [len(axis) for axis in axes.values()]))}
        return self.estimate(
            f"Return curve of {y} against {x}",
            answers,
            axes,
            coords=coords,
            notes=self.context.doubts_about({*across.event(0.0).names, *up.event(0.0).names}),
            is_level=True,
            count=count,
        )
