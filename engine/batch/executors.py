"""The one way to run many pieces of work: on this machine's cores, or on a Dask cluster."""

import itertools
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from concurrent import futures
from concurrent.futures import Future
from typing import Any, Self, TypeVar

from assimilab.engine.batch.cluster import Cluster
from assimilab.engine.batch.shipping import OtherCodeError, for_a_worker
from assimilab.engine.core.declaration import whole_number
from assimilab.engine.core.errors import BlowUpError, InputError
from assimilab.engine.core.interruption import Interruption, check_cancelled
from assimilab.engine.core.threads import cores

Key = TypeVar("Key")

MAX_WORKERS = 1024
_POLL_SECONDS = 0.05


class Executor(ABC):
    """Work must be a function of its arguments alone. Then its result does not depend on where it runs."""

    @property
    @abstractmethod
    def threads(self) -> int:
        """How many pieces run at once."""

    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many pieces to keep under way: enough to leave no worker idle."""

    @abstractmethod
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future: ...

    @abstractmethod
    def close(self) -> None: ...

    def cancel(self, future: Future) -> None:
        future.cancel()

    def result(self, future: Future) -> Any:
        return future.result()

    def while_waiting(self) -> None:  # noqa: B027
        """Called time and again while no piece finishes. It raises if none ever will."""

    def cycles_in(self, future: Future) -> int:
        """How many a piece that is under way has begun, if that can be seen from here."""
        return 0

    def each(
        self,
        function: Callable[..., Any],
        work: Iterable[tuple[Key, tuple]],
        pulse: Callable[[int], object] | None = None,
    ) -> Generator[tuple[Key, Any], None, None]:
        """For each (key, arguments), the key and its result, as they finish.

        Work is taken a little at a time, so memory does not grow with it, and jobs that share workers take turns.
        `pulse` is told, time and again, of the cycles that the pieces under way have begun.
        """
        waiting = iter(work)
        return self.on_demand(function, lambda count: itertools.islice(waiting, count), pulse)

    def on_demand(
        self,
        function: Callable[..., Any],
        take: Callable[[int], Iterable[tuple[Key, tuple]]],
        pulse: Callable[[int], object] | None = None,
    ) -> Generator[tuple[Key, Any], None, None]:
        """As `each`, for work that grows with its results: `take(count)` gives at most that many pieces that are ready.

        It ends when none is ready and none is under way.
        """
        under_way: dict[Future, Key] = {}
        try:
            while True:
                for key, arguments in take(max(0, self.capacity - len(under_way))):
                    under_way[self.submit(function, *arguments)] = key
                if not under_way:
                    return
                finished, _ = futures.wait(under_way, _POLL_SECONDS, futures.FIRST_COMPLETED)
                check_cancelled()
                for future in sorted(finished, key=_has_failed):  # So that a failure costs no finished piece.
                    yield under_way.pop(future), self.result(future)
                if not finished:
                    self.while_waiting()
                if pulse is not None:
                    pulse(sum(map(self.cycles_in, under_way)))
        finally:
            for future in under_way:
                self.cancel(future)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _has_failed(future: Future) -> bool:
    return future.cancelled() or future.exception() is not None


class LocalExecutor(Executor):
    """Threads, which the kernels leave free to run side by side. Nothing has to be started or copied."""

    def __init__(
        self, workers: int | None = None, *, capacity: int = 0, watcher: Callable[[], Interruption] = Interruption
    ) -> None:
        """Each piece runs under a new `watcher`. One job keeps `capacity` pieces under way, or two a worker."""
        self._workers, self._capacity, self._watcher = workers or cores(), capacity, watcher
        self._pool = futures.ThreadPoolExecutor(self._workers, "assimilab")
        self._interruptions: dict[Future, Interruption] = {}

    @property
    def threads(self) -> int:
        return self._workers

    @property
    def capacity(self) -> int:
        return self._capacity or 2 * self._workers

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        interruption = self._watcher()

        def heeding() -> Any:
            with interruption:
                return function(*arguments)

        future = self._pool.submit(heeding)
        self._interruptions[future] = interruption
        future.add_done_callback(self._interruptions.pop)
        return future

    def cycles_in(self, future: Future) -> int:
        return interruption.cycles if (interruption := self._interruptions.get(future)) else 0

    def cancel(self, future: Future) -> None:
        """Also stops work that has begun, at its next pause."""
        if not future.cancel() and (interruption := self._interruptions.get(future)):
            interruption.cancel()

    def close(self) -> None:
        for future in list(self._interruptions):
            self.cancel(future)
        self._pool.shutdown()


class DaskExecutor(Executor):
    """A running `dask scheduler`. It gives a lost worker's pieces to the others."""

    def __init__(self, address: str, at_once: int | None = None) -> None:
        self._cluster, self._at_once = Cluster(address), at_once
        self._pool = self._cluster.client.get_executor(pure=False)

    @property
    def threads(self) -> int:
        return self._cluster.threads

    @property
    def capacity(self) -> int:
        return min(self._at_once or MAX_WORKERS * 8, 8 + 4 * self.threads)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        try:
            call = for_a_worker(function, arguments)
        except (TypeError, pickle.PicklingError) as error:
            raise InputError(f"Your function cannot be sent to a cluster's workers: {error}.") from error
        try:
            return self._pool.submit(*call)
        except Exception as error:
            raise self._cluster.lost() from error

    def while_waiting(self) -> None:
        self._cluster.expect_workers()

    def result(self, future: Future) -> Any:
        try:
            return future.result()
        except OtherCodeError as error:
            raise self._cluster.failure(str(error)) from None
        except (InputError, BlowUpError):
            raise
        except (Exception, futures.CancelledError) as error:
            raise self._cluster.explained(error) from error

    def close(self) -> None:
        self._pool.shutdown(wait=False)
        self._cluster.close()


def open_executor(workers: int | None = None, scheduler: str | None = None) -> Executor:
    """This machine's cores, or `workers` of them. On a cluster, `workers` bounds the pieces under way."""
    if workers is not None:
        workers = whole_number("workers", workers, least=1, most=MAX_WORKERS)
    return LocalExecutor(workers) if scheduler is None else DaskExecutor(scheduler, workers)
