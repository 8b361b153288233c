"""Curves along which "and", or "or", has one return period (Salvadori et al. 2011).

A curve lies in a box between an anchor and the two variables' own levels. A ``place`` from 0 to 2
runs along the box's far sides, through the corner at 1, and each point is on the ray to its place.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import interpolate

from bayesmev._core.errors import InputError
from bayesmev._core.parallel import run_all
from bayesmev.margins.margin import measure_of, survival_of
from bayesmev.risk.averaging import estimator_for
from bayesmev.risk.chances import Chance
from bayesmev.risk.contours.outline import Shape
from bayesmev.risk.contours.peaks import BAND, Rows
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import All, AnyOf, Comparison, Predicate
from bayesmev.risk.laws import Law
from bayesmev.risk.path_estimator import Ensemble, pool
from bayesmev.risk.predictive_levels import PredictiveLevels

# A point is solved to this in the log of its period. The places crowd towards the corner.
TOLERANCE, MOST_STEPS = 0.012, 25
SIDE = np.sin(np.linspace(0, np.pi / 2, 11))
PLACES = np.concatenate([SIDE, 2 - SIDE[-2::-1]])
# An "or" curve ends where the other variable alone has this many times the period.
FAR = 100.0
# The density along a curve comes from so many simulated points, from this share of the way out.
SIMULATED, INNER, BANDWIDTH = 20_000, 0.87, 0.035


def _root(residual: Callable[[float], float], start: float, slope: float) -> tuple[float, float]:
    """By secants, kept inside what is bracketed; with the last slope. Rough functions end best."""
    tried, ends = [(start, residual(start))], {}
    for _ in range(MOST_STEPS):
        at, gap = tried[-1]
        ends[gap > 0] = at
        if abs(gap) < TOLERANCE:
            break
        to = at - np.clip(gap / slope, -0.3, 0.3)
        if len(ends) == 2 and not min(ends.values()) < to < max(ends.values()):
            to = sum(ends.values()) / 2
        tried.append((to, residual(to)))
        # Small steps show the integral's noise more than its slope.
        if (
            abs(gap) > 5 * TOLERANCE
            and (secant := (tried[-1][1] - gap) / (to - at or 1)) / slope > 0
        ):
            slope = slope * float(np.clip(secant / slope, 0.3, 3))
    return min(tried, key=lambda pair: abs(pair[1]))[0], slope


class Curve:
    """Points are for the oriented variables, whose extremes are their high values."""

    def __init__(
        self, predictive: PredictiveLevels, rows: Rows, years: float, count: str, both: bool
    ) -> None:
        self._predictive, self._rows, self._years, self._count, self._both = (
            predictive,
            rows,
            years,
            count,
            both,
        )
        self.signs = np.array([predictive.models[0].centre.signs[name] for name in rows.names])
        y = rows.values * self.signs
        self._floor = y.min(axis=0) - 1e-6 * np.ptp(y, axis=0)
        self._low, self._high = np.sort(rows.limits * self.signs, axis=0)
        corner = np.array([self._alone(j, years) for j in (0, 1)])
        # A variable that is on its limit more often than that has no level of this period.
        self._capped = corner >= self._high
        if self._capped.any() and not both:
            raise InputError(
                f"There is no {years:g}-year 'or' curve, since "
                f"{rows.names[self._capped.argmax()]!r} alone reaches its limit more often than "
                "that. Ask for a shorter period, or for the 'and' curve."
            )
        self._anchor = (
            self._floor if both else np.array([self._alone(j, FAR * years) for j in (0, 1)])
        )
        self._span, self._slope = corner - self._anchor, 10.0 if both else -10.0

    def _beyond(self, j: int, level: np.ndarray | float) -> Predicate:
        """Beyond a limit, or at it, is on it."""
        short = np.all(level < self._high[j])
        level = self.signs[j] * np.minimum(level, self._high[j])
        return Comparison(Column(self._rows.names[j]), level, bool(self.signs[j] > 0), bool(short))

    def _within(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points, self._low, self._high)

    def event(self, point: np.ndarray) -> Predicate:
        return (All if self._both else AnyOf)([self._beyond(j, point[j]) for j in (0, 1)])

    def _gap(self, event: Predicate, years: float) -> float:
        """The log of an event's return period, as the fit gives it, over the one wanted."""
        chance = np.asarray(Chance(self._predictive.models, event).value())
        period = self._predictive.counting(event, self._count).period(chance)
        return float(np.log(np.clip(period / years, 1e-30, 1e30)))

    def _alone(self, j: int, years: float) -> float:
        level = self._predictive.return_level(self._rows.names[j], years, count=self._count).value
        if self.signs[j] * level >= self._high[j]:
            return float(self._high[j])
        span = self.signs[j] * level - self._floor[j]
        reach, _ = _root(
            lambda r: self._gap(self._beyond(j, self._floor[j] + r * span), years), 1, 10
        )
        return float(self._floor[j] + reach * span)

    def at(self, place: np.ndarray | float, reach: np.ndarray | float) -> np.ndarray:
        return self._anchor + self._unit(place, reach) * self._span

    @staticmethod
    def _unit(place: np.ndarray | float, reach: np.ndarray | float) -> np.ndarray:
        return np.stack([np.minimum(place, 1) * reach, np.minimum(2 - place, 1) * reach], axis=-1)

    def solved(self, place: float, start: float) -> float:
        """How far along its ray a point of the curve lies."""
        ends_on_limit = np.any((self._unit(place, 1.0) >= 1) & self._capped)
        if ends_on_limit and self._gap(self.event(self.at(place, 1.0)), self._years) <= 0:
            return 1.0
        reach, self._slope = _root(
            lambda r: self._gap(self.event(self.at(place, r)), self._years), start, self._slope
        )
        self._predictive.check(self.event(self.at(place, reach)))
        return reach

    @cached_property
    def reaches(self) -> np.ndarray:
        found = [1.0, 1.0]

        def next_point(place: float) -> None:
            found.append(
                self.solved(place, min(2 * found[-1] - found[-2], 1.0) if self._both else found[-1])
            )

        run_all(next_point, PLACES.tolist(), label="Curve", progressbar=True)
        if min(found) <= 0:
            raise InputError(f"There is no {self._years:g}-year curve. Ask for a longer period.")
        return np.array(found[2:])

    def exactly(self, places: np.ndarray) -> np.ndarray:
        """Points of the curve at any places."""
        distinct, which = np.unique(places, return_inverse=True)
        starts = interpolate.PchipInterpolator(PLACES, self.reaches)(distinct)
        tasks = list(zip(distinct.tolist(), starts.tolist(), strict=True))
        reaches = run_all(lambda task: self.solved(*task), tasks, label="Events", progressbar=True)
        return self._within(self.at(distinct, np.array(reaches)))[which]

    def band_at(self, point: np.ndarray) -> np.ndarray:
        """Two ends, as (end, variable), from the matching point on each draw's own curve."""
        models, event = self._predictive.models, self.event(point)
        counting = self._predictive.counting(event, self._count)
        each = [
            self._draws(m, point, counting.probability(1 / self._years, m.draws.size))
            for m in models
        ]
        return np.quantile(pool(each, [model.weight for model in models]), BAND, axis=0)

    def _draws(self, model: Ensemble, point: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Minus the log of a joint chance is nearly in proportion to its levels, on exponential
        margins (Wadsworth and Tawn 2013). So each draw is evaluated once, and scaled to its target.
        """
        names, centre = self._rows.names, model.centre.margins
        chances = [
            survival_of(centre[n].exponent_measure(x)) for n, x in zip(names, point, strict=True)
        ]
        depths = -np.log(np.clip(np.ravel(chances), target.mean() / FAR**2, 1 - 1e-9))

        def levels(factor: np.ndarray | float, law: Law = model.draws) -> np.ndarray:
            margins = law.margins
            each = (
                margins[n].level(measure_of(np.exp(-e * factor)))
                for n, e in zip(names, depths, strict=True)
            )
            return np.array(np.broadcast_arrays(*each))

        probability_of = estimator_for(model.centre, self.event(levels(1.0, model.centre).ravel()))
        found = probability_of(model.draws, self.event(levels(np.ones(len(target)))))
        return levels(np.log(target) / np.log(np.clip(found, target / FAR**2, 0.5))).T

    def shape(self) -> Shape:
        points = self._within(self.at(PLACES, self.reaches))

        def band() -> tuple[np.ndarray, np.ndarray]:
            ends = np.array(run_all(self.band_at, list(points), label="Band", progressbar=True))
            return ends[:, 0] * self.signs, ends[:, 1] * self.signs

        def inside(values: np.ndarray) -> np.ndarray:
            x, y = (values * self.signs).T
            across, up = points[np.argsort(points[:, 0])].T
            if self._both:
                return y <= np.interp(x, across, up, right=-np.inf)
            return y <= np.interp(x, across, up, left=np.inf)

        what = "both levels" if self._both else "either level"
        meaning = f"{self._count.capitalize()} pass {what} of each point"
        meaning += f" once in {self._years:g} years on average."
        if self._capped.any():
            meaning += " Where the curve runs along a limit, they do so more often."
        return Shape(points * self.signs + 0.0, band, inside, meaning)

    @cached_property
    def likelihood(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Places along an "and" curve, the joint density there, and the length each stands for."""
        places = np.linspace(0, 2, 121)
        unit = self._unit(places, interpolate.PchipInterpolator(PLACES, self.reaches)(places))
        near = AnyOf([self.event(point) for point in self.at(PLACES, INNER * self.reaches)])
        drawn = self._predictive.simulate(
            SIMULATED, All([near, self._predictive.extreme_event()]), 0
        )
        drawn = (drawn[list(self._rows.names)].to_numpy() * self.signs - self._anchor) / self._span
        density = np.exp(-np.sum((unit[:, None] - drawn) ** 2, axis=-1) / (2 * BANDWIDTH**2)).sum(
            axis=1
        )
        # A point that a limit holds back is commoner than the period, and so is no design event.
        held = np.any((unit >= 1 - 1e-9) & self._capped, axis=1)
        density = np.where(held, 0.0, density) if density[~held].any() else 1.0 * (places == 1)
        return places, density, np.linalg.norm(np.gradient(unit, axis=0), axis=1)
