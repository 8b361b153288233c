"""The multivariate maxima of moving maxima process."""

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.types import Rows


def simulate_m4(n: int, weights: Rows, random_seed: Seed = None) -> pd.DataFrame:
    """Simulate the M4 process (Smith and Weissman 1996).

    ``X[t, i]`` is the largest ``a[l, i, j] Z[l, t - j]``, for independent unit Fréchet ``Z``.

    Parameters
    ----------
    n : int
        The number of time steps.
    weights : array_like, shape (variable, lag) or (pattern, variable, lag)
        Non-negative. They are scaled to sum to one for each variable, giving unit Fréchet margins.
    random_seed : int or Generator, optional

    Examples
    --------
    >>> series = bm.clusters.simulate_m4(20_000, [[1, 1], [1, 1]], random_seed=1)
    >>> round(bm.clusters.extremal_index(series, quantile=0.98).value, 1)
    0.5
    """
    n, a, rng = (
        checks.count(n, "n"),
        checks.floats(weights, "weights"),
        checks.generator(random_seed),
    )
    a = a[None] if a.ndim == 2 else a
    if a.ndim != 3 or not a.size or (a < 0).any() or not (a.sum(axis=(0, 2)) > 0).all():
        raise InputError(
            "weights must have shape (variable, lag) or (pattern, variable, lag), with no negative "
            "entry and a positive one for each variable."
        )
    a, (_, d, lags) = a / a.sum(axis=(0, 2), keepdims=True), a.shape
    series = np.zeros((n, d))
    for pattern in a:
        z = 1 / rng.exponential(size=n + lags - 1)
        for lag in range(lags):
            np.maximum(series, z[lags - 1 - lag :][:n, None] * pattern[:, lag], out=series)
    return pd.DataFrame(series, columns=[f"x{j + 1}" for j in range(d)])
