"""The pairwise likelihood of many sites, with all its pairs at once (Padoan et al. 2010)."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.dependence.censored_likelihood import CensoredLikelihood
from bayesmev.families.brown_resnick import AmongSites

# Keeps a value outside its margin's support from overflowing.
LARGEST_LOG = 100.0


class Pattern(NamedTuple):
    """The distinct terms in which so many of a pair exceed. One that does comes first."""

    above: int
    pair: np.ndarray
    first: np.ndarray
    second: np.ndarray
    # How often each row holds each term.
    rows: sparse.csr_array


def log_pair_density(lam: Array, x: Array, y: Array, above: int) -> Array:
    """Of Hüsler–Reiss at log Fréchet values, for their Fréchet values."""
    spread = (y - x) / 2 / lam
    w, first_measure, second_measure = (
        lam + spread,
        *(xp.exp(xp.minimum(-z, LARGEST_LOG)) for z in (x, y)),
    )
    first, second = xp.ndtr(w), xp.ndtr(lam - spread) * second_measure
    exponent = first * first_measure + second
    if above < 2:
        return xp.log(first + xp.TINY) - (exponent + 2 * x) if above else -exponent
    together = xp.exp(w * w * -0.5) / (lam * np.sqrt(8 * np.pi))
    return xp.log(first * second + together + xp.TINY) - (exponent + (2 * x + y))


class SitePairsLikelihood(CensoredLikelihood[AmongSites]):
    @cached_property
    def _pairs(self) -> np.ndarray:
        return np.array(self.family.pairs, dtype=int).reshape(-1, 2).T

    def _held(self, times: np.ndarray, row: np.ndarray, term: np.ndarray) -> sparse.csr_array:
        shape = len(self.counts), term.max(initial=-1) + 1
        return sparse.csr_array((times, (row, term)), shape)

    @cached_property
    def _patterns(self) -> list[Pattern]:
        (i, j), entry, found = self._pairs, self.rows.entry, []
        state = np.where(np.isnan(self.rows.values), -2, self.rows.above).astype("int8")
        exceeding = state[:, i] + state[:, j]
        for above in range(3):
            row, pair = np.nonzero(exceeding == above)
            # With neither above, a pair's term is the same in every row.
            term = np.arange(len(row)) if above else np.unique(pair, return_inverse=True)[1]
            rows, one = self._held(np.ones(len(row)), row, term), np.unique(term, True)[1]
            row, pair = row[one], pair[one]
            ends = entry[row, i[pair]], entry[row, j[pair]]
            first, second = np.where(state[row, i[pair]] == 1, ends, ends[::-1])
            found += [Pattern(above, pair, first, second, rows)] * bool(len(row))
        return found

    @cached_property
    def _alone(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The values whose partners are missing, and in how many pairs."""
        missing, linked = np.isnan(self.rows.values), np.zeros((self.family.dim,) * 2)
        linked[tuple(self._pairs)] = 1
        times = missing @ (linked + linked.T) * ~missing
        row, site = np.nonzero(times)
        return self.rows.entry[row, site], self._held(times[row, site], row, np.arange(len(row)))

    def _parts(self, values: Values) -> Iterator[tuple[Array, sparse.csr_array]]:
        log_z, log_jacobian = self.margins(values)
        lam = self.family.lam_at(values, self.family.distances[tuple(self._pairs)])
        for each in self._patterns:
            ends = each.first, each.second
            x, y = (xp.take(log_z, end) for end in ends)
            term = log_pair_density(xp.take(lam, each.pair), x, y, each.above)
            for end in ends[: each.above]:
                term = term + xp.take(log_jacobian, end)
            yield term, each.rows
        entry, rows = self._alone
        if len(entry):
            x, above = xp.take(log_z, entry), entry >= self.family.dim
            yield (xp.take(log_jacobian, entry) - 2 * x) * above - xp.exp(-x), rows
        if self.margins.beyond_rows:
            beyond = np.arange(len(self.rows.counts), len(self.counts))
            times = np.full(len(beyond), 2 * self._pairs.shape[1] / self.family.dim)
            yield self.margins.beyond_rows(values), self._held(times, beyond, beyond - beyond[0])

    def terms(self, values: Values) -> np.ndarray:
        found = np.zeros((len(next(iter(values.values()))), len(self.counts)))
        for term, rows in self._parts(values):
            found += (rows @ term.T).T
        return found

    def total(self, values: Values) -> Array:
        return sum(xp.total(term * (self.counts @ rows)) for term, rows in self._parts(values))
