"""Runs a page's tasks in turn, no faster than the browser draws; off the event loop, unless it is quick."""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import Any

from assimilab.dashboard.shell import sharing
from assimilab.dashboard.shell.jobs import FRAMES, Job
from assimilab.dashboard.shell.page import WORK_SECONDS, Changes
from assimilab.dashboard.shell.state import FEW_SECONDS, PageState
from assimilab.dashboard.shell.transport.channel import Channel
from assimilab.engine.core.interruption import Interruption

FRAME_SECONDS = 0.09
_PATIENCE_SECONDS = 0.2
_REST_SECONDS = 0.2
_GRACE_SECONDS = 0.5
"""A frame that is under way when its window closes may finish, so that the run is kept whole."""
_LOADING_SECONDS = 3
"""After which long work stops, if no browser has come for it."""
_LEAST_SECONDS, _QUICK_SECONDS = 0.003, 0.02
_JOB_SECONDS_A_PLAYER = 0.2
"""In a crowd, a job's progress is drawn less often."""
_CROWD = 10
_MAX_QUEUED = 20
_MAX_UNITS = 100_000

_log = logging.getLogger(__name__)


def affordable_units(units: int, seconds: float, allowed: float = WORK_SECONDS) -> int:
    """How much work fits a frame, given that `units` took `seconds`. Bounded, as some work takes no time at all."""
    return int(min(max(1, units * allowed / max(seconds, 1e-6)), _MAX_UNITS))


class Driver:
    """`show(snapshot)` draws a result; `show_waiting()` is called while a task takes long."""

    def __init__(
        self, channel: Channel, state: PageState, show: Callable[[Any], None], show_waiting: Callable[[], None]
    ) -> None:
        self._channel, self._loop, self._state = channel, channel.loop, state
        self._show, self._show_waiting = show, show_waiting
        self.playing = self.is_unasked = self.is_closed = False
        self.drawn_at = self._opened_at = time.monotonic()
        self._allowance = sharing.Allowance()
        self.interruption = sharing.Queued(self._allowance)
        sharing.DRIVERS.add(self)
        self._requests: list[Changes] = []
        self._actions: deque[Callable[[], object]] = deque()
        self._task: Future | None = None
        self._first: Callable[[], object] = state.start
        self._opening: Callable[[], object] | None = None
        """The first task, if it must be done again once the browser has come."""
        self._timer_set = self._has_turn = self._has_played = self._frames_are_quick = False
        self._due = self._credit = self._requested = 0.0
        self._affordable: dict[str, int] = {}
        """The units of play, and of a job, that fit a frame."""
        channel.when_frame_wanted = self._pump

    @property
    def job(self) -> Job | None:
        return self._state.page.job

    @property
    def has_requests(self) -> bool:
        return bool(self._requests)

    @property
    def is_watched(self) -> bool:
        return not self.is_closed and self._channel.is_connected

    def others_at_work(self) -> int:
        """How many other visitors' long work this one's takes turns with."""
        return len(sharing.QUEUE.owners() - {self.interruption.owner, self.job and self.job.owner})

    def begin(self, settings: Mapping[str, str] | None) -> None:
        """The address is read, and the first picture worked out, while the browser loads the page."""
        self._first = partial(self._state.open, settings)
        self._actions.append(self._first)
        self._later(0, self._pump)

    def request(self, changes: Changes) -> None:
        """Of a run of values for the same keys, as a dragged slider sends, only the last is worked out."""
        last = self._requests[-1] if self._requests else None
        if isinstance(last, dict) and isinstance(changes, dict) and last.keys() == changes.keys():
            self._requests.pop()
        self._requests.append(changes)
        self._state.is_touched = True
        self._requested = time.monotonic()
        self._loop.call_soon(self._pump)  # All that one press asks for is one change, with one piece of news.

    def do(self, action: Callable[[], object]) -> None:
        if len(self._actions) < _MAX_QUEUED:
            self._actions.append(action)
        self._state.is_touched = True
        self._pump()

    def act(self, action: Callable[[], object]) -> None:
        """A page's own action on its run, in place of playing."""
        self.playing, self._affordable = False, {}
        self._state.clear_news()
        self.do(partial(self._state.act, action))

    def play(self, unasked: bool = False) -> None:
        """Any job goes on meanwhile. What is played `unasked` is no work of the visitor's, and need not be kept."""
        self.playing, self.is_unasked, self._due, self._credit = True, unasked, time.monotonic(), 0.0
        if not unasked:
            self._state.is_touched = True
            self._state.clear_news()
        self._pump()

    def pause(self) -> None:
        if self.playing:
            self.playing, was_touched = False, self._state.is_touched
            self.do(lambda: None)  # One more picture, in which nothing is skipped.
            self._state.is_touched = was_touched

    def cancel(self) -> None:
        """The job, if there is one, and whatever else has been taking long."""
        if self.job is None or time.monotonic() - self.drawn_at > 2 * _GRACE_SECONDS:
            self.interruption.cancel()
            self.playing = False
        self._state.page.stop()
        self.do(self._state.page.stop)  # The task under way may yet begin one.

    def close(self) -> None:
        """The page stops working. A job goes on if another window takes it up."""
        self.is_closed, self.playing = True, False
        self._loop.call_later(_GRACE_SECONDS, self.interruption.abandon)
        self._state.is_touched |= self._state.seconds >= FEW_SECONDS
        del self._show, self._show_waiting
        if job := self.job:
            job.cancel()
            if self._task is not None:
                self._task.add_done_callback(lambda _: job.cancel())

    def _pump(self) -> None:
        """Draw the finished task if the browser is ready for it; then start the next."""
        if self.is_closed:
            return
        if self._task is not None:
            if not self._task.done() or not self._channel.wants_frame:
                return
            if self._opening is not None and not self._channel.is_connected:
                return
            finished, self._task = self._task, None
            if self._opening is None:
                self._draw(finished)
            else:
                self._state.refusal = ""
                self._actions.appendleft(self._opening)
                self._opening = None
        quick = self._frames_are_quick and self.playing and not (self._requests or self._actions or self.job)
        quick = quick and self._state.page.errand is None and not self._state.lock.locked()
        if quick and not self._channel.wants_frame:
            self._has_turn = False
            return
        urgent, work = self.has_requests, self._next_work()
        if work is not None and quick:
            self._draw(self._at_once(work))
        elif work is not None:
            self.interruption = sharing.Queued(self._allowance)
            self._task = FRAMES.submit(self._run, work, self.interruption)
            if urgent:
                sharing.FRAME_LINE.give_way(self._task)
            self._task.add_done_callback(self._wake)
            self._later(_PATIENCE_SECONDS, partial(self._watch, self._task))

    def _at_once(self, work: Callable[[], object]) -> Future:
        """Handing a quick frame to a thread would cost more than the frame."""
        done: Future = Future()
        try:
            done.set_result(self._run(work, Interruption()))
        except Exception as error:
            done.set_exception(error)
        return done

    def _next_work(self) -> Callable[[], object] | None:
        state = self._state
        if self._requests and self._first not in self._actions:
            requests, self._requests, self._affordable = self._requests, [], {}
            return partial(state.apply, requests)
        if self._actions:
            return self._actions.popleft()
        if not self._channel.is_connected:
            return None
        if errand := self._errand():
            return errand
        job = self.job
        if job is None and not self.playing:
            return None
        now = time.monotonic()
        if not self._has_turn:
            if not self._timer_set:
                self._timer_set = True
                self._loop.call_later(self._due - now, sharing.FRAME_LINE.join, self._take_turn)
            return None
        self._has_turn = False
        if job is not None and not self.playing:
            self._due = now + max(job.period, (sharing.players() - 2) * _JOB_SECONDS_A_PLAYER)
            return partial(self._advance, None)
        pace, state.page.is_crowded = state.page.pace(), sharing.players() >= _CROWD
        period = max(FRAME_SECONDS, 1 / pace, sharing.players() / sharing.FRAMES_A_SECOND)
        sharing.QUEUE.note_frame(min(now - self._due, period))
        self._due = max(self._due, now - period) + period
        whole, self._credit = divmod(self._credit + pace * period + 1e-9, 1)
        return partial(self._advance, int(whole))

    @property
    def _has_errand(self) -> bool:
        return self._state.page.errand is not None and not self._state.blow_up

    def _errand(self) -> Callable[[], object] | None:
        page, wait = self._state.page, self._requested + _REST_SECONDS - time.monotonic()
        if page.errand is None or not self._has_errand:
            return None
        if wait > 0:
            self._later(wait, self._pump)
            return None
        errand, page.errand = page.errand, None
        return partial(self._state.act, errand)

    def _advance(self, to_play: int | None) -> None:
        """A frame of the job, of play, or of both."""
        state, players = self._state, max(1, sharing.players())
        if self.job is not None:
            # A job whose progress is drawn less often does more each time. It takes its turns in the queue.
            self._timed("job", state.advance_job, _MAX_UNITS, 1 if self.playing else min(players, 5))
        if to_play is not None and not state.blow_up:
            self._timed("play", state.page.play, to_play, 1 / players)
        self._has_played = to_play is not None
        if state.is_touched or not (self.playing and self.is_unasked):
            state.seconds += min(time.monotonic() - self.drawn_at, 1)

    def _timed(self, kind: str, work: Callable[[int], object], wanted: int, share: float) -> None:
        started, units = time.thread_time(), min(wanted, self._affordable.get(kind, 1))
        self._state.act(partial(work, units))
        allowed = max(_LEAST_SECONDS, share * self._state.page.work_seconds())
        self._affordable[kind] = affordable_units(units, time.thread_time() - started, allowed)

    def _run(self, work: Callable[[], object], interruption: Interruption) -> Any:
        started, self._has_played = time.thread_time(), False
        with self._state.lock, interruption:
            work()
            snapshot = self._state.snapshot()
        seconds = time.thread_time() - started
        self._frames_are_quick = self._has_played and seconds < _QUICK_SECONDS
        self._state.seconds += seconds if seconds > 1 else 0
        return snapshot

    def _draw(self, finished: Future) -> None:
        snapshot, self.drawn_at = None, time.monotonic()
        if error := finished.exception():
            _log.error("A page's task failed", exc_info=error)
            self._state.blow_up = f"Something went wrong inside Assimilab ({type(error).__name__}: {error})."
        else:
            snapshot = finished.result()
        if self._state.blow_up:
            self.playing = False
            self._state.page.begin(None)
        with self._channel.frame():
            self._show(snapshot)
            # Whether this picture is already out of date: a screen reader then waits for the next.
            self._channel.send("behind", bool(self._requests or self._actions or self._has_errand))

    def _watch(self, task: Future) -> None:
        if task.done() or self.is_closed:
            return
        if not self._channel.is_connected and time.monotonic() - self._opened_at > _LOADING_SECONDS:
            self._opening = self._first
            self.interruption.abandon()
        self._show_waiting()
        self._later(2 * _PATIENCE_SECONDS, partial(self._watch, task))

    def _take_turn(self) -> None:
        self._timer_set, self._has_turn = False, True
        self._pump()

    def _wake(self, _: Future) -> None:
        """From the worker's thread."""
        if not self.is_closed and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._pump)

    def _later(self, seconds: float, callback: Callable[[], None]) -> None:
        self._loop.call_later(seconds, callback)
