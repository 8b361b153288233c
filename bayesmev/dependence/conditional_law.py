"""The joint law of the conditional models, partitioned by the largest variable."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.dependence import working
from bayesmev.extremes.conditional import ConditionalExtremes
from bayesmev.margins.margin import measure_of, survival_of
from bayesmev.margins.scales import LAPLACE, SCALES
from bayesmev.numerics.parameters import Draws, chunks, pick
from bayesmev.numerics.points import bayesian_weights, sobol
from bayesmev.numerics.xp import Values
from bayesmev.risk.boxes import Box
from bayesmev.risk.estimator import event_for
from bayesmev.risk.events import All, Comparison, Joined, Not, Points, Predicate
from bayesmev.risk.laws import Law
from bayesmev.risk.paths import Located, Paths


def implied_level(event: Predicate, name: str, sign: int, negated: bool = False) -> Any:
    """A level that ``sign * x`` must exceed for the event to hold; -inf if none can be read off."""
    if isinstance(event, Not):
        return implied_level(event.part, name, sign, not negated)
    if isinstance(event, Joined):
        levels = np.broadcast_arrays(
            *(implied_level(part, name, sign, negated) for part in event.parts)
        )
        return (
            np.max(levels, axis=0) if isinstance(event, All) != negated else np.min(levels, axis=0)
        )
    if isinstance(event, Comparison) and event.column == name:
        level, extreme = event.oriented(sign)
        return level if extreme != negated else -np.inf
    return -np.inf


def _by_variable(parts: Any) -> np.ndarray:
    """Arrays (draw, item, variable) joined, with one contiguous block for each variable."""
    return np.ascontiguousarray(np.moveaxis(np.concatenate(parts, axis=1), -1, 0))


@dataclass(frozen=True, eq=False)
class ConditionalLaw(Law):
    """``values`` holds a, b, c and d as (draw, given, variable).

    Posterior draws also have a ``key`` for their Dirichlet weights. Bootstrap draws have their own
    rows: ``rows`` (draw, given, row, variable), of which the first ``sizes`` are real.
    """

    extremes: ConditionalExtremes
    values: Values

    def _taken(self, index: Draws) -> dict[str, Any]:
        return {"values": pick(self.values, index)}

    @property
    def leaders(self) -> tuple[str, ...]:
        return self.extremes.given

    def tail_start(self, name: str) -> float:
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
            level = margin.level(np.exp(np.where(v < 0.5, 8 * v - 2, 21 - 46 * v)))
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

    def _residuals(
        self, leader: str, columns: list[int], size: int, seed: int
    ) -> tuple[Values, np.ndarray, np.ndarray]:
        """Coefficients, residual vectors (draw, row, variable) and their weights."""
        g, i = self.leaders.index(leader), self.extremes.names.index(leader)
        p = {key: self.values[key][:, g, None][..., columns] for key in working.COEFFICIENTS}
        own = "rows" in self.values
        rows = self.values["rows"][:, g] if own else self.extremes.rows_given(leader)[None]
        total = len(self.extremes.extreme[leader])
        chosen = np.arange(rows.shape[1])
        if size < total:
            chosen = np.random.default_rng(seed).permutation(total)[:size]
        weight = np.ones((self.size, len(chosen)))
        if own:
            chosen = np.minimum(chosen, rows.shape[1] - 1)
            weight *= chosen < self.values["sizes"][:, g, None]
        elif "key" in self.values:
            # A subsample's weights vary less, so that their mean is as uncertain as the whole's.
            weight += (bayesian_weights(self.values["key"] + 7919 * i, chosen) - 1) * np.sqrt(
                len(chosen) / total
            )
        rows = rows[:, chosen]
        z = working.residuals(p, rows[..., i, None], rows[..., columns])
        return p, z, weight / weight.sum(axis=1, keepdims=True)

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        leaders, scale = self._led_by(event), SCALES[self.extremes.scale]
        columns = [self.extremes.names.index(name) for name in names]
        ps, zs, weights = zip(
            *(self._residuals(name, columns, size, seed) for name in leaders), strict=True
        )
        owner = np.repeat(np.arange(len(leaders)), [weight.shape[1] for weight in weights])
        keys = working.COEFFICIENTS[: 2 if scale is LAPLACE else 4]
        p, z = {key: _by_variable([each[key] for each in ps]) for key in keys}, _by_variable(zs)
        starts = [
            self.margins[n].exponent_measure(np.nextafter(self.tail_start(n), np.inf))
            for n in leaders
        ]
        tops = np.stack(
            [np.broadcast_to(survival_of(start), self.size) for start in starts], axis=1
        )

        def locate(log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> Located:
            x = -np.log(2) - log_s if scale is LAPLACE else scale.at(measure_of(np.exp(log_s)))
            log_x, known = np.log(x), {}
            model, flat = draw * len(leaders) + owner[path], draw * len(owner) + path

            def standard(name: str) -> np.ndarray:
                if name not in known:
                    j = names.index(name)
                    own = {key: value[j].take(model) for key, value in p.items()}
                    centre = own["a"] * x if scale is LAPLACE else working.location(own, x, log_x)
                    known[name] = centre + np.exp(own["b"] * log_x) * z[j].take(flat)
                return known[name]

            largest: Any = True
            for name in leaders if len(leaders) > 1 else ():
                largest = largest & (standard(name) <= x)
            return standard, largest

        log_top = np.log(np.clip(tops, 1e-300, 0.499))[:, owner]
        return Paths(
            np.concatenate(weights, axis=1), log_top, self.margins, scale, locate, rising=False
        )

    def probability(self, measure: np.ndarray, event: Predicate) -> np.ndarray:
        result = np.clip(measure + self._counted(event), 0, 1)
        # The models need not agree, so their sum could pass what one margin alone allows.
        for name in event.names:
            margin = self.margins[name]
            level = implied_level(event, name, margin.sign)
            if np.isfinite(level).any():
                result = np.minimum(result, survival_of(margin.exponent_measure(level)))
        return result

    def _counted(self, event: Predicate) -> np.ndarray | float:
        """The share of rows in the event though their largest variable is not extreme."""
        extremes, names = self.extremes, event.names
        if not set(names) <= set(self.leaders):
            return 0.0
        columns = [extremes.names.index(name) for name in names]
        rows = extremes.record.values[extremes.record.complete][:, columns]
        below = rows * extremes.record.signs[columns] <= extremes.levels[columns]
        quiet = rows[below[np.arange(len(rows)), extremes.standard[:, columns].argmax(axis=1)]]
        points: Mapping = dict(zip(names, quiet.T, strict=True))
        varying = [
            leaf.level
            for leaf in event.leaves()
            if isinstance(leaf, Comparison) and np.ndim(leaf.level)
        ]
        if not varying:
            return float(event.holds(Points(points)).sum()) / len(rows)
        # Only rows that are in the event at the lowest or the highest level can be in it at any.
        ends = np.array([[varying[0].argmin()], [varying[0].argmax()]])
        possible = event_for(event, ends).holds(Points(points)).any(axis=0)
        kept, counts = (
            Points({name: x[possible] for name, x in points.items()}),
            np.zeros(self.size),
        )
        for draws in chunks(self.size, possible.sum(), 2e6) if possible.any() else ():
            counts[draws] = event_for(event, (draws, None)).holds(kept).sum(axis=1)
        return counts / len(rows)
