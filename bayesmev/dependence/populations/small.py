"""A population with few storms, fitted to their peaks: its rate, its season and its law."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesmev._core.numerics.parameters import batch_size
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.populations.law import PeakLaw, PeakMargin
from bayesmev.dependence.populations.peaks import draw_peaks, score_scale
from bayesmev.margins.formulas.text import SCALING
from bayesmev.margins.limits import EXTREME, Limits
from bayesmev.margins.model import MarginModel
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.scenario import Scenario
from bayesmev.records.covariates import TIME_TERMS, Covariates
from bayesmev.records.drift import drifting
from bayesmev.records.record import Record
from bayesmev.records.tides.covariates import in_any_year, surges, tidal, tide_of

# A storm lasts while it keeps this share of its peak's height above the median.
NEAR_PEAK = 0.8
# A limit lies this far past the largest value short of it, in the log of the distance.
PAST_LARGEST = 0.7
TIDE_CUTS = np.array([0.3, 0.65, 0.9])


@dataclass(frozen=True, eq=False)
class SlowChanges:
    """The ordinary weather's trend, and its covariates that drift, which move every storm.

    A season or a day's weather does not, since a population has its own.
    """

    margins: MarginModel

    @property
    def used(self) -> list[str]:
        if not isinstance(margins := self.margins, RegressedMargins):
            return []
        given = (key for key in margins.used if key not in (*TIME_TERMS, *margins.tides))
        slow = "trend", *drifting(margins.record.covariates, given)
        return [key for key in margins.used if key in slow]

    def of(
        self, name: str, values: Values, covariates: Covariates, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shift and stretch in each row; or with ``weights``, their means for each draw."""
        changes, pivot = {"loc": np.zeros(1), "scale": np.zeros(1)}, 0.0
        if isinstance(margins := self.margins, RegressedMargins) and (used := set(self.used)):
            regression = margins.regressions[name].bare
            drawn = regression.coefficients(margins.of_variable(values, margins.names.index(name)))
            pivot = float(regression.point["loc"])
            for key, x in regression.columns(covariates).items():
                matrix = regression.matrices[key]
                slow = np.array([{b.column for b in g.bases} <= used for g in matrix.groups])
                x = x * slow[matrix.group_of]
                changes[key] = drawn[key] @ (x.T if weights is None else weights @ x)
        if SCALING in changes:
            return np.zeros(1), np.exp(changes[SCALING])
        stretch = np.exp(changes["scale"])
        return changes["loc"] + pivot * (1 - stretch), stretch

    @property
    def limits(self) -> dict[str, Limits]:
        return self.margins.limits if isinstance(self.margins, RegressedMargins) else {}

    def _cap(self, name: str) -> float:
        """On the scale of the fit, where a storm that reaches a mass on its limit is put."""
        assert isinstance(self.margins, RegressedMargins)
        limits, y = self.limits[name], self.margins.record.oriented(name)
        return float(limits.scaled(y[y < limits.high].max())) + PAST_LARGEST

    def on_scale(self, record: Record) -> Record:
        values = np.array(record.values)
        for name, limits in (item for item in self.limits.items() if item[1].rescaled):
            y, j = record.oriented(name), record.names.index(name)
            scaled = np.where(y >= limits.edge, self._cap(name), limits.scaled(y))
            values[:, j] = record.signs[j] * scaled
        return replace(record, values=values)

    def within_limits(self, law: PeakLaw) -> PeakLaw:
        """A law on the scales of the fit, in the data's units."""
        margins = dict(law.margins)
        for name, limits in self.limits.items():
            cap = self._cap(name) - PAST_LARGEST / 2 if EXTREME in limits.masses else np.inf
            margins[name] = replace(replace(limits, masses={}).law(margins[name], {}), cap=cap)
        return replace(law, margins=margins)

    def removed(self, record: Record, point: Values) -> np.ndarray:
        """The oriented values, as (variable, row), on an average tide."""
        record = self.on_scale(surges(record))
        each = (self.of(name, point, record.covariates) for name in record.names)
        pairs = zip(record.names, each, strict=True)
        return np.array([(record.oriented(n) - shift) / stretch for n, (shift, stretch) in pairs])

    @property
    def tides(self) -> list[tuple[float, Mapping[str, float]]]:
        """A few sizes of tide, finer towards the springs: each one's chance, and its height."""
        record = self.margins.record if isinstance(self.margins, RegressedMargins) else None
        if record is None or not (names := tidal(record)):
            return [(1.0, {})]
        cuts = (TIDE_CUTS * len(record)).astype(int)
        each = [np.split(np.sort(record.covariates[in_any_year(tide_of(n))]), cuts) for n in names]
        return [
            (len(parts[0]) / len(record), {n: p.mean() for n, p in zip(names, parts, strict=True)})
            for parts in zip(*each, strict=True)
        ]

    def under(
        self, scenario: Scenario, values: Values, tides: Mapping[str, float]
    ) -> dict[str, tuple[np.ndarray, ...]]:
        rows: tuple[Covariates, np.ndarray] = {}, np.ones(1)
        if isinstance(self.margins, RegressedMargins) and self.used:
            conditions = self.margins.conditions(scenario)
            rows = conditions.covariates, conditions.weights
        moves = {name: self.of(name, values, *rows) for name in self.margins.names}
        return {n: (shift + tides.get(n, 0.0), stretch) for n, (shift, stretch) in moves.items()}


@dataclass(frozen=True, eq=False)
class SmallPopulation:
    """Each storm stands in the law as ``rows`` rows at its peaks."""

    # For each variable, its scores and their values.
    scales: np.ndarray
    floors: np.ndarray
    draws: Values
    rows: float

    @classmethod
    def of(
        cls,
        y: np.ndarray,
        ordinary: np.ndarray,
        storms: list[np.ndarray],
        members: np.ndarray,
        record: Record,
        rng: np.random.Generator,
    ) -> Self:
        """``y`` has no trend, ``ordinary`` marks rows, and ``members`` is (draw, storm)."""
        pairs = zip(y, record.names, strict=True)
        scales = np.array([score_scale(x[ordinary], record.storm_size(n)) for x, n in pairs])
        heights = [y[:, rows] - np.nanmedian(y, axis=1)[:, None] for rows in storms[:200]]
        near = [np.sum(h >= NEAR_PEAK * np.fmax.reduce(h, 1)[:, None], axis=1) for h in heights]
        logs = np.log(np.maximum(near, 1)).mean(axis=1)
        rows = np.exp(np.average(logs, weights=members.mean(axis=0)[: len(logs)] + 1e-9))
        peaks = np.array([np.fmax.reduce(y[:, rows], axis=1) for rows in storms])
        # Variables go by name, so that the order of the columns changes nothing.
        order = np.argsort(record.names)
        draws = draw_peaks(peaks[:, order], members, scales[order], rng)
        floors = np.nanmin(record.values * record.signs, axis=0)
        draws = {key: value[:, np.argsort(order)] for key, value in draws.items()}
        return cls(scales, floors, draws, float(rows) if record.storms.gap() else 1.0)

    @property
    def centre(self) -> Values:
        """The medians of the draws that have the middle power."""
        power = self.draws["power"]
        usual = power == np.quantile(power, 0.5, axis=0, method="lower")
        return {
            key: np.nanmedian(np.where(usual, value, np.nan), axis=0, keepdims=True)
            for key, value in self.draws.items()
        }

    def law(
        self, values: Values, signs: np.ndarray, moves: Mapping[str, tuple[np.ndarray, ...]]
    ) -> PeakLaw:
        margins, size = {}, batch_size(values)
        for j, (name, move) in enumerate(moves.items()):
            shift, stretch = (np.resize(x, size) for x in move)
            drawn = *(values[key][:, j] for key in ("power", "mean", "spread")), shift, stretch
            margins[name] = PeakMargin(
                int(signs[j]), -np.inf, self.scales[j], self.floors[j], *drawn
            )
        return PeakLaw(margins, size, dict(zip(moves, values["loading"].T, strict=True)))
