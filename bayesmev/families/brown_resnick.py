"""Hüsler–Reiss among sites, with a variogram that grows with distance (Kabluchko et al. 2009)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial.distance import pdist, squareform

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import LogNormal, Uniform
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.husler_reiss import HuslerReiss

# With more sites, a likelihood pairs each with its 1st, 2nd, 4th, 8th... nearest.
MOST_WITH_ALL_PAIRS = 100
# Keeps the law proper where two sites coincide, or the field is perfectly smooth.
NUGGET = 1e-7


class AmongSites(HuslerReiss):
    """Without coordinates, every pair is alike."""

    title = "Hüsler–Reiss (all pairs alike)"

    def __init__(self, names: Sequence[str], points: np.ndarray) -> None:
        super().__init__(names)
        self.points = points

    @property
    def options(self) -> dict:
        return {"points": self.points}

    @cached_property
    def distances(self) -> np.ndarray:
        return 1 - np.eye(self.dim)

    @cached_property
    def pairs(self) -> list[tuple[int, ...]]:  # type: ignore[override]
        first, second = np.triu_indices(self.dim, 1)
        if self.dim > MOST_WITH_ALL_PAIRS:
            # Sites at one distance are taken in turn, so that none is in every pair.
            turn = (np.arange(self.dim) - np.arange(self.dim)[:, None]) % self.dim
            ranks = 2 ** np.arange(int(np.log2(self.dim - 1)) + 1)
            near = np.lexsort([turn, self.distances])[:, ranks]
            both = np.c_[np.repeat(np.arange(self.dim), len(ranks)), near.ravel()]
            first, second = np.unique(np.sort(both), axis=0).T
        apart = self.distances[first, second] > 0
        return list(zip(first[apart].tolist(), second[apart].tolist(), strict=True))

    def declare(self) -> list[Parameter]:
        return [Parameter("common_lam", Interval(0.0, np.inf, (-5.0, 3.0)), LogNormal())]

    def starts(self, chi: np.ndarray) -> list[Values]:
        return [{"common_lam": np.array(1.0)}]

    def lam_at(self, p: Values, distances: np.ndarray) -> Array:
        return p["common_lam"][..., None] * (distances > 0)

    def restrict(self, p: Values, columns: Sequence[int]) -> tuple[HuslerReiss, Values]:  # type: ignore[override]
        first, second = (np.asarray(columns)[index] for index in np.triu_indices(len(columns), 1))
        lam = self.lam_at(p, self.distances[first, second])
        return HuslerReiss([self.names[j] for j in columns]), {"lam": xp.sqrt(lam * lam + NUGGET)}

    def shown(self, p: Values) -> Values:
        return self.restrict(p, range(self.dim))[1]

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        return HuslerReiss(self.names).log_partial(self.shown(p), log_x, above, rule)

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        return HuslerReiss(self.names).log_extremal(self.shown(p), k, u)

    def seen_from(self, p: Values, log_x: np.ndarray, k: int) -> tuple[Array, Array, Array]:
        return HuslerReiss(self.names).seen_from(self.shown(p), log_x, k)


class BrownResnick(AmongSites):
    """The variogram of sites ``h`` apart is ``2 (h / range)**smooth``."""

    name = "brown_resnick"
    title = "Brown–Resnick"

    @cached_property
    def distances(self) -> np.ndarray:
        return squareform(pdist(self.points))

    @cached_property
    def _log_usual(self) -> float:
        apart = self.distances[self.distances > 0]
        return float(np.log(np.median(apart))) if len(apart) else 0.0

    def declare(self) -> list[Parameter]:
        usual = self._log_usual
        return [
            Parameter("range", Interval(0.0, np.inf, (usual - 15, usual + 15)), LogNormal(usual)),
            Parameter("smooth", Interval(0.0, 2.0, (-4.0, 9.0)), Uniform(0.0, 2.0)),
        ]

    def starts(self, chi: np.ndarray) -> list[Values]:
        return [{"range": np.exp(self._log_usual), "smooth": np.array(0.8)}]

    def lam_at(self, p: Values, distances: np.ndarray) -> Array:
        log_ratio = np.log(np.where(distances > 0, distances, 1.0)) - xp.log(p["range"])[..., None]
        return xp.exp(p["smooth"][..., None] / 2 * log_ratio) * ((distances > 0) / np.sqrt(2))


def increments_root(variogram: np.ndarray) -> np.ndarray:
    """Takes independent normals to a field with this variogram, which is zero at the first site."""
    first = variogram[..., 0, 1:]
    root = np.linalg.cholesky((first[..., None] + first[..., None, :] - variogram[..., 1:, 1:]) / 2)
    return np.concatenate([np.zeros_like(root[..., :1, :]), root], axis=-2)


def log_fields(variogram: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Exact max-stable fields, by their extremal functions (Dombry et al. 2016, algorithm 2)."""
    root, log_z = increments_root(variogram), np.full((size, len(variogram)), -np.inf)
    for k in range(len(variogram)):
        arrival, rows = rng.exponential(size=size), np.arange(size)
        while len(rows := rows[-np.log(arrival[rows]) > log_z[rows, k]]):
            field = rng.standard_normal((len(rows), len(root) - 1)) @ root.T
            field += -field[:, [k]] - variogram[k] / 2 - np.log(arrival[rows, None])
            new = (field[:, :k] < log_z[rows, :k]).all(axis=1)
            log_z[rows[new]] = np.maximum(log_z[rows[new]], field[new])
            arrival[rows] += rng.exponential(size=len(rows))
    return log_z
