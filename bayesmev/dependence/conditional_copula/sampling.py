"""An event's probability, and outcomes in it, by importance sampling from the one law."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.numerics.points import sobol, uniforms
from bayesmev.dependence.conditional_copula.proposals import UNIFORMS, Points, Proposal, Table
from bayesmev.dependence.conditional_copula.scoring import Setup
from bayesmev.risk.events.predicates import Predicate
from bayesmev.risk.laws import DRAW, ROW, Law

# The relative error that the mean over the draws is taken to, if the effort allows.
TARGET_ERROR = 0.006
# Points for learning the tables, and how many of them must count before that ends.
PILOT, ENOUGH, MOST_ROUNDS = 2**13, 400, 8
# Points in all for a first look, the least for each draw, and the most in a further look.
FIRST, LEAST, MOST = 2**17, 256, 2**20
LOOKS, BATCH, POOL = 4, 2**15, 2**16


class Sampler:
    """Tables that suit an event under some draws."""

    def __init__(self, setup: Setup) -> None:
        asked, alone, slopes = setup.event.names, len(setup.groups) == 1, setup.values["a"]
        slopes = np.median(slopes[:: 1 + len(slopes) // 20], axis=0)
        self.proposals = [
            Proposal.of(g, slopes[np.ix_(g.columns, g.columns)], np.isin(g.names, asked), alone)
            for g in setup.groups
        ]
        self.conditions = Table.of(setup.weights)
        self._pools: dict[tuple[int, int], tuple[np.ndarray, list[Points]]] = {}
        lowest = setup.bounds[0].reshape(setup.law.size, -1).min(axis=1)
        size = PILOT * 2 ** int(np.log2(sum(len(g.names) for g in setup.groups)) / 2)
        for step in range(MOST_ROUNDS):
            u = self._uniforms(size, step)
            draw = (u[-2] * setup.law.size).astype(int)
            row, points, bins = self._points(u)
            added = self._added(setup, draw, row, points)
            # Every draw's answer matters, however small, so large weights are tempered.
            tail = (
                added * np.exp(np.minimum(lowest[draw] - np.median(lowest), 50)) if alone else added
            )
            weights = np.where(points[0].in_bulk, added, tail)
            if not weights.any():
                size = min(2 * size, 8 * PILOT)
                continue
            weights /= weights.max()
            effective = weights.sum() ** 2 / np.sum(weights**2)
            weights = weights ** (0.8 if effective > ENOUGH / 8 else 0.5)
            self.conditions = self.conditions.learnt(row, weights)
            each = zip(self.proposals, bins, points, strict=True)
            self.proposals = [p.learnt(b, weights, some.in_bulk) for p, b, some in each]
            if effective > ENOUGH / (1 + step):
                break

    def _uniforms(self, size: int, seed: int) -> np.ndarray:
        base = sobol(min(size, 2**12), UNIFORMS * len(self.proposals) + 2)
        shifts = np.random.default_rng(seed).random((size // len(base), 1, base.shape[1]))
        return np.ascontiguousarray(((base + shifts) % 1).reshape(size, -1).T).clip(
            1e-12, 1 - 1e-12
        )

    def _points(self, u: np.ndarray) -> tuple[np.ndarray, list[Points], list[list[np.ndarray]]]:
        drawn = [p.draw(u[UNIFORMS * g :]) for g, p in enumerate(self.proposals)]
        return self.conditions.draw(u[-1])[0], [d[0] for d in drawn], [d[1] for d in drawn]

    def _added(
        self, setup: Setup, draw: np.ndarray, row: np.ndarray, points: list[Points]
    ) -> np.ndarray:
        added = setup.added(draw * len(setup.weights) + row, points)[0]
        return added * (setup.weights / self.conditions.chances)[row]

    def means(self, setup: Setup, draws: np.ndarray, each: int, look: int) -> np.ndarray:
        """For some draws, from ``each`` points apiece: the probability, and its variance."""
        size = int(
            np.clip(
                2 ** np.ceil(np.log2(len(draws) * each)),
                each,
                POOL * 4 ** min(look, 1) // (1 if setup.law.tolerance < 4 else 8),
            )
        )
        if (look, size) not in self._pools:
            self._pools[look, size] = self._points(self._uniforms(size, 100 + look))[:2]
        (rows, pool), found = self._pools[look, size], []
        # A draw keeps its points, so that its answer moves smoothly with the event.
        blocks = setup.index[draws * len(setup.weights)] if setup.index.any() else draws
        for part in chunks(len(draws), each, BATCH):
            at = ((blocks[part, None] * each + np.arange(each)) % size).ravel()
            points = [points.taken(at) for points in pool]
            added = self._added(setup, np.repeat(draws[part], each), rows[at], points)
            added = added.reshape(-1, each)
            found.append([added.mean(axis=1), added.var(axis=1) / each])
        return np.concatenate(found, axis=1)

    def outcomes(self, setup: Setup, n: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """By resampling, from enough points that hardly any is taken twice (Rubin 1987)."""
        found, left, barren = [], n, 0
        while left:
            u = uniforms(rng, (UNIFORMS * len(self.proposals) + 2, 2 * BATCH))
            row, points, _ = self._points(u)
            cell = (u[-2] * setup.law.size).astype(int) * len(setup.weights) + row
            added = setup.added(cell, points)[0] * (setup.weights / self.conditions.chances)[row]
            if not added.any():
                if (barren := barren + 1) > MOST_ROUNDS:
                    raise InputError(
                        f"The event {setup.event!r} is impossible under the fit, or too thin to "
                        "simulate. Choose a less extreme or a wider one."
                    )
                continue
            added /= added.max()
            count = min(left, max(int(added.sum() ** 2 / np.sum(added**2) / 4), n // 200, 1))
            marks = (np.arange(count) + rng.random()) / count * added.sum()
            at = np.minimum(np.searchsorted(np.cumsum(added), marks), np.flatnonzero(added)[-1])
            scored = setup.added(cell[at], [some.taken(at) for some in points])[1]
            origin = dict(zip((DRAW, ROW), np.divmod(cell[at], len(setup.weights)), strict=True))
            found.append({name: scored[name] for name in setup.places} | origin)
            left -= count
        order = rng.permutation(n)
        return {name: np.concatenate([part[name] for part in found])[order] for name in found[0]}


class SamplingEstimator:
    """The tables are learnt from the first draws that it is asked about."""

    closed, exact, extrapolated = False, False, False

    def __init__(
        self, setup_of: Callable[[Law, Predicate], Setup], centre: Law, event: Predicate
    ) -> None:
        self._setup_of, self._centre, self._event = setup_of, centre, event
        self._sampler: Sampler | None = None
        self._each, self._relative_error = LEAST, 0.0

    @cached_property
    def _at_centre(self) -> np.ndarray:
        setup = self._setup_of(self._centre, self._event)
        return Sampler(setup).means(setup, np.zeros(1, dtype=int), BATCH, 0)[:, 0]

    @property
    def value(self) -> float:
        return min(float(self._at_centre[0]), 1.0)

    @property
    def error(self) -> float:
        return float(np.sqrt(self._at_centre[1]))

    def central(self, law: Law, event: Predicate) -> np.ndarray:
        """From few points, for draws that are much alike."""
        setup, each = self._setup_of(law, event), 2 ** int(np.log2(max(PILOT / law.size, LEAST)))
        return np.minimum(Sampler(setup).means(setup, np.arange(law.size), each, 0)[0], 1.0)

    def __call__(self, law: Law, event: Predicate, seed: int = 0) -> np.ndarray:
        setup = self._setup_of(law, event)
        if self._sampler is None:
            self._sampler = Sampler(setup)
            self._each = 2 ** int(
                np.log2(np.clip(FIRST / law.size / law.tolerance**2, LEAST, BATCH))
            )
        each, (found, variance) = (
            self._each,
            self._sampler.means(setup, np.arange(law.size), self._each, 0),
        )
        # Levels that differ by draw are solved for, and need no precise mean.
        solving = any(np.ndim(getattr(leaf, "level", 0)) for leaf in event.leaves())
        for look in range(1, 1 if solving else LOOKS):
            if variance.sum() <= (law.tolerance * TARGET_ERROR * found.sum()) ** 2:
                break
            # The draws that hold most of the error are done again, with more points.
            order, each = np.argsort(-variance), 4 * each
            count = np.searchsorted(np.cumsum(variance[order]), 0.9 * variance.sum()) + 1
            again = np.sort(order[: min(count, max(MOST // each, 1))])
            found[again], variance[again] = self._sampler.means(setup, again, each, look)
        self._relative_error = float(np.sqrt(variance.sum()) / (found.sum() or 1))
        return np.minimum(found, 1.0)

    def error_of_mean(self, law: Law, event: Predicate, mean: float) -> float:
        return mean * self._relative_error
