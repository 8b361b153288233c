"""Margins that are empirical up to a threshold and generalised Pareto above it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse, special

from bayesmev._core import advice
from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.matrices import matrix_root
from bayesmev._core.numerics.parameters import Space
from bayesmev._core.numerics.special import log_one_minus_exp
from bayesmev._core.numerics.xp import Array, Values
from bayesmev.margins import gpd, rounding
from bayesmev.margins.gpd_fit import draw_tail, fit_tail, influence
from bayesmev.margins.margin import ParetoMargin, RankMargin
from bayesmev.margins.model import MarginLikelihood, MarginModel, MarginOptions, rank_margins
from bayesmev.margins.standardisers import Rows, Standardiser
from bayesmev.margins.thresholds import require_exceedances
from bayesmev.records.record import Record

ORDER = ("shape", "scale", "rate")


@dataclass(frozen=True, eq=False)
class ParetoMargins(MarginModel):
    each: Mapping[str, ParetoMargin]
    kind = "pareto"

    @classmethod
    def above(cls, record: Record, thresholds: np.ndarray, automatic: bool = False) -> Self:
        bodies = rank_margins(record, thresholds)
        starts = [rounding.tail_start(m.ordered, m.threshold, automatic) for m in bodies.values()]
        return cls._fit(record, bodies, starts)

    @classmethod
    def learn(cls, record: Record, settings: MarginOptions) -> Self:
        starts = list(zip(settings["thresholds"].tolist(), settings["steps"].tolist(), strict=True))
        return cls._fit(record, rank_margins(record, settings["thresholds"]), starts)

    @classmethod
    def _fit(
        cls, record: Record, bodies: dict[str, RankMargin], starts: list[tuple[float, float]]
    ) -> Self:
        each = {n: _fit_tail(n, bodies[n], *at) for n, at in zip(bodies, starts, strict=True)}
        notes = tuple(text for name in each for text in tail_warnings(name, each[name]))
        return cls(each, record, notes)

    @property
    def settings(self) -> MarginOptions:
        return {
            "thresholds": self.thresholds,
            "steps": np.array([m.step for m in self.each.values()]),
        }

    def facts(self) -> dict[str, str]:
        steps = [f"{name} in steps of {m.step:.3g}" for name, m in self.each.items() if m.step]
        return {"rounding allowed for": ", ".join(steps)} if steps else {}

    @property
    def space(self) -> Space:
        tails = gpd.tail_parameters(self.names, [tail.excess for tail in self.each.values()])
        return Space([*tails, gpd.rate_parameter(self.names)])

    @property
    def start(self) -> Values:
        # A shape nearer zero moves the end point outwards, so the start is strictly inside.
        return {**self.estimate, "shape": np.maximum(self.estimate["shape"], -0.7)}

    def standardiser(self, rows: Rows, bayesian: bool) -> Standardiser:
        return _Tails(rows, self, bayesian) if self.joint else super().standardiser(rows, bayesian)

    def joint_warnings(self, fitted: Values) -> list[str]:
        """A warning for each tail that the dependence model has pulled away from its own data."""
        notes = []
        for (name, tail), shape, inflation in zip(
            self.each.items(), fitted["shape"], self.inflation, strict=True
        ):
            error = (1 + np.maximum(tail.shape, -0.5)) * np.sqrt(inflation / tail.n_above)
            if abs(shape - tail.shape) > 2.5 * error:
                notes.append(
                    f"Fitting the dependence moved the shape of {name!r} from {tail.shape:.2f} to "
                    f"{shape:.2f}, so the family may not suit these data. {advice.TWO_STEPS}"
                )
        return notes

    def tail_likelihood(self) -> MarginLikelihood:
        excess = np.concatenate([tail.excess for tail in self.each.values()])

        def terms(values: Values) -> Array:
            scale, shape = (xp.take(values[key], self._owners) for key in ("scale", "shape"))
            return gpd.log_density(excess, scale, shape)

        return Space(self.space.parameters[:2]), terms, self.start

    @property
    def _owners(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.each)), [tail.n_above for tail in self.each.values()])

    def margin_likelihood(self) -> MarginLikelihood:
        terms, weights = self.tail_likelihood()[1], np.broadcast_to(self.weights, len(self.each))

        def loglik(values: Values) -> Array:
            return xp.total(terms(values) * weights[self._owners]) + self.rate_loglik(values)

        return self.space, loglik, self.start

    def rate_loglik(self, values: Values) -> Array:
        above, total = np.array([(m.n_above, len(m.body.ordered)) for m in self.each.values()]).T
        counts = above * xp.log(values["rate"]) + (total - above) * xp.log1p(-values["rate"])
        return xp.total(counts * self.rate_weights)

    def draw_posterior(self, size: int, rng: np.random.Generator) -> Values:
        """Independent draws for each variable."""
        weights = [np.broadcast_to(w, len(self.each)) for w in (self.weights, self.rate_weights)]
        # Seeds go by name, so that reordering the columns only reorders the draws.
        seeds, columns = dict(zip(sorted(self.names), rng.spawn(len(self.names)), strict=True)), []
        for (name, tail), weight, of_rate in zip(self.each.items(), *weights, strict=True):
            scale, shape = draw_tail(tail.excess, size, seeds[name], weight)
            above, below = tail.n_above, len(tail.body.ordered) - tail.n_above
            # Under Jeffreys' prior the rate's posterior is a beta law.
            rate = seeds[name].beta(of_rate * above + 0.5, of_rate * below + 0.5, size)
            columns.append((shape, scale, rate))
        return dict(zip(ORDER, np.moveaxis(np.array(columns), 0, -1), strict=True))

    def covariance(self) -> np.ndarray:
        """Sandwich covariance of all shapes, then scales, then rates, across variables too.

        An irregular tail has NaN for its shape and scale.
        """
        assert self.source is not None
        blocks, observed = [], []
        for name, tail in self.each.items():
            y = self.source.oriented(name)
            rows = np.flatnonzero(y > tail.threshold)
            excess = tail.excess[np.argsort(np.argsort(y[rows], kind="stable"))]
            pull = influence(excess, float(tail.scale), float(tail.shape))
            pull = np.column_stack([pull, np.full(len(rows), 1 / len(tail.body.ordered))])
            starts = np.arange(4) * len(rows)
            blocks.append(sparse.csc_array((pull.T.ravel(), np.tile(rows, 3), starts), (len(y), 3)))
            observed.append(~np.isnan(y))
        d = len(blocks)
        pulls = sparse.hstack(blocks, format="csc")
        order = np.arange(3 * d).reshape(d, 3).T.ravel()
        result = (pulls.T @ pulls).toarray()[np.ix_(order, order)]
        shared = np.array([[np.count_nonzero(a & b) for a in observed] for b in observed])
        share = np.array([tail.n_above for tail in self.each.values()]) / shared.diagonal() ** 2
        result[2 * d :, 2 * d :] -= np.outer(share, share) * shared
        widening = np.sqrt(np.concatenate([self.inflation, self.inflation, self.rate_inflation]))
        return result * np.outer(widening, widening)

    def standard_errors(self) -> Values:
        variances = [self.select((name,)).covariance().diagonal() for name in self.names]
        return dict(zip(ORDER, np.sqrt(np.maximum(variances, 0)).T, strict=True))

    @property
    def n_normals(self) -> int:
        return 3 * len(self.each)

    def wald_draws(self, normal: np.ndarray) -> Values:
        """Normal in coordinates in which every end point is above the data."""
        point, d = self.estimate, len(self.names)
        moves = normal @ matrix_root(np.nan_to_num(self.covariance())).T
        rate, regular = point["rate"], point["shape"] >= gpd.REGULAR_SHAPE
        space = Space(self.space.parameters[:2])
        safe = {"shape": np.where(regular, point["shape"], 0.0), "scale": point["scale"]}
        centre, small = space.inverse(safe), 1e-7
        nudged = space.split(space.flatten(safe) + small * moves[:, : 2 * d])
        drawn = space.values(centre + (space.inverse(nudged) - centre) / small)
        drawn = {key: np.where(regular, value, point[key]) for key, value in drawn.items()}
        logit = special.logit(rate) + moves[:, 2 * d :] / (rate * (1 - rate))
        return {**drawn, "rate": special.expit(logit)}


class _Tails(Standardiser):
    """Tails that are fitted with the dependence. Only a posterior frees the rates."""

    def __init__(self, rows: Rows, margins: ParetoMargins, free_rate: bool) -> None:
        y, self._columns = rows.entries(margins.thresholds)
        self._excess = y - margins.thresholds[self._columns]
        # A threshold is exact, whatever the step of the values above it.
        self._step = margins.settings["steps"][self._columns] * (self._excess > 0)
        self.parameters, self.start = margins.space.parameters[: 2 + free_rate], margins.start

    def __call__(self, values: Values) -> tuple[Array, Array]:
        def each(value: Array) -> Array:
            return xp.take(value, self._columns)

        scale, shape = values["scale"], each(values["shape"])
        exponential = gpd.reduced(self._excess, each(scale), shape)
        log_survival = each(xp.log(values.get("rate", self.start["rate"]))) - exponential
        log_z = gpd.log_frechet(log_survival)
        log_density = log_survival - shape * exponential - each(xp.log(scale))
        if self._step.any():
            log_density = self._over_cells(
                log_density, log_survival + exponential, each(scale), shape
            )
        return log_z, log_density + 2 * log_z + xp.exp(-log_z)

    def _over_cells(self, log_density: Array, log_rate: Array, scale: Array, shape: Array) -> Array:
        """For rounded values, the mean density over the interval that each one stands for."""
        low, high = rounding.cells(self._excess, np.where(self._step > 0, self._step, 1.0))
        start, end = (gpd.reduced(edge, scale, shape) for edge in (low, high))
        mean = log_rate - start + log_one_minus_exp(end - start) - np.log(high - low)
        return xp.where(self._step > 0, mean, log_density)


def _fit_tail(name: str, body: RankMargin, threshold: float, step: float) -> ParetoMargin:
    count = require_exceedances(name, body.ordered, threshold, body.sign)
    excess = body.ordered[-count:] - threshold
    if excess[0] == excess[-1]:
        raise InputError(
            f"All {count} values of {name!r} beyond its threshold {body.sign * threshold:g} are "
            "equal, so they have no tail to fit. Choose a less extreme threshold."
        )
    excess = rounding.spread(excess, step)
    scale, shape, rate = np.array([*fit_tail(excess), count / (len(body.ordered) + 1)])
    return ParetoMargin(body.sign, threshold, body, scale, shape, rate, excess, step)


def cap_warnings(name: str, sign: int, largest: np.ndarray) -> list[str]:
    levels, ties = np.unique(largest, return_counts=True)
    if not (len(levels) > 2 and ties[-1] >= 5 and ties[-1] > 3 * ties[-4:-1].max()):
        return []
    return [
        f"{name!r} stops at {sign * levels[-1]:g}, which it takes {ties[-1]} times. If "
        "that is the limit of an instrument, the risk beyond it is understated; use a record "
        "that is not capped. If it is a physical limit, give it to bm.assess as limits=."
    ]


def tail_warnings(name: str, margin: ParetoMargin) -> list[str]:
    ordered, size = margin.body.ordered, margin.n_above
    notes, levels = cap_warnings(name, margin.sign, ordered[-size:]), np.unique(ordered[-size:])
    if margin.shape < gpd.REGULAR_SHAPE:
        notes.append(
            f"The tail of {name!r} ends abruptly (shape {margin.shape:.2f}, held at -1 or above), "
            "so its likelihood has no regular maximum. A posterior's intervals allow for that."
        )
    if margin.step > 0.5 * margin.excess.mean():
        notes.append(
            f"Ties distort the tail of {name!r}: its {size} exceedances take only {len(levels)} "
            "distinct values. The margin allows for that, but the dependence is blurred. Use "
            "unrounded data if there are any."
        )
    below = ordered[-size - 1] if size < len(ordered) else np.nan
    at = np.count_nonzero(ordered == below)
    if at > 2 * size:
        notes.append(
            f"Ties distort the threshold of {name!r}: {at:,} values equal "
            f"{margin.sign * below:g} and only {size:,} exceed it, so the tail "
            "starts right at the tied value. Choose a more extreme threshold."
        )
    return notes
