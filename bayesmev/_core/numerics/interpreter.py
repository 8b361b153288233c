"""Replaying a tape in NumPy, for machines that do not allow new machine code. It is far slower."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayesmev._core.numerics.operations import OPERATIONS

_BY_CODE = list(OPERATIONS.values())


class Vector(np.ndarray):
    """An array with the methods of the kernel's ``Scalar``, so that one table serves both."""

    def if_positive(self, then: "Vector | float", otherwise: "Vector | float") -> "Vector":
        return np.where(self > 0, then, otherwise).view(Vector)

    def call(self, name: str) -> "Vector":
        return (getattr(np, name, None) or getattr(special, name))(self)

    def iterate(self, step: Callable, start: list[float]) -> list["Vector"]:
        state, unfinished = step([np.full_like(self, value) for value in start])
        while (unfinished > 0).any():
            state, unfinished = step(state)
        return state


def forward(
    blocks: np.ndarray, operands: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> None:
    with np.errstate(all="ignore"):
        for code, length, output, first in blocks.tolist():
            operation = _BY_CODE[code]
            edges = slice(first, first + length * operation.__code__.co_argcount)
            inputs = values[operands[edges]].reshape(length, -1).T.view(Vector)
            values[output : output + length], *derivatives = operation(*inputs)
            for k, derivative in enumerate(derivatives):
                slopes[edges][k :: len(derivatives)] = derivative


def backward(
    blocks: np.ndarray, operands: np.ndarray, slopes: np.ndarray, adjoints: np.ndarray
) -> None:
    with np.errstate(all="ignore"):
        for code, length, output, first in blocks[::-1].tolist():
            arity = _BY_CODE[code].__code__.co_argcount
            edges = slice(first, first + length * arity)
            adjoint = np.repeat(adjoints[output : output + length], arity)
            # An unused branch may hold NaN, which must not reach the gradient.
            np.add.at(adjoints, operands[edges], np.where(adjoint != 0, adjoint * slopes[edges], 0))
