"""Files from the browser. They come in pieces, since one long message would break the connection."""

import base64
import itertools
from collections.abc import Callable
from typing import Any

from assimilab.dashboard.shell.transport.channel import Channel

MAX_BYTES = 50 * 2**20


class Uploads:
    """`receive(role, name, content)` gets each whole file. The browser sends a piece when told of the last."""

    def __init__(self, channel: Channel, receive: Callable[[str, str, bytes], object]) -> None:
        self._channel, self._receive, self._answers = channel, receive, itertools.count()
        self._content = bytearray()
        channel.on("piece", self._on_piece)

    def _on_piece(self, piece: Any) -> None:
        if not piece:
            return
        self._channel.forget("piece")
        role, name, size, offset, text = piece
        if not offset:
            self._content.clear()
        self._content += base64.b64decode(text)
        if len(self._content) > MAX_BYTES:
            self._content.clear()
            return
        self._channel.send("received", [len(self._content), next(self._answers)])
        if len(self._content) >= size:
            content, self._content = bytes(self._content), bytearray()
            self._receive(str(role), str(name)[:200], content)
