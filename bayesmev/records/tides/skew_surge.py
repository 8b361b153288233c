"""Skew surges, for users."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError, announce
from bayesmev._core.types import Data
from bayesmev.records.frames import as_frame, unscreened
from bayesmev.records.record import Record
from bayesmev.records.tides.harmonics import LATITUDE, least_squares, slow_columns
from bayesmev.records.tides.high_waters import DAILY_STEP, Gauge, days_of_index, require_predictions


def predictions(given: Any, name: str, record: Record, frame: pd.DataFrame) -> np.ndarray:
    """For a variable's rows, oriented like it: from a column of ``frame``, a Series or an array."""
    if isinstance(given, str):
        given = frame[checks.one_of(given, list(frame), "tide: the column")]
    if np.ndim(given) != 1:
        raise InputError(
            f"The tide of {name!r} must be a column's name or a Series of predicted levels, not "
            f"{checks.shown(given)}."
        )
    series = given if isinstance(given, pd.Series) else pd.Series(np.asarray(given))
    if isinstance(series.index, pd.RangeIndex) and len(series) == len(frame):
        series = series.set_axis(frame.index)
    table = unscreened(series.rename(f"the tide of {name}"), least_columns=1)
    found, y = table.frame().iloc[:, 0].reindex(record.index).to_numpy(), record.column(name)
    if (lacking := np.isnan(found) & ~np.isnan(y)).sum() > 0.01 * np.sum(~np.isnan(y)):
        raise InputError(
            f"The tide of {name!r} has no prediction for {lacking.sum():,} of its levels. Give it "
            "the record's own times, or leave it to tide='auto'."
        )
    return record.signs[record.names.index(name)] * found


def skew_surge(
    levels: Data, latitude: float | None = None, *, tide: pd.Series | None = None
) -> pd.DataFrame:
    """Take sea levels apart into predicted high waters and skew surges.

    A cycle's skew surge is its highest level less its predicted high water, whenever each occurs
    (Williams et al. 2016). The tide has UTide's constituents and nodal corrections (Codiga 2011),
    with the mean level, its rise and its season.

    Parameters
    ----------
    levels : Series
        With a time index: levels at most six hours apart, or each day's highest.
    latitude : float, optional
        In degrees north, for small terms in the nodal corrections; 45 by default.
    tide : Series, optional
        Predicted levels, in place of the harmonic analysis.

    Returns
    -------
    DataFrame
        A row for each high water, at its predicted time: ``level``, ``tide`` and ``surge``. A cycle
        whose high water fell in a gap is left out.

    Examples
    --------
    >>> hours = np.arange(9000)
    >>> noise = np.random.default_rng(0).normal(0, 0.01, len(hours))
    >>> sea = pd.Series(np.cos(2 * np.pi * hours / 12.4206) + noise)
    >>> table = bm.skew_surge(sea.set_axis(pd.date_range("2020", periods=9000, freq="h")))
    >>> len(table), bool(table["surge"].abs().max() < 0.1)
    (725, True)
    """
    frame = as_frame(levels)
    record = unscreened(frame, least_columns=1)
    if len(record.names) > 1 or (days := days_of_index(record.index)) is None:
        raise InputError("skew_surge needs one column of levels, with dates as its index.")
    (name,), y = record.names, record.values[:, 0]
    given = None if tide is None else predictions(tide, name, record, frame)
    gauge = Gauge.of(days, y, given)
    if latitude is not None and (tide is not None or not gauge.fine):
        raise InputError("latitude= is only for the harmonics of hourly or finer levels.")
    north = LATITUDE if latitude is None else checks.number(latitude, "latitude", -90, 90)
    gauge = replace(gauge, latitude=north)
    if gauge.step > DAILY_STEP:
        raise InputError(f"{name!r} has under one level a day, which cannot show a tide.")
    if given is not None:
        require_predictions(gauge, name)
    if gauge.too_short and (given is None or np.ptp(gauge.days) < 2):
        raise InputError(
            f"{name!r} has no known tide. {gauge.too_short} Give predictions as tide=."
        )
    times, predicted = record.index[np.isin(days, gauge.days)], gauge.tide
    table = pd.DataFrame({"level": gauge.y, "tide": predicted}, times)
    if gauge.fine:
        cycles = gauge.cycles()
        table = gauge.high_waters(cycles)
        rows = pd.Series(predicted).groupby(cycles.of(gauge.days)).idxmax()[table.index].to_numpy()
        table.index = times[rows]
    if given is None:
        table["tide"] += _mean_level(gauge, days_of_index(table.index))
    table = table.assign(surge=table["level"] - table["tide"]).rename_axis("time")
    faint = given is None and not (gauge.shows_a_line and gauge.matters)
    note = f"{name!r} has hardly any tide, so use its levels as they are."
    table.attrs = {
        "units": dict.fromkeys(table, record.units[name]) if name in record.units else {},
        "warnings": announce([note] * faint),
    }
    return table


def _mean_level(gauge: Gauge, days: np.ndarray | None) -> np.ndarray:
    assert days is not None
    rows = slice(None, None, 1 + len(gauge.y) // 100_000)
    x, left = slow_columns(gauge.days[rows]), (gauge.y - gauge.tide)[rows]
    return np.interp(days, gauge.days[rows], left.mean() + x @ least_squares(x, left))
