"""Replicates of a fit's data, one for each posterior draw, for ArviZ's predictive checks."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesmev.families.base import Family
from bayesmev.families.simulation import draw_angles
from bayesmev.margins.margin import Margin, intensity_of, survival_of
from bayesmev.numerics.parameters import batch_size, chunks, pick
from bayesmev.numerics.points import uniforms
from bayesmev.numerics.xp import Values
from bayesmev.samples.table import Table


def replicate_angles(
    family: Family, draws: Values, k: int, chains: int, rng: np.random.Generator
) -> xr.Dataset:
    own = {q.name: draws[q.name] for q in family.space}
    w = [
        draw_angles(family, pick(own, (rows, None)), (rows.stop - rows.start, k), rng)
        for rows in chunks(batch_size(own), k * family.dim**2)
    ]
    by_chain = np.concatenate(w).reshape(chains, -1, k, family.dim)
    coords = {"obs": np.arange(k), "variable": list(family.names)}
    return xr.Dataset({"w": (("chain", "draw", *coords), by_chain)}, coords)


def replicate_tails(
    table: Table, margins: Mapping[str, Margin], shape: tuple[int, int], rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """Each variable's values beyond its threshold, and as many from each draw of its margin."""
    observed, replicated, size = xr.Dataset(), xr.Dataset(), shape[0] * shape[1]
    for j, (name, margin) in enumerate(margins.items()):
        rows = np.flatnonzero(margin.sign * table.column(name) > margin.threshold)
        each = margin.take(np.arange(size)[:, None])
        start = survival_of(each.intensity(np.nextafter(max(margin.threshold, -1e300), np.inf)))
        drawn = margin.sign * each.level(intensity_of(start * uniforms(rng, (size, len(rows)))))
        # A slash would be read as a path in ArviZ 1's tree.
        key, dim = f"tail_{name}".replace("/", "_"), f"row_of_{j}"
        observed[key] = xr.DataArray(table.column(name)[rows], {dim: rows}, dim)
        replicated[key] = xr.DataArray(
            drawn.reshape(*shape, -1), {dim: rows}, ("chain", "draw", dim)
        )
    return observed, replicated
