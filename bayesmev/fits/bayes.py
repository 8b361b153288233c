"""Bayesian fitting."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.xp import Values
from bayesmev._core.parts import fronted
from bayesmev._core.types import Adjust, Priors, Subsets
from bayesmev.engines.sampling import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, SamplerSettings
from bayesmev.families.graphs import Graph
from bayesmev.fits.inference import posterior
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.samples.models import model_of
from bayesmev.fits.shared import FamilyFit, WithPosterior


class BayesFit(FamilyFit[Posterior], WithPosterior[Posterior]):
    """A posterior, from :func:`fit`. See :class:`Fit` for what all fits share.

    Attributes
    ----------
    sample, family, frozen
    idata
        ArviZ data. ``arviz.loo`` on it agrees with :meth:`loo`, or refuses: a record too long to
        give every row its own column has no log-likelihood group. Under ``adjust=`` that group is
        for the plain posterior's draws, so that the ranking of families does not change.
    diagnostics : dict
        The worst ``r_hat``, ``ess_bulk`` and ``ess_tail``, and the number of ``divergences``.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=3).rvs(200, random_seed=1)
    >>> fit = bm.fit(bm.Angles(w), "logistic", random_seed=1, progressbar=False)
    >>> fit.idata["posterior"]["alpha"].shape
    (4, 1000)
    """

    @property
    def diagnostics(self) -> dict[str, float]:
        return self._part.diagnostics

    def loo(self) -> pd.Series:
        """Leave-one-out cross-validation over observations (Vehtari, Gelman and Gabry 2017).

        Returns
        -------
        Series
            ``elpd_loo``, its standard error ``se``, ``p_loo`` and the largest ``pareto_k``.

        Examples
        --------
        >>> w = bm.family("logistic", alpha=0.5, dim=3).rvs(200, random_seed=1)
        >>> round(bm.fit(bm.Angles(w), "logistic", random_seed=1, progressbar=False).loo()["p_loo"])
        1
        """
        return self._part.loo()


def build_model(
    sample: Sample,
    family: str | None = None,
    priors: Priors = None,
    *,
    subsets: Subsets = None,
    adjust: Adjust = None,
    components: int | None = None,
    graph: Graph = None,
    dependence: str | None = None,
) -> Any:
    """The ``pm.Model`` whose posterior :func:`fit` samples, with the same arguments.

    Angles are an observed variable ``w``; a censored, max-stable or adjusted likelihood is a
    potential. Margins that are fitted before the dependence are part of the model only if they
    follow a formula, and then without their thresholds.

    Examples
    --------
    >>> w = bm.family("husler_reiss", lam=[0.6, 0.9, 0.8]).rvs(100, random_seed=1)
    >>> model = bm.build_model(bm.Angles(w), "husler_reiss")
    >>> model.free_RVs, model.observed_RVs
    ([lam], [w])
    """
    return posterior.pymc_model(
        model_of(sample, family, subsets, components, graph, dependence), priors, adjust
    )


def fit(
    sample: Sample,
    family: str | None = None,
    priors: Priors = None,
    draws: int = DRAWS,
    tune: int = TUNE,
    chains: int = CHAINS,
    random_seed: Seed = None,
    progressbar: bool = True,
    *,
    target_accept: float = TARGET_ACCEPT,
    adjust: Adjust = None,
    subsets: Subsets = None,
    sampler: str = "nutpie",
    components: int | None = None,
    graph: Graph = None,
    dependence: str | None = None,
) -> BayesFit:
    """Sample the posterior of a dependence family and its margins, by NUTS.

    Default priors follow Beranger and Padoan (2015): ``Normal(0, 3)`` on the log of a positive
    parameter and on ``atanh(rho)``, uniform on (0, 1), and restricted to valid matrices.
    Hüsler–Reiss in more than six variables has a weak inverse Wishart prior instead.

    Parameters
    ----------
    sample : RadialExcesses, Angles, ThresholdExcesses or BlockMaxima
    family : str, optional
        See :func:`family` for the angular ones. Censored rows and block maxima also take the
        copulas ``"gaussian"``, ``"student"``, ``"inverted_logistic"`` and
        ``"inverted_husler_reiss"``. One variable takes none.
    priors : dict, optional
        From parameter name to ``pm.<Distribution>.dist(...)``, cut to the parameter's valid
        values. The margins' ``shape``, ``scale`` and ``rate`` take priors too.
    draws, tune, chains : int
    random_seed : int or Generator, optional
    progressbar : bool
    target_accept : float
    adjust : bool, str or list, optional
        True, which is recommended for design values, takes those that suit the sample.
        ``"tails"`` answers questions with most of the margins' draws paired by rank, without
        which an "and" comes out too low. ``"margins"`` carries the margins' uncertainty into the
        angles. ``"sandwich"`` gives the posterior the sandwich covariance (Ribatet et al. 2012),
        and is always on for a pairwise likelihood. ``"memory"`` counts the rows of a storm for
        the evidence that they hold (Fawcett and Walshaw 2012), and leaves independent rows alone.
    subsets : list of lists of str, optional
        The dependent subsets of the asymmetric logistic family.
    sampler : {"nutpie", "pymc"}
        ``"pymc"`` runs ``pm.sample`` on :func:`build_model`'s model, which must first be compiled.
        It takes over, with a warning, wherever the default cannot run.
    components : int, optional
        The size of a ``"dirichlet_mixture"``, or the length of ``eta`` in ``"bernstein"``. By
        default it grows for as long as LOO gains.
    graph : list of pairs of names, "tree" or "learn", optional
        Puts ``"husler_reiss"`` on a graph (Engelke and Hitz 2020): your own edges, a learnt tree,
        or a learnt sparse graph. The fit's ``graph`` lists the edges.
    dependence : str, optional
        A formula for the strength of dependence, such as ``"season + s(pressure)"``, in the time
        terms and the sample's ``covariates``. It is added to the family's main parameter on its
        unconstrained scale, such as ``atanh(rho)``. Its coefficients,
        ``dependence_effects``, are ``Normal(0, 1)`` for standardised columns.

    Returns
    -------
    BayesFit

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO", "SO2"]]
    >>> sample = bm.RadialExcesses(air, k=100, margin_quantile=0.7)
    >>> fit = bm.fit(sample, "husler_reiss", random_seed=1, progressbar=False)
    >>> round(fit.probability("PM10 > 95 and NO > 400 and SO2 > 40").value, 2)
    0.01
    """
    settings = SamplerSettings.read(draws, tune, chains, target_accept, random_seed, sampler)
    model = model_of(sample, family, subsets, components, graph, dependence)
    return fronted(
        BayesFit, posterior.sample(model, settings, priors, adjust, progressbar), sample=sample
    )


def from_posterior(
    sample: Sample,
    family: str,
    params: Mapping,
    *,
    subsets: Subsets = None,
    random_seed: Seed = None,
) -> BayesFit:
    """Put the posterior of your own PyMC model behind the risk questions.

    Each draw of the family's parameters is paired with a posterior draw of the sample's margins.

    Parameters
    ----------
    sample : RadialExcesses, Angles, or ThresholdExcesses with ``two_step=True``
        Gives the variables, their margins and the yearly rate.
    family : str
    params : mapping
        For each of the family's parameters, draws with leading axes (chain, draw): for example
        ``idata["posterior"]``, selected at one covariate value.
    subsets : list of lists of str, optional
    random_seed : int or Generator, optional

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO"]]
    >>> sample = bm.RadialExcesses(air, k=100, margin_quantile=0.7)
    >>> alpha = np.random.default_rng(1).uniform(0.49, 0.51, size=(2, 200))
    >>> fit = bm.from_posterior(sample, "logistic", {"alpha": alpha}, random_seed=1)
    >>> round(fit.chi().value, 2)
    0.59
    """
    model, params = model_of(sample, family, subsets).reading(params)
    margins, (draws, chains, each) = model.extremes.margins, _read_draws(model.space, params)
    if margins.joint:
        raise InputError(
            "This sample fits its margins with the dependence, so they have no posterior of their "
            "own. Make it with two_step=True, or give it margins=."
        )
    settings = SamplerSettings(each, TUNE, chains, TARGET_ACCEPT, checks.seed_integer(random_seed))
    direct = margins.tempered().draw_posterior(
        settings.size, np.random.default_rng(settings.random_seed)
    )
    draws |= direct or posterior.margin_posterior(margins, {}, settings, False)[0]
    draws, notes = model.derived(draws), announce(model.class_warnings)
    held = Posterior(
        model=model, point=model.centre(draws), fit_warnings=notes, sampled=draws, settings=settings
    )
    return fronted(BayesFit, held, sample=sample)


def _read_draws(space: Space, params: Mapping) -> tuple[Values, int, int]:
    """The draws on one axis, with the number of chains and their length."""
    draws, shapes = {}, set()
    for q in space:
        if not isinstance(params, Mapping) or q.name not in params:
            raise InputError(f"params must be a mapping that holds draws of {q.name!r}.")
        value = q.checked(_ordered(params[q.name], q.size if q.axis else None, q.labels))
        if value.ndim != 2 + bool(q.axis):
            raise InputError(
                f"The draws of {q.name!r} have shape {value.shape}, but need (chain, draw"
                f"{f', {q.axis}' if q.axis else ''}). Select one covariate value or group first."
            )
        shapes.add(value.shape[:2])
        draws[q.name] = value.reshape(-1, *value.shape[2:])
    if len(shapes) > 1 or min(shapes)[1] < 2:
        raise InputError("Every parameter needs the same chains, of at least two draws.")
    chains, each = shapes.pop()
    return draws, chains, each


def _ordered(
    value: xr.DataArray | np.ndarray, size: int | None, labels: tuple[str, ...]
) -> xr.DataArray | np.ndarray:
    """Chain and draw first, and labelled entries in the family's order."""
    if isinstance(value, xr.DataArray) and {"chain", "draw"} <= set(value.dims):
        value = value.transpose("chain", "draw", ...)
        last = value.dims[-1]
        if size and last in value.coords and sorted(map(str, value[last].values)) == sorted(labels):
            value = value.sel({last: list(labels)})
    return np.asarray(value)[..., None] if size == 1 and np.ndim(value) == 2 else value
