"""Bokeh's server: which origins it takes, and how arrivals take turns."""

import asyncio
import socket
import time
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from bokeh.server.contexts import ApplicationContext
from bokeh.server.views.ws import WSHandler
from panel.io.server import get_server
from tornado.http1connection import HTTP1Connection
from tornado.iostream import IOStream

_CHECK_MILLISECONDS, _LOADING_MILLISECONDS = 5000, 60_000  # A room full of phones can be slow to load the scripts.


def make_server(open_window: Callable[[], None], address: str, port: int, prefix: str, origins: Iterable[str]) -> Any:
    """`origins` are as HOST:PORT, or `*` for any."""
    _know_the_secure_port()
    server = get_server(
        {"/": open_window},
        port=port,
        address=address,
        prefix=prefix,
        check_unused_sessions_milliseconds=_CHECK_MILLISECONDS,
        unused_session_lifetime_milliseconds=_LOADING_MILLISECONDS,
        title="Assimilab",
        location=False,
    )
    server._tornado._websocket_origins = set(origins)  # Bokeh's own reading of them refuses an IPv6 address.
    return server


def serve_only_what_is_handed(server: Any) -> Callable[[socket.socket], None]:
    """It stops listening. It answers one request a connection, since the next may be for another process."""
    server._http.stop()
    HTTP1Connection._can_keep_alive = lambda self, start, headers: "Upgrade" in headers  # type: ignore[method-assign,assignment]
    return lambda connection: server._http.handle_stream(IOStream(connection), connection.getpeername())


@cache
def _know_the_secure_port() -> None:
    """A browser leaves :443 out of an origin, and Bokeh then assumes :80."""
    check = WSHandler.check_origin

    def check_origin(handler: Any, origin: str) -> bool:
        is_secure = origin.startswith("https://")
        named = f"{origin.removeprefix('https://').lower()}:443"
        return (is_secure and named in handler.application.websocket_origins) or check(handler, origin)

    WSHandler.check_origin = check_origin


@cache
def let_arrivals_take_turns(rest: Callable[[float], float]) -> None:
    """One page is built at a time. If that took some seconds, all else then has the event loop for `rest(seconds)`."""
    create = ApplicationContext.create_session_if_needed

    async def create_in_turn(context: Any, session_id: str, *arguments: Any, **options: Any) -> Any:
        if session_id in context._sessions:
            return await create(context, session_id, *arguments, **options)
        door = vars(context).setdefault("door", asyncio.Lock())
        await door.acquire()
        started = time.monotonic()
        try:
            return await create(context, session_id, *arguments, **options)
        finally:
            asyncio.get_running_loop().call_later(rest(time.monotonic() - started), door.release)

    ApplicationContext.create_session_if_needed = create_in_turn
