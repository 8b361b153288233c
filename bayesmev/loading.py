"""Opening a saved fit."""

from typing import Any

from bayesmev._core.parts import fronted
from bayesmev._core.types import (
    FilePath,
)
from bayesmev.assessing.assess import Assessment
from bayesmev.clusters.fits import ClusterFit
from bayesmev.conditional.fits import ConditionalBayesFit, ConditionalMleFit
from bayesmev.fits.average import AveragedFit, family_fit
from bayesmev.fits.base import Fit
from bayesmev.inference.assessed import Assessed
from bayesmev.inference.conditioned import Conditioned
from bayesmev.inference.fitted import FittedModel
from bayesmev.inference.posterior import Posterior
from bayesmev.io import schema

# The models that have classes of their own: for a maximum, and for a posterior.
FRONTS: dict[str, tuple[type[Fit], type[Fit]]] = {
    "conditional": (ConditionalMleFit, ConditionalBayesFit),
    "strings": (ClusterFit, ClusterFit),
}


def load(path: FilePath) -> Any:
    """Open a fit that :meth:`Fit.save` wrote, under this or any earlier release.

    The file holds no pickle, so opening it runs no code. The fit's warnings are kept on it, and
    are not raised again.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(100, random_seed=1)
    >>> fit = bm.fit_mle(bm.Angles(w), "logistic")
    >>> fit.save("fit.nc")
    >>> bm.load("fit.nc").loglik == fit.loglik
    True
    """
    fit = schema.load(path)
    if isinstance(fit, Assessed):
        return fronted(Assessment, fit)
    if isinstance(fit, Conditioned):
        return fronted(Fit, fit)
    if not isinstance(fit, FittedModel):
        return fronted(AveragedFit, fit)
    own = FRONTS.get(fit.model.kind)
    return fronted(own[isinstance(fit, Posterior)], fit) if own else family_fit(fit)
