"""Generalised Pareto formulas, which the GEV shares (Coles 2001, chapters 3 and 4)."""

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Domain, Interval
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.priors import Beta, LogNormal, Normal
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.tuning import LOG_SCALE_SD, SHAPE_SD

SHAPE = Interval(-1.0, np.inf, search=(-7.0, 2.5))
SHAPE_PRIOR = Normal(0.0, SHAPE_SD)
# Below this shape the likelihood is not regular and Wald intervals fail (Smith 1985).
REGULAR_SHAPE = -0.5


def reduced(excess: Array, scale: Array, shape: Array) -> Array:
    """``log(1 + shape y) / shape`` at ``y = excess / scale``; huge outside the support.

    This is minus the Pareto log survival function, and the log Fréchet value of a GEV.
    """
    y = excess / scale
    inside = shape * y > -1.0
    value = y * xp.log1p_ratio(xp.where(inside, shape * y, 0.0))
    return xp.where(inside, value, xp.where(y > 0.0, -xp.LOG_ZERO, xp.LOG_ZERO))


def excess_at(
    reduced_value: np.ndarray, scale: np.ndarray | float, shape: np.ndarray | float
) -> np.ndarray:
    """The inverse of ``reduced``."""
    shape = np.where(shape == 0, 1e-100, shape)
    with np.errstate(over="ignore"):
        return np.expm1(shape * reduced_value) * (scale / shape)


def log_frechet(log_survival: Array) -> Array:
    return -log_survival - xp.log(xp.log1p_ratio(-xp.exp(log_survival)))


def log_density(excess: Array, scale: Array, shape: Array) -> Array:
    inside = -xp.log(scale) - (1 + shape) * reduced(excess, scale, shape)
    return xp.where(shape * excess / scale < -1.0, -np.inf, inside)


class ScaleCovering(Domain):
    """Scales for which the support covers the data, from ``start`` to ``start + span``.

    The coordinate is the log geometric mean of the local scales at the two ends. It is smooth
    through shape zero and has no wall for a sampler to hit.
    """

    low = 0.0

    def __init__(self, span: np.ndarray, unit: np.ndarray, start: np.ndarray | None = None) -> None:
        self.span, self.unit, self.start = span, unit, start
        self.needs = ("shape",) if start is None else ("loc", "shape")

    def _offset(self, earlier: Values) -> Array:
        return 0.0 if self.start is None else earlier["shape"] * (earlier["loc"] - self.start)

    def forward(self, u: Array, earlier: Values) -> tuple[Array, Array]:
        rise, product = earlier["shape"] * (self.span / self.unit), xp.exp(2 * u)
        root = xp.sqrt(rise * rise + 4 * product)
        # One test picks the sign and the branch, or the slope at shape zero would be the other's.
        larger = (root + xp.where(rise > 0.0, rise, -rise)) / 2
        at_start = xp.where(rise > 0.0, product / larger, larger) * self.unit
        log_jacobian = xp.total(2 * u - xp.log(root) + np.log(2 * self.unit))
        return at_start + self._offset(earlier), log_jacobian

    def inverse(self, value: Array, earlier: Values) -> Array:
        at_start = (value - self._offset(earlier)) / self.unit
        return (
            xp.log(at_start) + xp.log(at_start + earlier["shape"] * (self.span / self.unit))
        ) / 2


def tail_parameters(names: tuple[str, ...], excesses: list[np.ndarray]) -> list[Parameter]:
    """Shape and scale of each variable's tail, with the default priors."""
    unit = np.array([np.median(excess) for excess in excesses])
    span = np.array([excess.max() for excess in excesses])
    prior = LogNormal(np.log(unit), LOG_SCALE_SD)
    return [
        Parameter("shape", SHAPE, SHAPE_PRIOR, "variable", names),
        Parameter("scale", ScaleCovering(span, unit), prior, "variable", names),
    ]


def rate_parameter(names: tuple[str, ...]) -> Parameter:
    return Parameter("rate", Interval(0.0, 1.0), Beta(0.5, 0.5), "variable", names)
