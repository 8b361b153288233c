"""The working normal likelihood of ``Y = a X + X**b Z``, maximised for many problems at once.

For fixed ``b`` the best ``a`` is a least-squares slope, and the constraints of Keef,
Papastathopoulos and Tawn (2013) allow an interval of ``a``. So a search over ``b`` alone finds the
constrained optimum, where a local search in both gets stuck.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.tuning import CONSTRAINED_FROM

COEFFICIENTS = ("a", "b", "c", "d")
LOWEST_B, HIGHEST_B = -5.0, 0.995
GRID = np.concatenate([[LOWEST_B, -3.5, -2.5, -1.8, -1.3], np.arange(-10, 10) / 10, [HIGHEST_B]])


def location(p: Values, x: Array, log_x: Array) -> Array:
    return p["a"] * x + p["c"] - p["d"] * log_x


def residuals(p: Values, x: Array, y: Array) -> Array:
    log_x = np.log(x)
    return (y - location(p, x, log_x)) * xp.exp(-p["b"] * log_x)


def log_density(p: Values, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each row's working log density, with the residuals' mean and variance at their best."""
    z = residuals(p, x, y)
    z, variance = z - z.mean(axis=-1, keepdims=True), z.var(axis=-1, keepdims=True)
    return -(z * z / variance + np.log(2 * np.pi * variance)) / 2 - p["b"] * np.log(x)


def held_out_log_density(p: Values, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each row's Student density, with the residuals' mean and variance learnt from the others."""
    z, n = residuals(p, x, y), len(x)
    square = (z - z.mean(axis=-1, keepdims=True)) ** 2
    whole = square.sum(axis=-1, keepdims=True)
    constant = math.lgamma(n / 2 - 0.5) - math.lgamma(n / 2 - 1) + np.log((1 - 1 / n) / np.pi) / 2
    others = (n / 2 - 1) * np.log(whole - square * n / (n - 1))
    return constant + others - (n - 1) / 2 * np.log(whole) - p["b"] * np.log(x)


class Moments:
    """All that the working likelihood needs of many rows, as weights on a few values of ``x``.

    A row enters through smooth functions of ``log x``, which their values at Chebyshev points fix.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        log_x, self.size = np.log(x), len(x)
        self.sum_log_x, (low, high) = log_x.sum(), (log_x.min(), log_x.max())
        count = int(12 + 9 * (high - low))
        self.log_x, self.ones, self.first, self.second = log_x, np.ones(len(x)), y, y * y
        if len(x) > 3 * count:
            nodes, basis = chebyshev.chebpts1(count), chebyshev.chebvander
            at = (2 * log_x - low - high) / (high - low)
            shares = basis(at, count - 1) @ np.linalg.inv(basis(nodes, count - 1))
            self.log_x = (low + high + nodes * (high - low)) / 2
            self.ones, self.first, self.second = shares.sum(axis=0), y @ shares, (y * y) @ shares

    def marginal_loglik(self, p: Values) -> Array:
        """The working log-likelihood with the residuals' mean and log variance integrated out."""
        centre, shrink = location(p, np.exp(self.log_x), self.log_x), xp.exp(-p["b"] * self.log_x)
        off = self.first - centre * self.ones
        total = xp.total(off * shrink)
        squares = xp.total((self.second - centre * (self.first + off)) * (shrink * shrink))
        spread = xp.log(squares - total * total / self.size)
        return -(self.size - 1) / 2 * spread - p["b"][..., 0] * self.sum_log_x


@dataclass(frozen=True)
class Problems:
    """Regressions in rows. Short ones are padded with copies of a real point, of weight zero."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray  # sums to one in each row

    def __getitem__(self, rows: np.ndarray) -> "Problems":
        return Problems(self.x[rows], self.y[rows], self.weight[rows])

    @cached_property
    def log_x(self) -> np.ndarray:
        return np.log(self.x)

    @cached_property
    def mean_log_x(self) -> np.ndarray:
        return self.dot(self.log_x, np.ones_like(self.x))

    def dot(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij,ij->i", self.weight, first, second)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - np.einsum("ij,ij->i", self.weight, values)[:, None]

    def loglik(self, variance: np.ndarray, b: np.ndarray) -> np.ndarray:
        """For one row, on average."""
        return -np.log(2 * np.pi * math.e * np.maximum(variance, 1e-300)) / 2 - b * self.mean_log_x

    @cached_property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Where the constraints start, and the extreme residuals under complete dependence."""
        ends = [[np.min(z, axis=1), np.max(z, axis=1)] for z in (self.y - self.x, self.y + self.x)]
        return np.maximum(CONSTRAINED_FROM, self.x.max(axis=1) + 1), np.array(ends)

    def ceiling(self, a: np.ndarray, b: np.ndarray, side: int, shrink: np.ndarray) -> np.ndarray:
        """The largest slope up to ``a`` that keeps below complete dependence; -inf if none does.

        With ``side`` -1 the problem is mirrored, which gives the constraint on the other side.
        """
        start, ends = self._limits
        bound = ends[0] if side > 0 else -ends[1][::-1]
        u, v, a = side * self.y * shrink, self.x * shrink, np.minimum(a, 1 - 1e-12)
        result, rows = a.copy(), np.arange(len(a))
        for _ in range(60):
            z = u[rows] - result[rows, None] * v[rows]
            which = np.stack([z.argmin(axis=1), z.argmax(axis=1)])
            z = z[np.arange(len(rows)), which]
            slope, power, first = 1 - result[rows], b[rows], start[rows]
            # The gap is convex in the level where it is not rising, so its least value is known.
            turn = np.log(np.maximum(power * z / slope, 1e-300)) / (1 - power)
            log_level = np.clip(turn, np.log(first), 60)
            level, spread = np.exp(log_level), np.exp(power * log_level)
            gap = slope * level + bound[:, rows] - spread * z
            # Newton's step on the slope.
            move = np.max(-gap / (level - spread * v[rows, which]), axis=0)
            short = (gap.min(axis=0) < -1e-9) & (result[rows] >= -1)
            rows, move = rows[short], move[short]
            if not len(rows):
                break
            result[rows] -= np.maximum(move, 1e-13) + 1e-10
        return np.where(result >= -1, result, -np.inf)

    def allowed(self, a: np.ndarray, b: np.ndarray, shrink: np.ndarray | None = None) -> np.ndarray:
        """The slope nearest to ``a`` that meets both constraints; NaN if none does."""
        shrink = np.exp(-b[:, None] * self.log_x) if shrink is None else shrink
        upper = self.ceiling(a, b, 1, shrink)
        both = -self.ceiling(-np.maximum(upper, -1), b, -1, shrink)
        raised = np.flatnonzero(np.isfinite(both) & (both > upper + 1e-9) & np.isfinite(upper))
        valid = np.isfinite(upper) & np.isfinite(both)
        if len(raised):
            again = self[raised].ceiling(both[raised], b[raised], 1, shrink[raised])
            valid[raised] = again > both[raised] - 1e-9
        return np.where(valid, both, np.nan)


Profile = Callable[[np.ndarray], tuple[np.ndarray, Values]]


def _slope_profile(problems: Problems, lowest: float, constrain: bool) -> Profile:
    def profile(b: np.ndarray) -> tuple[np.ndarray, Values]:
        shrink = np.exp(-b[:, None] * problems.log_x)
        u, v = problems.centred(problems.y * shrink), problems.centred(problems.x * shrink)
        uv, vv = problems.dot(u, v), problems.dot(v, v)
        a = np.clip(uv / np.maximum(vv, 1e-300), lowest, 1)
        a = problems.allowed(a, b, shrink) if constrain else a
        loglik = problems.loglik(problems.dot(u, u) - 2 * a * uv + a * a * vv, b)
        return np.where(np.isnan(a), -np.inf, loglik), {"a": a, "c": 0 * b, "d": 0 * b}

    return profile


def _negative_profile(problems: Problems) -> Profile:
    def profile(b: np.ndarray) -> tuple[np.ndarray, Values]:
        shrink = np.exp(-b[:, None] * problems.log_x)
        level = problems.centred(shrink)
        u, v = problems.centred(problems.y * shrink), problems.centred(problems.log_x * shrink)
        on_u, on_v = (problems.dot(each, level) / problems.dot(level, level) for each in (u, v))
        u, v = u - on_u[:, None] * level, v - on_v[:, None] * level
        d = np.clip(-problems.dot(u, v) / np.maximum(problems.dot(v, v), 1e-300), 0, 1)
        left = u + d[:, None] * v
        return problems.loglik(problems.dot(left, left), b), {
            "a": 0 * b,
            "c": on_u + d * on_v,
            "d": d,
        }

    return profile


def _search(profile: Profile, grid: np.ndarray, size: int) -> Values:
    """The best point of a grid, refined by halving the step around it."""
    table = np.array([profile(np.full(size, b))[0] for b in grid])
    peak = table.argmax(axis=0)
    b, best = grid[peak], table.max(axis=0)
    step = np.maximum(np.diff(grid, prepend=grid[0]), np.diff(grid, append=grid[-1]))[peak]
    for _ in range(13):
        step = step / 2
        for trial in np.clip([b - step, b + step], grid[0], grid[-1]):
            loglik = profile(trial)[0]
            b, best = np.where(loglik > best, trial, b), np.maximum(loglik, best)
    return {**profile(b)[1], "b": b, "loglik": best}


def maximise(problems: Problems, laplace: bool, constrain: bool) -> Values:
    """The coefficients, the mean log-likelihood, and which problems took the negative form."""
    size = len(problems.x)
    found = _search(_slope_profile(problems, -1.0 if laplace else 0.0, False), GRID, size)
    if laplace and constrain:
        # Only problems whose free optimum breaks a constraint need the slower search.
        broken = np.flatnonzero(
            ~(np.abs(problems.allowed(found["a"], found["b"]) - found["a"]) < 1e-9)
        )
        if len(broken):
            _update(
                found,
                broken,
                _search(_slope_profile(problems[broken], -1.0, True), GRID, len(broken)),
            )
    negative = (found["a"] <= 0) & (found["b"] < 0) & (not laplace)
    if negative.any():
        grid = np.append(GRID[GRID < -0.05], -0.02)
        _update(
            found,
            negative,
            _search(_negative_profile(problems[negative]), grid, int(negative.sum())),
        )
    return {**found, "negative": negative}


def _update(found: Values, rows: np.ndarray, better: Values) -> None:
    for key, value in better.items():
        found[key][rows] = value


def information(p: Values, x: np.ndarray, y: np.ndarray, negative: bool) -> tuple:
    """One regression's free coefficients, and their inverse of J, sandwich and pulls by row."""
    z, log_x = residuals(p, x, y), np.log(x)
    mu, sigma = z.mean(), max(z.std(), 1e-12)
    normal, scale = (z - mu) / sigma, sigma * x ** p["b"]
    # Slopes of the mean (in standard deviations) and of the log standard deviation.
    slopes = {
        "a": (x / scale, 0 * x),
        "b": (mu * log_x / sigma, log_x),
        "c": (1 / scale, 0 * x),
        "d": (-log_x / scale, 0 * x),
        "mu": (0 * x + 1 / sigma, 0 * x),
        "log_sigma": (0 * x, 0 * x + 1),
    }
    free = [key for key in slopes if key not in (("a",) if negative else ("c", "d"))]
    of_mean, of_spread = (np.array([slopes[key][part] for key in free]) for part in (0, 1))
    scores = of_mean * normal + of_spread * (normal**2 - 1)
    inverse = np.linalg.pinv(of_mean @ of_mean.T + 2 * of_spread @ of_spread.T)
    pulls = (inverse @ scores)[:-2]
    return free[:-2], inverse[:-2, :-2], pulls @ pulls.T, pulls.T
