"""The scores of a GEV law, and their covariance at one site and between two."""

from collections.abc import Callable

import numpy as np

# Gumbel values for quadrature; and those between which a value may pull on the fit.
GRID, PULLING = np.arange(-3.0, 22.0, 0.125), (-2.7, 10.0)
DENSITY = np.exp(-GRID - np.exp(-GRID))
# Towards a shape of -0.5 the information becomes infinite, which no real record's is.
INFORMED_SHAPES = (-0.35, 0.8)
LAMS = np.geomspace(0.1, 6.0, 24)


def _off_zero(shape: np.ndarray) -> np.ndarray:
    return np.where(np.abs(shape) < 1e-4, 1e-4, shape)


def gumbel_values(standardised: np.ndarray, shape: np.ndarray) -> np.ndarray:
    shape = _off_zero(shape)
    return np.clip(np.log(np.maximum(1 + shape * standardised, 1e-9)) / shape, *PULLING)


def scores(gumbel: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """On a last axis: for the location in units of the scale, the log scale, and the shape."""
    shape = _off_zero(shape)
    slope, shrunk = 1 + shape - np.exp(-gumbel), -np.expm1(-shape * gumbel) / shape
    of_shape = -gumbel - slope * (shrunk - gumbel) / shape
    return np.stack([slope * np.exp(-shape * gumbel), slope * shrunk - 1, of_shape], axis=-1)


def information(shape: np.ndarray) -> np.ndarray:
    """Fisher's, for one maximum."""
    found = scores(GRID, np.clip(shape, *INFORMED_SHAPES)[..., None])
    return (found * (DENSITY / DENSITY.sum())[:, None]).swapaxes(-1, -2) @ found


def correlations(
    shape: float, log_density: Callable[..., np.ndarray], lam: np.ndarray
) -> np.ndarray:
    """Of whitened scores in one year, as (score, site, score, site), for a matrix of ``lam``."""
    usual = np.clip(shape, *INFORMED_SHAPES)
    white = np.linalg.solve(np.linalg.cholesky(information(usual)), scores(GRID, usual).T)
    x, y = GRID[:, None], GRID
    weights = np.exp(log_density(LAMS[:, None, None], x, y, 2) + x + y)
    table = white @ (weights / weights.sum(axis=(1, 2), keepdims=True)) @ white.T
    table, found = np.concatenate([np.eye(3)[None], table]), np.empty((3, len(lam), 3, len(lam)))
    for a, b in np.ndindex(3, 3):
        # A fiftieth is each site's own, so that no error of interpolation spoils the matrix.
        found[a, :, b] = 0.98 * np.interp(lam, [0, *LAMS], table[:, a, b])
        np.fill_diagonal(found[a, :, b], a == b)
    return found
