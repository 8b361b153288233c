"""Putting the report together."""

import platform
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from bayesmev import plots
from bayesmev._core import advice, checks
from bayesmev._core.display import figure
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.parallel import run_all
from bayesmev._core.parts import fronted
from bayesmev._core.types import FilePath
from bayesmev._version import __version__
from bayesmev.extremes.angular import AngularExtremes
from bayesmev.fits.average import AveragedFit
from bayesmev.inference.comparison import Comparison
from bayesmev.inference.posterior import Posterior
from bayesmev.inference.sensitivity import sensitivity
from bayesmev.io.atomic import as_path, replacing, writable_path
from bayesmev.report import figures, wording
from bayesmev.risk.event_objects import Asked

LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "pymc", "nutpie", "arviz")
HEADINGS = {
    "weight": "Weight",
    "elpd_loo": "LOO",
    "elpd_diff": "Behind best",
    "dse": "± se",
    "loglik": "Log-likelihood",
    "tic": "TIC",
    "bic": "BIC",
    "r_hat": "R-hat",
    "ess_bulk": "Bulk ESS",
    "divergences": "Divergences",
    "pareto_k": "Pareto k",
    "status": "Status",
}
FORMATS = {
    "weight": ".0%",
    "r_hat": ".3f",
    "ess_bulk": ",.0f",
    "divergences": ".0f",
    "pareto_k": ".2f",
}
MOST_PARAMETERS = 80


def _cells(
    table: pd.DataFrame, first: str, formats: Mapping[str, str] | None = None
) -> dict[str, Any]:
    def cell(key: str, value: str | float) -> str:
        if isinstance(value, str) or pd.isna(value):
            return value if isinstance(value, str) else "–"
        return figure(value) if formats is None else format(value, formats.get(key, ".1f"))

    rows = [
        [str(label), *(cell(key, value) for key, value in row.items())]
        for label, row in table.iterrows()
    ]
    return {"headings": [first, *(HEADINGS.get(key, key) for key in table)], "rows": rows}


def _spelled(arguments: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in arguments.items())


def _listed(arguments: Mapping[str, Any]) -> str:
    def plain(value: str | float) -> str:
        if isinstance(value, Mapping):
            return ", ".join(f"{key} {entry}" for key, entry in value.items())
        return (
            ", ".join(value) if isinstance(value, list) else "yes" if value is True else str(value)
        )

    return "; ".join(f"{key.replace('_', ' ')}: {plain(v)}" for key, v in arguments.items() if v)


def _settings(ranking: Comparison, python: bool) -> dict[str, str]:
    best, sample = ranking.best, ranking.best.extremes
    sampler: dict[str, object] = {"method": "mle"}
    if isinstance(best, Posterior):
        sampler = {
            **best.settings.arguments,
            "adjust": list(best.adjust),
            "user_priors": list(best.user_priors),
        }
    arguments = {**sample.arguments, "per_year": sample.record.rates.rows}
    margins = ", margins=..." if sample.margins.given or sample.margins.by_name else ""
    sampler = {key: value for key, value in sampler.items() if value != []}
    call = f"bm.{sample.title}(data, {_spelled(arguments)}{margins})"
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return {
        "Sample": call if python else f"{sample.likelihood_name} likelihood; {_listed(arguments)}",
        "Families": repr(list(ranking.table.index)),
        "Engine and seed": _spelled(sampler) if python else _listed(sampler),
        "Data checksum": f"SHA-256 {sample.record.fingerprint}",
        "Versions": f"bayesmev {__version__}, Python {platform.python_version()}, {libraries}",
    }


def _advice(ranking: Comparison) -> str:
    notes = ["The intervals assume independent rows, and variables that stay extreme together."]
    if not isinstance(ranking.best, Posterior):
        notes.append(
            "These are maximum-likelihood fits, whose intervals were too narrow in simulations. "
            f"{advice.ADJUST}"
        )
    elif "tails" not in ranking.best.adjust and ranking.best.extremes.margins.estimate:
        notes.append(
            "These are plain posteriors. In simulations their intervals sat too low for several "
            "things going wrong at once, the more so the more variables. For design values, fit "
            "with adjust=True."
        )
    if isinstance(ranking.best.extremes, AngularExtremes):
        notes.append(
            f"The angular likelihood, used here, overstates weak dependence. {advice.CENSORED}"
        )
    return " ".join(notes)


def _sensitivities(
    ranking: Comparison, events: Sequence[Asked]
) -> tuple[list[figures.Drawing], list[str]]:
    drawings: list[figures.Drawing] = []
    notes = []
    for event in events[: figures.MOST_PANELS] if ranking.best.extremes.variations() else ():
        table, label = sensitivity(ranking.best, event, False), wording.label_of(event)
        failed = int(table["value"].isna().sum())
        caption = f"{label}: maximum-likelihood {ranking.best.model.name} fits at other thresholds."
        drawings.append(
            (
                caption + f" {failed} refits failed." * bool(failed),
                partial(plots.sensitivity, table),
            )
        )
        notes += [f"{label}: {text}" for text in table.attrs["warnings"]]
    return drawings, notes


def _level_questions(levels: Sequence[Mapping]) -> list[Mapping[str, Any]]:
    levels = [levels] if isinstance(levels, Mapping) else levels
    if not isinstance(levels, list | tuple) or not all(
        isinstance(q, Mapping) and {"variable", "years"} <= set(q) for q in levels
    ):
        raise InputError(
            "levels must be a list such as [{'variable': 'wave', 'years': [10, 100]}]."
        )
    for key in (key for asked in levels for key in asked):
        checks.one_of(key, ["variable", "years", "joint_with", "given"], "argument of a level")
    return list(levels)


def _reworded(picture: figures.Picture, say: Callable[[str], str]) -> figures.Picture:
    return picture if picture.png else replace(picture, caption=say(picture.caption))


def write_report(
    ranking: Comparison,
    path: FilePath,
    events: Sequence[Asked],
    levels: Sequence[Mapping],
    title: str | None,
    progressbar: bool,
    reword: Callable[[str], str] | None = None,
) -> Path:
    """``reword`` turns the library's messages into the command line's."""
    say = reword or str
    writable_path(path)
    events, levels = (
        checks.listed(events),
        _level_questions(levels),
    )
    fit, sample = ranking.average(), ranking.best.extremes
    front = fronted(AveragedFit, fit)
    with muted():
        statements = [wording.of_event(fit, event) for event in events]
        statements += [wording.of_levels(fit, **asked) for asked in levels]
        moving, notes = _sensitivities(ranking, events)
    announce([*(text for statement in statements for text in statement.warnings), *notes])
    drawings = {
        "answers": figures.of_answers(front, events, levels),
        "moving": moving,
        "checks": figures.of_checks(front),
    }
    flat = [drawing for group in drawings.values() for drawing in group]
    rendered = iter(run_all(figures.render, flat, label="Drawing", progressbar=progressbar))
    summary, card = pd.DataFrame(ranking.best.summary()), sample.card()
    content = {
        "title": str(title or f"Joint extremes of {', '.join(sample.names)}"),
        "model": fit.title,
        "statements": [replace(s, warnings=tuple(map(say, s.warnings))) for s in statements],
        "advice": say(_advice(ranking)),
        "facts": card.facts,
        "margins": None
        if card.table is None
        else _cells(card.table.rename(index=sample.record.label), "Variable"),
        "warnings": [say(text) for text in (*ranking.warnings, *notes)],
        "comparison": _cells(
            ranking.table[list(HEADINGS)].dropna(axis=1, how="all"), "Family", FORMATS
        ),
        "best": ranking.best.title,
        "parameters": _cells(summary.head(MOST_PARAMETERS), "Parameter"),
        "hidden_parameters": max(0, len(summary) - MOST_PARAMETERS),
        "pictures": {
            key: [_reworded(next(rendered), say) for _ in group] for key, group in drawings.items()
        },
        "settings": _settings(ranking, python=reword is None),
    }
    loader = jinja2.PackageLoader("bayesmev.report", "")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    with replacing(path) as temporary:
        temporary.write_text(
            environment.get_template("page.html").render(content), "utf-8", "replace"
        )
    return as_path(path)
