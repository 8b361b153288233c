"""The margins of an assessment: the default model's, or those that the user has settled."""

from collections.abc import Container
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesmev._core.parallel import run_all
from bayesmev._core.parts import part_of
from bayesmev._core.tuning import MOST_TAIL_SHARE, THRESHOLD_HALVINGS, WIDEST_TAIL
from bayesmev._core.types import Executor, Formula
from bayesmev.dependence.assumptions import require_blocks
from bayesmev.fits.inference.assessed import Finding
from bayesmev.fits.samples.block_maxima import BlockMaxima
from bayesmev.fits.samples.fit_margins import with_margins
from bayesmev.margins.formulas.text import Part, parse, written
from bayesmev.margins.model import MarginModel
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.regression import Regression
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.margins.shrunk_fit import fit_shrunk, presence, shrinkages
from bayesmev.margins.thresholds import automatic_count, is_automatic, read_thresholds
from bayesmev.records.covariates import TIME_TERMS
from bayesmev.records.record import Record
from bayesmev.records.tides.covariates import surges, tidal
from bayesmev.workflow.assess import findings
from bayesmev.workflow.assess.choices import Choices, require_tails
from bayesmev.workflow.assess.edges import broken_edge
from bayesmev.workflow.assess.limits import fit_limited
from bayesmev.workflow.assess.terms import offered_terms


def fit_margins(
    record: Record, choices: Choices, executor: Executor | None = None
) -> tuple[MarginModel, list[Finding], Formula]:
    """With the formula that has most of the weight."""
    if tidal(record):
        of_surges, found, formula = fit_margins(surges(record), choices, executor)
        assert isinstance(of_surges, RegressedMargins)
        return of_surges.with_tides(record), found, formula
    return fit_limited(record, choices, partial(_fit_between, executor=executor))


def _fit_between(
    record: Record, choices: Choices, executor: Executor | None
) -> tuple[MarginModel, list[Finding], Formula]:
    maxima = choices.of_maxima(record)
    if maxima:
        require_blocks(record := record.without_memory())
    else:
        require_tails(record, choices)
    given = [
        Finding("season, trend and covariates", "Not checked.", f"As given: {choices.formula!r}.")
    ]
    if not choices.automatic and choices.formula is not None:
        return _as_given(record, choices, choices.formula), given, choices.formula
    default, of_edges = _default(record, choices, executor), {}
    if (shown := set(default.shown) & set(TIME_TERMS)) and (pair := broken_edge(default)):
        # A rise is never left out, since that would understate the risk.
        falling = [name for name in record.names if not _rises(default, name)]
        names = {"season": list(record.names), "trend": falling}
        of_edges = {key: findings.of_edge(key, pair, names[key]) for key in shown if names[key]}
        default = _default(record, choices, executor, {(n, k) for k in names for n in names[k]})
    found = findings.of_terms(default, choices.candidates) if choices.automatic else given
    found = [_beside(of_edges.get(finding.checked), finding) for finding in found]
    formula = likeliest_formula(default, maxima)
    if is_automatic(choices.thresholds):
        return default, found, formula
    # A threshold that is given as a level stays there, so each term must be in or out.
    found = [
        f._replace(done=f.done.partition("It counts")[0].strip() or "Left out.") for f in found
    ]
    # A season makes storms look longer than they are.
    record = replace(record, storm_gaps=default.record.storm_gaps)
    return _as_given(record, choices, formula), found, formula


def _beside(of_edge: Finding | None, kept: Finding) -> Finding:
    """A term that an edge took from some variables may remain in the others."""
    if of_edge and kept.found.startswith("Found"):
        return kept._replace(done=f"{kept.done} {of_edge.done}")
    return of_edge or kept


def _default(
    record: Record,
    choices: Choices,
    executor: Executor | None,
    left_out: Container[tuple[str, str]] = (),
) -> ShrunkMargins:
    tasks, settled = [], choices.thresholds is not None or choices.margin_quantile is not None
    levels = record.storm_thresholds
    if settled:
        levels = read_thresholds(
            record, choices.thresholds, choices.margin_quantile, argument="margin_quantile"
        )
    for name, level in zip(record.names, levels, strict=True):
        y, share = record.oriented(name), None
        y = y[~np.isnan(y)]
        if not choices.of_maxima(record):
            usual = WIDEST_TAIL * automatic_count(len(y), record.storm_size(name)) / len(y)
            passed = 1.0 if np.isnan(level) else max(np.sum(y > level), 1) / len(y)
            share = passed if settled else min(usual, MOST_TAIL_SHARE, passed)
        terms = offered_terms(record, name, choices.candidates) if choices.automatic else []
        terms = [term for term in terms if (name, term.column) not in left_out]
        if settled and share and share < usual / 2**THRESHOLD_HALVINGS:
            # So few values cannot tell an effect from chance, so the usual tail must show it.
            terms = _shown(record, name, terms, min(usual, MOST_TAIL_SHARE))
        tasks.append((name, terms, share, 0 if settled else THRESHOLD_HALVINGS))
    fits = run_all(partial(_fit_one, record), tasks, executor=executor, progressbar=False)
    return ShrunkMargins.learn(record, {"regressions": dict(zip(record.names, fits, strict=True))})


def _shown(record: Record, name: str, terms: list[Part], share: float) -> list[Part]:
    found = fit_shrunk(record, name, terms, share, 0)
    each = [(found.matrices[key], one) for key, one in shrinkages(found).items()]
    return [term for term in terms if any(presence(*fit, term.column) > 0.5 for fit in each)]


def _rises(margins: ShrunkMargins, name: str) -> bool:
    if margins.chance_of(name, "trend") <= 0.5 or "loc" not in margins.regressions[name].matrices:
        return False
    regression, covariates = margins.regressions[name], margins.record.covariates
    shifts = (
        regression.columns(covariates)["loc"] @ regression.coefficients(regression.point)["loc"]
    )
    return bool(np.cov(shifts, covariates["trend"])[0, 1] > 0)


def _fit_one(record: Record, task: tuple[str, list[Part], float | None, int]) -> Regression:
    return fit_shrunk(record, *task)


def _as_given(record: Record, choices: Choices, formula: Formula) -> MarginModel:
    if choices.of_maxima(record):
        return part_of(BlockMaxima(record, per_year=1, formula=formula)).margins
    quantile = "generous" if choices.thresholds is None else None
    quantile = quantile if choices.margin_quantile is None else choices.margin_quantile  # type: ignore[assignment]
    how = choices.thresholds, quantile, "auto", "margin_quantile", formula
    return with_margins(record, None, None, *how)[1]


def to_fit_again(margins: ShrunkMargins, maxima: bool) -> MarginModel:
    """One variable's margin under its likeliest formula, which the other fitting functions take."""
    found = margins.offered
    if tidal(margins.record):
        return margins
    if margins.shown or margins.rests_on_limits:
        quantile = None if maxima else 1 - float(margins.estimate["rate"][0])
        formula = likeliest_formula(margins, maxima)

        def fit(record: Record, _: Choices) -> tuple[MarginModel, list[Finding], Formula]:
            return _as_given(record, Choices(margin_quantile=quantile), formula), [], formula

        found = fit_limited(margins.record, Choices(), fit)[0]
    return replace(found, joint=True)


def likeliest_formula(margins: ShrunkMargins, maxima: bool) -> Formula:
    """The terms that are more likely there than not (Barbieri and Berger 2004)."""
    texts: dict[str, Any] = {}
    for name, regression in margins.regressions.items():
        text = regression.matrices["loc"].text if regression.matrices else "1"
        parts = [
            Part("plain", part.column)
            if part.kind == "smooth" and margins.chance_of(name, part.column, "smooth") <= 0.5
            else part
            for (part,) in parse(text, margins.record.covariates)
            if margins.chance_of(name, part.column) > 0.5
        ]
        texts[name] = written(tuple((part,) for part in parts))
    if len(set(texts.values())) == 1 and not maxima:
        return texts.popitem()[1] or None
    return {name: {"loc": text} if maxima else text for name, text in texts.items() if text} or None
