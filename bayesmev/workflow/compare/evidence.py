"""A model's marginal likelihood, by importance sampling (Kass and Raftery 1995)."""

import numpy as np

from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.types import Priors
from bayesmev.dependence.base import DependenceModel
from bayesmev.engines.importance import MOST_PARAMETERS, weigh
from bayesmev.engines.target import Target, with_priors

PRIOR_DRAWS = 20_000
# With fewer points' worth than this, the estimate can be off by more than a factor of two.
LEAST_EFFECTIVE = 8


def log_evidence(model: DependenceModel, priors: Priors = None) -> float:
    """Up to a constant that all models of one sample share; NaN if it cannot be found.

    Storms count for what they are worth, and in a sum over pairs each variable counts once.
    """
    extremes = model.extremes
    likelihood = model.on(extremes.thinned() or extremes).likelihood(True)
    space, loglik = with_priors(likelihood.space, priors or {}), extremes.tempered(likelihood)
    if space.size > MOST_PARAMETERS or not all(q.prior.normalised for q in space):
        return np.nan
    weight = 1 / (len(extremes.names) - 1) if extremes.composite else 1.0
    found = weigh(Target(space, lambda values: weight * loglik(values), likelihood.starts()))
    if found.effective_size < LEAST_EFFECTIVE:
        return np.nan
    return found.log_evidence - sum(np.log(_mass(q)) for q in space if q.name in model.space.slices)


def _mass(q: Parameter) -> float:
    """The share of a prior that lies in its parameter's domain, to which it is cut."""
    draws = q.prior.draw(np.random.default_rng(0), (PRIOR_DRAWS, q.size))
    with np.errstate(all="ignore"):
        share = np.mean(q.domain.inside(draws).all(axis=1) & q.domain.holds(draws, {}))
    return float(share) if share * PRIOR_DRAWS >= 10 else np.nan
