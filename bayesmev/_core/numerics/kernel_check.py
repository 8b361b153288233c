"""One trial of the kernel against NumPy, before any answer rests on it."""

import ctypes
from typing import TYPE_CHECKING

import numpy as np

from bayesmev._core.numerics.operations import OPERATIONS
from bayesmev._core.numerics.tape import Program, Replay, Tape

if TYPE_CHECKING:
    from bayesmev._core.numerics.kernel import Kernel

POINT = np.array([0.3, 0.7, 0.45, 0.2])


def _every_operation() -> Program:
    """Each operation on two sets of operands, with a weight that tells its error from others'."""
    tape = Tape(len(POINT))
    terms = [
        tape.apply(name, *(tape.inputs[k : k + 2] for k in range(operation.__code__.co_argcount)))
        * (1 + position / len(OPERATIONS))
        for position, (name, operation) in enumerate(OPERATIONS.items())
    ]
    return Program(tape, sum(terms[1:], terms[0]).sum(0))


def check_against_numpy(compiled: "Kernel") -> None:
    """Raise a RuntimeError unless each of the kernel's entry points gives NumPy's numbers."""
    program, size = _every_operation(), len(POINT)
    value, gradient = Replay(program, lambda: None)(POINT)
    density, slopes, kept, table = np.zeros(1), np.zeros(size), np.zeros(size), program.table()
    long, pointer = ctypes.c_int64, ctypes.c_void_p
    status = ctypes.CFUNCTYPE(long, long, *[pointer] * 4)(compiled.address("density"))(
        size, *(array.ctypes.data for array in (POINT, slopes, density, table))
    )
    status |= ctypes.CFUNCTYPE(long, long, long, *[pointer] * 3)(compiled.address("keep"))(
        size, size, POINT.ctypes.data, kept.ctypes.data, None
    )
    replay = Replay(program, lambda: compiled)
    found = np.hstack([replay.value(POINT), *replay(POINT), density, slopes, kept])
    expected = np.hstack([value, value, gradient, value, gradient, POINT])
    if status or not np.allclose(found, expected, rtol=1e-10, atol=0):
        raise RuntimeError("its trial gave other numbers than NumPy")
