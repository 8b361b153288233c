"""One PyMC random variable that serves every family."""

from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc import Continuous, modelcontext
from pymc.distributions import transforms
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.op import RandomVariable

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Values
from bayesmev._core.parts import part_of
from bayesmev._core.types import Numbers, Rows
from bayesmev.distributions.compat import random_variable
from bayesmev.distributions.faces import FaceDensity
from bayesmev.families import family_for, frozen
from bayesmev.families.base import Family
from bayesmev.families.dirichlet_mixture import DirichletMixture
from bayesmev.families.simulation import batch_shape, draw_angles, on_simplex

TensorLike: TypeAlias = pt.TensorVariable | Numbers | Rows


class AngleRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "family")

    def __init__(self, family: Family, **props: Any) -> None:
        self.family = family
        cores = ",".join(f"({q.name})" if q.axis else "()" for q in family.space)
        defaults = {"name": family.name, "signature": f"{cores}->(d)", "dtype": "float64"}
        super().__init__(**{**defaults, **props})
        self._print_name = (type(family).__name__, rf"\operatorname{{{type(family).__name__}}}")

    def named(self, params: Any) -> Values:
        return {q.name: value for q, value in zip(self.family.space, params, strict=True)}

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (self.family.dim,)

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *params, size = arguments
        p = {q.name: q.checked(value) for q, value in zip(self.family.space, params, strict=True)}
        shape = batch_shape(self.family, p) if size is None else tuple(size)
        return draw_angles(self.family, p, shape, rng)


@_logprob.register(AngleRV)
def _logp(op: AngleRV, values: Any, rng: Any, size: Any, *params: Any, **kwargs: Any) -> Any:
    (w,), family, p = values, op.family, op.named(params)
    if not w.ndim or w.type.shape[-1] not in (None, family.dim):
        raise InputError(f"w needs rows of {family.dim} numbers, but has shape {w.type.shape}.")
    if w.type.shape[-1] is None:
        w = CheckAndRaise(InputError, f"w needs rows of {family.dim} numbers.")(
            w, pt.eq(w.shape[-1], family.dim)
        )
    interior = (w > 0).all(axis=-1)
    log_w = pt.log(pt.where(w > 0, w, 1.0))
    on_face = -np.inf
    if family.has_faces and not _surely_interior(w):
        flat = pt.concatenate(
            _with_batch_of(w, [q.vector(p[q.name]) for q in family.space]), axis=-1
        )
        on_face = FaceDensity(family)(_with_batch_of(flat, [w])[0], flat)
    density = pt.where(interior, family.log_intensity(p, log_w) - np.log(family.dim), on_face)
    message = f"{', '.join(p)} valid for the {family.name} family"
    return check_parameters(
        pt.where(on_simplex(w), density, -np.inf), *valid(family, p), msg=message
    )


def valid(family: Family, p: Values) -> list:
    conditions = []
    for q in family.space:
        conditions.append(q.domain.inside(p[q.name]))
        if q.domain.condition:
            conditions.append(q.domain.holds(q.vector(p[q.name]), p))
    return conditions


def _surely_interior(w: Any) -> bool:
    return isinstance(w, Constant) and bool((w.data > 0).all())


def _with_batch_of(other: Any, vectors: list) -> list:
    zero = sum(pt.zeros_like(vector[..., :1], dtype="float64") for vector in [other, *vectors])
    return [vector + zero for vector in vectors]


@_support_point.register(AngleRV)
def _centre(op: AngleRV, rv: Any, *inputs: Any) -> Any:
    return pt.full(rv.shape, 1 / op.family.dim, dtype="float64")


@_default_transform.register(AngleRV)
def _simplex_transform(op: AngleRV, rv: Any) -> Any:
    return transforms.simplex


class _Angle(Continuous):
    rv_type = AngleRV

    @staticmethod
    def rv_op(*params: Any, family: Family, **kwargs: Any) -> Any:
        return random_variable(AngleRV(family), *params, **kwargs)


def angle_dist(family: Family, params: Values, **kwargs: Any) -> Any:
    """The unregistered random variable. Plain numbers are checked at once."""
    tensors = []
    for q in family.space:
        value = params[q.name]
        tensor = pt.as_tensor(value if _has_tensor(value) else q.checked(value)).astype("float64")
        if q.axis:
            tensor = tensor[None] if tensor.ndim == 0 else tensor
            if tensor.type.shape[-1] not in (None, q.size):
                raise InputError(f"{q.name} needs {q.size} values, not {tensor.type.shape[-1]}.")
            tensor = pt.specify_shape(tensor, (*[None] * (tensor.ndim - 1), q.size))
        tensors.append(tensor)
    return _Angle.dist(tensors, family=family, **kwargs)


def observe_angles(family: Family, params: Values, observed: xr.Dataset | None) -> None:
    """Add the angles to the current model, as ``w``."""
    assert observed is not None
    model, w = modelcontext(None), observed["w"]
    model.add_coords({dim: w[dim].values.tolist() for dim in w.dims})
    model.register_rv(
        angle_dist(family, params, size=(len(w),)), "w", observed=w.values, dims=w.dims
    )


def _has_tensor(value: Any) -> bool:
    return xp.is_symbolic(*(value if isinstance(value, list | tuple) else [value]))


def _length(value: Any) -> int:
    """The length of the last axis, evaluated if its type does not tell."""
    if not _has_tensor(value):
        return np.shape(value)[-1] if np.ndim(value) else 1
    tensor = pt.as_tensor(value)
    if tensor.ndim == 0:
        return 1
    return tensor.type.shape[-1] or int(tensor.shape[-1].eval(mode="FAST_COMPILE"))


def mixture_dist(weight: Any, centre: Any, concentration: Any, kwargs: dict[str, Any]) -> Any:
    given = {"weight": weight, "centre": centre, "concentration": concentration}
    kwargs.pop("dim", None)
    if not any(map(_has_tensor, given.values())):
        fixed = part_of(frozen.family(DirichletMixture.name, **given))
        return angle_dist(fixed.family, fixed.values, **kwargs)
    family = DirichletMixture([f"x{j + 1}" for j in range(_length(centre))], _length(weight))
    params, valid = family.from_shown(*(pt.as_tensor(x).astype("float64") for x in given.values()))
    # Outside the constraints the density is zero, as it is for a negative concentration.
    params["concentration"] = pt.where(valid[..., None], params["concentration"], -1.0)
    return angle_dist(family, params, **kwargs)


class AngularDistribution(Continuous):
    """Base of the PyMC distributions: finds the dimension, then defers to ``angle_dist``."""

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        observed, dims = kwargs.get("observed"), kwargs.get("dims")
        if kwargs.get("dim") is None:
            if observed is not None:
                kwargs["dim"] = _length(observed)
            elif dims is not None:
                last = dims if isinstance(dims, str) else dims[-1]
                if last in modelcontext(None).dim_lengths:
                    kwargs["dim"] = int(modelcontext(None).dim_lengths[last].eval())
        if observed is not None and not _has_tensor(observed):
            off = ~on_simplex(np.atleast_2d(np.asarray(observed, dtype=float)))
            if off.any():
                raise InputError(
                    f"Row {np.argmax(off)} of the observed {name!r} is off the simplex: angles "
                    "have no negative or missing entry and sum to 1."
                )
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def _make(cls, name: str, params: Values, kwargs: dict[str, Any]) -> Any:
        dim, shape = kwargs.pop("dim", None), kwargs.get("shape")
        last = shape[-1] if isinstance(shape, tuple | list) and shape else shape
        dim = last if dim is None and isinstance(last, int) else dim
        lengths = {key: _length(value) if dim is None else None for key, value in params.items()}
        family = family_for(name, lengths, dim, kwargs.pop("subsets", None))
        return angle_dist(family, params, **kwargs)
