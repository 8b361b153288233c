"""Models of each variable's own law: one file each, and one entry in ``MARGINS``."""

from bayesmev.margins.gev import GevMargins
from bayesmev.margins.model import KnownMargins, MarginModel, RankMargins
from bayesmev.margins.pareto import ParetoMargins
from bayesmev.margins.regressed import RegressedMargins

MARGINS: dict[str, type[MarginModel]] = {
    model.kind: model
    for model in (
        MarginModel,
        KnownMargins,
        RankMargins,
        ParetoMargins,
        GevMargins,
        RegressedMargins,
    )
}
