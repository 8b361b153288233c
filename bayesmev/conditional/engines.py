"""The public ways to fit the conditional model."""

from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev.conditional.fits import (
    ConditionalBayesFit,
    ConditionalMleFit,
    estimate,
    maximum_likelihood,
)
from bayesmev.conditional.posterior import WorkingPosterior
from bayesmev.conditional.sample import ConditionalSample
from bayesmev.conditional.working import COEFFICIENTS
from bayesmev.inference.margin_draws import margin_posterior
from bayesmev.inference.sampling import Settings, sample_posterior
from bayesmev.inference.target import read_priors
from bayesmev.margins import pairing, uncertainty
from bayesmev.numerics.xp import Values


def fit_mle(
    data: Any,
    given: Any = None,
    *,
    margin_quantile: Any = None,
    quantile: float | None = None,
    scale: str = "laplace",
    constrain: bool = True,
    thresholds: Any = None,
    per_year: float | None = None,
    margins: Any = None,
    lower: Any = None,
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
        from 1,000 rows on, they leave about ``3 sqrt(n)`` and ``5 sqrt(n)`` rows.
    scale : {"laplace", "gumbel"}
        On the Gumbel scale, negative dependence takes the form ``c - d log Y_i``.
    constrain : bool
        On the Laplace scale, apply the constraints of Keef, Papastathopoulos and Tawn (2013).
    thresholds, per_year, margins, lower : optional
        As for :class:`bayesmev.RadialExcesses`.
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
    )
    return maximum_likelihood(sample, checks.seed_integer(random_seed))


def _posterior(sample: ConditionalSample, point: Values, g: int) -> WorkingPosterior:
    own = {key: point[key][g] for key in (*COEFFICIENTS, "negative")}
    return WorkingPosterior(sample, sample.given[g], own)


def build_model(data: Any, given: str, priors: Any = None, **options: Any) -> Any:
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
    return (
        _posterior(sample, estimate(sample)[0], 0)
        .target(read_priors(priors, list(COEFFICIENTS)))
        .model()
    )


def fit(
    data: Any,
    given: Any = None,
    *,
    priors: Any = None,
    draws: int = 1000,
    tune: int = 600,
    chains: int = 4,
    target_accept: float = 0.9,
    adjust: bool = True,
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
    adjust : bool
        Answer questions with the margins' tails in step, as :func:`bayesmev.fit` can, and with up
        to a fifth of the draws at ``a = 1, b = 0`` where the data do not rule out lasting
        dependence. Without this, joint risk is often understated. The parameters do not change.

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
    settings = Settings.read(draws, tune, chains, target_accept, random_seed, sampler)
    if not isinstance(adjust, bool | np.bool_):
        raise InputError(f"adjust must be True or False here, not {checks.shown(adjust)}.")
    sample = ConditionalSample(data, given, **options)
    adjustments = ["tails"] * sample._has_fitted_margins + ["lasting"] if adjust else []
    priors = read_priors(
        priors, list(COEFFICIENTS) + list(uncertainty.ORDER) * sample._separate_tails
    )
    point, notes = estimate(sample)
    each, checked, statistics = [], [], []
    for g, name in enumerate(sample.given):
        posterior = _posterior(sample, point, g)
        target = posterior.target(priors)
        stream = 10 + sorted(sample.names).index(name)
        run = sample_posterior(target, settings, progressbar, stream, f" given {name}")
        checked.append(run.convergence)
        notes += run.warnings
        each.append(posterior.finished(run.draws))
        statistics.append(run.statistics)
    margins, doubts = margin_posterior(sample.margins, priors, settings, progressbar)
    if margins:
        margins = pairing.coupled(sample.margins, margins, settings.rng(2))
    sampled = {key: np.stack([own[key] for own in each], axis=1) for key in each[0]} | margins
    state = {
        "point": {key: value.mean(axis=0) for key, value in sampled.items()},
        "draws": {**sampled, "key": settings.rng(3).integers(2**30, size=settings.size)},
        "settings": {**settings.plain(), "adjust": adjustments, "user_priors": sorted(priors)},
        "convergence": {key: np.concatenate([own[key] for own in checked]) for key in checked[0]},
        "statistics": {
            "diverging": np.any([own["diverging"] for own in statistics], axis=0),
            # The models are independent, so their densities and energies add.
            **{key: sum(own[key] for own in statistics) for key in ("energy", "lp")},
        },
        "warnings": [*sample.warnings, *announce(notes + doubts)],
    }
    return ConditionalBayesFit(sample, state)
