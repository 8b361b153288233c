"""What all samples share."""

from functools import cached_property

import pandas as pd
from typing_extensions import TypeVar

from bayesmev._core.errors import InputError, announce
from bayesmev._core.parts import Front, fronted, part_of
from bayesmev.dependence.extremes import Extremes
from bayesmev.fits.samples.margins import Margins
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.history import past_of
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.records.covariates import TIME_TERMS
from bayesmev.records.history.given import Belief, History

Chosen = TypeVar("Chosen", bound=Extremes, default=Extremes, covariant=True)


class Sample(Front[Chosen]):
    """Base of the samples.

    Attributes
    ----------
    names : tuple of str
    margins : Margins or None
    per_year : float or None
    storm_gap : Timedelta or int
        The longest of the columns' lulls that end a storm, in rows if there are no times.
    n_rows, n_dropped : int
        The rows given, and those of them that the dependence likelihood cannot use.
    history, beliefs : dict
        By variable, the periods and the beliefs that the sample was given.
    warnings : tuple of str
    """

    def __init__(self, extremes: Chosen) -> None:
        self._part = extremes
        announce(extremes.warnings)

    @property
    def names(self) -> tuple[str, ...]:
        return self._part.names

    @cached_property
    def margins(self) -> Margins | None:
        margins = self._part.margins
        return fronted(Margins, margins.offered) if margins.each else None

    @property
    def per_year(self) -> float | None:
        return self._part.record.rates.rows

    @property
    def storm_gap(self) -> pd.Timedelta | int:
        record = self._part.record
        gap = record.storms.gap()
        return round(gap) if record.clock is None else pd.Timedelta(seconds=gap * record.clock.step)

    @property
    def n_rows(self) -> int:
        return len(self._part.record)

    @property
    def n_dropped(self) -> int:
        return self._part.n_dropped

    @property
    def history(self) -> dict[str, tuple[History, ...]]:
        return dict(past_of(self._part.margins).periods)

    @property
    def beliefs(self) -> dict[str, tuple[Belief, ...]]:
        return dict(past_of(self._part.margins).beliefs)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._part.warnings

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows that the sample was made from."""
        return self._part.margins.in_units(self._part.record).frame()


def extremes_of(sample: object) -> Extremes:
    if not isinstance(sample, Sample):
        raise InputError(
            f"A sample is needed, not {type(sample).__name__}. Wrap the data first, for example "
            "bm.RadialExcesses(data, k=100) or bm.ThresholdExcesses(data, quantile=0.95)."
        )
    return part_of(sample)


def require_covariates_used(sample: Sample, terms: ModelMatrix | None) -> None:
    """A sample cannot know this until it is fitted, since ``dependence=`` may name them."""
    margins, used = extremes_of(sample).margins, [b.column for b in terms.bases] if terms else []
    used += margins.used if isinstance(margins, RegressedMargins) else []
    if extremes_of(sample).has_covariates and set(used) <= set(TIME_TERMS):
        raise InputError(
            "The formula names none of covariates=. Name one in the sample's formula= or in the "
            "fit's dependence=, or leave them out."
        )
