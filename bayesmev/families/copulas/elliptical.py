"""The Gaussian and Student copulas (Demarta and McNeil 2005)."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import ClassVar

import numpy as np
from scipy import special

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.matrices import Correlation
from bayesmev._core.numerics.orthant import both_above, log_orthant, orthant
from bayesmev._core.numerics.pairs import pair_labels, pair_matrix, pairs_among
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule, sobol
from bayesmev._core.numerics.priors import LogNormal, Uniform
from bayesmev._core.numerics.quantiles import normal_score, student_score
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family, others
from bayesmev.families.copulas.base import Copula, Rays
from bayesmev.families.extremal_t import ExtremalT

# A Student radius is tabulated at these Gaussian ones.
RADII = np.linspace(0, 16, 97)


class Gaussian(Copula):
    """One correlation ``rho`` for each pair. Its dependence fades, with eta ``(1 + rho) / 2``."""

    name, title = "gaussian", "Gaussian"
    most_censored = 5

    @property
    def uses_rule(self) -> bool:  # type: ignore[override]
        return self.dim > 2

    def declare(self) -> list[Parameter]:
        domain = Correlation(self.dim, along_ridge=False)
        return [Parameter("rho", domain, Uniform(-1.0, 1.0), "pair", pair_labels(self.names))]

    def starts(self, chi: np.ndarray) -> list[Values]:
        rho = np.sin(np.pi / 2 * chi)
        np.fill_diagonal(rho, 1)
        ridge = max(0.0, 0.05 - np.linalg.eigvalsh(rho)[0])
        return [{"rho": rho[np.triu_indices(self.dim, 1)] / (1 + ridge)}]

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        return p | {"rho": pairs_among(p["rho"], self.dim, columns)}

    def _scores(self, p: Values, measure: Array) -> Array:
        return normal_score(measure)

    @staticmethod
    def log_density(p: Values, square: Array, size: int) -> Array:
        """Of so many uncorrelated scores, with this sum of squares."""
        return -(square + size * np.log(2 * np.pi)) / 2

    def log_censored(self, p: Values, measure: Array, above: Sequence[int], rule: Rule) -> Array:
        x, nu, known = self._scores(p, measure), p.get("nu"), len(above)
        if not known:
            return self._log_all_below(p, x, measure, rule)
        order = [*above, *sorted(others(self.dim, above), key=self.names.__getitem__)]
        factor = xp.cholesky(pair_matrix(p["rho"], self.dim, order, 1.0), self.dim)
        corner, seen = factor[..., :known, :known], xp.take(x, above)
        white = xp.solve_lower(corner, seen, known)
        square = xp.total(white * white)
        result = self.log_density(p, square, known) - xp.total(xp.log(xp.diagonal(corner, known)))
        result = result - sum(self.log_density(p, x[..., j] * x[..., j], 1) for j in above)
        if known == self.dim:
            return result
        room = xp.take(x, order[known:]) - xp.total(
            factor[..., known:, :known] * white[..., None, :]
        )
        if nu is not None:
            room, nu = room * xp.sqrt((nu + known) / (nu + square))[..., None], nu + known
        return result + log_orthant(room, factor[..., known:, known:], self.dim - known, rule, nu)

    def _log_all_below(self, p: Values, x: Array, measure: Array, rule: Rule) -> Array:
        if self.dim == 2:
            least = xp.maximum(xp.total(xp.exp(-measure)) - 1, xp.TINY)
            return xp.log(least + both_above(x, p["rho"][..., 0], p.get("nu")))
        # Every quiet row shares this term, so its small complement is what is integrated: the sum
        # over variables of being the first to exceed.
        ranked, rule = sorted(range(self.dim), key=self.names.__getitem__), Rule(rule.effort + 1)
        some = -xp.expm1(-measure[..., ranked[0]])
        for k in range(1, self.dim):
            order, signs = [ranked[k], *ranked[:k]], np.array([-1.0] + [1.0] * k)
            matrix = pair_matrix(p["rho"], self.dim, order, 1.0) * np.outer(signs, signs)
            limits, factor = xp.take(x, order) * signs, xp.cholesky(matrix, k + 1)
            some = some + xp.exp(log_orthant(limits, factor, k + 1, rule, p.get("nu")))
        return xp.log(xp.maximum(1 - some, 1e-12))

    def all_above(self, p: Values, measure: np.ndarray, rule: Rule) -> np.ndarray:
        survival, nu = -np.expm1(-measure), p.get("nu")
        x = -special.ndtri(survival) if nu is None else -special.stdtrit(nu[..., None], survival)
        x = np.clip(x, -1e100, 1e100)
        if self.dim == 2:
            least = np.maximum(survival.sum(axis=-1) - 1, 0)
            return least + both_above(x, p["rho"][..., 0], nu)
        return orthant(-x, pair_matrix(p["rho"], self.dim, range(self.dim), 1.0), rule, nu)

    def eta(self, p: Values) -> np.ndarray:
        """One over the least Mahalanobis square of a point beyond (1, ..., 1), through its dual."""
        matrix = pair_matrix(p["rho"], self.dim, range(self.dim), 1.0)
        pull = np.zeros(matrix.shape[:-1])
        for j in np.tile(np.arange(self.dim), 300):
            pull[..., j] = np.maximum(pull[..., j] + 1 - np.sum(matrix[..., j, :] * pull, -1), 0)
        return 1 / (2 * pull.sum(axis=-1) - np.einsum("...i,...ij,...j", pull, matrix, pull))

    def rays(self, p: Values, size: int, seed: int) -> Rays:
        u = sobol(size, self.dim if self.dim > 2 else 1, seed)
        normal = special.ndtri(u) if self.dim > 2 else np.sin(2 * np.pi * (u + np.array([0, 0.25])))
        factor = np.linalg.cholesky(pair_matrix(p["rho"], self.dim, range(self.dim), 1.0))
        directions = factor @ (normal / np.linalg.norm(normal, axis=1, keepdims=True)).T
        exponential, (minus_log_s, radii) = self._along(p), _gaussian_radii(self.dim)

        def locate(log_s: np.ndarray, draw: np.ndarray, ray: np.ndarray) -> Callable:
            of = exponential(np.interp(-log_s, minus_log_s, radii), draw)
            return lambda j: of(directions[draw, j, ray])

        return Rays(locate, rising=False)

    def _along(self, p: Values) -> Callable:
        """From Gaussian radii, and then a direction's component, to the exponential scale."""
        return lambda radius, draw: lambda component: -special.log_ndtr(-radius * component)


@cache
def _gaussian_radii(dim: int) -> tuple[np.ndarray, np.ndarray]:
    radii = np.linspace(0, RADII[-1], 8001)
    return -np.log(special.chdtrc(dim, radii**2)), radii


class Student(Gaussian):
    """``rho`` and the degrees of freedom ``nu``. Dependence lasts, weakly if ``nu`` is large."""

    name, title = "student", "Student"
    most_censored = 3
    limits: ClassVar[dict[str, str]] = {
        "nu": "nu grows without bound and the fit tends to the Gaussian copula; use 'gaussian'"
    }

    def declare(self) -> list[Parameter]:
        nu = Parameter("nu", Interval(1.0, np.inf, (-5.0, 7.0)), LogNormal(2.0, 1.0))
        return [nu, *super().declare()]

    def starts(self, chi: np.ndarray) -> list[Values]:
        return [{"nu": np.asarray(7.0), **start} for start in super().starts(chi)]

    def _scores(self, p: Values, measure: Array) -> Array:
        return student_score(normal_score(measure), p["nu"][..., None])

    @staticmethod
    def log_density(p: Values, square: Array, size: int) -> Array:
        nu = p["nu"]
        constant = xp.gammaln((nu + size) / 2) - xp.gammaln(nu / 2) - size / 2 * xp.log(np.pi * nu)
        return constant - (nu + size) / 2 * xp.log1p(square / nu)

    def eta(self, p: Values) -> np.ndarray:
        return np.ones_like(p["nu"])

    def limit(self) -> Family:
        return ExtremalT(self.names)

    def _along(self, p: Values) -> Callable:
        # On this scale a Student radius is nearly a straight line in the Gaussian one.
        nu, chance = p["nu"][:, None], special.chdtrc(self.dim, RADII**2)
        table = np.sqrt(np.abs(nu * np.log(special.betaincinv(nu / 2, self.dim / 2, chance))))

        def along(radius: np.ndarray, draw: np.ndarray) -> Callable:
            at, nu = radius / RADII[1], p["nu"][draw]
            cell = np.minimum(at.astype(int), len(RADII) - 2)
            root = table[draw, cell] + (at - cell) * (table[draw, cell + 1] - table[draw, cell])
            far = np.sqrt(nu * np.expm1(root**2 / nu))
            return lambda part: -np.log(np.maximum(special.stdtr(nu, -far * part), xp.TINY))

        return along
