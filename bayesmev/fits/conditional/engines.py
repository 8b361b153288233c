"""The public ways to fit the conditional model."""

from typing import Any

from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.types import (
    Adjust,
    Columns,
    Data,
    Formula,
    Lower,
    PerColumn,
    PerYear,
    Priors,
    StormGap,
)
from bayesmev.dependence.conditional.model import ConditionalModel
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.conditional.fits import ConditionalBayesFit, ConditionalMleFit
from bayesmev.fits.inference import posterior
from bayesmev.fits.inference.maximum_likelihood import maximise
from bayesmev.fits.samples.fit_margins import GivenMargins
from bayesmev.fits.samples.of_models import ConditionalSample
from bayesmev.records.record import Record


def _model(sample: ConditionalSample) -> ConditionalModel:
    return ConditionalModel(part_of(sample), terms=part_of(sample).terms)


def fit_mle(
    data: Data | Record,
    given: Columns = None,
    *,
    margin_quantile: PerColumn = None,
    quantile: float | None = None,
    scale: str = "laplace",
    constrain: bool = True,
    thresholds: PerColumn = None,
    per_year: PerYear = None,
    margins: GivenMargins = None,
    lower: Lower = None,
    storm_gap: StormGap = None,
    formula: Formula = None,
    covariates: Data | None = None,
    dependence: str | None = None,
    random_seed: Seed = 0,
) -> ConditionalMleFit:
    """Fit ``Y_j = a_j Y_i + Y_i**b_j Z_j`` above a high ``Y_i`` (Heffernan and Tawn 2004).

    Parameters
    ----------
    data : DataFrame, xarray object or array
    given : str or list of str, optional
        The conditioning variables; by default each in turn, which can answer any event.
    margin_quantile, quantile : float, optional
        Where the Pareto tails start, and where the dependence model does. Both are 0.7 by default;
        from 1,000 rows on, they leave about ``3 sqrt(n)`` and ``5 sqrt(n)`` storms.
    scale : {"laplace", "gumbel"}
        On the Gumbel scale, negative dependence takes the form ``c - d log Y_i``.
    constrain : bool
        On the Laplace scale, apply the constraints of Keef, Papastathopoulos and Tawn (2013).
    thresholds, per_year, margins, lower, storm_gap, formula, covariates : optional
        As for :class:`bayesmev.RadialExcesses`.
    dependence : str, optional
        A formula for ``atanh(a)``, such as ``"season"`` (Jonathan, Ewans and Randell 2014). Each
        regression has effects of its own. ``a`` and ``b`` are then those of average conditions.
    random_seed : int or Generator, optional
        For the bootstrap behind the intervals.

    Returns
    -------
    ConditionalMleFit

    Examples
    --------
    >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), given="NO")
    >>> fit.params["a"].sel(variable="O3").item() < 0
    True
    """
    sample = ConditionalSample(
        data,
        given,
        margin_quantile=margin_quantile,
        quantile=quantile,
        scale=scale,
        constrain=constrain,
        thresholds=thresholds,
        per_year=per_year,
        margins=margins,
        lower=lower,
        storm_gap=storm_gap,
        formula=formula,
        covariates=covariates,
        dependence=dependence,
    )
    return fronted(ConditionalMleFit, maximise(_model(sample), random_seed), sample=sample)


def build_model(data: Data | Record, given: str, priors: Priors = None, **options: Any) -> Any:
    """The ``pm.Model`` that :func:`fit` samples for one conditioning variable.

    ``options`` are those of :func:`fit_mle`.

    Examples
    --------
    >>> bm.conditional.build_model(bm.datasets.load("leeds_winter"), "NO").free_RVs
    [b, a]
    """
    sample = ConditionalSample(data, given, **options)
    if len(sample.given) != 1:
        raise InputError("Each conditioning variable has its own model; name one in given=.")
    if part_of(sample).terms:
        raise InputError(
            "The effects of dependence= are fitted before a and b, so they are in no one PyMC "
            "model. Use bm.conditional.fit, or bm.build_model with a family."
        )
    return posterior.pymc_model(_model(sample), priors, False)


def fit(
    data: Data | Record,
    given: Columns = None,
    *,
    priors: Priors = None,
    draws: int = 1000,
    tune: int = 600,
    chains: int = 4,
    target_accept: float = 0.9,
    adjust: Adjust = True,
    random_seed: Seed = None,
    progressbar: bool = True,
    sampler: str = "nutpie",
    **options: Any,
) -> ConditionalBayesFit:
    """A posterior for the conditional model, from the sandwich-adjusted working likelihood.

    Residuals are recomputed for each draw and given Dirichlet weights (Rubin 1981). By default
    ``a`` and ``d`` are uniform, ``b`` is ``Normal(0, 1)`` and ``c`` is ``Normal(0, 5)``, all
    restricted to the allowed values. The residuals' mean and log variance have flat priors and are
    integrated out. On the Gumbel scale the maximum-likelihood fit chooses the form.

    Parameters
    ----------
    data, given, **options
        As for :func:`fit_mle`.
    priors, draws, tune, chains, target_accept, random_seed, progressbar, sampler
        As for :func:`bayesmev.fit`.
    adjust : bool, str or list
        True takes all three. ``"memory"`` and ``"tails"`` are as for :func:`bayesmev.fit`.
        ``"lasting"`` answers questions with up to a fifth of the draws at ``a = 1, b = 0``, where
        the data do not rule that out. Without them, joint risk is often understated.

    Returns
    -------
    ConditionalBayesFit

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["NO", "O3"]]
    >>> fit = bm.conditional.fit(air, "NO", random_seed=1, progressbar=False)
    >>> fit.params["a"].sel(variable="O3").item() < 0
    True
    """
    settings = SamplerSettings.read(draws, tune, chains, target_accept, random_seed, sampler)
    sample = ConditionalSample(data, given, **options)
    held = posterior.sample(_model(sample), settings, priors, adjust, progressbar)
    return fronted(ConditionalBayesFit, held, sample=sample)
