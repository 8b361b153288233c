"""A table of sites: their names, their covariates, and how far apart they are."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev._core.types import Columns, Data
from bayesmev.records.covariates import is_missing, read_columns
from bayesmev.records.frames import as_frame

EARTH_RADIUS_KM = 6371.0
DEGREES = [
    re.compile(rf"(dec[_ ])?({name})([_ ]\(?(deg|degrees|dd|va|e|n)\)?)?", re.IGNORECASE)
    for name in ("lon|long|lng|longitude", "lat|latitude")
]


@dataclass(frozen=True, eq=False)
class Sites:
    names: tuple[str, ...]
    columns: Mapping[str, np.ndarray]
    # East and then north, or none. `label` is the column that held the names, if one did.
    coordinates: tuple[str, ...] = ()
    label: str = ""

    @property
    def on_earth(self) -> bool:
        return bool(self.coordinates) and _in_degrees(self.coordinates) == self.coordinates

    @property
    def places(self) -> np.ndarray:
        return np.column_stack(
            [np.empty((len(self.names), 0)), *(self.columns[key] for key in self.coordinates)]
        )

    @property
    def points(self) -> np.ndarray:
        """Degrees become kilometres in space. Unlike arcs, chords keep every covariance valid."""
        if not self.on_earth:
            return self.places
        lon, lat = np.radians(self.places).T
        across = np.cos(lat)
        return EARTH_RADIUS_KM * np.c_[across * np.cos(lon), across * np.sin(lon), np.sin(lat)]

    def located(self, coordinates: Columns) -> Self:
        known = list(self.columns)
        keys = _in_degrees(known) if coordinates is None else checks.columns(coordinates, known)
        if len(keys) > 2:
            raise InputError(f"A site has one or two coordinates, not {listed(list(keys))}.")
        found = replace(self.keeping(keys, self.columns), coordinates=_in_degrees(keys) or keys)
        if text := [key for key in keys if self.columns[key].dtype.kind == "U"]:
            raise InputError(f"The coordinate {text[0]!r} holds text; convert it to numbers.")
        if found.on_earth and np.abs(found.places[:, 1]).max() > 90:
            raise InputError(f"{found.coordinates[1]!r} must be in degrees, from -90 to 90.")
        return found

    def keeping(self, needed: Sequence[str], others: Any = ()) -> Self:
        """With only these columns, of which the needed ones must be whole."""
        for key in needed:
            if key not in self.columns:
                raise InputError(f"The table of sites needs a column {key!r}.")
            if lacking := np.array(self.names)[is_missing(self.columns[key])].tolist():
                raise InputError(f"{key!r} is missing for the sites {listed(lacking, 8)}.")
        return replace(self, columns={key: self.columns[key] for key in (*others, *needed)})

    def packed(self) -> dict[str, Any]:
        columns = {key: values.tolist() for key, values in self.columns.items()}
        named = {"coordinates": self.coordinates, "label": self.label}
        return {"names": self.names, "columns": columns, **named}

    @classmethod
    def unpacked(cls, packed: Mapping[str, Any]) -> Self:
        columns = {key: np.array(values) for key, values in packed["columns"].items()}
        return cls(tuple(packed["names"]), columns, tuple(packed["coordinates"]), packed["label"])


def _in_degrees(keys: Sequence[str]) -> tuple[str, ...]:
    found = [next(filter(pattern.fullmatch, keys), "") for pattern in DEGREES]
    return tuple(found) if all(found) else ()


def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.sqrt(((first[:, None] - second) ** 2).sum(axis=-1))


def _labelled(frame: pd.DataFrame, label: str) -> Sites:
    names = tuple(map(str, frame[label] if label else frame.index))
    if twice := pd.Index(names)[pd.Index(names).duplicated()].tolist():
        raise InputError(f"The site {twice[0]!r} has two rows in the table of sites; drop one.")
    others = frame.drop(columns=[label] * bool(label)).select_dtypes(
        exclude=["datetime", "datetimetz", "timedelta"]
    )
    return Sites(names, read_columns(others), label=label)


def sites_named(table: Data | None, names: tuple[str, ...]) -> Sites:
    """The rows of these variables. Their names are the index, or any one column."""
    if table is None:
        return Sites(names, {})
    frame = as_frame(table).rename(columns=str)
    labels = {"": frame.index, **dict(frame.items())}
    label = max(labels, key=lambda key: len(set(map(str, labels[key])) & set(names)))
    given = pd.Index(list(map(str, labels[label])))
    unnamed = frame.index.equals(pd.RangeIndex(len(names))) and not given.isin(names).any()
    if unnamed and not frame.select_dtypes(exclude="number").shape[1]:
        return _labelled(frame.set_axis(list(names)), "")
    if lacking := [name for name in names if name not in given]:
        raise InputError(
            f"The table of sites has no row for {listed(lacking, 8)}. Add them, under the "
            "names of the data's columns, or drop those columns."
        )
    found = _labelled(frame[given.isin(names)], label)
    order = pd.Index(found.names).get_indexer(list(names))
    return Sites(names, {key: x[order] for key, x in found.columns.items()}, label=label)


def sites_like(table: Data, others: Sites) -> Sites:
    """New places, with the columns of others. Unnamed ones are ``place_0`` and so on."""
    frame = as_frame(table).rename(columns=str)
    if not len(frame):
        raise InputError("The table of sites has no rows.")
    label = others.label if others.label in frame else ""
    if not label and frame.index.dtype.kind in "iu" and not frame.index.name:
        frame = frame.rename(index="place_{}".format)
    found = _labelled(frame, label).keeping(list(others.columns))
    for key, values in others.columns.items():
        if (values.dtype.kind == "U") != (found.columns[key].dtype.kind == "U"):
            raise InputError(f"{key!r} must hold the same kind of value as at the gauged sites.")
    return found.located(list(others.coordinates)) if others.coordinates else found
