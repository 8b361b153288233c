"""The Hüsler–Reiss family on a graph (Engelke and Hitz 2020; Hentschel et al. 2024).

Think of each edge as a resistor of ``4 link**2``. The variogram is then the resistance between two
variables, and the precision matrix is the network's Laplacian, which is zero off the edges.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import POSITIVE
from bayesmev._core.numerics.pairs import pair_index, pairs_among
from bayesmev._core.numerics.parameters import Parameter, chunks
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import LogNormal
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.husler_reiss import HuslerReiss

# With more variables than this, a pairwise likelihood takes only the edges, which fix the rest.
MOST_WITH_ALL_PAIRS = 12


class GraphicalHuslerReiss(HuslerReiss):
    """One positive ``link`` for each edge. On a tree it is that pair's ``lam``."""

    def __init__(self, names: Sequence[str], edges: np.ndarray) -> None:
        super().__init__(names)
        self.edges, self._is_tree = edges, len(edges) == self.dim - 1
        self._incidence = np.eye(self.dim)[edges[:, 1]] - np.eye(self.dim)[edges[:, 0]]

    @property
    def options(self) -> dict:
        return {"edges": self.edges}

    @property
    def pairs(self) -> list[tuple[int, ...]]:
        return super().pairs if self.dim <= MOST_WITH_ALL_PAIRS else list(map(tuple, self.edges))

    def declare(self) -> list[Parameter]:
        labels = tuple(f"{self.names[i]}-{self.names[j]}" for i, j in self.edges)
        return [Parameter("link", POSITIVE, LogNormal(), "edge", labels)]

    def starts(self, chi: np.ndarray) -> list[Values]:
        lam = special.ndtri(1 - chi[tuple(self.edges.T)] / 2)
        return [{"link": lam * np.sqrt(len(self.edges) / (self.dim - 1))}]

    @cached_property
    def _routes(self) -> np.ndarray:
        """On a tree, as (variable, edge): the way from the first variable, with its directions."""
        return np.pad(np.linalg.inv(self._incidence[:, 1:]).round(), ((1, 0), (0, 0)))

    def _root(self, p: Values) -> tuple[Array, Array]:
        """Rows whose squared distances are the variogram, from a first that is left out as zero;
        and the log determinant of the precision matrix.
        """
        size, conductance = self.dim - 1, 1 / (4 * p["link"] * p["link"])
        index = np.full((self.dim, self.dim), -1)
        index[tuple(self.edges.T)] = index[tuple(self.edges.T[::-1])] = np.arange(len(self.edges))
        between = xp.arrange(conductance, index[1:])
        laplacian = xp.total(between)[..., None] * np.eye(size) - between[..., 1:]
        factor = xp.cholesky(laplacian, size)
        rows = xp.solve_lower(factor[..., None, :, :], np.eye(size), size)
        return rows, 2 * xp.total(xp.log(xp.diagonal(factor, size)))

    def lam(self, p: Values, first: np.ndarray, second: np.ndarray) -> Array:
        """For some pairs."""
        link = p["link"]
        if self._is_tree:
            return xp.sqrt(
                xp.matvec(np.abs(self._routes[first] - self._routes[second]), link * link)
            )
        if isinstance(link, np.ndarray) and link.ndim > 1 and len(link) > 1:
            batches = chunks(len(link), self.dim * (self.dim + len(first)), 2e6)
            return np.concatenate([self._lam(link[k], first, second) for k in batches])
        return self._lam(link, first, second)

    def _lam(self, link: Array, first: np.ndarray, second: np.ndarray) -> Array:
        rows = xp.arrange(self._root({"link": link})[0].swapaxes(-1, -2), np.arange(self.dim) - 1)
        gaps = (xp.take(rows, first) - xp.take(rows, second)).swapaxes(-1, -2)
        return xp.sqrt(xp.total(gaps * gaps)) / 2

    def prepared(self, p: Values) -> Values:
        """With ``lam`` for the pairs of a likelihood, worked out once."""
        first, second = np.array(self.pairs).T
        index = np.full(self.dim * (self.dim - 1) // 2, -1)
        index[pair_index(self.dim)[first, second]] = np.arange(len(first))
        return p | {"prepared": xp.arrange(self.lam(p, first, second), index)}

    def restrict(self, p: Values, columns: Sequence[int]) -> tuple[HuslerReiss, Values]:  # type: ignore[override]
        part = HuslerReiss([self.names[j] for j in columns])
        if "prepared" in p:
            return part, {"lam": pairs_among(p["prepared"], self.dim, columns)}
        first, second = (np.asarray(columns)[index] for index in np.triu_indices(len(columns), 1))
        return part, {"lam": self.lam(p, first, second)}

    def shown(self, p: Values) -> Values:
        return self.restrict(p, range(self.dim))[1]

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        if len(above) < self.dim:
            return HuslerReiss(self.names).log_partial(self.shown(p), log_x, above, rule)
        resistance, (first, second) = 4 * p["link"] * p["link"], self.edges.T
        if self._is_tree:
            drift, log_det = (
                resistance * self._routes.sum(axis=0).clip(-1, 1),
                -xp.total(xp.log(resistance)),
            )
        else:
            rows, log_det = self._root(p)
            from_first = xp.arrange(xp.total(rows * rows), np.arange(self.dim) - 1)
            drift = xp.take(from_first, second) - xp.take(from_first, first)
        gaps = xp.take(log_x, second) - xp.take(log_x, first) + drift / 2
        kernel = log_det - xp.total(gaps * gaps / resistance) - (self.dim - 1) * np.log(2 * np.pi)
        return kernel / 2 - xp.total(log_x) - log_x[..., 0]

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        return HuslerReiss(self.names).log_extremal(self.shown(p), k, u)

    def seen_from(self, p: Values, log_x: np.ndarray, k: int) -> tuple[Array, Array, Array]:
        return HuslerReiss(self.names).seen_from(self.shown(p), log_x, k)
