"""Tails in step: ``adjust="tails"``."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmev as bm
from bayesmev._core.parts import fronted, part_of
from bayesmev.margins import pairing
from benchmarks.intervals import with_tails_in_step
from tests.helpers import SHORT, allow_warnings, gumbel_rows

pytestmark = allow_warnings
DATA = gumbel_rows(600, dim=3)
EVENT = "a > 8 and b > 8 and c > 8"
SAMPLES = {
    "angular": lambda data: bm.RadialExcesses(data),
    "censored": lambda data: bm.ThresholdExcesses(data),
    "two steps": lambda data: bm.ThresholdExcesses(data, two_step=True),
    "maxima": lambda data: bm.BlockMaxima(data, 10, pairwise=True),
}


def test_three_draws_in_five_are_in_step_and_none_is_lost():
    margins = part_of(bm.fit_margins(DATA))
    draws = margins.draw_posterior(2000, np.random.default_rng(0))
    paired = pairing.in_step(margins, draws)
    before, after = (
        np.column_stack([m.level(np.array(0.1 / 600)) for m in margins.at(values).values()])
        for values in (draws, paired)
    )
    np.testing.assert_array_equal(np.sort(before, axis=0), np.sort(after, axis=0))
    # A mixture of independent and comonotone pairs has the latter's share as its rank correlation.
    np.testing.assert_allclose(stats.spearmanr(after)[0][np.triu_indices(3, 1)], 0.6, atol=0.06)


@pytest.mark.parametrize("kind", SAMPLES)
def test_only_joint_answers_change(kind):
    sample = SAMPLES[kind](DATA)
    plain, paired = (bm.fit(sample, "logistic", adjust=how, **SHORT) for how in (None, "tails"))
    xr.testing.assert_identical(paired.params, plain.params)
    np.testing.assert_array_equal(part_of(paired).terms, part_of(plain).terms)
    assert paired.probability("b > 8").interval() == plain.probability("b > 8").interval()
    assert paired.probability(EVENT).value > plain.probability(EVENT).value
    either = EVENT.replace("and", "or")
    assert paired.probability(either).value < plain.probability(either).value
    assert with_tails_in_step(plain).probability(EVENT).value == paired.probability(EVENT).value


def test_true_takes_what_suits_the_sample():
    def taken(sample):
        return list(part_of(bm.fit(sample, "logistic", adjust=True, **SHORT)).adjust)

    angular = bm.RadialExcesses(DATA)
    assert taken(angular) == ["sandwich", "margins", "tails"]
    assert taken(bm.Angles(angular.angles)) == ["sandwich"]
    assert taken(bm.ThresholdExcesses(DATA)) == ["tails"]
    assert taken(bm.ThresholdExcesses(DATA, pairwise=True)) == ["sandwich", "tails"]
    assert taken(bm.ThresholdExcesses(DATA, margins="ranks")) == []


def test_margins_that_are_not_fitted_are_refused():
    with pytest.raises(bm.InputError, match="needs fitted margins"):
        bm.fit(bm.RadialExcesses(DATA, margins=stats.gumbel_r()), "logistic", adjust="tails")


def test_low_tails_pair_like_high_ones_and_survive_saving(tmp_path):
    high = bm.fit(bm.RadialExcesses(DATA), "logistic", adjust="tails", **SHORT)
    sample = bm.RadialExcesses(DATA.assign(b=-DATA["b"]), lower="b")
    bm.fit(sample, "logistic", adjust="tails", **SHORT).save(tmp_path / "fit.nc")
    low = bm.load(tmp_path / "fit.nc").probability(EVENT.replace("b > 8", "b < -8"))
    assert low.interval() == pytest.approx(high.probability(EVENT).interval())


@pytest.mark.parametrize("kind", ["angular", "two steps"])
def test_other_margins_give_the_likelihood_of_a_fresh_sample(kind):
    sample = SAMPLES[kind](DATA)
    own = part_of(sample)
    other = own.margins.moved_to({**own.margins.estimate, "shape": np.array([0.1, 0.2, 0.3])})
    changed = fronted(type(sample), replace(own, margins=other))
    given = type(sample)(DATA, margins=fronted(bm.Margins, other))
    quick, fresh = (bm.fit_mle(s, "logistic") for s in (changed, given))
    assert quick.loglik == fresh.loglik != bm.fit_mle(sample, "logistic").loglik
