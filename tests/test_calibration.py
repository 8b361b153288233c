"""Small seeded versions of the studies in ``benchmarks/``."""

import pandas as pd
import pytest
from scipy import stats

from bayesmev.numerics.domains import Interval
from benchmarks import calibration, coverage, harness, laws
from tests.catalogue import assert_mean
from tests.helpers import allow_doubts

pytestmark = allow_doubts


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
    import numpy as np

    asked, data = laws.questions(law, 100), laws.rows(law, 300_000, np.random.default_rng(0))[::3]
    for event in (asked["and"], asked["sum"], f"x > {asked['level']} and {asked['joint_with']}"):
        assert_mean(data.eval(event).to_numpy(), asked["target"])


def test_intervals_cover():
    runs = pd.DataFrame(
        [
            row
            for seed in range(30)
            for row in coverage.one_run("angular", "logistic, strong", 1000, seed)
        ]
    )
    for _, own in runs.groupby("question"):
        assert stats.binomtest(own["covered"].sum(), 30, 0.9, "less").pvalue > 0.01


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
