"""Curves along which "and", or "or", has one return period (Salvadori et al. 2011).

A curve lies in a box between an anchor and the two variables' own levels. A ``place`` from 0 to 2
runs along the box's far sides, through the corner at 1, and each point is on the ray to its place.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import interpolate, spatial

from bayesmev._core.errors import InputError
from bayesmev._core.parallel import in_threads
from bayesmev.margins.margin import measure_of, survival_of
from bayesmev.risk.averaging import estimator_for, needs_paths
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
# A posterior's curve is traced at some places with a few draws, to this error. All the draws then
# correct each point, with so many times the usual numerical error.
TRACED, ROUGH, LOOSELY = [0, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 17, 18, 19, 20], 0.1, 2.0
# Its band is worked out at these places, and interpolated.
KNOTS = [0, 3, 6, 10, 14, 17, 20]
# An "or" curve ends where the other variable alone has this many times the period.
FAR = 100.0
# The density along a curve comes from so many simulated points, from this share of the way out.
SIMULATED, INNER, BANDWIDTH = 20_000, 0.87, 0.035


def _root(
    residual: Callable[[float], float], start: float, slope: float, tolerance: float = TOLERANCE
) -> tuple[float, float]:
    """By secants, kept inside what is bracketed; with the last slope. Rough functions end best."""
    tried, ends = [(start, residual(start))], {}
    for _ in range(MOST_STEPS):
        at, gap = tried[-1]
        ends[gap > 0] = at
        if abs(gap) < tolerance:
            return at - gap / slope * (abs(gap) > TOLERANCE), slope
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
        # Closed forms and plug-in fits are quick as they are.
        self._costly = not any(model.plug_in for model in predictive.models) and any(
            needs_paths(model.centre, All([Comparison(Column(n), 0.0) for n in rows.names]))
            for model in predictive.models
        )
        self._rough = predictive.thinned() if self._costly else predictive
        self._fine = predictive.loosely(LOOSELY) if self._costly else predictive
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
        self._span = corner - self._anchor

    def _beyond(self, j: int, level: np.ndarray | float) -> Predicate:
        """Beyond a limit, or at it, is on it."""
        short = np.all(level < self._high[j])
        level = self.signs[j] * np.minimum(level, self._high[j])
        return Comparison(Column(self._rows.names[j]), level, bool(self.signs[j] > 0), bool(short))

    def _within(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points, self._low, self._high)

    def event(self, point: np.ndarray) -> Predicate:
        return (All if self._both else AnyOf)([self._beyond(j, point[j]) for j in (0, 1)])

    def _gap(self, event: Predicate, years: float, fit: PredictiveLevels) -> float:
        """The log of an event's return period, as the fit gives it, over the one wanted."""
        chance = np.asarray(Chance(fit.models, event).value())
        period = fit.counting(event, self._count).period(chance)
        return float(np.log(np.clip(period / years, 1e-30, 1e30)))

    def _alone(self, j: int, years: float) -> float:
        level = self._rough.return_level(self._rows.names[j], years, count=self._count).value
        if self.signs[j] * level >= self._high[j]:
            return float(self._high[j])
        span = self.signs[j] * level - self._floor[j]

        def gap(reach: float) -> float:
            return self._gap(self._beyond(j, self._floor[j] + reach * span), years, self._fine)

        return float(self._floor[j] + _root(gap, 1, 10)[0] * span)

    def at(self, place: np.ndarray | float, reach: np.ndarray | float) -> np.ndarray:
        return self._anchor + self._unit(place, reach) * self._span

    @staticmethod
    def _unit(place: np.ndarray | float, reach: np.ndarray | float) -> np.ndarray:
        return np.stack([np.minimum(place, 1) * reach, np.minimum(2 - place, 1) * reach], axis=-1)

    def _solved(
        self, place: float, start: float, slope: float, fit: PredictiveLevels, tolerance: float
    ) -> tuple[float, float]:
        """How far along its ray a point of the curve lies, and the slope of its log period."""

        def gap(reach: float) -> float:
            return self._gap(self.event(self.at(place, reach)), self._years, fit)

        if np.any((self._unit(place, 1.0) >= 1) & self._capped) and gap(1.0) <= 0:
            return 1.0, slope
        reach, slope = _root(gap, start, slope, tolerance if self._costly else TOLERANCE)
        self._predictive.check(self.event(self.at(place, reach)))
        return reach, slope

    @cached_property
    def _traced(self) -> np.ndarray:
        """The reaches and the slopes at all the places, from the rough fit."""

        def side(places: np.ndarray) -> np.ndarray:
            found = [(1.0, 10.0 if self._both else -10.0)] * 2
            for place in places.tolist():
                (before, _), (last, slope) = found[-2:]
                start = min(2 * last - before, 1.0) if self._both else last
                found.append(self._solved(place, start, slope, self._rough, ROUGH))
            return np.array(found[2:])

        places = PLACES[TRACED] if len(self._knots) < len(PLACES) else PLACES
        first, second = in_threads(side, [places[places <= 1], places[places > 1][::-1]], "Curve")
        found = np.vstack([first, second[::-1]])
        if found[:, 0].min() <= 0:
            raise InputError(f"There is no {self._years:g}-year curve. Ask for a longer period.")
        return interpolate.PchipInterpolator(places, found)(PLACES).T

    def _corrected(self, places: np.ndarray) -> np.ndarray:
        starts, slopes = interpolate.PchipInterpolator(PLACES, self._traced, axis=1)(places)
        tasks = list(zip(places.tolist(), starts.tolist(), slopes.tolist(), strict=True))
        return np.array(
            in_threads(lambda task: self._solved(*task, self._fine, ROUGH / 4)[0], tasks, "Curve")
        )

    @property
    def _knots(self) -> list[int]:
        """Along a limit a curve has corners, so nothing is interpolated."""
        return KNOTS if self._costly and not self._capped.any() else list(range(len(PLACES)))

    @cached_property
    def reaches(self) -> np.ndarray:
        return self._corrected(PLACES) if self._costly else self._traced[0]

    def exactly(self, places: np.ndarray) -> np.ndarray:
        """Points of the curve at any places."""
        distinct, which = np.unique(places, return_inverse=True)
        return self._within(self.at(distinct, self._corrected(distinct)))[which]

    def band_at(self, point: np.ndarray) -> np.ndarray:
        """Two ends, as (end, variable), from the matching point on each draw's own curve."""
        models, event = self._fine.models, self.event(point)
        counting = self._rough.counting(event, self._count)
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
            knots = points[self._knots]
            apart = np.array(in_threads(self.band_at, list(knots), "Band")) - knots[:, None]
            apart = interpolate.PchipInterpolator(PLACES[self._knots], apart)(PLACES)
            ends = self._within(points[:, None] + apart)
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
        unit = self._unit(places, interpolate.PchipInterpolator(PLACES, self._traced[0])(places))
        # A staircase just inside the curve, whose few steps are quick to integrate.
        corners = self.at(PLACES[KNOTS], INNER * self._traced[0][KNOTS])
        near = AnyOf([self.event(point) for point in np.minimum(corners[:-1], corners[1:])])
        drawn = self._rough.simulate(SIMULATED, All([near, self._predictive.extreme_event()]), 0)
        drawn = (drawn[list(self._rows.names)].to_numpy() * self.signs - self._anchor) / self._span
        squares = spatial.distance.cdist(unit, drawn, "sqeuclidean")
        density = np.exp(-squares / (2 * BANDWIDTH**2)).sum(axis=1)
        # A point that a limit holds back is commoner than the period, and so is no design event.
        held = np.any((unit >= 1 - 1e-9) & self._capped, axis=1)
        density = np.where(held, 0.0, density) if density[~held].any() else 1.0 * (places == 1)
        return places, density, np.linalg.norm(np.gradient(unit, axis=0), axis=1)
