"""The likelihood-ratio test between nested families."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.display import Card, Shown
from bayesmev._core.errors import InputError, announce
from bayesmev.families.base import Family
from bayesmev.inference.maximum import find_maximum
from bayesmev.inference.mle import MleFit
from bayesmev.inference.resampling import replicates
from bayesmev.samples.angular import Angles, AngularSample
from bayesmev.samples.table import Table

# A limit is only approached inside the search box, so smaller statistics than this are zero.
NEGLIGIBLE = 5e-3


class RatioTest(Shown):
    """From :func:`likelihood_ratio_test`: ``statistic``, ``df``, ``p_value``, ``method``."""

    def __init__(
        self, title: str, statistic: float, df: int, p_value: float, method: str, notes: Any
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


@dataclass(frozen=True)
class _UnderNull:
    null: MleFit
    larger: Family

    def __call__(self, rng: np.random.Generator) -> float:
        sample, law = self.null.sample, self.null.frozen
        if isinstance(sample, AngularSample):
            again: Any = Angles(_table(sample.names, law.rvs(sample.k, rng)))
        else:
            z, margins = (
                law.max_stable(sample.n_rows, rng),
                sample.margins._at(self.null._state["point"]),
            )
            x = np.column_stack(
                [m.sign * m.level(1 / z[:, j]) for j, m in enumerate(margins.values())]
            )
            again = sample._remade(
                _table(sample.names, np.where(np.isnan(sample._table.values), np.nan, x))
            )
        families = (self.null._family, self.larger)
        return _statistic(
            *(find_maximum(again._likelihood(f, False)).optimum.value for f in families)
        )


def _table(names: tuple[str, ...], values: np.ndarray) -> Table:
    return Table(names, values, pd.RangeIndex(len(values)))


def likelihood_ratio_test(
    smaller: MleFit,
    larger: MleFit,
    *,
    method: str = "auto",
    n: int = 199,
    random_seed: Seed = None,
    executor: Any = None,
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
    if smaller.sample._identity != larger.sample._identity:
        raise InputError("Both fits must be to the same sample and likelihood.")
    place = larger._family.nesting(smaller._family)
    if place is None:
        swap = (
            " Swap the arguments."
            if smaller._family.nesting(larger._family)
            else " Use bm.compare."
        )
        raise InputError(f"{smaller.family!r} is not nested in {larger.family!r}.{swap}")
    statistic = _statistic(smaller.loglik, larger.loglik)
    notes: list[str] = []
    df = larger._state["n_params"] - smaller._state["n_params"]
    composite = smaller.sample._composite
    if (
        checks.one_of(method, ["auto", "simulation"], "method") == "auto"
        and place == "interior"
        and not composite
    ):
        p_value, method = float(special.chdtrc(df, statistic)), "chi-square"
    else:
        null, notes = replicates(
            _UnderNull(smaller, larger._family), n, random_seed, executor, progressbar
        )
        p_value, method = (
            (1 + int(np.sum(np.array(null) >= statistic))) / (1 + len(null)),
            "simulation",
        )
    title = f"Likelihood-ratio test of {smaller.family} within {larger.family}"
    return RatioTest(title, statistic, df, p_value, method, notes)
