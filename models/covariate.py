"""Dependence that varies with a covariate: does NO follow NO2 more closely when ozone is high?

The margins are taken as the same on all days; only the dependence varies.
"""

import numpy as np
import pymc as pm

import bayesmev as bm


def build(angles, covariate):
    """A logistic model whose alpha has a logit that is linear in a standardised covariate."""
    with pm.Model(coords={"obs": range(len(angles)), "variable": list(angles)}) as model:
        intercept, slope = pm.Normal("intercept", 0, 1.5), pm.Normal("slope", 0, 1)
        alpha = pm.math.sigmoid(intercept + slope * np.asarray(covariate))
        bm.Logistic("w", alpha=alpha, observed=angles, dims=("obs", "variable"))
    return model


def at(sample, posterior, covariate):
    """A fit that answers risk questions at one value of the covariate."""
    alpha = 1 / (1 + np.exp(-posterior["intercept"] - posterior["slope"] * covariate))
    return bm.from_posterior(sample, "logistic", {"alpha": alpha}, random_seed=1)


def main():
    air = bm.datasets.load("leeds_winter")
    sample = bm.RadialExcesses(air[["NO", "NO2"]], k=100, margin_quantile=0.7, per_year=120)
    ozone = (air["O3"] - air["O3"].mean()) / air["O3"].std()
    model = build(sample.angles, ozone[sample.angles.index])
    posterior = pm.sample(model=model, nuts_sampler="nutpie", chains=4, random_seed=1)["posterior"]
    for level in (-1, 1):
        print(
            f"Ozone at {level:+} sd:",
            at(sample, posterior, level).probability("NO2 > 75", given="NO > 400"),
        )


if __name__ == "__main__":
    main()
