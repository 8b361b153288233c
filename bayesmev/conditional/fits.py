"""Fits of the conditional model."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce
from bayesmev.conditional import checks, working
from bayesmev.conditional.bootstrap import bootstrap
from bayesmev.conditional.lasting import lasting_shares, with_lasting
from bayesmev.conditional.law import ConditionalLaw
from bayesmev.conditional.posterior import WorkingPosterior
from bayesmev.conditional.sample import ConditionalSample, fit_regressions
from bayesmev.inference.base import Fit, Variation, margin_arrays, read_only
from bayesmev.inference.posterior import (
    by_chain,
    inference_data,
    posterior_columns,
    sampler_facts,
    with_tails_replicated,
)
from bayesmev.margins import uncertainty
from bayesmev.numerics.parameters import pick
from bayesmev.numerics.xp import Values
from bayesmev.risk.answers import Oracle
from bayesmev.risk.context import Context
from bayesmev.risk.estimator import Ensemble

REFITS = 200


class ConditionalFit(Fit):
    """A Heffernan–Tawn fit. See :class:`bayesmev.Fit` for what all fits share.

    ``params`` holds ``a`` and ``b`` (and ``c`` and ``d`` on the Gumbel scale) over ``variable``,
    and over ``given`` if there are several. A variable given itself has ``a`` 1 and ``b`` 0.

    Examples
    --------
    >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), given="NO")
    >>> round(fit.simulate(5000, given="NO > 500", random_seed=1)["O3"].median()) < 20
    True
    """

    def __init__(self, sample: ConditionalSample, state: dict[str, Any]) -> None:
        self.sample, self._state = sample, read_only(state)
        self.given = sample.given

    def _dataset(
        self, values: Values, leading: tuple[str, ...] = (), spread: bool = False
    ) -> xr.Dataset:
        keys = working.COEFFICIENTS[: 2 if self.sample.scale == "laplace" else 4]
        arrays = {key: ((*leading, "given", "variable"), np.array(values[key])) for key in keys}
        arrays |= margin_arrays(self.sample.margins, values, leading, spread)
        data = xr.Dataset(arrays, {"given": list(self.given), "variable": list(self.sample.names)})
        return data if len(self.given) > 1 else data.isel(given=0, drop=True)

    def _law(self, values: Values) -> ConditionalLaw:
        return ConditionalLaw(
            self.sample.margins._at(values), len(values["a"]), self.sample, values
        )

    @cached_property
    def _oracle(self) -> Oracle:
        sample, chains = self.sample, self._state.get("settings", {}).get("chains")
        centre = self._law(pick(self._state["point"], None))
        model = Ensemble(
            centre, lambda: self._law(self._draws_for_questions()), plug_in=chains is None
        )
        return Oracle(
            [model], Context(sample.names, sample.margins, sample._table, sample._rates), chains
        )

    def _facts(self) -> dict[str, str]:
        return self.sample._facts()

    def _variations(self) -> list[Variation]:
        def refit(changes: dict[str, Any]) -> Any:
            return lambda: maximum_likelihood(self.sample._remade(**changes), 0)

        return [(setting, at, refit(changes)) for setting, at, changes in self.sample._variations()]

    def residuals(self) -> pd.DataFrame:
        """Each ``residual`` Z against the conditioning variable's ``level``; no trend should show.

        Examples
        --------
        >>> bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO").residuals().shape
        (636, 5)
        """
        return checks.residual_table(self.sample, self._state["point"])

    def independence_test(self) -> pd.DataFrame:
        """Kendall's tau of the residuals, and of their spread, with the conditioning variable.

        ``p_value`` joins the two by Bonferroni's rule. It is conservative, since the fit has
        removed part of any trend. A small one calls for a higher ``quantile``.

        Examples
        --------
        >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO")
        >>> list(fit.independence_test().columns)
        ['tau', 'tau_spread', 'p_value']
        """
        return checks.independence_table(self.residuals())

    def stability(self, quantiles: Any = None) -> pd.DataFrame:
        """``a`` and ``b``, with sandwich errors, refitted above other quantiles.

        Examples
        --------
        >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO")
        >>> len(fit.stability([0.6, 0.7, 0.8]))
        12
        """
        return checks.stability_table(self.sample, quantiles)

    def disagreement(self, quantiles: Any = (0.99, 0.999)) -> pd.DataFrame:
        """The chance that two variables both pass a quantile, from each one's model.

        A ``ratio`` far above one means that answers about that pair depend on the partition.

        Examples
        --------
        >>> air = bm.datasets.load("leeds_winter")[["NO", "NO2"]]
        >>> bool(bm.conditional.fit_mle(air).disagreement(0.95)["ratio"].item() < 1.5)
        True
        """
        return checks.disagreement_table(self.sample, self._state["point"], quantiles)


class ConditionalMleFit(ConditionalFit):
    """From :func:`fit_mle`. Intervals come from 200 bootstrap refits, made when first needed.

    Attributes
    ----------
    loglik : float
        The working log-likelihood, summed over the regressions. It cannot be compared with
        another kind of fit.
    logliks : xarray.DataArray
        Each regression's own.

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["NO", "NO2"]]
    >>> round(bm.conditional.fit_mle(air, "NO").loglik)
    -218
    """

    _kind = "conditional_mle"
    _cheap_intervals = False

    @cached_property
    def _draws(self) -> Values:
        if "draws" in self._state:
            return self._state["draws"]
        draws, notes = bootstrap(self.sample, REFITS, self._state["random_seed"], None, True)
        announce(notes)
        return draws

    @property
    def loglik(self) -> float:
        return float(self._state["point"]["loglik"].sum())

    @property
    def logliks(self) -> xr.DataArray:
        point = self._state["point"]
        return self._dataset({**point, "a": point["loglik"]})["a"].rename("loglik")

    @property
    def params(self) -> xr.Dataset:
        return self._dataset(self._state["point"])

    @property
    def stderr(self) -> xr.Dataset:
        errors = self._state.get("stderr") or {
            **checks.sandwich_errors(self.sample, self._state["point"]),
            **uncertainty.standard_errors(self.sample.margins),
        }
        return self._dataset(errors, spread=True)

    def bootstrap(
        self,
        n: int = REFITS,
        *,
        random_seed: Seed = None,
        executor: Any = None,
        progressbar: bool = True,
    ) -> "ConditionalMleFit":
        """The same fit, with errors and intervals from the bootstrap of Heffernan and Tawn (2004).

        Rows are resampled, each margin is refreshed with ordered draws from its fitted law, and
        margins and dependence are refitted.

        Examples
        --------
        >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO")
        >>> fit.bootstrap(20, random_seed=1).probability("NO > 500 and O3 > 20").draws.shape
        (20,)
        """
        draws, notes = bootstrap(self.sample, n, random_seed, executor, progressbar)
        stderr = {
            key: value.std(axis=0, ddof=1)
            for key, value in draws.items()
            if key not in ("rows", "sizes")
        }
        changes = {"draws": draws, "stderr": stderr, "warnings": [*self.warnings, *announce(notes)]}
        return ConditionalMleFit(self.sample, {**self._state, **changes})

    @property
    def _title(self) -> str:
        return f"Conditional extremes given {', '.join(self.given)}, by maximum likelihood"


class ConditionalBayesFit(ConditionalFit):
    """From :func:`fit`. ``idata`` holds the posterior for ArviZ.

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["NO", "SO2"]]
    >>> fit = bm.conditional.fit(air, "NO", random_seed=1, progressbar=False)
    >>> fit.idata["posterior"]["a"].dims
    ('chain', 'draw', 'variable')
    """

    _kind = "conditional_bayes"

    @property
    def params(self) -> xr.Dataset:
        return self._dataset(self._state["point"])

    @property
    def stderr(self) -> xr.Dataset:
        return self._dataset(
            {key: v.std(axis=0, ddof=1) for key, v in self._draws.items()}, spread=True
        )

    @property
    def _posterior(self) -> xr.Dataset:
        return self._dataset(
            by_chain(self._draws, self._state["settings"]["chains"]), ("chain", "draw")
        )

    @property
    def idata(self) -> Any:
        return inference_data(self._groups(), self._state["statistics"])

    def predictive_idata(self, *, random_seed: Seed = None) -> Any:
        """``idata`` with replicated tails; see :meth:`bayesmev.BayesFit.predictive_idata`."""
        return with_tails_replicated(self, self._groups(), random_seed)

    def _groups(self) -> dict[str, xr.Dataset]:
        """With each extreme row's working log density, for each conditioning variable."""
        posterior, arrays, point = self._posterior, {}, estimate(self.sample)[0]
        for g, given in enumerate(self.given):
            own = WorkingPosterior(
                self.sample, given, {k: point[k][g] for k in (*working.COEFFICIENTS, "negative")}
            )
            terms = own.pointwise({key: self._draws[key][:, g] for key in working.COEFFICIENTS})
            by_row = terms.reshape(posterior.sizes["chain"], -1, terms.shape[1])
            arrays[f"given_{given}".replace("/", "_")] = (("chain", "draw", f"row_{g}"), by_row)
        return {"posterior": posterior, "log_likelihood": xr.Dataset(arrays)}

    def _columns(self) -> Mapping[str, xr.Dataset]:
        return posterior_columns(self.params, self.stderr, self._posterior)

    @property
    def _title(self) -> str:
        return f"Conditional extremes given {', '.join(self.given)}: posterior"

    def _facts(self) -> dict[str, str]:
        facts = {**super()._facts(), **sampler_facts(self._state)}
        if "lasting" in self._adjustments:
            most = lasting_shares(self.sample).max()
            facts["lasting dependence"] = f"assumed in up to {most:.0%} of each answer's draws"
        return facts

    def _draws_for_questions(self) -> Values:
        draws = super()._draws_for_questions()
        return with_lasting(self.sample, draws) if "lasting" in self._adjustments else draws


def estimate(sample: ConditionalSample) -> tuple[Values, list[str]]:
    """The maximum-likelihood point, and doubts about it."""
    point, notes = pick(fit_regressions([sample]), 0), []
    for g, j, given, name in checks.regressions(sample):
        if not np.isfinite(point["loglik"][g, j]):
            raise InputError(
                f"No values of a and b meet the constraints for {name!r} given {given!r}. "
                "Pass constrain=False, or choose another quantile."
            )
        if not working.LOWEST_B + 0.01 < point["b"][g, j] < working.HIGHEST_B - 0.01:
            notes.append(
                f"For {name!r} given {given!r}, b is at the edge of its range "
                f"({point['b'][g, j]:.2f}), so extrapolation is doubtful. Look at residuals() and "
                "stability()."
            )
    return {**point, **sample.margins._values}, notes


def maximum_likelihood(sample: ConditionalSample, random_seed: int) -> ConditionalMleFit:
    point, notes = estimate(sample)
    state = {
        "point": point,
        "random_seed": random_seed,
        "warnings": [*sample.warnings, *announce(notes)],
    }
    return ConditionalMleFit(sample, state)
