"""Diagnostics as data: for choosing thresholds and a kind of model, and for checking a fit.

Each has its picture in ``plots``.
"""

from bayesmev.diagnostics.dependence import radial_stability, tail_dependence
from bayesmev.diagnostics.lags import lagged_dependence
from bayesmev.diagnostics.predictive import predictive_check
from bayesmev.diagnostics.thresholds import choose_thresholds, mean_excess, parameter_stability

__all__ = [
    "choose_thresholds",
    "lagged_dependence",
    "mean_excess",
    "parameter_stability",
    "predictive_check",
    "radial_stability",
    "tail_dependence",
]
