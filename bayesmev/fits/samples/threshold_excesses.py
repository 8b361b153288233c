"""Rows censored at a threshold for each variable."""

from dataclasses import replace

import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev._core.types import Data, Formula, Lower, PerColumn, PerYear, StormGap
from bayesmev.dependence.censored import CensoredExtremes
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.samples.fit_margins import GivenMargins, read_record, with_margins
from bayesmev.fits.samples.margins import Margins
from bayesmev.margins.history import with_past
from bayesmev.margins.thresholds import automatic_count, is_default, read_thresholds
from bayesmev.records.history.past import Beliefs, Histories, Past
from bayesmev.records.record import Record


class ThresholdExcesses(Sample[CensoredExtremes]):
    """Rows censored at a threshold for each variable, for the censored likelihood.

    A value at or below its threshold counts only as being there (Ledford and Tawn 1996;
    Wadsworth and Tawn 2014). Margins and dependence are fitted together. A row with missing
    values gives the likelihood of the variables that it has.

    Parameters
    ----------
    data : DataFrame, Series, xarray object or array
        One variable needs no family: it gets a generalised Pareto tail (Davison and Smith 1990).
    thresholds, quantile : mapping, float or "auto", optional
        The thresholds. By default they leave ``3 sqrt(n)`` storms, at most ``n / 5`` rows.
    per_year : float or mapping, optional
        Observations a year, or each column's; by default read from a time index.
    pairwise : bool
        Sum the two-variable likelihood over pairs, which works for any number of variables.
    two_step : bool
        Fit the margins first, and hold them fixed while fitting the dependence.
    margins, lower, storm_gap : optional
        As for :class:`RadialExcesses`. Given margins imply two steps.
    formula, covariates : optional
        As for :func:`fit_margins`. A formula implies two steps too. The covariates also serve a
        fit's ``dependence=``.
    history, beliefs : optional
        As for :class:`BlockMaxima`.

    Attributes
    ----------
    thresholds, exceedances : Series

    Examples
    --------
    >>> sea = bm.datasets.load("wavesurge")
    >>> bm.ThresholdExcesses(sea, thresholds={"wave": 6.1, "surge": 0.32}).exceedances.tolist()
    [141, 147]
    """

    def __init__(
        self,
        data: Data | Record,
        thresholds: PerColumn = None,
        *,
        quantile: PerColumn = None,
        per_year: PerYear = None,
        pairwise: bool = False,
        two_step: bool = False,
        margins: GivenMargins = None,
        lower: Lower = None,
        storm_gap: StormGap = None,
        formula: Formula = None,
        covariates: Data | None = None,
        history: Histories = None,
        beliefs: Beliefs = None,
    ) -> None:
        record = read_record(data, per_year, lower, storm_gap, formula, covariates, 1, True)
        if not record.n_complete:
            raise InputError("No row is complete; drop the column with most missing values.")
        size = max(record.n_complete, 30)
        thresholds, quantile = (None if is_default(q) else q for q in (thresholds, quantile))
        shares = [1 - automatic_count(size, record.storm_size(n)) / size for n in record.names]
        # Beside fitted margins these say only where to censor.
        tails = (None, None) if isinstance(margins, Margins) else (thresholds, quantile)
        record, fitted = with_margins(record, margins, lower, *tails, shares, formula=formula)
        levels = fitted.thresholds
        if isinstance(margins, Margins) and (thresholds is not None or quantile is not None):
            levels = read_thresholds(record, thresholds, quantile)
        together = not (two_step or fitted.regressed) or len(record.names) == 1
        fitted = replace(fitted, joint=margins is None and together)
        super().__init__(
            CensoredExtremes(
                record=record,
                margins=with_past(fitted, Past.of(record, history, beliefs, covariates), record),
                levels=levels,
                pairwise=bool(pairwise),
                has_covariates=covariates is not None,
            )
        )

    @property
    def pairwise(self) -> bool:
        return self._part.pairwise

    @property
    def thresholds(self) -> pd.Series:
        return pd.Series(self._part.named(self._part.levels), name="threshold")

    @property
    def exceedances(self) -> pd.Series:
        return pd.Series(self._part.rows.above.sum(axis=0), list(self.names), name="exceedances")
