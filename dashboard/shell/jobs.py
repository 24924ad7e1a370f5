"""A page's long work, and the threads that all visitors share."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future

from assimilab.dashboard.shell.sharing import Queued
from assimilab.engine.batch.executors import LocalExecutor
from assimilab.engine.core.threads import cores

FRAMES = LocalExecutor(256)
"""For frames and the answers to controls. A visitor has one task at a time, so no one waits for a thread."""
EXPERIMENTS = LocalExecutor(256, capacity=max(2, cores() - 1), watcher=Queued)
"""For the pieces of long jobs, which take turns at the cores."""
_CONDUCTORS = LocalExecutor(256)  # These only hand out pieces, and wait.


class Job(ABC):
    label: str
    period: float
    """The least time between two pictures of its progress, in seconds."""
    owner = 0
    """The thread that hands out its pieces, by which the queue knows them."""

    @abstractmethod
    def progress(self) -> tuple[int, int]:
        """How much is done, of how much."""

    @abstractmethod
    def advance(self, units: int) -> bool:
        """Called for each frame, with as many units of work as a frame has room for. True once it is finished."""

    def cancel(self) -> None:  # noqa: B027
        """Stop any work that goes on between frames. Another `advance` takes it up again."""


class SteppedJob(Job):
    """Work on the page's own run, done a few units at a time between frames."""

    period = 0.0

    def __init__(self, label: str, units: int, work: Callable[[int], object]) -> None:
        self.label, self._units, self._work, self._done = label, units, work, 0

    def progress(self) -> tuple[int, int]:
        return self._done, self._units

    def advance(self, units: int) -> bool:
        units = min(units, self._units - self._done)
        self._work(units)
        self._done += units
        return self._done == self._units


class BackgroundJob(Job):
    """Work that hands its pieces to `EXPERIMENTS`, and goes on between frames. It begins with the first `advance`.

    After a `cancel`, `work` is called again, and must do only what is still missing.
    """

    def __init__(self, label: str, work: Callable[[], object], progress: Callable[[], tuple[int, int]]) -> None:
        self.label, self._work, self._progress, self.period = label, work, progress, 0.08
        self._future: Future | None = None
        self._is_cancelled, self._lock = False, threading.Lock()

    def progress(self) -> tuple[int, int]:
        return self._progress()

    def advance(self, units: int) -> bool:
        with self._lock:
            if self._future is None or (self._is_cancelled and self._future.done()):
                self._future, self._is_cancelled = _CONDUCTORS.submit(self._conduct), False
            if self._is_cancelled or not self._future.done():
                self.period = min(0.5, 1.2 * self.period)  # The first results change the picture most.
                return False
        self._future.result()
        return True

    def cancel(self) -> None:
        with self._lock:
            if self._future is not None and not self._future.done():
                self._is_cancelled = True
                _CONDUCTORS.cancel(self._future)

    def _conduct(self) -> None:
        self.owner = threading.get_ident()
        self._work()
