"""The report's pictures, as data that the page can hold."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

from matplotlib.figure import Figure

from bayesmev import plots
from bayesmev._core.errors import InputError
from bayesmev.fits.base import Fit, fitted_of
from bayesmev.plots.style import SIZE
from bayesmev.risk.event_objects import Asked

MOST_PANELS = 6
Drawing = tuple[str, Callable]


@dataclass(frozen=True)
class Picture:
    caption: str
    # Base64 PNG, or nothing, in which case the caption says why.
    png: str


def render(drawing: Drawing) -> Picture:
    caption, draw = drawing
    figure, buffer = Figure(SIZE, layout="constrained"), io.BytesIO()
    try:
        draw(ax=figure.add_subplot())
    except InputError as error:
        return Picture(f"Not drawn. {error}", "")
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return Picture(caption, base64.b64encode(buffer.getvalue()).decode())


def of_answers(fit: Fit, events: Sequence[Asked], levels: Sequence[Mapping]) -> list[Drawing]:
    drawings: list[Drawing] = [
        (
            "Simulated outcomes in the event, beside the data.",
            partial(plots.failure_region, fit, event),
        )
        for event in events[:MOST_PANELS]
    ]
    for asked in (asked for asked in levels[:MOST_PANELS] if asked.get("given") is None):
        draw = partial(
            plots.return_level, fit, asked["variable"], joint_with=asked.get("joint_with")
        )
        drawings.append(("Return levels, over the rows of the data.", draw))
    return drawings


def of_checks(fit: Fit) -> list[Drawing]:
    names, table = fit.sample.names, fitted_of(fit).extremes.rows_in_units
    drawings: list[Drawing] = [
        (
            "The fitted density should be high where the data's angles crowd.",
            partial(plots.angular_density, fit, names[:3]),
        ),
        (
            "The lower the curve, the stronger the dependence.",
            partial(plots.pickands, fit, names[:2]),
        ),
    ]
    if table is None:
        return drawings
    drawings.append(
        (
            "Each dot should lie on its bar. To its left, the fit overstates joint risk.",
            partial(plots.predictive_counts, fit),
        )
    )
    for pair in list(combinations(names, 2))[:3]:
        drawings.append(
            (
                "The fit assumes that this levels off above zero.",
                partial(plots.chi, table, pair),
            )
        )
    for name in names[:MOST_PANELS]:
        drawings.append(
            ("The dots should stay within the band.", partial(plots.marginal_qq, fit, name))
        )
    return drawings
