"""The public ways to fit the maxima-and-strings model."""

from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce, muted
from bayesmev.clusters.fits import ClusterFit, family_of, margin_values
from bayesmev.clusters.strings import ClusterSample, CompleteDependence
from bayesmev.families import FAMILIES, make_family
from bayesmev.families.frozen import FrozenFamily
from bayesmev.inference import bayes, mle
from bayesmev.inference.sampling import Settings
from bayesmev.margins import pairing, uncertainty
from bayesmev.numerics.xp import Values


def _read_family(
    family: Any, names: tuple[str, ...], subsets: Any
) -> tuple[dict[str, Any], Values | None]:
    """What a fit records of the family, and its parameters if they are fixed."""
    if isinstance(family, FrozenFamily):
        if family.dim != len(names) or family._batch:
            raise InputError(f"The frozen family must be a single law of {len(names)} variables.")
        return {
            "family": family.name,
            "family_options": family._family.options,
            "frozen": True,
        }, family.params
    if (
        checks.one_of(family, [*FAMILIES, CompleteDependence.name], "family")
        == CompleteDependence.name
    ):
        return {"family": family, "family_options": {}, "frozen": True}, {}
    if len(names) == 1:
        raise InputError("One series has no dependence to fit; pass the family 'complete'.")
    return {
        "family": family,
        "family_options": make_family(family, names, subsets).options,
        "frozen": False,
    }, None


def _of_maxima(inner: Any) -> list[str]:
    return [
        f"For the block maxima: {text}".replace("bm.fit", "bm.clusters.fit")
        for text in inner.warnings
        if text not in inner.sample.warnings
    ]


def _both_margins(sample: ClusterSample, of_blocks: Values, rng: np.random.Generator) -> Values:
    """Draws of the margins of all rows, and under ``block_`` names their partners."""
    margins, size = sample.margins, len(of_blocks["shape"])
    tails = zip(sample._block_margins._tails, margins._tails, strict=True)
    weight = float(np.mean([blocks.n_above / rows.n_above for blocks, rows in tails]))
    own = pairing.coupled(margins, uncertainty.posterior(margins, size, rng, weight), rng)
    own = pairing.in_step(margins, own)
    # Both sets of margins come from the same storms, so their draws are paired by rank.
    paired = pairing.ranked_like(of_blocks, of_blocks["shape"], own["shape"])
    return own | {f"block_{key}": value for key, value in paired.items()}


def fit_mle(
    data: Any,
    family: Any = "logistic",
    quantile: Any = None,
    *,
    thresholds: Any = None,
    block: int | None = None,
    lower: Any = None,
    per_year: float | None = None,
    subsets: Any = None,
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
    lower, per_year, subsets : optional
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
        data, quantile, thresholds=thresholds, block=block, lower=lower, per_year=per_year
    )
    (state, values), notes = _read_family(family, sample.names, subsets), []
    if values is None:
        definition = family_of(state, sample.names)
        with muted():
            inner = mle.fit_mle(sample._dependence_sample(definition), family, subsets=subsets)
        values, notes = inner.frozen.params, _of_maxima(inner)
    state |= {
        "point": {**margin_values(sample), **values},
        "random_seed": checks.seed_integer(random_seed),
    }
    return ClusterFit(sample, {**state, "warnings": [*sample.warnings, *announce(notes)]})


def fit(
    data: Any,
    family: Any = "logistic",
    quantile: Any = None,
    *,
    priors: Any = None,
    draws: int = bayes.DRAWS,
    tune: int = bayes.TUNE,
    chains: int = bayes.CHAINS,
    target_accept: float = bayes.TARGET_ACCEPT,
    subsets: Any = None,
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
    settings = Settings.read(draws, tune, chains, target_accept, random_seed, sampler)
    sample = ClusterSample(data, quantile, **options)
    state, fixed = _read_family(family, sample.names, subsets)
    definition, notes = family_of(state, sample.names), []
    state |= {"settings": settings.plain(), "convergence": {}, "statistics": {}}
    if fixed is None:
        with muted():
            maxima = sample._dependence_sample(definition)
            inner = bayes.fit(
                maxima, family, priors, progressbar=progressbar, subsets=subsets, **settings.plain()
            )
        state |= {key: inner._state[key] for key in ("convergence", "statistics")}
        sampled, fixed, notes = dict(inner._draws), inner.frozen.params, _of_maxima(inner)
    elif priors:
        raise InputError("A frozen family has no parameters to put priors on.")
    else:
        sampled = {key: np.broadcast_to(v, (settings.size, *v.shape)) for key, v in fixed.items()}
        sampled |= uncertainty.posterior(sample._block_margins, settings.size, settings.rng(1))
    rng = settings.rng(4)
    sampled |= _both_margins(sample, {key: sampled[key] for key in uncertainty.ORDER}, rng)
    state |= {
        "point": {**{key: value.mean(axis=0) for key, value in sampled.items()}, **fixed},
        "draws": {**sampled, "key": rng.integers(2**30, size=settings.size)},
    }
    return ClusterFit(sample, {**state, "warnings": [*sample.warnings, *announce(notes)]})
