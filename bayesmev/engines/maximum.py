"""The maximum of a likelihood, with its sandwich covariance (White 1982; Takeuchi 1976)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.optimise import NEGLIGIBLE_GAIN, Optimum, maximise
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.tape import value_and_gradient
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.engines.likelihood import Likelihood

# A coordinate with less information than this has a standard error above 10 on a log scale.
LEAST_INFORMATION = 1e-2
STEP = 1e-5
# A scale coordinate this low puts the end point within rounding error of the largest value.
SPIKE = -8.0
# Up to this many distinct rows, an asymmetric family is also searched from far away.
FEW_ROWS = 150
UNBOUNDED = (
    "This likelihood has no maximum: it grows without bound as the tails' end points near the "
    "most extreme row."
)
UNCONVERGED = "The optimiser did not converge, so these are not the maximum-likelihood estimates."


@dataclass(frozen=True, eq=False)
class Maximum:
    """Matrices are in the unconstrained coordinates of ``likelihood.space``."""

    likelihood: Likelihood
    optimum: Optimum

    @property
    def space(self) -> Space:
        return self.likelihood.space

    @property
    def values(self) -> Values:
        return {name: np.asarray(v) for name, v in self.space.values(self.optimum.point).items()}

    @cached_property
    def _nudged(self) -> tuple[Values, Values]:
        point, steps = self.optimum.point, STEP * np.eye(self.space.size)
        return self.space.values(point + steps), self.space.values(point - steps)

    @cached_property
    def variability(self) -> np.ndarray:
        """K, the sum over observations of the outer products of their scores."""
        up, down = map(self.likelihood.pointwise, self._nudged)
        with np.errstate(invalid="ignore"):
            scores = np.nan_to_num(up - down, posinf=0, neginf=0) / (2 * STEP)
        return (scores * self.likelihood.counts) @ scores.T

    @cached_property
    def jacobian(self) -> np.ndarray:
        """Slopes of the named parameters (rows) in the coordinates (columns)."""
        up, down = map(self.space.flatten, self._nudged)
        return (up - down).T / (2 * STEP)

    @cached_property
    def regular(self) -> np.ndarray:
        """The coordinates that the data pin down inside their range."""
        kept = ~self.optimum.on_edge
        while kept.any():
            spectrum, axes = np.linalg.eigh(self.optimum.curvature[np.ix_(kept, kept)])
            if spectrum[0] > LEAST_INFORMATION:
                break
            kept[np.flatnonzero(kept)[np.argmax(np.abs(axes[:, 0]))]] = False
        return kept

    @property
    def is_spike(self) -> bool:
        """Whether tails have closed in on a row that is the largest in several variables.

        That row's joint density is unbounded there. One tail alone does so only at shape -1.
        """
        if "scale" not in self.space.slices:
            return False
        at_the_data = self.optimum.point[self.space.slices["scale"]] < SPIKE
        return bool(np.any(at_the_data & (self.values["shape"] > -0.9)))

    @cached_property
    def inverse_curvature(self) -> np.ndarray:
        """The inverse of J, with the irregular coordinates held fixed."""
        block, result = np.ix_(self.regular, self.regular), np.zeros_like(self.optimum.curvature)
        result[block] = np.linalg.inv(self.optimum.curvature[block])
        return result

    @property
    def sandwich(self) -> np.ndarray:
        return self.inverse_curvature @ self.variability @ self.inverse_curvature

    @property
    def penalties(self) -> np.ndarray:
        """Each coordinate's part in TIC's penalty; an irregular one counts as one, as in AIC."""
        return np.sum(self.variability * self.inverse_curvature, axis=1) + ~self.regular

    def errors(self, covariance: np.ndarray) -> Values:
        variance = np.sum(self.jacobian @ covariance * self.jacobian, axis=1)
        return self.space.split(np.where(self.regular, np.sqrt(np.abs(variance)), np.nan))


def search_maximum(
    likelihood: Likelihood, starts: list[Values] | None = None
) -> tuple[Maximum, str | None]:
    """The best point found and, unless it is a true maximum, what is wrong with it."""
    space = likelihood.space
    objective = value_and_gradient(lambda u: likelihood.total(space.values(u)), space.size)

    def search(guesses: list[Values]) -> tuple[Maximum, str | None]:
        with np.errstate(all="ignore"):
            points = [space.inverse(guess) for guess in guesses]
        optimum, converged = maximise(objective, points, space.search_box).with_status()
        maximum = Maximum(likelihood, optimum)
        return maximum, UNBOUNDED if maximum.is_spike else None if converged else UNCONVERGED

    usual = starts or likelihood.starts()
    best, fault = search(usual)
    small = starts is None and len(likelihood.counts) <= FEW_ROWS
    for far in likelihood.far_starts() if small else ():
        other, its_fault = search([usual[0] | far])
        if not its_fault and other.optimum.value > best.optimum.value + NEGLIGIBLE_GAIN / 10:
            best, fault = other, None
    return best, fault


def find_maximum(likelihood: Likelihood, starts: list[Values] | None = None) -> Maximum:
    """A true maximum, or an error."""
    maximum, fault = search_maximum(likelihood, starts)
    if fault:
        raise InputError(fault)
    return maximum


def curvature_adjustment(curvature: np.ndarray, variability: np.ndarray) -> np.ndarray:
    """The matrix C with ``C' J C = J inv(K) J`` (Ribatet, Cooley and Davison 2012).

    A ridge about as weak as the default priors leaves flat directions unchanged.
    """

    def power(matrix: np.ndarray, exponent: float, ridge: float) -> np.ndarray:
        spectrum, axes = np.linalg.eigh(matrix)
        return axes * (np.maximum(spectrum, 0) + ridge) ** exponent @ axes.T

    root, inverse_root = power(curvature, 0.5, 0.1), power(curvature, -0.5, 0.1)
    return inverse_root @ power(root @ power(variability, -1, 0.1) @ root, 0.5, 0) @ root


def curvature_adjusted(u: Array, centre: np.ndarray, matrix: np.ndarray) -> Array:
    return centre + xp.total((u - centre)[..., None, :] * matrix)
