"""A region's posterior at places with no gauge."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import spatial

from bayesmev._core.errors import InputError
from bayesmev.fits.inference.pooled import Pooled
from bayesmev.margins.pooled.maxima import site_values
from bayesmev.margins.pooled.region import PARAMETERS
from bayesmev.records.sites import Sites, distances
from bayesmev.risk.context import Doubt
from bayesmev.workflow.pool.fitting import posterior_of_sites


def predicted(fit: Pooled, places: Sites, rng: np.random.Generator) -> Pooled:
    """A place with a gauged site's name keeps that site's own draws."""
    region, posterior, hypers = fit.region, fit.fit, fit.hypers
    known, fields = region.of_laws(posterior.draws), region.fields(places)
    drawn = np.empty((len(known), 3, len(places.names)))
    for k, hyper in enumerate(hypers):
        drawn[k :: len(hypers)] = fields.given_first(known[k :: len(hypers)], hyper, rng)
    for j, name in enumerate(places.names):
        if name in region.sites.names:
            i = region.sites.names.index(name)
            if any(x[i] != places.columns[key][j] for key, x in region.sites.columns.items()):
                raise InputError(
                    f"{name!r} is a gauged site, with other coordinates or covariates than these. "
                    "Give the new place another name."
                )
            drawn[..., j] = known[..., i]
    margins = posterior.extremes.margins
    shared = next(iter(margins.settings["regressions"].values())).matrices
    others = {k: x for k, x in posterior.draws.items() if k not in (*PARAMETERS, "effects")}
    draws = site_values(region.laws(drawn), fit.effects, shared)
    draws |= others if len(places.names) > 1 else {}
    gauged, size = margins.in_units(posterior.extremes.record), len(places.names)
    units = set(gauged.units.values())
    record = replace(
        gauged,
        names=places.names,
        values=np.full((len(gauged), size), np.nan),
        signs=np.full(size, gauged.signs[0]),
        units=dict.fromkeys(places.names, *units) if len(units) == 1 else {},
        storm_gaps=dict.fromkeys(places.names, 0.0),
    )
    found = posterior_of_sites(record, places, draws, shared, posterior.settings, [])
    strays = (doubt for doubt in fit.doubts if doubt.names[0] in places.names)
    return replace(fit, fit=found, doubts=(*strays, *_outside(places, region.sites)), places=places)


def _outside(places: Sites, gauged: Sites) -> Iterator[Doubt]:
    """Beyond a tenth of a column's range, or twice as far from a gauge as any gauge is."""
    causes = {}
    for key, x in gauged.columns.items():
        new = places.columns[key]
        if x.dtype.kind == "U":
            if unseen := sorted(set(new.tolist()) - set(x.tolist())):
                raise InputError(f"No gauged site has the {key} {unseen[0]!r}.")
        elif key not in gauged.coordinates or not gauged.on_earth:
            said = f"its {key} is outside the gauged sites' {x.min():g} to {x.max():g}"
            causes[said] = np.abs(new - (x.min() + x.max()) / 2) > 0.6 * np.ptp(x)
    if gauged.coordinates:
        widest = spatial.KDTree(gauged.points).query(gauged.points, 2)[0].max()
        nearest = distances(places.points, gauged.points).min(axis=1)
        causes["it is far from every gauge"] = nearest > 2 * widest
    for j, name in enumerate(places.names):
        if cause := next((said for said, where in causes.items() if where[j]), None):
            yield Doubt(
                (name,),
                f"The answers for {name!r} are an extrapolation: {cause}. Add gauges like it to "
                "the region, even short ones.",
            )
