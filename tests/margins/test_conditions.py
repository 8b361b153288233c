"""What a user says of times and covariates takes effect, or is refused, or gets a warning."""

from functools import cache

import cftime
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesmev as bm
from tests.helpers import QUIET, allow_warnings, autoregression, gumbel_rows, winters

FEW = {"draws": 100, **QUIET}
DAYS = pd.date_range("1990", periods=20 * 365)
WAVE = np.cos(2 * np.pi * np.arange(len(DAYS)) / 365.25)


def noise(size=None, seed=0):
    return np.random.default_rng(seed).standard_normal(size or len(DAYS))


def tail_fit(values, index, formula, **options):
    sample = bm.ThresholdExcesses(pd.Series(values, index, name="a"), formula=formula, **options)
    return bm.fit_mle(sample)


@cache
def seasonal():
    return tail_fit(2 * WAVE + noise(), DAYS, "season", covariates=None)


def level(fit):
    return fit.return_level("a", probability=0.01)


@allow_warnings
@pytest.mark.parametrize(
    "arrange",
    [
        lambda t: (t[::-1], {"x": t["x"].to_numpy()[::-1]}),
        lambda t: (t[::-1], t[::-1].reset_index(drop=True)[["x"]]),
        lambda t: (t, t[["x"]].sample(frac=1, random_state=1)),
        lambda t: (u := t.reset_index(drop=True), u[["x"]].sample(frac=1, random_state=1)),
        lambda t: (u := t.reset_index(drop=True), u[["x"]][::-1]),
        lambda t: ((u := t.reset_index(drop=True)).sample(frac=1, random_state=1), u[["x"]]),
        lambda t: (t.reset_index(drop=True)[100:], {"x": t["x"].to_numpy()[100:]}),
    ],
)
def test_covariates_stay_with_their_rows(arrange):
    x = noise(3000, 1)
    data, covariates = arrange(pd.DataFrame({"a": noise(3000) + x, "x": x}, DAYS[:3000]))
    margins = bm.fit_margins(data[["a"]], formula="x", covariates=covariates)
    slope = margins.params["threshold_effects"].item()
    assert slope == pytest.approx(1, abs=0.15)


@allow_warnings
def test_covariates_of_maxima_go_by_year():
    x = pd.Series(noise(90, 1), range(1930, 2020), name="x")
    peaks = (2 * x + np.random.default_rng(0).gumbel(size=90)).rename("a")
    fit = bm.fit_mle(bm.BlockMaxima(peaks[10:], formula={"loc": "x"}, covariates=x[:80]))
    assert fit.effects.loc[("a", "loc", "x"), "value"] == pytest.approx(2, abs=0.4)
    dated = peaks.set_axis(pd.date_range("1930", periods=90, freq="YS"))[::-1]
    sample = bm.BlockMaxima(dated, formula={"loc": "x"}, covariates={"x": x.to_numpy()[::-1]})
    assert bm.fit_mle(sample).effects["value"].item() == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"formula": "x", "covariates": {"x": np.exp(noise(900))}}, "variable 'a' itself"),
        ({"covariates": {"x": noise(900)}}, "variable 'a' itself"),
        ({"formula": None, "covariates": {"x": noise(900, 1)}}, "names none"),
        ({"formula": "trend", "covariates": {"x": noise(900, 1)}}, "names none"),
        ({"covariates": pd.DataFrame({"x": noise(900, 1)}, range(5, 905))}, "not clear which"),
    ],
)
def test_covariates_that_cannot_serve_are_refused(options, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.assess(pd.Series(noise(900), name="a"), per_year=100, **options, **FEW)


def test_a_huge_product_is_refused_before_it_is_built():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 21))).add_prefix("x")
    with pytest.raises(bm.InputError, match="Leave out some products"):
        bm.assess(wide, "x20", formula=":".join(f"s(x{j})" for j in range(20)), per_year=99)


def test_one_instant_has_one_answer_in_any_zone():
    hours = pd.date_range("2000", periods=4000, freq="h", tz="America/New_York")
    fit = tail_fit(noise(4000) + 2 * np.cos(2 * np.pi * (hours.hour - 12) / 24), hours, "daily")
    noon = pd.Timestamp("2000-03-01 12:00")
    away = noon.tz_localize("America/New_York").tz_convert("Pacific/Auckland")
    found = [level(fit.at(time=time)).value for time in (noon, away, away.isoformat())]
    found.append(level(fit.at(pd.DataFrame(index=[away]))).value.item())
    assert found == pytest.approx([4.33] * 4, abs=0.3)
    assert np.ptp(found) < 1e-9
    with pytest.raises(bm.InputError, match="no zone"):
        tail_fit(noise(4000), hours.tz_localize(None).unique()[:4000], "daily").at(time=away)


def test_model_calendars_name_a_time():
    day = cftime.Datetime360Day(1995, 7, 1)
    usual = level(seasonal().at(time="1995-07-02")).value
    assert level(seasonal().at(time=day)).value == pytest.approx(usual, abs=0.02)
    assert level(seasonal().at(pd.DataFrame(index=[day]))).value == pytest.approx([usual], abs=0.02)


def test_what_the_formula_lacks_gets_a_warning():
    x = noise(seed=1)
    both = tail_fit(x + noise(), DAYS, "x + trend", covariates={"x": x, "y": noise(seed=2)})
    for ask, cause in [
        (lambda: level(seasonal().at(time=2080)), "no trend"),
        (lambda: level(seasonal().at(time=1995)), "no trend"),
        (lambda: level(seasonal().at(time="2080-01")), "no trend"),
        (lambda: seasonal().probability("a > 4", years=(2030, 2080)), "no trend"),
        (
            lambda: tail_fit(noise(), DAYS, None).probability("a > 3", years=(2030, 2080)),
            "no trend",
        ),
        (lambda: level(both.at(time="2000-01")), "no season"),
        (lambda: level(both.at(y=1)), "does not have 'y'"),
        (lambda: level(both.at(pd.DataFrame({"X": [1.0]}, DAYS[:1]))), "rename the column"),
    ]:
        with pytest.warns(bm.FitWarning, match=cause):
            ask()
    assert not level(seasonal().at(time="1995-01")).warnings
    assert not level(both.at(time=2000, x=1)).warnings


@allow_warnings
def test_conditions_never_seen_get_a_warning():
    angle = np.random.default_rng(0).uniform(180, 360, len(DAYS))
    waves = noise() + np.cos(np.radians(angle - 300))
    by_angle = tail_fit(waves, DAYS, "cyclic(dir, 360)", covariates={"dir": angle})
    rose = tail_fit(noise(), DAYS, "cyclic(dir, 360)", covariates={"dir": angle * 2 // 45 * 45})
    winter = tail_fit(noise(len(winters())), winters(), "season(1)")
    holed = tail_fit(np.where(WAVE > 0, noise(), np.nan), DAYS, "season(1)")
    for fit, unseen, seen in [
        (by_angle, {"dir": 90}, {"dir": 270}),
        (winter, {"time": "2005-07"}, {"time": "2005-01"}),
        (holed, {"time": "2005-07-01"}, {"time": "2005-01-01"}),
    ]:
        assert "has no rows" in level(fit.at(**unseen)).warnings[-1]
        assert not level(fit.at(**seen)).warnings
    assert not level(rose.at(dir=22)).warnings


@allow_warnings
@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.at(time="1975-07"),
        lambda fit: fit.at(pd.DataFrame(index=DAYS[:2])),
        lambda fit: level(fit.at(time=1975)),
        lambda fit: fit.probability("a > 3", years=(2030, 2080)),
    ],
)
def test_a_record_without_dates_has_no_calendar(ask):
    fit = tail_fit(noise(2000), None, "season + trend", per_year=365)
    with pytest.raises(bm.InputError, match="no dates"):
        ask(fit)
    assert np.isfinite(level(fit.at(time=3, season=0.5)).value)


def test_a_rising_covariate_is_taken_at_the_year_asked():
    years, errors = np.arange(1875, 2025), []
    warming = 1.3 * np.exp((years - 2024) / 35)
    truth = stats.genextreme(0.15, 32 + 2.5 * warming[[-1, 75]], 1).isf(0.1)
    for rng in map(np.random.default_rng, range(12)):
        gmt = pd.Series(warming + 0.06 * rng.standard_normal(150), years, name="gmt")
        heat = pd.Series(stats.genextreme(0.15, 32 + 2.5 * gmt, 1).rvs(random_state=rng), years)
        fit = bm.fit_mle(bm.BlockMaxima(heat, formula={"loc": "trend + gmt"}, covariates=gmt))
        errors.append(
            [own.return_level(years=10).value for own in (fit, fit.at(time=1950))] - truth
        )
    # Averaged over the whole record, the last year's level would be two degrees too low.
    assert np.abs(np.mean(errors, axis=0)).max() < 0.25
    assert "gmt as it stands then" in fit.return_level(years=10).conditions
    with pytest.warns(bm.FitWarning, match=r"at\(gmt=...\)"):
        fit.at(time=2060).return_level(years=10)
    assert not fit.at(time=2060, gmt=1.5).return_level(years=10).warnings


@allow_warnings
@pytest.mark.parametrize("sign", [1, -1])
def test_a_given_threshold_stays_under_a_strong_season(sign):
    pair = autoregression(len(DAYS), 0).to_numpy()
    data = pd.DataFrame(sign * (10 * WAVE[:, None] + 4 * pair), DAYS, ["a", "b"])
    study = bm.assess(data, lower=sign < 0, thresholds=sign * 13, **FEW)
    assert study.params["loc"].values.tolist() == [sign * 13] * 2
    truth = optimize.brentq(lambda x: 50 * stats.norm.sf(x, 10 * WAVE[:365], 4).sum() - 1, 0, 60)
    lower, upper = sorted(sign * np.array(study.return_level("a", years=50).interval()))
    assert lower < truth < upper < lower + 6
    law, below = stats.multivariate_normal(cov=[[1, 0.7], [0.7, 1]]), (10 * WAVE[:365:5] - 19) / 4
    chance = study.probability(f"{sign} * a > 19 and {sign} * b > 19")
    assert chance.lower < law.cdf(np.column_stack([below, below])).mean() < chance.upper


@allow_warnings
@pytest.mark.parametrize("name", ["direct_radiation", "dir_radiation"])
def test_a_name_does_not_make_a_direction(name):
    x = np.random.default_rng(1).uniform(0, 355, 3000)
    study = bm.assess(pd.Series(noise(3000) + x / 80, name="a"), covariates={name: x}, **FEW)
    assert level(study.at(**{name: 1})).value == pytest.approx(2.34, abs=0.6)


@allow_warnings
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (gumbel_rows(500), {"model": "logistic", "groups": [["a"], ["b"]]}),
        (gumbel_rows(500), {"model": "logistic", "quantile": 0.8}),
        (gumbel_rows(500)["a"], {"quantile": 0.8}),
        (gumbel_rows(500)["a"], {"model": "conditional"}),
        (gumbel_rows(60), {"per_year": 1, "groups": [["a"], ["b"]]}),
        (gumbel_rows(60), {"per_year": 1, "thresholds": 1}),
        (gumbel_rows(60), {"per_year": 1, "margin_quantile": 0.5}),
        (gumbel_rows(60), {"per_year": 1, "storm_gap": 2}),
    ],
)
def test_an_option_that_cannot_act_is_refused_by_name(data, options):
    for call in (bm.assess, bm.backtest):
        with pytest.raises(bm.InputError, match=f"{list(options)[-1]}= cannot be used"):
            call(data, **options)


@cache
def driven():
    wind = pd.DataFrame({"w": noise(seed=1)}, DAYS)
    return tail_fit(WAVE + noise(), DAYS, "season(1) + trend + w", covariates=wind)


@allow_warnings
@pytest.mark.parametrize(
    ("time", "dropped"), [(2080, True), ("2080-01", True), ([2025, 2080], True), ("2025-01", False)]
)
def test_a_design_life_says_that_it_replaces_the_year(time, dropped):
    fit, life = driven().at(time=time), (2020, 2030)
    for answer in (
        fit.probability("a > 4", years=life),
        fit.return_level("a", life, probability=0.1),
    ):
        assert any("replaces the year" in text for text in answer.warnings) == dropped


@allow_warnings
@pytest.mark.parametrize(
    ("table", "named", "said"),
    [
        (None, {"w": np.nan}, "'w' is missing"),
        (pd.DataFrame({"w": [0, np.nan]}), {}, "'w' is missing"),
        (pd.DataFrame({"w": [0]}), {"w": 2}, "w= replaces"),
        ({"w": 0}, {"w": 2}, "w= replaces"),
        (pd.DataFrame({"time": [2000]}), {"time": 2005}, "time= replaces"),
    ],
)
def test_a_condition_that_is_not_used_gets_a_warning(table, named, said):
    fit = driven()
    with pytest.warns(bm.FitWarning, match=said):
        fit.at(table, **named)


@allow_warnings
def test_a_cluster_fit_answers_for_runs_under_any_conditions(tmp_path):
    rows = autoregression(4000, 0.8)[["a"]].set_axis(DAYS[:4000])
    fit = bm.clusters.fit(
        rows.add(np.arange(4000) / 3000, axis=0), "complete", formula="trend", **FEW
    )
    late = fit.at(time=2003)
    late.save(tmp_path / "late.nc")
    runs = [
        each.probability("a > 3.5", consecutive=2).value
        for each in (fit.at(time=1995), late, bm.load(tmp_path / "late.nc"))
    ]
    assert 0 < runs[0] < runs[1] < late.probability("a > 3.5").value
    assert runs[2] == pytest.approx(runs[1])
    both = fit.at(time=[1995, 2003]).probability("a > 3.5", consecutive=2)
    np.testing.assert_allclose(both.value, runs[:2])
