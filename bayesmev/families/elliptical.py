"""What the Hüsler–Reiss and extremal-t families share."""

import numpy as np
from scipy import special

from bayesmev._core.numerics.matrices import Variogram
from bayesmev._core.numerics.orthant import orthant
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family, others


class Elliptical(Family):
    """V and R as sums of normal or Student probabilities, one for each extremal function."""

    most_censored = 5
    most_closed_form = 10
    uses_rule = True

    def seen_from(self, p: Values, log_x: np.ndarray, k: int) -> tuple[Array, Array, Array]:
        """Centred limits, scale matrix and degrees of freedom of the others, given ``k``."""
        raise NotImplementedError

    def _sum(self, p: Values, x: np.ndarray, rule: Rule, sign: int) -> np.ndarray:
        result, log_x = 0 * x[..., 0], np.log(x)
        for k in range(self.dim):
            limits, scale, df = self.seen_from(p, log_x, k)
            result = result + orthant(sign * limits, scale, rule, df) / x[..., k]
        return result

    def exponent(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return self._sum(p, x, rule, 1)

    def tail_dependence(self, p: Values, x: np.ndarray, rule: Rule) -> np.ndarray:
        return self._sum(p, x, rule, -1)

    def first(self, chosen: Array) -> list[int]:
        """The variables in an order that puts ``chosen`` first and ignores the column order."""
        return [*map(int, chosen), *sorted(others(self.dim, chosen), key=self.names.__getitem__)]


def correlate(factor: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Normal vectors with the given Cholesky factors, from rows of uniforms."""
    normal = special.ndtri(u)
    if factor.shape[1] == 1:
        return normal @ factor[:, 0].swapaxes(-1, -2)
    return (factor @ normal[..., None])[..., 0]


def lam_from_chi(chi: np.ndarray) -> np.ndarray:
    """Invert ``chi = 2 - 2 Phi(lam)``, shrinking towards equal values until they are valid."""
    dim = len(chi)
    square = special.ndtri(1 - chi[np.triu_indices(dim, 1)] / 2) ** 2
    for share in (0.0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7):
        lam = np.sqrt((1 - share) * square + share * square.mean())
        spectrum = np.linalg.eigvalsh(Variogram(dim).covariance(lam))
        if spectrum[0] > 0.05 * square.min():
            return lam
    return np.full_like(square, np.sqrt(square.mean()))
