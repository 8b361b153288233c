"""The density of points with exact zeros, as a PyTensor operation.

Which formula applies depends on each row's pattern of zeros, which a graph cannot branch on.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesmev.distributions.compat import gradient_method
from bayesmev.families.base import Family
from bayesmev.families.simulation import log_density


class FaceDensity(Op):
    """Log density of the rows that lie on a face, or its slopes in the parameters; else zero.

    Takes the points and all parameters as one vector, with equal batch axes.
    """

    __props__ = ("family", "slopes")

    def __init__(self, family: Family, slopes: bool = False) -> None:
        self.family, self.slopes = family, slopes

    def make_node(self, w: Any, flat: Any) -> Any:
        shape = flat.type.shape if self.slopes else flat.type.shape[:-1]
        return Apply(self, [w, flat], [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Any, inputs: Sequence[np.ndarray], outputs: list) -> None:
        w, flat = inputs
        on_face = (w == 0).any(axis=-1)
        result = np.zeros(flat.shape if self.slopes else flat.shape[:-1])
        if on_face.any():
            with np.errstate(all="ignore"):
                result[on_face] = (self._slopes if self.slopes else self._at)(
                    w[on_face], flat[on_face]
                )
        outputs[0][0] = result

    def _at(self, w: np.ndarray, flat: np.ndarray) -> np.ndarray:
        return log_density(self.family, self.family.space.split(flat), w)

    def _slopes(self, w: np.ndarray, flat: np.ndarray) -> np.ndarray:
        steps = 1e-6 * np.maximum(np.minimum(np.abs(flat), np.abs(1 - flat)), 1e-4)
        moves = np.eye(flat.shape[-1])[:, None, :] * steps
        return (self._at(w, flat + moves) - self._at(w, flat - moves)).T / (2 * steps)


def _gradient(op: FaceDensity, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
    w, flat = inputs
    if op.slopes:
        return [grad_not_implemented(op, 0, w), grad_not_implemented(op, 1, flat)]
    # Only observed points can lie on a face, so nothing moves them.
    return [w.zeros_like(), cotangents[0][..., None] * FaceDensity(op.family, True)(w, flat)]


setattr(FaceDensity, gradient_method(), _gradient)
