"""What every choice of extreme rows provides."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from bayesmev._core import advice
from bayesmev._core.display import Card, figure
from bayesmev._core.errors import InputError
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.parts import Part
from bayesmev.dependence import assumptions
from bayesmev.engines.likelihood import Likelihood
from bayesmev.families.base import Family
from bayesmev.families.copulas.base import Copula
from bayesmev.margins.departures import departures
from bayesmev.margins.model import MarginModel
from bayesmev.margins.thresholds import nearby_quantiles
from bayesmev.records.record import Record

Made = TypeVar("Made", covariant=True)


class Variation(NamedTuple, Generic[Made]):
    """Another threshold worth trying: a setting, its value, and how to make the result."""

    setting: str
    at: float
    make: Callable[[], Made]


@dataclass(frozen=True, eq=False, kw_only=True)
class Extremes(Part):
    """A record, its margins, and the rows that the dependence is learnt from."""

    record: Record
    margins: MarginModel
    # A saved sample keeps the warnings of its day.
    saved_warnings: tuple[str, ...] | None = None
    # Whether the user gave it covariates, which some formula must then name.
    has_covariates: bool = False

    # The name in saved files, the class that users hold, and the likelihood's name.
    kind: ClassVar[str]
    title: ClassVar[str]
    likelihood_name: ClassVar[str]
    # The adjustments that `adjust=True` takes where the margins allow them.
    helpful: ClassVar[tuple[str, ...]] = ("tails",)
    # Whether each row is the maximum of a block.
    in_blocks: ClassVar[bool] = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.record.names

    @property
    def n_dropped(self) -> int:
        return len(self.record) - self.record.n_complete

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        if self.saved_warnings is not None:
            return self.saved_warnings
        notes = [*self.record.warnings, *self.record.rates.warnings, *self.margins.warnings]
        return tuple(dict.fromkeys(notes + self.check() + departures(self.margins)))

    def check(self) -> list[str]:
        """Refuse rows that cannot be fitted, and warn of doubtful ones. Resamples skip this."""
        assumptions.refuse_duplicates(self.record)
        selected = assumptions.selection(assumptions.selected(self.record, self.margins))
        return selected + assumptions.order_of_rows(self.record, self.margins.thresholds)

    def on(self, record: Record) -> Self:
        """The same choice, made among other rows."""
        return replace(self, record=record, margins=self.margins.refitted(record))

    def selecting(self, names: tuple[str, ...]) -> Self:
        """Some of the variables, in the order given."""
        raise NotImplementedError

    def variations(self) -> list[Variation[Self]]:
        if self.margins.held or "rate" not in self.margins.estimate:
            return []
        shares = nearby_quantiles(float(self.margins.estimate["rate"].mean()))
        return [Variation("margin_quantile", q, partial(self.at_quantile, q)) for q in shares]

    def at_quantile(self, quantile: float) -> Self:
        return replace(self, margins=self.margins.at_quantile(self.record, quantile))

    @property
    def rows_in_units(self) -> Record | None:
        """The rows that answers can be checked against."""
        return self.margins.in_units(self.record)

    @property
    def tail_share(self) -> float:
        """The share of rows that the dependence was learnt from."""
        return 1.0

    @cached_property
    def inflation(self) -> float:
        """How many extreme rows hold the evidence of one independent one, about the dependence."""
        return 1.0

    @property
    def most_inflation(self) -> float:
        return float(max([self.inflation, *self.margins.rate_inflation]))

    def inflations(self, space: Space) -> np.ndarray:
        """The same for each parameter of a likelihood."""
        margins = self.margins
        of_margins = margins.inflation if len(self.names) > 1 else margins.inflation.item()
        each = (of_margins if q.name in margins.estimate else self.inflation for q in space)
        return np.concatenate(
            [np.broadcast_to(d, q.size) for d, q in zip(each, space, strict=True)]
        )

    def thinned(self) -> Self | None:
        """A cheaper stand-in, where storms make many rows alike."""
        return None

    def tempered(self, likelihood: Likelihood) -> Callable[[Values], Array]:
        """The log-likelihood, worth what its storms are."""
        weight = 1 / self.inflation
        return lambda values: weight * likelihood.total(values)

    def facts(self) -> dict[str, str]:
        return {
            "rows": f"{len(self.record):,} given, {self.n_dropped:,} dropped for missing values"
        }

    def all_facts(self) -> dict[str, str]:
        formulas = self.margins.facts() if self.margins.regressed else {}
        return self.facts() | self.record.storm_facts() | formulas

    def card(self) -> Card:
        rate = self.record.rates.rows
        facts = self.all_facts() | {"observations a year": figure(rate) if rate else "not known"}
        title, table = f"{self.title} of {', '.join(self.names)}", self.margins.card().table
        return Card(title, facts | self.margins.facts(), table, self.warnings)

    # The rest is for rows that a family is fitted to.

    def likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        raise InputError(f"A {self.title} belongs to its own fit; make a sample from its .data.")

    def copula_likelihood(self, copula: Copula, bayesian: bool) -> Likelihood:
        raise InputError(f"The {copula.name} copula has no angular density. {advice.CENSOR_ROWS}")

    @property
    def in_the_limit(self) -> bool:
        """Whether a family's likelihood is that of its Poisson limit, and not of whole rows."""
        return True

    @property
    def composite(self) -> bool:
        """Whether the likelihood is a sum over pairs, whose posterior must be adjusted."""
        return False

    @property
    def max_stable(self) -> bool:
        """Whether probabilities are those of the max-stable law rather than the Poisson limit."""
        return False

    @property
    def observed(self) -> xr.Dataset | None:
        """The angles, where the likelihood is simply their density."""
        return None

    @cached_property
    def family_warnings(self) -> list[str]:
        """Signs that no family suits these rows."""
        if len(self.names) < 2:
            return []
        return assumptions.fading_dependence(self.record) + assumptions.complete_dependence(
            self.record
        )

    @property
    def unbounded_remedy(self) -> str:
        """What to do where the joint likelihood has no maximum."""
        return advice.TWO_STEPS

    @property
    def arguments(self) -> dict[str, Any]:
        """What to pass to the sample's class to make it again, other than data and margins."""
        return {}

    @cached_property
    def identity(self) -> tuple:
        """Equal for samples whose likelihoods can be compared."""
        if len(self.names) == 1:
            # Any formulas can be compared that describe the same excesses or maxima.
            return self.kind, self.margins.in_units(self.record).fingerprint, self.margins.cuts
        # The margins' effect on a few rows, in an order that ignores the columns'.
        log_z = self.margins.log_frechet(self.record.values[self.record.complete][:50])
        effect = tuple(log_z[:, np.argsort(self.names)].round(8).ravel())
        return self.kind, self.record.fingerprint, self.composite, self.margins.joint, effect

    def named(self, levels: np.ndarray) -> dict[str, float]:
        """Levels of the oriented columns, by name and in the data's own sign."""
        return dict(zip(self.names, (self.record.signs * levels).tolist(), strict=True))
