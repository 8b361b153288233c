"""Margins for a record: fitted, ranked, known, or taken from a longer record."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.tuning import PUBLISHED_QUANTILE
from bayesmev._core.types import Data, Formula, Lower, PerColumn, PerYear, StormGap
from bayesmev.dependence.assumptions import selected
from bayesmev.fits.samples.formulas import regressed_tails, terms_of
from bayesmev.fits.samples.margins import Margins
from bayesmev.margins import MARGINS
from bayesmev.margins.formulas.text import read_formula, require_used
from bayesmev.margins.margin import Distribution
from bayesmev.margins.model import KnownMargins, MarginModel
from bayesmev.margins.pareto import ParetoMargins
from bayesmev.margins.thresholds import is_automatic, is_default, read_thresholds
from bayesmev.records.covariates import labelled_like, with_covariates
from bayesmev.records.frames import as_record, with_storm_gap
from bayesmev.records.rates import Rates
from bayesmev.records.record import Record

RECORDS = (pd.DataFrame, xr.Dataset, xr.DataArray)
GivenMargins: TypeAlias = Margins | str | Data | Sequence[Distribution] | None


def fit_margins(
    data: Data | Record,
    *,
    quantile: PerColumn = None,
    thresholds: PerColumn = None,
    lower: Lower = None,
    margins: GivenMargins = None,
    formula: Formula = None,
    covariates: Data | None = None,
) -> Margins:
    """Fit each column by maximum likelihood: empirical body, generalised Pareto tail.

    The tail is ``1 - rate * (1 + shape (x - u) / scale)**(-1 / shape)`` with
    ``rate = n_u / (n + 1)`` (Coles and Tawn 1991).

    Parameters
    ----------
    data : DataFrame, Series, xarray object or array
    quantile, thresholds : float, mapping or "auto", optional
        Where the tail starts; by default chosen automatically. ``"generous"`` leaves up to twice
        as many exceedances as ``"auto"``.
    lower : str, list of str or True, optional
        The columns whose low values are the extreme ones.
    margins : "ranks" or frozen SciPy distributions, optional
        Use these instead of fitting.
    formula : str or mapping, optional
        How the tails change, such as ``"season + trend"``: a sum of ``trend``, ``season``,
        ``season(n)``, ``daily``, a covariate, ``s(covariate)``, ``cyclic(covariate, period)`` and
        products ``a:b``. Text is for every threshold and scale (Northrop and Jonathan 2011); a
        mapping goes by column, by parameter (``loc``, ``scale``, ``shape``), or by both.
    covariates : DataFrame, optional
        With the data's index. A column of text is a factor.

    Returns
    -------
    Margins
        Pass it as ``margins=`` to a sample of a shorter record.

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")
    >>> bm.fit_margins(air["NO"], quantile=0.7).params["shape"].round(3).item()
    -0.095
    """
    record = read_record(data, None, lower, None, formula, covariates, least_columns=1)
    found = with_margins(record, margins, lower, thresholds, quantile, formula=formula)[1]
    return fronted(Margins, replace(found, warnings=announce(record.warnings + found.warnings)))


def read_record(
    data: Data | Record,
    per_year: PerYear,
    lower: Lower,
    storm_gap: StormGap,
    formula: Formula,
    covariates: Data | None,
    least_columns: int = 2,
    for_dependence: bool = False,
) -> Record:
    """With ``for_dependence``, the covariates may be meant for a fit's ``dependence=``."""
    record = with_storm_gap(as_record(data, per_year, lower, least_columns), storm_gap)
    if for_dependence and covariates is not None and len(record.names) > 1:
        return with_covariates(record, labelled_like(covariates, data))
    if formula is None and covariates is not None:
        raise InputError("covariates= needs a formula= that says how to use them.")
    if formula is None:
        return record
    record = with_covariates(record, labelled_like(covariates, data))
    if covariates is not None:
        require_used(read_formula(formula, record.names, record.covariates))
    return record


def with_margins(
    record: Record,
    margins: GivenMargins,
    lower: Lower,
    thresholds: PerColumn,
    quantile: PerColumn,
    default: PerColumn = "auto",
    argument: str = "quantile",
    formula: Formula = None,
) -> tuple[Record, MarginModel]:
    """The margins that a sample's arguments ask for, and its record with their signs and rates."""

    def learnt(rows: Record, kind: type[MarginModel]) -> MarginModel:
        automatic = is_automatic(thresholds) and is_automatic(quantile)
        levels = read_thresholds(rows, thresholds, quantile, default, argument)
        published = (
            default is PUBLISHED_QUANTILE and is_default(thresholds) and is_default(quantile)
        )
        return kind.above(rows, levels, automatic and not published)

    terms = terms_of(record, formula)
    if (terms and margins is not None) or (
        isinstance(margins, Margins) and part_of(margins).regressed
    ):
        raise InputError(
            "A formula cannot be used with margins=. Give formula= to the sample alone, with the "
            "longer record as its data: each margin uses all of its own column."
        )
    if terms:
        regressed = regressed_tails(record, terms, thresholds, quantile, default, argument)
        assert regressed.source is not None
        return regressed.source, regressed
    if margins is None:
        return record, learnt(record, ParetoMargins)
    if isinstance(margins, str):
        named = [name for name, kind in MARGINS.items() if kind.by_name]
        return record, learnt(record, MARGINS[checks.one_of(margins, named, "margins")])
    if isinstance(margins, Margins):
        given = part_of(margins).select(checks.columns(record.names, margins.names))
        if lower is not None and (given.signs != record.signs).any():
            raise InputError("lower= differs from the one that these margins were fitted with.")
        if not (is_default(thresholds) and is_default(quantile)):
            given = _at_thresholds(given, record, thresholds, quantile, argument)
    elif isinstance(margins, RECORDS):
        longer = as_record(margins, least_columns=1)
        names = checks.columns(record.names, longer.names)
        longer = as_record(margins, None, record.lower, 1) if record.lower else longer
        given = learnt(longer.select(names), ParetoMargins)
        given = replace(given, warnings=longer.select(names).warnings + given.warnings)
    else:
        levels = read_thresholds(record, thresholds, quantile, default, argument)
        pairs = zip(checks.per_column(margins, record.names, "margins"), record.names, strict=True)
        laws = [_checked_law(law, name, record) for law, name in pairs]
        given = KnownMargins.learn(record, {"thresholds": levels, "laws": laws})
    given = replace(given, given=True, joint=False)
    if isinstance(margins, (Margins, *RECORDS)):
        _covering(given, record)
    return replace(record, signs=given.signs, rates=_rates_under(given, record)), given


def _at_thresholds(
    margins: MarginModel, record: Record, thresholds: PerColumn, quantile: PerColumn, argument: str
) -> MarginModel:
    """Given margins with the thresholds asked for, learnt again from the record they came from."""
    rows = replace(margins.source or record, signs=margins.signs)
    asked = read_thresholds(rows, thresholds, quantile, "auto", argument)
    y = rows.values * rows.signs
    if ((y > asked) == (y > margins.thresholds)).all():
        return margins
    if margins.source is None or type(margins) is not ParetoMargins:
        name = argument if is_default(thresholds) else "thresholds"
        raise InputError(
            f"{name}= cannot change these margins. Leave it out, or give it to the call that "
            "made them."
        )
    return ParetoMargins.above(rows, asked)


def _rates_under(margins: MarginModel, record: Record) -> Rates:
    """Probabilities are for one row of the record that the margins came from."""
    if record.rates.from_clock and margins.source and margins.source.rates.rows:
        return margins.source.rates
    if record.rates.from_clock and selected(record, margins):
        return Rates(unknown="These rows were selected, so their stamps do not show it. ")
    return record.rates


def _checked_law(law: Distribution, name: str, record: Record) -> Any:
    if not hasattr(getattr(law, "dist", None), "pdf") or np.ndim(law.support()[0]):
        raise InputError(
            f"The margin of {name!r} must be one frozen continuous SciPy distribution, such as "
            f"scipy.stats.gumbel_r(0, 1), not {checks.shown(law)}."
        )
    (low, high), column = law.support(), record.column(name)
    outside = ~((column >= low) & (column <= high)) & ~np.isnan(column)
    if outside.any():
        raise InputError(
            f"Column {name!r} holds {column[outside][0]:g} in row {record.index[outside][0]}, "
            f"outside the support ({low:g}, {high:g}) of its given margin."
        )
    return law


def _covering(margins: MarginModel, record: Record) -> None:
    for name in record.names:
        margin = margins.each[name]
        top = np.nanmax(margin.sign * record.column(name))
        if top > margin.known_up_to or margin.exponent_measure(top - 1e-9 * abs(top)) == 0:
            raise InputError(
                f"Column {name!r} reaches {margin.sign * top:g}, beyond the end of its given "
                "margin. Fit the margins to a record that includes these rows."
            )
