"""Pairs of variables, in the order of ``numpy.triu_indices(d, 1)``."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Array


def n_pairs(dim: int) -> int:
    return dim * (dim - 1) // 2


def dim_of_pairs(length: int) -> int | None:
    dim = round((1 + np.sqrt(1 + 8 * length)) / 2)
    return dim if n_pairs(dim) == length else None


def pair_labels(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{first}-{second}" for first, second in combinations(names, 2))


def pair_index(dim: int) -> np.ndarray:
    """The position of each pair as a symmetric matrix, with -1 on the diagonal."""
    index = np.full((dim, dim), -1)
    first, second = np.triu_indices(dim, 1)
    index[first, second] = index[second, first] = np.arange(len(first))
    return index


def pair_matrix(values: Array, dim: int, order: Sequence[int], diagonal: float) -> Array:
    """The symmetric matrix of pair values, for the variables in ``order``."""
    return xp.arrange(values, pair_index(dim)[np.ix_(order, order)], diagonal)


def pairs_among(values: Array, dim: int, columns: Sequence[int]) -> Array:
    index = pair_index(dim)[np.ix_(columns, columns)]
    return xp.take(values, index[np.triu_indices(len(columns), 1)])


def anchored_covariance(variogram: Array) -> Array:
    """The covariance of the differences from the first variable of a variogram matrix."""
    return (variogram[..., 1:, :1] + variogram[..., :1, 1:] - variogram[..., 1:, 1:]) / 2
