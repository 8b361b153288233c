"""The sandwich-adjusted working posterior, for one conditioning variable."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import UNIT, Domain, Interval, Within
from bayesmev._core.numerics.parameters import Parameter, Space, chunks
from bayesmev._core.numerics.points import uniforms
from bayesmev._core.numerics.priors import Normal, Uniform
from bayesmev._core.numerics.squares import draw_from_squares
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.dependence.conditional import likelihood
from bayesmev.dependence.conditional.extremes import ConditionalExtremes
from bayesmev.dependence.conditional.likelihood import COEFFICIENTS
from bayesmev.engines.maximum import curvature_adjusted, curvature_adjustment
from bayesmev.engines.target import Target, with_priors

KNOTS = 24


class AllowedSlope(Within):
    """Slopes between the constraints, which are interpolated in ``b`` from a few knots."""

    needs = ("b",)

    def __init__(self, knots: np.ndarray, ends: np.ndarray) -> None:
        self._knots = knots
        self._first = ends[..., 0]
        self._bends = np.diff(np.diff(ends) / np.diff(knots), prepend=0)

    def bounds(self, earlier: Values) -> tuple[Array, Array]:
        hinges = xp.maximum(earlier["b"][..., None] - self._knots[:, :-1], 0.0)
        low, high = (self._first[k] + xp.total(hinges * self._bends[k]) for k in (0, 1))
        return low, high


def _problems(x: np.ndarray, y: np.ndarray, size: int) -> likelihood.Problems:
    return likelihood.Problems(
        *(np.broadcast_to(part, (size, len(x))) for part in (x, y, 0 * x + 1 / len(x)))
    )


def _outermost(x: np.ndarray, y: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The rows that the constraints can rest on, for slopes and powers like these."""
    few = np.r_[: len(a) : max(1, len(a) // 40), a.argmin(), a.argmax(), b.argmin(), b.argmax()]
    residuals = np.vstack([(y - a[few, None] * x) * x ** -b[few, None], y - x, y + x, x])
    return np.unique(np.argpartition(residuals, [2, len(x) - 3])[:, [0, 1, 2, -3, -2, -1]])


def _allowed_slopes(x: np.ndarray, y: np.ndarray, b: float) -> tuple[np.ndarray, np.ndarray]:
    """Knots over the range of ``b`` around its estimate where some slope is allowed."""

    def ends(at: np.ndarray) -> np.ndarray:
        return np.array([_problems(x, y, len(at)).allowed(0 * at + side, at) for side in (-1, 1)])

    # The constraints bend most near the estimate's end of the range, so the knots crowd there.
    grid = np.unique(
        np.clip(b + np.sinh(np.linspace(-5, 4, 91)) / 15, likelihood.LOWEST_B, likelihood.HIGHEST_B)
    )
    closed = np.flatnonzero(~(np.diff(ends(grid), axis=0)[0] > 1e-6))
    nearest = np.argmin(np.abs(grid - b))
    first, last = (
        closed[closed < nearest].max(initial=-1) + 1,
        closed[closed > nearest].min(initial=len(grid)) - 1,
    )
    span = np.arcsinh((grid[[first, last]] + [-1e-9, 1e-9] - b) * 15)
    knots = b + np.sinh(np.linspace(span[0], span[1], KNOTS)) / 15
    low, high = ends(knots)
    usable = np.isfinite(low) & np.isfinite(high)
    low, high = (np.interp(knots, knots[usable], end[usable]) for end in (low, high))
    return knots, np.array([low, np.maximum(high, low + 1e-6)])


class RegressionPosterior:
    """The other variables given one, as a target for NUTS and as a PyMC model."""

    def __init__(self, extremes: ConditionalExtremes, given: str, estimate: Values) -> None:
        self.extremes, i = extremes, extremes.names.index(given)
        self.given = given
        self.others = [j for j in range(len(extremes.names)) if j != i]
        rows = extremes.rows_given(given)
        self.x, self.y = rows[:, i], rows[:, self.others].T
        self.estimate = {key: value[self.others] for key, value in estimate.items()}
        self.negative = self.estimate["negative"] > 0
        self.constrained = extremes.constrain and extremes.scale == "laplace"
        self.centre = np.column_stack([self.estimate[key] for key in COEFFICIENTS])
        self.adjustment = np.tile(np.eye(len(COEFFICIENTS)), (len(self.others), 1, 1))
        self.moments, self.inflation = likelihood.Moments(self.x, self.y), np.ones(len(self.others))
        for j, negative in enumerate(self.negative):
            coefficients = {key: self.estimate[key][j] for key in COEFFICIENTS}
            free, inverse, sandwich, pulls = likelihood.information(
                coefficients, self.x, self.y[j], negative
            )
            self.inflation[j] = extremes.inflation_given(given, pulls)
            curvature, where = np.linalg.pinv(inverse), [COEFFICIENTS.index(key) for key in free]
            self.adjustment[j][np.ix_(where, where)] = curvature_adjustment(
                curvature, curvature @ sandwich @ curvature
            )

    def _space(self) -> Space:
        names, negative = np.array(self.extremes.names)[self.others], self.negative
        labels = tuple(names.tolist())
        low, high = np.full(len(names), likelihood.LOWEST_B), np.where(negative, 0.0, 1.0)
        slope: Any = Interval(-1.0 if self.extremes.scale == "laplace" else 0.0, 1.0)
        prior = Uniform(slope.low, 1.0)
        if self.constrained:
            knots, ends = zip(
                *(
                    _allowed_slopes(self.x, y, b)
                    for y, b in zip(self.y, self.estimate["b"], strict=True)
                ),
                strict=True,
            )
            slope, (low, high) = (
                AllowedSlope(np.array(knots), np.stack(ends, axis=1)),
                np.array(knots).T[[0, -1]],
            )
        parameters = [Parameter("b", Within(low, high), Normal(0.0, 1.0), "variable", labels)]
        if not negative.all():
            axis = "positive" if negative.any() else "variable"
            parameters.append(Parameter("a", slope, prior, axis, tuple(names[~negative].tolist())))
        if negative.any():
            falling = tuple(names[negative].tolist())
            parameters.append(Parameter("c", Interval(), Normal(0.0, 5.0), "negative", falling))
            parameters.append(Parameter("d", UNIT, Uniform(), "negative", falling))
        return Space(parameters)

    def coefficients(self, values: Values) -> Values:
        """a, b, c and d for every other variable, with zeros where its form lacks one."""
        result = {"b": values["b"]}
        for key, has in (("a", ~self.negative), ("c", self.negative), ("d", self.negative)):
            index = np.where(has, np.cumsum(has) - 1, -1)
            result[key] = xp.arrange(values[key], index) if has.any() else 0.0 * values["b"]
        return result

    def loglik(self, weights: np.ndarray, values: Values) -> Array:
        return xp.total(self._logliks(values) * weights)

    def _logliks(self, values: Values) -> Array:
        full = self.coefficients(values)
        moved = curvature_adjusted(
            xp.stack([full[key] for key in COEFFICIENTS]), self.centre, self.adjustment
        )
        p = {key: moved[..., k, None] for k, key in enumerate(COEFFICIENTS)}
        if not self.negative.any():
            p |= {"c": 0.0, "d": 0.0}
        return self.moments.marginal_loglik(p)

    def _drawn(
        self, space: Space, weights: np.ndarray, size: int, rng: np.random.Generator
    ) -> Values:
        """Independent draws. A regression has two coefficients, so its posterior is tabulated."""
        of_b, of_a = (q.domain for q in space)

        def bounds(domain: Domain, earlier: Values) -> tuple[Array, Array]:
            return (
                domain.bounds(earlier) if isinstance(domain, Within) else (domain.low, domain.high)
            )

        def placed(shares: np.ndarray) -> tuple[Values, np.ndarray]:
            low, high = bounds(of_b, {})
            b = low + (high - low) * shares[..., 0]
            low, high = bounds(of_a, {"b": b})
            return {"b": b, "a": low + (high - low) * shares[..., 1]}, high - low

        def log_density(shares: np.ndarray) -> np.ndarray:
            values, width = placed(shares)
            return self._logliks(values) * weights - values["b"] ** 2 / 2 + np.log(width)

        # Seeds go by name, so that reordering the columns only reorders the draws.
        order = np.argsort(np.argsort(np.array(self.extremes.names)[self.others]))
        return placed(
            draw_from_squares(log_density, uniforms(rng, (size, len(order), 3))[:, order])
        )[0]

    def pointwise(self, draws: Values) -> np.ndarray:
        """Each row's log density given the others, at draws undone of their adjustment: for LOO."""
        stacked_draws = np.stack([draws[key][:, self.others] for key in COEFFICIENTS], axis=-1)
        moved, total = (
            curvature_adjusted(stacked_draws, self.centre, self.adjustment),
            np.zeros((len(stacked_draws), len(self.x))),
        )
        for j, y in enumerate(self.y):
            p = {key: moved[:, j, k, None] for k, key in enumerate(COEFFICIENTS)}
            total += likelihood.held_out_log_density(p, self.x, y)
        return total

    def target(self, priors: Mapping[str, Any], tempered: bool) -> Target:
        space, at = self._space(), dict(zip(COEFFICIENTS, self.centre.T, strict=True))
        start = {"c": at["c"][self.negative]}
        wanted = {"b": at["b"], "a": at["a"][~self.negative], "d": at["d"][self.negative]}
        for q in (q for q in space if q.name in wanted):
            domain = q.domain
            low, high = (
                domain.bounds(start) if isinstance(domain, Within) else (domain.low, domain.high)
            )
            start[q.name] = np.clip(
                wanted[q.name], low + (high - low) / 1000, high - (high - low) / 1000
            )
        stream = 10 + sorted(self.extremes.names).index(self.given)
        weights = 1 / self.inflation if tempered else np.ones(len(self.others))
        given = set(priors) & set(COEFFICIENTS)
        return Target(
            with_priors(space, priors),
            partial(self.loglik, weights),
            [start],
            label=f" given {self.given}",
            stream=stream,
            direct=None if given or self.negative.any() else partial(self._drawn, space, weights),
        )

    def finished(self, draws: Values) -> Values:
        """Coefficients as (draw, variable), meeting the exact constraints between the knots too."""
        coefficients = self.coefficients(draws)
        for j, y in enumerate(self.y if self.constrained else ()):
            rows = _outermost(self.x, y, coefficients["a"][:, j], coefficients["b"][:, j])
            for part in chunks(len(coefficients["a"]), len(rows)):
                a, b = coefficients["a"][part, j], coefficients["b"][part, j]
                exact = _problems(self.x[rows], y[rows], len(a)).allowed(a, b)
                coefficients["a"][part, j] = np.where(np.isnan(exact), a, exact)
        result = {
            key: np.full((len(coefficients["b"]), len(self.others) + 1), float(key == "a"))
            for key in coefficients
        }
        for key, value in coefficients.items():
            result[key][:, self.others] = value
        return result
