"""Tables that have a row for each year and a column for each month."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError
from bayesmev.records.readers import dates, times
from bayesmev.records.readers.calendars import from_parts
from bayesmev.records.readers.options import Options

LEAST_MONTHS = 3


@dataclass(frozen=True)
class MonthColumns:
    year: str
    day: str | None
    months: dict[str, int]

    @classmethod
    def find(cls, body: pd.DataFrame, options: Options) -> Self | None:
        if options.time is not None:
            return None
        words = pd.Series([n for n in body if re.fullmatch(r"[^\W\d_]+\.?", n)], dtype=object)
        runs: list[dict[str, int]] = [{}]
        for at, month in dates.month_numbers(words.str.lower()).dropna().items():
            if runs[-1] and month != [*runs[-1].values()][-1] % 12 + 1:
                runs.append({})
            runs[-1][words[at]] = int(month)
        if len(months := max(runs, key=len)) < LEAST_MONTHS:
            return None
        others = sorted(
            body.columns.drop(list(months)), key=lambda n: not times.is_named(n, "year")
        )
        year = next((n for n in others if times.are_years(body[n])), None)
        day = next((n for n in others if times.is_named(n, "day")), None)
        return cls(year, day, months) if year else None

    def stacked(self, wide: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, list[str]]:
        """One series in time, unless the user chose months or the year is not the calendar's."""
        if options.columns is not None:
            return wide, []
        if list(self.months.values()) != sorted(self.months.values()):
            return wide, [
                f"The months run past December, so {self.year!r} could be the year of the first or "
                "of the last. Each month was left as a column; to agree, pass time=False."
            ]
        labels = [name for name in wide if wide[name].dtype.kind != "f" or name in options.by]
        if worded := [name for name in labels if name in self.months and wide[name].count()]:
            raise InputError(f"The month {worded[0]!r} holds words. Add them to na_values=.")
        rows = wide.iloc[np.repeat(np.arange(len(wide)), len(self.months))]
        stamps = from_parts(
            rows[self.year].to_numpy(float),
            np.tile(np.array([*self.months.values()], float), len(wide)),
            rows[self.day].to_numpy(float) if self.day else np.ones(len(rows)),
        )
        values = wide[list(self.months)].to_numpy(float).ravel()
        labels = [name for name in labels if name not in self.months]
        long = rows[labels].assign(value=values).set_axis(pd.DatetimeIndex(stamps, name="date"))
        long = long[~np.isnat(stamps)].sort_index(kind="stable")
        counts = (Counter(wide.attrs["missing"].get(name, {})) for name in self.months)
        long.attrs = {"units": {}, "missing": {"value": dict(sum(counts, Counter()))}}
        left = [name for name in wide if name not in (self.year, self.day, *labels, *self.months)]
        lost = np.count_nonzero(np.isnat(stamps) & ~np.isnan(values))
        notes = [f"{left} were left out"] * bool(left)
        notes += [f"{lost} values on days that do not exist were left out"] * bool(lost)
        return long, [
            f"The months were read as one series, 'value', and {note}. To keep the table as it is "
            "written, pass time=False."
            for note in notes
        ]
