"""What every dependence family provides. Nothing outside this package branches on a name."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar, Self

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.parameters import Parameter, Space, pick
from bayesmev._core.numerics.points import MEDIUM, Rule
from bayesmev._core.numerics.xp import Array, Values

ANY = 10**6


class Parametric:
    """A parametric law of dependence, for named variables.

    Methods take the parameter values ``p``, whose batch axes broadcast against those of the
    points. Methods typed ``Array`` are written against ``xp`` and can be differentiated; the rest
    take NumPy arrays.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    dims: ClassVar[tuple[int, int]] = (2, ANY)
    # The most variables for the full censored likelihood, and for closed forms of its chances.
    most_censored: ClassVar[int] = 2
    most_closed_form: ClassVar[int] = ANY
    # Whether those are integrals on quasi-random points, and so have a Monte Carlo error.
    uses_rule: ClassVar[bool] = False
    # What an estimate on the upper edge of a parameter means, if more than independence.
    limits: ClassVar[dict[str, str]] = {}
    # The parameters that never follow a formula in the dependence.
    steady: ClassVar[tuple[str, ...]] = ("nu",)

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.dim = tuple(names), len(names)
        least, most = self.dims
        if not least <= self.dim <= most:
            need = "exactly" if least == most else "at least" if self.dim < least else "at most"
            raise InputError(
                f"The {self.name} family needs {need} {np.clip(self.dim, least, most)} variables, "
                f"not {self.dim}; choose another family, such as 'husler_reiss'."
            )

    @cached_property
    def space(self) -> Space:
        return Space(self.declare())

    def declare(self) -> list[Parameter]:
        """The parameters, with their domains and default priors."""
        raise NotImplementedError

    def starts(self, chi: np.ndarray) -> list[Values]:
        """Starting values, from a matrix of rough pairwise chi inside (0, 1)."""
        raise NotImplementedError

    def far_starts(self) -> list[Values]:
        """Starting values near the other maxima that a small sample can have."""
        return []

    @property
    def pairs(self) -> list[tuple[int, ...]]:
        """Those of a pairwise likelihood."""
        return list(combinations(range(self.dim), 2))

    def prepared(self, p: Values) -> Values:
        """With whatever ``restrict`` would otherwise work out again for each of those."""
        return p

    def restrict(self, p: Values, columns: Sequence[int]) -> tuple[Self, Values]:
        """The law of two or more of the variables, in the order given."""
        return type(self)([self.names[j] for j in columns]), self.select(p, columns)

    def select(self, p: Values, columns: Sequence[int]) -> Values:
        return p


class Family(Parametric):
    """An angular measure of mass one. Points are on the unit Fréchet scale."""

    # Which parameter's length shows the dimension, and whether it counts variables or pairs.
    sized_by: ClassVar[tuple[str, str] | None] = None
    has_faces: ClassVar[bool] = False
    compared_by_default: ClassVar[bool] = True
    # Smaller families inside this one: whether they lie in its "interior" or on a "boundary".
    nests: ClassVar[dict[str, str]] = {}

    @property
    def options(self) -> dict:
        """Keyword arguments that rebuild this family."""
        return {}

    @classmethod
    def declared(cls, given: Values) -> tuple[Values, dict[str, Any]]:
        """From the parameters that users know: the declared ones, and the options they imply."""
        return given, {}

    def shown(self, p: Values) -> Values:
        """The parameters that users know."""
        return p

    def nesting(self, smaller: "Family") -> str | None:
        return self.nests.get(smaller.name)

    def log_partial(self, p: Values, log_x: Array, above: Sequence[int], rule: Rule) -> Array:
        """Log of minus the derivative of V in the variables ``above``, which are in order."""
        raise NotImplementedError

    def log_face(self, p: Values, log_x: np.ndarray, present: Sequence[int]) -> Array:
        """``log_partial`` as the other coordinates go to zero; ``log_x`` ignores them."""
        return np.full(log_x.shape[:-1], xp.LOG_ZERO)

    def exponent(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        """V at ``x``."""
        return self.smooth_exponent(p, np.log(x), rule)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        """R at ``x``."""
        raise NotImplementedError

    @property
    def n_strata(self) -> int:
        return self.dim

    @property
    def n_uniforms(self) -> int:
        """How many uniforms ``log_extremal`` turns into one draw."""
        return self.dim

    def log_extremal(self, p: Values, k: int, u: np.ndarray) -> np.ndarray:
        """Log of the extremal function of stratum ``k``, up to scale, from rows of uniforms."""
        raise NotImplementedError

    def compress(self, log_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted points with the same total log intensity as these, for every parameter."""
        return log_w, np.ones(len(log_w))

    def log_intensity(self, p: Values, log_x: Array) -> Array:
        return self.log_partial(p, log_x, range(self.dim), MEDIUM)

    def smooth_exponent(self, p: Values, log_x: Array, rule: Rule) -> Array:
        """V from its first derivatives, by Euler's theorem for homogeneous functions."""
        slopes = [self.log_partial(p, log_x, [k], rule) + log_x[..., k] for k in range(self.dim)]
        return xp.total(xp.exp(xp.stack(slopes)))

    def log_density_on(self, p: Values, w: np.ndarray, present: Sequence[int]) -> Array:
        """Log angular density of points whose positive coordinates are exactly ``present``."""
        log_w = np.log(np.where(w > 0, w, 1.0))
        if len(present) == self.dim:
            return self.log_intensity(p, log_w) - np.log(self.dim)
        return self.log_face(p, log_w, present) - np.log(self.dim)

    def log_angles(self, p: Values, u: np.ndarray) -> np.ndarray:
        """Logs of exact angles, shape (draws, n, dim), from ``(n, 1 + n_uniforms)`` uniforms.

        The parameters' batch shape is (draws, 1), or (1, n) to give each angle its own.
        """
        draws, per_angle = next(iter(p.values())).shape[:2]
        stratum = (u[:, 0] * self.n_strata).astype(int)
        log_y = np.empty((draws, len(u), self.dim))
        with np.errstate(divide="ignore"):
            for k in np.unique(stratum):
                rows = np.flatnonzero(stratum == k)
                params = pick(p, (slice(None), rows)) if per_angle > 1 else p
                log_y[:, rows] = self.log_extremal(params, int(k), u[rows, 1:])
        return log_y - xp.logsumexp(log_y)[..., None]


def faces(w: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Rows of ``w`` grouped by which entries are positive: (those columns, the rows)."""
    positive = w > 0
    if positive.all():
        return [(np.arange(w.shape[1]), np.arange(len(w)))]
    packed = np.ascontiguousarray(np.packbits(positive, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, group, sizes = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(sizes)[:-1])
    return [(np.flatnonzero(positive[i]), rows) for i, rows in zip(firsts, members, strict=True)]


def mean_chi(chi: np.ndarray) -> np.ndarray:
    return np.asarray(chi[np.triu_indices(len(chi), 1)].mean())


def others(dim: int, chosen: Sequence[int]) -> list[int]:
    return [j for j in range(dim) if j not in chosen]
