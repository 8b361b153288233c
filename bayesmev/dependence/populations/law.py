"""The law of a small population's peaks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesmev._core.numerics.parameters import Draws
from bayesmev._core.numerics.points import Rule, sobol
from bayesmev.margins.margin import Margin, survival_of
from bayesmev.margins.scales import EXPONENTIAL
from bayesmev.risk.events.boxes import Box
from bayesmev.risk.events.predicates import Points, Predicate
from bayesmev.risk.laws import DRAW, ROW, Law
from bayesmev.risk.paths import Located, Paths

STRENGTHS = np.linspace(-6, 9, 101)
BATCH, LEAST_ACCEPTED = 2**15, 0.004


@dataclass(frozen=True, eq=False)
class PeakMargin(Margin):
    """``scale`` has scores and their values. A trend takes ``y`` to ``shift + stretch * y``."""

    scale: np.ndarray
    floor: float
    power: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    shift: np.ndarray
    stretch: np.ndarray
    fitted: ClassVar[tuple[str, ...]] = ("power", "mean", "spread", "shift", "stretch")

    def _by_power(self, x: np.ndarray, read: Callable[..., Any]) -> np.ndarray:
        x, power = np.broadcast_arrays(x, self.power)
        found = np.empty(x.shape)
        for k, levels in enumerate(self.scale[1:]):
            found[power == k] = read(x[power == k], levels)
        return found

    def exponent_measure(self, y: np.ndarray | float) -> np.ndarray:
        score = self._by_power(
            (y - self.shift) / self.stretch,
            lambda x, levels: np.interp(x, levels, self.scale[0], -np.inf, np.inf),
        )
        measure = -special.log_ndtr((score - self.mean) / self.spread)
        return np.where(y < self.floor, np.inf, measure)

    def level(self, measure: np.ndarray) -> np.ndarray:
        score = self.mean + self.spread * special.ndtri_exp(-measure)
        y = self._by_power(score, lambda z, levels: np.interp(z, self.scale[0], levels))
        return np.maximum(self.shift + self.stretch * y, self.floor)


@dataclass(frozen=True, eq=False)
class PeakLaw(Law):
    loadings: Mapping[str, np.ndarray]
    # Few draws have such storms, so the errors of fewer paths do not average out.
    least_paths: ClassVar[int] = 256

    def _taken(self, index: Draws) -> dict[str, Any]:
        return {"loadings": {name: each[index] for name, each in self.loadings.items()}}

    def check_simulation(self, event: Predicate) -> None:
        """Any event can be drawn from."""

    def outcomes(
        self, event: Predicate, n: int, rng: np.random.Generator
    ) -> dict[str, np.ndarray] | None:
        """By rejection, unless the event is so rare among these storms that paths are quicker."""
        found, count, tried = [], 0, 0
        while count < n:
            if tried and (count + 1) / tried < LEAST_ACCEPTED:
                return None
            draw, strength = rng.integers(self.size, size=BATCH), rng.standard_normal(BATCH)
            columns = {DRAW: draw, ROW: 0 * draw}
            for name, margin in self.margins.items():
                loading = self.loadings[name][draw]
                score = loading * strength + np.sqrt(1 - loading**2) * rng.standard_normal(BATCH)
                columns[name] = margin.sign * margin.take(draw).level(-special.log_ndtr(score))
            inside = np.broadcast_to(event.holds(Points(columns)), BATCH)
            found.append({name: x[inside] for name, x in columns.items()})
            count, tried = count + int(inside.sum()), tried + BATCH
        return {name: np.concatenate([part[name] for part in found])[:n] for name in found[0]}

    def closed_form(self, event: Predicate, rule: Rule) -> tuple[np.ndarray, np.ndarray] | None:
        if not Box.fits(event):
            return None
        return Box(event, self.margins, self.size).by_inclusion(partial(self.all_above, rule=rule))

    def all_above(self, names: Sequence[str], measure: np.ndarray, rule: Rule) -> np.ndarray:
        """Given a storm's strength, its variables are independent."""
        if len(names) == 1:
            return survival_of(measure[:, 0])
        found = special.softmax(-(STRENGTHS**2) / 2)
        for name, score in zip(names, special.ndtri_exp(-measure).T, strict=True):
            loading = self.loadings[name][:, None]
            room = (loading * STRENGTHS - score[:, None]) / np.sqrt(1 - loading**2)
            found = found * special.ndtr(room)
        return found.sum(axis=1)

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        """The sum of the scores runs along a path, and the rest of them is fixed on it."""
        loading = np.array([self.loadings[name] for name in names])
        normal = special.ndtri(sobol(size, len(names) + 1, seed)).T
        alone = np.sqrt(1 - loading**2)
        with_sum = loading * loading.sum(axis=0) + alone**2
        total = np.outer(loading.sum(axis=0), normal[0]) + alone.T @ normal[1:]
        length = np.sqrt(with_sum.sum(axis=0))

        def locate(log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> Located:
            along = -special.ndtri_exp(np.minimum(log_s, -1e-15)) - total[draw, path] / length[draw]

            def standard(name: str) -> np.ndarray:
                j = names.index(name)
                score = loading[j, draw] * normal[0, path] + alone[j, draw] * normal[j + 1, path]
                return -special.log_ndtr(-score - along * with_sum[j, draw] / length[draw])

            return standard, True

        weight = np.broadcast_to(1 / size, (self.size, size))
        return Paths(weight, 0.0, self.margins, EXPONENTIAL, locate, bool((with_sum > 0).all()))
