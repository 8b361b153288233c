"""Small seeded versions of the studies in ``benchmarks/``."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev._core.numerics.domains import Interval
from benchmarks import adjustments, calibration, coverage, coverage_tables, harness, laws
from benchmarks.intervals import SAMPLER, outcomes, scored, with_tails_in_step
from tests.catalogue import assert_mean
from tests.helpers import allow_warnings

pytestmark = allow_warnings


def least_p_value(model, runs):
    ranks = pd.DataFrame([row for seed in range(runs) for row in calibration.one_run(model, seed)])
    return calibration.p_values(ranks).min()


@pytest.mark.parametrize(
    ("model", "runs"), [("margins", 200), ("husler_reiss", 48), ("censored", 32)]
)
def test_ranks_are_uniform(model, runs):
    assert least_p_value(model, runs) > 1e-4


def test_a_wrong_jacobian_is_caught(monkeypatch):
    right = Interval.forward

    def wrong(self, u, earlier):
        value, log_jacobian = right(self, u, earlier)
        return value, log_jacobian + 6 * u[..., 0]

    monkeypatch.setattr(Interval, "forward", wrong)
    assert least_p_value("logistic", 48) < 1e-4


@pytest.mark.parametrize("law", laws.LAWS)
def test_the_studys_truths_match_its_simulations(law):
    asked, data = laws.questions(law, 100), laws.rows(law, 300_000, np.random.default_rng(0))[::3]
    for event in (asked["and"], asked["sum"], f"x > {asked['level']} and {asked['joint_with']}"):
        assert_mean(data.eval(event).to_numpy(), asked["target"])


def test_the_four_variable_truths_match_their_simulations():
    data = adjustments.rows(4, 0, 600_000)
    for event, given, truth in adjustments.questions(4).values():
        assert_mean((data.query(given) if given else data).eval(event).to_numpy(), truth)


@pytest.mark.slow
def test_intervals_cover():
    runs = [coverage.one_run("censored", "logistic, strong", 1000, seed) for seed in range(20)]
    runs = outcomes(pd.DataFrame([row for run in runs for row in run]))
    adjusted = runs[runs["method"] == "censored, adjusted"]
    for _, own in adjusted.groupby("question"):
        assert stats.binomtest(own["covered"].sum(), 20, 0.93, "less").pvalue > 0.01
    assert coverage_tables.headline(runs)[0]["mean coverage"] == f"{adjusted['covered'].mean():.0%}"


@pytest.mark.slow
def test_tails_in_step_mend_a_four_variable_and():
    (event, _, truth), scores = adjustments.questions(4)["and"], []
    for seed in range(60):
        sample = bm.RadialExcesses(adjustments.rows(4, seed))
        fit = bm.fit(sample, "logistic", random_seed=seed, **SAMPLER)
        scores += [
            scored(each.probability(event), truth) for each in (fit, with_tails_in_step(fit))
        ]
    covered = outcomes(pd.DataFrame(scores))["covered"]
    plain, paired = (stats.binomtest(covered[k::2].sum(), 60, 0.92, "less").pvalue for k in (0, 1))
    assert plain < 0.01 < paired


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(harness, "RESULTS", tmp_path)
    (tmp_path / "ranks.jsonl").write_text(
        '{"task": ["margins", 0], "rows": [{"rank": -1}]}\n{"task": ["marg'
    )
    found = harness.study("ranks", calibration.one_run, [("margins", 0), ("margins", 1)], 1)
    assert found["rank"].tolist() == [
        -1,
        *(row["rank"] for row in calibration.one_run("margins", 1)),
    ]


def test_importance_sampling_gives_the_posterior_of_nuts():
    sample = bm.BlockMaxima(bm.family("logistic", alpha=0.6, dim=2).max_stable(150, 1) ** 0.2)
    nuts, weighed = (
        bm.fit(sample, "logistic", sampler=name, random_seed=1, progressbar=False)
        for name in ("nutpie", "importance")
    )
    assert "n_steps" not in weighed.idata["sample_stats"]
    exact, found = nuts.summary(), weighed.summary()
    for column in ("mean", "lower", "upper"):
        assert ((found[column] - exact[column]).abs() < 0.25 * exact["sd"]).all()
