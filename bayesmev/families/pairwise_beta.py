"""The pairwise beta family (Cooley, Davis and Naveau 2010)."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import POSITIVE
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.pairs import n_pairs, pair_labels, pairs_among
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import LogNormal
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import ANY, Family, others


class PairwiseBeta(Family):
    """A global ``alpha`` and one ``beta`` for each pair. Large values are strong dependence."""

    name = "pairwise_beta"
    title = "pairwise beta"
    dims = (3, ANY)
    sized_by = ("beta", "pair")
    most_censored = 0
    most_closed_form = 0

    def declare(self) -> list[Parameter]:
        return [
            Parameter("alpha", POSITIVE, LogNormal()),
            Parameter("beta", POSITIVE, LogNormal(), "pair", pair_labels(self.names)),
        ]

    def starts(self, chi: np.ndarray) -> list[Values]:
        pairs = chi[np.triu_indices(self.dim, 1)]
        guesses = (np.ones_like(pairs), (pairs / pairs.mean()) ** 4, 3 * pairs / (1 - pairs))
        return [{"alpha": np.asarray(1.0), "beta": beta} for beta in guesses]

    def restrict(self, p: Values, columns: Sequence[int]) -> tuple["PairwiseBeta", Values]:
        # The family is not closed under margins, so the other variables are drawn and dropped.
        rest = sorted(others(self.dim, columns), key=self.names.__getitem__)
        order = [*columns, *rest]
        whole = PairwiseBeta([self.names[j] for j in order])
        return whole, {"alpha": p["alpha"], "beta": pairs_among(p["beta"], self.dim, order)}

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        d, alpha, beta = self.dim, p["alpha"][..., None], p["beta"]
        first, second = np.triu_indices(d, 1)
        log_radius = xp.logsumexp(log_x)
        log_w = log_x - log_radius[..., None]
        log_first, log_second = xp.take(log_w, first), xp.take(log_w, second)
        log_pair = xp.logaddexp(log_first, log_second)
        outside = [others(d, pair) for pair in combinations(range(d), 2)]
        log_rest = xp.logsumexp(xp.take(log_w, outside))
        terms = (
            (2 * alpha - 1) * log_pair
            + (alpha - 1) * (d - 2) * log_rest
            + (xp.gammaln(2 * beta) - 2 * xp.gammaln(beta))
            + (beta - 1) * (log_first + log_second - 2 * log_pair)
        )
        a = p["alpha"]
        constant = xp.gammaln(a * d + 1) - xp.gammaln(2 * a + 1) - xp.gammaln(a * (d - 2))
        constant = constant + math.log(2 / (d - 1)) + math.lgamma(d - 2)
        return constant + xp.logsumexp(terms) - (d + 1) * log_radius

    @property
    def n_strata(self) -> int:
        return n_pairs(self.dim)

    @property
    def n_uniforms(self) -> int:
        return self.dim + 2

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        pair = [int(side[k]) for side in np.triu_indices(self.dim, 1)]
        alpha, beta = p["alpha"], p["beta"][..., k]
        log_pair = log_gamma_quantile(2 * alpha + 1, u[:, 0])
        log_rest = log_gamma_quantile((self.dim - 2) * alpha, u[:, 1])
        split = xp.stack([log_gamma_quantile(beta, u[:, j]) for j in (2, 3)])
        spread = np.log(-np.log(u[:, 4:]))
        log_y = np.empty((*log_pair.shape, self.dim))
        log_y[..., pair] = split + (log_pair - xp.logsumexp(split))[..., None]
        log_y[..., others(self.dim, pair)] = spread + (log_rest - xp.logsumexp(spread))[..., None]
        return log_y
