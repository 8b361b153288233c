"""Plots of what covariates do."""

import numpy as np
from matplotlib.axes import Axes

from bayesmev._core import checks
from bayesmev._core.errors import InputError, muted
from bayesmev._core.types import Numbers
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.fits.inference.conditioned import effect_draws, regressed_margins
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.margin import survival_of
from bayesmev.plots.style import BLUE, GREY, axes, band, chosen, cloud, dots, finish, plain
from bayesmev.records.covariates import is_missing
from bayesmev.risk.predictive import read_years

CHANGES = {
    "scaling": "Change in the log of the level",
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
        Needed where there are several. For the dependence, ``variable`` is as in ``fit.effects``,
        such as ``"rain and surge"``.
    parameter : {"loc", "scale", "shape", "rate", "dependence"}, optional
        By default the first whose formula has the covariate. If no variable is named either, it is
        the dependence, where that follows a formula.

    Examples
    --------
    >>> sample = bm.BlockMaxima(bm.datasets.load("port_pirie"), formula={"loc": "trend"})
    >>> bm.plots.effect(bm.fit_mle(sample)).get_xlabel()
    'Year'
    """
    margins, model = regressed_margins(fitted := fitted_of(fit)), fitted.main.model
    owners = [who for who, _ in model.effect_owners]
    if parameter == "dependence" or (
        owners and (variable in owners or not (variable or parameter))
    ):
        return _of_dependence(fit, covariate, variable, ax)
    if not margins.regressions:
        raise InputError(
            f"Only the dependence has a formula. Leave out parameter=, and take variable= "
            f"from {owners}."
        )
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
    seen = observed[covariate][~np.isnan(margins.record.column(variable))]
    factor = regression.unit_of(parameter) * margins.each[variable].sign ** (parameter == "loc")
    j = margins.names.index(variable)
    point, draws = (
        factor * regression.coefficients(margins.of_variable(v, j))[parameter]
        for v in effect_draws(fitted)
    )
    ax = _curve(regression.matrices[parameter], covariate, seen, point, draws, ax)
    unit = margins.record.units.get(variable) if parameter == "loc" else None
    if parameter == "loc" and regression.limits and regression.limits.rescaled:
        unit = "log of the distance from the limit" + ", negated" * int(margins.signs[j] > 0)
    label = CHANGES[parameter] + f" ({unit})" * bool(unit)
    return finish(
        ax, f"Effect of {covariate} on {variable}", ACROSS.get(covariate, covariate), label
    )


def _of_dependence(fit: Fit, covariate: str | None, owner: str | None, ax: Axes | None) -> Axes:
    model = fitted_of(fit).main.model
    if model.terms is None:
        raise InputError("This fit's dependence is the same in all conditions; see dependence=.")
    scales, columns = dict(model.effect_owners), dict.fromkeys(b.column for b in model.terms.bases)
    (owner,), (covariate,) = chosen(owner, tuple(scales), 1), chosen(covariate, tuple(columns), 1)
    k, seen = list(scales).index(owner), model.extremes.record.covariates[covariate]
    point, draws = (model.effects_of(v)[..., k, :] for v in effect_draws(fitted_of(fit)))
    ax = _curve(model.terms, covariate, seen, point, draws, ax)
    title = f"Effect of {covariate} on the dependence" + f" of {owner}" * (owner != "dependence")
    return finish(ax, title, ACROSS.get(covariate, covariate), f"Change in {scales[owner]}")


def _curve(
    matrix: ModelMatrix,
    covariate: str,
    observed: np.ndarray,
    point: np.ndarray,
    draws: np.ndarray,
    ax: Axes | None,
) -> Axes:
    seen = observed[~is_missing(observed)]
    is_factor = seen.dtype.kind == "U"
    grid = np.unique(seen) if is_factor else np.linspace(seen.min(), seen.max(), 120)
    alone = [
        g
        for g in matrix.groups
        if all(b.column == covariate and b.kind != "missing" for b in g.bases)
    ]
    x = np.hstack([
        g({covariate: grid}) if g in alone else np.zeros((len(grid), len(g.labels)))
        for g in matrix.groups
    ])  # fmt: skip
    (lower, upper), ax = np.quantile(draws @ x.T, [0.025, 0.975], axis=0), axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")
    if is_factor:
        ax.vlines(range(len(grid)), lower, upper, color=BLUE)
        dots(ax, np.arange(len(grid)), x @ point, "fit, 95% interval", color=BLUE, s=30)
        ax.set_xticks(range(len(grid)), [plain(level, 14) for level in grid])
    else:
        band(ax, grid, x @ point, lower, upper, "fit, 95% band")
    return ax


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
        (extremes.margins.fitted_rows or extremes.record).oriented(variable),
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
