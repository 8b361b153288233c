"""Grids: how often their intervals hold, how they agree with ``assess``, and what they cost."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayesmev as bm
from bayesmev._core.parallel import in_worker
from benchmarks.harness import in_new_process, peer, publish, study

QUIET = {"random_seed": 1, "progressbar": False}
YEARS = np.arange(1965, 2025)
GMST = xr.DataArray(1.2 * np.linspace(0, 1, 60) ** 1.5, {"year": YEARS}, name="gmst")
CELLS = 500
SHIFTING, SCALING = ({"formula": {key: "gmst"}, "covariates": GMST} for key in ("loc", "scaling"))


class Largest:
    """The law of the largest of so many values."""

    def __init__(self, law, count):
        self.law, self.count = law, count

    def ppf(self, p):
        return self.law.ppf(p ** (1 / self.count))

    def cdf(self, x):
        return self.law.cdf(x) ** self.count


class WithHurricanes:
    """Gumbel maxima, and in one year of twenty a storm of a heavier kind."""

    def cdf(self, x):
        return stats.gumbel_r(30, 4).cdf(x) * np.exp(-0.05 * stats.gamma(4, 30, 8).sf(x))

    def ppf(self, p):
        levels = np.linspace(0, 400, 40_000)
        return np.interp(p, self.cdf(levels), levels)


def gev(rng, low=-0.3, high=0.3, loc=30):
    return stats.genextreme(-rng.uniform(low, high, (CELLS, 1)), loc, 4)


# Each kind's law at a temperature of zero, its shift and its growth for each degree, and options.
KINDS = {
    "GEV, shapes from -0.3 to 0.3": (gev, 0, 0, {}),
    "the same, as one plain GEV law": (gev, 0, 0, {"formula": None, "populations": None}),
    "the same, with an unnamed trend": (gev, 5, 0, {}),
    "hottest of 90 normal days, `loc`": (lambda _: Largest(stats.norm(25, 4), 90), 2, 0, SHIFTING),
    "wettest of 120 gamma days, `scaling`": (
        lambda _: Largest(stats.gamma(0.7, 0, 8), 120), 0, 0.07, SCALING
    ),
    "unlabelled hurricanes": (lambda _: WithHurricanes(), 0, 0, {}),
    "ten members, `loc`": (lambda rng: gev(rng, -0.3, 0.1), 2, 0, {**SHIFTING, "members": "run"}),
}  # fmt: skip


def maxima(kind, run):
    (make, shift, growth, options), rng = KINDS[kind], np.random.default_rng([36, run])
    law, members = make(rng), 10 if "members" in options else 1
    values = law.ppf(rng.random((CELLS, members * 60))).reshape(CELLS, members, 60)
    data = xr.DataArray(values, {"year": YEARS}, ["cell", "run", "year"]).squeeze()
    return (data * np.exp(growth * GMST) + shift * GMST).rename("x"), law


def covered(kind, run):
    (data, law), (_, shift, growth, options) = maxima(kind, run), KINDS[kind]
    grid, named = bm.fit_grid(data, **options, **QUIET), "covariates" in options

    def level(years, gmst):
        found = law.ppf(np.full((CELLS, 1), np.exp(-1 / years)))[:, 0]
        return found * np.exp(growth * gmst) + shift * gmst

    now = grid.at(gmst=1.2) if named else grid
    asked = {f"{n}-year level": (now.return_level(years=n), level(n, 1.2)) for n in (10, 100)}
    if named:
        high, then = xr.DataArray(level(10, 1.2), dims="cell"), grid.at(gmst=0)
        before = 1 - law.cdf(high.values[:, None])[:, 0]
        ratio = now.risk_ratio("x > high", then, levels={"high": high})
        asked["risk ratio"] = ratio, -np.expm1(-0.1) / before
        asked["change in level"] = now.level_change(against=then), level(100, 1.2) - level(100, 0)
    found = {
        key: float(((answer["lower"] <= truth) & (truth <= answer["upper"])).mean())
        for key, (answer, truth) in asked.items()
    }
    alone = np.mean([cell.rows is None for cell in grid._part.cells.arrays[0].values])  # noqa: SLF001
    return [{"maxima": kind, **found, "left to `assess`": float(alone)}]


def coverage(runs, workers):
    """A run is 500 cells. The first kind has five times as many runs."""
    counts = dict.fromkeys(KINDS, runs or 4) | {next(iter(KINDS)): 5 * (runs or 4)}
    tasks = [(kind, run) for kind, count in counts.items() for run in range(count)]
    table = study("grids", covered, tasks, workers).groupby("maxima", sort=False).mean()
    table = table[[*table.columns.drop("left to `assess`"), "left to `assess`"]]
    table = table.map(lambda share: "" if np.isnan(share) else f"{share:.1%}")
    table.insert(0, "cells", [f"{CELLS * count:,}" for count in counts.values()])
    publish("grids", table.reset_index())


def gaps(kind, cell):
    """Between two 100-year levels, as shares of the interval's width."""
    data, options = maxima(kind, 0)[0][cell], dict(KINDS[kind][3])
    at = {"gmst": 1.2} if "covariates" in options else {}

    def ends(fit):
        answer = (fit.at(**at) if at else fit).return_level(years=100)
        return np.ravel([answer.value, answer.lower, answer.upper])

    ours = ends(bm.fit_grid(data.expand_dims("cell"), **options, **QUIET))
    first, second = (
        ends(bm.assess(data, **options, draws=250, chains=4, random_seed=seed, progressbar=False))
        for seed in (1, 2)
    )
    each = {"the grid and `assess`": (ours, first), "two seeds of `assess`": (second, first)}
    if options.get("populations", "auto") is None:
        sample = bm.BlockMaxima(data, per_year=1)
        nuts = bm.fit(sample, sampler="pymc", chains=2, **QUIET).return_level(
            years=100, count="storms"
        )
        each["the grid and NUTS"] = ours, np.array([nuts.value, nuts.lower, nuts.upper])
    return [
        {
            "between": name,
            **dict(zip(("value", "lower", "upper"), (a - b) / (b[2] - b[1]), strict=True)),
        }
        for name, (a, b) in each.items()
    ]


def agreement(runs, workers):
    tasks = [(kind, cell) for kind in KINDS for cell in range(runs or 20)]
    each = study("grid_agreement", gaps, tasks, workers).groupby("between", sort=False)
    table = each.agg(lambda gap: f"{gap.mean():+.1%} ± {gap.std():.1%}")
    publish("grid_agreement", table.assign(cells=each.size()).reset_index())


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def speed():
    """Of 10,000 cells, in turns, so that a busy moment weighs on all. The peers fit a tenth."""

    def ours(data, one_core=False, **options):
        token = in_worker.set(one_core)
        bm.fit_grid(data, **options, **QUIET).return_level(years=100)
        in_worker.reset(token)

    total = {}
    for run in range(0, 20, 4):
        data = xr.concat([maxima(next(iter(KINDS)), run + k)[0] for k in range(4)], "cell")
        some, plain = data.values[::10].round(3), {"formula": None, "populations": None}
        each = {
            "a loop over SciPy's `genextreme.fit`: point estimates": 10
            * seconds(lambda: [stats.genextreme.fit(cell) for cell in some]),  # noqa: B023
            **{name: 10 * took for name, took in peer("xclim_fits", some.tolist()).items()},
            "`fit_grid` and the 100-year level": seconds(lambda: ours(data)),  # noqa: B023
            "the same on one core": seconds(lambda: ours(data, True)),  # noqa: B023
            "one plain GEV law, on one core": seconds(lambda: ours(data, True, **plain)),  # noqa: B023
        }
        total = {name: total.get(name, 0) + took for name, took in each.items()}
    loop = next(iter(total.values()))
    publish(
        "grid_speed",
        [
            {
                "10,000 cells of 60 maxima": name,
                "seconds": f"{took:.0f}",
                "ratio": f"{took / loop:.3f}",
            }
            for name, took in total.items()
        ],
    )


def daily(cells):
    """Thirty years of wind and rain, with a season, storms and dry days."""
    rng, days = np.random.default_rng(1), pd.date_range("1991", periods=10_958)
    noise = rng.normal(size=(2, cells, len(days) + 2))
    shared, own = (noise[..., 2:] + noise[..., 1:-1] + noise[..., :-2]) / 3**0.5
    season = 1 + 0.2 * np.cos(2 * np.pi * np.asarray(days.dayofyear) / 365.25)
    wind = season * stats.weibull_min(2, scale=8).ppf(stats.norm.cdf(shared))
    rain = 6 * np.maximum(0.6 * shared + 0.8 * own, 0) ** 2
    return xr.Dataset(
        {"wind": (("cell", "time"), wind), "rain": (("cell", "time"), rain)}, {"time": days}
    )


def on_workers(data, count):
    from distributed import Client

    with Client(n_workers=count, threads_per_worker=1, dashboard_address=None):
        bm.fit_grid(data.isel(cell=slice(2 * count)).chunk(cell=1), **QUIET).compute()
        return seconds(bm.fit_grid(data.chunk(cell=2), **QUIET).compute)


def stored(cells):
    """Seconds to fit maxima that Dask makes block by block, save them, and ask for a level."""
    import dask
    import dask.array

    values = dask.array.random.default_rng(1).gumbel(30, 4, (cells, 60), chunks=(500, 60))
    data = xr.DataArray(values, {"year": YEARS}, ["cell", "year"], "x")
    with tempfile.TemporaryDirectory() as folder, dask.config.set(scheduler="synchronous"):
        path = Path(folder, "grid.zarr")
        took = seconds(
            lambda: bm.fit_grid(data, store=path, **QUIET).return_level(years=100).compute()
        )
        size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file())
    return {"seconds": took, "bytes": size / cells}


def scale():
    data, alone, together = daily(48), 0.0, 0.0
    bm.assess(data.isel(cell=0), **QUIET)
    for part in (data.isel(cell=slice(k, k + 8)) for k in range(0, 48, 8)):
        alone += seconds(lambda: [bm.assess(part.isel(cell=k), **QUIET) for k in range(8)])  # noqa: B023
        together += seconds(lambda: bm.fit_grid(part, **QUIET))  # noqa: B023
    one, two = np.sum([[on_workers(data, count) for count in (1, 2)] for _ in range(2)], axis=0)
    with tempfile.TemporaryDirectory() as folder:
        grid = bm.fit_grid(part, store=(path := Path(folder, "grid.zarr")), **QUIET)
        size = sum(file.stat().st_size for file in path.rglob("*") if file.is_file()) / 8
        asked = seconds(lambda: grid.return_period("wind > 25 and rain > 40")) / 8
    few, many = (in_new_process("stored_grid", cells) for cells in (2000, 20_000))
    rows = {
        "a cell of two daily variables for 30 years, over its own `assess`": (
            f"{together / alone:.2f} ({together / 48:.2f} s)"
        ),
        "its joint return period, and its size on disk": f"{asked:.2f} s, {size / 1e3:.0f} kB",
        "speed of two Dask worker processes over one, on 48 such cells": f"{one / two:.2f}",
        "time to fit, save and ask 20,000 cells of maxima, over 2,000": (
            f"{many['seconds'] / few['seconds']:.1f} ({many['seconds']:.0f} s on one core)"
        ),
        "their peak memory": f"{many['peak'] / 1e6:.0f} MB against {few['peak'] / 1e6:.0f} MB",
        "a cell of maxima on disk": f"{many['bytes'] / 1e3:.0f} kB",
    }
    publish("grid_scale", {"measure": list(rows), "result": list(rows.values())})
