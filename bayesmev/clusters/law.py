"""The law of one observation: block maxima from the Poisson model, each with every string."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev.margins.margin import survival_of
from bayesmev.numerics.parameters import pick
from bayesmev.numerics.points import bayesian_weights, sobol
from bayesmev.numerics.xp import Values
from bayesmev.risk.events import Event, run_length
from bayesmev.risk.extreme_law import ExtremeLaw
from bayesmev.risk.laws import LOG_BOTTOM, Law
from bayesmev.risk.paths import EXPONENTIAL, Located, Paths


@dataclass(frozen=True, eq=False)
class ClusterLaw(Law):
    """``strings`` has a draw axis if each draw has its own, and one of length one if not."""

    maxima: ExtremeLaw
    strings: Values
    # For posterior draws, the keys of the Dirichlet weights on the strings.
    keys: np.ndarray | None = None
    least_paths: ClassVar[int] = 256

    def _taken(self, index: Any) -> dict[str, Any]:
        shared = len(self.strings["log_y"]) == 1
        return {
            "maxima": self.maxima.take(index),
            "strings": self.strings if shared else pick(self.strings, index),
            "keys": None if self.keys is None else self.keys[index],
        }

    def simplest(self, event: Event) -> Law:
        return self

    def dependence(self) -> Law:
        return self.maxima.dependence()

    def check(self, event: Event) -> None:
        length = run_length(event)
        if length > self.strings["run"].max():
            raise InputError(
                f"No string holds {length} consecutive extreme times, so the fit cannot speak of "
                "such a run. Use longer blocks (block=), or a lower quantile."
            )

    def probability(self, measure: np.ndarray, event: Event) -> np.ndarray:
        # The maxima's measure becomes a probability as 1 - exp(-measure), on the scale of a block.
        strings = self.strings
        per_block = strings["windows"][:, 0] * strings["n_strings"] / strings["n_points"]
        return np.clip(survival_of(np.maximum(measure, 0) * per_block) / per_block, 0, 1)

    def paths(self, event: Event, names: tuple[str, ...], size: int, seed: int) -> Paths:
        strings, length, chooser = self.strings, run_length(event), []

        def for_angles(dim: int) -> np.ndarray:
            u = sobol(size, dim + 1, seed)
            chooser.append(u[:, 0])
            return u[:, 1:]

        log_w, mass = self.maxima.log_angles(names, for_angles)
        own = np.arange(self.size)[:, None] % len(strings["log_y"])
        point = (chooser[0] * strings["n_points"][own]).astype(int)
        rows_a_string = strings["n_strings"][own] * np.maximum(
            strings["windows"][own, length - 1], 1e-9
        )
        weight = (
            mass
            / size
            * strings["n_points"][own]
            / rows_a_string
            * (strings["run"][own, point] >= length)
        )
        if length > 1:
            # A run shows only in a storm large enough for its weakest time to be extreme, which has
            # probability exp(-drop). Weighting by the inverse restores the runs that went unseen.
            window = np.minimum(point[..., None] + np.arange(length), strings["drop"].shape[1] - 1)
            weight = weight * np.exp(strings["drop"][own[..., None], window].max(axis=-1))
        if self.keys is not None:
            count = int(strings["n_strings"][0])
            # A subsample of the strings gets less variable weights, to match the whole.
            shrink = np.sqrt(min(1.0, size / count))
            mean = (
                bayesian_weights(self.keys, np.arange(min(count, size))).mean(axis=1, keepdims=True)
                if shrink == 1
                else 1.0
            )
            weight = weight * (
                1
                + shrink * (bayesian_weights(self.keys, strings["string"][0, point[0]]) / mean - 1)
            )
        columns = {name: list(self.margins).index(name) for name in names}

        def later(lag: int) -> Callable:
            def locate(log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> Located:
                at = np.minimum(point[draw, path] + lag, strings["log_y"].shape[1] - 1)

                def standard(name: str) -> np.ndarray:
                    intensity = np.exp(
                        np.minimum(log_s - log_w[draw, path, names.index(name)], 700)
                    )
                    log_y = strings["log_y"][own[draw, 0], at, columns[name]]
                    return np.maximum(EXPONENTIAL.at(intensity) - log_y, 1e-15)

                return standard, True

            return locate

        # Paths end where the maxima leave the tail: beyond that they would count the bulk again.
        log_top = np.minimum(
            log_w.max(axis=-1) + np.log(self._bulk_intensity(names))[:, None], LOG_BOTTOM
        )
        return Paths(weight, log_top, self.margins, EXPONENTIAL, later(0), rising=True, later=later)

    def _bulk_intensity(self, names: tuple[str, ...]) -> np.ndarray:
        margins = [self.maxima.margins[name] for name in names]
        return 3 * np.max([margin.intensity(margin.threshold) for margin in margins], axis=0)
