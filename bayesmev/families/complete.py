"""Complete dependence, which only the cluster model offers."""

import numpy as np

from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.xp import Values
from bayesmev.families.base import Family


class CompleteDependence(Family):
    """All the mass at the centre of the simplex."""

    name = "complete"
    title = "complete dependence"
    dims = (1, Family.dims[1])

    def declare(self) -> list:
        return []

    def exponent(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return 1 / x.min(axis=-1)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return 1 / x.max(axis=-1)

    def log_angles(self, p: Values, u: np.ndarray) -> np.ndarray:
        return np.full((1, len(u), self.dim), -np.log(self.dim))
