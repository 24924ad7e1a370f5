"""Calling a Python function from inside a kernel, which takes about a microsecond.

So the cycling loop stays compiled around a user's plain function.
"""

import ctypes
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from assimilab.engine.compiled.ctrl_c import deferring_ctrl_c
from assimilab.engine.core.interruption import may_go_on

_POINTER = ctypes.CFUNCTYPE(ctypes.c_int32)
_PAUSE_SYMBOL, _PAUSE = "assimilab_pause", _POINTER(may_go_on)
binding.add_symbol(_PAUSE_SYMBOL, ctypes.c_void_p.from_buffer(_PAUSE).value)  # By name, since machine code is saved.


class Callback:
    """Until it is closed, `call_python(address)` calls the function.

    No exception can cross a kernel, so the first is kept as `failure`, and later calls do nothing.
    """

    def __init__(self, function: Callable[[], object]) -> None:
        self.failure: BaseException | None = None
        self._function, self._pointer = function, _POINTER(self._answer)
        self.address = ctypes.c_void_p.from_buffer(self._pointer).value or 0

    def close(self) -> None:
        """Frees what the function holds now, and not at the next search for garbage."""
        del self._function, self._pointer

    def _answer(self) -> bool:
        if self.failure is None:
            try:
                deferring_ctrl_c.interruptibly(self._function)
            except BaseException as failure:
                self.failure = failure
        return self.failure is None


@intrinsic
def call_python(_: Any, address: Any) -> Any:
    """False if the function raised. ctypes takes the interpreter's lock for the call."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], ir.FunctionType(ir.IntType(32), []).as_pointer())
        return builder.icmp_signed("!=", builder.call(function, []), ir.IntType(32)(0))

    return types.boolean(types.int64), generate


@intrinsic
def pause(_: Any) -> Any:
    """`may_go_on`, for a kernel that can take seconds."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), _PAUSE_SYMBOL)
        return builder.icmp_signed("!=", builder.call(function, []), ir.IntType(32)(0))

    return types.boolean(), generate
