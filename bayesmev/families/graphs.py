"""Graphs on the variables: reading the user's, and learning one from an empirical variogram."""

from collections.abc import Iterator, Sequence, Set
from typing import TypeAlias

import numpy as np
from scipy import optimize
from scipy.sparse import coo_array, csgraph

from bayesmev._core import checks
from bayesmev._core.errors import InputError

Graph: TypeAlias = str | Sequence[Sequence[str]] | None
# An edge is kept if it carries this share of the flow between its ends; each share is tried.
LEAST_FLOWS = (0.5, 0.35, 0.25, 0.17, 0.11, 0.07, 0.04, 0.02)


def ordered(edges: np.ndarray) -> np.ndarray:
    return np.unique(np.sort(edges, axis=1), axis=0)


def adjacency(edges: np.ndarray, dim: int) -> coo_array:
    return coo_array((np.ones(len(edges)), tuple(edges.T.astype(np.int32))), (dim, dim))


def read_edges(given: object, names: tuple[str, ...]) -> np.ndarray:
    """Pairs of positions, from pairs of names that must join all the variables."""
    pairs = np.array(list(given) if isinstance(given, Set | Iterator) else given, dtype=object)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError("graph must be 'tree', 'learn', or pairs of names such as [('a', 'b')].")
    edges = np.array(
        [[names.index(checks.one_of(str(n), names, "column")) for n in e] for e in pairs]
    )
    if (loops := edges[edges[:, 0] == edges[:, 1], 0]).size:
        raise InputError(f"The graph joins {names[loops[0]]!r} to itself.")
    count, labels = csgraph.connected_components(
        adjacency(edges, len(names)).tocsr(), directed=False
    )
    if count > 1:
        apart = names[np.argmax(labels != labels[0])]
        raise InputError(
            f"The graph has no path from {names[0]!r} to {apart!r}. "
            "Add an edge, or fit its parts apart."
        )
    return ordered(edges)


def empirical_variogram(log_x: np.ndarray, extreme: np.ndarray) -> np.ndarray:
    """The variances of log ratios where a variable is ``extreme``, averaged over the variables."""
    total = np.mean([np.cov(log_x[rows].T) for rows in extreme.T if rows.sum() > 2], axis=0)
    return total.diagonal()[:, None] + total.diagonal() - 2 * total


def spanning_tree(variogram: np.ndarray) -> np.ndarray:
    """Engelke and Volgushev (2022)."""
    tree = csgraph.minimum_spanning_tree(np.triu(variogram + 1e-6, 1))
    return ordered(np.column_stack(tree.nonzero()))


def sparse_graph(variogram: np.ndarray, count: float) -> np.ndarray:
    """The edges of the best totally positive model (Röttger, Engelke and Zwiernik 2023), thinned by
    the extended BIC (Foygel and Drton 2010). ``count`` is the number of extremes of a variable.
    """
    dim, tree = len(variogram), spanning_tree(variogram)
    every = np.column_stack(np.triu_indices(dim, 1))
    flows = _positive_fit(variogram, every)[1]
    graphs = [tree, *(ordered(np.vstack([tree, every[flows > least]])) for least in LEAST_FLOWS)]
    cost = np.log(count) + 2 * np.log(dim)
    return min(
        graphs,
        key=lambda edges_kept: (
            cost * len(edges_kept) - count * _positive_fit(variogram, edges_kept)[0]
        ),
    )


def _positive_fit(variogram: np.ndarray, edges: np.ndarray) -> tuple[float, np.ndarray]:
    """Twice the Gaussian log-likelihood of one row, and each edge's share of the flow across it."""
    dim, (first, second) = len(variogram), edges.T
    seen = np.maximum(variogram[first, second], 1e-9)

    def cost(flows: np.ndarray) -> tuple[float, np.ndarray]:
        matrix = np.zeros((dim, dim))
        matrix[first, second] = matrix[second, first] = -(flows + 1e-9) / seen
        matrix[np.diag_indices(dim)] = -matrix.sum(axis=1)
        inverse = np.pad(np.linalg.inv(matrix[1:, 1:]), (1, 0))
        fitted = inverse[first, first] + inverse[second, second] - 2 * inverse[first, second]
        return flows.sum() - np.linalg.slogdet(matrix[1:, 1:])[1], 1 - fitted / seen

    start = np.full(len(edges), (dim - 1) / len(edges))
    found = optimize.minimize(
        cost, start, jac=True, method="L-BFGS-B", bounds=optimize.Bounds(0, 1)
    )
    return -float(found.fun), found.x
