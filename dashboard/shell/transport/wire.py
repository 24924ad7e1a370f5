"""One tab's WebSocket. Each message goes in one write, so none waits for a lock, and none can overtake another."""

import json
import struct
from collections.abc import Callable
from typing import Any

from bokeh.protocol.messages.patch_doc import patch_doc

_TEXT, _BINARY = 1, 2
_LONGEST_ECHO = 200


class Wire:
    """`shortcut(event)` sees each short change from the browser first. If it says True, Bokeh is not troubled."""

    def __init__(self, connection: Any, shortcut: Callable[[dict[str, Any]], bool]) -> None:
        self._socket = socket = connection._socket
        self._shortcut, self._on_message, self._held = shortcut, socket.on_message, list[str]()
        socket.on_message, socket.send_message = self._receive, self._send_message
        if socket.ws_connection:
            socket.set_nodelay(True)

    def send(self, events: list[Any], words: str | None, block: bytes) -> None:
        """Changes to models; and then a parcel, which tells the browser that the frame is whole."""
        frames = _frames(patch_doc.create(events)) if events else []
        if words is not None:
            data = [words, {"type": "bytes", "data": {"id": "0"}}]
            content = {"events": [{"kind": "MessageSent", "msg_type": "parcel", "msg_data": data}]}
            parts: tuple[Any, ...] = ({**patch_doc.create_header(), "num_buffers": 1}, {}, content, {"id": "0"})
            frames += [*(_framed(json.dumps(part).encode(), _TEXT) for part in parts), _framed(block, _BINARY)]
        self._write(frames)

    def release(self) -> None:
        del self._socket.on_message, self._socket.send_message

    async def _send_message(self, message: Any) -> None:
        self._write(_frames(message))

    def _write(self, frames: list[bytes]) -> None:
        socket = self._socket.ws_connection
        if frames and socket and not socket.is_closing():  # A tab may close at any time.
            socket.stream.write(b"".join(frames)).add_done_callback(lambda done: done.cancelled() or done.exception())

    def _receive(self, fragment: str | bytes) -> Any:
        """A message comes as its header, its metadata, its content, and then any buffers."""
        if not isinstance(fragment, str) or not (self._held or self._begins_a_change(fragment)):
            return self._on_message(fragment)
        self._held.append(fragment)
        if len(self._held) < 3:
            return None
        held, self._held = self._held, []
        events = json.loads(fragment).get("events", []) if len(fragment) <= _LONGEST_ECHO else []
        return None if len(events) == 1 and self._shortcut(events[0]) else self._pass_on(held)

    def _begins_a_change(self, fragment: str) -> bool:
        receiver = self._socket.receiver
        is_header = receiver._current_consumer == receiver._HEADER
        return is_header and '"PATCH-DOC"' in fragment and "num_buffers" not in fragment

    async def _pass_on(self, fragments: list[str]) -> None:
        for fragment in fragments:
            await self._on_message(fragment)


def _frames(message: Any) -> list[bytes]:
    parts = (message.header_json, message.metadata_json, message.content_json)
    frames = [_framed(part.encode(), _TEXT) for part in parts]
    for buffer in message.buffers:
        frames += [_framed(json.dumps(buffer.ref).encode(), _TEXT), _framed(buffer.to_bytes(), _BINARY)]
    return frames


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
