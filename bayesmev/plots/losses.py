"""The curves of a loss."""

import numpy as np
from matplotlib.axes import Axes

from bayesmev._core.errors import muted
from bayesmev._core.types import Numbers
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.plots.style import axes, band, finish, log_axis
from bayesmev.risk.losses.answers import Loss, both_curves
from bayesmev.risk.predictive import read_years

PERIODS, NAMES = np.geomspace(2, 500, 9), ("costliest storm of the year", "total of the year")


def loss_curve(
    fit: Fit,
    loss: Loss,
    years: Numbers | None = None,
    *,
    cost: str = "worst",
    ax: Axes | None = None,
) -> Axes:
    """The occurrence and aggregate curves of :meth:`Fit.loss_curve`, with their bands.

    Examples
    --------
    >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
    >>> bm.plots.loss_curve(fit, "max(sea_level - 4, 0) * 100").get_ylabel()
    'Loss'
    """
    periods = PERIODS if years is None else read_years(years)[0]
    with muted():
        curves = fitted_of(fit).answer(lambda each: both_curves(each, loss, periods, cost))
        ax = axes(ax)
        for k, (curve, name) in enumerate(zip(curves, NAMES, strict=True)):
            band(ax, periods, curve.value, curve.lower, curve.upper, f"{name}, 95% band", k)
    log_axis(ax)
    return finish(ax, "Loss curves", "Years; a year passes the loss once in so many", "Loss")
