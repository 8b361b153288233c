"""Cutting a record into blocks, and taking their maxima."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.records.clock import clock_of_column
from bayesmev.records.covariates import of_blocks, time_terms
from bayesmev.records.rates import Rates, seasonal_warnings
from bayesmev.records.record import Record
from bayesmev.records.stamps import DATED, DAY

FIRST_MONTH = {"year": 1, "water_year": 10, "month": 1}
SYNONYMS = {"calendar": "year", "calendar_year": "year", "water": "water_year", "YE": "year"}


def position_in_run(starts_run: np.ndarray) -> np.ndarray:
    """Each row's distance from the last row that starts a run."""
    rows = np.arange(len(starts_run))
    return rows - np.maximum.accumulate(np.where(starts_run, rows, 0))


def one_each_year(index: pd.Index) -> bool:
    """Whether dates are one to a year, of any first month, as annual peaks are. Some may lack."""
    if not isinstance(index, DATED) or len(index) < 10 or len(index) > np.ptp(index.year) + 2:
        return False
    steps = np.diff((np.asarray(index.year * 12 + index.month) - np.arange(12)[:, None]) // 12)
    return bool(np.any((steps.min(axis=1) > 0) & (np.median(steps, axis=1) == 1)))


def cut(
    record: Record, block: int | str, year_start: int | None
) -> tuple[np.ndarray, pd.Index, np.ndarray, float | None]:
    """The blocks' first rows, labels and full sizes, and how many there are in a year."""
    if not isinstance(block, str):
        length = checks.count(block, "block")
        starts = np.flatnonzero(position_in_run(record.after_gap) % length == 0)
        rate = record.rates.rows and record.rates.rows / length
        return starts, record.index[starts], np.full(len(starts), length), rate
    block = checks.one_of(SYNONYMS.get(block, block), FIRST_MONTH, "block")
    index, clock = record.index, record.clock
    if not isinstance(index, DATED) or clock is None:
        raise InputError(
            f"block={block!r} needs a time index. Set one, or give the block's length in rows."
        )
    first = (
        FIRST_MONTH[block] if year_start is None else checks.count(year_start, "year_start", 1, 12)
    )
    months = np.asarray(index.year * 12 + index.month - 1)
    # A year that does not start in January takes the name of the year in which it ends.
    key = months if block == "month" else (months + (13 - first) % 12) // 12
    labels, starts = np.unique(key, return_index=True)
    rate = record.rates.rows or clock.per_year
    # Among events, a block with none has no row, and makes the others rarer.
    seen = np.inf if clock.regular else len(starts) / clock.row_years.sum()
    if block != "month":
        return starts, pd.Index(labels, name=block), np.full(len(starts), rate), min(1.0, seen)
    in_season = rate / min(clock.season_days, 365.25) if clock.step < 27 * DAY else 1 / 31
    sizes = np.asarray(index[starts].days_in_month) * in_season
    names = pd.Index(index[starts].strftime("%Y-%m"), name=block)
    return starts, names, sizes, min(float(len(np.unique(index.month))), seen)


def block_maxima(
    record: Record, block: int | str, year_start: int | None, min_coverage: float
) -> tuple[Record, pd.DataFrame]:
    """The most extreme value in each block, and the coverage of the incomplete blocks."""
    starts, labels, sizes, rate = cut(record, block, year_start)
    maxima = np.fmax.reduceat(record.values * record.signs, starts) * record.signs
    coverage = _coverage(record, starts, sizes, by_time=isinstance(block, str))
    maxima[coverage < min_coverage] = np.nan
    short = (coverage < np.maximum(min_coverage, 1 - 1 / sizes[:, None] + 1e-9)).any(axis=1)
    incomplete = pd.DataFrame(np.minimum(coverage[short], 1), labels[short], list(record.names))
    # Plain labels, so that the blocks' own spacing is not read as a clock.
    labels = labels.astype(str) if record.clock and not isinstance(block, str) else labels
    # A whole year's maximum does not depend on how often each season was seen.
    seasonal = record.rates.seasonal if rate is None or rate > 1 else {}
    rates = Rates(rate, {}, seasonal, record.rates.unknown, warnings=seasonal_warnings(seasonal))
    blocks = replace(record, values=maxima, index=labels, rates=rates, storm_levels={})
    covariates = of_blocks({**time_terms(record), **record.covariates}, starts)
    return replace(blocks, covariates=covariates), incomplete


def _coverage(record: Record, starts: np.ndarray, sizes: np.ndarray, by_time: bool) -> np.ndarray:
    """The share of each block for which each column was observed, in its own steps."""
    stamps, clock, seen = record.stamps, record.clock, ~np.isnan(record.values)
    if stamps is None or clock is None:
        return np.add.reduceat(seen.astype(np.int32), starts) / sizes[:, None]
    columns = []
    for observed in seen.T:
        column_clock = clock_of_column(stamps, clock, observed)
        years = np.where(observed, clock.row_years, 0.0)
        if column_clock:
            years[observed] = column_clock.row_years
        share = np.add.reduceat(
            years / (1 / clock.per_year if by_time else clock.row_years), starts
        )
        share /= sizes
        if by_time and not clock.regular and not column_clock:
            # Few events mean a quiet block, except beside an outage or an end of the record.
            edge = clock.after_outage | np.append(clock.after_outage[1:], True)
            cut_short = np.logical_or.reduceat(edge, starts) | (starts == 0)
            present = np.add.reduceat(1.0 * observed, starts) / np.diff(starts, append=len(years))
            share = np.where(cut_short, share, present)
        columns.append(share)
    return np.column_stack(columns).round(12)
