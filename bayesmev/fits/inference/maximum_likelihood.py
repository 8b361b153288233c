"""Any dependence model by maximum likelihood, with intervals from it or from the bootstrap."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.checks import Seed
from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.numerics.parameters import stacked
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Executor
from bayesmev.dependence.estimates import Criteria, Wald
from bayesmev.dependence.intervals import likelihood_draws
from bayesmev.engines.resampling import replicates
from bayesmev.fits.inference.fitted import AnyModel, FittedModel, Model
from bayesmev.risk.predictive_levels import PredictiveLevels

REFITS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Maximised(FittedModel[Model]):
    criteria: Criteria | None
    wald: Wald | None
    # For the bootstrap that gives intervals where there is no Wald approximation.
    random_seed: int = 0
    # Draws that were made already, and how many refits they are if the user asked for those.
    kept_draws: Values | None = None
    n_refits: int = 0

    @property
    def known_criteria(self) -> Criteria:
        """For a model with one likelihood."""
        assert self.criteria is not None
        return self.criteria

    @cached_property
    def draws(self) -> Values:
        if self.kept_draws is not None:
            return self.kept_draws
        if self.wald is None:
            return self.bootstrap(REFITS, 1, self.random_seed, None, True).draws
        return likelihood_draws(self.model, self.wald)

    def bootstrap(
        self, n: int, block: int, random_seed: Seed, executor: Executor | None, progressbar: bool
    ) -> Self:
        model, margins = self.model, self.extremes.margins
        if margins.regressed and margins.joint:
            raise InputError(
                "A formula is not refitted to resamples. The fit has intervals already."
            )
        refit = partial(model.refits, block)
        found, notes = replicates(
            refit, n, random_seed, executor, progressbar, model.refits_together
        )
        draws = {key: stacked([values[key] for values in found]) for key in found[0]}
        if margins.regressed or (self.wald and margins.given):
            normal = checks.generator(random_seed).standard_normal((len(found), margins.n_normals))
            draws |= margins.wald_draws(normal)
        warnings = (*self.fit_warnings, *announce(notes))
        return replace(self, kept_draws=draws, n_refits=len(found), fit_warnings=warnings)

    @cached_property
    def predictive(self) -> PredictiveLevels:
        irregular = self.wald.irregular if self.wald and not self.n_refits else {}
        return self.answering(lambda: self.draws, None, irregular)

    def without_past(self) -> "Maximised | None":
        with muted():
            return maximise(model, self.random_seed) if (model := self.gauged_model) else None

    @property
    def title(self) -> str:
        return self.model.title(False)

    @property
    def params(self) -> xr.Dataset:
        return self.model.dataset(self.point)

    @cached_property
    def _errors(self) -> Values:
        if self.n_refits:
            return self.spread
        if self.wald:
            return self.extremes.margins.standard_errors() | self.wald.stderr
        return self.model.standard_errors(self.point) or self.spread

    @property
    def stderr(self) -> xr.Dataset:
        return self.model.dataset(self._errors, spread=True)

    def facts(self) -> dict[str, str]:
        facts = self.extremes.all_facts() | self.model.formula_facts
        if found := self.criteria:
            facts["criteria"] = (
                f"log-likelihood {found.loglik:.2f}, TIC {found.tic:.2f}, BIC {found.bic:.2f}"
            )
            facts["errors"] = f"{self.n_refits} bootstrap refits" if self.n_refits else "sandwich"
        return facts


def maximise(model: AnyModel, random_seed: Seed = 0) -> Maximised[AnyModel]:
    """Of several sizes, the last that lowers BIC."""
    seed, (model, *larger) = checks.seed_integer(random_seed), model.sizes()
    found = model.maximise()
    for rival in larger:
        other = rival.maximise()
        assert found.criteria and other.criteria
        cost = (other.criteria.n_params - found.criteria.n_params) * np.log(found.criteria.n_obs)
        gain = 2 * (other.criteria.loglik - found.criteria.loglik) / model.extremes.inflation
        if not other.criteria.sound or gain <= cost:
            break
        model, found = rival, other
    return Maximised(
        model=model,
        point=found.point,
        fit_warnings=announce(found.warnings),
        criteria=found.criteria,
        wald=found.wald,
        random_seed=seed,
    ).with_conflicts()
