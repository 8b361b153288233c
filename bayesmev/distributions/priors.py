"""Priors in PyMC: the user's own, and any prior restricted to a parameter's domain."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.parameters import Parameter, Space
from bayesmev._core.numerics.priors import Beta, LogNormal, Prior, Uniform
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.distributions.compat import load, random_variable

pm = load("pymc")

import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.distributions.distribution import _support_point  # noqa: E402
from pymc.distributions.shape_utils import change_dist_size  # noqa: E402
from pymc.distributions.transforms import _default_transform  # noqa: E402
from pymc.logprob.abstract import _logprob  # noqa: E402
from pymc.logprob.transforms import Transform  # noqa: E402
from pytensor.tensor.random.op import RandomVariable  # noqa: E402


class UserPrior(Prior):
    """A ``pm.<Distribution>.dist(...)``, sized to its parameter."""

    external = True

    def __init__(self, parameter: Parameter, given: Any) -> None:
        name, shape = parameter.name, (parameter.size,) if parameter.axis else ()
        op = getattr(getattr(given, "owner", None), "op", None)
        if not hasattr(op, "ndim_supp") or given.name or not given.dtype.startswith("float"):
            raise InputError(
                f"The prior of {name!r} must be an unnamed continuous PyMC distribution, such as "
                "pm.LogNormal.dist(0, 1)."
            )
        actual = tuple(given.shape.eval(mode="FAST_COMPILE").tolist())
        if actual not in ((), shape):
            raise InputError(
                f"The prior of {name!r} has shape {actual}, but the parameter has {shape}."
            )
        self.parameter, self._given, self._expand = (
            parameter,
            given,
            shape if actual != shape else (),
        )

    def dist(self) -> Any:
        """A new copy each time, since a model takes over the variable that it registers."""
        return change_dist_size(self._given, self._expand, expand=True)

    def logpdf(self, value: Array) -> Array:
        return pm.logp(self.dist(), self.parameter.natural(value)).sum()

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        many = change_dist_size(self.dist(), shape[:-1], expand=True)
        return pm.draw(many, random_seed=rng, mode="FAST_COMPILE").reshape(shape)

    def support(self) -> tuple[float, float]:
        dist = self.dist()
        transform = _default_transform(dist.owner.op, dist)
        if transform is None or dist.owner.op.ndim_supp:
            return -np.inf, np.inf
        far = (pt.full(dist.shape, u, dtype="float64") for u in (-700.0, 700.0))
        ends = pt.stack([transform.backward(u, *dist.owner.inputs) for u in far])
        values = ends.eval(mode="FAST_COMPILE")
        values = np.where(np.abs(values) > 1e100, np.copysign(np.inf, values), values)
        values = np.where(np.abs(values) < 1e-100, 0.0, values)
        return float(values.min()), float(values.max())


def with_user_prior(parameter: Parameter, given: Any) -> Parameter:
    """The parameter under the user's prior, with its domain narrowed to where that has mass."""
    prior, domain = UserPrior(parameter, given), parameter.domain
    with np.errstate(all="ignore"):
        low, high = prior.support()
    low, high = max(low, domain.low), min(high, domain.high)
    if low >= high:
        raise InputError(
            f"The prior of {parameter.name!r} has no mass in ({domain.low:g}, {domain.high:g}), "
            "where that parameter lives."
        )
    return replace(
        parameter, prior=prior, domain=Interval(low, high) if domain.entrywise else domain
    )


def compile_priors(parameters: list[Parameter]) -> Callable[[np.ndarray], list[np.ndarray]]:
    """Log density and gradient of the users' priors at their values, joined end to end."""
    flat, space = pt.dvector(), Space(parameters)
    logp = sum(q.prior.logpdf(flat[space.slices[q.name]]) for q in parameters)
    function = pm.compile([flat], [logp, pytensor.grad(logp, flat, disconnected_inputs="ignore")])
    lock = threading.Lock()

    def evaluate(values: np.ndarray) -> list[np.ndarray]:
        with lock:
            return function(values)

    return evaluate


class RestrictedRV(RandomVariable):
    """A prior cut to a domain. Its inputs are a point inside, then what the domain needs."""

    __props__ = (*RandomVariable.__props__, "holder")

    def __init__(self, holder: "DomainTransform", **props: Any) -> None:
        self.holder = holder
        cores = "".join(f",({q.name})" if q.axis else ",()" for q in holder.needs)
        defaults = {"name": "restricted", "signature": f"(n){cores}->(n)", "dtype": "float64"}
        super().__init__(**{**defaults, **props})
        label = f"Restricted{type(holder.parameter.prior).__name__}"
        self._print_name = (label, rf"\operatorname{{{label}}}")

    def rng_fn(self, rng: np.random.Generator, inside: np.ndarray, *rest: Any) -> np.ndarray:
        parameter, (*needed, size) = self.holder.parameter, rest
        shape = (*(inside.shape[:-1] if size is None else size), parameter.size)
        earlier, result = self.holder.earlier(needed), np.full(shape, np.nan)
        for attempt in range(40):
            tries = max(1, min(4 ** (attempt + 2), 2**18 // result.size))
            trial = parameter.prior.draw(rng, (tries, *shape))
            with np.errstate(all="ignore"):
                valid = np.isfinite(parameter.domain.inverse(trial, earlier)).all(axis=-1)
            valid &= parameter.domain.inside(trial).all(axis=-1)
            valid &= parameter.domain.holds(trial, earlier)
            first = np.take_along_axis(trial, valid.argmax(axis=0)[None, ..., None], axis=0)[0]
            result = np.where(np.isnan(result) & valid.any(axis=0)[..., None], first, result)
            if not np.isnan(result).any():
                return result
        raise InputError(
            f"Too little of the prior of {parameter.name!r} is valid to draw from it directly. "
            "Give a narrower prior. Posterior sampling is not affected."
        )


class DomainTransform(Transform):
    name = "unconstrained"
    ndim_supp = 1

    def __init__(self, parameter: Parameter, needs: list[Parameter]) -> None:
        self.parameter, self.needs = parameter, needs

    def earlier(self, inputs: Any) -> Values:
        values = inputs[len(inputs) - len(self.needs) :]
        return {q.name: value for q, value in zip(self.needs, values, strict=True)}

    def forward(self, value: Array, *inputs: Any) -> Array:
        return self.parameter.domain.inverse(value, self.earlier(inputs))

    def backward(self, value: Array, *inputs: Any) -> Array:
        result = self.parameter.domain.forward(value, self.earlier(inputs))[0]
        return pt.specify_shape(result, (*[None] * (result.ndim - 1), self.parameter.size))

    def log_jac_det(self, value: Array, *inputs: Any) -> Array:
        return self.parameter.domain.forward(value, self.earlier(inputs))[1]


@_logprob.register(RestrictedRV)
def _logp(op: RestrictedRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    return op.holder.parameter.prior.logpdf(values[0])


@_support_point.register(RestrictedRV)
def _inside(op: RestrictedRV, rv: Any, rng: Any, size: Any, inside: Any, *needed: Any) -> Any:
    return inside


def add_priors(model: Any, space: Space, inside: Values) -> Values:
    """Register each parameter in a model. ``inside`` is a valid point for all of them."""
    variables: Values = {}
    for q in space:
        # A conditional model's variables leave out the given one, and its margins' do not.
        clash = q.axis in model.coords and tuple(model.coords[q.axis]) != q.labels
        axis = f"all_{q.axis}s" if clash else q.axis
        if axis and axis not in model.coords:
            model.add_coord(axis, list(q.labels))
        dist, transform = _distribution(q, space, inside, variables)
        options = {} if transform is None else {"default_transform": transform}
        variables[q.name] = model.register_rv(dist, q.name, dims=axis and (axis,), **options)
    return variables


def _distribution(q: Parameter, space: Space, inside: Values, variables: Values) -> tuple[Any, Any]:
    prior, domain, shape = q.prior, q.domain, (q.size,) if q.axis else ()
    if isinstance(domain, Interval):
        if isinstance(prior, LogNormal) and domain.low > 0:
            return pm.Truncated.dist(pm.LogNormal.dist(**vars(prior)), domain.low), None
        if isinstance(prior, LogNormal) and np.isfinite(domain.high) and not q.axis:
            return pm.Truncated.dist(pm.LogNormal.dist(**vars(prior)), 0.0, domain.high), None
        if isinstance(prior, LogNormal | Uniform | Beta):
            return getattr(pm, type(prior).__name__).dist(**vars(prior), shape=shape), None
        if isinstance(prior, UserPrior):
            if prior.support() == (domain.low, domain.high):
                return prior.dist(), None
            if not q.axis:
                ends = [end if np.isfinite(end) else None for end in (domain.low, domain.high)]
                return pm.Truncated.dist(prior.dist(), *ends), None
    transform = DomainTransform(q, [other for other in space if other.name in domain.needs])
    needed = [variables[other.name] for other in transform.needs]
    start = np.asarray(inside[q.name], dtype=float)
    return random_variable(RestrictedRV(transform), start, *needed), transform
