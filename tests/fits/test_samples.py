"""Reading tables, time indices and the samples' options."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmev as bm
from bayesmev.records.frames import as_record
from tests.helpers import allow_warnings, gaussian_rows, gumbel_rows, leeds, timed, winters

DATA = gumbel_rows(1500)
SAMPLES = [bm.RadialExcesses, bm.ThresholdExcesses, bm.BlockMaxima]


@pytest.mark.parametrize("kind", SAMPLES)
@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (DATA.assign(b="x"), "'b' is not numeric"),
        (DATA.assign(b=1.0), "'b' is constant"),
        (DATA.assign(b=np.nan), "'b' has no values"),
        (DATA.assign(b=DATA["b"].mask(DATA.index == 7, np.inf)), "'b' holds inf in row 7"),
        (DATA.assign(b=2 * DATA["a"]), "identical"),
        (DATA.assign(b=pd.Timestamp("2020")), "set_index"),
        (DATA.set_axis(["a", "a"], axis=1), "twice"),
        (DATA[:0], "no rows"),
        ("file.csv", "read_table"),
    ],
)
def test_bad_tables_name_the_cause(kind, data, cause):
    with pytest.raises(bm.InputError, match=cause):
        kind(data)


def test_k_counts_complete_rows_and_dropped_rows_are_shown():
    data = DATA.mask(np.outer(DATA.index < 1400, [False, True]))
    with pytest.raises(bm.InputError, match="k is 101, but only 100"):
        bm.RadialExcesses(data, k=101)
    sample = bm.RadialExcesses(data, k=20, margins="ranks")
    assert sample.n_dropped == 1400
    assert sample.angles.index.min() >= 1400
    assert "1,400 dropped" in repr(sample)


def test_angles_are_the_largest_rows_on_the_frechet_scale():
    data = gumbel_rows(3000, dim=3, alpha=0.8)
    sample, z = bm.RadialExcesses(data, k=150, margins=stats.gumbel_r()), np.exp(data)
    top = z.loc[z.sum(axis=1).nlargest(150).index]
    pd.testing.assert_frame_equal(sample.angles, top.div(top.sum(axis=1), axis=0))
    np.testing.assert_allclose(sample.radii, top.sum(axis=1))


def test_samples_are_immutable_and_own_their_data():
    data = DATA.copy()
    sample = bm.RadialExcesses(data)
    before = sample.angles
    data.iloc[:] = 0
    sample.angles.iloc[:] = 0
    with pytest.raises(AttributeError, match="immutable"):
        sample.margins = None
    pd.testing.assert_frame_equal(sample.angles, before)
    pd.testing.assert_frame_equal(sample.data, DATA)


def test_angles_off_the_simplex_or_off_centre():
    with pytest.raises(bm.InputError, match=r"Row 1, \[0.5, 0.6\]"):
        bm.Angles([[0.5, 0.5], [0.5, 0.6]] * 5)
    with pytest.warns(bm.FitWarning, match="unit Fréchet"):
        bm.Angles(np.random.default_rng(0).dirichlet([8, 2], 100))


def test_xarray_and_arrays_give_the_same_sample():
    frame = timed(pd.date_range("2000", periods=800, name="time"))
    expected, dataset = bm.RadialExcesses(frame), xr.Dataset.from_dataframe(frame)
    for data in (dataset, dataset.to_dataarray("site"), frame.to_numpy()):
        np.testing.assert_array_equal(bm.RadialExcesses(data).angles, expected.angles)
    assert bm.RadialExcesses(dataset.to_dataarray("site")).per_year == 365.25


@pytest.mark.parametrize(
    ("index", "rate"),
    [
        (pd.date_range("2000", periods=900), 365.25),
        (pd.date_range("2000", periods=3000).delete(slice(700, 2400)), 365.25),
        (pd.date_range("2000", periods=900, freq="3h", tz="Europe/London"), 2922),
        (pd.date_range("2000", periods=400, freq="MS"), 12),
        (pd.period_range("1900", periods=120, freq="Y"), 1),
        (pd.bdate_range("2000", periods=900), 365.25 * 5 / 7),
        (winters(), 120.25),
    ],
)
def test_the_yearly_rate_counts_observed_time(index, rate):
    assert as_record(timed(index)).rates.rows == pytest.approx(rate, rel=0.01)


def test_a_seasonal_record_says_what_it_assumed():
    with pytest.warns(bm.FitWarning, match="about 121 days"):
        bm.RadialExcesses(timed(winters()))


def test_repeated_jittered_and_shuffled_stamps():
    index = pd.date_range("2000", periods=600, unit="ns")
    expected = bm.RadialExcesses(timed(index))
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-50, 50, 600), "ns")
    for data in (timed(index + jitter), timed(index).sample(frac=1, random_state=0)):
        sample = bm.RadialExcesses(data)
        assert sample.per_year == expected.per_year
        pd.testing.assert_frame_equal(sample.data, expected.data, check_freq=False)
    with pytest.raises(bm.InputError, match="2000-01-06"):
        bm.RadialExcesses(timed(index.insert(5, index[5])))


@pytest.mark.parametrize("kind", SAMPLES)
def test_lower_mirrors_every_answer(kind):
    data = DATA[:300]
    plain = bm.fit_mle(kind(data, per_year=10), "logistic")
    mirrored = bm.fit_mle(kind(data.assign(a=-data["a"]), per_year=10, lower="a"), "logistic")
    for event, image in (("a > 4 and b > 3", "a < -4 and b > 3"), ("a + b > 9", "b - a > 9")):
        assert mirrored.probability(image).value == pytest.approx(plain.probability(event).value)
    level, image = plain.return_level("a", 50, "b > 3"), mirrored.return_level("a", 50, "b > 3")
    assert (image.value, image.lower) == pytest.approx((-level.value, -level.upper))
    assert mirrored.params["loc"][0] == pytest.approx(-plain.params["loc"][0])


@pytest.mark.parametrize("kind", SAMPLES[:2])
def test_margins_from_a_longer_record(kind):
    record = gumbel_rows(20_000)
    fitted = bm.fit_margins(record)
    own = bm.fit_mle(kind(record[:2000]), "logistic").probability("a > 8")
    for margins in (fitted, record):
        options = (
            {"quantile": 1 - 424 / 20_000}
            if margins is record and kind is bm.ThresholdExcesses
            else {}
        )
        chance = bm.fit_mle(
            kind(record[:2000], margins=margins, **options), "logistic"
        ).probability("a > 8")
        assert chance.value == pytest.approx(fitted.survival({"a": 8}).iloc[0, 0], rel=1e-6)
        assert chance.upper / chance.lower < own.upper / max(own.lower, 1e-300)


def test_rank_margins_refuse_to_extrapolate():
    fit = bm.fit_mle(bm.RadialExcesses(DATA, margins="ranks", per_year=100), "logistic")
    assert fit.probability("a > 3").value == pytest.approx(((DATA["a"] > 3).sum() + 1) / 1501)
    with pytest.raises(bm.InputError, match="beyond the data"):
        fit.probability("a > 50")
    with pytest.raises(bm.InputError, match="longer than the record"):
        fit.return_level("a", 1000)


def test_known_margins_must_cover_the_data():
    with pytest.raises(bm.InputError, match="outside the support"):
        bm.RadialExcesses(DATA, margins=stats.expon())


@pytest.mark.parametrize("kind", SAMPLES[:2])
@pytest.mark.parametrize(
    ("rho", "look"), [(0, "independent"), (-0.6, "negatively"), (0.4, "independent")]
)
@allow_warnings
def test_fading_dependence_points_to_the_conditional_model(kind, rho, look):
    with pytest.warns(bm.FitWarning, match=f"{look}.*bm.conditional"):
        fit = bm.fit_mle(kind(gaussian_rows(4000, rho)), "logistic")
    assert "bm.conditional" in repr(fit.summary())


def test_angles_need_two_columns():
    with pytest.raises(bm.InputError, match="at least 2 columns"):
        bm.RadialExcesses(DATA[["a"]])


def test_clustered_extremes_warn_and_say_what_to_do():
    series = bm.clusters.simulate_m4(4000, [[1, 2, 3, 2, 1, 2], [2, 1, 2, 2, 2, 1]], random_seed=1)
    with pytest.warns(bm.FitWarning, match="too narrow.*adjust=True"):
        bm.fit(bm.RadialExcesses(np.log(series)), "logistic", random_seed=1, progressbar=False)


def test_the_shipped_data_sets():
    sizes = {name: bm.datasets.load(name).shape for name in bm.datasets.names()}
    assert list(sizes.values()) == [(532, 5), (578, 5), (2894, 2), (1860, 4), (8714, 3), (65, 1)]
    assert as_record(leeds()).warnings == ()
    assert "1048.36 in row 2013-02-12" in as_record(bm.datasets.load("nyc_wind")).warnings[0]


def test_clusters_of_two_or_three_rows_are_found_and_independent_rows_have_none():
    def found(weights):
        series = [bm.clusters.simulate_m4(1000, weights, seed) for seed in range(40)]
        return np.mean([as_record(rows).storms.gap() > 0 for rows in series])

    assert found([[1, 1, 2], [2, 1, 1]]) > 0.7
    assert found([[1], [1]]) == 0
