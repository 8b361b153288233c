"""Simulation-based calibration (Talts et al. 2018): the truth's rank among the draws is uniform.

The priors are narrower than the defaults, which reach values where angles underflow. The
bijections, likelihoods and sampler are the ones that ``bm.fit`` uses.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

import bayesmev as bm
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.priors import Beta, LogNormal, Normal, TanhNormal
from bayesmev._core.parts import fronted, part_of
from bayesmev.dependence import make_model
from bayesmev.engines.sampling import SamplerSettings, sample_posterior
from bayesmev.engines.target import Target
from bayesmev.families import FAMILIES, make_family
from bayesmev.families.copulas import COPULAS
from bayesmev.families.fixed import FixedFamily
from bayesmev.families.frozen import FrozenFamily
from bayesmev.margins import gpd
from bayesmev.margins.gpd_fit import draw_tail
from benchmarks import laws
from benchmarks.harness import publish, study

# A model's place in the list seeds its runs, so later families go last.
LATER = ["extremal_skew_t", "bernstein"]
MODELS = [
    *(name for name in FAMILIES if name not in LATER),
    "margins",
    "censored",
    *COPULAS,
    *LATER,
]
KEPT, THINNING, BINS, FALSE_ALARM = 39, 6, 8, 0.01
PRIORS = {
    LogNormal: LogNormal(0.0, 0.6),
    TanhNormal: TanhNormal(0.8),
    "shape": Normal(0.0, 0.2),
    "rate": Beta(40.0, 160.0),
    "alpha": Beta(3.0, 3.0),
}


def narrowed(space):
    def prior(q):
        if q.name == "concentration" or (q.name == "nu" and q.domain.low == 1):
            return replace(q.prior, sigma=0.6)
        if q.name == "alpha" and q.domain.low < 0:
            return q.prior
        bounded = q.domain.high == 1 and q.name in ("alpha", "beta")
        return (
            PRIORS["alpha"] if bounded else PRIORS.get(type(q.prior), PRIORS.get(q.name, q.prior))
        )

    return Space([replace(q, prior=prior(q)) for q in space])


def from_prior(space, rng):
    values = {}
    for q in space:
        draws = q.prior.draw(rng, (2000, q.size))
        with np.errstate(all="ignore"):
            valid = q.domain.inside(draws).all(axis=1) & q.domain.holds(draws, {})
        values[q.name] = np.asarray(q.natural(draws[valid][0]))
    return values


def angular_case(name, rng):
    family = make_family(name, ["x1", "x2", "x3"][: min(3, FAMILIES[name].dims[1])])
    truth = from_prior(narrowed(family.space), rng)
    return truth, part_of(
        bm.Angles(fronted(FrozenFamily, FixedFamily(family, truth)).rvs(15, rng))
    ).likelihood(family, True)


def censored_case(rng):
    truth = {key: PRIORS[key].draw(rng, (2,)) for key in ("shape", "rate")}
    truth |= {"scale": PRIORS[LogNormal].draw(rng, (2,)), "alpha": PRIORS["alpha"].draw(rng, ())}
    survival = -np.expm1(
        -1 / bm.family("logistic", alpha=truth["alpha"], dim=2).max_stable(200, rng)
    )
    # Below the threshold, zero, any negative value will do.
    data = (
        truth["scale"]
        * np.expm1(truth["shape"] * np.log(truth["rate"] / survival))
        / truth["shape"]
    )
    sample = bm.ThresholdExcesses(data, thresholds=0.0)
    return truth, part_of(sample).likelihood(make_family("logistic", sample.names), True)


def copula_case(name, rng):
    space = narrowed(COPULAS[name](["x1", "x2"]).space)
    truth = from_prior(space, rng)
    if name.startswith("inverted"):
        law = bm.family(name.removeprefix("inverted_"), dim=2, **truth)
        uniform = -np.expm1(-1 / law.max_stable(100, rng))
    else:
        uniform = laws.elliptical(truth["rho"][0], truth.get("nu")).simulate(100, rng)
    sample = bm.ThresholdExcesses(uniform, 0.6, margins=stats.uniform())
    return truth, make_model(part_of(sample), name).likelihood(True)


def margin_ranks(rng):
    shape = stats.truncnorm(-1 / gpd.SHAPE_PRIOR.sigma, np.inf, 0, gpd.SHAPE_PRIOR.sigma).rvs(
        random_state=rng
    )
    scale = rng.lognormal(0, gpd.LOG_SCALE_SD)
    scales, shapes = draw_tail(
        stats.genpareto(shape, 0, scale).rvs(15, random_state=rng), KEPT, rng, centre=1.0
    )
    return {"scale": np.sum(scales < scale), "shape": np.sum(shapes < shape)}


def one_run(model, seed):
    rng = np.random.default_rng([MODELS.index(model), seed])
    if model == "margins":
        ranks = margin_ranks(rng)
    else:
        case = copula_case if model in COPULAS else angular_case
        truth, likelihood = censored_case(rng) if model == "censored" else case(model, rng)
        space = narrowed(likelihood.space)
        settings = SamplerSettings(KEPT * THINNING, 150, 1, 0.85, seed)
        target = Target(space, likelihood.total, likelihood.starts())
        draws = sample_posterior(target, settings, False).draws
        if model == "dirichlet_mixture":
            draws, truth = (likelihood.family.in_order(own) for own in (draws, truth))
        below = space.flatten(draws)[::THINNING] < space.flatten(truth)
        ranks = dict(zip(space.entries, below.sum(axis=0), strict=True))
    return [{"model": model, "parameter": key, "rank": int(rank)} for key, rank in ranks.items()]


def p_values(ranks):
    """Pearson's test of uniformity, for each parameter of each model."""

    def test(own):
        return stats.chisquare(np.bincount(own * BINS // (KEPT + 1), minlength=BINS)).pvalue

    return ranks.groupby(["model", "parameter"], sort=False)["rank"].apply(test)


def run(runs, workers):
    runs = runs or 200
    found = p_values(
        study("calibration", one_run, [(m, s) for s in range(runs) for m in MODELS], workers)
    )
    limit = FALSE_ALARM / len(found)
    table = [
        {
            "model": f"`{model}`" if model in FAMILIES | COPULAS else model,
            "runs": runs,
            "parameters": len(own),
            "smallest p": f"{own.min():.2g}",
            f"above {limit:.1g}": "yes" if own.min() > limit else "**no**",
        }
        for model, own in found.groupby("model", sort=False)
    ]
    publish("calibration", pd.DataFrame(table))
