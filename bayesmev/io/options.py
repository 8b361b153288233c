"""The options of ``read_table``, checked once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

# The options that mean something for each kind of file, besides those that serve for all.
OF_KIND = {
    "a text file": ("header", "encoding", "sep", "decimal"),
    "a workbook": ("header", "sheet", "decimal"),
    "a Parquet file": ("decimal",),
    "a netCDF file": (),
    "a GHCN-Daily file": ("encoding",),
}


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

    @cached_property
    def codes(self) -> np.ndarray:
        """The missing values that are numbers."""
        words = pd.Series([word.replace(",", ".") for word in self.missing], dtype=object)
        plain = [len(word.partition(",")[2]) != 3 for word in self.missing]
        return pd.to_numeric(words[plain], errors="coerce").dropna().to_numpy(float)

    def unused(self, kind: str, read_stamps: bool) -> list[str]:
        """A warning for each option that was given but had nothing to act on."""
        others = {name for names in OF_KIND.values() for name in names} - set(OF_KIND[kind])
        causes = dict.fromkeys(sorted(others), f"this is {kind}")
        if not read_stamps:
            causes |= dict.fromkeys(("dayfirst", "date_format"), "no text was read as dates")
        elif self.date_format is not None:
            causes["dayfirst"] = "the date format already gives the order"
        return [
            f"{name}= was not used, as {cause}. Leave it out."
            for name, cause in causes.items()
            if getattr(self, name) is not None
        ]
