"""Maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesmev._core import advice, checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import announce
from bayesmev.families import make_family
from bayesmev.families.base import Family
from bayesmev.inference.family_fit import FamilyFit
from bayesmev.inference.maximum import Maximum, find_maximum, search_maximum
from bayesmev.inference.resampling import replicates, resample_rows
from bayesmev.margins import gpd, uncertainty
from bayesmev.numerics.points import sobol
from bayesmev.numerics.xp import Values
from bayesmev.samples.base import Sample, require_sample

WALD_DRAWS = 1024


class MleFit(FamilyFit):
    """A maximum-likelihood fit, from :func:`fit_mle`. See :class:`Fit` for what all fits share.

    Intervals come from normal draws with the sandwich covariance, margins included.

    Attributes
    ----------
    sample, family, frozen
    loglik : float
    tic, bic, aic : float
        ``-2 loglik`` plus ``2 tr(K inv(J))``, ``p log(m)`` or ``2 p``; smaller is better.
    hessian_stderr : xarray.Dataset
        Errors from the Hessian alone, as most other packages report them.

    Examples
    --------
    >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), {"wave": 6.1, "surge": 0.32})
    >>> round(-2 * bm.fit_mle(sea, "logistic").loglik, 2)
    2025.25
    """

    _kind = "mle"

    @property
    def loglik(self) -> float:
        return self._state["loglik"]

    @property
    def tic(self) -> float:
        return -2 * self.loglik + 2 * self._state["penalty"]

    @property
    def bic(self) -> float:
        return -2 * self.loglik + self._state["n_params"] * float(np.log(self._state["n_obs"]))

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self._state["n_params"]

    @property
    def params(self) -> xr.Dataset:
        return self._dataset(self._state["point"])

    @cached_property
    def _margin_errors(self) -> Values:
        return (
            {} if self.sample.margins is None else uncertainty.standard_errors(self.sample.margins)
        )

    @property
    def stderr(self) -> xr.Dataset:
        return self._dataset({**self._margin_errors, **self._state["stderr"]}, spread=True)

    @property
    def hessian_stderr(self) -> xr.Dataset:
        errors = self._state["hessian_stderr"]
        return self._dataset(errors, spread=True)[list(errors)]

    @cached_property
    def _draws(self) -> Values:
        if "draws" in self._state:
            return self._state["draws"]
        sample, space = self.sample, self.sample._likelihood(self._family, False).space
        extra = 3 * len(sample.names) if sample.margins and sample.margins._tails else 0
        normal = special.ndtri(sobol(WALD_DRAWS, space.size + extra))
        u = self._state["coordinates"] + normal[:, : space.size] @ self._state["covariance_root"].T
        u = np.clip(u, *space.search_box.T)
        margins = uncertainty.wald_draws(sample.margins, normal[:, space.size :]) if extra else {}
        return {**margins, **space.draws(u)}

    def bootstrap(
        self,
        n: int = 200,
        *,
        block: int = 1,
        random_seed: Seed = None,
        executor: Any = None,
        progressbar: bool = True,
    ) -> "MleFit":
        """The same fit, with errors and intervals from refits to resampled rows (Efron 1979).

        Each refit repeats the margins and the choice of extreme rows, at the same thresholds.

        Parameters
        ----------
        n : int
            The number of refits.
        block : int
            Resample runs of this many rows, for data that cluster in time.
        random_seed : int or Generator, optional
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
        progressbar : bool

        Examples
        --------
        >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), quantile=0.95)
        >>> fit = bm.fit_mle(sea, "logistic").bootstrap(20, random_seed=1)
        >>> fit.chi().draws.sizes["draw"]
        20
        """
        block = checks.count(block, "block", 1, max(1, self.sample.n_rows // 4))
        refit: Callable = _Refit(self.sample, self._family, block)
        found, notes = replicates(refit, n, random_seed, executor, progressbar)
        draws = {key: np.array([values[key] for values in found]) for key in found[0]}
        sample = self.sample
        if sample.margins and sample.margins._tails and not sample._own_margins:
            normal = checks.generator(random_seed).standard_normal(
                (len(found), 3 * len(sample.names))
            )
            draws |= uncertainty.wald_draws(sample.margins, normal)
        stderr = {key: value.std(axis=0, ddof=1) for key, value in draws.items()}
        changes = {"draws": draws, "stderr": stderr, "irregular": {}, "bootstrap": len(found)}
        return MleFit(
            sample, {**self._state, **changes, "warnings": [*self.warnings, *announce(notes)]}
        )

    @property
    def _title(self) -> str:
        return f"{self._family.title} fit by maximum {self.sample._kind} likelihood"

    def _facts(self) -> dict[str, str]:
        refits = self._state.get("bootstrap")
        return {
            **super()._facts(),
            "criteria": f"log-likelihood {self.loglik:.2f}, TIC {self.tic:.2f}, BIC {self.bic:.2f}",
            "errors": f"{refits} bootstrap refits" if refits else "sandwich",
        }


@dataclass(frozen=True)
class _Refit:
    sample: Sample
    family: Family
    block: int

    def __call__(self, rng: np.random.Generator) -> Values:
        table = self.sample._table
        again = self.sample._remade(table.rows(resample_rows(len(table.values), self.block, rng)))
        return point_estimate(again, find_maximum(again._likelihood(self.family, False)))


def point_estimate(sample: Sample, maximum: Maximum) -> Values:
    return {**(sample.margins._values if sample.margins else {}), **maximum.values}


def fit_mle(sample: Sample, family: str, *, subsets: Any = None) -> MleFit:
    """Fit a dependence family by maximum likelihood. No starting values are needed.

    Errors are from the sandwich ``inv(J) K inv(J)``, and TIC follows Takeuchi (1976).

    Parameters
    ----------
    sample : RadialExcesses, Angles, ThresholdExcesses or BlockMaxima
    family : str
        See :func:`family` for the names.
    subsets : list of lists of str, optional
        The dependent subsets of the asymmetric logistic family.

    Returns
    -------
    MleFit

    Examples
    --------
    >>> air = bm.datasets.load("leeds_winter")[["PM10", "NO", "SO2"]]
    >>> fit = bm.fit_mle(bm.RadialExcesses(air, k=100, margin_quantile=0.7), "husler_reiss")
    >>> fit.params["lam"].round(2).values
    array([0.68, 0.91, 0.99])
    """
    definition = make_family(family, require_sample(sample).names, subsets)
    maximum, fault = search_maximum(sample._likelihood(definition, False))
    point = point_estimate(sample, maximum)
    irregular = _irregular_margins(sample, point)
    own = [*sample._model_doubts, *sample._joint_doubts(point), *_size_doubts(maximum)]
    remedy = sample._unbounded_remedy if maximum.is_spike else advice.OTHER_FAMILY
    edges = [] if fault else _edge_doubts(maximum, definition)
    own += [f"{fault} Do not use these estimates. {remedy}"] if fault else edges
    if sample._joint:
        own += irregular.values()
    stderr = maximum.errors(maximum.sandwich)
    for key in ("loc", "scale", "shape") if sample._joint else ():
        if key in stderr:
            stderr[key] = np.where(np.isin(sample.names, list(irregular)), np.nan, stderr[key])
    state = {
        "family": definition.name,
        "family_options": definition.options,
        "point": point,
        "coordinates": maximum.optimum.point,
        "covariance_root": uncertainty.matrix_root(maximum.sandwich),
        "stderr": stderr,
        "hessian_stderr": maximum.errors(maximum.inverse_curvature),
        "loglik": maximum.optimum.value,
        "penalty": maximum.penalty,
        "n_params": maximum.space.size,
        "n_obs": int(maximum.likelihood.counts.sum()),
        "irregular": irregular,
        "sound": not fault,
        "edges": edges,
        "warnings": [*sample.warnings, *announce(own)],
    }
    return MleFit(sample, state)


def _irregular_margins(sample: Sample, point: Values) -> dict[str, str]:
    shapes = zip(sample.names, point.get("shape", np.zeros(len(sample.names))), strict=True)
    return {
        name: f"There is no Wald interval for answers about {name!r}: its shape, {shape:.2f}, is "
        f"below {gpd.REGULAR_SHAPE}. {advice.POSTERIOR}"
        for name, shape in shapes
        if shape < gpd.REGULAR_SHAPE
    }


def _edge_doubts(maximum: Maximum, family: Family) -> list[str]:
    notes, space, optimum = [], maximum.space, maximum.optimum
    flat, loose = space.flatten(maximum.values), []
    for q in space:
        for position in np.flatnonzero(~maximum.regular[space.slices[q.name]]):
            at = space.slices[q.name].start + position
            if q.name in family.limits and optimum.point[at] > 0:
                notes.append(
                    f"The {family.name} fit has no interior maximum: {family.limits[q.name]}."
                )
            else:
                loose.append(f"{q.entries[position]} ({flat[at]:.4g})")
    if loose:
        notes.append(
            f"The {family.name} fit has no interior maximum in {', '.join(loose[:6])}"
            f"{', ...' if len(loose) > 6 else ''}: the estimate is at the edge of its range, or "
            "the data do not pin it down. It has no standard error, and intervals hold it fixed. "
            f"{advice.POSTERIOR}"
        )
    return notes


def _size_doubts(maximum: Maximum) -> list[str]:
    size, rows = maximum.space.size, maximum.likelihood.counts.sum()
    return [
        f"There are {size} parameters for {rows:.0f} observations, so the sandwich covariance is "
        f"singular and TIC is only a rough guide. {advice.POSTERIOR}"
    ] * bool(size >= rows)
