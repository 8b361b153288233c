"""The search of ``populations.two_components``, from a sample of its pairs of parameters."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import special

from bayesmev.dependence.populations.search import LEAST_MAXIMA, chance_of_rare
from bayesmev.dependence.populations.two_components import RARE_POINTS, ordinary_maxima, rare_storms
from bayesmev.workflow.grid.maxima.sampling import AT_A_TIME
from bayesmev.workflow.grid.maxima.series import normalised, quantiles, systematic

# The rare laws fall into bands by their rate, and each band proposes its own ordinary laws.
PAIRS, BANDS = 4 * RARE_POINTS, 4
# This power widens a proposal, since a band's mean is none of its laws.
TEMPER = 0.8
# The rare laws are tabled at these logs of a maximum's standardised excess over the median.
LOGS = np.linspace(-7, 7, 1401)
# An intensity counts as no less than this.
LEAST = np.float32(1e-30)


@lru_cache(maxsize=8)
def _rare_tables(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each law's intensity and the rate beyond, as (excess, law); and its yearly rate."""
    count, density, beyond = rare_storms(np.append(-1, np.exp(LOGS[1:])), 1.0, size / 2, size / 2)
    rates = count[order := np.argsort(count)] / size
    # Numbers too small for single precision would slow every sum that they enter.
    tables = (
        np.ascontiguousarray(rates * x[order].T * (x[order].T > 1e-20), "float32")
        for x in (density, beyond)
    )
    return next(tables), next(tables), rates


@dataclass(frozen=True, eq=False)
class Sightings:
    """Each cell's chance of a rare population, and what says which years belong to it."""

    chance: np.ndarray
    # The years of the upper half, as (cell, storm).
    years: np.ndarray
    # The intensities at those storms: as (cell, storm, law), and each storm's row in the table.
    ordinary: np.ndarray
    rows: np.ndarray
    # As (cell, pair): its ordinary law, and its weight. The rare laws take turns.
    laws: np.ndarray
    weights: np.ndarray
    size: int

    @classmethod
    def of(cls, y: np.ndarray) -> Self:
        (count, size), order = y.shape, np.argsort(y, axis=1)
        low, middle = quantiles(y, [0.15, 0.5]).T[:, :, None]
        varied = (middle > low)[:, 0] & (size >= LEAST_MAXIMA)
        z = (np.take_along_axis(y, order, 1) - middle) / np.where(middle > low, middle - low, 1)
        upper = z[:, size // 2 :]
        rows = (np.log(np.maximum(upper, 1e-9)) - LOGS[0]) / (LOGS[1] - LOGS[0]) + 0.5
        rows = np.clip(rows, 0, len(LOGS) - 1).astype(int)
        step, points = max(AT_A_TIME // (size * PAIRS // 2), 1), ordinary_maxima(size)
        parts = (
            _paired(z[k : k + step], rows[k : k + step], *points) for k in range(0, count, step)
        )
        ordinary, laws, log_weights = map(np.concatenate, zip(*parts, strict=True))
        chance = chance_of_rare(special.logsumexp(log_weights, axis=1) - np.log(PAIRS)) * varied
        return cls(
            chance, order[:, size // 2 :], ordinary, rows, laws, normalised(log_weights), size
        )

    def members(self, cells: np.ndarray, marks: np.ndarray, of_storms: np.ndarray) -> np.ndarray:
        """Which storms are rare in some draws: from their cells and their uniform numbers."""
        pairs = systematic(self.weights, PAIRS)[cells, (marks * PAIRS).astype(int)]
        rare = _rare_tables(self.size)[0][self.rows[cells], pairs[:, None] % RARE_POINTS]
        chances = rare / (rare + self.ordinary[cells, :, self.laws[cells, pairs]])
        found = of_storms < chances
        found[np.arange(len(cells)), chances.argmax(axis=1)] |= ~found.any(axis=1)
        return found


def _paired(
    z: np.ndarray,
    rows: np.ndarray,
    loc: np.ndarray,
    scale: np.ndarray,
    shape: np.ndarray,
    log_weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ordinary intensities; and each pair's ordinary law, and its log Bayes factor."""
    size, half = z.shape[1], z.shape[1] // 2
    (density, beyond, rates), shape = _rare_tables(size), np.copysign(abs(shape).clip(1e-3), shape)
    slope, constant, power, logs = (
        x.astype("float32")
        for x in (shape / scale, 1 - shape * loc / scale, -1 / shape, np.log(scale))
    )
    reduced = z[..., None].astype("float32") * slope
    reduced += constant
    np.log(np.maximum(reduced, LEAST, out=reduced), out=reduced)
    reduced *= power
    np.clip(reduced, -80, 30, out=reduced)
    log_ordinary = np.maximum(reduced * (1 + shape).astype("float32") - logs, np.log(LEAST))
    alone = log_weight + logs + log_ordinary.sum(axis=1) - np.exp(reduced, out=reduced).sum(axis=1)
    ordinary, of_upper = np.exp(log_ordinary[:, half:]), log_ordinary[:, half:].sum(axis=1)
    rare, of_rare = density[rows], -beyond[rows].sum(axis=1) - half * rates
    alone -= alone.max(axis=1, keepdims=True)
    alone -= np.log(np.exp(alone).sum(axis=1, keepdims=True))
    # An ordinary law is proposed by how it does beside the mean of a band's rare ones.
    shares = normalised(of_rare.reshape(-1, RARE_POINTS // BANDS)).reshape(len(z), 1, BANDS, -1)
    usual = np.sum(rare.reshape(len(z), -1, *shares.shape[2:]) * shares.astype("float32"), axis=3)
    beside = ordinary[:, None] + usual.transpose(0, 2, 1)[..., None]
    beside = np.log(beside, out=beside).sum(axis=2) + (alone - of_upper)[:, None]
    proposal = normalised(TEMPER * beside.reshape(-1, len(loc)))
    chosen = systematic(proposal, PAIRS // BANDS)[
        :, np.arange(PAIRS // BANDS) * 101 % (PAIRS // BANDS)
    ]
    # Pairs go round by round through the rare laws.
    laws, proposed = (
        x.reshape(len(z), BANDS, -1, RARE_POINTS // BANDS).transpose(0, 2, 1, 3).reshape(len(z), -1)
        for x in (chosen, np.take_along_axis(proposal, chosen, 1))
    )
    cells = np.arange(len(z))[:, None]
    both = np.ascontiguousarray(ordinary.transpose(0, 2, 1))[cells, laws]
    both = both.reshape(len(z), -1, RARE_POINTS, both.shape[-1])
    both += np.ascontiguousarray(rare.transpose(0, 2, 1))[:, None]
    both = np.log(both, out=both) @ np.ones(both.shape[-1], "float32")
    gain = np.maximum(both.reshape(laws.shape) - of_upper[cells, laws], 1e-12)
    # A population with no storm in the record is no population.
    some = gain + np.log(-np.expm1(-gain))
    of_pairs = alone[cells, laws] - np.log(proposed) + np.tile(of_rare, PAIRS // RARE_POINTS)
    return ordinary, laws, of_pairs + some
