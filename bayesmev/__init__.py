"""Bayesian multivariate extremes: joint failure probabilities and design levels.

A sample says which data are extreme, a family says how they depend, an engine fits the two, and
every fit answers the same questions in the data's own units, with its uncertainty.

The names in ``__all__``, here and in the listed submodules, are public. All else is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from bayesmev import datasets
from bayesmev._core.errors import FitWarning, InputError
from bayesmev._version import __version__
from bayesmev.families.frozen import FrozenFamily, family
from bayesmev.fits.average import AveragedFit
from bayesmev.fits.base import Fit
from bayesmev.fits.bayes import BayesFit, build_model, fit, from_posterior
from bayesmev.fits.mle import MleFit, fit_mle
from bayesmev.fits.samples.angular import Angles, RadialExcesses
from bayesmev.fits.samples.block_maxima import BlockMaxima
from bayesmev.fits.samples.fit_margins import fit_margins
from bayesmev.fits.samples.margins import Margins
from bayesmev.fits.samples.threshold_excesses import ThresholdExcesses
from bayesmev.records.aligning import align
from bayesmev.records.history.given import Belief, History
from bayesmev.records.tides.skew_surge import skew_surge
from bayesmev.risk.contours.contour import Contour
from bayesmev.risk.estimate import Estimate
from bayesmev.risk.events.objects import Event, all_above, any_above, at_least, region
from bayesmev.risk.losses.period_losses import period_loss_table
from bayesmev.workflow.assess.assess import Assessment, assess, backtest
from bayesmev.workflow.compare.compare import compare
from bayesmev.workflow.compare.nested import likelihood_ratio_test
from bayesmev.workflow.compare.ranking import Ranking
from bayesmev.workflow.compare.screen import screen
from bayesmev.workflow.pool.pool import PooledFit, pool

if TYPE_CHECKING:
    from bayesmev import clusters, conditional, diagnostics, plots, waiting
    from bayesmev.diagnostics.groups import independent_groups
    from bayesmev.distributions.families import (
        AsymmetricLogistic,
        Bernstein,
        Bilogistic,
        DirichletMixture,
        ExtremalSkewT,
        ExtremalT,
        HuslerReiss,
        Logistic,
        NegativeBilogistic,
        NegativeLogistic,
        NestedLogistic,
        PairwiseBeta,
        TiltedDirichlet,
    )
    from bayesmev.distributions.multivariate import Exceedances, MaxStable
    from bayesmev.distributions.univariate import GEV, GenPareto
    from bayesmev.records.readers.reading import read_table
    from bayesmev.workflow.grid.fit_grid import fit_grid
    from bayesmev.workflow.grid.grid import Grid
    from bayesmev.workflow.loading import load

__all__ = [
    "GEV",
    "Angles",
    "Assessment",
    "AsymmetricLogistic",
    "AveragedFit",
    "BayesFit",
    "Belief",
    "Bernstein",
    "Bilogistic",
    "BlockMaxima",
    "Contour",
    "DirichletMixture",
    "Estimate",
    "Event",
    "Exceedances",
    "ExtremalSkewT",
    "ExtremalT",
    "Fit",
    "FitWarning",
    "FrozenFamily",
    "GenPareto",
    "Grid",
    "History",
    "HuslerReiss",
    "InputError",
    "Logistic",
    "Margins",
    "MaxStable",
    "MleFit",
    "NegativeBilogistic",
    "NegativeLogistic",
    "NestedLogistic",
    "PairwiseBeta",
    "PooledFit",
    "RadialExcesses",
    "Ranking",
    "ThresholdExcesses",
    "TiltedDirichlet",
    "__version__",
    "align",
    "all_above",
    "any_above",
    "assess",
    "at_least",
    "backtest",
    "build_model",
    "clusters",
    "compare",
    "conditional",
    "datasets",
    "diagnostics",
    "family",
    "fit",
    "fit_grid",
    "fit_margins",
    "fit_mle",
    "from_posterior",
    "independent_groups",
    "likelihood_ratio_test",
    "load",
    "period_loss_table",
    "plots",
    "pool",
    "read_table",
    "region",
    "screen",
    "skew_surge",
    "waiting",
]

_SUBMODULES = ("clusters", "conditional", "diagnostics", "plots", "waiting")
_HOMES = {
    "read_table": "records.readers.reading",
    **dict.fromkeys(("GEV", "GenPareto"), "distributions.univariate"),
    **dict.fromkeys(("MaxStable", "Exceedances"), "distributions.multivariate"),
    "load": "workflow.loading",
    "fit_grid": "workflow.grid.fit_grid",
    "Grid": "workflow.grid.grid",
    "independent_groups": "diagnostics.groups",
}


def __getattr__(name: str) -> Any:
    """Load PyMC, Matplotlib and the other methods only when they are first needed."""
    if name not in __all__:
        raise AttributeError(f"module 'bayesmev' has no attribute {name!r}")
    if name in _SUBMODULES:
        return _import_module(f"bayesmev.{name}")
    return getattr(_import_module(f"bayesmev.{_HOMES.get(name, 'distributions.families')}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
