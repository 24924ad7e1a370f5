"""The types in which a stage's signature is written. Every array is C-ordered."""

from typing import Any

from numba import types

WHOLE, NUMBER, FLAG = types.int64, types.float64, types.boolean
VALUES, ROWS, BLOCKS = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
INDICES, INDEX_ROWS, LINKS = types.int64[::1], types.int64[:, ::1], types.uint32[:, ::1]
nothing_from, pointer_to = types.void, types.FunctionType


def named_tuple(kind: type, *fields: Any) -> Any:
    return types.NamedTuple(fields, kind)
