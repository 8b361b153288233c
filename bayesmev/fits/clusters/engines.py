"""The public ways to fit the maxima-and-strings model."""

from typing import Any

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.types import Data, Formula, Lower, PerColumn, PerYear, Priors, StormGap, Subsets
from bayesmev.dependence.clusters.model import StringsModel
from bayesmev.engines.sampling import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, SamplerSettings
from bayesmev.families import FAMILIES
from bayesmev.families.complete import CompleteDependence
from bayesmev.families.frozen import FrozenFamily
from bayesmev.fits.clusters.fits import ClusterFit
from bayesmev.fits.inference import posterior
from bayesmev.fits.inference.maximum_likelihood import maximise
from bayesmev.fits.samples.of_models import ClusterSample
from bayesmev.records.record import Record


def _model(sample: ClusterSample, family: str | FrozenFamily, subsets: Subsets) -> StringsModel:
    extremes, size = part_of(sample), len(sample.names)
    if subsets is not None and family != "asymmetric_logistic":
        raise InputError("subsets= belongs to the family 'asymmetric_logistic', given by its name.")
    if isinstance(family, FrozenFamily):
        law = part_of(family)
        if family.dim != size or law.batch:
            raise InputError(f"The frozen family must be a single law of {size} variables.")
        return StringsModel(extremes, family.name, frozen=dict(law.values), **law.family.options)
    complete = CompleteDependence.name
    if checks.one_of(family, [*FAMILIES, complete], "family") == complete:
        return StringsModel(extremes, complete, frozen={})
    if size == 1:
        raise InputError("One series has no dependence to fit; pass the family 'complete'.")
    return StringsModel(extremes, family, subsets)


def fit_mle(
    data: Data | Record,
    family: str | FrozenFamily = "logistic",
    quantile: PerColumn = None,
    *,
    thresholds: PerColumn = None,
    block: int | None = None,
    lower: Lower = None,
    per_year: PerYear = None,
    subsets: Subsets = None,
    storm_gap: StormGap = None,
    formula: Formula = None,
    covariates: Data | None = None,
    random_seed: Seed = 0,
) -> ClusterFit:
    """Fit block maxima and attach their strings, to get the risk of one observation (Ferro 2003).

    Parameters
    ----------
    data : DataFrame, Series, xarray object or array
        A time series.
    family : str or FrozenFamily
        For the block maxima: a family's name, a frozen family, or ``"complete"`` dependence.
    quantile, thresholds : float or mapping, optional
        By default the 0.95 quantile.
    block : int, optional
        The block length; by default the one that matches intervals declustering.
    lower, per_year, storm_gap, formula, covariates, subsets : optional
        As for :class:`bayesmev.RadialExcesses` and :func:`bayesmev.fit_mle`.
    random_seed : int or Generator, optional
        For the bootstrap behind the intervals.

    Returns
    -------
    ClusterFit

    Examples
    --------
    >>> losses = -100 * np.log(bm.datasets.load("eu_stocks")[["DAX", "CAC"]]).diff()
    >>> fit = bm.clusters.fit_mle(losses, "logistic", quantile=0.95)
    >>> round(fit.probability("DAX + CAC > 6").value, 3)
    0.006
    """
    sample = ClusterSample(
        data,
        quantile,
        thresholds=thresholds,
        block=block,
        lower=lower,
        per_year=per_year,
        storm_gap=storm_gap,
        formula=formula,
        covariates=covariates,
    )
    return fronted(
        ClusterFit, maximise(_model(sample, family, subsets), random_seed), sample=sample
    )


def fit(
    data: Data | Record,
    family: str | FrozenFamily = "logistic",
    quantile: PerColumn = None,
    *,
    priors: Priors = None,
    draws: int = DRAWS,
    tune: int = TUNE,
    chains: int = CHAINS,
    target_accept: float = TARGET_ACCEPT,
    subsets: Subsets = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    sampler: str = "nutpie",
    **options: Any,
) -> ClusterFit:
    """A posterior for the maxima-and-strings model.

    The block maxima get the usual posterior, and the strings Dirichlet weights. In the margins of
    all rows, each exceedance counts as the share of a cluster that it is.

    Parameters
    ----------
    data, family, quantile, subsets, **options
        As for :func:`fit_mle`.
    priors, draws, tune, chains, target_accept, random_seed, progressbar, sampler
        As for :func:`bayesmev.fit`; the priors are for the block maxima.

    Returns
    -------
    ClusterFit

    Examples
    --------
    >>> series = bm.clusters.simulate_m4(2000, [[1, 4], [4, 1]], random_seed=1)
    >>> bm.clusters.fit(series, "complete", random_seed=1).idata["posterior"]["shape"].shape
    (4, 1000, 2)
    """
    settings = SamplerSettings.read(draws, tune, chains, target_accept, random_seed, sampler)
    sample = ClusterSample(data, quantile, **options)
    held = posterior.sample(_model(sample, family, subsets), settings, priors, None, progressbar)
    return fronted(ClusterFit, held, sample=sample)
