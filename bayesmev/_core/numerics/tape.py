"""Reverse-mode differentiation by recording a formula once and replaying it.

A traced array holds the slot numbers of its scalars, so NumPy's own indexing and broadcasting
serve it unchanged. Compiling a model with PyTensor takes seconds; recording takes milliseconds.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from bayesmev._core.errors import InputError

if TYPE_CHECKING:
    from bayesmev._core.numerics.kernel import Kernel

# Slot 0 holds an exact zero, which lets triangular matrices skip half their arithmetic.
ZERO = 0
MOST_SLOTS = 60_000_000
Operand: TypeAlias = "Traced | np.ndarray | float"


class Traced:
    """An array whose arithmetic is written to a tape."""

    __array_ufunc__ = None

    def __init__(self, tape: "Tape", slots: np.ndarray) -> None:
        self.tape, self.slots = tape, np.asarray(slots)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.slots.shape

    @property
    def ndim(self) -> int:
        return self.slots.ndim

    def __getitem__(self, index: Any) -> "Traced":
        return Traced(self.tape, self.slots[index])

    def swapaxes(self, first: int, second: int) -> "Traced":
        return Traced(self.tape, self.slots.swapaxes(first, second))

    def sum(self, axis: int) -> "Traced":
        rest = Traced(self.tape, np.moveaxis(self.slots, axis, 0))
        if not rest.shape[0]:
            return Traced(self.tape, np.full(rest.shape[1:], ZERO))
        while rest.shape[0] > 1:
            half = rest.shape[0] // 2
            paired = rest[:half] + rest[half : 2 * half]
            rest = Traced(self.tape, np.concatenate([paired.slots, rest.slots[2 * half :]]))
        return rest[0]

    def __add__(self, other: Operand) -> "Traced":
        return self.tape.apply("add", self, other)

    def __mul__(self, other: Operand) -> "Traced":
        return self.tape.apply("multiply", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Operand) -> "Traced":
        return self.tape.apply("subtract", self, other)

    def __rsub__(self, other: Operand) -> "Traced":
        return self.tape.apply("subtract", other, self)

    def __truediv__(self, other: Operand) -> "Traced":
        return self.tape.apply("divide", self, other)

    def __rtruediv__(self, other: Operand) -> "Traced":
        return self.tape.apply("divide", other, self)

    def __neg__(self) -> "Traced":
        return self * -1.0

    def __lt__(self, other: Any) -> "Traced":
        return self.tape.apply("less", self, other)

    def __gt__(self, other: Any) -> "Traced":
        return self.tape.apply("less", other, self)


class Tape:
    """The record of one formula of ``size`` inputs."""

    def __init__(self, size: int) -> None:
        self.inputs = Traced(self, np.arange(1, size + 1))
        self.length = size + 1
        self.constants: list[tuple[int, np.ndarray]] = []
        self.blocks: list[tuple[str, int, np.ndarray]] = []
        # Where each constant and each block already lies, so that none is recorded twice.
        self._known: dict[tuple[str, bytes], int] = {}

    def clear(self) -> None:
        self.constants, self.blocks, self._known = [], [], {}

    def _claim(self, name: str, content: np.ndarray, size: int) -> tuple[np.ndarray, bool]:
        """The slots for a result, and whether they are new."""
        key = name, content.tobytes()
        new = key not in self._known and size > 0
        start = self._known.setdefault(key, self.length)
        self.length += size * new
        if self.length > MOST_SLOTS:
            raise InputError(
                "This likelihood is too large to differentiate in memory. Raise the thresholds, "
                "lower k, or use fewer variables."
            )
        return np.arange(start, start + size, dtype=np.int32), new

    def slots(self, value: Operand) -> np.ndarray:
        if isinstance(value, Traced):
            return value.slots
        values = np.asarray(value, dtype=float)
        slots, new = self._claim("constant", values, values.size)
        if new:
            self.constants.append((slots[0], values.ravel()))
        return np.where(values == 0, ZERO, slots.reshape(values.shape))

    def apply(self, name: str, *arguments: Operand) -> Traced:
        slots = [self.slots(argument) for argument in arguments]
        operands = np.empty((*np.broadcast(*slots).shape, len(slots)), dtype=np.int32)
        for position, column in enumerate(slots):
            operands[..., position] = column
        shape, operands = operands.shape[:-1], operands.reshape(-1, len(slots))
        if name in ("add", "subtract", "multiply") and not operands.all():
            return Traced(self, self._skipping_zeros(name, operands).reshape(shape))
        return Traced(self, self._record(name, operands).reshape(shape))

    def _record(self, name: str, operands: np.ndarray) -> np.ndarray:
        slots, new = self._claim(name, operands, len(operands))
        if new:
            self.blocks.append((name, int(slots[0]), operands))
        return slots

    def _skipping_zeros(self, name: str, operands: np.ndarray) -> np.ndarray:
        left, right = operands.T
        needed = (right != ZERO) & ((left != ZERO) | (name == "subtract"))
        result = np.zeros_like(left) if name == "multiply" else left + right
        result[needed] = self._record(name, operands[needed])
        return result


class Program:
    """A finished tape with a scalar result, packed for the kernel."""

    def __init__(self, tape: Tape, result: Operand) -> None:
        from bayesmev._core.numerics.operations import CODES

        self.size = tape.inputs.shape[0]
        self.result = int(tape.slots(result))
        self.values = np.zeros(tape.length)
        for start, constants in tape.constants:
            self.values[start : start + constants.size] = constants
        names, outputs, operands = zip(*tape.blocks, strict=True)
        lengths, arities = np.array([block.shape for block in operands]).T
        firsts = np.cumsum(lengths * arities) - lengths * arities
        self.blocks = np.column_stack([[CODES[name] for name in names], lengths, outputs, firsts])
        self.operands = np.concatenate([block.ravel() for block in operands])

    def table(self) -> np.ndarray:
        """Lengths and addresses for the kernel's ``density``; valid while this program lives."""
        arrays = (self.blocks, self.operands, self.values)
        return np.array([*(n for a in arrays for n in (len(a), a.ctypes.data)), self.result])


def _addresses(arrays: tuple[np.ndarray, ...]) -> list[int]:
    return [array.ctypes.data for array in arrays]


def _process_kernel() -> "Kernel | None":
    from bayesmev._core.numerics.kernel import kernel

    return kernel()


class Replay:
    """Working memory for one thread's evaluations of a program; without a kernel, in NumPy."""

    def __init__(
        self, program: Program, kernel: Callable[[], "Kernel | None"] = _process_kernel
    ) -> None:
        from bayesmev._core.numerics import interpreter

        self.program = program
        self.values = program.values.copy()
        self.adjoints = np.zeros_like(self.values)
        self._slopes = np.zeros(len(program.operands))
        self._inputs = slice(1, program.size + 1)
        forward = (program.blocks, program.operands, self.values, self._slopes)
        backward = (program.blocks, program.operands, self._slopes, self.adjoints)
        if compiled := kernel():
            self._forward = partial(compiled.forward, len(program.blocks), *_addresses(forward))
            self._backward = partial(compiled.backward, len(program.blocks), *_addresses(backward))
            self._value = partial(compiled.value, len(program.blocks), *_addresses(forward))
        else:
            self._forward = self._value = partial(interpreter.forward, *forward)
            self._backward = partial(interpreter.backward, *backward)

    def forward(self, point: np.ndarray) -> float:
        """The result at a point. Slopes of extra terms may then be added to ``adjoints``."""
        self.values[self._inputs] = point
        self._forward()
        self.adjoints.fill(0.0)
        self.adjoints[self.program.result] = 1.0
        return float(self.values[self.program.result])

    def value(self, point: np.ndarray) -> float:
        self.values[self._inputs] = point
        self._value()
        return float(self.values[self.program.result])

    def backward(self) -> np.ndarray:
        self._backward()
        return self.adjoints[self._inputs].copy()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self.forward(point), self.backward()


def value_and_gradient(formula: Callable[[Traced], Traced], size: int) -> Replay:
    """A fast function giving the value and gradient of a scalar formula of a vector."""
    tape = Tape(size)
    program = Program(tape, formula(tape.inputs))
    # The tape is as large as the program, and is not needed while that runs.
    tape.clear()
    return Replay(program)
