"""The censored likelihood of a max-stable family."""

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.dependence.censored_likelihood import CensoredLikelihood
from bayesmev.families.base import Family


class MaxStableLikelihood(CensoredLikelihood[Family]):
    def _exponent(self, part: Family | None, p: Values, log_z: Array) -> Array:
        if part is None:
            return xp.exp(-log_z[..., 0])
        # Every row multiplies this one number, so it gets the finer rule.
        return part.smooth_exponent(p, log_z, Rule(self._effort + (self._effort >= 0)))

    def _density(self, part: Family | None, p: Values, log_z: Array, above: list[int]) -> Array:
        rule = Rule(self._effort)
        if part is None:
            slope = -2.0 * len(above) * log_z[..., 0]
            return slope - xp.exp(-log_z[..., 0]) if self._exact else slope
        if not self._exact:
            return part.log_partial(p, log_z, above, rule)
        slopes = [part.log_partial(p, log_z, [j], rule) for j in (0, 1)]
        exponent = xp.exp(slopes[0] + log_z[..., 0]) + xp.exp(slopes[1] + log_z[..., 1])
        if len(above) == 2:
            return xp.logaddexp(slopes[0] + slopes[1], part.log_intensity(p, log_z)) - exponent
        return slopes[above[0]] - exponent if above else -exponent
