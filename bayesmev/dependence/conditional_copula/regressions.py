"""Posterior draws of each pair's slope and power, with the room for dependence that lasts."""

import numpy as np
from scipy import special

from bayesmev._core.numerics.points import named_stream
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import POWER_SD
from bayesmev.dependence.assumptions import eta_beside
from bayesmev.dependence.conditional.lasting import lasting_share
from bayesmev.dependence.conditional.likelihood import information
from bayesmev.dependence.conditional_copula.group import Group
from bayesmev.margins.margin import survival_of
from bayesmev.margins.scales import LAPLACE

POWERS = np.linspace(-1.49, 0.99, 125)


def etas(group: Group) -> np.ndarray:
    """Ledford and Tawn's eta and its error, as (2, leader, variable)."""
    ranks = survival_of(LAPLACE.measure(group.scores.T.astype(float)))
    return np.stack(
        [eta_beside(r, ranks, size) for r, size in zip(ranks.T, group.storm_sizes, strict=True)],
        axis=1,
    )


def draw_regressions(group: Group, turn: np.ndarray, seed: int) -> Values:
    """As (draw, leader, variable). A pair lasts in the draws whose ``turn`` is under its share."""
    size = len(group.names)
    a, b = np.zeros((2, len(turn), size, size), dtype="float32")
    for i, leader in enumerate(group.leaders):
        rows, first = (
            group.led_by(i),
            np.unique(leader.storms, return_index=True)[1],
        )
        profile = _Profile(rows[i])
        # One number for each storm moves all its regressions, so that their errors correlate.
        pushes = named_stream(seed, group.names[i], "storms").standard_normal(
            (len(first), len(turn))
        )
        for j in np.flatnonzero(np.arange(size) != i):
            a[:, i, j], b[:, i, j] = profile.draws(rows[j], first, pushes)
    lasts = (turn[:, None, None] < lasting_share(*etas(group))) | np.eye(size, dtype=bool)
    return {"a": np.where(lasts, np.float32(1), a), "b": np.where(lasts, np.float32(0), b)}


class _Profile:
    """The normal likelihood of ``y = a x + x**b Z``. The slope is a least square."""

    def __init__(self, x: np.ndarray) -> None:
        self.x, self.shrink = x, x ** -POWERS[:, None]
        self.v = x * self.shrink - (x * self.shrink).mean(axis=1, keepdims=True)
        self.vv, self.jacobian = np.sum(self.v**2, axis=1) + 1e-12, -POWERS * np.log(x).sum()
        self.squared, self.crossed = self.shrink**2, self.v * self.shrink

    def draws(
        self, y: np.ndarray, storms: np.ndarray, pushes: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """``storms`` has the first row of each. Variances are the sandwich's, summed by storm."""
        size, slope = len(y), self.crossed @ y / self.vv
        left = self.squared @ y**2 - (self.shrink @ y) ** 2 / size - slope**2 * self.vv
        left = np.maximum(left, 1e-9)
        loglik = self.jacobian - size / 2 * np.log(left)
        best = np.argmax(
            loglik - size / 2 * np.log1p((slope - slope.clip(-1, 1)) ** 2 * self.vv / left)
        )
        point = {"a": slope[best].clip(-1, 1), "b": POWERS[best], "c": 0.0, "d": 0.0}
        _, inverse, _, pulls = information(point, self.x, y, False)
        pulls = np.add.reduceat(pulls, storms)
        sandwich, axes = (
            np.sum(pulls**2, axis=0),
            np.linalg.qr(np.vstack([pulls[:, ::-1], 1e-12 * np.eye(2)])),
        )
        normals = (axes.Q[:-2] * np.sign(axes.R.diagonal())).T @ pushes
        marks = (np.argsort(np.argsort(normals)) + 0.5) / normals.shape[1]
        of_slope, of_power = np.maximum(sandwich / np.maximum(inverse.diagonal(), 1e-300), 1)
        error = np.sqrt(of_slope * left / size / self.vv)
        # The slope is cut to (-1, 1). Mirrored to be positive, it has its mass in the lower tail.
        ends = special.log_ndtr((np.array([[-1], [1]]) - np.abs(slope)) / error)
        mass = ends[1] + np.log1p(-np.exp(ends[0] - ends[1]) * (1 - 1e-12))
        log_density = loglik / of_power + mass + np.log(error) - (POWERS / POWER_SD) ** 2 / 2
        cdf = np.append(0, np.cumsum(special.softmax(log_density)))
        place = np.interp(marks[0], cdf, np.arange(len(cdf)))
        cell = np.minimum(place.astype(int), len(POWERS) - 1)
        below = np.where(slope[cell] > 0, marks[1], 1 - marks[1])
        score = special.ndtri_exp(np.logaddexp(ends[0, cell], mass[cell] + np.log(below)))
        return (slope[cell] + np.sign(slope[cell]) * error[cell] * score).clip(-1, 1), POWERS[cell]
