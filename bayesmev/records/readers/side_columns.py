"""Columns that speak of the one before them: its flags, and its units."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmev.records.readers import numbers
from bayesmev.records.readers.columns import FLAG_NAME, ColumnReader
from bayesmev.records.readers.headings import is_value
from bayesmev.records.units import common_unit

UNIT_NAME = re.compile(r"(?i)^(.*[ _])?(units?|uom|einheit)( of measure(ment)?)?(\.[0-9]+)?$")
QUALITY_NAME = re.compile(r"(?i)quality|flag|status|validity|grade|approval")
# How the flags of bad values begin, and those of doubtful ones.
VERDICTS = (
    r"(bad|invalid|reject(ed)?|erroneous|fail(ed)?|faulty|missing|no data|not valid)\b",
    r"(suspect(ed)?|suspicious|doubtful|dubious|questionable|unreliable|poor)\b",
)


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
    headed = [name for name in cells if FLAG_NAME.search(name) or QUALITY_NAME.search(name)]
    for heading in (name for name in headed if cells[name].dtype.kind not in "fiu"):
        flags = cells[heading]
        bad, doubtful = (flags.str.match(words, case=False).to_numpy(bool) for words in VERDICTS)
        if not (bad.any() or doubtful.any()):
            continue
        measured = [
            n for n in cells if n not in (*headed, *reader.options.by) and _is_numeric(cells[n])
        ]
        meant, perhaps = _flagged_by(heading, measured, list(cells), len(headed) == 1)
        for name in (n for n in (*meant, *perhaps) if n in result and result[n].dtype.kind == "f"):
            seen = ~np.isnan(result[name])
            dropped = bad & seen & (name in meant)
            result[name] = reader.without(name, result[name], dropped, "flagged as bad")
            kept = (bad | doubtful) & seen & ~dropped
            reader.notes += [
                f"Values of {name!r}, {rows.sum()} in all, were {fate} {heading!r} calls them "
                f"{flags[rows].iloc[0]!r}.{advice}"
                for rows, fate, advice in (
                    (dropped, "read as missing, as", ""),
                    (kept, "kept, though", " Look at them, and blank any that are wrong."),
                )
                if rows.any()
            ]
    return result


def _is_numeric(cells: pd.Series) -> bool:
    return cells.dtype.kind in "fiu" or numbers.share(cells, is_value) > 0.5


def _flagged_by(
    heading: str, measured: list[str], order: list[str], alone: bool
) -> tuple[list[str], list[str]]:
    """The column that some flags speak of, and the others that they may speak of."""
    stems = {name: re.sub(r" *[(\[].*", "", name) for name in measured}
    named = [
        n
        for n in measured
        if re.search(rf"(?<![a-zA-Z]){re.escape(stems[n])}(?![a-z0-9])", heading)
    ]
    if named and len({stems[name] for name in named}) == len(named):
        return [max(named, key=len)], []
    before = [name for name in measured if order.index(name) < order.index(heading)]
    meant = before[-1:] or measured * (len(measured) == 1)
    return meant, [name for name in measured if name not in meant and (alone or not meant)]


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
