"""Opening a saved fit."""

from typing import Any

from bayesmev._core.atomic import as_path
from bayesmev._core.errors import InputError
from bayesmev._core.parts import fronted
from bayesmev._core.types import FilePath
from bayesmev.fits.average import AveragedFit, family_fit
from bayesmev.fits.base import Fit
from bayesmev.fits.clusters.fits import ClusterFit, FitOfRuns
from bayesmev.fits.conditional.fits import ConditionalBayesFit, ConditionalMleFit
from bayesmev.fits.inference.assessed import Assessed
from bayesmev.fits.inference.conditioned import Conditioned
from bayesmev.fits.inference.fitted import FittedModel
from bayesmev.fits.inference.pooled import Pooled
from bayesmev.fits.inference.posterior import Posterior
from bayesmev.fits.saving import schema
from bayesmev.workflow.assess.assess import Assessment
from bayesmev.workflow.grid import storing
from bayesmev.workflow.grid.grid import Grid
from bayesmev.workflow.grid.viewed import Viewed
from bayesmev.workflow.pool.pool import PooledFit

# The models that have classes of their own: for a maximum, and for a posterior.
FRONTS: dict[str, tuple[type[Fit], type[Fit]]] = {
    "conditional": (ConditionalMleFit, ConditionalBayesFit),
    "strings": (ClusterFit, ClusterFit),
}


def load(path: FilePath) -> Any:
    """Open a fit or a grid that its ``save`` wrote, under this or any earlier release.

    The file holds no pickle, so opening it runs no code. The fit's warnings are kept on it, and
    are not raised again.

    Examples
    --------
    >>> w = bm.family("logistic", alpha=0.5, dim=2).rvs(100, random_seed=1)
    >>> fit = bm.fit_mle(bm.Angles(w), "logistic")
    >>> fit.save("fit.nc")
    >>> bm.load("fit.nc").loglik == fit.loglik
    True
    """
    if storing.is_grid(path):
        return fronted(Grid, Viewed(storing.load(path)))
    if as_path(path).suffix == ".zarr" and as_path(path).is_dir():
        raise InputError(f"{str(path)!r} is not a fitted grid. Open data with xarray.open_zarr.")
    fit = schema.load(path)
    if isinstance(fit, Assessed):
        return fronted(Assessment, fit)
    if isinstance(fit, Pooled):
        return fronted(PooledFit, fit)
    if isinstance(fit, Conditioned):
        of_runs = isinstance(fit.fit, FittedModel) and fit.fit.model.kind == "strings"
        return fronted(FitOfRuns if of_runs else Fit, fit)
    if not isinstance(fit, FittedModel):
        return fronted(AveragedFit, fit)
    fronts = FRONTS.get(fit.model.kind)
    return fronted(fronts[isinstance(fit, Posterior)], fit) if fronts else family_fit(fit)
