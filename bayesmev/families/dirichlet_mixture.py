"""Mixtures of Dirichlet densities (Boldi and Davison 2007; Sabourin and Naveau 2014).

The mean must be the centre of the simplex. So each variable's unit of mass is shared out among the
components, by breaking a stick at ``split``, and weights and centres follow from those shares.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.gamma import log_gamma_quantile
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.priors import Beta, LogNormal
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family
from bayesmev.families.tilted_dirichlet import TiltedDirichlet

NAMES = ("weight", "centre", "concentration")
# How far the given weights and centres may miss their constraints, as by rounding.
TOLERANCE = 1e-4


class DirichletMixture(Family):
    name = "dirichlet_mixture"
    title = "Dirichlet mixture"
    uses_rule = True
    compared_by_default = False

    def __init__(self, names: Sequence[str], components: int = 2) -> None:
        super().__init__(names)
        self.components = components

    @property
    def options(self) -> dict:
        return {"components": self.components}

    @cached_property
    def _component(self) -> TiltedDirichlet:
        return TiltedDirichlet(self.names)

    def declare(self) -> list[Parameter]:
        labels = tuple(str(m + 1) for m in range(self.components))
        prior, positive = LogNormal(np.log(3.0 * self.dim), 1.5), Interval(0.0, np.inf, (-4.0, 7.0))
        concentration = Parameter("concentration", positive, prior, "component", labels)
        if self.components == 1:
            return [concentration]
        # Under these every way of sharing is equally likely.
        flat = Beta(1.0, np.repeat(np.arange(self.components - 1.0, 0, -1), self.dim))
        sticks = tuple(f"{m}:{name}" for m in labels[:-1] for name in self.names)
        return [
            concentration,
            Parameter("split", Interval(0.0, 1.0, (-9, 9)), flat, "stick", sticks),
        ]

    def shares(self, p: Values) -> list[Array]:
        """For each component, its share of each variable."""
        left, found = 0 * p["concentration"][..., 0, None] + np.ones(self.dim), []
        for m in range(self.components - 1):
            found.append(left * p["split"][..., m * self.dim : (m + 1) * self.dim])
            left = left - found[-1]
        return [*found, left]

    def from_shares(self, shares: Sequence[Array], concentration: Array) -> Values:
        if self.components == 1:
            return {"concentration": concentration}
        sticks = [share / sum(shares[m:]) for m, share in enumerate(shares[:-1])]
        return {"concentration": concentration, "split": xp.concatenate(sticks)}

    def shown(self, p: Values) -> Values:
        """``centre`` has the axes (component, variable)."""
        shares = xp.stack(self.shares(p)).swapaxes(-1, -2)
        mass = xp.total(shares)
        return dict(
            zip(NAMES, (mass / self.dim, shares / mass[..., None], p[NAMES[2]]), strict=True)
        )

    def from_shown(
        self, weight: Array, centre: Array, concentration: Array
    ) -> tuple[Values, Array]:
        """The parameters, and whether these meet their constraints."""
        shares = [
            self.dim * weight[..., m, None] * centre[..., m, :] for m in range(self.components)
        ]
        mean: Array = sum(shares)
        off = xp.maximum(abs(mean - 1).max(axis=-1), abs(xp.total(centre) - 1).max(axis=-1))
        valid = (off < TOLERANCE) & (weight > 0).all(axis=-1) & (centre > 0).all(axis=(-1, -2))
        return self.from_shares(shares, concentration), valid

    @classmethod
    def declared(cls, given: Values) -> tuple[Values, dict[str, Any]]:
        if set(given) != set(NAMES):
            raise InputError(f"The {cls.name} family takes {list(NAMES)}, not {list(given)}.")
        weight, centre, concentration = (np.atleast_1d(given[name]) for name in NAMES)
        if centre.ndim < 2 or not centre.shape[-2] == weight.shape[-1] == concentration.shape[-1]:
            raise InputError("Each component needs a weight, a concentration and a row of centre.")
        components, dim = centre.shape[-2:]
        with np.errstate(all="ignore"):
            values, valid = cls([""] * dim, components).from_shown(weight, centre, concentration)
        if not valid.all():
            raise InputError(
                "The weights and centres must be positive, each centre must sum to 1, and their "
                f"weighted mean must be 1/{dim} in every variable."
            )
        return values, {"dim": dim, "components": components}

    def in_order(self, p: Values) -> Values:
        """The same laws, with their components in falling order of the first variable's centre."""
        order = np.argsort(-self.shown(p)["centre"][..., 0], axis=-1)
        shares = np.take_along_axis(np.stack(self.shares(p), -2), order[..., None], -2)
        concentration = np.take_along_axis(p["concentration"], order, -1)
        return self.from_shares(list(np.moveaxis(shares, -2, 0)), concentration)

    def starts(self, chi: np.ndarray) -> list[Values]:
        """Components that lean different ways, or that differ in their concentration."""
        m, found = np.arange(self.components), []
        turns = 2 * np.pi * (m[:, None] / self.components - np.arange(self.dim) / self.dim)
        for lean, phase, spread in [(1, 0.4, 0), (2, 2, 0), (0.2, 1, 2), (0.7, 4, 1), (0.7, 1, -1)]:
            shares = np.exp(lean * np.cos(turns + phase))
            concentration = 5.0 * self.dim * np.exp(spread * (m - m.mean()))
            found.append(self.from_shares(list(shares / shares.sum(axis=0)), concentration))
        return found[: 1 if self.components == 1 else None]

    def _parts(self, p: Values) -> list[tuple[Values, Array]]:
        """Each component is a tilted Dirichlet law, scaled by its shares."""
        return [
            ({"alpha": share * (p["concentration"][..., m] / xp.total(share))[..., None]}, share)
            for m, share in enumerate(self.shares(p))
        ]

    def restrict(self, p: Values, columns: Sequence[int]) -> tuple[Self, Values]:
        part, parts = type(self)([self.names[j] for j in columns], self.components), self._parts(p)
        concentration = xp.stack(
            [xp.total(xp.take(component["alpha"], columns)) for component, _ in parts]
        )
        return part, part.from_shares(
            [xp.take(share, columns) for _, share in parts], concentration
        )

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        if len(above) == self.dim:
            return self._log_interior(p, log_x)
        terms = [
            self._component.log_partial(component, log_x - xp.log(share), above, rule)
            - xp.total(xp.log(xp.take(share, above)))
            for component, share in self._parts(p)
        ]
        return xp.logsumexp(xp.stack(terms))

    def _log_interior(self, p: Values, log_x: Array) -> Array:
        log_radius, terms = xp.logsumexp(log_x), []
        for component, share in self._parts(p):
            alpha = component["alpha"]
            constant = xp.gammaln(xp.total(alpha)) - xp.total(xp.gammaln(alpha))
            kernel = xp.total(alpha * (log_x - log_radius[..., None]))
            terms.append(kernel + (constant + xp.log(xp.total(share))))
        return xp.logsumexp(xp.stack(terms)) - (xp.total(log_x) + log_radius)

    def exponent(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        each = [
            self._component.exponent(component, x / share, rule)
            for component, share in self._parts(p)
        ]
        return np.sum(each, axis=0)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        form = self._component.tail_dependence
        return np.sum(
            [form(component, x / share, rule) for component, share in self._parts(p)], axis=0
        )

    @property
    def n_uniforms(self) -> int:
        return self.dim + 1

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        log_y, taken = np.zeros(1), 0.0
        for component, share in self._parts(p):
            alpha = component["alpha"] + (np.arange(self.dim) == k)
            gammas = [log_gamma_quantile(alpha[..., j], u[:, j + 1]) for j in range(self.dim)]
            log_y = np.where((u[:, 0] >= taken)[..., None], xp.stack(gammas), log_y)
            taken = taken + share[..., k]
        return log_y
