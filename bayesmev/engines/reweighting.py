"""Sampling a cheap stand-in for a costly posterior, and correcting it by importance weights."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from scipy import special

from bayesmev._core.numerics.parameters import chunks, pick
from bayesmev._core.numerics.xp import Values
from bayesmev._core.parallel import in_worker, progress, usable_cores
from bayesmev.engines.target import Target

# With less of the draws' worth left than this, the stand-in was too far off to correct.
LEAST_EFFICIENCY = 0.5
Sampled = tuple[Values, dict[str, np.ndarray]]


def stand_in(target: Target) -> Target:
    """The approximate posterior, tilted to have the true one's slope at its own mode."""
    space, cheap = target.space, target.cheapest
    # Any point would serve, since the weights correct whatever is left.
    mode = cheap.whitening()[0]
    slope = target.objective()(mode.point)[1] - cheap.objective()(mode.point)[1]
    return replace(cheap, guesses=[space.values(mode.point)], tilt=np.nan_to_num(slope))


def reweighted(
    target: Target, cheap: Target, sampled: Sampled, rng: np.random.Generator, progressbar: bool
) -> Sampled | None:
    """Each chain resampled in order, in proportion to the weights; None if they are too uneven."""
    draws, statistics = sampled
    chains, length = statistics["diverging"].shape
    with np.errstate(all="ignore"):
        points = target.space.inverse(draws)
    gaps = _densities(target, points, progressbar) - _densities(cheap, points, False)
    weights = special.softmax(np.nan_to_num(gaps, nan=-np.inf).reshape(chains, length), axis=1)
    if not (1 / (length * (weights**2).sum(axis=1)) > LEAST_EFFICIENCY).all():
        return None
    marks = (rng.random((chains, 1)) + np.arange(length)) / length
    rows = np.array([np.searchsorted(*pair) for pair in zip(weights.cumsum(1), marks, strict=True)])
    rows = np.minimum(rows, length - 1)
    # A divergence is a fact about the run, so it stays whether or not its draw does.
    kept = {
        name: value if name == "diverging" else np.take_along_axis(value, rows, axis=1)
        for name, value in statistics.items()
    }
    return pick(draws, (rows + length * np.arange(chains)[:, None]).ravel()), kept


def _densities(target: Target, points: np.ndarray, progressbar: bool) -> np.ndarray:
    with progress("Weighting", len(points), progressbar) as advance:

        def batch(rows: slice) -> np.ndarray:
            # The kernel takes one point at a time, and releases the GIL for each.
            found = np.apply_along_axis(target.density(), 1, points[rows])
            advance(len(found))
            return found

        with ThreadPoolExecutor(1 if in_worker.get() else usable_cores()) as pool:
            return np.concatenate(list(pool.map(batch, chunks(len(points), 1, 250))))
