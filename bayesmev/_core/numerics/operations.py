"""The operations of a tape, each with its derivatives, as instructions for the kernel."""

import ctypes
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from scipy.special import cython_special

DOUBLE, INT, LONG = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Scalar:
    """A double inside the kernel, with arithmetic that emits instructions."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def lift(self, other: "Scalar | float") -> Any:
        return other.value if isinstance(other, Scalar) else DOUBLE(float(other))

    def _binary(self, emit: Callable, left: "Scalar | float", right: "Scalar | float") -> "Scalar":
        return Scalar(self.builder, emit(self.lift(left), self.lift(right)))

    def __add__(self, other: "Scalar | float") -> "Scalar":
        return self._binary(self.builder.fadd, self, other)

    def __sub__(self, other: "Scalar | float") -> "Scalar":
        return self._binary(self.builder.fsub, self, other)

    def __mul__(self, other: "Scalar | float") -> "Scalar":
        return self._binary(self.builder.fmul, self, other)

    def __truediv__(self, other: "Scalar | float") -> "Scalar":
        return self._binary(self.builder.fdiv, self, other)

    def __rsub__(self, other: float) -> "Scalar":
        return self._binary(self.builder.fsub, other, self)

    def __rtruediv__(self, other: float) -> "Scalar":
        return self._binary(self.builder.fdiv, other, self)

    def if_positive(self, then: "Scalar | float", otherwise: "Scalar | float") -> "Scalar":
        test = self.builder.fcmp_ordered(">", self.value, DOUBLE(0.0))
        return Scalar(
            self.builder, self.builder.select(test, self.lift(then), self.lift(otherwise))
        )

    def iterate(self, step: Callable, start: list[float]) -> list["Scalar"]:
        """Repeat ``state, unfinished = step(state)`` while ``unfinished`` is positive."""
        builder, before = self.builder, self.builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        phis = [builder.phi(DOUBLE) for _ in start]
        state, unfinished = step([Scalar(builder, phi) for phi in phis])
        for phi, first, new in zip(phis, start, state, strict=True):
            phi.add_incoming(DOUBLE(first), before)
            phi.add_incoming(new.value, body)
        builder.cbranch(builder.fcmp_ordered(">", unfinished.value, DOUBLE(0.0)), body, after)
        builder.position_at_end(after)
        return state

    def call(self, name: str, *others: "Scalar") -> "Scalar":
        """A function of the C maths library or, failing that, of SciPy."""
        arguments = [self.value, *(other.value for other in others)]
        if name in ("exp", "log", "sqrt"):
            function = self.builder.module.declare_intrinsic(f"llvm.{name}", [DOUBLE])
        else:
            signature = ir.FunctionType(DOUBLE, [DOUBLE] * len(arguments) + [INT])
            address = LONG(_scipy_address(name))
            function = self.builder.inttoptr(address, ir.PointerType(signature))
            arguments.append(INT(0))
        return Scalar(self.builder, self.builder.call(function, arguments))


def _scipy_address(name: str) -> int:
    """Where SciPy's public Cython interface keeps the double-precision form of a function."""
    api = ctypes.pythonapi
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", api)
    )
    for key in (name, f"__pyx_fuse_0{name}", f"__pyx_fuse_1{name}"):
        capsule = cython_special.__pyx_capi__.get(key)
        if capsule is not None and signature_of(capsule).startswith(b"double (double"):
            return address_of(capsule, signature_of(capsule))
    raise ImportError(f"This SciPy does not export scipy.special.cython_special.{name}.")


def _log_normal_density(x: Scalar) -> Scalar:
    return x * x * -0.5 - LOG_ROOT_TWO_PI


def _log1p_ratio(x: Scalar) -> tuple[Scalar, Scalar]:
    value, near = x.call("log1p") / x, 1e-8 - x * x
    series = 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), x * (2 / 3 - x * 0.75) - 0.5
    return near.if_positive(series[0], value), near.if_positive(
        series[1], (1 / (x + 1) - value) / x
    )


def _beta_fraction(a: Scalar, b: Scalar, x: Scalar) -> tuple[Scalar, ...]:
    """The log of the continued fraction in DLMF 8.17.22, with its derivatives.

    Lentz's method is differentiated step by step. Each of its two ratios carries the derivatives
    of its log in ``a``, ``b`` and ``x``.
    """
    # The step, the fraction, its two ratios, and three slopes of the log of each.
    state = x.iterate(partial(_lentz_step, a, b, x), [0.0, 1.0, 1.0, *[0.0] * 10])
    return state[1].call("log"), *state[4:7]


def _lentz_step(
    a: Scalar, b: Scalar, x: Scalar, state: list[Scalar]
) -> tuple[list[Scalar], Scalar]:
    m, value, up, down, *slopes = state
    of_value, of_up, of_down = slopes[:3], slopes[3:6], slopes[6:]
    n, width = m + 1, a + m * 2
    first, second, third = 1 / width, 1 / (width + 1), 1 / (width + 2)
    odd, even = (0 - first) * second, second * third
    odd_term, even_term = odd * (a + m) * (a + b + m), even * n * (b - n)
    odd_by_a = odd * (width + a + b) - odd_term * (first + second)
    terms = [
        (odd_term * x, [odd_by_a * x, odd * (a + m) * x, odd_term]),
        (even_term * x, [(0 - even_term) * (second + third) * x, even * n * x, even_term]),
    ]
    for term, of_term in terms:
        inverse = 1 / up
        up, shrink = term * inverse + 1, 1 / (term * down + 1)
        over_up, over_down = inverse / up, (0 - down) * shrink
        of_up = [(t - term * s) * over_up for t, s in zip(of_term, of_up, strict=True)]
        of_down = [(t + term * s) * over_down for t, s in zip(of_term, of_down, strict=True)]
        of_value = [v + u + d for v, u, d in zip(of_value, of_up, of_down, strict=True)]
        down, value = shrink, value * up * shrink
    change, drift = up * down - 1, of_up[1] + of_down[1]
    unfinished = (5000 - n).if_positive(change * change + drift * drift * 1e-8 - 1e-28, 0)
    return [n, value, up, down, *of_value, *of_up, *of_down], unfinished


# Each operation gives its value, then its derivative in each argument.
OPERATIONS: dict[str, Callable[..., tuple]] = {
    "add": lambda a, b: (a + b, 1, 1),
    "subtract": lambda a, b: (a - b, 1, -1),
    "multiply": lambda a, b: (a * b, b, a),
    "divide": lambda a, b: (y := a / b, 1 / b, (0 - y) / b),
    "less": lambda a, b: ((b - a).if_positive(1, 0), 0, 0),
    "where": lambda c, a, b: (c.if_positive(a, b), 0, c, 1 - c),
    "detach": lambda a: (a, 0),
    "exp": lambda a: (y := a.call("exp"), y),
    "log": lambda a: (a.call("log"), 1 / a),
    "sqrt": lambda a: (y := a.call("sqrt"), 0.5 / y),
    "expm1": lambda a: (y := a.call("expm1"), y + 1),
    "log1p": lambda a: (a.call("log1p"), 1 / (a + 1)),
    "softplus": lambda a: (y := 0 - (0 - a).call("log_expit"), (a - y).call("exp")),
    "gammaln": lambda a: (a.call("gammaln"), a.call("psi")),
    "ndtr": lambda a: (a.call("ndtr"), _log_normal_density(a).call("exp")),
    "log_ndtr": lambda a: (y := a.call("log_ndtr"), (_log_normal_density(a) - y).call("exp")),
    "ndtri": lambda a: (y := a.call("ndtri"), (0 - _log_normal_density(y)).call("exp")),
    "log1p_ratio": _log1p_ratio,
    "beta_fraction": _beta_fraction,
}
CODES = {name: code for code, name in enumerate(OPERATIONS)}
