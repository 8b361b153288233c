"""Conditional extremes (Heffernan and Tawn 2004), for dependence that may fade."""

from bayesmev.fits.conditional.engines import build_model, fit, fit_mle
from bayesmev.fits.conditional.fits import ConditionalBayesFit, ConditionalFit, ConditionalMleFit

__all__ = [
    "ConditionalBayesFit",
    "ConditionalFit",
    "ConditionalMleFit",
    "build_model",
    "fit",
    "fit_mle",
]
