"""`assimilab serve`: the web server."""

import asyncio
import errno
import ipaddress
import os
import re
import socket
import threading
import webbrowser
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from assimilab.dashboard import warming
from assimilab.dashboard.cli import processes
from assimilab.dashboard.cli.report import announcing_compilation
from assimilab.dashboard.shell import memory
from assimilab.dashboard.shell.browser import Process
from assimilab.dashboard.startup import importing
from assimilab.engine import InputError
from assimilab.engine.core.declaration import quoted

_USUAL_PORT, _BACKLOG = 5006, 1024


class Site(NamedTuple):
    address: str = "127.0.0.1"
    port: int | None = None
    origins: tuple[str, ...] = ()
    prefix: str = ""
    processes: int = 1
    lessons: Path | None = None
    memory: str | None = None

    @property
    def path(self) -> str:
        return f"/{self.prefix.strip('/')}".rstrip("/")

    @property
    def is_everywhere(self) -> bool:
        return self.address in ("", "0.0.0.0", "::")

    @property
    def host(self) -> str:
        return "localhost" if self.is_everywhere else f"[{self.address}]" if ":" in self.address else self.address

    @property
    def url(self) -> str:
        return f"http://{self.host}:{self.port}{self.path}/"

    def allowed_origins(self) -> list[str]:
        if self.is_everywhere and not self.origins:
            return ["*"]  # The server cannot know by which names it will be reached, unless it is told.
        is_local = _is_loopback(self.address) or self.is_everywhere
        own = {self.host, *["localhost", "127.0.0.1", "[::1]"] * is_local}
        named = (origin if re.search(r":\d+$|^\*$", origin) else f"{origin}:80" for origin in self.origins)
        return [*(origin.lower() for origin in named), *(f"{name}:{self.port}" for name in own)]


def serve(site: Site, open_browser: bool, pages: Any = None) -> None:
    """Serve until interrupted."""
    if site.processes == 1:
        server, url = start_server(site, pages)
        announce(url, open_browser)
        with announcing_compilation():
            server.run_until_shutdown()
        return
    site = _prepared(site)
    with _listener(site.address, site.port or 0) as listener, suppress(KeyboardInterrupt):
        dispatcher = processes.Dispatcher(listener, site.processes, partial(_serve_a_share, site, pages))
        announce(site.url, open_browser)
        dispatcher.run()


def announce(url: str, open_browser: bool) -> None:
    print(f"Assimilab is running at {url} (Ctrl-C stops it)", flush=True)
    if open_browser:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def start_server(site: Site, pages: Any = None) -> tuple[Any, str]:
    """The server, on this thread's event loop, and its URL."""
    site = _prepared(site)
    return _started(site, pages, site.address, site.port or 0), site.url


def _prepared(site: Site) -> Site:
    """Checked, and with its port. All that the processes have in common is loaded."""
    _check(site)
    site = site._replace(port=_free_port(site.address, site.port))
    memory.BUDGET.limit = memory.limit_of_each(site.processes, site.memory)
    warming.compile_the_loop_aside()
    with importing():
        from assimilab.dashboard import opening  # noqa: F401
        from assimilab.dashboard.shell.admission import tune_the_process
    tune_the_process()
    if site.lessons is not None:
        _adopt_lessons(site.lessons)
    return site


def _started(site: Site, pages: Any, address: str, port: int) -> Any:
    from assimilab.dashboard.opening import open_window
    from assimilab.dashboard.shell.transport.listening import make_server

    server = make_server(lambda: open_window(pages), address, port, site.path, site.allowed_origins())
    server.start()
    warming.warm_up(in_charge=Process.index == 0)
    return server


def _serve_a_share(site: Site, pages: Any, index: int, link: socket.socket) -> None:
    from assimilab.dashboard.shell.transport.listening import serve_only_what_is_handed

    Process.index, Process.count = index, site.processes
    asyncio.set_event_loop(loop := asyncio.new_event_loop())
    server = _started(site, pages, "127.0.0.1", 0)
    take = serve_only_what_is_handed(server)

    def on_handed() -> None:
        if (connection := processes.received(link)) is None:
            os._exit(0)
        with suppress(OSError):  # The browser has left already.
            take(connection)

    loop.add_reader(link, on_handed)
    with announcing_compilation() if index == 0 else nullcontext():
        server.run_until_shutdown()


def _check(site: Site) -> None:
    for origin in site.origins:
        if not re.fullmatch(r"([\w.*-]+|\[[\da-fA-F:.]+\])(:\d{1,5})?", origin, re.ASCII):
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


def _listener(address: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    return socket.create_server((address, port), family=family, backlog=_BACKLOG)


def _free_port(address: str, port: int | None) -> int:
    try:
        with _listener(address, _USUAL_PORT if port is None else port) as probe:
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
