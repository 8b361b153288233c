"""The nested logistic family (Coles and Tawn 1991; Sabourin, Naveau and Fougères 2013).

``V = U**alpha``, where ``U`` is a sum of bivariate logistic exponents in ``x**(1 / alpha)``.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import ClassVar, Self

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import UNIT, UpToOne
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.pairs import n_pairs, pair_index, pair_labels, pairs_among
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import Uniform
from bayesmev._core.numerics.special import log_one_minus_exp
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family
from bayesmev.families.logistic import alpha_from_chi


class NestedLogistic(Family):
    """``alpha`` ties all the variables, and each pair's ``beta`` below 1 ties it further."""

    name = "nested_logistic"
    title = "nested logistic"
    dims = (3, 10)
    sized_by = ("beta", "pair")
    most_censored = 5
    nests: ClassVar[dict[str, str]] = {"logistic": "boundary"}

    def __init__(self, names: Sequence[str], whole: int = 0) -> None:
        """``whole`` is the dimension of the law of which this is a margin."""
        super().__init__([*names, *[""] * (whole - len(names))])
        self.names, self.dim, self._whole = tuple(names), len(names), self.dim
        self._first, self._second = np.triu_indices(self.dim, 1)

    def declare(self) -> list[Parameter]:
        beta = Parameter("beta", UpToOne(), Uniform(), "pair", pair_labels(self.names))
        return [Parameter("alpha", UNIT, Uniform()), beta]

    def starts(self, chi: np.ndarray) -> list[Values]:
        pairs = np.log2(2 - chi[self._first, self._second])
        alpha = np.asarray((alpha_from_chi(chi) + pairs.max()) / 2)
        return [{"alpha": alpha, "beta": np.clip(pairs / alpha, 0.1, 0.9)}]

    def restrict(self, p: Values, columns: Sequence[int]) -> tuple[Self, Values]:
        params = {"alpha": p["alpha"], "beta": pairs_among(p["beta"], self.dim, columns)}
        return type(self)([self.names[j] for j in columns], self._whole), params

    def _pairs(self, p: Values, log_y: Array) -> tuple[list[Array], Array, Array]:
        """Each pair's log shares of its sum, its log exponent, and the log of their total."""
        scaled = [xp.take(log_y, side) / p["beta"] for side in (self._first, self._second)]
        log_sum = xp.logaddexp(*scaled)
        log_pair = p["beta"] * log_sum
        log_total = xp.logsumexp(log_pair)
        if outside := self._whole - self.dim:
            log_total = xp.logaddexp(log_total, xp.logsumexp(log_y) + np.log(outside))
        return [term - log_sum for term in scaled], log_pair, log_total

    def smooth_exponent(self, p: Values, log_x: Array, rule: Rule) -> Array:
        log_total = self._pairs(p, -log_x / p["alpha"][..., None])[2]
        return xp.exp(p["alpha"] * (log_total - np.log(self._whole - 1)))

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        """Faà di Bruno's sum. ``U`` has no derivative in three variables, so blocks are pairs."""
        alpha, log_y = p["alpha"], -log_x / p["alpha"][..., None]
        (first, second), log_pair, log_total = self._pairs(p, log_y)
        index, log_pair = pair_index(self.dim), log_pair - log_total[..., None]
        doubles = first + second + log_pair + xp.log(xp.maximum(1 / p["beta"] - 1, xp.TINY))

        @cache
        def single(i: int) -> Array:
            parts = [
                (first if i < j else second)[..., index[i, j]] + log_pair[..., index[i, j]]
                for j in range(self.dim)
                if j != i
            ]
            if outside := self._whole - self.dim:
                parts.append(log_y[..., i] + np.log(outside) - log_total)
            return xp.logsumexp(xp.stack(parts))

        @cache
        def matchings(left: tuple[int, ...], pairs: int) -> Array:
            """The log sum over the ways to form so many pairs among some variables."""
            if not pairs:
                return sum(map(single, left), 0.0 * log_total)
            i, rest = left[0], left[1:]
            ways = [
                doubles[..., index[i, j]] + matchings(tuple(k for k in rest if k != j), pairs - 1)
                for j in rest
            ]
            ways += [single(i) + matchings(rest, pairs)] if len(rest) >= 2 * pairs else []
            return xp.logsumexp(xp.stack(ways))

        size = len(above)
        terms = [
            matchings(tuple(map(int, above)), pairs)
            + sum(xp.log(m - alpha) for m in range(1, size - pairs))
            for pairs in range(size // 2 + 1)
        ]
        result = alpha * (log_total - np.log(self._whole - 1)) + (1 - size) * xp.log(alpha)
        return result + xp.logsumexp(xp.stack(terms)) - xp.total(xp.take(log_x, above))

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        # The terms nearly cancel where the levels are far apart, so they get the longest floats.
        wide = x.astype(np.longdouble)
        total, alpha = np.sum(1 / wide, axis=-1), p["alpha"][..., None]
        log_y = -np.log(wide) / alpha
        log_pair = p["beta"] * np.logaddexp(
            log_y[..., self._first] / p["beta"], log_y[..., self._second] / p["beta"]
        )
        for size in range(2, self.dim + 1):
            for chosen in map(list, combinations(range(self.dim), size)):
                inside = np.isin(self._first, chosen) & np.isin(self._second, chosen)
                top = log_y[..., chosen].max(axis=-1, keepdims=True)
                inner = np.exp(log_pair[..., inside] - top).sum(axis=-1)
                inner += (self._whole - size) * np.exp(log_y[..., chosen] - top).sum(axis=-1)
                log_u = top[..., 0] + np.log(inner / (self._whole - 1))
                total = total - (-1) ** size * np.exp(p["alpha"] * log_u)
        return np.maximum(total, 0).astype(float)

    @property
    def n_uniforms(self) -> int:
        return 2 + self.dim + 3 * n_pairs(self.dim)

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        """``M**alpha``, for the max-stable ``M`` of exponent ``U``, tilted by its entry ``k``.

        ``1 / M`` is the least of an exponential pair for each pair of variables, and of a single
        exponential for each variable's pairs that lie outside a margin.
        """
        alpha, sources, outside = p["alpha"], self._whole - 1, self._whole - self.dim
        log_leading = log_gamma_quantile(1 - alpha, u[:, 0]) - np.log(sources)
        attains, log_e = (u[:, 1] * sources).astype(int), np.log(-np.log(u[:, 2:]))
        least = [log_e[:, j] - np.log(outside) if outside else np.inf for j in range(self.dim)]
        for pair, (i, j) in enumerate(combinations(range(self.dim), 2)):
            lead, spare, rival = log_e[:, self.dim + 3 * pair :][:, :3].T
            if k in (i, j):
                i, j = k, i + j - k
                lead = np.where(
                    attains == j - (j > k), log_leading, np.logaddexp(log_leading, lead)
                )
            # Given one of a logistic pair, their exponent is the earlier of two risks.
            beta = p["beta"][..., pair]
            rise = np.minimum(
                np.logaddexp(0, spare - lead), np.exp(rival) * beta / np.maximum(1 - beta, 1e-12)
            )
            partner = lead + rise + beta * log_one_minus_exp(rise / beta)
            least[i], least[j] = np.minimum(least[i], lead), np.minimum(least[j], partner)
        least[k] = log_leading
        return -alpha[..., None] * xp.stack(least)
