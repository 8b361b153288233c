"""The joint law of the conditional models, partitioned by the largest variable."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Draws, chunks, pick
from bayesmev._core.numerics.points import bayesian_weights, sobol
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.conditional import likelihood
from bayesmev.dependence.conditional.extrapolation import (
    extrapolator_for,
    thinly_reached,
    unsupported,
)
from bayesmev.dependence.conditional.extremes import ConditionalExtremes
from bayesmev.dependence.varying.slopes import lift, shifted
from bayesmev.margins.margin import measure_of, survival_of
from bayesmev.margins.scales import LAPLACE, SCALES
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.predicates import Comparison, Joined, Not, Points, Predicate
from bayesmev.risk.laws import Extrapolation, Law
from bayesmev.risk.path_estimator import event_for
from bayesmev.risk.paths import GOLDEN, Located, Paths


def implied_level(event: Predicate, name: str, sign: int, negated: bool = False) -> Any:
    """A level that ``sign * x`` must exceed for the event to hold; -inf if none can be read off."""
    if isinstance(event, Not):
        return implied_level(event.part, name, sign, not negated)
    if isinstance(event, Joined):
        levels = np.broadcast_arrays(
            *(implied_level(part, name, sign, negated) for part in event.parts)
        )
        return np.sort(levels, axis=0)[event.needed(negated) - 1]
    if isinstance(event, Comparison) and event.column == name:
        level, extreme = event.oriented(sign)
        return level if extreme != negated else -np.inf
    return -np.inf


@dataclass(frozen=True, eq=False)
class ConditionalLaw(Law):
    """``values`` holds a, b, c and d as (draw, given, variable).

    Posterior draws also have a ``key`` for their Dirichlet weights, which ``by_storm`` makes
    the same within a storm. Bootstrap draws have their own rows: ``rows`` (draw, given, row,
    variable), of which the first ``sizes`` are real.
    """

    extremes: ConditionalExtremes
    values: Values

    def _taken(self, index: Draws) -> dict[str, Any]:
        return {"values": pick(self.values, index)}

    def _varied(self, changes: np.ndarray) -> dict[str, Any]:
        """The rows are lifted to those conditions, and carried outwards at the slope there."""
        moved = {
            "a": shifted(self.values["a"], changes),
            "lift": lift(self.values["pivot"], changes),
        }
        return {"values": self.values | moved}

    def extrapolation(self, event: Predicate) -> Extrapolation | None:
        """Rows that were selected for being extreme do not show how rare anything is."""
        # The tail along a ray is that of all conditions together.
        if self.extremes.margins.given or self.extremes.terms:
            return None
        return extrapolator_for(self.extremes, self, event)

    def doubts(self, event: Predicate) -> list[str]:
        if self.extremes.margins.given:
            return []
        return unsupported(self, event) + (thinly_reached(self, event) if self.effects else [])

    @property
    def turns(self) -> np.ndarray:
        digits = (
            self.values["b"].sum(axis=(1, 2)) * 1e3 + self.values.get("key", 0) % 1_000_003 * GOLDEN
        )
        return digits % 1

    @property
    def leaders(self) -> tuple[str, ...]:
        return self.extremes.given

    def tail_start(self, name: str) -> float:
        margin = self.margins[name]
        return self._level(name) + (
            margin.threshold - margin.reference.threshold if self.conditions else 0
        )

    def _level(self, name: str) -> float:
        return float(self.extremes.levels[self.extremes.names.index(name)])

    def _led_by(self, event: Predicate) -> list[str]:
        found = [name for name in event.names if name in self.leaders]
        if not found:
            raise self._unanswerable(event)
        return found

    def _unanswerable(self, event: Predicate) -> InputError:
        limits = " or ".join(
            f"{name} {'>' if self.signs[name] > 0 else '<'} "
            f"{self.signs[name] * self.tail_start(name):.6g}"
            for name in [name for name in event.names if name in self.leaders] or self.leaders
        )
        return InputError(
            f"This fit describes only outcomes beyond its threshold, {limits}, and the question "
            f"reaches below that. Fit given={list(event.names)} (or leave out given= for every "
            "variable), use a lower quantile=, or add that condition to the event."
        )

    def _within_tails(self, event: Predicate) -> bool:
        """Whether the event requires one of its conditioning variables to be extreme."""
        leaders = self._led_by(event)
        starts = {name: np.nextafter(self.tail_start(name), -np.inf) for name in leaders}
        if any(np.all(implied_level(event, n, self.signs[n]) >= starts[n]) for n in leaders):
            return True
        if Box.fits(event) and len(leaders) == 1:
            return False
        # Otherwise look for a point of the event where none is, out to both ends of the others.
        u, columns = sobol(4096, len(event.names)), {}
        for name, v in zip(event.names, u.T, strict=True):
            margin = self.margins[name].take(0)
            level = margin.ladder(np.exp(np.where(v < 0.5, 8 * v - 2, 21 - 46 * v)))
            columns[name] = margin.sign * (
                np.minimum(level, starts[name]) if name in starts else level
            )
        return not event.holds(Points(columns)).any()

    def check(self, event: Predicate) -> None:
        names = event.names
        if len(names) == 1 and names[0] not in self.leaders:
            return
        everything = set(names) <= set(self.leaders) and len(self.leaders) > 1
        if not everything and not self._within_tails(event):
            raise self._unanswerable(event)

    def check_simulation(self, event: Predicate) -> None:
        if not self._within_tails(event):
            raise self._unanswerable(event)

    def n_paths(self, event: Predicate) -> int | None:
        if "rows" in self.values:
            return self.values["rows"].shape[2]
        return max(len(self.extremes.extreme[name]) for name in self._led_by(event))

    def _weights(self, leader: np.ndarray, row: np.ndarray, chance: np.ndarray) -> np.ndarray:
        """Each residual's weight in its model, as (draw, path), given its chance of being taken."""
        if "sizes" in self.values:
            sizes = self.values["sizes"][np.arange(self.size)[:, None], leader]
            return (row < sizes) / (chance * sizes)
        sizes = np.array([len(rows) for rows in self.extremes.extreme.values()])[leader]
        weight = np.broadcast_to(1 / (chance * sizes), (self.size, row.shape[1]))
        if "key" not in self.values:
            return weight
        # A sample's Dirichlet weights vary less, so that their mean is as uncertain as the whole's.
        column = np.array([self.extremes.names.index(name) for name in self.leaders])[leader]
        mates: np.ndarray | float = 1.0
        if "by_storm" in self.values:
            row, mates = (part[leader, row] for part in self.extremes.padded_storms)
        noise = weight * (bayesian_weights(self.values["key"], row + 7919 * column) - 1)
        noise *= np.sqrt(mates * chance / (1 + (mates - 1) * chance))
        model = np.arange(self.size)[:, None] * len(self.leaders) + leader
        return (weight + noise) / (1 + np.bincount(model.ravel(), noise.ravel())[model])

    def _chosen(self, event: Predicate, size: int, seed: int) -> tuple[np.ndarray, ...]:
        """Each path's conditioning variable, its row, and the chance that it had of being taken."""
        leaders = [self.leaders.index(name) for name in self._led_by(event)]
        counts = [len(self.extremes.extreme[self.leaders[g]]) for g in leaders]
        rows = [
            np.arange(self.values["rows"].shape[2] if "rows" in self.values else n) for n in counts
        ]
        chances = [min(1.0, size / n) if self.shares is None else 1.0 for n in counts]
        for k in (k for k, chance in enumerate(chances) if chance < 1):
            chances[k] = size / len(rows[k])
            rows[k] = np.random.default_rng(seed).permutation(len(rows[k]))[:size]
        lengths = [len(taken) for taken in rows]
        leader, row = np.repeat(leaders, lengths), np.concatenate(rows)
        if self.shares is None:
            return leader[None], row[None], np.repeat(chances, lengths)[None]
        taken, chance = self.shares.taken((self.values["key"] * GOLDEN + seed * np.sqrt(2)) % 1)
        return leader[taken], row[taken], chance

    @property
    def shareable(self) -> bool:
        return "key" in self.values

    def _top(self, event: Predicate) -> np.ndarray:
        """The largest survival probability at which the event can hold, as (draw, given)."""
        tops = np.full((self.size, len(self.leaders)), 0.499)
        for name in self._led_by(event):
            start = self.margins[name].reference.exponent_measure(
                np.nextafter(self._level(name), np.inf)
            )
            tops[:, self.leaders.index(name)] = np.minimum(survival_of(start), 0.499)
        # The conditioning variable is the largest, so it is beyond what any of them must pass.
        for name in self._led_by(event):
            margin = self.margins[name]
            passed = survival_of(margin.exponent_measure(implied_level(event, name, margin.sign)))
            tops = np.minimum(tops, np.reshape(passed, (-1, 1)))
        return np.maximum(tops, 1e-300)

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        leaders, scale = self._led_by(event), SCALES[self.extremes.scale]
        leader, row, chance = self._chosen(event, size, seed)
        draws, count = np.arange(self.size)[:, None], row.shape[1]
        resampled = "rows" in self.values
        rows = self.values["rows"] if resampled else self.extremes.padded_rows[None]
        at = (draws if resampled else 0), leader, row
        column = np.array([self.extremes.names.index(name) for name in self.leaders])[leader]
        log_given = np.log(given := rows[(*at, column)])
        keys = likelihood.COEFFICIENTS[: 2 if scale is LAPLACE else 4]

        def centre(p: Values, x: np.ndarray, log_x: np.ndarray) -> np.ndarray:
            return p["a"] * x if scale is LAPLACE else likelihood.location(p, x, log_x)

        @cache
        def regression(name: str) -> Values:
            """The coefficients and the residual of each draw's paths, flat."""
            j = self.extremes.names.index(name)
            p = {key: self.values[key][draws, leader, j] for key in keys}
            y = rows[(*at, j)]
            if "lift" in self.values:
                y = y + self.values["lift"][draws, leader, j] * given
            z = (y - centre(p, given, log_given)) * np.exp(-p["b"] * log_given)
            return {key: value.ravel() for key, value in {**p, "z": z}.items()}

        def locate(log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> Located:
            x = -np.log(2) - log_s if scale is LAPLACE else scale.at(measure_of(np.exp(log_s)))
            log_x, flat = np.log(x), draw * count + path

            @cache
            def standard(name: str) -> np.ndarray:
                p = {key: value.take(flat) for key, value in regression(name).items()}
                return centre(p, x, log_x) + np.exp(p["b"] * log_x) * p["z"]

            largest: np.ndarray | bool = True
            for name in leaders if len(leaders) > 1 else ():
                largest = largest & (standard(name) <= x)
            return standard, largest

        log_top = np.log(self._top(event))[draws, leader]
        return Paths(
            self._weights(leader, row, chance), log_top, self.margins, scale, locate, False
        )

    def probability(self, measure: np.ndarray, event: Predicate) -> np.ndarray:
        result = np.clip(measure, 0, 1)
        counted = self._counted(event)
        # Under a formula rows are counted over all conditions, which no one row's margin bounds.
        result, late = (result, counted) if self.conditions else (result + counted, 0.0)
        # The models need not agree, so their sum could pass what one margin alone allows.
        for name in event.names:
            margin = self.margins[name]
            level = implied_level(event, name, margin.sign)
            if np.isfinite(level).any():
                result = np.minimum(result, survival_of(margin.exponent_measure(level)))
        return np.minimum(result + late, 1.0)

    def _counted(self, event: Predicate) -> np.ndarray | float:
        """The share of rows in the event though their largest variable is not extreme."""
        extremes, names = self.extremes, event.names
        if not set(names) <= set(self.leaders):
            return 0.0
        in_units = self.conditions.record if self.conditions else extremes.record
        points, size = extremes.quiet_rows(names, in_units), extremes.record.n_complete
        varying = [
            leaf.level
            for leaf in event.leaves()
            if isinstance(leaf, Comparison) and np.ndim(leaf.level)
        ]
        if not varying:
            return float(event.holds(Points(points)).sum()) / size
        # Only rows that are in the event at the lowest or the highest level can be in it at any.
        ends = np.array([[varying[0].argmin()], [varying[0].argmax()]])
        possible = event_for(event, ends).holds(Points(points)).any(axis=0)
        kept, counts = (
            Points({name: x[possible] for name, x in points.items()}),
            np.zeros(self.size),
        )
        for draws in chunks(self.size, possible.sum(), 2e6) if possible.any() else ():
            counts[draws] = event_for(event, (draws, None)).holds(kept).sum(axis=1)
        return counts / size
