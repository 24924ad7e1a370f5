"""A way for one thread to watch, and stop, the cycles that another is running."""

from contextvars import ContextVar

from assimilab.engine.core.errors import CancelledError


class Interruption:
    """Inside `with interruption:`, every experiment counts its cycles here and heeds `cancel`."""

    def __init__(self) -> None:
        self.cycles = 0
        self._cancelled = False

    def cancel(self) -> None:
        """The running experiment raises CancelledError, once, at its next pause."""
        self._cancelled = True

    @property
    def is_cancelled(self) -> bool:
        return self._cancelled

    def pause(self) -> None:
        """Called wherever the work can stop. A subclass may keep it waiting here."""

    def __enter__(self) -> None:
        self._token = _current.set(self)

    def __exit__(self, *_: object) -> None:
        _current.reset(self._token)


_current: ContextVar[Interruption | None] = ContextVar("interruption", default=None)


def check_cancelled(cycles: int = 0) -> None:
    """Called where work can stop, with the number of cycles that it is about to run."""
    watcher = _current.get()
    if watcher is None:
        return
    watcher.pause()
    if watcher.is_cancelled:
        watcher._cancelled = False
        raise CancelledError("Cancelled.")
    watcher.cycles += cycles


def may_go_on() -> bool:
    """A pause inside a kernel, where nothing can be raised. If not, the kernel stops, and its caller checks."""
    watcher = _current.get()
    if watcher is None:
        return True
    watcher.pause()
    return not watcher.is_cancelled
