"""Hüsler–Reiss on a graph, which is given or learnt from the sample."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.estimates import PointEstimate, with_derived
from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.max_stable.angles import GivenAngles
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.families import graphs
from bayesmev.families.graphical import MOST_WITH_ALL_PAIRS, GraphicalHuslerReiss
from bayesmev.margins.thresholds import automatic_count

# With more variables than this, `lam` is shown for the edges alone.
MOST_SHOWN = 40


@dataclass(frozen=True, eq=False)
class GraphModel(FamilyModel):
    edges: np.ndarray = field(default_factory=lambda: np.empty((0, 2), dtype=int))

    kind, offers = "graph", ()

    @cached_property
    def family(self) -> GraphicalHuslerReiss:
        return GraphicalHuslerReiss(self.extremes.names, np.asarray(self.edges, dtype=int))

    @property
    def label(self) -> str:
        return f"{self.family.title} ({len(self.edges)} edges)"

    @property
    def graph(self) -> list[tuple[str, str]]:
        return [(self.family.names[i], self.family.names[j]) for i, j in self.family.edges]

    @property
    def scope(self) -> tuple:
        by_edges = self.extremes.composite and self.family.dim > MOST_WITH_ALL_PAIRS
        return tuple(self.graph) if by_edges else ()

    @property
    def _shown(self) -> np.ndarray:
        dim = self.family.dim
        return self.family.edges.T if dim > MOST_SHOWN else np.array(np.triu_indices(dim, 1))

    def derived(self, values: Values) -> Values:
        return values | {"lam": self.family.lam(values, *self._shown)}

    def dependence_arrays(
        self, values: Values, leading: tuple[str, ...]
    ) -> tuple[dict, dict[str, Any]]:
        (arrays, coords), names = super().dependence_arrays(values, leading), self.family.names
        if "lam" in values:
            arrays["lam"] = (*leading, "pair"), np.array(values["lam"])
            coords["pair"] = [f"{names[i]}-{names[j]}" for i, j in self._shown.T]
        return arrays, coords

    def maximise(self) -> PointEstimate:
        return with_derived(super().maximise(), self.likelihood(False).space, self.derived)


def graph_model(extremes: Extremes, name: str, graph: graphs.Graph) -> GraphModel:
    if not isinstance(graph, str):
        return GraphModel(extremes, name, edges=graphs.read_edges(graph, extremes.names))
    checks.one_of(graph, ["tree", "learn"], "graph")
    record = extremes.record
    if isinstance(extremes, GivenAngles):
        w = record.values[(record.values > 0).all(axis=1)]
        log_x, extreme, storm_size = np.log(w), w > 1 / w.shape[1], 1.0
    else:
        ranks, storm_size = record.ranks, record.mean_storm_size
        log_x, extreme = (
            -np.log(ranks),
            ranks * len(ranks) < automatic_count(len(ranks), storm_size),
        )
    if not len(log_x) or (count := extreme.sum(axis=0).mean() / storm_size) < 5:
        raise InputError("Too few rows have all the variables to learn a graph; give its edges.")
    variogram = graphs.empirical_variogram(log_x, extreme)
    edges = (
        graphs.spanning_tree(variogram)
        if graph == "tree"
        else graphs.sparse_graph(variogram, count)
    )
    return GraphModel(extremes, name, edges=edges)
