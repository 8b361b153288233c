"""The likelihood-ratio test between nested families."""

from functools import partial

import numpy as np
from scipy import special

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.display import Card, Shown
from bayesmev._core.errors import InputError, announce
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.types import Executor
from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.max_stable.angles import GivenAngles
from bayesmev.engines.maximum import find_maximum
from bayesmev.engines.resampling import attempts, replicates
from bayesmev.families.base import Family
from bayesmev.families.frozen import FrozenFamily
from bayesmev.fits.inference.maximum_likelihood import Maximised
from bayesmev.fits.mle import MleFit

# A limit is only approached inside the search box, so smaller statistics than this are zero.
NEGLIGIBLE = 5e-3


class RatioTest(Shown):
    """From :func:`likelihood_ratio_test`: ``statistic``, ``df``, ``p_value``, ``method``."""

    def __init__(
        self, title: str, statistic: float, df: int, p_value: float, method: str, notes: list[str]
    ):
        self._title, self.statistic, self.df = title, statistic, df
        self.p_value, self.method, self.warnings = p_value, method, announce(notes)

    def _card(self) -> Card:
        facts = {"statistic": f"{self.statistic:.3f}", "extra parameters": str(self.df)}
        return Card(
            self._title,
            {**facts, "p-value": f"{self.p_value:.3g} ({self.method})"},
            None,
            self.warnings,
        )


def _statistic(small: float, large: float) -> float:
    value = 2 * (large - small)
    return value if value > NEGLIGIBLE else 0.0


def _under_null(null: Maximised, larger: Family, rng: np.random.Generator) -> float:
    """The statistic for data drawn from the smaller fit."""
    extremes, fixed = null.extremes, null.model.fixed(null.point)
    law, record = fronted(FrozenFamily, fixed), extremes.record
    again: Extremes
    if (angles := extremes.observed) is not None:
        w = law.rvs(angles.sizes["obs"], rng)
        again = GivenAngles(record=record.holding(w), margins=extremes.margins)
    else:
        z, margins = law.max_stable(len(record), rng), extremes.margins.at_average(null.point)
        x = np.column_stack([m.sign * m.level(1 / z[:, j]) for j, m in enumerate(margins.values())])
        again = extremes.on(record.holding(np.where(np.isnan(record.values), np.nan, x)))
    maxima = (find_maximum(again.likelihood(family, False)) for family in (fixed.family, larger))
    return _statistic(*(maximum.optimum.value for maximum in maxima))


def likelihood_ratio_test(
    smaller: MleFit,
    larger: MleFit,
    *,
    method: str = "auto",
    n: int = 199,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> RatioTest:
    """Test a family against one that contains it, by twice the gain in log-likelihood.

    The chi-square law holds only where the smaller family lies inside the larger one's range and
    the likelihood is a true one. At a boundary (Self and Liang 1987; Tawn 1988) or for a pairwise
    likelihood, the statistic is instead simulated under the smaller fit.

    Parameters
    ----------
    smaller, larger : MleFit
        Logistic within bilogistic or asymmetric logistic, Hüsler–Reiss within extremal-t, or an
        asymmetric logistic within one with more subsets.
    method : {"auto", "simulation"}
    n : int
        The number of simulations.
    random_seed, executor, progressbar : optional

    Returns
    -------
    RatioTest

    Examples
    --------
    >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), {"wave": 6.1, "surge": 0.32})
    >>> test = bm.likelihood_ratio_test(bm.fit_mle(sea, "logistic"), bm.fit_mle(sea, "bilogistic"))
    >>> round(test.statistic, 2), round(test.p_value, 2)
    (0.43, 0.51)
    """
    if not (isinstance(smaller, MleFit) and isinstance(larger, MleFit)):
        raise InputError("The test needs two fits made by bm.fit_mle.")
    small, large = part_of(smaller), part_of(larger)
    if small.extremes.identity != large.extremes.identity:
        raise InputError("Both fits must be to the same sample and likelihood.")
    if not (small.known_criteria.sound and large.known_criteria.sound):
        raise InputError("One of these fits did not reach a maximum; see its warnings.")
    inner, outer = (fit.model.fixed(fit.point).family for fit in (small, large))
    place = outer.nesting(inner)
    if place is None:
        swap = "Swap the arguments." if inner.nesting(outer) else "Use bm.compare."
        raise InputError(f"{smaller.family!r} is not nested in {larger.family!r}. {swap}")
    statistic = _statistic(smaller.loglik, larger.loglik)
    df = large.known_criteria.n_params - small.known_criteria.n_params
    regular = place == "interior" and not small.extremes.composite
    notes: list[str] = []
    if checks.one_of(method, ["auto", "simulation"], "method") == "auto" and regular:
        p_value, method = float(special.chdtrc(df, statistic)), "chi-square"
    else:
        draw = partial(attempts, partial(_under_null, small, outer))
        null, notes = replicates(draw, n, random_seed, executor, progressbar)
        p_value = (1 + int(np.sum(np.array(null) >= statistic))) / (1 + len(null))
        method = "simulation"
    title = f"Likelihood-ratio test of {smaller.family} within {larger.family}"
    return RatioTest(title, statistic, df, p_value, method, notes)
