"""Maximise a smooth function in a box, and measure its curvature there."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayesmev._core.errors import InputError

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]


# A search has converged when Newton's method expects less than this from another step.
NEGLIGIBLE_GAIN = 1e-2
ROUNDS = 4


@dataclass(frozen=True)
class Optimum:
    point: np.ndarray
    value: float
    curvature: np.ndarray  # the negative Hessian
    on_edge: np.ndarray


class Search:
    """Where a search ended. The point is given only if it converged, or beside its status."""

    def __init__(self, reached: Optimum, converged: bool) -> None:
        self._reached, self._converged = reached, converged

    def required(self, failure: str) -> Optimum:
        """The maximum, or an error with this message."""
        if not self._converged:
            raise InputError(failure)
        return self._reached

    def with_status(self) -> tuple[Optimum, bool]:
        """The best point found, and whether it is a maximum."""
        return self._reached, self._converged


def curvature(objective: Objective, point: np.ndarray, step: float = 1e-4) -> np.ndarray:
    """The negative Hessian, by central differences of the gradient."""
    moves = step * np.eye(len(point))
    with np.errstate(all="ignore"):
        rows = np.array([objective(point - move)[1] - objective(point + move)[1] for move in moves])
    return np.nan_to_num(rows + rows.T, posinf=0, neginf=0) / (4 * step)


def maximise(
    objective: Objective,
    starts: Sequence[np.ndarray],
    box: np.ndarray,
    steps: int = 40,
    rounds: int = ROUNDS,
) -> Search:
    """L-BFGS-B from each start, then Newton steps from the best; again if that falls short."""
    found = [_climb(objective, np.clip(start, *box.T), box) for start in starts]
    value, point = max(found, key=lambda result: result[0])
    if not np.isfinite(value):
        raise InputError(
            "The likelihood is zero at every starting value, so this model cannot describe "
            "these data. Check for identical columns, or try another family."
        )
    reached, converged = _polish(objective, point, box, steps)
    for _ in range(rounds - 1):
        if not converged:
            point = _climb(objective, reached.point, box)[1]
            reached, converged = _polish(objective, point, box, steps)
    return Search(reached, converged)


def _polish(
    objective: Objective, point: np.ndarray, box: np.ndarray, steps: int
) -> tuple[Optimum, bool]:
    """Newton's method, and whether it converged.

    It also walks a parameter that has no interior maximum to the edge of the box, where a
    quasi-Newton method would stall on the flattening slope.
    """
    low, high = box.T
    for _ in range(steps):
        value, gradient = objective(point)
        bend = curvature(objective, point)
        free = ~(((point <= low) & (gradient < 0)) | ((point >= high) & (gradient > 0)))
        step = np.zeros_like(point)
        spectrum, axes = np.linalg.eigh(bend[np.ix_(free, free)])
        step[free] = axes @ (axes.T @ gradient[free] / np.maximum(np.abs(spectrum), 1e-8))
        gain = gradient @ step / 2
        if np.abs(step).max() < 1e-7 or gain < 1e-13:
            break
        step /= max(1.0, np.abs(step).max() / 2)
        trials = (np.clip(point + step / 3**halving, low, high) for halving in range(8))
        better = next((trial for trial in trials if _safe(objective, trial)[0] > value), None)
        if better is None:
            break
        point = better
    on_edge = (point <= low + 1e-6) | (point >= high - 1e-6)
    return Optimum(point, objective(point)[0], bend, on_edge), bool(gain < NEGLIGIBLE_GAIN)


def _safe(objective: Objective, point: np.ndarray) -> tuple[float, np.ndarray]:
    value, gradient = objective(point)
    # Rounding at an end point lets the stand-in for log(0) through, with either sign.
    if abs(value) < 1e25 and np.isfinite(gradient).all():
        return value, gradient
    return -np.inf, np.zeros_like(point)


def _climb(objective: Objective, start: np.ndarray, box: np.ndarray) -> tuple[float, np.ndarray]:
    base, slope = _safe(objective, start)
    if not np.isfinite(base):
        return base, start
    # The first trial step is as long as the gradient, so keep it to about one unit.
    scale = max(1.0, float(np.linalg.norm(slope)))

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _safe(objective, point)
        return min((base - value) / scale, 1e3), -gradient / scale

    # In a huge sum, a line search cannot see the gain from a smaller slope; Newton's method can.
    flat = max(1e-5, 3e-13 * base * base)
    options = {
        "maxiter": 5000,
        "maxfun": 10_000,
        "gtol": min(flat, 0.1) / scale,
        "ftol": 1e-12,
        "maxcor": 20,
    }
    result = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=box, options=options)
    return _safe(objective, result.x)[0], result.x
