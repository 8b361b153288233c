"""The options of ``assess`` that a grid's cells share, checked once before any is fitted."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError, muted
from bayesmev.margins.formulas.text import read_formula
from bayesmev.margins.thresholds import read_thresholds
from bayesmev.workflow.assess.assess import assess, settings_for
from bayesmev.workflow.assess.choices import Choices, require_tails
from bayesmev.workflow.assess.limits import given_limits, limits_argument
from bayesmev.workflow.assess.models import plain
from bayesmev.workflow.assess.reading import Reading, Table, kind_of, read
from bayesmev.workflow.assess.tides import is_auto
from bayesmev.workflow.grid.layout import Rows

OF_CHOICES = (
    "formula",
    "thresholds",
    "margin_quantile",
    "quantile",
    "model",
    "groups",
    "dependence",
)
OF_THE_GRID = ("record", "columns", "covariates", "members", "progressbar", "executor")
OF_ONE_PLACE = ("history", "beliefs")


def read_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """With the defaults of ``assess`` filled in."""
    known = inspect.signature(assess).parameters
    defaults = {key: each.default for key, each in known.items() if key not in OF_THE_GRID}
    for key, value in given.items():
        checks.one_of(key, defaults, "option of fit_grid:")
        if key in OF_ONE_PLACE and value is not None:
            raise InputError(
                f"{key}= belongs to one place, so a grid cannot take it. Use bm.assess."
            )
        parts = [value, *(value.values() if isinstance(value, Mapping) else ())]
        if any(isinstance(part, xr.DataArray | xr.Dataset) for part in parts):
            raise InputError(
                f"{key}= is the same in every cell, so it cannot be a map. For thresholds that "
                "suit each cell, use margin_quantile=; for labels or tides, name a variable."
            )
    return defaults | dict(given)


def mentions(options: Mapping[str, Any]) -> list[object]:
    """The options that can name columns other than the variables."""
    return [options[key] for key in ("formula", "dependence", "populations", "tide")]


def require_named(options: Mapping[str, Any], columns: Sequence[str]) -> None:
    """Labels and tides that are given by name must be among the data's variables."""
    tide = options["tide"]
    for given in (
        options["populations"],
        *(tide.values() if isinstance(tide, Mapping) else [tide]),
    ):
        if isinstance(given, str):
            checks.one_of(given, ["auto", *columns], "variable of labels or tides:")


def stand_in(
    rows: Rows, names: Sequence[str], options: Mapping[str, Any], seen: np.ndarray | bool = True
) -> Reading:
    """How ``assess`` reads a cell with these rows, and with harmless made-up values."""
    made_up = 1000 + np.random.default_rng(0).gumbel(size=(len(names), len(rows)))
    given = rows.arguments(dict(zip(names, np.where(seen, made_up, np.nan), strict=True)))
    kind = kind_of(options["populations"])
    table = Table(
        given["record"],
        given["columns"],
        given["covariates"],
        **{key: options[key] for key in ("lower", "per_year", "storm_gap")},
        populations=None if kind == "labels" else kind,
        tide=None,
        members=given["members"],
    )
    with muted():
        found = read(table, Choices(**{key: options[key] for key in OF_CHOICES}))
    return found._replace(choices=replace(found.choices, populations=kind))


def checked(reading: Reading, options: Mapping[str, Any]) -> dict[str, Any] | None:
    """Refuses what would fail in every cell. One variable's maxima get them as plain data."""
    record, choices = reading.record, reading.choices
    settings_for(reading, options["draws"], options["tune"], options["chains"], 0)
    given_limits(options["limits"], replace(record, values=np.full(record.values.shape, np.nan)))
    if not choices.automatic:
        read_formula(choices.formula, record.names, record.covariates)
    if not choices.of_maxima(record):
        require_tails(record, choices)
        if choices.thresholds is not None or choices.margin_quantile is not None:
            read_thresholds(
                record, choices.thresholds, choices.margin_quantile, argument="margin_quantile"
            )
        return None
    usual = options["tide"] is None or is_auto(options["tide"])
    if len(record.names) > 1 or choices.populations == "labels" or not usual:
        return None
    return plain({**options, "limits": limits_argument(options["limits"]), "lower": record.lower})
