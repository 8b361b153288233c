"""Partial pooling: each season (or site) has its own dependence, drawn from a common law."""

import numpy as np
import pymc as pm

import bayesmev as bm


def build(angles):
    """``angles`` maps each group's name to its angles of the same two variables."""
    group = np.repeat(np.arange(len(angles)), [len(own) for own in angles.values()])
    with pm.Model(coords={"group": list(angles)}) as model:
        centre, spread = pm.Normal("centre", 0, 1), pm.HalfNormal("spread", 0.5)
        # With a hundred angles or so in each group, this centred form samples best.
        log_lam = pm.Normal("log_lam", centre, spread, dims="group")
        lam = pm.Deterministic("lam", pm.math.exp(log_lam), dims="group")
        bm.HuslerReiss("w", lam=lam[group, None], observed=np.vstack(list(angles.values())))
    return model


def of_group(sample, posterior, name):
    """A fit that answers risk questions for one group, with that group's own margins."""
    return bm.from_posterior(
        sample, "husler_reiss", {"lam": posterior["lam"].sel(group=name)}, random_seed=1
    )


def main():
    samples = {
        season: bm.RadialExcesses(
            bm.datasets.load(f"leeds_{season}")[["NO", "PM10"]], k=80, margin_quantile=0.7
        )
        for season in ("winter", "summer")
    }
    model = build({season: sample.angles for season, sample in samples.items()})
    trace = pm.sample(
        model=model, nuts_sampler="nutpie", chains=4, target_accept=0.99, random_seed=1
    )
    for season, sample in samples.items():
        print(season, of_group(sample, trace["posterior"], season).chi())


if __name__ == "__main__":
    main()
