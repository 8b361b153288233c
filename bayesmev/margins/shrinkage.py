"""Effects that may be absent: a robust regression under spike-and-slab priors.

The regression's likelihood is taken as normal, with a sandwich variance. Each group of
coefficients is then zero, or normal with one of a few spreads, and the posterior is a mixture of
normal laws (George and McCulloch 1993).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core.errors import InputError

# The mixture keeps so many of its likeliest members, which is all of them for up to four groups.
MOST_MEMBERS = 256
ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Shrinkage:
    # The normal likelihood is exp(pull @ beta - beta @ information @ beta / 2).
    information: np.ndarray
    pull: np.ndarray
    # Each coefficient's group, each group's prior chance of being there, and the slabs' spreads.
    group: np.ndarray
    chance: np.ndarray
    slabs: np.ndarray

    def among(self, kept: np.ndarray) -> Self:
        """With the other coefficients at zero."""
        groups, group = np.unique(self.group[kept], return_inverse=True)
        parts = self.information[np.ix_(kept, kept)], self.pull[kept], group
        return type(self)(*parts, self.chance[groups], self.slabs)

    def _solved(self, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row of spreads: the root of the scaled precision, and the whitened mean."""
        precision = spreads[:, :, None] * self.information * spreads[:, None]
        root = np.linalg.cholesky(precision + np.eye(len(self.pull)))
        return root, np.linalg.solve(root, (spreads * self.pull)[..., None])[..., 0]

    @cached_property
    def _members(self) -> tuple[np.ndarray, np.ndarray]:
        """Each member's spread for each group, and its posterior weight."""
        options, size = np.append(0.0, self.slabs), len(self.chance)
        members, log_prior = np.full((1, size), np.median(self.slabs)), np.zeros(1)
        # Groups are opened three at a time, and only the likeliest members go on.
        for opened in np.array_split(np.arange(size), -(-size // 3) or 1):
            choices = np.array(list(product(range(len(options)), repeat=len(opened))), dtype=int)
            chances = np.where(
                choices, self.chance[opened] / len(self.slabs), 1 - self.chance[opened]
            )
            log_prior = (log_prior[:, None] + np.log(chances + 1e-300).sum(axis=1)).ravel()
            members = np.repeat(members, len(choices), axis=0)
            members[:, opened] = np.tile(options[choices], (len(members) // len(choices), 1))
            root, white = self._solved(members[:, self.group])
            score = log_prior + np.sum(white**2 / 2 - np.log(root.diagonal(0, 1, 2)), axis=1)
            most = MOST_MEMBERS if opened[-1:].sum() == size - 1 else MOST_MEMBERS // 16
            best = np.sort(np.argsort(-score)[:most])
            members, log_prior, score = members[best], log_prior[best], score[best]
        return members, special.softmax(score)

    def presence(self, groups: np.ndarray) -> float:
        """The posterior chance that any of some groups has an effect."""
        members, weights = self._members
        return float(weights @ members[:, groups].any(axis=1))

    @property
    def spreads(self) -> np.ndarray:
        """Each coefficient's root mean square prior spread, under the posterior."""
        members, weights = self._members
        return np.sqrt(weights @ members**2)[self.group]

    @property
    def mean(self) -> np.ndarray:
        members, weights = self._members
        return weights @ self._placed(np.arange(len(members)), 0.0)

    def draws(self, normals: np.ndarray) -> np.ndarray:
        """From standard normal numbers: a row for the member, and one for each coefficient."""
        ends = np.cumsum(self._members[1])
        return self._placed(
            np.searchsorted(ends, special.ndtr(normals[0]) * ends[-1]), normals[1:].T
        )

    def _placed(self, chosen: np.ndarray, normal: np.ndarray | float) -> np.ndarray:
        distinct, which = np.unique(chosen, return_inverse=True)
        spreads = self._members[0][distinct][:, self.group]
        root, white = self._solved(spreads)
        moved = np.einsum("dji,dj->di", np.linalg.inv(root)[which], white[which] + normal)
        return spreads[which] * moved


def overdispersion(
    scores: np.ndarray, blockings: list[np.ndarray], lost: Sequence[float] = (1.0, 1.0)
) -> float:
    """The variance of a sum of centred scores over that for independent rows, by batch means.

    It is the largest over some ways to cut the rows into blocks, and at least one. ``lost`` has the
    degrees of freedom that a fit took from each.
    """
    ratios = [1.0]
    for block, used in zip(blockings, lost, strict=False):
        sums, count = np.bincount(block, scores), np.count_nonzero(np.bincount(block))
        ratios.append(
            float(sums @ sums) / max(scores @ scores, 1e-300) / max(1 - used / count, 0.2)
        )
    return float(max(ratios))


def shrunk_regression(
    x: np.ndarray,
    y: np.ndarray,
    share: float,
    width: float,
    prior: tuple[np.ndarray, np.ndarray, np.ndarray],
    blockings: list[np.ndarray],
) -> Shrinkage:
    """Of the curve that ``share`` of the values pass, by a check loss rounded over ``width``.

    The columns of ``x`` are centred. ``prior`` has the last three fields of a ``Shrinkage``. See
    Koenker and Bassett (1978), and for the rounding Fasiolo et al. (2021).
    """
    x = np.column_stack([np.ones(len(y)), x - x.mean(axis=0)])
    squares, precision = x.T @ x, np.append(0.0, np.full(x.shape[1] - 1, np.median(prior[2]) ** -2))
    point = np.linalg.solve(squares + np.diag(precision), x.T @ y)
    point[0] += np.quantile(y - x @ point, 1 - share)
    # The share of each column's variance that lies between blocks.
    sums = [pd.DataFrame(x).groupby(block).transform("mean").to_numpy() for block in blockings]
    worth, between = (
        1.0,
        [np.sum(means**2, axis=0) / (squares.diagonal() + 1e-300) for means in sums],
    )
    for _ in range(ROUNDS):
        point = _newton(x, y, share, width, precision / worth, point)
        above = special.expit((y - x @ point) / width)
        scores, slope = above - share, np.mean(above * (1 - above)) / width
        used = np.linalg.solve(
            slope * squares + np.diag(precision / worth), slope * squares
        ).diagonal()
        noise = np.mean(scores**2) * overdispersion(scores, blockings, [used @ b for b in between])
        worth = slope / noise
        information = worth * slope * squares[1:, 1:]
        found = Shrinkage(information, information @ point[1:] + worth * scores @ x[:, 1:], *prior)
        precision[1:] = np.maximum(found.spreads, 1e-4) ** -2
    return found


def _newton(
    x: np.ndarray,
    y: np.ndarray,
    share: float,
    width: float,
    precision: np.ndarray,
    point: np.ndarray,
) -> np.ndarray:
    def objective(at: np.ndarray) -> float:
        z = (y - x @ at) / width
        return width * np.sum(share * z - np.logaddexp(0, z)) - precision @ at**2 / 2

    value = objective(point)
    for _ in range(100):
        above = special.expit((y - x @ point) / width)
        gradient, bends = (above - share) @ x - precision * point, above * (1 - above) / width
        near = bends > 1e-4 * bends.max()
        curvature = x[near].T * bends[near] @ x[near] + np.diag(precision + 1e-3)
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < 1e-4:
            return point
        trials = ((trial := point + step / 3**k, objective(trial)) for k in range(25))
        point, value = next((pair for pair in trials if pair[1] > value), (point, value))
    raise InputError("The regression on the season, trend and covariates did not converge.")
