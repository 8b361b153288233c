"""Margins that follow a formula.

The record is moved to its average conditions, where its rows are alike and any dependence model can
be fitted to them. ``each`` and ``source`` are for those rows; ``at`` gives the data's own laws.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval
from bayesmev._core.numerics.parameters import Parameter, Space, batch_size, joined
from bayesmev._core.numerics.points import named_stream
from bayesmev._core.numerics.priors import NormalMixture
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.tuning import SIZES_OF_EFFECT
from bayesmev.margins.conditions import AveragedMargin, Conditions, Effects
from bayesmev.margins.formulas.model_matrix import Basis
from bayesmev.margins.formulas.text import SCALING
from bayesmev.margins.limits import CALM, Limits, between_limits, chances_beyond
from bayesmev.margins.margin import (
    GevMargin,
    Margin,
    MovedMargin,
    ParetoMargin,
    RankMargin,
    measure_of,
    survival_of,
)
from bayesmev.margins.model import MarginLikelihood, MarginModel, MarginOptions
from bayesmev.margins.pareto import ParetoMargins
from bayesmev.margins.regression import Regression
from bayesmev.margins.regression_fit import TailRows, constants, effect_groups
from bayesmev.margins.scenario import Scenario, require_calendar
from bayesmev.margins.strata import Strata
from bayesmev.records.covariates import is_missing
from bayesmev.records.drift import Drift
from bayesmev.records.record import Record
from bayesmev.records.tides.covariates import in_any_year, surges, tidal, tide_of

EFFECTS = ("effects", "threshold_effects")
MASSES = "masses"
# The spread of an effect that is not held back.
WIDE = 5.0
# How many rows stand for conditions that are open: only the seasons, or more.
SEASONAL_ROWS, OPEN_ROWS = 24, 160
# Where the dependence changes too, the rows are spread over its strength within bands of risk.
# Those are few if the margins hardly move. Otherwise they are many, with twice as many rows.
FEW_BANDS, MANY_BANDS = 7, 47


def _at_average(regression: Regression, record: Record, name: str) -> tuple[Margin, np.ndarray]:
    """A variable's law at average conditions, and its values moved there."""
    point = {key: np.asarray(value) for key, value in regression.point.items()}
    y, sign = record.oriented(name), int(record.signs[record.names.index(name)])
    tail = point["scale"], point["shape"]
    law: Margin = GevMargin(sign, -np.inf, point["loc"], *tail)
    if regression.tail == "pareto":
        level, no_body = float(point["loc"]), RankMargin(sign, -np.inf, np.empty(0))
        law = ParetoMargin(sign, level, no_body, *tail, point["rate"], np.empty(0))
    values = regression.at_rows(law, record.covariates).unmoved(y)
    if isinstance(law, ParetoMargin):
        values = np.where(y <= regression.floor, np.minimum(values, level), values)
        ordered = np.sort(values[~np.isnan(values)])
        law = replace(
            law, body=RankMargin(sign, level, ordered), excess=ordered[ordered > level] - level
        )
    if {"shape", "rate"} & set(regression.matrices):
        each = regression.at_rows(law, record.covariates)
        measure = each.exponent_measure(y)
        if strata := _strata(regression, each, y):
            rate, below = _rate(each), y <= law.threshold
            measure[below] = -np.log((1 - rate[below]) * strata.share_below(y[below], rate[below]))
        values = np.where(np.isnan(y), np.nan, law.level(np.clip(measure, 0.1 / len(y), 30)))
    return law, sign * values


def _or_all(seen: np.ndarray) -> np.ndarray:
    """A place with no gauge has the conditions of all its region's rows."""
    return seen | ~seen.any()


def _rate(each: MovedMargin) -> np.ndarray:
    assert isinstance(each.unmoved_law, ParetoMargin)
    return each.unmoved_law.rate


def _strata(regression: Regression, each: MovedMargin, y: np.ndarray) -> Strata | None:
    below = y <= regression.point["loc"]
    return Strata.of(y[below], _rate(each)[below]) if "rate_centre" in regression.point else None


# So many conditions are kept, since the parts of a report ask for the same few.
MOST_KEPT = 4


@dataclass(frozen=True, eq=False)
class RegressedMargins(MarginModel):
    regressions: Mapping[str, Regression] = field(default_factory=dict)
    original: Record | None = None
    # Whether linear effects have their priors, or are left as free as a maximum leaves them.
    shrunk: bool = True
    # The formulas of the dependence, whose covariates the conditions must hold too.
    alongside: tuple[Effects, ...] = ()
    # With masses at limits: the values between them at average conditions, which ``each`` is
    # fitted to; and each row's chance of being passed. ``source`` has the levels of those chances.
    between: Record | None = None
    chances: Mapping[str, np.ndarray] = field(default_factory=dict)

    kind, regressed = "regression", True

    @classmethod
    def learn(cls, record: Record, settings: MarginOptions) -> Self:
        regressions = settings["regressions"]
        if not any(regression.tide for regression in regressions.values()):
            return cls._learn_limited(record, regressions)
        plain = {name: replace(regression, tide="") for name, regression in regressions.items()}
        return cls._learn_limited(surges(record), plain).with_tides(record)

    @classmethod
    def _learn_limited(cls, record: Record, regressions: Mapping[str, Regression]) -> Self:
        if not (limits := {name: r.limits for name, r in regressions.items() if r.limits}):
            return cls._learn(record, regressions)
        bare = {name: regression.bare for name, regression in regressions.items()}
        inner = cls._learn(between_limits(record, limits), bare)
        assert inner.source is not None
        values, chances = np.array(inner.source.values), {}
        for name, each in (item for item in limits.items() if item[1].masses):
            law, z = inner.each[name], inner.source.oriented(name)
            rows = each.law(law, regressions[name].changes(record.covariates))
            between = np.clip(survival_of(law.exponent_measure(z)), 1e-12, 1 - 1e-9)
            chances[name] = chances_beyond(record, name, rows, np.where(np.isnan(z), z, between))
            level = law.level(measure_of(np.nan_to_num(chances[name], nan=0.5)))
            values[:, record.names.index(name)] = law.sign * level + 0 * chances[name]
        source = replace(inner.source, values=values)
        return replace(
            inner,
            source=source,
            regressions=regressions,
            original=record.with_gaps_of(source),
            between=inner.source.with_gaps_of(source) if chances else None,
            chances=chances,
        )

    @property
    def limits(self) -> dict[str, Limits]:
        return {name: r.limits for name, r in self.regressions.items() if r.limits}

    @property
    def fitted_rows(self) -> Record | None:
        return self.source if self.between is None else self.between

    def level_in_units(self, name: str, level: np.ndarray | float) -> np.ndarray:
        limits = self.limits.get(name)
        return limits.unscaled(level) if limits else np.asarray(level)

    @property
    def censoring_levels(self) -> np.ndarray:
        """A calm mass is censored, and a threshold keeps the share of all rows that pass it."""
        levels = super().censoring_levels
        for name in (name for name in self.chances if CALM in self.limits[name].masses):
            j, law = self.names.index(name), self.each[name]
            y, start = self.record.oriented(name), max(levels[j], -1e300)
            share = np.sum(y > self.limits[name].low) / np.sum(~np.isnan(y))
            chance = share * survival_of(law.exponent_measure(np.nextafter(start, np.inf)))
            levels[j] = law.level(measure_of(chance))
        return levels

    def with_tides(self, levels: Record) -> Self:
        """These margins of a record's surges, as those of its levels."""
        regressions = {
            name: replace(regression, tide=tide_of(name)) if name in tidal(levels) else regression
            for name, regression in self.regressions.items()
        }
        return replace(self, regressions=regressions, original=levels.with_gaps_of(self.record))

    @property
    def tides(self) -> list[str]:
        return [regression.tide for regression in self.regressions.values() if regression.tide]

    @classmethod
    def _learn(cls, record: Record, regressions: Mapping[str, Regression]) -> Self:
        laws, columns = zip(
            *(_at_average(regressions[n], record, n) for n in record.names), strict=True
        )
        alike = replace(record, values=np.array(columns).T)
        # A season makes storms look longer than they are, so they are found in the moved rows.
        original = replace(record, storm_gaps=alike.storms.gaps)
        each = dict(zip(record.names, laws, strict=True))
        return cls(each, alike, regressions=regressions, original=original)

    @property
    def settings(self) -> MarginOptions:
        return {"regressions": self.regressions}

    @property
    def cuts(self) -> tuple[float, ...]:
        curves = (
            regression
            for regression in self.regressions.values()
            if regression.tail == "pareto" and {"loc", SCALING} & set(regression.matrices)
        )
        return *super().cuts, *(
            x for regression in curves for x in regression.point["threshold_effects"].tolist()
        )

    @property
    def moves(self) -> bool:
        return bool(self.used)

    @property
    def stationary(self) -> MarginModel:
        return ParetoMargins(self.each, self.fitted_rows)  # type: ignore[arg-type]

    def in_units(self, record: Record) -> Record:
        return self.record

    @property
    def record(self) -> Record:
        assert self.original is not None
        return self.original

    def select(self, names: tuple[str, ...]) -> Self:
        regressions = {name: self.regressions[name] for name in names}
        at, size = [self.names.index(name) for name in names], len(self.names)
        weights, of_rates = (
            np.broadcast_to(w, size)[at] for w in (self.weights, self.rate_weights)
        )
        chosen = replace(super().select(names), weights=weights, rate_weights=of_rates)
        between = None if self.between is None else self.between.select(names)
        chances = {name: x for name, x in self.chances.items() if name in names}
        chosen = replace(chosen, between=between, chances=chances)
        return replace(chosen, regressions=regressions, original=self.record.select(names))

    def separately(self) -> list[MarginModel]:
        return [self.select((name,)) for name in self.names]

    def with_exceedances(self, name: str) -> Record:
        """The rows that pass a variable's threshold. One that stays is passed as recorded."""
        stays = "rate" in self.regressions[name].matrices
        return self._as_fitted if stays else super().with_exceedances(name)

    @cached_property
    def _as_fitted(self) -> Record:
        """In their own conditions, without tides and between limits."""
        record = surges(self.record)
        return between_limits(record, self.limits) if self.limits else record

    def for_maximum(self) -> Self:
        return replace(self, shrunk=False)

    # Parameters

    @cached_property
    def _points(self) -> list[Values]:
        return [
            {**r.point, MASSES: r.limits.point if r.limits else np.empty(0)}
            for r in self.regressions.values()
        ]

    def _owners(self, key: str) -> np.ndarray:
        sizes = [len(point[key]) for point in self._points]
        return np.repeat(np.arange(len(sizes)), sizes)

    def owners(self, key: str) -> np.ndarray | slice:
        return self._owners(key) if key in (*EFFECTS, MASSES) else slice(None)

    @cached_property
    def estimate(self) -> Values:  # type: ignore[override]
        effects = {k: np.concatenate([p[k] for p in self._points]) for k in (*EFFECTS, MASSES)}
        return super().estimate | {key: value for key, value in effects.items() if len(value)}

    def of_variable(self, values: Values, j: int) -> Values:
        """One variable's parameters. Its constants keep a last axis."""
        constant = {k: values[k][..., j : j + 1] for k in ("loc", "scale", "shape") if k in values}
        keys = (key for key in (*EFFECTS, MASSES) if key in values)
        return constant | {key: values[key][..., self._owners(key) == j] for key in keys}

    def terms_table(self, key: str) -> pd.DataFrame:
        """Each effect's variable, parameter and term, and what takes it to the data's units."""
        parts = [
            pd.DataFrame({
                "variable": name,
                "parameter": parameter,
                "term": matrix.labels,
                "factor": regression.unit_of(parameter) * sign ** (parameter == "loc")
                / matrix.sizes,
                "penalised": matrix.penalised,
            })
            for (name, regression), sign in zip(self.regressions.items(), self.signs, strict=True)
            for parameter, matrix in regression.matrices.items()
            if regression.key_of(parameter) == key
        ]  # fmt: skip
        return pd.concat(parts, ignore_index=True)

    def _labels(self, key: str) -> list[str]:
        table = self.terms_table(key)
        return (table["variable"] + " " + table["parameter"] + ": " + table["term"]).tolist()

    @property
    def coords(self) -> dict[str, list[str]]:
        effects = {key[:-1]: self._labels(key) for key in EFFECTS if key in self.estimate}
        masses = [
            f"{name} {key}: {label}"
            for name, regression in self.regressions.items()
            for key, mass in regression.masses.items()
            for label in mass.labels
        ]
        return super().coords | effects | ({"mass": masses} if masses else {})

    def arrays(self, values: Values, leading: tuple[str, ...] = (), spread: bool = False) -> dict:
        found = super().arrays(
            {k: v for k, v in values.items() if k not in EFFECTS}, leading, spread
        )
        if MASSES in values:
            found[MASSES] = (*leading, "mass"), np.array(values[MASSES])
        for key in (key for key in EFFECTS if key in values):
            factor = self.terms_table(key)["factor"].to_numpy()
            found[key] = (*leading, key[:-1]), values[key] * (np.abs(factor) if spread else factor)
        return found

    def facts(self) -> dict[str, str]:
        said: dict[str, list[str]] = {}
        for name, regression in self.regressions.items():
            texts = {matrix.text for matrix in regression.matrices.values()}
            each = ", ".join(f"{key}: {matrix.text}" for key, matrix in regression.matrices.items())
            same = (
                len(texts) == 1
                and len(regression.matrices) == 2
                and "shape" not in regression.matrices
            )
            said.setdefault(texts.pop() if same else each or "none", []).append(name)
        facts = (
            {}
            if not self.used
            else {
                "formula": "; ".join(
                    f"{text} for {', '.join(names)}" for text, names in said.items()
                )
            }
        )
        if between := [
            name + " (as the log of its distance from one)" * limits.rescaled
            for name, limits in self.limits.items()
            if limits.rescaled or limits.masses
        ]:
            facts["fitted between its limits"] = ", ".join(between)
        lacking = {name: int(is_missing(self.record.covariates[name]).sum()) for name in self.used}
        if counts := [f"{name} in {count:,}" for name, count in lacking.items() if count]:
            facts["rows kept without a covariate"] = ", ".join(counts)
        return facts

    # Likelihoods

    @cached_property
    def _rows(self) -> list[TailRows]:
        record = self._as_fitted
        return [
            TailRows.of(regression.bare, record.oriented(n), record.covariates)
            for n, regression in self.regressions.items()
        ]

    def _spreads(self, regression: Regression) -> np.ndarray:
        """The standard deviations of the three normal laws in each effect's prior."""
        groups, penalised = effect_groups(regression)
        spreads = np.tile(regression.spreads[:, None], 3)
        spreads[[group[0] for group in groups if len(group) == 1 and not penalised[group[0]]]] = (
            SIZES_OF_EFFECT
        )
        free = np.full(len(penalised), not self.shrunk)
        for key in {"loc", SCALING} & set(regression.slices) if regression.tail == "gev" else ():
            free[regression.slices[key]] = True
        return np.where((free & ~penalised)[:, None], WIDE, spreads)

    @cached_property
    def space(self) -> Space:
        regressions = list(self.regressions.values())
        parameters = constants(self.names, regressions)
        if "effects" in self.estimate:
            prior = NormalMixture(
                np.concatenate([self._spreads(regression) for regression in regressions])
            )
            labels = tuple(self._labels("effects"))
            parameters.append(Parameter("effects", Interval(), prior, "effect", labels))
        return Space(parameters)

    def _terms(self, values: Values, j: int) -> Array:
        changes = {"changes": values["changes"]} if "changes" in values else {}
        of_variable: Values = {
            k: xp.take(values[k], [j]) for k in ("loc", "scale", "shape") if k in values
        }
        if "effects" in values:
            of_variable["effects"] = xp.take(
                values["effects"], np.flatnonzero(self._owners("effects") == j)
            )
        return self._rows[j].terms(of_variable | changes)

    @property
    def start(self) -> Values:
        return {**self.estimate, "shape": np.maximum(self.estimate["shape"], -0.7)}

    def tail_likelihood(self) -> MarginLikelihood:
        return self.space, partial(self._terms, j=0), self.start

    def roughness(self, values: Values) -> Array:
        (regression,) = self.regressions.values()
        if not (penalised := effect_groups(regression)[1]).any():
            return 0.0
        scaled = values["effects"] * (penalised / regression.spreads)
        return xp.total(scaled * scaled) * self.inflation[0] / 2

    @property
    def _has_rate(self) -> bool:
        return "rate" in self.estimate

    def margin_likelihood(self) -> MarginLikelihood:
        weights = np.broadcast_to(self.weights, len(self.names))

        def loglik(values: Values) -> Array:
            return sum(xp.total(self._terms(values, j)) * w for j, w in enumerate(weights.tolist()))

        return self.space, loglik, self.start

    @property
    def predictors(self) -> np.ndarray | None:
        if len(self.names) > 1 or self._rows[0].predictors.shape[1] < 12:
            return None
        return np.pad(self._rows[0].predictors, ((0, 0), (self.space.slices["effects"].start, 0)))

    def completed(self, draws: Values, rng: np.random.Generator) -> Values:
        """The thresholds and rates, which were fitted before the tails, from their normal laws."""
        normal = rng.standard_normal((batch_size(draws), self.n_normals))
        return draws | self._first_fit(normal, self.rate_weights) | self._masses(len(normal), rng)

    def _masses(self, size: int, rng: np.random.Generator) -> Values:
        """Seeds go by name, so that reordering the columns only reorders the draws."""
        if MASSES not in self.estimate:
            return {}
        seed = int(rng.integers(2**31))
        each = [
            np.resize(named_stream(seed, name, key).permutation(x), (size, x.shape[1]))
            for name, regression in self.regressions.items()
            for key, x in ((key, mass.draws) for key, mass in regression.masses.items())
        ]
        return {MASSES: np.hstack(each)}

    def _first_fit(self, normal: np.ndarray, weights: np.ndarray | float) -> Values:
        if not self._has_rate:
            return {}
        from scipy.linalg import block_diag

        d, point, widening = (
            len(self.names),
            self.estimate,
            np.broadcast_to(weights, len(self.names)) ** -0.5,
        )
        counts = np.array([len(rows.y) for rows in self._rows])
        odds = point["rate"] / (1 - point["rate"])
        odds = odds * np.exp(normal[:, :d] * widening / np.sqrt(counts * (1 - point["rate"])))
        found = {"rate": odds / (1 + odds)}
        if "threshold_effects" in point:
            roots = (
                regression.threshold_root * w
                for regression, w in zip(self.regressions.values(), widening, strict=True)
            )
            root = block_diag(*roots)
            found["threshold_effects"] = (
                point["threshold_effects"] + normal[:, d : d + len(root)] @ root.T
            )
        return found

    @property
    def n_normals(self) -> int:
        return sum(value.size for value in self.estimate.values())

    def wald_draws(self, normal: np.ndarray) -> Values:
        found, drawn, end = self._first_fit(normal, 1 / self.rate_inflation), [], self.n_normals
        for j, (name, regression) in enumerate(self.regressions.items()):
            alone, end = self.select((name,)), end - len(regression.root)
            space = alone.space
            moves = (
                normal[:, end : end + len(regression.root)]
                @ regression.root.T
                * np.sqrt(self.inflation[j])
            )
            drawn.append(
                space.values(np.clip(space.inverse(alone.start) + moves, *space.search_box.T))
            )
        return found | joined(drawn) | self._masses(len(normal), np.random.default_rng(0))

    def standard_errors(self) -> Values:
        normal = np.random.default_rng(0).standard_normal((4000, self.n_normals))
        return {key: value.std(axis=0) for key, value in self.wald_draws(normal).items()}

    # Laws in the data's units

    @cached_property
    def used(self) -> list[str]:
        """The covariates that the formulas name, and the tides."""
        return [*dict.fromkeys(basis.column for basis in self._bases), *self.tides]

    @property
    def _bases(self) -> list[Basis]:
        own = [basis for regression in self.regressions.values() for basis in regression.bases]
        return own + [basis for effects in self.alongside for basis in effects.terms.bases]

    def at(self, values: Values) -> dict[str, Margin]:
        laws = self.at_average(values)
        for j, (name, regression) in enumerate(self.regressions.items()):
            if regression.moves:
                coefficients = regression.coefficients(self.of_variable(values, j))
                laws[name] = AveragedMargin.of(
                    laws[name], regression, coefficients, self.usual_conditions
                )
            elif regression.limits:
                constants = regression.coefficients(self.of_variable(values, j))
                odds = {key: constant[..., 0] for key, constant in constants.items()}
                laws[name] = regression.limits.law(laws[name], odds)
        return laws

    @cached_property
    def usual_conditions(self) -> Conditions:
        return self.conditions(Scenario())

    @cached_property
    def _kept_conditions(self) -> dict[str, Conditions]:
        return {}

    def conditions(self, scenario: Scenario) -> Conditions:
        kept = self._kept_conditions
        if (key := repr(scenario)) not in kept:
            if len(kept) >= MOST_KEPT:
                kept.clear()
            kept[key] = self._conditions(scenario)
        return kept[key]

    def _conditions(self, scenario: Scenario) -> Conditions:
        """What is left open is as the record shows it, with a trend held at its last year."""
        observed = {name: self.record.covariates[name] for name in self.used}
        notes = scenario.unheeded(self.used, self.record.covariates)
        if scenario.recorded:
            seen = ~np.isnan(sum(self.record.column(name) for name in scenario.recorded))
            rows, weights = self._standing_for(scenario, observed, seen)
            chosen = {name: values[rows] for name, values in observed.items()}
            return Conditions(chosen, weights, False, "as recorded", (), lambda: self.record)
        if "trend" in observed:
            scenario = (
                Scenario({"trend": float(np.floor(observed["trend"].max()) + 0.5)}) | scenario
            )
            asked = np.array(scenario.spans.get("trend", scenario.fixed.get("trend")))
            if asked.max() > observed["trend"].max() + 1000:
                require_calendar(self.record)
        for name, regression in self.regressions.items():
            seen = _or_all(~np.isnan(self.record.column(name)))
            notes += scenario.warnings(
                regression.bases, {b.column: observed[b.column][seen] for b in regression.bases}
            )
        for effects in self.alongside:
            notes += scenario.warnings(effects.terms.bases, observed)
        for name, level in scenario.levels.items():
            time = self.record.covariates["trend"]
            if course := Drift.of(observed[name], time):
                observed[name] = observed[name] + level - course.at(time)
        for name, drift in self.drifts.items():
            if name not in (*scenario.fixed, *scenario.levels):
                observed[name] = drift.moved(observed[name], observed["trend"], asked.mean())
                notes += [
                    f"{name!r} changes over the record, and is held at its last level for later "
                    f"years. Give its value then, as at({name}=...)."
                ] * bool(asked.max() > drift.times[-1] + 2)
        moved = partial(self._record_in, scenario, observed)
        observed = observed | {key: self.record.covariates[in_any_year(key)] for key in self.tides}
        rows, weights = self._standing_for(scenario, observed, self._rows_for(scenario))
        chosen = scenario.applied({name: values[rows] for name, values in observed.items()})
        named = [key for key in self.used if key not in self.tides]
        life, said = "trend" in scenario.spans, scenario.described(named, list(self.drifts))
        said = "; ".join(filter(None, [said, self._of_tides()]))
        return Conditions(chosen, weights, life, said, tuple(dict.fromkeys(notes)), moved)

    def _rows_for(self, scenario: Scenario) -> np.ndarray:
        """Those that open conditions are drawn from. Tides have their own time of year."""
        seen, known = _or_all(~np.isnan(self.record.values).all(axis=1)), self.record.covariates
        if self.tides and "season" in known and "season" in (*scenario.fixed, *scenario.spans):
            asked = scenario.applied({"season": np.zeros(SEASONAL_ROWS)})["season"]
            apart = np.abs((known["season"][:, None] - asked + 0.5) % 1 - 0.5).min(axis=1)
            return seen & (apart < apart[seen].min() + 1 / SEASONAL_ROWS)
        return seen

    def _of_tides(self) -> str:
        hours = self.record.clock.step / 3600 if self.record.clock else 24
        cycle = f", each row being one of {hours:.1f} hours" * bool(hours % 1)
        return f"averaged over the tides{cycle}" * bool(self.tides)

    @cached_property
    def drifts(self) -> dict[str, Drift]:
        """The covariates that change over the years, where answers are for one year."""
        covariates, bases = self.record.covariates, self._bases
        names = {b.column for b in bases if b.kind == "linear" and "trend" in self.used} - {"trend"}
        each = {name: Drift.of(covariates[name], covariates["trend"]) for name in sorted(names)}
        return {name: drift for name, drift in each.items() if drift}

    def _standing_for(
        self, scenario: Scenario, observed: Mapping[str, np.ndarray], among: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A systematic sample of rows, more of them where a tail reaches furthest."""
        left = [
            name for name in observed if name not in scenario.fixed and name not in scenario.spans
        ]
        spanned = bool(set(scenario.spans) & set(observed))
        if not left:
            size = SEASONAL_ROWS if spanned else 1
            return np.zeros(size, dtype=int), np.full(size, 1 / size)
        seen = np.flatnonzero(among)
        if left in (["season"], ["daily"], ["trend"]):
            order, chance = seen[np.argsort(observed[left[0]][seen])], np.ones(len(seen))
            harmonics = max(len(basis.means) for basis in self._bases)
            size = SEASONAL_ROWS * (4 if spanned else 2 if harmonics > 6 else 1)
        else:
            seen, size = seen[:: -(-len(seen) // 20_000)], OPEN_ROWS
            rows = scenario.applied({name: values[seen] for name, values in observed.items()})
            risk = self._risk(rows) if any(r.moves for r in self.regressions.values()) else None
            chance = np.ones(len(seen)) if risk is None else risk / risk.mean() + 1
            places = np.arange(len(seen)) if risk is None else np.argsort(risk)
            if self.alongside:
                strength = self.alongside[0].terms(rows)[places] @ self.alongside[0].largest
                reached = np.cumsum(chance[places]) / chance.sum()
                moving = chance.std() > 0.3
                count, size = (MANY_BANDS, 2 * size) if moving else (FEW_BANDS, size)
                bands = np.ceil(count * reached - 1e-9) * (chance.std() > 0.03)
                places = places[np.lexsort([strength * (-1) ** bands, bands])]
            order, chance = seen[places], chance[places]
        marks = (np.arange(size) + 0.5) / size * chance.sum()
        taken = np.searchsorted(np.cumsum(chance), marks)
        return order[taken], 1 / chance[taken] / np.sum(1 / chance[taken])

    def _risk(self, covariates: Mapping[str, np.ndarray]) -> np.ndarray:
        """Each row's share of the chance of a far level, over all the variables."""
        total = 0.0
        for name, regression in (item for item in self.regressions.items() if item[1].moves):
            law = regression.moved(self.each[name], regression.changes(covariates))
            far = np.quantile(law.level(np.array(1 / len(self.record))), 0.95)
            far = min(far, float(self.level_in_units(name, np.inf)))
            chance = survival_of(law.exponent_measure(far)) + 1e-300
            total = total + chance / chance.sum()
        return np.asarray(total)

    def _record_in(self, scenario: Scenario, observed: Mapping[str, np.ndarray]) -> Record:
        return self.record_under(scenario.applied(observed)) if self.regressions else self.record

    def record_under(self, covariates: Mapping[str, np.ndarray]) -> Record:
        """The rows as they would have been with other covariates. A tide left out is average."""
        assert self.source is not None
        columns, tides = [], np.zeros(self.source.values.shape)
        for j, (name, regression) in enumerate(self.regressions.items()):
            tides[:, j] = self.signs[j] * covariates.get(regression.tide, 0.0)
            regression = replace(regression, tide="")
            law, y = regression.at_rows(self.each[name], covariates), self.source.oriented(name)
            if name in self.chances:
                whole = regression.moved(self.each[name], regression.changes(covariates))
                level = whole.level(measure_of(np.nan_to_num(self.chances[name], nan=0.5)))
                columns.append(law.sign * level + 0 * y)
                continue
            if not {"shape", "rate"} & set(regression.matrices):
                columns.append(law.sign * self._within(name, law.moved(y)))
                continue
            measure = self.each[name].exponent_measure(y)
            values = np.where(np.isnan(y), y, law.level(measure))
            recorded = regression.at_rows(self.each[name], self.record.covariates)
            if strata := _strata(regression, recorded, self._as_fitted.oriented(name)):
                rate, below = _rate(law), values <= regression.point["loc"]
                share = np.exp(-measure[below]) / (1 - rate[below])
                values[below] = strata.value_at(share, rate[below])
            columns.append(law.sign * self._within(name, values))
        return replace(self.record, values=np.array(columns).T + tides)

    def _within(self, name: str, level: np.ndarray) -> np.ndarray:
        limits = self.limits.get(name)
        return np.maximum(limits.unscaled(level), limits.low) if limits else level


def conditioning(
    margins: MarginModel, record: Record, alongside: tuple[Effects, ...] = ()
) -> RegressedMargins | None:
    """What makes a fit's conditions, if its margins or its dependence change with them."""
    if isinstance(margins, RegressedMargins):
        return (
            replace(margins, alongside=alongside)
            if alongside
            else margins
            if margins.moves
            else None
        )
    return RegressedMargins({}, original=record, alongside=alongside) if alongside else None
