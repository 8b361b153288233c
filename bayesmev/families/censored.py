"""A family's density on the Fréchet scale, with the variables that are not ``above`` censored."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.points import Rule
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Family


def threshold_exponent(part: Family | None, p: Values, log_z: Array, effort: int) -> Array:
    """V at the thresholds. One variable has no ``part``."""
    if part is None:
        return xp.exp(-log_z[..., 0])
    # Every row multiplies this one number, so it gets the finer rule.
    return part.smooth_exponent(p, log_z, Rule(effort + (effort >= 0)))


def log_limit_intensity(
    part: Family | None, p: Values, log_z: Array, above: Sequence[int], effort: int
) -> Array:
    """Of the Poisson limit (Wadsworth and Tawn 2014)."""
    if part is None:
        return -2.0 * len(above) * log_z[..., 0]
    return part.log_partial(p, log_z, above, Rule(effort))


def log_max_stable_density(
    part: Family | None, p: Values, log_z: Array, above: Sequence[int], effort: int
) -> Array:
    """The derivative of ``exp(-V)``, which is a sum over the partitions of ``above``."""
    if part is None:
        return log_limit_intensity(part, p, log_z, above, effort) - xp.exp(-log_z[..., 0])

    @cache
    def block(chosen: tuple[int, ...]) -> Array:
        if len(chosen) == part.dim:
            return part.log_intensity(p, log_z)
        return part.log_partial(p, log_z, list(chosen), Rule(effort))

    @cache
    def partitions(chosen: tuple[int, ...]) -> Array:
        first, *rest = chosen
        apart = [
            block((first, *along)) + partitions(tuple(j for j in rest if j not in along))
            for size in range(len(rest))
            for along in combinations(rest, size)
        ]
        return xp.logsumexp(xp.stack([*apart, block(chosen)])) if apart else block(chosen)

    first, *rest = (xp.exp(block((j,)) + log_z[..., j]) for j in range(part.dim))
    exponent = sum(rest, first)
    return partitions(tuple(above)) - exponent if len(above) else -exponent
