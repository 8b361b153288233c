"""Fixed quasi-random points, so that integrals repeat exactly and vary smoothly."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

EDGE = 2.0**-53


def uniforms(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Random numbers strictly inside (0, 1)."""
    return np.maximum(rng.random(shape), EDGE)


def named_stream(*names: str | int) -> np.random.Generator:
    """Random numbers that depend on these alone, and so not on what other columns there are."""
    return np.random.default_rng([zlib.crc32(str(n).encode("utf-8", "replace")) for n in names])


def bayesian_weights(keys: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Unit exponential weights, shape (keys, items), that repeat for the same key and item.

    Normalised, they are the Dirichlet weights of Rubin (1981); nothing needs storing but the keys.
    """
    return exponential_at(keys[:, None] + items)


def exponential_at(places: np.ndarray) -> np.ndarray:
    table = _exponentials()
    return table[places & (len(table) - 1)]


@lru_cache(maxsize=1)
def _exponentials() -> np.ndarray:
    return -np.log(uniforms(np.random.default_rng(0), (2**20,)))


def sobol(size: int, dim: int, replicate: int = 0) -> np.ndarray:
    """Scrambled Sobol points inside the open cube; ``size`` is a power of two."""
    return (_kept_sobol if size * dim <= 2**15 else _sobol)(size, dim, replicate)


def _sobol(size: int, dim: int, replicate: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.Sobol(dim, rng=replicate).random(size) + 2.0**-31


_kept_sobol = lru_cache(maxsize=64)(_sobol)


@dataclass(frozen=True)
class Rule:
    """How hard to work on an integral over a cube. Replicates have independent errors.

    A negative effort asks for an approximation with no points at all.
    """

    effort: int = 1
    replicate: int = 0

    def on(self, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """Nodes of shape (n, dim) and weights that sum to one."""
        return _cube(dim, self.effort, self.replicate)


MEDIUM, FINE = Rule(1), Rule(2)
_LATTICE_SIZES = {1: (13, 31, 251), 2: (47, 131, 1597), 3: (131, 307, 4093)}
_SOBOL_SIZES = (64, 256, 8192)


@lru_cache(maxsize=128)
def _cube(dim: int, effort: int, replicate: int) -> tuple[np.ndarray, np.ndarray]:
    if dim not in _LATTICE_SIZES:
        size = _SOBOL_SIZES[effort]
        return sobol(size, dim, replicate), np.full(size, 1 / size)
    size = _LATTICE_SIZES[dim][effort]
    shift = np.random.default_rng(replicate).random(dim)
    angle = 2 * np.pi * ((_korobov(size, dim) + shift) % 1)
    # Sidi's transform makes the integrand periodic, where lattices converge fastest.
    weights = np.prod(1 - np.cos(angle), axis=1)
    nodes = np.clip((angle - np.sin(angle)) / (2 * np.pi), 1e-15, 1 - 1e-15)
    return nodes, weights / weights.sum()


@lru_cache(maxsize=16)
def _korobov(size: int, dim: int) -> np.ndarray:
    """The rank-one lattice with the least worst-case error among a few hundred generators."""
    generators = np.unique(np.linspace(1, size // 2, 200).astype(int))
    vectors = generators[:, None] ** np.arange(dim) % size
    lattices = (np.arange(size)[:, None] * vectors[:, None, :] % size) / size
    error = np.prod(1 + 2 * np.pi**2 * (lattices**2 - lattices + 1 / 6), axis=-1).mean(axis=-1)
    return lattices[np.argmin(error.round(12))]


def turns_of(size: int) -> np.ndarray:
    """Evenly spaced shares, in an order that spreads every run of them evenly too."""
    return (np.argsort(np.argsort(np.arange(size) * np.sqrt(2) % 1)) + 0.5) / size
