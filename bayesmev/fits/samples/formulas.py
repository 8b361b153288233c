"""Margins for a record, under a formula."""

from dataclasses import replace

import numpy as np

from bayesmev._core.tuning import STORMS_FOR_TERM
from bayesmev._core.types import Formula, PerColumn
from bayesmev.margins.formulas.text import Terms, columns_in, read_formula
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.regression_fit import fit_regression
from bayesmev.margins.thresholds import is_automatic, read_thresholds
from bayesmev.records.covariates import refuse_variables
from bayesmev.records.record import Record


def terms_of(record: Record, formula: Formula) -> dict[str, dict[str, Terms]] | None:
    """None where no parameter has a term."""
    terms = read_formula(formula, record.names, record.covariates)
    refuse_variables(record, columns_in(terms))
    return terms if any(terms.values()) else None


def regressed_tails(
    record: Record,
    terms: dict[str, dict[str, Terms]],
    thresholds: PerColumn,
    quantile: PerColumn,
    default: PerColumn,
    argument: str,
) -> RegressedMargins:
    """A threshold that is given as a level stays there, and its rate follows the formula."""
    levels, regressions = read_thresholds(record, thresholds, quantile, default, argument), {}
    for name, level in zip(record.names, levels.tolist(), strict=True):
        y = record.oriented(name)
        size = int(np.count_nonzero(~np.isnan(y)))
        share = float(max(np.sum(y > level), 1) / size) if is_automatic(thresholds) else None
        if share and is_automatic(quantile):
            wanted = [
                sum(STORMS_FOR_TERM[p.kind] for term in of_parameter for p in term)
                for of_parameter in terms[name].values()
            ]
            share = max(share, min(0.2, max(wanted, default=0) * record.storm_size(name) / size))
        regressions[name] = fit_regression(record, name, terms[name], share, level)
    return RegressedMargins.learn(record, {"regressions": regressions})


def regressed_maxima(record: Record, terms: dict[str, dict[str, Terms]]) -> RegressedMargins:
    regressions = {
        name: fit_regression(record, name, terms[name], None, None) for name in record.names
    }
    margins = RegressedMargins.learn(record, {"regressions": regressions})
    return replace(margins, joint=len(record.names) == 1)
