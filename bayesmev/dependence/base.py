"""What every model of dependence provides.

A model with one likelihood needs only the methods above the line; the rest then work as they are.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Space, batch_size, pick
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.parts import Part
from bayesmev._core.tuning import ANCHOR_STORMS
from bayesmev._core.types import Adjust, Priors
from bayesmev.dependence import adjustments
from bayesmev.dependence.assumptions import unheeded_memory
from bayesmev.dependence.estimates import PointEstimate, edge_warnings, from_maximum
from bayesmev.dependence.extremes import Extremes
from bayesmev.dependence.varying.following import AXIS, EFFECTS
from bayesmev.engines.likelihood import Likelihood
from bayesmev.engines.maximum import find_maximum, search_maximum
from bayesmev.engines.resampling import attempts, resample_rows
from bayesmev.engines.target import Target, with_priors
from bayesmev.families.fixed import FixedFamily
from bayesmev.margins import pairing
from bayesmev.margins.conditions import Effects
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.model import MarginModel
from bayesmev.margins.regressed import RegressedMargins, conditioning
from bayesmev.margins.scenario import Scenario
from bayesmev.records.record import Record
from bayesmev.risk.laws import Law

CENTRE_DRAWS = 500
# Independent random numbers, by the number of the stream.
Streams = Callable[[int], np.random.Generator]
Adjusted = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class DependenceModel(Part):
    extremes: Extremes
    name: str = ""
    # The formula of the dependence, for the models that can follow one.
    terms: ModelMatrix | None = field(default=None, kw_only=True)

    # The name in `MODELS` and in saved files, and the names that `bm.fit` takes for it.
    kind: ClassVar[str]
    offers: ClassVar[Collection[str]] = ()

    @property
    def space(self) -> Space:
        """Its own parameters, with their priors."""
        return Space([])

    def likelihood(self, bayesian: bool) -> Likelihood:
        """Of those parameters, and of the margins' if they are fitted jointly."""
        raise NotImplementedError

    def law(self, values: Values) -> Law:
        """The joint law for a batch of draws of all the parameters."""
        raise NotImplementedError

    # ----------------------------------------------------------------------------------------------

    # Whether `likelihood` is the whole model's.
    offers_loo: ClassVar[bool] = True
    # Whether it lets dependence fade, and so needs no warning that it does.
    may_fade: ClassVar[bool] = False
    # How many of the record's storms its durations are read from.
    anchor_storms: ClassVar[int] = ANCHOR_STORMS
    # Whether its law is that of whole rows, and not of their tails alone.
    holds_bulk: ClassVar[bool] = False
    # How many bootstrap refits `refits` likes to have at once.
    refits_together: ClassVar[int] = 1

    @property
    def options(self) -> dict[str, Any]:
        """The other arguments that make it again, as arrays and plain values."""
        return {}

    def title(self, bayesian: bool) -> str:
        how = "posterior from the" if bayesian else "fit by maximum"
        return f"{self.label} {how} {self.extremes.likelihood_name} likelihood"

    @property
    def label(self) -> str:
        return self.name

    def fixed(self, point: Values) -> FixedFamily:
        raise InputError(f"The {self.label} model is not a family of angular measures.")

    def dataset(
        self, values: Values, leading: tuple[str, ...] = (), spread: bool = False
    ) -> xr.Dataset:
        """Parameters with their labels. Locations take the data's sign, unless a ``spread``."""
        arrays, coords = self.dependence_arrays(values, leading)
        if fitted := self.extremes.margins.arrays(values, leading, spread):
            coords |= self.extremes.margins.coords
        return self.with_effects(xr.Dataset(arrays | fitted, coords), values, leading)

    @property
    def effect_owners(self) -> list[tuple[str, str]]:
        """Whose the formula's coefficients are, in their order, and on what scale they act."""
        return []

    @property
    def effect_labels(self) -> list[str]:
        terms = self.terms.labels if self.terms else []
        return [f"{who} {scale}: {term}" for who, scale in self.effect_owners for term in terms]

    def effects_of(self, values: Values) -> np.ndarray:
        """The coefficients, with a last axis for the columns and one before it for the owners."""
        return values[EFFECTS].reshape(*values[EFFECTS].shape[:-1], len(self.effect_owners), -1)

    def with_effects(
        self, data: xr.Dataset, values: Values, leading: tuple[str, ...]
    ) -> xr.Dataset:
        """With the coefficients, for one unit of each covariate."""
        if self.terms is None or EFFECTS not in values:
            return data
        effects = values[EFFECTS] / np.tile(self.terms.sizes, len(self.effect_owners))
        found = data.assign({EFFECTS: ((*leading, AXIS), effects)})
        return found.assign_coords({AXIS: self.effect_labels})

    @property
    def formula_facts(self) -> dict[str, str]:
        return {"dependence": self.terms.text} if self.terms else {}

    def conditioning(self, values: Values) -> RegressedMargins | None:
        """What makes the conditions of a question, where the dependence changes with them."""
        if self.terms is None:
            return None
        effects = Effects(self.terms, self.effects_of(values))
        return conditioning(self.extremes.margins, self.extremes.record, (effects,))

    def in_usual_conditions(self, law: Law, values: Values) -> Law:
        maker = self.conditioning(values)
        return law.under(maker.conditions(Scenario())) if maker else law

    def resample(self, rows: np.ndarray) -> Record:
        """Some rows for a refit, which take their covariates with them if it needs those."""
        record = self.extremes.record
        found = record.holding(record.values[rows])
        return replace(found, covariates=record.taking(rows).covariates) if self.terms else found

    def dependence_arrays(
        self, values: Values, leading: tuple[str, ...]
    ) -> tuple[dict, dict[str, Any]]:
        arrays = {
            q.name: ((*leading, q.axis) if q.axis else leading, np.array(values[q.name]))
            for q in self.space
        }
        return arrays, {q.axis: list(q.labels) for q in self.space if q.axis}

    def derived(self, values: Values) -> Values:
        """With whatever ``dependence_arrays`` shows beside the parameters."""
        return values

    def reading(self, params: Mapping) -> tuple[Self, Mapping]:
        """The model that a user's own draws are of, and those as its parameters."""
        return self, params

    def sizes(self) -> list[Self]:
        """The models to choose among, smallest first."""
        return [self]

    @property
    def compared_by_default(self) -> bool:
        return True

    @property
    def graph(self) -> list[tuple[str, str]] | None:
        return None

    @property
    def scope(self) -> tuple:
        """Equal for models whose likelihoods describe the same part of a sample."""
        return ()

    @property
    def class_warnings(self) -> list[str]:
        """Signs that the rows' dependence is not of this model's class."""
        return [] if self.may_fade else self.extremes.family_warnings

    def maximise(self) -> PointEstimate:
        maximum, fault = search_maximum(self.likelihood(False))
        edges = [] if fault else edge_warnings(maximum, self.limits, self.name)
        return from_maximum(self.extremes, maximum, fault, edges, self.class_warnings)

    @property
    def limits(self) -> dict[str, str]:
        """What an estimate on the upper edge of a parameter means."""
        return {}

    def standard_errors(self, point: Values) -> Values | None:
        """For an estimate with no Wald approximation, if there is a way short of the bootstrap."""
        return None

    def refits(self, block: int, rngs: list[np.random.Generator]) -> list[Values | InputError]:
        """The estimates from some bootstrap resamples."""
        return attempts(partial(self.refit, block), rngs)

    def refit(self, block: int, rng: np.random.Generator) -> Values:
        record = self.extremes.record
        block = block if block > 1 else record.storms.block_length(record.storms.gap())
        again = self.extremes.on(self.resample(resample_rows(len(record), block, rng)))
        maximum = find_maximum(replace(self, extremes=again).likelihood(False))
        return self.derived(again.margins.estimate | maximum.values)

    def on(self, extremes: Extremes) -> Self:
        return replace(self, extremes=extremes)

    def read_adjust(self, adjust: Adjust) -> Adjusted:
        return adjustments.read_adjust(adjust, self.extremes)

    @property
    def prior_names(self) -> list[str]:
        """The parameters that take priors, apart from those of ``first_margins``."""
        return [q.name for q in self.likelihood(True).space]

    @property
    def first_margins(self) -> MarginModel:
        """The margins that the likelihood rests on."""
        return self.extremes.margins

    def targets(self, priors: Priors, adjust: Adjusted) -> list[Target]:
        """The posteriors to sample, which are independent of each other."""
        likelihood = self.likelihood(True)

        def loglik(of: Likelihood) -> Callable[[Values], Array]:
            return self.extremes.tempered(of) if "memory" in adjust else of.total

        space = with_priors(likelihood.space, priors or {})
        target = Target(space, loglik(likelihood), likelihood.starts())
        fewer = self.extremes.thinned() if "memory" in adjust and not self.terms else None
        thin = self.on(fewer).likelihood(True) if fewer else None
        if cheap := (thin or likelihood).approximate() or thin:
            target = replace(target, approximate=loglik(cheap))
        if "sandwich" not in adjust:
            return [target]
        moved = adjustments.sandwich_map(likelihood, self.extremes.unbounded_remedy)
        return [replace(target, unadjusted=moved)]

    def assemble(
        self, sampled: list[Values], margins: Values, adjust: Adjusted, rng: Streams
    ) -> Values:
        """Draws of everything that ``law`` needs, from the targets' and ``first_margins``'."""
        (drawn,), first = sampled, self.first_margins
        if "margins" in adjust:

            def under(values: Values) -> Likelihood:
                return self.on(replace(self.extremes, margins=first.moved_to(values))).likelihood(
                    False
                )

            margins = pairing.coupled(first, margins, rng(2))
            drawn = adjustments.carried_into_dependence(
                self.space, under, first.estimate, drawn, margins, rng(3)
            )
        if first.joint and "memory" in adjust:
            drawn = first.with_rates_widened(drawn)
        return margins | drawn

    def posterior_warnings(self, draws: Values, of_sampler: list[str]) -> list[str]:
        margins, means = (
            self.first_margins,
            {key: value.mean(axis=0) for key, value in draws.items()},
        )
        bent = margins.joint_warnings(means) if margins.joint else []
        return [*self.class_warnings, *of_sampler, *bent]

    def memory_warnings(self, adjust: Adjusted) -> list[str]:
        return [] if "memory" in adjust else unheeded_memory(self.extremes.most_inflation)

    def centre(self, draws: Values) -> Values:
        """A typical law: its own parameters at their mean on the sampler's scale.

        The plain mean of draws along a curved ridge, such as extremal-t's, lies far off the ridge.
        """
        means = {name: value.mean(axis=0) for name, value in draws.items() if name != "key"}
        if not self.space.size:
            return means
        few = pick(draws, slice(None, None, max(1, batch_size(draws) // CENTRE_DRAWS)))
        with np.errstate(all="ignore"):
            u = np.clip(np.nan_to_num(self.space.inverse(few)), *self.space.search_box.T)
        return means | {
            name: np.asarray(v) for name, v in self.space.values(u.mean(axis=0)).items()
        }

    def for_questions(self, draws: Values, adjust: Adjusted) -> Values:
        """Only questions see these adjustments, so that LOO still has the posterior itself."""
        return pairing.in_step(self.extremes.margins, draws) if "tails" in adjust else draws

    def adjustment_facts(self, adjust: Adjusted) -> dict[str, str]:
        return {}

    def widened_for_memory(self, draws: Values) -> Values:
        """Plain draws, as spread as storms make them. LOO then leaves out a storm's worth."""
        if self.extremes.most_inflation == 1 or not self.offers_loo:
            return draws
        space = self.likelihood(True).space
        with np.errstate(all="ignore"):
            u = np.clip(np.nan_to_num(space.inverse(draws)), *space.search_box.T)
        centre, factor = u.mean(axis=0), np.sqrt(self.extremes.inflations(space))
        return draws | space.draws(centre + (u - centre) * factor)

    def pointwise(self, draws: Values) -> dict[str, xr.DataArray]:
        """Log-likelihoods as (draw, observation). ``count`` says how many rows each stands for."""
        likelihood = self.likelihood(True)
        coords = {
            "obs": np.arange(len(likelihood.counts)),
            "count": ("obs", likelihood.counts.astype(int)),
        }
        name = "rows" if self.extremes.observed is None else "w"
        return {name: xr.DataArray(likelihood.pointwise(draws), coords, ("sample", "obs"))}
