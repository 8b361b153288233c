"""Componentwise maxima of blocks, with GEV margins."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import advice, checks
from bayesmev._core.errors import InputError, announce
from bayesmev.families.base import Family
from bayesmev.margins import gev
from bayesmev.margins.collection import Margins
from bayesmev.margins.margin import GevMargin
from bayesmev.numerics.xp import Array, Values
from bayesmev.samples import tail_checks
from bayesmev.samples.base import Likelihood, Sample, is_own, plain_thresholds
from bayesmev.samples.blocks import block_maxima
from bayesmev.samples.censored import (
    CensoredLikelihood,
    FixedMargins,
    Rows,
    Standardiser,
    require_offered,
)
from bayesmev.samples.fit_margins import resolve_margins
from bayesmev.samples.rates import Rates
from bayesmev.samples.table import Table, as_table
from bayesmev.samples.thresholds import signs_of

LEAST_BLOCKS = 10


class GevMargins(Standardiser):
    def __init__(self, maxima: gev.Maxima, fitted: Values) -> None:
        self._maxima, self.parameters = maxima, maxima.parameters
        # A collapsed or irregular estimate lies on an edge, from which no search can move.
        sound = (fitted["shape"] > -0.9) & (fitted["shape"] < gev.COLLAPSED_SHAPE)
        self.start = {key: np.where(sound, fitted[key], maxima.start[key]) for key in fitted}

    def __call__(self, values: Values) -> tuple[Array, Array]:
        return self._maxima.standardised(values)


class BlockMaxima(Sample):
    """Componentwise maxima of blocks, for the max-stable likelihood with GEV margins.

    See Tawn (1988) and, for the pairwise likelihood, Padoan, Ribatet and Sisson (2010). Answers
    are about one block's maxima, which need not occur at the same time.

    Parameters
    ----------
    data : DataFrame, xarray object or array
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

    _kind = "max-stable"
    _max_stable = True

    def __init__(
        self,
        data: Any,
        block: int | str | None = None,
        *,
        pairwise: bool = False,
        year_start: int | None = None,
        min_coverage: float = 0.8,
        per_year: float | None = None,
        margins: Any = None,
        lower: Any = None,
    ) -> None:
        table = as_table(data, per_year)
        signs, notes = signs_of(table.names, lower), []
        min_coverage = checks.number(min_coverage, "min_coverage", 0, 1 + 1e-12)
        if block is None:
            table, self._incomplete = self._given_maxima(table, data, per_year), pd.DataFrame()
        else:
            table, self._incomplete = block_maxima(table, signs, block, year_start, min_coverage)
            left_out = self._incomplete.index[(self._incomplete < min_coverage).any(axis=1)]
            if len(left_out):
                notes.append(
                    f"{len(left_out)} incomplete blocks have no maximum for a variable observed "
                    f"less than {min_coverage:.0%} of the time: "
                    f"{', '.join(map(str, left_out[:8]))}. See the sample's .incomplete."
                )
        self._table, self.pairwise = table, bool(pairwise)
        for name, column in zip(table.names, table.values.T, strict=True):
            distinct = len(np.unique(column[~np.isnan(column)]))
            if distinct < LEAST_BLOCKS:
                raise InputError(
                    f"Column {name!r} has {distinct} distinct block maxima, and at least "
                    f"{LEAST_BLOCKS} are needed. Use shorter blocks, or bm.ThresholdExcesses."
                )
        y = table.values[~np.isnan(table.values).all(axis=1)] * signs
        piles = margins is None and not table.literal
        floors = np.array([gev.floor_of(column) if piles else -np.inf for column in y.T])
        self._columns = gev.Maxima(table.names, y, floors)
        self._rows = Rows(y, y > floors, np.ones(len(y)))
        self.n_dropped = self.n_rows - len(y)
        self._joint, self._own_margins = margins is None, is_own(margins)
        self.margins = self._margins(margins, lower, signs)
        self._options = {
            "pairwise": self.pairwise,
            "lower": plain_thresholds(self.margins)["lower"],
        }
        self._model_doubts = tail_checks.negative_dependence(self.names, self._ranks)
        tail_checks.refuse_duplicates(self.names, self._ranks)
        self.warnings = announce([*self._record_doubts(), *notes])

    @staticmethod
    def _given_maxima(table: Table, data: Any, per_year: float | None) -> Table:
        if per_year is not None or isinstance(data, Table):
            return table
        if table.clock and table.clock.per_year > 1.6:
            raise InputError(
                f"With block=None the rows must be annual maxima, but there are about "
                f"{table.clock.per_year:.0f} a year. Pass block='year', or per_year= if they are "
                "the maxima of shorter blocks."
            )
        return replace(table, rates=Rates(1.0))

    def _margins(self, margins: Any, lower: Any, signs: np.ndarray) -> Margins:
        if margins is None:
            fitted, failed = self._columns.fit_each()
            values = (fitted["loc"], fitted["scale"], fitted["shape"], self._columns.floors)
            columns = zip(signs, *values, strict=True)
            each = [GevMargin(int(sign), -np.inf, *values) for sign, *values in columns]
            notes = tuple(
                f"The GEV of {name!r} has no sound maximum: it closes in on a few values at one "
                "end. If the lowest maxima stand for nothing measurable, give them all one value, "
                "such as zero; otherwise use shorter blocks."
                for name in failed
            )
            return Margins(dict(zip(self.names, each, strict=True)), notes, self._table)
        given = resolve_margins(self._table, margins, lower, None, None, "quantile")
        if given._values:
            raise InputError("The margins of block maxima must be 'ranks' or SciPy distributions.")
        whole = {name: replace(margin, threshold=-np.inf) for name, margin in given._each.items()}
        return Margins(whole, (), given._record)

    @property
    def maxima(self) -> pd.DataFrame:
        return self._table.frame()

    @property
    def incomplete(self) -> pd.DataFrame:
        return self._incomplete.copy()

    @cached_property
    def _identity(self) -> tuple:
        return self._kind, self._table.fingerprint, self._joint, self._margin_identity()

    def _likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        require_offered(family, self.pairwise, 2, "max-stable")
        margins: Standardiser
        if self._joint:
            margins = GevMargins(self._columns, self.margins._values)
        else:
            log_z = self.margins._log_frechet(self._rows.values * self._signs)
            margins = FixedMargins(np.append(np.zeros(family.dim), log_z[self._rows.above]))
        chi = tail_checks.rough_chi(self._ranks)
        return CensoredLikelihood(self._rows, margins, family, chi, self.pairwise, 1)

    @property
    def _unbounded_remedy(self) -> str:
        return (
            "Take the posterior of two variables at a time."
            if self._composite
            else advice.POSTERIOR
        )

    def _facts(self) -> dict[str, str]:
        piles = (self._columns.y <= self._columns.floors).sum(axis=0)
        columns = zip(self.names, self._signs * self._columns.floors, piles, strict=True)
        masses = ", ".join(f"{count} of {name} at {at:g}" for name, at, count in columns if count)
        return {
            **({"taken as a mass": masses} if masses else {}),
            "blocks": f"{self.n_rows:,}, of which {self.n_dropped:,} dropped and "
            f"{len(self._incomplete):,} incomplete",
            "likelihood": "pairwise" if self.pairwise else "full",
        }
