"""What the GEV and generalised Pareto laws share, in PyTensor.

Every unused branch gets a harmless argument, so gradients stay finite outside the support too.
"""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayesmev._core import checks
from bayesmev._core.numerics import xp
from bayesmev.margins import gpd

BOUNDS = {"sigma": (0.0, np.inf), "rate": (0.0, 1.0)}


def tensor_of(value: Any, name: str) -> Any:
    """Plain numbers are checked at once."""
    if not xp.is_symbolic(*(value if isinstance(value, list | tuple) else [value])):
        value = checks.floats(value, name, *BOUNDS.get(name, ()))
    return pt.as_tensor(value).astype("float64")


class Reduced(NamedTuple):
    """``t = log(1 + xi z) / xi`` at ``z = (y - mu) / sigma``, or zero where it is not finite."""

    t: Any
    inside: Any
    above: Any
    # The log density at the upper end point, and minus infinity anywhere else.
    at_end: Any


def reduced(y: Any, mu: Any, sigma: Any, xi: Any) -> Reduced:
    finite = ~pt.isinf(y)
    z = (pt.where(finite, y, mu) - mu) / sigma
    inside = finite & (xi * z > -1)
    limit = pt.where(xi < -1, np.inf, -pt.log(sigma))
    at_end = pt.where(pt.eq(xi * z, -1) & (xi <= -1), limit, -np.inf)
    return Reduced(gpd.reduced(pt.where(inside, z, 0.0), 1.0, xi), inside, y > mu, at_end)


def level(t: Any, mu: Any, sigma: Any, xi: Any) -> Any:
    """The inverse of ``reduced``, whose infinite values are the end points."""
    finite = ~pt.isinf(t)
    safe = pt.where(finite, t, 0.0)
    x = xi * safe
    near = x * x < 1e-8
    far = pt.where(near, 1.0, x)
    ratio = pt.where(near, 1 + x * (1 / 2 + x * (1 / 6 + x / 24)), pt.expm1(far) / far)
    bounded = pt.where(t > 0, xi < 0, xi > 0)
    end = pt.where(bounded, mu - sigma / pt.where(bounded, xi, 1.0), t)
    return pt.where(finite, mu + sigma * safe * ratio, end)
