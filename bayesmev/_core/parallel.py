"""Repeated work, here or on the user's executor, with a progress bar."""

import concurrent.futures
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from importlib.util import find_spec
from typing import Any, TypeVar

from bayesmev._core.checks import shown
from bayesmev._core.errors import InputError, muted
from bayesmev._core.types import Executor

Task = TypeVar("Task")
Result = TypeVar("Result")

# Enough batches to balance a large cluster, few enough that sending them costs little.
MOST_BATCHES, BATCHES_PER_WORKER = 256, 12
# Seconds that a question may take before it shows a bar.
PATIENCE = 2.0
_has_bar: ContextVar[bool] = ContextVar("has_bar", default=False)
_may_fork: ContextVar[bool] = ContextVar("may_fork", default=False)
_inherited: ContextVar[tuple[Callable, Sequence]] = ContextVar("inherited")
in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


@contextmanager
def progress(label: str, total: int | None, show: bool) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, drawn only in a terminal or a notebook."""
    if not show:
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    # In a notebook, Rich draws its bars with ipywidgets, and only complains without.
    visible = bool(find_spec("ipywidgets")) if console.is_jupyter else console.is_terminal
    with Progress(console=console, transient=True, disable=not visible) as bar:
        task = bar.add_task(escape(label), total=total)
        token = _has_bar.set(True)
        try:
            yield lambda steps: bar.advance(task, steps)
        finally:
            _has_bar.reset(token)


@contextmanager
def progress_if_slow(label: str) -> Iterator[None]:
    """A bar for work of unknown length, which appears once that has taken a while."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not watched or in_worker.get() or _has_bar.get():
        yield
        return
    finished = threading.Event()

    def show() -> None:
        if not finished.wait(PATIENCE):
            with progress(label, None, True):
                finished.wait()

    watcher, token = threading.Thread(target=show, daemon=True), _has_bar.set(True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
        _has_bar.reset(token)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    *,
    executor: Executor | None = None,
    label: str = "Working",
    progressbar: bool = True,
    forks: bool = False,
    threads: bool = False,
) -> list[Result]:
    """``work(task)`` for every task, in order, with the same results wherever it runs.

    Each task carries its own seed. Batches lost with a dead worker are run again here.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            "executor must be a concurrent.futures executor or a Dask client, "
            f"not {shown(executor)}."
        )
    # Zarr's threads are idle between its calls, and it starts new ones in a copy.
    busy = [t for t in threading.enumerate() if not t.name.startswith(("zarr_", "asyncio_"))]
    alone = executor is None and not in_worker.get() and len(busy) == 1
    if forks and _may_fork.get() and alone and len(tasks) > 1:
        return _forked(work, tasks, label, progressbar)
    if threads and executor is None and len(tasks) > 1:
        return in_threads(work, tasks, label, progressbar)
    size = max(1, -(-len(tasks) // _n_batches(executor)))
    batches = [tasks[start : start + size] for start in range(0, len(tasks), size)]
    done: dict[int, list[Result]] = {}
    with progress(label, len(tasks), progressbar) as advance, one_thread():
        if executor is not None:
            for position, results in _completed(executor, work, batches):
                done[position] = results
                advance(len(results))
        for position, batch in enumerate(batches):
            if position not in done:
                done[position] = _run_batch(work, batch, remote=False)
                advance(len(batch))
    return [result for position in range(len(batches)) for result in done[position]]


def in_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], label: str, progressbar: bool = True
) -> list[Result]:
    """For work on large arrays, during which NumPy lets the other cores run."""
    with (
        progress(label, len(tasks), progressbar) as advance,
        one_thread(),
        concurrent.futures.ThreadPoolExecutor(1 if in_worker.get() else usable_cores()) as pool,
    ):
        futures = [
            pool.submit(copy_context().run, _run_batch, work, [task], False) for task in tasks
        ]
        try:
            for future in concurrent.futures.as_completed(futures):
                future.result()
                advance(1)
        finally:
            pool.shutdown(cancel_futures=True)
        return [future.result()[0] for future in futures]


@contextmanager
def forking() -> Iterator[None]:
    """Lets the work that is marked ``forks`` use copies of this process, on the other cores.

    Only a program that owns its process may ask for this, as the command line does.
    """
    token = _may_fork.set(sys.platform == "linux" and usable_cores() > 1)
    try:
        yield
    finally:
        _may_fork.reset(token)


def _inherit(work: Callable, tasks: Sequence) -> None:
    _inherited.set((work, tasks))


def _run_inherited(position: int) -> Any:
    work, tasks = _inherited.get()
    return _run_batch(work, [tasks[position]], remote=True)[0]


def _forked(work: Callable, tasks: Sequence, label: str, progressbar: bool) -> list:
    """The copies inherit the tasks with all that they have worked out, so nothing is pickled."""
    how = multiprocessing.get_context("fork"), _inherit, (work, tasks)
    with concurrent.futures.ProcessPoolExecutor(min(usable_cores(), len(tasks)), *how) as pool:
        # The copies are made here, before the bar starts a thread.
        futures = [pool.submit(_run_inherited, position) for position in range(len(tasks))]
        try:
            with progress(label, len(tasks), progressbar) as advance:
                for _ in concurrent.futures.as_completed(futures):
                    advance(1)
        finally:
            for future in futures:
                future.cancel()
    return [
        _run_batch(work, [task], False)[0] if _worker_died(future.exception()) else future.result()
        for task, future in zip(tasks, futures, strict=True)
    ]


def _n_batches(executor: Executor | None) -> int:
    """Each batch costs a Dask scheduler milliseconds, so a small cluster gets few."""
    workers = sum(executor.nthreads().values()) if hasattr(executor, "nthreads") else 0  # type: ignore[union-attr]
    return BATCHES_PER_WORKER * workers or MOST_BATCHES


def one_thread() -> Any:
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def _run_batch(work: Callable[[Task], Result], batch: Sequence[Task], remote: bool) -> list[Result]:
    token = in_worker.set(remote or in_worker.get())
    try:
        with muted(), one_thread() if remote else nullcontext():
            return [work(task) for task in batch]
    finally:
        in_worker.reset(token)


class _Batch:
    """Opaque to Dask, which would otherwise search tuples and lists for tasks of its own."""

    def __init__(self, work: Callable, tasks: Sequence) -> None:
        self.work, self.tasks = work, tasks

    def __call__(self) -> list:
        return _run_batch(self.work, self.tasks, remote=True)


def _completed(executor: Executor, work: Callable, batches: list) -> Iterator[tuple[int, list]]:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    futures = {}
    try:
        for position, batch in enumerate(batches):
            futures[executor.submit(_Batch(work, batch))] = position
    except concurrent.futures.BrokenExecutor:
        pass
    try:
        for future in concurrent.futures.as_completed(futures):
            if future.cancelled() or _worker_died(future.exception()):
                continue
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.cancel()


def _worker_died(error: BaseException | None) -> bool:
    broken = isinstance(error, concurrent.futures.BrokenExecutor)
    return broken or type(error).__name__ == "KilledWorker"
