"""Putting the report together."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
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
from bayesmev.fits.inference.pooled import region_of
from bayesmev.fits.inference.ranked import Comparison
from bayesmev.fits.inference.sensitivity import sensitivity
from bayesmev.fits.reporting import USUAL_YEARS, Asking, Lettering
from bayesmev.risk.events.objects import Asked
from bayesmev.workflow.report import figures, method, provenance, tables, wording
from bayesmev.workflow.report.naming import Naming

Say = Callable[[str], str]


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
    if asking or not provenance.assessment_of(fit):
        return asking
    names = [name for name in fit.extremes.names if fit.extremes.record.rates.known([name])]
    return replace(
        asking, levels=[{"variable": n, "years": USUAL_YEARS} for n in names[: figures.MOST_PANELS]]
    )


def _statements(fit: Fitted, asking: Asking, naming: Naming) -> list[wording.Statement]:
    front = fronted(Fit, fit)
    found = [wording.of_event(front, naming, event, asking.count) for event in asking.events]
    found += [wording.of_levels(front, naming, **asked) for asked in asking.levels]
    found += [wording.of_loss(front, naming, **asked) for asked in asking.losses]
    if found and (gauged := fit.without_past()):
        alone = _statements(gauged, asking, naming)
        return list(map(partial(wording.beside_gauged, front), found, alone))
    return found


def _pictures(
    drawings: Mapping[str, list[figures.Drawing]], naming: Naming, say: Say, progressbar: bool
) -> dict[str, list[figures.Picture]]:
    flat, work = (
        [each for group in drawings.values() for each in group],
        partial(figures.render, naming),
    )
    rendered = iter(run_all(work, flat, label="Drawing", progressbar=progressbar, forks=True))
    return {key: [next(rendered).reworded(say) for _ in group] for key, group in drawings.items()}


def _once_each(
    statements: list[wording.Statement], general: Sequence[str]
) -> tuple[list[wording.Statement], list[str], list[str]]:
    """What several answers share is taken out of them: their warnings, and their basis."""
    counts = Counter(text for statement in statements for text in statement.warnings)
    shared = [text for text, count in counts.items() if count > 1 and text not in general]
    bases = [statement.basis for statement in statements if statement.basis]
    basis = [text for text in (bases[0] if bases else ()) if all(text in each for each in bases)]
    trimmed = [
        replace(
            statement,
            details=[*(text for text in statement.basis if text not in basis), *statement.details],
            warnings=tuple(x for x in statement.warnings if x not in (*general, *shared)),
        )
        for statement in statements
    ]
    return trimmed, shared, basis


def write_report(
    fit: Fitted,
    path: FilePath,
    asking: Asking,
    lettering: Lettering,
    progressbar: bool,
    reword: Say | None = None,
    ranking: Callable[[], Comparison] | None = None,
    backtest: Callable[[], pd.DataFrame] | None = None,
) -> Path:
    """``reword`` turns the library's messages into the command line's."""
    writable_path(path)
    front, asking, sample = fronted(Fit, fit), or_usual(asking, fit), fit.extremes
    assessed, naming = provenance.assessment_of(fit), Naming.of(lettering, sample.record)

    def say(text: str) -> str:
        return naming.prose((reword or str)(text))

    with muted():
        designs = [wording.of_contour(front, naming, **asked) for asked in asking.contours]
        statements = _statements(fit, asking, naming) + [statement for statement, _ in designs]
        moving, notes = _sensitivities(fit, asking.events)
        (ranked, no_ranking), (tested, no_backtest) = _attempt(ranking), _attempt(backtest)
        checked, no_check = _attempt(lambda: fit.checked)
    announce([*(text for statement in statements for text in statement.warnings), *notes])
    drawings: dict[str, list[figures.Drawing]] = {
        "answers": figures.of_answers(front, asking) + [drawing for _, drawing in designs],
        "checks": [(figures.CHECK, partial(plots.check, checked[0]))] if checked else [],
        "record": figures.of_record(front) if assessed else [],
        "backtest": [] if tested is None else [(figures.BACKTEST, partial(plots.backtest, tested))],
        "moving": moving,
    }
    drawings["checks"] += figures.of_checks(front)
    failures = [doubt.text for doubt in (checked[1] if checked else ())]
    warnings = [*(ranked.warnings if ranked and not assessed else fit.warnings), *notes]
    warnings += [] if tested is None else wording.of_backtest(tested)
    statements, shared, basis = _once_each(statements, [*failures, *warnings])
    wary = [text for text in (*warnings, *shared, provenance.caveats(fit)) if text not in failures]
    summary, card = tables.telling(pd.DataFrame(fit.main.summary())), sample.card()
    rows, several = fit.predictive.context.record, len(sample.names) > 1
    region = region_of(fit)
    variables = listed(list(naming.names.values()), 8 if region else len(sample.names))
    content = {
        "title": str(
            lettering.title or f"{'Joint extremes' if several else 'Extremes'} of {variables}"
        ),
        "check": wording.of_check(checked[0]) if checked else f"Not checked. {say(no_check)}",
        "passed": checked and not failures,
        "failures": [say(text) for text in failures],
        "statements": [replace(s, warnings=tuple(map(say, s.warnings))) for s in statements],
        "basis": basis,
        "warnings": [say(text) for text in dict.fromkeys(wary) if text],
        "variables": rows is not None and tables.of_variables(rows, naming),
        "facts": {
            finding.checked: say(f"{finding.found} {finding.done}")
            for finding in assessed.findings
            if finding.checked != "check"
        }
        if assessed
        else (region.facts() if region else card.facts),
        "margins": not (assessed or region)
        and card.table is not None
        and tables.of_margins(card.table.rename(index=naming.label)),
        "backtest": tested is not None and tables.of_backtest(tested, naming),
        "no_backtest": [
            say(text)
            for text in ([no_backtest] if tested is None else tested.attrs["warnings"])
            if text
        ],
        "comparison": ranked and tables.of_ranking(ranked),
        "no_comparison": say(no_ranking),
        "method": method.method(fit, bool(checked)),
        "best": (region or fit.main).title,
        "parameters": tables.of_parameters(summary),
        "hidden_parameters": max(0, len(summary) - tables.MOST_PARAMETERS),
        "pictures": _pictures(drawings, naming, say, progressbar),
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
