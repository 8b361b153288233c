"""What the user has settled, and the records and options that must be refused."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmev._core import advice, checks
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev._core.types import Formula, PerColumn, StormGap
from bayesmev.dependence import offered
from bayesmev.dependence.varying.terms import read_terms
from bayesmev.margins.formulas.text import read_formula, require_used
from bayesmev.records.covariates import refuse_variables, time_columns
from bayesmev.records.record import Record
from bayesmev.workflow.assess.terms import obstacle

LEAST_ROWS = 100
# The 10% point of n (1 - rho) for a random walk about a line (Dickey and Fuller 1979).
UNIT_ROOT, STRIDES = 18.3, 200


@dataclass(frozen=True)
class Choices:
    """What the user has settled. Each is None or ``"auto"`` to be left to the model."""

    formula: Formula = "auto"
    thresholds: PerColumn = None
    margin_quantile: PerColumn = None
    quantile: float | None = None
    model: str = "auto"
    groups: Sequence[Sequence[str]] | str | None = "auto"
    # The covariates that an automatic formula may take in.
    candidates: Sequence[str] = ()
    # "auto", None, or "labels" for those among the record's covariates.
    populations: str | None = "auto"
    dependence: str | None = "auto"

    @property
    def automatic(self) -> bool:
        return isinstance(self.formula, str) and self.formula == "auto"

    @property
    def dependence_formula(self) -> str | None:
        """The one that the user gave, if any."""
        if not isinstance(self.dependence, str | None):
            raise InputError(
                "dependence must be 'auto', None, or a formula such as 'season', not "
                f"{checks.shown(self.dependence)}."
            )
        return None if self.dependence == "auto" else self.dependence

    @property
    def family(self) -> str | None:
        model = checks.one_of(self.model, ["auto", "conditional", *offered()], "model")
        return None if model in ("auto", "conditional") else model

    def of_maxima(self, record: Record) -> bool:
        """One row a year is an annual maximum, unless a threshold is asked of many such rows."""
        asked = self.thresholds is not None or self.margin_quantile is not None
        return 0.9 < (record.rates.rows or 0) < 1.1 and not (asked and len(record) >= LEAST_ROWS)


def read_groups(given: object, names: tuple[str, ...]) -> list[tuple[str, ...]]:
    if isinstance(given, str | Mapping):
        raise InputError("groups must be 'auto', None, or lists of column names.")
    groups = [checks.columns(group, names) for group in checks.listed(given)]
    if sorted(name for group in groups for name in group) != sorted(names):
        raise InputError("groups must hold every column exactly once.")
    return groups


def refuse_idle(record: Record, choices: Choices, storm_gap: StormGap) -> None:
    """Refuse the options that could have no effect on this record and model."""
    groups, family = choices.groups, choices.family
    free = groups is None or (isinstance(groups, str) and groups == "auto")
    asked = {
        "thresholds": choices.thresholds is not None,
        "margin_quantile": choices.margin_quantile is not None,
        "storm_gap": storm_gap not in (None, "auto"),
        "quantile": choices.quantile is not None,
        "groups": not free and len(read_groups(groups, record.names)) > 1,
        "model": choices.model != "auto",
        "dependence": choices.dependence_formula is not None,
    }
    for applies, options, why in (
        (choices.of_maxima(record), list(asked)[:5], "these rows are annual maxima"),
        (
            len(record.names) == 1,
            ["quantile", "groups", "model", "dependence"],
            "one variable has no dependence",
        ),
        (family, ["quantile", "groups"], f"it belongs to the conditional model, not {family!r}"),
    ):
        if applies and (idle := [name for name in options if asked[name]]):
            raise InputError(f"{idle[0]}= cannot be used, since {why}. Leave it out.")
    if choices.populations == "labels" and asked["groups"]:
        raise InputError(
            "groups= cannot be used with labels, since variables that share a storm population "
            "are not independent. Assess each group by itself."
        )
    if choices.thresholds is not None and choices.margin_quantile is not None:
        raise InputError("Give thresholds= or margin_quantile=, not both.")
    terms = read_terms(choices.dependence_formula, record)
    named = {basis.column for basis in terms.bases} if terms else set()
    if choices.automatic:
        refuse_variables(record, choices.candidates)
    elif choices.candidates and not named & set(choices.candidates):
        require_used(read_formula(choices.formula, record.names, record.covariates))


def require_tails(record: Record, choices: Choices) -> None:
    if len(record) < LEAST_ROWS:
        raise InputError(
            f"{len(record)} rows are too few for a threshold model, which needs {LEAST_ROWS}. "
            f"{advice.ANNUAL_MAXIMA}"
        )
    unsettled = [n for n in record.names if n not in record.storm_gaps and wanders(record, n)]
    if unsettled and (choices.automatic or choices.formula is None):
        raise InputError(
            f"{listed(unsettled)} cannot be told from a random walk, which has no separate storms "
            "and no return levels. For a running total or a price, use its changes. For a slow "
            f"series, use a longer record. {advice.SET_STORM_GAP}"
        )


def wanders(record: Record, name: str) -> bool:
    """Whether a column may be a random walk, which returns to no level and so has no tail."""
    y = record.column(name)
    seen, known = ~np.isnan(y), record.covariates
    times = {k: known[k][seen] for k in ("trend", "season", "daily") if not obstacle(record, k)}
    columns = time_columns({"trend": np.flatnonzero(seen), **times}, int(seen.sum()), 2)
    rest = y[seen] - columns @ np.linalg.lstsq(columns, y[seen], rcond=None)[0]
    # From one row to the next, any smooth series looks like a walk.
    lags = 1, len(rest) // STRIDES + 1
    moves = (len(rest) / lag * np.mean((rest[lag:] - rest[:-lag]) ** 2) / 2 for lag in lags)
    return bool(max(moves) < UNIT_ROOT * rest.var())
