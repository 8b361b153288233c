"""Whether an assessment's dependence changes with the season or the covariates."""

from collections.abc import Sequence
from dataclasses import replace

from bayesmev._core.display import listed
from bayesmev._core.errors import InputError
from bayesmev.dependence.conditional_copula.model import ConditionalCopulaModel
from bayesmev.dependence.varying.terms import read_terms, require_rows
from bayesmev.fits.inference.assessed import Finding
from bayesmev.margins.regressed import RegressedMargins
from bayesmev.margins.shrunk_fit import kept_terms, offered_matrix, presence
from bayesmev.workflow.assess.choices import Choices
from bayesmev.workflow.assess.findings import EDGED
from bayesmev.workflow.assess.terms import offered_terms

CHECKED = "changes in dependence"
# A term stays if it is more likely there than not, so that most records keep one copula.
SHOWN = 0.5

Chosen = tuple[ConditionalCopulaModel, list[Finding]]


def as_given(choices: Choices) -> list[Finding]:
    text = choices.dependence_formula
    return [Finding(CHECKED, "Not checked.", f"As given: {text!r}.")] * (text is not None)


def with_effects(
    model: ConditionalCopulaModel, choices: Choices, of_terms: Sequence[Finding]
) -> Chosen:
    """The model with the formula that was given, or with the terms that its record shows."""
    if all(len(group.names) == 1 for group in model.plain_groups):
        if choices.dependence_formula is not None:
            raise InputError("dependence= cannot be used, since each group has one variable.")
        return model, []
    if choices.dependence == "auto":
        return _shrunk(model, _on_offer(model, choices, of_terms))
    if not (terms := read_terms(choices.dependence, record := model.extremes.record)):
        return model, []
    if edged := sorted(_edged(of_terms) & {basis.column for basis in terms.bases}):
        raise InputError(
            f"dependence= cannot have {listed(edged)} here, since moving storms by it gives values "
            "that the record rules out. Leave it out, or assess each part of the record by itself."
        )
    for group in (group for group in model.plain_groups if len(group.names) > 1):
        x = terms(record.covariates)[record.select(group.names).complete]
        require_rows(terms, x[min((leader.rows for leader in group.leaders), key=len)])
    return replace(model, terms=terms), as_given(choices)


def _on_offer(
    model: ConditionalCopulaModel, choices: Choices, of_terms: Sequence[Finding]
) -> list[str]:
    """Only what the margins were free to follow, or their changes would pass for the copula's."""
    margins, keys = model.extremes.margins, ["season", *choices.candidates]
    if not choices.automatic:
        return [
            key for key in keys if isinstance(margins, RegressedMargins) and key in margins.used
        ]
    return [key for key in keys if key not in _edged(of_terms)]


def _edged(of_terms: Sequence[Finding]) -> set[str]:
    return {finding.checked for finding in of_terms if finding.found == EDGED}


def _shrunk(model: ConditionalCopulaModel, keys: list[str]) -> Chosen:
    record = model.extremes.record
    offered = offered_terms(record, min(record.names), [key for key in keys if key != "season"])
    parts = [part for part in offered if part.column in keys]
    if not (matrix := offered_matrix(parts, record.covariates)).groups:
        return model, []
    curves = [effects.curve for effects in model.effects_under(matrix, True).values()]
    # Covariates that repeat each other share the chance, so the likeliest stays whatever its own.
    best = max((presence(matrix, one, part.column) for one in curves for part in parts), default=0)
    if curves and (terms := kept_terms(matrix, curves, parts, min(SHOWN, 0.99 * best))).groups:
        varying = replace(model, terms=terms, shrunk=True)
        if varying.group_effects:
            return varying, [_finding(varying)]
    tried = listed(list(dict.fromkeys(basis.column for basis in matrix.bases)))
    done = "It is the same in all conditions. A trend in it is tried only with dependence='trend'."
    return model, [Finding(CHECKED, f"None found with {tried}.", done)]


def _finding(model: ConditionalCopulaModel) -> Finding:
    assert model.terms is not None
    keys = listed(list(dict.fromkeys(basis.column for basis in model.terms.bases)))
    pairs = [who for who, _ in model.effect_owners]
    found = f"It changes with {keys}, for {'; '.join(pairs[:6])}{'; and more' * (len(pairs) > 6)}."
    return Finding(CHECKED, found, "The copula moves with that, and answers average over it.")
