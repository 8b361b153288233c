"""Margins that are fitted before the dependence: their posterior, and its effect on the angles."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesmev.families.base import Family
from bayesmev.inference.maximum import find_maximum
from bayesmev.inference.sampling import Settings, sample_posterior
from bayesmev.inference.target import Target, with_priors
from bayesmev.margins import gpd, uncertainty
from bayesmev.margins.collection import Margins
from bayesmev.numerics import xp
from bayesmev.numerics.parameters import Space, batch_size, pick
from bayesmev.numerics.xp import Array, Values
from bayesmev.samples.base import Sample


def margin_posterior(
    margins: Margins, priors: Mapping[str, Any], settings: Settings, progressbar: bool
) -> tuple[Values, list[str]]:
    """Direct draws under the default priors; NUTS under the user's."""
    if not set(priors) & set(uncertainty.ORDER):
        return uncertainty.posterior(margins, settings.size, settings.rng(1)), []
    tails, start = margins._tails, margins._values
    excess = np.concatenate([tail.excess for tail in tails])
    above, total = np.array([(tail.n_above, len(tail.body.ordered)) for tail in tails]).T
    column = np.repeat(np.arange(len(tails)), above)

    def loglik(values: Values) -> Array:
        scale, shape, rate = (
            xp.take(values["scale"], column),
            xp.take(values["shape"], column),
            values["rate"],
        )
        counts = above * xp.log(rate) + (total - above) * xp.log1p(-rate)
        return xp.total(gpd.log_density(excess, scale, shape)) + xp.total(counts)

    declared = gpd.tail_parameters(margins.names, [tail.excess for tail in tails])
    space = with_priors(Space([*declared, gpd.rate_parameter(margins.names)]), priors)
    target = Target(space, loglik, [{**start, "shape": np.maximum(start["shape"], -0.7)}])
    run = sample_posterior(target, settings, progressbar, stream=1)
    return run.draws, run.warnings


def carried_into_dependence(
    sample: Sample, family: Family, draws: Values, margins: Values, rng: np.random.Generator
) -> Values:
    """Shift each dependence draw by what its own margins would have done to the estimate.

    The dependence is refitted under a few dozen margin draws. A regression on those gives every
    draw's shift, and its residuals the part that is not smooth, such as a change of rows.
    """
    size, space = batch_size(margins), family.space
    features = np.column_stack(
        [margins["shape"], np.log(margins["scale"]), np.log(margins["rate"])]
    )
    features = np.column_stack([np.ones(size), (features - features.mean(0)) / features.std(0)])
    chosen = rng.permutation(size)[: 12 + 2 * features.shape[1]]
    maximum = find_maximum(sample._likelihood(family, False))

    def refit(draw: int) -> np.ndarray:
        own = sample.margins._with(pick(margins, draw))
        likelihood = sample._under(own)._likelihood(family, False)
        return find_maximum(likelihood, [maximum.values]).optimum.point

    points = np.array([refit(draw) for draw in chosen])
    # A coordinate that runs to an edge would shift by the width of the search box.
    steady = maximum.regular & (np.ptp(points, axis=0) < 4)
    slopes = np.linalg.lstsq(features[chosen], points)[0]
    residuals = (points - features[chosen] @ slopes) * np.sqrt(
        len(chosen) / max(len(chosen) - len(slopes), 1)
    )
    shift = features[:, 1:] @ slopes[1:] + residuals[rng.integers(len(chosen), size=size)]
    return space.draws(space.inverse(draws) + shift * steady)
