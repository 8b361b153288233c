"""The kernel is bound, tried and switched off without a crash or a wrong number."""

import re
import warnings
from functools import cache

import llvmlite.binding as llvm
import numpy as np
import pytest

import bayesmev as bm
from bayesmev._core.numerics import kernel, operations, symbols, xp
from bayesmev._core.numerics.tape import value_and_gradient
from tests.helpers import in_new_process


@pytest.fixture
def unbuilt(monkeypatch):
    monkeypatch.delenv(kernel.SWITCH, raising=False)
    monkeypatch.setattr(kernel, "_built", cache(kernel._built.__wrapped__))


def assert_right_answers():
    value, gradient = value_and_gradient(lambda u: xp.total(xp.exp(u)), 2)(np.array([0.0, 1.0]))
    np.testing.assert_allclose([value, *gradient], [1 + np.e, 1, np.e])


def assert_falls_back_with_one_warning(cause):
    with pytest.warns(bm.FitWarning, match=f"{cause}.*{kernel.SWITCH}=1") as said:
        assert kernel.kernel() is None
        assert_right_answers()
    assert len(said) == 1


@pytest.mark.parametrize(
    "triple",
    ["x86_64-linux-gnu", "aarch64-linux-gnu", "arm64-apple-darwin", "x86_64-pc-windows-msvc-elf"],
)
def test_the_machine_code_calls_only_what_is_bound(triple):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(opt=2, codemodel="small")
    except RuntimeError:
        pytest.skip(f"this LLVM cannot write code for {triple}")
    module = kernel._module()
    text = machine.emit_assembly(llvm.parse_assembly(str(module), context=llvm.create_context()))
    called = set(re.findall(r"^\s+(?:callq?|bl)\s+_?(\w+)", text, re.MULTILINE))
    assert {"exp", "log", "calloc", "free"} <= called - {"forward", "backward"}
    assert called - {"forward", "backward"} <= set(symbols.external_names(module))


def test_every_external_is_bound(unbuilt, monkeypatch):
    bound, add = {}, llvm.add_symbol
    monkeypatch.setattr(llvm, "add_symbol", lambda *pair: (bound.update([pair]), add(*pair)))
    assert kernel.kernel() is not None
    assert set(bound) == {"exp", "log", "sqrt", "calloc", "free"}
    assert_right_answers()


def test_a_missing_symbol_is_no_crash():
    script = """
    import warnings
    from llvmlite import ir
    from bayesmev._core.numerics import kernel

    def with_a_stranger(module, emit=kernel._emit_keep):
        emit(module)
        builder, _ = kernel._function(module, "caller")
        stranger = ir.Function(module, ir.FunctionType(kernel.LONG, []), "not_in_any_library")
        builder.ret(builder.call(stranger, []))

    kernel._emit_keep = with_a_stranger
    with warnings.catch_warnings(record=True) as said:
        print(kernel.kernel(), said[0].message)
    """
    assert re.match("None .*no function 'not_in_any_library'", in_new_process(script))


def test_a_wrong_function_is_found_out(unbuilt, monkeypatch):
    address = operations._scipy_address
    monkeypatch.setattr(
        operations, "_scipy_address", lambda name: address("gammaln" if name == "psi" else name)
    )
    assert_falls_back_with_one_warning("other numbers than NumPy")


def test_a_wrong_callback_is_found_out(unbuilt, monkeypatch):
    def keep_nothing(module):
        kernel._function(module, "keep")[0].ret(kernel.LONG(0))

    monkeypatch.setattr(kernel, "_emit_keep", keep_nothing)
    assert_falls_back_with_one_warning("other numbers than NumPy")


def test_forbidden_machine_code(unbuilt, monkeypatch):
    def forbidden():
        raise PermissionError("no executable memory")

    monkeypatch.setattr(llvm, "check_jit_execution", forbidden)
    assert_falls_back_with_one_warning("no executable memory")


def test_the_switch_builds_nothing_and_says_nothing(unbuilt, monkeypatch):
    monkeypatch.setenv(kernel.SWITCH, "1")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert kernel.kernel() is None
        assert_right_answers()
    assert kernel._built.cache_info().misses == 0
    monkeypatch.setenv(kernel.SWITCH, "0")
    assert kernel.kernel() is not None
