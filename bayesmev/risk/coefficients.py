"""Coefficients of dependence: in the limit where a model has one, and at a finite level in any."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from bayesmev._core import checks
from bayesmev._core.errors import InputError
from bayesmev._core.types import Columns, Numbers, Rows
from bayesmev.families.frozen import simplex_points
from bayesmev.margins.margin import measure_of
from bayesmev.risk.chances import Chance
from bayesmev.risk.estimate import Answer, Estimate
from bayesmev.risk.events.expressions import Column
from bayesmev.risk.events.predicates import All, AnyOf, Comparison, Joined
from bayesmev.risk.laws import Law
from bayesmev.risk.path_estimator import pool
from bayesmev.risk.predictive import Predictive

# Where a model with no limit is asked, unless the user says.
USUAL_QUANTILE = 0.99

# From the joint chance, and each variable's own along the first axis.
Summary = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _chi(joint: np.ndarray, each: np.ndarray) -> np.ndarray:
    return np.minimum(joint / np.exp(np.log(each).mean(axis=0)), 1.0)


def _eta(joint: np.ndarray, each: np.ndarray) -> np.ndarray:
    return np.minimum(np.log(each).mean(axis=0) / np.log(joint), 1.0)


@dataclass(frozen=True)
class Coefficients:
    predictive: Predictive
    names: tuple[str, ...]
    # None is the limit.
    quantile: float | None

    @classmethod
    def of(
        cls, predictive: Predictive, variables: Columns, quantile: float | None
    ) -> "Coefficients":
        every = predictive.context.names
        names = every if variables is None else checks.columns(variables, every)
        if len(names) < 2:
            raise InputError("Dependence needs at least two variables.")
        if quantile is not None:
            return cls(predictive, names, checks.number(quantile, "quantile", 0.5, 1))
        limits = all(model.centre.has_limit for model in predictive.models)
        return cls(predictive, names, None if limits else USUAL_QUANTILE)

    def chi(self) -> Estimate:
        ones = dict.fromkeys(self.names, 1.0)
        answer = self._finite(All, ones, _chi) if self.quantile else self._limit(All, ones)
        return self._estimate("Chi", [answer], {})

    def eta(self) -> Estimate:
        if self.quantile:
            answer = self._finite(All, dict.fromkeys(self.names, 1.0), _eta)
            return self._estimate("Eta", [answer], {})
        models, names = self.predictive.models, self.names
        weights = [model.weight for model in models]

        def eta(law: Law) -> np.ndarray:
            return law.over_rows(lambda fixed: fixed.eta(names))

        each = [eta(m.centre if m.plug_in else m.draws).mean() for m in models]
        answer = Answer(
            float(np.dot(weights, each)),
            lambda: pool([eta(model.draws) for model in models], weights),
        )
        return self._estimate("Eta", [answer], {})

    def extremal_coefficient(self) -> Estimate:
        answer = self._exponent(dict.fromkeys(self.names, 1.0))
        return self._estimate("Extremal coefficient", [answer], {})

    def pickands(self, t: Numbers | Rows) -> Estimate:
        points = simplex_points(t, len(self.names), "t", by_first=True)
        rows = points.reshape(-1, len(self.names))
        answers = [
            self._exponent({n: w for n, w in zip(self.names, row, strict=True) if w > 1e-50})
            for row in rows
        ]
        axes = {"t": rows[:, 0]} if len(self.names) == 2 else {"point": np.arange(len(rows))}
        return self._estimate("Pickands function", answers, axes if points.ndim > 1 else {})

    def _estimate(self, what: str, answers: list[Answer], axes: dict) -> Estimate:
        level = f" at the {self.quantile:g} quantile" if self.quantile else ""
        return self.predictive.estimate(
            f"{what} of {', '.join(self.names)}{level}",
            answers,
            axes,
            notes=self.predictive.context.doubts_about(self.names),
        )

    def _exponent(self, shares: Mapping[str, float]) -> Answer:
        if not self.quantile:
            return self._limit(AnyOf, shares)

        def exponent(joint: np.ndarray, each: np.ndarray) -> np.ndarray:
            return sum(shares.values()) * measure_of(joint) / measure_of(each).sum(axis=0)

        return self._finite(AnyOf, shares, exponent)

    def _limit(self, join: type[Joined], shares: Mapping[str, float]) -> Answer:
        models = [model.mapped(lambda law: law.dependence()) for model in self.predictive.models]
        # A mean over conditions is one of probabilities, so it is taken where the measure is small.
        far = len(shares) if any(model.centre.effects for model in models) else 1
        chance = Chance(models, join([Comparison(Column(n), far / w) for n, w in shares.items()]))
        extras = {"mc_error": lambda: far * chance.relative_error() * chance.value()}
        return Answer(far * chance.value(), lambda: far * chance.draws(), extras)

    def _finite(self, join: type[Joined], shares: Mapping[str, float], of: Summary) -> Answer:
        """At the estimated margins' quantiles, against each draw's own chances of those levels."""
        assert self.quantile is not None
        models, laws = self.predictive.models, self.predictive.context.laws
        measure = -np.log(self.quantile) / max(shares.values())
        levels = {n: laws[n].sign * laws[n].level(np.array(w * measure)) for n, w in shares.items()}
        # A quantile within a mass stands for the whole mass.
        ends = {n: self.predictive.context.limits_of(Column(n))[laws[n].sign > 0] for n in levels}
        leaves = [
            Comparison(Column(n), x.item(), laws[n].sign > 0, strict=bool(x != ends[n]))
            for n, x in levels.items()
        ]
        self.predictive.check(join(leaves))
        joint, each = Chance(models, join(leaves)), [Chance(models, leaf) for leaf in leaves]

        def summary(part: Callable[[Chance], np.ndarray | float]) -> np.ndarray:
            with np.errstate(divide="ignore", invalid="ignore"):
                return of(np.asarray(part(joint)), np.array([part(chance) for chance in each]))

        return Answer(float(summary(Chance.value)), lambda: summary(Chance.draws))
