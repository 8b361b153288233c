"""What the coverage studies share: a short chain, and an interval set against the truth."""

from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

from bayesmev._core.parts import fronted, part_of
from bayesmev.dependence.conditional_copula import sampling
from bayesmev.risk import path_estimator as estimator

SAMPLER = {"draws": 200, "tune": 100, "chains": 1, "progressbar": False}


@contextmanager
def rough_integrals():
    """Integrate to a few percent, which is plenty beside intervals that span a factor of ten."""
    with (
        mock.patch.object(estimator, "TARGET_ERROR", 0.01),
        mock.patch.multiple(sampling, TARGET_ERROR=0.05, FIRST=2**15),
    ):
        yield


def readjusted(fit, adjustments):
    """The same posterior under adjustments that act on questions alone, without sampling again."""
    return fronted(type(fit), replace(part_of(fit), adjust=tuple(adjustments)))


def with_tails_in_step(fit):
    return readjusted(fit, [*part_of(fit).adjust, "tails"])


def scored(answer, truth):
    """The answer and its 95% interval, over the truth."""
    # Between the prob quantiles of n draws lies only prob (n - 1) / (n + 1) of the posterior, on
    # average. Making that up gives the coverage of a chain of the default length.
    n = answer.draws.size
    # A level's end is NaN where it lies below every level.
    lower, upper = np.nan_to_num(answer.interval(0.95 * (n + 1) / (n - 1)), posinf=1e100) / truth
    return {"ratio": answer.value / truth, "lower": lower, "upper": upper}


def outcomes(runs):
    """Adds whether each interval is ``too_low`` or ``covered``. A refusal covers nothing."""
    return runs.assign(
        too_low=runs["upper"] < 1, covered=(runs["lower"] <= 1) & (runs["upper"] >= 1)
    )


def interval_score(runs):
    """On the log scale, for 95% intervals (Gneiting and Raftery 2007). Smaller is better.

    An end counts as at most a millionfold from the truth, since one of zero would decide the mean.
    """
    lower, upper = (np.log(runs[end].clip(1e-6, 1e6)) for end in ("lower", "upper"))
    return upper - lower + 40 * (lower.clip(lower=0) - upper.clip(upper=0))
