"""How visitors share one process: its frames, and turns at its cores for whatever takes long."""

import asyncio
import itertools
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from cachetools import TTLCache, cached

from assimilab.engine.core.interruption import Interruption
from assimilab.engine.core.threads import cores

FRAMES_A_SECOND = 224
"""For all players together. The rest of the event loop's time is kept for answering controls."""
_TURN_SECONDS, _LEASE_SECONDS, _ALLOWANCE_SECONDS = 0.1, 1.0, 0.25
_COUNT_SECONDS, _GIVE_WAY_SECONDS, _PLAYERS_A_CORE = 0.25, 0.02, 9
_LATE_SECONDS, _MOST_YIELDING, _ROUNDS_A_FRAME = 0.04, 5, 5
_QUIET_SECONDS, _LEAST_REST, _REST_A_PLAYER = 20, 0.3, 0.1

DRIVERS: "weakref.WeakSet[Any]" = weakref.WeakSet()


@cached(TTLCache(1, _COUNT_SECONDS), lock=threading.Lock())
def players() -> int:
    return sum(driver.playing and driver.is_watched for driver in list(DRIVERS))


@cached(TTLCache(1, _COUNT_SECONDS), lock=threading.Lock())
def visitors() -> int:
    return sum(driver.is_watched for driver in list(DRIVERS))


def windows() -> int:
    """Those that are still loading too."""
    return sum(not driver.is_closed for driver in list(DRIVERS))


def is_quiet() -> bool:
    """Whether no one has had a picture for a while."""
    return all(each.is_closed or time.monotonic() - each.drawn_at > _QUIET_SECONDS for each in list(DRIVERS))


def rest_after_arrival(seconds: float) -> float:
    """The event loop's time for earlier arrivals to get their pictures; and more, up to a half, if some are playing."""
    return seconds * min(1, _LEAST_REST + _REST_A_PLAYER * players())


class _FrameLine(threading.local):
    """Frames that are due take turns, some rounds of the event loop apart: a control needs dozens of rounds."""

    def __init__(self) -> None:
        self._line: deque[Callable[[], object]] = deque()
        self._urgent: tuple[Future, float] | None = None

    def give_way(self, answer: Future) -> None:
        """For a moment: beside a busy event loop, the thread that answers a control gets little of the interpreter."""
        self._urgent = answer, time.monotonic() + _GIVE_WAY_SECONDS

    def join(self, frame: Callable[[], object]) -> None:
        self._line.append(frame)
        if len(self._line) == 1:
            self._advance()

    def _advance(self, rounds: int = _ROUNDS_A_FRAME) -> None:
        asyncio.get_running_loop().call_soon(partial(self._advance, rounds - 1) if rounds > 1 else self._next)

    def _next(self) -> None:
        if self._urgent and not self._urgent[0].done() and time.monotonic() < self._urgent[1]:
            asyncio.get_running_loop().call_later(0.002, self._next)
            return
        frame, self._urgent = self._line.popleft(), None
        if self._line:
            self._advance()
        frame()


FRAME_LINE = _FrameLine()


class Queue:
    """First come, first served. A turn lapses by itself, so work that is stuck behind a lock holds up no one.

    While many visitors play, it rests between turns, and leaves them most of the machine; the more so,
    the later their frames come.
    """

    def __init__(self, places: int) -> None:
        self._places, self._changed = places, threading.Condition()
        self._rests_until = self._lateness = 0.0
        self._waiting: list[Queued] = []
        self._working: dict[Queued, float] = {}

    def owners(self) -> set[int]:
        with self._changed:
            return {work.owner for work in itertools.chain(self._waiting, self._working)}

    def note_frame(self, seconds_late: float) -> None:
        self._lateness += (seconds_late - self._lateness) / 50

    def wait(self, work: "Queued") -> None:
        """Go on with this turn; or, if it is over, go to the back."""
        with self._changed:
            if time.monotonic() - self._working.get(work, -_LEASE_SECONDS) < _TURN_SECONDS:
                return
            self.leave(work)
            self._waiting.append(work)
            while not work.is_cancelled and not (self._waiting[0] is work and self._has_room()):
                resting = self._rests_until - time.monotonic()
                self._changed.wait(resting if self._waiting[0] is work and resting > 0 else _COUNT_SECONDS)
            self._waiting.remove(work)
            self._working[work] = time.monotonic()
            self._changed.notify_all()

    def leave(self, work: "Queued") -> None:
        with self._changed:
            if (since := self._working.pop(work, None)) is not None:
                now, crowd = time.monotonic(), max(0, players() - 2) / (_PLAYERS_A_CORE * self._places**2)
                crowd *= min(max(1, self._lateness / _LATE_SECONDS), _MOST_YIELDING)
                self._rests_until = now + min(now - since, _LEASE_SECONDS) * crowd
                self._changed.notify_all()

    def _has_room(self) -> bool:
        now = time.monotonic()
        return (
            now >= self._rests_until
            and sum(now - since < _LEASE_SECONDS for since in self._working.values()) < self._places
        )


QUEUE = Queue(max(1, cores() - 1))
"""One core is left to the frames."""


class Allowance:
    """The seconds of a core that one visitor may use without queueing. They come back at that visitor's fair share."""

    def __init__(self) -> None:
        self._left, self._counted = _ALLOWANCE_SECONDS, time.monotonic()

    def spend(self, seconds: float) -> bool:
        """Whether any is left."""
        now, share = time.monotonic(), 1 / max(2, visitors())
        self._left = max(-_TURN_SECONDS, min(_ALLOWANCE_SECONDS, self._left + share * (now - self._counted)) - seconds)
        self._counted = now
        return self._left > 0


class Queued(Interruption):
    """Work that takes its turns in the queue, once any `allowance` is spent. It pauses where it would heed Cancel."""

    def __init__(self, allowance: Allowance | None = None) -> None:
        super().__init__()
        self._allowance, self._lock = allowance, threading.Lock()
        self.owner = threading.get_ident() if allowance is None else id(allowance)
        """The pieces of one job are all handed out by one thread."""
        self._used: dict[int, float] = {}
        self._is_abandoned = False

    def abandon(self) -> None:
        """Cancel for good: also whatever the work would do to recover."""
        self._is_abandoned = True

    @property
    def is_cancelled(self) -> bool:
        return self._is_abandoned or super().is_cancelled

    def __enter__(self) -> None:
        super().__enter__()
        self._used[threading.get_ident()] = time.thread_time()
        if self._allowance is None:
            self.pause()

    def __exit__(self, *error: object) -> None:
        self._charge()
        QUEUE.leave(self)
        super().__exit__(*error)

    def pause(self) -> None:
        with self._lock:
            if not self._charge():
                QUEUE.wait(self)

    def _charge(self) -> bool:
        thread, used = threading.get_ident(), time.thread_time()
        seconds, self._used[thread] = used - self._used.get(thread, used), used
        return self._allowance is not None and self._allowance.spend(seconds)
