"""The options of ``adjust=``, and the sandwich adjustment."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev.inference.maximum import curvature_adjustment, search_maximum, stretched
from bayesmev.numerics.xp import Values
from bayesmev.samples.angular import AngularSample
from bayesmev.samples.base import Likelihood, Sample

ADJUSTMENTS = ("sandwich", "margins", "tails")


def read_adjust(adjust: Any, sample: Sample) -> list[str]:
    raw = sample._refits_with_margins and sample._separate_tails
    fitted = sample._has_fitted_margins
    if adjust is True:
        helps = {"sandwich": isinstance(sample, AngularSample), "margins": raw, "tails": fitted}
        adjust = [name for name in ADJUSTMENTS if helps[name]]
    several = isinstance(adjust, Iterable) and not isinstance(adjust, str)
    asked = [] if adjust is None or adjust is False else list(adjust) if several else [adjust]
    chosen = {checks.one_of(name, ADJUSTMENTS, "adjustment") for name in asked}
    if "margins" in chosen and not raw:
        raise InputError(
            "adjust='margins' needs raw data whose Pareto margins are fitted before the dependence."
        )
    if "tails" in chosen and not fitted:
        raise InputError("adjust='tails' needs fitted margins, not known or ranked ones.")
    return [
        name for name in ADJUSTMENTS if name in chosen or (name == "sandwich" and sample._composite)
    ]


def sandwich_stretch(likelihood: Likelihood, remedy: str) -> Callable[[Values], Values]:
    """The map of the parameters after which the likelihood has the sandwich's curvature."""
    space = likelihood.space
    if 2 * space.size > len(likelihood.counts):
        raise InputError(
            "The sandwich adjustment needs at least twice as many extreme rows as the "
            f"{space.size} parameters, and has {len(likelihood.counts)}. Use fewer variables, a "
            "simpler family, or lower thresholds."
        )
    maximum, fault = search_maximum(likelihood)
    if fault:
        raise InputError(
            f"The sandwich adjustment needs a smooth maximum. {fault} "
            f"{remedy if maximum.is_spike else 'Try a simpler family.'}"
        )
    block, matrix = np.ix_(maximum.regular, maximum.regular), np.eye(space.size)
    matrix[block] = curvature_adjustment(
        maximum.optimum.curvature[block], maximum.variability[block]
    )
    centre = maximum.optimum.point
    return lambda values: space.values(stretched(space.inverse(values), centre, matrix))
