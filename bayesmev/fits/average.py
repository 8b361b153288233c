"""A weighted average of fits to one sample."""

from functools import cached_property

import pandas as pd

from bayesmev._core.parts import fronted
from bayesmev.fits.base import Fit
from bayesmev.fits.bayes import BayesFit
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.fitted import FittedModel
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.mle import MleFit
from bayesmev.fits.shared import FamilyFit


class AveragedFit(Fit[Average]):
    """A mixture of fits, from :meth:`Ranking.average`, that answers every question.

    A probability is the weighted mean of the models' (Yao et al. 2018), and intervals come from
    their pooled draws.

    Attributes
    ----------
    weights : Series
    fits : dict
    params, stderr : xarray.Dataset
        Each model's own, named like ``husler_reiss_lam``.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(200, random_seed=1)
    >>> ranking = bm.compare(bm.Angles(w), ["logistic", "husler_reiss"], method="mle")
    >>> ranking.average({"logistic": 3, "husler_reiss": 1}).weights.tolist()
    [0.75, 0.25]
    """

    @property
    def fits(self) -> dict[str, FamilyFit]:
        return dict(self._fits)

    @cached_property
    def _fits(self) -> dict[str, FamilyFit]:
        return {name: family_fit(fit) for name, fit in self._part.fits.items()}

    @property
    def weights(self) -> pd.Series:
        return pd.Series(self._part.weights, name="weight")


def family_fit(fit: FittedModel, **known: object) -> FamilyFit:
    return fronted(BayesFit if isinstance(fit, Posterior) else MleFit, fit, **known)
