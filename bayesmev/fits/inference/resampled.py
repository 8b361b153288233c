"""A posterior's draws, taken again by their weights (Rubin 1987)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmev._core.numerics.parameters import batch_size, pick
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.populations.small import SmallPopulation
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.populated import Populated, model_places, places
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.margins.model import MarginModel

# For each variable, the weights that its own margin is to have.
Weights = Mapping[str, np.ndarray]


def systematic(weights: np.ndarray, size: int) -> np.ndarray:
    """In order, so that the draws stay in their chains."""
    ends = np.cumsum(weights + 1e-300)
    return np.searchsorted(ends, (np.arange(size) + 0.5) / size * ends[-1])


def resampled(
    fit: Fitted, taken: np.ndarray, margins: Weights, settings: SamplerSettings
) -> Fitted:
    """``taken`` is in order, and has as many draws as ``settings``."""
    if isinstance(fit, Populated):
        return _of_populations(fit, taken, margins, settings)
    if isinstance(fit, Average):
        return _of_average(fit, taken, margins, settings)
    assert isinstance(fit, Posterior)
    every = fit.model.for_questions(fit.sampled, fit.adjust)
    draws = _with_margins(pick(every, taken), every, margins, fit.extremes.margins)
    adjust = tuple(name for name in fit.adjust if name != "tails")
    sampler: dict[str, Any] = {"convergence": {}, "statistics": {}, "unadjusted": None}
    point = fit.model.centre(draws)
    return replace(fit, sampled=draws, point=point, settings=settings, adjust=adjust, **sampler)


def _with_margins(draws: Values, every: Values, weights: Weights, margins: MarginModel) -> Values:
    """Tails are paired by rank, and that must not carry one variable's history to another."""
    if len(margins.names) == 1:
        return draws
    assert margins.source is not None
    size, beyond, rows = batch_size(draws), np.array(0.1 / len(margins.source)), []
    reaches = (margins.at_average(each) for each in (every, draws))
    for name, whole, paired in zip(margins.names, *(r.values() for r in reaches), strict=True):
        taken = systematic(weights[name], size)
        taken = taken[np.argsort(whole.level(beyond)[taken])]
        rows.append(taken[np.argsort(np.argsort(paired.level(beyond)))])
    order = np.column_stack(rows)
    return draws | {
        key: np.take_along_axis(every[key], order[:, margins.owners(key)], axis=0)
        for key in margins.estimate
        if key in every
    }


def _among(weights: Weights, has: np.ndarray, at: np.ndarray, size: int) -> Weights:
    return {name: np.bincount(at[has], w[has], size) for name, w in weights.items()}


def _of_average(
    fit: Average, taken: np.ndarray, margins: Weights, settings: SamplerSettings
) -> Average:
    size = batch_size(fit.main.draws)
    (family, place), fits, weights = model_places(list(fit.weights.values()), size), {}, {}
    for k, (name, member) in enumerate(fit.fits.items()):
        if len(kept := place[taken[family[taken] == k]]):
            spread = kept[np.arange(len(taken)) * len(kept) // len(taken)]
            fits[name] = resampled(
                member, spread, _among(margins, family == k, place, size), settings
            )
            weights[name] = len(kept) / len(taken)
    return replace(fit, fits=fits, weights=weights)  # type: ignore[arg-type]


def _of_populations(
    fit: Populated, taken: np.ndarray, margins: Weights, settings: SamplerSettings
) -> Fitted:
    def part(one: Fitted, has: np.ndarray) -> Fitted:
        size = batch_size(one.main.draws)
        at = places(has, size)
        if not len(kept := at[taken[has[taken]]]):
            kept, has, at = np.arange(min(size, 20)), np.ones_like(has), np.arange(len(has)) % size
        alone = replace(settings, chains=1, draws=len(kept))
        return resampled(one, kept, _among(margins, has, at, size), alone)

    split, alone = fit.split[taken], ~fit.split | (fit.populations[0].model is None)
    if not split.any():
        at, size = places(alone, batch_size(fit.fit.main.draws)), batch_size(fit.fit.main.draws)
        return resampled(fit.fit, at[taken], _among(margins, alone, at, size), settings)
    populations, table = [], fit.membership.copy()
    for population in fit.populations:
        if isinstance(model := population.model, SmallPopulation):
            kept = places(fit.split, batch_size(model.draws))[taken[split]]
            model = replace(model, draws=pick(model.draws, kept))
        elif model:
            model = part(model, fit.split)
        drawn = {"shares": population.shares[taken], "storms": population.storms[taken]}
        populations.append(replace(population, model=model, **drawn))
    table.iloc[:, 1:] *= split.mean() / fit.split.mean()
    table.iloc[:, 0] = 1 - table.iloc[:, 1:].sum(axis=1)
    changed = {"populations": populations, "split": split, "membership": table}
    return replace(fit, fit=part(fit.fit, alone), settings=settings, **changed)  # type: ignore[arg-type]
