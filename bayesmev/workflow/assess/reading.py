"""From the user's table and options to the record that an assessment fits."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Columns, Data, Labels, Limits, Lower, PerYear, StormGap, Tide
from bayesmev.fits.inference.assessed import Finding
from bayesmev.margins.formulas.text import names_column
from bayesmev.margins.thresholds import is_automatic
from bayesmev.records.blocks import one_each_year
from bayesmev.records.covariates import TIME_TERMS, is_years, labelled_like, with_covariates
from bayesmev.records.frames import as_frame, as_record, with_storm_gap
from bayesmev.records.history.past import Beliefs, Histories, Past
from bayesmev.records.history.peak_codes import gauged_peaks
from bayesmev.records.labels import lacking, with_labels
from bayesmev.records.members import Ensemble
from bayesmev.records.record import Record
from bayesmev.risk.context import Doubt
from bayesmev.workflow.assess import findings
from bayesmev.workflow.assess.choices import Choices, refuse_idle
from bayesmev.workflow.assess.limits import given_limits, of_caps, with_limits
from bayesmev.workflow.assess.tides import given_tides, is_auto, with_tides

CALENDAR = ("year", "month", "day", "hour")


class Table(NamedTuple):
    """The arguments that say what the record is."""

    data: Data
    columns: Columns
    covariates: Data | None
    lower: Lower
    per_year: PerYear
    storm_gap: StormGap
    populations: Labels = "auto"
    tide: Tide = "auto"
    limits: Limits = None
    history: Histories = None
    beliefs: Beliefs = None
    members: str | None = None


class Reading(NamedTuple):
    record: Record
    choices: Choices
    findings: list[Finding]
    doubts: list[Doubt]
    past: Past


def read(table: Table, choices: Choices) -> Reading:
    ensemble, covariates = _ensemble(table), table.covariates
    frame = ensemble.frame if ensemble else _by_year(as_frame(table.data).rename(columns=str))
    frame, bounds, of_peaks = gauged_peaks(frame, table.history is not None)
    kind, columns = kind_of(table.populations), table.columns
    names = list(checks.columns(columns, list(frame)) if columns is not None else _measured(frame))
    if columns is None and covariates is None:
        terms = [choices.formula, choices.dependence]
        names = [n for n in names if n in TIME_TERMS or not names_column(terms, n)] or names
    serving = [table.populations] if kind == "labels" and isinstance(table.populations, str) else []
    tides = given_tides(table.tide, [name for name in names if name not in serving])
    serving += [column for column in tides.values() if isinstance(column, str)]
    names = [name for name in names if name not in serving]
    if ensemble:
        record = ensemble.record(names, table.per_year, table.lower)
        times, covariates = record.index.unique().sort_values(), ensemble.beside(covariates)
    else:
        record = as_record(frame[names] if names else frame, table.per_year, table.lower, 1)
        times = record.index
    if table.per_year is None and (is_years(times) or one_each_year(times)):
        record = as_record(record, 1)
    if isinstance(covariates, pd.DataFrame) and is_years(frame.index):
        covariates = _by_year(covariates.rename(columns=str))
    record = with_storm_gap(record, table.storm_gap)
    record = with_covariates(record, covariates if ensemble else labelled_like(covariates, frame))
    given = [name for name in record.covariates if name not in TIME_TERMS]
    record = with_labels(record, table.populations, frame) if kind == "labels" else record
    missed = lacking(record, table.populations) if kind == "labels" else []
    rest = [name for name in frame if name not in (*names, *serving)]
    usable = [n for n in rest if n not in (*given, *TIME_TERMS) and frame[n].dtype.kind not in "Mm"]
    record = with_covariates(record, frame[usable]) if usable else record
    choices = replace(choices, candidates=given, populations=kind)
    refuse_idle(record, choices, table.storm_gap)
    limits = given_limits(table.limits, record)
    named = [n for n in usable if names_column([choices.formula, choices.dependence], n)]
    of_data = findings.of_data(record, rest) + findings.of_lacking(record, [*given, *named])
    obstacle = "" if is_automatic(choices.thresholds) else "thresholds= holds levels, not surges"
    obstacle = "these rows are annual maxima" if choices.of_maxima(record) else obstacle
    sought = is_auto(table.tide) and not ensemble
    record, of_tides, doubts = with_tides(record, tides, sought, frame, obstacle)
    record, of_limits = with_limits(record, limits)
    past = Past.of(record, table.history, table.beliefs, covariates)
    past = past.adding({name: each for name, each in bounds.items() if name in record.names})
    doubts += [Doubt((), text) for text in (*of_peaks, *missed)] + of_caps(record)
    return Reading(record, choices, [*of_data, *of_limits, *of_tides], doubts, past)


def _ensemble(table: Table) -> Ensemble | None:
    if table.members is None:
        return None
    if table.history is not None:
        raise InputError(
            "history= cannot be used with members=, since an ensemble's runs have no one past. "
            "Leave out one of them."
        )
    if not (table.tide is None or is_auto(table.tide)):
        raise InputError(
            "tide= cannot be used with members=. Assess the members' skew surges instead."
        )
    return Ensemble.read(table.data, table.members)


def kind_of(populations: Labels) -> str | None:
    if populations is None or (isinstance(populations, str) and populations == "auto"):
        return populations
    return "labels"


def _by_year(frame: pd.DataFrame) -> pd.DataFrame:
    """A table with no index of its own takes a column of distinct years for one."""
    for name in frame if isinstance(frame.index, pd.RangeIndex) else ():
        if name.lower() == "year" and is_years(pd.Index(frame[name])):
            return frame.set_index(frame[name].astype(int)).drop(columns=name)
    return frame


def _measured(frame: pd.DataFrame) -> list[str]:
    """All but labels, codes and the calendar. Numbers held as text are left in, to be refused."""

    def is_labels(column: pd.Series) -> bool:
        if column.dtype.kind in "fiuMm":
            return str(column.name).lower() in CALENDAR
        if column.nunique() <= 1 or str(column.name).endswith("_cd"):
            return True
        numbers = pd.to_numeric(column.dropna().astype(str), errors="coerce")
        return column.dtype.kind == "b" or numbers.notna().mean() < 0.5

    return [str(name) for name, column in frame.items() if not is_labels(column)]
