"""Putting the report together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayesmev import plots
from bayesmev._core.atomic import as_path, replacing, writable_path
from bayesmev._core.display import listed
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.parallel import run_all
from bayesmev._core.parts import fronted
from bayesmev._core.types import FilePath
from bayesmev.fits.base import Fit
from bayesmev.fits.inference.fitted import Fitted, Wrapping
from bayesmev.fits.inference.ranked import Comparison
from bayesmev.fits.inference.sensitivity import sensitivity
from bayesmev.fits.reporting import Asking
from bayesmev.risk.events.objects import Asked
from bayesmev.workflow.report import figures, provenance, tables, wording

USUAL_YEARS = [10, 100]


def _sensitivities(fit: Fitted, events: Sequence[Asked]) -> tuple[list[figures.Drawing], list[str]]:
    """An assessment has its backtest instead."""
    drawings: list[figures.Drawing] = []
    notes, main = [], fit.main
    varied = not isinstance(fit, Wrapping) and main.extremes.variations()
    for event in events[: figures.MOST_PANELS] if varied else ():
        table, label = sensitivity(main, event, False), wording.label_of(event)
        failed = int(table["value"].isna().sum())
        caption = f"{label}: maximum-likelihood {main.model.name} fits at other thresholds."
        caption += f" {failed} refits failed." * bool(failed)
        drawings.append((caption, partial(plots.sensitivity, table)))
        notes += [f"{label}: {text}" for text in table.attrs["warnings"]]
    return drawings, notes


def _attempt(make: Callable[[], Any] | None) -> tuple[Any, str]:
    """A part of the evidence, or why there is none."""
    try:
        return make and make(), ""
    except InputError as error:
        return None, str(error)


def or_usual(asking: Asking, fit: Fitted) -> Asking:
    if asking.events or asking.levels or asking.contours or not provenance.assessment_of(fit):
        return asking
    names = [name for name in fit.extremes.names if fit.extremes.record.rates.known([name])]
    return replace(
        asking, levels=[{"variable": n, "years": USUAL_YEARS} for n in names[: figures.MOST_PANELS]]
    )


def write_report(
    fit: Fitted,
    path: FilePath,
    asking: Asking,
    title: str | None,
    progressbar: bool,
    reword: Callable[[str], str] | None = None,
    ranking: Callable[[], Comparison] | None = None,
    backtest: Callable[[], pd.DataFrame] | None = None,
) -> Path:
    """``reword`` turns the library's messages into the command line's."""
    writable_path(path)
    say, front, asking = reword or str, fronted(Fit, fit), or_usual(asking, fit)
    sample, assessed = fit.extremes, provenance.assessment_of(fit)
    with muted():
        statements = [wording.of_event(front, event, asking.count) for event in asking.events]
        statements += [wording.of_levels(front, **asked) for asked in asking.levels]
        if gauged := fit.without_past():
            alone = fronted(Fit, gauged)
            others = [wording.of_event(alone, event, asking.count) for event in asking.events]
            others += [wording.of_levels(alone, **asked) for asked in asking.levels]
            statements = list(map(partial(wording.beside_gauged, front), statements, others))
        designs = [wording.of_contour(front, **asked) for asked in asking.contours]
        statements += [statement for statement, _ in designs]
        moving, notes = _sensitivities(fit, asking.events)
        (ranked, no_ranking), (tested, no_backtest) = _attempt(ranking), _attempt(backtest)
        checked, no_check = _attempt(lambda: fit.checked)
    announce([*(text for statement in statements for text in statement.warnings), *notes])
    drawings: dict[str, list[figures.Drawing]] = {
        "check": [(figures.CHECK, partial(plots.check, checked[0]))] if checked else [],
        "answers": figures.of_answers(front, asking) + [drawing for _, drawing in designs],
        "record": figures.of_record(front) if assessed else [],
        "backtest": [] if tested is None else [(figures.BACKTEST, partial(plots.backtest, tested))],
        "moving": moving,
        "checks": figures.of_checks(front),
    }
    flat = [drawing for group in drawings.values() for drawing in group]
    rendered = iter(run_all(figures.render, flat, label="Drawing", progressbar=progressbar))
    summary, card = pd.DataFrame(fit.main.summary()), sample.card()
    warnings = [*(ranked.warnings if ranked and not assessed else fit.warnings), *notes]
    warnings += [] if tested is None else wording.of_backtest(tested)
    content = {
        "title": str(
            title
            or f"{'Joint extremes' if sample.names[1:] else 'Extremes'} of {listed(sample.names)}"
        ),
        "model": fit.title,
        "check": wording.of_check(checked[0]) if checked else f"Not checked. {say(no_check)}",
        "doubts": [
            say(d.text) for d in (assessed.doubts if assessed else checked[1] if checked else ())
        ],
        "statements": [replace(s, warnings=tuple(map(say, s.warnings))) for s in statements],
        "advice": say(provenance.caveats(fit)),
        "findings": assessed and assessed.findings,
        "facts": card.facts,
        "margins": card.table is not None
        and tables.of_margins(card.table.rename(index=sample.record.label)),
        "warnings": [say(text) for text in warnings],
        "backtest": tested is not None and tables.of_backtest(tested),
        "no_backtest": [
            say(text)
            for text in ([no_backtest] if tested is None else tested.attrs["warnings"])
            if text
        ],
        "comparison": ranked and tables.of_ranking(ranked),
        "no_comparison": say(no_ranking),
        "best": fit.main.title,
        "parameters": tables.of_parameters(summary),
        "hidden_parameters": max(0, len(summary) - tables.MOST_PARAMETERS),
        "pictures": {
            key: [next(rendered).reworded(say) for _ in section]
            for key, section in drawings.items()
        },
        "settings": provenance.settings(fit, ranked, python=reword is None),
    }
    loader = jinja2.PackageLoader("bayesmev.workflow.report", "")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    with replacing(path) as temporary:
        temporary.write_text(
            environment.get_template("page.html").render(content), "utf-8", "replace"
        )
    return as_path(path)
