"""Spare Numba the work on code whose speed does not matter.

The hooks are private. If Numba renames them, compiling only takes longer.
"""

from __future__ import annotations

from typing import Any

from numba.core import codegen, compiler


class _CalleeLibrary(codegen.JITCodeLibrary):
    """A callee is copied into its caller, so it need not be optimised or emitted on its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_specific(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # takes the copy that callers get
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name != "internal":
                function.linkage = "available_externally"
        super()._finalize_specific()


class _EntryLibrary(codegen.JITCodeLibrary):
    """The wrapper that unpacks Python's arguments is long, and runs once a call."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


def _compiler_with(library: type[codegen.JITCodeLibrary]) -> type[compiler.Compiler]:
    class Compiler(compiler.Compiler):
        def __init__(self, typing: Any, target: Any, _: Any, *rest: Any, **more: Any) -> None:
            own = library(target.codegen(), "kernel")
            own.enable_object_caching()
            super().__init__(typing, target, own, *rest, **more)

    return Compiler


CALLEE, ENTRY = _compiler_with(_CalleeLibrary), _compiler_with(_EntryLibrary)
