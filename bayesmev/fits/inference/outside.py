"""Draws that were sampled elsewhere, read as a model's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.xp import Values
from bayesmev.engines.convergence import MOST_DIVERGENT, MOST_R_HAT, diagnose
from bayesmev.margins.gev import GevMargins
from bayesmev.margins.history import past_of
from bayesmev.margins.margin import survival_of
from bayesmev.margins.model import MarginModel
from bayesmev.margins.pareto import ParetoMargins
from bayesmev.margins.regressed import RegressedMargins

# The names that the PyMC distributions give to the margins' parameters.
IN_PYMC = {"loc": "mu", "scale": "sigma", "shape": "xi", "rate": "rate"}
BOUNDS = {"scale": (0.0, np.inf), "rate": (0.0, 1.0)}
# So many standard errors from the sample, which chance gives about once in 400.
APART = 3.0
# The chains, and the draws in each.
Shape = tuple[int, int]


def posterior_of(params: Any) -> Mapping:
    """Whole ArviZ data stand for their posterior."""
    found = params["posterior"] if isinstance(params, Mapping) and "posterior" in params else params
    if not isinstance(found, Mapping):
        raise InputError("params must be a mapping from the parameters' names to their draws.")
    # ArviZ's `extract` stacks the chains.
    stacked = isinstance(found, xr.Dataset) and "sample" in found.dims and "chain" in found.coords
    return found.unstack("sample") if stacked else found  # type: ignore[attr-defined]


def divergences(params: Any) -> list[str]:
    known = isinstance(params, Mapping) and "sample_stats" in params
    diverging = np.asarray(params["sample_stats"].get("diverging", False) if known else False)
    return [
        f"{diverging.sum()} of your {diverging.size} draws ended in a divergence, so part of the "
        "posterior may be missed. See the notes of bm.GEV for two remedies."
    ] * bool(diverging.mean() > MOST_DIVERGENT)


def has_margins(params: Mapping) -> bool:
    return all(key in params or IN_PYMC[key] in params for key in ("scale", "shape"))


def dependence_draws(space: Space, params: Mapping) -> tuple[Values, set[Shape]]:
    """With the chains on one axis."""
    draws, shapes = {}, set()
    sampled = (np.shape(params[key]) for key in (*space.slices, *IN_PYMC.values()) if key in params)
    leading = next((shape[:2] for shape in sampled if len(shape) > 1), ())
    for q in space:
        if q.name not in params:
            raise InputError(f"params must be a mapping that holds draws of {q.name!r}.")
        value = _ordered(params[q.name], q.labels)
        if value.ndim <= bool(q.axis):
            value = np.broadcast_to(value, (*leading, *value.shape))
        value = q.checked(value[..., None] if q.axis and q.size == 1 and value.ndim == 2 else value)
        if value.ndim != 2 + bool(q.axis):
            raise InputError(
                f"The draws of {q.name!r} have shape {value.shape}, but need (chain, draw"
                f"{f', {q.axis}' if q.axis else ''}). Select one covariate value or group first."
            )
        shapes.add(value.shape[:2])
        draws[q.name] = value.reshape(-1, *value.shape[2:])
    return draws, shapes


def common_shape(shapes: set[Shape]) -> Shape:
    if len(shapes) != 1 or min(shapes)[1] < 2:
        raise InputError("Every parameter needs the same chains, of at least two draws.")
    return min(shapes)


def _ordered(value: Any, labels: tuple[str, ...]) -> np.ndarray:
    """Chain and draw first, and labelled entries last and in the model's order."""
    if isinstance(value, xr.DataArray) and {"chain", "draw"} <= set(value.dims):
        value = value.transpose("chain", "draw", ...)
        for dim in (dim for dim in value.dims[2:] if dim in value.coords):
            found = list(map(str, value[dim].values))
            if sorted(found) == sorted(labels):
                value = value.isel({dim: [found.index(label) for label in labels]})
                value = value.transpose(..., dim)
    return np.asarray(value)


def margin_draws(
    margins: MarginModel, params: Mapping, shapes: set[Shape], rng: np.random.Generator
) -> tuple[Values, Shape]:
    """A rate that was not sampled is drawn from the sample's counts."""
    maxima = "loc" in margins.estimate
    _require_readable(margins, params, maxima)
    given = {}
    for key in (key for key in IN_PYMC if key in margins.estimate):
        if name := next((name for name in (IN_PYMC[key], key) if name in params), None):
            values = _ordered(params[name], margins.names)
            given[key] = name, checks.floats(values, name, *BOUNDS.get(key, ()))
        elif key != "rate":
            raise InputError(
                f"This sample fits its margins with the dependence, so params needs "
                f"{IN_PYMC[key]!r} too. Or make it with two_step=True or margins=."
            )
    shape = common_shape(shapes | {x.shape[:2] for _, x in given.values() if x.ndim > 1})
    each = {key: _by_row(name, x, shape, margins) for key, (name, x) in given.items()}
    if maxima and given["loc"][0] == "loc":
        each["loc"] = each["loc"] * margins.signs
    if isinstance(margins, RegressedMargins):
        if all(x.shape[1] == 1 for x in each.values()):
            raise InputError(
                "The sample has a formula, but mu, sigma and xi are the same in every row. Save "
                "each row's own as a pm.Deterministic of that name, or leave out the formula."
            )
        return _regressed(margins, each), shape
    for key, x in each.items():
        if np.ptp(x, axis=1).any():
            raise InputError(
                f"The draws of {given[key][0]!r} vary by row. Select one covariate value first; or "
                "for maxima, give the sample a formula= with your covariates."
            )
    direct = {} if maxima else margins.draw_posterior(shape[0] * shape[1], rng) or {}
    return direct | {key: x[:, 0] for key, x in each.items()}, shape


def _require_readable(margins: MarginModel, params: Mapping, maxima: bool) -> None:
    if past_of(margins):
        raise InputError(
            "from_posterior cannot add the sample's history= or beliefs= to your draws. Put them "
            "in your own model, and leave them out of the sample."
        )
    if not isinstance(margins, GevMargins | ParetoMargins) and not (margins.regressed and maxima):
        raise InputError(
            "from_posterior takes a threshold sample without a formula. Make it of the rows in the "
            "conditions that you ask about, and select the draws for those."
        )
    for name in () if maxima else (name for name in ("threshold", "mu") if name in params):
        if not np.allclose(_ordered(params[name], margins.names), margins.thresholds):
            raise InputError(
                f"{name!r} is not the sample's threshold, {margins.thresholds.tolist()}. Make the "
                "sample first, with your thresholds=, and model at its margins.params['loc']. In "
                "rounded data, that lies between two recorded values."
            )


def _by_row(name: str, x: np.ndarray, shape: Shape, margins: MarginModel) -> np.ndarray:
    """As (draw, row, variable), with one row if all are alike."""
    assert margins.source is not None
    dim, rows, given = len(margins.names), len(margins.source), x.shape
    x = x if x.ndim > 1 else x[None, None]
    x = x[..., None] if x.ndim == 2 or (x.ndim == 3 and dim == 1) else x
    x = x[:, :, None] if x.ndim == 3 else x
    if x.ndim != 4 or x.shape[2] not in (1, rows) or x.shape[3] not in (1, dim):
        raise InputError(
            f"The draws of {name!r} have shape {given}, but need (chain, draw), and then axes for "
            f"the sample's {rows:,} rows and its {dim} variable{'s' * (dim > 1)} if they vary."
        )
    return np.broadcast_to(x, (*shape, x.shape[2], dim)).reshape(-1, x.shape[2], dim)


def _regressed(margins: RegressedMargins, each: Values) -> Values:
    """The coefficients of the sample's formula that give each row's own parameters."""
    size, found = len(each["scale"]), {}
    constants: dict[str, list] = {key: [] for key in each}
    effects = []
    for j, (name, regression) in enumerate(margins.regressions.items()):
        columns = regression.columns(margins.record.covariates)
        for key, values in each.items():
            x = np.column_stack(
                [np.ones(len(margins.record)), *([columns[key]] if key in columns else [])]
            )
            y = np.broadcast_to(values[..., j], (size, len(x)))
            y = np.log(y) if key == "scale" else y
            found[key] = y @ np.linalg.pinv(x).T
            if np.abs(found[key] @ x.T - y).max() > 1e-3 * (y.std() + 1e-6):
                raise InputError(
                    f"The sample's formula cannot give the {IN_PYMC[key]!r} of {name!r} that your "
                    "model has in each row. Write the same terms in both, with sigma on the log "
                    "scale and the rows in order of time; or select one covariate value, and leave "
                    "out the formula."
                )
            constants[key].append(np.exp(found[key][:, 0]) if key == "scale" else found[key][:, 0])
        effects += [found[key][:, 1:] for key in regression.matrices]
    return {key: np.column_stack(x) for key, x in constants.items()} | {
        "effects": np.hstack(effects)
    }


def unmixed(draws: Values, chains: int) -> list[str]:
    flat = np.hstack([x.reshape(len(x), -1) for x in draws.values()])
    flat = flat[:, flat.std(axis=0) > 1e-9 * np.abs(flat).mean(axis=0)]
    if len(flat) < 20 * chains or not flat.size:
        return []
    worst = diagnose(flat.reshape(chains, -1, flat.shape[1]))["r_hat"].max()
    return [
        f"Your chains disagree: R-hat is {worst:.3f}, above {MOST_R_HAT}. Sample again with more "
        "tuning and draws before trusting this fit."
    ] * bool(worst > MOST_R_HAT)


def mismatches(margins: MarginModel, draws: Values) -> list[str]:
    """Of the variables whose mean draw misses the sample's rate, or the middle of its tail."""
    assert margins.source is not None
    notes, laws = [], margins.at_average({key: x.mean(axis=0) for key, x in draws.items()})
    for name, law in laws.items():
        y = margins.source.oriented(name)
        y = y[~np.isnan(y)]
        tail, rate = y[y > law.threshold], float(getattr(law, "rate", 1.0))
        places = survival_of(law.exponent_measure(tail)) / rate
        counted = (len(tail) - rate * len(y)) / np.sqrt(rate * len(y))
        notes += [
            f"Your draws for {name!r} do not describe the sample's values. That is as it should be "
            "if you selected other conditions. Otherwise, model the same column, negated if it is "
            "in lower=, and above the sample's own threshold, margins.params['loc']."
        ] * bool(max(abs(counted), abs(places.mean() - 0.5) * np.sqrt(12 * len(tail))) > APART)
    return notes
