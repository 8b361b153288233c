"""How long a storm stays in an event, which turns a rate of rows into a rate of storms.

The record is moved outwards, on each column's Laplace scale, until a few dozen of its storms reach
the event. Storms of a smooth series go on shortening beyond that, as a power of the event's own
Laplace level: the first power for an autoregression, and none for a moving maximum. The power is
read from the record, and its doubt goes into the draws.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from bayesmev._core.tuning import ANCHOR_STORMS, DEEP_STORMS
from bayesmev.records.record import Record
from bayesmev.records.storms import Storms
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import AnyOf, Comparison, Points, Predicate
from bayesmev.risk.movable import MOST_MOVES, MOVE, Movable

DEEPEST_SHARE, FEWEST_STORMS = 0.25, 8
# A duration grows no faster than this power of its probability.
MERGING = 0.8
# From an event's probability, the mean number of rows that a storm spends in it.
Lasting = Callable[[np.ndarray], np.ndarray]


def _height(probability: np.ndarray | float) -> np.ndarray:
    """The Laplace level that is as rare as an event."""
    return -np.log(2 * np.clip(probability, 1e-300, 0.3))


@lru_cache(maxsize=8)
def _spread_evenly(size: int) -> np.ndarray:
    """Two uniform numbers for each draw; one draw alone is the centre."""
    if size == 1:
        return np.full((2, 1), 0.5)
    return (np.arange(1, size + 1) * np.sqrt([[3.0], [7.0]])) % 1


@dataclass(frozen=True)
class Durations:
    """The mean number of rows in a storm, for events of one shape and any probability."""

    # Along the ladder of moves, rarest first, up from the anchor.
    log_shares: np.ndarray
    log_rows: np.ndarray
    errors: np.ndarray
    # Minus the log of the share of time outside storms, at the anchor. Storms that meet are one.
    crowding: float
    power: float
    power_error: float

    def __call__(self, probability: np.ndarray) -> np.ndarray:
        """For each draw's probability; or for one, at the centre."""
        of_power, of_level = _spread_evenly(probability.size).reshape(2, *probability.shape)
        log_p, anchor = np.log(np.maximum(probability, 1e-300)), np.exp(self.log_shares[0])
        beyond = np.minimum(probability / anchor, 1.0)
        shortening = np.log(_height(anchor) / _height(anchor * beyond)) * self._power(of_power)
        log_rows = np.interp(log_p, self.log_shares, self.log_rows)
        noise = np.interp(log_p, self.log_shares, self.errors) * special.ndtri(of_level)
        return np.exp(np.maximum(log_rows + noise + shortening - self.crowding * (1 - beyond), 0))

    def _power(self, share: np.ndarray) -> np.ndarray:
        """Quantiles of its posterior, under a flat prior on (0, 1)."""
        grid = np.linspace(0, 1, 101)
        mass = special.softmax(-(((grid - self.power) / self.power_error) ** 2) / 2) + 1e-12
        return np.interp(share, np.cumsum(mass) - mass / 2, grid)


class StormReader:
    """Finds the durations of events in one record."""

    def __init__(self, record: Record, storms: Storms, anchor: int) -> None:
        self._record, self._storms, self._anchor = record, storms, anchor
        self._columns: dict[str, Movable] = {}
        self._usual: dict[tuple[str, ...], Durations | None] = {}
        self._last: tuple[Predicate, Durations | None] | None = None

    def durations(self, event: Predicate) -> Durations | None:
        """None where every row is a storm of its own."""
        if (last := self._last) is None or last[0] is not event:
            self._last = last = event, self._durations(event)
        return last[1]

    def _durations(self, event: Predicate) -> Durations | None:
        if not (gap := self._storms.gap(event.names)):
            return None
        signs = dict(zip(self._record.names, self._record.signs.tolist(), strict=True))
        # One ladder serves every level of a variable, which keeps their periods in order.
        alone = self._anchor < ANCHOR_STORMS and len(event.names) == 1 and event.trend(signs) == 1
        if found := None if alone else self._along(event, gap):
            return found
        # No storm comes near, so those in which any of its variables is extreme stand in.
        if event.names not in self._usual:
            self._usual[event.names] = self._along(self._any(event), gap, True)
        return self._usual[event.names]

    def _along(
        self, event: Predicate, gap: float, however_common: bool = False
    ) -> Durations | None:
        for name in set(event.names) - set(self._columns):
            self._columns[name] = Movable(self._record.column(name))
        columns = {name: self._columns[name] for name in event.names}
        seen = ~np.isnan(sum(self._record.column(name) for name in event.names))
        rungs = sorted(set(self._ladder(event, columns, seen, gap)))
        ladder = np.array([rung for rung in rungs if rung[0] < 1.5 * DEEPEST_SHARE * seen.sum()])
        # A river that is dry for half the year has no rarer event than that.
        ladder = np.array(rungs[:1]) if however_common and not len(ladder) else ladder
        return _read(ladder, int(seen.sum()), self._anchor) if len(ladder) else None

    def _any(self, event: Predicate) -> Predicate:
        record = self._record
        signs = dict(zip(record.names, record.signs.tolist(), strict=True))
        return AnyOf([
            Comparison(Column(n), signs[n] * np.nanmax(record.oriented(n)), signs[n] > 0, False)
            for n in event.names
        ])  # fmt: skip

    def _ladder(
        self, event: Predicate, columns: Mapping[str, Movable], seen: np.ndarray, gap: float
    ) -> Iterator[tuple[float, ...]]:
        """For each move: the rows, the storms, their crowding, and the spread of their sizes."""
        steps = self._storms.steps
        span = seen.sum() * (np.median(np.diff(steps[seen][:1000])) if seen.sum() > 1 else 1)
        for direction in (1, -1):
            move = min(direction, 0)
            while abs(move) <= MOST_MOVES:
                points = Points(
                    {name: column.moved(MOVE**move) for name, column in columns.items()}
                )
                rows = np.flatnonzero(event.holds(points) & seen)
                sizes = np.bincount(np.cumsum(self._storms.starts(rows, gap)) - 1)
                if len(rows):
                    busy = np.minimum(np.diff(steps[rows], append=np.inf), gap).sum() / span
                    yield (
                        len(rows),
                        len(sizes),
                        -np.log1p(-min(busy, 0.9)),
                        sizes.std() / sizes.mean(),
                    )
                common = len(rows) > DEEPEST_SHARE * seen.sum()
                few = len(sizes) < min(FEWEST_STORMS, self._anchor / 2)
                if direction < 0 and few and not common:
                    break
                if direction > 0 and (common or len(sizes) > 1.5 * DEEP_STORMS):
                    break
                move += direction * (1 if len(rows) else 2)


def _read(ladder: np.ndarray, size: int, anchor_storms: int) -> Durations:
    """Smooth the ladder, and find its anchor and the power beyond it."""
    rows, storms, crowding, spread = ladder.T
    log_rows = np.log(rows)

    def smoothed(values: np.ndarray, at: np.ndarray) -> np.ndarray:
        weights = special.softmax(-(((at[:, None] - log_rows) / 0.35) ** 2) / 2, axis=1)
        return weights @ values

    grid = np.linspace(log_rows[0], log_rows[-1], 60)
    separate = np.maximum.accumulate(smoothed(np.log(storms) + crowding, grid)) + 1e-9 * grid
    # A short record has no level with that many storms, and must leave room for the trend too.
    wanted = min(np.log(anchor_storms), separate[-1] - 0.4), np.log(DEEP_STORMS)
    anchor, deep = np.interp(wanted, separate, grid)
    at = np.append(np.linspace(anchor, log_rows[-1], 40), deep)
    log_size, crowded = smoothed(np.log(rows / storms), at), smoothed(crowding, at)
    errors = smoothed(spread / np.sqrt(storms), at)
    reach = float(np.log(_height(np.exp(anchor) / size) / _height(np.exp(deep) / size)))
    fall = (log_size - crowded)[-1] - (log_size - crowded)[0]
    # The anchor's storms are among the deep ones, so their errors partly cancel.
    power, error = (fall / reach, (0.8 * errors[0] + 0.02) / reach) if reach > 0.01 else (0.5, 10.0)
    # Where storms run together they still count apart, so a commoner event is never the rarer.
    log_size = np.minimum.accumulate(log_size[:-1] - MERGING * at[:-1]) + MERGING * at[:-1]
    return Durations(at[:-1] - np.log(size), log_size, errors[:-1], crowded[0], power, error)
