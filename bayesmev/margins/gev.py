"""GEV margins of block maxima: their parameters, and each one's own maximum likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Within
from bayesmev._core.numerics.optimise import maximise
from bayesmev._core.numerics.parameters import Parameter, Space
from bayesmev._core.numerics.priors import LogNormal, Normal
from bayesmev._core.numerics.tape import value_and_gradient
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.margins import gpd
from bayesmev.margins.margin import GevMargin
from bayesmev.margins.model import MarginLikelihood, MarginModel, MarginOptions
from bayesmev.margins.standardisers import Rows, Standardiser
from bayesmev.records.record import Record

# No measured quantity has a tail this heavy. A GEV gets there by closing in on its lowest values.
COLLAPSED_SHAPE = 1.5


def floor_of(y: np.ndarray) -> float:
    """The value at which maxima pile up from below, such as zero for a dry year; else -inf.

    A density can grow without bound on such a pile, so it counts only as "this or less".
    """
    levels, ties = np.unique(y[~np.isnan(y)], return_counts=True)
    piled = ties[0] >= max(3, 0.1 * ties.sum()) and ties[0] > 1.5 * ties[1:].max()
    return float(levels[0]) if piled or (levels[0] == 0 and ties[0] > 1) else -np.inf


class _Laws(Standardiser):
    """GEV laws of rows that are censored at their floors."""

    def __init__(self, names: tuple[str, ...], rows: Rows) -> None:
        floors, free = rows.levels, np.where(rows.above, rows.values, np.nan)
        low, quarter, middle, upper, high = np.nanquantile(free, np.linspace(0, 1, 5), axis=0)
        unit = np.where(upper > quarter, upper - quarter, high - low)
        # Where there is no floor its entry is never read.
        self._y, self._columns = rows.entries(np.where(np.isinf(floors), middle, floors))
        self._entry = rows.entry[~np.isnan(rows.values)]
        self._at_floor = (rows.values <= floors).sum(axis=0)
        share = self._at_floor / (~np.isnan(rows.values)).sum(axis=0)
        # The location is the 0.37 quantile, so a large enough pile puts it below the floor.
        gumbel = -np.log(-np.log(np.maximum(share, xp.TINY)))
        low = np.where(share > 0, floors - unit * np.maximum(gumbel + 0.7, 0), low)
        middle, scale = (
            np.where(share > 0.5, floors, middle),
            gpd.ScaleCovering(high - low, unit, low),
        )
        self.parameters = (
            Parameter("loc", Within(low, high), Normal(middle, 10 * unit), "variable", names),
            Parameter("shape", gpd.SHAPE, gpd.SHAPE_PRIOR, "variable", names),
            Parameter("scale", scale, LogNormal(np.log(unit), gpd.LOG_SCALE_SD), "variable", names),
        )
        loc = np.clip(middle, low + unit / 100, high - unit / 100)
        shape = np.where(high - middle > 15 * unit, 0.5, 0.0)
        self.start = {"loc": loc, "shape": shape, "scale": unit / 1.5 + shape * (loc - low)}

    def __call__(self, values: Values) -> tuple[Array, Array]:
        loc, scale, shape = (xp.take(values[k], self._columns) for k in ("loc", "scale", "shape"))
        log_z = gpd.reduced(self._y - loc, scale, shape)
        return log_z, (1 - shape) * log_z - xp.log(scale)

    def terms(self, values: Values) -> Array:
        """Each value's own log-likelihood."""
        log_z, log_jacobian = (xp.take(part, self._entry) for part in self(values))
        free = self._entry >= len(self._at_floor)
        return (log_jacobian - 2 * log_z) * free - xp.exp(-log_z)

    def loglik(self, values: Values) -> Array:
        return xp.total(self.terms(values))

    def maximum(self) -> tuple[Values, bool]:
        """The estimate, and whether it is a sound one."""
        space = Space(self.parameters)
        objective = value_and_gradient(lambda u: self.loglik(space.values(u)), space.size)
        search = maximise(objective, [space.inverse(self.start)], space.search_box)
        optimum, converged = search.with_status()
        values = space.values(optimum.point)
        return values, converged and bool((values["shape"] < COLLAPSED_SHAPE).all())


@dataclass(frozen=True, eq=False)
class GevMargins(MarginModel):
    each: Mapping[str, GevMargin]
    kind = "gev"

    @classmethod
    def above(cls, record: Record, thresholds: np.ndarray, automatic: bool = False) -> Self:
        floors = np.array([floor_of(record.oriented(name)) for name in record.names])
        return cls.learn(record, {"floors": floors})

    @classmethod
    def learn(cls, record: Record, settings: MarginOptions) -> Self:
        each, notes = {}, []
        for name, sign, floor in zip(record.names, record.signs, settings["floors"], strict=True):
            rows = Rows(record.oriented(name)[:, None], np.array([floor]), np.ones(len(record)))
            values, sound = _Laws((name,), rows).maximum()
            fitted = {key: value[0] for key, value in values.items()}
            each[name] = GevMargin(int(sign), -np.inf, **fitted, floor=floor)
            notes += [
                f"The GEV of {name!r} has no sound maximum: it closes in on a few values at one "
                "end. If the lowest maxima stand for nothing measurable, give them all one value, "
                "such as zero; otherwise use shorter blocks."
            ] * (not sound)
        return cls(each, record, tuple(notes), joint=True)

    @property
    def settings(self) -> MarginOptions:
        return {"floors": np.array([margin.floor for margin in self.each.values()])}

    def facts(self) -> dict[str, str]:
        assert self.source is not None
        masses = [
            f"{np.sum(self.source.oriented(name) <= m.floor)} of {name} at {m.sign * m.floor:g}"
            for name, m in self.each.items()
            if np.isfinite(m.floor)
        ]
        return {"taken as a mass": ", ".join(masses)} if masses else {}

    def standardiser(self, rows: Rows, bayesian: bool) -> _Laws:
        laws, fitted = _Laws(self.names, rows), self.estimate
        # A collapsed or irregular estimate lies on an edge, from which no search can move.
        sound = (fitted["shape"] > -0.9) & (fitted["shape"] < COLLAPSED_SHAPE)
        laws.start = {key: np.where(sound, fitted[key], laws.start[key]) for key in fitted}
        return laws

    def tail_likelihood(self) -> MarginLikelihood:
        assert self.source is not None
        y = self.source.values * self.source.signs
        laws = self.standardiser(Rows(y, self.settings["floors"], np.ones(len(y))), False)
        return Space(laws.parameters), laws.terms, laws.start

    def margin_likelihood(self) -> MarginLikelihood:
        space, terms, start = self.tail_likelihood()
        return space, lambda values: xp.total(terms(values)), start
