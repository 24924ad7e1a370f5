"""Starting quickly."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

GARBAGE_THRESHOLD = 20_000
"""Compiling, or building a page, makes tens of thousands of objects, none of them garbage."""


@contextmanager
def importing() -> Iterator[None]:
    """The libraries make a million objects that live for good; searching them for garbage only slows the start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(GARBAGE_THRESHOLD)
        gc.enable()
