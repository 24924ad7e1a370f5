"""The server's budget of memory. Each page claims what it may need before it works, and is refused past the limit."""

import ctypes
import gc
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from weakref import WeakKeyDictionary

import psutil

from assimilab.engine import InputError
from assimilab.engine.core.memory import MB, read_size

VARIABLE = "ASSIMILAB_MEMORY"
SHARED = 500 * MB
"""For a process's libraries and kernels, and the results that its visitors have in common."""
LEAST = SHARED + 100 * MB
_USUAL, _USUAL_A_PROCESS = 2400 * MB, 1200 * MB


def limit_of_each(processes: int, asked: str | None) -> int:
    """A process's share of what was asked for; or of the usual budget, which leaves the machine a quarter."""
    name, asked = ("--memory", asked) if asked is not None else (VARIABLE, os.environ.get(VARIABLE) or None)
    if asked is None:
        usual = min(max(_USUAL, processes * _USUAL_A_PROCESS), 3 * psutil.virtual_memory().total // 4)
        return max(LEAST, usual // processes)
    if (share := read_size(asked, name) // processes) < LEAST:
        raise InputError(f"{name} must be at least {processes * LEAST // MB:,}MB, which is {LEAST // MB}MB a process.")
    return share


def resident() -> int:
    return int(psutil.Process().memory_info().rss)


def give_back() -> None:
    """The C library keeps freed memory for later, unless it is told."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def collect_garbage() -> None:
    gc.collect()
    give_back()


class Budget:
    """Claims are estimates, so the memory that the process really holds is checked too."""

    def __init__(self, limit: int | None = None, measure: Callable[[], int] = resident) -> None:
        self.limit, self._measure = limit, measure
        self.make_room: Callable[[], bool] = lambda: False
        """Gives up some work that no one is looking at; False if there is none."""
        self._claims: WeakKeyDictionary[object, int] = WeakKeyDictionary()
        self._lock = threading.RLock()

    def claim(self, owner: object, size: int) -> None:
        """In place of the owner's earlier claim, which stands if this one is refused."""
        with self._lock:
            if size > (held := self._claims.get(owner, 0)) and not self.has_room(size - held):
                assert self.limit is not None
                advice = "Try again in a minute, or choose" if SHARED + size <= self.limit else "Choose"
                raise InputError(
                    f"This needs about {size / MB:,.0f} MB, and the server cannot spare that much memory. {advice} "
                    "smaller sizes; or run Assimilab on your own computer."
                )
            self._claims[owner] = size

    def settle(self, owner: object, size: int) -> None:
        """For memory that is taken already, so there is nothing to refuse."""
        with self._lock:
            self._claims[owner] = size

    def release(self, owner: object) -> None:
        with self._lock:
            self._claims.pop(owner, None)

    def has_room(self, size: int) -> bool:
        if self.limit is None:
            return True
        with self._lock:
            if SHARED + size > self.limit:
                return False
            while SHARED + sum(self._claims.values()) + size > self.limit:
                if not self.make_room():
                    return False
            while self._measure() + size > self.limit:
                has_more = self.make_room()
                give_back()
                if not has_more:
                    # What is left with no one else here is the process's own, and waiting would not free it.
                    return len(self._claims) <= 1 or self._measure() + size <= self.limit
            return True


BUDGET = Budget()
"""It has no limit until a server gives it one."""
