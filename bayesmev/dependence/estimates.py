"""What a maximum-likelihood search leaves behind, and the warnings that go with it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesmev._core import advice
from bayesmev._core.numerics.matrices import matrix_root
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.points import sobol
from bayesmev._core.numerics.xp import Values
from bayesmev.dependence.extremes import Extremes
from bayesmev.engines.maximum import Maximum
from bayesmev.margins import gpd


@dataclass(frozen=True)
class Criteria:
    loglik: float
    # TIC's effective number of parameters.
    penalty: float
    n_params: int
    n_obs: int
    # Whether the point is a true maximum, and the warnings that only say it is on an edge.
    sound: bool
    edge_warnings: tuple[str, ...]

    @property
    def tic(self) -> float:
        return -2 * self.loglik + 2 * self.penalty

    @property
    def bic(self) -> float:
        return -2 * self.loglik + self.n_params * float(np.log(self.n_obs))

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.n_params


@dataclass(frozen=True)
class Wald:
    """The normal approximation, in the likelihood's unconstrained coordinates."""

    coordinates: np.ndarray
    covariance_root: np.ndarray
    stderr: Values
    hessian_stderr: Values
    # For each variable whose draws give no valid interval, the reason.
    irregular: Mapping[str, str]


@dataclass(frozen=True)
class PointEstimate:
    """Without ``wald``, intervals come from the bootstrap."""

    point: Values
    warnings: tuple[str, ...]
    criteria: Criteria | None = None
    wald: Wald | None = None


def from_maximum(
    extremes: Extremes, maximum: Maximum, fault: str | None, edges: list[str], of_class: list[str]
) -> PointEstimate:
    margins, size = extremes.margins, maximum.space.size
    point, rows = margins.estimate | maximum.values, int(maximum.likelihood.counts.sum())
    inflation = extremes.inflations(maximum.space)
    sandwich = maximum.sandwich * np.sqrt(np.outer(inflation, inflation))
    irregular, stderr = _irregular_margins(extremes.names, point), maximum.errors(sandwich)
    notes = [*of_class, *(margins.joint_warnings(point) if margins.joint else ())]
    if size >= rows:
        notes.append(
            f"There are {size} parameters for {rows} observations, so the sandwich covariance is "
            f"singular and TIC is only a rough guide. {advice.POSTERIOR}"
        )
    remedy = extremes.unbounded_remedy if maximum.is_spike else advice.OTHER_FAMILY
    notes += [f"{fault} Do not use these estimates. {remedy}"] if fault else edges
    if margins.joint:
        notes += irregular.values()
        for key in set(margins.estimate) & set(stderr):
            stderr[key] = np.where(np.isin(extremes.names, list(irregular)), np.nan, stderr[key])
    optimum, plain = maximum.optimum, maximum.errors(maximum.inverse_curvature)
    return PointEstimate(
        point,
        tuple(notes),
        Criteria(
            optimum.value, float(maximum.penalties @ inflation), size, rows, not fault, tuple(edges)
        ),
        Wald(optimum.point, matrix_root(sandwich), stderr, plain, irregular),
    )


def with_derived(
    found: PointEstimate, space: Space, derive: Callable[[Values], Values]
) -> PointEstimate:
    """With functions of the parameters, whose errors come from normal draws around the estimate."""
    wald = found.wald
    assert wald is not None
    u = wald.coordinates + special.ndtri(sobol(512, space.size)) @ wald.covariance_root.T
    draws = derive(space.draws(np.clip(u, *space.search_box.T)))
    stderr = {name: value.std(axis=0) for name, value in draws.items()} | wald.stderr
    return replace(found, point=derive(found.point), wald=replace(wald, stderr=stderr))


def _irregular_margins(names: tuple[str, ...], point: Values) -> dict[str, str]:
    shapes = zip(names, point.get("shape", np.zeros(len(names))), strict=True)
    return {
        name: f"There is no interval for answers about {name!r}: its shape, {shape:.2f}, is "
        f"below {gpd.REGULAR_SHAPE}. {advice.POSTERIOR}"
        for name, shape in shapes
        if shape < gpd.REGULAR_SHAPE
    }


def edge_warnings(maximum: Maximum, limits: Mapping[str, str], name: str) -> list[str]:
    notes, space, optimum = [], maximum.space, maximum.optimum
    flat, loose = space.flatten(maximum.values), []
    for q in space:
        for position in np.flatnonzero(~maximum.regular[space.slices[q.name]]):
            at = space.slices[q.name].start + position
            if q.name in limits and optimum.point[at] > 0:
                notes.append(f"The {name} fit has no interior maximum: {limits[q.name]}.")
            else:
                loose.append(f"{q.entries[position]} ({flat[at]:.4g})")
    if loose:
        notes.append(
            f"The {name} fit has no interior maximum in {', '.join(loose[:6])}"
            f"{', ...' if len(loose) > 6 else ''}: the estimate is at the edge of its range, or "
            "the data do not pin it down. It has no standard error, and intervals hold it fixed. "
            f"{advice.POSTERIOR}"
        )
    return notes
