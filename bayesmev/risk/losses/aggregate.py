"""The law of a year's total loss, by the fast Fourier transform (Embrechts and Frei 2009)."""

from collections.abc import Callable

import numpy as np
from scipy import fft

CELLS, WIDER = 1024, 4
# The grid is damped by this much in logs, so that large sums do not wrap round to small ones.
TILT = 12.0
# The yearly rate of losses beyond some levels, which are given as (line, level).
Rates = Callable[[np.ndarray], np.ndarray]


def yearly_totals(rates: Rates, top: np.ndarray, chance: float, blocks: float | None) -> np.ndarray:
    """The total that is passed in a year with this chance. ``top`` is a first guess of twice that.

    Losses come as a Poisson process, or else one in each of a year's ``blocks``.
    """
    found, top = np.full(len(top), np.nan), np.maximum(top, 1e-300)
    for _ in range(12):
        step = top[:, None] / CELLS
        # Cell means of the rate share each loss between two nodes, which keeps the mean.
        means = sum(rates(step * (np.arange(CELLS) + at)) for at in (0.2113, 0.7887)) / 2
        masses = -np.diff(means, append=0, axis=1)  # type: ignore[call-overload]
        damping = np.exp(-TILT * np.arange(2 * CELLS) / (2 * CELLS))
        grid = np.column_stack([-masses.sum(axis=1), masses, 0 * masses[:, 1:]])
        spectrum = fft.rfft(grid * damping)
        spectrum = (1 + spectrum / blocks) ** blocks if blocks else np.exp(spectrum)
        below = np.cumsum((fft.irfft(spectrum) / damping)[:, :CELLS], axis=1)
        at = np.sum(below < 1 - chance, axis=1, keepdims=True)
        low, high = (np.take_along_axis(below, k.clip(0, CELLS - 1), axis=1) for k in (at - 1, at))
        cells = at - 0.5 + (1 - chance - low) / np.maximum(high - low, 1e-300)
        total = (step * np.where(at > 0, cells, 0.0))[:, 0]
        found = np.where(np.isnan(found) & (at[:, 0] < CELLS), total, found)
        if not np.isnan(found).any():
            break
        top = np.where(np.isnan(found), WIDER * top, top)
    return np.nan_to_num(found, nan=np.inf)
