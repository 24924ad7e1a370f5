"""The connection to a Dask scheduler, and what its ways of failing mean."""

import logging
import math
import time
import warnings
from collections.abc import Iterator, Mapping
from concurrent import futures
from typing import Any

from assimilab.engine.core.declaration import plural, quoted
from assimilab.engine.core.errors import InputError
from assimilab.engine.core.interruption import remark

PATIENCE_KEY, _USUAL_PATIENCE_SECONDS = "distributed.scheduler.no-workers-timeout", 60
_CONNECT_SECONDS, _ANSWER_SECONDS, _RECOUNT_SECONDS = 4, 30, 2
_MUST_MATCH = ("python", "assimilab", "dask", "distributed")
_SHOULD_MATCH = ("numpy", "numba", "scipy")
_RESUME = "With an output on disk, finished work is kept, and the same command goes on from there"


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("A scheduler needs Dask: install Assimilab with its extra, as .[cluster].") from None
        self._address = address
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # Its failures come back as exceptions too.
        warnings.filterwarnings("ignore", "Sending large graph")  # Some megabytes, for minutes of work.
        warnings.filterwarnings("ignore", "Mismatched versions found")  # They are compared here.
        try:
            self.client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError, ImportError) as error:
            reason = "nothing answered there" if isinstance(error, OSError) else str(error)
            raise InputError(f"The Dask scheduler {quoted(address)} cannot be reached: {reason}.") from None
        self._workers: dict[str, int] = {}
        self._counted, self._had_workers, self._said = -math.inf, False, set[str]()
        self._empty_since: float | None = None

    @property
    def threads(self) -> int:
        """Counted again every few seconds: a queueing system adds and removes workers as it pleases."""
        if time.monotonic() - self._counted > _RECOUNT_SECONDS:
            workers = self._asked("ncores")
            if workers.keys() - self._workers.keys():
                self._compare_versions()
                self._had_workers, self._empty_since = True, None
            self._workers, self._counted = workers, time.monotonic()
        return sum(self._workers.values())

    def expect_workers(self) -> None:
        """The first may sit in a queue for hours. Once all have left, Dask itself would wait for ever, in silence."""
        import dask

        if self.threads:
            return
        stated = dask.utils.parse_timedelta(dask.config.get(PATIENCE_KEY, None))
        patience = stated or (_USUAL_PATIENCE_SECONDS if self._had_workers else math.inf)
        if self._empty_since is None:
            self._empty_since = time.monotonic()
            remark(
                f"All the scheduler's workers have left; waiting {patience:g} seconds for another."
                if self._had_workers
                else "The scheduler has no workers yet; waiting for one."
            )
        if time.monotonic() - self._empty_since > patience:
            raise self._without_workers(patience)

    def explained(self, error: BaseException) -> InputError:
        """What a piece of work failed of, in one line."""
        from distributed.scheduler import KilledWorker, NoWorkerError

        if isinstance(error, futures.CancelledError):
            return self.lost()
        if isinstance(error, NoWorkerError):
            return self._without_workers(error.timeout)
        if isinstance(error, KilledWorker):
            return self.failure(
                f"{plural(error.allowed_failures + 1, 'worker')} died on one piece of work, which is more than "
                f"distributed.scheduler.allowed-failures allows. The log of the last, {error.last_worker.address}, "
                f"says why; most often it ran out of memory. {_RESUME}"
            )
        self._compare_versions()
        said = " ".join(str(error).split())[:300].rstrip(".")
        return self.failure(f"{type(error).__name__}: {said}. Check that every machine has this Assimilab")

    def lost(self) -> InputError:
        return self.failure(f"the connection was lost. {_RESUME}")

    def failure(self, reason: str) -> InputError:
        return InputError(f"The Dask cluster at {quoted(self._address)} failed: {reason}.")

    def close(self) -> None:
        self.client.close(timeout=_CONNECT_SECONDS)

    def _without_workers(self, seconds: float) -> InputError:
        return self.failure(f"it has had no workers for {seconds:g} seconds; {PATIENCE_KEY} sets that wait. {_RESUME}")

    def _asked(self, question: str, **particulars: Any) -> Any:
        if self.client.status != "running":
            raise self.lost()
        try:
            ask = getattr(self.client.scheduler, question)
            return self.client.sync(ask, **particulars, callback_timeout=_ANSWER_SECONDS)
        except (OSError, AttributeError) as error:
            raise self.lost() from error

    def _compare_versions(self) -> None:
        from distributed.versions import get_versions

        packages = [name for name in (*_MUST_MATCH, *_SHOULD_MATCH) if name != "python"]
        ours = get_versions(packages)["packages"]
        workers = self._asked("broadcast", msg={"op": "versions", "packages": packages}, on_error="ignore")
        machines = {f"the worker {address}": each for address, each in workers.items()}
        for machine, answer in (machines | {"the scheduler": self._asked("versions", packages=packages)}).items():
            for name, words in _differences(ours, answer["packages"]):
                if name in _MUST_MATCH:
                    raise self.failure(f"{machine} has {words}. Install the same versions everywhere")
                if machine in machines and name not in self._said:
                    self._said.add(name)
                    remark(f"A worker has {words}, so the last digits of results may differ.")


def _differences(ours: Mapping[str, str], theirs: Mapping[str, str | None]) -> Iterator[tuple[str, str]]:
    """Python's own bytecode, in which functions travel, changes only with its second number."""
    for name in (*_MUST_MATCH, *_SHOULD_MATCH):
        own, other = (
            ".".join((each.get(name) or "").split(".")[: 2 if name == "python" else 9]) for each in (ours, theirs)
        )
        if own != other:
            yield name, f"{f'{name} {other}' if other else f'no {name}'}, and this machine has {name} {own}"
