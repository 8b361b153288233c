"""Shared paths and reweighted chains, held to the slow computations that they stand for."""

import io
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev._core import parallel
from bayesmev._core.parts import part_of
from bayesmev.engines.sampling import SamplerSettings, sample_posterior
from bayesmev.engines.target import Target
from bayesmev.families import make_family
from bayesmev.risk import path_estimator as estimator
from bayesmev.risk.sharing import share_out

QUIET = {"random_seed": 1, "progressbar": False}


def test_shared_paths_give_an_unbiased_sum():
    rng = np.random.default_rng(0)
    pilot = (
        rng.lognormal(0, 2, 900) * rng.lognormal(0, 0.3, (24, 900)) * rng.lognormal(size=(24, 1))
    )
    shares, unseen = share_out(pilot), rng.lognormal(0, 1, 900)
    paths, chances = shares.taken((np.arange(20_000) + 0.5) / 20_000)
    assert shares.size < 450
    assert (unseen[paths] / chances).sum(axis=1).mean() == pytest.approx(unseen.sum(), rel=2e-3)


def test_draws_that_barely_differ_follow_every_path():
    assert share_out(np.tile(np.random.default_rng(0).random(900), (24, 1))) is None


@pytest.mark.filterwarnings("ignore::bayesmev.FitWarning")
@pytest.mark.parametrize("law", ["logistic", "gaussian"])
@pytest.mark.slow
def test_shared_answers_are_within_their_error_of_every_path(law, monkeypatch):
    if law == "logistic":
        values = np.log(bm.family(law, alpha=0.6, dim=2).max_stable(6000, random_seed=2))
    else:
        normal = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).rvs(6000, random_state=2)
        values = stats.gumbel_r.ppf(stats.norm.cdf(normal))
    table = pd.DataFrame(values, columns=["a", "b"])
    fit = bm.conditional.fit(table, quantile=0.9, per_year=365, draws=150, **QUIET)

    def answers():
        found = [fit.probability(event) for event in ("a > 6 and b > 6", "a + b > 14")]
        found.append(fit.return_level("a", 10, joint_with="b > 4"))
        return np.array([[each.value, each.mc_error, *each.interval()] for each in found])

    shared = answers()
    monkeypatch.setattr(estimator, "share_out", lambda pilot: None)
    every = answers()
    width = every[:, 3] - every[:, 2]
    assert (shared[:, 0] != every[:, 0]).sum() >= 2
    assert (np.abs(shared[:, 0] - every[:, 0]) < 3 * shared[:, 1]).all()
    assert (shared[:, 1] < width / 20).all()
    assert (np.abs(shared[:, 2:] - every[:, 2:]) < width[:, None] / 10).all()


@pytest.mark.filterwarnings("ignore::bayesmev.FitWarning")
@pytest.mark.parametrize("quantile", [0.95, 0.999])
def test_paths_are_followed_far_enough_in_many_variables(quantile, monkeypatch):
    rng = np.random.default_rng(1)
    values = rng.standard_normal((3000, 12)) + rng.standard_normal((3000, 1))
    table = pd.DataFrame(values * rng.exponential(size=(3000, 1))).add_prefix("v")
    fit, event = bm.conditional.fit_mle(table), bm.all_above(table.quantile(quantile))
    found = fit.probability(event)
    value, error = found.value, found.mc_error
    monkeypatch.setattr(estimator, "_span_for", lambda measure: 60.0)
    assert value == pytest.approx(fit.probability(event).value, abs=2 * error)


@pytest.mark.parametrize("slip", [0.75, 30.0])
def test_a_stand_in_is_corrected_or_dropped(slip):
    """The stand-in has too few or far too many angles; the posterior is known by quadrature."""
    angles = bm.Angles(bm.family("logistic", alpha=0.5, dim=2).rvs(40, random_seed=1))
    likelihood = part_of(angles).likelihood(make_family("logistic", angles.names), True)
    exact = Target(likelihood.space, likelihood.total, likelihood.starts())
    target = replace(exact, approximate=lambda values: slip * likelihood.total(values))
    draws = sample_posterior(target, SamplerSettings(3000, 300, 4, 0.85, 1), False).draws["alpha"]
    grid = np.linspace(-3, 3, 2001)[:, None]
    density = np.apply_along_axis(exact.density(), 1, grid)
    weight, alpha = np.exp(density - density.max()), exact.space.draws(grid)["alpha"]
    mean = np.average(alpha, weights=weight)
    spread = np.sqrt(np.average((alpha - mean) ** 2, weights=weight))
    assert draws.mean() == pytest.approx(mean, abs=0.06 * spread)
    assert draws.std() == pytest.approx(spread, rel=0.04)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("slow", [True, False])
def test_only_slow_work_shows_a_bar(slow, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(parallel, "PATIENCE", 0.0 if slow else 600.0)
    with parallel.progress_if_slow("Answering"):
        for _ in range(600 if slow else 2):
            time.sleep(0.05 * ("Answering" not in screen.getvalue()))
    assert ("Answering" in screen.getvalue()) == slow
