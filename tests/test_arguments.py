"""Every public argument either changes the result or is refused, or gets a warning.

``CALLS`` has a base call of each public callable. Each argument in turn gets another value, from
the call's ``vary`` or else from ``OTHER``, and the result must differ from the base call's.
A new callable or argument fails here until it has a place in those tables.
"""

import inspect
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import bayesmev as bm
from tests.helpers import QUIET, allow_warnings, gumbel_rows

pytestmark = allow_warnings

SPACES = ("bm", "clusters", "conditional", "datasets", "diagnostics", "plots", "waiting")
# Users are handed the other classes, and do not build them.
BUILT = ("Angles", "BlockMaxima", "RadialExcesses", "ThresholdExcesses")
EXCUSED = {"progressbar": "It draws only in a terminal or a notebook, and changes no result."}


class Made:
    """A value that is built when first used, so that collecting the tests fits nothing."""

    def __init__(self, build):
        self.get = cache(build)


class Beside:
    """A value that acts only beside other arguments, which the base call then gets too."""

    def __init__(self, value, /, **context):
        self.value, self.context = value, context


class Refused(Beside):
    """A value that must raise. A refusal is never taken for an effect, or a typo would pass."""


class Warned(Beside):
    """A value that a release accepted, though it cannot act. The result must say so."""


class Call:
    """A base call. ``on`` is the object of a method; a list in ``also`` holds further cases.

    ``read`` is a question to put to the result, where the effect shows only in its answers.
    """

    def __init__(self, on=None, /, **base):
        self.on, self.base, self.other, self.further = on, base, {}, {}

    def vary(self, **other):
        self.other |= other
        return self

    def also(self, **further):
        self.further |= further
        return self


def walk():
    """The public callables by name. An inherited method is listed once, where it is defined."""
    found = {}
    for prefix in SPACES:
        space = getattr(bm, prefix, bm)
        for name in space.__all__:
            item = getattr(space, name)
            if inspect.isfunction(item) or name in BUILT or hasattr(item, "dist"):
                found[f"{prefix}.{name}"] = getattr(item, "dist", item)
            if inspect.isclass(item) and not hasattr(item, "dist"):
                found |= methods(item)
    return found


def methods(kind):
    found = {}
    for owner in (each for each in kind.__mro__ if each.__module__.startswith("bayesmev")):
        for name in (name for name in vars(owner) if not name.startswith("_")):
            if inspect.isfunction(member := getattr(owner, name)) or inspect.ismethod(member):
                # A base class that is not exported may be renamed, so it goes by "Fit".
                exported = any(owner.__name__ in getattr(bm, key, bm).__all__ for key in SPACES)
                apart = exported or owner.__name__ == "FitOfRuns" or not issubclass(kind, bm.Fit)
                label = owner.__name__ if apart else "Fit"
                found[f"{label}.{name}"] = member
    return found


PUBLIC = walk()


def arguments(name):
    listed = inspect.signature(PUBLIC[name]).parameters.values()
    return [p.name for p in listed if p.name != "self"]


def fingerprint(item):
    """What a user gets, without the titles that would merely repeat the arguments."""
    match item:
        case bm.Estimate():
            parts = (item.value, item.lower, item.upper, item.mc_error, item.empirical)
        case bm.Contour():
            parts = (item.points, item.lower, item.upper)
        case bm.Ranking():
            parts = (item.table, item.fits)
        case bm.Fit():
            parts = (item.params, getattr(item, "weights", None), item.sample, item.warnings)
        case bm.Margins():
            parts = (item.params, item.level(np.full((1, len(item.names)), 0.01)))
        case bm.FrozenFamily():
            parts = (item.name, item.dim, item.extremal_coefficient())
        case bm.Event():
            parts = (PAIR_FIT.get().probability(item).value,)
        case Axes():
            parts = [line.get_xydata() for line in item.lines]
            parts += [
                (c.get_offsets(), [p.vertices for p in c.get_paths()]) for c in item.collections
            ]
            parts += [image.get_array() for image in item.images]
            parts += [patch.get_verts() for patch in item.patches]
            parts += [text.get_text() for text in item.texts]
        case pd.DataFrame() | pd.Series():
            parts = (item.to_numpy(), *(axis.to_numpy() for axis in item.axes), item.attrs)
        case bm.Grid():
            parts = (item.params, item.return_level(years=5))
        case xr.DataArray():
            parts = (item.values,)
        case Mapping():
            parts = list(item.items())
        case list() | tuple():
            parts = item
        case np.ndarray() if item.dtype != object:
            return item.shape, item.tobytes()
        case np.ndarray():
            return repr(item.tolist())
        case _ if hasattr(item, "n_rows"):
            kept = ("data", "margins", "per_year", "storm_gap", "angles", "thresholds", "pairwise")
            parts = [getattr(item, key, None) for key in (*kept, "history", "beliefs")]
        case _ if hasattr(item, "free_RVs"):
            parts = [
                *item.basic_RVs,
                *item.potentials,
                *map(item.rvs_to_values.get, item.observed_RVs),
            ]
        case _ if hasattr(item, "owner"):
            return graph_of(item)
        case _ if hasattr(item, "posterior_predictive"):
            parts = [each.values for each in item.posterior_predictive.data_vars.values()]
        case _ if hasattr(item, "p_value"):
            parts = (item.statistic, item.p_value)
        case _:
            assert " at 0x" not in repr(item), f"{type(item)} needs a fingerprint"
            return repr(item)
    return [fingerprint(part) for part in parts]


def graph_of(variable):
    """A PyMC variable's shape and the constants behind it, which need no compiling."""
    seen, waiting = {}, [variable]
    while waiting:
        if id(each := waiting.pop()) not in seen:
            seen[id(each)] = np.asarray(getattr(each, "data", 0)).tolist(), each.name
            seen[id(each)] += (each.owner and getattr(each.owner.op, "pairwise", None),)
            waiting += each.owner.inputs if each.owner else []
    return variable.type.shape, repr(list(seen.values()))


def prior(name):
    def build():
        import pymc as pm

        return {name: pm.Beta.dist(30, 3)}

    return Made(build)


def stormy(seed, dim=2, rows=600):
    """Every fifth day, with storms of a few rows."""
    values = gumbel_rows(rows + 1, dim, seed=seed)
    values = np.maximum(values, values.shift() - 0.7).iloc[1:] + 5
    return values.set_axis(pd.date_range("2000", periods=rows, freq="5D"))


PAIR, SECOND, TRIPLE = stormy(0), stormy(1), stormy(2, 3)
GAPPY = PAIR.mask(np.arange(PAIR.size).reshape(PAIR.shape) % 23 == 0)
WIND, GUST = (stormy(seed)[["a"]].set_axis(["wind"], axis=1) for seed in (3, 4))
DRIVEN = PAIR + WIND.to_numpy()
APART = PAIR.join(SECOND.set_axis(["c", "d"], axis=1))
TINY = {**QUIET, "draws": 20, "tune": 30, "chains": 1}
BOTH, RARER = "a > 9 and b > 9", "a > 10 and b > 10"
LEVELS, HIGHER = {"a": 8.0, "b": 8.0}, {"a": 8.5, "b": 8.5}
ALPHAS = np.linspace(0.4, 0.6, 20)[None]
FILES = {
    "plain.csv": "day,x,y\n2020-01-13,1,2\n2020-01-14,-9,4\n",
    "other.csv": "day,x,y\n2020-01-13,5,6\n2020-01-14,7,8\n",
    "twice.csv": "day,site,x\n2020-01-13,p,1\n2020-01-13,p,3\n2020-01-14,q,4\n",
    "long.csv": "day,site,x\n2020-01-13,p,1\n2020-01-13,q,3\n2020-01-14,q,4\n",
    "doubt.csv": "day;x\n01/02/2020;1,234\n01/03/2020;<0,500\n",
    "comma.csv": "x;y\n1,234;2,345\n3,456;4,567\n",
    "names.csv": "é,y\n1,2\n3,4\n",
}
DOUBT = {"path": "doubt.csv", "dayfirst": True, "decimal": ",", "below_limit": "half"}

RADIAL = Made(lambda: bm.RadialExcesses(PAIR, 40))
OTHER_RADIAL = Made(lambda: bm.RadialExcesses(SECOND, 40))
RADIAL_3 = Made(lambda: bm.RadialExcesses(TRIPLE, 40))
ANGLES = Made(lambda: bm.Angles(bm.family("logistic", alpha=0.5, dim=2).rvs(40, random_seed=1)))
MARGINS = Made(lambda: bm.fit_margins(PAIR, quantile=0.8))
# Twenty posterior draws answer far sooner than the thousands behind a maximum's intervals.
PAIR_FIT = Made(lambda: bm.fit(RADIAL.get(), "logistic", **TINY))
SECOND_FIT = Made(lambda: bm.fit(OTHER_RADIAL.get(), "logistic", **TINY))
TRIO_MAXIMUM = Made(lambda: bm.fit_mle(RADIAL_3.get(), "logistic"))
MAXIMUM = Made(lambda: bm.fit_mle(RADIAL.get(), "logistic"))
TRIO = Made(lambda: bm.fit(RADIAL_3.get(), "logistic", **TINY))
TREE = Made(lambda: bm.fit_mle(RADIAL_3.get(), "husler_reiss", graph="tree"))
STAR = Made(lambda: bm.fit_mle(bm.RadialExcesses(APART, 40), "husler_reiss", graph="tree"))
TWO_FITS = Made(lambda: [MAXIMUM.get(), bm.fit_mle(RADIAL.get(), "negative_logistic")])
RANKING = Made(lambda: bm.compare(TWO_FITS.get()))
GIVEN = Made(lambda: bm.conditional.fit_mle(TRIPLE))
OTHER_GIVEN = Made(lambda: bm.conditional.fit_mle(PAIR))
GIVEN_ONE = Made(lambda: bm.conditional.fit_mle(PAIR, "a", margins="ranks"))
CLUSTERS = Made(lambda: bm.clusters.fit(PAIR, **TINY))
ONE_SERIES = Made(lambda: bm.clusters.fit_mle(PAIR[["a"]], "complete"))
STUDY = Made(lambda: bm.assess(PAIR[["a"]], formula="trend", **TINY))
PAIR_STUDY = Made(lambda: bm.assess(PAIR, **TINY))
LABELS = pd.Series("tropical", PAIR["a"].nlargest(5).index)
LABELLED = Made(lambda: bm.assess(PAIR, populations=LABELS, **TINY))
HOURS = pd.date_range("2000", periods=9000, freq="h")
TIDE = pd.Series(
    np.cos(2 * np.pi * np.arange(9000) / 12.42) + np.cos(np.arange(9000) / 3.81), HOURS
)
SEA = (TIDE + gumbel_rows(9000)["a"].to_numpy() / 9).rename("sea")
HIGH_WATERS = Made(lambda: bm.skew_surge(SEA))
LAW = Made(lambda: bm.family("bilogistic", alpha=0.3, beta=0.7))
ESTIMATE = Made(lambda: PAIR_FIT.get().return_level("a", 10))
LINE = Made(lambda: MAXIMUM.get().contour(years=2))
WAITS = Made(lambda: bm.waiting.dependence(PAIR, 0.9, n_shifts=19, n_boot=20, **QUIET))


def regressed(data):
    sample = bm.ThresholdExcesses(data, quantile=0.8, formula="trend + wind", covariates=WIND)
    return bm.fit_mle(sample, "logistic")


def level(fit):
    return fit.return_level("a", probability=0.01).value


def spread(fit):
    return fit.stderr


def nested(family):
    return Made(lambda: bm.fit_mle(ANGLES.get(), family))


def saved(fit):
    def build():
        fit.get().save(path := Path(f"{id(fit)}.nc").resolve())
        return path

    return Made(build)


TRENDING, OTHER_TRENDING = Made(lambda: regressed(DRIVEN)), Made(lambda: regressed(PAIR))

OTHER = {
    "data": SECOND,
    "record": SECOND[["a"]],
    "sample": OTHER_RADIAL,
    "fit": SECOND_FIT,
    "family": "negative_logistic",
    "lower": "a",
    "per_year": 50,
    "storm_gap": 9,
    "history": {"a": bm.History(1900, 1950, 14, {1920: 15})},
    "beliefs": {"a": bm.Belief(100, (12, 16))},
    "thresholds": HIGHER,
    "quantile": 0.85,
    "quantiles": [0.8, 0.9],
    "margin_quantile": 0.85,
    "margins": "ranks",
    "formula": "trend",
    "covariates": Beside(GUST, formula="wind", covariates=WIND),
    "dependence": "trend",
    "members": Refused("absent"),
    "draws": 30,
    "chains": 2,
    "random_seed": 2,
    "adjust": True,
    # Compiling a prior takes ten seconds, so its effect is shown on the uncompiled models.
    "priors": Refused(prior("unknown")),
    "subsets": Beside([["a", "b"], ["a", "b", "c"]], sample=RADIAL_3, family="asymmetric_logistic"),
    "components": Beside(2, family="dirichlet_mixture", components=1),
    "graph": Beside("tree", sample=RADIAL_3, family="husler_reiss"),
    "sites": Beside(
        [[0.0], [1.0], [5.0]], sample=RADIAL_3, family="brown_resnick", sites=[[0.0], [1.0], [2.0]]
    ),
    "event": RARER,
    "given": "b > 8",
    "joint_with": "b > 9",
    "years": 20,
    "count": "storms",
    "empirical": True,
    "variable": "b",
    "variables": ["b", "a"],
    "n": 21,
    "levels": HIGHER,
    "run_length": 9,
    "block": 12,
    "low_quantile": 0.3,
    "max_gap": Beside(3, data=GAPPY),
    "unit": "hours",
    "simultaneous": True,
    "max_lag": 3,
    "path": "elsewhere",
    "size": 4,
    "alpha": 0.7,
    "beta": 0.4,
}

# Draws here are independent and need no tuning, so only the check of the number can show.
TOO_FEW_STEPS = Refused(1)
# These seeds serve a bootstrap of 200 refits, too slow to run here.
LATE_SEED = Refused("two")
NO_PAIR = Refused([{"variables": ["a", "b"], "years": 3}])
THRESHOLDS = Beside(HIGHER, quantile=None)
OF_THREE = Beside(["a", "c"], variables=["a", "b"])
CLUSTER_SUBSETS = Beside([["a", "b"], ["a", "b", "c"]], data=TRIPLE, family="asymmetric_logistic")
WAITING = {"data": PAIR, "quantile": 0.9}
DESIGN = {"x": "a", "y": "b", "years": 5}
FIXED_MARGINS = {
    "thresholds": [Beside(HIGHER, margins=MARGINS)],
    "margin_quantile": [Beside(0.9, margins=MARGINS)],
    "lower": [Refused("a", margins=MARGINS)],
    "formula": [Refused("trend", margins=MARGINS)],
}


ANGLE, OTHER_ANGLE = (Made(partial(lambda a: bm.Logistic.dist(a, dim=3), a)) for a in (0.5, 0.7))
OF_ROWS = {"dependence": OTHER_ANGLE, "sigma": 2.0, "xi": 0.1, "pairwise": True}


def distribution(**base):
    return Call(**base).vary(kwargs={"size": 4})


def coefficient(**base):
    return Call(TREE, **base).vary(variables=OF_THREE, quantile=0.99)


LASTING = pd.Series(np.repeat(PAIR["a"].to_numpy(), 2), name="a")
LASTING.index = pd.date_range("2000", periods=len(LASTING))
RISING = Made(lambda: bm.fit_mle(bm.ThresholdExcesses(LASTING, formula="trend", storm_gap=1)))
EARLIER, EARLIEST = (Made(lambda year=year: RISING.get().at(time=year)) for year in (2001, 2000))
DAMAGE = "max(a - 9, 0)"
LOSSES = {"loss": "max(a - 10, 0)", "cost": "sum", "life": (2003, 2005)}
STORMS = pd.DataFrame({"year": 1, "storm": 1, "rate": 1.0, "a": [7.0, 8.0], "loss": [1.0, 2.0]})


SITES = pd.DataFrame({"x": [0.0, 1, 2, 4], "y": [1.0, 0, 3, 2]}, list("abcd"))
GAUGES = pd.DataFrame(np.random.default_rng(1).gumbel(30, 8, (40, 4)), columns=SITES.index)
REGION = Made(lambda: bm.pool(GAUGES, SITES, coordinates=["x", "y"], draws=20, random_seed=1))
OTHER_REGION = Made(
    lambda: bm.pool(2 * GAUGES, 2 * SITES, coordinates=["x", "y"], draws=20, random_seed=1)
)


CELLS = xr.DataArray(
    np.random.default_rng(1).gumbel(np.linspace(8, 11, 30), 1, (2, 2, 30)),
    {"y": [1, 2], "x": [1, 2], "year": np.arange(1991, 2021)},
    name="a",
)
PLAINLY = {"formula": {"loc": "trend"}, "populations": None, **TINY}
GRID = Made(lambda: bm.fit_grid(CELLS, **PLAINLY))
THEN, LONG_AGO = (Made(lambda year=year: GRID.get().at(time=year)) for year in (2005, 1995))
MAP, OTHER_MAP = (Made(lambda n=n: GRID.get().return_level(years=n)) for n in (5, 50))
OF_MAPS = Beside({"high": CELLS.max("year")}, event="a > high", levels={"high": 12})
OF_LEVELS = {"variable": Refused("b"), "joint_with": Refused("b > 1"), "levels": Refused({"b": 1})}


def report(on):
    return Call(on, path="page.html", progressbar=False)


def declustering():
    return Call(data=PAIR).vary(method="blocks")


def scan():
    return Call(data=PAIR)


def pair_plot():
    return Call(data=TRIPLE, variables=["a", "b"]).vary(data=stormy(5, 3), variables=["a", "c"])


CALLS = {
    # Data
    "bm.read_table": Call(path="plain.csv").vary(
        path="other.csv",
        columns=["x"],
        time=False,
        sheet=Refused(1),
        header=False,
        encoding=Beside("latin-1", path="names.csv"),
        sep=Refused(";"),
        decimal=Beside(".", path="comma.csv", decimal=","),
        dayfirst=Beside(False, **DOUBT),
        date_format=Beside("%m/%d/%Y", **DOUBT | {"dayfirst": None, "date_format": "%d/%m/%Y"}),
        na_values=[-9],
        below_limit=Beside("zero", **DOUBT),
        by=Beside("site", path="long.csv"),
        combine=Beside("max", path="twice.csv", by="site", combine="min"),
    ),
    "bm.align": Call(data=GAPPY, step="20D").vary(
        step="30D", how="min", lag={"a": "20D"}, window={"a": "20D"}, stamps="end", coverage=0.5
    ),
    "datasets.load": Call(name="wavesurge").vary(name="leeds_winter"),
    # Samples and margins
    "bm.Angles": Call(w=Made(lambda: RADIAL.get().angles)).vary(
        w=Made(lambda: OTHER_RADIAL.get().angles), margins=MARGINS
    ),
    "bm.RadialExcesses": Call(data=PAIR, k=40).vary(k=50).also(**FIXED_MARGINS),
    "bm.ThresholdExcesses": Call(data=PAIR)
    .vary(pairwise=True, two_step=Beside(True, read=lambda sample: bm.fit_mle(sample, "logistic")))
    .also(
        thresholds=[Beside(HIGHER, margins=MARGINS), Beside(HIGHER, formula="trend")],
        quantile=[Beside(0.9, margins=MARGINS), Refused(0.9, thresholds=HIGHER)],
        # They may be meant for a fit's dependence=, so only the fit can refuse them.
        covariates=[
            Refused(WIND, data=PAIR[["a"]]),
            Refused(WIND, data=PAIR[["a"]], formula="trend"),
        ],
    ),
    "bm.BlockMaxima": Call(data=GAPPY, block=20)
    .vary(
        pairwise=True,
        min_coverage=Beside(0.99, data=PAIR.drop(PAIR.index[:3]).mask(PAIR < 3.6)),
        year_start=Beside(7, block="year", data=stormy(0, 2, 1200)),
    )
    .also(year_start=[Refused(7)]),
    "bm.fit_margins": Call(data=PAIR).also(
        thresholds=FIXED_MARGINS["thresholds"], quantile=FIXED_MARGINS["margin_quantile"]
    ),
    "Margins.cdf": Call(MARGINS, data=PAIR).vary(data=SECOND),
    "Margins.survival": Call(MARGINS, data=PAIR).vary(data=SECOND),
    "Margins.level": Call(MARGINS, survival=[[0.1, 0.1]]).vary(survival=[[0.01, 0.1]]),
    # Families
    "bm.family": Call(name="logistic", dim=2, alpha=0.5).vary(
        name=Beside("negative_bilogistic", name="bilogistic", beta=0.3),
        dim=3,
        subsets=Refused([[0, 1]]),
        params={"alpha": 0.7},
    ),
    "FrozenFamily.logpdf": Call(LAW, w=[0.2, 0.8]).vary(w=[0.4, 0.6]),
    "FrozenFamily.rvs": Call(LAW, n=5, random_seed=1),
    "FrozenFamily.max_stable": Call(LAW, n=5, random_seed=1),
    "FrozenFamily.exponent": Call(LAW, x=[1, 2]).vary(x=[2, 1]),
    "FrozenFamily.tail_dependence": Call(LAW, x=[1, 2]).vary(x=[2, 1]),
    "FrozenFamily.pickands": Call(LAW, t=0.3).vary(t=0.7),
    "bm.Logistic": distribution(alpha=0.5, dim=2).vary(kwargs={"size": 4, "dim": 3}),
    "bm.NegativeLogistic": distribution(theta=1.0, dim=2).vary(theta=2.0),
    "bm.AsymmetricLogistic": distribution(alpha=0.5, psi=[0.9, 0.6]).vary(psi=[0.5, 0.6]),
    "bm.Bilogistic": distribution(alpha=0.3, beta=0.6),
    "bm.NegativeBilogistic": distribution(alpha=0.3, beta=0.6),
    "bm.TiltedDirichlet": distribution(alpha=[1.0, 2.0]).vary(alpha=[2.0, 3.0]),
    "bm.PairwiseBeta": distribution(alpha=1.0, beta=[3.0, 1.0, 1.0]).vary(beta=[2.0, 1.0, 1.0]),
    "bm.NestedLogistic": distribution(alpha=0.6, beta=[0.4, 0.7, 0.9]).vary(beta=[0.5, 0.7, 0.9]),
    "bm.HuslerReiss": distribution(lam=[0.8]).vary(lam=[0.5]),
    "bm.ExtremalT": distribution(rho=[0.8], nu=3.0).vary(rho=[0.5], nu=4.0),
    "bm.ExtremalSkewT": distribution(rho=[0.8], alpha=[1.0, -2.0], nu=3.0).vary(
        rho=[0.5], alpha=[0.0, 1.0], nu=4.0
    ),
    "bm.GEV": distribution().vary(mu=1.0, sigma=2.0, xi=0.1),
    "bm.GenPareto": distribution().vary(mu=1.0, sigma=2.0, xi=0.1),
    "bm.MaxStable": distribution(dependence=ANGLE).vary(mu=1.0, **OF_ROWS),
    "bm.Exceedances": distribution(dependence=ANGLE, threshold=1.0, rate=0.1).vary(
        threshold=2.0, rate=0.2, **OF_ROWS
    ),
    "bm.Bernstein": distribution(eta=[0.1, 0.5, 0.9]).vary(eta=[0.2, 0.4, 0.9]),
    "bm.DirichletMixture": distribution(
        weight=[0.5, 0.5], centre=[[0.2, 0.8], [0.8, 0.2]], concentration=[9, 20]
    ).vary(weight=Refused([0.4, 0.6]), centre=[[0.3, 0.7], [0.7, 0.3]], concentration=[5, 20]),
    # Engines
    "bm.fit_mle": Call(sample=RADIAL, family="logistic").also(
        subsets=[Refused([["a", "b"]])], components=[Refused(2)], graph=[Refused("tree")]
    ),
    "bm.pool": Call(maxima=GAUGES, sites=SITES, coordinates="x", draws=20, random_seed=1).vary(
        maxima=GAUGES * 2,
        sites=SITES**2,
        coordinates="y",
        formula="y",
        covariates=Beside(
            {"c": np.sin(np.arange(40))}, formula="c", covariates={"c": np.arange(40)}
        ),
        block=Beside(2, per_year=2, block=4),
        per_year=Beside(2, read=lambda fit: fit.return_level("a", years=10)),
        lower=True,
        draws=30,
    ),
    "PooledFit.predict": Call(
        REGION, sites=SITES[:2].add_prefix("new_", axis=0), random_seed=1
    ).vary(sites=SITES[2:].add_prefix("new_", axis=0)),
    "plots.site_map": Call(fit=REGION, read=lambda ax: ax.collections[0].get_array().data).vary(
        fit=OTHER_REGION, uncertainty=True
    ),
    "bm.fit_grid": Call(data=CELLS, **PLAINLY).vary(
        data=CELLS + 1,
        columns=Refused("b"),
        dim=Refused("time"),
        members="x",
        covariates=Beside(
            {"t": np.arange(30.0) ** 2}, covariates={"t": np.arange(30.0)}, formula="t"
        ),
        store=Refused("absent/grid.nc"),
        options={"lower": True, "formula": None, "draws": 30, "history": Refused(OTHER["history"])},
    ),
    "Grid.at": Call(GRID, time=2000).vary(time=2010, covariates={"wind": Refused(1)}),
    "Grid.probability": Call(GRID, event="a > 12", years=5).vary(
        event="a > 13", given=Refused("a > 9"), count=Refused("days"), levels=OF_MAPS
    ),
    "Grid.return_period": Call(GRID, event="a > 12").vary(
        event="a > 13", count="rows", levels=OF_MAPS
    ),
    "Grid.return_level": Call(GRID, years=5).vary(
        **OF_LEVELS, given=Refused("b > 1"), probability=0.1, count="rows"
    ),
    "Grid.risk_ratio": Call(GRID, event="a > 11", against=THEN).vary(
        event="a > 10", against=LONG_AGO, levels=OF_MAPS
    ),
    "Grid.level_change": Call(GRID, against=THEN).vary(
        **OF_LEVELS, years=Refused(-1), against=LONG_AGO, count=Refused("days")
    ),
    "Grid.sel": Call(GRID, x=1).vary(method=Refused("furthest"), labels={"x": 2}),
    "Grid.isel": Call(GRID, x=0).vary(positions={"x": 1}),
    "Grid.save": Call(GRID, path="grid.nc"),
    "plots.grid_map": Call(answer=MAP).vary(
        answer=Beside(OTHER_MAP, read=lambda ax: ax.collections[0].get_array().data),
        show=Beside("upper", read=lambda ax: ax.collections[0].get_array().data),
    ),
    "plots.extremal_coefficient": Call(fit=REGION).vary(fit=OTHER_REGION),
    "bm.fit": Call(sample=RADIAL, family="logistic", **TINY),
    "bm.build_model": Call(sample=RADIAL, family="logistic").vary(priors=prior("alpha")),
    "bm.from_posterior": Call(
        sample=RADIAL, family="logistic", params={"alpha": ALPHAS, "theta": ALPHAS}, random_seed=1
    ).vary(params={"alpha": ALPHAS / 2}, subsets=Refused([["a", "b"]])),
    "bm.load": Call(path=saved(PAIR_FIT)).vary(path=saved(SECOND_FIT)),
    "MleFit.bootstrap": Call(nested("logistic"), n=20, read=spread, **QUIET).vary(block=4),
    "Fit.predictive_idata": Call(PAIR_FIT, random_seed=1),
    # Comparing
    "bm.compare": Call(sample=RADIAL, families=["logistic"], **TINY | {"draws": 60})
    .vary(
        families=["negative_logistic"],
        method="mle",
        priors=Refused(Made(lambda: {"logistic": prior("unknown").get()})),
    )
    .also(
        families=[Refused(["logistic"], sample=TWO_FITS, families=None)],
        priors=[
            Refused(Made(lambda: {"logistic": prior("alpha").get()}), **context)
            for context in ({"method": "mle"}, {"sample": TWO_FITS, "families": None})
        ],
        adjust=[Refused(True, sample=Made(lambda: [PAIR_FIT.get()]), families=None)],
    ),
    "bm.screen": Call(data=TRIPLE, families=["logistic"], progressbar=False).vary(
        size=3,
        families=["husler_reiss"],
        likelihood=Beside("censored", data=PAIR),
        options={"k": 30},
    ),
    "bm.likelihood_ratio_test": Call(
        smaller=nested("logistic"), larger=nested("bilogistic"), n=20, **QUIET
    ).vary(
        smaller=Refused(nested("husler_reiss")),
        larger=Refused(nested("husler_reiss")),
        method="simulation",
        n=Beside(22, method="simulation"),
        random_seed=Beside(2, method="simulation"),
        executor=Beside(None, method="simulation"),
    ),
    "Ranking.average": Call(RANKING).vary(weights=[1, 3]),
    "Ranking.report": report(
        Made(lambda: bm.compare([bm.fit_mle(bm.BlockMaxima(PAIR[["a"]], 20))]))
    ).vary(contours=NO_PAIR),
    # One call
    "bm.assess": Call(record=PAIR[["a"]], **TINY)
    .vary(
        columns=Beside(["b"], record=PAIR, columns=["a"]),
        thresholds={"a": 8.5},
        quantile=Beside(0.85, record=PAIR),
        model=Beside("logistic", record=PAIR),
        groups=Beside([["a"], ["b"]], record=PAIR),
        dependence=Beside("trend", record=PAIR),
        populations=LABELS,
        tide=Beside(None, record=SEA),
        limits={"a": (None, float(PAIR["a"].max()))},
        tune=TOO_FEW_STEPS,
        executor=Beside(None, record=APART),
    )
    .also(
        groups=[Refused([["a"], ["b"]], record=PAIR, model="logistic")],
        dependence=[Refused("trend")],
        limits=[Refused({"a": (None, 0)}), Refused({"a": 0})],
    ),
    "bm.backtest": Call(record=PAIR[["a"]], years=1, folds=2, formula=None, **TINY).vary(
        years=2,
        folds=3,
        columns=Beside(["b"], record=PAIR, columns=["a"]),
        tune=TOO_FEW_STEPS,
        choices={"margin_quantile": 0.9},
    ),
    "bm.skew_surge": Call(levels=SEA).vary(levels=2 * SEA, latitude=10, tide=TIDE),
    "bm.independent_groups": Call(data=APART).vary(
        data=APART.assign(c=PAIR["a"] + SECOND["a"]),
        false_alarm=1e-300,
        lower=Refused("z"),
        per_year=Refused(-1),
    ),
    "Assessment.at": Call(STUDY, read=level).vary(
        table=pd.DataFrame({"time": [2001.5]}), time=2001, covariates={"wind": Refused(5.0)}
    ),
    "Assessment.predictive_idata": Call(PAIR_STUDY, random_seed=1),
    "Assessment.sensitivity": Call(
        Made(lambda: bm.assess(PAIR[["a"]], **TINY)), event="a > 9", progressbar=False
    ).vary(event="a > 10"),
    "Assessment.compare": Call(PAIR_STUDY, progressbar=False),
    "Assessment.backtest": Call(STUDY, years=1, folds=2, progressbar=False).vary(years=2, folds=3),
    "Assessment.report": report(STUDY).vary(contours=NO_PAIR),
    # Questions
    "Fit.at": Call(TRENDING, read=level)
    .vary(table=pd.DataFrame({"wind": [5.0]}), time=2001, covariates={"wind": 5.0})
    .also(time=[Refused(2001, trend=2005)]),
    "Fit.save": Call(PAIR_FIT, path="fit.nc"),
    "Fit.report": report(MAXIMUM),
    "Fit.sensitivity": Call(PAIR_FIT, event=BOTH, progressbar=False),
    "Fit.probability": Call(PAIR_FIT, event=BOTH)
    .vary(method="general", count=Beside("storms", years=1))
    .also(count=[Warned("storms")], given=[Refused("b > 8", years=1)]),
    "Fit.return_period": Call(PAIR_FIT, event=BOTH),
    "Fit.mean_duration": Call(PAIR_FIT, event=BOTH),
    "Fit.return_level": Call(PAIR_FIT, variable="a", years=10)
    .vary(probability=Beside(0.001, years=None, probability=0.01))
    .also(count=[Warned("storms", years=None, probability=0.01)], probability=[Beside(0.1)]),
    "Fit.return_curve": Call(TRIO, **DESIGN, points=2).vary(
        x="c", y="c", points=3, joint_with="c > 9"
    ),
    "Fit.expected_count": Call(PAIR_FIT, levels=LEVELS),
    "Fit.chi": coefficient(),
    "Fit.eta": coefficient(quantile=0.95),
    "Fit.extremal_coefficient": coefficient(),
    "Fit.pickands": coefficient(t=0.3, variables=["a", "b"]).vary(t=0.5),
    "Fit.simulate": Call(MAXIMUM, n=5, given="a > 9", random_seed=1),
    "Fit.annual_loss": Call(RISING, loss=DAMAGE).vary(**LOSSES),
    "Fit.loss_curve": Call(RISING, loss=DAMAGE, years=10).vary(kind="aggregate", **LOSSES),
    "Fit.shortfall": Call(RISING, loss="a").vary(
        loss="2 * a", probability=0.005, of="a / 2", life=LOSSES["life"]
    ),
    "Fit.event_set": Call(RISING, years=3, random_seed=1).vary(
        given="a > 9", storms=10, life=LOSSES["life"]
    ),
    "Fit.risk_ratio": Call(RISING, event="a > 9", against=EARLIER).vary(
        event="a > 10", against=EARLIEST
    ),
    "Fit.level_change": Call(RISING, variable="a", years=5, against=EARLIER).vary(
        variable="2 * a", against=EARLIEST, joint_with=Refused("nothing > 1"), count=Refused("days")
    ),
    "bm.period_loss_table": Call(events=STORMS).vary(
        events=STORMS.assign(loss=5.0), loss="a", cost="sum", path=Refused("absent/table.csv")
    ),
    "plots.loss_curve": Call(fit=RISING, loss=DAMAGE, years=[5, 10]).vary(
        fit=MAXIMUM, loss=LOSSES["loss"], cost="sum"
    ),
    "Estimate.interval": Call(ESTIMATE).vary(prob=0.5),
    "Estimate.decide": Call(ESTIMATE, loss=lambda choice, truth: abs(choice - truth)).vary(
        loss=lambda choice, truth: choice + 9 * np.maximum(truth - choice, 0)
    ),
    "bm.all_above": Call(levels=LEVELS),
    "bm.any_above": Call(levels=LEVELS),
    "bm.at_least": Call(k=1, events=[LEVELS]).vary(k=2, events=[HIGHER]),
    "bm.region": Call(function=lambda x: x["a"] > 9, variables=["a"]).vary(
        function=lambda x: x["a"] > 10, variables=Refused(["z"])
    ),
    # Design
    "Fit.contour": Call(MAXIMUM, years=2).vary(
        count="rows", method="iform", limits={"a": (4.5, None)}, transform="log"
    ),
    "Fit.design_event": Call(TRIO_MAXIMUM, **DESIGN).vary(
        x="c", y="c", count="rows", intervals=True
    ),
    "Fit.design_events": Call(TRIO_MAXIMUM, **DESIGN, n=3, random_seed=1).vary(
        x="c", y="c", count="rows", intervals=True
    ),
    "Contour.contains": Call(LINE, frame=PAIR).vary(frame=PAIR + 3),
    "Contour.response": Call(LINE, response="a").vary(response="b"),
    "Contour.to_csv": Call(LINE, path="line.csv"),
    # Conditional extremes
    "conditional.fit_mle": Call(data=PAIR, given="a")
    .vary(given="b", scale="gumbel", constrain=False, random_seed=LATE_SEED)
    .also(**FIXED_MARGINS),
    "conditional.fit": Call(data=PAIR, given="a", **TINY).vary(
        given="b", adjust=False, options={"quantile": 0.85, "lower": "b"}
    ),
    "conditional.build_model": Call(data=PAIR, given="a").vary(
        given="b",
        priors=Beside(prior("a"), read=lambda model: model.logp()),
        options={"quantile": 0.85},
    ),
    "ConditionalFit.stability": Call(GIVEN_ONE, quantiles=[0.85]).vary(quantiles=[0.9]),
    "ConditionalFit.disagreement": Call(OTHER_GIVEN, quantiles=[0.99]).vary(quantiles=[0.995]),
    "ConditionalMleFit.bootstrap": Call(GIVEN_ONE, n=20, read=spread, **QUIET),
    # Clusters
    "clusters.find": declustering(),
    "clusters.decluster": declustering(),
    "clusters.extremal_index": Call(data=PAIR, n_boot=50).vary(n_boot=60),
    "clusters.simulate_m4": Call(n=9, weights=[[1, 4], [4, 1]], random_seed=1).vary(
        weights=[[1, 1], [1, 1]]
    ),
    "clusters.fit_mle": Call(data=PAIR)
    .vary(subsets=CLUSTER_SUBSETS, random_seed=LATE_SEED)
    .also(subsets=[Refused([["a", "b"]], family=name) for name in ("logistic", "complete", LAW)]),
    "clusters.fit": Call(data=PAIR, **TINY).vary(
        subsets=CLUSTER_SUBSETS, options={"block": 12, "lower": "a"}
    ),
    "ClusterFit.bootstrap": Call(ONE_SERIES, n=20, read=spread, **QUIET),
    "FitOfRuns.at": Call(
        Made(lambda: bm.clusters.fit(DRIVEN, formula="trend + wind", covariates=WIND, **TINY)),
        read=level,
    ).vary(table=pd.DataFrame({"wind": [5.0]}), time=2001, covariates={"wind": 5.0}),
    "FitOfRuns.probability": Call(CLUSTERS, event=BOTH)
    .vary(method=Refused("exact"), count=Beside("storms", years=1), consecutive=2)
    .also(count=[Warned("storms")]),
    "ClusterFit.block_probability": Call(CLUSTERS, event=BOTH),
    "ClusterFit.probability_ratio": Call(CLUSTERS, event=BOTH),
    "ClusterFit.simulate_clusters": Call(CLUSTERS, n=3, given="a > 9", random_seed=1),
    # Waiting times
    "waiting.passages": Call(**WAITING).vary(thresholds=THRESHOLDS),
    "waiting.waits": Call(**WAITING, source="a", target="b").vary(
        source=Beside("c", data=TRIPLE), target=Beside("c", data=TRIPLE), thresholds=THRESHOLDS
    ),
    "waiting.dependence": Call(**WAITING, n_shifts=19, n_boot=20, **QUIET).vary(
        metric="ks", thresholds=THRESHOLDS, test="welch", n_shifts=30, n_boot=30
    ),
    "waiting.moving_storms": Call(n=50, sites=[(0, 0), (2, 0)], random_seed=1).vary(
        sites=[(0, 0), (3, 0)], velocity=(0, 1), velocity_sd=1, birth_rate=0.3, death_rate=0.3
    ),
    # Diagnostics
    "diagnostics.choose_thresholds": scan(),
    "diagnostics.mean_excess": scan(),
    "diagnostics.parameter_stability": Call(data=PAIR, quantiles=[0.85]),
    "diagnostics.tail_dependence": scan(),
    "diagnostics.radial_stability": scan().vary(ks=[20, 30]),
    "diagnostics.lagged_dependence": Call(data=PAIR, max_lag=2),
    "diagnostics.predictive_check": Call(fit=PAIR_FIT),
    # Plots
    "plots.mean_excess": Call(data=PAIR, variable="a"),
    "plots.parameter_stability": Call(data=PAIR, variable="a").vary(parameter="modified_scale"),
    "plots.extremal_index": Call(data=PAIR, quantiles=[0.85, 0.9]),
    "plots.radial_stability": scan(),
    "plots.chi": pair_plot(),
    "plots.chi_bar": pair_plot(),
    "plots.eta": pair_plot(),
    "plots.lagged_dependence": pair_plot(),
    "plots.marginal_qq": Call(fit=PAIR_FIT, variable="a"),
    "plots.marginal_return_level": Call(fit=PAIR_FIT, variable="a"),
    "plots.residual_qq": Call(fit=PAIR_FIT, variable="a"),
    "plots.record": Call(fit=PAIR_FIT, variable="a"),
    "plots.angular_density": Call(fit=PAIR_FIT),
    "plots.pickands": Call(fit=PAIR_FIT),
    "plots.fitted_chi": Call(fit=PAIR_FIT),
    "plots.predictive_chi": Call(fit=PAIR_FIT),
    "plots.predictive_counts": Call(fit=PAIR_FIT),
    "plots.conditional_residuals": Call(fit=GIVEN, variable="b", given="a").vary(
        fit=OTHER_GIVEN, variable="c", given="c"
    ),
    "plots.conditional_extrapolation": Call(fit=GIVEN, variable="b", given="a", n=20).vary(
        fit=OTHER_GIVEN, variable="c", given="c", quantile=0.995
    ),
    "plots.sensitivity": Call(
        table=(SENSITIVITY := Made(lambda: PAIR_FIT.get().sensitivity(BOTH, progressbar=False)))
    ).vary(table=Made(lambda: SENSITIVITY.get().iloc[:2])),
    "plots.check": Call(table=Made(lambda: PAIR_FIT.get().check())).vary(table=SECOND_FIT),
    "plots.backtest": Call(
        table=(BACKTEST := Made(lambda: STUDY.get().backtest(1, 2, progressbar=False)))
    ).vary(table=Made(lambda: BACKTEST.get().iloc[:1])),
    "plots.return_level": Call(fit=PAIR_FIT, variable="a", years=[5, 10]).vary(years=[5, 20]),
    "plots.return_curve": Call(fit=TRIO, **DESIGN).vary(x="c", y="c", joint_with="c > 9"),
    "plots.failure_region": Call(fit=MAXIMUM, event=BOTH, n=20),
    "plots.contour": Call(line=LINE).vary(
        line=Made(lambda: MAXIMUM.get().contour(years=20)), events=LEVELS
    ),
    "plots.effect": Call(fit=TRENDING, covariate="wind", variable="a").vary(
        fit=OTHER_TRENDING, covariate="trend", parameter="scale"
    ),
    "plots.return_level_over_time": Call(fit=STUDY, variable="a", years=10).vary(
        fit=Made(lambda: bm.assess(SECOND[["a"]], formula="trend", **TINY)),
        variable=Refused("b"),
        until=2020,
        count="rows",
    ),
    "plots.populations": Call(fit=LABELLED, variable="a", years=[5, 10]).vary(
        fit=Refused(PAIR_STUDY), years=[5, 20]
    ),
    "plots.tide": Call(table=HIGH_WATERS).vary(
        table=Made(lambda: 2 * HIGH_WATERS.get()), around="2000-01-03", days=9
    ),
    "plots.graph": Call(fit=TREE).vary(
        fit=STAR, coordinates={"a": (0, 0), "b": (1, 0), "c": (0, 1)}
    ),
    "plots.waiting_matrix": Call(result=WAITS).vary(
        result=Made(lambda: WAITS.get().isel(source=[1, 0])), value="lag", level=0.9
    ),
}

# A page takes seconds to write, so one page is asked for everything and searched for each mark.
ON_THE_PAGE = {
    "title": ("Harbour wall", "Harbour wall"),
    "losses": (["max(a - 9.375, 0)"], "9.375"),
    "names": ({"a": "North pier"}, "North pier"),
    "units": ({"a": "fathoms"}, "fathoms"),
    "events": (["a > 9.125"], "9.125"),
    "levels": ([{"variable": "a", "years": 37}], "37"),
    "contours": ([{"variables": ["a", "b"], "years": 43}], "43-year"),
}


def shown_apart(name):
    """The arguments that change how the work runs, each of which has a separate test below."""
    sampling = ("sampler", "tune", "target_accept") if "sampler" in arguments(name) else ()
    return ("ax", "executor", *sampling)


OUTCOMES = {}


def invoke(name, /, **changes):
    call, function = CALLS[name], PUBLIC[name]
    given = {"self": call.on, **call.base, **changes}
    given = {key: each.get() if isinstance(each, Made) else each for key, each in given.items()}
    if (on := given.pop("self")) is not None:
        function = partial(function, on)
    read = given.pop("read", lambda result: result)
    if name == "bm.at_least":
        return function(given["k"], *given["events"])
    if name.endswith(".at") and "table" in given:
        function = partial(function, given.pop("table"))
    return read(function(**given))


def outcome(name, /, **changes):
    if "ax" in arguments(name):
        # Outside pyplot, so that no figure is left open.
        changes["ax"] = Figure().add_subplot()
    result = invoke(name, **changes)
    if name.endswith((".save", ".to_csv")):
        written = Path(changes.get("path", CALLS[name].base["path"]))
        result = written.name, written.read_bytes()[:8]
        written.unlink()
    return fingerprint(result)


def base_outcome(name, /, **context):
    key = name, *((argument, id(value)) for argument, value in context.items())
    if key not in OUTCOMES:
        OUTCOMES[key] = outcome(name, **context)
    return OUTCOMES[key]


def is_open(name, argument):
    return (
        inspect.signature(PUBLIC[name]).parameters[argument].kind is inspect.Parameter.VAR_KEYWORD
    )


def variations():
    """Each callable, argument and other value. A ``**`` argument has a mapping of examples."""
    for name, call in CALLS.items():
        for argument in arguments(name) if name in PUBLIC else ():
            if argument in (*EXCUSED, *shown_apart(name)) or (
                argument not in call.other and is_page(name)
            ):
                continue
            other = call.other.get(argument, OTHER.get(argument))
            named = (other or {}) if is_open(name, argument) else {argument: other}
            for key, value in named.items():
                for number, case in enumerate([value, *call.further.get(key, [])]):
                    case = case if isinstance(case, Beside) else Beside(case)
                    yield pytest.param(name, key, case, id=f"{name}-{key}-{number}")


def is_page(name):
    return name.endswith(".report")


def taking(argument):
    return [name for name in CALLS if name in PUBLIC and argument in arguments(name)]


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("arguments")
    for name, text in FILES.items():
        (path / name).write_text(text, encoding="utf-8")
    return path


def test_the_tables_hold_every_public_callable_and_argument():
    assert set(CALLS) == {name for name in PUBLIC if arguments(name)}
    # It has no argument to vary, so this is where one would be noticed.
    assert arguments("Fit.check") == []
    for name, call in CALLS.items():
        shared = ("path", *ON_THE_PAGE) if is_page(name) else OTHER
        known = {*call.other, *shared, *EXCUSED, *shown_apart(name)}
        assert set(arguments(name)) <= known, f"{name} has an argument with no other value"
        assert {*call.other, *call.further} <= set(arguments(name)), f"{name} has a stale entry"


@pytest.mark.parametrize(
    "name", [name for name in taking("random_seed") if "bootstrap" not in name]
)
def test_a_seeded_call_repeats(name):
    """Otherwise any argument would seem to have an effect."""
    assert outcome(name) == base_outcome(name)


@pytest.mark.parametrize(("name", "argument", "case"), list(variations()))
def test_an_argument_takes_effect_or_is_refused(name, argument, case):
    changed = {**case.context, argument: case.value}
    if isinstance(case, Refused):
        with pytest.raises(bm.InputError):
            outcome(name, **changed)
    elif isinstance(case, Warned):
        assert any(f"{argument}=" in text for text in invoke(name, **changed).warnings)
    else:
        assert outcome(name, **changed) != base_outcome(name, **case.context)


@pytest.mark.parametrize("name", [name for name in CALLS if is_page(name)])
def test_a_report_holds_all_that_was_asked(name):
    asked = {key: each for key, each in ON_THE_PAGE.items() if key not in CALLS[name].other}
    invoke(name, path=f"{name}.html", **{key: value for key, (value, _) in asked.items()})
    page = Path(f"{name}.html").read_text(encoding="utf-8")
    assert [key for key, (_, mark) in asked.items() if mark not in page] == []


@pytest.mark.parametrize("name", taking("ax"))
def test_the_given_axes_are_drawn_on(name):
    assert base_outcome(name) != fingerprint(Figure().add_subplot())


class Reached(BaseException):
    """Stops the work once it gets there. No handler of a failed fit catches it."""


def reach(*_, **options):
    raise Reached(options)


class Tripwire(Executor):
    submit = reach


@pytest.mark.parametrize("name", taking("executor"))
def test_the_executor_is_given_work(name):
    context = CALLS[name].other.get("executor", Beside(None)).context
    with pytest.raises(Reached):
        invoke(name, **context, executor=Tripwire())


@pytest.mark.parametrize("name", taking("sampler"))
def test_pymcs_sampler_is_used_when_asked_for(name, monkeypatch):
    monkeypatch.setattr("pymc.sample", reach)
    with pytest.raises(Reached) as reached:
        invoke(name, sampler="pymc", tune=41, target_accept=0.61)
    (options,) = reached.value.args
    assert options["tune"] == 41
    assert "0.61" in repr(options)
