"""Waiting times, their distances and their tests."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesmev as bm
from bayesmev.diagnostics.waiting import distances
from benchmarks.series import null_run
from tests.catalogue import assert_mean
from tests.helpers import QUIET, allow_warnings, gaussian_rows, losses, winters

pytestmark = allow_warnings


def upcrossings(x):
    found, start = [], None
    for t, value in enumerate(x):
        if value <= 0 and start is None:
            start = t
        elif value >= 2 and start is not None:
            found.append((t, t - start))
            start = None
    return found


@settings(max_examples=150)
@given(st.lists(st.tuples(*[st.sampled_from([0, 0, 1, 2, 2])] * 2), max_size=40), st.booleans())
def test_against_the_definition_step_by_step(rows, simultaneous):
    data = pd.DataFrame([*rows, (2, 2), *[(0, 0)] * (len(rows) + 3)], columns=["s", "t"])
    sources, targets, expected, now = upcrossings(data["s"]), upcrossings(data["t"]), [], -1
    for start, _ in sources:
        end = next((t for t, _ in targets if t > start - simultaneous), None)
        if start > now and end is not None:
            expected.append(end - start)
            now = end
    assert (
        bm.waiting.waits(data, "s", "t", thresholds=2, simultaneous=simultaneous).tolist()
        == expected
    )
    assert bm.waiting.passages(data, thresholds=2)["t"].to_dict() == dict(targets)


def test_distances_against_scipy_and_the_kernel_sum():
    rng = np.random.default_rng(0)
    v, z = rng.geometric(0.1, 60).astype(float), rng.geometric(0.2, 40).astype(float)
    rows = v[None], np.insert(z, [3, 17], np.nan)[None], 6.0
    assert distances.mean_distance(*rows) == pytest.approx(abs(v.mean() - z.mean()))
    assert distances.kolmogorov_smirnov(*rows) == pytest.approx(stats.ks_2samp(v, z).statistic)
    pool = np.sort(np.append(v, z))[:, None]
    share = (pool >= pool.T).mean(axis=1)
    gap = (v <= pool).mean(axis=1) - (z <= pool).mean(axis=1)
    assert distances.anderson_darling(*rows) == pytest.approx(
        24 * np.sum(gap**2 / np.maximum(share * (1 - share), 1e-12)) / 100
    )

    def kernel(x, y):
        return np.exp(-((x[:, None] - y) ** 2) / 72).mean()

    assert distances.maximum_mean_discrepancy(*rows) ** 2 == pytest.approx(
        kernel(v, v) + kernel(z, z) - 2 * kernel(v, z), rel=1e-6
    )


def test_welch_and_the_false_discovery_adjustment():
    found = bm.waiting.dependence(
        losses(), 0.05, lower=None, low_quantile=0.01, test="welch", **QUIET
    )
    options = {"quantile": 0.05, "low_quantile": 0.01}
    v, z = (
        bm.waiting.passages(losses(), **options)["SMI"],
        bm.waiting.waits(losses(), "DAX", "SMI", **options),
    )
    assert found["p_value"].sel(source="DAX", target="SMI") == pytest.approx(
        stats.ttest_ind(v, z, equal_var=False).pvalue
    )
    tested = found["status"].values == "ok"
    np.testing.assert_allclose(
        found["q_value"].values[tested],
        stats.false_discovery_control(found["p_value"].values[tested]),
    )


@pytest.mark.slow
def test_the_shift_test_holds_its_level():
    found = pd.DataFrame([row for seed in range(100) for row in null_run(seed)])
    for _, own in found[found["test"] == "shift"].groupby("distance"):
        assert stats.binomtest(own["rejected"].sum(), 100, 0.05).pvalue > 1e-3


def test_moving_storms_show_their_direction_and_speed():
    found = []
    for speed in (1, 3):
        storms = bm.waiting.moving_storms(
            15_000, {"west": (0, 0), "east": (6, 0)}, (speed, 0), birth_rate=0.3, random_seed=1
        )
        assert_mean((storms[::15] <= 3).to_numpy(), np.exp(-1))
        found.append(bm.waiting.dependence(storms, 0.98, **QUIET))
        assert found[-1]["gamma"][0, 1] > 2 * found[-1]["gamma"][1, 0]
        assert found[-1]["p_value"][0, 1] < 0.01
        assert found[-1]["lag"][0, 1] == pytest.approx(6 / speed, abs=1)
    assert found[1]["mean_wait"][0, 1] < found[0]["mean_wait"][0, 1]


def test_real_time_units_lower_tails_and_irregular_stamps():
    hours = np.cumsum(np.random.default_rng(1).uniform(1, 5, 3000)).round(2)
    data = gaussian_rows(3000, 0).set_axis(pd.Timestamp("2020") + pd.to_timedelta(hours, "h"))
    steps = bm.waiting.waits(data.reset_index(drop=True), "a", "b", 0.95)
    timed = bm.waiting.waits(-data, "a", "b", 0.95, lower=True)
    np.testing.assert_allclose(timed, hours[steps.index] - hours[steps.index - steps.astype(int)])
    assert timed.attrs["unit"] == "hours"


def test_no_wait_spans_a_gap_unless_it_is_bridged():
    index = winters(range(2001, 2003))
    data = pd.DataFrame(0.0, index, ["s", "t"])
    data.iloc[[10, 50, 118], 0] = data.iloc[[14, 57, 123], 1] = 9
    data.iloc[53, 1] = np.nan
    assert bm.waiting.waits(data, "s", "t", thresholds=9).tolist() == [4]
    assert bm.waiting.waits(data, "s", "t", thresholds=9, max_gap=1).tolist() == [4, 7]


def test_a_pair_with_too_few_waits_is_flagged():
    data = gaussian_rows(3000, 0).assign(rare=np.arange(3000.0))
    with pytest.warns(bm.FitWarning, match="too few waits"):
        found = bm.waiting.dependence(data, **QUIET)
    assert found["status"].sel(source="a").values.tolist() == ["same series", "ok", "too few waits"]
    assert found["gamma"].sel(target="rare").isnull().all()


@pytest.mark.parametrize("metric", distances.DISTANCES)
def test_real_records(metric):
    for data in (bm.datasets.load("nyc_wind"), losses()):
        found = bm.waiting.dependence(data, 0.95, metric, simultaneous=True, n_shifts=199, **QUIET)
        apart = found.where(found["source"] != found["target"])
        assert int((apart["lower"] <= apart["gamma"]).sum()) == data.shape[1] * (data.shape[1] - 1)
        # Long calms swamp the mean, so only the distances on ranks are sure to see the dependence.
        assert apart["p_value"].median() < 0.05 or metric in ("mean", "mmd")
