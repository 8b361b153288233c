"""The samples that the conditional and cluster fits make for themselves."""

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.tuning import PUBLISHED_QUANTILE
from bayesmev._core.types import Columns, Data, Formula, Lower, PerColumn, PerYear, StormGap
from bayesmev.dependence.clusters.extremes import ClusterExtremes
from bayesmev.dependence.clusters.times import DEFAULT_QUANTILE
from bayesmev.dependence.conditional.extremes import (
    SHORT_RECORD,
    ConditionalExtremes,
    default_quantile,
    levels_at,
)
from bayesmev.dependence.varying.terms import read_terms
from bayesmev.fits.samples.base import Sample, require_covariates_used
from bayesmev.fits.samples.fit_margins import GivenMargins, read_record, with_margins
from bayesmev.fits.samples.formulas import regressed_tails, terms_of
from bayesmev.margins.model import MarginModel
from bayesmev.margins.pareto import ParetoMargins
from bayesmev.margins.scales import SCALES
from bayesmev.margins.thresholds import is_default, read_thresholds
from bayesmev.records.covariates import with_covariates
from bayesmev.records.record import Record


class ConditionalSample(Sample[ConditionalExtremes]):
    """The ``sample`` of a conditional fit; the arguments are those of its ``fit_mle``."""

    def __init__(
        self,
        data: Data | Record,
        given: Columns = None,
        *,
        margin_quantile: PerColumn = None,
        quantile: float | str | None = None,
        scale: str = "laplace",
        constrain: bool = True,
        thresholds: PerColumn = None,
        per_year: PerYear = None,
        margins: GivenMargins = None,
        lower: Lower = None,
        storm_gap: StormGap = None,
        formula: Formula = None,
        covariates: Data | None = None,
        dependence: str | None = None,
    ) -> None:
        varies = dependence is not None
        record = read_record(data, per_year, lower, storm_gap, formula, covariates, 2, varies)
        record = with_covariates(record, None) if varies else record
        terms = read_terms(dependence, record)
        if terms and scale == "gumbel":
            raise InputError("dependence= acts on atanh(a), and so needs scale='laplace'.")
        names = record.names if given is None else checks.columns(given, record.names)
        if not names:
            raise InputError("given must name at least one column, or be None for all of them.")
        # The paper's quantile, or higher ones in a long record.
        short = record.n_complete < SHORT_RECORD
        default = PUBLISHED_QUANTILE if short else "auto"
        record, fitted = with_margins(
            record, margins, lower, thresholds, margin_quantile, default, "margin_quantile", formula
        )
        share = default_quantile(record)
        if not is_default(quantile):
            share = checks.number(quantile, "quantile", 0.5 - 1e-12, 1)
        elif record.storm_levels:
            quiet = record.values * record.signs <= read_thresholds(record, None, None, share)
            share = float(np.max(quiet.sum(axis=0) / (~np.isnan(record.values)).sum(axis=0)))
        super().__init__(
            ConditionalExtremes(
                record=record,
                margins=fitted,
                given=names,
                quantile=share,
                levels=levels_at(record, fitted, share),
                scale=checks.one_of(scale, SCALES, "scale"),
                constrain=bool(constrain),
                terms=terms,
                has_covariates=covariates is not None,
            )
        )
        require_covariates_used(self, terms)

    @property
    def given(self) -> tuple[str, ...]:
        return self._part.given

    @property
    def quantile(self) -> float:
        return self._part.quantile

    @property
    def scale(self) -> str:
        return self._part.scale

    @property
    def constrain(self) -> bool:
        return self._part.constrain


class ClusterSample(Sample[ClusterExtremes]):
    """The ``sample`` of a cluster fit; the arguments are those of its ``fit_mle``."""

    def __init__(
        self,
        data: Data | Record,
        quantile: PerColumn = None,
        *,
        thresholds: PerColumn = None,
        block: int | None = None,
        lower: Lower = None,
        per_year: PerYear = None,
        storm_gap: StormGap = None,
        formula: Formula = None,
        covariates: Data | None = None,
    ) -> None:
        record = read_record(data, per_year, lower, storm_gap, formula, covariates, least_columns=1)
        margins: MarginModel
        if terms := terms_of(record, formula):
            margins = regressed_tails(
                record, terms, thresholds, quantile, DEFAULT_QUANTILE, "quantile"
            )
            record = margins.source or record
        else:
            levels = read_thresholds(record, thresholds, quantile, DEFAULT_QUANTILE)
            margins = ParetoMargins.above(record, levels)
        block = None if block is None else checks.count(block, "block")
        super().__init__(ClusterExtremes(record=record, margins=margins, asked_block=block))

    @property
    def block(self) -> int:
        return self._part.block

    @property
    def extremal_index(self) -> float:
        return self._part.times.extremal_index
