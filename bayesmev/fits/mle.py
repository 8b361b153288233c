"""Maximum likelihood."""

import xarray as xr

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.parts import fronted
from bayesmev._core.types import Data, Executor, Subsets
from bayesmev.families.graphs import Graph
from bayesmev.fits.inference.maximum_likelihood import Maximised, maximise
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.samples.models import model_of
from bayesmev.fits.shared import FamilyFit


class MleFit(FamilyFit[Maximised]):
    """A maximum-likelihood fit, from :func:`fit_mle`. See :class:`Fit` for what all fits share.

    Intervals come from draws in proportion to the likelihood, so they follow its skew. They allow
    for storms, as do ``stderr`` and ``tic``.

    Attributes
    ----------
    sample, family, frozen
    loglik : float
    tic, bic, aic : float
        ``-2 loglik`` plus ``2 tr(K inv(J))``, ``p log(m)`` or ``2 p``; smaller is better.
    hessian_stderr : xarray.Dataset
        Errors from the Hessian alone, as most other packages report them.

    Examples
    --------
    >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), {"wave": 6.1, "surge": 0.32})
    >>> round(-2 * bm.fit_mle(sea, "logistic").loglik, 2)
    2025.25
    """

    @property
    def loglik(self) -> float:
        return self._part.known_criteria.loglik

    @property
    def tic(self) -> float:
        return self._part.known_criteria.tic

    @property
    def bic(self) -> float:
        return self._part.known_criteria.bic

    @property
    def aic(self) -> float:
        return self._part.known_criteria.aic

    @property
    def hessian_stderr(self) -> xr.Dataset:
        assert self._part.wald is not None
        errors = self._part.wald.hessian_stderr
        return self._part.model.dataset(errors, spread=True)[list(errors)]

    def bootstrap(
        self,
        n: int = 200,
        *,
        block: int = 1,
        random_seed: Seed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> "MleFit":
        """The same fit, with errors and intervals from refits to resampled rows (Efron 1979).

        Each refit repeats the margins and the choice of extreme rows, at the same thresholds.

        Parameters
        ----------
        n : int
            The number of refits.
        block : int
            Resample runs of this many rows. With 1, a record that has storms chooses its own.
        random_seed : int or Generator, optional
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
        progressbar : bool

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> fit = bm.fit_mle(sea, "logistic").bootstrap(20, random_seed=1)
        >>> fit.chi().draws.sizes["draw"]
        20
        """
        block = checks.count(block, "block", 1, max(1, self.sample.n_rows // 4))
        refitted = self._part.bootstrap(n, block, random_seed, executor, progressbar)
        return fronted(MleFit, refitted, sample=self.sample)


def fit_mle(
    sample: Sample,
    family: str | None = None,
    *,
    subsets: Subsets = None,
    components: int | None = None,
    graph: Graph = None,
    dependence: str | None = None,
    sites: Data | None = None,
) -> MleFit:
    """Fit a dependence family by maximum likelihood. No starting values are needed.

    Errors are from the sandwich ``inv(J) K inv(J)``, and TIC follows Takeuchi (1976).

    Parameters
    ----------
    sample : RadialExcesses, Angles, ThresholdExcesses or BlockMaxima
    family : str, optional
        See :func:`family` for the names. One variable takes none.
    subsets : list of lists of str, optional
        The dependent subsets of the asymmetric logistic family.
    sites : DataFrame, optional
        For ``"brown_resnick"``: each variable's one or two coordinates, or its ``lat`` and ``lon``.
    dependence : str, optional
        A formula for the strength of dependence, such as ``"season + s(pressure)"``, in the time
        terms and the sample's ``covariates``. It is added to the family's main parameter on its
        unconstrained scale, such as ``atanh(rho)``.

    Returns
    -------
    MleFit

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO", "SO2"]]
    >>> fit = bm.fit_mle(bm.RadialExcesses(air, k=100, margin_quantile=0.7), "husler_reiss")
    >>> fit.params["lam"].round(2).values
    array([0.68, 0.91, 0.99])

    Dependence that grows with a covariate:

    >>> x, first, noise = np.random.default_rng(1).standard_normal((3, 2000))
    >>> rho = np.tanh(0.6 + 0.3 * x)
    >>> rows = {"a": first, "b": rho * first + np.sqrt(1 - rho**2) * noise}
    >>> sample = bm.ThresholdExcesses(rows, quantile=0.8, covariates={"x": x})
    >>> bm.fit_mle(sample, "gaussian", dependence="x").effects["value"].round(1).item()
    0.3
    """
    return fronted(
        MleFit,
        maximise(model_of(sample, family, subsets, components, graph, dependence, sites)),
        sample=sample,
    )
