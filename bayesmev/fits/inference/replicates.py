"""A posterior as ArviZ data, with replicates of its own data on request."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core.numerics.parameters import batch_size, chunks, pick
from bayesmev._core.numerics.points import uniforms
from bayesmev._core.numerics.xp import Values
from bayesmev._version import __version__
from bayesmev.distributions import compat
from bayesmev.families.base import Family
from bayesmev.families.simulation import draw_angles
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.margins.margin import Margin, measure_of, survival_of
from bayesmev.records.record import Record

# The most numbers in a log-likelihood group whose rows are repeated: 400 MB.
MOST_TERMS = 50_000_000


def inference_data(fit: Posterior, rng: np.random.Generator | None = None) -> Any:
    """With a generator, it has a posterior predictive group."""
    groups = {"posterior": fit.dataset, "log_likelihood": _by_row(fit.log_likelihood)}
    arrays = {name: (("chain", "draw"), np.array(value)) for name, value in fit.statistics.items()}
    groups["sample_stats"], shape = xr.Dataset(arrays), (fit.settings.chains, fit.settings.draws)
    if (angles := fit.extremes.observed) is not None:
        groups["observed_data"] = angles
        if rng:
            # These are the draws that the log-likelihood is for, which LOO's checks rely on.
            family, draws = fit.model.fixed(fit.point).family, fit.unadjusted or fit.sampled
            groups["posterior_predictive"] = _angles(
                family, draws, angles.sizes["obs"], shape[0], rng
            )
    elif rng:
        both = tail_replicates(
            fit.extremes.record, fit.extremes.margins.at_average(fit.sampled), shape, rng
        )
        groups["observed_data"], groups["posterior_predictive"] = both
    return stamped(groups)


def stamped(groups: Mapping[str, xr.Dataset]) -> Any:
    stamp = {"modeling_interface": "bayesmev", "modeling_interface_version": __version__}
    return compat.inference_data(
        {k: group.assign_attrs(stamp) for k, group in groups.items() if group}
    )


def _by_row(terms: xr.Dataset) -> xr.Dataset:
    """ArviZ takes each column for one observation, so all rows are written out, or none."""
    if "count" not in terms.coords:
        return terms.copy(deep=True)
    counts = terms["count"].values
    if counts.max() > 1 and counts.sum() * terms.sizes["chain"] * terms.sizes["draw"] > MOST_TERMS:
        return xr.Dataset()
    rows = np.repeat(np.arange(len(counts)), counts)
    return terms.isel(obs=rows).assign_coords(
        obs=np.arange(len(rows)), count=("obs", np.ones_like(rows))
    )


def _angles(
    family: Family, draws: Values, k: int, chains: int, rng: np.random.Generator
) -> xr.Dataset:
    params = family.space.among(draws)
    w = [
        draw_angles(family, pick(params, (rows, None)), (rows.stop - rows.start, k), rng)
        for rows in chunks(batch_size(params), k * family.dim**2)
    ]
    by_chain = np.concatenate(w).reshape(chains, -1, k, family.dim)
    coords = {"obs": np.arange(k), "variable": list(family.names)}
    return xr.Dataset({"w": (("chain", "draw", *coords), by_chain)}, coords)


def tail_replicates(
    record: Record, margins: Mapping[str, Margin], shape: tuple[int, int], rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """Each variable's values beyond its threshold, and as many from each draw of its margin."""
    observed, replicated, size = xr.Dataset(), xr.Dataset(), shape[0] * shape[1]
    for j, (name, margin) in enumerate(margins.items()):
        rows = np.flatnonzero(margin.sign * record.column(name) > margin.threshold)
        each = margin.take(np.arange(size)[:, None])
        start = survival_of(
            each.exponent_measure(np.nextafter(max(margin.threshold, -1e300), np.inf))
        )
        drawn = margin.sign * each.level(measure_of(start * uniforms(rng, (size, len(rows)))))
        # A slash would be read as a path in ArviZ 1's tree.
        key, dim = f"tail_{name}".replace("/", "_"), f"row_of_{j}"
        observed[key] = xr.DataArray(record.column(name)[rows], {dim: rows}, dim)
        replicated[key] = xr.DataArray(
            drawn.reshape(*shape, -1), {dim: rows}, ("chain", "draw", dim)
        )
    return observed, replicated
