"""The report's pictures, as data that the page can hold."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmev import plots
from bayesmev._core.errors import InputError
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.dependence.spatial.model import SitesModel
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.fits.inference.pooled import region_of
from bayesmev.fits.reporting import Asking
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.plots.style import SIZE, plain
from bayesmev.records.tides.covariates import tidal, tide_of
from bayesmev.workflow.report.naming import Naming

MOST_PANELS, MOST_SIMULATED = 6, 10
BACKTEST = "Each dot should lie on its bar, all but about one in twenty."
CHECK = "Each dot should lie on its bar. To its right, the fit understates the risk."
Drawing = tuple[str, Callable]


@dataclass(frozen=True)
class Picture:
    caption: str
    # Base64 PNG, or nothing, in which case the caption says why.
    png: str

    def reworded(self, say: Callable[[str], str]) -> "Picture":
        return self if self.png else Picture(say(self.caption), "")


def render(naming: Naming, drawing: Drawing) -> Picture:
    caption, draw = drawing
    figure, buffer = Figure(SIZE, layout="constrained"), io.BytesIO()
    try:
        naming.relabel(draw(ax=figure.add_subplot()))
    except InputError as error:
        return Picture(f"Not drawn. {error}", "")
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return Picture(caption, base64.b64encode(buffer.getvalue()).decode())


def of_answers(fit: Fit, asking: Asking) -> list[Drawing]:
    extremes = fitted_of(fit).extremes
    drawings: list[Drawing] = [
        (
            "The crosses are simulated outcomes in the event, and the dots are the record.",
            partial(plots.failure_region, fit, event),
        )
        for event in asking.events[:MOST_PANELS]
        if 1 < len(extremes.names) <= MOST_SIMULATED
    ]
    for asked in (asked for asked in asking.levels[:MOST_PANELS] if asked.get("given") is None):
        more = {key: asked.get(key) for key in ("joint_with", "count")}
        draw = partial(plots.return_level, fit, asked["variable"], **more)
        caption = "The dots are the record's largest events, which should lie near the band."
        if _by_population(fit) and not any(more.values()):
            draw = partial(plots.populations, fit, asked["variable"])
            caption += " The rates of the kinds of storm add up to the whole."
        drawings.append((caption, draw))
    if (region := region_of(fitted_of(fit))) and len(region.sites.coordinates) == 2:
        drawings.append(("Each site's level.", partial(plots.site_map, fit)))
        drawings.append(("How uncertain it is.", partial(plots.site_map, fit, uncertainty=True)))
    for asked in asking.losses[:MOST_PANELS]:
        draw = partial(plots.loss_curve, fit, asked["loss"], cost=asked.get("cost", "worst"))
        drawings.append(("What a bad year costs: its costliest storm, and all its storms.", draw))
    return drawings


def _by_population(fit: Fit) -> bool:
    predictive = fitted_of(fit).predictive
    return bool(predictive.populations and not predictive.context.population)


def _of_tides(fit: Fit) -> list[Drawing]:
    record = fitted_of(fit).predictive.context.record
    drawings: list[Drawing] = []
    for name in tidal(record)[:MOST_PANELS] if record is not None else ():
        assert record is not None
        level, sign = record.column(name), record.signs[record.names.index(name)]
        tide = sign * record.covariates[tide_of(name)]
        tide = tide + np.nanmean(level - tide)
        table = pd.DataFrame({"level": level, "tide": tide, "surge": level - tide}, record.index)
        draw = partial(_draw_tide, table.dropna(), record.label(name))
        drawings += [("The highest level, and the tides around it.", draw)] * (
            record.index.dtype.kind == "M"
        )
    return drawings


def _draw_tide(table: pd.DataFrame, label: str, ax: Axes) -> Axes:
    plots.tide(table, ax=ax).set_ylabel(plain(label))
    return ax


def of_record(fit: Fit) -> list[Drawing]:
    margins = fitted_of(fit).main.extremes.margins
    drawings: list[Drawing] = [
        ("The tail is learnt from these storms.", partial(plots.record, fit, name))
        for name in margins.names[:MOST_PANELS]
    ]
    drawings += _of_tides(fit)
    effects = dict.fromkeys(
        (basis.column, name)
        for name, regression in (
            margins.regressions.items() if isinstance(margins, RegressedMargins) else ()
        )
        for matrix in regression.matrices.values()
        for basis in matrix.bases
        if not isinstance(margins, ShrunkMargins) or margins.chance_of(name, basis.column) > 0.5
    )
    model = fitted_of(fit).main.model
    drawings += [
        ("How the dependence moves.", partial(plots.effect, fit, column, owner))
        for owner, _ in model.effect_owners[:3]
        for column in dict.fromkeys(b.column for b in (model.terms.bases if model.terms else ()))
    ]
    caption = "How the level of high values changes."
    return drawings + [
        (caption, partial(plots.effect, fit, *pair)) for pair in list(effects)[:MOST_PANELS]
    ]


def of_checks(fit: Fit) -> list[Drawing]:
    model = fitted_of(fit).main.model
    names, table = model.extremes.names, fitted_of(fit).predictive.context.record
    drawings: list[Drawing] = []
    if isinstance(model, SitesModel) and model.points.shape[1]:
        means = "The black dots should follow the curve."
        drawings.append((means, partial(plots.extremal_coefficient, fit)))
    elif isinstance(model, FamilyModel) and not region_of(fitted_of(fit)):
        crowd = "The fitted density should be high where the data's angles crowd."
        drawings.append((crowd, partial(plots.angular_density, fit, names[:3])))
        lower = "The lower the curve, the stronger the dependence."
        drawings.append((lower, partial(plots.pickands, fit, names[:2])))
    if table is None:
        return drawings
    if 1 < len(names) <= MOST_SIMULATED and not model.holds_bulk:
        bars = "Each dot should lie on its bar. To its left, the fit overstates joint risk."
        drawings.append((bars, partial(plots.predictive_counts, fit)))
    lasts = "The fit assumes that this levels off above zero."
    lasts = "Dependence lasts if this levels off above zero." if model.may_fade else lasts
    drawings += [
        (lasts, partial(plots.chi, table, pair)) for pair in list(combinations(names, 2))[:3]
    ]
    qq = (
        plots.residual_qq
        if model.extremes.margins.regressed or table.storms.gap()
        else plots.marginal_qq
    )
    band = "The dots should stay within the band."
    # Only the quantile plot knows of several populations.
    qq = plots.marginal_qq if fitted_of(fit).predictive.populations else qq
    return drawings + [(band, partial(qq, fit, name)) for name in names[:MOST_PANELS]]
