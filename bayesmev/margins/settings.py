"""From what a user fixes, such as a year or a wind speed, to the conditions of a question."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.formulas.design import Basis
from bayesmev.records.covariates import Covariates, calendar_terms, is_missing

# How far past its observed range a covariate may go, as a share of that range, by its kind of term.
FAR = {"linear": 0.5, "smooth": 0.1, "trend": 2.0}
Fixed = Mapping[str, float | str]


@dataclass(frozen=True)
class Setting:
    """Fixed covariates, and time terms that run evenly between two values."""

    fixed: Fixed = field(default_factory=dict)
    spans: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def __or__(self, later: "Setting") -> "Setting":
        named = {*later.fixed, *later.spans}
        fixed = {name: value for name, value in self.fixed.items() if name not in named}
        spans = {name: value for name, value in self.spans.items() if name not in named}
        return Setting(fixed | dict(later.fixed), spans | dict(later.spans))

    def applied(self, covariates: Covariates) -> dict[str, np.ndarray]:
        size = len(next(iter(covariates.values())))
        # Evenly spread, and out of step with any order that the rows have.
        shares = (np.argsort(np.argsort(np.arange(size) * np.sqrt(2) % 1)) + 0.5) / size
        own = {name: np.full(size, value) for name, value in self.fixed.items()}
        own |= {name: low + (high - low) * shares for name, (low, high) in self.spans.items()}
        return {name: own.get(name, values) for name, values in covariates.items()}

    def described(self, used: list[str]) -> str:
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
            elif basis.kind in FAR and (value is not None or name in self.spans):
                asked = np.array(self.spans.get(name, value))
                low, high = np.nanmin(observed[name]), np.nanmax(observed[name])
                kind = "trend" if name == "trend" and basis.kind == "linear" else basis.kind
                if np.abs(asked - np.clip(asked, low, high)).max() > FAR[kind] * (high - low):
                    notes[name] = (
                        f"{name!r} is asked far outside its observed range, {low:.5g} to "
                        f"{high:.5g}, so the answer rests on the formula and not on data. Ask "
                        "within the range to see what the data support."
                    )
        return tuple(notes.values())


def at_time(time: object) -> Setting:
    """A year holds the trend alone. A month, a day or an instant holds the season too."""
    if isinstance(time, str) and re.fullmatch(r"\s*[0-9]{1,4}\s*", time):
        time = int(time)
    if isinstance(time, Real):
        year = checks.number(time, "time", -1e5, 1e5)
        return Setting({"trend": year + 0.5 * year.is_integer()})
    try:
        period = pd.Period(time) if isinstance(time, str | pd.Period) else pd.Period(time, "s")
        ends = [part.to_timestamp() for part in (period, period + 1)]
        terms = calendar_terms(pd.DatetimeIndex(ends))
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f"time must be a year or a date, such as 2050 or '2050-01', not {checks.shown(time)}."
        ) from None
    (start, end), season = terms["trend"].tolist(), float(terms["season"][0])
    if end - start > 0.01:
        return Setting({"trend": (start + end) / 2}, {"season": (season, season + end - start)})
    daily = {"daily": float(terms["daily"][0])} if end - start < 0.001 else {}
    return Setting({"trend": start, "season": season, **daily})


def row_settings(columns: Covariates, size: int) -> list[Setting]:
    """One for each row of a table. A missing value leaves its covariate open."""
    seen = {name: (~is_missing(values)).tolist() for name, values in columns.items()}
    plain = {name: values.tolist() for name, values in columns.items()}
    return [
        Setting({name: plain[name][i] for name in columns if seen[name][i]}) for i in range(size)
    ]
