"""What every model of the margins provides, and the kinds that have no parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from scipy import special

from bayesmev._core.display import Card
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.parts import Part
from bayesmev.margins.margin import KnownMargin, Margin, ParetoMargin, RankMargin, survival_of
from bayesmev.margins.memory import tail_inflation
from bayesmev.margins.standardisers import FixedMargins, Rows, Standardiser
from bayesmev.margins.thresholds import read_thresholds
from bayesmev.records.record import Record

# What a kind of margin needs beside a record, by name. `thresholds` are for the oriented columns.
MarginOptions = Mapping[str, Any]
MarginLikelihood = tuple[Space, Callable[[Values], Array], Values]


@dataclass(frozen=True, eq=False)
class MarginModel(Part):
    """The margins of several variables. By itself it is the lack of any, as for bare angles."""

    each: Mapping[str, Margin]
    # The rows that they were learnt from.
    source: Record | None = None
    warnings: tuple[str, ...] = ()
    # Whether the dependence likelihood fits them too, and whether they came from other rows.
    joint: bool = False
    given: bool = False
    # The powers to which each variable's likelihoods are raised: of its tail, and of its rate.
    weights: np.ndarray | float = 1.0
    rate_weights: np.ndarray | float = 1.0

    # The name in `MARGINS` and in saved files, and whether users can ask for it as `margins=`.
    kind: ClassVar[str] = "none"
    by_name: ClassVar[bool] = False
    # Whether they follow a formula, so that `each` and `source` are for average conditions.
    regressed: ClassVar[bool] = False

    @classmethod
    def learn(cls, record: Record, settings: MarginOptions) -> Self:
        """The margins of a record. The same record and ``settings`` give the same margins."""
        return cls({})

    @classmethod
    def above(cls, record: Record, thresholds: np.ndarray, automatic: bool = False) -> Self:
        """``learn``, with any settings other than the thresholds chosen from the data."""
        return cls.learn(record, {"thresholds": thresholds})

    @property
    def settings(self) -> MarginOptions:
        return {"thresholds": self.thresholds}

    @property
    def cuts(self) -> tuple[float, ...]:
        """The numbers that say which values belong to the tails."""
        return tuple(self.thresholds.tolist())

    @property
    def held(self) -> bool:
        """Whether they stay as they are when the sample's rows or thresholds change."""
        return self.given or self.regressed

    @property
    def moves(self) -> bool:
        """Whether any variable's law changes with the conditions."""
        return False

    @property
    def stationary(self) -> "MarginModel":
        """The margins of ``source`` alone."""
        return self

    @property
    def offered(self) -> "MarginModel":
        """Those that users get from a sample, and may give to another."""
        return self

    def in_units(self, record: Record) -> Record:
        """The rows as the user gave them, for those that the dependence was fitted to."""
        return record

    def with_exceedances(self, name: str) -> Record:
        """The rows in which a variable's threshold shows its exceedances."""
        assert self.fitted_rows is not None
        return self.fitted_rows

    @property
    def fitted_rows(self) -> Record | None:
        """``source`` without any values on a limit, which are no part of a tail."""
        return self.source

    def level_in_units(self, name: str, level: np.ndarray | float) -> np.ndarray:
        """An oriented level of ``each``, in the data's units."""
        return np.asarray(level)

    @property
    def censoring_levels(self) -> np.ndarray:
        """Those of ``source`` at or below which a censored likelihood knows only that much."""
        return np.array([getattr(m, "floor", m.threshold) for m in self.each.values()])

    def refitted(self, record: Record) -> Self:
        """For a resample of the sample's rows."""
        return self if self.held else replace(self.learn(record, self.settings), joint=self.joint)

    def at_quantile(self, record: Record, quantile: float) -> Self:
        if self.held:
            return self
        return replace(
            self.above(record, read_thresholds(record, None, quantile)), joint=self.joint
        )

    def select(self, names: tuple[str, ...]) -> Self:
        source = None if self.source is None else self.source.select(names)
        return replace(self, each={name: self.each[name] for name in names}, source=source)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.each)

    @property
    def signs(self) -> np.ndarray:
        return np.array([margin.sign for margin in self.each.values()])

    @property
    def thresholds(self) -> np.ndarray:
        return np.array([margin.threshold for margin in self.each.values()])

    @property
    def exceedances(self) -> np.ndarray:
        """How many values each Pareto tail was fitted to."""
        return np.array([m.n_above for m in self.each.values() if isinstance(m, ParetoMargin)])

    @property
    def estimate(self) -> Values:
        """The fitted parameters, with the variables on the last axis."""
        each = list(self.each.values())
        keys = each[0].fitted if each else ()
        return {key: np.stack([getattr(m, key) for m in each], axis=-1) for key in keys}

    @property
    def fitted_first(self) -> bool:
        return bool(self.estimate) and not self.joint

    @cached_property
    def rate_inflation(self) -> np.ndarray:
        """For each variable, how many exceedances say as much of their rate as a lone one would."""
        if self.source is None:
            return np.ones(len(self.each))
        return np.array(
            [
                self.with_exceedances(name).inflation(name, m.threshold)
                for name, m in self.each.items()
            ]
        )

    @cached_property
    def inflation(self) -> np.ndarray:
        """The same for the other parameters."""
        if self.source is None:
            return np.ones(len(self.each))
        return np.array(
            [tail_inflation(self.with_exceedances(name), name, m) for name, m in self.each.items()]
        )

    def with_rates_widened(self, draws: Values) -> Values:
        """For a joint likelihood, which has one weight for all of a margin's parameters."""
        if "rate" not in draws:
            return draws
        logit, factor = special.logit(draws["rate"]), np.sqrt(self.rate_inflation / self.inflation)
        centre = logit.mean(axis=0)
        return draws | {"rate": special.expit(centre + (logit - centre) * np.maximum(factor, 1))}

    def tempered(self) -> Self:
        """These margins, with their likelihood worth what their storms are."""
        return replace(self, weights=1 / self.inflation, rate_weights=1 / self.rate_inflation)

    def at(self, values: Values) -> dict[str, Margin]:
        """The margins under a batch of parameter draws."""
        return self.at_average(values)

    def at_average(self, values: Values) -> dict[str, Margin]:
        return {
            name: replace(margin, **{key: values[key][..., j] for key in margin.fitted})
            for j, (name, margin) in enumerate(self.each.items())
        }

    def moved_to(self, values: Values) -> Self:
        return replace(self, each=self.at_average(values), warnings=())

    def log_frechet(self, values: np.ndarray) -> np.ndarray:
        """Observed rows on the log Fréchet scale. None is infinite, even at an end point."""
        size, columns = len(values if self.source is None else self.source), []
        for margin, x in zip(self.each.values(), values.T, strict=True):
            measure = margin.exponent_measure(margin.sign * x)
            measure = np.where(measure > 0, measure, 0.5 / (size + 1))
            columns.append(-np.log(np.where(np.isinf(measure), np.log(2 * size + 2), measure)))
        return np.column_stack(columns)

    def exponential_scale(self, values: np.ndarray) -> np.ndarray:
        """``-log(1 - F)`` of observed rows."""
        return -np.log(survival_of(np.exp(-self.log_frechet(values))))

    def standardiser(self, rows: Rows, bayesian: bool) -> Standardiser:
        """These margins inside a censored likelihood."""
        # The tail's own value at the threshold, not the body's.
        edge = np.nextafter(rows.levels, np.inf)
        with np.errstate(all="ignore"):
            log_z = self.log_frechet(np.vstack([edge, np.fmax(rows.values, edge)]) * self.signs)
        return FixedMargins(np.concatenate([log_z[0], log_z[1:][rows.above]]))

    def joint_warnings(self, fitted: Values) -> list[str]:
        """Warnings about where a joint fit has put the parameters."""
        return []

    # The rest is for margins that have parameters and are fitted first.

    def margin_likelihood(self) -> MarginLikelihood:
        """The parameters with their priors, their log-likelihood, and a starting point."""
        raise NotImplementedError

    def tail_likelihood(self) -> MarginLikelihood:
        """The same without the rate, and with a term for each value. A lone variable needs it."""
        raise NotImplementedError

    def roughness(self, values: Values) -> Array:
        """What is taken off the log-likelihood before it is maximised."""
        return 0.0

    def separately(self) -> list["MarginModel"]:
        """Parts whose posteriors are independent, and are best sampled apart."""
        return [self]

    @property
    def predictors(self) -> np.ndarray | None:
        """A matrix that takes the coordinates to the ``changes`` that the likelihood can use."""
        return None

    def for_maximum(self) -> Self:
        """Without any prior that would pull draws away from the maximum."""
        return self

    def completed(self, draws: Values, rng: np.random.Generator) -> Values:
        """With draws of the parameters that ``margin_likelihood`` leaves out."""
        return draws

    def owners(self, key: str) -> np.ndarray | slice:
        """The variable of each entry of a parameter."""
        return slice(None)

    def draw_posterior(self, size: int, rng: np.random.Generator) -> Values | None:
        """Direct draws under the default priors, if there is a quicker way than NUTS."""
        return None

    @property
    def n_normals(self) -> int:
        """How many standard normal numbers ``wald_draws`` turns into one draw."""
        return 0

    def wald_draws(self, normal: np.ndarray) -> Values:
        return {key: np.tile(value, (len(normal), 1)) for key, value in self.estimate.items()}

    def standard_errors(self) -> Values:
        return {}

    def arrays(self, values: Values, leading: tuple[str, ...] = (), spread: bool = False) -> dict:
        """As Dataset variables. Locations take the data's sign, unless they are a ``spread``."""
        fitted = {key: values[key] for key in self.estimate if key in values}
        if fitted and "loc" not in fitted and not leading:
            fitted = {"loc": self.thresholds * (not spread), **fitted}
        if "loc" in fitted and not spread:
            fitted["loc"] = fitted["loc"] * self.signs
        return {key: ((*leading, "variable"), np.array(value)) for key, value in fitted.items()}

    @property
    def params(self) -> xr.Dataset:
        arrays = self.arrays(self.estimate)
        ordered = {key: arrays[key] for key in self.estimate} | arrays
        return xr.Dataset(ordered, self.coords)

    @property
    def coords(self) -> dict[str, list[str]]:
        return {"variable": list(self.names)}

    def facts(self) -> dict[str, str]:
        return {}

    def card(self) -> Card:
        effects = [axis for axis in self.coords if axis != "variable"]
        table = self.params.drop_dims(effects).to_dataframe() if self.estimate else None
        return Card(f"Margins of {', '.join(self.names)}", self.facts(), table, self.warnings)


def rank_margins(record: Record, thresholds: np.ndarray) -> dict[str, RankMargin]:
    each = {}
    for name, sign, threshold in zip(record.names, record.signs, thresholds, strict=True):
        column = record.column(name)
        ordered = column[~np.isnan(column)]
        ordered *= sign
        ordered.sort()
        each[name] = RankMargin(int(sign), float(threshold), ordered)
    return each


class RankMargins(MarginModel):
    kind, by_name = "ranks", True

    @classmethod
    def learn(cls, record: Record, settings: MarginOptions) -> Self:
        return cls(rank_margins(record, settings["thresholds"]), record)

    def standardiser(self, rows: Rows, bayesian: bool) -> Standardiser:
        """Tied maxima share their mean rank."""
        highest = super().standardiser(rows, bayesian)
        if np.isfinite(rows.levels).any():
            return highest
        lower = replace(rows, values=np.nextafter(rows.values, -np.inf))
        below = np.column_stack(
            [
                np.exp(-m.exponent_measure(y))
                for m, y in zip(self.each.values(), lower.values.T, strict=True)
            ]
        )
        step = np.array([1 / (len(getattr(m, "ordered", ())) + 1) for m in self.each.values()])
        log_z, d = highest({})[0].copy(), len(rows.levels)
        lowest = np.minimum((below + step)[rows.above], top := np.exp(-np.exp(-log_z[d:])))
        log_z[d:] = -np.log(-np.log((lowest + top) / 2))
        return FixedMargins(log_z)


@dataclass(frozen=True, eq=False)
class KnownMargins(MarginModel):
    each: Mapping[str, KnownMargin]
    kind = "known"

    @classmethod
    def learn(cls, record: Record, settings: MarginOptions) -> Self:
        columns = zip(record.signs.tolist(), settings["thresholds"], settings["laws"], strict=True)
        each = [KnownMargin(sign, float(level), law) for sign, level, law in columns]
        return cls(dict(zip(record.names, each, strict=True)), given=True)

    @property
    def settings(self) -> MarginOptions:
        return {"thresholds": self.thresholds, "laws": [m.law for m in self.each.values()]}

    def standardiser(self, rows: Rows, bayesian: bool) -> Standardiser:
        """With the laws' own densities, so that the likelihood is that of the data."""
        log_z, (y, columns) = super().standardiser(rows, bayesian)({})[0], rows.entries(rows.levels)
        log_density = np.zeros(len(y))
        for j, margin in enumerate(self.each.values()):
            at = (columns == j) & np.isfinite(y)
            log_density[at] = margin.law.logpdf(margin.sign * y[at])
        log_jacobian = log_density + 2 * log_z + np.exp(-log_z)
        return FixedMargins(log_z, np.where(np.isfinite(log_jacobian), log_jacobian, 0.0))
