"""Draws around a maximum, which give the answers of a maximum-likelihood fit their intervals.

Normal draws miss the skew of a tail's likelihood, and leave intervals too low. So margins are drawn
in proportion to their likelihood, under the weak default priors.
"""

import numpy as np
from scipy import special

from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.estimates import Wald
from bayesmev.engines.importance import weigh
from bayesmev.margins import pairing
from bayesmev.numerics.points import sobol
from bayesmev.numerics.xp import Values

DRAWS = 1024
# Beyond this many parameters, or with fewer points' worth than this, the weights are too uneven.
MOST_WEIGHED, LEAST_EFFECTIVE = 24, 50


def likelihood_draws(model: DependenceModel, wald: Wald) -> Values:
    margins = model.extremes.margins
    draws = _weighed(model, wald) if margins.joint else None
    if draws is None:
        space, rng = model.likelihood(False).space, np.random.default_rng(0)
        normal = special.ndtri(sobol(DRAWS, space.size + margins.n_normals))
        u = wald.coordinates + normal[:, : space.size] @ wald.covariance_root.T
        direct = margins.tempered().draw_posterior(DRAWS, rng) if margins.fitted_first else None
        first = (
            pairing.coupled(margins, direct, rng)
            if direct
            else margins.wald_draws(normal[:, space.size :])
        )
        draws = first | space.draws(np.clip(u, *space.search_box.T))
    return pairing.in_step(margins, draws) if margins.estimate else draws


def _weighed(model: DependenceModel, wald: Wald) -> Values | None:
    # A sum over pairs is no likelihood, and only the sandwich gives its spread.
    if model.extremes.composite or len(wald.coordinates) > MOST_WEIGHED:
        return None
    (target,) = model.targets({}, ("memory",))
    if target.direct and (direct := target.direct(DRAWS, np.random.default_rng(0))):
        return direct
    found = weigh(target.cheapest)
    if found.effective_size < LEAST_EFFECTIVE:
        return None
    sampled = target.space.draws(found.resampled(DRAWS))
    return model.assemble([sampled], {}, ("memory",), np.random.default_rng)
