"""From a record to its margins and its model, with a finding for each choice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesmev._core import advice, checks
from bayesmev._core.display import figure, listed
from bayesmev._core.errors import InputError
from bayesmev._core.tuning import ENOUGH_STORMS, GROUP_ALARM, LEAST_GROUPED, MOST_MAXIMA
from bayesmev._core.types import Formula, PerColumn, StormGap
from bayesmev.fits.inference.assessed import Finding
from bayesmev.fits.samples.fit_margins import with_margins
from bayesmev.margins.departures import outlying_peaks
from bayesmev.margins.formulas.text import parse, read_formula, require_used
from bayesmev.margins.margin import ParetoMargin
from bayesmev.margins.model import MarginModel
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.thresholds import is_automatic
from bayesmev.records.covariates import TIME_TERMS, refuse_variables
from bayesmev.records.independence import find_groups
from bayesmev.records.record import Record
from bayesmev.records.storms import searched_level
from bayesmev.workflow.assess.edges import broken_edge
from bayesmev.workflow.assess.effects import choose_terms, wanders

# With fewer storms than this, no tail can be fitted.
LEAST_STORMS = 5
LEAST_ROWS = 100
# The tails' shapes make most of an interval's width, and more exceedances scored better.
RULE = "generous"


@dataclass(frozen=True)
class Choices:
    """What the user has settled. Each is None or ``"auto"`` to be chosen from the data."""

    formula: Formula = "auto"
    thresholds: PerColumn = None
    margin_quantile: PerColumn = None
    quantile: float | None = None
    model: str = "auto"
    groups: Sequence[Sequence[str]] | str | None = "auto"
    # The covariates that an automatic formula may take in.
    candidates: Sequence[str] = ()


def holds_maxima(record: Record) -> bool:
    """Whether there is one row a year, so that the rows are taken for annual maxima."""
    return len(record) <= MOST_MAXIMA and 0.9 < (record.rates.rows or 0) < 1.1


def of_data(record: Record, set_aside: Sequence[str]) -> list[Finding]:
    rate, lacking = record.rates.rows, np.isnan(record.values).mean(axis=0)
    found = f"{len(record):,} rows"
    found += f", or {len(record) / rate:.3g} years" if rate else ", at an unknown yearly rate"
    found += (
        f", with up to {lacking.max():.0%} of a column missing." if lacking.max() > 0.005 else "."
    )
    done = "Each tail uses all of its own values."
    done += f" Not modelled: {listed(set_aside)}." if set_aside else ""
    suspect = Finding("values", "No recording errors or codes seen.", "All were kept.")
    if record.warnings:
        said = f"{len(record.warnings)} look like recording errors or codes."
        suspect = Finding("values", said, "They were kept, and sway the answers; see the warnings.")
    return [Finding("record", found, done), suspect]


def choose_formula(record: Record, choices: Choices) -> tuple[list[Formula], list[Finding]]:
    """Formulas to try in turn, should the record have too few storms for the first."""
    if not (isinstance(choices.formula, str) and choices.formula == "auto"):
        said = "None" if choices.formula is None else repr(choices.formula)
        return [choices.formula], [
            Finding("season, trend and covariates", "Not checked.", f"As given: {said}.")
        ]
    terms, findings = choose_terms(record, list(choices.candidates))

    def written(keep: Any, change: Any = str) -> Formula:
        texts = {n: " + ".join(change(t) for t in found if keep(t)) for n, found in terms.items()}
        if holds_maxima(record):
            return {name: {"loc": text} for name, text in texts.items() if text} or None
        if len(set(texts.values())) == 1:
            return texts.popitem()[1] or None
        return {name: text for name, text in texts.items() if text}

    def plainer(term: str) -> str:
        return "season(1)" if term == "season" else term[2:-1] if term.startswith("s(") else term

    tries = [written(bool), written(bool, plainer), written(lambda term: term == "trend"), None]
    return [formula for k, formula in enumerate(tries) if formula not in tries[:k]], findings


def choose_margins(
    record: Record, choices: Choices
) -> tuple[MarginModel, dict[str, Any], list[Finding]]:
    """The margins, the arguments that make them again, and how they were chosen."""
    if len(record) < LEAST_ROWS:
        raise InputError(
            f"{len(record)} rows are too few for a threshold model, which needs {LEAST_ROWS}. "
            f"{advice.ANNUAL_MAXIMA}"
        )
    unsettled = [n for n in record.names if n not in record.storm_gaps and wanders(record, n)]
    if unsettled and choices.formula in ("auto", None):
        raise InputError(
            f"{listed(unsettled)} cannot be told from a random walk, which has no separate storms "
            "and no return levels. For a running total or a price, use its changes. For a slow "
            f"series, use a longer record. {advice.SET_STORM_GAP}"
        )
    (*rich, last), findings = choose_formula(record, choices)

    unset = choices.thresholds is None and choices.margin_quantile is None
    rule: Any = RULE if unset else choices.margin_quantile
    if choices.thresholds is not None and rule is not None:
        raise InputError("Give thresholds= or margin_quantile=, not both.")

    def fitted(formula: Formula, quantile: PerColumn = rule) -> MarginModel:
        how = (
            choices.thresholds if quantile is None else None,
            quantile,
            "auto",
            "margin_quantile",
            formula,
        )
        return with_margins(record, None, None, *how)[1]

    for formula in rich:
        try:
            margins = fitted(formula)
            break
        except InputError:
            continue
    else:
        margins = fitted(formula := last)
    if rich and formula != rich[0]:
        findings = cut_to(formula, findings, "storms")
    for term in ("season", "trend") if rich else ():
        if isinstance(margins, RegressedMargins) and (pair := broken_edge(margins)):
            # A rise is never dropped, since that would understate the risk.
            kept = [n for n in record.names if term == "trend" and _rises(margins, n)]
            if (plainer := _without(formula, term, record.names, kept)) != formula:
                margins, why = fitted(formula := plainer), _of_edge(term, pair, kept)
                findings = [
                    finding._replace(done=why) if finding.checked == term else finding
                    for finding in findings
                ]
    automatic = is_automatic(choices.thresholds) and is_automatic(rule)
    if raised := _raised_quantiles(margins) if automatic else {}:
        rule = {name: raised.get(name, rule or choices.thresholds) for name in record.names}
        margins = fitted(formula, rule)
    thresholds = None if raised else choices.thresholds
    arguments = {"formula": formula, "thresholds": thresholds, "margin_quantile": rule}
    return margins, arguments, [_of_storms(margins), *findings, _of_tails(margins, list(raised))]


def cut_to(formula: Formula, findings: list[Finding], what: str) -> list[Finding]:
    """The findings, where there were too few storms or maxima for all the terms found."""
    each = formula.values() if isinstance(formula, Mapping) else [formula]
    texts = [text["loc"] if isinstance(text, Mapping) else text for text in each if text]
    known = [*TIME_TERMS, *(finding.checked.removeprefix("covariate ") for finding in findings)]
    kept = {part.column for text in texts for term in parse(text, known) for part in term}
    return [
        *(
            finding._replace(done=f"Left out, since there are too few {what} to fit it.")
            if finding.found.startswith("Found")
            and finding.checked.removeprefix("covariate ") not in kept
            else finding
            for finding in findings
        ),
        Finding("formula", f"Too few {what} for all those terms.", f"Cut to {formula!r}."),
    ]


def refuse_idle(record: Record, choices: Choices, storm_gap: StormGap) -> None:
    """Refuse the options that could have no effect on this record and model."""
    family, lone = choices.model not in ("auto", "conditional"), len(record.names) == 1
    groups = choices.groups
    split = not (groups is None or isinstance(groups, str)) and len(checks.listed(groups)) > 1
    asked = {
        "thresholds": choices.thresholds is not None,
        "margin_quantile": choices.margin_quantile is not None,
        "storm_gap": storm_gap not in (None, "auto"),
        "quantile": choices.quantile is not None,
        "groups": split,
        "model": choices.model != "auto",
    }
    for applies, options, why in (
        (holds_maxima(record), list(asked)[:5], "these rows are annual maxima"),
        (lone, ["quantile", "groups", "model"], "one variable has no dependence"),
        (
            family,
            ["quantile", "groups"],
            f"it belongs to the conditional model, not {choices.model!r}",
        ),
    ):
        if applies and (idle := [name for name in options if asked[name]]):
            raise InputError(f"{idle[0]}= cannot be used, since {why}. Leave it out.")
    if not (groups is None or (isinstance(groups, str) and groups == "auto")):
        read_groups(groups, record.names)
    if isinstance(choices.formula, str) and choices.formula == "auto":
        refuse_variables(record, choices.candidates)
    elif choices.candidates:
        require_used(read_formula(choices.formula, record.names, record.covariates))


def _rises(margins: RegressedMargins, name: str) -> bool:
    regression, time = margins.regressions[name], margins.record.covariates["trend"]
    ends = {key: np.repeat(margins.record.covariates[key][:1], 2) for key in margins.used}
    ends["trend"] = np.array([time.min(), time.max()])
    levels = regression.at_rows(margins.each[name], ends).level(np.array(1 / len(time)))
    return bool(levels[-1] > levels[0])


def _without(formula: Any, term: str, names: Sequence[str], kept: Sequence[str]) -> Formula:
    texts = formula if isinstance(formula, Mapping) else dict.fromkeys(names, formula)
    left = {
        name: " + ".join(
            t for t in text.split(" + ") if name in kept or t.partition("(")[0] != term
        )
        for name, text in texts.items()
    }
    return formula if left == texts else {name: text for name, text in left.items() if text} or None


def _of_edge(term: str, pair: tuple[str, str], kept: Sequence[str]) -> str:
    but = f", but for the rise in {listed(kept)}" if kept else ""
    over = "all seasons together" if term == "season" else "the whole record"
    return (
        f"Left out{but}: moving {listed(pair)} with it gives pairs that the record rules out. "
        f"Answers are for {over}."
    )


def _storm_counts(margins: MarginModel) -> dict[str, int]:
    def count(name: str, threshold: float) -> int:
        record = margins.with_exceedances(name)
        # Beyond a low threshold, storms run into each other.
        y, gap = record.oriented(name), record.storms.gaps[name]
        levels = threshold, max(threshold, searched_level(y[~np.isnan(y)]))
        return max(len(record.storms.peaks(y, level, gap)) for level in levels)

    return {name: count(name, margin.threshold) for name, margin in margins.each.items()}


def _raised_quantiles(margins: MarginModel) -> dict[str, float]:
    """For tails that miss their own largest storms, and have storms to spare."""
    record, storms = margins.source, _storm_counts(margins)
    assert record is not None
    return {
        name: 1 - float(f"{float(tail.rate) * max(0.25, ENOUGH_STORMS / storms[name]):.2g}")
        for name, tail in margins.each.items()
        if isinstance(tail, ParetoMargin)
        and storms[name] > 2 * ENOUGH_STORMS
        and not any(repr(name) in text for text in record.warnings)
        and outlying_peaks(record, name, tail)
    }


def _of_storms(margins: MarginModel) -> Finding:
    record = margins.source
    assert record is not None
    if not (facts := record.storm_facts()):
        return Finding("storms", "Extreme rows come singly.", "Each counts as a storm of its own.")
    found = (
        f"A storm holds about {record.mean_storm_size:.2g} extreme rows, and ends with a lull of "
    )
    done = "Intervals allow for that, and answers in years count storms."
    return Finding("storms", f"{found}{facts['storm gap']}.", done)


def _of_tails(margins: MarginModel, raised: list[str]) -> Finding:
    storms = _storm_counts(margins)
    fewest = min(storms, key=storms.__getitem__)
    if storms[fewest] < LEAST_STORMS:
        raise InputError(
            f"Column {fewest!r} has only {storms[fewest]} separate storms beyond its threshold, so "
            "nothing honest can be said of rarer ones. Use a longer record, or leave it out."
        )
    each = [
        f"{n} {figure(m.sign * m.threshold, float(m.scale))} ({storms[n]:,} storms)"
        for n, m in margins.each.items()
        if isinstance(m, ParetoMargin)
    ]
    done = "A generalised Pareto tail lies beyond each"
    done += ", here at average conditions." if margins.regressed else "."
    done += f" Raised for {listed(raised)}, whose largest storms stand apart." if raised else ""
    return Finding("thresholds", f"{listed(each)}.", done)


def read_groups(given: object, names: tuple[str, ...]) -> list[tuple[str, ...]]:
    if isinstance(given, str | Mapping):
        raise InputError("groups must be 'auto', None, or lists of column names.")
    groups = [checks.columns(group, names) for group in checks.listed(given)]
    if sorted(name for group in groups for name in group) != sorted(names):
        raise InputError("groups must hold every column exactly once.")
    return groups


def choose_groups(
    margins: MarginModel, choices: Choices
) -> tuple[list[tuple[str, ...]], list[Finding]]:
    names, given = margins.names, choices.groups
    if given is None or (given == "auto" and len(names) < LEAST_GROUPED):
        return [names], []
    if given == "auto":
        assert margins.source is not None
        record = margins.in_units(margins.source)
        used = margins.used if isinstance(margins, RegressedMargins) else []
        groups = find_groups(record, {key: record.covariates[key] for key in used}, GROUP_ALARM)
    else:
        groups = read_groups(given, names)
    if len(groups) == 1:
        found = "None found." if given == "auto" else "Not checked."
        return groups, [Finding("independent groups", found, "One model serves all.")]
    found = f"{len(groups)}: {'; '.join(listed(group, 12) for group in groups)}."
    found = found if given == "auto" else f"Not checked; as given, {found}"
    done = "Each has its own model, and their probabilities multiply."
    return groups, [Finding("independent groups", found, done)]


def in_groups(margins: MarginModel, groups: list[tuple[str, ...]]) -> MarginModel:
    """The margins with their columns group by group."""
    assert margins.source is not None
    gaps = replace(margins.source, storm_gaps=margins.source.storms.gaps)
    return replace(margins, source=gaps).select(tuple(name for group in groups for name in group))
