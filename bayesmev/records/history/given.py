"""History and beliefs, as users state them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from bayesmev._core import checks
from bayesmev._core.errors import InputError

Range = tuple[float, float]
MOST_YEARS = 100_000


def _year(given: Any, what: str) -> int:
    if not (isinstance(given, Real) and abs(given) < MOST_YEARS and given % 1 == 0):  # type: ignore[operator]
        raise InputError(f"{what} must be a year, such as 1655, not {checks.shown(given)}.")
    return int(given)  # type: ignore[call-overload]


def _range(given: Any, what: str) -> Range:
    """A number is its own range, and None an open end."""
    ends = list(given) if np.ndim(given) == 1 else [given, given]
    if len(ends) != 2 or all(end is None for end in ends):
        raise InputError(
            f"{what} must be a level, or a range such as (180, 300) or (300, None); not "
            f"{checks.shown(given)}."
        )
    low, high = (
        far if end is None or end == far else checks.number(end, what)
        for end, far in zip(ends, (-np.inf, np.inf), strict=True)
    )
    if low > high:
        raise InputError(f"{what} runs from {low:g} down to {high:g}; put its lower end first.")
    return low, high


@dataclass(frozen=True)
class History:
    """Years without a gauge, in which every event beyond a perception threshold was noted.

    Each year with no event counts as having stayed short of the threshold, and each event as its
    year's most extreme value (Stedinger and Cohn 1986).

    Parameters
    ----------
    start, end : int
        The first and last years; both count. Start when the notes began, not at the first event.
    threshold : float
        In the data's units. For a variable in ``lower=``, all lower values were noted.
    events : mapping or Series, optional
        By year: a level, a range ``(low, high)``, or ``(low, None)`` for one known only to have
        passed ``low``.

    Examples
    --------
    >>> past = bm.History(1600, 1950, threshold=300, events={1655: (180, 300), 1803: 320})
    >>> past.events[1803]
    (320.0, 320.0)
    """

    start: int
    end: int
    threshold: float
    events: Mapping[int, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        start, end = _year(self.start, "start"), _year(self.end, "end")
        if start > end:
            raise InputError(f"The history ends in {end}, before its start in {start}.")
        if not hasattr(self.events, "items"):
            raise InputError("events must map years to levels, such as {1655: 320}.")
        events = {}
        for key, given in self.events.items():
            if not start <= (year := _year(key, "An event's key")) <= end:
                raise InputError(f"The event of {year} is outside its period, {start} to {end}.")
            if year in events:
                raise InputError(f"{year} has two events; give only the more extreme one.")
            events[year] = _range(given, f"The event of {year}")
        read = start, end, checks.number(self.threshold, "threshold"), dict(sorted(events.items()))
        for name, value in zip(("start", "end", "threshold", "events"), read, strict=True):
            object.__setattr__(self, name, value)

    def __hash__(self) -> int:
        return hash((self.start, self.end, self.threshold, *self.events.items()))


@dataclass(frozen=True)
class Belief:
    """An expert's range for a return level, which a fit takes as further evidence.

    It is a normal density on the level (Coles and Tawn 1996; Viglione et al. 2013). It should not
    rest on the record that is fitted, or that would count twice. Under a trend it is for the
    record's last year.

    Parameters
    ----------
    years : float
        The return period.
    between : (float, float)
        The range, in the data's units.
    probability : float
        The chance that the level lies in it.

    Examples
    --------
    >>> bm.Belief(years=500, between=(350, 610), probability=0.9).between
    (350.0, 610.0)
    """

    years: float
    between: Range
    probability: float = 0.9

    def __post_init__(self) -> None:
        low, high = _range(self.between, "between")
        if not -np.inf < low < high < np.inf:
            raise InputError("between must be a range with two ends, such as (350, 610).")
        object.__setattr__(self, "between", (low, high))
        object.__setattr__(self, "years", checks.number(self.years, "years", 1, 1e9))
        object.__setattr__(self, "probability", checks.fraction(self.probability, "probability"))


def normal_of(belief: Belief) -> tuple[float, float]:
    """Its mean and standard deviation."""
    low, high = belief.between
    return (low + high) / 2, (high - low) / 2 / float(special.ndtri((1 + belief.probability) / 2))
