"""The tide among a record's covariates, oriented like its variable and about its mean."""

from dataclasses import replace

import numpy as np

from bayesmev.records.record import Record


def tide_of(name: str) -> str:
    return f"tide of {name}"


def in_any_year(tide: str) -> str:
    """The name of the tides that stand for a whole nodal cycle."""
    return f"{tide}, in any year"


def tidal(record: Record) -> list[str]:
    return [name for name in record.names if in_any_year(tide_of(name)) in record.covariates]


def surges(record: Record) -> Record:
    """The levels as they would have been on an average tide."""
    if not (names := tidal(record)):
        return record
    values = np.array(record.values)
    for name in names:
        j = record.names.index(name)
        values[:, j] -= record.signs[j] * record.covariates[tide_of(name)]
    keys = [key for name in names for key in (tide_of(name), in_any_year(tide_of(name)))]
    covariates = {key: x for key, x in record.covariates.items() if key not in keys}
    return replace(record, values=values, covariates=covariates)
