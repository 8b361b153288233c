"""Fits of the conditional model."""

import pandas as pd
import xarray as xr
from typing_extensions import TypeVar

from bayesmev._core.checks import Seed
from bayesmev._core.parts import fronted
from bayesmev._core.types import Executor, Numbers
from bayesmev.dependence.conditional import checks
from bayesmev.dependence.conditional.model import ConditionalModel
from bayesmev.fits.base import Fit
from bayesmev.fits.inference.fitted import FittedModel
from bayesmev.fits.inference.maximum_likelihood import REFITS, Maximised
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.shared import WithPosterior

Held = TypeVar(
    "Held",
    bound=FittedModel[ConditionalModel],
    default=FittedModel[ConditionalModel],
    covariant=True,
)


class ConditionalFit(Fit[Held]):
    """A Heffernan–Tawn fit. See :class:`bayesmev.Fit` for what all fits share.

    ``params`` holds ``a`` and ``b`` (and ``c`` and ``d`` on the Gumbel scale) over ``variable``,
    and over ``given`` if there are several. A variable given itself has ``a`` 1 and ``b`` 0.

    Examples
    --------
    >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), given="NO")
    >>> round(fit.simulate(5000, given="NO > 500", random_seed=1)["O3"].median()) < 20
    True
    """

    @property
    def given(self) -> tuple[str, ...]:
        return self._part.model.extremes.given

    def residuals(self) -> pd.DataFrame:
        """Each ``residual`` Z against the conditioning variable's ``level``; no trend should show.

        Examples
        --------
        >>> bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO").residuals().shape
        (636, 5)
        """
        return checks.residual_table(self._part.model.extremes, self._part.point)

    def independence_test(self) -> pd.DataFrame:
        """Kendall's tau of the residuals, and of their spread, with the conditioning variable.

        ``p_value`` joins the two by Bonferroni's rule. It is conservative, since the fit has
        removed part of any trend. A small one calls for a higher ``quantile``.

        Examples
        --------
        >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO")
        >>> list(fit.independence_test().columns)
        ['tau', 'tau_spread', 'p_value']
        """
        return checks.independence_table(self.residuals())

    def stability(self, quantiles: Numbers | None = None) -> pd.DataFrame:
        """``a`` and ``b``, with sandwich errors, refitted above other quantiles.

        Examples
        --------
        >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO")
        >>> len(fit.stability([0.6, 0.7, 0.8]))
        12
        """
        return checks.stability_table(self._part.model.extremes, quantiles)

    def disagreement(self, quantiles: Numbers = (0.99, 0.999)) -> pd.DataFrame:
        """The chance that two variables both pass a quantile, from each one's model.

        A ``ratio`` far above one means that answers about that pair depend on the partition.

        Examples
        --------
        >>> air = bm.datasets.load("leeds_winter")[["NO", "NO2"]]
        >>> bool(bm.conditional.fit_mle(air).disagreement(0.95)["ratio"].item() < 1.5)
        True
        """
        return checks.disagreement_table(self._part.model.extremes, self._part.point, quantiles)


class ConditionalMleFit(ConditionalFit[Maximised[ConditionalModel]]):
    """From :func:`fit_mle`. Intervals come from 200 bootstrap refits, made when first needed.

    Attributes
    ----------
    loglik : float
        The working log-likelihood, summed over the regressions. It cannot be compared with
        another kind of fit.
    logliks : xarray.DataArray
        Each regression's own.

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["NO", "NO2"]]
    >>> round(bm.conditional.fit_mle(air, "NO").loglik)
    -218
    """

    @property
    def loglik(self) -> float:
        return float(self._part.point["loglik"].sum())

    @property
    def logliks(self) -> xr.DataArray:
        point = self._part.point
        return self._part.model.dataset({**point, "a": point["loglik"]})["a"].rename("loglik")

    def bootstrap(
        self,
        n: int = REFITS,
        *,
        random_seed: Seed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> "ConditionalMleFit":
        """The same fit, with errors and intervals from the bootstrap of Heffernan and Tawn (2004).

        Rows are resampled, each margin is refreshed with ordered draws from its fitted law, and
        margins and dependence are refitted.

        Examples
        --------
        >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO")
        >>> fit.bootstrap(20, random_seed=1).probability("NO > 500 and O3 > 20").draws.shape
        (20,)
        """
        refitted = self._part.bootstrap(n, 1, random_seed, executor, progressbar)
        return fronted(ConditionalMleFit, refitted, sample=self.sample)


class ConditionalBayesFit(
    ConditionalFit[Posterior[ConditionalModel]], WithPosterior[Posterior[ConditionalModel]]
):
    """From :func:`fit`. ``idata`` holds the posterior for ArviZ.

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["NO", "SO2"]]
    >>> fit = bm.conditional.fit(air, "NO", random_seed=1, progressbar=False)
    >>> fit.idata["posterior"]["a"].sel(variable="SO2").shape
    (4, 1000)
    """
