"""Matplotlib plots. Each takes ``ax`` and returns what it drew on.

Colours are from Okabe and Ito's palette, and never the only cue.
"""

from bayesmev.plots.angular import angular_density, pickands
from bayesmev.plots.answers import (
    conditional_extrapolation,
    failure_region,
    return_curve,
    return_level,
    sensitivity,
    waiting_matrix,
)
from bayesmev.plots.checks import (
    check,
    conditional_residuals,
    marginal_qq,
    marginal_return_level,
    predictive_chi,
    predictive_counts,
)
from bayesmev.plots.contours import backtest, contour, record
from bayesmev.plots.effects import effect, residual_qq, return_level_over_time
from bayesmev.plots.grids import grid_map
from bayesmev.plots.losses import loss_curve
from bayesmev.plots.networks import fitted_chi, graph
from bayesmev.plots.populations import populations
from bayesmev.plots.regions import extremal_coefficient, site_map
from bayesmev.plots.thresholds import (
    chi,
    chi_bar,
    eta,
    extremal_index,
    lagged_dependence,
    mean_excess,
    parameter_stability,
    radial_stability,
)
from bayesmev.plots.tides import tide

__all__ = [
    "angular_density",
    "backtest",
    "check",
    "chi",
    "chi_bar",
    "conditional_extrapolation",
    "conditional_residuals",
    "contour",
    "effect",
    "eta",
    "extremal_coefficient",
    "extremal_index",
    "failure_region",
    "fitted_chi",
    "graph",
    "grid_map",
    "lagged_dependence",
    "loss_curve",
    "marginal_qq",
    "marginal_return_level",
    "mean_excess",
    "parameter_stability",
    "pickands",
    "populations",
    "predictive_chi",
    "predictive_counts",
    "radial_stability",
    "record",
    "residual_qq",
    "return_curve",
    "return_level",
    "return_level_over_time",
    "sensitivity",
    "site_map",
    "tide",
    "waiting_matrix",
]
