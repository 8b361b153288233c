"""Bootstrap refits that give the same results on any executor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parallel import run_all


def resample_rows(size: int, block: int, rng: np.random.Generator) -> np.ndarray:
    """The circular block bootstrap (Politis and Romano 1992)."""
    starts = rng.integers(size, size=-(-size // block))
    return (starts[:, None] + np.arange(block)).ravel()[:size] % size


@dataclass(frozen=True)
class _Attempt:
    refit: Callable[[np.random.Generator], Any]

    def __call__(self, seed: tuple[int, int]) -> Any:
        try:
            return self.refit(np.random.default_rng(seed))
        except InputError as error:
            return error


def replicates(
    refit: Callable[[np.random.Generator], Any],
    n: Any,
    random_seed: Any,
    executor: Any,
    progressbar: bool,
) -> tuple[list, list[str]]:
    """The refits that succeeded, and a warning if many did not."""
    n, seed = checks.count(n, "n", 2, 10**6), checks.seed_integer(random_seed)
    seeds = [(seed, index) for index in range(n)]
    results = run_all(
        _Attempt(refit), seeds, executor=executor, label="Refitting", progressbar=progressbar
    )
    return successes(results)


def successes(results: list) -> tuple[list, list[str]]:
    n = len(results)
    found = [result for result in results if not isinstance(result, InputError)]
    if len(found) == n:
        return found, []
    first = next(result for result in results if isinstance(result, InputError))
    message = f"{n - len(found)} of {n} refits failed, the first because: {first}"
    if len(found) < max(2, n / 2):
        raise InputError(message)
    return found, [message] if len(found) < 0.98 * n else []
