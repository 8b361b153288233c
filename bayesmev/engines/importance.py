"""Importance sampling of a posterior with few parameters: its draws, and its evidence."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesmev._core.numerics.points import sobol
from bayesmev._core.numerics.xp import Values
from bayesmev.engines.target import Target

# The proposal is a Student law, refitted to the weighted points of each round but the last.
# The last round has this many points, or fewer for up to two parameters.
DEGREES, POINTS, FEW_POINTS = 8.0, 2048, 256
# Beyond this many parameters the weights are too uneven to try.
MOST_PARAMETERS = 24


@dataclass(frozen=True)
class Weighted:
    """Points in the target's unconstrained coordinates."""

    points: np.ndarray
    log_weights: np.ndarray

    @property
    def log_evidence(self) -> float:
        return float(special.logsumexp(self.log_weights) - np.log(len(self.points)))

    @property
    def weights(self) -> np.ndarray:
        """Truncated, so that no one point rules (Ionides 2008)."""
        weights = np.minimum(special.softmax(self.log_weights), len(self.points) ** -0.5)
        return weights / weights.sum()

    @property
    def effective_size(self) -> float:
        return float(1 / np.sum(special.softmax(self.log_weights) ** 2))

    def resampled(self, size: int) -> np.ndarray:
        rows = np.searchsorted(np.cumsum(self.weights), (np.arange(size) + 0.5) / size)
        return self.points[np.random.default_rng(0).permutation(rows)]


def weigh(
    target: Target, draws: np.ndarray | None = None, least: int = 0, seed: int = 0
) -> Weighted:
    """Start from the mode, or from the coordinates of ``draws``."""
    if draws is None:
        mode, root = target.whitening()
        centre, covariance = mode.point, root @ root.T
    else:
        centre, covariance = draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))
    density, size = target.density(), len(centre)
    usual = POINTS if size > 2 else FEW_POINTS
    rounds = [usual // 4] * 2 * (draws is None) + [max(usual, least)]
    for replicate, points_now in enumerate(rounds):
        u, root = sobol(points_now, size + 1, seed + replicate), np.linalg.cholesky(covariance)
        z = special.ndtri(u[:, 1:]) * np.sqrt(DEGREES / special.chdtri(DEGREES, u[:, :1]))
        points = centre + z @ root.T
        # The kernel takes one point at a time.
        values = np.apply_along_axis(density, 1, points)
        values = np.where(np.abs(values) < 1e25, values, -1e25)
        found = Weighted(points, values - _log_student(z) + np.log(root.diagonal()).sum())
        weights = found.weights
        trust = 1 / (1 + 3 * size * np.sum(weights**2))
        mean = weights @ points
        spread = (points - mean).T * weights @ (points - mean)
        centre, covariance = (
            centre + trust * (mean - centre),
            covariance + trust * (spread - covariance),
        )
    return found


def resampled_draws(target: Target, size: int, rng: np.random.Generator) -> Values | None:
    """Draws that are worth at least half their number of independent ones, if weights give them."""
    if target.space.size > MOST_PARAMETERS:
        return None
    least = 2 ** int(np.ceil(np.log2(2 * size)))
    found = weigh(target, least=least, seed=(seed := int(rng.integers(2**31))))
    if size / 8 < found.effective_size <= size / 2:
        found = weigh(target, found.resampled(size), 4 * least, seed)
    return target.space.draws(found.resampled(size)) if found.effective_size > size / 2 else None


def _log_student(z: np.ndarray) -> np.ndarray:
    size = z.shape[1]
    constant = special.gammaln((DEGREES + size) / 2) - special.gammaln(DEGREES / 2)
    kernel = (DEGREES + size) / 2 * np.log1p(np.sum(z * z, axis=1) / DEGREES)
    return constant - size / 2 * np.log(DEGREES * np.pi) - kernel
