"""Binding the C functions that the kernel calls. LLVM crashes on one that it cannot find."""

import ctypes
import ctypes.util
import sys
from collections.abc import Iterator

from llvmlite import ir


def external_names(module: ir.Module) -> list[str]:
    """What the module declares. An intrinsic such as ``llvm.exp.f64`` may become a call of exp."""
    declared = (function.name for function in module.functions if function.is_declaration)
    return [name.split(".")[1] if name.startswith("llvm.") else name for name in declared]


def _c_libraries() -> Iterator[ctypes.CDLL]:
    if sys.platform == "win32":
        yield ctypes.CDLL("ucrtbase")
    else:
        yield ctypes.CDLL(None)
        # The search is slow, and only a Python that is not linked to the library gets this far.
        yield ctypes.CDLL(ctypes.util.find_library("m"))


def c_address(name: str) -> int:
    for library in _c_libraries():
        function = getattr(library, name, None)
        if function is not None and (address := ctypes.cast(function, ctypes.c_void_p).value):
            return address
    raise OSError(f"the C library has no function {name!r}")


def bind_externals(module: ir.Module) -> None:
    import llvmlite.binding as llvm

    for name in external_names(module):
        llvm.add_symbol(name, c_address(name))
