"""Plots for checking a fit against its data."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesmev._core.errors import InputError
from bayesmev._core.types import Columns
from bayesmev.diagnostics.predictive import predictive_check
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.fits.conditional.fits import ConditionalFit
from bayesmev.margins.limits import LimitedMargin
from bayesmev.margins.margin import Margin, measure_of, survival_of
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.plots.style import (
    BLUE,
    GREY,
    VERMILION,
    axes,
    band,
    chosen,
    data_of,
    dots,
    finish,
    log_axis,
    plain,
)

BAND_DRAWS = 400
MOST_RANKS = 500

MOST_CHECKED = 24


def _margin(fit: Fit, variable: Columns) -> tuple[str, Margin, Margin, np.ndarray, np.ndarray]:
    """A variable's name, central margin, draws of it, and its tail's values and survival ranks."""
    predictive = fitted_of(fit).predictive
    (name,), model = (
        chosen(variable, predictive.context.names, 1),
        max(predictive.models, key=lambda m: m.weight),
    )
    # Under a formula, the rows and the law are those of average conditions.
    margins = predictive.context.margins
    alike = margins.fitted_rows if predictive.context.conditions or margins.regressed else None
    x, centre = (alike or data_of(fit)).column(name), model.centre.margins[name].reference
    y = np.sort(centre.sign * x[~np.isnan(x)])[::-1]
    ranks = np.arange(np.count_nonzero(y > centre.threshold))
    if len(ranks) > MOST_RANKS:
        ranks = np.unique(np.geomspace(1, len(ranks), MOST_RANKS).astype(int) - 1)
    draws = model.draws.margins[name].reference.take(
        np.linspace(0, model.draws.size - 1, BAND_DRAWS).astype(int)[:, None]
    )
    if limits := isinstance(margins, RegressedMargins) and margins.limits.get(name):
        # The values between the limits, in the data's units.
        centre, draws = (replace(limits, masses={}).law(each, {}) for each in (centre, draws))
        y = limits.unscaled(y)
    return name, centre, draws, centre.sign * y[ranks], np.array([ranks + 1, len(y) - ranks])


def marginal_qq(fit: Fit, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A variable's tail against the fitted quantiles, with a 95% predictive band.

    Examples
    --------
    >>> fit = bm.fit_mle(bm.ThresholdExcesses(bm.datasets.load("wavesurge")), "logistic")
    >>> bm.plots.marginal_qq(fit, "wave").get_ylabel()
    'Observed wave (m)'
    """
    (name, centre, draws, observed, (above, below)), ax = _margin(fit, variable), axes(ax)
    fitted = centre.sign * centre.level(measure_of(above / (above + below)))
    chances = np.random.default_rng(0).beta(above, below, (BAND_DRAWS, len(above)))
    lower, upper = np.quantile(
        centre.sign * draws.level(measure_of(chances)), [0.025, 0.975], axis=0
    )
    band(ax, fitted, fitted, lower, upper, "fit, 95% band")
    dots(ax, fitted, observed)
    label = data_of(fit).label(name)
    return finish(ax, f"Tail of {name}", f"Fitted {label}", f"Observed {label}")


def marginal_return_level(fit: Fit, variable: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One variable's return levels over its data, in years if the yearly rate is known.

    Examples
    --------
    >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), per_year=580)
    >>> bm.plots.marginal_return_level(bm.fit_mle(sea, "logistic"), "wave").get_xlabel()
    'Return period (years)'
    """
    (name, centre, draws, observed, (above, below)), ax = _margin(fit, variable), axes(ax)
    rate, size = fitted_of(fit).predictive.context.rates.known([name]), above[0] + below[0]
    # Periods count all the rows, and the law may be of those between the limits alone.
    if rate and isinstance(centre, LimitedMargin):
        rate *= size / np.sum(~np.isnan(data_of(fit).column(name)))
    first = 0.95
    if np.all(np.isfinite(centre.threshold)):
        first = min(float(np.max(survival_of(centre.exponent_measure(centre.threshold)))), first)
    chances = np.geomspace(first, (1 if np.isfinite(centre.known_up_to) else 0.03) / size, 60)
    levels = centre.sign * np.broadcast_to(draws.level(measure_of(chances)), (BAND_DRAWS, 60))
    lower, upper = np.quantile(levels, [0.025, 0.975], axis=0)
    band(
        ax,
        1 / (chances * (rate or 1)),
        centre.sign * centre.level(measure_of(chances)),
        lower,
        upper,
        "fit, 95% band",
    )
    dots(ax, size / (above * (rate or 1)), observed)
    log_axis(ax)
    return finish(
        ax,
        f"Return levels of {name}",
        f"Return period ({'years' if rate else 'observations'})",
        data_of(fit).label(name),
    )


def _predictive(fit: Fit, key: str, label: str, quantile: float | None, ax: Axes | None) -> Axes:
    table, ax = predictive_check(fit, quantile), axes(ax)
    rows = np.arange(len(table))[::-1]
    ax.hlines(
        rows,
        table[f"{key}_lower"],
        table[f"{key}_upper"],
        color=BLUE,
        alpha=0.35,
        linewidth=9,
        label="95% under the fit",
    )
    ax.scatter(table[f"{key}_expected"], rows, marker="|", s=160, color=BLUE, label="expected")
    dots(ax, table[key], rows, s=36)
    ax.set_yticks(rows, [plain(name, 22) for name in table.index])
    ax.set(xlim=(0, None), ylim=(-0.7, len(rows) - 0.3 + 0.25 * max(len(rows), 3)))
    return finish(
        ax, f"Predictive check at the {table.attrs['quantile']:.3g} quantile", label, "Variables"
    )


def predictive_chi(fit: Fit, quantile: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Empirical chi of each pair against its predictive range.

    Examples
    --------
    >>> fit = bm.fit_mle(bm.ThresholdExcesses(bm.datasets.load("wavesurge")), "logistic")
    >>> bm.plots.predictive_chi(fit).get_xlabel()
    'Chi'
    """
    return _predictive(fit, "chi", "Chi", quantile, ax)


def predictive_counts(fit: Fit, quantile: float | None = None, *, ax: Axes | None = None) -> Axes:
    """Counts of joint exceedances against their predictive ranges.

    Examples
    --------
    >>> fit = bm.fit_mle(bm.ThresholdExcesses(bm.datasets.load("wavesurge")), "logistic")
    >>> bm.plots.predictive_counts(fit).get_xlabel()
    'Rows in which all exceed'
    """
    return _predictive(fit, "count", "Rows in which all exceed", quantile, ax)


def conditional_pair(fit: Fit, given: Columns, variable: Columns) -> tuple[str, str]:
    if not isinstance(fit, ConditionalFit):
        raise InputError("This plot needs a fit from bm.conditional.")
    (given,) = chosen(given, fit.given, 1)
    return given, chosen(variable, [name for name in fit.sample.names if name != given], 1)[0]


def conditional_residuals(
    fit: ConditionalFit,
    variable: str | None = None,
    given: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A conditional model's residuals against the conditioning variable. No trend should show.

    Examples
    --------
    >>> fit = bm.conditional.fit_mle(bm.datasets.load("leeds_winter"), "NO")
    >>> bm.plots.conditional_residuals(fit, "O3").get_xlabel()
    'NO (ppb)'
    """
    (given, variable), ax = conditional_pair(fit, given, variable), axes(ax)
    table = fit.residuals()
    table = table[(table["given"] == given) & (table["variable"] == variable)].sort_values(
        "standard_level"
    )
    dots(ax, table["level"], table["residual"], "residuals", color="#555555")
    smooth = table["residual"].rolling(max(len(table) // 4, 5), center=True, min_periods=5).mean()
    ax.plot(table["level"], smooth, color=BLUE, zorder=4, label="running mean")
    ax.axhline(table["residual"].mean(), color=GREY, linestyle=":")
    p_value = fit.independence_test().loc[(given, variable), "p_value"]
    return finish(
        ax,
        f"{variable} given {given} (independence: p = {p_value:.2g})",
        data_of(fit).label(given),
        "Residual",
    )


def check(table: pd.DataFrame | Fit, *, ax: Axes | None = None) -> Axes:
    """The table from :meth:`Fit.check`: storms seen, against the band that the fit expects.

    Of a long table it shows the failures, and the events nearest to failing.

    Examples
    --------
    >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
    >>> bm.plots.check(fit.check()).get_xlabel()
    'Storms in the record'
    """
    table = table.check() if isinstance(table, Fit) else table
    if not isinstance(table, pd.DataFrame) or not {"event", "passed"} <= set(table):
        raise InputError("This plot needs the table from a fit's check().")
    table = table.reset_index(drop=True)
    off = (table["seen"] - table["expected"]).abs() / (table["upper"] - table["lower"] + 1)
    table = table.loc[(off + 1e9 * ~table["passed"]).nlargest(MOST_CHECKED).index].sort_index()
    rows, passed, ax = -np.arange(len(table)), table["passed"].to_numpy(), axes(ax)
    ax.hlines(
        rows, table["lower"], table["upper"], color=BLUE, alpha=0.4, linewidth=4, label="band"
    )
    ax.plot(table["expected"], rows, "|", color=BLUE, markersize=9, label="expected")
    dots(ax, table["seen"][passed], rows[passed], "seen", s=16)
    if not passed.all():
        dots(
            ax,
            table["seen"][~passed],
            rows[~passed],
            "seen, outside",
            color=VERMILION,
            marker="X",
            s=45,
        )
    ax.set_yticks(rows, [plain(event, 40) for event in table["event"]], fontsize=7)
    ax.set_xlim(-0.5, 1.5 * table[["upper", "seen"]].to_numpy().max())
    return finish(ax, "The fit against its own record", "Storms in the record", "")
