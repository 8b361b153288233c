"""Physical limits, and the masses on them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import special
from typer.testing import CliRunner

import bayesmev as bm
from bayesmev.cli import app
from bayesmev.dependence.conditional_copula.bulk import SeasonalBulk
from tests.helpers import QUIET, allow_warnings

pytestmark = allow_warnings
FEW = {"draws": 40, "chains": 2, **QUIET}
NUTS = {**FEW, "draws": 100, "tune": 150}
DAYS = pd.date_range("2000", periods=4000)
SEASON = np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 0.5) / 365.25)
JULY = DAYS.month == 7
Z = np.random.default_rng(0).multivariate_normal([0, 0, 0], 0.5 + np.eye(3) / 2, len(DAYS)).T
# Each reaches its limit where its normal score passes a seasonal level.
WET, DRY = 0.4 - 0.8 * SEASON, 1.6 + 0.6 * SEASON
RECORD = pd.DataFrame(
    {
        "rain": 8 * np.maximum(Z[0] - WET, 0) ** 1.5,
        "q": np.maximum(np.expm1(0.7 * (DRY - Z[1])), 0),
        "humidity": np.minimum(80 + 12 * Z[2], 100).round(),
    },
    DAYS,
)
PAIR = RECORD[["rain", "q"]]
STORMS = pd.Series("big", DAYS[np.argsort(-Z.sum(axis=0))[:80:8]])
OPTIONS = {
    "default": {"populations": None},
    "formula": {"formula": "season + trend", "tune": 100, "populations": None},
    "labels": {"populations": STORMS},
}


@cache
def fitted(kind="default"):
    return bm.assess(PAIR, lower=["q"], **FEW | OPTIONS[kind])


def holds(answer, truth):
    low, high = answer.interval(0.99)
    return low < truth < high


@pytest.mark.parametrize("kind", OPTIONS)
def test_a_mass_has_its_chance_in_each_season(kind):
    for fit, rows in ((fitted(kind), slice(None)), (fitted(kind).at(time="2010-07"), JULY)):
        for event, level in (("rain > 0", WET), ("q <= 0", DRY)):
            truth = special.ndtr(-level[rows]).mean()
            # Three standard errors of a count of those rows.
            error = 3 * np.sqrt(truth * (1 - truth) / len(level[rows]))
            assert fit.probability(event).value == pytest.approx(truth, abs=error)


def test_a_trend_moves_the_amounts_and_no_mass():
    rising = RECORD["rain"] * np.exp(np.linspace(0, 1, len(DAYS)))
    early, late = (bm.assess(rising, **FEW).at(time=year) for year in (2001, 2010))
    assert late.probability("rain > 20").value > 2 * early.probability("rain > 20").value
    assert late.probability("rain > 0").value == pytest.approx(early.probability("rain > 0").value)


@pytest.mark.parametrize("kind", OPTIONS)
def test_masses_obey_the_laws_of_probability(kind):
    def chance(event):
        return fitted(kind).probability(event).value

    both = chance("rain > 0 and q <= 0")
    assert both + chance("rain <= 0 and q <= 0") == pytest.approx(chance("q <= 0"), rel=0.03)
    either = chance("rain > 0") + chance("q <= 0") - both
    assert chance("rain > 0 or q <= 0") == pytest.approx(either, rel=0.03)
    assert chance("min(rain, 1 - q) >= 1") == pytest.approx(chance("rain >= 1 and q <= 0"), 0.03)
    seen = len(PAIR.query("rain > 0 and q <= 0"))
    assert both * len(PAIR) == pytest.approx(seen, abs=3 * seen**0.5)
    assert chance("q < 0") == chance("rain < 0") == 0


@pytest.mark.parametrize("kind", OPTIONS)
def test_no_outcome_passes_a_limit(kind):
    assert (fitted(kind).simulate(300, given="q < 0.3", random_seed=1).min() == 0).all()
    level = fitted(kind).return_level("q", years=10)
    assert level.value == level.lower == level.predictive == 0


def test_contours_keep_within_the_limits():
    assert np.min(fitted().contour(["rain", "q"], years=5).points) == 0
    with pytest.raises(bm.InputError, match="'q' alone reaches its limit"):
        fitted().contour(["rain", "q"], years=5, method="or")


def test_a_saved_fit_keeps_its_limits(tmp_path):
    fitted().save(tmp_path / "fit.nc")
    event, loaded = "rain > 5 and q <= 0", bm.load(tmp_path / "fit.nc")
    assert loaded.return_period(event).value == fitted().return_period(event).value
    assert loaded.idata["posterior"]["masses"].equals(fitted().idata["posterior"]["masses"])


def test_a_saturated_sensor_in_whole_numbers():
    data = RECORD["humidity"]
    study = bm.assess(data, limits={"humidity": (0, np.float64(100))}, **FEW)
    assert holds(study.probability("humidity >= 100"), special.ndtr(-19.5 / 12))
    assert holds(study.probability("humidity > 96.5"), special.ndtr(-16.5 / 12))
    assert study.return_level(years=100).upper == 100
    assert "limits={'humidity': (0.0, 100.0)}" in study.calls
    table = bm.backtest(data, 1, 2, limits={"humidity": (0, 100)}, **FEW)
    assert (table["event"] == "humidity >= 100").all()
    assert (table["seen"] > 0).all()


def test_low_flows_are_bounded_by_default_in_any_units():
    flows = pd.Series(np.exp(1.5 * Z[1]), DAYS, name="q")
    study, small = (bm.assess(x, lower=["q"], **FEW) for x in (flows, flows / 1e6))
    level = study.return_level(years=100)
    assert holds(level, np.exp(1.5 * special.ndtri(1 / 36_525)))
    assert small.return_level(years=100).value == pytest.approx(level.value / 1e6, rel=0.01)
    assert "never below 0" in study.findings.set_index("checked").loc["limits", "found"]
    assert small.check()["seen"].tolist() == study.check()["seen"].tolist() == [1, 2, 4, 10, 25]
    assert bm.fit_mle(study.sample).return_level(years=1000).lower > 0
    free = bm.assess(flows, lower=["q"], limits={"q": (None, None)}, **FEW)
    assert "limits" not in free.findings["checked"].tolist()


@pytest.mark.parametrize("lower", [None, ["x"]])
def test_annual_extremes_keep_their_dry_years(lower):
    values = np.where(np.arange(80) % 4, np.random.default_rng(0).gamma(2, 1, 80), 0)
    study = bm.assess(pd.Series(values, range(1940, 2020), name="x"), lower=lower, **NUTS)
    dry = study.probability("x <= 0")
    # The beta posterior under Jeffreys' prior.
    truth = special.betaincinv(20.5, 60.5, [0.025, 0.5, 0.975])
    np.testing.assert_allclose([dry.lower, dry.value, dry.upper], truth, atol=0.025)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": (0, 100)}, "must map a variable"),
        ({"limits": {"snow": (0, None)}}, "snow"),
        ({"limits": {"q": 0}}, r"must be \(low, high\)"),
        ({"limits": {"q": (np.nan, "9")}}, r"must be \(low, high\)"),
        ({"limits": {"q": (5, 0)}}, "must be below"),
        ({"limits": {"q": (0, 3)}}, "'q' is outside its limits, 0 to 3"),
        ({"thresholds": {"rain": 0, "q": 1}}, "not between its limits"),
    ],
)
def test_bad_limits_are_refused(options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.assess(PAIR, lower=["q"], **options, **FEW)


@pytest.mark.parametrize(
    ("given", "message"), [("q=0:3", "outside its limits"), ("q=0", "name=low:high")]
)
def test_the_command_takes_limits(given, message, tmp_path):
    PAIR.to_csv(tmp_path / "data.csv", index_label="day")
    result = CliRunner().invoke(app, ["assess", str(tmp_path / "data.csv"), "--limits", given])
    assert message in f"{result.output} {result.exception}"


def test_a_seasonal_bulk_has_its_own_dependence_and_the_same_margins():
    rng, size = np.random.default_rng(0), 20_000
    seasons, (x, noise) = rng.random(size), rng.standard_normal((2, size))
    rho, rows = 0.6 * np.cos(2 * np.pi * seasons), np.arange(size)
    scores = np.array([x, rho * x + np.sqrt(1 - rho**2) * noise])
    bulk = SeasonalBulk.of(scores, rows, seasons)
    for time, truth in ((0.0, 0.6), (0.5, -0.6)):
        found = np.array([bulk(j, rows, np.full(size, time)) for j in (0, 1)])
        np.testing.assert_array_equal(np.sort(found), np.sort(scores))
        assert np.corrcoef(found)[0, 1] == pytest.approx(0.9 * truth, abs=0.05)


def test_a_mass_follows_a_covariate():
    rng = np.random.default_rng(3)
    x = pd.DataFrame({"x": rng.normal(size=len(DAYS))}, DAYS)
    wet = rng.random(len(DAYS)) < special.expit(1.5 * x["x"] - 2)
    rain = (wet * rng.exponential(10, len(DAYS))).rename("rain")
    for formula in ("auto", "x"):
        fit = bm.assess(rain, covariates=x, formula=formula, **NUTS)
        for at in (-1, 2):
            truth = special.expit(1.5 * at - 2) * np.exp(-2)
            assert holds(fit.at(x=at).probability("rain > 20"), truth)
        assert "by x" in fit.findings.set_index("checked").loc["chance at a limit", "found"]


@pytest.mark.parametrize("formula", ["auto", "trend"])
def test_a_river_dries_more_often_than_it_did(formula, tmp_path):
    mean = pd.Series(np.linspace(4, -0.5, 80), range(1940, 2020), name="q")
    lows = (mean + np.random.default_rng(0).normal(size=80)).clip(lower=0)
    bm.assess(lows, lower=["q"], formula=formula, **NUTS).save(tmp_path / "fit.nc")
    fit = bm.load(tmp_path / "fit.nc")
    assert holds(fit.probability("q <= 0"), special.ndtr(0.5))
    assert fit.at(time=1940).probability("q <= 0").value < 0.01


def test_dry_years_in_a_history():
    lows = pd.Series(np.random.default_rng(1).gamma(3, size=60), range(1960, 2020), name="q")
    past = bm.History(1860, 1959, 0, dict.fromkeys(range(1861, 1881, 4), 0))
    with pytest.raises(bm.InputError, match="which the gauge never reached"):
        bm.assess(lows, lower=["q"], history=past)
    lows.iloc[[5, 30, 50]] = 0
    fit = bm.assess(lows, lower=["q"], history=past, formula=None, **NUTS)
    assert fit.probability("q <= 0").value == pytest.approx(8.5 / 161, rel=0.15)
    assert fit.check()["passed"].all()
    with pytest.raises(bm.InputError, match="outside its limits"):
        bm.assess(lows, lower=["q"], beliefs=bm.Belief(50, (-2, -1)))


def test_sums_and_coefficients_of_rivers_that_dry_together():
    rivers = pd.DataFrame(np.maximum(Z[:2].T + 2, 0), DAYS, ["a", "b"])
    fit = bm.assess(rivers, lower=["a", "b"], formula=None, **FEW)
    assert fit.return_level("2 * a", years=10).value == 0
    dry = rivers == 0
    assert holds(fit.chi(), dry.all(axis=1).mean() / np.sqrt(dry.mean().prod()))
    assert "limits= changes that" in " ".join(fit.probability("a < -1").warnings)


def test_answers_carry_the_warning_of_a_capped_sensor():
    wind = pd.Series(np.minimum(10 + 4 * Z[0], 20), DAYS, name="wind")
    assert "stops at 20" in " ".join(bm.assess(wind, **FEW).return_level(years=100).warnings)
