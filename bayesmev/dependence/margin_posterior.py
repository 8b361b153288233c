"""The posterior of margins by themselves."""

from dataclasses import replace

import numpy as np

from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Priors
from bayesmev.engines.importance import resampled_draws
from bayesmev.engines.target import Target, with_priors
from bayesmev.margins.model import MarginModel


def margin_target(margins: MarginModel, priors: Priors = None, stream: int = 0) -> Target:
    """Under the default priors there is usually a quicker way to its draws than NUTS."""
    space, loglik, start = margins.margin_likelihood()
    space = with_priors(space, priors or {})
    target = Target(space, loglik, [start], predictors=margins.predictors, stream=stream)
    if target.external:
        return target

    def direct(size: int, rng: np.random.Generator) -> Values | None:
        return margins.draw_posterior(size, rng) or resampled_draws(target, size, rng)

    return replace(target, direct=direct)
