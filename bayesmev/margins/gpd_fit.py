"""Maximum likelihood and the posterior of a generalised Pareto tail.

The likelihood sees the data only through ``mean(log(1 + theta y))`` with ``theta = shape / scale``
(Grimshaw 1993). So the search is one-dimensional, and the posterior can be tabulated and drawn
from directly. Both work in ``t = log(1 + theta max(y))``, where every end point is above the data.
"""

import math

import numpy as np
from scipy import optimize, special

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import chunks
from bayesmev._core.numerics.points import uniforms
from bayesmev.margins import gpd

GRID = np.sinh(np.linspace(-3.7, 5.0, 22))


class Profile:
    """The profile likelihood of excesses, scaled so that the largest is one."""

    def __init__(self, excess: np.ndarray) -> None:
        self.top, self.n = float(excess.max()), len(excess)
        self._parts = [excess[part] / self.top for part in chunks(self.n, 1, 30_000)]

    def scale(self, t: float) -> float:
        """The best scale at ``t``; the best shape is that times ``expm1(t)``."""
        theta = math.expm1(t or 1e-100)
        return sum(float(np.log1p(theta * part).sum()) for part in self._parts) / (self.n * theta)

    def loss(self, t: float) -> float:
        """Minus the mean log-likelihood, with the shape held at -1 or above."""
        scale, theta = self.scale(t), math.expm1(t)
        return math.log(scale) + scale * theta + 1 if scale * theta > -1 else -math.log(-theta)

    def best(self) -> float:
        peak = int(np.argmin([self.loss(t) for t in GRID.tolist()]))
        bounds = GRID[max(peak - 1, 0)], GRID[min(peak + 1, len(GRID) - 1)]
        found = optimize.minimize_scalar(self.loss, bounds=bounds, options={"xatol": 1e-7})
        if not found.success:
            raise InputError(f"The Pareto tail could not be fitted: {found.message}")
        return float(found.x)


def fit_tail(excess: np.ndarray) -> tuple[float, float]:
    """The maximum-likelihood scale and shape, with the shape at -1 or above."""
    profile = Profile(excess)
    t = profile.best()
    # The uniform law, at shape -1, has log-likelihood zero on this scale.
    if profile.loss(t) >= 0:
        return profile.top, -1.0
    return profile.scale(t) * profile.top, profile.scale(t) * math.expm1(t)


def influence(excess: np.ndarray, scale: float, shape: float) -> np.ndarray:
    """Each excess's pull on the estimates of (shape, scale): its score over the information."""
    if shape < gpd.REGULAR_SHAPE:
        return np.full((len(excess), 2), np.nan)
    y = excess / scale
    step = 1e-4 * min(1.0, (1 + shape * y.max()) / y.max())

    def scores(at_shape: float, at_scale: float) -> np.ndarray:
        up, down = (gpd.log_density(y, at_scale, at_shape + move) for move in (step, -step))
        by_scale = ((1 + at_shape) * y / (at_scale + at_shape * y) - 1) / at_scale
        return np.column_stack([(up - down) / (2 * step), by_scale])

    moves = 10 * step * np.eye(2)
    bend = [(scores(shape - a, 1 - b) - scores(shape + a, 1 + b)).sum(axis=0) for a, b in moves]
    return scores(shape, 1.0) @ np.linalg.pinv(np.array(bend) / (20 * step)) * [1.0, scale]


def draw_tail(
    excess: np.ndarray,
    size: int,
    rng: np.random.Generator,
    weight: float = 1.0,
    centre: float | None = None,
    marks: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Independent posterior draws of scale and shape under the default priors.

    ``weight`` below one counts each excess as less than one observation. ``centre`` is the
    prior's median scale; by default the median excess. ``marks`` are two uniform numbers for each
    draw, which choose how heavy its tail is, and then its scale.
    """
    from scipy.interpolate import CubicSpline

    profile = Profile(excess)
    n, log_centre = weight * profile.n, np.log((centre or np.median(excess)) / profile.top)

    def log_posterior(t: np.ndarray, log_best: np.ndarray, z: np.ndarray) -> np.ndarray:
        log_scale = log_best + z / np.sqrt(n)
        theta = np.expm1(t)
        shape = np.exp(log_scale) * theta
        loglik = -n * (log_scale + theta * np.exp(log_best) + np.exp(log_best - log_scale))
        prior = -(((log_scale - log_centre) / gpd.LOG_SCALE_SD) ** 2) / 2
        prior = prior - (shape / gpd.SHAPE_PRIOR.sigma) ** 2 / 2
        return np.where(shape > -1, loglik + prior + log_scale + t, -np.inf)

    z = np.linspace(-8, 10, 145)
    knots = np.sort(np.append(GRID, profile.best()))
    # Close in on the range of t that holds the mass.
    for _ in range(8):
        log_best = np.log([profile.scale(t) for t in knots])
        mass = special.logsumexp(log_posterior(knots[:, None], log_best[:, None], z), axis=1)
        kept = np.flatnonzero(mass > mass.max() - 16)
        if len(kept) > 22:
            break
        knots = np.linspace(
            knots[max(kept[0] - 1, 0)], knots[min(kept[-1] + 1, len(knots) - 1)], 33
        )
    else:
        log_best = np.log([profile.scale(t) for t in knots])
        kept = np.arange(len(knots))
    spline = CubicSpline(knots, log_best)
    t = np.linspace(knots[max(kept[0] - 1, 0)], knots[min(kept[-1] + 1, len(knots) - 1)], 400)
    table = log_posterior(t[:, None], spline(t)[:, None], z).ravel()
    if marks is None:
        row, column = np.divmod(rng.choice(table.size, size, p=special.softmax(table)), len(z))
    else:
        sums = np.cumsum(np.exp(table - table.max()).reshape(len(t), -1), axis=1)
        row = np.searchsorted(np.cumsum(sums[:, -1]), marks[0] * sums[:, -1].sum())
        column = np.sum(sums[row] < marks[1, :, None] * sums[row, -1:], axis=1)
    jitter = uniforms(rng, (2, size)) - 0.5

    def at(spread: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        drawn = t[row] + spread * jitter[0] * (t[1] - t[0])
        scale = np.exp(
            spline(drawn) + (z[column] + spread * jitter[1] * (z[1] - z[0])) / np.sqrt(n)
        )
        return scale * profile.top, scale * np.expm1(drawn)

    return at((at(1.0)[1] > -1).astype(float))
