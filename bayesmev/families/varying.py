"""A family's parameters in other conditions: one change, on their unconstrained scale."""

import numpy as np

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.matrices import Correlation, Variogram
from bayesmev._core.numerics.pairs import pairs_among
from bayesmev._core.numerics.parameters import Parameter
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.families.base import Parametric


def following(family: Parametric) -> list[Parameter]:
    """Those that say how strong dependence is. Degrees of freedom and asymmetries stay."""
    first, *rest = (q for q in family.space if q.name not in family.steady)
    return [first, *(q for q in rest if not q.axis and q.domain == first.domain)]


def scale_of(family: Parametric) -> str:
    """What the change is added to, such as ``logit(alpha)``."""
    moving = following(family)
    domain, names = moving[0].domain, ", ".join(q.name for q in moving)
    link = "logit" if np.isfinite(domain.high) else "log"
    return f"{'atanh' if isinstance(domain, Correlation) else link}({names})"


def varied(family: Parametric, p: Values, change: Array) -> Values:
    """``change`` broadcasts against the parameters' batch axes. Every result is valid."""
    return p | {
        q.name: q.natural(_moved(family, q, q.vector(p[q.name]), change[..., None]))
        for q in following(family)
    }


def _moved(family: Parametric, q: Parameter, value: Array, change: Array) -> Array:
    if isinstance(q.domain, Variogram):
        return value * xp.exp(change)
    if not isinstance(q.domain, Correlation):
        return q.domain.forward(q.domain.inverse(value, {}) + change, {})[0]
    if family.dim == 2:
        return 2 * xp.sigmoid(xp.log1p(value) - xp.log1p(-value) + 2 * change) - 1
    # Partial correlations go by name, so that the order of the columns changes nothing.
    order, domain = np.argsort(family.names), Correlation(family.dim, along_ridge=False)
    partial = domain.inverse(pairs_among(value, family.dim, order.tolist()), {})
    moved = domain.forward(partial - change, {})[0]
    return pairs_among(moved, family.dim, np.argsort(order).tolist())
