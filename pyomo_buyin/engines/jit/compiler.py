"""From kernels to an object file.

Numba would optimise a callee again in each of its callers. So it gets the kernels one by one, each
calling the others by name, and LLVM links and inlines them at the end.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import extending
from numba.core import cgutils
from numba.core.typing import templates

from pyomo_buyin.engines.jit import machine
from pyomo_buyin.engines.jit.kernels import Entry, Kernel
from pyomo_buyin.engines.jit.lowering import type_of
from pyomo_buyin.garbage import collector_paused

# Infinities keep their meaning, and a division by zero gives one.
OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
# Numba's own copy of a kernel is never run, but its calls must lead somewhere.
_NOWHERE = ctypes.CFUNCTYPE(None)(lambda: None)


def object_code(target: Entry) -> bytes:
    """It holds what the entry calls, but for other entries: those have files of their own."""
    for kernel in target.reached():
        _declare(kernel)
    with collector_paused():
        first, *others = map(_module, target.reached(through_entries=False))
    for other in others:
        first.link_in(other)
    for symbol in (*first.functions, *first.global_variables):
        if not symbol.is_declaration and symbol.name != target.symbol:
            symbol.linkage = "internal"
    processor = machine.target()
    passes = llvm.create_pass_builder(processor, llvm.create_pipeline_tuning_options(3))
    passes.getModulePassManager().run(first, passes)
    return bytes(processor.emit_object(first))


def _signature(kernel: Kernel) -> Any:
    *arguments, result = map(type_of, kernel.kinds)
    return result(*arguments)


@functools.cache
def _declare(kernel: Kernel) -> None:
    """Let other kernels call it."""
    signature = _signature(kernel)
    llvm.add_symbol(kernel.symbol, ctypes.cast(_NOWHERE, ctypes.c_void_p).value)

    @templates.infer_global(kernel)
    class Typing(templates.ConcreteTemplate):
        cases, unsafe_casting = (signature,), False

    @extending.lower_builtin(kernel, *signature.args)
    def call(context: Any, builder: Any, _: Any, values: Any) -> Any:
        result = context.get_value_type(signature.return_type)
        kind = ir.FunctionType(result, [value.type for value in values])
        callee = cgutils.get_or_insert_function(builder.module, kind, kernel.symbol)
        return builder.call(callee, values)


@functools.cache
def _assembly(kernel: Kernel) -> tuple[str, str]:
    compiled = numba.cfunc(_signature(kernel), **OPTIONS)(kernel.function)
    return compiled.inspect_llvm(), compiled.native_name


def _module(kernel: Kernel) -> Any:
    assembly, name = _assembly(kernel)
    module = llvm.parse_assembly(assembly)
    module.get_function(name).name = kernel.symbol
    return module
