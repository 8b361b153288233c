"""Draws of the tail parameters of several margins: Bayesian, or from the sandwich covariance."""

import numpy as np
from scipy import sparse, special

from bayesmev.margins import gpd
from bayesmev.margins.collection import Margins
from bayesmev.margins.gpd_fit import draw_tail, influence
from bayesmev.numerics.parameters import Space
from bayesmev.numerics.xp import Values

ORDER = ("shape", "scale", "rate")


def draw_rates(
    margins: Margins, size: int, rng: np.random.Generator, weight: float = 1
) -> np.ndarray:
    """From the beta posterior under Jeffreys' prior."""
    above, total = np.array([(m.n_above, len(m.body.ordered)) for m in margins._tails]).T
    return rng.beta(weight * above + 0.5, weight * (total - above) + 0.5, (size, len(above)))


def posterior(margins: Margins, size: int, rng: np.random.Generator, weight: float = 1) -> Values:
    """Independent draws for each variable; empty where the margins are not fitted."""
    if not margins._tails:
        return {}
    # Seeds go by name, so that reordering the columns only reorders the draws.
    seeds = dict(zip(sorted(margins.names), rng.spawn(len(margins.names)), strict=True))
    columns = []
    for name, tail in zip(margins.names, margins._tails, strict=True):
        scale, shape = draw_tail(tail.excess, size, seeds[name], weight)
        rate = draw_rates(margins._subset((name,)), size, seeds[name], weight)[:, 0]
        columns.append((shape, scale, rate))
    return dict(zip(ORDER, np.moveaxis(np.array(columns), 0, -1), strict=True))


def covariance(margins: Margins) -> np.ndarray:
    """Sandwich covariance of all shapes, then scales, then rates, across variables too.

    An irregular tail has NaN for its shape and scale.
    """
    record, blocks, observed = margins._record, [], []
    for name, tail in zip(margins.names, margins._tails, strict=True):
        y = tail.sign * record.column(name)
        rows = np.flatnonzero(y > tail.threshold)
        excess = tail.excess[np.argsort(np.argsort(y[rows], kind="stable"))]
        pull = influence(excess, float(tail.scale), float(tail.shape))
        pull = np.column_stack([pull, np.full(len(rows), 1 / len(tail.body.ordered))])
        starts = np.arange(4) * len(rows)
        blocks.append(sparse.csc_array((pull.T.ravel(), np.tile(rows, 3), starts), (len(y), 3)))
        observed.append(~np.isnan(y))
    d = len(blocks)
    pulls = sparse.hstack(blocks, format="csc")
    order = np.arange(3 * d).reshape(d, 3).T.ravel()
    result = (pulls.T @ pulls).toarray()[np.ix_(order, order)]
    shared = np.array([[np.count_nonzero(a & b) for a in observed] for b in observed])
    share = np.array([tail.n_above for tail in margins._tails]) / shared.diagonal() ** 2
    result[2 * d :, 2 * d :] -= np.outer(share, share) * shared
    return result


def standard_errors(margins: Margins) -> Values:
    if not margins._tails:
        return {}
    variances = [covariance(margins._subset((name,))).diagonal() for name in margins.names]
    return dict(zip(ORDER, np.sqrt(np.maximum(variances, 0)).T, strict=True))


def matrix_root(matrix: np.ndarray) -> np.ndarray:
    """A square root that does not depend on the units of the rows."""
    spread = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    spectrum, axes = np.linalg.eigh(matrix / np.outer(spread, spread))
    return spread[:, None] * (axes * np.sqrt(np.maximum(spectrum, 0)) @ axes.T)


def wald_draws(margins: Margins, normal: np.ndarray) -> Values:
    """Sandwich draws from standard normal ones of shape (size, 3 d); irregular tails stay put.

    The draws are normal in coordinates in which every end point lies above the data.
    """
    point, d = margins._values, len(margins.names)
    moves = normal @ matrix_root(np.nan_to_num(covariance(margins))).T
    rate, regular = point["rate"], point["shape"] >= gpd.REGULAR_SHAPE
    space = Space(gpd.tail_parameters(margins.names, [tail.excess for tail in margins._tails]))
    safe = {"shape": np.where(regular, point["shape"], 0.0), "scale": point["scale"]}
    centre, small = space.inverse(safe), 1e-7
    nudged = space.split(space.flatten(safe) + small * moves[:, : 2 * d])
    drawn = space.values(centre + (space.inverse(nudged) - centre) / small)
    drawn = {key: np.where(regular, value, point[key]) for key, value in drawn.items()}
    logit = special.logit(rate) + moves[:, 2 * d :] / (rate * (1 - rate))
    return {**drawn, "rate": special.expit(logit)}
