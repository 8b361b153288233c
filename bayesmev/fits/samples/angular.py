"""Samples of angles."""

from dataclasses import replace
from typing import TypeVar

import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import part_of
from bayesmev._core.types import Data, Formula, Lower, PerColumn, PerYear, StormGap
from bayesmev.dependence.max_stable.angles import AngularExtremes, GivenAngles, RadialExtremes
from bayesmev.families.simulation import on_simplex
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.samples.fit_margins import (
    PUBLISHED_QUANTILE,
    RECORDS,
    GivenMargins,
    read_record,
    with_margins,
)
from bayesmev.fits.samples.margins import Margins
from bayesmev.margins.model import MarginModel
from bayesmev.margins.thresholds import automatic_count
from bayesmev.records.frames import as_record, unscreened
from bayesmev.records.record import Record

LEAST_ANGLES = 5
Angular = TypeVar("Angular", bound=AngularExtremes, covariant=True)


class AngularSample(Sample[Angular]):
    @property
    def angles(self) -> pd.DataFrame:
        """The points of the simplex, labelled by their rows."""
        index = self._part.record.index[self._part.rows]
        return pd.DataFrame(self._part.w, index, list(self.names), copy=True)

    @property
    def k(self) -> int:
        """The number of angles."""
        return len(self._part.w)


class RadialExcesses(AngularSample[RadialExtremes]):
    """The ``k`` most extreme rows, as angles.

    Rows go to the unit Fréchet scale; those with the largest sums are divided by their sums
    (Coles and Tawn 1991). This likelihood overstates weak dependence; see
    :class:`ThresholdExcesses`.

    Parameters
    ----------
    data : DataFrame, xarray object or array
        One column for each variable. Margins use all their values, angles the complete rows.
    k : int or "auto"
        The number of angles. By default ``3 sqrt(n)`` storms' worth, at most ``n / 5``.
    margin_quantile, thresholds : float, mapping or "auto", optional
        Where each generalised Pareto tail starts; by default chosen automatically.
    per_year : float or mapping, optional
        Observations a year, or each column's; by default read from a time index.
    margins : optional
        ``"ranks"``, frozen SciPy distributions, a longer record, or :class:`Margins`.
    lower : str, list of str or True, optional
        The columns whose low values are the extreme ones.
    storm_gap : str or int, optional
        The lull that ends a storm, as a time such as ``"2D"`` or in rows; by default from the data.
    formula, covariates : optional
        As for :func:`fit_margins`. The covariates also serve a fit's ``dependence=``.

    Attributes
    ----------
    angles : DataFrame
    radii : Series
    margins : Margins

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO", "SO2"]]
    >>> bm.RadialExcesses(air, k=100, margin_quantile=0.7, per_year=120).angles.shape
    (100, 3)
    """

    def __init__(
        self,
        data: Data | Record,
        k: int | str = "auto",
        *,
        margin_quantile: PerColumn = None,
        thresholds: PerColumn = None,
        per_year: PerYear = None,
        margins: GivenMargins = None,
        lower: Lower = None,
        storm_gap: StormGap = None,
        formula: Formula = None,
        covariates: Data | None = None,
    ) -> None:
        record = read_record(data, per_year, lower, storm_gap, formula, covariates, 2, True)
        if isinstance(k, str) and k == "auto":
            k = automatic_count(record.n_complete, record.mean_storm_size)
            if record.storm_levels:
                peaks = record.values[record.complete] * record.signs > record.storm_thresholds
                k = min(k, int(peaks.any(axis=1).sum()))
        # Known or ranked margins have no tail; their threshold only marks where the bulk ends.
        default = "auto" if margins is None or isinstance(margins, RECORDS) else PUBLISHED_QUANTILE
        k = checks.count(k, "k", LEAST_ANGLES)
        if k > record.n_complete:
            raise InputError(
                f"k is {k}, but only {record.n_complete} of the {len(record)} rows are complete. "
                "Choose a smaller k, or drop the column with most missing values."
            )
        record, fitted = with_margins(
            record, margins, lower, thresholds, margin_quantile, default, "margin_quantile", formula
        )
        super().__init__(
            RadialExtremes(
                record=record, margins=fitted, k=k, has_covariates=covariates is not None
            )
        )

    @property
    def radii(self) -> pd.Series:
        """The sums on the unit Fréchet scale, largest first."""
        return pd.Series(self._part.radii, self._part.record.index[self._part.rows], name="radius")


class Angles(AngularSample[GivenAngles]):
    """Points that are already on the simplex, for the angular likelihood.

    Parameters
    ----------
    w : DataFrame, xarray object or array
        Rows of non-negative numbers that sum to one.
    margins : Margins, optional
        Needed only for questions in the data's units; see :func:`fit_margins`.
    per_year : float, optional
        Observations a year in the record behind the margins.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=3).rvs(200, random_seed=1)
    >>> bm.Angles(w).names
    ('x1', 'x2', 'x3')
    """

    def __init__(self, w: Data, *, margins: Margins | None = None, per_year: PerYear = None):
        # The stamps of extreme rows say nothing about the rate of all rows.
        record = as_record(unscreened(w), per_year).without_memory()
        off = ~on_simplex(record.values)
        if off.any():
            raise InputError(
                f"Row {record.index[off][0]}, {record.values[off][0].tolist()}, is off the "
                "simplex: angles have no negative or missing entry and sum to 1. Divide each row "
                "by its sum, or use bm.RadialExcesses for raw data."
            )
        checks.count(len(record.values), "The number of angles", LEAST_ANGLES)
        if margins is not None and (not isinstance(margins, Margins) or part_of(margins).regressed):
            raise InputError(
                "The margins of Angles must come from bm.fit_margins or a sample, with no formula."
            )
        fitted = MarginModel({})
        if margins is not None:
            fitted = part_of(margins).select(checks.columns(record.names, margins.names))
            # The rows are angles, so no value of theirs can be checked against these.
            fitted, record = (
                replace(fitted, given=True, warnings=()),
                replace(record, signs=fitted.signs),
            )
        super().__init__(GivenAngles(record=record, margins=fitted))
