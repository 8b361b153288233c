"""Densities, angles and max-stable vectors for any family, in NumPy."""

from collections.abc import Callable

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import pick
from bayesmev._core.numerics.points import uniforms
from bayesmev._core.numerics.xp import Values
from bayesmev.families.base import Family, faces

SIMPLEX_TOLERANCE = 1e-6


def on_simplex(w: xp.Array) -> xp.Array:
    return (w >= 0).all(axis=-1) & (abs(w.sum(axis=-1) - 1) <= SIMPLEX_TOLERANCE)


def batch_shape(family: Family, p: Values) -> tuple[int, ...]:
    return np.broadcast_shapes(*(q.vector(p[q.name]).shape[:-1] for q in family.space))


def one_row_each(family: Family, p: Values, shape: tuple[int, ...]) -> Values:
    """The parameters broadcast to the batch ``shape`` and flattened to one batch axis."""
    flat = {}
    for q in family.space:
        full = np.broadcast_to(q.vector(p[q.name]), (*shape, q.size))
        flat[q.name] = q.natural(full.reshape(-1, q.size))
    return flat


def log_density(family: Family, p: Values, w: np.ndarray) -> np.ndarray:
    """Log angular density at points of the closed simplex, broadcasting all batch axes."""
    shared = batch_shape(family, p) == ()
    shape = np.broadcast_shapes(batch_shape(family, p), w.shape[:-1])
    rows = np.broadcast_to(w, (*shape, family.dim)).reshape(-1, family.dim)
    flat = p if shared else one_row_each(family, p, shape)
    result = np.full(len(rows), -np.inf)
    for present, which in faces(rows):
        if len(present):
            params = flat if shared else pick(flat, which)
            result[which] = family.log_density_on(params, rows[which], list(present))
    return np.where(result < xp.LOG_ZERO / 2, -np.inf, result).reshape(shape)


def draw_angles(
    family: Family, p: Values, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Exact angles of the batch ``shape``, against which the parameters broadcast."""
    size = int(np.prod(shape))
    shared = batch_shape(family, p) == ()
    rows = pick(one_row_each(family, p, (1,) if shared else shape), None)
    log_w = family.log_angles(rows, uniforms(rng, (size, 1 + family.n_uniforms)))[0]
    # Underflow must not move an interior point to a face, where its density may be zero.
    w = np.where(np.isfinite(log_w), np.maximum(np.exp(log_w), xp.TINY), 0.0)
    return w.reshape(*shape, family.dim)


def log_max_stable(
    log_angles: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, int, int],
    total_mass: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Logs of exact max-stable vectors of ``shape`` (draws, n, dim).

    Poisson points arrive in order of falling radius until none can matter (Dombry, Engelke and
    Oesting 2016, algorithm 1). ``log_angles(rows)`` gives new angles for those of the ``n``.
    """
    log_z = np.full(shape, -np.inf)
    arrival, rows = np.zeros(shape[1]), np.arange(shape[1])
    while True:
        # Drawing for closed rows too keeps each row's numbers the same in every batch of draws.
        arrival += rng.exponential(size=len(arrival))
        log_radius = np.log(total_mass / arrival[rows])
        open_rows = log_radius > log_z[:, rows].min(axis=(0, 2))
        rows, log_radius = rows[open_rows], log_radius[open_rows]
        if not len(rows):
            return log_z
        log_z[:, rows] = np.maximum(log_z[:, rows], log_angles(rows) + log_radius[:, None])


def draw_log_max_stable(
    family: Family, p: Values, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Of the batch ``shape``, against which the parameters broadcast."""
    flat, shared = one_row_each(family, p, shape), batch_shape(family, p) == ()

    def log_angles(rows: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(draw_angles(family, p if shared else pick(flat, rows), rows.shape, rng))[
                None
            ]

    log_z = log_max_stable(log_angles, (1, int(np.prod(shape)), family.dim), family.dim, rng)
    return log_z.reshape(*shape, family.dim)
