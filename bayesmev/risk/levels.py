"""Return levels: the level at which a probability meets its target, for every draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesmev._core.numerics.roots import solve_decreasing
from bayesmev.margins.margin import measure_of
from bayesmev.risk import averaging
from bayesmev.risk.chances import Chance, ModelChance
from bayesmev.risk.counting import Counting
from bayesmev.risk.events.expressions import Column, Expression
from bayesmev.risk.events.predicates import All, Comparison, Predicate, joint
from bayesmev.risk.laws import LOG_BOTTOM, Law, ProbabilityEstimator
from bayesmev.risk.path_estimator import TARGET_ERROR, Ensemble, drift, pool
from bayesmev.risk.paths import LOG_FLOOR

# The solver stops at this error in the log odds, then takes one more secant step.
DRAW_TOLERANCE = 3e-3
# The same where the probability is itself an integral along paths, and for the rough first search.
PATH_TOLERANCE = 0.1
# Counted rows make such a probability jump. A jump is located to this, in the same units.
JUMP_RESOLUTION = 0.02
# The relative error of the probability at a posterior's centre, which only corrects its draws.
POSTERIOR_ERROR = 6e-3


@dataclass(frozen=True)
class LevelProblem:
    """``P(sign * expression > level and joint_with | given) = target``.

    Levels here are for ``sign * expression``; minus infinity means that there is none.
    """

    expression: Expression
    sign: int
    joint_with: Predicate | None
    given: Predicate | None
    # Where the expression's values lie and how widely, which gives the search its scale.
    middle: float
    spread: float

    def exceeds(self, level: np.ndarray | float) -> Predicate:
        return Comparison(self.expression, self.sign * level, self.sign > 0)

    @property
    def rest(self) -> Predicate | None:
        return joint(self.joint_with, self.given)

    def event(self, level: np.ndarray | float) -> Predicate:
        return self.exceeds(level) if self.rest is None else All([self.exceeds(level), self.rest])

    def level_at(self, t: np.ndarray, law: Law | None) -> np.ndarray:
        """A variable is searched on each draw's own Gumbel scale, where the problem is linear."""
        if law is not None and isinstance(self.expression, Column):
            return law.margins[self.expression.name].ladder(np.exp(-t))
        return self.middle + self.spread * np.sinh(t)

    @property
    def bounds(self) -> dict[str, float]:
        by_margin = isinstance(self.expression, Column)
        return {
            "low": -LOG_BOTTOM if by_margin else -30.0,
            "high": -LOG_FLOOR if by_margin else 200.0,
        }


def _log_odds(probability: np.ndarray, most: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        odds = np.log(probability) - np.log(np.maximum(most - probability, 0))
    return np.where(probability > 0, odds, -np.inf)


class ModelLevels:
    """One model's levels for any number of targets; the fixed part is evaluated once."""

    def __init__(self, model: Ensemble, problem: LevelProblem) -> None:
        self.model, self.problem = model, problem
        events = (problem.rest, problem.given)
        self._fixed = [None if e is None else ModelChance(model, e, None, False) for e in events]

    def _most_and_given(self, central: bool) -> list[np.ndarray]:
        size = 1 if central else self.model.draws.size
        return [
            np.ones(size) if part is None else np.array([part.central]) if central else part.draws
            for part in self._fixed
        ]

    def _solve(
        self,
        law: Law,
        probability_of: Callable[[Law, np.ndarray], np.ndarray],
        target: np.ndarray | float,
        start: tuple[float, float],
        tolerance: float,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if self.problem.rest is None and isinstance(self.problem.expression, Column):
            measure = np.broadcast_to(measure_of(np.asarray(target)), law.size)
            level = law.margins[self.problem.expression.name].level(measure)
            return np.broadcast_to(level, law.size), -np.log(measure), np.full(law.size, -1.0)
        most, given = self._most_and_given(law is self.model.centre)
        problem, levels = self.problem, np.full(law.size, -np.inf)
        solvable = np.flatnonzero(target * given < most)
        if not len(solvable):
            return np.where(given > 0, levels, np.nan), np.array(start[:1]), np.array(start[1:])
        whole, most = law, most[solvable]
        law, goal = law.take(solvable), _log_odds((target * given)[solvable], most)

        def residual(t: np.ndarray, which: np.ndarray) -> np.ndarray:
            part = law.take(which)
            at = problem.level_at(t, part)
            if whole.size > 1 and len(which) > 0.4 * whole.size:
                # Evaluating every draw costs less than making new paths for most of them.
                filled = np.full(whole.size, np.median(at))
                filled[solvable[which]] = at
                return (
                    _log_odds(probability_of(whole, filled)[solvable[which]], most[which])
                    - goal[which]
                )
            return _log_odds(probability_of(part, at), most[which]) - goal[which]

        first = np.full(law.size, start[0])
        resolution = JUMP_RESOLUTION if tolerance >= PATH_TOLERANCE else 2e-9
        t, slope = solve_decreasing(
            residual, first, start[1], tolerance=tolerance, resolution=resolution, **problem.bounds
        )
        levels[solvable] = np.where(t > problem.bounds["low"], problem.level_at(t, law), -np.inf)
        return np.where(given > 0, levels, np.nan), t, slope

    def _start(self, goal: float) -> tuple[float, float]:
        if not isinstance(self.problem.expression, Column):
            return 3.0, -5.0
        return float(-np.log(measure_of(np.array(np.clip(goal, 1e-19, 0.999))))), -1.0

    def _roughly(self, law: Law, level: np.ndarray) -> np.ndarray:
        return averaging.rough(law, self.problem.event(float(level[0])))

    def rough(self, target: float) -> float:
        """About the level at the centre."""
        found = self._solve(
            self.model.centre, self._roughly, target, self._start(target), PATH_TOLERANCE
        )
        return float(found[0][0])

    def central(self, target: float) -> tuple[float, tuple[float, float], ProbabilityEstimator]:
        """The level at the centre, where its search ended, and the estimator used there."""
        problem, centre = self.problem, self.model.centre
        goal = target * float(self._most_and_given(True)[1][0])
        last: list[ProbabilityEstimator] = []
        error = TARGET_ERROR if self.model.plug_in else POSTERIOR_ERROR

        def probability_of(law: Law, level: np.ndarray) -> np.ndarray:
            last[:] = [
                averaging.estimator_for(law, problem.event(float(level[0])), target_error=error)
            ]
            # There is no point in chasing the target far inside the Monte Carlo error.
            return np.array(
                [goal if abs(last[0].value - goal) < 0.03 * last[0].error else last[0].value]
            )

        start = self._start(goal)
        if averaging.needs_paths(centre, problem.event(problem.middle)):
            # Draws only start from the centre, so for them the rough search is enough.
            level, t, slope = self._solve(centre, self._roughly, target, start, PATH_TOLERANCE)
            if t[0] > problem.bounds["low"]:
                start = float(t[0]), float(np.clip(slope[0], -100, -0.1))
                if not self.model.plug_in:
                    probability_of(centre, level)
                    return float(level[0]), start, last[0]
        level, t, slope = self._solve(centre, probability_of, target, start, 1e-7)
        if np.isfinite(level[0]) and not last:
            probability_of(centre, level)
        if not np.isfinite(level[0]):
            t, slope = np.array([min(start[0], 1.0)]), np.array([start[1]])
            probability_of(centre, problem.level_at(t, centre))
        return float(level[0]), (float(t[0]), float(np.clip(slope[0], -100, -0.1))), last[0]

    def draws(
        self,
        target: np.ndarray,
        central: float,
        start: tuple[float, float],
        estimator: ProbabilityEstimator,
    ) -> np.ndarray:
        def probability_of(law: Law, level: np.ndarray) -> np.ndarray:
            return estimator(law, self.problem.event(level))

        tolerance = DRAW_TOLERANCE if estimator.closed else PATH_TOLERANCE
        levels = self._solve(self.model.draws, probability_of, target, start, tolerance)[0]
        return levels - drift(levels, central) if self.model.plug_in else levels


class Level:
    """The level that is passed at one rate, under one model or an average of several."""

    def __init__(
        self, models: Sequence[ModelLevels], counting: Counting, rate: float, life: float | None
    ) -> None:
        """With ``life``, the rate stands for a risk over that many years."""
        self._models, self.problem, self._life = models, models[0].problem, life
        self.counting, self.rate, self.target = counting, rate, float(counting.probability(rate)[0])
        self._central = [model.central(self.target) for model in models]
        self._ensembles = [model.model for model in models]

    @cached_property
    def draws(self) -> np.ndarray:
        pairs = zip(self._models, self._central, strict=True)
        each = [
            levels.draws(self.counting.probability(self.rate, levels.model.draws.size), *central)
            for levels, central in pairs
        ]
        return pool(each, [model.weight for model in self._ensembles])

    @cached_property
    def value(self) -> float:
        if all(model.plug_in for model in self._ensembles):
            return self._central[0][0] if len(self._models) == 1 else self.predictive
        defined = self.draws[~np.isnan(self.draws)]
        return float(np.quantile(defined, 0.5, method="inverted_cdf")) if len(defined) else np.nan

    def shortest_target(self) -> float:
        """The largest target that has a level: the probability with the level at rock bottom."""
        problem, centre = self.problem, self._ensembles[0].centre
        bottom = problem.level_at(np.array([problem.bounds["low"]]), centre)[0]
        event = joint(problem.exceeds(float(bottom)), problem.joint_with)
        assert event is not None
        chance = Chance(self._ensembles, event, problem.given)
        return chance.value() if self._ensembles[0].plug_in else float(np.nanmedian(chance.draws()))

    @cached_property
    def predictive(self) -> float:
        problem, models = self.problem, self._ensembles
        if len(models) == 1 and models[0].plug_in:
            return self.value
        # A risk is not linear in the probability, so its mean is not that of the mean probability.
        change = partial(self.counting.risk, years=self._life) if self._life else np.asarray
        fixed = problem.joint_with and Chance(models, problem.joint_with, problem.given)
        most, target = (
            np.array(fixed.value(change) if fixed else 1.0),
            change(np.array(self.target)),
        )
        if most <= target:
            return -np.inf
        goal = _log_odds(target, most)

        def residual(t: np.ndarray, which: np.ndarray) -> np.ndarray:
            event = joint(problem.exceeds(float(problem.level_at(t, None)[0])), problem.joint_with)
            assert event is not None
            found = Chance(models, event, problem.given).value(change)
            return _log_odds(np.array([found]), most) - goal

        known = [level for level, _, _ in self._central if np.isfinite(level)] or [problem.middle]
        start = np.arcsinh((np.array(known[:1]) - problem.middle) / problem.spread)
        t, _ = solve_decreasing(residual, start, -5.0, tolerance=1e-4, low=-30, high=200)
        return float(problem.level_at(t, None)[0]) if t[0] > -30 else -np.inf

    def error(self) -> float:
        """The Monte Carlo error of the probability at the centre, carried to the level."""
        errors = []
        for model, (level, (t, slope), estimator) in zip(
            self._ensembles, self._central, strict=True
        ):
            step = estimator.error / estimator.value / slope if estimator.value else 0.0
            ends = self.problem.level_at(np.array([t, t + step]), model.centre)
            errors.append(model.weight * (ends[1] - ends[0]) if np.isfinite(level) else 0.0)
        return float(np.linalg.norm([*errors, self._error_of_median()]))

    def _error_of_median(self) -> float:
        """Draws evaluated along paths are noisy, which moves their median as other draws would."""
        pairs = zip(self._ensembles, self._central, strict=True)
        if all(model.plug_in or estimator.closed for model, (_, _, estimator) in pairs):
            return 0.0
        defined = self.draws[~np.isnan(self.draws)]
        if not np.isfinite(self.value) or len(defined) < 4:
            return 0.0
        around = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(len(defined))
        low, high = np.quantile(defined, around, method="inverted_cdf")
        return float(high - self.value if np.isinf(low) else (high - low) / 2)
