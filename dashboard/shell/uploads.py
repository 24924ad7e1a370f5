"""Files from the browser. They come in pieces, since one long message would break the connection."""

import base64
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any

from assimilab.dashboard.shell.transport.channel import Channel
from assimilab.engine import InputError

MAX_BYTES = 50 * 2**20
_GROWTH, _MOST_UNPACKED = 30, 400 * 10**6


class Uploads:
    """`receive(role, files)` gets the files that were chosen together. The browser sends a piece when told of the last.

    They come as one run of bytes. Before it, `make_room(bytes)` may refuse the memory that they could take unpacked.
    """

    def __init__(
        self,
        channel: Channel,
        make_room: Callable[[int], None],
        receive: Callable[[str, list[tuple[str, bytes]]], object],
    ) -> None:
        self._channel, self._make_room, self._receive = channel, make_room, receive
        self._content = bytearray()
        channel.on("piece", self._on_piece)

    def _on_piece(self, piece: Any) -> None:
        if not piece:
            return
        self._channel.forget("piece")
        role, names, sizes, offset, text = piece
        ends = list(accumulate(max(0, int(size)) for size in sizes))
        if not offset:
            self._content.clear()
            try:
                self._make_room(min(_MOST_UNPACKED, _GROWTH * ends[-1]))
            except InputError as error:
                self._channel.tell("unwelcome", str(error))
                return
        self._content += base64.b64decode(text)
        if len(self._content) > MAX_BYTES:
            self._content.clear()
            return
        self._channel.tell("received", len(self._content))
        if len(self._content) >= ends[-1]:
            content, self._content = bytes(self._content), bytearray()
            parts = zip(names, pairwise([0, *ends]), strict=True)
            self._receive(str(role), [(str(name)[:200], content[start:end]) for name, (start, end) in parts])
