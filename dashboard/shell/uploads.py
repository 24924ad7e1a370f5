"""Files from the browser. They come in pieces, since one long message would break the connection."""

import base64
from collections.abc import Callable
from typing import Any

from assimilab.dashboard.shell.transport.channel import Channel
from assimilab.engine import InputError

MAX_BYTES = 50 * 2**20
_GROWTH, _MOST_UNPACKED = 30, 400 * 10**6


class Uploads:
    """`receive(role, name, content)` gets each whole file. The browser sends a piece when told of the last.

    Before the first, `make_room(bytes)` may refuse the memory that the file could take once it is unpacked.
    """

    def __init__(
        self, channel: Channel, make_room: Callable[[int], None], receive: Callable[[str, str, bytes], object]
    ) -> None:
        self._channel, self._make_room, self._receive = channel, make_room, receive
        self._content = bytearray()
        channel.on("piece", self._on_piece)

    def _on_piece(self, piece: Any) -> None:
        if not piece:
            return
        self._channel.forget("piece")
        role, name, size, offset, text = piece
        if not offset:
            self._content.clear()
            try:
                self._make_room(min(_MOST_UNPACKED, _GROWTH * max(0, int(size))))
            except InputError as error:
                self._channel.tell("unwelcome", str(error))
                return
        self._content += base64.b64decode(text)
        if len(self._content) > MAX_BYTES:
            self._content.clear()
            return
        self._channel.tell("received", len(self._content))
        if len(self._content) >= size:
            content, self._content = bytes(self._content), bytearray()
            self._receive(str(role), str(name)[:200], content)
