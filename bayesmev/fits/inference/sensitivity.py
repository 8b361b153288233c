"""How an answer moves with the thresholds."""

from functools import partial

import numpy as np
import pandas as pd

from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.parallel import run_all
from bayesmev.dependence.extremes import Extremes, Variation
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.fitted import Fitted, FittedModel, Wrapping
from bayesmev.fits.inference.maximum_likelihood import maximise
from bayesmev.risk.estimate import Estimate
from bayesmev.risk.events.objects import Asked

COLUMNS = ["setting", "at", "value", "lower", "upper", "note"]


def sensitivity(fit: Fitted, event: Asked, progressbar: bool) -> pd.DataFrame:
    variations = fit.extremes.variations()
    if not variations:
        raise InputError("This fit has no thresholds to vary.")
    with muted():
        answer = fit.predictive.probability(event)
    rows = run_all(
        partial(_row, fit, event),
        variations,
        label="Refitting",
        progressbar=progressbar,
        forks=True,
    )
    return tabled(rows, answer)


def tabled(rows: list[dict[str, object]], answer: Estimate) -> pd.DataFrame:
    """With a warning if a refit's interval lies outside that of ``answer``."""
    table, notes = (
        pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[1:5], float)),
        [],
    )
    ends = table[["lower", "upper"]].dropna()
    if len(ends) and np.any((ends["lower"] > answer.upper) | (ends["upper"] < answer.lower)):
        notes.append(
            f"The probability runs from {table['value'].min():.3g} to {table['value'].max():.3g} "
            "over these thresholds, further than its interval allows. Design for the highest."
        )
    table.attrs["warnings"] = announce(notes)
    return table


def _row(fit: Fitted, event: Asked, variation: Variation[Extremes]) -> dict[str, object]:
    scenario = fit.predictive.scenario
    while isinstance(fit, Wrapping):
        fit = fit.fit
    assert isinstance(fit, Average | FittedModel)
    average = fit if isinstance(fit, Average) else Average({"": fit}, {"": 1.0})
    row: dict[str, object] = {"setting": variation.setting, "at": variation.at}
    try:
        extremes = variation.make()
        refits = {
            name: maximise(member.model.on(extremes)) for name, member in average.fits.items()
        }
        for refit in refits.values():
            if refit.criteria and not refit.criteria.sound:
                return row | {"note": " ".join(refit.fit_warnings)}
        answer = Average(refits, average.weights).predictive.under(scenario).probability(event)
    except InputError as error:
        return row | {"note": str(error)}
    # Other intervals would each need a bootstrap.
    if all(refit.wald for refit in refits.values()):
        row |= {"lower": answer.lower, "upper": answer.upper}
    return row | {"value": answer.value, "note": " ".join(answer.warnings)}
