"""The GEV and generalised Pareto laws as PyMC distributions."""

from typing import Any

import numpy as np

from bayesmev.distributions.compat import load, random_variable

load("pymc")

import pytensor.tensor as pt
from pymc import Continuous
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import _support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor.random.op import RandomVariable

from bayesmev._core import checks
from bayesmev.distributions.simplex import TensorLike
from bayesmev.distributions.tails import level, reduced, tensor_of
from bayesmev.margins import gpd

# Past this, `log(1 - exp(-exp(-t)))` is `-t` to rounding; and below that, `exp(-t)` overflows.
FAR, NEAREST = 40.0, -700.0


class _TailRV(RandomVariable):
    signature, dtype = "(),(),()->()", "float64"
    # The generator's method that draws the reduced value.
    reduced_law: str

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, mu: Any, sigma: Any, xi: Any, size: Any) -> Any:
        size = np.broadcast(mu, sigma, xi).shape if size is None else size
        t = getattr(rng, cls.reduced_law)(size=size)
        return np.asarray(mu + gpd.excess_at(t, checks.floats(sigma, "sigma", 0), xi))


class GevRV(_TailRV):
    name, reduced_law, _print_name = "gev", "gumbel", ("GEV", r"\operatorname{GEV}")


class GenParetoRV(_TailRV):
    name, reduced_law = "genpareto", "exponential"
    _print_name = ("GenPareto", r"\operatorname{GenPareto}")


def _checked(result: Any, sigma: Any) -> Any:
    return check_parameters(result, sigma > 0, msg="sigma > 0")


def _quantile(p: Any, t: Any, mu: Any, sigma: Any, xi: Any) -> Any:
    found = check_icdf_value(level(t, mu, sigma, xi), p)
    return check_icdf_parameters(found, sigma > 0, msg="sigma > 0")


def _parameters(mu: TensorLike, sigma: TensorLike, xi: TensorLike) -> list:
    return [tensor_of(mu, "mu"), tensor_of(sigma, "sigma"), tensor_of(xi, "xi")]


class GEV(Continuous):
    """Generalised extreme-value distribution, of maxima (Coles 2001, chapter 3).

    Its distribution function is ``exp(-(1 + xi (y - mu) / sigma)**(-1 / xi))``, which is Gumbel's
    at ``xi = 0``. A positive ``xi`` is a heavy tail; SciPy's ``genextreme`` has ``c = -xi``. For
    minima, model their negatives.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        The location, the positive scale and the shape. ``Normal(0, 0.25)`` is a usual prior for
        ``xi``.

    Notes
    -----
    The support has an end point, and the sampler diverges whenever a step takes it past the data.
    ``target_accept=0.99`` mends that for a shape near zero. For a strongly bounded tail, or if the
    sampler finds no start, cut the prior of ``sigma`` where the support stops covering the data::

        least = pm.math.maximum((xi * (mu - peaks)).max(), 0)
        sigma = pm.TruncatedNormal("sigma", 0, 5, lower=least)

    Examples
    --------
    >>> import pymc as pm
    >>> peaks = pm.draw(bm.GEV.dist(30, 2, -0.1), 50, random_seed=1)
    >>> with pm.Model() as model:
    ...     mu, xi = pm.Normal("mu", 30, 10), pm.Normal("xi", 0, 0.25)
    ...     peak = bm.GEV("peak", mu, pm.HalfNormal("sigma", 5), xi, observed=peaks)
    >>> model.observed_RVs
    [peak]
    """

    rv_type = GevRV

    @staticmethod
    def rv_op(*params: Any, **kwargs: Any) -> Any:
        return random_variable(GevRV(), *params, **kwargs)

    @classmethod
    def dist(
        cls, mu: TensorLike = 0.0, sigma: TensorLike = 1.0, xi: TensorLike = 0.0, **kwargs: Any
    ) -> Any:
        return super().dist(_parameters(mu, sigma, xi), **kwargs)

    @staticmethod
    def logp(value: Any, mu: Any, sigma: Any, xi: Any) -> Any:
        t, inside, _, at_end = reduced(value, mu, sigma, xi)
        density = -pt.log(sigma) - (1 + xi) * t - pt.exp(-pt.maximum(t, NEAREST))
        return _checked(pt.where(inside & (t > NEAREST), density, at_end), sigma)

    @staticmethod
    def logcdf(value: Any, mu: Any, sigma: Any, xi: Any) -> Any:
        t, inside, above, _ = reduced(value, mu, sigma, xi)
        within, outside = -pt.exp(-pt.maximum(t, NEAREST)), pt.where(above, 0.0, -np.inf)
        return _checked(pt.where(inside & (t > NEAREST), within, outside), sigma)

    @staticmethod
    def logccdf(value: Any, mu: Any, sigma: Any, xi: Any) -> Any:
        t, inside, above, _ = reduced(value, mu, sigma, xi)
        within = pt.where(t > FAR, -t, pt.log1mexp(-pt.exp(-pt.clip(t, -6.5, FAR))))
        return _checked(pt.where(inside, within, pt.where(above, -np.inf, 0.0)), sigma)

    @staticmethod
    def icdf(value: Any, mu: Any, sigma: Any, xi: Any) -> Any:
        return _quantile(value, -pt.log(-pt.log(value)), mu, sigma, xi)


class GenPareto(Continuous):
    """Generalised Pareto distribution, of values above a threshold (Coles 2001, chapter 4).

    Its survival function is ``(1 + xi (y - mu) / sigma)**(-1 / xi)`` from ``mu`` on, which is
    exponential at ``xi = 0``. A positive ``xi`` is a heavy tail, as in SciPy's ``genpareto``.

    Parameters
    ----------
    mu, sigma, xi : tensor_like
        The threshold, the positive scale and the shape. See :class:`GEV` for advice on sampling.

    Examples
    --------
    >>> import pymc as pm
    >>> waves = bm.datasets.load("wavesurge")["wave"]
    >>> with pm.Model() as model:
    ...     sigma, xi = pm.HalfNormal("sigma", 3), pm.Normal("xi", 0, 0.25)
    ...     wave = bm.GenPareto("wave", 6, sigma, xi, observed=waves[waves > 6])
    >>> model.observed_RVs
    [wave]
    """

    rv_type = GenParetoRV

    @staticmethod
    def rv_op(*params: Any, **kwargs: Any) -> Any:
        return random_variable(GenParetoRV(), *params, **kwargs)

    @classmethod
    def dist(
        cls, mu: TensorLike = 0.0, sigma: TensorLike = 1.0, xi: TensorLike = 0.0, **kwargs: Any
    ) -> Any:
        return super().dist(_parameters(mu, sigma, xi), **kwargs)

    @staticmethod
    def logp(value: Any, mu: Any, sigma: Any, xi: Any) -> Any:
        t, inside, _, at_end = reduced(value, mu, sigma, xi)
        density = pt.where(inside, -pt.log(sigma) - (1 + xi) * t, at_end)
        return _checked(pt.where(value >= mu, density, -np.inf), sigma)

    @staticmethod
    def logcdf(value: Any, mu: Any, sigma: Any, xi: Any) -> Any:
        t, inside, above, _ = reduced(value, mu, sigma, xi)
        within = pt.log1mexp(-pt.where(t > 0, t, 1.0))
        return _checked(pt.where(above, pt.where(inside, within, 0.0), -np.inf), sigma)

    @staticmethod
    def logccdf(value: Any, mu: Any, sigma: Any, xi: Any) -> Any:
        t, inside, above, _ = reduced(value, mu, sigma, xi)
        return _checked(pt.where(above, pt.where(inside, -t, -np.inf), 0.0), sigma)

    @staticmethod
    def icdf(value: Any, mu: Any, sigma: Any, xi: Any) -> Any:
        return _quantile(value, -pt.log1p(-value), mu, sigma, xi)


@_support_point.register(_TailRV)
def _median(op: _TailRV, rv: Any, rng: Any, size: Any, *params: Any) -> Any:
    """The mean may not exist."""
    t = np.log(2) if isinstance(op, GenParetoRV) else -np.log(np.log(2))
    return pt.full(rv.shape, level(t, *params))


class ReducedTransform(Transform):
    """To a standard Gumbel value, or the log of an exponential one, which have no end point."""

    name, ndim_supp = "reduced", 0

    def __init__(self, positive: bool) -> None:
        self.positive = positive

    def forward(self, value: Any, *inputs: Any) -> Any:
        t = reduced(value, *inputs[-3:]).t
        return pt.log(t) if self.positive else t

    def backward(self, value: Any, *inputs: Any) -> Any:
        return level(pt.exp(value) if self.positive else value, *inputs[-3:])

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        sigma, xi = inputs[-2:]
        return pt.log(sigma) + (xi * pt.exp(value) + value if self.positive else xi * value)


@_default_transform.register(_TailRV)
def _transform(op: _TailRV, rv: Any) -> ReducedTransform:
    return ReducedTransform(isinstance(op, GenParetoRV))
