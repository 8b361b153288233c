"""Whatever comes in, a finite answer or an InputError comes out; a NaN always has a warning."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesmev as bm
from bayesmev.families import FAMILIES
from tests.catalogue import PARAMETERS
from tests.helpers import gumbel_rows

DATA = gumbel_rows(300)
ODD = [
    None,
    True,
    -1,
    0,
    1,
    2,
    7,
    10**12,
    0.5,
    0.999999,
    1e-300,
    -1e300,
    1e300,
    np.nan,
    np.inf,
    "",
    "a",
    "auto",
    "ranks",
    [],
    [0.9],
    [1, 2],
    [[1, 2]],
    ["a", "a"],
    {},
    {"a": 1},
    {"a": 1, "b": "x"},
    object,
]


def finite_or_explained(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bm.FitWarning)
        try:
            result = call()
            numbers = np.asarray(
                result.value if isinstance(result, bm.Estimate) else result, dtype=float
            )
        except bm.InputError as error:
            assert len(str(error)) > 15
            return
    assert np.isfinite(numbers).all() or any(item.category is bm.FitWarning for item in caught)


def chance(fit):
    return fit.probability("a > 4 and b > 4")


@cache
def fitted():
    return bm.fit_mle(bm.RadialExcesses(DATA, per_year=50), "logistic")


def on_sample(kind):
    return lambda data=DATA, **options: chance(bm.fit_mle(kind(data, **options), "logistic"))


HOURLY = DATA.set_axis(pd.date_range("2020", periods=len(DATA), freq="h"))
CALLS = {
    "RadialExcesses": (
        on_sample(bm.RadialExcesses),
        "data k margin_quantile thresholds per_year margins lower",
    ),
    "ThresholdExcesses": (
        on_sample(bm.ThresholdExcesses),
        "data quantile thresholds margins pairwise",
    ),
    "BlockMaxima": (on_sample(bm.BlockMaxima), "data block min_coverage margins"),
    "Angles": (lambda w: bm.fit_mle(bm.Angles(w), "logistic").chi(), "w"),
    "fit_mle": (
        lambda family="asymmetric_logistic", **o: chance(bm.fit_mle(fitted().sample, family, **o)),
        "family subsets",
    ),
    "fit": (
        lambda **o: chance(
            bm.fit(fitted().sample, "logistic", **{"draws": 10, "tune": 20, "chains": 1, **o})
        ),
        "priors draws chains adjust random_seed",
    ),
    "compare": (
        lambda **o: bm.compare(
            fitted().sample, **{"families": "logistic", "method": "mle", **o}
        ).table["tic"],
        "families method executor",
    ),
    "screen": (lambda **o: bm.screen(DATA, **o)["tic"], "size families k likelihood"),
    "probability": (
        lambda event="a > 4", **o: fitted().probability(event, **o),
        "event given years method",
    ),
    "return_level": (
        lambda variable="a", years=10, **o: fitted().return_level(variable, years, **o),
        "variable years joint_with",
    ),
    "return_curve": (
        lambda x="a", years=10, points=2: fitted().return_curve(x, "b", years, points=points),
        "x years points",
    ),
    "simulate": (lambda n=5, **o: fitted().simulate(n, **o), "n given random_seed"),
    "pickands": (lambda t=0.5, **o: fitted().pickands(t, **o), "t variables"),
    "conditional": (
        lambda data=DATA, **o: chance(bm.conditional.fit_mle(data, **o)).value,
        "data given quantile scale",
    ),
    "extremal_index": (
        lambda data=DATA, **o: bm.clusters.extremal_index(data, **o),
        "data quantile thresholds n_boot",
    ),
    "decluster": (
        lambda data=DATA, **o: bm.clusters.decluster(data, **o),
        "data method run_length block",
    ),
    "clusters": (
        lambda data=DATA, quantile=0.8, family="complete", **o: bm.clusters.fit_mle(
            data, family, quantile, **o
        ).params["shape"],
        "data family block",
    ),
    "waiting": (
        lambda data=DATA, quantile=0.8, **o: bm.waiting.dependence(
            data, quantile, n_shifts=19, **o
        )["gamma"][0, 1],
        "data quantile metric max_gap unit low_quantile",
    ),
    "simulate_m4": (
        lambda n=5, weights=((1, 2),): bm.clusters.simulate_m4(n, weights),
        "n weights",
    ),
    "moving_storms": (
        lambda sites=((0, 0),), **o: bm.waiting.moving_storms(5, sites, **o),
        "sites velocity death_rate size",
    ),
    "lagged_dependence": (
        lambda data=DATA, quantile=0.8, **o: bm.diagnostics.lagged_dependence(
            data, quantile=quantile, **o
        ).to_dataarray(),
        "data max_lag quantile",
    ),
    "align": (
        lambda data=HOURLY, **o: bm.align(data, **o).dropna(),
        "data step how lag window stamps coverage",
    ),
    "tail_dependence": (
        lambda data=DATA, **o: bm.diagnostics.tail_dependence(data, **o).to_dataarray(),
        "data quantiles",
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_odd_arguments(name):
    call, arguments = CALLS[name]
    for argument in arguments.split():
        for value in ODD:
            print(argument, value)  # noqa: T201  (names the failing case)
            finite_or_explained(lambda options={argument: value}: call(**options))


COLUMNS = st.sampled_from(
    [
        lambda x: x,
        np.round,
        np.exp,
        lambda x: np.exp(np.minimum(8 * x, 200)),
        lambda x: -np.exp(-x),
        lambda x: 1e-30 * x,
        lambda x: 1e9 + x,
        lambda x: np.maximum(x, 1.5),
        lambda x: np.minimum(x, 2.0),
        lambda x: np.where(np.arange(len(x)) % 3, x, np.nan),
        np.sort,
        np.negative,
    ]
)


@settings(max_examples=120)
@given(
    COLUMNS,
    COLUMNS,
    st.sampled_from([3, 12, 40, 300]),
    st.sampled_from(list(FAMILIES)),
    st.integers(0, 4),
)
@pytest.mark.slow
def test_odd_data(first, second, size, family, method):
    data = pd.DataFrame({"a": first(DATA["a"].to_numpy()), "b": second(DATA["b"].to_numpy())})[
        :size
    ]
    engine = [
        lambda: bm.fit_mle(bm.RadialExcesses(data), family),
        lambda: bm.fit_mle(bm.ThresholdExcesses(data), family),
        lambda: bm.fit_mle(bm.BlockMaxima(data), family),
        lambda: bm.conditional.fit_mle(data),
        lambda: bm.clusters.fit_mle(data, "complete", 0.8),
    ][method]
    finite_or_explained(lambda: engine().probability(bm.all_above(data.quantile(0.95))))


@settings(max_examples=150)
@given(
    st.sampled_from(list(FAMILIES)), st.floats(1e-3, 1e3), st.floats(1e-12, 1e12), st.floats(0, 1)
)
def test_odd_parameters(name, factor, x, share):
    dim = 2 if name != "pairwise_beta" else 3

    def everything():
        law = bm.family(
            name, dim=dim, **{k: np.multiply(v, factor) for k, v in PARAMETERS[name](dim).items()}
        )
        point = [x, *[1.0] * (dim - 1)]
        drawn = law.rvs(5, random_seed=0)
        forms = (
            [law.exponent(point), law.tail_dependence(point), law.pickands(share)]
            if dim == 2
            else []
        )
        return np.concatenate([forms, drawn.ravel(), law.logpdf(drawn)])

    finite_or_explained(everything)


CELLS = st.sampled_from(
    [
        "1",
        "2.5",
        "1,234",
        "",
        "a",
        "b",
        "NA",
        '"',
        '""',
        "01/02/2020",
        "2020-13-01",
        "12:30",
        "<1",
        "#",
        " ",
        "1e999",
        "day",
        "(m)",
        "Total",
        "é",
    ]
)


@settings(max_examples=400)
@given(
    st.lists(st.lists(CELLS, max_size=4), max_size=5),
    st.sampled_from(",;\t "),
    st.binary(max_size=3),
)
@pytest.mark.slow
def test_odd_files(tmp_path, rows, sep, junk):
    (tmp_path / "odd.csv").write_bytes("\n".join(map(sep.join, rows)).encode() + junk)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.FitWarning)
        try:
            table = bm.read_table(tmp_path / "odd.csv")
        except bm.InputError as error:
            assert len(str(error)) > 15
        else:
            assert 0 < len(table) <= len(rows) + len(junk)
            assert not np.isinf(table.select_dtypes("number")).any(axis=None)
