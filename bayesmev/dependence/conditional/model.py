"""The conditional model of Heffernan and Tawn (2004), whose dependence may fade."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import batch_size, pick, stacked
from bayesmev._core.numerics.points import named_stream
from bayesmev._core.numerics.xp import Values
from bayesmev._core.types import Adjust, Priors
from bayesmev.dependence.base import Adjusted, DependenceModel, Streams
from bayesmev.dependence.conditional import likelihood
from bayesmev.dependence.conditional.extremes import ConditionalExtremes
from bayesmev.dependence.conditional.lasting import lasting_shares, with_lasting
from bayesmev.dependence.conditional.law import ConditionalLaw
from bayesmev.dependence.conditional.likelihood import COEFFICIENTS
from bayesmev.dependence.conditional.posterior import RegressionPosterior
from bayesmev.dependence.conditional.regressions import (
    fit_regressions,
    regressions,
    sandwich_errors,
)
from bayesmev.dependence.estimates import PointEstimate
from bayesmev.dependence.varying.following import EFFECTS
from bayesmev.engines.resampling import attempts, resample_rows
from bayesmev.engines.target import Target
from bayesmev.margins import pairing
from bayesmev.margins.conditions import Effects
from bayesmev.risk.laws import Law

ADJUSTMENTS = ("tails", "lasting", "memory")


@dataclass(frozen=True, eq=False)
class ConditionalModel(DependenceModel):
    """Its values are a, b, c and d as (given, variable); see ``ConditionalLaw`` for the rest."""

    extremes: ConditionalExtremes
    # Refits are made in groups, so that their regressions are solved together.
    kind, refits_together = "conditional", 50
    offers_loo, may_fade = False, True

    def law(self, values: Values) -> Law:
        margins = self.extremes.margins.at(values)
        law = ConditionalLaw(margins, len(values["a"]), self.extremes, values)
        if self.terms is None:
            return law
        coefficients = np.zeros((*values["a"].shape, len(self.terms.labels)))
        g, j = np.array([regression[:2] for regression in regressions(self.extremes)]).T
        coefficients[:, g, j] = self.effects_of(values)
        law = replace(law, effects=Effects(self.terms, coefficients))
        return self.in_usual_conditions(law, values)

    @property
    def effect_owners(self) -> list[tuple[str, str]]:
        each = regressions(self.extremes) if self.terms else []
        return [(f"{name} given {given}", "atanh(a)") for _, _, given, name in each]

    def _effects(self, extremes: ConditionalExtremes) -> Values:
        """The estimates, end to end, and the slopes that they turn about."""
        if not (found := extremes.slope_effects):
            return {}
        each = [found[given].effects[j] for _, j, given, _ in regressions(extremes)]
        pivots = np.array([found[given].pivot for given in extremes.given])
        return {EFFECTS: np.concatenate(each), "pivot": pivots}

    @property
    def _roots(self) -> np.ndarray:
        found = self.extremes.slope_effects
        return np.array([found[given].roots[j] for _, j, given, _ in regressions(self.extremes)])

    def _drawn_effects(self, size: int, rng: np.random.Generator) -> Values:
        """From their normal laws. A pair's two regressions share rows, and so their errors."""
        if not (point := self._effects(self.extremes)):
            return {}
        seed, roots = int(rng.integers(2**31)), self._roots
        normals = [
            named_stream(seed, *sorted(pair)).standard_normal((size, roots.shape[-1]))
            for _, _, *pair in regressions(self.extremes)
        ]
        moves, pivots = (
            np.einsum("rik,rdk->dri", roots, normals),
            np.tile(point["pivot"], (size, 1, 1)),
        )
        g, j = np.array([regression[:2] for regression in regressions(self.extremes)]).T
        pivots[:, g, j] += moves[..., 0]
        return {EFFECTS: point[EFFECTS] + moves[..., 1:].reshape(size, -1), "pivot": pivots}

    def title(self, bayesian: bool) -> str:
        how = ": posterior" if bayesian else ", by maximum likelihood"
        return f"Conditional extremes given {', '.join(self.extremes.given)}{how}"

    def dataset(
        self, values: Values, leading: tuple[str, ...] = (), spread: bool = False
    ) -> xr.Dataset:
        given, keys = (
            self.extremes.given,
            COEFFICIENTS[: 2 if self.extremes.scale == "laplace" else 4],
        )
        arrays = {key: ((*leading, "given", "variable"), np.array(values[key])) for key in keys}
        arrays |= self.extremes.margins.arrays(values, leading, spread)
        data = xr.Dataset(arrays, {"given": list(given), **self.extremes.margins.coords})
        data = self.with_effects(data, values, leading)
        return data if len(given) > 1 else data.isel(given=0, drop=True)

    @cached_property
    def _estimate(self) -> PointEstimate:
        point, notes = pick(fit_regressions([self.extremes]), 0), []
        for g, j, given, name in regressions(self.extremes):
            if not np.isfinite(point["loglik"][g, j]):
                raise InputError(
                    f"No values of a and b meet the constraints for {name!r} given {given!r}. "
                    "Pass constrain=False, or choose another quantile."
                )
            if not likelihood.LOWEST_B + 0.01 < point["b"][g, j] < likelihood.HIGHEST_B - 0.01:
                notes.append(
                    f"For {name!r} given {given!r}, b is at the edge of its range "
                    f"({point['b'][g, j]:.2f}), so extrapolation is doubtful. Look at stability(), "
                    "and choose a quantile at which it is not."
                )
        point |= self._effects(self.extremes)
        return PointEstimate(point | self.extremes.margins.estimate, tuple(notes))

    def maximise(self) -> PointEstimate:
        return self._estimate

    def standard_errors(self, point: Values) -> Values:
        errors = sandwich_errors(self.extremes, point)
        if self.terms:
            errors[EFFECTS] = np.linalg.norm(self._roots[:, 1:], axis=-1).ravel()
        return errors | self.extremes.margins.standard_errors()

    def refits(self, block: int, rngs: list[np.random.Generator]) -> list[Values | InputError]:
        made = attempts(self._resampled, rngs)
        samples = [again for again in made if not isinstance(again, InputError)]
        found, results = fit_regressions(samples) if samples else {}, []
        for s, again in enumerate(samples):
            tables = [again.rows_given(name) for name in again.given]
            resample = {
                "rows": stacked(tables),
                "sizes": np.array([len(table) for table in tables]),
                **self._effects(again),
            }
            results.append(
                again.margins.estimate | {k: found[k][s] for k in COEFFICIENTS} | resample
            )
        return [*results, *(error for error in made if isinstance(error, InputError))]

    def _resampled(self, rng: np.random.Generator) -> ConditionalExtremes:
        """Resample the rows, then replace each margin by ordered draws from its fitted law."""
        record = self.extremes.record
        if gap := record.storms.gap():
            # Fresh margins would be those of independent rows, so storms are resampled as they are.
            rows = resample_rows(len(record), record.storms.block_length(gap), rng)
            return self.extremes.on(self.resample(rows))
        again = self.resample(rng.integers(len(record), size=len(record)))
        values = again.values.copy()
        for column, margin in zip(values.T, self.extremes.margins.each.values(), strict=True):
            seen = np.flatnonzero(~np.isnan(column))
            order = seen[np.argsort(-margin.sign * column[seen], kind="stable")]
            column[order] = margin.sign * margin.level(np.sort(rng.exponential(size=len(seen))))
        return self.extremes.on(replace(again, values=values))

    def read_adjust(self, adjust: Adjust) -> Adjusted:
        if isinstance(adjust, bool | np.bool_):
            adjust = ADJUSTMENTS if adjust else ()
        asked = [checks.one_of(name, ADJUSTMENTS, "adjustment") for name in checks.listed(adjust)]
        extremes = self.extremes
        useful = bool(extremes.margins.estimate), True, extremes.record.storms.gap() > 0
        return tuple(
            n for n, helps in zip(ADJUSTMENTS, useful, strict=True) if helps and n in asked
        )

    @property
    def prior_names(self) -> list[str]:
        return list(COEFFICIENTS)

    @cached_property
    def _posteriors(self) -> list[RegressionPosterior]:
        point = {key: self._estimate.point[key] for key in (*COEFFICIENTS, "negative")}
        given = enumerate(self.extremes.given)
        return [RegressionPosterior(self.extremes, name, pick(point, g)) for g, name in given]

    def targets(self, priors: Priors, adjust: Adjusted) -> list[Target]:
        return [
            posterior.target(priors or {}, "memory" in adjust) for posterior in self._posteriors
        ]

    def assemble(
        self, sampled: list[Values], margins: Values, adjust: Adjusted, rng: Streams
    ) -> Values:
        each = [
            posterior.finished(draws)
            for posterior, draws in zip(self._posteriors, sampled, strict=True)
        ]
        draws = {key: np.stack([drawn[key] for drawn in each], axis=1) for key in each[0]}
        margins = pairing.coupled(self.extremes.margins, margins, rng(2))
        draws |= self._drawn_effects(batch_size(draws), rng(7)) if self.terms else {}
        return draws | margins | {"key": rng(3).integers(2**30, size=batch_size(draws))}

    def posterior_warnings(self, draws: Values, of_sampler: list[str]) -> list[str]:
        return [*self._estimate.warnings, *of_sampler]

    def for_questions(self, draws: Values, adjust: Adjusted) -> Values:
        draws = super().for_questions(draws, adjust)
        if "memory" in adjust:
            draws = draws | {"by_storm": np.ones(batch_size(draws), dtype=bool)}
        return with_lasting(self.extremes, draws) if "lasting" in adjust else draws

    def adjustment_facts(self, adjust: Adjusted) -> dict[str, str]:
        if "lasting" not in adjust:
            return {}
        most = lasting_shares(self.extremes).max()
        return {"lasting dependence": f"assumed in up to {most:.0%} of each answer's draws"}

    def pointwise(self, draws: Values) -> dict[str, xr.DataArray]:
        return {
            f"given_{posterior.given}".replace("/", "_"): xr.DataArray(
                posterior.pointwise({key: draws[key][:, g] for key in COEFFICIENTS}),
                dims=("sample", f"row_{g}"),
            )
            for g, posterior in enumerate(self._posteriors)
        }
