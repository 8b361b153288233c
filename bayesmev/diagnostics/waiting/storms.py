"""Moving storms: a max-stable process with known lagged dependence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import chunks

# Storms are followed to this many standard deviations, and down to a size that leaves a value
# below the exp(-8) quantile unresolved.
REACH, DEPTH = 4.0, 8.0
MOST_WORK = 5e9


def moving_storms(
    n: int,
    sites: Any,
    velocity: Any = (1.0, 0.0),
    *,
    velocity_sd: float = 0.0,
    birth_rate: float = 0.1,
    death_rate: float = 0.1,
    size: Any = 1.0,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Simulate ``Y(x, t) = max u phi(x - birthplace - v (t - birth))`` (Johndrow and Wolpert).

    Storms have sizes of intensity ``u**-2``, a Gaussian shape and exponential lifetimes. The
    margins are Fréchet with scale ``birth_rate / death_rate``.

    Parameters
    ----------
    n : int
        The number of time steps.
    sites : array_like of shape (sites, 2), or a mapping from name to position
    velocity : pair of floats
        The storms' mean velocity, in distance a step.
    velocity_sd : float
        The standard deviation of each component, between storms.
    birth_rate, death_rate : float
    size : float or (2, 2) array
        The standard deviation of a storm's shape, or its covariance matrix.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> bm.waiting.moving_storms(100, {"west": (0, 0), "east": (5, 0)}, random_seed=1).shape
    (100, 2)
    """
    n, rng = checks.count(n, "n"), checks.generator(random_seed)
    places = checks.floats(
        list(sites.values()) if isinstance(sites, Mapping) else sites, "sites", -1e9, 1e9
    )
    mean = checks.floats(velocity, "velocity", -1e9, 1e9)
    if places.ndim != 2 or places.shape[1] != 2 or not len(places) or mean.shape != (2,):
        raise InputError("sites must be rows of two coordinates, and velocity one pair of numbers.")
    death, birth = (
        checks.number(death_rate, "death_rate", 1e-6, 1e6),
        checks.number(birth_rate, "birth_rate", 0, 1e9),
    )
    spread = checks.number(velocity_sd, "velocity_sd", -1e-300, 1e9)
    # In these coordinates every storm is a standard normal density.
    whiten = _whitening(size)
    places, pool = places @ whiten.T, 2**16
    life = rng.exponential(1 / death, pool)
    speed = (mean + spread * rng.standard_normal((pool, 2))) @ whiten.T
    # A storm matters only if it is born in the box that its own track sweeps over the sites.
    corner = places.min(axis=0) - REACH - np.maximum(speed * life[:, None], 0)
    extent = np.ptp(places, axis=0) + 2 * REACH + np.abs(speed * life[:, None])
    area, lead = extent.prod(axis=1), life.max()
    count = death * DEPTH / (2 * np.pi) * area.mean() * (n + lead)
    if count * (1 + 2 / death) * len(places) > MOST_WORK:
        raise InputError(
            "That is too many storms to simulate; use fewer steps, or larger or shorter-lived "
            "storms."
        )
    field = np.full((len(places), n), 1 / DEPTH)
    for part in chunks(int(rng.poisson(count)), 1 + 2 / death, 1e6):
        kind = rng.choice(pool, part.stop - part.start, p=area / area.sum())
        born, peak = rng.uniform(-lead, n, len(kind)), 1 / (DEPTH * (1 - rng.random(len(kind))))
        origin = corner[kind] + extent[kind] * rng.random((len(kind), 2))
        first = np.maximum(np.ceil(born), 0).astype(int)
        steps = np.maximum(np.minimum(np.ceil(born + life[kind]), n).astype(int) - first, 0)
        storm = np.repeat(np.arange(len(kind)), steps)
        time = np.arange(len(storm)) - np.repeat(np.cumsum(steps) - steps - first, steps)
        x, y = (origin[storm] + speed[kind][storm] * (time - born[storm])[:, None]).T
        for series, place in zip(field, places, strict=True):
            square = (x - place[0]) ** 2 + (y - place[1]) ** 2
            near = np.flatnonzero(square < 2 * REACH**2)
            np.maximum.at(series, time[near], peak[storm[near]] * np.exp(-square[near] / 2))
    names = (
        list(map(str, sites))
        if isinstance(sites, Mapping)
        else [f"x{j + 1}" for j in range(len(places))]
    )
    return pd.DataFrame(field.T * birth / death, columns=names)


def _whitening(size: Any) -> np.ndarray:
    shape = checks.floats(size, "size", -1e12, 1e12)
    covariance = np.sign(shape) * shape**2 * np.eye(2) if shape.ndim == 0 else shape
    valid = covariance.shape == (2, 2) and np.allclose(covariance, covariance.T)
    if not valid or np.linalg.eigvalsh(covariance)[0] < 1e-12:
        raise InputError("size must be a positive number, or a positive definite 2 by 2 matrix.")
    return np.linalg.inv(np.linalg.cholesky(covariance))
