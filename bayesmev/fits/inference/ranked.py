"""Fitted models ranked by LOO or TIC, with their weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesmev._core import advice, checks
from bayesmev._core.display import Card
from bayesmev._core.errors import InputError, announce, muted
from bayesmev.distributions import compat
from bayesmev.fits.inference.average import Average
from bayesmev.fits.inference.fitted import FittedModel
from bayesmev.fits.inference.joint_tail import joint_tail_p, misfit_warnings, overall
from bayesmev.fits.inference.maximum_likelihood import Maximised
from bayesmev.fits.inference.posterior import Posterior, with_pointwise_loo

COLUMNS = ["loglik", "tic", "bic", "aic", "n_params", "elpd_loo", "se", "elpd_diff", "dse", "p_loo"]
COLUMNS += ["weight", "r_hat", "ess_bulk", "divergences", "pareto_k", "status"]
COLUMNS += ["stacking", "evidence", "log_evidence", "tail_p"]
WEIGHTS = ("weight", "stacking", "evidence")
# A model with less weight than this is left out of an average.
NEGLIGIBLE_WEIGHT = 1e-4


class Candidate(NamedTuple):
    """A fit, and the maximum that gives its TIC and BIC. They may be one and the same."""

    maximum: Maximised
    fit: FittedModel
    log_evidence: float = np.nan


@dataclass(frozen=True, eq=False)
class Comparison:
    table: pd.DataFrame
    # Best first, without those that failed.
    fits: Mapping[str, FittedModel]
    warnings: tuple[str, ...]
    # Those of the warnings that are about all the families together.
    notes: tuple[str, ...] = ()

    @property
    def best(self) -> FittedModel:
        return next(iter(self.fits.values()))

    def average(self, weights: Mapping[str, float] | str = "weight") -> Average:
        if isinstance(weights, str):
            column = self.table[checks.one_of(weights, WEIGHTS, "weights")]
            if column.isna().all():
                raise InputError(f"These fits have no {weights} weights; see the table.")
            weights = dict(column[column > NEGLIGIBLE_WEIGHT])
        total = sum(weights.values())
        if min(weights.values(), default=-1) < 0 or not 0 < total < np.inf:
            raise InputError("Weights must not be negative, and at least one must be positive.")
        kept = {name: weight / total for name, weight in weights.items() if weight > 0}
        return Average({name: self.fits[name] for name in kept}, kept, self.notes)

    def card(self) -> Card:
        by = "LOO" if self.table["elpd_loo"].notna().any() else "TIC"
        shown = self.table.drop(
            columns=["aic", "n_params", "status", "evidence", "log_evidence"]
        ).dropna(axis=1, how="all")
        return Card(f"Families ranked by {by}, best first", {}, shown, self.warnings)


def rank(results: Mapping[str, Candidate | str], announced: bool) -> Comparison:
    """A string is the reason that a fit failed. ``announced`` fits have raised their warnings."""
    found = {name: result for name, result in results.items() if not isinstance(result, str)}
    failed = {name: why for name, why in results.items() if isinstance(why, str)}
    if not found:
        raise InputError(f"No family could be fitted. {next(iter(failed.values()))}")
    rows = {name: {"weight": 0.0, "status": f"failed: {why}"} for name, why in failed.items()}
    kept, fresh = (
        [],
        [f"The {name} fit failed and is left out: {why}" for name, why in failed.items()],
    )
    with_pointwise_loo([fit for _, fit, _ in found.values() if isinstance(fit, Posterior)])
    fades, tails = any(candidate.fit.model.may_fade for candidate in found.values()), {}
    for name, (maximum, fit, log_evidence) in found.items():
        of_fit, shared = _fit_warnings(maximum, fit), [] if fades else fit.extremes.family_warnings
        (rows[name], of_loo), tails[name] = _row(maximum, fit, of_fit), joint_tail_p(fit)
        rows[name] |= {"log_evidence": log_evidence, "tail_p": overall(tails[name])}
        of_fit = [text if name in text else f"{name}: {text}" for text in of_fit]
        kept += [*fit.extremes.warnings, *shared, *of_fit]
        fresh += of_loo if announced else [*of_loo, *shared, *of_fit]
    table = (
        pd.DataFrame.from_dict(rows, orient="index").reindex(columns=COLUMNS).rename_axis("family")
    )
    posteriors = {name: fit for name, (_, fit, _) in found.items() if isinstance(fit, Posterior)}
    table = _by_loo(table, posteriors) if posteriors else _by_tic(table, found)
    fits = {name: found[name].fit for name in table.index if name in found}
    best = table["weight"].idxmax()
    misfit = misfit_warnings(best, tails[best], fits[best].extremes.in_blocks)
    warnings = tuple(dict.fromkeys([*kept, *announce(fresh + misfit)]))
    return Comparison(table, fits, warnings, tuple(misfit))


def _fit_warnings(maximum: Maximised, fit: FittedModel) -> list[str]:
    """A posterior's, with those of its maximum that do not just recommend a posterior."""
    notes = list(fit.fit_warnings)
    if fit is not maximum and not maximum.known_criteria.sound:
        notes.append("The likelihood has no sound maximum, so go by LOO, not TIC or BIC.")
    elif fit is not maximum:
        notes += [text for text in maximum.fit_warnings if advice.POSTERIOR not in text]
    return [text for text in dict.fromkeys(notes) if text not in fit.extremes.family_warnings]


def _row(maximum: Maximised, fit: FittedModel, notes: list[str]) -> tuple[dict, list[str]]:
    """A fit's line in the table, and any warning about its LOO."""
    found = maximum.known_criteria
    # A maximum on the edge of a range is a true one, of a simpler law.
    status = "doubtful" if set(notes) - set(found.edge_warnings) else "boundary" if notes else "ok"
    row = {"loglik": found.loglik, "tic": found.tic, "bic": found.bic, "aic": found.aic}
    row |= {"n_params": found.n_params}
    if not isinstance(fit, Posterior):
        return {**row, "status": status}, []
    with muted():
        loo = fit.loo()
    return {**row, **loo, **fit.diagnostics, "status": status}, list(loo.attrs["warnings"])


def _by_loo(table: pd.DataFrame, fits: Mapping[str, Posterior]) -> pd.DataFrame:
    table = table.sort_values("elpd_loo", ascending=False)
    best = fits[table.index[0]]
    each = {name: fit.pointwise_loo for name, fit in fits.items()}
    stacking = compat.stacking_weights(each, best.terms["count"].values)
    for name, fit in fits.items():
        table.loc[name, ["elpd_diff", "dse", "stacking"]] = *fit.loo_gain(best), stacking[name]
    log_evidence = table.loc[list(fits), "log_evidence"]
    if log_evidence.notna().all():
        table.loc[list(fits), "evidence"] = special.softmax(log_evidence.to_numpy())
    return table.assign(weight=table["evidence"].fillna(table["stacking"]).fillna(0.0))


def _by_tic(table: pd.DataFrame, found: Mapping[str, Candidate]) -> pd.DataFrame:
    """Only the soundest kind of fit that there is gets weight, and comes first."""
    grade = table["status"].map({"ok": 0, "boundary": 0, "doubtful": 1}).fillna(3)
    grade[
        [name for name, candidate in found.items() if not candidate.maximum.known_criteria.sound]
    ] = 2
    inflation = next(iter(found.values())).fit.extremes.inflation
    scores = table["tic"].where(grade == grade.min(), np.inf) / inflation
    table["weight"] = special.softmax(-scores / 2)
    return table.iloc[np.lexsort([table["tic"], grade])]
