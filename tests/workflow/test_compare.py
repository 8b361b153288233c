"""Ranking, averaging, and many fits on executors."""

import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesmev as bm
from bayesmev._core.parallel import in_worker, run_all
from bayesmev._core.parts import part_of
from tests.helpers import QUIET, SHORT, allow_warnings, gumbel_rows, leeds, leeds_sample, newlyn

pytestmark = allow_warnings
EVENT = "PM10 > 95 and NO > 400 and SO2 > 40"


@pytest.fixture(scope="module")
def ranking():
    families = ["logistic", "husler_reiss", "pairwise_beta"]
    return bm.compare(leeds_sample(storm_gap=0), families, **SHORT)


def test_the_table_is_best_first_and_loo_agrees_with_tic(ranking):
    table = ranking.table
    assert list(table.index) == ["husler_reiss", "logistic", "pairwise_beta"]
    np.testing.assert_allclose(table["elpd_loo"], -table["tic"] / 2, atol=1.5)
    assert table.loc["husler_reiss", "tic"] == bm.fit_mle(ranking.best.sample, "husler_reiss").tic
    pd.testing.assert_frame_equal(
        bm.compare(list(ranking.fits.values())).table.drop(columns="status"),
        table.drop(columns="status"),
    )


def test_stacking_weights_maximise_the_score_over_all_rows():
    ranking = bm.compare(newlyn(storm_gap=0), ["logistic", "husler_reiss"], **SHORT)
    density = np.exp([part_of(fit).pointwise_loo.elpd for fit in ranking.fits.values()])
    counts = part_of(ranking.best).terms["count"].values

    def loss(weight):
        return -counts @ np.log([weight, 1 - weight] @ density)

    assert (
        loss(ranking.table["stacking"].iloc[0])
        < optimize.minimize_scalar(loss, bounds=(0, 1)).fun + 0.01
    )
    assert (counts.sum(), len(counts)) == (2894, 241)
    np.testing.assert_allclose(ranking.table["elpd_loo"], -ranking.table["tic"] / 2, atol=4)


def test_the_average_answers_every_question(ranking):
    weights = {"husler_reiss": 0.75, "pairwise_beta": 0.25}
    average = ranking.average(weights)
    for ask in (lambda fit: fit.probability(EVENT), lambda fit: fit.chi()):
        assert ask(average).value == pytest.approx(
            sum(w * ask(ranking[name]).value for name, w in weights.items())
        )
    assert average.chi().draws.mean() == pytest.approx(average.chi().value, rel=0.02)
    level = average.return_level("PM10", 20, "NO > 400")
    assert level.lower < level.value < level.upper
    assert average.return_period(f"PM10 > {level.predictive} and NO > 400").value == pytest.approx(
        20, rel=1e-3
    )
    assert (average.simulate(200, EVENT, random_seed=1)["NO"] > 400).all()
    assert average.return_curve("PM10", "NO", 10, points=3).value.shape == (3,)
    assert "pairwise_beta_beta[PM10-NO]" in average.summary().index
    for wrong in ({"logistic": -1}, {"other": 1}, [1, 2], {}):
        with pytest.raises(bm.InputError):
            ranking.average(wrong)


def test_only_like_fits_are_compared():
    fits = [
        bm.fit_mle(leeds_sample(k=k), name) for k, name in ((100, "logistic"), (80, "husler_reiss"))
    ]
    with pytest.raises(bm.InputError, match="same sample"):
        bm.compare(fits)
    swapped = bm.fit_mle(leeds_sample(leeds(["SO2", "NO", "PM10"])), "husler_reiss")
    assert bm.compare([fits[0], swapped]).best is swapped


def test_a_failed_fit_is_a_flagged_row(monkeypatch):
    from bayesmev.families.logistic import Logistic

    sample = leeds_sample()
    monkeypatch.setattr(Logistic, "starts", lambda self, chi: [{"alpha": np.array(np.nan)}])
    with pytest.warns(bm.FitWarning, match="logistic fit failed"):
        table = bm.compare(sample, ["logistic", "husler_reiss"], method="mle").table
    assert table["weight"].tolist() == [1, 0]
    assert table["status"].iloc[1].startswith("failed")


def test_screen_ranks_every_group_and_flags_failures():
    data = gumbel_rows(800, dim=3).assign(flat=1.0)
    with pytest.warns(bm.FitWarning, match="6 of 12 fits failed"):
        table = bm.screen(data, 2, ["logistic", "husler_reiss"], k=60)
    assert (table["status"] == "failed").tolist() == [
        "flat" in names for names in table["variables"]
    ]
    first = table.iloc[0]
    assert first["tic"] == bm.fit_mle(bm.RadialExcesses(data[["a", "b"]], 60), first["family"]).tic
    assert first["tic"] < table.iloc[1]["tic"]
    assert (
        len(bm.screen(gumbel_rows(500, dim=4), 3, "logistic", likelihood="censored", quantile=0.9))
        == 4
    )


def everything(executor):
    options, sample = {"executor": executor, **QUIET}, leeds_sample()
    return [
        bm.screen(leeds(), 2, executor=executor).drop(columns="variables"),
        bm.compare(sample, ["logistic", "husler_reiss"], draws=100, chains=2, **options).table,
        bm.fit_mle(sample, "logistic").bootstrap(6, **options).stderr.to_dataframe(),
        bm.conditional.fit_mle(leeds(), "NO").bootstrap(6, **options).stderr.to_dataframe(),
        bm.clusters.fit_mle(leeds(), quantile=0.9).bootstrap(4, **options).stderr.to_dataframe(),
    ]


@dataclass
class DiesOnce:
    marker: Path

    def __call__(self, task):
        from threadpoolctl import threadpool_info

        if task == 3 and in_worker.get() and not self.marker.exists():
            self.marker.touch()
            os._exit(1)
        return task**2, max(pool["num_threads"] for pool in threadpool_info())


def assert_same_and_survives(executor, marker=None):
    for there, here in zip(everything(executor), everything(None), strict=True):
        pd.testing.assert_frame_equal(there, here, check_exact=True)
    if marker:
        assert run_all(DiesOnce(marker), range(8), executor=executor) == [
            (n**2, 1) for n in range(8)
        ]
        assert marker.exists()


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        assert_same_and_survives(pool)


@pytest.mark.slow
def test_processes(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert_same_and_survives(pool, tmp_path / "died")


@pytest.mark.slow
def test_a_dask_cluster(tmp_path):
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with Client(n_workers=2, threads_per_worker=1, processes=True, **options) as client:
        assert_same_and_survives(client, tmp_path / "died")


@pytest.mark.parametrize("adjust", ["sandwich", "margins", True])
def test_adjusting_leaves_loo_as_it_was(adjust, tmp_path):
    plain, fit = (
        bm.fit(leeds_sample(), "husler_reiss", adjust=how, **QUIET) for how in (None, adjust)
    )
    fit.save(tmp_path / "fit.nc")
    # The Monte Carlo error of each is about 0.05.
    assert bm.load(tmp_path / "fit.nc").loo()["elpd_loo"] == pytest.approx(
        plain.loo()["elpd_loo"], abs=0.3
    )
