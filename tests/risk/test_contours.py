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
@pytest.mark.slow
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


CLOSED = ["direct", "iform", "highest_density"]


@cache
def mild_winters():
    """Never below 0 in the record, though its 1000-year low is."""
    rows = gaussian_rows(3000, RHO)
    rows["a"] = 3 * (rows["a"] - rows["a"].min()) + 0.1
    return bm.assess(rows, per_year=365, lower="a", limits={"a": (None, None)}, draws=200, **QUIET)


@allow_warnings
@pytest.mark.parametrize("method", CLOSED)
def test_a_guessed_limit_never_cuts_the_fits_level(method):
    study = mild_winters()
    level = study.return_level("a", years=1000)
    line = study.contour(years=1000, method=method)
    assert level.value < 0
    assert line.points["a"].min() < level.value + 0.1 * (level.upper - level.lower)
    assert line.upper["a"].min() < line.points["a"].min()
    told = study.contour(years=1000, method=method, limits={"a": (0, None)})
    assert told.points["a"].min() == told.upper["a"].min() == 0
    assert "a >= 0" in repr(told)


@allow_warnings
def test_a_guessed_limit_never_cuts_the_fits_interval():
    level = mild_winters().return_level("a", years=50)
    assert level.lower < 0 < level.value
    line = mild_winters().contour(years=50)
    assert line.points["a"].min() >= 0
    assert line.upper["a"].min() < level.lower + 0.01


@allow_warnings
def test_a_square_root_keeps_its_variable_positive():
    line = mild_winters().contour(years=1000, transform={"a": "sqrt"})
    assert line.upper["a"].min() == 0
    assert line.contains(0.99 * line.points + 0.01 * line.points.mean()).all()


def sea_states(n=30_000):
    u, v = gaussian_rows(n, 0).to_numpy().T
    height = 2 * (-special.log_ndtr(-u)) ** (1 / 1.5) + 0.2
    period = np.sqrt(10.7 * height) + np.exp(1 + 0.45 * v - 0.08 * height)
    return pd.DataFrame({"hs": height, "tp": period})


RECORDED = {
    "exact": lambda sea: sea,
    "binned": lambda sea: sea.assign(tp=1.1 ** np.round(np.log(sea["tp"]) / np.log(1.1))),
    "rounded": lambda sea: sea.assign(hs=(2 * sea["hs"]).round() / 2, tp=sea["tp"].round()),
    "calms as zero": lambda sea: sea.assign(hs=sea["hs"].where(sea["hs"] > 1, 0)),
}


@cache
def recorded(how):
    rows = RECORDED[how](sea_states())
    return rows, bm.assess(rows, per_year=2000, formula=None, draws=200, **QUIET)


@allow_warnings
@pytest.mark.parametrize("order", [["hs", "tp"], ["tp", "hs"]])
@pytest.mark.parametrize("how", list(RECORDED)[1:])
def test_the_highest_density_contour_hardly_depends_on_the_recording(how, order):
    rows, study = recorded(how)
    line, exact = (
        fit.contour(order, 50, method="highest_density") for fit in (study, recorded("exact")[1])
    )
    np.testing.assert_allclose(line.points.max(), exact.points.max(), rtol=0.2)
    np.testing.assert_allclose(line.upper.max(), exact.upper.max(), rtol=0.5)
    assert (~line.contains(rows)).sum() <= 3
    assert line.upper.min().min() >= 0


@allow_warnings
def test_the_highest_density_contour_does_not_depend_on_the_units():
    def points(unit):
        sample = bm.ThresholdExcesses(unit * sea_states(3000), per_year=100, two_step=True)
        return bm.fit_mle(sample, "gaussian").contour(years=20, method="highest_density").points

    np.testing.assert_allclose(points(2.0**-80) * 2.0**80, points(1), rtol=0.02)


@allow_warnings
def test_student_rows_reach_into_the_opposite_corners():
    rows = gaussian_rows(20_000, RHO) / np.sqrt(
        np.random.default_rng(1).chisquare(6, (20_000, 1)) / 6
    )
    study = bm.assess(rows, per_year=100, formula=None, draws=200, **QUIET)
    line, radius = (
        study.contour(years=YEARS, method="highest_density"),
        np.sqrt(6 * (5000 ** (1 / 3) - 1)),
    )
    opposite = (line.points["a"] * line.points["b"] < 0).to_numpy()
    assert radii(line.points)[opposite].mean() == pytest.approx(radius, rel=0.1)
    assert np.mean((radii(line.lower) < radius) & (radius < radii(line.upper))) > 0.8


@allow_warnings
@pytest.mark.parametrize(
    ("asked", "named"),
    [
        *(({"method": method, "limits": {"a": (0, 9)}}, "limits=") for method in ("and", "or")),
        *(({"method": m, "transform": "log"}, "transform=") for m in (*CLOSED[1:], "and", "or")),
        ({"transform": ""}, "transform"),
        ({"transform": {"a": False}}, "transform"),
        ({"limits": {"c": (0, 1)}}, "'c'"),
        ({"method": "highest_density", "years": 0.011}, "longer period"),
    ],
)
def test_an_argument_that_cannot_act_is_refused(asked, named):
    with pytest.raises(bm.InputError, match=named):
        logistic().contour(**asked)


@allow_warnings
@pytest.mark.parametrize("method", CLOSED)
def test_limits_act_on_every_closed_contour(method):
    line = logistic().contour(years=20, method=method, limits={"b": (None, 5)})
    assert line.points["b"].max() == line.upper["b"].max() == pytest.approx(5)
    assert line.contains({"a": [4.9, 5.1], "b": [4.9, 5.1]}).tolist() == [True, False]


@allow_warnings
def test_a_transform_reaches_a_column_named_by_a_number():
    rows = np.exp(gaussian_rows(2000, RHO)).set_axis([0, 1], axis=1)
    fit = bm.fit_mle(bm.ThresholdExcesses(rows, per_year=100), "gaussian")
    by_number, by_text = (fit.contour(years=5, transform={key: "log"}).points for key in (0, "0"))
    pd.testing.assert_frame_equal(by_number, by_text)


@allow_warnings
def test_the_plot_marks_design_events_in_every_form():
    fit = logistic()
    line, event = fit.contour(years=20), fit.design_event("a", "b", 20)
    table = fit.design_event("a", "b", 20, intervals=True)
    wide = fit.design_events("a", "b", 20, 2, intervals=True, random_seed=1)
    for events, marked in ((event, [event]), (table, [event]), (wide, wide["value"])):
        ax = bm.plots.contour(line, events=events)
        np.testing.assert_allclose(ax.collections[-1].get_offsets(), marked)
    with pytest.raises(bm.InputError, match="events must"):
        bm.plots.contour(line, events=event[["a"]])
    with pytest.raises(bm.InputError, match="intervals must"):
        fit.design_event("a", "b", intervals="no")
