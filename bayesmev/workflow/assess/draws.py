"""An assessment as ArviZ data: the draws that its answers use, and nothing made up."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.numerics.parameters import batch_size, pick
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.populations.small import SmallPopulation
from bayesmev.dependence.varying.following import AXIS, EFFECTS
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.populated import Populated, model_places, places
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.inference.replicates import stamped, tail_replicates
from bayesmev.margins.margin import ParetoMargin, survival_of

# The log-likelihood is of at most so many numbers, from each variable's largest values.
MOST_TERMS = 20_000_000


def inference_data(fit: Fitted, rng: np.random.Generator | None = None) -> Any:
    main = fit.main
    assert isinstance(main, Posterior)
    posterior, draws = _of_any(fit)
    main = replace(main, settings=fit.settings) if isinstance(fit, Populated) else main
    groups = {"posterior": posterior, "log_likelihood": _log_likelihood(main, draws)}
    if "n_steps" in main.statistics and fit is main:
        steps = {name: (("chain", "draw"), np.array(x)) for name, x in main.statistics.items()}
        groups["sample_stats"] = xr.Dataset(steps)
    if rng:
        shape, extremes = (main.settings.chains, main.settings.draws), main.extremes
        both = tail_replicates(
            extremes.margins.fitted_rows or extremes.record,
            extremes.margins.at_average(draws),
            shape,
            rng,
        )
        groups["observed_data"], groups["posterior_predictive"] = both
    return stamped(groups)


def _dataset(fit: Posterior, draws: Values) -> xr.Dataset:
    return fit.model.dataset({k: fit.by_chain(x) for k, x in draws.items()}, ("chain", "draw"))


def _of_any(fit: Fitted) -> tuple[xr.Dataset, Values]:
    if isinstance(fit, Populated):
        return _of_populations(fit)
    return _of_average(fit) if isinstance(fit, Average) else _of_one(fit)  # type: ignore[arg-type]


def _of_populations(fit: Populated) -> tuple[xr.Dataset, Values]:
    """The leading fit's variables have their usual names, and the others' a prefix."""
    axes, shape = ("chain", "draw"), (fit.settings.chains, fit.settings.draws)
    parts, said = [xr.Dataset({"split": (axes, 1 * fit.split.reshape(shape))})], ""
    for name, (one, has) in fit.fits.items():
        found, drawn = _of_any(one)
        at = places(has, batch_size(drawn))
        where = np.divmod(at.reshape(shape), found.sizes["draw"])
        found = found.rename(chain="c", draw="d").isel(
            c=xr.Variable(axes, where[0]), d=xr.Variable(axes, where[1])
        )
        if one is fit.leading:
            draws, said = pick(drawn, at), found.attrs["averaged"]
        else:
            private = [key for key in found.variables if key not in ("variable", "given")]
            found = found.rename({key: f"{name or 'unsplit'}_{key}" for key in private})
        parts.append(found)
    for population in fit.populations:
        arrays: dict[str, Any] = {"storms": (axes, population.storms.reshape(shape))}
        if isinstance(population.model, SmallPopulation):
            each = pick(population.model.draws, places(fit.split, int(fit.split.sum())))
            arrays |= {k: ((*axes, "variable"), x.reshape(*shape, -1)) for k, x in each.items()}
        parts.append(xr.Dataset({f"{population.name}_{key}": x for key, x in arrays.items()}))
    said = "; ".join(filter(None, [said, "split is 1 where a draw has several storm populations"]))
    return xr.merge(parts, join="exact", compat="override").assign_attrs(averaged=said), draws


def _of_one(fit: Posterior) -> tuple[xr.Dataset, Values]:
    draws = fit.model.for_questions(fit.sampled, fit.adjust)
    found, averaged = _dataset(fit, draws), []
    if "loc" in draws and not fit.extremes.in_blocks:
        averaged.append("loc is each draw's threshold")
    if {"effects", "threshold_effects"} & set(draws) and fit.extremes.margins.kind == "shrunk":
        averaged.append("an effect is exactly zero in the draws that leave it out")
    if EFFECTS in found and getattr(fit.model, "shrunk", False):
        averaged.append(f"{EFFECTS} are exactly zero in the draws that leave a term out")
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
    family, place = model_places(weights, size)
    keys = [key for key in each[0] if key in fit.extremes.margins.estimate]
    draws = {key: np.array([drawn[key] for drawn in each])[family, place] for key in keys}
    parts = [xr.Dataset({"family": (("chain", "draw"), main.by_chain(family))})]
    for name, one, drawn in zip(fit.fits, fits, each, strict=True):
        found = _dataset(one, pick(drawn, place) | draws)
        own = [q.name for q in one.model.space] + [AXIS] * (AXIS in found.dims)
        parts.append(found.rename({key: f"{name}_{key}" for key in own}))
    averaged = f"family is each draw's place in {list(fit.fits)}"
    return xr.merge(parts, join="exact", compat="override").assign_attrs(averaged=averaged), draws


def _log_likelihood(fit: Posterior, draws: Values) -> xr.Dataset:
    """Of each variable's maxima, or of its values given that they pass every draw's threshold."""
    record = fit.extremes.margins.fitted_rows or fit.extremes.record
    size, terms, owners = fit.settings.size, [], []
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
