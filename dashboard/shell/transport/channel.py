"""All that passes between the server and one tab: changes to models, and messages for `assets/page.js`."""

import asyncio
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from bokeh.document import Document
from bokeh.document.events import ModelChangedEvent
from bokeh.models import CustomJS, Div, Range1d
from panel.io.state import set_curdoc

from assimilab.dashboard.shell.transport import parcel
from assimilab.dashboard.shell.transport.wire import Wire

_FROM_BROWSER = ("listening", "painted", "theme", "cancel", "piece", "lesson", "key", "present", "export", "leave")


class Channel:
    """The browser's messages ride on the tags of models without a view; the server's go with the plots' data.

    It takes the sending of changes over from Bokeh's session. So any callback on the event loop may change the
    document, with no lock; and what is changed while the browser is still loading waits for it.
    """

    def __init__(self, document: Document) -> None:
        self.loop = asyncio.get_event_loop()
        self._document = document
        self._session: Any = None
        self._wire: Wire | None = None
        self._models = {name: Range1d(name=name, tags=[0]) for name in (*_FROM_BROWSER, "early")}
        self._sent: dict[str, Any] = {"frame": 0}
        self._outbox: dict[str, Any] = {}
        self._changes: dict[Any, Any] = {}
        self._sources: dict[str, Any] = {}
        self._painted, self._is_heard, self._will_flush = 0, False, False
        self.when_frame_wanted: Callable[[], object] = lambda: None
        self.when_painted: Callable[[], object] = lambda: None
        self.when_closed: Callable[[], object] = lambda: None
        self.on("painted", self._on_painted)
        self.on("listening", self._on_listening)
        self.on("leave", lambda _: self.when_closed())
        early = {"early": self._models["early"]}
        document.config.update(reconnect_session=False, notify_connection_status=False)
        document.js_on_event("document_ready", CustomJS(args=early, code="assimilab.listen(early)"))
        document.js_on_event("connection_lost", CustomJS(code="assimilab.connectionLost()"))
        document.add_root(Div(name="channel", visible=False, tags=list(self._models.values())))
        document.callbacks.on_change_dispatch_to, document.to_json = self._take_over, self._hand_over
        # Bokeh takes every model as sent once a change has come from the browser; here some may still be waiting.
        self._mark_as_sent, document.models.flush_synced = document.models.flush_synced, _ignore
        document.on_session_destroyed(lambda context: self.when_closed())

    def send(self, name: str, value: Any) -> None:
        """Nothing is sent if the value is the same as the last."""
        if self._sent.get(name) != value:
            self._outbox[name] = self._sent[name] = value
            self._flush_soon()

    def tell(self, name: str, value: Any, content: bytes = b"") -> None:
        """Something that happens once, with any bytes that belong to it."""
        self._flush()
        if self._wire is not None and self._is_heard:
            self._wire.send([], json.dumps([{}, {name: value}]), content)

    def on(self, name: str, handler: Callable[[Any], object]) -> None:
        self._models[name].on_change("tags", lambda attr, old, new: handler(new[0]))

    def forget(self, name: str) -> None:
        """A message from the browser, which the document would keep."""
        self._models[name].tags = [0]

    @contextmanager
    def frame(self) -> Iterator[None]:
        """All that changes inside goes together, and the browser says when it has painted it."""
        self._will_flush = True
        try:
            with parcel.collecting() as sources, set_curdoc(self._document):
                yield
        finally:
            self._sources |= sources
            self.send("frame", self._sent["frame"] + 1)
            self._flush()

    @property
    def is_connected(self) -> bool:
        return self._wire is not None

    @property
    def wants_frame(self) -> bool:
        """Back-pressure: the browser echoes each frame's number once it has painted it."""
        return self._painted == self._sent["frame"]

    def close(self) -> None:
        """Nothing more is sent or heard, and the session may go."""
        self._is_heard = False
        self.when_closed = self.when_frame_wanted = self.when_painted = _ignore
        for model in self._models.values():
            model._callbacks.clear()
        if self._session is not None:
            self._session.request_expiration()

    def _take_over(self, session: Any) -> None:
        """Called as Bokeh makes the document's session."""
        subscribe, unsubscribe = session.subscribe, session.unsubscribe

        def connect(connection: Any) -> None:
            subscribe(connection)
            self._wire = self._wire or Wire(connection, self._is_an_echo)

        def disconnect(connection: Any) -> None:
            unsubscribe(connection)
            if self._wire is not None and not session.connection_count:
                self._wire.release()
                self._wire = None
                self.when_closed()

        self._session, session.subscribe, session.unsubscribe = session, connect, disconnect
        session._document_patched = self._note
        del self._document.callbacks.on_change_dispatch_to
        self._document.callbacks.on_change_dispatch_to(session)

    def _hand_over(self, **options: Any) -> Any:
        """The document as the browser fetches it, with all that has been said and changed so far."""
        self._models["early"].tags = [json.dumps({name: each for name, each in self._sent.items() if each})]
        self._outbox, self._changes, self._sources = {}, {}, {}
        with self._sending():
            return Document.to_json(self._document, **options)

    @contextmanager
    def _sending(self) -> Iterator[None]:
        self._document.models.flush_synced = self._mark_as_sent
        try:
            yield
        finally:
            self._document.models.flush_synced = _ignore

    def _note(self, event: Any) -> None:
        key = (event.model.id, event.attr) if isinstance(event, ModelChangedEvent) else event
        self._changes.pop(key, None)
        if event.setter is not self._session:  # Otherwise it came from the browser.
            self._changes[key] = event
            self._flush_soon()

    def _is_an_echo(self, event: dict[str, Any]) -> bool:
        """For each change Bokeh would list all the document's models, which is too much for every frame."""
        match event:
            case {"model": {"id": model}, "new": [int(frame)]} if model == self._models["painted"].id:
                self._on_painted(frame)
                return True
        return False

    def _on_painted(self, frame: int) -> None:
        self._painted = frame
        self.when_painted()
        self.when_frame_wanted()

    def _on_listening(self, _: object) -> None:
        self._is_heard = True
        self._flush()
        self.when_frame_wanted()

    def _flush_soon(self) -> None:
        if self._is_heard and not self._will_flush:
            self._will_flush = True
            self.loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._will_flush = False
        if self._wire is None or not self._is_heard:
            return
        changes, sources, outbox = self._changes.values(), self._sources, self._outbox
        self._changes, self._sources, self._outbox = {}, {}, {}
        events = [each for each in changes if not hasattr(each, "model") or each.model.document is self._document]
        index, block = parcel.packed(sources)
        with self._sending():
            self._wire.send(events, json.dumps([index, outbox]) if index or outbox else None, block)


def _ignore(*arguments: object) -> None:
    pass
