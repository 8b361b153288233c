"""Fitting what an assessment has chosen."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.types import Executor
from bayesmev.dependence import assumptions, make_model, offered
from bayesmev.dependence.censored import CensoredExtremes
from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.grouped.model import GroupedModel
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference import posterior
from bayesmev.fits.inference.assessed import Assessed, Finding
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.inference.grouped import sample_groups
from bayesmev.fits.samples import SAMPLES
from bayesmev.fits.samples.block_maxima import BlockMaxima
from bayesmev.margins.model import MarginModel
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.records.record import Record
from bayesmev.workflow.assess import plan
from bayesmev.workflow.assess.plan import Choices
from bayesmev.workflow.compare.compare import compare
from bayesmev.workflow.compare.ranking import Ranking

# Of both classes, and quick for a few variables.
FAMILIES = ["logistic", "husler_reiss", "gaussian", "inverted_logistic"]


# A fit, how it was chosen, and the arguments that settle those choices.
Chosen = tuple[Fitted, list[Finding], dict[str, Any]]


@dataclass(frozen=True)
class Engine:
    settings: SamplerSettings
    executor: Executor | None = None
    progressbar: bool = False

    @property
    def arguments(self) -> dict[str, Any]:
        return {k: self.settings.arguments[k] for k in ("draws", "tune", "chains", "random_seed")}


def spelled(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in arguments.items() if value is not None)


def assessed(
    record: Record, choices: Choices, engine: Engine, set_aside: list[str], given: dict[str, Any]
) -> Assessed:
    """``given`` has the arguments that made the record, for the call that repeats the fit."""
    checks.one_of(choices.model, ["auto", "conditional", *offered()], "model")
    fit_by = _of_maxima if plan.holds_maxima(record) else _of_rows
    fit, findings, chosen = fit_by(record, choices, engine)
    margins = fit.extremes.margins
    used = margins.used if isinstance(margins, RegressedMargins) else []
    model = {"model": choices.model} if choices.model != "auto" else {}
    parts = [
        "data",
        *["covariates=covariates"] * bool(set(used) & set(choices.candidates)),
        f"formula={plain(chosen.pop('formula'))!r}",
        spelled(plain(given | chosen | model) | engine.arguments),
    ]
    findings = [*plan.of_data(record, set_aside), *findings]
    return Assessed(fit, findings, f"fit = bm.assess({', '.join(parts)})", plain(vars(choices)))


def plain(value: Any) -> Any:
    """Plain lists, mappings, text and numbers, which a saved file can hold."""
    if hasattr(value, "items"):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def censored(margins: MarginModel) -> CensoredExtremes:
    assert margins.source is not None
    pairwise = len(margins.names) > 2
    return CensoredExtremes(
        record=margins.source, margins=margins, levels=margins.thresholds, pairwise=pairwise
    )


def _of_rows(record: Record, choices: Choices, engine: Engine) -> Chosen:
    margins, arguments, findings = plan.choose_margins(record, choices)
    if len(record.names) == 1 or choices.model not in ("auto", "conditional"):
        name = None if choices.model in ("auto", "conditional") else choices.model
        model = make_model(censored(replace(margins, joint=name is None)), name)
        fit = posterior.sample(model, engine.settings, None, True, engine.progressbar)
        chosen = [Finding("dependence", "Not checked.", f"As given: {name}.")] * bool(name)
        return fit, findings + chosen, arguments
    groups, of_groups = plan.choose_groups(margins, choices)
    quantile = choices.quantile
    quantile = None if quantile is None else checks.number(quantile, "quantile", 0.5 - 1e-12, 1)
    extremes = censored(plan.in_groups(margins, groups))
    grouped = GroupedModel(extremes, "", [len(group) for group in groups], quantile)
    arguments |= {
        "quantile": quantile,
        "groups": groups if of_groups or choices.groups is None else None,
    }
    if len(groups) > 1:
        fit = sample_groups(grouped, engine.settings, engine.executor, engine.progressbar)
    else:
        fit = posterior.sample(grouped.models[0], engine.settings, None, True, engine.progressbar)
    done = "The conditional model lets it fade or last, and keeps to the record's own scatter."
    found = _classes([model.extremes.record for model in grouped.models])
    return fit, [*findings, *of_groups, Finding("dependence", found, done)], arguments


def _classes(records: list[Record]) -> str:
    etas, fading = [], 0
    for record in records:
        size = record.mean_storm_size
        for i, j in combinations(range(len(record.names)), 2):
            eta, error = assumptions.eta_beside(record.ranks[:, i], record.ranks[:, [j]], size)
            etas.append(eta.item())
            fading += int(eta.item() + 2 * error.item() < assumptions.CLEARLY_FADING)
    if not etas:
        return "None."
    if len(etas) == 1:
        how = "fades" if fading else "may last"
        return f"It {how} at high levels (eta {etas[0]:.2f}, where 1 lasts and 0.5 is none)."
    return (
        f"It clearly fades in {fading} of {len(etas)} pairs (eta {min(etas):.2f} to "
        f"{max(etas):.2f}, where 1 lasts and 0.5 is none)."
    )


def _of_maxima(record: Record, choices: Choices, engine: Engine) -> Chosen:
    formulas, findings = plan.choose_formula(record, choices)
    for formula in formulas:
        try:
            extremes = part_of(BlockMaxima(record, pairwise=len(record.names) > 2, formula=formula))
            break
        except InputError:
            if formula is formulas[-1]:
                raise
    findings = findings if formula is formulas[0] else plan.cut_to(formula, findings, "maxima")
    findings.insert(
        0, Finding("blocks", "One row a year.", "Taken for annual maxima, with a GEV law.")
    )
    if len(record.names) == 1:
        fit = posterior.sample(make_model(extremes, None), engine.settings, None, True, False)
        return fit, findings, {"formula": formula}
    if choices.model == "conditional":
        raise InputError("Annual maxima are too few for the conditional model; leave out model=.")
    families = FAMILIES if choices.model == "auto" else [choices.model]
    average = part_of(compared(extremes, engine, families)).average()
    findings.append(
        Finding("dependence", "Families were weighed by their evidence.", f"{average.title}.")
    )
    return average, findings, {"formula": formula}


def compared(extremes: Extremes, engine: Engine, families: list[str]) -> Ranking:
    sample = fronted(SAMPLES[extremes.title], extremes)
    how = {"executor": engine.executor, "progressbar": engine.progressbar, **engine.arguments}
    return compare(sample, families, adjust=True if extremes.in_blocks else "memory", **how)
