"""The machine-code loops that replay a tape: forwards for values, backwards for gradients.

They are the same for every model and are built in memory in a fraction of a second, so no model
is ever compiled and nothing is cached on disk.
"""

import ctypes
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import ir

from bayesmev._core.errors import FitWarning
from bayesmev._core.numerics.kernel_check import check_against_numpy
from bayesmev._core.numerics.operations import CODES, DOUBLE, INT, LONG, OPERATIONS, Scalar
from bayesmev._core.numerics.symbols import bind_externals

SWITCH = "BAYESMEV_NO_KERNEL"


@contextmanager
def _loop(builder: ir.IRBuilder, stop: ir.Value, reverse: bool = False) -> Iterator[Any]:
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.phi(LONG)
    index.add_incoming(LONG(0), before)
    builder.cbranch(builder.icmp_signed("<", index, stop), body, after)
    builder.position_at_end(body)
    yield builder.sub(builder.sub(stop, LONG(1)), index) if reverse else index
    index.add_incoming(builder.add(index, LONG(1)), builder.block)
    builder.branch(test)
    builder.position_at_end(after)


def _function(module: ir.Module, name: str, *arrays: ir.Type) -> tuple[Any, Any]:
    """A function of a length and some arrays, which returns a status."""
    signature = ir.FunctionType(LONG, [LONG, *map(ir.PointerType, arrays)])
    function = ir.Function(module, signature, name)
    return ir.IRBuilder(function.append_basic_block()), function.args


def _read(builder: ir.IRBuilder, array: ir.Value, index: ir.Value, offset: int = 0) -> Any:
    return builder.load(builder.gep(array, [builder.add(index, index.type(offset))]))


def _emit_forward(module: ir.Module, name: str = "forward", with_slopes: bool = True) -> None:
    """Blocks are rows of (operation, length, first output slot, first operand)."""
    builder, arguments = _function(module, name, LONG, INT, DOUBLE, DOUBLE)
    n_blocks, blocks, operands, values, slopes = arguments
    with _loop(builder, n_blocks) as block:
        row = builder.mul(block, LONG(4))
        code, length, output, first = (_read(builder, blocks, row, k) for k in range(4))
        finished = builder.append_basic_block()
        switch = builder.switch(code, finished)
        for key, operation in OPERATIONS.items():
            case = builder.append_basic_block()
            switch.add_case(LONG(CODES[key]), case)
            builder.position_at_end(case)
            arity = operation.__code__.co_argcount
            with _loop(builder, length) as item:
                edge = builder.add(first, builder.mul(item, LONG(arity)))
                slots = [_read(builder, operands, edge, k) for k in range(arity)]
                inputs = [Scalar(builder, _read(builder, values, slot)) for slot in slots]
                value, *derivatives = map(inputs[0].lift, operation(*inputs))
                builder.store(value, builder.gep(values, [builder.add(output, item)]))
                for k, derivative in enumerate(derivatives if with_slopes else ()):
                    builder.store(derivative, builder.gep(slopes, [builder.add(edge, LONG(k))]))
            builder.branch(finished)
        builder.position_at_end(finished)
    builder.ret(LONG(0))


def _emit_backward(module: ir.Module) -> None:
    """The same blocks, last operation first."""
    builder, arguments = _function(module, "backward", LONG, INT, DOUBLE, DOUBLE)
    n_blocks, blocks, operands, slopes, adjoints = arguments
    arities = {key: operation.__code__.co_argcount for key, operation in OPERATIONS.items()}
    with _loop(builder, n_blocks, reverse=True) as block:
        row = builder.mul(block, LONG(4))
        code, length, output, first = (_read(builder, blocks, row, k) for k in range(4))
        finished = builder.append_basic_block()
        switch = builder.switch(code, finished)
        for arity in sorted(set(arities.values())):
            case = builder.append_basic_block()
            for key in (key for key in arities if arities[key] == arity):
                switch.add_case(LONG(CODES[key]), case)
            builder.position_at_end(case)
            with _loop(builder, length, reverse=True) as item:
                edge = builder.add(first, builder.mul(item, LONG(arity)))
                adjoint = _read(builder, adjoints, builder.add(output, item))
                # An unused branch may hold NaN, which must not reach the gradient.
                with builder.if_then(builder.fcmp_unordered("!=", adjoint, DOUBLE(0.0))):
                    for k in reversed(range(arity)):
                        share = builder.fmul(adjoint, _read(builder, slopes, edge, k))
                        target = builder.gep(adjoints, [_read(builder, operands, edge, k)])
                        builder.store(builder.fadd(builder.load(target), share), target)
            builder.branch(finished)
        builder.position_at_end(finished)
    builder.ret(LONG(0))


def _emit_density(module: ir.Module) -> None:
    """Value and gradient in one call, for a sampler written in C or Rust. See ``Program.table``."""
    builder, (size, point, gradient, density, table) = _function(
        module, "density", DOUBLE, DOUBLE, DOUBLE, LONG
    )
    fields = (_read(builder, table, LONG(k)) for k in range(7))
    n_blocks, blocks, n_operands, operands, n_values, constants, result = fields

    def pointer(address: ir.Value, kind: ir.Type) -> Any:
        return builder.inttoptr(address, ir.PointerType(kind))

    def copy(source: ir.Value, target: ir.Value, length: ir.Value) -> None:
        with _loop(builder, length) as i:
            builder.store(_read(builder, source, i), builder.gep(target, [i]))

    # Each call has its own memory, since chains share the table between threads.
    memory = ir.PointerType(DOUBLE)
    calloc = ir.Function(module, ir.FunctionType(memory, [LONG, LONG]), "calloc")
    free = ir.Function(module, ir.FunctionType(ir.VoidType(), [memory]), "free")
    values = builder.call(
        calloc, [builder.add(builder.add(n_values, n_values), n_operands), LONG(8)]
    )
    with builder.if_then(builder.icmp_unsigned("==", builder.ptrtoint(values, LONG), LONG(0))):
        builder.ret(LONG(-1))
    adjoints = builder.gep(values, [n_values])
    slopes = builder.gep(adjoints, [n_values])
    copy(pointer(constants, DOUBLE), values, n_values)
    copy(point, builder.gep(values, [LONG(1)]), size)
    forward = [n_blocks, pointer(blocks, LONG), pointer(operands, INT), values, slopes]
    builder.call(module.get_global("forward"), forward)
    builder.store(DOUBLE(1.0), builder.gep(adjoints, [result]))
    builder.call(module.get_global("backward"), [*forward[:3], slopes, adjoints])
    copy(builder.gep(adjoints, [LONG(1)]), gradient, size)
    # Zero times anything that is not finite is NaN, which then spoils the density too.
    builder.store(_read(builder, values, result), density)
    with _loop(builder, size) as i:
        spoiled = builder.fmul(_read(builder, gradient, i), DOUBLE(0.0))
        builder.store(builder.fadd(builder.load(density), spoiled), density)
    builder.call(free, [values])
    check = builder.fmul(builder.load(density), DOUBLE(0.0))
    # To nutpie, a positive status is a divergence.
    builder.ret(builder.select(builder.fcmp_unordered("!=", check, DOUBLE(0.0)), LONG(3), LONG(0)))


def _emit_keep(module: ir.Module) -> None:
    """Copy a draw out unchanged, which is all that the sampler's second callback need do."""
    memory = ir.PointerType(DOUBLE)
    function = ir.Function(
        module, ir.FunctionType(LONG, [LONG, LONG, memory, memory, memory]), "keep"
    )
    builder, (size, _, point, kept, _) = ir.IRBuilder(function.append_basic_block()), function.args
    with _loop(builder, size) as i:
        builder.store(_read(builder, point, i), builder.gep(kept, [i]))
    builder.ret(LONG(0))


def _module() -> ir.Module:
    module = ir.Module()
    for emit in (_emit_forward, _emit_backward, _emit_density, _emit_keep):
        emit(module)
    _emit_forward(module, "value", with_slopes=False)
    return module


class Kernel:
    """The compiled loops. They release the GIL, so chains run in parallel threads."""

    def __init__(self) -> None:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
        module = _module()
        bind_externals(module)
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine(opt=2, jit=True)
        context = llvm.create_context()
        parsed = llvm.parse_assembly(str(module), context=context)
        self._engine = llvm.create_mcjit_compiler(parsed, machine)
        self._engine.finalize_object()
        self.forward = self._bind("forward", 4)
        self.value = self._bind("value", 4)
        self.backward = self._bind("backward", 4)

    def address(self, name: str) -> int:
        if not (address := self._engine.get_function_address(name)):
            raise RuntimeError(f"LLVM made no function {name!r}")
        return address

    def _bind(self, name: str, arrays: int) -> Any:
        signature = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * arrays)
        return signature(self.address(name))


_building = threading.Lock()


def kernel() -> Kernel | None:
    """The process's one kernel, or None where it is switched off or cannot be trusted."""
    if os.environ.get(SWITCH, "") not in ("", "0"):
        return None
    # Without the lock, threads would each build one, and all but the last would be freed in use.
    with _building:
        compiled, unsaid = _built()
        if unsaid:
            # Not through announce(), which may be muted just when the kernel is first needed.
            warnings.warn(unsaid.pop(), FitWarning, stacklevel=2)
    return compiled


@cache
def _built() -> tuple[Kernel | None, list[str]]:
    """With the warning that is still to be given."""
    try:
        compiled = Kernel()
        check_against_numpy(compiled)
    except Exception as error:  # Whatever goes wrong on an untried platform, NumPy still serves.
        return None, [
            f"The machine-code kernel cannot be used here ({error}), so NumPy takes its place, "
            f"which is far slower. Set the environment variable {SWITCH}=1 to skip the attempt."
        ]
    return compiled, []
