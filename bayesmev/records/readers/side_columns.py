"""Columns that speak of the one before them: its flags, and its units."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmev.records.readers import numbers
from bayesmev.records.readers.columns import FLAG_NAME, ColumnReader
from bayesmev.records.units import common_unit

UNIT_NAME = re.compile(r"(?i)^(.*[ _])?(units?|uom|einheit)( of measure(ment)?)?(\.[0-9]+)?$")
BAD_FLAGS = ("bad", "invalid", "rejected", "erroneous", "fail", "failed", "faulty")


def _beside(
    columns: Mapping[str, np.ndarray], cells: pd.DataFrame, heading: re.Pattern
) -> Iterator[tuple[str, pd.Series]]:
    """Each column of numbers that is followed by one with such a heading, and that one's cells."""
    for name, following in zip(cells, cells.columns[1:], strict=False):
        if name in columns and columns[name].dtype.kind == "f" and heading.search(following):
            yield name, cells[following]


def without_flagged(
    columns: dict[str, np.ndarray], cells: pd.DataFrame, reader: ColumnReader
) -> dict[str, np.ndarray]:
    """Only a plain word condemns a value, since every agency has its own letters and digits."""
    result = dict(columns)
    for name, flags in _beside(columns, cells, FLAG_NAME):
        bad = flags.str.lower().isin(BAD_FLAGS).to_numpy(bool) & ~np.isnan(columns[name])
        if bad.any():
            result[name] = reader.without(name, columns[name], bad, "flagged as bad")
            reader.notes.append(
                f"Values of {name!r}, {bad.sum()} in all, were read as missing, as {flags.name!r} "
                f"calls them {flags[bad].iloc[0]!r}."
            )
    return result


def units_by_station(
    columns: Mapping[str, np.ndarray], cells: pd.DataFrame, by: Sequence[str]
) -> dict[tuple[str, str], str]:
    """The unit of each variable at each station, which must not change from row to row."""
    found = {}
    for name, units in _beside(columns, cells, UNIT_NAME):
        rows = (
            cells[list(by)].assign(**{" unit": units})[~np.isnan(columns[name])].drop_duplicates()
        )
        rows = rows[~numbers.is_missing(rows[" unit"]) & ~rows[" unit"].str.fullmatch("[-0-9.,]+")]
        sources: dict[str, dict[str, str]] = {}
        for line, *labels, unit in rows.itertuples():
            # A bracket after a unit names the instrument.
            bare = re.sub(r" +\(.*\)$", "", unit)
            sources.setdefault(" ".join(labels), {})[f"line {line}"] = bare
        for station, by_line in sources.items():
            found[name, station] = common_unit(f"{name} {station}".strip(), by_line)
    return found
