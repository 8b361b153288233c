"""The law of one observation: block maxima from the Poisson model, each with every string."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import Draws, pick
from bayesmev._core.numerics.points import bayesian_weights, sobol
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.max_stable.law import ExtremeLaw
from bayesmev.margins.margin import survival_of
from bayesmev.margins.scales import EXPONENTIAL
from bayesmev.risk.events.predicates import Predicate, run_length
from bayesmev.risk.laws import LOG_BOTTOM, Law
from bayesmev.risk.paths import Located, Paths

# The bottom of the exponential scale, where a string would take a value below zero.
FLOOR = 1e-15


@dataclass(frozen=True, eq=False)
class ClusterLaw(Law):
    """``strings`` has a draw axis if each draw has its own, and one of length one if not."""

    maxima: ExtremeLaw
    strings: Values
    # For posterior draws, the keys of the Dirichlet weights on the strings.
    keys: np.ndarray | None = None
    least_paths: ClassVar[int] = 256

    def _taken(self, index: Draws) -> dict[str, Any]:
        shared = len(self.strings["log_y"]) == 1
        return {
            "maxima": self.maxima.take(index),
            "strings": self.strings if shared else pick(self.strings, index),
            "keys": None if self.keys is None else self.keys[index],
        }

    def simplest(self, event: Predicate) -> Law:
        return self

    def dependence(self) -> Law:
        return self.maxima.dependence()

    def check(self, event: Predicate) -> None:
        length = run_length(event)
        if length > self.strings["run"].max():
            raise InputError(
                f"No string holds {length} consecutive extreme times, so the fit cannot speak of "
                "such a run. Use longer blocks (block=), or a lower quantile."
            )

    def probability(self, measure: np.ndarray, event: Predicate) -> np.ndarray:
        # The maxima's measure becomes a probability as 1 - exp(-measure), on the scale of a block.
        strings = self.strings
        per_block = strings["windows"][:, 0] * strings["n_strings"] / strings["n_points"]
        return np.clip(survival_of(np.maximum(measure, 0) * per_block) / per_block, 0, 1)

    @property
    def _draw_axis(self) -> np.ndarray:
        """The strings' draw axis, as a column. Shared strings are looked up once for all draws."""
        return np.arange(len(self.strings["log_y"]))[:, None]

    def at_times(self, key: str, point: np.ndarray) -> np.ndarray:
        """What each draw's strings hold at some times; times past the end repeat the last."""
        held = self.strings[key]
        return held[self._draw_axis, np.minimum(point, held.shape[1] - 1)]

    def _run_weights(self, point: np.ndarray, length: int) -> np.ndarray:
        """How often a run of this length starts at times like each of these, for one storm."""
        strings, draw = self.strings, self._draw_axis
        rows = strings["n_strings"][draw] * np.maximum(strings["windows"][draw, length - 1], 1e-9)
        weight = strings["n_points"][draw] / rows * (self.at_times("run", point) >= length)
        if length == 1:
            return weight
        # A run shows only in a storm large enough for its weakest time to be extreme, which has
        # probability exp(-drop). Weighting by the inverse restores the runs that went unseen.
        drops = [self.at_times("drop", point + lag) for lag in range(length)]
        # Single times are not restored. So runs keep their share of those, and are never commoner.
        held = np.arange(strings["drop"].shape[1]) < strings["n_points"][:, None]
        seen = np.mean(np.exp(-strings["drop"]), axis=1, where=held, keepdims=True)
        return weight * np.exp(np.max(drops, axis=0)) * seen

    def _dirichlet_weights(self, point: np.ndarray) -> np.ndarray | float:
        if self.keys is None:
            return 1.0
        count, size = int(self.strings["n_strings"][0]), point.shape[1]
        weights = bayesian_weights(self.keys, self.strings["string"][0, point[0]])
        if size < count:
            # A subsample of the strings gets less variable weights, to match the whole.
            return 1 + np.sqrt(size / count) * (weights - 1)
        return weights / bayesian_weights(self.keys, np.arange(count)).mean(axis=1, keepdims=True)

    def paths(self, event: Predicate, names: tuple[str, ...], size: int, seed: int) -> Paths:
        """Each path is a ray of block maxima, with one time of one string attached."""
        u = sobol(size, 1 + self.maxima.n_uniforms(names), seed)
        point = (u[:, 0] * self.strings["n_points"][self._draw_axis]).astype(int)
        log_w, mass = self.maxima.log_angles(names, u[:, 1:])
        weight = self._run_weights(point, run_length(event)) * self._dirichlet_weights(point)
        rays = _Rays(self, names, log_w, point)
        # Paths end where the maxima leave the tail: beyond that they would count the bulk again.
        log_top = xp.fold(np.maximum, log_w) + np.log(self._bulk_measure(names))[:, None]
        return Paths(
            np.broadcast_to(weight * mass / size, (self.size, point.shape[1])),
            np.minimum(log_top, LOG_BOTTOM),
            self.margins,
            EXPONENTIAL,
            rays.locate,
            rising=True,
            crossing=rays.crossing,
            later=lambda lag: partial(rays.locate, lag=lag),
        )

    def _bulk_measure(self, names: tuple[str, ...]) -> np.ndarray:
        margins = [self.maxima.margins[name] for name in names]
        return 3 * np.max([margin.exponent_measure(margin.threshold) for margin in margins], axis=0)


class _Rays:
    """Rays of block maxima, each with a time of a string that takes it down to one observation."""

    def __init__(
        self, law: ClusterLaw, names: tuple[str, ...], log_w: np.ndarray, point: np.ndarray
    ) -> None:
        self._rays = dict(zip(names, np.ascontiguousarray(np.moveaxis(log_w, -1, 0)), strict=True))
        self._size, columns = point.shape[1], list(law.margins)

        @cache
        def log_y(name: str, lag: int) -> np.ndarray:
            return np.ascontiguousarray(
                law.at_times("log_y", point + lag)[..., columns.index(name)]
            )

        self._log_y = log_y

    def locate(
        self, log_s: np.ndarray, draw: np.ndarray, path: np.ndarray, lag: int = 0
    ) -> Located:
        flat = draw * self._size + path

        def standard(name: str) -> np.ndarray:
            measure = np.exp(np.minimum(log_s - self._rays[name].take(flat), 700))
            log_y = self._log_y(name, lag)
            below = log_y.take(flat if len(log_y) > 1 else path)
            return np.maximum(EXPONENTIAL.at(measure) - below, FLOOR)

        return standard, True

    def crossing(self, name: str, measure: np.ndarray) -> np.ndarray:
        level = EXPONENTIAL.at(measure)
        of_maximum = np.where(level < FLOOR, 0.0, np.maximum(level + self._log_y(name, 0), 0.0))
        return self._rays[name] + np.log(EXPONENTIAL.measure(of_maximum))
