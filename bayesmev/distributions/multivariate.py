"""Whole rows as PyMC distributions: a family's dependence, joined to GEV or Pareto margins."""

from typing import Any, ClassVar

import numpy as np

from bayesmev.distributions.compat import load, random_variable

load("pymc")

import pytensor.tensor as pt
from pymc import Continuous
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pymc.util import check_dist_not_registered
from pytensor.tensor.random.op import RandomVariable

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.xp import Values
from bayesmev.distributions.rows import CENSORED, MISSING, SEEN, Batch, in_rows, log_density
from bayesmev.distributions.simplex import AngleRV, TensorLike, valid
from bayesmev.distributions.tails import BOUNDS, level, reduced, tensor_of
from bayesmev.families.base import Family
from bayesmev.families.simulation import batch_shape, draw_log_max_stable
from bayesmev.margins import gpd
from bayesmev.margins.margin import survival_of

# The density of maxima sums over the partitions of the variables, which soon grow too many.
MOST_MAXIMA = 5


class _RowsRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "family", "pairwise")
    # The margins' parameters, which follow the family's. The first is where they are anchored.
    margins: ClassVar[tuple[str, ...]]
    title: ClassVar[str]

    def __init__(self, family: Family, pairwise: bool, **props: Any) -> None:
        self.family, self.pairwise = family, pairwise
        cores = [f"({q.name})" if q.axis else "()" for q in family.space]
        signature = ",".join(cores + ["(d)"] * len(self.margins)) + "->(d)"
        defaults = {"name": self.title.lower(), "signature": signature, "dtype": "float64"}
        super().__init__(**{**defaults, **props})
        self._print_name = (self.title, rf"\operatorname{{{self.title}}}")

    def named(self, params: Any) -> tuple[Values, Values]:
        """The family's, and the margins'."""
        names, split = [q.name for q in self.family.space], -len(self.margins)
        return (
            dict(zip(names, params[:split], strict=True)),
            dict(zip(self.margins, params[split:], strict=True)),
        )

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        (p, m), size = self.named(arguments[:-1]), arguments[-1]
        p = {q.name: q.checked(p[q.name]) for q in self.family.space}
        m = {key: checks.floats(value, key, *BOUNDS.get(key, ())) for key, value in m.items()}
        if size is None:
            shapes = (value.shape[:-1] for value in m.values())
            size = np.broadcast_shapes(batch_shape(self.family, p), *shapes)
        log_z = draw_log_max_stable(self.family, p, tuple(size), rng)
        return m[self.margins[0]] + gpd.excess_at(self.reduced(log_z, m), m["sigma"], m["xi"])

    def reduced(self, log_z: np.ndarray, m: Values) -> np.ndarray:
        return log_z

    def states(self, y: Any, m: Values) -> Any:
        return pt.where(pt.isnan(y), MISSING, SEEN)

    def standardised(self, t: Any, m: Values) -> tuple[Any, Any]:
        """Log Fréchet values and log Jacobians, from reduced values."""
        return t, (1 - m["xi"]) * t - pt.log(m["sigma"])


class MaxStableRV(_RowsRV):
    margins, title = ("mu", "sigma", "xi"), "MaxStable"


class ExceedancesRV(_RowsRV):
    margins, title = ("threshold", "rate", "sigma", "xi"), "Exceedances"

    def reduced(self, log_z: np.ndarray, m: Values) -> np.ndarray:
        return np.maximum(np.log(m["rate"] / survival_of(np.exp(-log_z))), 0.0)

    def states(self, y: Any, m: Values) -> Any:
        return pt.where(pt.isnan(y), MISSING, pt.where(y > m["threshold"], SEEN, CENSORED))

    def standardised(self, t: Any, m: Values) -> tuple[Any, Any]:
        log_survival = pt.log(m["rate"]) - t
        log_z = gpd.log_frechet(log_survival)
        log_pdf = log_survival - m["xi"] * t - pt.log(m["sigma"])
        return log_z, log_pdf + 2 * log_z + pt.exp(-log_z)


@_logprob.register(_RowsRV)
def _logp(op: _RowsRV, values: Any, rng: Any, size: Any, *params: Any, **kwargs: Any) -> Any:
    (y,), (p, m), family = values, op.named(params), op.family
    if not y.ndim or y.type.shape[-1] not in (None, family.dim):
        raise InputError(f"{op.title} needs rows of {family.dim} numbers, not {y.type.shape}.")
    conditions = [*valid(family, p), m["sigma"] > 0]
    conditions += [(m["rate"] > 0) & (m["rate"] < 1)] if "rate" in m else []
    leading = [q.vector(p[q.name])[..., 0] for q in family.space]
    batch = Batch(_shape_of([y[..., 0], *leading, *(x[..., 0] for x in m.values())]))
    y = pt.broadcast_to(y, (*batch.shape, family.dim)).reshape((-1, family.dim))
    p = {q.name: batch.flat(p[q.name], bool(q.axis)) for q in family.space}
    m = {key: batch.flat(x, 1) for key, x in m.items()}

    def standardise(rows: Any, columns: list[int], above: list[int]) -> tuple[Any, Any]:
        here = {key: in_rows(x, 1, rows)[..., columns] for key, x in m.items()}
        if not above:
            return op.standardised(np.zeros(len(columns)), here)[0], 0.0
        seen, anchor = np.isin(range(len(columns)), above), here[op.margins[0]]
        at = reduced(pt.where(seen, y[rows][:, columns], anchor), anchor, here["sigma"], here["xi"])
        log_z, log_jacobian = op.standardised(at.t, here)
        return log_z, pt.where(at.inside.all(axis=-1), log_jacobian[:, above].sum(-1), -np.inf)

    maxima = isinstance(op, MaxStableRV)
    found = log_density(family, p, op.states(y, m), standardise, maxima, op.pairwise)
    found = pt.where(found < xp.LOG_ZERO / 2, -np.inf, found).reshape(batch.shape)
    return check_parameters(found, *conditions, msg=f"{', '.join([*p, *m])} valid")


def _shape_of(arrays: list) -> tuple:
    """Known lengths are plain numbers, so that constant data stay constant."""
    total: Any = sum(pt.zeros_like(x, dtype="float64") for x in arrays)
    return tuple(n or total.shape[k] for k, n in enumerate(total.type.shape))


@_support_point.register(_RowsRV)
def _start(op: _RowsRV, rv: Any, rng: Any, size: Any, *params: Any) -> Any:
    m = op.named(params)[1]
    t = -np.log(np.log(2)) if isinstance(op, MaxStableRV) else 0.0
    return pt.full(rv.shape, level(t, m[op.margins[0]], m["sigma"], m["xi"]))


class _Rows(Continuous):
    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> Any:
        observed = kwargs.get("observed")
        if observed is not None and not xp.is_symbolic(observed):
            masked = isinstance(observed, np.ma.MaskedArray)
            rows = checks.array(observed.astype(float).filled(np.nan) if masked else observed, name)
            if np.isinf(rows).any():
                raise InputError(f"The observed {name!r} hold an infinite value; set it to NaN.")
            # As a constant, PyMC leaves missing values for the density to integrate out.
            kwargs["observed"] = pt.as_tensor(rows)
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def _make(cls, dependence: Any, margins: Values, pairwise: bool, kwargs: dict[str, Any]) -> Any:
        op = getattr(getattr(dependence, "owner", None), "op", None)
        if not isinstance(op, AngleRV):
            raise InputError(
                "dependence must come from a family's dist(), as in bm.Logistic.dist(0.5, dim=2); "
                f"not {checks.shown(dependence)}."
            )
        check_dist_not_registered(dependence)
        family, tensors = op.family, list(op.dist_params(dependence.owner))
        _require_density(family, cls.rv_type, pairwise)
        for key, value in margins.items():
            x = pt.atleast_1d(tensor_of(value, key))
            if x.type.shape[-1] not in (None, 1, family.dim):
                raise InputError(
                    f"The last axis of {key} is for the {family.dim} variables, but has length "
                    f"{x.type.shape[-1]}. For a value in each row, write {key}[:, None]."
                )
            tensors.append(x + np.zeros(family.dim))
        return super().dist(tensors, family=family, pairwise=bool(pairwise), **kwargs)

    @classmethod
    def rv_op(cls, *params: Any, family: Family, pairwise: bool, **kwargs: Any) -> Any:
        return random_variable(cls.rv_type(family, pairwise), *params, **kwargs)


def _require_density(family: Family, kind: type[_RowsRV], pairwise: bool) -> None:
    most = min(family.most_censored, MOST_MAXIMA if kind is MaxStableRV else family.dim)
    if family.most_censored < 2:
        raise InputError(
            f"The {family.name} family has no closed form for V, so it cannot be used in "
            f"{kind.title}. Use it for angles, or choose another."
        )
    if not pairwise and family.dim > most:
        raise InputError(
            f"{kind.title} has the full density of {family.name!r} for up to {most} variables, "
            f"not {family.dim}. Pass pairwise=True."
        )


class MaxStable(_Rows):
    """Maxima of several variables, with GEV margins and a family's dependence (Coles 2001, ch. 8).

    The distribution function is ``exp(-V(z))``, with ``z = (1 + xi (y - mu) / sigma)**(1 / xi)``.
    Missing values are integrated out. Draws are exact (Dombry, Engelke and Oesting 2016).

    Parameters
    ----------
    dependence : unnamed distribution
        From a family's ``dist``, such as ``bm.Logistic.dist(alpha, dim=2)``. Its parameters may
        vary by row.
    mu, sigma, xi : tensor_like
        As for :class:`GEV`. Their last axis is for the variables, and earlier ones for the rows.
    pairwise : bool
        Sums the log densities of all pairs, for more variables than the full density takes, which
        is at most five. That counts each value several times, so the posterior is too narrow.
        :func:`fit` corrects for that, and ``pm.sample`` does not.

    Examples
    --------
    >>> import pymc as pm
    >>> law = bm.MaxStable.dist(bm.Logistic.dist(0.5, dim=2), mu=[10, 3], sigma=[2, 1], xi=0.1)
    >>> pm.draw(law, 40, random_seed=1).shape
    (40, 2)
    """

    rv_type, rv_op = MaxStableRV, vars(_Rows)["rv_op"]

    @classmethod
    def dist(
        cls,
        dependence: Any,
        mu: TensorLike = 0.0,
        sigma: TensorLike = 1.0,
        xi: TensorLike = 0.0,
        *,
        pairwise: bool = False,
        **kwargs: Any,
    ) -> Any:
        return cls._make(dependence, {"mu": mu, "sigma": sigma, "xi": xi}, pairwise, kwargs)


class Exceedances(_Rows):
    """Rows censored at thresholds, with Pareto tails and a family's dependence.

    Give all the rows, the quiet ones too. A value at or below its threshold counts only as that,
    and is drawn as the threshold itself. Missing values are integrated out. Two variables have the
    likelihood of Ledford and Tawn (1996), and more that of Wadsworth and Tawn (2014), as in
    :class:`ThresholdExcesses`. Rows are taken as independent, so keep one row of each storm.

    Parameters
    ----------
    dependence : unnamed distribution
        From a family's ``dist``, such as ``bm.HuslerReiss.dist(lam)``. Its parameters may vary by
        row.
    threshold, rate, sigma, xi : tensor_like
        The threshold, the chance that a row passes it, and the scale and shape of
        :class:`GenPareto`. Their last axis is for the variables, and earlier ones for the rows.
    pairwise : bool
        As for :class:`MaxStable`.

    Examples
    --------
    >>> import pymc as pm
    >>> sea = bm.datasets.load("wavesurge")
    >>> with pm.Model() as model:
    ...     dependence = bm.Logistic.dist(pm.Uniform("alpha"), dim=2)
    ...     sigma, xi = pm.HalfNormal("sigma", [2, 0.2]), pm.Normal("xi", 0, 0.25, shape=2)
    ...     rows = bm.Exceedances("rows", dependence, [6.1, 0.32], 0.05, sigma, xi, observed=sea)
    >>> model.observed_RVs
    [rows]
    """

    rv_type, rv_op = ExceedancesRV, vars(_Rows)["rv_op"]

    @classmethod
    def dist(
        cls,
        dependence: Any,
        threshold: TensorLike,
        rate: TensorLike,
        sigma: TensorLike = 1.0,
        xi: TensorLike = 0.0,
        *,
        pairwise: bool = False,
        **kwargs: Any,
    ) -> Any:
        margins = {"threshold": threshold, "rate": rate, "sigma": sigma, "xi": xi}
        return cls._make(dependence, margins, pairwise, kwargs)
