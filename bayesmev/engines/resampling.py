"""Bootstrap refits that give the same results on any executor."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.parallel import run_all
from bayesmev._core.types import Executor

Result = TypeVar("Result")


def resample_rows(size: int, block: int, rng: np.random.Generator) -> np.ndarray:
    """The circular block bootstrap (Politis and Romano 1992)."""
    starts = rng.integers(size, size=-(-size // block))
    return (starts[:, None] + np.arange(block)).ravel()[:size] % size


def attempts(
    refit: Callable[[np.random.Generator], Result], rngs: list[np.random.Generator]
) -> list[Result | InputError]:
    found: list[Result | InputError] = []
    for rng in rngs:
        try:
            found.append(refit(rng))
        except InputError as error:
            found.append(error)
    return found


def replicates(
    refit: Callable[[list[np.random.Generator]], list[Result | InputError]],
    n: int,
    random_seed: Seed,
    executor: Executor | None,
    progressbar: bool,
    together: int = 1,
) -> tuple[list[Result], list[str]]:
    """The refits that succeeded, made in groups, and a warning if many did not."""
    n, seed = checks.count(n, "n", 2, 10**6), checks.seed_integer(random_seed)
    groups = [(seed, start, min(start + together, n)) for start in range(0, n, together)]
    work = partial(_seeded, refit)
    done = run_all(work, groups, executor=executor, label="Refitting", progressbar=progressbar)
    results: list[Result | InputError] = [result for group in done for result in group]
    found = [result for result in results if not isinstance(result, InputError)]
    first = next((result for result in results if isinstance(result, InputError)), None)
    message = f"{n - len(found)} of {n} refits failed, the first because: {first}"
    if len(found) < max(2, n / 2):
        raise InputError(message)
    return found, [message] if len(found) < 0.98 * n else []


def _seeded(
    refit: Callable[[list[np.random.Generator]], list], group: tuple[int, int, int]
) -> list:
    return refit([np.random.default_rng((group[0], index)) for index in range(*group[1:])])
