"""Starting quickly, and not outliving the server."""

import gc
import os
import threading
import time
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


def end_with_parent() -> None:
    """Stopping the first process must stop them all, however it is stopped."""

    def watch(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=watch, args=(os.getppid(),), daemon=True).start()
