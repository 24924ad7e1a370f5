"""numba and LLVM call back into Python in places where they drop any exception, and a Ctrl-C with it."""

import signal
import threading
from collections.abc import Callable

from numba.core import event


class _Deferral(event.Listener):
    """Inside, a Ctrl-C is only noted; it is raised on leaving. A program's own handler is left alone."""

    def __init__(self) -> None:
        self._depth, self._heard = 0, False
        self._thread = self._interruptible_at = 0

    def __enter__(self) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        if self._depth:
            self._depth += 1
        elif signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            self._heard = False
            signal.signal(signal.SIGINT, self._note)
            self._depth, self._thread = 1, threading.get_ident()

    def __exit__(self, *_: object) -> None:
        if self._depth and threading.current_thread() is threading.main_thread():
            self._depth -= 1
            if not self._depth:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._heard:
                raise KeyboardInterrupt

    def interruptibly(self, function: Callable[[], object]) -> None:
        """Call a user's function, which may never end, so that a Ctrl-C is raised inside it at once."""
        if not self._depth or threading.get_ident() != self._thread:
            function()
            return
        outer, self._interruptible_at = self._interruptible_at, self._depth
        try:
            if self._heard:
                self._heard = False
                raise KeyboardInterrupt
            function()
        finally:
            self._interruptible_at = outer

    def on_start(self, _: event.Event) -> None:
        self.__enter__()

    def on_end(self, _: event.Event) -> None:
        self.__exit__()

    def _note(self, *_: object) -> None:
        if self._depth and self._interruptible_at == self._depth:
            self._interruptible_at = 0
            raise KeyboardInterrupt
        self._heard = True


deferring_ctrl_c = _Deferral()
event.register("numba:compiler_lock", deferring_ctrl_c)  # Held to compile, and to load from the cache.
