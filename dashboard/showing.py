"""The app from Python: in a browser, or in a notebook's cell."""

import asyncio
import sys
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from assimilab.dashboard.cli.report import announcing_compilation
from assimilab.dashboard.cli.serve import Site, announce, start_server
from assimilab.engine import OwnModel
from assimilab.engine.core.configuration import flatten
from assimilab.engine.core.errors import InputError


class Shown:
    """The app, served from a thread of this program until `stop`. A notebook shows it in a frame."""

    def __init__(self, pages: Any, port: int | None) -> None:
        started: Future[tuple[Any, str]] = Future()

        def run() -> None:
            asyncio.set_event_loop(asyncio.new_event_loop())
            try:
                started.set_result(start_server(Site(port=port), pages))
            except Exception as error:
                started.set_exception(error)
            else:
                started.result()[0].io_loop.start()

        threading.Thread(target=run, daemon=True).start()
        self._server, self.url = started.result()

    def stop(self) -> None:
        for ending in (self._server.stop, self._server.io_loop.stop):
            self._server.io_loop.add_callback(ending)

    def _repr_html_(self) -> str:
        return f'<iframe src="{self.url}" title="Assimilab" width="100%" height="780" style="border: 0"></iframe>'

    def __repr__(self) -> str:
        return f"Assimilab is running at {self.url}"


def show(
    model: OwnModel | Mapping[str, Any] | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    port: int | None = None,
    browser: bool = True,
    wait: bool | None = None,
) -> Shown | None:
    """Open the app: on your own model, on settings that may hold your own functions, or on both.

    A script serves until Ctrl-C, unless told not to `wait`. A notebook that is told to serves until it is interrupted.
    """
    if not (model is None or isinstance(model, OwnModel | Mapping)):
        raise InputError(
            "To show a function as a model, give it a first state: OwnModel(function, start). "
            'To show it as a filter, name its setting: show({"filter.kind": function}).'
        )
    given = {"model.kind": model} if isinstance(model, OwnModel) else model
    if settings is not None:
        given = settings if given is None else flatten(given) | flatten(settings)
    pages = None
    if given:
        from assimilab.dashboard.own_pages import pages_for  # Here, because it loads Panel.

        pages, refusals = pages_for(given)
        for label, reason in refusals.items():
            print(f"{label} is left out. {reason}", file=sys.stderr)
    if not (wait or (wait is None and "ipykernel" not in sys.modules)):
        return Shown(pages, port)
    shown = Shown(pages, port)  # In a thread, since a notebook's own event loop is running in this one.
    announce(shown.url, browser)
    try:
        with announcing_compilation(), suppress(KeyboardInterrupt):
            while True:
                time.sleep(0.2)
    finally:
        shown.stop()
    return None
