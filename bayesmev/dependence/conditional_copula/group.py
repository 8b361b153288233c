"""The rows behind one group's copula, and the outcomes that they stand for.

On the Laplace scale, the law has a piece for each variable, which then leads: it is the largest,
and above ``start``. Given its value ``x``, each other variable is ``a x + x**b Z``. The rows with
nothing above ``start`` make the rest of the law.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.points import exponential_at, named_stream
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import RESIDUAL_SMOOTHING
from bayesmev.dependence.conditional.extremes import LEAST_ROWS, usual_quantile
from bayesmev.dependence.conditional_copula.bulk import SeasonalBulk
from bayesmev.dependence.varying.slopes import shifted
from bayesmev.margins.scales import LAPLACE
from bayesmev.records.record import Record

# A leader's value must be clear of zero, where its power is undefined.
LEAST_LEADER = 0.1


def laplace_scores(record: Record, rows: np.ndarray) -> np.ndarray:
    """By ranks. Ties, such as dry days, are broken at random, so that every margin is Laplace."""
    columns = []
    for name in record.names:
        order = np.lexsort(
            [named_stream(name, "ties").random(len(rows)), record.oriented(name)[rows]]
        )
        columns.append(np.argsort(order) + 0.5)
    return LAPLACE.at(-np.log(np.column_stack(columns) / len(rows)))


class Leader(NamedTuple):
    """The rows that a variable's piece is learnt from, and the first row of each one's storm."""

    rows: np.ndarray
    storms: np.ndarray


class Tilt(NamedTuple):
    """Under a formula, the mean ratio of a variable to its leader is ``tanh(pivot + change)``."""

    # As (leader, variable). A pair's change is its loading times the group's.
    pivots: np.ndarray
    loadings: np.ndarray
    # The group's estimated change in each row.
    changes: np.ndarray

    def ratio(self, leader: np.ndarray | int, j: int, rows: np.ndarray) -> np.ndarray:
        return np.tanh(self.pivots[leader, j] + self.loadings[leader, j] * self.changes[rows])


@dataclass(frozen=True)
class Residuals:
    """Each is ``(1 - t) Z + t Z'``, from a row and a partner that have the same leader."""

    leader: np.ndarray
    row: np.ndarray
    partner: np.ndarray
    t: np.ndarray
    storm: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Residuals":
        return Residuals(*(getattr(self, field.name)[index] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Group:
    names: tuple[str, ...]
    # Their places among all the variables.
    columns: np.ndarray
    # The complete rows, as (variable, row).
    scores: np.ndarray
    start: float
    leaders: tuple[Leader, ...]
    storm_sizes: np.ndarray
    tilt: Tilt | None = None
    # Each row's time of year, if the dependence changes with it.
    seasons: np.ndarray | None = None

    @classmethod
    def of(
        cls, alike: Record, seasonal: Record, columns: np.ndarray, quantile: float | None
    ) -> Self:
        """``alike`` is at average conditions, and ``seasonal`` still has its season and covariates.

        Rows are chosen by their mean score in the two, so that the dependence is that of the
        conditions in which extremes come.
        """
        rows = np.flatnonzero(alike.complete)
        if len(rows) < 2 * LEAST_ROWS:
            raise InputError(
                f"Only {len(rows)} rows have all of {list(alike.names)}; drop the column with most "
                "missing values."
            )
        scores, leaders = laplace_scores(alike, rows), []
        height = np.where(scores > LEAST_LEADER, scores + laplace_scores(seasonal, rows), -np.inf)
        sizes = np.array([alike.storm_size(name) for name in alike.names])
        for j, name in enumerate(alike.names):
            count = round(len(rows) * (1 - (quantile or usual_quantile(len(rows), sizes[j]))))
            count = min(max(count, LEAST_ROWS), int(np.isfinite(height[:, j]).sum()))
            top = np.sort(np.argsort(-height[:, j], kind="stable")[:count])
            starts = alike.storms.starts(rows[top], alike.storms.gaps[name])
            leaders.append(Leader(top, top[starts][np.cumsum(starts) - 1]))
        start = max(-np.log(2 - 2 * (quantile or usual_quantile(len(rows), 1.0))), LEAST_LEADER)
        table = np.ascontiguousarray(scores.T, dtype="float32")
        return cls(alike.names, columns, table, float(start), tuple(leaders), sizes)

    def led_by(self, i: int) -> np.ndarray:
        """The rows of a leader's piece at average conditions, as (variable, row)."""
        rows, tilt = self.leaders[i].rows, self.tilt
        scores = self.scores[:, rows].astype(float)
        if tilt is None:
            return scores
        ratios = np.array([tilt.ratio(i, j, rows) for j in range(len(self.names))])
        return scores - (ratios - np.tanh(tilt.pivots[i])[:, None]) * scores[i]

    @cached_property
    def bulk(self) -> np.ndarray:
        return np.flatnonzero(self.scores.max(axis=0) <= self.start)

    @cached_property
    def seasonal_bulk(self) -> SeasonalBulk | None:
        if self.seasons is None:
            return None
        return SeasonalBulk.of(self.scores, self.bulk, self.seasons)

    @cached_property
    def counts(self) -> np.ndarray:
        return np.array([len(leader.rows) for leader in self.leaders])

    @cached_property
    def _stacked(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows, storms = (np.concatenate(part) for part in zip(*self.leaders, strict=True))
        return np.cumsum(self.counts) - self.counts, rows, storms

    def residuals(
        self, leader: np.ndarray, place: np.ndarray, other: np.ndarray, laplace: np.ndarray
    ) -> Residuals:
        """From each one's place among its leader's rows, a uniform number and a Laplace one.

        The mean of ``t`` is such that the residuals keep their mean, covariance and skew. Its scale
        is that of an exponential tail, in units of the largest of so many values.
        """
        (first, rows, storms), counts = self._stacked, self.counts[leader]
        scale = RESIDUAL_SMOOTHING / np.log(self.counts)
        mean = (1 - np.sqrt(np.maximum(1 - 8 * scale**2, 0))) / 2
        at, t = first[leader] + place, mean[leader] + scale[leader] * laplace
        partner = rows[first[leader] + (other * counts).astype(int)]
        return Residuals(leader, rows[at], partner, t.astype("float32"), storms[at])

    def weight(self, values: Values, draw: np.ndarray, residuals: Residuals) -> np.ndarray | float:
        """The Dirichlet weight of each one's storm (Rubin 1981), with a mean of one."""
        if "key" not in values:
            return 1.0
        each = exponential_at(values["key"][draw] + residuals.storm)
        return each / values["mean_weight"][draw, self.columns[residuals.leader]]


class Outcomes:
    """The variables' values, for some residuals with their leaders at ``x``."""

    def __init__(
        self,
        group: Group,
        values: Values,
        draw: np.ndarray,
        residuals: Residuals,
        x: np.ndarray,
        change: np.ndarray | None = None,
    ) -> None:
        """``change`` is the group's in each one's conditions, if it follows a formula."""
        self._change = None if change is None else change.astype("float32")
        self._group, self._values, self._residuals = group, values, residuals
        self.x, size = x.astype("float32"), values["a"].shape[-1]
        self._pair = (draw * size + group.columns[residuals.leader]) * size
        self._given = [
            np.maximum(group.scores[residuals.leader, rows], np.float32(LEAST_LEADER))
            for rows in (residuals.row, residuals.partner)
        ]
        self._log_ratios = [np.log(self.x / given) for given in self._given]

    def of(self, j: int, among: np.ndarray | slice = slice(None)) -> np.ndarray:
        group, residuals = self._group, self._residuals
        a, b = (self._values[key].take(self._pair[among] + group.columns[j]) for key in "ab")
        pair, slopes = (residuals.row, residuals.partner), [a, a]
        if (tilt := group.tilt) and self._change is not None:
            # Each row is moved from its own conditions to these, and outwards at the slope here.
            loading = self._values["loadings"].take(self._pair[among] + group.columns[j])
            change, leader = loading * self._change[among], residuals.leader[among]
            a, ratio = shifted(a, change), np.tanh(tilt.pivots[leader, j] + change)
            slopes = [a - (ratio - tilt.ratio(leader, j, rows[among])) for rows in pair]
        first, second = (
            (group.scores[j].take(rows[among]) - slope * given[among])
            * np.exp(b * log_ratio[among])
            for rows, slope, given, log_ratio in zip(
                pair, slopes, self._given, self._log_ratios, strict=True
            )
        )
        return a * self.x[among] + first + residuals.t[among] * (second - first)
