"""Formulas in a saved fit: as the numbers that they came to, and never as text to be read again."""

from typing import Any

import numpy as np

from bayesmev.margins.formulas.model_matrix import Basis, Group, ModelMatrix
from bayesmev.margins.limits import Limits
from bayesmev.margins.masses import Mass
from bayesmev.margins.regression import Regression
from bayesmev.margins.scenario import Scenario
from bayesmev.records.covariates import Covariates

Packed = dict[str, Any]


def pack_covariates(covariates: Covariates) -> Packed:
    def of_text(values: np.ndarray) -> Packed:
        levels, codes = np.unique(values, return_inverse=True)
        return {"levels": levels.tolist(), "codes": codes}

    return {name: of_text(x) if x.dtype.kind == "U" else x for name, x in covariates.items()}


def unpack_covariates(packed: Packed) -> Covariates:
    return {
        name: np.array(column["levels"], dtype=str)[column["codes"]]
        if isinstance(column, dict)
        else column
        for name, column in packed.items()
    }


def pack_regression(regression: Regression) -> Packed:
    return {
        "tail": regression.tail,
        "designs": {name: pack_matrix(matrix) for name, matrix in regression.matrices.items()},
        "point": {key: np.asarray(value) for key, value in regression.point.items()},
        "unit": regression.unit,
        "floor": np.asarray(regression.floor),
        "spreads": regression.spreads,
        "root": regression.root,
        "threshold_root": regression.threshold_root,
        "tide": regression.tide,
        "limits": regression.limits and _pack_limits(regression.limits),
    }


def _pack_limits(limits: Limits) -> Packed:
    masses = {
        key: {"terms": mass.terms and pack_matrix(mass.terms), "draws": mass.draws}
        for key, mass in limits.masses.items()
    }
    return {"levels": np.array([limits.low, limits.high, limits.edge]), "masses": masses}


def _unpack_limits(packed: Packed) -> Limits:
    masses = {
        key: Mass(mass["terms"] and unpack_matrix(mass["terms"]), mass["draws"])
        for key, mass in packed["masses"].items()
    }
    low, high, edge = packed["levels"].tolist()
    return Limits(low, high, edge, masses)


def unpack_regression(packed: Packed) -> Regression:
    matrices = {name: unpack_matrix(matrix) for name, matrix in packed["designs"].items()}
    rest = packed["spreads"], packed["root"], packed["threshold_root"], packed.get("tide", "")
    limits = _unpack_limits(packed["limits"]) if packed.get("limits") else None
    return Regression(
        packed["tail"],
        matrices,
        packed["point"],
        packed["unit"],
        float(packed["floor"]),
        *rest,
        limits,
    )


def pack_matrix(matrix: ModelMatrix) -> Packed:
    groups = [
        [[[b.kind, b.column, b.numbers, b.levels, b.means] for b in group.bases], group.size]
        for group in matrix.groups
    ]
    return {"text": matrix.text, "groups": groups}


def unpack_matrix(packed: Packed) -> ModelMatrix:
    def basis(kind: str, column: str, numbers: list, levels: list, means: list) -> Basis:
        return Basis(kind, column, tuple(numbers), tuple(levels), tuple(means))

    groups = (
        Group(tuple(basis(*fields) for fields in bases), size) for bases, size in packed["groups"]
    )
    return ModelMatrix(packed["text"], tuple(groups))


def pack_scenario(scenario: Scenario) -> list:
    return [list(scenario.fixed.items()), list(scenario.spans.items())]


def unpack_scenario(packed: list) -> Scenario:
    return Scenario(dict(packed[0]), {name: (low, high) for name, (low, high) in packed[1]})
