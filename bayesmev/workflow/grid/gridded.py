"""A grid's cells, wherever they are: in memory, in a file, or still to be fitted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesmev._core.display import Card, listed
from bayesmev._core.errors import InputError
from bayesmev._core.types import Executor
from bayesmev.workflow.grid import blocks
from bayesmev.workflow.grid.cells import Tally

# The most cells in a block, of the path for maxima and of any other. A block takes some seconds.
MOST_TOGETHER, MOST_ALONE = 512, 8


@dataclass(frozen=True)
class About:
    """What questions need to know before they read a cell."""

    names: Sequence[str]
    units: Mapping[str, str]
    covariates: Sequence[str]
    # Those of the formula, if the user gave one.
    used: Sequence[str] | None
    most_cells: int
    facts: Mapping[str, str]
    # The record's last year, at which a trend is held unless a question names another.
    last_year: int | None
    # Shared by the grids that come from one fit, so that their draws pair off.
    origin: str


@dataclass(frozen=True, eq=False)
class Gridded:
    template: xr.DataArray
    about: About
    # ``opened`` takes blocks of the arrays to a block of cells. Without it they are the cells.
    arrays: Sequence[xr.Variable]
    opened: Callable[..., np.ndarray] | None = None
    known_tally: Tally | None = None
    progressbar: bool = True
    # The blocks of a file, which are read whole.
    stored_chunks: blocks.Chunks | None = None

    @property
    def lazy(self) -> bool:
        return blocks.is_lazy(self.arrays)

    @cached_property
    def chunks(self) -> blocks.Chunks:
        whole = tuple((size,) for size in self.template.shape)
        given = next(
            (array.chunks for array in self.arrays if array.chunks), self.stored_chunks or whole
        )
        return blocks.split(given[: len(whole)], self.about.most_cells)

    @cached_property
    def _lazy_cells(self) -> xr.Variable:
        """One graph for all the questions, so that those computed together fit each cell once."""
        cells = blocks.lazily(
            self.opened or np.asarray, self.arrays, self.chunks, "fit-cells", object
        )
        return xr.Variable(self.template.dims, cells)

    def each_block(
        self,
        work: Callable,
        label: str,
        maps: Sequence[xr.Variable] = (),
        executor: Executor | None = None,
    ) -> list:
        """``work`` takes a block of cells, and the blocks of the maps. This is never lazy."""
        whole = partial(_with_cells, self.opened, len(self.arrays), work)
        return self.here(whole, label, maps, executor)

    def here(
        self,
        work: Callable,
        label: str,
        maps: Sequence[xr.Variable] = (),
        executor: Executor | None = None,
    ) -> list:
        """``work`` takes blocks of the arrays. Only maxima's work lets other threads run."""
        how = label, self.progressbar, executor, self.about.most_cells > MOST_ALONE
        return blocks.here(work, [*self.arrays, *maps], self.chunks, *how)

    def mapped(
        self,
        work: Callable,
        label: str,
        dtype: type,
        tail: tuple[int, ...] = (),
        maps: Sequence[xr.Variable] = (),
    ) -> Any:
        """As ``each_block``, put together as an array that is lazy if the grid is."""
        if self.lazy:
            return blocks.lazily(
                work, [self._lazy_cells, *maps], self.chunks, label.lower(), dtype, tail
            )
        return blocks.joined(self.each_block(work, label, maps), self.chunks)

    def in_memory(self, executor: Executor | None = None) -> Self:
        if self.lazy:
            found = blocks.computed(self._lazy_cells.data, "Fitting", self.progressbar)
        else:
            found = self.each_block(np.asarray, "Fitting", executor=executor)
        cells = xr.Variable(self.template.dims, blocks.joined(found, self.chunks))
        return replace(self, arrays=[cells], opened=None)

    def chunked(self) -> Self:
        if self.lazy:
            return self
        if not find_spec("dask"):
            raise InputError("A lazy grid needs Dask. Install it, as bayesmev[dask].")
        cuts = dict(zip(self.template.dims, self.chunks, strict=True))
        return replace(
            self, arrays=[array.chunk(cuts) for array in self.arrays], known_tally=self.tally
        )

    @cached_property
    def tally(self) -> Tally:
        if self.known_tally:
            return self.known_tally
        if self.lazy:
            lazy = blocks.lazily(_tally, [self._lazy_cells], self.chunks, "tally", object)
            each = blocks.computed(lazy, "Fitting", self.progressbar)
        else:
            each = replace(self, progressbar=False).each_block(_tally, "Counting")
        return Tally.total(block.flat[0] for block in each)

    def taking(self, indexers: Mapping[Any, Any]) -> Self:
        """By position."""
        template = self.template.isel(indexers)
        arrays = [array.isel(indexers) for array in self.arrays]
        return replace(self, template=template, arrays=arrays, known_tally=None, stored_chunks=None)

    def card(self) -> Card:
        sizes = ", ".join(f"{dim} {size:,}" for dim, size in self.template.sizes.items())
        facts, size = (
            {"cells": f"{self.template.size:,} ({sizes})", **self.about.facts},
            self.template.size,
        )
        title = f"Grid of {listed(list(self.about.names))}"
        if self.lazy and not self.known_tally:
            return Card(title, facts | {"status": "lazy; compute() or save() fits it once"})
        states = ", ".join(
            f"{count:,} {state}"
            for state, count in sorted(self.tally.states.items(), key=lambda s: -s[1])
        )
        return Card(title, facts | {"status": states}, None, self.tally.said(size))


def _with_cells(opened: Callable | None, count: int, work: Callable, *parts: np.ndarray) -> Any:
    return work(opened(*parts[:count]) if opened else parts[0], *parts[count:])


def _tally(cells: np.ndarray) -> np.ndarray:
    return np.full((1,) * cells.ndim, Tally.of(cells.flat))
