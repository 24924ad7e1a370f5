"""Several servers behind one port. A browser always reaches the same one, which is where its work is kept."""

import itertools
import os
import re
import selectors
import socket
import time
import traceback
from collections.abc import Callable
from contextlib import suppress

from assimilab.dashboard.shell.browser import COOKIE, NAME, process_for
from assimilab.dashboard.startup import end_with_parent

_COOKIE = re.compile(rf"(?im)^cookie:(?:.*;)? *{COOKIE}=({NAME})".encode())
_LONGEST_HEAD, _PATIENCE_SECONDS, _POLL_SECONDS = 65_536, 30, 0.01


def received(link: socket.socket) -> socket.socket | None:
    """In a server: the next connection that has been handed to it; None once the first process is gone."""
    return next((socket.socket(fileno=each) for each in socket.recv_fds(link, 1, 1)[1]), None)


class Dispatcher:
    """It only looks at a request's cookie, and hands the whole connection to a server. So it is no bottleneck."""

    def __init__(self, listener: socket.socket, count: int, serve: Callable[[int, socket.socket], object]) -> None:
        """`serve(index, link)` runs in each forked process, for good."""
        self._listener, self._serve, self._strangers = listener, serve, itertools.cycle(range(count))
        self._selector, self._waiting = selectors.DefaultSelector(), dict[socket.socket, float]()
        self._links: dict[int, socket.socket] = {}
        for index in range(count):
            self._start(index)

    def run(self) -> None:
        self._listener.setblocking(False)
        self._selector.register(self._listener, selectors.EVENT_READ)
        while True:
            ready = [key.fileobj for key, _ in self._selector.select(_PATIENCE_SECONDS)]
            if not any([self._accept() if each is self._listener else self._pass_on(each) for each in ready]):  # noqa: C419
                time.sleep(_POLL_SECONDS)  # Only parts of requests have come.
            for connection in [each for each, since in self._waiting.items() if time.monotonic() > since]:
                self._drop(connection)

    def _accept(self) -> bool:
        try:
            connection = self._listener.accept()[0]
        except OSError:
            return False
        self._waiting[connection] = time.monotonic() + _PATIENCE_SECONDS
        self._selector.register(connection, selectors.EVENT_READ)
        return True

    def _pass_on(self, connection: object) -> bool:
        assert isinstance(connection, socket.socket)
        with suppress(OSError):
            head = connection.recv(_LONGEST_HEAD, socket.MSG_PEEK)
            if 0 < len(head) < _LONGEST_HEAD and b"\r\n\r\n" not in head and b"\n\n" not in head:
                return False
            if head:
                known = _COOKIE.search(head)
                index = process_for(known[1].decode(), len(self._links)) if known else next(self._strangers)
                try:
                    socket.send_fds(self._links[index], [b"."], [connection.fileno()])
                except ConnectionError:  # That server has died.
                    self._start(index)
                    socket.send_fds(self._links[index], [b"."], [connection.fileno()])
        self._drop(connection)
        return True

    def _drop(self, connection: socket.socket) -> None:
        self._selector.unregister(connection)
        del self._waiting[connection]
        connection.close()

    def _start(self, index: int) -> None:
        if index in self._links:
            self._links[index].close()
        self._links[index], theirs = socket.socketpair()
        if os.fork():
            theirs.close()
            return
        try:
            for each in (self._listener, *self._links.values(), *self._waiting):
                each.close()
            end_with_parent()
            self._serve(index, theirs)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
