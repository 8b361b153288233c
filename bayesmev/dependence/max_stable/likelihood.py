"""The censored likelihood of a max-stable family."""

from bayesmev._core.numerics.xp import Array, Values
from bayesmev.dependence.censored_likelihood import CensoredLikelihood
from bayesmev.families import censored
from bayesmev.families.base import Family


class MaxStableLikelihood(CensoredLikelihood[Family]):
    def _exponent(self, part: Family | None, p: Values, log_z: Array) -> Array:
        return censored.threshold_exponent(part, p, log_z, self._effort)

    def _density(self, part: Family | None, p: Values, log_z: Array, above: list[int]) -> Array:
        formula = censored.log_max_stable_density if self._exact else censored.log_limit_intensity
        return formula(part, p, log_z, [int(j) for j in above], self._effort)
