"""The options of ``read_table``, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError

# The options that mean something for each kind of file, besides those that serve for all.
OF_KIND = {
    "a text file": ("header", "encoding", "sep", "decimal", "below_limit"),
    "a workbook": ("header", "sheet", "decimal", "below_limit"),
    "a Parquet file": ("decimal", "below_limit"),
    "a netCDF file": ("decimal", "below_limit"),
    "a GHCN-Daily file": ("encoding",),
    "a file of USGS peak cards": ("encoding",),
    "a file of half days": ("encoding",),
}


class IdleOptionError(InputError):
    """Options that have nothing to act on in a file, though they may in another."""

    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, causes: Mapping[str, str]) -> Self:
        said = " ".join(f"{name}= cannot be used, as {cause}." for name, cause in causes.items())
        error = cls(f"{said} Leave {'them' if len(causes) > 1 else 'it'} out.")
        error.names = tuple(causes)
        return error


@dataclass(frozen=True)
class Options:
    columns: list[str] | None
    # False for no time index, and None to look for one.
    time: list[str] | bool | None
    sheet: str | int | None
    header: int | bool | None
    encoding: str | None
    sep: str | None
    decimal: str | None
    dayfirst: bool | None
    date_format: str | None
    missing: frozenset[str]
    below_limit: str | None
    by: list[str]
    combine: str | None

    def __post_init__(self) -> None:
        if self.time == []:
            raise InputError("time names no column. Pass time=False for a table without times.")
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        for name in ("encoding", "sep", "date_format"):
            if getattr(self, name) == "":
                raise InputError(f"{name}= is empty. Give it a value, or leave it out.")

    @cached_property
    def codes(self) -> np.ndarray:
        """The missing values that are numbers."""
        words = pd.Series([word.replace(",", ".") for word in self.missing], dtype=object)
        plain = [len(word.partition(",")[2]) != 3 for word in self.missing]
        return pd.to_numeric(words[plain], errors="coerce").dropna().to_numpy(float)

    def refuse_idle(self, kind: str, read_stamps: bool, read_numbers: bool) -> None:
        """The flags say whether any text was read as whole dates, and any as numbers."""
        causes: dict[str, str] = {}
        if not read_numbers:
            causes |= dict.fromkeys(("decimal", "below_limit"), "no text was read as numbers")
        others = {name for names in OF_KIND.values() for name in names} - set(OF_KIND[kind])
        causes |= dict.fromkeys(sorted(others), f"this is {kind}")
        if not read_stamps:
            causes |= dict.fromkeys(("dayfirst", "date_format"), "no text was read as dates")
        elif self.date_format is not None:
            causes["dayfirst"] = "the date format already gives the order"
        idle = {name: cause for name, cause in causes.items() if getattr(self, name) is not None}
        if idle:
            raise IdleOptionError.of(idle)
