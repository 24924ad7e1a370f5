"""Messages between the server and the page's own script, `assets/page.js`."""

from collections.abc import Callable
from typing import Any

import panel as pn
from bokeh.document import Document
from bokeh.models import CustomJS, Div, Range1d

_TO_BROWSER = (
    "readout",
    "notice",
    "progress",
    "grid",
    "address",
    "dialog",
    "visit",
    "received",
    "verdict",
    "file",
    "frame",
)
_FROM_BROWSER = ("painted", "theme", "cancel", "piece", "lesson", "key", "present")


class Channel:
    """Each message rides on the tags of a model without a view, and so costs no layout."""

    def __init__(self, document: Document) -> None:
        self._document, self._ready = document, False
        self._models = {name: Range1d(name=name, tags=[0]) for name in (*_TO_BROWSER, *_FROM_BROWSER)}
        receive = CustomJS(code="assimilab.receive(cb_obj)")
        for name in _TO_BROWSER:
            self._models[name].js_on_change("tags", receive)
        # What was sent before the browser came is in the document that it gets, and raises no event there.
        sent = {"models": [self._models[name] for name in _TO_BROWSER]}
        document.js_on_event("document_ready", CustomJS(args=sent, code="models.forEach(assimilab.receive)"))
        document.js_on_event("connection_lost", CustomJS(code="assimilab.connectionLost()"))
        document.add_root(Div(name="channel", visible=False, tags=list(self._models.values())))

    def send(self, name: str, value: Any) -> None:
        """Nothing is sent if the value is the same as the last."""
        self._models[name].tags = [value]

    def on(self, name: str, handler: Callable[[Any], object]) -> None:
        self._models[name].on_change("tags", lambda attr, old, new: handler(new[0]))

    def end_frame(self) -> None:
        self.send("frame", self._models["frame"].tags[0] + 1)

    @property
    def is_open(self) -> bool:
        """False while the browser has the document but is still building it: Panel would drop what is sent."""
        context = self._document.session_context
        return self._ready or context.session is None or context.session.connection_count == 0

    @property
    def is_connected(self) -> bool:
        context = self._document.session_context
        return context is not None and context.session is not None and context.session.connection_count > 0

    @property
    def wants_frame(self) -> bool:
        """Back-pressure: the browser echoes each frame's number once it has painted it."""
        return self.is_open and self._models["painted"].tags == self._models["frame"].tags

    def when_frame_wanted(self, callback: Callable[[], object]) -> None:
        self.on("painted", lambda frame: callback())

        def on_load() -> None:
            self._ready = True
            callback()

        pn.state.onload(on_load)
