"""From a question about levels or curves to an Estimate."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmev._core import advice, checks
from bayesmev._core.display import figure
from bayesmev._core.errors import InputError
from bayesmev._core.types import Numbers
from bayesmev.risk.estimate import Answer, Estimate
from bayesmev.risk.event_objects import Asked
from bayesmev.risk.events import (
    All,
    Predicate,
    joint,
)
from bayesmev.risk.expressions import Column
from bayesmev.risk.levels import Level, LevelProblem, ModelLevels
from bayesmev.risk.parser import parse_expression
from bayesmev.risk.predictive import Predictive, label_of, read_years

SMALLEST_TARGET = 1e-15


class PredictiveLevels(Predictive):
    def _targets(self, years: Numbers, rate: float) -> tuple[np.ndarray, dict[str, Any]]:
        periods, axes = read_years(years)
        targets = 1 / (periods * rate)
        if targets.max() >= 1 or targets.min() < SMALLEST_TARGET:
            step = 1 / rate
            raise InputError(
                f"years must lie between {step:.4g}, the time between observations, and "
                f"{step / SMALLEST_TARGET:.4g}."
            )
        return targets, axes

    def problem(
        self, variable: str, joint_with: Predicate | None, given: Predicate | None
    ) -> LevelProblem:
        signs = self.models[0].centre.signs if self.context.known_margins else {}
        expression = parse_expression(variable, self.context.names)
        sign = -1 if expression.trend(signs) == -1 else 1
        return LevelProblem(
            expression, sign, joint_with, given, *self.context.typical(expression, sign)
        )

    def _levels(self, problem: LevelProblem, targets: Iterable[float]) -> list[Level]:
        if min(targets) < self.context.smallest_known:
            raise InputError(
                f"Rank margins cannot speak of periods longer than the record. {advice.FIT_A_TAIL}"
            )
        self.check(problem.given)
        models = [ModelLevels(model, problem) for model in self.models]
        return [Level(models, float(target)) for target in targets]

    def _level_answer(self, level: Level) -> Answer:
        problem = level.problem

        def in_units(values: np.ndarray | float) -> Any:
            return problem.sign * values

        extras = {"predictive": lambda: in_units(level.predictive), "mc_error": level.error}
        no_interval = self.context.no_interval(problem.event(0.0).names)
        return Answer(
            in_units(level.value), lambda: in_units(level.draws), extras, None, no_interval
        )

    def _level_warnings(self, level: Level, target: float, label: str) -> list[str]:
        problem, rate = level.problem, self.rate(level.problem.event(0.0))
        period = f"{1 / (target * rate):.4g}-year"
        if np.isfinite(level.value):
            self.check(problem.event(level.value))
            return self.context.warnings_about(
                problem.event(level.value), target, f"The {period} level of {label}"
            )
        shortest = level.shortest_target()
        remedy = (
            f"The shortest period with an answer is about {figure(1 / (shortest * rate))} years."
            if shortest > 0
            else "The fixed part has probability zero, so no period has an answer."
        )
        return [
            f"There is no {period} level of {label}: the fixed part alone is rarer than that. "
            f"{remedy}"
        ]

    def return_level(
        self, variable: str, years: Numbers, joint_with: Asked | None, given: Asked | None
    ) -> Estimate:
        context = self.context
        problem = self.problem(variable, context.optional(joint_with), context.optional(given))
        targets, axes = self._targets(years, self.rate(problem.event(0.0)))
        levels, notes = self._levels(problem, targets), []
        for level, target in zip(levels, targets, strict=True):
            notes += self._level_warnings(level, target, str(variable))
        question = f"{'Return' if axes else f'{years:g}-year'} level of {variable}"
        question += "" if joint_with is None else f" jointly with {label_of(joint_with)}"
        question += "" if given is None else f" given {label_of(given)}"
        answers = [self._level_answer(level) for level in levels]
        return self.estimate(question, answers, axes, notes=notes, is_level=True)

    def _curve_start(self, problem: LevelProblem) -> float:
        """Where the tail of a variable or an expression begins."""
        if isinstance(problem.expression, Column):
            start = self.models[0].centre.tail_start(problem.expression.name)
            if np.isfinite(start):
                return float(start + 1e-9 * problem.spread)
        return problem.middle

    def return_curve(
        self, x: str, y: str, years: Numbers, joint_with: Asked | None, points: int
    ) -> Estimate:
        rest, points = self.context.optional(joint_with), checks.count(points, "points", 2, 1000)
        across, up = self.problem(x, rest, None), self.problem(y, rest, None)
        if str(across.expression) == str(up.expression):
            raise InputError("A return curve needs two different variables.")
        rate = self.rate(All([across.event(0.0), up.event(0.0)]))
        (targets, axes), start = self._targets(years, rate), self._curve_start(across)
        ends = self._levels(
            replace(across, joint_with=joint(up.exceeds(self._curve_start(up)), rest)), targets
        )
        floor = float(np.nanmin(up.sign * up.expression.evaluate(self.context.probe)))
        answers, grid = [], []
        for end, target in zip(ends, targets, strict=True):
            if not end.value > start:
                raise InputError(
                    f"There is no {1 / (target * rate):.4g}-year curve: exceeding "
                    "both thresholds (with the fixed part) is already rarer than that. Ask for a "
                    "longer period."
                )
            # The points crowd towards the end, where the curve turns down.
            for level in start + (end.value - start) * np.sin(np.linspace(0, 1.5, points)):
                (solved,) = self._levels(
                    replace(up, joint_with=joint(across.exceeds(level), rest)), [target]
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
            f"Return curve of {y} against {x}", answers, axes, coords=coords, is_level=True
        )
