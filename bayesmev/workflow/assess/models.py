"""An assessment: its margins, its dependence, and its check."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.parts import fronted, part_of
from bayesmev._core.tuning import LEAST_GROUP
from bayesmev._core.types import Executor, Formula
from bayesmev.dependence import make_model
from bayesmev.dependence.base import DependenceModel
from bayesmev.dependence.censored import CensoredExtremes, MaximaExtremes
from bayesmev.dependence.conditional.extremes import ConditionalExtremes, levels_at, usual_quantile
from bayesmev.dependence.conditional_copula.model import ConditionalCopulaModel
from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.single import MarginAlone
from bayesmev.engines.sampling import SamplerSettings
from bayesmev.fits.inference import posterior
from bayesmev.fits.inference.assessed import Assessed, Finding
from bayesmev.fits.inference.fitted import Fitted
from bayesmev.fits.samples import SAMPLES
from bayesmev.fits.samples.block_maxima import BlockMaxima
from bayesmev.margins.history import with_past
from bayesmev.margins.model import MarginModel
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.records.record import Record
from bayesmev.records.tides.covariates import surges
from bayesmev.workflow.assess import findings, varying
from bayesmev.workflow.assess.choices import Choices, read_groups
from bayesmev.workflow.assess.groups import independent_groups
from bayesmev.workflow.assess.history import informed
from bayesmev.workflow.assess.margins import fit_margins
from bayesmev.workflow.assess.members import of_members
from bayesmev.workflow.assess.population_tables import of_populations
from bayesmev.workflow.assess.populations import Division
from bayesmev.workflow.assess.reading import Reading
from bayesmev.workflow.assess.tides import of_interaction
from bayesmev.workflow.compare.compare import compare
from bayesmev.workflow.compare.ranking import Ranking

# Of both classes, and quick for a few variables.
FAMILIES = ["logistic", "husler_reiss", "gaussian", "inverted_logistic"]
LEAST_DRAWS = 20

Chosen = tuple[Fitted, list[Finding]]


@dataclass(frozen=True)
class Engine:
    settings: SamplerSettings
    executor: Executor | None = None
    progressbar: bool = False

    @property
    def arguments(self) -> dict[str, Any]:
        return {k: self.settings.arguments[k] for k in ("draws", "tune", "chains", "random_seed")}

    def sharing(self, share: float) -> "Engine":
        """For a fit that only some of the draws use."""
        draws = self.settings.draws
        fewer = min(max(int(np.ceil(share * draws)), LEAST_DRAWS), draws)
        return replace(self, settings=replace(self.settings, draws=fewer))


class Named(str):
    """Python text that stands in a call as it is."""

    def __repr__(self) -> str:
        return str(self)


def spelled(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value!r}" for key, value in arguments.items() if value is not None)


def assessed(record: Record, choices: Choices, engine: Engine) -> tuple[Assessed, Formula]:
    """The fit before its check, and the formula that has most of its weight."""
    whole, maxima = fit_margins(record, choices, engine.executor), choices.of_maxima(record)
    margins, division, apart = whole[0], None, False
    assert margins.source is not None
    record = record.with_gaps_of(margins.source)
    if choices.populations == "labels":
        division = Division.by_labels(record, maxima, engine.settings.size)
    elif choices.populations and not (apart := len(_groups(margins, choices)) > 1):
        division = Division.by_search(record, margins, maxima, engine.settings)
    share, each = division.split.mean() if division else 0.0, []
    # Only direct draws can be few; a sampler's checks would take few for a fault.
    direct = not (choices.family or maxima) and (
        isinstance(margins, ShrunkMargins) or not margins.regressed
    )

    def fit_to(rows: Record) -> Fitted:
        of_rows = fit_margins(rows, choices, engine.executor)
        each.append(_joined(*of_rows, choices, engine.sharing(share) if direct else engine))
        return each[-1][0]

    refitted = division and not all(rows.all() for rows in division.common.values())
    used = engine.sharing(1 - share) if direct and refitted else engine
    fit, found, formula = _joined(*whole, choices, used)
    if division:
        fit = division.fitted(fit, fit_to, engine.settings)
        _, found, formula = each[0] if each and share > 0.5 else (fit, found, formula)
    found = [*found, *[findings.NO_SEARCH] * apart]
    return Assessed(fit, found, "", plain(vars(choices))), formula


def _joined(
    margins: MarginModel,
    of_terms: list[Finding],
    formula: Formula,
    choices: Choices,
    engine: Engine,
) -> tuple[Fitted, list[Finding], Formula]:
    """One population's margins, with their dependence."""
    assert margins.source is not None
    if choices.of_maxima(margins.source):
        kind = "maxima or minima" if margins.source.lower else "maxima"
        blocks = Finding("blocks", "One row a year.", f"Taken for annual {kind}, with a GEV law.")
        fit, found = _of_maxima(margins, choices, engine)
        return fit, [blocks, *of_terms, *found], formula
    storms = findings.storm_counts(margins)
    fit, found = _of_rows(margins, choices, engine, of_terms)
    tails = findings.of_tails(margins, storms, fit.main.draws)
    return fit, [findings.of_storms(margins), *of_terms, tails, *found], formula


def _groups(margins: MarginModel, choices: Choices) -> list[tuple[str, ...]]:
    assert margins.source is not None
    if choices.family or choices.of_maxima(margins.source):
        return [margins.names]
    if isinstance(choices.groups, str):
        return independent_groups(margins)
    return read_groups(choices.groups or [margins.names], margins.names)


def checked(reading: Reading, engine: Engine, given: dict[str, Any]) -> Assessed:
    """``given`` has the arguments that made the record, for the call that repeats the fit."""
    record, choices = reading.record, reading.choices
    formulas, (steps, doubts) = [], findings.of_steps(surges(record))

    def of_record(settings: SamplerSettings) -> Assessed:
        found, formula = assessed(record, choices, replace(engine, settings=settings))
        formulas.append(formula)
        return found

    def at_once() -> Fitted:
        sample = BlockMaxima(record, per_year=1, formula=formulas[-1])
        margins = with_past(part_of(sample).margins, past, record)
        return _of_maxima(margins, choices, engine)[0]

    past, settings, size = reading.past, engine.settings, len(record.names)
    bounded = size == 1 and choices.of_maxima(record) and past.has_bounds
    fit = (
        informed(of_record, past, settings, size, at_once if bounded else None)
        if past
        else of_record(settings)
    )
    interaction = of_interaction(record, fit.extremes.record)
    of_ensemble, unlike = of_members(fit.extremes.record)
    table, failures = fit.checked
    apart = ("formula", "groups", "dependence", "candidates", "populations")
    settled = {key: value for key, value in fit.overrides.items() if key not in apart}
    labels = "labels" if choices.populations == "labels" else repr(choices.populations)
    parts = [
        "data",
        *["covariates=covariates"] * bool(choices.candidates),
        *(f"{key}={fit.overrides[key]!r}" for key in ("formula", "groups", "dependence")),
        f"populations={labels}",
        spelled(plain(given) | settled | engine.arguments),
    ]
    calls = f"fit = bm.assess({', '.join(parts)})"
    calls += f"\n# Most of the weight is on formula={plain(formulas[-1])!r}." * choices.automatic
    found = [*reading.findings, *of_ensemble, *interaction.findings, *steps, *fit.findings]
    if findings.NO_SEARCH not in found:
        found.append(of_populations(fit, choices.populations))
    found.append(findings.of_check(table))
    return replace(
        fit,
        findings=found,
        calls=calls,
        doubts=(*failures, *fit.doubts, *reading.doubts, *interaction.doubts, *doubts, *unlike),
    )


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
        record=margins.source, margins=margins, levels=margins.censoring_levels, pairwise=pairwise
    )


def _sampled(model: DependenceModel, engine: Engine) -> Fitted:
    return posterior.sample(model, engine.settings, None, True, engine.progressbar)


def _of_rows(
    margins: MarginModel, choices: Choices, engine: Engine, of_terms: list[Finding]
) -> Chosen:
    names, record, chains = margins.names, margins.source, engine.settings.chains
    assert record is not None
    if family := choices.family:
        fit = _sampled(
            make_model(censored(margins), family, dependence=choices.dependence_formula), engine
        )
        named = Finding("dependence", "Not checked.", f"As given: {family}.")
        return fit, [named, *varying.as_given(choices)]
    if len(names) == 1:
        return _sampled(ConditionalCopulaModel(censored(margins), membership=[0]), engine), []
    sought, groups = isinstance(choices.groups, str), _groups(margins, choices)
    membership = [next(g for g, group in enumerate(groups) if name in group) for name in names]
    given = choices.quantile
    given = None if given is None else checks.number(given, "quantile", 0.5 - 1e-12, 1)
    quantile, extremes = given or usual_quantile(max(record.n_complete, 1), 1.0), censored(margins)
    if len(groups) == 1:
        extremes = ConditionalExtremes(  # type: ignore[assignment]
            record=record,
            margins=margins,
            given=names,
            quantile=quantile,
            levels=levels_at(record, margins, quantile),
            scale="laplace",
            constrain=False,
        )
    _ = extremes.warnings
    model = ConditionalCopulaModel(extremes, membership=membership, quantile=given, chains=chains)
    said = [findings.of_groups(groups, not sought)] * (
        len(groups) > 1 or len(names) >= 2 * LEAST_GROUP
    )
    model, of_changes = varying.with_effects(model, choices, of_terms)
    return _sampled(model, engine), [*said, findings.of_dependence(model), *of_changes]


def _of_maxima(margins: MarginModel, choices: Choices, engine: Engine) -> Chosen:
    record, names = margins.source, margins.names
    assert record is not None
    floors = margins.censoring_levels
    extremes = MaximaExtremes(
        record=record, margins=margins, levels=floors, pairwise=len(names) > 2
    )
    if len(names) == 1:
        alone = (
            MarginAlone(extremes)
            if margins.joint
            else ConditionalCopulaModel(extremes, membership=[0])
        )
        return _sampled(alone, engine), []
    if choices.model == "conditional":
        raise InputError("Annual maxima are too few for the conditional model; leave out model=.")
    families = [choices.family] if choices.family else FAMILIES
    average = part_of(compared(extremes, engine, families, choices.dependence_formula)).average()
    return average, [
        Finding("dependence", "Families were weighed by their evidence.", f"{average.title}."),
        *varying.as_given(choices),
    ]


def compared(
    extremes: Extremes, engine: Engine, families: list[str], dependence: str | None = None
) -> Ranking:
    sample = fronted(SAMPLES[extremes.title], extremes)
    how = {"executor": engine.executor, "progressbar": engine.progressbar, **engine.arguments}
    how["dependence"] = dependence
    return compare(sample, families, adjust=True if extremes.in_blocks else "memory", **how)
