"""All the new data of one frame, packed as one block of bytes.

Bokeh would check, describe and send each column apart, which took most of a frame's time on the server.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_open: ContextVar[dict[str, Any] | None] = ContextVar("parcel", default=None)


@contextmanager
def collecting() -> Iterator[dict[str, Any]]:
    """Inside, the sources that get new data are noted here by id, and Bokeh is not told."""
    sources: dict[str, Any] = {}
    token = _open.set(sources)
    try:
        yield sources
    finally:
        _open.reset(token)


def replace_data(source: Any, data: dict[str, Any]) -> None:
    sources = _open.get()
    if sources is None:
        source.data = data
        return
    dict.clear(source.data)
    dict.update(source.data, data)
    sources[source.id] = source


def packed(sources: dict[str, Any]) -> tuple[dict[str, Any], bytes]:
    """Each column as a list, or as {"at", "shape"} among the bytes, which are numbers of single precision."""
    block = bytearray()

    def described(values: Any) -> Any:
        if isinstance(values, str):
            return values
        if isinstance(values, list | tuple):
            if values and isinstance(values[0], str):
                return values
            return [described(each) for each in values]
        numbers, at = np.asarray(values, dtype="<f4"), len(block)
        block.extend(numbers.tobytes())
        return {"at": at, "shape": numbers.shape}

    index = {key: {name: described(values) for name, values in each.data.items()} for key, each in sources.items()}
    return index, bytes(block)
