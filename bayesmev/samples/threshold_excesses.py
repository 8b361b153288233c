"""Rows censored at a threshold for each variable."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError, announce
from bayesmev.families.base import Family, faces
from bayesmev.margins import gpd, rounding
from bayesmev.margins.collection import Margins
from bayesmev.numerics import xp
from bayesmev.numerics.special import log_one_minus_exp
from bayesmev.numerics.xp import Array, Values
from bayesmev.samples import tail_checks
from bayesmev.samples.base import Likelihood, Sample, is_own, plain_thresholds
from bayesmev.samples.censored import (
    CensoredLikelihood,
    FixedMargins,
    Rows,
    Standardiser,
    require_offered,
)
from bayesmev.samples.fit_margins import resolve_margins
from bayesmev.samples.table import as_table
from bayesmev.samples.thresholds import (
    automatic_count,
    nearby_quantiles,
    read_thresholds,
    require_exceedances,
)


class ParetoTails(Standardiser):
    """Generalised Pareto tails fitted with the dependence. Only a posterior frees the rates."""

    def __init__(self, rows: Rows, margins: Margins, free_rate: bool) -> None:
        names, (y, columns) = margins.names, rows.exceedances
        self._columns = np.concatenate([np.arange(len(names)), columns])
        self._excess = np.concatenate([np.zeros(len(names)), y - margins._thresholds[columns]])
        self.parameters = tuple(gpd.tail_parameters(names, [m.excess for m in margins._tails]))
        if free_rate:
            self.parameters = (*self.parameters, gpd.rate_parameter(names))
        # A threshold is exact, whatever the step of the values above it.
        self._step = np.array([tail.step for tail in margins._tails])[self._columns]
        self._step[: len(names)] = 0.0
        fitted = margins._values
        # A shape nearer zero moves the end point outwards, so the start is strictly inside.
        self.start = {**fitted, "shape": np.maximum(fitted["shape"], -0.7)}

    def __call__(self, values: Values) -> tuple[Array, Array]:
        def each(value: Array) -> Array:
            return xp.take(value, self._columns)

        scale, shape = values["scale"], each(values["shape"])
        depth = gpd.reduced(self._excess, each(scale), shape)
        log_survival = each(xp.log(values.get("rate", self.start["rate"]))) - depth
        survival = xp.exp(log_survival)
        log_z = -log_survival - xp.log(xp.log1p_ratio(-survival))
        log_density = log_survival - shape * depth - each(xp.log(scale))
        if self._step.any():
            log_density = self._over_cells(log_density, log_survival + depth, each(scale), shape)
        return log_z, log_density + 2 * log_z + xp.exp(-log_z)

    def _over_cells(self, log_density: Array, log_rate: Array, scale: Array, shape: Array) -> Array:
        """For rounded values, the mean density over the interval that each one stands for."""
        low, high = rounding.cells(self._excess, np.where(self._step > 0, self._step, 1.0))
        start, end = (gpd.reduced(edge, scale, shape) for edge in (low, high))
        mean = log_rate - start + log_one_minus_exp(end - start) - np.log(high - low)
        return xp.where(self._step > 0, mean, log_density)


class ThresholdExcesses(Sample):
    """Rows censored at a threshold for each variable, for the censored likelihood.

    A value at or below its threshold counts only as being there (Ledford and Tawn 1996;
    Wadsworth and Tawn 2014). Margins and dependence are fitted together. A row with missing
    values gives the likelihood of the variables that it has.

    Parameters
    ----------
    data : DataFrame, xarray object or array
    thresholds, quantile : mapping, float or "auto", optional
        The thresholds. The automatic choice leaves ``3 sqrt(n)`` exceedances, at most ``n / 5``.
    per_year : float, optional
        Observations a year; by default read from a time index.
    pairwise : bool
        Sum the two-variable likelihood over pairs, which works for any number of variables.
    two_step : bool
        Fit the margins first, and hold them fixed while fitting the dependence.
    margins, lower : optional
        As for :class:`RadialExcesses`. Given margins imply two steps.

    Attributes
    ----------
    thresholds, exceedances : Series

    Examples
    --------
    >>> sea = bm.datasets.load("wavesurge")
    >>> bm.ThresholdExcesses(sea, thresholds={"wave": 6.1, "surge": 0.32}).exceedances.tolist()
    [141, 147]
    """

    _kind = "censored"

    def __init__(
        self,
        data: Any,
        thresholds: Any = None,
        *,
        quantile: Any = None,
        per_year: float | None = None,
        pairwise: bool = False,
        two_step: bool = False,
        margins: Any = None,
        lower: Any = None,
    ) -> None:
        table = self._table = as_table(data, per_year)
        complete = int(table.complete.sum())
        if not complete:
            raise InputError("No row is complete; drop the column with most missing values.")
        automatic = 1 - automatic_count(max(complete, 30)) / max(complete, 30)
        thresholds, quantile = (
            None if isinstance(given, str) and given == "auto" else given
            for given in (thresholds, quantile)
        )
        self.margins = resolve_margins(
            table, margins, lower, thresholds, quantile, "quantile", automatic
        )
        self._own_margins, signs = is_own(margins), self._signs
        self._levels = self.margins._thresholds
        if isinstance(margins, Margins) and (thresholds is not None or quantile is not None):
            self._levels = read_thresholds(table, signs, thresholds, quantile, None, "quantile")
        for name, sign, level in zip(self.names, signs, self._levels, strict=True):
            require_exceedances(name, sign * table.column(name), level, sign)
        self.pairwise = bool(pairwise)
        self._joint = margins is None and not two_step
        self._max_stable = len(self.names) == 2
        self._options = {
            **plain_thresholds(self.margins, self._levels),
            "pairwise": self.pairwise,
            "two_step": bool(two_step),
        }
        self._rows = self._distinct_rows()
        self.n_dropped = self.n_rows - int(self._rows.counts.sum())
        tail_checks.refuse_duplicates(self.names, self._ranks)
        notes = [*self._record_doubts(), *tail_checks.selection(self._selected)]
        self.warnings = announce(notes + tail_checks.clustering(table, signs, self._levels))

    def _distinct_rows(self) -> Rows:
        values, signs = self._table.values, self._signs
        columns = zip(values.T, signs, self._levels, strict=True)
        extreme = np.logical_or.reduce([sign * x > level for x, sign, level in columns])
        y, counts = [values[extreme] * signs], [np.ones(int(extreme.sum()))]
        seen = ~np.isnan(values[~extreme & ~self._table.complete])
        quiet = [(present, len(rows)) for present, rows in faces(seen)]
        quiet.append((np.arange(len(signs)), int(np.sum(~extreme & self._table.complete))))
        for present, count in quiet:
            if len(present) and count:
                y.append(
                    np.where(np.isin(np.arange(len(signs)), present), self._levels, np.nan)[None]
                )
                counts.append(np.array([count]))
        stacked = np.concatenate(y)
        return Rows(stacked, stacked > self._levels, np.concatenate(counts))

    @property
    def thresholds(self) -> pd.Series:
        return pd.Series(self._signs * self._levels, list(self.names), name="threshold")

    @property
    def exceedances(self) -> pd.Series:
        return pd.Series(self._rows.above.sum(axis=0), list(self.names), name="exceedances")

    @cached_property
    def _identity(self) -> tuple:
        levels = tuple(sorted(self.thresholds.items()))
        margins = self._margin_identity()
        return self._kind, self._table.fingerprint, levels, self._composite, self._joint, margins

    def _likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        require_offered(family, self.pairwise, family.most_censored, "censored")
        margins: Standardiser
        if self._joint:
            margins = ParetoTails(self._rows, self.margins, bayesian)
        else:
            # The tail's own value at the threshold, not the body's.
            edge = np.nextafter(self._levels, np.inf)
            censored = np.vstack([edge, np.fmax(self._rows.values, edge)])
            log_z = self.margins._log_frechet(censored * self._signs)
            margins = FixedMargins(np.concatenate([log_z[0], log_z[1:][self._rows.above]]))
        chi = tail_checks.rough_chi(self._ranks)
        return CensoredLikelihood(
            self._rows, margins, family, chi, self.pairwise, int(not bayesian)
        )

    def _variations(self) -> list[tuple[str, float, dict[str, Any]]]:
        share = float(self._rows.above.sum(axis=0).mean()) / self.n_rows
        return [
            ("quantile", q, {"thresholds": None, "quantile": q}) for q in nearby_quantiles(share)
        ]

    def _facts(self) -> dict[str, str]:
        some, every = self._rows.above.any(axis=1).sum(), self._rows.above.all(axis=1).sum()
        incomplete = self.n_rows - self.n_dropped - self._table.complete.sum()
        steps = "with the margins" if self._joint else "after the margins"
        return {
            "rows": f"{self.n_rows:,} given, {self.n_dropped:,} dropped as empty, "
            f"{incomplete:,} used in part",
            "kept": f"{some:,} with an exceedance ({every:,} in every variable); the rest censored",
            "likelihood": f"{'pairwise' if self.pairwise else 'full'}, fitted {steps}",
        }
