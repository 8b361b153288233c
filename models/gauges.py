"""Partial pooling of several gauges' annual maxima, so that a short record borrows from the rest.

Each gauge has its own size. Their relative spreads and their shapes come from common laws. The
gauges are taken as independent, so if they share floods, the intervals are too narrow.
"""

import numpy as np
import pandas as pd
import pymc as pm

import bayesmev as bm


def build(maxima):
    """``maxima`` has a column of positive values for each gauge, with NaN for missing years."""
    year, gauge = np.nonzero(maxima.notna().to_numpy())
    with pm.Model(coords={"gauge": list(maxima)}) as model:

        def pooled(name, centre, doubt, spread):
            offset = pm.Normal(f"{name}_offset", dims="gauge")
            common = pm.Normal(f"{name}_centre", centre, doubt)
            return common + pm.HalfNormal(f"{name}_spread", spread) * offset

        mu = pm.LogNormal("mu", np.log(maxima.median().to_numpy()), 1, dims="gauge")
        ratio = pm.math.exp(pooled("log_ratio", -1, 0.7, 0.2))
        sigma = pm.Deterministic("sigma", mu * ratio, dims="gauge")
        xi = pm.Deterministic("xi", pooled("xi", 0, 0.2, 0.05), dims="gauge")
        bm.GEV("peak", mu[gauge], sigma[gauge], xi[gauge], observed=maxima.to_numpy()[year, gauge])
    return model


def of_gauge(maxima, posterior, name):
    """A fit that answers risk questions for one gauge."""
    draws = {key: posterior[key].sel(gauge=name) for key in ("mu", "sigma", "xi")}
    return bm.from_posterior(bm.BlockMaxima(maxima[name].dropna()), None, draws)


def made_up(lengths=(15, 30, 45, 60, 60), random_seed=1):
    """Gauges of sizes 100, 200 and so on, whose scales are 0.35 of that and whose shape is 0.1."""
    sizes = 100.0 * np.arange(1, len(lengths) + 1)
    peaks = pm.draw(bm.GEV.dist(sizes, 0.35 * sizes, 0.1), max(lengths), random_seed=random_seed)
    peaks[np.arange(len(peaks))[::-1, None] >= lengths] = np.nan
    years = range(2021 - len(peaks), 2021)
    return pd.DataFrame(peaks, years, [f"gauge{k + 1}" for k in range(len(lengths))])


def main():
    maxima = made_up()
    trace = pm.sample(
        model=build(maxima), nuts_sampler="nutpie", chains=4, target_accept=0.99, random_seed=1
    )
    alone = bm.fit(bm.BlockMaxima(maxima["gauge1"].dropna()), random_seed=1)
    print("Alone:", alone.return_level(years=100))
    print("Pooled:", of_gauge(maxima, trace["posterior"], "gauge1").return_level(years=100))


if __name__ == "__main__":
    main()
