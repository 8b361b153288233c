"""Margins for a table: fitted, ranked, known, or taken from a longer record."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev.margins import gpd, rounding
from bayesmev.margins.collection import Margins
from bayesmev.margins.gpd_fit import fit_tail
from bayesmev.margins.margin import KnownMargin, Margin, ParetoMargin, RankMargin
from bayesmev.samples.table import Table, as_table
from bayesmev.samples.thresholds import is_automatic, read_thresholds, require_exceedances, signs_of

RECORDS = (pd.DataFrame, xr.Dataset, xr.DataArray)
# The default of Heffernan and Tawn (2004), which is kept like a quantile that the user named.
PUBLISHED_QUANTILE = 0.7


def fit_margins(
    data: Any,
    *,
    quantile: Any = None,
    thresholds: Any = None,
    lower: Any = None,
    margins: Any = None,
) -> Margins:
    """Fit each column by maximum likelihood: empirical body, generalised Pareto tail.

    The tail is ``1 - rate * (1 + shape (x - u) / scale)**(-1 / shape)`` with
    ``rate = n_u / (n + 1)`` (Coles and Tawn 1991).

    Parameters
    ----------
    data : DataFrame, Series, xarray object or array
    quantile, thresholds : float, mapping or "auto", optional
        Where the tail starts; by default chosen automatically.
    lower : str, list of str or True, optional
        The columns whose low values are the extreme ones.
    margins : "ranks" or frozen SciPy distributions, optional
        Use these instead of fitting.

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
    table = as_table(data, least_columns=1)
    result = resolve_margins(table, margins, lower, thresholds, quantile, "quantile")
    notes = announce(table.warnings + result.warnings)
    return Margins(result._each, notes, result._record)


def resolve_margins(
    table: Table,
    margins: Any,
    lower: Any,
    thresholds: Any,
    quantile: Any,
    argument: str,
    default: Any = "auto",
) -> Margins:
    """The margins that a sample's arguments ask for."""
    signs = signs_of(table.names, lower)
    if isinstance(margins, Margins):
        own = margins._subset(checks.columns(table.names, margins.names))
        if lower is not None and (own._signs != signs).any():
            raise InputError("lower= differs from the one that these margins were fitted with.")
        return _covering(own, table)
    if isinstance(margins, RECORDS):
        record = as_table(margins, least_columns=1)
        record = record.select(checks.columns(table.names, record.names))
        fitted = resolve_margins(record, None, lower, thresholds, quantile, argument, default)
        return _covering(Margins(fitted._each, record.warnings + fitted.warnings, record), table)
    levels = read_thresholds(table, signs, thresholds, quantile, default, argument)
    if margins is None:
        chosen = is_automatic(thresholds) and is_automatic(quantile)
        automatic = chosen and default != PUBLISHED_QUANTILE
        return pareto_margins(table, signs, levels, automatic)
    if isinstance(margins, str):
        checks.one_of(margins, ["ranks"], "margins")
        return rank_margins(table, signs, levels)
    each: dict[str, Margin] = {}
    laws = checks.per_column(margins, table.names, "margins")
    for name, sign, level, law in zip(table.names, signs, levels, laws, strict=True):
        each[name] = KnownMargin(int(sign), float(level), _checked_law(law, name, table))
    return Margins(each)


def _checked_law(law: Any, name: str, table: Table) -> Any:
    if not hasattr(getattr(law, "dist", None), "pdf") or np.ndim(law.support()[0]):
        raise InputError(
            f"The margin of {name!r} must be one frozen continuous SciPy distribution, such as "
            f"scipy.stats.gumbel_r(0, 1), not {checks.shown(law)}."
        )
    (low, high), column = law.support(), table.column(name)
    outside = ~((column >= low) & (column <= high)) & ~np.isnan(column)
    if outside.any():
        raise InputError(
            f"Column {name!r} holds {column[outside][0]:g} in row {table.index[outside][0]}, "
            f"outside the support ({low:g}, {high:g}) of its given margin."
        )
    return law


def _covering(margins: Margins, table: Table) -> Margins:
    for name in table.names:
        margin = margins._of(name)
        top = np.nanmax(margin.sign * table.column(name))
        if top > margin.known_up_to or margin.intensity(top - 1e-9 * abs(top)) == 0:
            raise InputError(
                f"Column {name!r} reaches {margin.sign * top:g}, beyond the end of its given "
                "margin. Fit the margins to a record that includes these rows."
            )
    return margins


def rank_margins(table: Table, signs: np.ndarray, thresholds: np.ndarray) -> Margins:
    each = {}
    for name, sign, threshold in zip(table.names, signs, thresholds, strict=True):
        column = table.column(name)
        ordered = column[~np.isnan(column)]
        ordered *= sign
        ordered.sort()
        each[name] = RankMargin(int(sign), float(threshold), ordered)
    return Margins(each, (), table)


def pareto_margins(
    table: Table, signs: np.ndarray, thresholds: np.ndarray, automatic: bool = False
) -> Margins:
    each, notes = {}, []
    for name, body in rank_margins(table, signs, thresholds)._each.items():
        assert isinstance(body, RankMargin)
        count = require_exceedances(name, body.ordered, body.threshold, body.sign)
        if body.ordered[-count] - body.threshold == body.ordered[-1] - body.threshold:
            raise InputError(
                f"All {count} values of {name!r} beyond its threshold "
                f"{body.sign * body.threshold:g} are equal, so they have no tail to fit. "
                "Choose a less extreme threshold."
            )
        threshold, step = body.threshold, 0.0
        if not table.literal:
            threshold, step = rounding.tail_start(body.ordered, threshold, automatic)
        excess = rounding.spread(body.ordered[body.ordered > threshold] - threshold, step)
        rate = len(excess) / (len(body.ordered) + 1)
        scale, shape, rate = np.array([*fit_tail(excess), rate])
        each[name] = ParetoMargin(
            body.sign, threshold, body, len(excess), scale, shape, rate, excess, step
        )
        notes += _tail_doubts(name, each[name])
    return Margins(each, tuple(notes), table)


def _tail_doubts(name: str, margin: ParetoMargin) -> list[str]:
    notes, ordered, size = [], margin.body.ordered, margin.n_above
    levels, ties = np.unique(ordered[-size:], return_counts=True)
    if len(levels) > 2 and ties[-1] >= 5 and ties[-1] > 3 * ties[-4:-1].max():
        notes.append(
            f"{name!r} stops at {margin.sign * levels[-1]:g}, which it takes {ties[-1]} times. If "
            "that is the limit of an instrument, the risk beyond it is understated; use a record "
            "that is not capped."
        )
    if margin.shape < gpd.REGULAR_SHAPE:
        notes.append(
            f"The tail of {name!r} ends abruptly (shape {margin.shape:.2f}, held at -1 or above), "
            "so its likelihood has no regular maximum. A posterior's intervals allow for that."
        )
    if margin.step > 0.5 * margin.excess.mean():
        notes.append(
            f"Ties distort the tail of {name!r}: its {size} exceedances take only {len(levels)} "
            "distinct values. The margin allows for that, but the dependence is blurred. Use "
            "unrounded data if there are any."
        )
    at = np.count_nonzero(ordered == margin.body.threshold)
    if at > 2 * size:
        notes.append(
            f"Ties distort the threshold of {name!r}: {at:,} values equal "
            f"{margin.sign * margin.body.threshold:g} and only {size:,} exceed it, so the tail "
            "starts right at the tied value. Choose a more extreme threshold."
        )
    return notes
