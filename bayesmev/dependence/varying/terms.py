"""From the text of ``dependence=`` to its columns, and the errors that go with it."""

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.tuning import ROWS_FOR_DEPENDENCE_TERM
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.text import parse
from bayesmev.records.covariates import refuse_variables
from bayesmev.records.record import Record


def read_terms(text: object, record: Record) -> ModelMatrix | None:
    """None where there is no formula, or it is a constant."""
    if text is None:
        return None
    try:
        terms = parse(text, record.covariates)
        refuse_variables(record, {part.column for term in terms for part in term})
        rows = record.taking(~np.isnan(record.values).all(axis=1))
        return ModelMatrix.of(terms, rows.covariates) if terms else None
    except InputError as error:
        raise InputError(f"dependence= cannot be used. {error}") from None


def require_rows(terms: ModelMatrix, x: np.ndarray) -> None:
    """``x`` has the formula's columns in the extreme rows."""
    if len(x) < (needed := ROWS_FOR_DEPENDENCE_TERM * (terms.demand + 1)):
        raise InputError(
            f"dependence={terms.text!r} needs {needed} extreme rows, and there are {len(x)}. Use "
            "fewer terms, or lower thresholds."
        )
    free = x[:, ~terms.penalised]
    if free.size and np.linalg.matrix_rank(free - free.mean(axis=0), 1e-6) < free.shape[1]:
        raise InputError(
            f"The extreme rows do not show every term of dependence={terms.text!r}, as when a "
            "factor has a level with no extremes. Merge such levels, or leave the term out."
        )


def penalised_groups(terms: ModelMatrix) -> list[np.ndarray]:
    """The columns of each term whose smoothness is learnt."""
    return [np.flatnonzero(terms.group_of == g) for g in np.unique(terms.group_of[terms.penalised])]
