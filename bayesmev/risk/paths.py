"""The general estimator: how much of each path lies in an event.

A model is a weighted bundle of paths ``x(s)`` that grow more extreme as ``s`` falls to zero, with
Lebesgue measure in ``s``. The crossings are found in ``log s``, so the relative error is the same
however rare the event.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesmev._core.numerics.parameters import chunks
from bayesmev.margins.margin import Margin
from bayesmev.margins.scales import Scale
from bayesmev.risk.events.boxes import Box, Crossing
from bayesmev.risk.events.predicates import Comparison, Points, Predicate

# Paths are followed to about 3e-20, and for an event that is nearly that rare, to about 1e-48.
LOG_FLOOR, LOG_DEEPEST = -45.0, -110.0
GOLDEN = (np.sqrt(5) - 1) / 2


Located = tuple[Callable[[str], np.ndarray], Any]


@dataclass(frozen=True)
class Paths:
    weight: np.ndarray  # (draws, paths)
    log_top: Any  # the end of each path, broadcastable to the weights
    margins: Mapping[str, Margin]
    scale: Scale
    # From log s, draw and path numbers: each variable's standard value, and where the path counts.
    locate: Callable[[np.ndarray, np.ndarray, np.ndarray], Located]
    # Whether every variable grows more extreme along every path.
    rising: bool
    # For rising paths whose crossings have a closed form.
    crossing: Crossing | None = None
    # For paths through time: `locate` for the same paths some steps later.
    later: Callable[[int], Callable] | None = None
    _levels: dict = field(default_factory=dict)

    def afresh(self) -> "Paths":
        return replace(self, _levels={})

    def points(self, log_s: np.ndarray, flat: np.ndarray) -> "PathPoints":
        return PathPoints(self, log_s, *np.divmod(flat[:, None], self.weight.shape[1]))

    def standard_level(self, comparison: Comparison) -> tuple[np.ndarray, bool]:
        if comparison not in self._levels:
            margin = self.margins[str(comparison.column)]
            level, extreme = comparison.oriented(margin.sign)
            measure = np.broadcast_to(margin.exponent_measure(level), len(self.weight))
            with np.errstate(divide="ignore"):
                standard = np.where(np.isinf(measure), -np.inf, self.scale.at(measure))
            self._levels[comparison] = standard, extreme
        return self._levels[comparison]


class PathPoints(Points):
    """Points on paths. Columns go to the data's units only if the event does arithmetic."""

    def __init__(self, paths: Paths, log_s: np.ndarray, draw: np.ndarray, path: np.ndarray) -> None:
        super().__init__({})
        self.paths, self.draw, self.shape = paths, draw, log_s.shape
        self.standard, self.counted = paths.locate(log_s, draw, path)
        self._where = log_s, draw, path

    def later(self, lag: int) -> Points:
        if not lag or self.paths.later is None:
            return self
        return PathPoints(replace(self.paths, locate=self.paths.later(lag)), *self._where)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            margin = self.paths.margins[name].take(self.draw if len(self.paths.weight) > 1 else 0)
            with np.errstate(over="ignore"):
                measure = self.paths.scale.measure(self.standard(name))
            self.columns[name] = margin.sign * margin.level(measure)
        return self.columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.paths.margins)

    def level_of(self, comparison: Comparison) -> Any:
        return comparison.level[self.draw] if np.ndim(comparison.level) else comparison.level

    def compare(self, comparison: Comparison) -> np.ndarray:
        if comparison.column is None:
            return super().compare(comparison)
        level, extreme = self.paths.standard_level(comparison)
        return (self.standard(comparison.column) > level[self.draw]) == extreme

    def inside(self, event: Predicate) -> np.ndarray:
        return np.broadcast_to(event.holds(self) & self.counted, self.shape)


def integrate(
    paths: Paths, event: Predicate, precise: bool, search_span: float = -LOG_FLOOR, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The length of each path inside the event, and the largest ``s`` that is inside.

    Each path is searched for ``search_span`` in ``log s``, and taken to stay as it is beyond.
    """
    shape = paths.weight.shape
    trend = event.trend({name: margin.sign for name, margin in paths.margins.items()})
    if paths.crossing is not None and trend == 1 and Box.fits(event):
        log_reach = Box(event, paths.margins, shape[0]).log_reach(event, paths.crossing)
        length = np.exp(np.minimum(log_reach, paths.log_top))
        return length, length
    monotone = paths.rising and trend is not None
    if not paths.rising:
        # The span is counted from the bottom of the range, and these paths may start far above it.
        # What lies beyond it adds up over all the paths' weight.
        weight = max(float(paths.weight[0].sum()), 1.0)
        start = min(float(np.max(paths.log_top)) + np.log(weight), 0.0)
        search_span = max(search_span + start + (3 if precise else -3.5), 6.0)
    cells = 1 if monotone else int(np.ceil(search_span / (1 if precise else 3)))
    resolution = 3e-2 if not precise else 1e-3 if paths.weight.size >= 512 else 1e-7
    log_top = np.broadcast_to(paths.log_top, shape).ravel()
    length, reach = np.zeros((2, paths.weight.size))
    live = np.flatnonzero(paths.weight.ravel() > 0)
    for part in chunks(len(live), cells + 1, 40_000):
        flat = live[part]
        # Each path's grid is shifted, so that rounding to the grid averages out.
        shift = (flat % shape[1] * GOLDEN + (seed + 1) * np.sqrt(2)) % 1
        length[flat], reach[flat] = _scan(
            paths, event, flat, log_top[flat], shift, cells, search_span / cells, resolution
        )
    return length.reshape(shape), reach.reshape(shape)


def _scan(
    paths: Paths,
    event: Predicate,
    flat: np.ndarray,
    log_top: np.ndarray,
    shift: np.ndarray,
    cells: int,
    width: float,
    resolution: float,
) -> tuple[np.ndarray, np.ndarray]:
    steps = np.arange(cells + 1)[:, None]
    search_span = (steps - shift * (1 if cells > 1 else 0.02)) * width
    # Stored cell by cell, so that NumPy's inner loops run over the many paths.
    nodes = (log_top - np.maximum(search_span + 4 * (cells == 1) * steps, 0)).T
    inside = paths.points(nodes, flat).inside(event)
    row, cell = np.nonzero(inside[:, 1:] != inside[:, :-1])
    high, low, entering = nodes[row, cell], nodes[row, cell + 1], inside[row, cell + 1]
    for _ in range(int(np.log2(width / resolution)) + 1 if len(row) else 0):
        middle = (high + low) / 2
        like_low = paths.points(middle[:, None], flat[row]).inside(event)[:, 0] == entering
        low, high = np.where(like_low, middle, low), np.where(like_low, high, middle)
    log_crossing = (high + low) / 2
    signed = np.where(entering, 1, -1) * np.exp(log_crossing)
    at_top = np.where(inside[:, 0], np.exp(log_top), 0.0)
    length = at_top + np.bincount(row, signed, len(flat))
    # A stretch thinner than a cell is found only in proportion to its width, so it counts more.
    span = log_crossing[:-1] - log_crossing[1:]
    thin = np.flatnonzero((row[1:] == row[:-1]) & (span < width))
    missed = (signed[thin] + signed[thin + 1]) * (width / span[thin] - 1)
    length += np.bincount(row[thin], missed, len(flat))
    np.maximum.at(at_top, row, np.where(entering, np.exp(high), 0.0))
    return length, at_top
