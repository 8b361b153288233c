"""The posterior of any dependence model, with its LOO."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayesmev._core.errors import InputError, announce, muted
from bayesmev._core.numerics.parameters import chunks, joined, pick
from bayesmev._core.numerics.xp import Values
from bayesmev._core.parallel import run_all
from bayesmev._core.types import Adjust, Priors
from bayesmev.dependence.margin_posterior import margin_target
from bayesmev.distributions import compat
from bayesmev.engines.sampling import Chains, SamplerSettings, sample_posterior
from bayesmev.engines.target import Target, read_priors
from bayesmev.fits.inference.fitted import AnyModel, FittedModel, Model
from bayesmev.margins.model import MarginModel
from bayesmev.risk.predictive_levels import PredictiveLevels

PILOT_STEPS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(FittedModel[Model]):
    # Chain after chain, on one axis.
    sampled: Values
    settings: SamplerSettings
    adjust: tuple[str, ...] = ()
    user_priors: tuple[str, ...] = ()
    # Both are empty if no sampler was run here.
    convergence: Mapping[str, np.ndarray] = field(default_factory=dict)
    statistics: Mapping[str, np.ndarray] = field(default_factory=dict)
    # Wider draws would count against a model in LOO, so that keeps the likelihood's own.
    unadjusted: Values | None = None

    @property
    def draws(self) -> Values:
        return self.sampled

    @cached_property
    def predictive(self) -> PredictiveLevels:
        draws = partial(self.model.for_questions, self.sampled, self.adjust)
        return self.answering(draws, self.settings.chains, {})

    def without_past(self) -> "Posterior | None":
        """Under the default priors."""
        with muted():
            model = self.gauged_model
            return _sample(model, self.settings, None, self.adjust, False) if model else None

    @property
    def title(self) -> str:
        return self.model.title(True)

    @property
    def params(self) -> xr.Dataset:
        return self.model.dataset({key: self.sampled[key].mean(axis=0) for key in self.point})

    @property
    def stderr(self) -> xr.Dataset:
        return self.model.dataset(self.spread, spread=True)

    def by_chain(self, value: np.ndarray) -> np.ndarray:
        return value.reshape(self.settings.chains, -1, *value.shape[1:])

    @property
    def dataset(self) -> xr.Dataset:
        draws = {name: self.by_chain(value) for name, value in self.sampled.items()}
        return self.model.dataset(draws, ("chain", "draw"))

    def columns(self) -> Mapping[str, xr.Dataset]:
        """A fixed value, such as a threshold, is its own interval."""
        mean, ends = (
            self.params,
            self.dataset.quantile([0.025, 0.975], ["chain", "draw"], skipna=False),
        )
        lower, upper = (mean.assign(ends.isel(quantile=end, drop=True).data_vars) for end in (0, 1))
        return {"mean": mean, "sd": self.stderr, "lower": lower, "upper": upper}

    @property
    def diagnostics(self) -> dict[str, float]:
        if not self.convergence:
            return {}
        return {
            "r_hat": float(self.convergence["r_hat"].max()),
            "ess_bulk": float(self.convergence["ess_bulk"].min()),
            "ess_tail": float(self.convergence["ess_tail"].min()),
            "divergences": int(self.statistics["diverging"].sum()),
        }

    def facts(self) -> dict[str, str]:
        facts = self.extremes.all_facts() | self.model.formula_facts
        facts["draws"] = f"{self.settings.chains} chains of {self.settings.draws:,}"
        if worst := self.diagnostics:
            facts["convergence"] = (
                f"R-hat at most {worst['r_hat']:.3f}, bulk ESS at least {worst['ess_bulk']:,.0f}, "
                f"{worst['divergences']} divergences"
            )
        if self.adjust:
            facts["adjustments"] = ", ".join(self.adjust)
        return facts | self.model.adjustment_facts(self.adjust)

    @cached_property
    def log_likelihood(self) -> xr.Dataset:
        draws = self.unadjusted or self.sampled
        draws = draws if "memory" in self.adjust else self.model.widened_for_memory(draws)
        each = self.model.pointwise(draws) if self.convergence else {}
        arrays = {
            name: xr.DataArray(self.by_chain(x.values), x.coords, ("chain", "draw", x.dims[1]))
            for name, x in each.items()
        }
        return xr.Dataset(arrays)

    @property
    def terms(self) -> xr.DataArray:
        if not self.log_likelihood:
            raise InputError("This posterior was sampled elsewhere; take LOO from its own model.")
        return next(iter(self.log_likelihood.values()))

    @cached_property
    def pointwise_loo(self) -> compat.PointwiseLoo:
        groups = {"posterior": self.dataset, "log_likelihood": self.terms.to_dataset()}
        return compat.pointwise_loo(compat.inference_data(groups))

    def loo_gain(self, other: "Posterior") -> tuple[float, float]:
        """How far its LOO lies above another's, with the standard error."""
        gap, counts = self.pointwise_loo.elpd - other.pointwise_loo.elpd, self.terms["count"].values
        variance = counts @ (gap - counts @ gap / counts.sum()) ** 2
        return float(counts @ gap), float(np.sqrt(variance * self.extremes.inflation))

    def loo(self) -> pd.Series:
        result, terms = self.pointwise_loo, self.terms
        counts, size = terms["count"].values, terms[..., 0].size
        total = counts @ result.elpd
        spread = np.sqrt(counts @ (result.elpd - total / counts.sum()) ** 2)
        spread *= np.sqrt(self.extremes.inflation)
        fitted = counts @ (logsumexp(terms.values, axis=(0, 1)) - np.log(size))
        worst = np.nanmax(result.pareto_k)
        table = pd.Series(
            {"elpd_loo": total, "se": spread, "p_loo": fitted - total, "pareto_k": worst}
        )
        warning = (
            f"LOO is unreliable for {self.model.name or self.model.label}: "
            f"{np.sum(result.pareto_k > result.good_k)} observations "
            f"have a Pareto k above {result.good_k:.2f}. Go by TIC instead."
        )
        table.attrs["warnings"] = announce([warning] if worst > result.good_k else [])
        return table


def with_pointwise_loo(fits: list[Posterior]) -> None:
    """Works it out for several fits, side by side where that is allowed."""
    if len(fits) > 1:
        compat.load("arviz")
        found = run_all(_for_loo, fits, label="Comparing", progressbar=False, forks=True)
        for fit, known in zip(fits, found, strict=True):
            vars(fit).update(known)


def _for_loo(fit: Posterior) -> dict[str, object]:
    return {"pointwise_loo": fit.pointwise_loo, "log_likelihood": fit.log_likelihood}


def prepare(
    model: AnyModel, priors: Priors, adjust: Adjust
) -> tuple[list[Target], dict[str, object], tuple[str, ...]]:
    """The posteriors to sample, with the priors and adjustments as checked."""
    first = model.first_margins
    checked = read_priors(
        priors,
        model.prior_names
        + ([q.name for q in first.margin_likelihood()[0]] if first.fitted_first and priors else []),
    )
    adjustments = model.read_adjust(adjust)
    return model.targets(checked, adjustments), checked, adjustments


def pymc_model(model: AnyModel, priors: Priors, adjust: Adjust) -> Any:
    if len(model.sizes()) > 1:
        raise InputError("A PyMC model has one size; pass components=.")
    (target,), priors, adjust = prepare(model, priors, adjust)
    built, first = target.model(), model.first_margins
    if first.regressed and first.fitted_first:
        of_margins = margin_target(first.tempered() if "memory" in adjust else first, priors)
        of_margins.model(built, "margins")
    return built


def sample(
    model: AnyModel, settings: SamplerSettings, priors: Priors, adjust: Adjust, progressbar: bool
) -> Posterior[AnyModel]:
    model, *larger = model.sizes()
    if larger:
        model = _size_by_loo([model, *larger], settings, priors, adjust, progressbar)
    return _sample(model, settings, priors, adjust, progressbar).with_conflicts()


def _size_by_loo(
    models: list[AnyModel],
    settings: SamplerSettings,
    priors: Priors,
    adjust: Adjust,
    progressbar: bool,
) -> AnyModel:
    """The last that gains more than one, and more than its standard error, in short chains."""
    short = replace(settings, draws=PILOT_STEPS, tune=PILOT_STEPS, chains=2)
    with muted():
        fit = _sample(models[0], short, priors, adjust, progressbar)
        for larger in models[1:]:
            rival = _sample(larger, short, priors, adjust, progressbar)
            gain, error = rival.loo_gain(fit)
            if not gain > max(error, 1.0):
                break
            fit = rival
    return fit.model


def _sample(
    model: AnyModel, settings: SamplerSettings, priors: Priors, adjust: Adjust, progressbar: bool
) -> Posterior[AnyModel]:
    targets, priors, adjust = prepare(model, priors, adjust)
    runs = [sample_posterior(target, settings, progressbar) for target in targets]
    first = model.first_margins.tempered() if "memory" in adjust else model.first_margins
    margins, notes = margin_posterior(first, priors, settings, progressbar)
    draws = model.assemble([run.draws for run in runs], margins, adjust, settings.rng)
    draws, notes = model.derived(draws), [text for run in runs for text in run.warnings] + notes
    # A sum over pairs has no posterior of its own.
    widened = {"sandwich", "margins"} & set(adjust) and not model.extremes.composite
    return Posterior(
        model=model,
        point=model.centre(draws),
        fit_warnings=announce(
            model.posterior_warnings(draws, notes) + model.memory_warnings(adjust)
        ),
        sampled=draws,
        settings=settings,
        adjust=adjust,
        user_priors=tuple(sorted(priors)),
        convergence={
            key: np.concatenate([run.convergence[key] for run in runs])
            for key in (runs[0].convergence if runs else ())
        },
        statistics=_joined_statistics(runs),
        unadjusted=_unadjusted(targets[0], runs[0].draws, settings.size) if widened else None,
    )


def margin_posterior(
    margins: MarginModel, priors: Mapping[str, object], settings: SamplerSettings, progressbar: bool
) -> tuple[Values, list[str]]:
    """Of margins that are fitted first: direct draws where they have them, and NUTS otherwise."""
    if not margins.fitted_first:
        return {}, []
    usual = not set(priors) & set(margins.estimate)
    if usual and (direct := margins.draw_posterior(settings.size, settings.rng(1))):
        return direct, []
    parts = margins.separately() if usual else [margins]
    # Streams go by name, so that reordering the columns only reorders the draws.
    streams = [
        1 if len(parts) == 1 else 1000 + sorted(margins.names).index(p.names[0]) for p in parts
    ]
    runs = [
        sample_posterior(margin_target(part, priors, stream), settings, progressbar)
        for part, stream in zip(parts, streams, strict=True)
    ]
    draws = margins.completed(joined([run.draws for run in runs]), settings.rng(6))
    return draws, [text for run in runs for text in run.warnings]


def _unadjusted(target: Target, draws: Values, size: int) -> Values:
    batches = chunks(size, target.space.size**2)
    return target.space.joined(target.unadjusted(pick(draws, rows)) for rows in batches)


def _joined_statistics(runs: list[Chains]) -> Mapping[str, np.ndarray]:
    if len(runs) < 2:
        return runs[0].statistics if runs else {}
    # The posteriors are independent, so their densities and energies add.
    totals = {
        key: np.sum([run.statistics[key] for run in runs], axis=0)
        for key in ("energy", "lp")
        if all(key in run.statistics for run in runs)
    }
    return {"diverging": np.any([run.statistics["diverging"] for run in runs], axis=0), **totals}
