"""One variable's season, trend and covariates, each shrunk by how clearly the record shows it."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from bayesmev._core.errors import InputError
from bayesmev._core.numerics.points import named_stream
from bayesmev._core.tuning import EFFECT_CHANCE, EFFECT_SIZE, NEGLIGIBLE_TERM, SCALE_EFFECT_SIZE
from bayesmev.margins.formulas.model_matrix import ModelMatrix
from bayesmev.margins.formulas.text import Part, written
from bayesmev.margins.gev import floor_of
from bayesmev.margins.memory import time_blocks
from bayesmev.margins.regression import Regression
from bayesmev.margins.rounding import step_of
from bayesmev.margins.shrinkage import Shrinkage, shrunk_regression
from bayesmev.margins.thresholds import require_exceedances
from bayesmev.records.record import Record

# An effect is small, middling or large, each five times the last.
SLABS = 5.0 ** np.arange(3)
# The rounding of the check loss, in the tail's scale. It trades a little bias for less noise.
WIDTH = 0.3
# For log excesses, this share makes the score that of a Pareto law with shape 1/4.
SCALE_SHARE = 0.2
FIELDS = ("information", "pull", "group", "chance", "slabs")


def shrinkages(regression: Regression) -> dict[str, Shrinkage]:
    """By parameter."""
    point = regression.point
    return {k: Shrinkage(*(point[f"{k}_{field}"] for field in FIELDS)) for k in regression.matrices}


def unrounded(y: np.ndarray, name: str, step: float, pile: float) -> np.ndarray:
    """Each value placed at random within the step that it was recorded in."""
    noise = named_stream(name, "rounding").random(len(y)) - 0.5
    return np.where(y > pile + step / 2, y + step * noise, y)


def presence(matrix: ModelMatrix, found: Shrinkage, column: str, kind: str | None = None) -> float:
    """The posterior chance of a covariate's effect, or of one kind of its terms."""
    bases = [group.bases[0] for group in matrix.groups]
    chosen = [b.column == column and b.kind != "missing" and kind in (None, b.kind) for b in bases]
    return found.presence(np.flatnonzero(chosen))


def fit_shrunk(
    record: Record, name: str, parts: list[Part], share: float | None, halvings: int
) -> Regression:
    """Of the threshold that ``share`` of the values pass, and its tail's scale; or of maxima."""
    y, none = record.oriented(name), np.empty(0)
    seen, sign = ~np.isnan(y), int(record.signs[record.names.index(name)])
    pile, step = floor_of(y), 0.0
    if share:
        # A threshold must lie well clear of a pile, such as the dry days.
        share = min(share, np.mean(y[seen] > pile) / 2)
        step = step_of(y[seen], float(np.quantile(y[seen], 1 - share)))
    y = unrounded(y, name, step, pile)[seen]
    covariates = {key: values[seen] for key, values in record.covariates.items()}
    level = float(np.quantile(y, 1 - (share or 0.5)))
    if share:
        require_exceedances(name, y, level, sign)
    floor = 0.0 if sign > 0 and share and np.isinf(pile) and y.min() >= 0 else pile
    point: dict[str, Any] = {
        "step": step,
        "piled": bool(share and np.isfinite(pile)),
        "halvings": halvings,
    }
    point |= {"loc": level, "effects": none, "threshold_effects": none}
    empty = Regression("pareto" if share else "gev", {}, point, 1.0, floor, none, none, none)
    matrix, blockings = offered_matrix(parts, covariates), time_blocks(record, name)
    if not matrix.groups:
        return empty
    x = matrix(covariates)
    unit = _unit(x, y, share or 0.5)
    prior = effect_prior(matrix)
    found = shrunk_regression(x, (y - level) / unit, share or 0.5, WIDTH, prior, blockings)
    each = {"loc": found}
    if share:
        curve = unit * x @ found.mean
        moved = float(np.quantile(y - curve, 1 - share))
        level = moved if moved > pile else level
        excess = y - np.maximum(level + curve, pile)
        rows = excess > 0
        # A scale seldom changes unless the threshold does.
        columns = [group.bases[0].column for group in matrix.groups]
        chances = np.maximum([presence(matrix, found, key) / 2 for key in columns], NEGLIGIBLE_TERM)
        prior = matrix.group_of, chances, SCALE_EFFECT_SIZE * SLABS
        log_excess, blockings = np.log(excess[rows] / unit), [block[rows] for block in blockings]
        each["scale"] = shrunk_regression(x[rows], log_excess, SCALE_SHARE, 1.0, prior, blockings)
    kept = kept_terms(matrix, list(each.values()), parts)
    if not kept.groups:
        return empty
    among = np.isin(matrix.group_of, [matrix.groups.index(group) for group in kept.groups])
    each, point = {key: one.among(among) for key, one in each.items()}, point | {"loc": level}
    point |= {f"{k}_{field}": getattr(each[k], field) for k in each for field in FIELDS}
    point |= {empty.key_of(k): each[k].mean for k in each}
    return replace(empty, matrices=dict.fromkeys(each, kept), point=point, unit=unit)


def effect_prior(matrix: ModelMatrix) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of a threshold's or a location's terms. A bend is an effect on an effect."""
    bends = np.array([group.bases[0].kind == "smooth" for group in matrix.groups])
    return matrix.group_of, EFFECT_CHANCE ** (1 + bends), EFFECT_SIZE * SLABS


def offered_matrix(parts: list[Part], covariates: Mapping[str, np.ndarray]) -> ModelMatrix:
    """Terms may repeat each other, since the prior tells them apart. Constant ones are left out."""
    groups: list[Any] = []
    for part in parts:
        with suppress(InputError):
            groups += ModelMatrix.of(((part,),), covariates).groups
    return ModelMatrix("", tuple(groups))


def _unit(x: np.ndarray, y: np.ndarray, share: float) -> float:
    """The mean excess of what a lightly ridged least-squares fit leaves."""
    ridged = x.T @ x + np.eye(x.shape[1])
    left = y - x @ np.linalg.solve(ridged, x.T @ (y - y.mean()))
    top = np.sort(left)[-max(int(share * len(y)), 2) :]
    return float(np.mean(top - top[0]) or y.std())


def kept_terms(
    matrix: ModelMatrix, found: list[Shrinkage], parts: list[Part], least: float = NEGLIGIBLE_TERM
) -> ModelMatrix:
    """Without the terms that have next to no weight (Madigan and Raftery 1994)."""

    def counts(column: str, kind: str | None = None) -> bool:
        return max(presence(matrix, one, column, kind) for one in found) > least

    terms = []
    for part in (part for part in parts if counts(part.column)):
        straight = not counts(part.column, "smooth")
        terms.append(Part("plain", part.column) if part.kind == "smooth" and straight else part)
    kinds = {part.column: part.kind for part in terms}
    groups = tuple(
        group
        for group in matrix.groups
        if (basis := group.bases[0]).column in kinds
        and (basis.kind != "smooth" or kinds[basis.column] == "smooth")
    )
    return ModelMatrix(written(tuple((part,) for part in terms)), groups)
