"""`assimilab serve`: the web server."""

import errno
import gc
import ipaddress
import socket
import threading
import webbrowser
from typing import Any

from assimilab.dashboard.cli.report import announcing_compilation
from assimilab.dashboard.cli.startup import importing
from assimilab.engine import InputError

_USUAL_PORT = 5006


def serve(address: str, port: int | None, open_browser: bool, pages: Any = None) -> None:
    """Serve until interrupted."""
    server, url = start_server(address, port, pages)
    print(f"Assimilab is running at {url} (Ctrl-C stops it)", flush=True)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    with announcing_compilation():
        server.run_until_shutdown()


def start_server(address: str, port: int | None, pages: Any = None) -> tuple[Any, str]:
    """The server, on this thread's event loop, and its URL."""
    port = _free_port(address, port)
    with importing():
        from bokeh.settings import settings as bokeh_settings
        from panel.io.server import get_server

        from assimilab.dashboard.pages import open_window

    bokeh_settings.perform_document_validation.set_value(False)  # The tests validate each page, once.
    gc.set_threshold(20_000)  # Building a page makes tens of thousands of objects, none of them garbage.
    everywhere = address in ("", "0.0.0.0", "::")
    host = "localhost" if everywhere else f"[{address}]" if ":" in address else address
    names = {host, "localhost", "127.0.0.1"} if _is_loopback(address) else {host}
    server = get_server(
        {"/": lambda: open_window(pages)},
        port=port,
        address=address,
        # Listening everywhere, the server cannot know by which names it will be reached.
        websocket_origin=["*"] if everywhere else [f"{name}:{port}" for name in names],
        title="Assimilab",
        location=False,
    )
    server.start()
    return server, f"http://{host}:{port}/"


def _free_port(address: str, port: int | None) -> int:
    try:
        family = socket.AF_INET6 if ":" in address else socket.AF_INET
        with socket.create_server((address, _USUAL_PORT if port is None else port), family=family) as probe:
            return probe.getsockname()[1]
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) != errno.EADDRINUSE:
            raise InputError(f"Cannot listen on --address {address}: {error}.") from None
        if port is None:
            return _free_port(address, 0)
        raise InputError(f"Port {port} is in use; choose another with --port.") from None


def _is_loopback(address: str) -> bool:
    try:
        return ipaddress.ip_address(address).is_loopback
    except ValueError:
        return address == "localhost"
