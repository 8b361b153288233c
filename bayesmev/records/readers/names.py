"""Giving each column a name of its own, and the unit that belongs to it."""

import re

import pandas as pd

from bayesmev.records.readers import numbers
from bayesmev.records.readers.columns import FLAG_NAME
from bayesmev.records.readers.headings import Rows, filled, is_value, reach
from bayesmev.records.readers.times import names_time


def under_their_headings(units: list[str], names: list[str]) -> list[str]:
    """The time has no unit, so a row that was split at spaces has slipped left by its columns."""
    timely = next((j for j, name in enumerate(names) if not names_time(name)), 0)
    slipped = filled(units) == reach(units) == reach(names) - timely
    if timely and slipped and not re.search("(?i)utc|gmt|y[yr]|^-$", units[0]):
        return [""] * timely + units[:-timely]
    return units


def distinct(names: list[str], body: pd.DataFrame, above: Rows, spaced: bool) -> list[str]:
    """Repeated flags are numbered; repeated variables take their stations from a line above.

    Failing that they are numbered too, if titles above them explain why they repeat.
    """
    result, repeated = list(names), {name for name in names if name and names.count(name) > 1}
    titled = any(filled(row) > 1 and not any(map(is_value, row)) for row in above[-2:])
    for name in repeated:
        places = [j for j, other in enumerate(names) if other == name]
        worded = all(numbers.share(body.iloc[:, j], is_value) == 0 for j in places[1:])
        # Split at spaces, a line has lost its places unless it has a word for every column.
        lined_up = (row for row in above if not spaced or reach(row) == reach(names))
        labels = ([row[j] for j in places] for row in lined_up)
        stations = next(
            (
                candidate
                for candidate in labels
                if len(set(candidate) - {""}) == len(candidate) and not is_value(candidate[0])
            ),
            [],
        )
        for count, j in enumerate(places):
            if FLAG_NAME.search(name) or (worded and not stations):
                result[j] = f"{name}.{count}" if count else name
            elif stations:
                result[j] = f"{name} {stations[count]}"
    if titled and repeated & {name for name in result if result.count(name) > 1}:
        counts = [names[:j].count(name) if name else 0 for j, name in enumerate(names)]
        return [f"{name}.{n}" if n else name for name, n in zip(names, counts, strict=True)]
    return result
