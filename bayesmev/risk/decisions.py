"""The choice with the least expected loss (Berger 1985)."""

from collections.abc import Callable

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError

Loss = Callable[[np.ndarray, np.ndarray], np.ndarray]
CHOICES, ROUNDS = 101, 4


def least_loss(draws: np.ndarray, loss: Loss) -> float:
    """Sought among the draws' quantiles and well beyond them, and then ever more finely."""
    if not callable(loss):
        raise InputError(f"loss must be a function of (choice, truth), not {checks.shown(loss)}.")
    if not len(draws) or not np.isfinite(draws).all():
        raise InputError("Some draws of this answer are not finite, so it has no expected loss.")
    beyond = (np.ptp(draws) or abs(draws[0])) * 2.0 ** np.arange(-6, 3)
    low, high = draws.min() - beyond[::-1], draws.max() + beyond
    choices = np.concatenate([low, np.quantile(draws, np.linspace(0, 1, CHOICES)), high])
    for attempt in range(ROUNDS):
        expected = _losses(loss, choices[:, None], draws).mean(axis=1)
        if not np.isfinite(expected).any():
            raise InputError("The loss is not a finite number for any choice.")
        best = int(np.argmin(np.where(np.isnan(expected), np.inf, expected)))
        if not attempt and best in (0, len(choices) - 1):
            raise InputError(
                "The expected loss has no least value: it keeps falling past the draws."
            )
        found = choices[best]
        choices = np.linspace(
            choices[max(best - 1, 0)], choices[min(best + 1, len(choices) - 1)], 21
        )
    return float(found)


def _losses(loss: Loss, choices: np.ndarray, draws: np.ndarray) -> np.ndarray:
    shape = len(choices), len(draws)
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(np.asarray(loss(choices, draws), dtype=float), shape)
        except (TypeError, ValueError):
            # A loss written with `if` takes one number at a time.
            return np.vectorize(loss, otypes=[float])(choices, draws)
