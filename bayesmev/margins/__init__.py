"""The law of each variable by itself, with its thresholds and formulas.

A new margin model is one file here and an entry in ``MARGINS``.
"""

from bayesmev.margins import history
from bayesmev.margins.gev import GevMargins
from bayesmev.margins.model import KnownMargins, MarginModel, RankMargins
from bayesmev.margins.pareto import ParetoMargins
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.shrunk import ShrunkMargins

MARGINS: dict[str, type[MarginModel]] = {
    model.kind: model
    for model in (
        MarginModel,
        KnownMargins,
        RankMargins,
        ParetoMargins,
        GevMargins,
        RegressedMargins,
        ShrunkMargins,
        *history.KINDS,
    )
}
