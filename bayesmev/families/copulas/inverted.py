"""Inverted max-stable copulas (Ledford and Tawn 1997; Wadsworth and Tawn 2012).

On standard exponential margins, ``P(E > e) = exp(-V(1 / e))``.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from itertools import combinations
from typing import ClassVar

import numpy as np
from scipy import special

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import Parameter, batch_size, chunks, pick
from bayesmev._core.numerics.points import FINE, Rule, sobol, uniforms
from bayesmev._core.numerics.special import log_one_minus_exp
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family, others
from bayesmev.families.copulas.base import Copula, Rays
from bayesmev.families.husler_reiss import HuslerReiss
from bayesmev.families.logistic import Logistic

# A ray's first few Poisson points are quasi-random.
EVEN_POINTS = 4


def partitions(items: tuple[int, ...]) -> Iterator[list[tuple[int, ...]]]:
    if not items:
        yield []
    for size in range(len(items)):
        for mates in combinations(items[1:], size):
            rest = tuple(item for item in items[1:] if item not in mates)
            yield from ([(items[0], *mates), *blocks] for blocks in partitions(rest))


class Inverted(Copula):
    inverts: ClassVar[type[Family]]
    most_censored, ray_cost = 3, 16

    @cached_property
    def family(self) -> Family:
        return self.inverts(self.names)

    @property
    def uses_rule(self) -> bool:  # type: ignore[override]
        return self.family.uses_rule and self.dim > 2

    def declare(self) -> list[Parameter]:
        return self.family.declare()

    def starts(self, chi: np.ndarray) -> list[Values]:
        return self.family.starts(chi)

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        return self.family.select(p, columns)

    def log_censored(self, p: Values, measure: Array, above: Sequence[int], rule: Rule) -> Array:
        """Staying below is not exceeding, so the censored variables go by inclusion-exclusion."""
        e = xp.maximum(-log_one_minus_exp(measure), 1e-30)
        rule, rest = rule if len(above) else Rule(rule.effort + 1), others(self.dim, above)
        lead, share = self._log_beyond(p, e, list(above), len(above), rule), 0.0
        for extra in (
            subset for size in range(len(rest)) for subset in combinations(rest, size + 1)
        ):
            term = self._log_beyond(p, e, [*above, *extra], len(above), rule)
            share = share + (-1) ** len(extra) * xp.expm1(term - lead)
        result = lead + sum(e[..., j] for j in above)
        return result + xp.log(xp.maximum(share, 1e-15)) if rest else result

    def _log_beyond(self, p: Values, e: Array, columns: list[int], known: int, rule: Rule) -> Array:
        """The density of the first ``known`` of some variables, with the others beyond theirs."""
        if len(columns) < 2:
            return -e[..., columns[0]] if columns else 0.0
        (part, params), log_x = self.family.restrict(p, columns), -xp.log(xp.take(e, columns))

        @cache
        def slope(block: tuple[int, ...]) -> Array:
            return part.log_partial(params, log_x, block, rule) + 2 * xp.total(
                xp.take(log_x, block)
            )

        exponent = sum(xp.exp(slope((k,)) - log_x[..., k]) for k in range(len(columns)))
        if not known:
            return -exponent
        terms = [sum(map(slope, blocks)) for blocks in partitions(tuple(range(known)))]
        return xp.logsumexp(xp.stack(terms)) - exponent

    def all_above(self, p: Values, measure: np.ndarray, rule: Rule) -> np.ndarray:
        e = np.maximum(-log_one_minus_exp(measure), 1e-30)
        return np.exp(-self.family.exponent(p, 1 / e, rule))

    def eta(self, p: Values) -> np.ndarray:
        ones = np.ones((batch_size(p), self.dim))
        batches = chunks(len(ones), 8192 * self.dim if self.uses_rule else 1)
        return 1 / np.concatenate(
            [self.family.exponent(pick(p, k), ones[k], FINE) for k in batches]
        )

    def rays(self, p: Values, size: int, seed: int) -> Rays:
        """Given its direction, ``V(1 / E)`` is gamma, of shape the number of points behind E."""
        log_z, shape = self._max_stable(p, size, seed)
        z, rule = np.exp(np.minimum(log_z - log_z.min(axis=-1, keepdims=True), 200)), Rule(0)
        batches = chunks(len(z), size * self.dim * (64 if self.uses_rule else 1))
        exponent = [self.family.exponent(pick(p, (k, None)), z[k], rule) for k in batches]
        directions, (minus_log_s, radii) = (
            1 / (z * np.concatenate(exponent)[..., None]),
            _gammas(self.dim),
        )

        def locate(log_s: np.ndarray, draw: np.ndarray, ray: np.ndarray) -> Callable:
            at = np.minimum(
                np.sqrt(np.maximum(-log_s, 0) / minus_log_s[1]), len(minus_log_s) - 1.001
            )
            cell, table = at.astype(int), shape[draw, ray] - 1
            radius = radii[table, cell] + (at - cell) * (
                radii[table, cell + 1] - radii[table, cell]
            )
            return lambda j: radius * directions[draw, ray, j] + 1e-30

        return Rays(locate, rising=True)

    def _max_stable(self, p: Values, size: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Log max-stable vectors, and how many Poisson points attain each (Dombry et al. 2016)."""
        width, rng = 2 + self.family.n_uniforms, np.random.default_rng(seed)
        even = np.split(sobol(size, EVEN_POINTS * width, seed), EVEN_POINTS, axis=1)
        log_z = np.full((batch_size(p), size, self.dim), -np.inf)
        source, arrival, rows = np.zeros(log_z.shape), np.zeros(size), np.arange(size)
        while len(rows):
            u = even.pop(0) if even else uniforms(rng, (size, width))
            arrival -= np.log(u[:, 0])
            log_radius = np.log(self.dim / arrival[rows, None])
            point = self.family.log_angles(pick(p, (slice(None), None)), u[rows, 1:]) + log_radius
            source[:, rows] = np.where(point > log_z[:, rows], arrival[rows, None], source[:, rows])
            log_z[:, rows] = np.maximum(log_z[:, rows], point)
            rows = rows[log_radius[:, 0] > log_z[:, rows].min(axis=(0, 2))]
        return log_z, 1 + np.count_nonzero(np.diff(np.sort(source)), axis=-1)


@cache
def _gammas(most: int) -> tuple[np.ndarray, np.ndarray]:
    """Upper quantiles of gamma laws of shape 1, 2, ..., on a grid of ``-log s``."""
    minus_log_s = np.linspace(0, 11, 4001) ** 2
    return minus_log_s, special.gammainccinv(np.arange(1, most + 1)[:, None], np.exp(-minus_log_s))


class InvertedLogistic(Inverted):
    """Small ``alpha`` is strong dependence, and eta is ``dim**-alpha``."""

    name, title, inverts = "inverted_logistic", "inverted logistic", Logistic
    most_censored = 4


class InvertedHuslerReiss(Inverted):
    """One ``lam`` for each pair, whose eta is ``1 / (2 Phi(lam))``."""

    name, title, inverts = "inverted_husler_reiss", "inverted Hüsler–Reiss", HuslerReiss
    most_closed_form = 10
