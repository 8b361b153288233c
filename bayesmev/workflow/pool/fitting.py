"""The posterior of a region: its dependence, its fields and its shared terms, each in turn."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial.distance import squareform

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import STRAY_ALARM
from bayesmev.dependence.censored import MaximaExtremes
from bayesmev.dependence.single import MarginAlone
from bayesmev.dependence.spatial.likelihood import log_pair_density
from bayesmev.dependence.spatial.model import SitesModel
from bayesmev.engines.maximum import Maximum, search_maximum
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference.pooled import Pooled
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.pooled import scores
from bayesmev.margins.pooled.fields import Smoother
from bayesmev.margins.pooled.maxima import RegionalMaxima, site_margins, site_values
from bayesmev.records.record import Record
from bayesmev.records.sites import Sites
from bayesmev.risk.context import Doubt

ROUNDS, MOST_STEPS, SETTLED = 3, 60, 0.02
LEAST_SHARED_YEARS = 10


def model_of_sites(
    record: Record, sites: Sites, values: Values, shared: Mapping[str, ModelMatrix]
) -> SitesModel | MarginAlone:
    margins, size = site_margins(record, values, shared), len(record.names)
    assert margins.source is not None
    extremes = MaximaExtremes(
        record=margins.source,
        margins=margins,
        levels=np.full(size, -np.inf),
        pairwise=True,
        saved_warnings=record.warnings,
    )
    name = "brown_resnick" if sites.coordinates else "husler_reiss"
    return SitesModel(extremes, name, points=sites.points) if size > 1 else MarginAlone(extremes)


def posterior_of_sites(
    record: Record,
    sites: Sites,
    draws: Values,
    shared: Mapping[str, ModelMatrix],
    settings: SamplerSettings,
    notes: list[str],
) -> Posterior:
    point = {key: np.median(value, axis=0) for key, value in draws.items()}
    model = model_of_sites(record, sites, point, shared)
    notes = notes + (model.place_warnings if isinstance(model, SitesModel) else [])
    return Posterior(
        model=model, point=point, fit_warnings=tuple(notes), sampled=draws, settings=settings
    )


def _dependence(maxima: RegionalMaxima, start: Maximum | None) -> tuple[Maximum, np.ndarray]:
    """Its pairwise maximum, and the correlations that it gives to the sites' scores."""
    values = site_values(maxima.laws, maxima.effects, maxima.shared)
    model = model_of_sites(maxima.record, maxima.region.sites, values, maxima.shared)
    assert isinstance(model, SitesModel)
    maximum = search_maximum(model.likelihood(False), [start.values] if start else None)[0]
    lam, shape = squareform(model.family.shown(maximum.values)["lam"]), maxima.laws["shape"]
    found = scores.correlations(float(np.median(shape)), log_pair_density, lam)
    return maximum, maxima.calibrated(found)


def _settled(maxima: RegionalMaxima, smoother: Smoother) -> tuple[RegionalMaxima, float]:
    """With how far it still is from its mode, in errors of a site's own estimate."""
    errors, left = np.sqrt(smoother.noise.diagonal()), np.inf
    for _ in range(MOST_STEPS):
        target = smoother.mean(maxima.evidence)
        before, maxima = maxima, maxima.towards(target)
        moved = np.abs(maxima.effects - before.effects).max(initial=0)
        if (left := np.max(np.abs(target - before.fields.ravel()) / errors)) + 10 * moved < SETTLED:
            break
    return maxima, left


def _strays(maxima: RegionalMaxima, chances: np.ndarray) -> tuple[Doubt, ...]:
    return tuple(
        Doubt(
            (name := maxima.record.names[j],),
            f"The site {name!r} does not belong: its maxima are unlike what the other sites "
            "predict for it. Check its units, its place and its record. If they are right, add a "
            "covariate that sets it apart, or leave it out and fit it alone.",
        )
        for j in np.argsort(chances)
        if chances[j] < STRAY_ALARM / len(chances)
    )


def pooled(maxima: RegionalMaxima, settings: SamplerSettings) -> Pooled:
    rng, fields, region = settings.rng(1), maxima.region.fields(), maxima.region
    hyper, maximum = np.tile([-1.0, -1.5, 0.0], (3, 1)), None
    for _ in range(ROUNDS):
        maximum, correlations = _dependence(maxima, maximum)
        smoother = Smoother(fields, maxima.noise(correlations), hyper).at_mode(maxima.evidence)
        hyper, (maxima, left) = smoother.hyper, _settled(maxima, smoother)
    assert maximum is not None
    if not left < 1:
        raise InputError(
            "The pooled fit does not settle. Some sites' maxima are probably far from a GEV law, "
            "or hold recording errors; look at their largest and smallest values."
        )
    seen, size = maxima.evidence, settings.size
    hypers = smoother.hyper_draws(seen, rng)[:size]
    errors = np.linalg.cholesky(smoother.noise) @ rng.standard_normal((len(seen), size))
    drawn = np.empty((size, *maxima.fields.shape))
    for k, each in enumerate(hypers):
        drawn[k :: len(hypers)] = smoother.at(each).draws(seen, errors[:, k :: len(hypers)], rng)
    effects = np.empty((size, 0))
    if maxima.shared:
        covariance = maxima.effects_covariance(correlations)
        effects = rng.multivariate_normal(maxima.effects, covariance, size)
    draws = site_values(maxima.with_effects(region.laws(drawn), effects), effects, maxima.shared)
    u = rng.multivariate_normal(maximum.optimum.point, maximum.sandwich, size, check_valid="ignore")
    draws |= maximum.space.draws(np.clip(u, *maximum.space.search_box.T))
    together = np.sum(np.sum(~np.isnan(maxima.record.values), axis=1) > 1)
    notes = [
        f"Only {together} years were recorded at more than one site, so answers about several "
        "sites at once rest on little. Those about one site are not affected."
    ] * bool(together < LEAST_SHARED_YEARS)
    fit = posterior_of_sites(maxima.record, region.sites, draws, maxima.shared, settings, notes)
    return Pooled(fit, region, hypers, effects, _strays(maxima, smoother.chances(seen, rng)))
