"""The report's pictures, as data that the page can hold."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

from matplotlib.figure import Figure

from bayesmev import plots
from bayesmev._core.errors import InputError
from bayesmev.dependence.max_stable.model import FamilyModel
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.fits.reporting import Asking
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.plots.style import SIZE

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


def render(drawing: Drawing) -> Picture:
    caption, draw = drawing
    figure, buffer = Figure(SIZE, layout="constrained"), io.BytesIO()
    try:
        draw(ax=figure.add_subplot())
    except InputError as error:
        return Picture(f"Not drawn. {error}", "")
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return Picture(caption, base64.b64encode(buffer.getvalue()).decode())


def of_answers(fit: Fit, asking: Asking) -> list[Drawing]:
    extremes = fitted_of(fit).extremes
    drawings: list[Drawing] = [
        (
            "Simulated outcomes in the event, beside the data.",
            partial(plots.failure_region, fit, event),
        )
        for event in asking.events[:MOST_PANELS]
        if 1 < len(extremes.names) <= MOST_SIMULATED
    ]
    for asked in (asked for asked in asking.levels[:MOST_PANELS] if asked.get("given") is None):
        more = {key: asked.get(key) for key in ("joint_with", "count")}
        draw = partial(plots.return_level, fit, asked["variable"], **more)
        drawings.append(("Return levels, over the data.", draw))
    return drawings


def of_record(fit: Fit) -> list[Drawing]:
    margins, predictive = fitted_of(fit).main.extremes.margins, fitted_of(fit).predictive
    drawings: list[Drawing] = [
        ("The tail is learnt from these storms.", partial(plots.record, fit, name))
        for name in margins.names[:MOST_PANELS]
    ]
    drawings += [
        ("The populations' rates add up to the whole.", partial(plots.populations, fit, name))
        for name in margins.names[:MOST_PANELS]
        if predictive.populations and not predictive.context.population
        if predictive.context.rates.known([name])
    ]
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
    caption = "How the tail's start moves."
    return drawings + [
        (caption, partial(plots.effect, fit, *pair)) for pair in list(effects)[:MOST_PANELS]
    ]


def of_checks(fit: Fit) -> list[Drawing]:
    model = fitted_of(fit).main.model
    names, table = model.extremes.names, model.extremes.rows_in_units
    drawings: list[Drawing] = []
    if isinstance(model, FamilyModel):
        crowd = "The fitted density should be high where the data's angles crowd."
        drawings.append((crowd, partial(plots.angular_density, fit, names[:3])))
        lower = "The lower the curve, the stronger the dependence."
        drawings.append((lower, partial(plots.pickands, fit, names[:2])))
    if table is None:
        return drawings
    if 1 < len(names) <= MOST_SIMULATED:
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
