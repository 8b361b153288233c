"""Default priors. Each is named after the PyMC distribution that it equals, where there is one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Array


class Prior:
    # Whether only PyMC can evaluate it.
    external = False
    # Whether `logpdf` has its constant, as a marginal likelihood needs.
    normalised = True

    def logpdf(self, value: Array) -> Array:
        """The log density of a vector, summed over its last axis."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draws before any restriction to the parameter's domain."""
        raise NotImplementedError


def _normal(z: Array, sigma: Any) -> Array:
    return -z * z / 2 - np.log(sigma * np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Normal(Prior):
    mu: Any
    sigma: Any

    def logpdf(self, value: Array) -> Array:
        return xp.total(_normal((value - self.mu) / self.sigma, self.sigma))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.normal(self.mu, self.sigma, shape)


@dataclass(frozen=True, eq=False)
class NormalMixture(Prior):
    """Each entry is an even mixture of centred normal laws, whose ``sigma`` is its row."""

    sigma: np.ndarray

    def logpdf(self, value: Array) -> Array:
        parts = _normal(value[..., None] / self.sigma, self.sigma)
        return xp.total(xp.logsumexp(parts) - np.log(self.sigma.shape[1]))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        chosen = rng.integers(self.sigma.shape[1], size=shape)
        return rng.normal(0, self.sigma[np.arange(len(self.sigma)), chosen])


@dataclass(frozen=True)
class LogNormal(Prior):
    mu: Any = 0.0
    sigma: float = 3.0

    def logpdf(self, value: Array) -> Array:
        log_value = xp.log(value)
        return xp.total(_normal((log_value - self.mu) / self.sigma, self.sigma) - log_value)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.lognormal(self.mu, self.sigma, shape)


@dataclass(frozen=True)
class TanhNormal(Prior):
    """Normal on ``atanh`` of a correlation."""

    sigma: float = 3.0

    def logpdf(self, value: Array) -> Array:
        up, down = xp.log1p(value), xp.log1p(-value)
        return xp.total(_normal((up - down) / (2 * self.sigma), self.sigma) - up - down)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return np.tanh(rng.normal(0, self.sigma, shape))


@dataclass(frozen=True)
class Uniform(Prior):
    lower: float = 0.0
    upper: float = 1.0

    def logpdf(self, value: Array) -> Array:
        return xp.total(0 * value - np.log(self.upper - self.lower))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.uniform(self.lower, self.upper, shape)


@dataclass(frozen=True)
class Beta(Prior):
    alpha: Any
    beta: Any

    def logpdf(self, value: Array) -> Array:
        kernel = (self.alpha - 1) * xp.log(value) + (self.beta - 1) * xp.log1p(-value)
        return xp.total(kernel - special.betaln(self.alpha, self.beta))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        return rng.beta(self.alpha, self.beta, shape)
