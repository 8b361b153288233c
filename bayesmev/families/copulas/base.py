"""What every copula provides."""

from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family, Parametric


class Rays(NamedTuple):
    """Rays from the middle of a law outwards. Along each, the chance ``s`` beyond is uniform."""

    # From log s, and the numbers of draws and rays: a function from a variable's position to its
    # value on the standard exponential scale.
    locate: Callable[[np.ndarray, np.ndarray, np.ndarray], Callable[[int], np.ndarray]]
    # Whether every variable grows along every ray.
    rising: bool


class Copula(Parametric):
    """Points are the margins' exponent measures, ``-log F``, which keep both tails precise."""

    # How many plain rays one of its own costs to make and to follow.
    ray_cost: ClassVar[int] = 8

    def log_censored(self, p: Values, measure: Array, above: Sequence[int], rule: Rule) -> Array:
        """Log of the derivative of the copula in the variables ``above``, which may be none."""
        raise NotImplementedError

    def all_above(self, p: Values, measure: np.ndarray, rule: Rule) -> np.ndarray:
        """The chance that every variable is beyond its point, to relative accuracy."""
        raise NotImplementedError

    def eta(self, p: Values) -> np.ndarray:
        """The coefficient of tail dependence of all the variables (Ledford and Tawn 1996)."""
        raise NotImplementedError

    def rays(self, p: Values, size: int, seed: int) -> Rays:
        """So many equally likely rays, for a batch of draws."""
        raise NotImplementedError

    def limit(self) -> Family | None:
        """The family of its extremes, with the same parameters, if its dependence lasts."""
        return None
