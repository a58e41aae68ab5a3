"""Let Ctrl-C into a long kernel, through a hook beyond numba's documented interface."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload


def check_signals() -> None:
    """Run Python's signal handlers, and raise what they raise. Plain code does so by itself."""


def _checked(_typing: Any) -> Any:
    def code(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        kind, python = ir.FunctionType(ir.IntType(32), []), context.get_python_api(builder)
        check = cgutils.get_or_insert_function(builder.module, kind, "PyErr_CheckSignals")
        lock = python.gil_ensure()
        raised = cgutils.is_not_null(builder, builder.call(check, []))
        python.gil_release(lock)
        with builder.if_then(raised, likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.types.void(), code


@overload(check_signals)  # type: ignore[untyped-decorator]
def _compiled_check_signals() -> Any:
    check = intrinsic(_checked)
    return lambda: check()
