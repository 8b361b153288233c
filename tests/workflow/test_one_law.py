"""Answers obey the laws of probability, ignore what should not matter, and check themselves."""

import re
from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from tests.helpers import QUIET, allow_warnings, autoregression, gaussian_rows, gumbel_rows

pytestmark = allow_warnings
FEW = {"draws": 20, "chains": 2, **QUIET}
NUTS = {**FEW, "draws": 50, "tune": 150}
# A second population would mend the records that are made to fail.
ONE = {"per_year": 365, "populations": None, **FEW}
# The numerical error that the manual allows.
ERROR = 0.03
DAYS = pd.date_range("2000", periods=3000)
WAVE = np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)
# All have about standard normal margins, so that the same levels serve.
ROWS = autoregression(len(DAYS), 0.4, seed=1).set_axis(DAYS)
SEASONAL = (0.9 * ROWS).add(0.6 * WAVE, axis=0)
LASTING = (gumbel_rows(len(DAYS)) / 2 - 0.3).set_axis(DAYS)
MAXIMA = (gumbel_rows(80) / 2 + 1).set_axis(range(1940, 2020))
STORMY = ROWS.copy()
STORMY.iloc[100::330] = 5 + 1.5 * gaussian_rows(9, 0.6).abs().to_numpy()
KINDS = {
    "populations": (STORMY, lambda data: bm.assess(data, **FEW)),
    "rows": (ROWS, lambda data: bm.assess(data, **FEW)),
    "season": (SEASONAL, lambda data: bm.assess(data, **FEW)),
    "masses": (SEASONAL.clip(lower=0), lambda data: bm.assess(data, **FEW)),
    "maxima": (MAXIMA, lambda data: bm.assess(data, model="logistic", **NUTS)),
    "one variable": (ROWS[["a"]], lambda data: bm.assess(data, **FEW)),
    "one variable's maxima": (MAXIMA[["a"]], lambda data: bm.assess(data, **NUTS)),
    "censored": (LASTING, lambda data: bm.fit_mle(bm.ThresholdExcesses(data), "logistic")),
    "angular": (LASTING, lambda data: bm.fit_mle(bm.RadialExcesses(data), "logistic")),
    "conditional": (ROWS, lambda data: bm.conditional.fit_mle(data)),
}
PAIRS = [kind for kind, (data, _) in KINDS.items() if "b" in data]
ASSESSED = list(KINDS)[:7]


@cache
def fitted(kind):
    data, fit = KINDS[kind]
    return fit(data)


@cache
def chance(fit, event):
    return fit.probability(event).value


def chances(fit, *events):
    return np.array([chance(fit, event) for event in events])


def probes(fit, a=lambda x: x, b=lambda x: x):
    """A rare event of each shape, with its levels in any units."""
    one, other = f"a > {a(3)}", f"b > {b(2.6)}"
    if "b" not in fit.sample.names:
        return chances(fit, one)
    return chances(fit, one, f"{one} and {other}", f"{one} or {other}")


@pytest.mark.parametrize("kind", PAIRS)
@pytest.mark.parametrize(
    ("whole", "part", "rest"),
    [
        ("b > 2.4", "a > 2.4", "a <= 2.4"),
        ("a > 3", "b > 2.6", "b <= 2.6"),
        ("a + b > 5.5", "a > b", "a <= b"),
    ],
)
def test_the_parts_of_an_event_add_up(kind, whole, part, rest):
    total, *parts = chances(fitted(kind), whole, f"{whole} and {part}", f"{whole} and {rest}")
    assert sum(parts) == pytest.approx(total, rel=ERROR)


@pytest.mark.parametrize("kind", PAIRS)
def test_either_and_both_add_up_to_the_two(kind):
    a, b, both, either = chances(
        fitted(kind), "a > 3", "b > 2.6", "a > 3 and b > 2.6", "a > 3 or b > 2.6"
    )
    assert both + either == pytest.approx(a + b, rel=ERROR)


@pytest.mark.parametrize("kind", ["one variable", "one variable's maxima"])
def test_the_parts_of_one_variables_range_add_up(kind):
    total, *parts = chances(fitted(kind), "a > 2", "a > 2 and a <= 2.7", "a > 2.7")
    assert sum(parts) == pytest.approx(total, rel=ERROR)


@pytest.mark.parametrize("kind", PAIRS)
def test_an_event_is_no_likelier_than_one_that_holds_it(kind):
    found = chances(
        fitted(kind),
        "a > 2.6 or b > 2.6",
        "a > 2.6",
        "a > 2.6 and b > -3",
        "a > 2.6 and b > 1",
        *(f"a > {x} and b > {x}" for x in (2.6, 2.65, 3)),
    )
    assert (found[1:] <= (1 + ERROR) * found[:-1]).all(), found


@pytest.mark.parametrize("kind", PAIRS)
@pytest.mark.parametrize(
    "spellings",
    [
        ("a > 2.6 and b > 2.6", "min(a, b) > 2.6"),
        ("a > 3 or b > 3", "max(a, b) > 3"),
        ("a > 2.8", "2 * a + 1 > 6.6", "a > 2.8 or b > 100"),
    ],
    ids=["and", "or", "one"],
)
def test_spelling_does_not_matter(kind, spellings):
    found = chances(fitted(kind), *spellings)
    np.testing.assert_allclose(found, found[0], rtol=ERROR)


@pytest.mark.parametrize("kind", KINDS)
def test_periods_rise_with_the_level(kind):
    """Not from the lowest levels, where storms run together and so grow fewer."""
    for event in ["a > {}", "a > {0} and b > {0}"][: 1 + (kind in PAIRS)]:
        periods = [fitted(kind).return_period(event.format(x)).value for x in (1.8, 2.4, 2.6, 3)]
        assert (np.diff(periods) > 0).all(), periods


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("years", [3, 50])
def test_a_level_gives_back_its_period(kind, years):
    level = fitted(kind).return_level("a", years=years)
    given = level.predictive if kind in ASSESSED else level.value
    assert fitted(kind).return_period(f"a > {given}").value == pytest.approx(years, rel=ERROR)


@pytest.mark.parametrize("kind", KINDS)
def test_units_and_datum_do_not_matter(kind):
    data, fit = KINDS[kind]
    maps = {"a": lambda x: 1000 * x, "b": lambda x: x / 8 + 1013}
    moved = fit(pd.DataFrame({name: maps[name](data[name]) for name in data}))
    np.testing.assert_allclose(probes(moved, **maps), probes(fitted(kind)), rtol=ERROR)


@pytest.mark.parametrize("kind", PAIRS)
def test_the_order_of_the_columns_does_not_matter(kind):
    data, fit = KINDS[kind]
    np.testing.assert_allclose(probes(fit(data[["b", "a"]])), probes(fitted(kind)), rtol=ERROR)


@pytest.mark.parametrize("kind", ["rows", "season", "one variable", "conditional"])
def test_an_unrelated_column_does_not_matter(kind):
    data, fit = KINDS[kind]
    wider = fit(data.assign(c=np.random.default_rng(7).normal(size=len(data))))
    np.testing.assert_allclose(probes(wider), probes(fitted(kind)), rtol=ERROR)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "conditional"])
def test_a_sound_fit_passes_its_check(kind):
    table = fitted(kind).check()
    assert list(table) == ["event", "seen", "expected", "lower", "upper", "passed"]
    assert table["passed"].all()
    assert not table.attrs["warnings"]
    assert table["event"].str.contains(" and ").any() == (kind in PAIRS)


def failures(item):
    return [text for text in item.warnings if "fails its check" in text]


def joined_at_the_top(n=6000):
    """Unrelated columns, but that the 30 largest of ``a`` and of ``b`` come together."""
    a, b, c = np.random.default_rng(0).normal(size=(3, n))
    for rank, i in enumerate(np.argsort(-a)[:30]):
        j = np.argsort(-b)[rank]
        b[[i, j]] = b[[j, i]]
    return pd.DataFrame({"a": a, "b": b, "c": c})


def test_a_wrong_dependence_fails_by_name():
    fit = bm.fit_mle(bm.ThresholdExcesses(joined_at_the_top()[["a", "b"]]), "gaussian")
    with pytest.warns(bm.FitWarning, match=r"storms with a > .* and b > .* understates how often"):
        table = fit.check()
    failed = table[~table["passed"]]
    assert failed["event"].str.contains(" and ").all()
    assert (failed["seen"] > failed["upper"]).all()
    first = failed.iloc[0]
    assert first["seen"] == len(fit.sample.data.query(first["event"]))


def test_a_failure_goes_with_the_answers_that_it_bears_on(tmp_path):
    with pytest.warns(bm.FitWarning, match="fails its check.*'a' and 'b'"):
        study = bm.assess(joined_at_the_top(), **ONE)
    study.save(tmp_path / "fit.nc")
    for fit in (study, bm.load(tmp_path / "fit.nc")):
        assert fit.warnings[:1] == tuple(failures(fit))
        assert "Failed" in fit.findings.set_index("checked").loc["check", "found"]
        for answer in (
            fit.probability("a > 3 and b > 3"),
            fit.return_period("a > 3 and b > 3"),
        ):
            assert failures(answer) == failures(fit)
    assert not failures(study.return_level("a", years=10))
    assert not failures(study.probability("a > 3 and c > 2"))


def test_a_higher_quantile_mends_the_dependence():
    rows = joined_at_the_top()[["a", "b"]]
    before, after = (bm.assess(rows, quantile=q, **ONE) for q in (None, 0.995))
    assert "higher quantile=" in failures(before)[0]
    assert not failures(after)


def test_a_higher_threshold_mends_the_tail():
    rng, rows = np.random.default_rng(0), gaussian_rows(12_000, 0.0)["a"]
    rows.iloc[rng.choice(len(rows), 25, replace=False)] = 7 + rng.exponential(0.5, 25)
    before = bm.assess(rows, **ONE)
    assert re.search("extremes of 'a'.*largest 20 storms", failures(before)[0])
    assert failures(before.return_level(years=100))
    for option in ({"thresholds": rows.nlargest(21).min()}, {"margin_quantile": 1 - 20 / 12_000}):
        assert not failures(bm.assess(rows, **option, **ONE))


@pytest.mark.parametrize("size", [2, -2])
def test_a_step_in_the_datum_is_named_and_can_be_undone(size):
    stepped = ROWS.assign(a=ROWS["a"] + size * (ROWS.index >= "2004-03-01"))
    study = bm.assess(stepped, **FEW)
    (said,) = (text for text in study.warnings if " steps " in text)
    assert said.startswith(f"'a' steps {'up' if size > 0 else 'down'}")
    assert "datum" in study.findings["checked"].tolist()
    assert said in study.return_level("a", years=10).warnings
    assert said not in study.return_level("b", years=10).warnings
    when, shift = re.search(r"at row ([\d-]+).* add (\S+) to the earlier", said).groups()
    assert abs(pd.Timestamp(when) - pd.Timestamp("2004-03-01")).days < 10
    truth = fitted("rows").return_level("a", years=1).value + size
    for mended in (stepped["a"] + float(shift) * (ROWS.index < when), stepped["a"][when:]):
        after = bm.assess(mended, **FEW)
        level = after.return_level(years=1)
        assert not any(" steps " in text for text in after.warnings)
        assert level.lower < truth < level.upper


@pytest.mark.parametrize("rise", [0, 1, 3])
def test_a_smooth_trend_is_no_step(rise):
    study = bm.assess(SEASONAL["a"] + rise * np.linspace(0, 1, len(DAYS)) ** 2, **FEW)
    assert "datum" not in study.findings["checked"].tolist()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto")
@pytest.mark.parametrize("kind", [*ASSESSED, "averaged families"])
def test_arviz_works_on_the_draws(kind):
    study = fitted(kind) if kind in KINDS else bm.assess(MAXIMA, **NUTS)
    idata = study.idata
    assert idata["posterior"].sizes["chain"] == 2
    assert np.isfinite(az.summary(idata)["mean"]).all()
    assert np.isfinite(az.rhat(idata)["shape"]).all()
    loo = az.loo(idata)
    assert np.isfinite(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo)


@pytest.mark.parametrize("kind", ["rows", "one variable"])
def test_draws_that_no_sampler_made_have_no_statistics(kind):
    idata = fitted(kind).idata
    assert "sample_stats" not in idata
    assert "threshold" in idata["posterior"].attrs["averaged"]


def test_idata_holds_the_draws_that_the_answers_use():
    study = bm.assess(ROWS["a"], formula=None, populations=None, **FEW)
    drawn = study.idata["posterior"].sel(variable="a")
    tail = stats.genpareto(drawn["shape"], drawn["loc"], drawn["scale"])
    expected = drawn["rate"] * tail.sf(3)
    np.testing.assert_allclose(study.probability("a > 3").draws, expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("kind", ASSESSED)
def test_the_calls_repeat_the_assessment(kind):
    exec(fitted(kind).calls, names := {"bm": bm, "data": KINDS[kind][0]})
    assert names["fit"].findings.equals(fitted(kind).findings)
    assert probes(names["fit"]).tolist() == probes(fitted(kind)).tolist()


@pytest.mark.parametrize("sample", [bm.RadialExcesses, bm.ThresholdExcesses])
def test_margins_with_no_clear_effect_serve_another_sample(sample):
    margins = fitted("rows").sample.margins
    fit = bm.fit_mle(sample(ROWS[:1500], margins=margins), "logistic")
    expected = margins.survival({"a": 3})["a"].item()
    assert fit.probability("a > 3").value == pytest.approx(expected, rel=ERROR)


@pytest.mark.parametrize(
    "data", [ROWS["a"], SEASONAL["a"], MAXIMA["a"]], ids=["rows", "season", "maxima"]
)
def test_one_variables_sample_can_be_fitted_again(data):
    study = bm.assess(data, **NUTS)
    level = study.return_level(years=10)
    assert level.lower < bm.fit_mle(study.sample).return_level(years=10).value < level.upper


def test_sensitivity_assesses_again_at_single_thresholds():
    table = fitted("one variable").sensitivity("a > 2.5", progressbar=False)
    assert table["value"].nunique() == 5
    assert table["value"].to_numpy() == pytest.approx(stats.norm.sf(2.5), rel=0.3)


def test_the_side_with_no_tail_warns_and_its_remedy_covers():
    rows = pd.Series(np.random.default_rng(0).standard_normal(5000), name="s")
    how = {"per_year": 365, "random_seed": 1, "progressbar": False}
    with pytest.warns(bm.FitWarning, match="outside the fitted tails.*lower="):
        bm.assess(rows, **how).probability("s < -3.2")
    low = bm.assess(rows, lower=["s"], **how).probability("s < -3.2")
    assert low.lower < 0.000687 < low.upper
