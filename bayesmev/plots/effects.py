"""Plots of what covariates do."""

import numpy as np
from matplotlib.axes import Axes

from bayesmev._core import checks
from bayesmev._core.errors import InputError, muted
from bayesmev._core.types import Numbers
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.fits.inference.conditioned import effect_draws, regressed_margins
from bayesmev.margins.margin import survival_of
from bayesmev.plots.style import BLUE, GREY, axes, band, chosen, cloud, dots, finish, plain
from bayesmev.records.covariates import is_missing
from bayesmev.risk.predictive import read_years

CHANGES = {
    "loc": "Change in the location",
    "scale": "Change in the log scale",
    "shape": "Change in the shape",
    "rate": "Change in the logit of the rate",
}
ACROSS = {"trend": "Year", "season": "Fraction of the year", "daily": "Fraction of the day"}


def effect(
    fit: Fit,
    covariate: str | None = None,
    variable: str | None = None,
    parameter: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """How a parameter changes with one covariate, the others at their means, with a 95% band.

    Parameters
    ----------
    fit : Fit
    covariate, variable : str, optional
        Needed where there are several.
    parameter : {"loc", "scale", "shape", "rate"}, optional
        By default the first whose formula has the covariate.

    Examples
    --------
    >>> sample = bm.BlockMaxima(bm.datasets.load("port_pirie"), formula={"loc": "trend"})
    >>> bm.plots.effect(bm.fit_mle(sample)).get_xlabel()
    'Year'
    """
    margins = regressed_margins(fitted_of(fit))
    (variable,), (covariate,) = (
        chosen(variable, margins.names, 1),
        chosen(covariate, margins.used, 1),
    )
    regression, observed = margins.regressions[variable], margins.record.covariates
    having = [
        key for key, d in regression.matrices.items() if any(b.column == covariate for b in d.bases)
    ]
    if not having:
        raise InputError(f"The formula of {variable!r} does not have {covariate!r}.")
    parameter = checks.one_of(parameter or having[0], having, "parameter")
    seen = observed[covariate][
        ~is_missing(observed[covariate]) & ~np.isnan(margins.record.column(variable))
    ]
    is_factor = seen.dtype.kind == "U"
    grid = np.unique(seen) if is_factor else np.linspace(seen.min(), seen.max(), 120)
    matrix = regression.matrices[parameter]
    alone = [
        g
        for g in matrix.groups
        if all(b.column == covariate and b.kind != "missing" for b in g.bases)
    ]
    x = np.hstack([
        g({covariate: grid}) if g in alone else np.zeros((len(grid), len(g.labels)))
        for g in matrix.groups
    ]) * regression.unit_of(parameter)  # fmt: skip
    x *= margins.each[variable].sign ** (parameter == "loc")
    j = margins.names.index(variable)
    point, draws = (
        regression.coefficients(margins.of_variable(v, j))[parameter]
        for v in effect_draws(fitted_of(fit))
    )
    (lower, upper), ax = np.quantile(draws @ x.T, [0.025, 0.975], axis=0), axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    if is_factor:
        ax.vlines(range(len(grid)), lower, upper, color=BLUE)
        dots(ax, np.arange(len(grid)), x @ point, "fit, 95% interval", color=BLUE, s=30)
        ax.set_xticks(range(len(grid)), [plain(level, 14) for level in grid])
    else:
        band(ax, grid, x @ point, lower, upper, "fit, 95% band")
    unit = margins.record.units.get(variable) if parameter == "loc" else None
    label = CHANGES[parameter] + f" ({unit})" * bool(unit)
    return finish(
        ax, f"Effect of {covariate} on {variable}", ACROSS.get(covariate, covariate), label
    )


def return_level_over_time(
    fit: Fit,
    variable: str | None = None,
    years: Numbers = 100,
    until: float | None = None,
    *,
    count: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Return levels under each year's conditions, over the record and on to the year ``until``.

    Examples
    --------
    >>> sample = bm.BlockMaxima(bm.datasets.load("port_pirie"), formula={"loc": "trend"})
    >>> bm.plots.return_level_over_time(bm.fit_mle(sample), until=2020).get_ylabel()
    'sea_level (m)'
    """
    margins = regressed_margins(fitted_of(fit))
    (variable,), record, periods = (
        chosen(variable, margins.names, 1),
        margins.record,
        read_years(years)[0],
    )
    if "trend" not in margins.used:
        raise InputError("This plot needs a formula that has a trend.")
    time = record.covariates["trend"]
    first = time[~np.isnan(record.column(variable))].min()
    last = time.max() if until is None else checks.number(until, "until", first)
    grid, ax = np.linspace(first, last, 7) + 1e-6, axes(ax)
    with muted():
        found = fit.at(time=grid).return_level(variable, periods, count=count)
        ends = found.value.values, found.lower.values, found.upper.values
    cloud(ax, time, record.column(variable))
    for k, period in enumerate(periods.tolist()):
        value, lower, upper = (end[:, k] for end in ends)
        band(ax, grid, value, lower, upper, f"{period:g}-year level, 95% band", k)
    return finish(ax, f"Return levels of {variable} over time", "Year", record.label(variable))


def residual_qq(fit: Fit, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each exceedance or maximum on the exponential scale of its own conditions (Coles 2001).

    The band is where 95% of such residuals lie, for as many as the storms are worth.

    Examples
    --------
    >>> sample = bm.BlockMaxima(bm.datasets.load("port_pirie"), formula={"loc": "trend"})
    >>> bm.plots.residual_qq(bm.fit_mle(sample)).get_ylabel()
    'Residual'
    """
    from scipy import special

    extremes = fitted_of(fit).extremes
    (variable,) = chosen(variable, extremes.margins.names, 1)
    law, y = (
        extremes.margins.each[variable],
        (extremes.margins.source or extremes.record).oriented(variable),
    )
    chances = survival_of(law.exponent_measure(np.sort(y[y > law.threshold])[::-1]))
    start = survival_of(law.exponent_measure(np.nextafter(max(law.threshold, -1e300), np.inf)))
    size, worth = len(chances), 1 / extremes.margins.rate_inflation[extremes.names.index(variable)]
    ranks = np.unique(np.geomspace(1, size, 400).astype(int))
    expected, ax = -np.log(ranks / (size + 1)), axes(ax)
    above, below = (ranks - 1) * worth + 1, (size - ranks) * worth + 1
    lower = -np.log(special.betaincinv(above, below, 0.975))
    upper = -np.log(special.betaincinv(ranks, size - ranks + 1, 0.025))
    upper = np.maximum(upper, -np.log(special.betaincinv(above, below, 0.025)))
    band(ax, expected, expected, lower, upper, "fit, 95% band")
    dots(ax, expected, -np.log(np.maximum(chances[ranks - 1] / start, 1e-12)))
    return finish(ax, f"Residuals of {variable}", "Exponential quantile", "Residual")
