"""What a record shows, and what its fit does about that, in sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmev._core.display import figure, listed
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.xp import Values
from bayesmev._core.tuning import CLEARLY_FADING
from bayesmev.dependence.conditional_copula.model import ConditionalCopulaModel
from bayesmev.dependence.conditional_copula.regressions import etas
from bayesmev.fits.inference.assessed import Finding
from bayesmev.margins.model import MarginModel
from bayesmev.margins.shrunk import ShrunkMargins
from bayesmev.records.covariates import TIME_TERMS, has_calendar, lacking_covariates
from bayesmev.records.record import Record
from bayesmev.records.steps import find_step
from bayesmev.records.storms import searched_level
from bayesmev.risk.context import Doubt
from bayesmev.workflow.assess.terms import obstacle

# With fewer storms than this, no tail can be fitted.
LEAST_STORMS = 5
NO_SEARCH = Finding(
    "populations",
    "Not sought, since a shared kind of storm would join the independent groups.",
    "To look for one, assess a group by itself.",
)
NONE_FOUND = "None found."
EDGED = "Found, but following it would give pairs of values that cannot occur."


def of_data(record: Record, set_aside: Sequence[str]) -> list[Finding]:
    rate, lacking = record.rates.rows, np.isnan(record.values).mean(axis=0).max()
    found = f"{len(record):,} rows"
    found += f", or {len(record) / rate:.3g} years" if rate else ", at an unknown yearly rate"
    found += f", with up to {lacking:.0%} of a column missing." if lacking > 0.005 else "."
    done = "Each variable is fitted to all of its own values."
    done += f" Not modelled: {listed(set_aside)}." if set_aside else ""
    suspect = Finding("values", "No recording errors or codes seen.", "All were kept.")
    if record.warnings:
        said = f"{len(record.warnings)} look like recording errors or codes."
        suspect = Finding("values", said, "They were kept, and sway the answers; see the warnings.")
    return [Finding("record", found, done), suspect]


def of_lacking(record: Record, covariates: Sequence[str]) -> list[Finding]:
    each = [
        f"{key} in {count:,} rows" for key, count in lacking_covariates(record, covariates).items()
    ]
    done = "Those rows are kept, with a level of their own, and say nothing of the effect."
    return [Finding("missing covariates", f"{listed(each)}.", done)] if each else []


def of_steps(record: Record) -> tuple[list[Finding], list[Doubt]]:
    found, doubts = [], []
    for name in record.names:
        if step := find_step(record, name):
            way, when = "up" if step.size > 0 else "down", record.index[step.row]
            size = float(f"{step.size:.2g}")
            said = f"{name!r} steps {way} by about {abs(size):g} at row {when}"
            found.append(said)
            text = (
                f"{said}. The fit can only take that for a trend, so its answers are in doubt. If "
                f"the datum or the instrument changed, add {size:g} to the earlier values; "
                "otherwise use only the later ones."
            )
            doubts.append(Doubt((name,), text))
    return [Finding("datum", f"{listed(found)}.", "Left as it is; see the warnings.")] * bool(
        found
    ), doubts


def of_storms(margins: MarginModel) -> Finding:
    record = margins.source
    assert record is not None
    if not (facts := record.storm_facts()):
        return Finding("storms", "Extreme rows come singly.", "Each counts as a storm of its own.")
    found = (
        f"A storm holds about {record.mean_storm_size:.2g} extreme rows, and ends with a lull of"
    )
    done = "Intervals allow for that, and answers in years count storms."
    return Finding("storms", f"{found} {facts['storm gap']}.", done)


def of_terms(margins: ShrunkMargins, covariates: Sequence[str]) -> list[Finding]:
    record, findings = margins.record, []
    for key in ("season", "trend", *covariates):
        checked = key if key in TIME_TERMS else f"covariate {key}"
        chances = {name: margins.chance_of(name, key) for name in margins.names}
        shown = [name for name, chance in chances.items() if chance > 0.5]
        doubted = [
            f"{chance:.0%} for {name}" for name, chance in chances.items() if 0 < chance < 0.95
        ]
        done = _moves(margins, key) if shown else "" if doubted else "Left out."
        if doubted:
            done = (
                f"{done} The answers allow for it by its chance of being real: {listed(doubted)}."
            )
            done = done.strip()
        found = f"Found in {listed(shown)}." if shown else NONE_FOUND
        findings.append(Finding(checked, obstacle(record, key) or found, done))
    return findings


def of_edge(key: str, pair: tuple[str, str], names: Sequence[str]) -> Finding:
    done = (
        f"Left out of {listed(names)}, since moving storms by it gives values of {listed(pair)} "
        "that the record rules out. Answers are averages over it."
    )
    return Finding(key, EDGED, done)


def _moves(margins: ShrunkMargins, key: str) -> str:
    bases = [b for regression in margins.regressions.values() for b in regression.bases]
    if any(basis.column == key and basis.kind == "cyclic" for basis in bases):
        return "The tail moves with it, as a direction in degrees, and answers average over it."
    if key in margins.drifts:
        return "The tail moves with it, and answers take it at its level in the last year."
    if key != "trend":
        return "The tail moves with it, and answers average over it."
    year = np.floor(margins.record.covariates["trend"].max())
    last = f"its last year, {year:g}" if has_calendar(margins.record) else "the record's last year"
    bent = [name for name in margins.names if margins.chance_of(name, key, "smooth") > 0.5]
    bend = f" It bends in {listed(bent)}." * bool(bent)
    return f"The tail moves with time, and answers are for {last}.{bend}"


def storm_counts(margins: MarginModel) -> dict[str, int]:
    def count(name: str, threshold: float) -> int:
        # Beyond a low threshold, storms run into each other.
        record = margins.with_exceedances(name)
        y, gap = record.oriented(name), record.storms.gaps[name]
        levels = threshold, max(threshold, searched_level(y[~np.isnan(y)]))
        return max(len(record.storms.peaks(y, level, gap)) for level in levels)

    storms = {name: count(name, margin.threshold) for name, margin in margins.each.items()}
    if storms[fewest := min(storms, key=storms.__getitem__)] < LEAST_STORMS:
        raise InputError(
            f"Column {fewest!r} has only {storms[fewest]} separate storms beyond its threshold, so "
            "nothing honest can be said of rarer ones. Use a longer record, or leave it out."
        )
    return storms


def of_tails(margins: MarginModel, storms: dict[str, int], draws: Values) -> Finding:
    each, raised = [], []
    for j, (name, margin) in enumerate(margins.each.items()):
        ends = margin.threshold + np.array([0, draws["scale"][:, j].mean()])
        start, further = margins.level_in_units(name, ends).tolist()
        level = figure(margin.sign * start, abs(further - start))
        each.append(f"{name} {level} ({storms[name]:,} storms)")
        if "loc" in draws and (
            share := np.mean(draws["loc"][:, j] > margin.threshold + 1e-9 * abs(margin.threshold))
        ):
            raised.append(f"{share:.0%} for {name}")
    done = "A generalised Pareto tail lies beyond each"
    done += ", here at average conditions." if margins.moves else "."
    done += f" The chance that it starts higher up is {listed(raised)}." * bool(raised)
    return Finding("thresholds", f"{listed(each)}.", done)


def of_groups(groups: list[tuple[str, ...]], given: bool) -> Finding:
    if len(groups) == 1:
        return Finding(
            "independent groups",
            "Not checked." if given else "None found.",
            "One model serves all.",
        )
    found = f"{len(groups)}: {'; '.join(listed(group, 12) for group in groups)}."
    done = "As given. " * given + "Each has its own model, and their probabilities multiply."
    return Finding("independent groups", found, done)


def of_dependence(model: ConditionalCopulaModel) -> Finding:
    pairs = [etas(group)[:, *np.triu_indices(len(group.names), 1)] for group in model.groups]
    eta, error = np.concatenate(pairs, axis=1)
    fading, scale = (
        int(np.sum(eta + 2 * error < CLEARLY_FADING)),
        "where 1 is lasting dependence and 0.5 is independence",
    )
    found = "None."
    if len(eta) == 1:
        found = (
            f"It {'fades' if fading else 'may last'} at high levels (eta {eta[0]:.2f}, {scale})."
        )
    elif len(eta):
        found = f"It clearly fades in {fading} of {len(eta)} pairs"
        found += f" (eta {eta.min():.2f} to {eta.max():.2f}, {scale})."
    done = "The model allows for both, and takes its scatter from the record."
    return Finding("dependence", found, done)


def of_check(table: pd.DataFrame) -> Finding:
    failed = int(np.sum(~table["passed"]))
    if not failed:
        return Finding(
            "check", f"Passed at all {len(table)} levels.", "The fit expects the storms that came."
        )
    return Finding("check", f"Failed at {failed} of {len(table)} levels.", "See the warnings.")
