"""Sharing one piece of work among this machine's cores."""

import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any


def side_by_side(function: Callable[[Any], Any], parts: Sequence[Any], most: int | None = None) -> list[Any]:
    """The function of each part, on as many of this machine's cores as are free, or on at `most` so many."""
    waiting, found = deque(enumerate(parts)), [None] * len(parts)

    def work() -> None:
        try:
            while True:
                try:
                    index, part = waiting.popleft()
                except IndexError:
                    return
                found[index] = function(part)
        finally:
            waiting.clear()  # After a failure, the others stop too.

    helpers = [_HELPERS.submit(work) for _ in range(min(cores(), len(parts), most or len(parts)) - 1)]
    try:
        work()
    finally:
        # A helper that has not begun is busy with someone else's parts, and is no longer needed.
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return found


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_HELPERS = futures.ThreadPoolExecutor(max(1, cores() - 1), "assimilab")
