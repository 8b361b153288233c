"""Contours, joint curves, design events and decisions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesmev as bm
from tests.helpers import QUIET, allow_warnings, gaussian_rows, gumbel_rows, outside_record, timed

RHO, YEARS = 0.6, 50
RADIUS = -special.ndtri(1 / YEARS / 100)


@cache
def normal():
    return bm.assess(gaussian_rows(20_000, RHO), per_year=100, formula=None, draws=200, **QUIET)


def radii(points, rho=RHO):
    a, b = points.to_numpy().T
    return np.sqrt((a * a - 2 * rho * a * b + b * b) / (1 - rho**2))


@pytest.mark.parametrize(
    ("method", "radius"),
    [("direct", RADIUS), ("iform", RADIUS), ("highest_density", np.sqrt(2 * np.log(100 * YEARS)))],
)
def test_gaussian_contours_are_their_ellipses(method, radius):
    line = normal().contour(["a", "b"], YEARS, method=method)
    np.testing.assert_allclose(radii(line.points), radius, rtol=0.08)
    assert np.mean((radii(line.lower) < radius) & (radius < radii(line.upper))) > 0.7
    assert line.points.iloc[0].tolist() == pytest.approx(line.points.iloc[-1].tolist())
    assert line.contains(0.98 * line.points).all()
    assert not line.contains(1.02 * line.points).any()
    assert f"{YEARS} years" in line.meaning


def test_three_variables_give_a_sphere():
    data = np.random.default_rng(0).normal(size=(10_000, 3))
    line = bm.fit_mle(
        bm.ThresholdExcesses(data, per_year=100, pairwise=True, two_step=True), "gaussian"
    ).contour(years=10)
    np.testing.assert_allclose(np.linalg.norm(line.points, axis=1), -special.ndtri(1e-3), rtol=0.08)
    assert bm.plots.contour(line, ["x1", "x3"]).get_ylabel() == "x3"


@allow_warnings
def test_transforms_limits_and_export(tmp_path):
    fit = bm.fit_mle(
        bm.ThresholdExcesses(np.exp(gaussian_rows(20_000, RHO)), per_year=100), "gaussian"
    )
    np.testing.assert_allclose(
        radii(np.log(fit.contour(years=YEARS, transform="log").points)), RADIUS, rtol=0.08
    )
    line = fit.contour(years=YEARS, limits={"a": (0, 9)})
    assert line.upper.min().min() >= 0
    assert line.upper["a"].max() == pytest.approx(9)
    line.to_csv(tmp_path / "line.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "line.csv"), line.to_dataframe())
    with pytest.raises(bm.InputError, match="finite and increasing"):
        normal().contour(transform="log")


@allow_warnings
def test_a_contour_counts_storms_and_follows_at():
    rows = gaussian_rows(5000, RHO)
    repeated = (
        rows.loc[rows.index.repeat(5)].reset_index(drop=True) + gaussian_rows(25_000, 0, 1) / 1000
    )
    fit = bm.assess(repeated, per_year=500, formula=None, draws=50, **QUIET)
    for count, chance in (("storms", 1e-2), ("rows", 2e-3)):
        line = fit.contour(years=1, count=count)
        assert radii(line.points).mean() == pytest.approx(-special.ndtri(chance), rel=0.04)
    days = pd.date_range("1990", "2019-12-31")
    rising = timed(days).add(0.1 * (days.year.to_numpy() - 1990), axis=0)
    fit = bm.fit_mle(bm.ThresholdExcesses(rising, formula={"loc": "trend"}), "logistic")
    early, late = (fit.at(time=year).contour(years=5).points["a"].max() for year in (2000, 2040))
    assert late - early == pytest.approx(4, abs=0.8)


@cache
def logistic(sign=1):
    sample = bm.ThresholdExcesses(sign * gumbel_rows(3000), per_year=100, lower=sign < 0)
    return bm.fit_mle(sample, "logistic")


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("conditional", "and"),
        ("logistic", "and"),
        ("logistic", "or"),
        ("lower", "and"),
        ("lower", "or"),
    ],
)
@allow_warnings
def test_every_point_of_a_curve_gives_back_its_period(kind, method):
    sign = -1 if kind == "lower" else 1
    fit, side = logistic(sign), "<" if sign < 0 else ">"
    if kind == "conditional":
        fit = bm.conditional.fit(gaussian_rows(2000, RHO), per_year=10, draws=40, **QUIET)
    line = fit.contour(["a", "b"], 20, method=method)
    events = [f"a {side} {a} {method} b {side} {b}" for a, b in line.points.to_numpy()]
    np.testing.assert_allclose(fit.return_period(events, count="storms").value, 20, rtol=0.02)
    own = [sign * fit.return_level(name, 20).value for name in "ab"]
    ends = (sign * line.points).max() if method == "and" else (sign * line.points).min()
    np.testing.assert_allclose(ends, own, rtol=0.02)
    middle = len(line.points) // 2
    assert (sign * line.lower < sign * line.points).iloc[middle].all()
    assert (sign * line.points < sign * line.upper).iloc[middle].all()
    assert line.contains(line.points.iloc[[middle]] - sign * 0.3).all()
    assert not line.contains(line.points.iloc[[middle]] + sign * 0.3).any()


@allow_warnings
def test_design_events_of_a_symmetric_law():
    fit = logistic()
    event, events = (
        fit.design_event("a", "b", 20),
        fit.design_events("a", "b", 20, 200, random_seed=1),
    )
    assert event.tolist() == pytest.approx([np.log(2000 * (2 - np.sqrt(2)))] * 2, abs=0.6)
    assert event.attrs["lower"]["a"] < event["a"] < event.attrs["upper"]["a"]
    asked = [bm.all_above(row) for _, row in [(0, event), *events[:20].iterrows()]]
    np.testing.assert_allclose(fit.return_period(asked).value, 20, rtol=0.02)
    assert 0.35 < np.mean(events["a"] - events["b"] > event["a"] - event["b"]) < 0.65
    assert np.median(np.abs(events["a"] - events["b"])) < 1.5


def test_a_linear_response_is_largest_at_its_own_return_level():
    line = normal().contour(years=YEARS)
    for response in ("a + b", lambda x: x["a"] + x["b"]):
        np.testing.assert_allclose(
            line.response(response)["value"], RADIUS * np.sqrt(3.2), rtol=0.05
        )


def test_decisions():
    level = normal().return_level("a", [10, 1000])
    squared = level.decide(lambda choice, truth: (choice - truth) ** 2)
    np.testing.assert_allclose(squared, level.draws.mean(["chain", "draw"]), rtol=1e-4)
    lopsided = level.decide(
        lambda choice, truth: 9 * (truth - choice) if choice < truth else choice - truth
    )
    np.testing.assert_allclose(lopsided, level.interval(0.8)[1], rtol=2e-3)
    with pytest.raises(bm.InputError, match="no least value"):
        level.decide(lambda choice, truth: choice - truth)


def test_doubtful_contours_say_so_and_their_advice_helps():
    with pytest.warns(bm.FitWarning, match=r"times the record.*6e\+03 years"):
        normal().contour(years=1e5)
    assert not normal().contour(years=6000).warnings
    with pytest.raises(bm.InputError, match="longer period"):
        normal().contour(years=0.02)
    rain = gumbel_rows(3000).assign(b=lambda rows: rows["b"].clip(lower=1) - 1)
    fit = bm.fit_mle(bm.ThresholdExcesses(rain, per_year=100), "logistic")
    with pytest.warns(bm.FitWarning, match="no tail on its low side.*method='and'"):
        line = fit.contour(years=20)
    assert line.contains(rain).mean() > 0.995
    assert line.upper["b"].min() == pytest.approx(0, abs=1e-9)
    assert not fit.contour(years=20, method="and").warnings


@allow_warnings
def test_the_buoy():
    first, later = outside_record("buoy_1996_2005"), outside_record("buoy_2006_2017")
    line = bm.assess(first, formula=None, draws=50, **QUIET).contour(["Hs", "Tz"], 20)
    assert (~line.contains(pd.concat([first, later]))).sum() <= 46


def test_a_limit_does_not_blow_up_the_highest_density_band():
    study = bm.assess(bm.datasets.load("wavesurge"), per_year=580, draws=200, **QUIET)
    line = study.contour(years=10, method="highest_density")
    assert line.upper["wave"].min() == 0
    assert line.upper["wave"].max() < study.return_level("wave", years=1000).upper


@pytest.mark.parametrize("lower", [None, "b"])
def test_a_direct_contour_reaches_each_variables_own_level(lower):
    study = bm.assess(gumbel_rows(3000), per_year=100, lower=lower, draws=200, **QUIET)
    line = study.contour(years=200)
    for name, sign in {"a": 1, "b": -1 if lower else 1}.items():
        level = study.return_level(name, years=200)
        assert (sign * line.points[name]).max() > sign * level.value - 0.1
