"""An assessment again at single thresholds, in place of its average over them."""

from dataclasses import replace

import pandas as pd

from bayesmev._core.errors import InputError, muted
from bayesmev._core.parallel import run_all
from bayesmev.fits.inference.assessed import Assessed
from bayesmev.fits.inference.sensitivity import tabled
from bayesmev.margins.thresholds import nearby_quantiles
from bayesmev.records.record import Record
from bayesmev.risk.events.objects import Asked
from bayesmev.workflow.assess.choices import Choices
from bayesmev.workflow.assess.models import Engine, assessed

MOST_DRAWS = 100


def at_single_thresholds(
    study: Assessed, record: Record, choices: Choices, engine: Engine, event: Asked
) -> pd.DataFrame:
    """For the record alone, since that is what the thresholds are fitted to."""
    settings = replace(engine.settings, draws=min(engine.settings.draws, MOST_DRAWS))

    def row(quantile: float) -> dict[str, object]:
        where: dict[str, object] = {"setting": "margin_quantile", "at": quantile}
        try:
            one = replace(choices, margin_quantile=quantile, thresholds=None)
            found = assessed(record, one, Engine(settings))[0].predictive.probability(event)
        except InputError as error:
            return where | {"note": str(error)}
        ends = {"value": found.value, "lower": found.lower, "upper": found.upper}
        return where | ends | {"note": " ".join(found.warnings)}

    quantiles = nearby_quantiles(float(study.main.draws["rate"].mean()) / 2)
    with muted():
        answer = (study.without_past() or study).predictive.probability(event)
        rows = run_all(row, quantiles, label="Refitting", progressbar=engine.progressbar)
    return tabled(rows, answer)
