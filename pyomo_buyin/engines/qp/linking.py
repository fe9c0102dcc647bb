"""Let other kernels call `relax` by its address.

Numba copies a callee into each caller and optimises it again. `relax` is most of the compiled
code, so an ordinary call from the tree search and the local search would triple its compile time.
"""

from __future__ import annotations

from typing import Any

from numba import typeof, types
from numba.extending import intrinsic

from pyomo_buyin.engines.qp import state
from pyomo_buyin.engines.qp.relaxation import relax
from pyomo_buyin.engines.qp.state import Data, Work

_addresses: list[int] = []


def linked_work(data: Data) -> Work:
    """Work arrays that carry the address. Every `Data` has the same Numba type."""
    work = state.new_work(data)
    if not _addresses:
        node = state.new_node(data, work.active.status)
        arguments = typeof(data), typeof(node), typeof(work), types.float64, types.int64
        dispatcher: Any = relax
        dispatcher.compile(arguments)
        compiled = dispatcher.overloads[arguments]
        _addresses.append(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    work.tally["relax_address"] = _addresses[0]
    return work


def leave_unlinked() -> None:
    """For a process that only compiles the callers, and must never run them."""
    _addresses.append(0)


@intrinsic
def relax_at(
    _: Any, address: Any, data: Any, node: Any, work: Any, cutoff: Any, effort: Any
) -> Any:
    arguments = data, node, work, types.float64, types.int64
    if _addresses != [0] and arguments not in relax.overloads:  # type: ignore[attr-defined]
        raise TypeError("relax was compiled for other types")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(types.float64, arguments)
        function = builder.inttoptr(values[0], kind.as_pointer())
        return context.call_conv.call_function(
            builder, function, types.float64, arguments, values[1:]
        )[1]

    return types.float64(types.uint64, *arguments), generate
