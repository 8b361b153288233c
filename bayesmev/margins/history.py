"""Margins whose likelihood holds a history and beliefs too (Stedinger and Cohn 1986)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.special import log_one_minus_exp
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.tuning import ANCHOR_STORMS
from bayesmev.margins import gpd
from bayesmev.margins.formulas.text import SCALING
from bayesmev.margins.gev import GevMargins
from bayesmev.margins.model import MarginLikelihood, MarginModel, MarginOptions
from bayesmev.margins.pareto import ParetoMargins
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.scenario import Scenario, in_old_year, require_calendar
from bayesmev.margins.standardisers import Rows, Standardiser
from bayesmev.records.history.given import Belief, normal_of
from bayesmev.records.history.past import Past, spells
from bayesmev.records.record import Record

# A shape at which no old event lies beyond the end point, for a search to start from.
OPEN_SHAPE = 0.05
NEWTON_STEPS = 8


class Year(NamedTuple):
    """One variable's parameters in the rows that stand for a year. Each has a last axis."""

    loc: Array
    scale: Array
    shape: Array
    # The storms a year that each row brings to `loc`.
    storms: Array
    # Whether the law starts at `loc`, as a Pareto tail does.
    tail: bool

    def reduced(self, y: Array) -> Array:
        excess = xp.maximum(y - self.loc, 0.0) if self.tail else y - self.loc
        return xp.minimum(xp.maximum(gpd.reduced(excess, self.scale, self.shape), -30.0), 300.0)

    def rate(self, y: Array) -> Array:
        """Of storms beyond a level. A year is spared with the chance ``exp(-rate)``."""
        return xp.total(self.storms * xp.exp(-self.reduced(y)))

    def intensity(self, y: Array) -> Array:
        reduced = self.reduced(y)
        found = self.storms * xp.exp(-(1 + self.shape) * reduced) / self.scale
        return xp.total(xp.where(reduced < 300.0, found, 0.0)) + xp.TINY

    def log_chance(self, low: float, high: float) -> Array:
        """That the year's maximum lies in a range; or its density, at a point."""
        spared = 0.0 if np.isinf(high) else self.rate(high)
        if low == high:
            return xp.log(self.intensity(low)) - spared
        if np.isinf(low):
            return -spared
        return log_one_minus_exp(self.rate(low) - spared + xp.TINY) - spared

    def level(self, rate: float) -> Array:
        """Exact for one row. For several, Newton's steps follow on the log of the rate."""
        depth, count = xp.log(self.storms / rate), np.shape(self.storms)[-1]
        shape = self.shape + 1e-12
        y = (
            xp.total(self.loc + self.scale * xp.expm1(shape * (depth + np.log(count))) / shape)
            / count
        )
        for _ in range(NEWTON_STEPS if count > 1 else 0):
            found = self.rate(y[..., None]) + xp.TINY
            y = y + xp.log(found / rate) * found / self.intensity(y[..., None])
        return y


@dataclass(frozen=True, eq=False)
class WithPast(MarginModel):
    past: Past = field(default_factory=Past)
    # The same margins without it.
    plain_kind: ClassVar[type[MarginModel]]

    @classmethod
    def of(cls, plain: MarginModel, past: Past) -> Self:
        return cls(**{each.name: getattr(plain, each.name) for each in fields(plain)}, past=past)

    @cached_property
    def plain(self) -> MarginModel:
        kind = self.plain_kind
        return kind(**{each.name: getattr(self, each.name) for each in fields(kind)})

    @classmethod
    def learn(cls, record: Record, settings: MarginOptions) -> Self:
        return cls.of(cls.plain_kind.learn(record, settings), Past.unpacked(settings["past"]))

    def at_quantile(self, record: Record, quantile: float) -> Self:
        return self.of(self.plain.at_quantile(record, quantile), self.past)

    @property
    def settings(self) -> MarginOptions:
        return {**self.plain.settings, "past": self.past.packed()}

    @property
    def offered(self) -> MarginModel:
        return self.plain

    def facts(self) -> dict[str, str]:
        held = " ".join(self.past.held(getattr(self, "used", ())))
        return self.plain.facts() | self.past.facts() | ({"old covariates": held} if held else {})

    def draw_posterior(self, size: int, rng: np.random.Generator) -> None:
        """There is no table of this posterior."""

    @cached_property
    def _storms(self) -> dict[str, float]:
        """For each variable, the storms a year for each unit of a row's probability."""
        assert self.source is not None
        found = {}
        for name in self.names:
            y, storms = self.source.oriented(name), self.source.storms
            peaks = np.sort(y[storms.peaks(y, self.each[name].threshold, storms.gaps[name])])
            largest = peaks[-ANCHOR_STORMS:]
            share = len(largest) / np.sum(y >= largest[0]) if storms.gaps[name] else 1.0
            found[name] = share * self.source.rates.of([name])
        return found

    @cached_property
    def _rows_of_years(self) -> dict[tuple, tuple[dict[str, np.ndarray], np.ndarray]]:
        return {}

    def _year(self, values: Values, name: str, year: float | None) -> Year:
        j, margin, weights = self.names.index(name), self.each[name], np.ones(1)
        known = {
            "loc": self.thresholds,
            "rate": np.ones(len(self.names)),
            **self.estimate,
            **values,
        }
        loc, scale, shape, rate = (
            xp.take(known[k], [j]) for k in ("loc", "scale", "shape", "rate")
        )
        if isinstance(self, RegressedMargins):
            regression = self.regressions[name]
            if (name, year) not in self._rows_of_years:
                then = Scenario() if year is None else in_old_year(year, self.past, self.used)
                conditions = self.conditions(then)
                columns = regression.columns(conditions.covariates)
                self._rows_of_years[name, year] = columns, conditions.weights
            columns, weights = self._rows_of_years[name, year]
            change: dict[str, Array] = dict.fromkeys(("loc", "scale", "shape", "rate"), 0.0)
            for key, x in columns.items():
                change[key] = xp.matvec(
                    x, known[regression.key_of(key)][..., regression.slices[key]]
                )
            loc, scale, shape = (
                loc + change["loc"],
                scale * xp.exp(change["scale"]),
                shape + change["shape"],
            )
            if SCALING in change:
                loc, scale = (x * xp.exp(change[SCALING]) for x in (loc, scale))
            rate = rate / (rate + (1 - rate) * xp.exp(-change["rate"]))
        return Year(
            loc,
            scale,
            shape,
            rate * (weights * self._storms[name]),
            bool(np.isfinite(margin.threshold)),
        )

    def _terms_and_counts(self, values: Values) -> Iterator[tuple[Array, int]]:
        timed = isinstance(self, RegressedMargins) and self.past.timed(self.used)
        for name in (name for name in self.past.names if name in self.names):
            sign = self.each[name].sign
            for period in self.past.periods.get(name, ()):
                for spell in spells(period, sign, timed):
                    year = self._year(values, name, spell.year if timed else None)
                    yield year.log_chance(spell.low, spell.high), spell.years
            for belief in self.past.beliefs.get(name, ()):
                mean, spread = normal_of(belief)
                level = self._year(values, name, None).level(self._rate_of(belief, name))
                gap = (sign * level - mean) / spread
                yield -gap * gap / 2 - np.log(spread * np.sqrt(2 * np.pi)), 1

    def _rate_of(self, belief: Belief, name: str) -> float:
        """The level of maxima is passed by one block in so many."""
        if np.isfinite(self.each[name].threshold):
            return 1 / belief.years
        return -self._storms[name] * float(np.log1p(-1 / (belief.years * self._storms[name])))

    def past_terms(self, values: Values) -> Array:
        """A log-likelihood for each year and each belief."""
        terms, counts = zip(*self._terms_and_counts(values), strict=True)
        return xp.take(xp.stack(list(terms)), np.repeat(np.arange(len(terms)), counts))

    def past_total(self, values: Values) -> Array:
        return sum(term * count for term, count in self._terms_and_counts(values))

    def _opened(self, start: Values) -> Values:
        """A start from which the old events are possible."""
        if self.past_total(start) > -200:
            return start
        return {**start, "shape": np.maximum(start["shape"], OPEN_SHAPE)}

    def tail_likelihood(self) -> MarginLikelihood:
        space, terms, start = self.plain.tail_likelihood()

        def both(values: Values) -> Array:
            return xp.concatenate([terms(values), self.past_terms(values)])

        return space, both, self._opened(start)

    def margin_likelihood(self) -> MarginLikelihood:
        space, loglik, start = self.plain.margin_likelihood()
        return space, lambda values: loglik(values) + self.past_total(values), self._opened(start)

    @property
    def predictors(self) -> None:
        """The old years have rows of their own."""

    def standardiser(self, rows: Rows, bayesian: bool) -> Any:
        found: Standardiser = self.plain.standardiser(rows, bayesian)
        found.start, found.beyond_rows = self._opened(found.start), self.past_terms
        return found


@dataclass(frozen=True, eq=False)
class GevWithPast(WithPast, GevMargins):  # type: ignore[misc]
    kind, plain_kind = "gev with a past", GevMargins


@dataclass(frozen=True, eq=False)
class ParetoWithPast(WithPast, ParetoMargins):  # type: ignore[misc]
    kind, plain_kind = "pareto with a past", ParetoMargins


@dataclass(frozen=True, eq=False)
class RegressedWithPast(WithPast, RegressedMargins):  # type: ignore[misc]
    kind, plain_kind = "regression with a past", RegressedMargins


KINDS = (GevWithPast, ParetoWithPast, RegressedWithPast)


def past_of(margins: MarginModel) -> Past:
    return margins.past if isinstance(margins, WithPast) else Past()


def with_past(margins: MarginModel, past: Past, record: Record) -> MarginModel:
    if not past:
        return margins
    kind = next((kind for kind in KINDS if type(margins) is kind.plain_kind), None)
    if kind is None or not margins.joint:
        raise InputError(
            "history= and beliefs= need margins that are fitted with the dependence, which rules "
            "out margins=, two_step=, and a formula for several variables. bm.assess takes them "
            "with any formula."
        )
    trending = past.names if past.timed(getattr(margins, "used", ())) else []
    if trending and past.periods:
        require_calendar(record)
    past.refuse_contradiction(margins.in_units(record), trending)
    for name, periods in past.periods.items():
        margin = margins.each[name]
        if low := [p.threshold for p in periods if margin.sign * p.threshold < margin.threshold]:
            raise InputError(
                f"The perception threshold {low[0]:g} of {name!r} lies inside the sample's own, "
                f"{margin.sign * margin.threshold:g}, where its tail starts. Move one of them."
            )
    return kind.of(margins, past)
