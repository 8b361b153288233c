"""An assessment as ArviZ data: the draws that its answers use, and nothing made up."""

from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.numerics.parameters import pick
from bayesmev._core.numerics.xp import Values
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.inference.replicates import stamped, tail_replicates
from bayesmev.margins.margin import ParetoMargin, survival_of
from bayesmev.risk.path_estimator import pool

# The log-likelihood is of at most so many numbers, from each variable's largest values.
MOST_TERMS = 20_000_000


def inference_data(fit: Fitted, rng: np.random.Generator | None = None) -> Any:
    main = fit.main
    assert isinstance(main, Posterior)
    posterior, draws = _of_average(fit) if isinstance(fit, Average) else _of_one(main)
    groups = {"posterior": posterior, "log_likelihood": _log_likelihood(main, draws)}
    if "n_steps" in main.statistics and not isinstance(fit, Average):
        steps = {name: (("chain", "draw"), np.array(x)) for name, x in main.statistics.items()}
        groups["sample_stats"] = xr.Dataset(steps)
    if rng:
        shape, extremes = (main.settings.chains, main.settings.draws), fit.extremes
        both = tail_replicates(extremes.record, extremes.margins.at_average(draws), shape, rng)
        groups["observed_data"], groups["posterior_predictive"] = both
    return stamped(groups)


def _dataset(fit: Posterior, draws: Values) -> xr.Dataset:
    return fit.model.dataset({k: fit.by_chain(x) for k, x in draws.items()}, ("chain", "draw"))


def _of_one(fit: Posterior) -> tuple[xr.Dataset, Values]:
    draws = fit.model.for_questions(fit.sampled, fit.adjust)
    found, averaged = _dataset(fit, draws), []
    if "loc" in draws and not fit.extremes.in_blocks:
        averaged.append("loc is each draw's threshold")
    if {"effects", "threshold_effects"} & set(draws) and fit.extremes.margins.kind == "shrunk":
        averaged.append("an effect is exactly zero in the draws that leave it out")
    if "a" in found and "given" in found.dims:
        found["lasting"] = 1 * ((found["a"] == 1) & (found["b"] == 0))
        averaged.append("lasting is 1 where a draw takes a pair's dependence to last")
    return found.assign_attrs(averaged="; ".join(averaged)), draws


def _of_average(fit: Average) -> tuple[xr.Dataset, Values]:
    """Each draw is one family's. The others' parameters are there too, and are not used in it."""
    fits, weights = (
        [one for one in fit.fits.values() if isinstance(one, Posterior)],
        list(fit.weights.values()),
    )
    each, main = [one.model.for_questions(one.sampled, one.adjust) for one in fits], fits[0]
    size = main.settings.size
    family, place = np.divmod(
        pool([k * size + np.arange(size) for k in range(len(fits))], weights), size
    )
    keys = [key for key in each[0] if key in fit.extremes.margins.estimate]
    draws = {key: np.array([drawn[key] for drawn in each])[family, place] for key in keys}
    parts = [xr.Dataset({"family": (("chain", "draw"), main.by_chain(family))})]
    for name, one, drawn in zip(fit.fits, fits, each, strict=True):
        found = _dataset(one, pick(drawn, place) | draws)
        parts.append(found.rename({q.name: f"{name}_{q.name}" for q in one.model.space}))
    averaged = f"family is each draw's place in {list(fit.fits)}"
    return xr.merge(parts, join="exact", compat="override").assign_attrs(averaged=averaged), draws


def _log_likelihood(fit: Posterior, draws: Values) -> xr.Dataset:
    """Of each variable's maxima, or of its values given that they pass every draw's threshold."""
    record, size, terms, owners = fit.extremes.record, fit.settings.size, [], []
    for name, margin in fit.extremes.margins.at_average(draws).items():
        each, y = margin.take(np.arange(size)[:, None]), record.oriented(name)
        y, most = np.sort(y[~np.isnan(y)]), MOST_TERMS // (size * len(record.names))
        start = (
            np.max(margin.start)
            if isinstance(margin, ParetoMargin)
            else getattr(margin, "floor", -np.inf)
        )
        start = max(start, y[-most - 1]) if len(y) > most else start
        y, step = y[y > start], 1e-6 * y.std()
        beyond = [
            survival_of(each.exponent_measure(at))
            for at in (y, y + step, np.nextafter(max(start, -1e300), np.inf))
        ]
        terms.append(np.log(np.maximum((beyond[0] - beyond[1]) / step / beyond[2], 1e-300)))
        owners += [name] * len(y)
    coords = {"obs": np.arange(len(owners)), "of": ("obs", owners)}
    return xr.Dataset({"tails": (("chain", "draw", "obs"), fit.by_chain(np.hstack(terms)))}, coords)
