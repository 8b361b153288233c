"""A quick Student copula for all the rows of a record, to lend its shape to an extrapolation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from bayesmev._core.numerics.orthant import orthant
from bayesmev._core.numerics.points import FINE
from bayesmev.families.copulas.elliptical import Student

# The last is as good as Gaussian.
DEGREES_OF_FREEDOM = (3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 50, 100, 1000)
NORMAL_SCORES = np.linspace(-6, 6, 481)
MOST_ROWS = 50_000


@dataclass(frozen=True, eq=False)
class RecordCopula:
    names: list[str]
    nu: float
    correlation: np.ndarray

    @classmethod
    def fit(cls, exponential: Mapping[str, np.ndarray]) -> Self:
        """The likeliest ``nu`` on a grid, for columns on the standard exponential scale."""
        table = np.column_stack(list(exponential.values()))
        normal = -special.ndtri(np.exp(-table[:: 1 + len(table) // MOST_ROWS]))
        fits = {nu: _profile(normal, nu) for nu in DEGREES_OF_FREEDOM}
        nu = max(fits, key=lambda nu: fits[nu][0])
        return cls(list(exponential), nu, fits[nu][1])

    def all_above(self, names: Sequence[str], depths: np.ndarray) -> np.ndarray:
        """The chance that all pass each row of ``depths``, which are exponential levels."""
        columns, nu = (
            [self.names.index(name) for name in names],
            np.full(len(depths), float(self.nu)),
        )
        limits = special.stdtrit(self.nu, np.exp(-depths))
        return orthant(limits, self.correlation[np.ix_(columns, columns)], FINE, nu)


def _profile(normal: np.ndarray, nu: float) -> tuple[float, np.ndarray]:
    """The mean log-likelihood and the correlations, after a few steps of EM (Lange et al. 1989)."""
    x = np.interp(normal, NORMAL_SCORES, special.stdtrit(nu, special.ndtr(NORMAL_SCORES)))
    dim, weights = x.shape[1], np.ones(len(x))
    for _ in range(4):
        # The ridge serves columns that repeat one another.
        scatter = (x.T * weights) @ x + 1e-8 * len(x) * np.eye(dim)
        correlation = scatter / np.sqrt(np.outer(np.diag(scatter), np.diag(scatter)))
        square = np.sum(x @ np.linalg.inv(correlation) * x, axis=1)
        weights = (nu + dim) / (nu + square)

    params = {"nu": np.asarray(float(nu))}
    joint = Student.log_density(params, square, dim).mean() - np.linalg.slogdet(correlation)[1] / 2
    return joint - dim * Student.log_density(params, x * x, 1).mean(), correlation
