"""Room in the answers for dependence that lasts.

Weak but lasting dependence is ``a = 1, b = 0``, a corner to which the posterior gives no mass. At
the levels in a record it looks like fading dependence, so the plain posterior understates its joint
risk about threefold, and confidently.
"""

import numpy as np
from scipy import special

from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import LASTING_HALVED_AT, LASTING_SHARE
from bayesmev.dependence.assumptions import CLEARLY_FADING, eta_beside
from bayesmev.dependence.conditional.extremes import ConditionalExtremes
from bayesmev.dependence.conditional.likelihood import COEFFICIENTS
from bayesmev.risk.paths import GOLDEN


def lasting_share(eta: np.ndarray, error: np.ndarray) -> np.ndarray:
    # Ties can leave eta and its error at zero.
    fall = (eta - CLEARLY_FADING) / np.maximum(error, 1e-9)
    return LASTING_SHARE * special.ndtr(fall + LASTING_HALVED_AT)


def lasting_shares(extremes: ConditionalExtremes) -> np.ndarray:
    """The share of draws that take the corner, as (given, variable)."""
    ranks, columns = extremes.ranks, [extremes.names.index(name) for name in extremes.given]
    size = extremes.record.mean_storm_size
    eta, error = np.stack([eta_beside(ranks[:, i], ranks, size) for i in columns], axis=1)
    shares = lasting_share(eta, error)
    shares[np.arange(len(columns)), columns] = 0.0
    return shares


def with_lasting(extremes: ConditionalExtremes, draws: Values) -> Values:
    """The draws, with evenly spread ones moved to the corner. Pairs move in the same draws."""
    turn = (np.arange(len(draws["a"])) + 1) * GOLDEN % 1
    lasts = turn[:, None, None] < lasting_shares(extremes)
    return draws | {key: np.where(lasts, float(key == "a"), draws[key]) for key in COEFFICIENTS}
