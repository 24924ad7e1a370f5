"""Messages between the server and the page's own script, `assets/page.js`."""

import json
import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import panel as pn
from bokeh.document import Document
from bokeh.document.events import MessageSentEvent
from bokeh.models import CustomJS, Div, Range1d
from bokeh.protocol.messages.patch_doc import patch_doc
from panel.io.document import _WRITE_BLOCK, _WRITE_MSGS, schedule_write_events
from panel.io.state import set_curdoc
from tornado.websocket import WebSocketHandler

from assimilab.dashboard.shell.transport import parcel

_FROM_BROWSER = ("listening", "painted", "theme", "cancel", "piece", "lesson", "key", "present")
_TEXT, _BINARY = 1, 2


class Channel:
    """The browser's messages ride on the tags of models without a view; the server's go with the plots' data."""

    def __init__(self, document: Document) -> None:
        self._document, self._loaded, self._in_frame = document, False, False
        self._models = {name: Range1d(name=name, tags=[0]) for name in (*_FROM_BROWSER, "early")}
        self._sent: dict[str, Any] = {"frame": 0}
        self._outbox: dict[str, Any] = {}
        self._painted = 0
        early = {"early": self._models["early"]}
        document.js_on_event("document_ready", CustomJS(args=early, code="assimilab.listen(early)"))
        document.js_on_event("connection_lost", CustomJS(code="assimilab.connectionLost()"))
        document.add_root(Div(name="channel", visible=False, tags=list(self._models.values())))

    def send(self, name: str, value: Any, remember: bool = True) -> None:
        """Nothing is sent if the value is the same as the last that was remembered."""
        if self._sent.get(name) != value:
            self._outbox[name] = value
            self._sent[name] = value if remember else None
            if not self._in_frame:
                self._flush({})

    def on(self, name: str, handler: Callable[[Any], object]) -> None:
        self._models[name].on_change("tags", lambda attr, old, new: handler(new[0]))

    def forget(self, name: str) -> None:
        """A message from the browser, which the document would keep."""
        self._models[name].tags = [0]

    @contextmanager
    def frame(self) -> Iterator[None]:
        """All that changes inside goes together, and the browser says when it has painted it."""
        with ExitStack() as stack:
            sources = stack.enter_context(parcel.collecting()) if self._is_heard else {}
            self._in_frame = True
            try:
                with set_curdoc(self._document), pn.io.hold(self._document):
                    yield
            finally:
                self.send("frame", self._sent["frame"] + 1)
                self._in_frame = False
                self._flush(sources)

    @property
    def is_connected(self) -> bool:
        return bool(self._connections)

    @property
    def is_open(self) -> bool:
        """False while the browser has the document but is still building it: what is sent would be dropped."""
        return self._is_heard or not self.is_connected

    @property
    def wants_frame(self) -> bool:
        """Back-pressure: the browser echoes each frame's number once it has painted it."""
        return self.is_open and self._painted == self._sent["frame"]

    def when_frame_wanted(self, callback: Callable[[], object]) -> None:
        def on_load() -> None:
            self._loaded = True
            on_listening()

        def on_listening(*_: object) -> None:
            for connection in self._connections if self._is_heard else ():
                if isinstance(connection._socket, WebSocketHandler):
                    connection._socket.set_nodelay(True)  # A message's several writes must not wait for each other.
            if self._is_heard:
                self._flush({})
            callback()

        def on_painted(frame: int) -> None:
            self._painted = frame
            callback()

        def apply_patch(patch: Any, *, setter: Any = None) -> None:
            """For each patch Bokeh lists all the document's models, which is too much for every frame's echo."""
            match getattr(patch, "content", None):
                case {"events": [{"model": {"id": model}, "new": [int(frame)]}]} if model == painted:
                    on_painted(frame)
                case _:
                    Document.apply_json_patch(self._document, patch, setter=setter)

        painted, self._document.apply_json_patch = self._models["painted"].id, apply_patch
        self.on("painted", on_painted)
        self.on("listening", on_listening)
        pn.state.onload(on_load)

    @property
    def _is_heard(self) -> bool:
        return self._loaded and bool(self._models["listening"].tags[0])

    @property
    def _connections(self) -> list[Any]:
        session = getattr(self._document.session_context, "session", None)
        return list(session._subscribed_connections) if session else []

    def _flush(self, sources: dict[str, Any]) -> None:
        if not self._is_heard:
            if not self.is_connected:  # The document that the browser gets will hold it.
                self._models["early"].tags = [json.dumps({name: each for name, each in self._sent.items() if each})]
                self._outbox = {}
            return
        index, block = parcel.packed(sources)
        words, self._outbox = json.dumps([index, self._outbox]), {}
        document, connections = self._document, self._connections
        # A parcel must not overtake the changes to models that came before it: it tells that the frame is whole.
        event = MessageSentEvent(document, "parcel", [words, block])
        if document.callbacks.hold_value:
            document.callbacks.trigger_on_change(event)
        elif document in _WRITE_MSGS or document in _WRITE_BLOCK or not all(map(_is_free, connections)):
            schedule_write_events(document, connections, [event])
        else:
            _write(connections, words, block)


def _is_free(connection: Any) -> bool:
    return bool(
        isinstance(connection._socket, WebSocketHandler) and vars(connection._socket)["write_lock"]._block._value
    )


def _write(connections: list[Any], words: str, block: bytes) -> None:
    """The message that Bokeh would make, without its search through the document's models, and in one write."""
    event = {"kind": "MessageSent", "msg_type": "parcel", "msg_data": [words, {"type": "bytes", "data": {"id": "0"}}]}
    parts: tuple[Any, ...] = ({**patch_doc.create_header(), "num_buffers": 1}, {}, {"events": [event]}, {"id": "0"})
    message = b"".join([*(_framed(json.dumps(part).encode(), _TEXT) for part in parts), _framed(block, _BINARY)])
    for socket in (each._socket.ws_connection for each in connections):
        if socket and not socket.is_closing():  # A tab may close at any time.
            socket.stream.write(message).add_done_callback(lambda done: done.cancelled() or done.exception())


def _framed(payload: bytes, kind: int) -> bytes:
    """One whole WebSocket frame from a server (RFC 6455, section 5.2)."""
    size = len(payload)
    length = (
        bytes([size])
        if size < 126
        else struct.pack(">BH", 126, size)
        if size < 2**16
        else struct.pack(">BQ", 127, size)
    )
    return bytes([0x80 | kind]) + length + payload
