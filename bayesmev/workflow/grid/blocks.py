"""Work on a grid block by block: here, on an executor, or lazily with Dask."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.errors import muted
from bayesmev._core.parallel import in_worker, one_thread, progress, run_all
from bayesmev._core.types import Executor

Chunks = tuple[tuple[int, ...], ...]
Place = tuple[slice, ...]


def split(chunks: Chunks, most: int) -> Chunks:
    """Cut further, from the first dimension on, until no block has more than so many cells."""
    found = []
    for sizes in chunks[::-1]:
        pieces = (np.array_split(np.empty(size, bool), -(-size // most)) for size in sizes if size)
        found.append(tuple(len(piece) for each in pieces for piece in each))
        most = max(most // max(found[-1]), 1)
    return tuple(found[::-1])


def places(chunks: Chunks) -> Iterator[Place]:
    ends = (pairwise([0, *np.cumsum(sizes).tolist()]) for sizes in chunks)
    return product(*([slice(*pair) for pair in each] for each in ends))


def is_lazy(arrays: Sequence[xr.Variable]) -> bool:
    return any(array.chunks is not None for array in arrays)


def here(
    work: Callable,
    arrays: Sequence[xr.Variable],
    chunks: Chunks,
    label: str,
    progressbar: bool,
    executor: Executor | None = None,
    threads: bool = False,
) -> list:
    """The result of each block, in order. An array in a file is read only a block at a time."""
    tasks = [[array[place] for array in arrays] for place in places(chunks)]
    how = {"executor": executor, "label": label, "progressbar": progressbar and len(tasks) > 1}
    return run_all(partial(_on_values, work), tasks, forks=True, threads=threads, **how)  # type: ignore[arg-type]


def _on_values(work: Callable, blocks: Sequence[xr.Variable]) -> Any:
    return work(*(block.values for block in blocks))


def joined(blocks: Sequence[np.ndarray], chunks: Chunks) -> np.ndarray:
    shape = *map(sum, chunks), *blocks[0].shape[len(chunks) :]
    whole = np.empty(shape, blocks[0].dtype)
    for place, block in zip(places(chunks), blocks, strict=True):
        whole[place] = block
    return whole


@dataclass(frozen=True, eq=False)
class _Task:
    """Opaque to Dask, and as quiet as work on any other worker."""

    work: Callable

    def __call__(self, *blocks: np.ndarray) -> Any:
        # The limit on threads is the whole process's, so only its main thread may set it.
        token, main = in_worker.set(True), threading.current_thread() is threading.main_thread()
        try:
            with muted(), one_thread() if main else nullcontext():
                return self.work(*blocks)
        finally:
            in_worker.reset(token)


def lazily(
    work: Callable,
    arrays: Sequence[xr.Variable],
    chunks: Chunks,
    label: str,
    dtype: type,
    tail: tuple[int, ...] = (),
) -> Any:
    """A Dask array on the grid, with ``tail`` as further dimensions."""
    import dask.array

    grid, pairs = tuple(range(len(chunks))), []
    for array in arrays:
        cuts = *chunks, *[-1] * (array.ndim - len(grid))
        # xarray's own rechunking would compute a block of objects, to see if they are dates.
        lazy = array if array.chunks else array.chunk(dict(zip(array.dims, cuts, strict=True)))  # type: ignore[arg-type]
        pairs += [lazy.data.rechunk(cuts), tuple(range(array.ndim))]
    added = {-1 - k: size for k, size in enumerate(tail)}
    meta: Any = np.empty((0,) * (len(grid) + len(tail)), dtype)
    return dask.array.blockwise(
        _Task(work),
        (*grid, *added),
        *pairs,
        new_axes=added,
        concatenate=True,
        meta=meta,
        token=label,
    )


def computed(array: Any, label: str, progressbar: bool) -> list[np.ndarray]:
    """A Dask array's blocks in order, from whichever scheduler is in force."""
    import dask
    from dask.callbacks import Callback

    tasks = list(array.to_delayed().ravel())
    client, keys = (
        getattr(dask.base.get_scheduler(), "__self__", None),
        {task.key for task in tasks},
    )
    with progress(label, len(tasks), progressbar) as advance:
        if not hasattr(client, "gather"):
            with Callback(posttask=lambda key, *_: advance(int(key in keys))):
                return list(dask.compute(*tasks))
        from distributed import as_completed

        assert client is not None
        futures = client.compute(tasks)
        for future in as_completed(futures):
            if future.status == "error":
                future.result()
            advance(1)
        return client.gather(futures)
