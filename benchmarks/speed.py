"""Our speed beside each baseline, in the same run."""

import sys
import tempfile
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd

import bayesmev as bm
from bayesmev._core.numerics.tape import value_and_gradient
from bayesmev._core.parts import part_of
from bayesmev.families import FAMILIES, make_family
from bayesmev.families.copulas import COPULAS
from benchmarks import baselines
from benchmarks.harness import OUTSIDE_DATA, best_time, in_new_process, publish

NEWLYN = {"wave": 6.1, "surge": 0.32}
TWO_VARIABLE = [name for name, kind in FAMILIES.items() if kind.most_censored and kind.dims[0] == 2]


def row(what, ours, baseline, name):
    def seconds(value):
        return f"{value * 1e6:.3g} µs" if value < 1e-3 else f"{value:.3g} s"

    ratio = baseline / ours
    return {
        "task": what,
        "ours": seconds(ours),
        "baseline": f"{seconds(baseline)}, {name}",
        "ratio": f"{ratio:.3g}",
    }


def startup():
    def first_fit(engine, env=None):
        return in_new_process("first_fit", engine, "husler_reiss", env=env)

    with tempfile.TemporaryDirectory() as folder:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}", "NUMBA_CACHE_DIR": folder}
        cold, warm, plain = (first_fit(name, caches) for name in ("nutpie", "nutpie", "pymc"))
    ours = sorted((first_fit("bayesmev") for _ in range(3)), key=lambda run: run["seconds"])[1]
    # Where our effective sample size is the smaller, our sampling time is stretched to match.
    refit = ours["refit"] * max(1.0, warm["ess"] / ours["ess"])
    whole = ours["seconds"] - ours["refit"] + refit
    table = [
        row("new process", whole, warm["seconds"], "nutpie, warm caches"),
        row("new process", whole, cold["seconds"], "nutpie, cold caches"),
        row("new process", whole, plain["seconds"], "`pm.sample`, first use"),
        row("refit", refit, warm["refit"], "compiling again"),
    ]
    times = [
        [
            in_new_process("imports", names)["seconds"]
            for names in (["bayesmev"], ["numpy", "scipy.optimize", "pandas", "xarray"])
        ]
        for _ in range(7)
    ]
    table.append(row("`import bayesmev`", *np.min(times, axis=0), "its four libraries"))
    print(f"Python {sys.version.split()[0]}")
    publish(f"startup, PyMC {version('pymc')[0]}", table)


def gradient_seconds(sample, name):
    likelihood = part_of(sample).likelihood(make_family(name, sample.names), False)
    space = likelihood.space
    objective = value_and_gradient(lambda u: likelihood.total(space.values(u)), space.size)
    point = space.inverse(likelihood.starts()[0])
    return best_time(lambda: [objective(point) for _ in range(2000)], 9) / 2000


def risk_rows():
    air = bm.datasets.load("leeds_winter")[["PM10", "NO", "NO2", "SO2"]]
    sample = bm.RadialExcesses(air, k=100, margin_quantile=0.7, per_year=120)
    fit = bm.fit(sample, "husler_reiss", random_seed=1, progressbar=False)
    levels = {"PM10": 120, "NO": 400, "NO2": 75, "SO2": 60}
    event, rest = bm.all_above(levels), "NO > 400 and NO2 > 75 and SO2 > 60"
    margins = part_of(sample.margins).at(part_of(fit).draws)
    z = np.column_stack(
        [1 / margins[name].exponent_measure(level) for name, level in levels.items()]
    )
    pairs = list(zip(part_of(fit).draws["lam"], z, strict=True))
    ours = best_time(lambda: fit.probability(event).draws, 5)
    loop = best_time(lambda: [baselines.husler_reiss_and(*pair) for pair in pairs], 1)
    exact = [baselines.husler_reiss_and(*pair, abseps=1e-7, releps=1e-7) for pair in pairs[::100]]
    error = np.abs(fit.probability(event).draws.values.ravel()[::100] / exact - 1).max()
    ten = best_time(lambda: fit.return_level("PM10", np.geomspace(5, 500, 10), rest).interval(), 2)
    what = f'four-variable "and" probability, 4,000 draws (largest error {error:.0e})'
    return [
        row(what, ours, loop, "a loop over SciPy"),
        row("ten joint return levels", ten, 50 * ours, "50 such probabilities"),
    ]


def operations():
    table, sea = risk_rows(), bm.datasets.load("wavesurge")

    def seven():
        sample = bm.ThresholdExcesses(sea, NEWLYN)
        newer = ("negative_bilogistic", "dirichlet_mixture", "extremal_skew_t", "bernstein")
        return [bm.fit_mle(sample, name).stderr for name in TWO_VARIABLE if name not in newer]

    if (evd := baselines.evd_seconds()) is not None:
        table.append(row("seven censored fits to `wavesurge`", best_time(seven, 5), evd, "evd"))
    quiet = sea[(sea <= pd.Series(NEWLYN)).all(axis=1)]
    samples = [
        bm.ThresholdExcesses(data, NEWLYN) for data in (pd.concat([sea, *[quiet] * 100]), sea)
    ]
    times = (gradient_seconds(sample, "logistic") for sample in samples)
    table.append(row("censored gradient, 265,000 quiet rows added", *times, "without them"))
    law = bm.family("husler_reiss", lam=[0.65, 0.9, 0.98])
    times = (
        gradient_seconds(bm.Angles(law.rvs(n, random_seed=1)), law.name) for n in (100_000, 100)
    )
    table.append(row("Hüsler–Reiss gradient, 100,000 angles", *times, "100 angles"))
    air = bm.datasets.load("leeds_winter")
    fit = bm.conditional.fit_mle(air, "NO")
    ours = best_time(lambda: fit.bootstrap(100, random_seed=1, progressbar=False), 5)
    loop = best_time(lambda: baselines.conditional_bootstrap(air, "NO", 100), 2)
    table.append(row("100 conditional bootstrap refits", ours, loop, "a loop over Nelder–Mead"))
    publish("operations", table)


def reading():
    """A million hourly rows of three columns, with no options, against pandas told everything."""
    index = pd.date_range("1900", periods=1_000_000, freq="h", name="time")
    values = np.random.default_rng(1).gumbel(5, size=(len(index), 3)).round(3)
    forms = {
        "ISO stamps": {},
        "semicolons, decimal commas, day first": {
            "sep": ";",
            "decimal": ",",
            "date_format": "%d.%m.%Y %H:%M",
        },
    }
    table = []
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/table.csv"
        for name, form in forms.items():
            pd.DataFrame(values, index, list("abc")).to_csv(path, **form)
            by_hand = best_time(partial(pd.read_csv, path, index_col=0, parse_dates=True, **form))
            table.append(row(name, best_time(partial(bm.read_table, path)), by_hand, "`read_csv`"))
    publish("reading", table)


def sampling():
    """Convergence with default settings: the worst over the samples, for each family."""
    paths = sorted(OUTSIDE_DATA.glob("leeds_angles_*.csv"))
    interior = [
        name
        for name, kind in FAMILIES.items()
        if kind.dims[1] > 2 and name != "asymmetric_logistic"
    ]
    groups = {
        "four Leeds angle sets": ([bm.Angles(pd.read_csv(path)) for path in paths], interior),
        "`wavesurge`, censored": (
            [bm.ThresholdExcesses(bm.datasets.load("wavesurge"), NEWLYN)],
            [*TWO_VARIABLE, *COPULAS],
        ),
    }
    table = []
    for data, (samples, families) in groups.items():
        for name in families if samples else ():
            fits = []

            def fit(sample, name=name, fits=fits):
                fits.append(bm.fit(sample, name, random_seed=1, progressbar=False).diagnostics)

            seconds = max(best_time(lambda sample=sample: fit(sample), 1) for sample in samples)
            found = pd.DataFrame(fits)
            table.append({
                "data": data,
                "family": f"`{name}`",
                "seconds": f"{seconds:.1f}",
                "R-hat": f"{found['r_hat'].max():.3f}",
                "bulk ESS": f"{found['ess_bulk'].min():,.0f}",
                "divergences": found["divergences"].max(),
            })  # fmt: skip
    publish("sampling", table)
