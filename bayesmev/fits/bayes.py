"""Bayesian fitting."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import announce
from bayesmev._core.parts import fronted
from bayesmev._core.types import Adjust, Data, Priors, Subsets
from bayesmev.engines.sampling import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, SamplerSettings
from bayesmev.families.graphs import Graph
from bayesmev.fits.inference import outside, posterior
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.samples.models import model_of
from bayesmev.fits.shared import FamilyFit, WithPosterior

UNUSED_MARGINS = (
    "This sample fits its margins by itself, so your draws of sigma and xi are not used. To use "
    "them, give a ThresholdExcesses or BlockMaxima without two_step=, margins= or formula=."
)
IN_STORMS = (
    "The extreme rows come in storms. If your model took them as independent, its intervals are "
    "too narrow. Model one row of each storm, from bm.clusters.decluster."
)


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
    sites: Data | None = None,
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
        model_of(sample, family, subsets, components, graph, dependence, sites), priors, adjust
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
    sites: Data | None = None,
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
    sampler : {"nutpie", "pymc", "importance"}
        ``"importance"`` resamples from a fitted Student law (Rubin 1987), which is several times
        quicker for a few parameters. It uses NUTS unless the weights are worth half the draws.
        ``"pymc"`` runs ``pm.sample`` on :func:`build_model`'s model, which must first be compiled.
        It takes over, with a warning, wherever the default cannot run.
    components : int, optional
        The size of a ``"dirichlet_mixture"``, or the length of ``eta`` in ``"bernstein"``. By
        default it grows for as long as LOO gains.
    graph : list of pairs of names, "tree" or "learn", optional
        Puts ``"husler_reiss"`` on a graph (Engelke and Hitz 2020): your own edges, a learnt tree,
        or a learnt sparse graph. The fit's ``graph`` lists the edges.
    sites : DataFrame, optional
        For ``"brown_resnick"``: each variable's one or two coordinates, or its ``lat`` and ``lon``.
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
    model = model_of(sample, family, subsets, components, graph, dependence, sites)
    return fronted(
        BayesFit, posterior.sample(model, settings, priors, adjust, progressbar), sample=sample
    )


def from_posterior(
    sample: Sample,
    family: str | None,
    params: Mapping,
    *,
    subsets: Subsets = None,
    random_seed: Seed = None,
) -> BayesFit:
    """Put the posterior of your own PyMC model behind the risk questions.

    If the sample fits its margins first, as angles and ``two_step=True`` do, each draw of the
    family's parameters is paired with a posterior draw of those margins. Otherwise the margins are
    your model's too, from :class:`GEV`, :class:`GenPareto`, :class:`MaxStable` or
    :class:`Exceedances`.

    Parameters
    ----------
    sample : RadialExcesses, Angles, ThresholdExcesses or BlockMaxima
        Gives the variables, the record, the thresholds and the yearly rate.
    family : str or None
        None for one variable.
    params : mapping or ArviZ data
        Draws with leading axes (chain, draw), of the family's parameters and of ``mu``, ``sigma``,
        ``xi`` and optionally ``rate``. A margin's may be a fixed number, or have a last axis for
        the variables. For maxima whose sample has a ``formula=``, they may have an axis for the
        rows before that, and the fit then answers ``at`` any conditions. Anything else that varies
        is selected at one covariate value first. A variable in ``lower=`` is modelled as its
        negative.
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
    diverged = outside.divergences(params)
    params, seed = outside.posterior_of(params), checks.seed_integer(random_seed)
    model, of_family = model_of(sample, family, subsets).reading(params)
    draws, shapes = outside.dependence_draws(model.space, of_family)
    margins, rng, notes = model.extremes.margins, np.random.default_rng(seed), model.class_warnings
    # The margins of maxima under a formula are fitted first, but users' models have them too.
    theirs = margins.joint or (
        margins.regressed and model.extremes.in_blocks and outside.has_margins(params)
    )
    if theirs:
        of_margins, (chains, each) = outside.margin_draws(margins, params, shapes, rng)
        notes = [*notes, *outside.unmixed(draws | of_margins, chains), *diverged]
        notes += outside.mismatches(margins, of_margins)
    else:
        chains, each = outside.common_shape(shapes)
        notes = [*notes, *diverged, *[UNUSED_MARGINS] * ("sigma" in params and "xi" in params)]
    settings = SamplerSettings(each, TUNE, chains, TARGET_ACCEPT, seed)
    if not theirs:
        direct = margins.tempered().draw_posterior(settings.size, rng)
        of_margins = direct or posterior.margin_posterior(margins, {}, settings, False)[0]
    draws = model.derived(draws | of_margins)
    held = Posterior(
        model=model,
        point=model.centre(draws),
        fit_warnings=announce(notes + [IN_STORMS] * (theirs and bool(model.memory_warnings(())))),
        sampled=draws,
        settings=settings,
    )
    return fronted(BayesFit, held, sample=sample)
