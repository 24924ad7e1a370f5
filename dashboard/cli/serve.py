"""`assimilab serve`: the web server."""

import errno
import ipaddress
import os
import re
import socket
import threading
import time
import webbrowser
from pathlib import Path
from typing import Any, NamedTuple

from assimilab.dashboard.cli.report import announcing_compilation
from assimilab.dashboard.startup import importing
from assimilab.engine import InputError
from assimilab.engine.core.declaration import quoted

_USUAL_PORT, _CHECK_MILLISECONDS = 5006, 5000


class Site(NamedTuple):
    address: str = "127.0.0.1"
    port: int | None = None
    origins: tuple[str, ...] = ()
    prefix: str = ""
    processes: int = 1
    lessons: Path | None = None


def serve(site: Site, open_browser: bool, pages: Any = None) -> None:
    """Serve until interrupted."""
    parent = os.getpid()
    server, url = start_server(site, pages)
    from tornado.process import task_id

    if not task_id():
        print(f"Assimilab is running at {url} (Ctrl-C stops it)", flush=True)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
    if site.processes > 1:
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    with announcing_compilation():
        server.run_until_shutdown()


def start_server(site: Site, pages: Any = None) -> tuple[Any, str]:
    """The server, on this thread's event loop, and its URL."""
    _check(site)
    address, port, prefix = site.address, _free_port(site.address, site.port), f"/{site.prefix.strip('/')}".rstrip("/")
    with importing():
        from assimilab.dashboard.opening import open_window
        from assimilab.dashboard.shell.transport.internals import get_server

    if site.lessons is not None:
        _adopt_lessons(site.lessons)
    everywhere = address in ("", "0.0.0.0", "::")
    host = "localhost" if everywhere else f"[{address}]" if ":" in address else address
    names = {host, "localhost", "127.0.0.1"} if _is_loopback(address) or everywhere else {host}
    server = get_server(
        {"/": lambda: open_window(pages)},
        port=port,
        address=address,
        # Listening everywhere, the server cannot know by which names it will be reached, unless it is told.
        websocket_origin=["*"]
        if everywhere and not site.origins
        else [*site.origins, *(f"{name}:{port}" for name in names)],
        prefix=prefix,
        num_procs=site.processes,
        check_unused_sessions_milliseconds=_CHECK_MILLISECONDS,
        title="Assimilab",
        location=False,
    )
    server.start()
    return server, f"http://{host}:{port}{prefix}/"


def _check(site: Site) -> None:
    for origin in site.origins:
        if not re.fullmatch(r"[\w.*-]+(:\d{1,5})?", origin, re.ASCII):
            raise InputError(
                f"--origin must be a host's name, with any port, such as lab.example.org:443; not {quoted(origin)}."
            )
    if not re.fullmatch(r"[\w/-]*", site.prefix, re.ASCII):
        raise InputError(f"--prefix must be a plain path such as /lab, not {quoted(site.prefix)}.")
    if site.processes > 1 and not hasattr(os, "fork"):
        raise InputError("--processes must be 1 on this system, which cannot fork.")


def _adopt_lessons(folder: Path) -> None:
    from assimilab.dashboard.lessons import catalogue

    if problems := catalogue.in_folder(folder)[1]:
        raise InputError(problems[0])
    os.environ[catalogue.FOLDER_VARIABLE] = str(folder.absolute())


def _end_with(parent: int) -> None:
    """Stopping the first process must stop them all."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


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
