"""An answer with its uncertainty."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesmev._core import checks
from bayesmev._core.display import Card, Shown, figure
from bayesmev._core.errors import announce
from bayesmev._core.parallel import progress_if_slow
from bayesmev._core.types import Numbers
from bayesmev.risk.decisions import Loss, least_loss

EXTRAPOLATED = (
    "beyond the model's residuals, so extrapolated along the event's ray; with many variables "
    "the truth can lie outside this interval"
)
LEFT_OUT = (
    "The condition cannot happen in {:.0%} of the draws, which are left out: it lies beyond their "
    "end points."
)


class Empirical(NamedTuple):
    """The rows in an event, with the exact 95% binomial interval (Clopper and Pearson 1934)."""

    count: Any  # type: ignore[assignment]
    rows: Any
    value: Any
    lower: Any
    upper: Any


@dataclass(frozen=True)
class Answer:
    """One number. Everything else about it is a function, called when first needed."""

    value: float
    draws: Callable[[], np.ndarray]
    extras: Mapping[str, Callable[[], float]] = field(default_factory=dict)
    empirical: Empirical | None = None
    # Why there is no interval, if there is none.
    no_interval: str | None = None
    extrapolated: bool = False

    def __reduce__(self) -> tuple:
        """The functions cannot be pickled, so their results stand in for them."""
        extras = {name: partial(float, compute()) for name, compute in self.extras.items()}
        draws = partial(np.asarray, self.draws())
        return Answer, (
            self.value,
            draws,
            extras,
            self.empirical,
            self.no_interval,
            self.extrapolated,
        )


class Estimate(Shown):
    """An answer with its uncertainty. One question gives floats, several give DataArrays.

    Attributes
    ----------
    value
        The posterior predictive mean of a probability, the posterior median of a level, or the
        plug-in estimate.
    lower, upper
        The 95% equal-tailed interval, computed when first asked for.
    draws : xarray.DataArray
        The answer for each posterior, sandwich or bootstrap draw.
    mc_error
        The Monte Carlo standard error of ``value`` from numerical integration.
    predictive
        For a level: where the predictive probability meets the target. Otherwise None.
    independent
        For a joint probability: the answer if the variables were independent. Otherwise None.
    empirical
        With ``empirical=True``: ``count``, ``rows``, ``value``, ``lower`` and ``upper``.
    count : str or None
        For an answer in years, whether it counts ``"rows"`` or ``"storms"``.
    conditions : str or None
        Under a formula, what was held and what was averaged over.
    unit : str or None
        That of a variable's level, if the record has one.
    warnings : tuple of str

    Examples
    --------
    >>> sea = bm.ThresholdExcesses(bm.datasets.load("wavesurge"), {"wave": 6.1, "surge": 0.32})
    >>> chance = bm.fit_mle(sea, "logistic").probability("wave > 9 and surge > 0.7")
    >>> round(chance.value, 5), chance.lower < chance.value < chance.upper
    (0.00043, True)
    """

    def __init__(
        self,
        question: str,
        answers: Sequence[Answer],
        axes: Mapping[str, Any] | None = None,
        *,
        coords: Mapping[str, Any] | None = None,
        notes: Sequence[str] = (),
        chains: int | None = None,
        is_level: bool = False,
        count: str | None = None,
        conditions: str | None = None,
        unit: str | None = None,
        left_out: str = LEFT_OUT,
    ) -> None:
        self._left_out = left_out
        self.count, self.conditions, self.unit = count, conditions, unit
        self.question, self._answers, self._axes = question, answers, dict(axes or {})
        self._coords, self._chains, self._is_level = dict(coords or {}), chains, is_level
        self._kept: dict[str, Any] = {}
        self._notes = list(announce(notes))

    def _labelled(self, values: Numbers, leading: Sequence[str] = ()) -> Any:
        values = np.asarray(values)
        if self._is_level:
            values = np.where(np.isinf(values), np.nan, values)
        if not self._axes and not leading:
            return values.item()
        shape = (*values.shape[: len(leading)], *map(len, self._axes.values()))
        coords = {**self._axes, **self._coords}
        return xr.DataArray(values.reshape(shape).copy(), coords, [*leading, *self._axes])

    def _note(self, messages: Sequence[str]) -> None:
        self._notes.extend(announce(text for text in messages if text not in self._notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._notes)

    @property
    def value(self) -> Any:
        return self._labelled([answer.value for answer in self._answers])

    @property
    def _draws(self) -> np.ndarray:
        if "draws" not in self._kept:
            with progress_if_slow("Answering"):
                draws = np.column_stack([answer.draws() for answer in self._answers])
            refused = [answer.no_interval for answer in self._answers]
            undefined = np.isnan(draws).mean(axis=0).max()
            if 0.025 < undefined < 1:
                self._note([self._left_out.format(undefined)])
            self._note([text for text in refused if text])
            self._kept["draws"] = np.where([text is None for text in refused], draws, np.nan)
        return self._kept["draws"]

    @property
    def draws(self) -> xr.DataArray:
        if self._chains is None:
            return self._labelled(self._draws, ["draw"])
        by_chain = self._draws.reshape(self._chains, -1, len(self._answers))
        return self._labelled(by_chain, ["chain", "draw"])

    def interval(self, prob: float = 0.95) -> tuple[Any, Any]:
        """The equal-tailed interval that holds ``prob`` of the draws, as (lower, upper)."""
        tail = (1 - checks.fraction(prob, "prob")) / 2
        ends = np.array([_quantiles(column, [tail, 1 - tail]) for column in self._draws.T])
        solved = np.isfinite([answer.value for answer in self._answers])
        if self._is_level and np.isinf(ends[solved]).any():
            share = np.isinf(self._draws[:, solved]).mean(axis=0).max()
            self._note([
                f"In up to {share:.0%} of the draws the fixed part alone is rarer than the target, "
                "so there is no level and one end of the interval is NaN."
            ])  # fmt: skip
        return self._labelled(ends[:, 0]), self._labelled(ends[:, 1])

    @property
    def lower(self) -> Any:
        return self.interval()[0]

    @property
    def upper(self) -> Any:
        return self.interval()[1]

    def _extra(self, name: str) -> Any:
        if any(name not in answer.extras for answer in self._answers):
            return None
        if name not in self._kept:
            with progress_if_slow("Answering"):
                self._kept[name] = [answer.extras[name]() for answer in self._answers]
        return self._labelled(self._kept[name])

    @property
    def mc_error(self) -> Any:
        error = self._extra("mc_error")
        return self._labelled(np.zeros(len(self._answers))) if error is None else error

    @property
    def predictive(self) -> Any:
        return self._extra("predictive")

    @property
    def independent(self) -> Any:
        return self._extra("independent")

    @property
    def empirical(self) -> Empirical | None:
        checked = [answer.empirical for answer in self._answers if answer.empirical]
        return Empirical(*map(self._labelled, zip(*checked, strict=True))) if checked else None

    def decide(self, loss: Loss) -> Any:
        """The value with the least expected ``loss(choice, truth)`` over the draws (Berger 1985).

        Examples
        --------
        >>> fit = bm.fit_mle(bm.BlockMaxima(bm.datasets.load("port_pirie")))
        >>> level = fit.return_level(years=100)
        >>> def loss(choice, truth):  # Too low costs nine times as much as too high.
        ...     return np.where(choice < truth, 9, 1) * abs(choice - truth)
        >>> round(level.decide(loss), 1)
        5.0
        """
        defined = (column[~np.isnan(column)] for column in self._draws.T)
        return self._labelled([least_loss(draws, loss) for draws in defined])

    def __float__(self) -> float:
        return float(self.value)

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each answer: the value, its interval, and what stands beside it."""
        columns = {"value": self.value, "lower": self.lower, "upper": self.upper}
        if np.any(np.nan_to_num(self.mc_error) > 1e-5 * np.abs(self.value)):
            columns["mc_error"] = self.mc_error
        if self.independent is not None:
            columns["independent"] = self.independent
        if self.empirical:
            columns |= {f"empirical_{key}": part for key, part in self.empirical._asdict().items()}
        if not self._axes:
            return pd.DataFrame([columns], index=[self.question])
        return xr.Dataset(columns).to_dataframe()[[*self._coords, *columns]]

    @property
    def extrapolated(self) -> bool:
        """Whether the event lies beyond a conditional model's residuals."""
        return any(answer.extrapolated for answer in self._answers)

    def _card(self) -> Card:
        table = self.to_dataframe()
        facts = {k: v for k, v in (("counts", self.count), ("conditions", self.conditions)) if v}
        if self.extrapolated:
            facts["method"] = EXTRAPOLATED
        spread = float((table["upper"] - table["lower"]).abs().min()) if self._is_level else np.inf
        if self._axes:
            unit = f", in {self.unit}" if self.unit else ""
            return Card(
                f"{self.question}{unit}, with 95% intervals", facts, table, self.warnings, spread
            )
        row = table.iloc[0]
        if "mc_error" in row:
            facts["Monte Carlo error"] = f"{row['mc_error']:.1g}"
        if "independent" in row:
            facts["if independent"] = figure(row["independent"])
        if seen := self.empirical:
            span = f"{figure(seen.lower)} to {figure(seen.upper)}"
            facts["in the data"] = f"{seen.count:,} of {seen.rows:,} rows ({span})"
        value, lower, upper = (figure(row[key], spread) for key in ("value", "lower", "upper"))
        value += f" {self.unit}" if self.unit else ""
        title = f"{self.question}: {value} (95% interval {lower} to {upper})"
        return Card(title, facts, None, self.warnings)


def side_by_side(each: Sequence[Estimate], labels: pd.Index) -> Estimate:
    """One question's answers under several conditions, along a new first axis."""
    first, axis = vars(each[0]), str(labels.name or "row")
    coords = {
        name: ((axis, *dims), np.array([vars(estimate)["_coords"][name][1] for estimate in each]))
        for name, (dims, _) in first["_coords"].items()
    }
    return Estimate(
        each[0].question,
        [answer for estimate in each for answer in vars(estimate)["_answers"]],
        {axis: labels.to_flat_index().rename(None), **first["_axes"]},
        coords=coords,
        notes=[text for estimate in each for text in estimate.warnings],
        chains=first["_chains"],
        is_level=first["_is_level"],
        count=each[0].count,
        unit=each[0].unit,
        conditions=each[0].conditions if len(each) == 1 else "each row's own",
    )


def _quantiles(draws: np.ndarray, probabilities: list[float]) -> np.ndarray:
    defined = draws[~np.isnan(draws)]
    if not len(defined):
        return np.full(len(probabilities), np.nan)
    method: Any = "linear" if np.isfinite(defined).all() else "inverted_cdf"
    return np.quantile(defined, probabilities, method=method)
