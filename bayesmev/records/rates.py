"""Observations a year, for each column: what turns a probability into a return period."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bayesmev._core import advice, checks
from bayesmev._core.errors import InputError
from bayesmev.records.clock import Clock, clock_of_column
from bayesmev.records.stamps import Stamps

# Columns whose rates differ by more than this are not on one clock. Working days differ by 1.4.
SAME_CLOCK = 1.35
MONTH_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@dataclass(frozen=True)
class Rates:
    """``rows`` is the table's own rate, and ``columns`` holds those that differ from it."""

    rows: float | None = None
    columns: Mapping[str, float] = field(default_factory=dict)
    # How much commoner a column's extremes are in a whole year than in the seasons as observed.
    seasonal: Mapping[str, float] = field(default_factory=dict)
    # Why the rate is not known, where there is more to say than that nothing gave it.
    unknown: str = ""
    # Whether they were read from the time stamps.
    from_clock: bool = False
    warnings: tuple[str, ...] = ()

    def of(self, names: Iterable[str]) -> float:
        """The rate for a question about these columns."""
        each = {name: self.columns.get(name, self.rows or 0.0) for name in sorted(names)}
        slow, fast = min(each, key=each.__getitem__), max(each, key=each.__getitem__)
        if not each[slow]:
            raise InputError(
                f"A question in years needs the number of observations a year. {self.unknown}"
                "Pass per_year= when making the sample"
                f"{'' if self.unknown else ', or give the data a time index'}."
            )
        if each[fast] > SAME_CLOCK * each[slow]:
            raise InputError(
                f"{fast!r} has {each[fast]:.4g} observations a year and {slow!r} has "
                f"{each[slow]:.4g}, so a question in years about both has no answer. "
                f"{advice.ONE_CLOCK}"
            )
        rates = np.array([rate * self.seasonal.get(name, 1.0) for name, rate in each.items()])
        return float(rates[0] * np.exp(np.log(rates / rates[0]).mean()))

    def known(self, names: Iterable[str]) -> float | None:
        try:
            return self.of(names)
        except InputError:
            return None

    @classmethod
    def given(cls, per_year: float | Mapping[str, float], names: tuple[str, ...]) -> Self:
        if not isinstance(per_year, Mapping):
            return cls(checks.number(per_year, "per_year", 1e-6, 1e12))
        each = checks.per_column(per_year, names, "per_year")
        rates = [checks.number(rate, "per_year", 1e-6, 1e12) for rate in each]
        return cls(max(rates), dict(zip(names, rates, strict=True)))


def read_rates(
    stamps: Stamps, clock: Clock, names: tuple[str, ...], oriented: Callable[[str], np.ndarray]
) -> Rates:
    """Each column's values over its own observed time, with the seasons balanced."""
    found, factors, notes, on_row_clock = {}, {}, [], False
    for name in names:
        y = oriented(name)
        seen = ~np.isnan(y)
        column_clock = clock_of_column(stamps, clock, seen)
        on_row_clock |= column_clock is None
        if not seen.any() or (clock.ambiguous and not column_clock):
            continue
        years = column_clock.row_years if column_clock else clock.row_years[seen]
        if abs(1 / (years.mean() * clock.per_year) - 1) > 0.02:
            found[name] = column_clock.per_year if column_clock else float(1 / years.mean())
        if column_clock and column_clock.assumed:
            notes.append(f"For {name!r}: {column_clock.assumed} {advice.SETTLE_RATE}")
        if stamps.dates and clock.regular:
            factor = _seasonal_factor(y[seen], stamps.dates.month[seen] - 1, years)
            if factor != 1:
                factors[name] = factor
    if clock.ambiguous:
        return Rates(None, found, unknown=f"{clock.assumed} ", from_clock=True)
    if clock.assumed and on_row_clock:
        notes.append(f"{clock.assumed} {advice.SETTLE_RATE}")
    notes += _clash({name: found.get(name, clock.per_year) for name in names})
    notes += seasonal_warnings(factors)
    return Rates(clock.per_year, found, factors, from_clock=True, warnings=tuple(notes))


def _clash(each: Mapping[str, float]) -> list[str]:
    listed = ", ".join(f"{name!r} {rate:.4g}" for name, rate in list(each.items())[:6])
    return [
        f"The columns are not on one clock (observations a year: {listed}). Each has its own "
        f"return periods, and a joint event has none. {advice.ONE_CLOCK}"
    ] * (max(each.values()) > SAME_CLOCK * min(each.values()))


def seasonal_warnings(factors: Mapping[str, float]) -> tuple[str, ...]:
    return tuple(
        f"The seasons of {name!r} were not observed equally often, and its extremes are "
        f"{factor:.2g} times as common in a whole year as in these rows. Answers in years allow "
        "for that, but the probability in one observation does not. Keep whole years only to put "
        "both right."
        for name, factor in factors.items()
    )


def _seasonal_factor(y: np.ndarray, month: np.ndarray, years: np.ndarray) -> float:
    """The mean weight of the extreme rows, when each month is weighted up to its true share."""
    cover = np.bincount(month, years, 12) / MONTH_DAYS
    if len(y) < 100 or not cover.min() or cover.max() < 1.2 * cover.min():
        return 1.0
    weight = years.sum() / (365.25 * cover[month])
    top = weight[y > np.quantile(y, 1 - min(0.2, 3 / np.sqrt(len(y))))]
    if len(top) < 10:
        return 1.0
    # A difference that chance could give, or under a tenth, is left alone.
    clear = abs(top.mean() - 1) > max(0.1, 3 * top.std() / np.sqrt(len(top)))
    return float(top.mean()) if clear else 1.0
