"""The Bernstein family's random variable, from the coefficients that users know."""

from typing import Any

import pytensor.tensor as pt

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.parts import part_of
from bayesmev.distributions.simplex import angle_dist
from bayesmev.families import frozen
from bayesmev.families.bernstein import Bernstein


def bernstein_dist(eta: Any, kwargs: dict[str, Any]) -> Any:
    if (dim := kwargs.pop("dim", None)) not in (None, 2):
        raise InputError(f"The {Bernstein.name} family needs exactly 2 variables, not {dim}.")
    if not xp.is_symbolic(*(eta if isinstance(eta, list | tuple) else [eta])):
        fixed = part_of(frozen.family(Bernstein.name, eta=eta))
        return angle_dist(fixed.family, fixed.values, **kwargs)
    eta = pt.atleast_1d(pt.as_tensor(eta)).astype("float64")
    length = eta.type.shape[-1] or int(eta.shape[-1].eval(mode="FAST_COMPILE"))
    family = Bernstein(["x1", "x2"], length)
    params, valid = family.from_shown(eta)
    # Outside the constraints the density is zero, as it is for a negative weight.
    weight = pt.where(valid[..., None], params["weight"], -1.0)
    return angle_dist(family, {"weight": weight}, **kwargs)
