"""Calls into a library that Ctrl-C must not break into, and need not wait for.

Raised inside xarray, a KeyboardInterrupt leaves its lock held, and closing the file then waits for ever.
"""

import contextvars
import threading
from collections.abc import Callable
from concurrent import futures
from typing import TypeVar

Answer = TypeVar("Answer")

_NETCDF_LOCK = threading.RLock()  # The library is not safe for two threads, and xarray guards only some calls.
_POLL_SECONDS = 0.1  # On Windows, a wait without end does not hear Ctrl-C.
_THREAD_NAME = "assimilab-long-call"


def interruptibly(call: Callable[[], Answer]) -> Answer:
    """Ctrl-C is raised here at once, while the call goes on to its end in a thread of its own."""
    if threading.current_thread() is not threading.main_thread():
        return call()
    answer: futures.Future[Answer] = futures.Future()

    def work() -> None:
        try:
            answer.set_result(call())
        except BaseException as error:
            answer.set_exception(error)

    thread = threading.Thread(target=contextvars.copy_context().run, args=[work], name=_THREAD_NAME)
    thread.start()
    while not futures.wait([answer], _POLL_SECONDS).done:
        pass
    thread.join()
    return answer.result()


def in_netcdf_library(call: Callable[[], Answer]) -> Answer:
    def alone() -> Answer:
        with _NETCDF_LOCK:
            return call()

    return interruptibly(alone)


def is_any_abandoned() -> bool:
    """Whether an interrupted call is still at work. Python would wait for it before it exits."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
