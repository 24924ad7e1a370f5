"""The four things that every page hands over: its equations, its Python, its data and its picture."""

import asyncio
import io
import itertools
import re
from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn

from assimilab.dashboard.shell import widgets
from assimilab.dashboard.shell.state import PageState
from assimilab.dashboard.shell.transport.channel import Channel
from assimilab.engine.files.results import netcdf_bytes

_BUTTON: dict[str, Any] = {"classes": "quiet", "margin": 0, "height": 28}


def protect_maths(markdown: str) -> str:
    """Escape the punctuation between `$$` marks, which Markdown would take for its own."""
    return re.sub(r"(?<=\$\$)[^$\n]+(?=\$\$)", lambda maths: re.sub(r"[\\_*\[\]]", r"\\\g<0>", maths[0]), markdown)


class Exports:
    def __init__(self, state: PageState, channel: Channel) -> None:
        self._state, self._channel, self._openings = state, channel, itertools.count()
        name = f"assimilab-{state.page.slug}"
        self.dialog = widgets.make(
            pn.pane.Markdown,
            classes="prose",
            sizing_mode="stretch_width",
            margin=(8, 0, 0, 0),
            hard_line_break=False,
            renderer_options={"typographer": False},
        )
        picture = widgets.button("Save picture", None, **_BUTTON)
        picture.js_on_click(code=f"assimilab.savePicture('{name}')")
        self._of_the_run = [
            widgets.button("Python", self._show_python, **_BUTTON),
            download(state, "Save data", f"{name}.nc", self._netcdf, **_BUTTON),
        ]
        self.view = pn.Row(widgets.button("Equations", self._show_equations, **_BUTTON), *self._of_the_run, picture)

    def sync(self) -> None:
        for button in self._of_the_run:
            button.disabled = not self._state.has_run or button.label in self._state.page.unusable()

    def _show_equations(self) -> None:
        self._open("The equations", protect_maths(self._state.page.equations()))

    def _show_python(self) -> None:
        self._open("Repeat this in Python", f"<pre>{escape(self._state.page.python())}</pre>")

    def _open(self, title: str, markdown: str) -> None:
        self.dialog.object = markdown
        self._channel.send("dialog", [title, "$$" in markdown, next(self._openings)])

    def _netcdf(self) -> bytes:
        return netcdf_bytes(self._state.page.dataset())


def download(state: PageState, label: str, name: str, make: Callable[[], bytes], **look: Any) -> Any:
    """A button that saves what `make` gives, off the event loop and while the run stands still."""

    def content() -> io.BytesIO:
        with state.lock:
            return io.BytesIO(make())

    async def fetch() -> io.BytesIO:
        return await asyncio.to_thread(content)

    return widgets.make(pn.widgets.FileDownload, label=label, filename=name, callback=fetch, **look)
