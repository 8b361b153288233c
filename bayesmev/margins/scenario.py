"""From what a user fixes, such as a year or a wind speed, to the conditions of a question."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import advice, checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.points import turns_of
from bayesmev.margins.formulas.model_matrix import Basis
from bayesmev.records.covariates import (
    TIME_TERMS,
    Covariates,
    calendar_terms,
    has_calendar,
    is_missing,
)
from bayesmev.records.history.past import Past
from bayesmev.records.record import Record

# How far past its observed range a covariate may go, as a share of that range, by its kind of term.
FAR = {"linear": 0.5, "smooth": 0.1, "trend": 2.0}
# The share of a cycle that may lie between a value and the nearest one observed.
FAR_ROUND = 0.04
NO_TREND = f"This fit has no trend, so its answers are the same in every year. {advice.FIT_A_TREND}"
UNHEEDED = "The formula does not have {!r}, so its value changes no answer. Name it in formula=."

Fixed = Mapping[str, float | str]


@dataclass(frozen=True)
class Scenario:
    """Fixed covariates, and time terms that run evenly between two values."""

    fixed: Fixed = field(default_factory=dict)
    spans: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # In place of those: the conditions of the rows that have these variables, each in its own year.
    recorded: tuple[str, ...] = ()
    # The levels about which some drifting covariates vary as they do in the record.
    levels: Fixed = field(default_factory=dict)

    def __or__(self, later: "Scenario") -> "Scenario":
        named = {*later.fixed, *later.spans}
        fixed = {name: value for name, value in self.fixed.items() if name not in named}
        spans = {name: value for name, value in self.spans.items() if name not in named}
        fixed, spans = fixed | dict(later.fixed), spans | dict(later.spans)
        return Scenario(fixed, spans, later.recorded, {**self.levels, **later.levels})

    def applied(self, covariates: Covariates) -> dict[str, np.ndarray]:
        size = len(next(iter(covariates.values())))
        # Evenly spread, and out of step with any order that the rows have.
        shares = turns_of(size)
        chosen = {name: np.full(size, value) for name, value in self.fixed.items()}
        chosen |= {name: low + (high - low) * shares for name, (low, high) in self.spans.items()}
        return {name: chosen.get(name, values) for name, values in covariates.items()}

    def described(self, used: list[str], drifting: list[str]) -> str:
        def shown(name: str, value: float | str) -> str:
            if isinstance(value, str):
                return f"{name} {value}"
            return f"the year {np.floor(value):g}" if name == "trend" else f"{name} {value:.4g}"

        said = [shown(name, value) for name, value in self.fixed.items() if name in used]
        for name, (low, high) in (item for item in self.spans.items() if item[0] in used):
            said.append(
                f"the years {low:g} to {high - 1:g}"
                if name == "trend"
                else f"{name} {low:.2f} to {high:.2f}"
            )
        left = [name for name in used if name not in self.fixed and name not in self.spans]
        said += [f"{name} as it stands then" for name in left if name in drifting]
        left = [name for name in left if name not in drifting]
        return "; ".join(said + [f"averaged over {', '.join(left)} as recorded"] * bool(left))

    def warnings(self, bases: list[Basis], observed: Covariates) -> tuple[str, ...]:
        """For values far outside the record. A level that it lacks is an error."""
        notes = {}
        for basis in bases:
            name, value = basis.column, self.fixed.get(basis.column)
            if basis.kind == "factor" and value is not None:
                checks.one_of(value, basis.levels, f"level of {name!r}:")
            elif isinstance(value, str) and basis.kind != "missing":
                raise InputError(f"The covariate {name!r} must be a number, not {value!r}.")
            elif basis.kind != "missing" and (value is not None or name in self.spans):
                asked = np.linspace(*self.spans[name], 9) if value is None else np.array([value])
                if where := _never_seen(basis, asked, observed[name]):
                    notes[name] = (
                        f"{name!r} is asked {where}, so the answer rests on the formula and not on "
                        "data. Ask within the range to see what the data support."
                    )
        return tuple(notes.values())

    def unheeded(self, used: list[str], covariates: Covariates) -> list[str]:
        """Warnings of what was fixed although the formula lacks it."""
        lacking = [name for name in (*self.fixed, *self.spans) if name not in used]
        notes = [
            UNHEEDED.format(name)
            for name in lacking
            if name not in TIME_TERMS or ("trend" not in self.fixed and name != "trend")
        ]
        if "trend" in lacking:
            asked = np.array(self.spans.get("trend", self.fixed.get("trend")))
            years = np.floor(covariates.get("trend", np.zeros(1)))
            # A month cannot be named without a year, which within the record says nothing more.
            within = years.min() <= asked.min() and asked.max() <= years.max() + 1
            notes += [NO_TREND] * (not within or len(lacking) == len({*self.fixed, *self.spans}))
        if "season" in lacking and "season" in self.spans and "season" in covariates:
            notes.append(
                "This fit has no season, so its answers are for all the record's months together. "
                "Add 'season' to formula=."
            )
        return notes


def _never_seen(basis: Basis, asked: np.ndarray, observed: np.ndarray) -> str:
    """Where a value lies, if the record has nothing near it."""
    seen, name = observed[~np.isnan(observed)], basis.column
    low, high = seen.min(), seen.max()
    if basis.kind in ("cyclic", "harmonics"):
        period = basis.numbers[0] if basis.kind == "cyclic" else 1.0
        seen = np.unique(np.round(seen / period % 1, 3))
        apart = np.abs((asked[:, None] / period - seen + 0.5) % 1 - 0.5).min(axis=1)
        # A wind rose of eight points has seen every direction.
        usual = np.median(np.diff(seen, append=seen[0] + 1))
        far = apart.max() > max(FAR_ROUND, 0.6 * usual)
        return "where the record has no rows" * bool(far)
    kind = "trend" if name == "trend" else basis.kind
    inside = np.clip(asked, low, high)
    if (
        basis.kind == "smooth"
        and np.abs(inside[:, None] - seen).min(axis=1).max() > (high - low) / 8
    ):
        return "where the record has no rows"
    far = np.abs(asked - inside).max() > FAR[kind] * (high - low)
    return f"far outside its observed range, {low:.5g} to {high:.5g}" * bool(far)


def require_calendar(record: Record) -> None:
    if not has_calendar(record):
        raise InputError(
            "This record has no dates, so its months and calendar years are not known. Give it a "
            "time index. Without one, time counts the years since its first row."
        )


def on_clock_of(record: Record, times: pd.Index, by_hour: bool) -> pd.Index:
    """Instants as the record's own clock shows them."""
    zone = getattr(record.index, "tz", None)
    if getattr(times, "tz", None) is None:
        return times
    if zone is None and by_hour:
        raise InputError(
            "The record's times have no zone, so a time that has one cannot be placed in its day. "
            "Give the time as the record's clock shows it, without a zone."
        )
    return (times.tz_convert(zone) if zone else times).tz_localize(None)


def at_time(time: Any, record: Record, by_hour: bool) -> Scenario:
    """A year holds the trend alone. A month, a day or an instant holds the season too."""
    if isinstance(time, str) and re.fullmatch(r"\s*[0-9]{1,4}\s*", time):
        time = int(time)
    if isinstance(time, Real):
        year = checks.number(time, "time", -1e5, 1e5)
        return Scenario({"trend": year + 0.5 * year.is_integer()})
    if hasattr(time, "calendar"):
        require_calendar(record)
        return Scenario({k: v.item() for k, v in calendar_terms(xr.CFTimeIndex([time])).items()})
    try:
        instant = None if isinstance(time, pd.Period) else pd.Timestamp(time)
    except (ValueError, TypeError):
        instant = None
    if instant is not None and getattr(instant, "tz", None):
        time = on_clock_of(record, pd.DatetimeIndex([instant]), by_hour)[0]
    elif type(time) is date:
        time = time.isoformat()
    try:
        period = pd.Period(time) if isinstance(time, str | pd.Period) else pd.Period(time, "s")
        ends = [part.to_timestamp() for part in (period, period + 1)]
        terms = calendar_terms(pd.DatetimeIndex(ends))
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f"time must be a year or a date, such as 2050 or '2050-01', not {checks.shown(time)}."
        ) from None
    require_calendar(record)
    (start, end), season = terms["trend"].tolist(), float(terms["season"][0])
    if end - start > 0.01:
        return Scenario({"trend": (start + end) / 2}, {"season": (season, season + end - start)})
    daily = {"daily": float(terms["daily"][0])} if end - start < 0.001 else {}
    return Scenario({"trend": start, "season": season, **daily})


def in_old_year(year: float, past: Past, used: Sequence[str]) -> Scenario:
    """Before a drifting covariate's first known year, its level stays."""
    levels = {name: float(np.interp(year, *past.courses[name])) for name in past.courses}
    fixed = {"trend": year} if "trend" in used else {}
    return Scenario(fixed, levels={name: x for name, x in levels.items() if name in used})


def row_scenarios(columns: Covariates, size: int) -> list[Scenario]:
    """One for each row of a table. A missing value leaves its covariate open."""
    seen = {name: (~is_missing(values)).tolist() for name, values in columns.items()}
    plain = {name: values.tolist() for name, values in columns.items()}
    return [
        Scenario({name: plain[name][i] for name in columns if seen[name][i]}) for i in range(size)
    ]
