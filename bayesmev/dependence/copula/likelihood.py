"""The censored likelihood of a copula (Ledford and Tawn 1996; Bortot, Coles and Tawn 2000)."""

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.dependence.censored_likelihood import CensoredLikelihood
from bayesmev.families.copulas.base import Copula


class CopulaLikelihood(CensoredLikelihood[Copula]):
    always_exact = True

    def _density(self, part: Copula | None, p: Values, log_z: Array, above: list[int]) -> Array:
        measure = xp.exp(-log_z)
        of_margins = sum(-2 * log_z[..., j] - measure[..., j] for j in above)
        if part is None:
            return of_margins if above else -measure[..., 0]
        return of_margins + part.log_censored(p, measure, above, Rule(self._effort))
