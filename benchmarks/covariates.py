"""Coverage where the margins move with seasons, a trend or covariates."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, stats

import bayesmev as bm
from benchmarks.harness import in_new_process, publish, study
from benchmarks.intervals import SAMPLER, outcomes, rough_integrals, scored
from benchmarks.laws import MARGINS, both_beyond
from benchmarks.processes import series
from benchmarks.storms import cell

DAYS = pd.date_range("2000", "2019-12-31")
SEASONS = (np.arange(48) + 0.5) / 48
PROCESS, LAW, TARGET = "autoregression, 0.8", "Gaussian", 2e-5


def shift_and_stretch(year, strength):
    """Winters are higher and rougher, and the level rises."""
    wave = strength * np.cos(2 * np.pi * year)
    return 2 * wave + strength * 0.12 * (year - 2010), np.exp(0.2 * wave)


def survival_in(year, strength, name, level):
    shift, stretch = shift_and_stretch(year + SEASONS, strength)
    return MARGINS[name].sf((level - shift) / stretch)


@cache
def truths(year, strength):
    """The level of x with the target's chance in a day of that year, and a joint event that has."""

    def level(name, chance):
        return optimize.brentq(
            lambda x: survival_in(year, strength, name, x).mean() - chance, 0, 500
        )

    def joint(chance):
        each = (survival_in(year, strength, name, level(name, chance)) for name in MARGINS)
        return np.mean([both_beyond(LAW, p, q) for p, q in zip(*each, strict=True)])

    chance = optimize.brentq(lambda p: joint(p) - TARGET, TARGET, 0.05, rtol=1e-4)
    return level("x", TARGET), bm.all_above({name: level(name, chance) for name in MARGINS})


def seasonal_run(strength, seed):
    shift, stretch = shift_and_stretch(2000 + (np.arange(len(DAYS)) + 0.5) / 365.25, strength)
    data = series(PROCESS, LAW, len(DAYS), np.random.default_rng([3, seed])).set_axis(DAYS)
    data, found = data.mul(stretch, axis=0).add(shift, axis=0), []
    for formula in ["season + trend"] + [None] * (not strength):
        fit = bm.conditional.fit(data, formula=formula, random_seed=seed, **SAMPLER)
        for year in [2019, 2049] if formula else [2019]:
            own, (level, event) = fit.at(time=year) if formula else fit, truths(year, strength)
            with rough_integrals():
                answers = {
                    "level": scored(own.return_level("x", probability=TARGET), level),
                    "joint event": scored(own.probability(event), TARGET),
                }
            labels = {"effects": "real" if strength else "none", "formula": formula or "none"}
            found += [{**labels, "year": year, "question": k, **v} for k, v in answers.items()]
    return found


def seasons(runs, workers):
    tasks = [(strength, seed) for seed in range(runs or 100) for strength in (1, 0)]
    found = outcomes(study("seasons", seasonal_run, tasks, workers))
    cells = found.groupby(["effects", "formula", "year", "question"], sort=False)[found.columns]
    publish("seasons", cells.apply(cell).unstack(sort=False).reset_index())


FORMULA = "s(v1) + s(v2) + v3 + s(v4) + v5 + v6 + cyclic(direction, 360) + kind"
SHAPE = 0.05


def weather(n, rng):
    """Covariates, and the location and scale that they give. v4, v5 and v6 have no effect."""
    v = pd.DataFrame(rng.uniform(-1, 1, (n, 6)), columns=[f"v{j}" for j in range(1, 7)])
    v = v.assign(direction=rng.uniform(0, 360, n), kind=rng.choice(["calm", "rough"], n))
    angle, rough = np.radians(v["direction"]), v["kind"] == "rough"
    location = 10 + 2 * np.sin(2.5 * v["v1"]) + v["v3"] + np.cos(angle) + rough
    log_scale = 0.4 * v["v2"] ** 2 + 0.2 * v["v3"] + 0.25 * np.sin(angle) + 0.2 * rough
    return v, location, np.exp(log_scale)


def weather_record(seed, n=20_000):
    rng = np.random.default_rng([4, seed])
    covariates, location, scale = weather(n, rng)
    y = stats.genpareto(SHAPE, location, scale).rvs(random_state=rng)
    lacking = (rng.random(n) < 0.1)[:, None] & (rng.integers(8, size=n)[:, None] == np.arange(8))
    return pd.DataFrame({"y": y}), covariates.mask(lacking)


def weather_run(seed):
    data, covariates = weather_record(seed)
    sample = bm.ThresholdExcesses(data, formula=FORMULA, covariates=covariates)
    fit = bm.fit(sample, random_seed=seed, **SAMPLER)
    new, location, scale = weather(100, np.random.default_rng([5, seed]))
    truth = stats.genpareto(SHAPE, location, scale).isf(1e-4)
    level = fit.at(new).return_level(probability=1e-4)
    ends = {f"{share:.0%}": level.interval(share) for share in (0.5, 0.95)}
    covered = {key: float(np.mean((a <= truth) & (truth <= b))) for key, (a, b) in ends.items()}
    return [{**covered, "error": float(np.median(np.abs(level.value / truth - 1)))}]


def covariates(runs, workers):
    found = study("covariates", weather_run, [(seed,) for seed in range(runs or 30)], workers)
    row = {f"{key} intervals cover": f"{found[key].mean():.0%}" for key in ("50%", "95%")}
    publish("covariates", [{**row, "median error": f"{found['error'].median():.1%}"}])


def trend_run(process, seed):
    days = pd.date_range("2000", periods=[3000, 11_000][seed % 2])
    data = series(process, LAW, len(days), np.random.default_rng([6, seed])).set_axis(days)
    data = data.add(2 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25), axis=0)
    warned = any("show a trend" in text for text in bm.ThresholdExcesses(data).warnings)
    return [{"process": process, "warned": warned}]


def trend_alarms(runs, workers):
    processes = ["independent", "autoregression, 0.8", "autoregression, 0.98", "random length"]
    tasks = [(process, seed) for seed in range(runs or 500) for process in processes]
    found = study("trend_alarms", trend_run, tasks, workers).groupby("process", sort=False)
    publish("trend_alarms", [found["warned"].mean().map("{:.1%}".format).to_dict()])


def cost():
    with_formula, without = (in_new_process("weather_posterior", own) for own in (True, False))
    ratio = with_formula["wall"] / without["wall"]
    publish("formula_cost", [{"whole process, over the stationary one's": f"{ratio:.1f}"}])
