"""The user's data as one checked, read-only table."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesmev._core.parts import Part
from bayesmev.records.clock import Clock, read_clock
from bayesmev.records.rates import Rates
from bayesmev.records.stamps import TIMED, Stamps

# Checks and starting values read this many rows at most, so their cost stays flat.
MOST_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Record(Part):
    names: tuple[str, ...]
    values: np.ndarray
    index: pd.Index
    # -1 for each column whose low values are the extreme ones.
    signs: np.ndarray
    rates: Rates = field(default_factory=Rates)
    units: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # For the output of `decluster`: the levels beyond which a row is a whole storm's peak.
    storm_levels: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    def __len__(self) -> int:
        return len(self.values)

    def column(self, name: str) -> np.ndarray:
        return self.values[:, self.names.index(name)]

    def oriented(self, name: str) -> np.ndarray:
        """A column with its extremes at the top."""
        return self.signs[self.names.index(name)] * self.column(name)

    @property
    def lower(self) -> list[str]:
        return [name for name, sign in zip(self.names, self.signs, strict=True) if sign < 0]

    @property
    def storm_thresholds(self) -> np.ndarray:
        """``storm_levels`` for the oriented columns; NaN where there is none."""
        return self.signs * [self.storm_levels.get(name, np.nan) for name in self.names]

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(self.values, self.index, list(self.names), copy=True)
        frame.attrs["units"] = dict(self.units)
        return frame

    def label(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if self.units.get(name) else name

    def holding(self, values: np.ndarray) -> Self:
        """Other rows of the same variables. They keep the yearly rate but have no times."""
        return replace(self, values=values, index=pd.RangeIndex(len(values)), warnings=())

    def select(self, names: tuple[str, ...]) -> Self:
        notes = tuple(text for text in self.warnings if any(repr(name) in text for name in names))
        at = [self.names.index(name) for name in names]
        values, signs = self.values[:, at], self.signs[at]
        return replace(self, names=names, values=values, signs=signs, warnings=notes)

    @cached_property
    def complete(self) -> np.ndarray:
        return ~np.logical_or.reduce([np.isnan(column) for column in self.values.T])

    @property
    def n_complete(self) -> int:
        return int(np.count_nonzero(self.complete))

    @cached_property
    def ranks(self) -> np.ndarray:
        """The complete rows' survival ranks."""
        return survival_ranks(self.values[np.flatnonzero(self.complete)[:MOST_ROWS]] * self.signs)

    @cached_property
    def stamps(self) -> Stamps | None:
        return Stamps.of(self.index) if isinstance(self.index, TIMED) and len(self) > 1 else None

    @cached_property
    def clock(self) -> Clock | None:
        return read_clock(self.stamps) if self.stamps else None

    @property
    def after_gap(self) -> np.ndarray:
        return self.clock.after_gap if self.clock else np.zeros(len(self), dtype=bool)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for name in sorted(self.names):
            digest.update(name.encode() + np.nan_to_num(self.column(name), nan=-1e300).tobytes())
        return digest.hexdigest()


def survival_ranks(y: np.ndarray) -> np.ndarray:
    """``1 - F`` by columns, with one value for ties."""
    ranks = [np.searchsorted(np.sort(column), column, side="right") for column in y.T]
    return 1 - np.column_stack(ranks) / (len(y) + 1)
