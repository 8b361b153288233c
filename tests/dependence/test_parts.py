"""A new kind of margin or of dependence is one class and one entry, and then has everything."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from scipy import stats

import bayesmev as bm
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.parameters import Parameter, Space
from bayesmev._core.numerics.priors import Normal
from bayesmev.dependence import MODELS
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.max_stable.law import ExtremeLaw
from bayesmev.families.logistic import Logistic
from bayesmev.margins import MARGINS
from bayesmev.margins.margin import Margin
from bayesmev.margins.model import MarginModel
from tests.catalogue import Z
from tests.helpers import QUIET, SHORT, allow_warnings, gumbel_rows

pytestmark = allow_warnings
DATA, EVENT = gumbel_rows(1000) + np.array([10, 20]), "a > 16 and b > 26"
TRUTH = 1 - 2 * stats.gumbel_r.cdf(6) + stats.gumbel_r.cdf(6) ** np.sqrt(2)


@dataclass(frozen=True, eq=False)
class Shifted(Margin):
    shift: np.ndarray
    fitted: ClassVar = ("shift",)

    def exponent_measure(self, y):
        return np.exp(self.shift - y)

    def level(self, measure):
        return self.shift - np.log(measure)


class ShiftedGumbel(MarginModel):
    kind, by_name = "gumbel", True

    @classmethod
    def learn(cls, record, settings):
        shifts = -np.log(np.exp(-record.values * record.signs).mean(axis=0))
        each = map(Shifted, record.signs, settings["thresholds"], shifts)
        return cls(dict(zip(record.names, each, strict=True)), record)

    def margin_likelihood(self):
        shift = Parameter("shift", Interval(), Normal(0.0, 100.0), "variable", self.names)

        def loglik(values):
            gap = values["shift"] - self.estimate["shift"]
            return len(self.source) * xp.total(gap - xp.exp(gap))

        return Space([shift]), loglik, self.estimate


class Exchangeable(DependenceModel):
    kind, offers = "exchangeable", ("exchangeable",)

    @property
    def space(self):
        return Logistic(self.extremes.names).space

    def likelihood(self, bayesian):
        return self.extremes.likelihood(Logistic(self.extremes.names), bayesian)

    def law(self, values):
        margins, alpha = self.extremes.margins.at(values), values["alpha"]
        family = Logistic(self.extremes.names)
        return ExtremeLaw(margins, len(alpha), family, {"alpha": alpha}, "max-stable")


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(MARGINS, ShiftedGumbel.kind, ShiftedGumbel)
    monkeypatch.setitem(MODELS, Exchangeable.kind, Exchangeable)


@pytest.mark.parametrize(
    "make",
    [
        lambda: bm.fit(bm.ThresholdExcesses(DATA, margins="gumbel"), "logistic", **SHORT),
        lambda: bm.fit(bm.RadialExcesses(DATA, margins="gumbel"), "logistic", adjust=True, **SHORT),
        lambda: bm.conditional.fit(DATA, margins="gumbel", **SHORT),
        lambda: bm.fit_mle(bm.ThresholdExcesses(DATA, margins="gumbel"), "exchangeable").bootstrap(
            40, **QUIET
        ),
    ],
)
def test_a_new_margin_works_under_every_dependence_model(make, tmp_path):
    fit = make()
    fit.save(tmp_path / "fit.nc")
    chance = bm.load(tmp_path / "fit.nc").probability(EVENT)
    assert abs(chance.value - TRUTH) < Z * chance.draws.std()
    np.testing.assert_allclose(fit.stderr["shift"], 1000**-0.5, rtol=0.35)


def test_a_new_dependence_model_is_fitted_compared_and_saved(tmp_path):
    ranking = bm.compare(bm.ThresholdExcesses(DATA), ["exchangeable", "logistic"], **SHORT)
    new, old = (ranking.table.loc[name, ["tic", "elpd_loo"]] for name in ranking.fits)
    assert new.tolist() == old.tolist()
    ranking["exchangeable"].save(tmp_path / "fit.nc")
    chances = (
        fit.probability(EVENT) for fit in (bm.load(tmp_path / "fit.nc"), ranking["logistic"])
    )
    assert len({chance.interval() for chance in chances}) == 1
