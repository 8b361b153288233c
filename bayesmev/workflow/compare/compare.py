"""Fitting several families and ranking them."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from bayesmev._core import advice, checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, muted
from bayesmev._core.parallel import run_all
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.types import Adjust, Columns, Executor, Priors
from bayesmev.dependence import make_model, offered
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.extremes import Extremes
from bayesmev.engines.sampling import CHAINS, DRAWS, TARGET_ACCEPT, TUNE, SamplerSettings
from bayesmev.fits.average import family_fit
from bayesmev.fits.base import Fit
from bayesmev.fits.inference import posterior
from bayesmev.fits.inference.fitted import FittedModel
from bayesmev.fits.inference.maximum_likelihood import Maximised, maximise
from bayesmev.fits.inference.ranked import Candidate, rank
from bayesmev.fits.samples.base import Sample, extremes_of
from bayesmev.fits.samples.models import model_of
from bayesmev.fits.shared import FamilyFit
from bayesmev.workflow.compare.evidence import log_evidence
from bayesmev.workflow.compare.ranking import Ranking


def _attempt(
    settings: SamplerSettings | None, adjust: Adjust, task: tuple[DependenceModel, Priors]
) -> Candidate | str:
    model, priors = task
    try:
        if settings is None:
            return Candidate(maximum := maximise(model), maximum)
        fit = posterior.sample(model, settings, priors, adjust, False)
        return Candidate(maximise(fit.model), fit, log_evidence(fit.model, priors))
    except (InputError, np.linalg.LinAlgError, RuntimeError) as error:
        if priors:
            raise
        return str(error)


def _with_a_likelihood(extremes: Extremes) -> list[str]:
    found = []
    for name in offered():
        try:
            (model := make_model(extremes, name)).likelihood(False)
        except InputError:
            continue
        found += [model] * model.compared_by_default
    if extremes.in_the_limit:
        found = [model for model in found if not model.may_fade] or found
    return [model.name for model in found]


def _require_comparable(models: Sequence[DependenceModel]) -> None:
    if models[0].extremes.in_the_limit and len({model.may_fade for model in models}) > 1:
        raise InputError(
            "In three or more variables the max-stable families' full likelihood is a Poisson "
            f"approximation, which cannot be compared with a copula's. {advice.PAIRWISE}"
        )


def read_families(families: Columns) -> list[str]:
    names = [checks.one_of(name, offered(), "family") for name in checks.listed(families)]
    if not names or len(set(names)) < len(names):
        raise InputError("Name at least one family, and each only once.")
    return names


def compare(
    sample: Sample | Sequence[Fit] | Mapping[str, Fit],
    families: Columns = None,
    *,
    method: str = "bayes",
    priors: Mapping[str, Priors] | None = None,
    draws: int = DRAWS,
    tune: int = TUNE,
    chains: int = CHAINS,
    target_accept: float = TARGET_ACCEPT,
    adjust: Adjust = None,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
    sampler: str = "nutpie",
    dependence: str | None = None,
) -> Ranking:
    """Fit several families to one sample, or take fits already made, and rank them.

    PSIS-LOO (Vehtari, Gelman and Gabry 2017) and stacking weights (Yao et al. 2018) come from
    ArviZ. The recommended weights are proportional to the marginal likelihood (Kass and Raftery
    1995). Without posteriors they are proportional to ``exp(-TIC / 2)``, and a doubtful fit gets
    none unless all are doubtful. A warning says if even the best family misses the joint tail.

    Parameters
    ----------
    sample : sample, or list or dict of fits
    families : list of str, optional
        By default, all that have comparable likelihoods for the sample, but the mixture.
    method : {"bayes", "mle"}
    priors : dict, optional
        From family name to that family's priors.
    draws, tune, chains, target_accept, adjust, random_seed, progressbar, sampler, dependence
        As for :func:`fit`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional

    Returns
    -------
    Ranking
        A fit that fails is a row whose ``status`` gives the reason.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.4, dim=3).rvs(300, random_seed=1)
    >>> ranking = bm.compare(bm.Angles(w), ["tilted_dirichlet", "logistic"], random_seed=1)
    >>> list(ranking.table.index)
    ['logistic', 'tilted_dirichlet']
    """
    if isinstance(sample, list | tuple | Mapping):
        if families is not None:
            raise InputError("Give either a sample with family names, or fits; not both.")
        found = _from_fits(sample)
        if priors:
            raise InputError("priors= cannot change fits that are made already; give it to bm.fit.")
        if dependence is not None:
            raise InputError(
                "dependence= cannot change fits that are made already; give it to bm.fit."
            )
        if adjust is not None and any(_adjusted_otherwise(fit, adjust) for fit in _fronts(sample)):
            raise InputError("adjust= cannot change fits that are made already; give it to bm.fit.")
        comparison, given = (
            rank(found, announced=True),
            dict(zip(found, _fronts(sample), strict=True)),
        )
        return fronted(Ranking, comparison, _fits={name: given[name] for name in comparison.fits})
    extremes = extremes_of(sample)
    assert isinstance(sample, Sample)
    if len(extremes.names) == 1:
        raise InputError(
            "One variable has no families. Fit it under each formula, and pass the fits."
        )
    names = read_families(
        (_with_a_likelihood(extremes) or "logistic") if families is None else families
    )
    models = [model_of(sample, name, dependence=dependence) for name in names]
    for model in models:
        model.likelihood(False)
    _require_comparable(models)
    if priors is not None and not isinstance(priors, Mapping):
        raise InputError("priors must map each family's name to a mapping of its priors.")
    by_family = {
        checks.one_of(name, names, "family"): value for name, value in (priors or {}).items()
    }
    settings = None
    if checks.one_of(method, ["bayes", "mle"], "method") == "bayes":
        settings = SamplerSettings.read(draws, tune, chains, target_accept, random_seed, sampler)
    elif by_family:
        raise InputError("priors= needs method='bayes'; maximum likelihood uses none.")
    work, tasks = partial(_attempt, settings, adjust), [(m, by_family.get(m.name)) for m in models]
    results = run_all(
        work, tasks, executor=executor, label="Fitting", progressbar=progressbar, forks=True
    )
    comparison = rank(dict(zip(names, results, strict=True)), announced=False)
    fits = {name: family_fit(fit, sample=sample) for name, fit in comparison.fits.items()}
    return fronted(Ranking, comparison, _fits=fits)


def _adjusted_otherwise(fit: Fit, adjust: Adjust) -> bool:
    part = part_of(fit)
    return isinstance(part, posterior.Posterior) and part.adjust != part.model.read_adjust(adjust)


def _fronts(given: Sequence[Fit] | Mapping[str, Fit]) -> list[Fit]:
    return list(given.values() if isinstance(given, Mapping) else given)


def _from_fits(given: Sequence[Fit] | Mapping[str, Fit]) -> dict[str, Candidate]:
    fronts = _fronts(given)
    fits = [part_of(fit) for fit in fronts if isinstance(fit, FamilyFit)]
    if not fits or len(fits) < len(fronts):
        raise InputError("compare needs a sample, or fits made by bm.fit or bm.fit_mle.")
    if len({(fit.extremes.identity, fit.model.scope) for fit in fits}) > 1:
        raise InputError(
            "Only fits to the same sample and likelihood can be compared; these differ in their "
            "data, thresholds, margins or likelihood. To compare formulas, take one variable at a "
            "time, as block maxima or above the same level given in thresholds=."
        )
    if len({type(fit) for fit in fits}) > 1:
        raise InputError("Compare posteriors or maximum-likelihood fits, not a mixture of them.")
    names = (
        [str(name) for name in given]
        if isinstance(given, Mapping)
        else [
            f"{fit.model.name}: {fit.model.terms.text}"
            if fit.model.terms
            else fit.model.name or fit.extremes.margins.facts().get("formula", "stationary")
            for fit in fits
        ]
    )
    if len(set(names)) < len(names):
        raise InputError("Two fits are of the same family; pass a dict that names them.")
    _require_comparable([fit.model for fit in fits])
    with muted():
        return dict(zip(names, map(_candidate, fits), strict=True))


def _candidate(fit: FittedModel) -> Candidate:
    if isinstance(fit, Maximised):
        return Candidate(fit, fit)
    # A fit does not keep the user's priors, and formulas have priors that were learnt.
    known = isinstance(fit, posterior.Posterior) and not fit.user_priors and fit.model.space.size
    return Candidate(maximise(fit.model), fit, log_evidence(fit.model) if known else np.nan)
