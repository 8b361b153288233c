"""What engines need from a sample and from its likelihood."""

import copy
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayesmev._core import advice
from bayesmev._core.display import Card, Shown, figure
from bayesmev._core.errors import InputError
from bayesmev.families.base import Family
from bayesmev.margins.collection import Margins
from bayesmev.numerics import xp
from bayesmev.numerics.parameters import Space, batch_size, chunks, pick
from bayesmev.numerics.xp import Array, Values
from bayesmev.samples import tail_checks
from bayesmev.samples.rates import Rates
from bayesmev.samples.table import Table
from bayesmev.samples.thresholds import nearby_quantiles


class Likelihood:
    """A log-likelihood over distinct observations, each of which occurs ``counts`` times."""

    family: Family
    space: Space
    counts: np.ndarray
    # Numbers held in memory for one draw's terms, which sizes the batches.
    cost: float

    def terms(self, values: Values) -> np.ndarray:
        """Each distinct observation's log-likelihood, for a batch of draws."""
        raise NotImplementedError

    def total(self, values: Values) -> Array:
        raise NotImplementedError

    def starts(self) -> list[Values]:
        raise NotImplementedError

    def pointwise(self, values: Values) -> np.ndarray:
        """``terms``, in batches of bounded memory."""
        result = np.empty((batch_size(values), len(self.counts)))
        for draws in chunks(len(result), self.cost, 1e6):
            with np.errstate(all="ignore"):
                result[draws] = self.terms(pick(values, draws))
        return np.where(result < xp.LOG_ZERO / 2, -np.inf, result)

    def by_row(self, values: Values) -> Values:
        """The family's parameters with an axis added, to broadcast against rows."""
        return {
            q.name: q.natural(q.vector(values[q.name])[..., None, :]) for q in self.family.space
        }


class Sample(Shown):
    """Base of the samples.

    Attributes
    ----------
    names : tuple of str
    margins : Margins or None
    per_year : float or None
    n_rows, n_dropped : int
        The rows given, and those of them that the dependence likelihood cannot use.
    warnings : tuple of str
    """

    _kind: ClassVar[str]
    _table: Table
    # The constructor's arguments, as plain values, other than the data and the margins.
    _options: dict[str, Any]
    # Whether probabilities are those of the max-stable law rather than of the Poisson limit.
    _max_stable: bool = False
    # Whether the likelihood fits the margins too.
    _joint: bool = False
    _own_margins: bool = True
    # Whether other margins would give another likelihood.
    _refits_with_margins: ClassVar[bool] = True
    margins: Any
    n_dropped: int
    warnings: tuple[str, ...]

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    @property
    def names(self) -> tuple[str, ...]:
        return self._table.names

    @property
    def per_year(self) -> float | None:
        return self._rates.rows

    @cached_property
    def _rates(self) -> Rates:
        """Probabilities are for one row of the record that the margins came from."""
        own, record = self._table, self.margins and self.margins._record
        if record and record.rates.rows and own.rates.from_clock and not self._own_margins:
            return record.select(self.names).rates_for(self._signs)
        if own.rates.from_clock and not self._own_margins and self._selected:
            return Rates(unknown="These rows were selected, so their stamps do not show it. ")
        return own.rates_for(self._signs)

    @cached_property
    def _selected(self) -> list[str]:
        """The columns with far more extreme rows than margins that were given allow."""
        return [] if self._own_margins else tail_checks.selected(self._table, self.margins)

    def _record_doubts(self) -> list[str]:
        return [*self._table.warnings, *self._rates.warnings, *self.margins.warnings]

    @property
    def n_rows(self) -> int:
        return len(self._table.values)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the rows that the sample was made from."""
        return self._table.frame()

    @property
    def _signs(self) -> np.ndarray:
        return np.ones(len(self.names)) if self.margins is None else self.margins._signs

    @property
    def _has_fitted_margins(self) -> bool:
        return self.margins is not None and bool(self.margins._values)

    @property
    def _separate_tails(self) -> bool:
        """Whether Pareto margins are fitted before the dependence."""
        return not self._joint and self.margins is not None and bool(self.margins._tails)

    @property
    def _composite(self) -> bool:
        """Whether the likelihood is a sum over pairs, whose posterior must be adjusted."""
        return bool(self._options.get("pairwise")) and len(self.names) > 2

    @cached_property
    def _ranks(self) -> np.ndarray:
        return tail_checks.complete_ranks(self._table, self._signs)

    @cached_property
    def _model_doubts(self) -> list[str]:
        checks = (tail_checks.fading_dependence, tail_checks.complete_dependence)
        return [text for check in checks for text in check(self.names, self._ranks)]

    @property
    def _tail_share(self) -> float:
        """The share of rows that the dependence was learnt from."""
        return 1.0

    @property
    def _identity(self) -> tuple:
        """Equal for samples whose likelihoods can be compared."""
        raise NotImplementedError

    def _margin_identity(self) -> tuple:
        """The margins' effect on a few rows, in an order that ignores the columns'."""
        rows = self._table.values[self._table.complete][:50]
        return tuple(self.margins._log_frechet(rows)[:, np.argsort(self.names)].round(8).ravel())

    def _likelihood(self, family: Family, bayesian: bool) -> Likelihood:
        raise NotImplementedError

    def _given_margins(self) -> Any:
        """What to pass as ``margins=`` to make this sample again from other rows."""
        if not self._own_margins:
            return self.margins
        return None if self.margins._values else "ranks"

    def _remade(self, table: Table | None = None, **changes: Any) -> Self:
        options = {**self._options, "margins": self._given_margins(), **changes}
        return type(self)(self._table if table is None else table, **options)  # type: ignore[call-arg]

    def _under(self, margins: Margins) -> Self:
        """This sample with other values of its margins, without checking its rows again."""
        other = copy.copy(self)
        vars(other)["margins"] = margins
        return other

    def _variations(self) -> list[tuple[str, float, dict[str, Any]]]:
        """Other thresholds worth trying: a setting, its value, and the arguments to change."""
        return []

    def _joint_doubts(self, fitted: Values) -> list[str]:
        """A warning for each tail that the dependence model has pulled away from its own data."""
        notes = []
        for j, tail in enumerate(self.margins._tails if self._joint else ()):
            error = (1 + max(tail.shape, -0.5)) / np.sqrt(tail.n_above)
            if abs(fitted["shape"][j] - tail.shape) > 2.5 * error:
                notes.append(
                    f"Fitting the dependence moved the shape of {self.names[j]!r} from "
                    f"{tail.shape:.2f} to {fitted['shape'][j]:.2f}, so the family may not suit "
                    f"these data. {advice.TWO_STEPS}"
                )
        return notes

    @property
    def _unbounded_remedy(self) -> str:
        """What to do where the joint likelihood has no maximum."""
        return advice.TWO_STEPS

    def _margin_variations(self) -> list[tuple[str, float, dict[str, Any]]]:
        if not (self._own_margins and self.margins._tails):
            return []
        shares = nearby_quantiles(float(self.margins._values["rate"].mean()))
        return [("margin_quantile", q, {"thresholds": None, "margin_quantile": q}) for q in shares]

    def _facts(self) -> dict[str, str]:
        raise NotImplementedError

    def _card(self) -> Card:
        facts = self._facts()
        facts["observations a year"] = figure(self.per_year) if self.per_year else "not known"
        tails = zip(self.names, self.margins._tails if self.margins else (), strict=False)
        if steps := [f"{name} in steps of {tail.step:.3g}" for name, tail in tails if tail.step]:
            facts["rounding allowed for"] = ", ".join(steps)
        table = None if self.margins is None else self.margins._card().table
        title = f"{type(self).__name__} of {', '.join(self.names)}"
        return Card(title, facts, table, self.warnings)


def plain_thresholds(margins: Margins, levels: np.ndarray | None = None) -> dict[str, Any]:
    """``thresholds=`` and ``lower=`` that give these margins again."""
    levels = margins._thresholds if levels is None else levels
    signs = dict(zip(margins.names, margins._signs.tolist(), strict=True))
    return {
        "thresholds": dict(zip(margins.names, (margins._signs * levels).tolist(), strict=True)),
        "lower": [name for name, sign in signs.items() if sign < 0],
    }


def is_own(margins: Any) -> bool:
    """Whether ``margins=`` asks for margins made from the sample's own rows."""
    return margins is None or isinstance(margins, str)


def require_sample(sample: Any) -> Sample:
    if not isinstance(sample, Sample):
        raise InputError(
            f"A sample is needed, not {type(sample).__name__}. Wrap the data first, for example "
            "bm.RadialExcesses(data, k=100) or bm.ThresholdExcesses(data, quantile=0.95)."
        )
    return sample
