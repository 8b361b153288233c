"""Draws around a maximum, which give the answers of a maximum-likelihood fit their intervals.

Normal draws miss the skew of a tail's likelihood, and leave intervals too low. So margins are drawn
in proportion to their likelihood, under the weak default priors.
"""

import numpy as np
from scipy import special

from bayesmev._core.numerics.parameters import joined
from bayesmev._core.numerics.points import sobol
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.estimates import Wald
from bayesmev.dependence.margin_posterior import margin_target
from bayesmev.engines.importance import MOST_PARAMETERS, weigh
from bayesmev.engines.target import Target
from bayesmev.margins import pairing
from bayesmev.margins.model import MarginModel

DRAWS = 1024
# With fewer points' worth than this, the weights are too uneven, and normal draws take over.
LEAST_EFFECTIVE = 50


def likelihood_draws(model: DependenceModel, wald: Wald) -> Values:
    margins = model.extremes.margins
    draws = (
        _of_margins(margins)
        if len(margins.each) == 1
        else _jointly(model)
        if margins.joint
        else None
    )
    if draws is None:
        space = model.likelihood(False).space
        normal = special.ndtri(sobol(DRAWS, space.size + margins.n_normals))
        u = wald.coordinates + normal[:, : space.size] @ wald.covariance_root.T
        first = _of_margins(margins) if margins.fitted_first else None
        first = first or margins.wald_draws(normal[:, space.size :])
        draws = first | space.draws(np.clip(u, *space.search_box.T))
    return pairing.in_step(margins, draws) if margins.estimate else draws


def _weighed(target: Target) -> Values | None:
    if target.space.size > MOST_PARAMETERS:
        return None
    found = weigh(target.cheapest, least=2 * DRAWS)
    enough = found.effective_size >= LEAST_EFFECTIVE
    return target.space.draws(found.resampled(DRAWS)) if enough else None


def _of_margins(margins: MarginModel) -> Values | None:
    tempered, rng = margins.for_maximum().tempered(), np.random.default_rng(0)
    if direct := tempered.draw_posterior(DRAWS, rng):
        return pairing.coupled(margins, direct, rng)
    each = [_weighed(margin_target(part)) for part in tempered.separately()]
    found = [draws for draws in each if draws]
    return tempered.completed(joined(found), rng) if len(found) == len(each) else None


def _jointly(model: DependenceModel) -> Values | None:
    # A sum over pairs is no likelihood, and only the sandwich gives its spread.
    draws = None if model.extremes.composite else _weighed(*model.targets({}, ("memory",)))
    return draws and model.assemble([draws], {}, ("memory",), np.random.default_rng)
