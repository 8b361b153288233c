"""History and beliefs, against published fits, SciPy's likelihoods and known rivers."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayesmev as bm
from bayesmev.plots.history import plotting_positions
from tests.helpers import QUIET, allow_warnings, gaussian_rows, shared

FEW = {"draws": 250, "chains": 2, **QUIET}
LAW = stats.genextreme(-0.1, 100, 30)
FLOODS = pd.Series(LAW.rvs(340, random_state=0), range(1681, 2021), name="q")
GAUGE, OLD, MARK = FLOODS.loc[1981:], FLOODS.loc[:1980], 220.0
PAST = bm.History(1681, 1980, MARK, OLD[OLD > MARK])
KAMP = bm.History(1600, 1950, 300, {1655: (180, 300), 1803: (240, 400), 1829: (202.5, 337.5)})


def kamp(last):
    table = shared("data/kamp_zwettl.csv").query("kind == 'exact' and year <= @last")
    return table.set_index("year")["lower"].rename("q")


@cache
def study():
    return bm.assess(GAUGE, history=PAST, **FEW)


def estimate(fit):
    return [fit.params[key].item() for key in ("loc", "scale", "shape")]


def width(answer):
    return answer.upper - answer.lower


@allow_warnings
@pytest.mark.parametrize("last", [2001, 2005])
def test_the_kamps_maximum(last):
    known = shared("reference/beyond_one_record.json")["kamp_zwettl"][f"to_{last}_with_history"]
    fit = bm.fit_mle(bm.BlockMaxima(kamp(last), history=KAMP))
    found = [*estimate(fit), fit.loglik, fit.return_level(years=100).value]
    assert found == pytest.approx(list(known.values()), rel=1e-3)


@allow_warnings
def test_the_kamps_posterior():
    sampled = bm.fit(bm.BlockMaxima(kamp(2001), history=KAMP), **QUIET)
    for fit in (sampled, bm.assess(kamp(2001), history=KAMP, formula=None, **QUIET)):
        level = fit.return_level(years=100, count="rows")
        assert level.interval(0.9) == pytest.approx((176, 291), rel=0.08)


@allow_warnings
@pytest.mark.slow
def test_the_ardeche_with_four_thresholds():
    peaks = shared("data/ardeche.csv").query("site == 'SaintMartin'").set_index("year")["peak"]
    marks = [(1645, 1771, 7250), (1772, 1826, 6000), (1827, 1891, 5050), (1892, 1962, 2400)]
    past = [bm.History(a, b, mark, peaks.sort_index().loc[a:b]) for a, b, mark in marks]
    gauge = peaks[peaks.index > 1962]
    fit, best = (
        bm.assess(gauge, history=past, **FEW),
        bm.fit_mle(bm.BlockMaxima(gauge, history=past)),
    )
    assert fit.check()["passed"].all()
    assert fit.return_level(years=100).value == pytest.approx(
        best.return_level(years=100).value, rel=0.1
    )


def test_a_falling_trend_cannot_explain_old_floods_away():
    falling = GAUGE - 2.0 * (GAUGE.index - 2020)
    past = bm.History(1681, 1980, 450, {1700: 500, 1720: 600, 1750: 480, 1800: 520})
    levels = [
        bm.assess(falling, history=each, **FEW).return_level(years=500) for each in (None, past)
    ]
    assert levels[1].value > 1.2 * levels[0].value


def test_every_kind_of_event_under_a_trend_against_scipy():
    rising = GAUGE + 0.05 * (GAUGE.index - 2000)
    past = bm.History(1800, 1980, MARK, {1811: 260, 1890: (230, 300), 1950: (MARK, None)})
    fit = bm.fit_mle(bm.BlockMaxima(rising, formula={"loc": "trend"}, history=past))
    quiet = np.setdiff1d(np.arange(1800, 1981), list(past.events))

    def loss(p):
        def law(year):
            return stats.genextreme(-p[2], p[0] + p[3] * (year - 2000.5), p[1])

        events = law(1811).pdf(260) * (law(1890).cdf(300) - law(1890).cdf(230)) * law(1950).sf(MARK)
        return (
            -law(rising.index).logpdf(rising).sum() - law(quiet).logcdf(MARK).sum() - np.log(events)
        )

    best = optimize.minimize(loss, [100, 30, 0.1, 0], method="Nelder-Mead")
    assert fit.loglik == pytest.approx(-best.fun, abs=0.02)
    assert estimate(fit) == pytest.approx(best.x[:3], rel=0.01, abs=0.002)


def test_a_threshold_model_against_scipy():
    rows = pd.Series(stats.genpareto(0.1, scale=10).rvs(2000, random_state=1), name="q")
    past = bm.History(1700, 1899, 110, {1750: 150, 1800: (120, 140)})
    fit = bm.fit_mle(bm.ThresholdExcesses(rows, 25, per_year=50, history=past))
    excess = rows[rows > 25] - 25

    def loss(p):
        law, rate = stats.genpareto(p[1], 25, p[0]), 50 * len(excess) / 2001
        spared = np.exp(-rate * law.sf([110, 150, 120, 140]))
        events = rate * law.pdf(150) * spared[1] * (spared[3] - spared[2])
        return -law.logpdf(excess + 25).sum() - 198 * np.log(spared[0]) - np.log(events)

    best = optimize.minimize(loss, [12, 0.1], method="Nelder-Mead")
    assert estimate(fit)[1:] == pytest.approx(best.x, rel=0.005)
    sampled = bm.fit(fit.sample, **FEW).return_level(years=500)
    weighed = bm.assess(rows, thresholds=25, per_year=50, history=past, populations=None, **FEW)
    assert weighed.return_level(years=500).interval() == pytest.approx(sampled.interval(), rel=0.06)


def test_history_narrows_and_covers():
    level, alone = (fit.return_level(years=500) for fit in (study(), bm.assess(GAUGE, **FEW)))
    assert level.lower < LAW.isf(1 / 500) < level.upper
    assert width(level) < 0.6 * width(alone)
    table = study().check().set_index("event")
    assert table.loc["q >= 220 in 1681 to 1980", "seen"] == len(PAST.events)
    assert table["passed"].all()


def test_low_extremes_mirror_high_ones():
    past = bm.History(1681, 1980, -MARK, -OLD[OLD > MARK])
    low = bm.assess(-GAUGE, lower=True, history=past, **FEW).return_level(years=500)
    assert -low.value == pytest.approx(study().return_level(years=500).value, rel=0.02)
    best = [
        bm.fit_mle(bm.BlockMaxima(sign * GAUGE, lower=sign < 0, history=each)).loglik
        for sign, each in ((1, PAST), (-1, past))
    ]
    assert best[0] == pytest.approx(best[1])


ROWS = np.exp(gaussian_rows(3000, 0.5) / 2).set_axis(pd.date_range("1990", periods=3000, freq="4D"))


@pytest.mark.slow
def test_one_variables_history_leaves_the_other_alone():
    past = {"a": bm.History(1700, 1989, 9, dict.fromkeys(range(1710, 1990, 40), (9, None)))}
    fits = [bm.assess(ROWS, history=each, populations=None, **FEW) for each in (None, past)]
    a, b = ([fit.return_level(name, 500).value for fit in fits] for name in "ab")
    assert a[1] > 1.15 * a[0]
    assert b[1] == pytest.approx(b[0], rel=0.03)


@pytest.mark.slow
def test_floods_of_the_same_years_strengthen_the_dependence():
    def chance(shared_years):
        years = {
            "a": np.arange(1710, 1980, 50),
            "b": np.arange(1710, 1980, 50) + 1 - (np.arange(6) < shared_years),
        }
        past = {
            n: bm.History(1700, 1989, 6, dict.fromkeys(y.tolist(), (6, None)))
            for n, y in years.items()
        }
        return bm.assess(ROWS, history=past, **FEW).probability("a > 6", given="b > 6").value

    assert chance(3) > 1.5 * chance(0)


@allow_warnings
def test_a_joint_sample_takes_a_history():
    pair = pd.DataFrame({"q": GAUGE, "r": GAUGE + LAW.rvs(40, random_state=1)})
    sample = bm.BlockMaxima(pair, history={"q": PAST})
    alone = bm.fit_mle(bm.BlockMaxima(GAUGE, history=PAST)).return_level(years=500).value
    short = {**FEW, "draws": 100, "tune": 150}
    fits = (
        bm.fit_mle(sample, "logistic"),
        bm.assess(pair, history={"q": PAST}, model="logistic", **short),
    )
    for fit in fits:
        assert fit.return_level("q", 500).value == pytest.approx(alone, rel=0.1)


def test_old_great_storms_settle_a_doubtful_population():
    rows = ROWS["a"].copy()
    rows.iloc[[500, 2000]] = 10, 12
    levels = dict(zip(range(1710, 1990, 25), 10 + np.arange(12) % 5, strict=True))
    fits = [
        bm.assess(rows, history=past, **FEW) for past in (None, bm.History(1700, 1989, 9, levels))
    ]
    assert fits[0].membership["rare"].max() < fits[1].membership["rare"].max()
    assert fits[1].return_period("a > 9").value == pytest.approx(323 / 14, rel=0.3)
    assert fits[1].idata["posterior"]["split"].shape == (2, 250)


def test_a_belief_is_a_normal_density_on_the_level():
    belief = bm.Belief(500, (330, 390), 0.9)
    plain = bm.fit(bm.BlockMaxima(GAUGE), **QUIET).return_level(years=500).draws.values.ravel()
    mean = np.average(plain, weights=stats.norm(360, 30 / 1.645).pdf(plain))
    sampled = bm.fit(bm.BlockMaxima(GAUGE, beliefs=belief), **FEW)
    for fit in (sampled, bm.assess(GAUGE, beliefs=belief, formula=None, **FEW)):
        level = fit.return_level(years=500, count="rows")
        assert float(level.draws.mean()) == pytest.approx(mean, rel=0.01)


def test_a_belief_that_conflicts_warns():
    belief = bm.Belief(10, (230, 290))
    for fit in (
        lambda: bm.assess(GAUGE, beliefs=belief, **FEW),
        lambda: bm.fit_mle(bm.BlockMaxima(GAUGE, beliefs=belief)),
    ):
        with pytest.warns(bm.FitWarning) as said:
            fit()
        assert any("conflicts with the record" in str(each.message) for each in said)


@allow_warnings
def test_saved_repeated_and_reported(tmp_path):
    best = bm.fit_mle(bm.BlockMaxima(GAUGE, history=PAST, beliefs=bm.Belief(500, (250, 450))))
    for fit in (study(), best):
        fit.save(tmp_path / "fit.nc")
        again = bm.load(tmp_path / "fit.nc")
        assert again.return_level(years=500).interval() == fit.return_level(years=500).interval()
        pd.testing.assert_frame_equal(again.check(), fit.check())
    page = again.report(tmp_path / "q.html", levels=[{"variable": "q", "years": 100}])
    alone = bm.fit_mle(bm.BlockMaxima(GAUGE)).return_level(years=100).value
    said = re.search(
        r"Without the history and the beliefs: the 100-year level is (\d+)", page.read_text("utf-8")
    )
    assert float(said[1]) == pytest.approx(alone, rel=0.03)
    names = {"bm": bm, "data": GAUGE, "history": PAST}
    exec(study().calls, names)
    assert names["fit"].return_level(years=500).value == study().return_level(years=500).value


def test_plotting_positions_allow_for_the_threshold():
    past = bm.History(1900, 1949, 10, {1910: 30, 1920: (10, None)})
    waits, old = plotting_positions(np.array([20.0, 5.0]), 50, [past], 1)
    assert [old[0][0], waits[0], old[1][0], waits[1]] == pytest.approx([100, 50, 100 / 3, 20])
    assert "old events" in bm.plots.return_level(study()).get_legend_handles_labels()[1]


def peak_file(path, codes):
    rows = [f"USGS\t0999\t{year}-04-11\t{FLOODS[year]:.0f}\t{code}" for year, code in codes.items()]
    top = ["agency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd", "5s\t15s\t10d\t8s\t33s"]
    path.write_text("\n".join(top + rows) + "\n")
    return path


def test_historic_peaks_are_left_out_with_a_call_that_uses_them(tmp_path):
    path = peak_file(
        tmp_path / "peaks.txt", dict.fromkeys(PAST.events, "7") | dict.fromkeys(GAUGE.index, "")
    )
    for table in (bm.read_table(path)["peak_va"], bm.read_table(path, ["peak_va"])):
        with pytest.warns(bm.FitWarning, match="historic peaks were left out"):
            assert bm.BlockMaxima(table).n_rows == 40
    with pytest.warns(bm.FitWarning, match="historic peaks were left out") as said:
        bm.assess(table, **FEW)
    call = re.search(r"history=(bm.History\(.*?\}\))", str(said[0].message))[1]
    level = bm.assess(table, history=eval(call), **FEW).return_level(years=500)
    assert level.value == pytest.approx(study().return_level(years=500).value, rel=0.1)


def test_peaks_that_are_only_bounds_count_as_bounds(tmp_path):
    codes = dict.fromkeys(GAUGE.index, "") | {GAUGE.idxmax(): "8", GAUGE.idxmin(): "2,4"}
    table = bm.read_table(peak_file(tmp_path / "peaks.txt", codes))["peak_va"]
    fit = bm.fit_mle(bm.BlockMaxima(table))
    (loc, scale, shape), peaks = estimate(fit), np.sort(table)
    law = stats.genextreme(-shape, loc, scale)
    loglik = law.logpdf(peaks[1:-1]).sum() + law.logcdf(peaks[0]) + law.logsf(peaks[-1])
    assert fit.loglik == pytest.approx(loglik)


@pytest.mark.parametrize("change", [lambda q: q * 0.0283, lambda q: q.set_axis(q.index.year)])
def test_marks_survive_new_units_or_a_new_index(tmp_path, change):
    codes = dict.fromkeys(PAST.events, "7") | dict.fromkeys(GAUGE.index, "") | {2000: "8"}
    table = bm.read_table(peak_file(tmp_path / "peaks.txt", codes))["peak_va"]
    with pytest.warns(bm.FitWarning, match="historic peaks were left out"):
        assert bm.BlockMaxima(change(table)).n_rows == 39
    with pytest.warns(bm.FitWarning, match="no longer shows which"):
        bm.BlockMaxima(table.set_axis(table.index.year) * 0.0283, per_year=1)


def test_a_gauge_that_drowned_in_a_third_of_its_years(tmp_path):
    top, peaks = round(LAW.ppf(0.65)), FLOODS.loc[1941:]
    path = peak_file(tmp_path / "peaks.txt", {y: "8" * (q > top) for y, q in peaks.items()})
    lines = [line.split("\t") for line in path.read_text().splitlines()]
    rows = [[*row[:3], str(top), "8"] if row[4] == "8" else row for row in lines]
    path.write_text("\n".join(map("\t".join, rows)) + "\n")
    fit = bm.assess(bm.read_table(path), **FEW)
    level = fit.return_level(years=10)
    assert level.lower < LAW.ppf(0.9) < level.upper
    assert level.lower > top
    assert fit.check()["passed"].all()


def test_old_years_have_their_own_level_of_a_drifting_covariate():
    warmth = pd.DataFrame({"gmt": np.interp(FLOODS.index, [1900, 2020], [0, 2])}, FLOODS.index)
    floods = FLOODS + 40 * warmth["gmt"].to_numpy()
    gauge, old = floods.loc[1941:], floods.loc[:1940]
    past = bm.History(1681, 1940, MARK, dict.fromkeys(old.index[old > MARK], (MARK, None)))
    how = {"formula": {"q": {"loc": "gmt"}}, "history": past}
    fit = bm.fit_mle(bm.BlockMaxima(gauge, covariates=warmth, **how))

    def loglik(x):
        law = stats.genextreme(-x[2], x[0] + x[3] * warmth["gmt"], x[1])
        before = np.where(floods > MARK, law.logsf(MARK), law.logcdf(MARK))
        return np.where(floods.index > 1940, law.logpdf(floods), before).sum()

    best = optimize.minimize(lambda x: -loglik(x), [100, 30, 0.1, 40], method="Nelder-Mead")
    assert fit.loglik == pytest.approx(-best.fun, abs=0.3)
    truth = stats.genextreme(-best.x[2], best.x[0] + 2 * best.x[3], best.x[1]).ppf(0.99)
    level = bm.assess(gauge, covariates=warmth, **how, **FEW).at(gmt=2).return_level(years=100)
    assert level.value == pytest.approx(truth, rel=0.05)
    with pytest.warns(bm.FitWarning, match="held at its level of 1941"):
        bm.assess(gauge, covariates=warmth.loc[1941:], **how, **FEW)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bm.assess(GAUGE, history=bm.History(2021, 2400, 300)), "has not come yet"),
        (
            lambda: bm.assess(GAUGE, history=bm.History(1700, 1980, 250, {1750: (None, 300)})),
            "calm",
        ),
        (lambda: bm.History(1700, 1800, 9, {1801: 10}), "outside its period"),
        (lambda: bm.History(1800, 1700, 9), "before its start"),
        (lambda: bm.History(1700, 1800, 9, {1750: (12, 10)}), "lower end first"),
        (lambda: bm.History(1700, 1800, 9, {"1750-02": 10}), "must be a year"),
        (lambda: bm.History(1700, 1800, 9, {1750: np.nan}), "1750"),
        (lambda: bm.Belief(100, (5, None)), "two ends"),
        (lambda: bm.BlockMaxima(GAUGE, history=[PAST, bm.History(1600, 1681, 300)]), "overlap"),
        (lambda: bm.assess(GAUGE, history=bm.History(1900, 1981, 300)), "gauged years from 1981"),
        (lambda: bm.BlockMaxima(GAUGE, history=bm.History(1700, 1980, 120)), "Raise the threshold"),
        (lambda: bm.assess(GAUGE, history=bm.History(1700, 1980, 120)), "Raise the threshold"),
        (lambda: bm.assess(ROWS, history=PAST), "which variable"),
        (lambda: bm.assess(GAUGE, history={"z": PAST}), "Unknown"),
        (lambda: bm.assess(GAUGE, beliefs=PAST), "bm.Belief"),
        (lambda: bm.ThresholdExcesses(ROWS, two_step=True, history={"a": PAST}), "two_step"),
        (lambda: bm.backtest(GAUGE, history=PAST), "no option"),
    ],
)
def test_bad_histories(make, cause):
    with pytest.raises(bm.InputError, match=cause):
        make()


@allow_warnings
def test_histories_that_pull_two_tails_opposite_ways():
    rivers = gaussian_rows(1000, 0.7).set_axis(pd.date_range("1981", periods=1000, freq="14D"))
    often = dict.fromkeys(range(1700, 1980, 20), (3.5, None))
    past = {"a": bm.History(1681, 1980, 3.5, often), "b": bm.History(1681, 1980, 3.5)}
    fit = bm.assess(rivers, history=past, formula=None, **FEW)
    assert fit.return_period("a > 3.5").value == pytest.approx(340 / 14, rel=0.35)
    alone = bm.assess(rivers["b"], history=past["b"], formula=None, **FEW).return_period("b > 3.5")
    assert fit.return_period("b > 3.5").value == pytest.approx(alone.value, rel=0.1)
