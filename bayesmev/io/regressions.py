"""Formulas in a saved fit: as the numbers that they came to, and never as text to be read again."""

from typing import Any

import numpy as np

from bayesmev.formulas.design import Basis, Design, Group
from bayesmev.margins.regression import Regression
from bayesmev.margins.settings import Setting
from bayesmev.records.covariates import Covariates

Packed = dict[str, Any]


def pack_covariates(covariates: Covariates) -> Packed:
    def of_text(values: np.ndarray) -> Packed:
        levels, codes = np.unique(values, return_inverse=True)
        return {"levels": levels.tolist(), "codes": codes}

    return {name: of_text(x) if x.dtype.kind == "U" else x for name, x in covariates.items()}


def unpack_covariates(packed: Packed) -> Covariates:
    return {
        name: np.array(own["levels"], dtype=str)[own["codes"]] if isinstance(own, dict) else own
        for name, own in packed.items()
    }


def pack_regression(own: Regression) -> Packed:
    return {
        "tail": own.tail,
        "designs": {name: _pack_design(design) for name, design in own.designs.items()},
        "point": {key: np.asarray(value) for key, value in own.point.items()},
        "unit": own.unit,
        "floor": np.asarray(own.floor),
        "spreads": own.spreads,
        "root": own.root,
        "threshold_root": own.threshold_root,
    }


def unpack_regression(own: Packed) -> Regression:
    designs = {name: _unpack_design(design) for name, design in own["designs"].items()}
    rest = own["spreads"], own["root"], own["threshold_root"]
    return Regression(own["tail"], designs, own["point"], own["unit"], float(own["floor"]), *rest)


def _pack_design(design: Design) -> Packed:
    groups = [
        [[[b.kind, b.column, b.numbers, b.levels, b.means] for b in group.bases], group.size]
        for group in design.groups
    ]
    return {"text": design.text, "groups": groups}


def _unpack_design(packed: Packed) -> Design:
    def basis(kind: str, column: str, numbers: list, levels: list, means: list) -> Basis:
        return Basis(kind, column, tuple(numbers), tuple(levels), tuple(means))

    groups = (Group(tuple(basis(*own) for own in bases), size) for bases, size in packed["groups"])
    return Design(packed["text"], tuple(groups))


def pack_setting(setting: Setting) -> list:
    return [list(setting.fixed.items()), list(setting.spans.items())]


def unpack_setting(packed: list) -> Setting:
    return Setting(dict(packed[0]), {name: (low, high) for name, (low, high) in packed[1]})
