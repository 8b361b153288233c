"""The likelihood of one variable's tail under a formula, and its maximum."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesmev._core.errors import InputError
from bayesmev._core.numerics import xp
from bayesmev._core.numerics.domains import Interval, InUnits
from bayesmev._core.numerics.matrices import matrix_root
from bayesmev._core.numerics.optimise import Optimum, maximise
from bayesmev._core.numerics.parameters import Parameter, Space
from bayesmev._core.numerics.priors import LogNormal, Normal
from bayesmev._core.numerics.tape import value_and_gradient
from bayesmev._core.numerics.xp import Array, Values
from bayesmev._core.tuning import STORMS_FOR_PARAMETER
from bayesmev.margins import gpd
from bayesmev.margins.formulas import smoothing
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.text import SCALING, Terms
from bayesmev.margins.gev import floor_of
from bayesmev.margins.regression import Regression
from bayesmev.margins.thresholds import require_exceedances
from bayesmev.records.covariates import Covariates
from bayesmev.records.record import Record

# This close to an end point the support's edge becomes a steep slope, which a sampler can follow.
SOFT_EDGE = 0.01
# Under a scaling, smaller values than this share of the threshold are alike to its fit.
LEAST_SCALED = 0.1


def _reduced(y: Array, shape: Array) -> Array:
    """``gpd.reduced``, continued in a straight line past the end point."""
    product = shape * y
    inside = product > SOFT_EDGE - 1
    beyond = (np.log(SOFT_EDGE) - 1 + (1 + product) / SOFT_EDGE) / xp.where(inside, 1.0, shape)
    return xp.where(inside, y * xp.log1p_ratio(xp.where(inside, product, 0.0)), beyond)


def _overshoot(y: Array, shape: Array) -> Array:
    """A cost past the end point. The slope alone vanishes at shape -1, and with it the support."""
    past = xp.minimum(1 + shape * y, 0.0) / SOFT_EDGE
    return xp.sqrt(1 + past * past) - 1


@dataclass(frozen=True, eq=False)
class TailRows:
    """A variable's excesses or maxima, with the columns of the effects in their likelihood."""

    regression: Regression
    y: np.ndarray
    columns: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, regression: Regression, y: np.ndarray, covariates: Covariates) -> "TailRows":
        columns, rows = regression.columns(covariates), ~np.isnan(y)
        if regression.tail == "pareto":
            if SCALING in columns:
                y = y * np.exp(-columns[SCALING] @ regression.point["threshold_effects"])
            shift = (
                columns["loc"] @ regression.point["threshold_effects"] if "loc" in columns else 0
            )
            y = y - np.maximum(regression.point["loc"] + shift, regression.floor)
            rows = y > 0
        of_tail = {k: x[rows] for k, x in columns.items() if regression.key_of(k) == "effects"}
        return cls(regression, y[rows], of_tail)

    @cached_property
    def predictors(self) -> np.ndarray:
        """Takes the effects to all their changes, one parameter after another."""
        from scipy.linalg import block_diag

        return block_diag(*self.columns.values()) if self.columns else np.empty((0, 0))

    def terms(self, values: Values) -> Array:
        """``values`` has a last axis, and may hold the ``changes`` ready made."""
        change, size = dict.fromkeys(("loc", "scale", "shape", SCALING), 0.0), len(self.y)
        for k, (name, x) in enumerate(self.columns.items()):
            change[name] = (
                values["changes"][..., k * size : (k + 1) * size]
                if "changes" in values
                else xp.matvec(x, values["effects"][..., self.regression.slices[name]])
            )
        log_scale, shape = (
            xp.log(values["scale"]) + change["scale"],
            values["shape"] + change["shape"],
        )
        if self.regression.tail == "pareto":
            z = self.y * xp.exp(-log_scale)
            return -log_scale - (1 + shape) * _reduced(z, shape) - _overshoot(z, shape)
        loc = values["loc"] + change["loc"]
        if SCALING in self.columns:
            loc, log_scale = loc * xp.exp(change[SCALING]), log_scale + change[SCALING]
        z, free = (self.y - loc) * xp.exp(-log_scale), self.y > self.regression.floor
        log_z = _reduced(z, shape)
        cost = log_scale + (1 + shape) * log_z + _overshoot(z, shape)
        return -cost * free - xp.exp(xp.minimum(-log_z, 200.0))


def constants(names: tuple[str, ...], regressions: list[Regression]) -> list[Parameter]:
    """The parameters at average conditions, with the priors of a stationary fit."""
    scale, loc = (
        np.array([regression.point[key] for regression in regressions]) for key in ("scale", "loc")
    )
    prior = LogNormal(np.log(scale), gpd.LOG_SCALE_SD)
    return [
        *[Parameter("loc", InUnits(loc, scale), Normal(loc, 10 * scale), "variable", names)]
        * (regressions[0].tail == "gev"),
        Parameter("shape", gpd.SHAPE, gpd.SHAPE_PRIOR, "variable", names),
        Parameter("scale", InUnits(0.0, scale, log=True), prior, "variable", names),
    ]


def effect_groups(regression: Regression) -> tuple[list[np.ndarray], np.ndarray]:
    """The positions of each group among the effects, and which effects are penalised."""
    groups, penalised = [], [np.empty(0, dtype=bool)]
    for name, matrix in regression.matrices.items():
        if regression.key_of(name) == "effects":
            first = regression.slices[name].start
            groups += [
                first + np.flatnonzero(matrix.group_of == g) for g in range(len(matrix.groups))
            ]
            penalised.append(matrix.penalised)
    return groups, np.concatenate(penalised)


def fit_regression(
    record: Record, name: str, terms: Mapping[str, Terms], share: float | None, level: float | None
) -> Regression:
    """Above a fixed ``level``, or a curve that ``share`` of the values pass, or else of maxima."""
    y, sign = record.oriented(name), int(record.signs[record.names.index(name)])
    seen = ~np.isnan(y)
    y, covariates = y[seen], {key: values[seen] for key, values in record.covariates.items()}
    made = {distinct: ModelMatrix.of(distinct, covariates) for distinct in set(terms.values())}
    matrices = {key: made[terms[key]] for key in ("loc", "scale", "shape", SCALING) if key in terms}
    size, none = record.storm_size(name), np.empty(0)
    if SCALING in matrices:
        _require_scalable(name, sign * y, fixed=level is not None and not share)
    if share is None and level is None:
        require_enough(name, matrices, len(y), "maxima")
        point = {"loc": np.quantile(y, 0.37), "scale": y.std() * 0.8, "threshold_effects": none}
        unit = float(y.std() / (abs(y.mean()) if SCALING in matrices else 1))
        found = Regression("gev", matrices, point, unit, floor_of(y), none, none, np.empty((0, 0)))
        return _with_tail(found, name, y, covariates, 1.0)
    level = float(np.quantile(y, 1 - share) if share else level)  # type: ignore[arg-type]
    count = require_exceedances(name, y, level, sign)
    require_enough(
        name, matrices, count / size, "storms beyond its threshold" if size > 1 else "exceedances"
    )
    point = {"loc": level, "rate": count / (len(y) + 1), "threshold_effects": none}
    unit, spreads, first = 1.0, none, "loc" if share else "rate"
    if matrix := matrices.pop("loc", None):
        x, matrices = matrix(covariates), {first: matrix, **matrices}
        if share:
            point["loc"], unit, effects, spreads = smoothing.quantile_regression(
                matrix, x, y, share, size
            )
        else:
            rate, effects, spreads = smoothing.logistic_regression(matrix, x, y > level, size)
            point["rate_centre"] = centre = x[y > level].mean(axis=0)
            point["rate"] = special.expit(special.logit(rate) + centre @ effects)
        point["threshold_effects"] = effects
    elif share and (matrix := matrices.get(SCALING)):
        if not level:
            raise InputError(f"The threshold of {name!r} is zero, which no factor can scale.")
        # A quantile of the log is the log of the quantile, however low the dry days are put.
        logs = sign * np.log(np.maximum(sign * y, abs(level) * LEAST_SCALED))
        constant, unit, effects, spreads = smoothing.quantile_regression(
            matrix, matrix(covariates), logs, share, size
        )
        point |= {"loc": sign * np.exp(sign * constant), "threshold_effects": sign * effects}
    floor = 0.0 if sign > 0 and y.min() >= 0 else -np.inf
    found = Regression("pareto", matrices, point, unit, floor, none, none, np.empty((0, 0)))
    excess = TailRows.of(found, y, covariates).y
    require_exceedances(name, excess + level, level, sign)
    point["scale"] = excess.mean()
    if share:
        point["rate"] = len(excess) / (len(y) + 1)
    found = _with_tail(found, name, y, covariates, size)
    if matrix is None:
        return found
    return replace(found, threshold_root=_threshold_root(found, covariates, spreads))


def _require_scalable(name: str, values: np.ndarray, fixed: bool) -> None:
    if values.min() < 0:
        raise InputError(
            f"'scaling' multiplies an amount such as rain, but {name!r} has negative values. Let "
            "it shift instead, with 'loc'."
        )
    if fixed:
        raise InputError(
            f"'scaling' moves the threshold of {name!r}, so that cannot be a fixed level. Give it "
            "as a quantile, or leave it out."
        )


def require_enough(name: str, matrices: Mapping[str, ModelMatrix], count: float, what: str) -> None:
    demand = 2 + max((matrix.demand for matrix in matrices.values()), default=0)
    if count < STORMS_FOR_PARAMETER * demand and matrices:
        raise InputError(
            f"The formula of {name!r} has more terms than its {count:.0f} {what} can bear: it "
            f"needs about {STORMS_FOR_PARAMETER * demand}. Use fewer terms, or a longer record."
        )


def _threshold_root(found: Regression, covariates: Covariates, spreads: np.ndarray) -> np.ndarray:
    """For independent rows. A quantile's density is the rate over the tail's scale there."""
    columns, coefficients = found.columns(covariates), found.coefficients(found.point)
    if "rate" in columns:
        x = columns["rate"]
        rate = special.expit(special.logit(found.point["rate"]) + x @ coefficients["rate"])
        weights = rate * (1 - rate)
    else:
        x, stretch = (
            columns[SCALING if SCALING in columns else "loc"],
            columns["scale"] @ coefficients["scale"] if "scale" in columns else 0,
        )
        if SCALING in columns:
            stretch = -np.log(abs(found.point["loc"]))
        density = np.broadcast_to(1 / (found.point["scale"] * np.exp(stretch)), len(x))
        # The quantile regression gave every row the same weight, so its covariance is a sandwich.
        prior = np.diag(spreads**-2)
        rate = found.point["rate"]
        bread = np.linalg.inv(x.T * (rate * density / found.unit) @ x + prior)
        return matrix_root(bread @ (x.T @ x * rate * (1 - rate) / found.unit**2 + prior) @ bread)
    x = x - weights @ x / weights.sum()
    return matrix_root(np.linalg.inv(x.T * weights @ x + np.diag(spreads**-2)))


def _with_tail(
    found: Regression, name: str, y: np.ndarray, covariates: Covariates, storm_size: float
) -> Regression:
    """Maximise the tail's likelihood, learning in turn how far to hold back each group."""
    rows, (groups, penalised) = TailRows.of(found, y, covariates), effect_groups(found)
    effects = Parameter("effects", Interval(), Normal(0.0, 1.0), "effect", ("",) * len(penalised))
    space = Space([*constants((name,), [found]), effects])
    where = space.slices["effects"]
    replay = value_and_gradient(lambda u: xp.total(rows.terms(space.values(u))), space.size)

    def best(spreads: np.ndarray, start: np.ndarray) -> Optimum:
        def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = replay(u)
            return value / storm_size - np.sum(
                (u / spreads) ** 2
            ) / 2, gradient / storm_size - u / spreads**2

        return maximise(objective, [start], space.search_box).required(
            f"The tail of {name!r} has no maximum under this formula. Use fewer terms."
        )

    spreads, free = np.full((2, space.size), smoothing.FREE)
    spreads[where], point = 0.5, np.zeros(space.size)
    for _ in range(2 if groups else 0):
        optimum = best(spreads, point)
        point, information = optimum.point, optimum.curvature - np.diag(spreads**-2)
        spreads = smoothing.learn_spreads(
            information, point, spreads, [where.start + g for g in groups]
        )
    free[where] = np.where(penalised, spreads[where], smoothing.FREE)
    optimum = best(free, point)
    values = {
        key: value if key == "effects" else value[0]
        for key, value in space.values(optimum.point).items()
    }
    root = matrix_root(np.linalg.pinv(optimum.curvature * storm_size))
    return replace(found, point=found.point | values, spreads=spreads[where], root=root)
