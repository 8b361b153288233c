"""Bayesian fitting."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmev._core import advice, checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev.families import make_family
from bayesmev.families.base import Family
from bayesmev.inference.adjustments import read_adjust, sandwich_stretch
from bayesmev.inference.margin_draws import carried_into_dependence, margin_posterior
from bayesmev.inference.posterior import BayesFit
from bayesmev.inference.sampling import Settings, sample_posterior
from bayesmev.inference.target import Target, read_priors, with_priors
from bayesmev.margins import pairing, uncertainty
from bayesmev.numerics.parameters import Space, batch_size, chunks, pick
from bayesmev.numerics.xp import Values
from bayesmev.samples.angular import AngularSample
from bayesmev.samples.base import Sample, require_sample

DRAWS, TUNE, CHAINS, TARGET_ACCEPT = 1000, 400, 4, 0.85
CENTRE_DRAWS = 500


class _Problem(NamedTuple):
    family: Family
    target: Target
    priors: dict[str, Any]
    adjust: list[str]
    # From the sampled parameters to those at which the likelihood is taken.
    stretch: Callable[[Values], Values]


def _prepare(sample: Any, family: Any, subsets: Any, priors: Any, adjust: Any) -> _Problem:
    definition = make_family(family, require_sample(sample).names, subsets)
    likelihood = sample._likelihood(definition, True)
    known = [q.name for q in likelihood.space] + list(uncertainty.ORDER) * sample._separate_tails
    priors, adjust = read_priors(priors, known), read_adjust(adjust, sample)
    space = with_priors(likelihood.space, priors)
    own = sample._unbounded_remedy
    remedy = "Leave 'sandwich' out of adjust=." if own is advice.POSTERIOR else own
    stretch = sandwich_stretch(likelihood, remedy) if "sandwich" in adjust else dict
    observed = isinstance(sample, AngularSample) and "sandwich" not in adjust
    target = Target(
        space,
        lambda values: likelihood.total(stretch(values)),
        likelihood.starts(),
        partial(_observe_angles, sample, definition) if observed else None,
    )
    return _Problem(definition, target, priors, adjust, stretch)


def build_model(
    sample: Sample, family: str, priors: Any = None, *, subsets: Any = None, adjust: Any = None
) -> Any:
    """The ``pm.Model`` whose posterior :func:`fit` samples, with the same arguments.

    Angles are an observed variable ``w``; a censored, max-stable or adjusted likelihood is a
    potential. Margins that are fitted before the dependence are not part of the model.

    Examples
    --------
    >>> w = bm.family("husler_reiss", lam=[0.6, 0.9, 0.8]).rvs(100, random_seed=1)
    >>> model = bm.build_model(bm.Angles(w), "husler_reiss")
    >>> model.free_RVs, model.observed_RVs
    ([lam], [w])
    """
    return _prepare(sample, family, subsets, priors, adjust).target.model()


def _observe_angles(sample: AngularSample, family: Family, model: Any, variables: Values) -> None:
    from bayesmev.distributions.simplex import angle_dist

    model.add_coords({"obs": np.arange(sample.k), "variable": list(sample.names)})
    dist = angle_dist(family, variables, size=(sample.k,))
    model.register_rv(dist, "w", observed=sample._w, dims=("obs", "variable"))


def fit(
    sample: Sample,
    family: str,
    priors: Any = None,
    draws: int = DRAWS,
    tune: int = TUNE,
    chains: int = CHAINS,
    random_seed: Seed = None,
    progressbar: bool = True,
    *,
    target_accept: float = TARGET_ACCEPT,
    adjust: Any = None,
    subsets: Any = None,
    sampler: str = "nutpie",
) -> BayesFit:
    """Sample the posterior of a dependence family and its margins, by NUTS.

    Default priors follow Beranger and Padoan (2015): ``Normal(0, 3)`` on the log of a positive
    parameter and on ``atanh(rho)``, uniform on (0, 1), and restricted to valid matrices.
    Hüsler–Reiss in more than six variables has a weak inverse Wishart prior instead.

    Parameters
    ----------
    sample : RadialExcesses, Angles, ThresholdExcesses or BlockMaxima
    family : str
        See :func:`family` for the names.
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
        and is always on for a pairwise likelihood.
    subsets : list of lists of str, optional
        The dependent subsets of the asymmetric logistic family.
    sampler : {"nutpie", "pymc"}
        ``"pymc"`` runs ``pm.sample`` on :func:`build_model`'s model, which must first be compiled.
        It takes over, with a warning, wherever the default cannot run.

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
    settings = Settings.read(draws, tune, chains, target_accept, random_seed, sampler)
    definition, target, priors, adjust, stretch = _prepare(sample, family, subsets, priors, adjust)
    run = sample_posterior(target, settings, progressbar)
    values, checked, statistics = run.draws, run.convergence, run.statistics
    # Wider draws would count against a family in LOO, so that keeps the likelihood's own. A sum
    # over pairs has no posterior of its own.
    plain = {}
    if {"sandwich", "margins"} & set(adjust) and not sample._composite:
        batches = chunks(settings.size, target.space.size**2)
        plain["plain_draws"] = target.space.joined(stretch(pick(values, rows)) for rows in batches)
    notes = [*sample._model_doubts, *run.warnings]
    notes += sample._joint_doubts({name: value.mean(axis=0) for name, value in values.items()})
    if sample._separate_tails:
        margins, doubts = margin_posterior(sample.margins, priors, settings, progressbar)
        if "margins" in adjust:
            margins = pairing.coupled(sample.margins, margins, settings.rng(2))
            values = carried_into_dependence(sample, definition, values, margins, settings.rng(3))
        values, notes = {**margins, **values}, notes + doubts
    recorded = {**settings.plain(), "adjust": adjust, "user_priors": sorted(priors)}
    return _assemble(sample, definition, values, recorded, notes, checked, statistics, **plain)


def _assemble(
    sample: Sample,
    family: Family,
    draws: Values,
    settings: dict,
    notes: list[str],
    checked: dict,
    statistics: dict,
    **more: Values,
) -> BayesFit:
    state = {
        "family": family.name,
        "family_options": family.options,
        "point": _centre(family.space, draws),
        "draws": draws,
        "settings": settings,
        "convergence": checked,
        "statistics": statistics,
        "warnings": [*sample.warnings, *announce(notes)],
    }
    return BayesFit(sample, state | more)


def _centre(space: Space, draws: Values) -> Values:
    """A typical law: the family at its mean on the sampler's scale, and the margins at theirs.

    The plain mean of draws along a curved ridge, such as extremal-t's, lies far off the ridge.
    """
    few = pick(draws, slice(None, None, max(1, batch_size(draws) // CENTRE_DRAWS)))
    with np.errstate(all="ignore"):
        u = np.clip(np.nan_to_num(space.inverse(few)), *space.search_box.T)
    own = {name: np.asarray(value) for name, value in space.values(u.mean(axis=0)).items()}
    return {name: value.mean(axis=0) for name, value in draws.items()} | own


def from_posterior(
    sample: Sample, family: str, params: Any, *, subsets: Any = None, random_seed: Seed = None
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
    definition = make_family(family, require_sample(sample).names, subsets)
    if sample._joint:
        raise InputError(
            "This sample fits its margins with the dependence, so they have no posterior of their "
            "own. Make it with two_step=True, or give it margins=."
        )
    draws, shapes = {}, set()
    for q in definition.space:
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
    (chains, each), seed = shapes.pop(), checks.seed_integer(random_seed)
    if sample._separate_tails:
        draws |= uncertainty.posterior(sample.margins, chains * each, np.random.default_rng(seed))
    settings = {"chains": chains, "draws": each, "random_seed": seed}
    return _assemble(sample, definition, draws, settings, list(sample._model_doubts), {}, {})


def _ordered(value: Any, size: int | None, labels: tuple[str, ...]) -> Any:
    """Chain and draw first, and labelled entries in the family's order."""
    if isinstance(value, xr.DataArray) and {"chain", "draw"} <= set(value.dims):
        value = value.transpose("chain", "draw", ...)
        last = value.dims[-1]
        if size and last in value.coords and sorted(map(str, value[last].values)) == sorted(labels):
            value = value.sel({last: list(labels)})
    return np.asarray(value)[..., None] if size == 1 and np.ndim(value) == 2 else value
