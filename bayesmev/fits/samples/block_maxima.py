"""Componentwise maxima of blocks, with GEV margins."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Data, Formula, Lower, PerYear
from bayesmev.dependence.assumptions import require_blocks
from bayesmev.dependence.censored import MaximaExtremes
from bayesmev.fits.samples.base import Sample
from bayesmev.fits.samples.fit_margins import GivenMargins, read_record, with_margins
from bayesmev.fits.samples.formulas import regressed_maxima, terms_of
from bayesmev.margins.gev import GevMargins
from bayesmev.margins.history import with_past
from bayesmev.margins.model import MarginModel
from bayesmev.records.blocks import block_maxima
from bayesmev.records.covariates import labelled_like
from bayesmev.records.frames import as_frame
from bayesmev.records.history.given import History
from bayesmev.records.history.past import Beliefs, Histories, Past
from bayesmev.records.history.peak_codes import gauged_peaks
from bayesmev.records.rates import Rates
from bayesmev.records.record import Record

MIN_COVERAGE = 0.8


class BlockMaxima(Sample[MaximaExtremes]):
    """Componentwise maxima of blocks, for the max-stable likelihood with GEV margins.

    See Tawn (1988) and, for the pairwise likelihood, Padoan, Ribatet and Sisson (2010). Answers
    are about one block's maxima, which need not occur at the same time. Maxima that pile up at
    their lowest value, such as the zeros of dry years, are taken as a mass there.

    Parameters
    ----------
    data : DataFrame, Series, xarray object or array
        One variable needs no family.
    block : {None, "year", "water_year", "month"} or int
        How to cut the record; a number is a length in rows. With None the rows are maxima
        already, annual ones unless ``per_year`` says otherwise.
    pairwise : bool
        Needed for more than two variables.
    year_start : int, optional
        The month in which a year begins: by default 1, and 10 for a water year.
    min_coverage : float
        A variable observed for less than this share of a block has no maximum there.
    per_year : float, optional
        Rows of ``data`` a year; by default read from a time index.
    margins, lower : optional
        ``margins`` may be ``"ranks"`` or frozen SciPy distributions of the maxima.
    formula, covariates : optional
        As for :func:`fit_margins`, for the GEV's location and scale. A block takes the mean of its
        rows' covariates, unless they are given for blocks. They also serve a fit's ``dependence=``.
    history, beliefs : optional
        A :class:`History` of the years before the gauge, or a :class:`Belief` about a return level.
        Each may be a list, or a mapping by variable. They inform that variable's margin.

    Attributes
    ----------
    maxima : DataFrame
    incomplete : DataFrame
        The share observed of each block that is not complete.

    Examples
    --------
    >>> bm.BlockMaxima(bm.datasets.load("wavesurge")[:2880], block=60).maxima.shape
    (48, 2)
    """

    def __init__(
        self,
        data: Data | Record,
        block: int | str | None = None,
        *,
        pairwise: bool = False,
        year_start: int | None = None,
        min_coverage: float = MIN_COVERAGE,
        per_year: PerYear = None,
        margins: GivenMargins = None,
        lower: Lower = None,
        formula: Formula = None,
        covariates: Data | None = None,
        history: Histories = None,
        beliefs: Beliefs = None,
    ) -> None:
        bounds: dict[str, list[History]] = {}
        if isinstance(data, pd.DataFrame | pd.Series):
            data, bounds, notes = gauged_peaks(as_frame(data), history is not None)
        else:
            notes = []
        # Covariates are for the rows, unless they have the blocks' labels.
        late = block is None or (covariates is not None and _are_few(covariates, data))
        of_rows = None if late else covariates
        record = read_record(
            data, per_year, lower, None, None if late else formula, of_rows, 1, True
        )
        incomplete = pd.DataFrame()
        min_coverage = checks.number(min_coverage, "min_coverage", 0, 1 + 1e-12)
        if year_start is not None and (not isinstance(block, str) or block == "month"):
            raise InputError("year_start= needs block='year' or block='water_year'.")
        if block is None and min_coverage != MIN_COVERAGE:
            raise InputError("min_coverage= needs block=, since these rows are maxima already.")
        if block is not None:
            record, incomplete = block_maxima(record, block, year_start, min_coverage)
        elif per_year is None:
            record = annual(record)
        record = replace(record.without_memory(), warnings=(*record.warnings, *notes))
        require_blocks(record)
        levels = np.full(len(record.names), -np.inf)
        fitted: MarginModel
        if late:
            labelled = labelled_like(covariates, data if block is None else record)
            record = read_record(record, None, None, None, formula, labelled, 1, True)
        past = Past.of(record, history, beliefs, covariates).adding(
            bounds if margins is None else {}
        )
        if margins is None and (terms := terms_of(record, formula)):
            fitted = regressed_maxima(record, terms)
            record = fitted.source or record
        elif margins is None:
            fitted = GevMargins.above(record, levels)
            levels = fitted.settings["floors"]
        else:
            record, fitted = with_margins(record, margins, lower, None, None, formula=formula)
            if fitted.estimate:
                raise InputError(
                    "The margins of block maxima must be 'ranks' or SciPy distributions."
                )
            fitted = replace(
                fitted, each={n: replace(m, threshold=-np.inf) for n, m in fitted.each.items()}
            )
        super().__init__(
            MaximaExtremes(
                record=record,
                margins=with_past(fitted, past, record),
                levels=levels,
                pairwise=bool(pairwise),
                incomplete=incomplete,
                min_coverage=min_coverage,
                has_covariates=covariates is not None,
            )
        )

    @property
    def pairwise(self) -> bool:
        return self._part.pairwise

    @property
    def maxima(self) -> pd.DataFrame:
        return self.data

    @property
    def incomplete(self) -> pd.DataFrame:
        return self._part.incomplete.copy()


def _are_few(covariates: Data, data: Data | Record) -> bool:
    return len(as_frame(covariates)) < len(data if isinstance(data, Record) else as_frame(data)) / 2


def annual(record: Record) -> Record:
    if record.clock and record.clock.per_year > 1.6:
        raise InputError(
            "With block=None the rows must be annual maxima, but there are about "
            f"{record.clock.per_year:.0f} a year. Pass block='year', or per_year= if they are the "
            "maxima of shorter blocks."
        )
    return replace(record, rates=Rates(1.0))
