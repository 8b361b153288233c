"""A Brown–Resnick model: Hüsler–Reiss, with a variogram that grows as a power of distance.

Two parameters serve any number of sites (Kabluchko, Schlather and de Haan 2009).
"""

import numpy as np
import pandas as pd
import pymc as pm
from scipy.spatial.distance import pdist

import bayesmev as bm


def build(angles, sites):
    """``sites`` holds one row of coordinates for each column of ``angles``, in the same order."""
    distance = pdist(sites)
    with pm.Model() as model:
        reach = pm.LogNormal("reach", np.log(np.median(distance)), 1.5)
        # A power below 2 makes the variogram valid for every set of sites.
        power = pm.Uniform("power", 0, 2)
        lam = pm.Deterministic("lam", (distance / reach) ** (power / 2) / 2)
        bm.HuslerReiss("w", lam=lam, observed=angles)
    return model


def simulated_network(years=2000):
    """Six gauges, with a reach of 40 km and a power of 1."""
    sites = np.random.default_rng(1).uniform(0, 100, (6, 2))
    z = bm.family("husler_reiss", lam=np.sqrt(pdist(sites) / 40) / 2).max_stable(
        years, random_seed=1
    )
    return pd.DataFrame(40 + 10 * np.log(z), columns=list("ABCDEF")), sites


def main():
    rain, sites = simulated_network()
    sample = bm.RadialExcesses(rain, per_year=1)
    trace = pm.sample(
        model=build(sample.angles, sites), nuts_sampler="nutpie", chains=4, random_seed=1
    )
    fit = bm.from_posterior(sample, "husler_reiss", trace["posterior"], random_seed=1)
    print(fit.return_level("(A + B + C + D + E + F) / 6", years=100))


if __name__ == "__main__":
    main()
